"""Pricing: the cycles along which each origin's flow can move onto its shortest-path tree."""

import sys
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints, offsets, ranges
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.cycles.segments import Segments, hash_table, place_of_key
from jaxmcf_kernels.cycles.trees import Parents, parent_arc
from jaxmcf_kernels.runtime.jit import loop

ARCS_PER_CYCLE = 256  # sizes the first buffer for a batch's cycles
OVERSAMPLING = 4  # this many times the arcs that may be kept are traced, to choose from,
LEAST_TRACED, MOST_TRACED = 2**22, 2**27  # within these limits for a batch
FILL = 0.9  # of the number of cycles that fitted, when others are tried in their place


class FoundCycles(NamedTuple):
    """A list of cycles, and of their members in the order of the origins.

    Equal cycles have equal keys, and their segments in the same order.
    """

    key: Ints  # [cycles]; the sum of `arc_key` over the first segment minus that over the second
    first: Ints  # these two are the `Segments`, on the graph's arcs
    arcs: Ints
    member_cycle: Ints  # [members]
    member_origin: Ints  # [members]


class Screening(NamedTuple):
    """Partial pricing: which members are left out, each by a share of the mean in its batch of origins."""

    least_flow: float = 0.0  # on the non-tree arc; below it the cycle is not even traced
    least_score: float = 0.0  # of those that are traced; see `_best_members`


UNSCREENED = Screening()


class Pricing(NamedTuple):
    """The inputs of `find_cycles` that all origins share."""

    arc_key: Ints  # [arcs]; random numbers, from which a cycle's hash key is summed
    arc_cost: Floats  # [arcs]
    max_cycle_arcs: int  # limit on the total number of arcs in one origin's cycles; sys.maxsize for none
    screening: Screening


# What the walks know of a node: the last walk to visit it, and its length there; and the two ways back, which
# are looked up when an origin first visits it.
_VISIT = np.dtype(
    [(name, np.int32) for name in ("walk", "position", "flow_arc", "flow_tail", "tree_arc", "tree_tail")],
    align=True,
)


class _Walks(NamedTuple):
    """Workspace for `_trace_cycle`. Walk 0 goes back along the flow, and walk 1 along the tree."""

    largest_inflow: Ints  # [nodes]; the arc of the origin's largest flow into each, or NONE
    at_node: NDArray[Any]  # [nodes], of _VISIT
    walked: Ints  # [2, nodes + 1]; the arcs of each walk


def find_cycles(
    graph: Graph, pricing: Pricing, flows: OriginFlows, first_origin: int, lanes: int, parents: Parents
) -> tuple[FoundCycles, int]:
    """Find a cycle for each loaded arc outside its origin's tree, merging equal cycles.

    One segment follows the origin's flow and ends with that arc; the other follows the tree. The origins are
    `first_origin : first_origin + lanes` of `flows`.

    Returns:
        The cycles, and a lane whose parents form a loop or else NONE. After a loop the cycles are not valid.
    """
    own = slice(first_origin, first_origin + lanes)
    slots, count = np.empty((flows.stop[own] - flows.start[own]).sum() + 1, np.int64), np.empty(lanes, int)
    slots = slots[: _list_non_tree(graph, flows, first_origin, parents, slots, count)]
    origin = np.repeat(np.arange(first_origin, first_origin + lanes, dtype=np.int32), count)
    if pricing.screening.least_flow and len(slots):
        flow = flows.flow[slots]
        is_large = flow >= pricing.screening.least_flow * flow.mean()
        slots, origin = slots[is_large], origin[is_large]
    most = max(OVERSAMPLING * lanes * pricing.max_cycle_arcs, LEAST_TRACED)
    most = most if pricing.max_cycle_arcs == sys.maxsize else min(most, MOST_TRACED)
    room = min(len(slots) * min(ARCS_PER_CYCLE, 2 * graph.nodes), most)
    while True:
        found, looped_lane = _traced(graph, pricing, flows, first_origin, parents, slots, origin, room)
        traced = len(found.member_cycle)
        if traced == len(slots) or looped_lane != NONE:
            break
        if room < most or traced == 0:
            room = 2 * room if traced == 0 else min(most, 2 * room * len(slots) // traced)
        else:
            kept = _sample(flows.flow[slots], max(1, int(FILL * traced)))
            slots, origin = slots[kept], origin[kept]
    if looped_lane == NONE:
        found = _best_members(found, pricing, flows.flow[slots])
    return found, looped_lane


def _sample(flow: Floats, count: int) -> Ints:
    """Choose this many of these flows to trace, mostly the larger ones.

    The largest alone would not do: they may all be on ties, and keep the others waiting for ever.
    """
    chance = np.random.default_rng(zlib.crc32(flow.tobytes())).random(len(flow))
    return np.sort(np.argsort(chance / flow, kind="stable")[:count])


def _traced(
    graph: Graph,
    pricing: Pricing,
    flows: OriginFlows,
    first_origin: int,
    parents: Parents,
    slots: Ints,
    origin: Ints,
    room: int,
) -> tuple[FoundCycles, int]:
    """The cycles of as many of these slots as fit in `room` arcs, and a lane with a loop or NONE."""
    count, nodes = len(slots), graph.nodes
    key, first = np.empty(count, np.int64), np.zeros(2 * count + 1, np.int64)
    found = FoundCycles(key, first, np.empty(room, np.int32), np.empty(count, np.int32), origin)
    at_node = np.full(nodes, NONE, _VISIT)
    walks = _Walks(np.empty(nodes, np.int32), at_node, np.empty((2, nodes + 1), np.int32))
    cycles, members, looped_lane = _trace_all(
        graph, pricing.arc_key, flows, first_origin, parents, slots, walks, hash_table(count), found
    )
    first, arcs = first[: 2 * cycles + 1], found.arcs[: first[2 * cycles]].copy()
    return FoundCycles(key[:cycles], first, arcs, found.member_cycle[:members], origin[:members]), looped_lane


def _best_members(found: FoundCycles, pricing: Pricing, flow: Floats) -> FoundCycles:
    """The members of the highest score, `flow * reduced cost / length`, as far as `pricing` allows them.

    `flow` is that on each member's non-tree arc.
    """
    segments, origin = Segments(found.first, found.arcs), found.member_origin
    length, least_score = segments.lengths[found.member_cycle], pricing.screening.least_score
    is_over_budget = len(origin) and np.bincount(origin - origin[0], length).max() > pricing.max_cycle_arcs
    if not (is_over_budget or (least_score and len(origin))):
        return found
    gain = flow * np.abs(segments.reduced_costs(pricing.arc_cost))[found.member_cycle]
    is_kept = gain * length.sum() >= least_score * gain.sum() * length
    if not is_over_budget:
        return found._replace(member_cycle=found.member_cycle[is_kept], member_origin=origin[is_kept])
    best = np.lexsort((-gain / length, origin))
    before = offsets(length[best])
    is_kept[best] &= before[:-1] - before[np.searchsorted(origin, origin)] < pricing.max_cycle_arcs
    kept = np.flatnonzero(is_kept)  # the others' arcs are dropped too, since memory is short
    cycles, member_cycle = np.unique(found.member_cycle[kept], return_inverse=True)
    first = offsets(np.diff(found.first).reshape(-1, 2)[cycles].ravel())
    arcs = found.arcs[ranges(found.first[2 * cycles], segments.lengths[cycles])]
    return FoundCycles(found.key[cycles], first, arcs, member_cycle.astype(np.int32), origin[kept])


@loop
def _list_non_tree(
    graph: Graph, flows: OriginFlows, first_origin: int, parents: Parents, slots: Ints, count: Ints
) -> int:
    """List the loaded `slots` that are outside their trees, `count` them by lane, and return the sum."""
    listed = 0
    for lane in range(len(count)):
        before = listed
        for slot in range(flows.start[first_origin + lane], flows.stop[first_origin + lane]):
            arc = flows.arc[np.uint64(slot)]
            if flows.flow[np.uint64(slot)] > 0.0:
                slots[np.uint64(listed)] = slot
                listed += parent_arc(parents, graph.head[np.uint32(arc)], lane) != arc
        count[lane] = listed - before
    return listed


@loop
def _trace_all(
    graph: Graph,
    arc_key: Ints,
    flows: OriginFlows,
    first_origin: int,
    parents: Parents,
    slots: Ints,
    walks: _Walks,
    cycle_of_hash: Ints,
    found: FoundCycles,
) -> tuple[int, int, int]:
    """Fill `found` with the cycles of `slots`, until its `arcs` are full or a lane's parents form a loop.

    Returns the numbers of its cycles and members, and that lane or NONE.
    """
    key, first, arcs, member_cycle, member_origin = found
    cycles = first_member = 0
    for member in range(len(slots)):
        origin = member_origin[member]
        if member == 0 or origin != member_origin[member - 1]:
            first_member = member
            _find_largest_inflows(graph, flows, origin, walks.largest_inflow)
        lane = origin - first_origin
        lengths = _trace_cycle(graph, parents, lane, flows.arc[slots[member]], member, first_member, walks)
        if lengths[0] == NONE:
            return cycles, member, lane
        # The key's sign orders the segments, so a cycle is stored alike whichever of them has the flow.
        signed_key = 0
        for side in range(2):
            for step in range(lengths[side]):
                signed_key += arc_key[np.uint32(walks.walked[side, step])] * (1 - 2 * side)
        place = place_of_key(cycle_of_hash, key, abs(signed_key))
        if cycle_of_hash[place] == NONE:
            end = first[2 * cycles]
            if end + lengths[0] + lengths[1] > len(arcs):
                return cycles, member, NONE
            for segment in range(2):
                side = segment ^ (signed_key < 0)
                for step in range(lengths[side]):
                    arcs[np.uint64(end + step)] = walks.walked[side, step]
                end += lengths[side]
                first[2 * cycles + segment + 1] = end
            key[cycles], cycle_of_hash[place] = abs(signed_key), cycles
            cycles += 1
        member_cycle[member] = cycle_of_hash[place]
    return cycles, len(slots), NONE


@loop
def _find_largest_inflows(graph: Graph, flows: OriginFlows, origin: int, largest: Ints) -> None:
    """Fill `_Walks.largest_inflow`: first with slots, counted from the origin's first, then with arcs."""
    start = flows.start[origin]
    for node in range(graph.nodes):
        largest[node] = NONE
    for slot in range(start, flows.stop[origin]):
        head, flow = np.uint32(graph.head[np.uint32(flows.arc[np.uint64(slot)])]), flows.flow[np.uint64(slot)]
        if flow > 0.0 and (largest[head] == NONE or flow > flows.flow[start + largest[head]]):
            largest[head] = slot - start
    for node in range(graph.nodes):
        if largest[node] != NONE:
            largest[node] = flows.arc[np.uint64(start + largest[node])]


@loop
def _trace_cycle(
    graph: Graph, parents: Parents, lane: int, flow_arc: int, member: int, first_member: int, walks: _Walks
) -> tuple[int, int]:
    """Trace the cycle of the non-tree `flow_arc` into `walks.walked`, and return its two segments' lengths.

    Two walks go back from the arc's head by turns until one meets the other's path. One takes the arc and
    then the largest inflows, and the other follows the tree. Both lengths are NONE if they do not meet, as
    when the parents form a loop. A walk's number is `2 * member`, plus 1 on the tree; those of this origin
    begin with `first_member`.
    """
    (largest, at_node, walked), tail = walks, graph.tail
    on_flow, on_tree, flow_length, tree_length, tree_goes_on = 2 * member, 2 * member + 1, 0, 0, True
    flow_node, tree_node = np.uint32(tail[flow_arc]), np.uint32(graph.head[flow_arc])
    while tree_goes_on or flow_arc != NONE:
        if tree_goes_on:
            visitor = at_node[tree_node]["walk"]
            if visitor == on_flow:
                return at_node[tree_node]["position"], tree_length
            if visitor == on_tree:
                break
            if visitor < 2 * first_member:
                _look_up(tail, largest[tree_node], parent_arc(parents, tree_node, lane), at_node, tree_node)
            at_node[tree_node]["walk"], at_node[tree_node]["position"] = on_tree, tree_length
            tree_arc, tree_node = at_node[tree_node]["tree_arc"], np.uint32(at_node[tree_node]["tree_tail"])
            walked[1, tree_length], tree_length, tree_goes_on = tree_arc, tree_length + 1, tree_arc != NONE
        if flow_arc != NONE:
            walked[0, flow_length], flow_length = flow_arc, flow_length + 1
            visitor = at_node[flow_node]["walk"]
            if visitor == on_tree:
                return flow_length, at_node[flow_node]["position"]
            if visitor < 2 * first_member:
                _look_up(tail, largest[flow_node], parent_arc(parents, flow_node, lane), at_node, flow_node)
            at_node[flow_node]["walk"], at_node[flow_node]["position"] = on_flow, flow_length
            flow_arc, flow_node = at_node[flow_node]["flow_arc"], np.uint32(at_node[flow_node]["flow_tail"])
    return NONE, NONE


@loop
def _look_up(tail: Ints, flow_arc: int, tree_arc: int, at_node: NDArray[Any], node: np.uint32) -> None:
    """Keep a node's two ways back side by side, so that a step of a walk reads one cache line."""
    at_node[node]["flow_arc"], at_node[node]["flow_tail"] = flow_arc, tail[flow_arc]
    at_node[node]["tree_arc"], at_node[node]["tree_tail"] = tree_arc, tail[tree_arc]
