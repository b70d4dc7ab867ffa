"""The objectives congestion and throughput: what the flow reaches, and what the prices allow."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.limits import capacities, loads_on_limits, spare_capacities
from jaxmcf.model.problem import Problem, cost_traits, problem_goal
from jaxmcf.model.result import Result, Status
from jaxmcf.verification.bounds import Prices, least_payment, limit_value
from jaxmcf.verification.flows import own_cost
from jaxmcf.verification.sums import AGREEMENT, CANCELLED, Check, Sum, dot, share

OBJECTIVE_AGREEMENT = 10 * AGREEMENT  # the solvers find these objectives as a difference of larger numbers


class _Optimum(NamedTuple):
    """The verifier's own account of a solution."""

    objective: float
    bound: float
    size: float  # what their errors are measured against


def costless_checks(
    problem: Problem, solution: Result, prices: Prices, by_source: sparse.csr_array | None, sent: Floats
) -> Iterator[Check]:
    """The solution's objective, bound and gap, beside those that follow from its flow and its prices."""
    closed, flow = np.where(cost_traits(problem).is_open, 0.0, np.inf), solution.flow
    paid = least_payment(problem, prices, closed, with_own_costs=True)
    if problem_goal(problem).scales_limits:
        (objective, bound, size), claimed, sign = (
            _congestion(problem, prices, paid, flow),
            solution.lower_bound,
            1,
        )
    else:
        (objective, bound, size), claimed, sign = (
            _throughput(problem, prices, paid, sent),
            solution.upper_bound,
            -1,
        )
    yield "bound", share(sign * (claimed - bound), size or 1.0), AGREEMENT
    if flow is None:
        return
    size = max(size, objective)
    yield "open_arcs", dot(flow, closed) + own_cost(problem, by_source).value, 0.0
    yield "objective", share(abs(solution.objective - objective), size), OBJECTIVE_AGREEMENT
    stated = share(sign * (solution.objective - claimed), solution.objective)
    yield "stated_gap", 0.0 if solution.gap == stated else abs(solution.gap - stated), AGREEMENT
    if solution.status == Status.OPTIMAL:
        yield (
            "gap",
            share(np.maximum(sign * (objective - bound) - AGREEMENT * size, 0.0), objective),
            solution.tol,
        )


def _congestion(problem: Problem, prices: Prices, paid: Sum, flow: Floats | None) -> _Optimum:
    """At any prices, some limit is at least as full as what all load pays over what all limits are worth."""
    limit, background = capacities(problem), loads_on_limits(problem, problem.background)
    worth = limit_value(problem, prices, limit).value
    all_paid = paid.value + dot(np.append(prices.arc, prices.bundle), background)
    bound = max(0.0, share(all_paid, worth)) if worth else 0.0
    size = bound + share(CANCELLED * paid.size, worth or 1.0)
    if flow is None:
        return _Optimum(math.inf, bound, size)
    load = loads_on_limits(problem, flow + problem.background)
    return _Optimum(float(np.max(load[limit > 0] / limit[limit > 0], initial=0.0)), bound, size)


def _throughput(problem: Problem, prices: Prices, paid: Sum, sent: Floats) -> _Optimum:
    """The least unmet demand has the usual Lagrangian bound, with its weight as each vehicle's penalty."""
    weight = entries.weights(problem)
    total = dot(weight, entries.wanted(problem))
    bound = min(total, total - paid.value + limit_value(problem, prices, spare_capacities(problem)).value)
    return _Optimum(dot(weight, sent), bound, total)
