"""From the iteration's incumbent to a proof: the flow and the bound are worked out afresh on the host.

The bound then rests on the ordinary shortest-path oracle alone, and the loads are exactly the sums of the
flows by origin that `verify` will be shown.
"""

import math
from dataclasses import replace

import numpy as np

from jaxmcf.goals.cost import log_overload
from jaxmcf.linalg.algebra import NUMPY
from jaxmcf.masters.job import AIMED_OVERLOAD, Job
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.entropic.dual import Dual
from jaxmcf.methods.entropic.incumbent import Incumbent, Mix, Part
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.backend import is_distributed
from jaxmcf.oracles.forest import Forest
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf.oracles.soft import SoftFlows, SoftRouting
from jaxmcf_kernels.runtime.processes import agreed


def settled(job: Job, dual: Dual, oracle: SoftFlows, best: Incumbent, latest: Part, known: Proof) -> Proof:
    """Return the proof of an incumbent whose arrays are on the host.

    Where flows can be trimmed, the `latest` routing may give a better flow, or the proof that is `known`. Of
    those that are optimal, the latest counts, since its tie weight is the highest.
    """
    goal, price, bound_load = dual.goal, np.array(best.limit_price), np.array(best.bound_load)
    mixes, proof = [best.flow] * bool(best.objective < math.inf), goal.blank_proof(job)
    if goal.is_scalable and not np.array_equal(latest.load, best.flow.latest.load):
        mixes.insert(0, best.flow._replace(latest=latest))
    found = [proof, *[known] * goal.is_scalable]
    for mix in mixes:
        with np.errstate(all="ignore"):
            found.append(_with_flow(job, dual, oracle, mix, proof))
        if replace(found[-1], lower_bound=float(best.lower_bound)).gap <= job.tol:
            found = found[-1:]
            break
    proof = min(found, key=lambda one: one.objective)
    if job.is_linear:
        return goal.with_bound(job, proof, price)
    load = bound_load if proof.flow is None else proof.flow
    offer = replace(proof, price=price, lower_bound=goal.bound(job, price, load), bound_load=load)
    return offer if proof.flow is not None or offer.lower_bound > proof.lower_bound else proof


def _with_flow(job: Job, dual: Dual, oracle: SoftFlows, mix: Mix, proof: Proof) -> Proof:
    """The host's loads differ from a device's by rounding, so the anchor's weight is found again too."""
    routing, latest = _routed_again(dual, oracle, mix.latest)
    scaled = _with_mix(job, dual, oracle, routing, latest, mix.anchor, proof)
    if not dual.goal.is_scalable or job.is_feasible(latest.load):
        return scaled
    routing, load = _trimmed(dual, oracle, routing, latest.load)
    other = _with_mix(job, dual, oracle, routing, latest._replace(load=load), mix.anchor, proof)
    return other if other.objective < scaled.objective else scaled


def _trimmed(dual: Dual, oracle: SoftFlows, routing: SoftRouting, load: Floats) -> tuple[SoftRouting, Floats]:
    """Return the part of a routing that fits when only its walks over overloaded rows shrink, and its loads.

    A surcharge on an arc, in temperatures, shrinks each walk through it by `exp(-surcharge)`, as long as no
    pair makes up for that on its other walks. So the result is a soft routing too, of smaller amounts.
    """
    distance = oracle.distances(routing)
    sent = oracle.amounts(routing, distance)[0]
    arc_cost = routing.arc_cost + dual.to_arcs(dual.is_capacity * log_overload(dual, load, np), NUMPY)
    fall = np.where(sent > 0, distance - oracle.distances(routing._replace(arc_cost=arc_cost)), 0.0)
    part = SoftRouting(arc_cost, sent * np.exp(fall.clip(max=0)), np.full(len(sent), np.inf))
    return part, dual.to_rows(oracle.loading(part).flow, NUMPY)


def _with_mix(
    job: Job,
    dual: Dual,
    oracle: SoftFlows,
    routing: SoftRouting,
    latest: Part,
    anchor: Part,
    proof: Proof,
) -> Proof:
    """The proof with this routing, whose loads are those of `latest`, and what it needs of the anchor."""
    routings, allowed = [routing], 3 * AIMED_OVERLOAD
    found = Mix.repairing(dual, latest, latest._replace(penalties=math.inf), allowed, np)
    if found.weight > 0 and anchor.penalties < math.inf:
        routing, anchor = _routed_again(dual, oracle, anchor)
        routings, found = [*routings, routing], Mix.repairing(dual, latest, anchor, allowed, np)
    load, penalties = found.totals(dual, np)
    if not (found.weight <= 1 and (job.form.goal.scales_limits or job.is_feasible(load))):
        return proof
    weights, is_moving = [1 - found.weight, found.weight][: len(routings)], dual.amount > 0
    proof = replace(proof, flow=load, routes=oracle.flows(routings, weights))
    if job.form.utility is not None:
        sent = weights[0] * oracle.amounts(routings[0])[0]
        proof, penalties = (
            replace(proof, sent=sent),
            -math.fsum(dual.penalty[is_moving] * np.log(sent[is_moving])),
        )
    elif job.form.has_unmet_demand:
        each = [dual.amount - routing.amount + oracle.amounts(routing)[1] for routing in routings]
        unmet = np.minimum(np.array(weights) @ each, dual.amount)
        proof, penalties = replace(proof, unmet=unmet), math.fsum(unmet[unmet > 0] * dual.penalty[unmet > 0])
    return replace(proof, objective=float(dual.objective(load, penalties, np)))


def _routed_again(dual: Dual, oracle: SoftFlows, part: Part) -> tuple[SoftRouting, Part]:
    if part.temperature == 0:
        routing = SoftRouting(dual.closed + np.inf, dual.amount, dual.penalty)
        return routing, part
    arc_cost = dual.soft_costs(part.price, part.temperature, part.tie_weight, NUMPY) + dual.closed
    routing = SoftRouting(arc_cost, dual.amount, dual.penalty / part.temperature)
    loading = oracle.loading(routing)
    return routing, part._replace(
        load=dual.to_rows(loading.flow, NUMPY), penalties=part.temperature * loading.penalties
    )


def without_demand(job: Job, dual: Dual) -> Proof:
    """The proof where no demand has to move: the empty flow, unless even that breaks a side constraint."""
    proof, zeros = Proof.blank(job), np.zeros(len(dual.limit))
    if np.any(dual.limit < 0):
        return replace(proof, certificate=1.0 * (dual.limit < 0))
    value, flows = float(dual.objective(zeros, 0.0, np)), job.oracle.columns(job.base_cost, zeros, True)
    routes = job.oracle.flows(np.zeros(1, np.int64), flows.detail, np.ones(1))
    sent = None if job.form.utility is None else dual.amount
    proof = replace(proof, price=dual.goal.idle_price(job.form))
    return replace(proof, objective=value, lower_bound=value, flow=zeros, routes=routes, sent=sent)


def without_loops(job: Job, dual: Dual, proof: Proof) -> Proof:
    """The proof, without what its flow sends round loops.

    Where arcs cost nothing, a soft routing sends a little.
    """
    if proof.routes is None or not isinstance(oracle := job.oracle, PathOracle) or oracle.router is None:
        return proof
    flows = Forest(oracle, oracle.router).without_loops(proof.routes.by_source())
    load = agreed([flows.load])[0] if is_distributed(job.backend) else flows.load
    change = dual.objective(load, 0.0, np) - dual.objective(proof.flow, 0.0, np)
    return replace(proof, objective=float(proof.objective + change), flow=load, routes=flows)
