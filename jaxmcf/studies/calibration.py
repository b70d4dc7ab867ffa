"""The `beta` at which a gravity model has an observed mean trip cost."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmcf.analysis.skims import skims
from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.loop import solve
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.model import checks
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import Gravity
from jaxmcf.model.problem import Problem, require_problem
from jaxmcf.model.result import Status

WIDENINGS, FACTOR = 6, 2.5  # the search for a bracket goes this many times by this factor
ACCURACY = 1e-5  # of beta, as a share


class _StoppedError(Exception):
    """A solve has ended early."""


def calibrate_beta(problem: Problem, mean_cost: float, **options: Any) -> Solution:
    """Solve a problem with a `Gravity` at the `beta` that gives this mean cost of a trip.

    The mean is over all trips, intrazonal ones too, at the equilibrium's costs. The problem's own `beta` is
    the first guess, and those of several classes keep their ratios.

    Args:
        problem: one whose demand is a `Gravity`.
        mean_cost: as observed, in the unit of the cost.
        options: those of `solve`, which hold for each trial.

    Returns:
        The `Solution`, whose `problem.demand.beta` is the result; or else the first that stopped early.
    """
    from scipy.optimize import brentq  # slow to import

    require_problem(problem)
    if not isinstance(gravity := problem.demand, Gravity):
        raise InputError("calibrate_beta needs a problem whose demand is a Gravity")
    checks.setting(mean_cost, "mean_cost", least=1 / checks.LARGEST, most=checks.LARGEST)
    latest, means = [options.pop("start", None)], dict[float, float]()

    def solved(log_factor: float) -> Solution:
        own, factor = gravity.beta, math.exp(log_factor)
        beta = {name: factor * one for name, one in own.items()} if isinstance(own, dict) else factor * own
        latest[0] = solve(replace(problem, demand=replace(gravity, beta=beta)), start=latest[0], **options)
        return latest[0]

    def excess(log_factor: float) -> float:
        if log_factor not in means:
            if (solution := solved(log_factor)).status != Status.OPTIMAL:
                raise _StoppedError
            means[log_factor] = mean_trip_cost(solution)
        return means[log_factor] - mean_cost

    try:
        step = math.copysign(math.log(FACTOR), excess(0.0))
        for far in step * np.arange(1, WIDENINGS + 1):
            if excess(far) * step <= 0:
                return solved(brentq(excess, far - step, far, xtol=ACCURACY))
    except _StoppedError:
        return latest[0]
    reach = f"{FACTOR**WIDENINGS:.0f} times {'more' if step > 0 else 'less'}"
    raise InputError(
        f"no beta gives a mean cost of {mean_cost:g}; with {reach} than the first, it is {means[far]:.6g}"
    )


def mean_trip_cost(solution: Solution) -> float:
    """Return the mean of the skims' `cost` over the trips of a gravity model."""
    problem = solution.problem
    assert isinstance(problem.demand, Gravity)
    classes = [None] if problem.classes is None else problem.demand.productions
    paid = (
        total_cost(skims(problem, solution, user_class=name).cost, solution.trips(name)) for name in classes
    )
    return math.fsum(paid) / (solution.trips().sum() or 1.0)
