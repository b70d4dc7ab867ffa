"""Heap Dijkstra in Numba, one origin at a time: for few origins, or graphs that fill badly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Floats, Ints, group_by
from jaxmcf_kernels.graph import Also, Graph, Loading, Pairs, Trees
from jaxmcf_kernels.host import in_parallel, kernel, loop, threads_for

CHILDREN = 4  # of a heap entry; a flatter heap misses the cache less
CACHE = 2**20  # bytes; a batch of trees that is larger is slow to transpose


class ForwardStar(NamedTuple):
    """Arcs sorted by tail."""

    first_out: Ints  # [nodes + 1]
    arc: Ints  # [arcs]; the input number of each sorted arc
    head: Ints  # [arcs]

    @classmethod
    def of(cls, graph: Graph) -> "ForwardStar":
        first_out, arc = group_by(graph.tail, graph.nodes)
        return cls(first_out, arc.astype(np.int32), graph.head[arc])


class Search(NamedTuple):
    """One origin's tree, and the room to grow it."""

    distance: Floats  # [nodes]
    parent_arc: Ints  # [nodes]
    settled: Ints  # [nodes]; nodes, each after its parent
    heap_key: Floats  # [arcs + 1]; a node is pushed anew whenever it improves
    heap_node: Ints  # [arcs + 1]

    @classmethod
    def allocate(cls, graph: Graph) -> "Search":
        nodes, entries = graph.nodes, len(graph.tail) + 1
        parent_arc, settled = np.empty((2, nodes), np.int32)
        return cls(np.empty(nodes), parent_arc, settled, np.empty(entries), np.empty(entries, np.int32))


class Dijkstra:
    def __init__(self, graph: Graph, pairs: Pairs, memory: int) -> None:
        self.graph, self.pairs = graph, pairs
        self._star = ForwardStar.of(graph)
        threads = threads_for(20 * len(pairs.origin) * len(graph.tail))
        self._shares = pairs.batches(-(-len(pairs.origin) // threads))
        self._tree_lanes = min(16, max(1, min(memory, CACHE) // (8 * graph.nodes)))

    def load(self, arc_cost: Floats) -> Loading:
        flow, distance = self._load([arc_cost[self._star.arc][None]] * len(self._shares))
        return Loading(flow.sum(0), distance)

    def load_each(self, arc_cost: Floats) -> Loading:
        ends = np.cumsum([len(share.origin) for share in self._shares])
        return self._load(np.split(arc_cost.take(self._star.arc, axis=1), ends[:-1]))

    def _load(self, costs: list[Floats]) -> Loading:
        def load_share(task: tuple[Floats, Pairs]) -> tuple[Floats, Floats]:
            return _load_origins(self._star, self.graph.tail, *task, Search.allocate(self.graph))

        flows, distances = zip(
            *in_parallel(load_share, [*zip(costs, self._shares, strict=True)]), strict=True
        )
        return Loading(np.concatenate(flows), np.concatenate(distances))

    def trees(self, arc_cost: Floats, also: Also | None) -> list[Iterator[Trees]]:
        cost = arc_cost[self._star.arc]

        def grow(share: Pairs) -> Iterator[Trees]:
            search, first = Search.allocate(self.graph), None
            for batch in share.batches(self._tree_lanes):
                parent_arc = np.empty((len(batch.origin), self.graph.nodes), np.int32)
                distance = np.empty(len(batch.amount))
                for lane, origin in enumerate(batch.origin):
                    own = slice(batch.first[lane], batch.first[lane + 1])
                    targets = (
                        np.append(batch.destination[own], also(origin)) if also else batch.destination[own]
                    )
                    grow_tree(self._star, cost, origin, targets, search)
                    parent_arc[lane], distance[own] = (
                        search.parent_arc,
                        search.distance[batch.destination[own]],
                    )
                legs = np.ascontiguousarray(parent_arc.T)
                first = first or Trees.of_arcs(self.graph, batch, distance, legs)
                yield first._replace(pairs=batch, distance=distance, last_leg=legs)

        return [grow(share) for share in self._shares]


def depth(graph: Graph, origin: int) -> int:
    """The most arcs that it takes to reach a node from `origin`."""
    distance = _search(graph, np.ones(len(graph.tail)), origin).distance
    return int(distance[distance < np.inf].max())


def share_searched(graph: Graph, pairs: Pairs, arc_cost: Floats) -> float:
    """The share of the nodes that a search settles before it has its destinations, over a few origins."""
    star, search = ForwardStar.of(graph), Search.allocate(graph)
    sample = np.linspace(0, len(pairs.origin) - 1, 8).astype(int)
    targets = [pairs.destination[pairs.first[lane] : pairs.first[lane + 1]] for lane in sample]
    searches = zip(pairs.origin[sample], targets, strict=True)
    return (
        float(np.mean([grow_tree(star, arc_cost[star.arc], *one, search) for one in searches])) / graph.nodes
    )


def parent_arcs(graph: Graph, arc_cost: Floats, origin: int) -> Ints:
    """One origin's tree. Unlike elimination's, it has no loop whatever the rounding."""
    return _search(graph, arc_cost, origin).parent_arc


def _search(graph: Graph, arc_cost: Floats, origin: int) -> Search:
    star, search = ForwardStar.of(graph), Search.allocate(graph)
    grow_tree(star, arc_cost[star.arc], np.int32(origin), np.arange(graph.nodes, dtype=np.int32), search)
    return search


@loop
def grow_tree(star: ForwardStar, cost: Floats, origin: np.int32, targets: Ints, search: Search) -> int:
    """Fill `search` with the tree of `origin` as far as `targets`, and return how many nodes it settles."""
    distance, parent_arc, settled, heap_key, heap_node = search
    distance[:], parent_arc[:] = np.inf, NONE
    distance[origin], heap_key[0], heap_node[0] = 0.0, 0.0, origin
    size, reached, next_target = 1, 0, 0
    while size:
        nearest, node = heap_key[0], heap_node[0]
        size -= 1
        _sift_down(heap_key, heap_node, size)
        if nearest > distance[node]:
            continue
        settled[reached] = node
        reached += 1
        while next_target < len(targets) and distance[targets[next_target]] < nearest:
            next_target += 1
        if next_target == len(targets):
            break
        for out in range(star.first_out[node], star.first_out[node + 1]):
            offer, head = nearest + cost[out], star.head[out]
            if offer < distance[head]:
                distance[head], parent_arc[head] = offer, star.arc[out]
                _sift_up(heap_key, heap_node, size, offer, head)
                size += 1
    return reached


@loop
def _sift_up(key: Floats, node: Ints, hole: int, new_key: float, new_node: int) -> None:
    while hole > 0 and key[(hole - 1) // CHILDREN] > new_key:
        above = (hole - 1) // CHILDREN
        key[hole], node[hole] = key[above], node[above]
        hole = above
    key[hole], node[hole] = new_key, new_node


@loop
def _sift_down(key: Floats, node: Ints, size: int) -> None:
    """Refill the root with the entry just past the heap's end."""
    hole = 0
    while CHILDREN * hole + 1 < size:
        least = CHILDREN * hole + 1
        for child in range(least + 1, min(least + CHILDREN, size)):
            least = child if key[child] < key[least] else least
        if key[least] >= key[size]:
            break
        key[hole], node[hole] = key[least], node[least]
        hole = least
    key[hole], node[hole] = key[size], node[size]


@kernel
def _load_origins(
    star: ForwardStar, tail: Ints, cost: Floats, pairs: Pairs, search: Search
) -> tuple[Floats, Floats]:
    """`cost`, and so the flow, has a row for each origin or one for all."""
    flow, waiting = np.zeros(cost.shape), np.zeros(len(search.distance))
    pair_distance = np.empty(len(pairs.amount))
    for lane, origin in enumerate(pairs.origin):
        targets = pairs.destination[pairs.first[lane] : pairs.first[lane + 1]]
        reached = grow_tree(star, cost[lane % len(cost)], origin, targets, search)
        for pair in range(pairs.first[lane], pairs.first[lane + 1]):
            pair_distance[pair] = search.distance[pairs.destination[pair]]
            if pair_distance[pair] < np.inf:
                waiting[pairs.destination[pair]] += pairs.amount[pair]
        for position in range(reached - 1, 0, -1):
            node = search.settled[position]
            if waiting[node] != 0.0:
                arc = search.parent_arc[node]
                flow[lane % len(cost), arc] += waiting[node]
                waiting[tail[arc]] += waiting[node]
                waiting[node] = 0.0
        waiting[origin] = 0.0
    return flow, pair_distance
