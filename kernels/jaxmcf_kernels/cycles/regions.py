"""Dividing the cycles into regions that share no arc, so that threads can shift flow in them at once.

Each arc has a few coordinates. A cut at one value of one coordinate leaves some cycles wholly on its left,
and some wholly on its right: two regions of one stage. The cycles that cross it wait for a later stage, in
which another cut may divide them. The division depends on the cycles alone, not on the number of cores.
A region is not cut again: so many cycles cross every cut that the longest chain of regions would not shorten.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf_kernels.base.arrays import NONE, Ints, offsets
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.cycles.segments import Segments
from jaxmcf_kernels.runtime.jit import loop

AXES = 4  # coordinates of an arc
LEAST_TO_DIVIDE = 100_000  # arcs of all cycles; with fewer, a pass is over before a second thread wakes
LEAST_SHARE = 0.1  # of the arcs must lie on each side of a cut
SAMPLE = 4000  # cycles from which a cut is chosen


class Extents(NamedTuple):
    """The box round each cycle."""

    least: Ints  # [cycles, AXES]
    most: Ints


def coordinates(graph: Graph, row_of_arc: Ints) -> Ints:
    """Return [arcs, AXES] coordinates, which are close for adjacent arcs and equal for those of one row.

    They are differences of the hop counts from four nodes that lie far apart.
    """
    adjacency = sparse.csr_array((np.ones(len(graph.tail)), (graph.tail, graph.head)), (graph.nodes,) * 2)

    def hops_from_farthest(hops: Ints) -> Ints:
        found = sparse.csgraph.dijkstra(adjacency, directed=False, indices=hops.argmax(), unweighted=True)
        return np.where(found < np.inf, found, NONE).astype(np.int32)

    one = hops_from_farthest(hops_from_farthest(np.bincount(graph.tail, minlength=graph.nodes)))
    opposite = hops_from_farthest(one)
    other = hops_from_farthest(np.minimum(one, opposite))
    along, across = one - opposite, other - hops_from_farthest(other)
    by_node = np.column_stack((along, across, along + across, along - across))
    by_row = np.zeros((row_of_arc.max() + 1, AXES), np.int32)
    is_reached = one[graph.tail] != NONE
    by_row[row_of_arc[is_reached]] = (by_node[graph.tail] + by_node[graph.head])[is_reached]
    return (by_row - by_row.min(axis=0))[row_of_arc]


@loop
def measure(
    segments: Segments, number: Ints, coordinates: Ints, boxes: Extents, first: int, stop: int
) -> None:
    """For each of the cycles `first:stop` whose `number` is not NONE, fill that row of `boxes`."""
    for cycle in range(first, stop):
        if number[cycle] == NONE:
            continue
        least = most = _point(coordinates, segments.arcs[segments.first[2 * cycle]])
        for step in range(segments.first[2 * cycle] + 1, segments.first[2 * cycle + 2]):
            at = _point(coordinates, segments.arcs[np.uint64(step)])
            least = min(least[0], at[0]), min(least[1], at[1]), min(least[2], at[2]), min(least[3], at[3])
            most = max(most[0], at[0]), max(most[1], at[1]), max(most[2], at[2]), max(most[3], at[3])
        for axis in range(AXES):
            boxes.least[number[cycle], axis], boxes.most[number[cycle], axis] = least[axis], most[axis]


@loop
def _point(coordinates: Ints, arc: int) -> tuple[int, int, int, int]:
    """Return an arc's coordinates as a tuple, which stays in registers."""
    row = np.uint32(arc)
    return coordinates[row, 0], coordinates[row, 1], coordinates[row, 2], coordinates[row, 3]


def divide(boxes: Extents, length: Ints) -> tuple[Ints, list[list[tuple[int, int]]]]:
    """Return the cycles in the order of their regions, and each stage's regions as ranges of that order."""
    stages, rest = list[list[Ints]](), np.arange(len(length))
    while length[rest].sum() >= LEAST_TO_DIVIDE and (cut := _best_cut(boxes, length, rest)):
        axis, place = cut
        is_left, is_right = boxes.most[rest, axis] < place, boxes.least[rest, axis] >= place
        stages.append([rest[is_left], rest[is_right]])
        rest = rest[~is_left & ~is_right]
    stages.append([rest])
    regions = [region for stage in stages for region in stage]
    ends = itertools.pairwise(offsets(np.array([len(region) for region in regions])).tolist())
    return np.concatenate(regions), [[next(ends) for _ in stage] for stage in stages]


def _best_cut(boxes: Extents, length: Ints, cycles: Ints) -> tuple[int, int] | None:
    """The axis and the place that leave the most arcs on the lesser side; None if that is still few."""
    sample = cycles[:: 1 + len(cycles) // SAMPLE]
    least, most, work = boxes.least[sample].T, boxes.most[sample].T, length[sample]
    places = most.max() + 1
    left = np.cumsum([np.bincount(own + 1, work, places + 1) for own in most], axis=1)
    right = work.sum() - np.cumsum([np.bincount(own + 1, work, places + 1) for own in least], axis=1)
    lesser = np.minimum(left, right)
    axis, place = divmod(int(lesser.argmax()), int(places) + 1)
    return (axis, place) if lesser.max() >= LEAST_SHARE * work.sum() else None
