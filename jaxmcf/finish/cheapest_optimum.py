"""The cheapest of the optimal flows, under a goal that has no cost."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import floored_ties
from jaxmcf.formulation.routes import SolvedRoutes, StoredRoutes
from jaxmcf.formulation.stating import tie_costs
from jaxmcf.goals.table import goal_of
from jaxmcf.goals.terms import Optimum
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.limits import capacities, loads_on_limits
from jaxmcf.model.network import directions, directions_to_arcs
from jaxmcf.model.paths import path_incidence
from jaxmcf.model.problem import Problem, cost_traits, problem_goal, restated
from jaxmcf.model.result import (
    Result,
    Routes,
    Status,
    amounts_sent,
    problem_of,
    relative_gap,
    required_flow,
    routes_of,
)
from jaxmcf_kernels.paths.decomposition import erased_loops

Solution = TypeVar("Solution", bound=Result)

EXACT_GAP = 1e-9  # a first solve with a smaller gap counts as exact
MOST_ROOM = 5e-7  # otherwise the objective may get worse by this share, since limits with no slack are slow


def cheapened(first: Solution, solve: Callable[[Problem, float], Solution]) -> Solution:
    """Return an optimal solution with the flow of a second `solve(problem, tol)`, if that is cheaper."""
    problem, flow = problem_of(first), required_flow(first)
    cost = np.where(cost_traits(problem).is_open, floored_ties(tie_costs(problem)), np.inf)
    room = 0.0 if first.gap < EXACT_GAP else min(MOST_ROOM, (first.tol - first.gap) / 2)
    load, paid = loads_on_limits(problem, flow + problem.background), total_cost(cost, flow)
    optimum = Optimum(first.objective, load, capacities(problem), paid, room)
    if not paid or (linear := goal_of(problem_goal(problem)).tie_break(optimum)) is None:
        return first
    demand, arcs = problem.demand, len(cost)
    if isinstance(demand, Demand) and linear.penalty < np.inf:
        demand = replace(
            demand, amount=entries.wanted(problem), penalty=linear.penalty * entries.penalties(problem)
        )
    bundles = problem.bundles and replace(problem.bundles, capacity=linear.capacity[arcs:])
    changes = {"cost": Linear(cost), "capacity": linear.capacity[:arcs], "bundles": bundles, "demand": demand}
    second = solve(restated(problem, objective=None, **changes), linear.tol)
    if (
        second.flow is None
        or second.ray is not None
        or not isinstance(routes := routes_of(second), SolvedRoutes)
    ):
        return first
    routes = replace(routes, lowering=replace(routes.lowering, problem=problem))
    other = _with_flow(replace(first, **entries.outcome(problem, second.unmet, None)), second.flow, routes)
    is_cheaper = second.status == Status.OPTIMAL or total_cost(cost, second.flow) < paid
    return other if is_cheaper and other.gap <= first.tol else first


def without_loops(solution: Solution) -> Solution:
    """Return a solution under a hop limit with the loops of its paths erased.

    On the layered graph a loop is no cycle, so a method that spreads its flow cannot cancel it.
    """
    problem, routes = problem_of(solution), routes_of(solution)
    if routes is None or problem.max_hops is None or problem.candidate_paths is not None:
        return solution
    paths, (_, tail, head) = routes.paths(), directions(problem.network)
    first, steps = erased_loops(len(problem.network.nodes), tail, head, paths.first, paths.direction)
    if len(steps) == len(paths.direction):
        return solution
    paths = replace(paths, first=first, direction=steps)
    load = paths.flow * entries.equivalents(problem)[paths.commodity]
    cells = entries.source_index(problem)[paths.commodity], np.arange(len(paths))
    table = sparse.csr_array((load, cells), (entries.source_count(problem), len(paths))) @ path_incidence(
        paths
    )
    routes = StoredRoutes(problem, table, solution.unmet, solution.sent, paths, None, meets_demand=True)
    return _with_flow(solution, table.sum(axis=0) @ directions_to_arcs(problem.network), routes)


def _with_flow(solution: Solution, flow: Floats, routes: Routes) -> Solution:
    """Return the solution with another flow of about the same objective."""
    problem = problem_of(solution)
    goal, load = problem_goal(problem), loads_on_limits(problem, flow + problem.background)
    sent = math.fsum(amounts_sent(solution) * entries.weights(problem))
    objective = goal_of(goal).restated(solution.objective, load, capacities(problem), sent)
    solution = replace(solution, flow=flow, bound_load=flow.copy(), _routes=routes)
    if objective == solution.objective:
        return solution
    low, high = min(solution.lower_bound, objective), max(solution.upper_bound, objective)
    low, high = (objective, high) if goal.is_maximised else (low, objective)
    gap = relative_gap(-low, -high) if goal.is_maximised else relative_gap(high, low)
    return replace(solution, objective=objective, lower_bound=low, upper_bound=high, gap=gap)
