"""Heap Dijkstra in Numba, one origin at a time: for few origins, or graphs with too much fill."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints, group_by
from jaxmcf_kernels.base.graph import ExtraTargets, Graph, Loading, Pairs, Trees
from jaxmcf_kernels.runtime.host import fixed_runs, in_parallel, runs_for
from jaxmcf_kernels.runtime.jit import kernel, loop

CHILDREN = 4  # of a heap entry; a flatter heap misses the cache less
MAX_BATCH_BYTES = 2**20  # a larger batch of trees is slow to transpose
MAX_TREE_LANES = 16  # origins in a batch of trees
TREE_BYTES_PER_NODE = 8  # in each lane: an int32 parent arc, and its transposed copy
STEPS_PER_ARC = 20  # estimated inner-loop steps of a search, for choosing the number of threads
SAMPLED_ORIGINS = 8  # searches that `share_searched` averages over


class ForwardStar(NamedTuple):
    """A graph's arcs sorted by tail: those out of node v are first_out[v] : first_out[v + 1]."""

    first_out: Ints  # [nodes + 1]
    arc: Ints  # [arcs]; each sorted arc's index in the graph
    head: Ints  # [arcs]

    @classmethod
    def of(cls, graph: Graph) -> "ForwardStar":
        """Sort the arcs of `graph` by tail."""
        first_out, arc = group_by(graph.tail, graph.nodes)
        return cls(first_out, arc.astype(np.int32), graph.head[arc])


class Search(NamedTuple):
    """One origin's shortest-path tree, and the heap used to grow it. Reused from one origin to the next."""

    distance: Floats  # [nodes]
    parent_arc: Ints  # [nodes]
    settled: Ints  # [nodes]; in the order they were settled, so each comes after its parent
    heap_key: Floats  # [arcs + 1]; a node is pushed anew whenever it improves
    heap_node: Ints  # [arcs + 1]

    @classmethod
    def allocate(cls, graph: Graph) -> "Search":
        """Return uninitialised arrays for searches of `graph`."""
        nodes, entries = graph.nodes, len(graph.tail) + 1
        parent_arc, settled = np.empty((2, nodes), np.int32)
        return cls(np.empty(nodes), parent_arc, settled, np.empty(entries), np.empty(entries, np.int32))


class Dijkstra:
    """A `LaneRouter` that runs Dijkstra's algorithm from each origin, with origins divided among threads.

    `memory` limits the bytes of one batch of trees.
    """

    def __init__(self, graph: Graph, pairs: Pairs, memory: int) -> None:
        self.graph, self.pairs = graph, pairs
        self._star = ForwardStar.of(graph)
        per_origin = STEPS_PER_ARC * len(graph.tail)
        runs = fixed_runs(len(pairs.origin), len(pairs.origin) * per_origin, per_origin)
        self._shares = [pairs.run(*run) for run in runs]
        self._tree_lanes = min(
            MAX_TREE_LANES, max(1, min(memory, MAX_BATCH_BYTES) // (TREE_BYTES_PER_NODE * graph.nodes))
        )

    def load(self, arc_cost: Floats) -> Loading:
        """Route all demand on shortest paths at `arc_cost` [arcs]."""
        flow, distance = self._load([arc_cost[self._star.arc][None]] * len(self._shares))
        return Loading(flow.sum(0), distance)

    def load_each(self, arc_cost: Floats) -> Loading:
        """Like `load`, but `arc_cost` and the returned flow are [origins, arcs]."""
        ends = np.cumsum([len(share.origin) for share in self._shares])
        return self._load(np.split(arc_cost.take(self._star.arc, axis=1), ends[:-1]))

    def _load(self, costs: list[Floats]) -> Loading:
        """Route each thread's share of the demand at its entry of `costs`, given in forward-star order."""

        def load_share(task: tuple[Floats, Pairs]) -> tuple[Floats, Floats]:
            return _load_origins(self._star, self.graph.tail, *task, Search.allocate(self.graph))

        flows, distances = zip(
            *in_parallel(load_share, [*zip(costs, self._shares, strict=True)]), strict=True
        )
        return Loading(np.concatenate(flows), np.concatenate(distances))

    def trees(self, arc_cost: Floats, extra_targets: ExtraTargets | None) -> list[Iterator[Trees]]:
        """Return iterators of tree batches, for threads to share; see `Router.trees`."""
        cost = arc_cost[self._star.arc]

        def grow(share: Pairs) -> Iterator[Trees]:
            search, first = Search.allocate(self.graph), None
            for batch in share.batches(self._tree_lanes):
                parent_arc = np.empty((len(batch.origin), self.graph.nodes), np.int32)
                distance = np.empty(len(batch.amount))
                for lane, origin in enumerate(batch.origin):
                    own = slice(batch.first[lane], batch.first[lane + 1])
                    targets = (
                        np.append(batch.destination[own], extra_targets(origin))
                        if extra_targets
                        else batch.destination[own]
                    )
                    grow_tree(self._star, cost, origin, targets, search)
                    parent_arc[lane] = search.parent_arc
                    distance[own] = search.distance[batch.destination[own]]
                legs = np.ascontiguousarray(parent_arc.T)
                first = first or Trees.of_arcs(self.graph, batch, distance, legs)
                yield first._replace(pairs=batch, distance=distance, last_leg=legs)

        return [grow(share) for share in self._shares]


def depth(graph: Graph, origin: int) -> int:
    """Return the depth of the breadth-first tree from `origin`: the largest hop count to a reachable node."""
    distance = _search(graph, np.ones(len(graph.tail)), origin).distance
    return int(distance[distance < np.inf].max())


def share_searched(graph: Graph, pairs: Pairs, arc_cost: Floats) -> float:
    """Estimate the fraction of the nodes that a search settles before it has reached all its destinations."""
    star, search = ForwardStar.of(graph), Search.allocate(graph)
    sample = np.linspace(0, len(pairs.origin) - 1, SAMPLED_ORIGINS).astype(int)
    targets = [pairs.destination[pairs.first[lane] : pairs.first[lane + 1]] for lane in sample]
    searches = zip(pairs.origin[sample], targets, strict=True)
    return (
        float(np.mean([grow_tree(star, arc_cost[star.arc], *one, search) for one in searches])) / graph.nodes
    )


def parent_arcs(graph: Graph, arc_cost: Floats, origin: int) -> Ints:
    """Return each node's parent arc in the shortest-path tree of `origin`; NONE if it has none.

    Unlike elimination's parents, these never form a loop, whatever the rounding.
    """
    return _search(graph, arc_cost, origin).parent_arc


def distances(graph: Graph, arc_cost: Floats, origin: int) -> Floats:
    """Return each node's distance from `origin`; inf if it has no path."""
    return _search(graph, arc_cost, origin).distance


def distances_from_each(graph: Graph, arc_cost: Floats, origins: Ints) -> Floats:
    """Return [origins, nodes]: `distances` from each of these."""
    star, table = ForwardStar.of(graph), np.empty((len(origins), graph.nodes))
    cost, all_nodes = arc_cost[star.arc], np.arange(graph.nodes, dtype=np.int32)

    def fill(run: tuple[int, int]) -> None:
        search = Search.allocate(graph)
        for row in range(*run):
            grow_tree(star, cost, origins[row], all_nodes, search._replace(distance=table[row]))

    in_parallel(fill, runs_for(len(origins), len(origins) * len(cost)))
    return table


def _search(graph: Graph, arc_cost: Floats, origin: int) -> Search:
    star, search = ForwardStar.of(graph), Search.allocate(graph)
    grow_tree(star, arc_cost[star.arc], np.int32(origin), np.arange(graph.nodes, dtype=np.int32), search)
    return search


@loop
def grow_tree(star: ForwardStar, cost: Floats, origin: np.int32, targets: Ints, search: Search) -> int:
    """Run Dijkstra's algorithm from `origin` until all `targets` are settled, overwriting `search`.

    `cost` is in the order of `star`. Returns the number of nodes settled.
    """
    distance, parent_arc, settled, heap_key, heap_node = search
    distance[:], parent_arc[:] = np.inf, NONE
    distance[origin], heap_key[0], heap_node[0] = 0.0, 0.0, origin
    size, reached, next_target = 1, 0, 0
    while size:
        nearest, node = heap_key[0], heap_node[0]
        size -= 1
        sift_down(heap_key, heap_node, size)
        if nearest > distance[node]:  # a stale heap entry
            continue
        settled[reached] = node
        reached += 1
        while next_target < len(targets) and distance[targets[next_target]] < nearest:
            next_target += 1
        if next_target == len(targets):
            break
        for out in range(star.first_out[node], star.first_out[node + 1]):
            candidate, head = nearest + cost[out], star.head[out]
            if candidate < distance[head]:
                distance[head], parent_arc[head] = candidate, star.arc[out]
                sift_up(heap_key, heap_node, size, candidate, head)
                size += 1
    return reached


@loop
def sift_up(key: Floats, node: Ints, hole: int, new_key: float, new_node: int) -> None:
    """Insert an entry into the heap, starting from the free position `hole`."""
    while hole > 0 and key[(hole - 1) // CHILDREN] > new_key:
        above = (hole - 1) // CHILDREN
        key[hole], node[hole] = key[above], node[above]
        hole = above
    key[hole], node[hole] = new_key, new_node


@loop
def sift_down(key: Floats, node: Ints, size: int) -> None:
    """Replace the heap's root with the entry at `size`, just past its end, and restore heap order."""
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
    """Return the arc flows and each pair's distance, with all of `pairs` on shortest paths.

    `cost` is [origins, arcs], or [1, arcs] if all origins share it. The flow has the same shape.
    """
    flow, node_flow = np.zeros(cost.shape), np.zeros(len(search.distance))
    pair_distance = np.empty(len(pairs.amount))
    for lane, origin in enumerate(pairs.origin):
        targets = pairs.destination[pairs.first[lane] : pairs.first[lane + 1]]
        reached = grow_tree(star, cost[lane % len(cost)], origin, targets, search)
        for pair in range(pairs.first[lane], pairs.first[lane + 1]):
            pair_distance[pair] = search.distance[pairs.destination[pair]]
            if pair_distance[pair] < np.inf:
                node_flow[pairs.destination[pair]] += pairs.amount[pair]
        # Children before parents, so each node passes on the demand of its whole subtree.
        for position in range(reached - 1, 0, -1):
            node = search.settled[position]
            if node_flow[node] != 0.0:
                arc = search.parent_arc[node]
                flow[lane % len(cost), arc] += node_flow[node]
                node_flow[tail[arc]] += node_flow[node]
                node_flow[node] = 0.0
        node_flow[origin] = 0.0
    return flow, pair_distance
