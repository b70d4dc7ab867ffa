"""Each pair's own list of paths, kept as trees of their prefixes.

The paths from one origin mostly begin alike, so a sum over all paths takes about one step for each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints, offsets, ranges
from jaxmcf_kernels.runtime.jit import kernel


class PathLists(NamedTuple):
    """A prefix is a path from an origin, and extends its parent by one arc.

    Sources share no prefix, and the prefixes of each lie together.
    """

    parent: Ints  # [prefixes]; an earlier one, or NONE at the origin
    arc: Ints  # [prefixes]
    source: Ints  # [prefixes]; ascending
    first: Ints  # [pairs + 1]; pair i owns the paths first[i] : first[i + 1]
    path: Ints  # [paths]; the prefix that is the whole path

    @classmethod
    def of_source(cls, source: int, count: Ints, first_arc: Ints, arcs: Ints) -> "PathLists":
        """Build one source's lists. Pair i has the next `count[i]` paths, which lie end to end in `arcs`."""
        parent, arc, path = _shared_prefixes(first_arc, arcs)
        return cls(parent, arc, np.full(len(arc), source, np.int32), offsets(count), path)

    @classmethod
    def joined(cls, parts: Sequence["PathLists"], pair: Ints, pairs: int) -> "PathLists":
        """The lists of all `pairs`, from those of each source. `pair` numbers the parts' pairs in turn."""

        def chained(arrays: Sequence[Ints]) -> Ints:
            return np.concatenate([np.zeros(0, np.int32), *arrays])

        shifted = list(
            zip(parts, offsets(np.array([len(part.arc) for part in parts], int)).tolist(), strict=False)
        )
        parent = chained(
            [np.where(part.parent == NONE, NONE, part.parent + shift) for part, shift in shifted]
        )
        count, start = np.zeros((2, pairs), np.int64)
        count[pair] = chained([np.diff(part.first) for part in parts])
        start[pair] = offsets(count[pair])[:-1]
        path = chained([part.path + shift for part, shift in shifted])[ranges(start, count)]
        arc, source = chained([part.arc for part in parts]), chained([part.source for part in parts])
        return cls(parent, arc, source, offsets(count), path)

    def pair(self) -> Ints:
        """[paths]: the pair that each belongs to."""
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


@kernel
def _shared_prefixes(first_arc: Ints, arcs: Ints) -> tuple[Ints, Ints, Ints]:
    """The `parent`, `arc` and `path` of these paths from one origin."""
    parent, arc = np.empty(len(arcs), np.int32), np.empty(len(arcs), np.int32)
    child, sibling = np.empty(len(arcs) + 1, np.int32), np.empty(len(arcs), np.int32)
    path, count = np.empty(len(first_arc) - 1, np.int32), 0
    child[NONE] = NONE  # the last slot serves the origin
    for one in range(len(path)):
        prefix = NONE
        for step in arcs[first_arc[one] : first_arc[one + 1]]:
            longer = child[prefix]
            while longer != NONE and arc[longer] != step:
                longer = sibling[longer]
            if longer == NONE:
                longer, count = count, count + 1
                parent[longer], arc[longer], child[longer], sibling[longer] = (
                    prefix,
                    step,
                    NONE,
                    child[prefix],
                )
                child[prefix] = longer
            prefix = longer
        path[one] = prefix
    return parent[:count].copy(), arc[:count].copy(), path


@kernel
def cheapest_paths(lists: PathLists, arc_cost: Floats) -> tuple[Ints, Floats]:
    """Each pair's cheapest path, as a position among the paths, and its cost; NONE and inf if none."""
    cost = np.empty(len(lists.arc) + 1)
    cost[NONE] = 0.0
    for prefix in range(len(lists.arc)):
        cost[prefix] = cost[lists.parent[prefix]] + arc_cost[lists.arc[prefix]]
    best, least = np.full(len(lists.first) - 1, NONE, np.int64), np.full(len(lists.first) - 1, np.inf)
    for pair in range(len(best)):
        for one in range(lists.first[pair], lists.first[pair + 1]):
            if cost[lists.path[one]] < least[pair]:
                best[pair], least[pair] = one, cost[lists.path[one]]
    return best, least


@kernel
def prefix_flows(lists: PathLists, path_flow: Floats) -> Floats:
    """[prefixes]: the flow of all paths that begin with each."""
    flow = np.zeros(len(lists.arc) + 1)
    for one in range(len(path_flow)):
        flow[lists.path[one]] += path_flow[one]
    for prefix in range(len(lists.arc) - 1, -1, -1):
        flow[lists.parent[prefix]] += flow[prefix]
    return flow[:-1]


@kernel
def spelled_out(lists: PathLists, chosen: Ints) -> tuple[Ints, Ints]:
    """The arcs of the `chosen` paths.

    Returns `first` and `arcs`: path i takes `arcs[first[i] : first[i + 1]]`.
    """
    depth, first = np.zeros(len(lists.arc) + 1, np.int32), np.zeros(len(chosen) + 1, np.int64)
    for prefix in range(len(lists.arc)):
        depth[prefix] = depth[lists.parent[prefix]] + 1
    for one in range(len(chosen)):
        first[one + 1] = first[one] + depth[lists.path[chosen[one]]]
    arcs = np.empty(first[-1], np.int32)
    for one in range(len(chosen)):
        prefix = lists.path[chosen[one]]
        for place in range(first[one + 1] - 1, first[one] - 1, -1):
            arcs[place], prefix = lists.arc[prefix], lists.parent[prefix]
    return first, arcs
