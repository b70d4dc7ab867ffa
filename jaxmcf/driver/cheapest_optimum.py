"""A cheap one among the optimal flows of congestion or throughput, from a second, linear solve."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxmcf.analysis.solution import Solution
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.routes import SolvedRoutes
from jaxmcf.formulation.stating import tie_costs
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.limits import capacities, loads_on_limits
from jaxmcf.model.problem import Problem, cost_traits, derived, restated
from jaxmcf.model.result import Status, problem_of, relative_gap, required_flow, routes_of

PENALTY = 1e3  # typical paths' costs: under throughput, what it costs to leave a vehicle unmet
COST_GAP = 1e-6  # to which the second solve goes
PENALISED_GAP = 1e-9  # the same under throughput, where the penalties swamp the cost
EXACT_GAP = 1e-9  # a first solve with a smaller gap counts as exact
MOST_ROOM = 5e-7  # otherwise the second may raise the congestion by this share


def cheapened(first: Solution, solve: Callable[[Problem, float], Solution]) -> Solution:
    """This optimal solution, with the flow of a second `solve(problem, tol)` if that is a cheaper optimum."""
    problem, flow = problem_of(first), required_flow(first)
    if not flow.any():
        return first
    cost = np.where(cost_traits(problem).is_open, derived(problem, tie_costs), np.inf)
    if problem.objective == "congestion":
        second = solve(_at_congestion(problem, cost, first.objective * (1 + _room(first)), flow), COST_GAP)
    else:
        second = solve(
            _with_penalties(problem, cost, total_cost(cost, flow) / first.objective), PENALISED_GAP
        )
    routes = routes_of(second)
    if second.flow is None or second.ray is not None or not isinstance(routes, SolvedRoutes):
        return first
    if problem.objective == "congestion":
        load, limit = loads_on_limits(problem, second.flow + problem.background), capacities(problem)
        objective = float(np.max(load[limit > 0] / limit[limit > 0], initial=0.0))
        low, high = min(first.lower_bound, objective), objective
        gap = relative_gap(high, low)
    else:
        objective = math.fsum(entries.carried(problem, second.unmet, None)[entries.moving_entries(problem)])
        low, high = objective, max(first.upper_bound, objective)
        gap = relative_gap(-low, -high)
    is_cheaper = second.status == Status.OPTIMAL or total_cost(cost, second.flow) < total_cost(cost, flow)
    if gap > first.tol or not is_cheaper:
        return first
    return replace(
        first,
        objective=objective,
        lower_bound=low,
        upper_bound=high,
        gap=gap,
        flow=second.flow,
        bound_load=second.bound_load,
        unmet=second.unmet,
        _routes=replace(routes, lowering=replace(routes.lowering, problem=problem)),
    )


def _room(first: Solution) -> float:
    """Limits with no slack at all are slow to meet.

    So they get some of the tolerance, unless it was exact.
    """
    return 0.0 if first.gap < EXACT_GAP else min(MOST_ROOM, (first.tol - first.gap) / 2)


def _at_congestion(problem: Problem, cost: Floats, congestion: float, flow: Floats) -> Problem:
    """The linear problem whose limits are the capacities times this congestion, which `flow` has."""
    limit, arcs = capacities(problem), len(cost)
    limit = np.maximum(
        np.where(limit < np.inf, congestion, 1.0) * limit, loads_on_limits(problem, flow + problem.background)
    )
    limit[capacities(problem) == 0] = 0.0
    bundles = problem.bundles and replace(problem.bundles, capacity=limit[arcs:])
    return restated(problem, objective=None, cost=Linear(cost), capacity=limit[:arcs], bundles=bundles)


def _with_penalties(problem: Problem, cost: Floats, typical: float) -> Problem:
    assert isinstance(problem.demand, Demand)
    demand = replace(problem.demand, penalty=PENALTY * typical * entries.penalties(problem))
    return restated(problem, objective=None, cost=Linear(cost), demand=demand)
