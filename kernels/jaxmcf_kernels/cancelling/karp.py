"""Karp's minimum mean cycle algorithm, for a batch of cost vectors on one graph.

With D[k, v] the least cost of a walk of exactly k arcs that ends at v, and n nodes, the minimum mean is

    min over v of max over k < n of (D[n, v] - D[k, v]) / (n - k).

Every cycle on the cheapest n-arc walk to the minimising v has that mean. `karp_xla` is the JAX version.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.runtime.host import in_parallel, runs_for
from jaxmcf_kernels.runtime.jit import kernel


class Walks(NamedTuple):
    """For each cost vector, the minimum cycle mean and a walk that contains such a cycle."""

    mean: Floats  # [batch]; inf if there is no cycle
    arcs: Ints  # [batch, nodes or more]; the walk, last arc first. `first_cycle` extracts the cycle


class Karp:
    """Karp's algorithm in Numba, with the cost vectors divided among threads."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def walks(self, cost: Floats) -> Walks:
        """Find a minimum mean cycle for each row of `cost` [batch, arcs]. A cost of inf removes the arc."""
        found = Walks(np.empty(len(cost)), np.empty((len(cost), self.graph.nodes), np.int32))
        runs = runs_for(len(cost), cost.size * self.graph.nodes)
        in_parallel(lambda run: _fill(self.graph, cost, found, *run), runs)
        return found


@kernel
def _fill(graph: Graph, cost: Floats, found: Walks, first: int, stop: int) -> None:
    """Run Karp's algorithm on the rows `first:stop` of `cost`, and write those rows of `found`."""
    nodes = graph.nodes
    length, last_arc = np.zeros((nodes + 1, nodes)), np.empty((nodes + 1, nodes), np.int32)
    for row in range(first, stop):
        present = np.flatnonzero(cost[row] < np.inf)
        tail, head = graph.tail[present].astype(np.uint32), graph.head[present].astype(np.uint32)
        arc_cost = cost[row][present]
        length[1:] = np.inf
        for steps in range(1, nodes + 1):
            for arc in range(len(arc_cost)):
                candidate = length[steps - 1, tail[arc]] + arc_cost[arc]
                if candidate < length[steps, head[arc]]:
                    length[steps, head[arc]], last_arc[steps, head[arc]] = candidate, present[arc]
        found.mean[row], found.arcs[row], end = np.inf, NONE, NONE
        for node in np.flatnonzero(length[nodes] < np.inf):
            mean = np.max((length[nodes, node] - length[:nodes, node]) / np.arange(nodes, 0, -1))
            if mean < found.mean[row]:
                found.mean[row], end = mean, int(node)
        for place in range(nodes * (end != NONE)):
            found.arcs[row, place] = last_arc[nodes - place, end]
            end = graph.tail[found.arcs[row, place]]


@kernel
def first_cycle(graph: Graph, walk: Ints) -> Ints:
    """Return the arcs of the first cycle on `walk`, a row of `Walks.arcs` whose mean is finite."""
    entered = np.full(graph.nodes, NONE)
    for place, arc in enumerate(walk):
        entered[graph.head[arc]] = place
        if entered[graph.tail[arc]] != NONE:
            return walk[entered[graph.tail[arc]] : place + 1]
    return walk[:0]
