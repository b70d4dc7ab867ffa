"""Pairs of alternative segments: two ways of equal cost between two nodes, that share no other node."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Floats, Ints, offsets, ranges
from jaxmcf_kernels.paths.dijkstra import ForwardStar, Search, grow_tree, sift_down, sift_up
from jaxmcf_kernels.runtime.jit import kernel, loop


class SegmentPairs(NamedTuple):
    """Segment i takes `arcs[first[i] : first[i + 1]]`. Segments 2k and 2k + 1 are a pair."""

    key: Ints  # [pairs]; the same for two pairs only if they have the same arcs
    first: Ints  # [2 * pairs + 1]
    arcs: Ints

    @classmethod
    def joined(cls, parts: list["SegmentPairs"]) -> "SegmentPairs":
        """The pairs of all parts, each once, and the shortest first."""
        key, arcs = (np.concatenate([getattr(part, name) for part in parts]) for name in ("key", "arcs"))
        length = np.concatenate([np.diff(part.first) for part in parts]).reshape(-1, 2)
        kept = np.unique(key, return_index=True)[1]
        kept = kept[np.argsort(length[kept].sum(axis=1), kind="stable")]
        start = offsets(length.sum(axis=1))[kept]
        return cls(key[kept], offsets(length[kept].ravel()), arcs[ranges(start, length[kept].sum(axis=1))])


@kernel
def tied_segments(
    stars: tuple[ForwardStar, ForwardStar],
    head: Ints,
    search: Search,
    costs: Floats,
    origins: Ints,
    classes: Ints,
    uses: Bools,
    lanes: tuple[int, int],
    arc_key: Ints,
    tie: float,
) -> SegmentPairs:
    """For any two cheapest arcs into a node that a source reaches: the shortest pair that ends with them.

    Short pairs are those that many sources share. The two ways in a shortest-path tree would not do.

    Args:
        stars: the graph's, and that of the graph reversed.
        head: [arcs].
        search: for Dijkstra's algorithm.
        costs: [classes, arcs].
        origins, classes: [sources].
        uses: [sources, arcs].
        lanes: the range of the sources to take.
        arc_key: [arcs] random numbers, whose sum is a pair's key.
        tie: an arc is among the cheapest if the source uses it, or if it adds at most this share to the
            distance.
    """
    (star, back), nodes = stars, len(search.distance)
    seen, keys, first, arcs = {np.int64(0)}, [np.int64(0)][:0], [0], [np.int32(0)][:0]
    rank, everywhere = np.empty(nodes, np.int64), np.arange(nodes).astype(np.int32)
    is_tied, is_reached = np.empty(len(head), np.bool_), np.empty(nodes, np.bool_)
    onward, touched = np.full((2, nodes), NONE, np.int32), np.empty(nodes, np.int32)
    for lane in range(lanes[0], lanes[1]):
        cost, distance = costs[classes[lane]], search.distance
        reached = grow_tree(star, cost[star.arc], origins[lane], everywhere, search)
        rank[:], is_reached[:] = nodes, False
        for place in range(reached):
            rank[search.settled[place]] = place
        for node in range(nodes):
            for entry in range(back.first_out[node], back.first_out[node + 1]):
                arc, tail = back.arc[entry], back.head[entry]
                is_used, is_near = (
                    uses[lane, arc],
                    distance[tail] + cost[arc] <= (1 + tie) * distance[node],
                )
                is_tied[entry] = (is_used or is_near) and rank[tail] < rank[node] and cost[arc] < np.inf
                is_reached[node] |= is_used
        for node in range(nodes):
            for one in range(back.first_out[node], back.first_out[node + 1]):
                for other in range(back.first_out[node], one):
                    if not (is_reached[node] and is_tied[one] and is_tied[other]):
                        continue
                    fork, count = _last_fork(back, is_tied, rank, one, other, onward, touched, search)
                    key = _key(head, onward, fork, node, arc_key)
                    if key not in seen:
                        seen.add(key)
                        keys.append(key)
                        for way in range(2):
                            place = fork
                            while place != node:
                                arcs.append(onward[way, place])
                                place = head[onward[way, place]]
                            first.append(len(arcs))
                    for place in touched[:count]:
                        onward[0, place] = onward[1, place] = NONE
    return SegmentPairs(np.array(keys), np.array(first), np.array(arcs))


@loop
def _last_fork(
    back: ForwardStar,
    is_tied: Bools,
    rank: Ints,
    one: int,
    other: int,
    onward: Ints,
    touched: Ints,
    search: Search,
) -> tuple[int, int]:
    """The farthest node from the origin that leads to both entries of `back`, and how many were `touched`.

    `onward` [2, nodes] gets the next arc towards each. The search goes back from both, farthest node first.
    """
    size = count = 0
    for way in range(2):
        entry = other if way else one
        tail, onward[way, back.head[entry]] = back.head[entry], back.arc[entry]
        if onward[1 - way, tail] == NONE:
            sift_up(search.heap_key, search.heap_node, size, -1.0 * rank[tail], tail)
            touched[count], size, count = tail, size + 1, count + 1
    while True:
        node, size = search.heap_node[0], size - 1
        sift_down(search.heap_key, search.heap_node, size)
        if onward[0, node] != NONE and onward[1, node] != NONE:
            return node, count
        way = int(onward[0, node] == NONE)
        for entry in range(back.first_out[node], back.first_out[node + 1]):
            tail = back.head[entry]
            if is_tied[entry] and onward[way, tail] == NONE:
                onward[way, tail] = back.arc[entry]
                if onward[1 - way, tail] == NONE:
                    sift_up(search.heap_key, search.heap_node, size, -1.0 * rank[tail], tail)
                    touched[count], size, count = tail, size + 1, count + 1


@loop
def _key(head: Ints, onward: Ints, fork: int, merge: int, arc_key: Ints) -> np.int64:
    key = np.int64(0)
    for way in range(2):
        node = fork
        while node != merge:
            key, node = key + arc_key[onward[way, node]], head[onward[way, node]]
    return key
