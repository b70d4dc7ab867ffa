"""Karp's minimum mean cycles, for a batch of cost rows on one graph. `karp_xla` is its JAX twin.

The cheapest walks of every length up to the number of nodes give the least mean, and the node at which
a longest walk attains it. Every cycle on that walk has the least mean.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Floats, Ints
from jaxmcf_kernels.graph import Graph
from jaxmcf_kernels.host import in_parallel, kernel, runs_for


class Walks(NamedTuple):
    mean: Floats  # [batch]; inf if there is no cycle
    arcs: Ints  # [batch, nodes or more]; a walk with such a cycle on it, from its end backwards


class Karp:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def walks(self, cost: Floats) -> Walks:
        """`cost` is [batch, arcs]; inf leaves an arc out."""
        found = Walks(np.empty(len(cost)), np.empty((len(cost), self.graph.nodes), np.int32))
        runs = runs_for(len(cost), cost.size * self.graph.nodes)
        in_parallel(lambda run: _fill(self.graph, cost, found, *run), runs)
        return found


@kernel
def _fill(graph: Graph, cost: Floats, found: Walks, first: int, stop: int) -> None:
    nodes = graph.nodes
    length, last = np.zeros((nodes + 1, nodes)), np.empty((nodes + 1, nodes), np.int32)
    for row in range(first, stop):
        present = np.flatnonzero(cost[row] < np.inf)
        tail, head = graph.tail[present].astype(np.uint32), graph.head[present].astype(np.uint32)
        own = cost[row][present]
        length[1:] = np.inf
        for steps in range(1, nodes + 1):
            for arc in range(len(own)):
                longer = length[steps - 1, tail[arc]] + own[arc]
                if longer < length[steps, head[arc]]:
                    length[steps, head[arc]], last[steps, head[arc]] = longer, present[arc]
        found.mean[row], found.arcs[row], end = np.inf, NONE, NONE
        for node in np.flatnonzero(length[nodes] < np.inf):
            mean = np.max((length[nodes, node] - length[:nodes, node]) / np.arange(nodes, 0, -1))
            if mean < found.mean[row]:
                found.mean[row], end = mean, int(node)
        for place in range(nodes * (end != NONE)):
            found.arcs[row, place] = last[nodes - place, end]
            end = graph.tail[found.arcs[row, place]]


@kernel
def first_cycle(graph: Graph, walk: Ints) -> Ints:
    """Of a row of `Walks.arcs` whose mean is finite."""
    entered = np.full(graph.nodes, NONE)
    for place, arc in enumerate(walk):
        entered[graph.head[arc]] = place
        if entered[graph.tail[arc]] != NONE:
            return walk[entered[graph.tail[arc]] : place + 1]
    return walk[:0]
