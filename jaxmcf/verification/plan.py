"""A plan of added capacity: each scenario's routing must fit, and the scenarios' prices must give the bound.

Every plan has `price_s @ (capacity + added) >= routing cost at price_s` in each scenario s. Where the prices
add up to no more than that of capacity, the sum of these inequalities bounds the plan's cost.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from jaxmcf.model.checks import Floats
from jaxmcf.model.limits import CAPACITY_TOLERANCE, capacities, loads_on_limits
from jaxmcf.model.plan import Plan, Scenario
from jaxmcf.model.problem import Problem, cost_traits
from jaxmcf.model.result import Result, Status, problem_of
from jaxmcf.verification.bounds import Prices, least_payment
from jaxmcf.verification.sums import BALANCE, TINY, Check, dot, share


def plan_checks(problem: Problem, plan: Plan, is_sound: Callable[[Result], bool]) -> Iterator[Check]:
    """`is_sound` verifies a scenario's solution against that scenario's own problem."""
    arcs, limit = len(problem.capacity), capacities(problem)
    is_own = all(
        problem_of(one.solution).network is problem.network and np.all(one.price >= 0)
        for one in plan.scenarios
    )
    yield "well_formed", not (is_own and plan.scenarios), 0.0
    if not (is_own and plan.scenarios):
        return
    paid, can_grow = np.sum([one.price[:arcs] for one in plan.scenarios], axis=0), plan.price < np.inf
    bound, worth = math.fsum(_shortfall(one, limit) for one in plan.scenarios), dot(paid, problem.capacity)
    if plan.status == Status.INFEASIBLE:
        yield "certificate", math.inf if paid[can_grow].any() else -share(bound, worth or bound), -TINY
        return
    yield (
        "prices",
        share(np.max((paid - plan.price)[can_grow], initial=0.0), plan.price[can_grow].max(initial=0.0)),
        BALANCE,
    )
    yield "lower_bound", share(plan.lower_bound - max(bound, 0.0), abs(bound) + worth), BALANCE
    if plan.added is None:
        return
    limit = limit + np.pad(plan.added, (0, len(limit) - arcs))
    yield "routings", not all(is_sound(one.solution) for one in plan.scenarios), 0.0
    yield "capacity", max(_overload(one, limit) for one in plan.scenarios), CAPACITY_TOLERANCE
    cost = dot(plan.added, plan.price) if np.all(plan.added >= 0) else math.inf
    yield "cost", share(abs(plan.cost - cost), cost), BALANCE
    if plan.status == Status.OPTIMAL:
        yield "gap", share(cost - plan.lower_bound, cost), plan.tol * (1 + BALANCE)


def _shortfall(scenario: Scenario, limit: Floats) -> float:
    """Return what the scenario's loads must pay at its prices, less what the present limits are worth."""
    problem, (arc, bundle) = (
        problem_of(scenario.solution),
        np.split(scenario.price, [len(scenario.solution.price)]),
    )
    if not scenario.price.any():
        return 0.0
    closed = np.where(cost_traits(problem).is_open & (problem.capacity > 0), 0.0, np.inf)
    paid = least_payment(problem, Prices(arc, bundle, np.zeros(0), None), closed, with_own_costs=False).value
    return (
        paid + dot(scenario.price, loads_on_limits(problem, problem.background)) - dot(scenario.price, limit)
    )


def _overload(scenario: Scenario, limit: Floats) -> float:
    problem, flow = problem_of(scenario.solution), scenario.solution.flow
    if flow is None or flow[scenario.arcs].any():
        return math.inf
    load = loads_on_limits(problem, flow + problem.background)
    return float(np.max(load[load > 0] / limit[load > 0] - 1, initial=0.0))
