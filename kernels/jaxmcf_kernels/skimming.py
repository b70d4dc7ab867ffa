"""Sums of the arcs' values, such as their lengths, along shortest paths."""

import numpy as np

from jaxmcf_kernels.arrays import Floats, Ints
from jaxmcf_kernels.dijkstra import STEPS_PER_ARC, ForwardStar, Search, grow_tree
from jaxmcf_kernels.graph import Graph
from jaxmcf_kernels.host import in_parallel, runs_for
from jaxmcf_kernels.jit import kernel


def sums_along(graph: Graph, cost: Floats, values: Floats, origins: Ints, destinations: Ints) -> Floats:
    """[kinds, origins, destinations] from [arcs, kinds] `values`; inf where there is no path."""
    star, found = ForwardStar.of(graph), np.empty((values.shape[1], len(origins), len(destinations)))
    ends, tail = (origins.astype(np.int32), destinations.astype(np.int32)), graph.tail.astype(np.int32)

    def fill(run: tuple[int, int]) -> None:
        _fill(star, tail, cost[star.arc], values, *ends, run, Search.allocate(graph), found)

    in_parallel(fill, runs_for(len(origins), STEPS_PER_ARC * len(origins) * len(cost)))
    return found


@kernel
def _fill(
    star: ForwardStar,
    tail: Ints,
    cost: Floats,
    values: Floats,
    origins: Ints,
    destinations: Ints,
    run: tuple[int, int],
    search: Search,
    found: Floats,
) -> None:
    total = np.empty((len(search.distance), values.shape[1]))
    for lane in range(run[0], run[1]):
        reached = grow_tree(star, cost, origins[lane], destinations, search)
        total[:], total[origins[lane]] = np.inf, 0.0
        for node in search.settled[1:reached]:
            arc = search.parent_arc[node]
            for kind in range(values.shape[1]):
                total[node, kind] = total[tail[arc], kind] + values[arc, kind]
        for kind in range(values.shape[1]):
            for place, node in enumerate(destinations):
                found[kind, lane, place] = total[node, kind]
