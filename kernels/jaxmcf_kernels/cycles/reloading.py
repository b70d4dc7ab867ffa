"""New demand on an earlier solution's routes: each node is reached by the same shares as it was then."""

import numpy as np

from jaxmcf_kernels.arrays import NONE, Bools, Floats, Ints
from jaxmcf_kernels.cycles.flows import OriginFlows, link_inflows
from jaxmcf_kernels.graph import Graph, Pairs
from jaxmcf_kernels.host import kernel, loop

UNSEEN, ON_TRAIL, DRY, FED = range(4)


@kernel
def reload(
    graph: Graph, pairs: Pairs, is_open: Bools, flows: OriginFlows, left: Floats, first: int, stop: int
) -> None:
    """For a run of origins, in place. `left` gets the pairs that the old routes no longer reach."""
    first_in, visit, trail = [np.empty(graph.nodes, np.int32) for _ in range(3)]
    next_in, order = np.empty(len(graph.tail), np.int32), np.empty(len(graph.tail), np.int32)
    inflow, wanted = np.empty(graph.nodes), np.empty(graph.nodes)
    for origin in range(first, stop):
        own = slice(flows.start[origin], flows.stop[origin])
        arc, flow, source = flows.arc[own], flows.flow[own], pairs.origin[origin]
        for slot in range(len(arc)):
            flow[slot] *= is_open[arc[slot]]
        link_inflows(graph, flows, origin, first_in, next_in)
        visit[:], inflow[:], wanted[:], fed = UNSEEN, 0.0, 0.0, 0
        visit[source] = FED
        for pair in range(pairs.first[origin], pairs.first[origin + 1]):
            node = pairs.destination[pair]
            if visit[node] == UNSEEN:
                fed = _search(graph, node, arc, flow, first_in, next_in, visit, inflow, trail, order, fed)
            left[pair] = pairs.amount[pair] * (visit[node] != FED)
            wanted[node] += pairs.amount[pair] - left[pair]
        for slot in order[:fed][::-1]:
            head = graph.head[arc[slot]]
            flow[slot] *= wanted[head] / inflow[head]
            wanted[graph.tail[arc[slot]]] += flow[slot]
        for slot in range(len(arc)):
            flow[slot] *= inflow[graph.head[arc[slot]]] > 0.0


@loop
def _search(
    graph: Graph,
    node: int,
    arc: Ints,
    flow: Floats,
    first_in: Ints,
    next_in: Ints,
    visit: Ints,
    inflow: Floats,
    trail: Ints,
    order: Ints,
    fed: int,
) -> int:
    """Depth first against the flow. A slot that the origin feeds joins `order`, after all that feed it."""
    depth, visit[node] = 0, ON_TRAIL
    while depth >= 0:
        slot = first_in[node]
        if slot == NONE:
            visit[node], depth = FED if inflow[node] > 0.0 else DRY, depth - 1
            node = trail[max(depth, 0)]
        elif visit[graph.tail[arc[slot]]] == UNSEEN:
            trail[depth], depth, node = node, depth + 1, graph.tail[arc[slot]]
            visit[node] = ON_TRAIL
        else:
            first_in[node] = next_in[slot]
            if visit[graph.tail[arc[slot]]] == FED:
                inflow[node], order[fed], fed = inflow[node] + flow[slot], slot, fed + 1
            else:
                flow[slot] = 0.0
    return fed
