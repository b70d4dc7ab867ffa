"""Turns: whether the turning flows make up the arcs' flows, and the shortest paths on the line graph."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.movements import listed_turns, movements
from jaxmcf.model.network import directions, is_no_through
from jaxmcf.model.problem import Problem
from jaxmcf.verification.sums import BALANCE, TINY, Check, dot


def turn_checks(
    problem: Problem, by_source: sparse.csr_array, by_movement: sparse.csr_array | None
) -> Iterator[Check]:
    """At a junction with turns, what leaves has turned there, unless it is the source's own origin.

    What arrives turns or ends, and none ends at its own origin. Conservation then fixes how much ends.
    """
    (_, tail, head), (incoming, outgoing, _) = directions(problem.network), movements(problem)
    if by_movement is None or by_movement.shape != (by_source.shape[0], len(incoming)):
        yield "turn_flows", math.inf, BALANCE
        return
    is_junction, nodes = (
        np.isin(np.arange(len(problem.network.nodes)), head[incoming]),
        len(problem.network.nodes),
    )
    size, worst = by_source.max(axis=1).toarray().ravel().clip(TINY), 0.0
    for way, node, is_arrival in ((incoming, head, True), (outgoing, tail, False)):
        of_movement = sparse.csr_array((np.ones(len(way)), (np.arange(len(way)), way)), (len(way), len(node)))
        rest = (by_source - by_movement @ of_movement).tocoo()
        may_have_rest = ~is_junction[node[rest.col]] | ((node[rest.col] == rest.row % nodes) != is_arrival)
        error = np.where(may_have_rest, -rest.data, np.abs(rest.data)) / size[rest.row]
        worst = np.maximum(worst, error.max(initial=0.0))
    yield "turn_flows", worst if np.all(by_movement.data >= 0) else math.inf, BALANCE
    yield (
        "banned_turns",
        by_movement.sum(axis=0)[_penalties(problem, incoming, outgoing) == np.inf].sum(),
        0.0,
    )


def turn_cost(problem: Problem, by_movement: sparse.csr_array | None) -> float:
    """What all turning flows pay."""
    incoming, outgoing, _ = movements(problem)
    if by_movement is None or by_movement.shape[1] != len(incoming):
        return math.nan if len(incoming) else 0.0
    return dot(by_movement.sum(axis=0), _penalties(problem, incoming, outgoing))


def line_graph(problem: Problem, length: Floats, with_penalties: bool) -> sparse.csr_matrix:
    """Return a graph whose nodes are the origins, the destinations, and then the arcs' directions.

    `length` is over the directions. Without `with_penalties`, only the bans count.
    """
    nodes, (_, tail, head) = len(problem.network.nodes), directions(problem.network)
    way, shape = np.arange(len(tail)), (len(tail), nodes)
    arrives = sparse.csr_array((1.0 * ~is_no_through(problem.network)[head], (way, head)), shape)
    incoming, outgoing = (arrives @ sparse.csr_array((np.ones(len(way)), (way, tail)), shape).T).nonzero()
    paid = _penalties(problem, incoming, outgoing)
    paid = paid if with_penalties else np.where(paid < np.inf, 0.0, np.inf)
    start = np.concatenate((tail, 2 * nodes + incoming, 2 * nodes + way))
    end = np.concatenate((2 * nodes + way, 2 * nodes + outgoing, nodes + head))
    weight, size = np.concatenate((length, paid + length[outgoing], np.zeros(len(way)))), 2 * nodes + len(way)
    is_open = weight < np.inf
    return sparse.csr_matrix((weight[is_open], (start[is_open], end[is_open])), (size, size))


def _penalties(problem: Problem, incoming: Ints, outgoing: Ints) -> Floats:
    """Return the penalties of these movements, looked up among the user's own turns."""
    listed, ways = listed_turns(problem), len(directions(problem.network).arc)
    table = sparse.csr_array((listed.penalty, (listed.incoming, listed.outgoing)), (ways, ways))
    return table[incoming, outgoing] if len(incoming) else np.zeros(0)
