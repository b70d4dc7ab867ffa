"""A problem in the kernels' terms."""

import numpy as np

from jaxmcf.model.checks import NODE, Floats
from jaxmcf.model.costs import BPR, Linear
from jaxmcf.model.problem import Problem
from jaxmcf_kernels.graph import Graph, Pairs


def graph_and_pairs(problem: Problem) -> tuple[Graph, Pairs]:
    """Arcs keep their numbers. Only demand that has somewhere to go becomes a pair.

    A node that may not be crossed becomes two: arcs leave from the one and arrive at the other.
    """
    network, nodes = problem.network, len(problem.network.nodes)
    barred = np.unique(network._index(network.no_through, "no_through", NODE))
    arrival = np.arange(nodes, dtype=np.int32)
    arrival[barred] = nodes + np.arange(len(barred))
    graph = Graph(nodes + len(barred), network.tail_index.copy(), arrival[network.head_index])
    origin, destination, amount = problem.origin_index, problem.destination_index, problem.demand.amount
    entry = np.flatnonzero((amount > 0) & (origin != destination))
    return graph, Pairs.grouped(origin[entry], arrival[destination[entry]], amount[entry], entry)


def usual_cost(problem: Problem) -> Floats:
    """Arc costs like those that the oracle will be asked about."""
    cost = problem.cost
    if isinstance(cost, Linear):
        return cost.unit_cost
    return cost.free_flow_time if isinstance(cost, BPR) else np.ones(len(problem.capacity))
