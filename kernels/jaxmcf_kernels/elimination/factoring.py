"""The numeric factorisation: every shortcut's cost. Threads take subtrees of the elimination tree."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints, Unsigned, group_by, offsets
from jaxmcf_kernels.elimination.analysis import Elimination
from jaxmcf_kernels.runtime.host import STEPS_PER_THREAD, in_parallel
from jaxmcf_kernels.runtime.jit import loop

STEPS_PER_TRIANGLE = 3
SUBTREES, GROWTH = 32, 4  # a first subtree has at most 1 / SUBTREES of the work; each stage takes larger ones


class Factors(NamedTuple):
    """Each shortcut's least cost through lower-ranked nodes, and the arc or two halves that attain it."""

    cost: Floats  # [shortcuts]
    parts: Ints  # [shortcuts, 2]; as in Trees


class Factoring:
    """The plan of a graph's factorisations. A node needs only its descendants, so the result is the same in
    any order that keeps to the tree.
    """

    def __init__(self, elimination: Elimination) -> None:
        self._elimination, nodes = elimination, len(elimination.rank)
        self._edges_below = group_by(elimination.upper, nodes)
        self._stages = _stages(elimination)

    def __call__(self, arc_cost: Floats) -> Factors:
        """Compute every shortcut's cost at `arc_cost` [arcs]."""
        elimination, shortcuts = self._elimination, 2 * len(self._elimination.upper)
        factors = Factors(np.full(shortcuts, np.inf), np.full((shortcuts, 2), NONE, np.int32))
        _enter_arcs(elimination.shortcut_of_arc, arc_cost, factors)

        def relax(middles: Ints) -> None:
            edge_to = np.empty(len(elimination.rank), np.uint32)
            _relax_triangles(elimination, *self._edges_below, middles, edge_to, factors)

        for stage in self._stages:
            in_parallel(relax, stage)
        return factors


def _stages(elimination: Elimination) -> list[list[Ints]]:
    """Return the nodes of each task of each stage, after their descendants."""
    (_, first_edge, lower, upper, _), nodes = elimination, len(elimination.rank)
    work = np.bincount(upper, STEPS_PER_TRIANGLE * (first_edge[lower + 1] - np.arange(len(upper))), nodes)
    if work.sum() < 2 * STEPS_PER_THREAD:
        return [[np.arange(nodes)]]
    (stage, root), size = np.empty((2, nodes), np.int64), max(work.sum() / SUBTREES, STEPS_PER_THREAD)
    _find_subtrees(first_edge, upper, work.astype(np.float64), size, stage, root)
    stages = []
    for own in (np.flatnonzero(stage == number) for number in np.unique(stage)):
        order = own[np.argsort(root[own], kind="stable")]
        task = (offsets(work[order])[np.searchsorted(root[order], root[order])] // size).astype(np.int64)
        stages.append(np.split(order, np.flatnonzero(np.diff(task)) + 1))
    return stages


@loop
def _find_subtrees(first_edge: Ints, upper: Ints, work: Floats, size: float, stage: Ints, root: Ints) -> None:
    """Give each node a `stage` by its subtree's work, and its highest ancestor of that stage as `root`."""
    for node in range(len(work)):
        stage[node], most = 0, size
        while work[node] > most:
            stage[node], most = stage[node] + 1, most * GROWTH
        if first_edge[node] < first_edge[node + 1]:
            work[upper[first_edge[node]]] += work[node]
    for node in range(len(work) - 1, -1, -1):
        root[node] = node
        if first_edge[node] < first_edge[node + 1] and stage[upper[first_edge[node]]] == stage[node]:
            root[node] = root[upper[first_edge[node]]]


@loop
def _enter_arcs(shortcut_of_arc: Ints, arc_cost: Floats, factors: Factors) -> None:
    for arc in range(len(arc_cost)):
        shortcut = shortcut_of_arc[arc]
        if shortcut != NONE and arc_cost[arc] < factors.cost[shortcut]:
            factors.cost[shortcut], factors.parts[shortcut, 1] = arc_cost[arc], arc


@loop
def _relax_triangles(
    elimination: Elimination,
    first_below: Ints,
    below: Ints,
    middles: Ints,
    edge_to: Unsigned,
    factors: Factors,
) -> None:
    """For each of these nodes in turn, relax the triangles in which it is the middle one.

    In a triangle, the edges `to_middle` and `to_top` leave the lowest node, and `across` joins their upper
    ends. A shortcut along `across` may be cheaper by way of that lowest node.
    """
    (_, first_edge, lower, upper, _), (cost, parts) = elimination, factors
    for turn in range(len(middles)):
        middle = middles[turn]
        for edge in range(first_edge[middle], first_edge[middle + 1]):
            edge_to[upper[edge]] = edge
        for place in range(first_below[middle], first_below[middle + 1]):
            to_middle = below[place]
            down, up = cost[2 * to_middle + 1], cost[2 * to_middle]
            for to_top in range(to_middle + 1, first_edge[lower[to_middle] + 1]):
                across = edge_to[np.uint32(upper[np.uint64(to_top)])]
                climb, descent = np.uint32(2 * across), np.uint32(2 * across + 1)
                if down + cost[np.uint64(2 * to_top)] < cost[climb]:
                    cost[climb] = down + cost[np.uint64(2 * to_top)]
                    parts[climb, 0], parts[climb, 1] = 2 * to_middle + 1, 2 * to_top
                if cost[np.uint64(2 * to_top + 1)] + up < cost[descent]:
                    cost[descent] = cost[np.uint64(2 * to_top + 1)] + up
                    parts[descent, 0], parts[descent, 1] = 2 * to_top + 1, 2 * to_middle
