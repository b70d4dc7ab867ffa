"""Each claim of a solution, beside what the problem's own numbers say."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxmcf.model import entries
from jaxmcf.model.checks import LARGEST, Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import Gravity
from jaxmcf.model.limits import spare_capacities
from jaxmcf.model.movements import movements
from jaxmcf.model.network import directions, directions_to_arcs
from jaxmcf.model.plan import Plan
from jaxmcf.model.problem import (
    Problem,
    cost_traits,
    has_choice_model,
    has_stages,
    problem_goal,
    restricts_paths,
    routes_on_paths,
)
from jaxmcf.model.result import Result, Status, problem_of, required_routes, routes_of
from jaxmcf.verification.bounds import Prices, least_payment, limit_value
from jaxmcf.verification.choice import choice_terms, trip_end_checks
from jaxmcf.verification.costless import costless_checks
from jaxmcf.verification.fairness import fairness_checks
from jaxmcf.verification.flows import flow_checks, own_cost, ray_checks
from jaxmcf.verification.formulas import cost_at, gradient_growth
from jaxmcf.verification.plan import plan_checks
from jaxmcf.verification.restrictions import path_checks
from jaxmcf.verification.stages import stage_checks
from jaxmcf.verification.sums import AGREEMENT, CANCELLED, TINY, Check, Sum, dot, poles, share
from jaxmcf.verification.turns import turn_checks, turn_cost

POLE_MARGIN = 2e-13  # a load within this share of a pole counts as on it
TANGENT_CANCELLED = 1e-3  # a bound is judged against this share of its tangent's intercept too
ROUNDING = 1e-15  # of the terms of a certificate's routing
WITH_FLOW = Status.OPTIMAL, Status.STATIONARY, Status.UNBOUNDED


@dataclass(frozen=True)
class Report:
    """What `verify` found. It is true if `ok`, and prints as a table.

    Attributes:
        residuals: each check's residual by name, relative to its natural scale.
        limits: the most that each residual may be.
    """

    residuals: dict[str, float]
    limits: dict[str, float]

    @property
    def failed(self) -> list[str]:
        """The names of the checks whose residuals are above their limits."""
        return [name for name, residual in self.residuals.items() if not residual <= self.limits[name]]

    @property
    def ok(self) -> bool:
        """Whether everything that the solution claims holds. What it claims depends on its status."""
        return not self.failed

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        verdict = dict.fromkeys(self.failed, "FAILED")
        return "\n".join(
            f"{name:14} {residual:9.2e}  limit {self.limits[name]:8.1e}  {verdict.get(name, 'ok')}"
            for name, residual in self.residuals.items()
        )


def verify(problem: Problem, solution: Result | Plan) -> Report:
    """Check a solution's flow, bound, gap, certificate or ray, with none of the solvers' code.

    Args:
        problem: the problem that the solution is said to solve.
        solution: from `solve` or `load`; or a plan from `plan_capacity`.

    Returns:
        A `Report`, with `ok`, the names of the checks that `failed`, and their `residuals` and `limits`.

    Example:
        >>> import jaxmcf
        >>> problem = jaxmcf.generate.grid(3, 3, pairs=10)
        >>> jaxmcf.verify(problem, jaxmcf.solve(problem)).ok
        True
    """
    with np.errstate(all="ignore"):  # a NaN fails its check
        if isinstance(solution, Plan):
            checks = list(plan_checks(problem, solution, lambda own: verify(problem_of(own), own).ok))
        else:
            checks = list(_checks(problem, solution))
    return Report(
        {name: float(residual) for name, residual, _ in checks}, {name: limit for name, _, limit in checks}
    )


def _checks(problem: Problem, solution: Result) -> Iterator[Check]:
    yield "restated", not _is_consistent(problem, solution), 0.0
    if solution.status == Status.INFEASIBLE:
        yield from _certificate_checks(problem, solution)
        if solution.flow is None:
            return
    prices = Prices(solution.price, solution.bundle_price, solution.side_price, solution.potential)
    flow, routes = solution.flow, routes_of(solution)
    unmet = np.zeros(len(problem.origin_index)) if solution.unmet is None else solution.unmet
    is_well_formed = prices.are_well_formed(problem) and _is_well_formed(problem, solution, unmet)
    yield "well_formed", not is_well_formed, 0.0
    if not is_well_formed:
        return
    load = np.asarray(solution.bound_load if flow is None else flow, np.float64)
    by_source = None if flow is None or routes is None else routes.by_source()
    if flow is not None:
        carried = entries.carried(problem, unmet, solution.sent)
        yield from flow_checks(problem, load, by_source, unmet, carried)
        if isinstance(problem.demand, Gravity):
            yield from trip_end_checks(problem.demand, solution)
        if restricts_paths(problem):
            yield from _restriction_checks(problem, solution, by_source, carried)
        if len(movements(problem).penalty) and _fits(problem, by_source):
            yield from turn_checks(problem, by_source, required_routes(solution).by_movement())
    if solution.status == Status.UNBOUNDED and solution.ray is not None:
        yield from ray_checks(problem, solution.ray)
    elif has_stages(problem):
        yield from stage_checks(problem, solution, by_source)
    elif problem_goal(problem).has_utility:
        yield from fairness_checks(problem, solution, prices, by_source)
    elif not problem_goal(problem).has_cost:
        yield from costless_checks(
            problem, solution, prices, by_source, entries.carried(problem, unmet, solution.sent)
        )
    elif not cost_traits(problem).is_of_flows:
        yield from _cost_checks(problem, solution, prices, load, by_source)
    elif by_source is not None and by_source.shape == (
        len(problem.supply_table),
        len(directions(problem.network).arc),
    ):
        flows = (by_source @ directions_to_arcs(problem.network)).toarray()
        yield from _cost_checks(problem, solution, prices, flows, by_source)
    else:  # a function of the flows has no bound without them
        yield "lower_bound", flow is not None or solution.lower_bound > -math.inf, 0.0


def _fits(problem: Problem, by_source: sparse.csr_array | None) -> bool:
    """If not, the check of the decomposition has failed already."""
    shape = entries.source_count(problem), len(directions(problem.network).arc)
    return by_source is not None and by_source.shape == shape


def _restriction_checks(
    problem: Problem, solution: Result, by_source: sparse.csr_array | None, carried: Floats
) -> Iterator[Check]:
    if not _fits(problem, by_source):
        return
    try:
        yield from path_checks(problem, required_routes(solution).paths(), by_source, carried)
    except InputError:  # it was saved for other demand
        yield "paths", math.inf, 0.0


def _is_consistent(problem: Problem, solution: Result) -> bool:
    """Whether the numbers that only restate others do so. The other checks then hold for them too."""
    is_maximum = problem_goal(problem).is_maximised
    bounds = solution.objective, solution.lower_bound, solution.upper_bound, solution.gap
    if solution.status == Status.INFEASIBLE:
        return (solution.flow is None or problem_goal(problem).has_utility) and set(bounds) == {math.inf}
    if solution.objective != (solution.lower_bound if is_maximum else solution.upper_bound):
        return False
    if solution.flow is None:
        return solution.objective == (-math.inf if is_maximum else math.inf) and solution.gap == math.inf
    if solution.status == Status.UNBOUNDED:
        return solution.objective == solution.lower_bound == -math.inf
    return np.array_equal(solution.bound_load, solution.flow)


def _is_well_formed(problem: Problem, solution: Result, unmet: Floats) -> bool:
    """Whether it has all the arrays that its status calls for, each of the right size and >= 0."""

    def is_sound(values: Any, size: int) -> bool:
        return np.shape(values) == (size,) and bool(np.all(np.isfinite(values) & (np.asarray(values) >= 0)))

    goal = problem_goal(problem)
    needs_sent = goal.has_utility or isinstance(problem.demand, Gravity)
    has_sent = solution.flow is not None and (needs_sent or (goal.is_maximised and solution.sent is not None))
    arcs, needs_flow = (
        len(problem.capacity),
        solution.status in WITH_FLOW or abs(solution.objective) != math.inf,
    )
    return (
        (not needs_flow if solution.flow is None else is_sound(solution.flow, arcs))
        and is_sound(solution.bound_load, arcs)
        and is_sound(np.minimum(unmet, LARGEST) if has_sent else unmet, len(problem.origin_index))
        and (is_sound(solution.sent, len(unmet)) if has_sent else solution.sent is None)
        and (solution.ray is not None or solution.status != Status.UNBOUNDED)
    )


def _cost_checks(
    problem: Problem, solution: Result, prices: Prices, point: Floats, by_source: sparse.csr_array | None
) -> Iterator[Check]:
    """The objective, the Lagrangian bound and the gap. `point` is what the cost is a function of."""
    cost, (shared, marginal) = cost_traits(problem), cost_at(problem, point)
    # The cost lies above its tangent at `point`; a linear cost is its own tangent.
    intercept = shared - dot(point, marginal) if cost.linear is None else 0.0
    if is_choice := has_choice_model(problem):
        entropy, least = (0.0, -math.inf) if by_source is None else choice_terms(problem, solution, marginal)
        shared, paid = shared + entropy, Sum(least, abs(entropy) / CANCELLED)
    else:
        paid = least_payment(problem, prices, marginal, with_own_costs=True)
    limits = limit_value(problem, prices, spare_capacities(problem))
    bound, (charged, terms) = intercept + paid.value - limits.value, own_cost(problem, by_source)
    if solution.unmet is not None:
        charged += dot(solution.unmet * entries.equivalents(problem), entries.penalties(problem))
    if problem.turns is not None and (routes := routes_of(solution)) is not None:
        charged += turn_cost(problem, routes.by_movement())
    objective, terms = shared + charged, terms + dot(point, np.abs(marginal))
    cancelled = (
        0.0 if routes_on_paths(problem) and not is_choice else CANCELLED * (paid.size + limits.size + terms)
    )
    if solution.status == Status.STATIONARY:
        descent = np.maximum(objective - bound - AGREEMENT * cancelled, 0.0)
        yield (
            "stationary",
            share(descent, terms + dot(point, np.abs(gradient_growth(problem, point)))),
            solution.tol,
        )
    if not cost.is_convex:
        bound = -math.inf
    overstated = 0.0 if solution.lower_bound == -math.inf else solution.lower_bound - bound
    size = abs(np.nan_to_num(bound, neginf=0.0)) + TANGENT_CANCELLED * abs(intercept) + cancelled
    yield "lower_bound", share(overstated, size), AGREEMENT
    if solution.flow is None:
        return
    size = abs(objective) + cancelled
    yield "objective", share(abs(solution.objective - objective), size), AGREEMENT
    stated = share(solution.objective - solution.lower_bound, solution.objective)
    yield "stated_gap", 0.0 if solution.gap == stated else abs(solution.gap - stated), AGREEMENT
    if solution.status == Status.OPTIMAL:
        yield "gap", share(np.maximum(objective - bound - AGREEMENT * size, 0.0), objective), solution.tol


def _certificate_checks(problem: Problem, solution: Result) -> Iterator[Check]:
    """The shortest routing under the certificate's lengths must be longer than the limits allow."""
    found = solution.certificate
    lengths = Prices(found.length, found.bundle_length, found.side_length, found.potential) if found else None
    is_well_formed = lengths is not None and lengths.are_well_formed(problem)
    yield "well_formed" if solution.flow is None else "lengths", not is_well_formed, 0.0
    if lengths is None or not is_well_formed:
        return
    closed, spare = np.where(cost_traits(problem).is_open, 0.0, np.inf), spare_capacities(problem)
    needed = least_payment(problem, lengths, closed, with_own_costs=False)
    # A load may reach a hard capacity, but must stay below a pole.
    pole = np.pad(poles(problem), (0, len(spare) - len(problem.capacity)), constant_values=np.inf)
    offered = limit_value(problem, lengths, np.minimum(spare, (1 - POLE_MARGIN) * pole))
    on_hard_limits = limit_value(problem, lengths, np.where(spare < pole, spare, 0.0))
    excess = needed.value - offered.value - (AGREEMENT * on_hard_limits.size + ROUNDING * needed.size)
    yield "certificate", -1.0 if excess == math.inf else -share(excess, offered.size or excess), -TINY
