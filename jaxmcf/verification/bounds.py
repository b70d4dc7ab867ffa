"""What prices prove: the least that the demand must pay at them, and what the limits are worth."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.model import entries, goods
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.constraints import bundle_matrix
from jaxmcf.model.network import barred_directions, directions, is_no_through
from jaxmcf.model.problem import Problem, problem_goal, restricts_paths, routes_on_paths
from jaxmcf.verification.restrictions import restricted_distances
from jaxmcf.verification.sums import AGREEMENT, Sum, dot, most_load, own_data
from jaxmcf.verification.turns import line_graph

TRICKLE = 1e-200  # an amount above 0 that fits any capacity above 0
CELLS = 1 << 21  # origins times nodes, or commodities times arcs, that are in memory at once


class Prices(NamedTuple):
    """A solution's prices, or a certificate's lengths."""

    arc: Floats
    bundle: Floats
    side: Floats
    potential: Floats | None

    def are_well_formed(self, problem: Problem) -> bool:
        """Whether they are finite, of the right sizes and signs, with potentials where those are needed."""
        parts = problem.bundles, problem.side_constraints
        counts = len(problem.capacity), *(0 if part is None else len(part.names) for part in parts)
        is_whole = all(
            np.shape(values) == (count,) and np.isfinite(values).all()
            for values, count in zip(self[:3], counts, strict=True)
        )
        if self.potential is None:
            is_whole &= routes_on_paths(problem)
        else:
            is_whole &= np.shape(self.potential) == entries.supplies(problem).shape
            is_whole &= bool(np.isfinite(self.potential).all())
        return bool(is_whole and np.all(np.append(self.arc, self.bundle) >= 0))


def limit_value(problem: Problem, prices: Prices, capacity: Floats) -> Sum:
    """The prices times the limits. `capacity` is that of the arcs, then that of the bundles."""
    weight, limit = np.append(prices.arc, prices.bundle), capacity
    if (side := problem.side_constraints) is not None:
        weight = np.append(weight, prices.side)
        limit = np.append(limit, np.where(prices.side > 0, side.upper, side.lower))
    return Sum(dot(weight, limit), dot(np.abs(weight), np.abs(limit)))


def priced_lengths(problem: Problem, prices: Prices, marginal: Floats) -> tuple[Floats, Floats]:
    """[arcs]: the marginal costs plus what the prices charge; and the same with every term positive."""
    side = problem.side_constraints
    charge = prices.arc + prices.bundle @ bundle_matrix(problem.bundles, len(prices.arc))
    length, size = marginal + charge, np.abs(marginal) + charge
    if side is not None and side.on_load is not None:
        length, size = length + prices.side @ side.on_load, size + np.abs(prices.side) @ abs(side.on_load)
    return length, size


def least_payment(problem: Problem, prices: Prices, marginal: Floats, with_own_costs: bool) -> Sum:
    """What any flow that meets the demand pays at least, at `marginal` costs plus these prices.

    Without `with_own_costs`, the costs of commodities and classes only bar arcs, and unmet demand is free.
    """
    length, size = priced_lengths(problem, prices, marginal)
    if prices.potential is None:
        return Sum(
            _shortest_routing(problem, length, with_own_costs) if np.all(length >= 0) else -math.inf, 0.0
        )
    own = own_data(problem, len(prices.potential))
    length, size, arcs = (
        np.broadcast_to(length, own.cost.shape),
        np.broadcast_to(size, own.cost.shape),
        len(prices.arc),
    )
    on_flow = []
    if (coefficients := goods.on_loads(problem)) is not None:
        on_flow = [prices.side @ coefficients, np.abs(prices.side) @ abs(coefficients)]
    supply, step, parts = entries.supplies(problem), max(1, CELLS // arcs), []
    potential, is_optional = prices.potential / goods.sizes(problem), goods.is_optional(problem)
    for block in (slice(first, first + step) for first in range(0, len(supply), step)):
        cost = own.cost[block]
        if not with_own_costs or not problem_goal(problem).has_cost:
            cost = np.where(cost < np.inf, 0.0, np.inf)
        tables = [length[block] + cost, size[block] + np.abs(cost)]
        for table, charge in zip(tables, on_flow, strict=False):
            table += charge.reshape(-1, arcs)[block]
        bounds = own.lower[block], own.upper[block]
        parts.append(_by_potentials(problem, supply[block], bounds, potential[block], *tables))
    if is_optional is not None:  # supply that would cost something to use may be left
        spared = dot(supply[is_optional], potential[is_optional].clip(max=0))
        parts.append(Sum(spared, -spared))
    return Sum(*(dot(np.ones(len(parts)), np.array(column)) for column in zip(*parts, strict=True)))


def _by_potentials(
    problem: Problem,
    supply: Floats,
    bounds: tuple[Floats, Floats],
    potential: Floats,
    length: Floats,
    size: Floats,
) -> Sum:
    """The dual bound of each commodity's minimum-cost flow, summed. Its tables are [commodities, arcs].

    A flow pays its ends' potentials, and on each arc its reduced cost: at worst at one of the arc's bounds.
    """
    arc, tail, head = directions(problem.network)
    lower, upper = (bound[:, arc] for bound in bounds)
    is_open = (length[:, arc] < np.inf) & ~barred_directions(problem.network, supply)
    reduced = np.where(is_open, length[:, arc] + potential[:, tail] - potential[:, head], 0.0)
    noise = AGREEMENT * (size[:, arc] + np.abs(potential[:, tail]) + np.abs(potential[:, head]))
    reduced[(reduced < 0) & (reduced >= -noise)] = 0.0
    at_bound = np.where(reduced > 0, lower, np.maximum(lower, np.minimum(upper, most_load(problem)[arc])))
    # Potentials inherit rounding from larger ones. A gain as slight as that is no loop that pays, but it
    # may be had by all of the supply.
    is_slight = (at_bound == np.inf) & (reduced >= -AGREEMENT * np.abs(potential).max(1, keepdims=True))
    at_bound = np.where(is_slight, (supply.clip(0).sum(1) + lower.sum(1))[:, None], at_bound)
    counts = (reduced != 0) & (at_bound != 0)
    weight, value = np.append(-supply, reduced[counts]), np.append(potential, at_bound[counts])
    return Sum(dot(weight, value), dot(np.abs(weight), np.abs(np.nan_to_num(value, posinf=0.0))))


def _shortest_routing(problem: Problem, length: Floats, with_own_costs: bool) -> float:
    """The total length of all demand on shortest paths, or its penalty where that is less."""
    penalty, moving = entries.penalties(problem), entries.moving_entries(problem)
    if not with_own_costs:
        penalty = np.where(penalty < np.inf, 0.0, np.inf)
    distance = np.minimum(entry_distances(problem, length, with_own_costs), penalty[moving])
    amount = (entries.wanted(problem) * entries.equivalents(problem))[moving]
    if problem_goal(problem).has_utility:  # a pair must send something, but may send as little as it likes
        return TRICKLE * float(distance.max(initial=0.0))
    return math.fsum(amount * distance)


def entry_distances(problem: Problem, length: Floats, with_own_costs: bool) -> Floats:
    """For each entry that moves: the length of its shortest path, with its class's costs or only its bars."""
    costs, moving = entries.class_costs(problem), entries.moving_entries(problem)
    distance = np.empty(len(moving))
    for position, cost in enumerate(costs if with_own_costs else np.where(costs < np.inf, 0.0, np.inf)):
        is_own = problem.class_index[moving] == position
        if restricts_paths(problem):
            distance[is_own] = restricted_distances(problem, length + cost, moving[is_own])
        else:
            distance[is_own] = _distances(problem, length + cost, moving[is_own], with_own_costs)
    return distance


def _distances(problem: Problem, length: Floats, chosen: Ints, with_penalties: bool) -> Floats:
    """The shortest path of each of these demand entries, by SciPy."""
    nodes, (arc, tail, head) = len(problem.network.nodes), directions(problem.network)
    origin, destination = problem.origin_index[chosen], problem.destination_index[chosen]
    if problem.turns is not None:
        return _between(line_graph(problem, length[arc], with_penalties), origin, nodes + destination)
    # Arcs leave a node that may not be crossed from a copy of it, which only its own demand starts at.
    departure = np.arange(nodes) + nodes * is_no_through(problem.network)
    tail, length = departure[tail], length[arc]
    cheapest_first = np.argsort(length, kind="stable")
    cheapest_first = cheapest_first[length[cheapest_first] < np.inf]
    kept = cheapest_first[np.unique((tail * nodes + head)[cheapest_first], return_index=True)[1]]
    size = max(nodes, departure.max() + 1)
    graph = sparse.csr_matrix((length[kept], (tail[kept], head[kept])), (size, size))  # zeros stay as arcs
    return _between(graph, departure[origin], destination)


def _between(graph: sparse.csr_matrix, origin: Ints, destination: Ints) -> Floats:
    origins, row = np.unique(origin, return_inverse=True)
    distance, step = np.empty(len(origin)), max(1, CELLS // graph.shape[0])
    for first in range(0, len(origins), step):
        table = sparse.csgraph.dijkstra(graph, indices=origins[first : first + step])
        is_here = (row >= first) & (row < first + step)
        distance[is_here] = table[row[is_here] - first, destination[is_here]]
    return distance
