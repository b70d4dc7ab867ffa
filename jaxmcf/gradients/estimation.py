"""Fitting the demand to traffic counts: the most probable matrix, if the prior's errors are partly shared.

    demand = prior * exp(total + origin + destination + cell)

Each of those four errors is normal, and so is that of each count. The posterior is maximised by L-BFGS, with
the equilibrium's own gradient. Cells alone could explain any counts, and would then move away from the truth;
shared errors let a count also correct the pairs that do not pass it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxmcf.analysis.counts import counting_matrix, part_of
from jaxmcf.analysis.estimate import Estimate
from jaxmcf.analysis.flows import by_source
from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.loop import solve
from jaxmcf.gradients.sensitivity import one_more_unit, response_to
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import DEMAND, LARGEST, Bools, Floats
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.movements import incidence
from jaxmcf.model.problem import (
    Problem,
    may_leave_demand_unmet,
    problem_goal,
    require_problem,
    routes_on_paths,
    with_demand,
)
from jaxmcf.model.result import Status, required_flow

PRIOR_ERRORS = {"total": 0.1, "origin": 0.25, "destination": 0.25, "cell": 0.1}
COUNT_ERROR, HELD_OUT, STEPS = 0.03, 0.2, 60
USUAL_RANGE = 5.0  # by default a cell stays within this factor of its prior
GAP, ACCURACY = 1e-8, 1e-3  # of each equilibrium, and of its response
LEAST_GAIN = 1e-4  # of the posterior's log, as a share: a step that gains less ends the search


def estimate_demand(
    problem: Problem,
    *,
    prior_error: Mapping[str, float] | None = None,
    count_error: ArrayLike = COUNT_ERROR,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    held_out: float = HELD_OUT,
    max_iterations: int = STEPS,
    seed: int = 0,
) -> Estimate:
    """Fit a problem's demand, as the prior, to its network's counts. The search is local, and has no proof.

    Args:
        problem: an equilibrium with a `Demand`, perhaps with classes, turns or a logit.
        prior_error: the standard deviations of the prior's errors, as shares: by default `{"total": 0.1,
            "origin": 0.25, "destination": 0.25, "cell": 0.1}`. Any that is left out keeps that value.
        count_error: that of a count, as a share: one number, or one for each of `network.counts`. The root of
            the count is added to it, in quadrature.
        lower, upper: bounds on the cells: one number, or one for each entry. By default a fifth of the prior,
            and five times it. A cell with a prior of 0 stays at its lower bound.
        held_out: the share of the counts that a first fit leaves out, to be judged on. The result uses all.
        max_iterations: the most steps of each fit.
        seed: for the choice of those counts.

    Returns:
        An `Estimate`, with the `demand`, its `solution`, and a `summary()` of what has changed.
    """
    require_problem(problem)
    checks.setting(held_out, "held_out", most=0.9)
    checks.setting(max_iterations, "max_iterations", least=1, whole=True)
    checks.setting(seed, "seed", whole=True)
    posterior, count = (
        _Posterior(problem, dict(prior_error or {}), count_error, lower, upper),
        len(problem.network.counts),
    )
    left_out = np.sort(np.random.default_rng(seed).permutation(count)[: int(held_out * count)])
    before, errors, trial = posterior.equilibrium(problem), np.zeros(posterior.size), None
    if len(left_out):
        errors = posterior.maximised(errors, ~np.isin(np.arange(count), left_out), max_iterations)
        trial = posterior.solution(errors).fit()
    after = posterior.solution(posterior.maximised(errors, np.ones(count, np.bool_), max_iterations))
    fits = (None if trial is None or own is None else part_of(own, left_out) for own in (before.fit(), trial))
    return Estimate(after, before, *fits)


class _Posterior:
    """Its variables are the errors, each in its own standard deviations."""

    def __init__(
        self, problem: Problem, prior_error: dict[str, float], count_error: ArrayLike, *bounds: Any
    ) -> None:
        if type(demand := problem.demand) is not Demand or not (
            problem_goal(problem).has_cost and routes_on_paths(problem)
        ):
            raise InputError("demand is estimated for a Demand, under costs that are not negative")
        if (
            not problem.network.counts
            or may_leave_demand_unmet(problem)
            or problem.bundles
            or problem.side_constraints
        ):
            raise InputError("estimation needs counts, and takes no penalties, bundles or side constraints")
        for name in prior_error.keys() - PRIOR_ERRORS.keys():
            raise InputError(f"prior_error has {name!r}; choose from {', '.join(PRIOR_ERRORS)}")
        self._problem, self._prior, cells = problem, demand, len(demand.amount)
        groups, parts = (
            (problem.class_index, problem.origin_index, problem.destination_index, np.arange(cells)),
            [],
        )
        for (name, error), group in zip((PRIOR_ERRORS | prior_error).items(), groups, strict=True):
            checks.setting(error, f"the prior's error by {name}", most=3.0)
            parts.append(error * incidence(group, int(group.max(initial=0)) + 1))
        self._spread = sparse.hstack(parts, format="csr")
        self._lower, self._upper = (
            checks.one_each(
                checks.amounts(usual if own is None else own, name, DEMAND, inf_means="no bound"),
                cells,
                name,
                DEMAND,
            )
            for name, own, usual in zip(
                ("lower", "upper"),
                bounds,
                (demand.amount / USUAL_RANGE, demand.amount * USUAL_RANGE),
                strict=True,
            )
        )
        self._lower = self._lower if bounds[0] is not None else np.minimum(self._lower, self._upper)
        self._upper = self._upper if bounds[1] is not None else np.maximum(self._lower, self._upper)
        checks.require(
            self._lower <= np.minimum(self._upper, LARGEST),
            DEMAND,
            self._lower,
            "lower is {}, which is above upper",
        )
        (self._counting, background), count = (
            counting_matrix(problem),
            np.array([*problem.network.counts.values()]),
        )
        share = checks.one_each(
            checks.amounts(count_error, "count_error", "count"), len(count), "count_error", "count"
        )
        self._target, self._variance = count - background, (share * count) ** 2 + np.maximum(count, 1.0)
        self._equivalents = np.array(
            [[own.equivalents] for own in (problem.classes or {}).values()] or [[1.0]]
        )
        self.size, self._latest = self._spread.shape[1], list[Solution]()

    def equilibrium(self, problem: Problem) -> Solution:
        """Solve from the last equilibrium. Under `cycles` candidate paths are a graph, as gradients need."""
        method = "cycles" if problem.logit is None else "auto"
        solution = solve(problem, method, "cpu", GAP, start=next(iter(self._latest), None))
        if solution.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if solution.flow is None:
            raise InputError(f"a demand that was tried has no equilibrium. {solution.message}")
        self._latest[:] = [solution]
        return solution

    def solution(self, errors: Floats) -> Solution:
        amount = np.clip(self._unbounded(errors), self._lower, self._upper)
        return self.equilibrium(with_demand(self._problem, replace(self._prior, amount=amount)))

    def maximised(self, errors: Floats, is_used: Bools, steps: int) -> Floats:
        from scipy.optimize import minimize  # slow to import

        options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": LEAST_GAIN, "maxcor": 30}
        return minimize(self._misfit, errors, (is_used,), "L-BFGS-B", True, options=options).x

    def _unbounded(self, errors: Floats) -> Floats:
        return self._prior.amount * np.exp(np.minimum(self._spread @ errors, np.log(LARGEST) / 4))

    def _misfit(self, errors: Floats, is_used: Bools) -> tuple[float, Floats]:
        """Return minus the log of the posterior, and its gradient.

        A trip adds its own vehicles along its route, and the others reroute in the classes' present mix.
        """
        solution, problem = self.solution(errors), self._problem
        load = required_flow(solution)[None]
        if problem.classes:
            nodes, table = len(problem.network.nodes), by_source(solution, False)
            load = np.array(
                [table[first : first + nodes].sum(axis=0) for first in range(0, table.shape[0], nodes)]
            )
        miss = is_used * (self._counting @ (load / self._equivalents).ravel() - self._target)
        weight = ((miss / self._variance) @ self._counting).reshape(load.shape) / self._equivalents
        mixed = np.average(weight, axis=0, weights=load + 1 / LARGEST)
        rerouting = response_to(solution, mixed, ACCURACY).residual[: len(mixed)] - mixed
        slope, amount = np.zeros(len(self._lower)), entries.amounts(solution.problem)
        for position, own in enumerate(weight):
            slope = np.where(
                problem.class_index == position, one_more_unit(solution, own + rerouting)[1], slope
            )
        gradient = (slope * amount * (amount == self._unbounded(errors))) @ self._spread
        return float(miss @ (miss / self._variance) + errors @ errors) / 2, gradient + errors
