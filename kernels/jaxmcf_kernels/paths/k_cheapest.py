"""The K cheapest paths without loops, from one origin to many destinations, by Yen's algorithm.

Paths are built backwards from the destination, so one shortest-path tree from the origin bounds every search.
A deviation waits in the heap at its bound, and is searched by A* only if it comes to the top. Few do.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.dijkstra import ForwardStar, distances, sift_down, sift_up
from jaxmcf_kernels.runtime.jit import kernel, loop

TIE_BREAK = 1e-10  # the largest share by which a cost is raised


def untied(cost: Floats) -> Floats:
    """Raise costs >= 0 a little, and always alike. Pairs then agree on ties, and share prefixes."""
    least = cost[cost > 0].min(initial=np.inf)
    size = np.maximum(cost, least if least < np.inf else 1.0)
    return cost + TIE_BREAK * size * np.random.default_rng(0).uniform(0.5, 1.0, len(cost))


def k_cheapest(
    graph: Graph, cost: Floats, origin: int, destinations: Ints, most: int
) -> tuple[Ints, Ints, Ints]:
    """Up to `most` paths to each destination, the cheapest first. Costs are > 0, and inf closes an arc.

    Returns:
        `count`, `first` and `arcs`: each destination has the next `count[i]` paths, and path p takes
        `arcs[first[p] : first[p + 1]]`.
    """
    nodes, tail, head = graph
    into, marks, slots = (
        ForwardStar.of(Graph(nodes, head, tail)),
        np.zeros((3, nodes), np.int64),
        len(cost) + 1,
    )
    scratch: Any = (
        np.empty(nodes),
        *marks,
        np.zeros(len(cost), np.int64),
        np.empty(slots),
        np.empty(slots, np.int32),
    )
    return _all_paths(
        _Search(into, tail, head, cost, distances(graph, cost, origin), origin, *scratch), destinations, most
    )


class _Search(NamedTuple):
    """A search against the arcs, towards the origin. A mark holds if it equals that search's stamp."""

    into: ForwardStar  # of the reversed graph, so its `head` is an arc's tail
    tail: Ints  # [arcs]
    head: Ints
    cost: Floats  # [arcs]
    distance: Floats  # [nodes]; from the origin
    origin: int
    rest: Floats  # [nodes]; the cost from each to where the search began
    via: Ints  # [nodes]; the first arc of that way
    reached: Ints  # [nodes]; marks where those two hold
    blocked: Ints  # [nodes]; marks the part of a path that a deviation keeps
    banned: Ints  # [arcs]; marks those by which earlier paths went on from that part
    heap_key: Floats  # as in Dijkstra's `Search`
    heap_node: Ints


class _Found(NamedTuple):
    """The paths that have been found to one destination, end to end, each with its last arc first."""

    first: Ints  # [paths + 1]
    arcs: Ints
    parent: (
        Ints  # [paths]; the path that each deviates from. Path 0 is empty, and the cheapest deviates from it
    )
    kept: Ints  # [paths]; how many arcs it has in common with that one


@kernel
def _all_paths(search: _Search, destinations: Ints, most: int) -> tuple[Ints, Ints, Ints]:
    nodes, stamp = len(search.distance), 0
    count, first, arcs = np.zeros(len(destinations), np.int64), [0], np.empty(nodes, np.int32)
    found, bound = (
        _Found(np.zeros(3, np.int64), arcs.copy(), np.zeros(2, np.int64), np.zeros(2, np.int64)),
        np.empty(nodes),
    )
    for place, destination in enumerate(destinations):
        # Each entry is a cost, a path, and how many arcs a deviation keeps of it; NONE for the path itself.
        heap, paths = [(search.distance[destination], 0, 0)], 1
        while heap and count[place] < most:
            (_, path, kept), stamp = heapq.heappop(heap), stamp + 1
            if kept != NONE:
                if paths == len(found.kept) or found.first[paths] + nodes > len(found.arcs):
                    found = _Found(
                        _doubled(found.first),
                        _doubled(found.arcs),
                        _doubled(found.parent),
                        _doubled(found.kept),
                    )
                cost = _deviate(search, found, path, kept, destination, paths, stamp)
                if cost < np.inf:
                    heapq.heappush(heap, (cost, paths, NONE))
                    paths += 1
                continue
            start, length = first[-1], found.first[path + 1] - found.first[path]
            arcs = _doubled(arcs) if start + length > len(arcs) else arcs
            for step in range(length):
                arcs[start + step] = found.arcs[found.first[path + 1] - 1 - step]
            first.append(start + length)
            count[place] += 1
            if count[place] < most:
                _bound_deviations(search, found, path, stamp, bound)
                for step in range(found.kept[path], length):
                    if bound[step] < np.inf:
                        heapq.heappush(heap, (bound[step], path, step))
    return count, np.array(first), arcs[: first[-1]]


@kernel
def _doubled(values: Ints) -> Ints:
    return np.concatenate((values, values))


@loop
def _ban(banned: Ints, found: _Found, path: int, kept: int, stamp: int) -> None:
    """Ban the arcs by which a path and its forebears go on after the `kept` arcs that they have in common."""
    while path > 0:
        banned[found.arcs[found.first[path] + kept]] = stamp
        path = found.parent[path] if found.kept[path] == kept else 0


@loop
def _bound_deviations(search: _Search, found: _Found, path: int, stamp: int, bound: Floats) -> None:
    """Set `bound[k]` to a lower bound on the cost of any new path that keeps just k arcs of this one."""
    (first_in, into, tail), so_far = search.into, 0.0
    _ban(search.banned, found, path, found.kept[path], stamp)
    for step, own in enumerate(found.arcs[found.first[path] : found.first[path + 1]]):
        node, least = search.head[own], np.inf
        search.blocked[node] = search.banned[own] = stamp
        for slot in range(first_in[node], first_in[node + 1]):
            if search.banned[into[slot]] != stamp and search.blocked[tail[slot]] != stamp:
                least = min(least, search.cost[into[slot]] + search.distance[tail[slot]])
        bound[step], so_far = so_far + least, so_far + search.cost[own]


@loop
def _deviate(
    search: _Search, found: _Found, parent: int, kept: int, destination: int, path: int, stamp: int
) -> float:
    """Store as `path` the cheapest new one that keeps this many arcs of its parent, and return its cost."""
    start, spur, so_far = found.first[path], destination, 0.0
    _ban(search.banned, found, parent, kept, stamp)
    for step in range(kept):
        arc = found.arcs[start + step] = found.arcs[found.first[parent] + step]
        search.blocked[spur], spur, so_far = stamp, search.tail[arc], so_far + search.cost[arc]
    if not _reaches_origin(search, spur, stamp):
        return np.inf
    node, stop = search.origin, start + kept
    while node != spur:
        node, stop = search.head[search.via[node]], stop + 1
    found.first[path + 1], found.parent[path], found.kept[path], node = stop, parent, kept, search.origin
    for place in range(stop - 1, start + kept - 1, -1):
        found.arcs[place], node = search.via[node], search.head[search.via[node]]
    return so_far + search.rest[search.origin]


@loop
def _reaches_origin(search: _Search, spur: int, stamp: int) -> bool:
    """A* from this node, which fills `rest` and `via`. Each node that it settles is blocked."""
    (first_in, into, tails), rest, key, waiting = search.into, search.rest, search.heap_key, search.heap_node
    rest[spur], waiting[0], size = 0.0, spur, 1
    while size:
        node, size = waiting[0], size - 1
        sift_down(key, waiting, size)
        if node == search.origin:
            return True
        if search.blocked[node] == stamp:
            continue
        search.blocked[node] = stamp
        for slot in range(first_in[node], first_in[node + 1]):
            arc, tail = into[slot], tails[slot]
            further = rest[node] + search.cost[arc]
            is_allowed = (
                search.banned[arc] != stamp
                and search.blocked[tail] != stamp
                and further + search.distance[tail] < np.inf
            )
            if is_allowed and (search.reached[tail] != stamp or further < rest[tail]):
                rest[tail], search.via[tail], search.reached[tail] = further, arc, stamp
                sift_up(key, waiting, size, further + search.distance[tail], tail)
                size += 1
    return False
