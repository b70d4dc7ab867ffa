"""Symbolic analysis, once a graph: a fill-reducing order, and the fill that elimination in it adds."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Bools, Ints, offsets
from jaxmcf_kernels.elimination.ordering import ranks
from jaxmcf_kernels.graph import Graph
from jaxmcf_kernels.host import kernel
from jaxmcf_kernels.sharing import shared


class Elimination(NamedTuple):
    """The filled graph. Nodes are numbered by rank, and each edge is stored at its lower end.

    Edge e stands for two shortcuts: 2e climbs from `lower[e]` to `upper[e]`, and 2e + 1 descends. A node's
    upper neighbours form a clique, and the lowest of them is its parent in the elimination tree.
    """

    rank: Ints  # [nodes]; each original node's position in the elimination order
    first_edge: Ints  # [nodes + 1]; the edges up from v are first_edge[v] : first_edge[v + 1]
    lower: Ints  # [edges]
    upper: Ints  # [edges]; rising within each node
    shortcut_of_arc: Ints  # [arcs]; NONE for a self-loop

    @property
    def triangles(self) -> int:
        """The number of triangles in the filled graph, which measures the work of one factorisation."""
        degree = np.diff(self.first_edge)
        return int(degree @ (degree - 1)) // 2

    @property
    def shortcut_start(self) -> Ints:
        """The node that each shortcut leaves, [shortcuts]."""
        return np.column_stack((self.lower, self.upper)).ravel()


@shared
def analyse(graph: Graph, max_edges: int, max_triangles: int) -> Elimination | None:
    """Order the nodes and compute the filled graph; None as soon as it exceeds either limit."""
    is_proper = graph.tail != graph.head
    tail, head = graph.tail[is_proper], graph.head[is_proper]
    rank = ranks(*_neighbours(graph.nodes, np.append(tail, head), np.append(head, tail)))
    low, high = np.minimum(rank[tail], rank[head]), np.maximum(rank[tail], rank[head])
    first_below, below = _neighbours(graph.nodes, high, low)
    degree, parent, fits = _count_fill(first_below, below, max_edges, max_triangles)
    if not fits:
        return None
    first_edge = offsets(degree)
    upper = _list_fill(first_below, below, parent, first_edge)
    lower = np.repeat(np.arange(graph.nodes, dtype=np.int32), degree)
    edge = np.searchsorted(_key(graph.nodes, lower, upper), _key(graph.nodes, low, high))
    shortcut_of_arc = np.full(len(graph.tail), NONE, np.int32)
    shortcut_of_arc[is_proper] = 2 * edge + (rank[tail] > rank[head])
    return Elimination(rank, first_edge, lower, upper, shortcut_of_arc)


@kernel
def with_ancestors(elimination: Elimination, nodes: Ints) -> Bools:
    """Return a mask of `nodes` (by rank) and their ancestors in the elimination tree.

    A climb from these nodes, or a descent to them, touches no others.
    """
    first_edge, upper = elimination.first_edge, elimination.upper
    is_marked = np.zeros(len(elimination.rank), np.bool_)
    for node in nodes:
        while not is_marked[node]:
            is_marked[node] = True
            if first_edge[node] < first_edge[node + 1]:
                node = upper[first_edge[node]]
    return is_marked


def _key(nodes: int, first: Ints, second: Ints) -> Ints:
    return first.astype(np.int64) * nodes + second


def _neighbours(nodes: int, tail: Ints, head: Ints) -> tuple[Ints, Ints]:
    """Return each tail's distinct heads, ascending, in CSR form."""
    tail, head = np.divmod(np.unique(_key(nodes, tail, head)), nodes)
    return offsets(np.bincount(tail, minlength=nodes)), head


@kernel
def _count_fill(
    first_below: Ints, below: Ints, max_edges: int, max_triangles: int
) -> tuple[Ints, Ints, bool]:
    """Return each node's number of upward edges, its elimination-tree parent, and whether the limits held.

    Node v's lower neighbours in the original graph are `below[first_below[v]:first_below[v + 1]]`. In the
    filled graph, v is joined to every node on the tree paths from those up to v.
    """
    nodes = len(first_below) - 1
    degree = np.zeros(nodes, np.int64)
    parent = np.full(nodes, NONE, np.int64)
    seen_from = np.arange(nodes)
    edges = triangles = 0
    for top in range(nodes):
        for node in below[first_below[top] : first_below[top + 1]]:
            while node != top and seen_from[node] != top:
                seen_from[node] = top
                triangles += degree[node]
                degree[node] += 1
                edges += 1
                if parent[node] == NONE:
                    parent[node] = top
                node = parent[node]
        if edges > max_edges or triangles > max_triangles:
            return degree, parent, False
    return degree, parent, True


@kernel
def _list_fill(first_below: Ints, below: Ints, parent: Ints, first_edge: Ints) -> Ints:
    """Return `Elimination.upper`, by the same walks as `_count_fill`."""
    upper = np.empty(first_edge[-1], np.int32)
    next_edge = first_edge.copy()
    for top in range(len(parent)):
        for node in below[first_below[top] : first_below[top + 1]]:
            while node != top and (next_edge[node] == first_edge[node] or upper[next_edge[node] - 1] != top):
                upper[next_edge[node]] = top
                next_edge[node] += 1
                node = parent[node]
    return upper
