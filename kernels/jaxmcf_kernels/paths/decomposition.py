"""Flow decomposition: the arc flows of each origin or commodity, as flows on paths and loops."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.cycles.flows import ZERO_TOLERANCE, OriginFlows, largest_inflow, link_inflows
from jaxmcf_kernels.runtime.jit import kernel, loop

LOOP_TOLERANCE = 1e-10  # relative to an arc's flow; a smaller remainder is not reported as a loop


class Ends(NamedTuple):
    """The sources, or the sinks, of all origins. Origin i owns the entries first[i] : first[i + 1]."""

    first: Ints  # [origins + 1]
    node: Ints  # [entries]
    amount: Floats  # [entries]; a source's supply, which may be inf, or a sink's demand


class _Walk(NamedTuple):
    """The state of one origin's decomposition. Slots are those of `OriginFlows`, counted from its first."""

    arc: Ints  # [slots]
    full_flow: Floats  # [slots]; the flow being decomposed
    remaining: Floats  # [slots]; the part of it that no path or loop has taken yet
    first_in: Ints  # this and `next_in` are filled by `link_inflows`
    next_in: Ints
    supply: Floats  # [nodes]; the supply that no path has taken yet
    is_source: Ints  # [nodes]
    position: Ints  # [nodes]; the node's index on `trail`, or NONE
    trail: Ints  # the slots of the current walk, which runs against the flow


@kernel
def decompose(
    graph: Graph, flows: OriginFlows, sources: Ends, sinks: Ends
) -> tuple[Ints, Floats, Ints, Ints]:
    """Decompose each origin's flow into source-to-sink paths, and loops.

    Returns:
        `sink`, `flow`, `first` and `arcs`. Path p carries `flow[p]` along `arcs[first[p]:first[p + 1]]` to
        entry `sink[p]` of `sinks`. A loop of origin i has `sink[p] = -1 - i`.
    """
    max_paths = len(sinks.amount) + len(sources.amount)  # each path empties a slot, a source or a sink
    for origin in range(len(flows.start)):
        max_paths += flows.stop[origin] - flows.start[origin]
    sink_of = np.empty(max_paths, np.int64)
    flow_of = np.empty(max_paths)
    first = np.zeros(max_paths + 1, np.int64)
    arcs, paths = np.empty(graph.nodes + max_paths, np.int32), 0
    first_in, next_in = np.empty(graph.nodes, np.int32), np.empty(len(graph.tail), np.int32)
    supply, is_source = np.zeros(graph.nodes), np.zeros(graph.nodes, np.int32)
    position, trail = np.full(graph.nodes, NONE, np.int32), np.empty(graph.nodes + 1, np.int32)
    for origin in range(len(flows.start)):
        arc = flows.arc[flows.start[origin] :]
        full_flow = flows.flow[flows.start[origin] : flows.stop[origin]]
        walk = _Walk(arc, full_flow, full_flow.copy(), first_in, next_in, supply, is_source, position, trail)
        link_inflows(graph, flows, origin, first_in, next_in)
        for source in range(sources.first[origin], sources.first[origin + 1]):
            supply[sources.node[source]], is_source[sources.node[source]] = sources.amount[source], 1
        # First paths to each sink (slot < 0), then loops through each slot that still has flow.
        for task in range(sinks.first[origin], sinks.first[origin + 1] + len(full_flow)):
            slot = task - sinks.first[origin + 1]
            wanted = sinks.amount[task] if slot < 0 else np.inf
            while (
                wanted > ZERO_TOLERANCE * sinks.amount[task]
                if slot < 0
                else walk.remaining[slot] > LOOP_TOLERANCE * full_flow[slot]
            ):
                node = sinks.node[task] if slot < 0 else graph.head[arc[slot]]
                start, stop, amount, is_loop = _extract(graph, walk, node, wanted)
                if amount == 0.0:
                    break
                if first[paths] + stop > len(arcs):
                    arcs = np.concatenate((arcs, arcs))
                for step in range(stop - start):
                    arcs[first[paths] + step] = arc[trail[stop - 1 - step]]
                sink_of[paths], flow_of[paths] = -1 - origin if is_loop else task, amount
                first[paths + 1], wanted = first[paths] + stop - start, wanted - (0.0 if is_loop else amount)
                paths += 1
        for source in range(sources.first[origin], sources.first[origin + 1]):
            supply[sources.node[source]], is_source[sources.node[source]] = 0.0, 0
    return sink_of[:paths], flow_of[:paths], first[: paths + 1], arcs[: first[paths]]


@loop
def _extract(graph: Graph, walk: _Walk, sink: int, wanted: float) -> tuple[int, int, float, bool]:
    """Remove one path or loop from the remaining flow, walking back from `sink` along the largest inflows.

    A path ends at a source and carries at most `wanted`. If `wanted` is inf, only a loop is accepted.

    Returns:
        `start`, `stop`, the amount removed (0 if nothing was found) and whether it is a loop. Its slots are
        `walk.trail[start:stop]`, last arc first.
    """
    node, stop, seeks_source = sink, 0, wanted < np.inf
    while walk.position[node] == NONE and not (seeks_source and walk.supply[node] > 0.0):
        slot = largest_inflow(walk.remaining, walk.first_in, walk.next_in, node)
        if slot == NONE and seeks_source and not walk.is_source[node]:
            # Rounding used up the inflow, so what is still wanted is negligible: follow the full flow.
            slot = largest_inflow(walk.full_flow, walk.first_in, walk.next_in, node)
        if slot == NONE:
            break
        walk.position[node], walk.trail[stop], node = stop, slot, graph.tail[walk.arc[slot]]
        stop += 1
    is_loop = walk.position[node] != NONE
    start, amount = (walk.position[node], np.inf) if is_loop else (0, wanted)
    if not is_loop and walk.supply[node] > 0.0:
        amount = min(amount, walk.supply[node])
    for step in range(stop):
        slot = walk.trail[step]
        walk.position[graph.head[walk.arc[slot]]] = NONE
        if step >= start and (is_loop or walk.remaining[slot] > 0.0):
            amount = min(amount, walk.remaining[slot])
    if not (is_loop or (seeks_source and walk.is_source[node])):
        return 0, 0, 0.0, False
    for slot in walk.trail[start:stop]:
        walk.remaining[slot] = _subtract_to_zero(walk.remaining[slot], amount)
    if not is_loop:
        walk.supply[node] = _subtract_to_zero(walk.supply[node], amount)
    return start, stop, amount, is_loop


@loop
def _subtract_to_zero(value: float, amount: float) -> float:
    """Return `value - amount`, or 0 if that is within rounding error of 0 or negative."""
    return value - amount if value - amount > ZERO_TOLERANCE * amount else 0.0


@kernel
def erased_loops(nodes: int, tail: Ints, head: Ints, first: Ints, arcs: Ints) -> tuple[Ints, Ints]:
    """Return these walks as paths, without their loops. Walk w takes `arcs[first[w]:first[w + 1]]`."""
    new_first, kept, left_at = np.zeros(len(first), np.int64), arcs.copy(), np.full(nodes, NONE, np.int64)
    for walk in range(len(first) - 1):
        start = stop = new_first[walk]
        for arc in arcs[first[walk] : first[walk + 1]]:
            kept[stop], left_at[tail[arc]], stop = arc, stop, stop + 1
            step = left_at[head[arc]]
            if start <= step < stop and tail[kept[step]] == head[arc]:
                stop = step
        new_first[walk + 1] = stop
    return new_first, kept[: new_first[-1]]
