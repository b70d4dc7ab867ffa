"""A problem's capacities as arrays. Its limits are the arcs' capacities, followed by the bundles'."""

import numpy as np

from jaxmcf.model.checks import Floats
from jaxmcf.model.constraints import bundle_matrix
from jaxmcf.model.problem import Problem, cost_traits, problem_goal

BLOCKED = 1e-7  # of a stage's highest price: under max-min, a pair with a longer distance can rise no more
CAPACITY_TOLERANCE = 1e-8  # a feasible load exceeds no capacity by more than this share of it


def capacities(problem: Problem) -> Floats:
    """[limits]: the hard capacities, as the user gave them."""
    return np.append(problem.capacity, () if problem.bundles is None else problem.bundles.capacity)


def loads_on_limits(problem: Problem, load: Floats) -> Floats:
    """[limits]: these loads of the arcs, followed by their sum over each bundle."""
    return np.append(load, bundle_matrix(problem.bundles, len(load)) @ load)


def spare_capacities(problem: Problem) -> Floats:
    """[limits]: the most that routed flow may add to the background.

    Under congestion a capacity limits nothing, unless it is 0.
    """
    if problem_goal(problem).scales_limits:
        return np.where(capacities(problem) > 0, np.inf, 0.0)
    return (capacities(problem) - loads_on_limits(problem, problem.background)).clip(0)


def nominal_capacity(problem: Problem) -> Floats:
    """[arcs]: what utilisation is measured against: the hard limit, or the cost's own capacity if less."""
    return np.minimum(problem.capacity, cost_traits(problem).capacity)
