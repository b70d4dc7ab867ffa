"""Whether a flow is feasible, and whether loops could be added to it without end."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from jaxmcf.model import entries, goods
from jaxmcf.model.checks import Floats
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.constraints import SideConstraints, largest_coefficients
from jaxmcf.model.limits import CAPACITY_TOLERANCE, loads_on_limits, spare_capacities
from jaxmcf.model.network import barred_directions, directions, is_no_through
from jaxmcf.model.paths import Paths, path_incidence
from jaxmcf.model.problem import Problem, problem_goal
from jaxmcf.verification.formulas import constant_unit_cost
from jaxmcf.verification.sums import AGREEMENT, BALANCE, TINY, Check, Sum, dot, most_load, own_data, share


def flow_checks(
    problem: Problem, flow: Floats, by_source: sparse.csr_array | None, unmet: Floats, carried: Floats
) -> Iterator[Check]:
    """Every limit, and conservation for each source: balanced totals could still go to the wrong places."""
    arcs, load, spare = len(flow), loads_on_limits(problem, flow), spare_capacities(problem)
    yield "capacity", _overload(load[:arcs], spare[:arcs]), CAPACITY_TOLERANCE
    if problem.bundles is not None:
        yield "bundles", _overload(load[arcs:], spare[arcs:]), CAPACITY_TOLERANCE
    may_go_unmet = entries.penalties(problem) < np.inf
    if problem_goal(problem).has_utility:
        amount, is_moving = entries.amounts(problem), entries.weights(problem) > 0
        yield (
            "sent",
            not np.all((carried <= amount) & (unmet == np.where(is_moving, amount - carried, 0.0))),
            0.0,
        )
    elif may_go_unmet.any() or unmet.any():
        is_allowed = (unmet == 0) | ((unmet > 0) & (unmet <= entries.amounts(problem)) & may_go_unmet)
        most = entries.wanted(problem)  # an amount with no limit is all unmet, and must not seem to have one
        is_allowed &= np.where(
            entries.amounts(problem) < np.inf, carried == most - unmet, (carried < most) | (unmet == 0)
        )
        yield "unmet", not is_allowed.all(), 0.0
    whole = carried if problem_goal(problem).has_utility else entries.wanted(problem)
    supply, arc = _supply(problem, whole), directions(problem.network).arc
    shape = supply.shape[0], len(arc)
    by_source = sparse.csr_array(shape) if by_source is None else by_source
    if by_source.shape != shape or not np.all(by_source.data >= 0):
        yield "decomposition", math.inf, BALANCE
        return
    total = np.bincount(arc, by_source.sum(axis=0))
    # Rounding in a mix is relative to each arc's own load, so even a trickle where none belongs is caught.
    yield "decomposition", np.max(np.abs(total - flow) / np.maximum(total, flow).clip(TINY)), BALANCE
    has_pairs = not isinstance(problem.demand, Commodities)
    used = (
        _supply(problem, carried) if has_pairs else sparse.csr_array(goods.used_supplies(problem, by_source))
    )
    yield (
        "conservation",
        _conservation_error(problem, by_source, used, supply if has_pairs else used),
        BALANCE,
    )
    yield from _source_checks(problem, by_source, supply)


def own_cost(problem: Problem, by_source: sparse.csr_array | None) -> Sum:
    """What `Commodities` or classes pay at their own costs."""
    has_commodities, arc = isinstance(problem.demand, Commodities), directions(problem.network).arc
    if by_source is None or not (has_commodities or problem.classes):
        return Sum(0.0, 0.0)
    if by_source.shape != (entries.source_count(problem), len(arc)):
        return Sum(math.nan, math.nan)
    used = by_source.tocoo()
    if has_commodities:
        cost = own_data(problem, by_source.shape[0]).cost[used.row, arc[used.col]]
    else:
        cost = entries.class_costs(problem)[used.row // len(problem.network.nodes), arc[used.col]]
    cost = np.where(cost < np.inf, 0.0, np.inf) if not problem_goal(problem).has_cost else cost
    return Sum(dot(used.data, cost), dot(used.data, np.abs(cost)))


def ray_checks(problem: Problem, ray: Paths) -> Iterator[Check]:
    """Check that these loops form a circulation that nothing limits, and that lowers the cost."""
    supply, arc = entries.supplies(problem), directions(problem.network).arc
    unit_cost = constant_unit_cost(problem)[arc]
    cells = ray.commodity.clip(0), np.arange(len(ray))
    loops = sparse.csr_array((ray.flow, cells), (len(supply), len(ray))) @ path_incidence(ray)
    dense, nothing = loops.toarray(), sparse.csr_array(supply.shape)
    is_sound = len(ray) > 0 and np.all(ray.flow > 0)
    is_held = (np.minimum(own_data(problem, len(supply)).upper, most_load(problem)) < np.inf)[:, arc]
    is_held |= barred_directions(problem.network, supply) | (unit_cost == np.inf)
    yield "ray_is_free", not is_sound or dense[is_held].any(), 0.0
    yield "ray_is_closed", _conservation_error(problem, loops, nothing, nothing), BALANCE
    if (side := problem.side_constraints) is not None:
        value = _side_values(problem, side, loops) / (largest_coefficients(side) * dense.max(initial=0.0))
        towards_bound = np.append(value[side.upper < np.inf], -value[side.lower > -np.inf])
        yield "ray_side", towards_bound.max(initial=0.0), BALANCE
    own, load, shared = own_cost(problem, loops), dense.sum(0), np.where(unit_cost < np.inf, unit_cost, 0.0)
    yield "ray_pays", share(own.value + dot(load, shared), own.size + dot(load, np.abs(shared))), -AGREEMENT


def _source_checks(
    problem: Problem, by_source: sparse.csr_array, supply: sparse.csr_array
) -> Iterator[Check]:
    """The rules that hold for each source: zones, barred arcs, own bounds and side constraints."""
    (arc, tail, head), used = directions(problem.network), by_source.tocoo()
    if len(problem.network.no_through):
        is_zone, crossing = is_no_through(problem.network), 0.0
        for end, sign in ((tail, 1), (head, -1)):
            at = np.flatnonzero(is_zone[end[used.col]])
            is_own = sign * supply[used.row[at], end[used.col[at]]] > 0 if len(at) else at > 0
            crossing += used.data[at[~is_own]].sum()
        yield "no_through", crossing, 0.0
    if problem.classes is not None:
        is_barred = entries.class_costs(problem)[used.row // supply.shape[1], arc[used.col]] == np.inf
        yield "barred", used.data[is_barred].sum(), 0.0
    if isinstance(problem.demand, Commodities):
        (_, lower, upper), whole = own_data(problem, supply.shape[0]), by_source.tocoo(copy=True)
        whole.sum_duplicates()
        excess = _overload(whole.data, upper[whole.row, arc[whole.col]])
        if problem.demand.lower.any():
            excess = max(excess, _overload(lower[:, arc], by_source.toarray()))
        yield "bounds", excess, CAPACITY_TOLERANCE
    if (side := problem.side_constraints) is not None:
        value = _side_values(problem, side, by_source)
        least_scale = largest_coefficients(side) * entries.largest_amount(problem)
        over, under = (
            (sign * (value - bound) / np.maximum(np.abs(bound), least_scale))[np.isfinite(bound)]
            for sign, bound in ((1, side.upper), (-1, side.lower))
        )
        yield "side", np.append(over, under).max(initial=0.0), CAPACITY_TOLERANCE


def _supply(problem: Problem, carried: Floats) -> sparse.csr_array:
    """[sources, nodes]: the supplies of the demand that is met, in car equivalents."""
    if isinstance(problem.demand, Commodities):
        return sparse.csr_array(entries.supplies(problem))
    moving, shape = (
        entries.moving_entries(problem),
        (entries.source_count(problem), len(problem.network.nodes)),
    )
    amount = (carried * entries.equivalents(problem))[moving]
    ends = np.append(problem.origin_index[moving], problem.destination_index[moving])
    return sparse.csr_array(
        (np.append(amount, -amount), (np.tile(entries.source_index(problem)[moving], 2), ends)), shape
    )


def _conservation_error(
    problem: Problem, by_source: sparse.csr_array, supply: sparse.csr_array, whole: sparse.csr_array
) -> float:
    """The worst error at any node, as a share of its source's `whole` supply or larger flow."""
    _, tail, head = directions(problem.network)
    cells, signs = (
        (np.tile(np.arange(len(tail)), 2), np.append(tail, head)),
        np.repeat([1.0, -1.0], len(tail)),
    )
    leaving = by_source @ sparse.csr_array((signs, cells), (len(tail), supply.shape[1]))
    error = abs(leaving - supply).max(axis=1).toarray().ravel()
    size = np.maximum(abs(whole).sum(axis=1) / 2, by_source.max(axis=1).toarray().ravel())
    return float(np.max(error / size.clip(TINY)))


def _side_values(problem: Problem, side: SideConstraints, by_source: sparse.csr_array) -> Floats:
    arc, arcs = directions(problem.network).arc, len(problem.capacity)
    used, value = by_source.tocoo(), np.zeros(len(side.names))
    if side.on_load is not None:
        value += side.on_load @ np.bincount(arc[used.col], used.data, arcs)
    if (on_loads := goods.on_loads(problem)) is not None:
        value += on_loads @ np.bincount(used.row * arcs + arc[used.col], used.data, on_loads.shape[1])
    return value


def _overload(load: Floats, capacity: Floats) -> float:
    """The most that any load exceeds its capacity, as a share of that."""
    return float(np.max(load[load > 0] / capacity[load > 0] - 1, initial=0.0))
