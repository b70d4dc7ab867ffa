"""The independent check of a solution. NumPy and SciPy only: it shares no code with the solvers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from jaxmcf.model.checks import Floats
from jaxmcf.model.costs import BPR, Kleinrock, Linear
from jaxmcf.model.problem import CAPACITY_TOLERANCE, Problem
from jaxmcf.model.solution import Solution, Status

BALANCE = 1e-9  # of an origin's demand
AGREEMENT = 1e-11  # between two ways of adding the same numbers
POLE_MARGIN = 2e-13  # a load this close to a pole counts as on it
CELLS = 1 << 23  # origins times nodes in one call of SciPy


@dataclass(frozen=True)
class Report:
    """Each check's residual, relative to its natural scale, and the most that it may be."""

    residuals: dict[str, float]
    limits: dict[str, float]

    @property
    def failed(self) -> list[str]:
        return [name for name, residual in self.residuals.items() if not residual <= self.limits[name]]

    @property
    def ok(self) -> bool:
        """Whether everything that the solution claims holds. What it claims depends on its status."""
        return not self.failed

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        verdict = dict.fromkeys(self.failed, "FAILED")
        return "\n".join(
            f"{name:14} {residual:9.2e}  limit {self.limits[name]:8.1e}  {verdict.get(name, 'ok')}"
            for name, residual in self.residuals.items()
        )


Check = tuple[str, float, float]  # name, residual, limit


def verify(problem: Problem, solution: Solution) -> Report:
    """Check a solution's flow, bound, gap or certificate against the problem's own numbers."""
    with np.errstate(all="ignore"):  # a NaN fails its check
        checks = list(_checks(problem, solution))
    return Report(
        {name: float(residual) for name, residual, _ in checks}, {name: limit for name, _, limit in checks}
    )


def _checks(problem: Problem, solution: Solution) -> Iterator[Check]:
    if solution.status == Status.INFEASIBLE:
        yield from _certificate_checks(problem, solution)
        return
    arcs, flow = len(problem.capacity), solution.flow
    needs_flow = solution.status in (Status.OPTIMAL, Status.UNBOUNDED) or solution.objective != math.inf
    is_whole = _is_sound(solution.price, arcs) and (not needs_flow if flow is None else _is_sound(flow, arcs))
    is_whole &= _is_sound(solution.bound_load, arcs)
    is_whole &= solution.status != Status.UNBOUNDED  # no cost is negative
    yield "well_formed", not is_whole, 0.0
    if not is_whole:
        return
    price = np.asarray(solution.price, np.float64)
    load = np.asarray(solution.bound_load if flow is None else flow, np.float64)
    objective, marginal = _cost_at(problem, load)
    # The cost lies above its tangent at `load`; a linear cost is its own tangent.
    intercept = 0.0 if isinstance(problem.cost, Linear) else objective - _dot(load, marginal)
    bound = intercept + _shortest_routing(problem, marginal + price) - _dot(price, problem.capacity)
    yield "lower_bound", _share(solution.lower_bound - bound, abs(bound) + 1e-3 * abs(intercept)), AGREEMENT
    if flow is None:
        return
    yield from _flow_checks(problem, solution, load)
    yield "objective", _share(abs(solution.objective - objective), objective), AGREEMENT
    yield "stated_gap", abs(solution.gap - _share(objective - solution.lower_bound, objective)), 4 * AGREEMENT
    if solution.status == Status.OPTIMAL:
        yield "gap", _share(objective - bound, objective), solution.tol + AGREEMENT


def _flow_checks(problem: Problem, solution: Solution, flow: Floats) -> Iterator[Check]:
    """Balanced arc totals could still deliver to the wrong places, so each origin is checked alone."""
    network, amount = problem.network, problem.demand.amount
    nodes, arcs = len(network.nodes), len(flow)
    is_loaded = flow > 0
    yield (
        "capacity",
        np.max(flow[is_loaded] / problem.capacity[is_loaded] - 1, initial=0.0),
        CAPACITY_TOLERANCE,
    )
    by_origin = sparse.csr_array((nodes, arcs)) if solution._routes is None else solution.flow_by_origin()
    if by_origin.shape != (nodes, arcs) or not np.all(by_origin.data >= 0):
        yield "decomposition", math.inf, BALANCE
        return
    total = by_origin.sum(axis=0)
    # Rounding in a mix is relative to each arc's own load, so a stray trickle is caught too.
    yield "decomposition", np.max(np.abs(total - flow) / np.maximum(total, flow).clip(1e-300)), BALANCE

    def incidence(
        rows: np.ndarray, start: np.ndarray, end: np.ndarray, values: Floats, height: int
    ) -> sparse.csr_array:
        entering = sparse.csr_array((values, (rows, end)), (height, nodes))
        return entering - sparse.csr_array((values, (rows, start)), (height, nodes))

    origin, destination = problem.origin_index, problem.destination_index
    moved = np.where(origin == destination, 0.0, amount)
    delivered = by_origin @ incidence(
        np.arange(arcs), network.tail_index, network.head_index, np.ones(arcs), arcs
    )
    error = (
        abs(delivered - incidence(origin, origin, destination, moved, nodes)).max(axis=1).toarray().ravel()
    )
    yield "conservation", np.max(error / np.bincount(origin, moved, nodes).clip(1e-300)), BALANCE
    if len(network.no_through):
        used = by_origin.tocoo()
        tail = network.tail_index[used.col]
        yield "no_through", used.data[_is_barred(problem)[tail] & (tail != used.row)].sum(), 0.0


def _certificate_checks(problem: Problem, solution: Solution) -> Iterator[Check]:
    certificate = solution.certificate
    is_whole = certificate is not None and _is_sound(certificate.length, len(problem.capacity))
    yield "well_formed", not is_whole, 0.0
    if certificate is not None and is_whole:
        length = np.asarray(certificate.length, np.float64)
        is_open = _cost_at(problem, 0 * length)[1] < np.inf
        needed = _shortest_routing(problem, np.where(is_open, length, np.inf))
        # A load may reach a hard capacity, but must stay below a pole.
        pole = problem.cost.capacity if isinstance(problem.cost, Kleinrock) else np.inf
        offered = _dot(length, np.minimum((1 + AGREEMENT) * problem.capacity, (1 - POLE_MARGIN) * pole))
        yield "certificate", np.float64(offered) / needed, 1.0


def _cost_at(problem: Problem, load: Floats) -> tuple[float, Floats]:
    """The objective and its gradient. A closed arc's marginal cost is inf."""
    cost = problem.cost
    if isinstance(cost, Linear):
        return _dot(load, cost.unit_cost), cost.unit_cost
    if isinstance(cost, Kleinrock):
        delay = np.where(load < cost.capacity, 1 / (cost.capacity - load), np.inf)
        return _dot(load, delay), np.where(load > 0, delay + load * delay**2, delay)
    if isinstance(cost, BPR):
        is_open = (cost.capacity > 0) & (cost.free_flow_time < np.inf)
        free = np.where(is_open, cost.free_flow_time + cost.fixed_cost, np.inf)
        queue = np.where(is_open, cost.free_flow_time * cost.alpha * (load / cost.capacity) ** cost.beta, 0.0)
        if problem.objective == "system-optimum":
            return _dot(load, free + queue), free + (cost.beta + 1) * queue
        return _dot(load, free + queue / (cost.beta + 1)), free + queue
    import jax  # only JAX can differentiate the user's function

    with jax.enable_x64(True):
        value, gradient = jax.value_and_grad(lambda load: cost.function(load).sum())(jax.numpy.asarray(load))
        return float(value), np.array(gradient)


def _shortest_routing(problem: Problem, length: Floats) -> float:
    """The total length of all demand on shortest paths."""
    network, nodes = problem.network, len(problem.network.nodes)
    # Arcs leave a node that may not be crossed from a copy of it, which only its own demand starts at.
    departure = np.arange(nodes) + nodes * _is_barred(problem)
    tail, head = departure[network.tail_index], network.head_index
    cheapest_first = np.argsort(length, kind="stable")
    cheapest_first = cheapest_first[length[cheapest_first] < np.inf]
    kept = cheapest_first[np.unique((tail * nodes + head)[cheapest_first], return_index=True)[1]]
    size = max(nodes, departure.max() + 1)
    graph = sparse.csr_matrix((length[kept], (tail[kept], head[kept])), (size, size))  # zeros stay as arcs

    is_moved = (problem.demand.amount > 0) & (problem.origin_index != problem.destination_index)
    amount, destination = problem.demand.amount[is_moved], problem.destination_index[is_moved]
    origins, row = np.unique(departure[problem.origin_index[is_moved]], return_inverse=True)
    distance, step = np.empty(len(amount)), max(1, CELLS // size)
    for first in range(0, len(origins), step):
        table = dijkstra(graph, indices=origins[first : first + step])
        is_here = (row >= first) & (row < first + step)
        distance[is_here] = table[row[is_here] - first, destination[is_here]]
    return math.fsum(amount * distance)


def _is_barred(problem: Problem) -> np.ndarray:
    barred = set(problem.network.no_through.tolist())
    return np.array([node in barred for node in problem.network.nodes.tolist()])


def _is_sound(values: Floats, arcs: int) -> bool:
    return np.shape(values) == (arcs,) and bool(np.all(np.isfinite(values) & (np.asarray(values) >= 0)))


def _dot(weights: Floats, values: Floats) -> float:
    """An infinite value counts only where it has weight."""
    return math.fsum(weights[weights > 0] * values[weights > 0])


def _share(part: float, whole: float) -> float:
    return 0.0 if part == 0 else float(np.float64(part) / abs(whole))
