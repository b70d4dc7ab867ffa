"""Gradients of an optimum, from its solution alone.

`problem` is the user's throughout. The solution's own problem may be a smoothed copy of it.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jaxmcf.analysis.flows import by_commodity
from jaxmcf.analysis.logit import choices_of
from jaxmcf.analysis.response import ActiveSet, Response
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.costs.lowering import parameter_derivatives
from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.routes import SolvedRoutes
from jaxmcf.formulation.stating import joined_prices
from jaxmcf.formulation.transforms.candidates import CandidatesAsArcs
from jaxmcf.goals.table import goal_of
from jaxmcf.gradients.parameters import AMOUNT, HARD_LIMIT, OWN_COST, SUPPLY, shape
from jaxmcf.model import entries, goods
from jaxmcf.model.checks import Floats
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.demand import Demand
from jaxmcf.model.limits import capacities
from jaxmcf.model.problem import Problem, problem_goal, with_demand
from jaxmcf.model.result import Result, problem_of, required_flow, required_routes
from jaxmcf.oracles.backend import MEMORY
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels.base.arrays import padded
from jaxmcf_kernels.paths.tracing import path_sums

ACCURACY = 1e-7  # of the linear system of the flow's gradient


class NoGradientError(ArithmeticError):
    """The flow's gradient cannot be found at these numbers, for the reason given."""


def of_value(problem: Problem, solution: Result, names: Iterable[str]) -> dict[str, Floats]:
    """The objective's gradient by the envelope theorem, from the flows, the prices and the distances."""
    flow, goal = required_flow(solution), goal_of(problem_goal(problem))
    limit_value = total_cost(capacities(problem), np.append(solution.price, solution.bundle_price))
    by_limit, scale = goal.limit_slope(solution.objective, solution.price, limit_value)
    gradient = {}
    for name in names:
        if name == AMOUNT:
            gradient[name] = scale * one_more_unit(solution, 0 * flow)[0]
        elif name == SUPPLY:
            assert solution.potential is not None
            is_optional, potential = goods.is_optional(problem), solution.potential
            is_left = False if is_optional is None else is_optional & (potential < 0)
            gradient[name] = -scale * np.where(is_left, 0.0, potential)
        elif name == HARD_LIMIT:
            gradient[name] = by_limit
        elif not problem_goal(problem).has_cost:
            gradient[name] = np.zeros(shape(problem, name))
        elif isinstance(problem.demand, Commodities) and name in (OWN_COST, "unit_cost"):
            units = by_commodity(solution, False).toarray()
            gradient[name] = units if name == OWN_COST else units.sum(axis=0)
        else:
            gradient[name] = parameter_derivatives(problem, name, flow)[0]
    return gradient


def of_flow(problem: Problem, solution: Result, names: Iterable[str], weight: Floats) -> dict[str, Floats]:
    """Return the gradient of `weight @ flow`, from the flow's response to a subsidy of `weight`."""
    flow, arcs, response = required_flow(solution), len(weight), response_to(solution, weight, ACCURACY)
    if not response.has_converged:
        raise NoGradientError("its linear system did not converge")
    gradient = {}
    for name in names:
        if name == AMOUNT:
            gradient[name] = one_more_unit(solution, response.residual[:arcs])[1]
        elif name == HARD_LIMIT:
            gradient[name] = response.multiplier[:arcs]
        else:
            gradient[name] = -response.change[:arcs] * parameter_derivatives(problem, name, flow)[1]
    return gradient


def response_to(solution: Result, weight: Floats, accuracy: float) -> Response:
    """Return the response of a solution that a solve has just found, to a subsidy of `weight`."""
    routes = required_routes(solution)
    assert isinstance(routes, SolvedRoutes)
    if not routes.lowering.form.has_pairs:
        raise NoGradientError("a cost is negative")
    return (choices_of(solution) or ActiveSet.of_trees(routes, solution.tol)).response(weight, accuracy)


def one_more_unit(solution: Result, weight: Floats) -> tuple[Floats, Floats]:
    """Return what one more vehicle of each demand entry adds to the objective, and to `weight @ load`.

    It chooses by the logit, or takes a cheapest path at the final costs and prices, or pays a lesser penalty.
    """
    problem = problem_of(solution)
    assert isinstance(problem.demand, Demand)
    if (choices := choices_of(solution)) is not None:
        logsum, mean = choices.skim(weight) * entries.equivalents(problem)[None]
        return logsum, np.where(logsum < np.inf, mean, 0.0)
    lowering = lower(with_demand(problem, replace(problem.demand, amount=np.ones(len(problem.origin_index)))))
    lowering = lowering.then(CandidatesAsArcs.lower(lowering.form))
    form, oracle = lowering.form, PathOracle(lowering.form, "cpu", "auto", MEMORY)
    price = joined_prices(lowering.stated.rows, solution.price, solution.bundle_price, solution.side_price)
    marginal = form.cost.marginal(padded(required_flow(solution), len(form.rows), 0.0))
    cost = np.where(form.rows.is_shut, np.inf, marginal + lowering.lower_prices(price))
    distance, penalty = oracle.route(cost).distance, entries.penalties(problem)
    equivalents, summed = entries.equivalents(problem), np.zeros(len(distance))
    paid, weights = (
        np.minimum(distance, penalty) * equivalents,
        1.0 if problem.demand.weight is None else problem.demand.weight,
    )
    added = goal_of(form.goal).amount_slope(paid, problem.demand.amount, weights + 0 * paid)
    added[problem.origin_index == problem.destination_index] = 0.0
    by_arc = padded(weight, len(form.rows), 0.0)[form.row_of_arc]
    for trees in oracle.trees(cost) if weight.any() else ():
        summed[trees.pairs.entry] = path_sums(trees, by_arc)
    return added, np.where(distance <= penalty, summed * equivalents, 0.0)
