"""The objectives congestion and throughput: what the flow reaches, and what the prices allow."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats
from jaxmcf.model.problem import Problem
from jaxmcf.model.solution import Solution, Status
from jaxmcf.verification.bounds import Prices, least_payment, worth
from jaxmcf.verification.flows import own_cost
from jaxmcf.verification.sums import AGREEMENT, Check, cost_at, dot, share


def costless_checks(
    problem: Problem, solution: Solution, prices: Prices, by_source: sparse.csr_array | None, unmet: Floats
) -> Iterator[Check]:
    closed, flow = cost_at(problem, 0 * problem.background)[1], solution.flow
    paid = least_payment(problem, prices, closed, True)
    if problem.objective == "congestion":
        # At any prices, some limit is as full as what all load pays over what all limits are worth.
        background = dot(np.append(prices.arc, prices.bundle), problem._on_limits(problem.background))
        limits = worth(problem, prices, problem._limits()).value
        bound, claimed, sign = (
            max(0.0, share(paid.value + background, limits)) if limits else 0.0,
            solution.lower_bound,
            1,
        )
        objective = math.inf if flow is None else problem._congestion(flow)
        size = bound + share(1e-2 * paid.size, limits or 1.0)
    else:
        size, sign = math.fsum(problem._amount()[problem._moving()]), -1
        bound = min(size, size - paid.value + worth(problem, prices, problem._spare()).value)
        objective, claimed = size - math.fsum(unmet[problem._moving()]), solution.upper_bound
    yield "bound", share(sign * (claimed - bound), size or 1.0), AGREEMENT
    if flow is None:
        return
    size = max(size, objective)
    yield "open_arcs", dot(flow, closed) + own_cost(problem, by_source)[0], 0.0
    yield "objective", share(abs(solution.objective - objective), size), 10 * AGREEMENT
    stated = share(sign * (solution.objective - claimed), solution.objective)
    yield "stated_gap", 0.0 if solution.gap == stated else abs(solution.gap - stated), AGREEMENT
    if solution.status == Status.OPTIMAL:
        yield (
            "gap",
            share(np.maximum(sign * (objective - bound) - AGREEMENT * size, 0.0), objective),
            solution.tol,
        )
