"""From the iteration's incumbent to a proof: the flow and the bound are worked out afresh on the host.

The bound then rests on the ordinary shortest-path oracle alone, and the loads are exactly the sums of the
flows by origin that `verify` will be shown.
"""

import math
from dataclasses import replace

import numpy as np

from jaxmcf.formulation.form import Goal
from jaxmcf.masters.algebra import NUMPY
from jaxmcf.masters.costless import costless_bound
from jaxmcf.masters.job import OVERLOAD, ROUNDING, Job
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.dual import Dual
from jaxmcf.methods.entropic.incumbent import Incumbent, Mix, Part
from jaxmcf.methods.entropic.trimming import trimmed
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.backend import is_distributed
from jaxmcf.oracles.forest import Forest
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf.oracles.soft import SoftFlows, SoftRouting
from jaxmcf_kernels.processes import agreed


def settled(job: Job, dual: Dual, oracle: SoftFlows, best: Incumbent, latest: Part, known: Proof) -> Proof:
    """The proof of an incumbent whose arrays are on the host.

    Where flows can be trimmed, the `latest` routing may give a better one, or the proof that is `known`
    already.
    """
    proof, price, bound_load = Proof.blank(job), np.array(best.limit_price), np.array(best.bound_load)
    mixes = [best.flow] if best.objective < math.inf else []
    if dual.goal.is_maximised:
        mixes += (
            [] if np.array_equal(latest.load, best.flow.latest.load) else [best.flow._replace(latest=latest)]
        )
    with np.errstate(all="ignore"):
        found = [_with_flow(job, dual, oracle, mix, proof) for mix in mixes]
    proof = min([proof, *found, *[known] * dual.goal.is_maximised], key=lambda one: one.objective)
    if proof.flow is not None and not job.is_linear:
        return replace(
            proof, price=price, lower_bound=bound(job, dual, price, proof.flow), bound_load=proof.flow
        )
    if (
        best.lower_bound > proof.lower_bound
        and (higher := bound(job, dual, price, bound_load)) > proof.lower_bound
    ):
        proof = replace(
            proof, price=price, lower_bound=higher, bound_load=0 * price if job.is_linear else bound_load
        )
    # Under throughput both are differences from the value of all demand, and may have no digits left.
    is_closed = proof.objective - proof.lower_bound <= ROUNDING * abs(dual.constant)
    return replace(proof, lower_bound=proof.objective) if is_closed else proof


def bound(job: Job, dual: Dual, price: Floats, load: Floats) -> float:
    """The Lagrangian bound at these limit prices, with the cost's tangent at `load`."""
    if dual.goal != Goal.COST:
        return costless_bound(job, price)
    routing = job.oracle.route(job.costs.marginal(load) + job.zero_cost + price)
    routed_cost, is_moving = routing.cost, dual.amount > 0
    if job.form.has_unmet_demand:
        routed_cost = math.fsum(
            dual.amount[is_moving] * np.minimum(routing.distance, dual.penalty)[is_moving]
        )
    return job.bound(price, routed_cost, load)


def _with_flow(job: Job, dual: Dual, oracle: SoftFlows, mix: Mix, proof: Proof) -> Proof:
    """The host's loads differ from a device's by rounding, so the anchor's weight is found again too."""
    routing, latest = _routed_again(dual, oracle, mix.latest)
    scaled = _with_mix(job, dual, oracle, routing, latest, mix.anchor, proof)
    if not dual.goal.is_maximised or job.is_feasible(latest.load):
        return scaled
    routing, load = trimmed(dual, oracle, routing, latest.load)
    other = _with_mix(job, dual, oracle, routing, latest._replace(load=load), mix.anchor, proof)
    return other if other.objective < scaled.objective else scaled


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
    routings, allowed = [routing], (1 + tuning.OVERLOAD_SHARE) / 2 * OVERLOAD
    found = Mix.repairing(dual, latest, latest._replace(penalties=math.inf), allowed, np)
    if found.weight > 0 and anchor.penalties < math.inf:
        routing, anchor = _routed_again(dual, oracle, anchor)
        routings, found = [*routings, routing], Mix.repairing(dual, latest, anchor, allowed, np)
    load, penalties = found.totals(dual, np)
    if not (found.weight <= 1 and (dual.goal == Goal.CONGESTION or job.is_feasible(load))):
        return proof
    weights, is_moving = [1 - found.weight, found.weight][: len(routings)], dual.amount > 0
    proof = replace(proof, flow=load, routes=oracle.flows(routings, weights))
    if dual.goal == Goal.FAIRNESS:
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
    arc_cost = dual.soft_costs(part.price, part.temperature, NUMPY) + dual.closed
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
    if dual.goal == Goal.CONGESTION:  # the row that its background fills most proves it
        fullness = dual.background / np.where(dual.scale > 0, dual.scale, np.inf)
        proof = replace(proof, price=1.0 * ((fullness == fullness.max()) & (fullness > 0)))
    value, flows = float(dual.objective(zeros, 0.0, np)), job.oracle.columns(job.base_cost, zeros, True)
    routes = job.oracle.flows(np.zeros(1, np.int64), flows.detail, np.ones(1))
    sent = dual.amount if dual.goal == Goal.FAIRNESS else None
    return replace(proof, objective=value, lower_bound=value, flow=zeros, routes=routes, sent=sent)


def without_loops(job: Job, proof: Proof) -> Proof:
    """The proof, without what its flow sends round loops.

    Where arcs cost nothing, a soft routing sends a little.
    """
    if proof.routes is None or not isinstance(oracle := job.oracle, PathOracle) or oracle.router is None:
        return proof
    flows = Forest(oracle, oracle.router).without_loops(proof.routes.by_source())
    load = agreed([flows.load])[0] if is_distributed(job.backend) else flows.load
    objective = job.form.congestion(load) if job.form.goal == Goal.CONGESTION else proof.objective
    return replace(proof, objective=objective, flow=load, routes=flows)
