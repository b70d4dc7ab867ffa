"""Logit route choice: the entropy of a flow's routes, and the logsums that bound it, by SciPy."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import xlogy

from jaxmcf.model import entries
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.movements import incidence, movements
from jaxmcf.model.network import directions, is_no_through
from jaxmcf.model.path_lists import path_bias, path_lists
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Routes
from jaxmcf.verification.bounds import CELLS
from jaxmcf.verification.restrictions import prefix_sums
from jaxmcf.verification.turns import line_graph

FAINT = 1e-200  # a smaller weight of walks may have lost digits to underflow
NO_PIVOTS = {"diag_pivot_thresh": 0.0, "permc_spec": "MMD_AT_PLUS_A"}  # so no terms of a solve cancel


def route_term(problem: Problem, routes: Routes, sent: Floats) -> float:
    """Return minus the routes' entropy, in loads, less any path-size utility.

    Over all walks, a source's flow is read backwards from each destination as a Markov chain. Its entropy is
    that of the ways in which flow joins: at nodes, and within the junctions that have turns.
    """
    load = sent * entries.equivalents(problem) * (problem.origin_index != problem.destination_index)
    if problem.candidate_paths is not None:
        paths = routes.paths()
        flow = paths.flow * entries.equivalents(problem)[paths.commodity]
        bias = path_bias(problem, paths.commodity, paths.first, paths.direction)
        return _sum_x_log_x(flow) - _sum_x_log_x(load) - float(flow @ bias)
    nodes, (_, tail, head) = len(problem.network.nodes), directions(problem.network)
    flow, (incoming, outgoing, _) = routes.by_source(), movements(problem)
    is_junction = np.isin(np.arange(nodes), head[incoming])
    cells, shape = (entries.source_index(problem), problem.origin_index), (flow.shape[0], nodes)
    starting = sparse.csr_array((load * ~is_junction[problem.origin_index], cells), shape)
    if (turning := routes.by_movement()) is None:
        turning = sparse.csr_array((flow.shape[0], len(incoming)))
    ending = flow - turning @ incidence(incoming, len(tail))  # at a plain node, all that arrives
    leaving = flow[:, is_junction[tail]]
    departing = leaving - (turning @ incidence(outgoing, len(tail)))[:, is_junction[tail]]
    parts, wholes = (
        (starting, ending, turning, departing),
        (starting + ending @ incidence(head, nodes), leaving),
    )
    return sum(_sum_x_log_x(own.data) for own in parts) - sum(_sum_x_log_x(own.data) for own in wholes)


def logsums(problem: Problem, length: Floats) -> Floats:
    """Return `-log(sum(exp(-theta * cost))) / theta` over the routes of each entry that moves."""
    assert problem.logit is not None
    moving, theta, arc = entries.moving_entries(problem), problem.logit, directions(problem.network).arc
    found = np.empty(len(moving))
    for position, cost in enumerate(entries.class_costs(problem)):
        is_own = problem.class_index[moving] == position
        over = _over_walks if problem.candidate_paths is None else _over_paths
        found[is_own] = over(problem, (length + cost)[arc], theta, moving[is_own]) / theta
    return found


def _sum_x_log_x(values: Floats) -> float:
    return float(xlogy(values.clip(0), values.clip(0)).sum())


def _over_paths(problem: Problem, length: Floats, theta: float, chosen: Ints) -> Floats:
    lists = path_lists(problem)
    assert lists is not None
    depth = prefix_sums(lists.parent, np.ones(len(lists.arc), np.int64))[lists.path]
    first, prefix = np.append(0, np.cumsum(depth)), lists.path.copy()
    steps = np.empty(first[-1], np.int64)
    for back in range(depth.max(initial=0)):
        is_long = depth > back
        steps[first[1:][is_long] - 1 - back], prefix[is_long] = (
            lists.arc[prefix[is_long]],
            lists.parent[prefix[is_long]],
        )
    utility = (
        path_bias(problem, lists.pair(), first, steps)
        - theta * prefix_sums(lists.parent, length[lists.arc])[lists.path]
    )
    total = np.full(len(problem.origin_index), -np.inf)
    np.logaddexp.at(total, lists.pair(), utility)
    return -total[chosen]


def _over_walks(problem: Problem, length: Floats, theta: float, chosen: Ints) -> Floats:
    """The weights from an origin solve `z = z W + e`. Where they underflow, shortest distances scale them."""
    nodes, (_, tail, head) = len(problem.network.nodes), directions(problem.network)
    origin, end = problem.origin_index[chosen], problem.destination_index[chosen]
    if problem.turns is None:  # as in `bounds`, routes leave a zone from a copy of it
        departure, size = np.arange(nodes) + nodes * is_no_through(problem.network), 2 * nodes
        tail, origin = departure[tail], departure[origin]
    else:
        graph = line_graph(problem, length, True).tocoo()
        tail, head, length, size, end = graph.row, graph.col, graph.data, graph.shape[0], nodes + end
    order = np.argsort(length, kind="stable")[: np.count_nonzero(length < np.inf)]
    tail, head, cost = tail[order], head[order], theta * length[order]

    def weights(cost: Floats, origins: Ints) -> Floats:
        onward = sparse.csc_array((np.exp(-cost), (head, tail)), (size, size))
        solve = splu(sparse.eye_array(size, format="csc") - onward, **NO_PIVOTS).solve
        step, found = max(1, CELLS // size), np.zeros(len(chosen))
        for first in range(0, len(origins), step):
            table, here = (
                solve(np.equal.outer(np.arange(size), own := origins[first : first + step]) * 1.0),
                np.isin(origin, own),
            )
            found[here] = table[end[here], np.searchsorted(own, origin[here])] if table.min() >= 0 else np.inf
        return found

    weight = weights(cost, np.unique(origin))
    found, cheapest = -np.log(weight), np.unique(tail.astype(np.int64) * size + head, return_index=True)[1]
    graph = sparse.csr_matrix((cost[cheapest], (tail[cheapest], head[cheapest])), (size, size))
    for start in np.unique(origin[weight < FAINT]):
        distance, here = sparse.csgraph.dijkstra(graph, indices=start), origin == start
        reduced = np.where(distance[tail] < np.inf, cost + distance[tail] - distance[head], np.inf)
        found[here] = distance[end[here]] - np.log(weights(reduced, start[None])[here])
    return found
