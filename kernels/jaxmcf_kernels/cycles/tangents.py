"""The arcs' marginal costs as tangents, which a small move updates with one multiplication.

A table of tangents has a row for each row of the `terms` of `slopes`, and these columns:

    MARGINAL, CURVATURE   at the present load
    CHANGE                the present load minus that in `terms`, where the tangent touches
    REACH                 how much further the load may move, either way, before the tangent is taken anew
"""

import numpy as np

from jaxmcf_kernels.arrays import Floats, Ints
from jaxmcf_kernels.cycles.segments import Segments
from jaxmcf_kernels.host import in_parallel, runs_for
from jaxmcf_kernels.jit import loop
from jaxmcf_kernels.slopes import LOAD, PENALTY, POWER, PRICE, TARGET, slope_at, tangent_reach

COLUMNS = 4
MARGINAL, CURVATURE, CHANGE, REACH = range(COLUMNS)

NEARLY_FULL = 0.7  # of its capacity; the multiplier of an arc with less load waits for the next call
OVERSHOOT = 0.05  # a step may reverse the cycle's reduced cost by this fraction of its initial size
MAX_TRIALS = 40  # step lengths that a line search evaluates
SECANT_PERIOD = 4  # every so many trials, a secant step replaces the Newton step
MIN_SECANT_FACTOR = 0.1  # a secant step keeps at least this fraction of the step length


def first_tangents(terms: Floats) -> Floats:
    """Return the table of tangents at the loads in `terms`."""
    tangents = np.zeros((len(terms), COLUMNS))
    in_parallel(lambda run: _renew_all(terms, tangents, *run), runs_for(len(terms), COLUMNS * len(terms)))
    return tangents


def watched_arcs(terms: Floats) -> Ints:
    """Return the arcs that `update_multiplier` is for: those with a curve or a price, and the nearly full."""
    is_nearly_full = (terms[:, PENALTY] > 0.0) & (terms[:, LOAD] > NEARLY_FULL * terms[:, TARGET])
    return np.flatnonzero((terms[:, POWER] != 0.0) | (terms[:, PRICE] > 0.0) | is_nearly_full)


@loop
def _renew_all(terms: Floats, tangents: Floats, first: int, stop: int) -> None:
    for arc in range(first, stop):
        _renew(terms, tangents, np.uint32(arc))


@loop
def _renew(terms: Floats, tangents: Floats, arc: np.uint32) -> None:
    """Put an arc's change into its load, and take its tangent there."""
    terms[arc, LOAD] += tangents[arc, CHANGE]
    tangents[arc, MARGINAL], tangents[arc, CURVATURE] = slope_at(terms, arc, terms[arc, LOAD])
    tangents[arc, CHANGE], tangents[arc, REACH] = 0.0, tangent_reach(terms, arc)


@loop
def update_multiplier(terms: Floats, tangents: Floats, arc: np.uint32, share: float) -> None:
    """Make the augmented Lagrangian's damped multiplier update on an arc, and renew its tangent.

    In place: `price += share * (max(0, price + penalty * (load - target)) - price)`.
    """
    overload = terms[arc, LOAD] + tangents[arc, CHANGE] - terms[arc, TARGET]
    change = share * max(terms[arc, PENALTY] * overload, -terms[arc, PRICE])
    if change != 0.0 or tangents[arc, CHANGE] != 0.0:
        terms[arc, PRICE] += change
        _renew(terms, tangents, arc)


@loop
def cycle_slopes(cycles: Segments, cycle: int, tangents: Floats) -> tuple[float, float, float]:
    """Return a cycle's reduced cost, its curvature, and how far it can move along its arcs' tangents."""
    reduced_cost, curvature, reach = 0.0, 0.0, np.inf
    for side in range(2):
        reduced_cost = -reduced_cost
        for step in range(cycles.first[2 * cycle + side], cycles.first[2 * cycle + side + 1]):
            arc = np.uint32(cycles.arcs[np.uint64(step)])
            reduced_cost -= tangents[arc, MARGINAL]
            curvature += tangents[arc, CURVATURE]
            reach = tangents[arc, REACH] if tangents[arc, REACH] < reach else reach
    return reduced_cost, curvature, reach


@loop
def line_search(
    cycles: Segments, cycle: int, terms: Floats, tangents: Floats, rate: float, move: float
) -> float:
    """Shorten a signed `move` until it overshoots the minimum by at most OVERSHOOT, and return it.

    `rate` is the cycle's absolute reduced cost before the move.
    """
    sign, amount = (1.0 if move > 0.0 else -1.0), abs(move)
    for attempt in range(MAX_TRIALS):
        end_slope = cycle_curvature = 0.0
        for side in range(2):
            direction = sign * (2 * side - 1)
            for step in range(cycles.first[2 * cycle + side], cycles.first[2 * cycle + side + 1]):
                arc = np.uint32(cycles.arcs[np.uint64(step)])
                curvature = tangents[arc, CURVATURE]
                marginal = tangents[arc, MARGINAL] + curvature * direction * amount
                if amount > tangents[arc, REACH]:
                    load = terms[arc, LOAD] + tangents[arc, CHANGE] + direction * amount
                    marginal, curvature = slope_at(terms, arc, load)
                end_slope, cycle_curvature = end_slope + direction * marginal, cycle_curvature + curvature
        if end_slope <= OVERSHOOT * rate:
            break
        newton = amount - end_slope / cycle_curvature
        if newton > 0.0 and attempt % SECANT_PERIOD != SECANT_PERIOD - 1:
            amount = newton
        else:
            amount *= max(rate / (rate + end_slope), MIN_SECANT_FACTOR)
    return sign * amount


@loop
def move_loads(cycles: Segments, cycle: int, terms: Floats, tangents: Floats, move: float) -> None:
    """Change the loads along a cycle by the signed `move`, and their tangents with them."""
    for side in range(2):
        change = (2 * side - 1) * move
        for step in range(cycles.first[2 * cycle + side], cycles.first[2 * cycle + side + 1]):
            arc = np.uint32(cycles.arcs[np.uint64(step)])
            tangents[arc, MARGINAL] += tangents[arc, CURVATURE] * change
            tangents[arc, CHANGE] += change
            tangents[arc, REACH] -= abs(move)
            if tangents[arc, REACH] < 0.0:
                _renew(terms, tangents, arc)
