"""Sums of the arcs' values, such as their lengths, along shortest paths. Paths that tie are averaged."""

import numpy as np
from scipy import sparse

from jaxmcf_kernels.base.arrays import Floats, Ints
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.dijkstra import STEPS_PER_ARC, ForwardStar, Search, grow_tree
from jaxmcf_kernels.runtime.host import in_parallel, runs_for
from jaxmcf_kernels.runtime.jit import kernel

ROUNDING = 1e-12  # of a distance: unused ways that differ by less tie


def sums_along(
    graph: Graph, cost: Floats, values: Floats, ends: tuple[Ints, Ints], flows: sparse.csr_array, tie: float
) -> Floats:
    """Return [kinds, origins, destinations] from [arcs, kinds] `values`; inf where there is no path.

    Args:
        ends: the origins and the destinations.
        flows: [origins, arcs]; the weights of the ways into a node. Where none is used, they count alike.
        tie: a way that is used counts if it is at most this share longer than the shortest.
    """
    stars = ForwardStar.of(graph), ForwardStar.of(Graph(graph.nodes, graph.head, graph.tail))
    found, ends = (
        np.empty((values.shape[1], *map(len, ends))),
        (ends[0].astype(np.int32), ends[1].astype(np.int32)),
    )
    table = flows.indptr.astype(np.int64), flows.indices.astype(np.int32), flows.data

    def fill(run: tuple[int, int]) -> None:
        _fill(stars, cost, values, *ends, table, tie, run, Search.allocate(graph), found)

    in_parallel(fill, runs_for(len(ends[0]), STEPS_PER_ARC * len(ends[0]) * len(cost)))
    return found


@kernel
def _fill(
    stars: tuple[ForwardStar, ForwardStar],
    cost: Floats,
    values: Floats,
    origins: Ints,
    destinations: Ints,
    flows: tuple[Ints, Ints, Floats],
    tie: float,
    run: tuple[int, int],
    search: Search,
    found: Floats,
) -> None:
    (star, back), (first, used, amount), distance = stars, flows, search.distance
    total, flow, star_cost = np.empty((len(distance), values.shape[1])), np.empty(len(cost)), cost[star.arc]
    sums, everywhere = np.empty((2, values.shape[1])), np.arange(len(distance)).astype(np.int32)
    for lane in range(run[0], run[1]):
        reached = grow_tree(star, star_cost, origins[lane], everywhere, search)
        total[:], total[origins[lane]], flow[:] = np.inf, 0.0, 0.0
        for entry in range(first[lane], first[lane + 1]):
            flow[used[entry]] = amount[entry]
        for node in search.settled[1:reached]:
            sums[:], inflow, ways = 0.0, 0.0, 0.0
            for entry in range(back.first_out[node], back.first_out[node + 1]):
                arc, tail = back.arc[entry], back.head[entry]
                excess = distance[tail] + cost[arc] - distance[node]
                if total[tail, 0] < np.inf and excess <= tie * distance[node]:
                    way = 1.0 * (excess <= ROUNDING * distance[node])
                    inflow, ways = inflow + flow[arc], ways + way
                    for kind in range(values.shape[1]):
                        sums[0, kind] += flow[arc] * (total[tail, kind] + values[arc, kind])
                        sums[1, kind] += way * (total[tail, kind] + values[arc, kind])
            for kind in range(values.shape[1]):
                total[node, kind] = sums[0, kind] / inflow if inflow > 0 else sums[1, kind] / ways
        for kind in range(values.shape[1]):
            for place, node in enumerate(destinations):
                found[kind, lane, place] = total[node, kind]
