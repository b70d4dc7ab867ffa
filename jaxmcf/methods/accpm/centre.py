"""The proximal analytic centre of a localisation set, by damped primal-dual Newton steps.

The centre is the x that minimises the barrier function

    proximal_weight @ (x - proximal_centre) ** 2 / 2
        - barrier_weight @ log(x) - sum(log(upper - x)) - sum(log(offset + slope @ x))

Steps start outside the set, since a new cut has just removed the last centre. Slacks and their
multipliers are variables of their own, which gets back inside in fewer steps.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf.linalg.algebra import Algebra, Array, padded_size, positive_solver, run
from jaxmcf.methods.accpm import tuning
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.base.arrays import padded


class Localisation(NamedTuple):
    """The set `offset + slope @ x >= 0, 0 <= x <= upper`, and the terms of its barrier function."""

    slope: Array  # [cuts, variables]
    offset: Array  # [cuts]
    barrier_weight: Array  # [variables]; > 0
    proximal_weight: Array  # [variables]; >= 0
    proximal_centre: Array  # [variables]
    upper: Array  # [variables]; inf for none

    def with_variables(self, slope: Floats, proximal_centre: float) -> "Localisation":
        """Add a variable for each column of `slope`. Its weight is 1, and it has no upper bound."""
        ones = np.ones(slope.shape[1])
        return Localisation(
            np.hstack((self.slope, slope)),
            self.offset,
            np.append(self.barrier_weight, ones),
            np.append(self.proximal_weight, ones),
            np.append(self.proximal_centre, proximal_centre * ones),
            np.append(self.upper, np.inf * ones),
        )


class Point(NamedTuple):
    """A positive primal-dual point. At the centre, x * x_dual = barrier_weight and slack * cut_dual = 1."""

    x: Array  # [variables]
    x_dual: Array  # [variables]; the multipliers of x >= 0
    slack: Array  # [cuts]; `offset + slope @ x`, once the point is inside the set
    cut_dual: Array  # [cuts]; scaled to a sum of 1, the weights that mix the cuts' routings into a flow


class _Iterate(NamedTuple):
    point: Point
    steps: Array
    # The largest relative error of a complementary product: inf after a damped step, which may have ended
    # outside the set, and NaN after a failed factorisation.
    error: Array


def analytic_centre(
    region: Localisation, start: Point, backend: str, tolerance: float = tuning.CENTRING_TOLERANCE
) -> tuple[Point | None, int]:
    """Find the centre from `start`, whose x must be below `region.upper` but need not satisfy the cuts.

    Args:
        tolerance: the largest relative error of a complementary product at which a point counts as centred.

    Returns:
        The centre, or None if the set is too thin for float64; and the number of Newton steps.
    """
    cuts, variables = region.slope.shape
    packed = _packed(*_padded(region, start, backend))
    point, steps, error = run(newton_method, backend, *packed, np.float64(tolerance))
    centre = Point(point.x[:variables], point.x_dual[:variables], point.slack[:cuts], point.cut_dual[:cuts])
    return centre if error <= tolerance else None, int(steps)


def _padded(region: Localisation, start: Point, backend: str) -> tuple[Localisation, Point]:
    """Pad a region and a start to the backend's sizes. Spare cuts and variables start at their centre, 1."""
    cuts, variables = region.slope.shape
    all_cuts, all_variables = padded_size(cuts, backend), padded_size(variables, backend)
    region = Localisation(
        np.pad(region.slope, ((0, all_cuts - cuts), (0, all_variables - variables))),
        padded(region.offset, all_cuts, 1.0),
        padded(region.barrier_weight, all_variables, 1.0),
        padded(region.proximal_weight, all_variables, 1.0),
        padded(region.proximal_centre, all_variables, 0.0),
        padded(region.upper, all_variables, np.inf),
    )
    sizes = all_variables, all_variables, all_cuts, all_cuts
    return region, Point(*(padded(values, size, 1.0) for values, size in zip(start, sizes, strict=True)))


def _packed(region: Localisation, start: Point) -> tuple[Floats, Floats, Floats]:
    """The slopes, and the other arrays stacked by length: each array takes a transfer to the device."""
    by_variable = region.barrier_weight, region.proximal_weight, region.proximal_centre, region.upper
    by_cut = region.offset, start.slack, start.cut_dual
    return region.slope, np.stack((*by_variable, start.x, start.x_dual)), np.stack(by_cut)


def newton_method(
    slope: Array, by_variable: Array, by_cut: Array, tolerance: Array, *, algebra: Algebra
) -> _Iterate:
    """Take damped steps until a full one ends within `tolerance`. Under `jax` this is one program."""
    xp, (*of_region, x, x_dual), (offset, slack, cut_dual) = algebra.xp, by_variable, by_cut
    region, start = Localisation(slope, offset, *of_region), Point(x, x_dual, slack, cut_dual)

    def damped_step(iterate: _Iterate) -> _Iterate:
        move = _newton_direction(region, iterate.point, algebra)
        length = _step_length(region, iterate.point, move, algebra)
        point = Point(*(value + length * change for change, value in zip(move, iterate.point, strict=True)))
        products = xp.concatenate(
            (point.x * point.x_dual / region.barrier_weight, point.slack * point.cut_dual)
        )
        error = xp.max(xp.abs(products - 1)) + xp.where(length < 1, xp.inf, 0.0)
        return _Iterate(point, iterate.steps + 1, error)

    def goes_on(iterate: _Iterate) -> Array:
        return (iterate.error > tolerance) & (iterate.steps < tuning.MAX_NEWTON_STEPS)

    return algebra.while_loop(goes_on, damped_step, _Iterate(start, xp.asarray(0), xp.asarray(xp.inf)))


def _step_length(region: Localisation, point: Point, move: Point, algebra: Algebra) -> Array:
    """The ratio test: the length, at most 1, that keeps the point positive and x below its upper bounds."""
    xp = algebra.xp
    ratio = xp.max(xp.concatenate([-change / value for change, value in zip(move, point, strict=True)]))
    ratio = xp.maximum(ratio, xp.max(move.x / (region.upper - point.x)))
    return tuning.TO_BOUNDARY / xp.maximum(ratio, tuning.TO_BOUNDARY)


def _newton_direction(region: Localisation, point: Point, algebra: Algebra) -> Point:
    """Newton's move of each part of the point, by normal equations over the variables or over the cuts."""
    xp, slope = algebra.xp, region.slope
    x, x_dual, slack, cut_dual = point
    primal_residual = region.offset + slope @ x - slack
    # The barrier function without the cuts is separable: its Hessian's diagonal, and its negated gradient.
    upper_dual = 1 / (region.upper - x)
    hessian = region.proximal_weight + x_dual / x + upper_dual**2
    descent = region.barrier_weight / x - region.proximal_weight * (x - region.proximal_centre) - upper_dual
    # Of the two normal equations, the smaller is also the better conditioned.
    if slope.shape[1] <= slope.shape[0]:
        scaled = slope * xp.sqrt(cut_dual / slack)[:, None]
        right = descent + ((1 - cut_dual * primal_residual) / slack) @ slope
        move = positive_solver(scaled.T @ scaled + xp.diag(hessian), algebra)(right)
        slack_move = slope @ move + primal_residual
        new_cut_dual = (1 - cut_dual * slack_move) / slack
    else:
        scaled = slope / xp.sqrt(hessian)
        dual_residual = descent + cut_dual @ slope
        right = 1 / cut_dual - slack - primal_residual - slope @ (dual_residual / hessian)
        dual_move = positive_solver(scaled @ scaled.T + xp.diag(slack / cut_dual), algebra)(right)
        new_cut_dual = cut_dual + dual_move
        move = (dual_residual + dual_move @ slope) / hessian
        slack_move = slope @ move + primal_residual
    x_dual_move = (region.barrier_weight - x_dual * move) / x - x_dual
    return Point(move, x_dual_move, slack_move, new_cut_dual - cut_dual)
