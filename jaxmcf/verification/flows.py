"""Whether a flow is feasible, and whether loops could be added to it without end."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs import Linear
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import CAPACITY_TOLERANCE, Problem
from jaxmcf.verification.sums import AGREEMENT, BALANCE, Check, bundle_rows, dot, own, share


def flow_checks(problem: Problem, flow: Floats, by_source: sparse.csr_array | None) -> Iterator[Check]:
    """Balanced arc totals could still deliver to the wrong places, so each source is checked alone."""
    yield "capacity", _overload(flow, problem.capacity), CAPACITY_TOLERANCE
    if problem.bundles is not None:
        members, capacity = bundle_rows(problem)
        yield "bundles", _overload(members @ flow, capacity), CAPACITY_TOLERANCE
    supply, (arc, tail, head) = _supply(problem), problem.network._directions()
    shape = supply.shape[0], len(arc)
    by_source = sparse.csr_array(shape) if by_source is None else by_source
    if by_source.shape != shape or not np.all(by_source.data >= 0):
        yield "decomposition", math.inf, BALANCE
        return
    total = np.bincount(arc, by_source.sum(axis=0))
    # Rounding in a mix is relative to each arc's own load, so a stray trickle is caught too.
    yield "decomposition", np.max(np.abs(total - flow) / np.maximum(total, flow).clip(1e-300)), BALANCE
    yield "conservation", _imbalance(problem, by_source, supply), BALANCE
    if len(problem.network.no_through):
        used, is_closed = by_source.tocoo(), problem.network._is_no_through()
        crossing = 0.0
        for end, sign in ((tail, 1), (head, -1)):
            at = np.flatnonzero(is_closed[end[used.col]])
            is_own = sign * supply[used.row[at], end[used.col[at]]] > 0 if len(at) else at > 0
            crossing += used.data[at[~is_own]].sum()
        yield "no_through", crossing, 0.0
    if isinstance(problem.demand, Commodities):
        lower, upper = (own(problem, name, shape[0])[:, arc] for name in ("lower", "upper"))
        dense = by_source.toarray()
        yield "bounds", max(_overload(dense, upper), _overload(lower, dense)), CAPACITY_TOLERANCE
    if (side := problem.side_constraints) is not None:
        value, least = _side_values(problem, by_source), problem._side_units() * problem._largest_amount()
        over, under = (
            (sign * (value - bound) / np.maximum(np.abs(bound), least))[np.isfinite(bound)]
            for sign, bound in ((1, side.upper), (-1, side.lower))
        )
        yield "side", np.append(over, under).max(initial=0.0), CAPACITY_TOLERANCE


def own_cost(problem: Problem, by_source: sparse.csr_array | None) -> tuple[float, float]:
    """What Commodities pay at their own costs, and the size of its terms."""
    if by_source is None or not isinstance(problem.demand, Commodities):
        return 0.0, 0.0
    used, arc = by_source.tocoo(), problem.network._directions()[0]
    cost = own(problem, "cost", len(problem.demand.names))
    if by_source.shape != (len(cost), len(arc)):
        return math.nan, math.nan
    return dot(used.data, cost[used.row, arc[used.col]]), dot(
        used.data, np.abs(cost[used.row, arc[used.col]])
    )


def ray_checks(problem: Problem, ray: Paths) -> Iterator[Check]:
    supply, arc = problem._supply(), problem.network._directions()[0]
    owner = ray.commodity.clip(0), np.arange(len(ray))
    loops = sparse.csr_array((ray.flow, owner), (len(supply), len(ray))) @ ray._uses()
    dense, is_sound = loops.toarray(), len(ray) > 0 and np.all(ray.flow > 0)
    is_held = (np.minimum(own(problem, "upper", len(supply)), problem._most_load()) < np.inf)[:, arc]
    is_held |= problem._is_barred(supply) | ~problem._is_open()[arc]
    yield "ray_is_free", not is_sound or dense[is_held].any(), 0.0
    yield "ray_is_closed", _imbalance(problem, loops, sparse.csr_array(supply.shape)), BALANCE
    if (side := problem.side_constraints) is not None:
        value = _side_values(problem, loops) / (problem._side_units() * dense.max(initial=0.0))
        yield (
            "ray_side",
            np.append(value[side.upper < np.inf], -value[side.lower > -np.inf]).max(initial=0.0),
            BALANCE,
        )
    shared = problem.cost.unit_cost[arc] if isinstance(problem.cost, Linear) else np.zeros(len(arc))
    (cost, size), load = own_cost(problem, loops), dense.sum(0)
    yield "ray_pays", share(cost + dot(load, shared), size + dot(load, np.abs(shared))), -AGREEMENT


def _supply(problem: Problem) -> sparse.csr_array:
    """[sources, nodes]. A Demand has a row for each node."""
    if isinstance(problem.demand, Commodities):
        return sparse.csr_array(problem._supply())
    moving, nodes = problem._moving(), len(problem.network.nodes)
    origin, amount = problem.origin_index[moving], problem.demand.amount[moving]
    cells = np.tile(origin, 2), np.append(origin, problem.destination_index[moving])
    return sparse.csr_array((np.append(amount, -amount), cells), (nodes, nodes))


def _imbalance(problem: Problem, by_source: sparse.csr_array, supply: sparse.csr_array) -> float:
    """As a share of a source's supply, or of its largest flow if that goes round loops."""
    _, tail, head = problem.network._directions()
    cells, signs = (
        (np.tile(np.arange(len(tail)), 2), np.append(tail, head)),
        np.repeat([1.0, -1.0], len(tail)),
    )
    leaving = by_source @ sparse.csr_array((signs, cells), (len(tail), supply.shape[1]))
    error = abs(leaving - supply).max(axis=1).toarray().ravel()
    size = np.maximum(abs(supply).sum(axis=1) / 2, by_source.max(axis=1).toarray().ravel())
    return float(np.max(error / size.clip(1e-300)))


def _side_values(problem: Problem, by_source: sparse.csr_array) -> Floats:
    side, arc, arcs = problem.side_constraints, problem.network._directions()[0], len(problem.capacity)
    assert side is not None
    used, value = by_source.tocoo(), np.zeros(len(side.names))
    if side.on_load is not None:
        value += side.on_load @ np.bincount(arc[used.col], used.data, arcs)
    if side.on_flow is not None:
        value += side.on_flow @ np.bincount(used.row * arcs + arc[used.col], used.data, side.on_flow.shape[1])
    return value


def _overload(load: Floats, capacity: Floats) -> float:
    return float(np.max(load[load > 0] / capacity[load > 0] - 1, initial=0.0))
