"""Warm start: new demand on an earlier solution's routes, keeping the proportions of each node's inflows."""

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Floats, Ints
from jaxmcf_kernels.base.graph import Graph, Pairs
from jaxmcf_kernels.cycles.flows import REACHABLE, UNREACHABLE, UNSEEN, OriginFlows, link_inflows
from jaxmcf_kernels.runtime.jit import kernel, loop


@kernel
def reload(
    graph: Graph, pairs: Pairs, is_open: Bools, flows: OriginFlows, unrouted: Floats, first: int, stop: int
) -> None:
    """Rescale the flows of the origins `first:stop` in place, so that they carry the demand in `pairs`.

    Flow on arcs that are not `is_open` is dropped. `unrouted` [pairs] is set to the amount of each pair that
    the remaining routes do not reach, and to 0 for the others.
    """
    first_in, visit, trail = [np.empty(graph.nodes, np.int32) for _ in range(3)]
    next_in, order = np.empty(len(graph.tail), np.int32), np.empty(len(graph.tail), np.int32)
    inflow, throughput = np.empty(graph.nodes), np.empty(graph.nodes)
    for origin in range(first, stop):
        own = slice(flows.start[origin], flows.stop[origin])
        arc, flow, source = flows.arc[own], flows.flow[own], pairs.origin[origin]
        for slot in range(len(arc)):
            flow[slot] *= is_open[arc[slot]]
        link_inflows(graph, flows, origin, first_in, next_in)
        visit[:], inflow[:], throughput[:], listed = UNSEEN, 0.0, 0.0, 0
        visit[source] = REACHABLE
        for pair in range(pairs.first[origin], pairs.first[origin + 1]):
            node = pairs.destination[pair]
            if visit[node] == UNSEEN:
                listed = _search(
                    graph, node, arc, flow, first_in, next_in, visit, inflow, trail, order, listed
                )
            unrouted[pair] = pairs.amount[pair] * (visit[node] != REACHABLE)
            throughput[node] += pairs.amount[pair] - unrouted[pair]
        # From the destinations back, divide each node's throughput in proportion to its old inflows.
        for slot in order[:listed][::-1]:
            head = graph.head[arc[slot]]
            flow[slot] *= throughput[head] / inflow[head]
            throughput[graph.tail[arc[slot]]] += flow[slot]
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
    listed: int,
) -> int:
    """Search depth first from `node` against the flow, marking nodes REACHABLE or UNREACHABLE.

    A slot whose tail is reachable is added to its head's `inflow` and appended to `order[:listed]`, which
    stays in topological order. Other slots are set to 0. It consumes `first_in`, and returns the new
    `listed`.
    """
    depth = visit[node] = 0
    while depth >= 0:
        slot = first_in[node]
        if slot == NONE:
            visit[node], depth = REACHABLE if inflow[node] > 0.0 else UNREACHABLE, depth - 1
            node = trail[max(depth, 0)]
        elif visit[graph.tail[arc[slot]]] == UNSEEN:
            trail[depth], depth, node = node, depth + 1, graph.tail[arc[slot]]
            visit[node] = depth
        else:
            first_in[node] = next_in[slot]
            if visit[graph.tail[arc[slot]]] == REACHABLE:
                inflow[node], order[listed], listed = inflow[node] + flow[slot], slot, listed + 1
            else:
                flow[slot] = 0.0
    return listed
