"""Seeded test problems of any size, in the manner of Larsson and Yuan's. Each is feasible and congested."""

import numpy as np

from jaxmcf.analysis.oracle import Oracle
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network
from jaxmcf.model.problem import Problem

__all__ = ["grid", "planar"]

SPACING = 1000.0  # between a planar network's nodes, roughly; lengths lose little when rounded up
GRID_COSTS = 80, 100  # the least and the most
MOST_AMOUNT = 20  # of a pair; amounts are whole, from 1

# The capacities are drawn around the loads of a flow, found by the method of successive averages.
AVERAGED_ROUTINGS = 12
DOUBLING_LOAD = 2.0  # an arc's cost rises with the square of its load, and doubles at this many mean loads
TIE_BREAK = 1.001  # costs are raised by up to this factor, so that paths are the same on any machine
LEAST_QUANTILE = 0.75  # capacities are at least this quantile of the loads, so that only busy arcs fill
SLACK = 1.05, 1.25  # the least and the most ratio of a capacity to that load


def planar(nodes: int, pairs: int, *, seed: int = 0) -> Problem:
    """Random points in a square, joined both ways along their Delaunay edges at a cost of their length.

    Args:
        nodes: how many points; at least 3.
        pairs: how many origin-destination pairs, each drawn at random with an amount from 1 to 20.
        seed: the same one gives the same problem.
    """
    from scipy.spatial import Delaunay  # slow to import, and needed nowhere else

    checks.setting(nodes, "nodes", least=3, whole=True)
    random = _generator(seed, pairs)
    points = random.uniform(0, SPACING * np.sqrt(nodes), (nodes, 2))
    first, neighbour = Delaunay(points).vertex_neighbor_vertices
    tail = np.repeat(np.arange(nodes), np.diff(first))
    head = neighbour[np.lexsort((neighbour, tail))]
    length = np.ceil(np.hypot(*(points[tail] - points[head]).T))
    return _congested(points, tail, head, length, pairs, random)


def grid(rows: int, columns: int, pairs: int, *, seed: int = 0) -> Problem:
    """A lattice with arcs both ways between neighbours, at whole costs from 80 to 100.

    Args:
        rows, columns: of nodes.
        pairs: how many origin-destination pairs, each drawn at random with an amount from 1 to 20.
        seed: the same one gives the same problem.
    """
    checks.setting(rows, "rows", least=1, whole=True)
    checks.setting(columns, "columns", least=2 if rows == 1 else 1, whole=True)
    random = _generator(seed, pairs)
    node = np.arange(rows * columns).reshape(rows, columns)
    near, far = np.append(node[:, :-1], node[:-1]), np.append(node[:, 1:], node[1:])
    points = np.column_stack(np.divmod(node.ravel(), columns)[::-1]).astype(np.float64)
    cost = random.integers(*GRID_COSTS, 2 * len(near), endpoint=True).astype(np.float64)
    return _congested(points, np.append(near, far), np.append(far, near), cost, pairs, random)


def _generator(seed: int, pairs: int) -> np.random.Generator:
    checks.setting(seed, "seed", whole=True)
    checks.setting(pairs, "pairs", least=1, whole=True)
    return np.random.default_rng(seed)


def _congested(
    points: Floats, tail: Ints, head: Ints, cost: Floats, pairs: int, random: np.random.Generator
) -> Problem:
    """Capacities are a little above the loads of a flow that avoids busy arcs, so that flow is feasible."""
    nodes = len(points)
    origin = random.integers(0, nodes, pairs)
    destination = (origin + random.integers(1, nodes, pairs)) % nodes
    demand = Demand(origin + 1, destination + 1, random.integers(1, MOST_AMOUNT + 1, pairs))
    network = Network(tail + 1, head + 1, coordinates=dict(enumerate(map(tuple, points.tolist()), 1)))
    oracle = Oracle(Problem(network, demand, Linear(cost)), "cpu")
    untied = cost * random.uniform(1, TIE_BREAK, len(cost))
    load = oracle.route(untied).flow
    for routings in range(2, AVERAGED_ROUTINGS + 1):
        congested = untied * (1 + np.square(load / load.mean() / DOUBLING_LOAD))
        load += (oracle.route(congested).flow - load) / routings
    least = np.maximum(load, np.quantile(load, LEAST_QUANTILE))
    capacity = np.ceil(least * random.uniform(*SLACK, len(load)))
    return Problem(network, demand, Linear(cost), capacity.clip(1))
