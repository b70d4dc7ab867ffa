"""Logit routes and gravity models: their terms in the objective, and in the bound."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.gravity import Gravity, half_nearest, trip_ends
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Result, amounts_sent, required_routes
from jaxmcf.verification.bounds import entry_distances
from jaxmcf.verification.formulas import cost_at
from jaxmcf.verification.logit import logsums, route_term
from jaxmcf.verification.sums import BALANCE, Check, dot, share


def trip_end_checks(gravity: Gravity, solution: Result) -> Iterator[Check]:
    """Check that the trips add up to the productions and to the attractions."""
    ends, trips = trip_ends(gravity), amounts_sent(solution).reshape(-1, *[len(gravity.zones)] * 2)
    error = np.abs(trips.sum(axis=2) - ends.productions) + np.abs(trips.sum(axis=1) - ends.attractions)
    yield "trip_ends", share(error.sum(), ends.productions.sum()), BALANCE


def choice_terms(problem: Problem, solution: Result, marginal: Floats) -> tuple[float, float]:
    """Return the entropy terms of the flow's objective, and the least that any flow pays with its own."""
    sent, moving, equivalents = (
        amounts_sent(solution),
        entries.moving_entries(problem),
        entries.equivalents(problem),
    )
    cost, closed, term = np.zeros(len(sent)), np.where(problem.capacity > 0, 0.0, np.inf), 0.0
    if problem.logit is None:
        cost[moving] = entry_distances(problem, marginal + closed, with_own_costs=True)
    else:
        cost[moving] = logsums(problem, marginal + closed)
        term = route_term(problem, required_routes(solution), sent) / problem.logit
    if not isinstance(problem.demand, Gravity):
        return term, dot(sent * equivalents, cost)
    starts, ends, betas, within = trip_ends(problem.demand)
    shape, empty, least = (*starts.shape, len(within)), np.zeros(len(sent)), 0.0
    if solution.zone_price is None or solution.zone_price.shape != (shape[0], 2, shape[1]):
        return term, -math.inf
    empty[moving] = entry_distances(
        problem, cost_at(problem, np.zeros(len(closed)))[1] + closed, with_own_costs=True
    )
    tables = (own.reshape(shape) for own in (sent, cost, empty, equivalents))
    for trips, between, free, load, start, end, beta, (a, b) in zip(
        *tables, starts, ends, betas, solution.zone_price, strict=True
    ):
        np.fill_diagonal(between, np.where(np.isnan(within), half_nearest(free), within))
        independent = np.outer(start, end) / (start.sum() or 1.0)
        divergence = (xlogy(trips, trips) - xlogy(trips, independent)).sum()
        term += load[0, 0] * (dot(trips.diagonal(), between.diagonal()) + divergence / beta)
        surplus = dot(independent, np.exp(a[:, None] + b - beta * between)) - start.sum()
        least += load[0, 0] * (dot(start, a) + dot(end, b) - surplus) / beta
    return term, least
