"""Flows by origin, stored sparsely: only the arcs that an origin uses, or may soon use."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.runtime.jit import loop

ZERO_TOLERANCE = 1e-13  # relative to an amount subtracted; a smaller remainder is rounding error


class OriginFlows(NamedTuple):
    """Each origin's arc flows. A slot holds one origin's flow on one arc.

    Origin i owns the slots start[i] : stop[i]. Gaps between origins are never read or written.
    """

    start: Ints  # [origins]
    first_new: Ints  # [origins]; slots from here to `stop` were empty when loops were last cancelled
    stop: Ints  # [origins]
    arc: Ints  # [slots]; distinct within an origin
    flow: Floats  # [slots]

    def copy(self) -> "OriginFlows":
        """Return a copy that has its own `flow` array and shares the others."""
        flow = np.empty_like(self.flow)
        for used in self._used_ranges():
            flow[used] = self.flow[used]
        return self._replace(flow=flow)

    def blend(self, other: "OriginFlows", share: float) -> None:
        """Set `flow = (1 - share) * flow + share * other.flow` in place. Both must have the same slots."""
        for used in self._used_ranges() if share else ():
            self.flow[used] = (1 - share) * self.flow[used] + share * other.flow[used]

    def _used_ranges(self) -> list[slice]:
        """Return the contiguous ranges of slots that origins own."""
        is_break = self.start[1:] != self.stop[:-1]
        return list(map(slice, self.start[np.append(True, is_break)], self.stop[np.append(is_break, True)]))


@loop
def link_inflows(graph: Graph, flows: OriginFlows, origin: int, first_in: Ints, next_in: Ints) -> None:
    """Build, in `first_in` and `next_in`, a linked list for each node of the origin's loaded slots into it.

    Node v's list is `first_in[v]`, `next_in[first_in[v]]` and so on, up to NONE. Slots are counted from the
    origin's first.
    """
    start = flows.start[origin]
    for node in range(graph.nodes):
        first_in[node] = NONE
    for slot in range(flows.stop[origin] - start):
        if flows.flow[np.uint64(start + slot)] > 0.0:
            head = np.uint32(graph.head[np.uint32(flows.arc[np.uint64(start + slot)])])
            next_in[slot], first_in[head] = first_in[head], slot


@loop
def largest_inflow(flow: Floats, first_in: Ints, next_in: Ints, node: int) -> int:
    """Return the slot of largest positive flow into `node`, or NONE. The lists come from `link_inflows`."""
    largest, largest_flow, slot = NONE, 0.0, first_in[node]
    while slot != NONE:
        if flow[slot] > largest_flow:
            largest, largest_flow = slot, flow[slot]
        slot = next_in[slot]
    return largest


def cancel_loops(graph: Graph, sources: Ints, flows: OriginFlows, first: int, stop: int) -> Floats:
    """Make the flows of the origins `first:stop` acyclic in place, and return their total on each arc.

    Flow round directed loops is cancelled. Flow that cannot be traced back to the origin's node
    `sources[origin]` is rounding error, and is set to 0.
    """
    load, (first_in, visit, trail) = np.zeros(len(graph.tail)), np.empty((3, graph.nodes + 1), np.int32)
    search = _Search(first_in, np.empty(len(graph.tail), np.int32), visit, trail)
    _cancel_loops(graph, sources, flows, search, load, first, stop)
    return load


class _Search(NamedTuple):
    """Workspace for `_search_back`. Its slots count from the origin's first."""

    first_in: Ints  # both from `link_inflows`
    next_in: Ints
    visit: Ints  # [nodes]
    trail: Ints  # the slots by which the search has come


@loop
def _cancel_loops(
    graph: Graph, sources: Ints, flows: OriginFlows, search: _Search, load: Floats, first: int, stop: int
) -> None:
    """Any loop must pass through a new slot, so an origin's first search starts only from those.

    If a loop or flow out of a node with no inflow is found, a second search starts from every slot.
    """
    for origin in range(first, stop):
        start, end, source = flows.start[origin], flows.stop[origin], sources[origin]
        link_inflows(graph, flows, origin, search.first_in, search.next_in)
        needs_full_search = False
        for slot in range(start, end):
            tail = graph.tail[np.uint32(flows.arc[np.uint64(slot)])]
            if search.first_in[np.uint32(tail)] == NONE and tail != source:
                needs_full_search |= flows.flow[np.uint64(slot)] > 0.0
        for attempt in range(2):
            for node in range(graph.nodes):
                search.visit[node] = UNSEEN
            for slot in range(start if attempt else flows.first_new[origin], end):
                if flows.flow[slot] > 0.0 and search.visit[graph.head[flows.arc[slot]]] < REACHABLE:
                    needs_full_search |= _search_back(graph, source, flows, start, slot, search)
            if not needs_full_search:
                break
        for slot in range(start, end):
            load[np.uint32(flows.arc[np.uint64(slot)])] += flows.flow[np.uint64(slot)]


# Values of `visit`. A node on the trail holds its depth instead, which is less than REACHABLE.
# A finished node is reachable if a path of loaded arcs leads to it from the source.
UNSEEN, REACHABLE, UNREACHABLE = -1, 2**30, 2**30 + 1


@loop
def _search_back(
    graph: Graph, source: int, flows: OriginFlows, start: int, last: int, search: _Search
) -> bool:
    """Search depth first against the flow, until all that leads to the head of the slot `last` is acyclic.

    Loops are cancelled and flow from unreachable nodes is set to 0. Returns whether a loop was cancelled.
    """
    (first_in, next_in, visit, trail), arc, flow = search, flows.arc[start:], flows.flow[start:]
    node = graph.head[flows.arc[last]]
    depth, visit[node], has_cancelled = 0, 0, False
    while True:
        slot, is_reachable = first_in[node], node == source
        while slot != NONE:
            if flow[slot] > 0.0:
                seen = visit[graph.tail[arc[slot]]]
                if seen < REACHABLE:
                    break
                is_reachable |= seen == REACHABLE
                flow[slot] *= seen == REACHABLE
            slot = next_in[slot]
        if slot == NONE:
            visit[node] = REACHABLE if is_reachable else UNREACHABLE
            if depth == 0:
                return has_cancelled
            depth -= 1
            node = graph.head[arc[trail[depth]]]
            continue
        trail[depth], node = slot, graph.tail[arc[slot]]
        if visit[node] != UNSEEN:
            loop_start, least = visit[node], np.inf
            for step in range(loop_start, depth + 1):
                least = min(least, flow[trail[step]])
            for step in range(loop_start, depth + 1):
                flow[trail[step]] -= least
                visit[graph.head[arc[trail[step]]]] = UNSEEN
            depth, has_cancelled = loop_start - 1, True
        depth += 1
        visit[node] = depth
