"""What prices prove: the least that the demand must pay at them, and what the limits are worth."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.problem import Problem
from jaxmcf.verification.sums import AGREEMENT, bundle_rows, class_costs, dot, own

CELLS = 1 << 23  # origins times nodes in one call of SciPy


class Prices(NamedTuple):
    """A solution's prices, or a certificate's lengths."""

    arc: Floats
    bundle: Floats
    side: Floats
    potential: Floats | None

    def are_sound(self, problem: Problem) -> bool:
        side = problem.side_constraints
        counts = len(problem.capacity), len(bundle_rows(problem)[1]), 0 if side is None else len(side.names)
        is_whole = all(
            np.shape(values) == (count,) and np.isfinite(values).all()
            for values, count in zip(self[:3], counts, strict=True)
        )
        if self.potential is None:
            is_whole &= problem._is_by_paths()
        else:
            is_whole &= np.shape(self.potential) == problem._supply().shape
            is_whole &= bool(np.isfinite(self.potential).all())
        return bool(is_whole and np.all(np.append(self.arc, self.bundle) >= 0))


class Sum(NamedTuple):
    value: float
    size: float  # of its terms, where they can cancel


def worth(problem: Problem, prices: Prices, capacity: Floats) -> Sum:
    """`capacity` is that of the arcs, then of the bundles."""
    weights, limits = [prices.arc, prices.bundle], [capacity]
    if (side := problem.side_constraints) is not None:
        weights, limits = (
            [*weights, prices.side],
            [*limits, np.where(prices.side > 0, side.upper, side.lower)],
        )
    weight, limit = np.concatenate(weights), np.concatenate(limits)
    return Sum(dot(weight, limit), dot(np.abs(weight), np.abs(limit)))


def least_payment(problem: Problem, prices: Prices, marginal: Floats, with_own_costs: bool) -> Sum:
    """No flow that meets the demand pays less, at `marginal` costs plus these prices."""
    charge, side = prices.arc + prices.bundle @ bundle_rows(problem)[0], problem.side_constraints
    length, size = marginal + charge, np.abs(marginal) + charge
    if side is not None and side.on_load is not None:
        length, size = length + prices.side @ side.on_load, size + np.abs(prices.side) @ abs(side.on_load)
    if prices.potential is None:
        return Sum(
            _shortest_routing(problem, length, with_own_costs) if np.all(length >= 0) else -math.inf, 0.0
        )
    cost = own(problem, "cost", len(prices.potential))
    cost = cost if with_own_costs and not problem._is_costless() else np.where(cost < np.inf, 0.0, np.inf)
    length, size = length + cost, size + np.abs(cost)
    if side is not None and side.on_flow is not None:
        length = length + (prices.side @ side.on_flow).reshape(cost.shape)
        size = size + (np.abs(prices.side) @ abs(side.on_flow)).reshape(cost.shape)
    return _by_potentials(problem, prices.potential, length, size)


def _by_potentials(problem: Problem, potential: Floats, length: Floats, size: Floats) -> Sum:
    """A flow pays its ends' potentials, and on each arc its reduced cost, at worst at one of its bounds."""
    supply, (arc, tail, head) = problem._supply(), problem.network._directions()
    lower, upper = (own(problem, name, len(supply))[:, arc] for name in ("lower", "upper"))
    is_open = (length[:, arc] < np.inf) & ~problem._is_barred(supply)
    reduced = np.where(is_open, length[:, arc] + potential[:, tail] - potential[:, head], 0.0)
    noise = AGREEMENT * (size[:, arc] + np.abs(potential[:, tail]) + np.abs(potential[:, head]))
    reduced[(reduced < 0) & (reduced >= -noise)] = 0.0
    at_bound = np.where(reduced > 0, lower, np.maximum(lower, np.minimum(upper, problem._most_load()[arc])))
    # Potentials inherit rounding from larger ones. A gain as slight as that is no loop that pays, but it
    # may be had by all of the supply.
    is_slight = (at_bound == np.inf) & (reduced >= -AGREEMENT * np.abs(potential).max(1, keepdims=True))
    at_bound = np.where(is_slight, (supply.clip(0).sum(1) + lower.sum(1))[:, None], at_bound)
    weight, value = np.append(-supply, reduced), np.append(potential, at_bound)
    return Sum(dot(weight, value), dot(np.abs(weight), np.abs(np.nan_to_num(value, posinf=0.0))))


def _shortest_routing(problem: Problem, length: Floats, with_own_costs: bool) -> float:
    """The total length of all demand on shortest paths, or unmet where that is cheaper."""
    costs, penalty = class_costs(problem), problem._penalty()
    if not with_own_costs:
        costs, penalty = (np.where(values < np.inf, 0.0, np.inf) for values in (costs, penalty))
    moving, amount, paid = problem._moving(), problem._amount() * problem._equivalents(), []
    for kind, cost in enumerate(costs):
        own = moving[problem._class_index[moving] == kind]
        paid.append(amount[own] * np.minimum(_distances(problem, length + cost, own), penalty[own]))
    return math.fsum(np.concatenate(paid))


def _distances(problem: Problem, length: Floats, entries: Ints) -> Floats:
    network, nodes = problem.network, len(problem.network.nodes)
    arc, tail, head = network._directions()
    # Arcs leave a node that may not be crossed from a copy of it, which only its own demand starts at.
    departure = np.arange(nodes) + nodes * network._is_no_through()
    tail, length = departure[tail], length[arc]
    cheapest_first = np.argsort(length, kind="stable")
    cheapest_first = cheapest_first[length[cheapest_first] < np.inf]
    kept = cheapest_first[np.unique((tail * nodes + head)[cheapest_first], return_index=True)[1]]
    size = max(nodes, departure.max() + 1)
    graph = sparse.csr_matrix((length[kept], (tail[kept], head[kept])), (size, size))  # zeros stay as arcs

    destination = problem.destination_index[entries]
    origins, row = np.unique(departure[problem.origin_index[entries]], return_inverse=True)
    distance, step = np.empty(len(entries)), max(1, CELLS // size)
    for first in range(0, len(origins), step):
        table = dijkstra(graph, indices=origins[first : first + step])
        is_here = (row >= first) & (row < first + step)
        distance[is_here] = table[row[is_here] - first, destination[is_here]]
    return distance
