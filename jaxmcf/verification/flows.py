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
from jaxmcf.verification.sums import AGREEMENT, BALANCE, Check, bundle_rows, class_costs, dot, own, share


def flow_checks(
    problem: Problem, flow: Floats, by_source: sparse.csr_array | None, unmet: Floats
) -> Iterator[Check]:
    """Balanced arc totals could still deliver to the wrong places, so each source is checked alone."""
    yield "capacity", _overload(flow, problem._spare()[: len(flow)]), CAPACITY_TOLERANCE
    if problem.bundles is not None:
        members, capacity = bundle_rows(problem)
        yield "bundles", _overload(members @ flow, capacity), CAPACITY_TOLERANCE
    if np.any(problem._penalty() < np.inf) or unmet.any():
        is_allowed = (unmet == 0) | (
            (unmet > 0) & (unmet <= problem._amount()) & (problem._penalty() < np.inf)
        )
        yield "unmet", not is_allowed.all(), 0.0
    supply, (arc, tail, head) = _supply(problem, 0 * unmet), problem.network._directions()
    shape = supply.shape[0], len(arc)
    by_source = sparse.csr_array(shape) if by_source is None else by_source
    if by_source.shape != shape or not np.all(by_source.data >= 0):
        yield "decomposition", math.inf, BALANCE
        return
    total = np.bincount(arc, by_source.sum(axis=0))
    # Rounding in a mix is relative to each arc's own load, so a stray trickle is caught too.
    yield "decomposition", np.max(np.abs(total - flow) / np.maximum(total, flow).clip(1e-300)), BALANCE
    yield "conservation", _imbalance(problem, by_source, _supply(problem, unmet), supply), BALANCE
    if len(problem.network.no_through):
        used, is_closed = by_source.tocoo(), problem.network._is_no_through()
        crossing = 0.0
        for end, sign in ((tail, 1), (head, -1)):
            at = np.flatnonzero(is_closed[end[used.col]])
            is_own = sign * supply[used.row[at], end[used.col[at]]] > 0 if len(at) else at > 0
            crossing += used.data[at[~is_own]].sum()
        yield "no_through", crossing, 0.0
    if problem.classes is not None:
        used = by_source.tocoo()
        yield (
            "barred",
            used.data[problem._class_costs()[used.row // supply.shape[1], arc[used.col]] == np.inf].sum(),
            0.0,
        )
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
    """What Commodities or classes pay at their own costs, and the size of its terms."""
    has_commodities, arc = isinstance(problem.demand, Commodities), problem.network._directions()[0]
    if by_source is None or not (has_commodities or problem.classes):
        return 0.0, 0.0
    if by_source.shape != (problem._sources(), len(arc)):
        return math.nan, math.nan
    used = by_source.tocoo()
    if has_commodities:
        cost = own(problem, "cost", problem._sources())[used.row, arc[used.col]]
    else:
        cost = class_costs(problem)[used.row // len(problem.network.nodes), arc[used.col]]
    cost = np.where(cost < np.inf, 0.0, np.inf) if problem._is_costless() else cost
    return dot(used.data, cost), dot(used.data, np.abs(cost))


def ray_checks(problem: Problem, ray: Paths) -> Iterator[Check]:
    supply, arc = problem._supply(), problem.network._directions()[0]
    owner = ray.commodity.clip(0), np.arange(len(ray))
    loops = sparse.csr_array((ray.flow, owner), (len(supply), len(ray))) @ ray._uses()
    dense, is_sound = loops.toarray(), len(ray) > 0 and np.all(ray.flow > 0)
    is_held = (np.minimum(own(problem, "upper", len(supply)), problem._most_load()) < np.inf)[:, arc]
    is_held |= problem._is_barred(supply) | ~problem._is_open()[arc]
    yield "ray_is_free", not is_sound or dense[is_held].any(), 0.0
    yield "ray_is_closed", _imbalance(problem, loops, *[sparse.csr_array(supply.shape)] * 2), BALANCE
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


def _supply(problem: Problem, unmet: Floats) -> sparse.csr_array:
    """[sources, nodes]. A Demand has a row for each node, in each class."""
    if isinstance(problem.demand, Commodities):
        return sparse.csr_array(problem._supply())
    moving, shape = problem._moving(), (problem._sources(), len(problem.network.nodes))
    amount = ((problem.demand.amount - unmet) * problem._equivalents())[moving]
    ends = np.append(problem.origin_index[moving], problem.destination_index[moving])
    return sparse.csr_array(
        (np.append(amount, -amount), (np.tile(problem._source_index()[moving], 2), ends)), shape
    )


def _imbalance(
    problem: Problem, by_source: sparse.csr_array, supply: sparse.csr_array, whole: sparse.csr_array
) -> float:
    """As a share of a source's `whole` supply, or of its largest flow if that goes round loops."""
    _, tail, head = problem.network._directions()
    cells, signs = (
        (np.tile(np.arange(len(tail)), 2), np.append(tail, head)),
        np.repeat([1.0, -1.0], len(tail)),
    )
    leaving = by_source @ sparse.csr_array((signs, cells), (len(tail), supply.shape[1]))
    error = abs(leaving - supply).max(axis=1).toarray().ravel()
    size = np.maximum(abs(whole).sum(axis=1) / 2, by_source.max(axis=1).toarray().ravel())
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
