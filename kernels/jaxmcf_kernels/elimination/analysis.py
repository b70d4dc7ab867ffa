"""Symbolic analysis, once a graph: a fill-reducing order, and the fill that elimination in it adds."""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Ints, offsets
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.elimination.ordering import ranks
from jaxmcf_kernels.runtime.jit import loop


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


def analyse(graph: Graph, max_edges: int, max_triangles: int) -> Elimination | None:
    """Order the nodes and compute the filled graph; None as soon as it exceeds either limit."""
    is_proper = graph.tail != graph.head
    tail, head = graph.tail[is_proper], graph.head[is_proper]
    rank = ranks(*_neighbours(graph.nodes, np.append(tail, head), np.append(head, tail)))
    low, high = np.minimum(rank[tail], rank[head]), np.maximum(rank[tail], rank[head])
    first_below, below = _neighbours(graph.nodes, high, low)
    # The same walks, once to count each node's upward edges and once to list them.
    parent, end = np.full(graph.nodes, NONE, np.int64), np.zeros(graph.nodes, np.int64)
    walk = partial(_fill, first_below, below, parent, max_edges, max_triangles)
    if not walk(np.full(graph.nodes, NONE), end, np.empty(0, np.int32)):
        return None
    degree, first_edge = end, offsets(end)
    upper = np.empty(first_edge[-1], np.int32)
    walk(np.full(graph.nodes, NONE), first_edge[:-1].copy(), upper)
    lower = np.repeat(np.arange(graph.nodes, dtype=np.int32), degree)
    edge = np.searchsorted(_key(graph.nodes, lower, upper), _key(graph.nodes, low, high))
    shortcut_of_arc = np.full(len(graph.tail), NONE, np.int32)
    shortcut_of_arc[is_proper] = 2 * edge + (rank[tail] > rank[head])
    return Elimination(rank, first_edge, lower, upper, shortcut_of_arc)


def with_ancestors(elimination: Elimination, nodes: Ints) -> Bools:
    """Return a mask of `nodes` (by rank) and their ancestors in the elimination tree.

    A climb from these nodes, or a descent to them, touches no others.
    """
    is_marked = np.zeros(len(elimination.rank), np.bool_)
    _mark_ancestors(elimination.first_edge, elimination.upper, nodes, is_marked)
    return is_marked


@loop
def _mark_ancestors(first_edge: Ints, upper: Ints, nodes: Ints, is_marked: Bools) -> None:
    for place in range(len(nodes)):
        node = nodes[place]
        while not is_marked[node]:
            is_marked[node] = True
            if first_edge[node] < first_edge[node + 1]:
                node = upper[first_edge[node]]


def _key(nodes: int, first: Ints, second: Ints) -> Ints:
    return first.astype(np.int64) * nodes + second


def _neighbours(nodes: int, tail: Ints, head: Ints) -> tuple[Ints, Ints]:
    """Return each tail's distinct heads, ascending, in CSR form."""
    tail, head = np.divmod(np.unique(_key(nodes, tail, head)), nodes)
    return offsets(np.bincount(tail, minlength=nodes)), head


@loop
def _fill(
    first_below: Ints,
    below: Ints,
    parent: Ints,
    max_edges: int,
    max_triangles: int,
    seen_from: Ints,
    end: Ints,
    upper: Ints,
) -> bool:
    """Advance each node's `end` by its upward edges, and return whether the limits held.

    It lists the edges in `upper`, unless that is empty, and fills `parent` with the elimination tree.
    Node v's lower neighbours in the original graph are `below[first_below[v]:first_below[v + 1]]`. In the
    filled graph, v is joined to every node on the tree paths from those up to v.
    """
    edges = triangles = 0
    for top in range(len(parent)):
        for place in range(first_below[top], first_below[top + 1]):
            node = below[place]
            while node != top and seen_from[node] != top:
                if len(upper):
                    upper[end[node]] = top
                else:
                    edges, triangles = edges + 1, triangles + end[node]
                if parent[node] == NONE:
                    parent[node] = top
                end[node] += 1
                seen_from[node], node = top, parent[node]
        if edges > max_edges or triangles > max_triangles:
            return False
    return True
