"""From a method's last proof to the Solution that the user gets."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.explanation import why_infeasible, why_stopped, why_unbounded
from jaxmcf.driver.preparation import Run
from jaxmcf.finish.certificate import sparse_certificate
from jaxmcf.formulation.answer import INFEASIBLE, Answer
from jaxmcf.formulation.decomposition import decomposed_loops
from jaxmcf.formulation.routes import SolvedRoutes
from jaxmcf.formulation.stating import split_prices
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf.model.entries import outcome
from jaxmcf.model.goods import sizes
from jaxmcf.model.paths import Paths
from jaxmcf.model.result import Certificate, Iteration, Status
from jaxmcf.oracles.cheapest_flows import FlowOracle
from jaxmcf.oracles.protocol import Pricer
from jaxmcf_kernels.runtime.clock import Clock


class Ending(NamedTuple):
    """How the loop ended."""

    status: Status
    tol: float  # the user's
    history: list[Iteration]
    clock: Clock


def conclude(run: Run, proof: Proof, ending: Ending) -> Solution:
    """Complete the proof with potentials and the prices of shut rows, and lift it to the user's terms."""
    job, lowering, bounds = run.job, run.lowering, run.bounds(proof)
    certificate, ray, first = None, None, run.better_flow(proof)
    if proof.certificate is not None:
        certificate, message = _certificate(run, proof.certificate)
        proof, bounds = Proof.blank(job), INFEASIBLE
    elif ending.status == Status.UNBOUNDED:
        ray = _loops(run)
        message = why_unbounded(ray)
    else:
        message = why_stopped(
            ending.status, bounds.gap, proof.flow is not None or first is not None, _has_bound(run, proof)
        )
    inner = _answer(job, proof)
    answer = lowering.lift(inner)
    price, bundle_price, side_price = split_prices(lowering.stated.rows, answer.price)
    potential = _per_unit(run, answer.potential)
    if first is not None:
        lowering, inner, answer = first.lowering, first.answer, first.lowering.lift(first.answer)
    load = answer.load[: len(price)]
    (backend, devices), problem = run.where_it_ran(), lowering.problem
    if answer.flows is not None and answer.unmet is None and lowering.stated.goal.counts_vehicles:
        answer = replace(answer, unmet=np.zeros(len(problem.origin_index)))  # no pair has had to move
    return Solution(
        status=ending.status,
        message=message,
        **bounds._asdict(),
        tol=ending.tol,
        flow=None if answer.flows is None else load,
        **outcome(problem, answer.unmet, answer.sent),
        stage_price=None if proof.stage_price is None else _stage_prices(run, proof.stage_price),
        price=price,
        bundle_price=bundle_price,
        side_price=side_price,
        potential=potential,
        bound_load=load.copy(),
        certificate=certificate,
        ray=ray,
        iterations=max(0, len(ending.history) - 1),
        seconds=ending.clock.seconds(),
        method=run.method.name,
        method_reason=run.reason,
        backend=backend,
        devices=devices,
        history=tuple(ending.history),
        zone_price=proof.zone_price,
        resumption=proof.resumption if ending.status == Status.OPTIMAL else None,
        _problem=problem,
        _routes=None if answer.flows is None else SolvedRoutes(lowering, inner, answer),
    )


def _stage_prices(run: Run, stages: Floats) -> Floats:
    """Return each stage's prices on the user's limits, followed by its multipliers."""
    rows, lowering = len(run.job.capacity), run.lowering
    prices = [lowering.lift(Answer(price, 0 * price)).price for price in stages[:, :rows]]
    return np.hstack((np.reshape(prices, (len(stages), len(lowering.stated.rows))), stages[:, rows:]))


def _per_unit(run: Run, potential: Floats | None) -> Floats | None:
    return None if potential is None else potential * sizes(run.lowering.problem)


def _has_bound(run: Run, proof: Proof) -> bool:
    return run.ray is None and proof.lower_bound > -math.inf


def _answer(job: Job, proof: Proof) -> Answer:
    oracle, marginal = job.oracle, job.costs.marginal(proof.bound_load)
    if proof.flow_gradient is not None and isinstance(oracle, FlowOracle):
        oracle = oracle.with_extra_cost(proof.flow_gradient)
    price = _with_shut_rows(job, oracle, proof.price, marginal)
    load = proof.bound_load if proof.flow is None else proof.flow
    return Answer(
        price,
        load,
        proof.routes,
        oracle.potentials(marginal + proof.price),
        proof.unmet,
        proof.sent,
        needs_potentials=True,
    )


def _certificate(run: Run, multiplier: Floats) -> tuple[Certificate, str]:
    """The certificate on as few rows as can be found, and what it means in words."""
    job, lowering = run.job.feasibility, run.lowering
    on_fewer_rows = sparse_certificate(job, multiplier)
    multiplier = job.form.rows.netted(multiplier if on_fewer_rows is None else on_fewer_rows)
    no_cost = np.where(job.free_cost < np.inf, 0.0, np.inf)
    potential = job.oracle.potentials(no_cost + multiplier)
    multiplier = _with_shut_rows(job, job.oracle, multiplier, no_cost)
    lifted = lowering.lift(
        Answer(multiplier, 0 * multiplier, potential=potential, needs_potentials=True, is_certificate=True)
    )
    certificate = Certificate(
        *split_prices(lowering.stated.rows, lifted.price), _per_unit(run, lifted.potential)
    )
    return certificate, why_infeasible(run, multiplier)


def _loops(run: Run) -> Paths:
    zeros = np.zeros(len(run.job.form.rows))
    flows = run.lowering.lift(Answer(zeros, zeros, run.ray)).flows
    assert flows is not None
    return decomposed_loops(run.lowering.problem, flows.by_source())


def _with_shut_rows(job: Job, oracle: Pricer, price: Floats, cost: Floats) -> Floats:
    """Methods close the rows of no capacity.

    The proof needs prices on them at which no commodity gains by one.
    """
    is_shut = job.form.rows.is_shut
    if not is_shut.any():
        return price
    return np.where(is_shut, oracle.opening_prices(cost + np.where(is_shut, 0.0, price)), price)
