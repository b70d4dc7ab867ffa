"""Line searches on convex functions. They use only slopes, which keep their digits where values cancel."""

import math
from collections.abc import Callable

import numpy as np

from jaxmcf.model.checks import Floats

EXPANSION = 4.0  # the step grows by this factor until the minimum is bracketed
MAX_TRIALS = 60  # for bracketing, and again for narrowing the bracket
SECANT_RANGE = 0.1, 0.9  # a trial stays within these shares of the bracket, so that the bracket shrinks
USUAL_ACCURACY = 0.1  # the constant of the strong Wolfe curvature condition
SLOPE_ROUNDING = 1e-14  # a slope below this share of `marginal @ (start + end)` is rounding error


def minimise_step(
    slope: Callable[[float], float], at_start: float, first: float, longest: float, tolerance: float
) -> float:
    """Minimise a convex function of the step over [0, `longest`], by bracketing and safeguarded secants.

    Args:
        slope: the function's derivative. inf or NaN means that the step is too long.
        at_start: `slope(0)`.
        first: the first step to try.
        tolerance: on the slope; absolute.

    Returns:
        A step at which the slope is within `tolerance` of 0, or `longest` if the function still falls there.
        If it finds neither, the longest step at which it saw the function fall, or else 0.
    """
    low, at_low, high = 0.0, at_start, min(first, longest)
    for _ in range(MAX_TRIALS):
        at_high = slope(high)
        if not at_high <= tolerance:
            break
        if at_high >= -tolerance or high == longest:
            return high
        low, at_low, high = high, at_high, min(EXPANSION * high, longest)
    else:
        return low
    least, most = SECANT_RANGE
    for _ in range(MAX_TRIALS * (at_low < 0)):
        share = at_low / (at_low - at_high) if math.isfinite(at_high) else 1 / 2
        middle = low + (high - low) * min(max(share, least), most)
        at_middle = slope(middle)
        if abs(at_middle) <= tolerance:
            return middle
        if at_middle < 0:
            low, at_low = middle, at_middle
        else:
            high, at_high = middle, at_middle
    return low


def minimise_along(
    marginal: Callable[[Floats], Floats],
    start: Floats,
    end: Floats,
    first: float = 1.0,
    accuracy: float = USUAL_ACCURACY,
) -> float:
    """The step t in [0, 1] that minimises a convex function at `(1 - t) * start + t * end`.

    Args:
        marginal: the function's gradient. It may be inf in the entries that do not move.
        first: the first step to try.
        accuracy: the search ends once the slope's size is at most this share of that at `start`.
    """
    moved = np.flatnonzero(start != end)
    change, gradient = (end - start)[moved], marginal(start)[moved]

    def slope(step: float) -> float:
        return float(marginal((1 - step) * start + step * end)[moved] @ change)

    at_start = float(gradient @ change)
    rounding = SLOPE_ROUNDING * abs(float(gradient @ (start + end)[moved]))
    return minimise_step(slope, at_start, first, 1.0, max(-accuracy * at_start, rounding))
