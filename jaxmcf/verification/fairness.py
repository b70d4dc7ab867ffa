"""The objective fairness: the utility of what is sent, and the most that the prices allow."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from jaxmcf.model import entries
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.constraints import bundle_matrix
from jaxmcf.model.limits import spare_capacities
from jaxmcf.model.problem import Problem, cost_traits
from jaxmcf.model.result import Result, Status
from jaxmcf.verification.bounds import Prices, entry_distances, limit_value, priced_lengths
from jaxmcf.verification.flows import own_cost
from jaxmcf.verification.sums import AGREEMENT, Check, dot, share


def fairness_checks(
    problem: Problem, solution: Result, prices: Prices, by_source: sparse.csr_array | None
) -> Iterator[Check]:
    """The solution's objective, bound and gap, beside those that follow from its amounts and prices."""
    moving, closed = entries.moving_entries(problem), np.where(cost_traits(problem).is_open, 0.0, np.inf)
    is_served = np.ones(len(moving), np.bool_)
    if solution.status == Status.INFEASIBLE:  # the flow is then the optimum of the pairs that have a path
        is_shut = spare_capacities(problem) == 0
        bundled = is_shut[len(closed) :] @ bundle_matrix(problem.bundles, len(closed)) > 0
        without_room = np.where(is_shut[: len(closed)] | bundled, np.inf, closed)
        is_served = entry_distances(problem, without_room, with_own_costs=False) < np.inf
    moving, bound = moving[is_served], _most_utility(problem, prices, closed, is_served)
    weight = entries.weights(problem)[moving]
    total = math.fsum(weight) or 1.0
    size = total + abs(np.nan_to_num(bound, posinf=0.0, neginf=0.0))
    yield (
        "bound",
        0.0 if solution.upper_bound == math.inf else share(bound - solution.upper_bound, size),
        AGREEMENT,
    )
    if solution.flow is None or solution.sent is None:
        return
    objective = dot(weight, np.log(solution.sent[moving]))
    yield "open_arcs", dot(solution.flow, closed) + own_cost(problem, by_source).value, 0.0
    if solution.status != Status.INFEASIBLE:
        yield "objective", share(abs(solution.objective - objective), total + abs(objective)), AGREEMENT
        stated = (solution.upper_bound - solution.objective) / total
        yield "stated_gap", 0.0 if solution.gap == stated else abs(solution.gap - stated), AGREEMENT
    if solution.status in (Status.OPTIMAL, Status.INFEASIBLE):
        yield "gap", np.maximum(bound - objective - AGREEMENT * size, 0.0) / total, solution.tol


def _most_utility(problem: Problem, prices: Prices, closed: Floats, is_served: Bools) -> float:
    """The Lagrangian bound: each entry buys what suits it best at the price of its shortest path."""
    moving, length = entries.moving_entries(problem), priced_lengths(problem, prices, closed)[0]
    if not np.all(length >= 0):
        return math.inf
    price = entry_distances(problem, length, with_own_costs=True) * entries.equivalents(problem)[moving]
    price, moving = price[is_served], moving[is_served]
    weight = entries.weights(problem)[moving]
    bought = np.minimum(entries.amounts(problem)[moving], weight / price)
    return (
        dot(weight, np.log(bought))
        - dot(price, bought)
        + limit_value(problem, prices, spare_capacities(problem)).value
    )
