"""From a method's last proof to the Solution that the user gets."""

import math
import time

import numpy as np

from jaxmcf.methods.infeasibility import sharpened
from jaxmcf.methods.protocol import Job, Proof
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.solution import Certificate, Iteration, Solution, Status
from jaxmcf.oracles.oracle import Routing, total_cost

NAMED = 5  # arcs or pairs in a message

STOPS = {
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.ITERATION_LIMIT: "Stopped at the iteration limit",
    Status.STALLED: "Stalled, at the limit of the method's precision",
    Status.INTERRUPTED: "Interrupted",
}


def conclude(
    job: Job, method: str, proof: Proof, status: Status, history: list[Iteration], began: float
) -> Solution:
    certificate, lower_bound = None, min(proof.lower_bound, proof.objective)
    if proof.infeasible_at is not None:
        length = sharpened(job, proof.infeasible_at)
        length = _with_closed_arcs(
            job, proof.infeasible_at if length is None else length, _open_at_no_cost(job)
        )
        certificate, lower_bound, message = Certificate(length), math.inf, _why_infeasible(job, length)
        proof = Proof.blank(job)
    elif status == Status.OPTIMAL:
        message = f"Optimal: the flow is feasible, and its cost is within {proof.gap:.1e} of the lower bound."
    elif proof.flow is None:
        message = f"{STOPS[status]}, with no feasible flow yet."
    else:
        message = f"{STOPS[status]}, with a feasible flow within {proof.gap:.1e} of the lower bound."
    return Solution(
        status=status,
        message=message,
        objective=proof.objective,
        lower_bound=lower_bound,
        gap=proof.gap,
        tol=job.tol,
        flow=proof.flow,
        price=_with_closed_arcs(job, proof.price, job.costs.marginal(proof.bound_load)),
        bound_load=proof.bound_load if proof.flow is None else proof.flow,
        certificate=certificate,
        iterations=max(0, len(history) - 1),
        seconds=time.perf_counter() - began,
        method=method,
        backend=job.oracle.backend,
        devices=1,
        history=tuple(history),
        _routes=proof.routes,
    )


def _open_at_no_cost(job: Job) -> Floats:
    return np.where(job.free_cost < np.inf, 0.0, np.inf)


def _with_closed_arcs(job: Job, price: Floats, cost: Floats) -> Floats:
    """Methods leave out arcs of no capacity. Price them so that no pair would gain by one."""
    closed = np.flatnonzero((job.problem.capacity == 0) & (cost < np.inf))
    price = price.copy()
    if len(closed):
        longest = job.oracle._route(cost + job.zero_length + price).distance.max(initial=0.0)
        price[closed] = np.maximum(longest - cost[closed], 0.0) if longest < np.inf else 1.0
    return price


def _why_infeasible(job: Job, length: Floats) -> str:
    amount, capacity = job.problem.demand.amount, job.limit
    routing: Routing = job.oracle._route(_open_at_no_cost(job) + length)
    cut_off = np.flatnonzero(routing.distance == np.inf)
    if len(cut_off):
        pairs = _pairs(job, cut_off[np.argsort(-amount[cut_off], kind="stable")])
        return f"Infeasible: {amount[cut_off].sum():.10g} units of demand have no path: {pairs}."
    arcs = np.flatnonzero((length > 0) & ((capacity > 0) | (routing.flow > 0)))
    arcs = arcs[np.argsort(-(length * routing.flow)[arcs], kind="stable")]
    caught = np.flatnonzero(routing.distance > 0)
    caught = caught[np.argsort(-(amount * routing.distance)[caught], kind="stable")]
    offered = total_cost(capacity, length)
    need = (
        f"{routing.cost / offered:.10g} times the capacity of" if offered else "arcs that have no capacity:"
    )
    return f"Infeasible: the demand needs {need} {_arcs(job, arcs)}. Caught behind: {_pairs(job, caught)}."


def _arcs(job: Job, arcs: Ints) -> str:
    network, capacity = job.problem.network, job.limit
    names = [
        f"arc {network.ids[arc]} ({network.tail[arc]} -> {network.head[arc]}, capacity {capacity[arc]:.10g})"
        for arc in arcs[:NAMED]
    ]
    return _listed(names, len(arcs))


def _pairs(job: Job, entries: Ints) -> str:
    demand = job.problem.demand
    names = [
        f"{demand.origin[k]} -> {demand.destination[k]} ({demand.amount[k]:.10g} units)"
        for k in entries[:NAMED]
    ]
    return _listed(names, len(entries))


def _listed(names: list[str], count: int) -> str:
    return ", ".join(names) + (f" and {count - len(names)} more" if count > len(names) else "")
