"""A problem in the kernels' terms."""

import numpy as np

from jaxmcf.model.checks import Floats
from jaxmcf.model.costs import BPR, Linear
from jaxmcf.model.problem import Problem
from jaxmcf_kernels.graph import Graph, Pairs


def graph_and_pairs(problem: Problem) -> tuple[Graph, Pairs]:
    """The graph's arcs are the network's directions. Only demand that has somewhere to go becomes a pair.

    A node that may not be crossed becomes two: arcs leave from the one and arrive at the other.
    """
    network, nodes = problem.network, len(problem.network.nodes)
    barred, (_, tail, head) = np.flatnonzero(network._is_no_through()), network._directions()
    arrival = np.arange(nodes, dtype=np.int32)
    arrival[barred] = nodes + np.arange(len(barred))
    graph, entry = Graph(nodes + len(barred), tail, arrival[head]), problem._moving()
    origin, destination, amount = problem.origin_index, problem.destination_index, problem._amount()
    return graph, Pairs.grouped(origin[entry], arrival[destination[entry]], amount[entry], entry)


def usual_cost(problem: Problem) -> Floats:
    """Arc costs like those that the oracle will be asked about."""
    cost = problem.cost
    if isinstance(cost, Linear):
        return cost.unit_cost.clip(0)
    return cost.free_flow_time if isinstance(cost, BPR) else np.ones(len(problem.capacity))
