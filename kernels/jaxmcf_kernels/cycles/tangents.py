"""The arcs' marginal costs as tangents, which a small move updates with one multiplication."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmcf_kernels.base.arrays import Floats, Ints
from jaxmcf_kernels.base.slopes import LOAD, PENALTY, POWER, PRICE, TARGET, slope_at, tangent_reach
from jaxmcf_kernels.cycles.segments import Segments
from jaxmcf_kernels.runtime.host import in_parallel, runs_for
from jaxmcf_kernels.runtime.jit import loop

# A record for each row of the `terms` of `slopes`. The marginal cost and the curvature are those at the
# present load. That is `change` above the load in `terms`, where the tangent touches; and it may move by
# `reach`, either way, before the tangent is taken anew.
TANGENT = np.dtype([(name, np.float64) for name in ("marginal", "curvature", "change", "reach")], align=True)
Tangents = NDArray[Any]

OVERSHOOT = 0.05  # a step may reverse the cycle's reduced cost by this fraction of its initial size
MAX_TRIALS = 40  # step lengths that a line search evaluates
SECANT_PERIOD = 4  # once in this many trials, a secant step replaces the Newton step
MIN_SECANT_FACTOR = 0.1  # a secant step keeps at least this fraction of the step length


def first_tangents(terms: Floats) -> Tangents:
    """Return the table of tangents at the loads in `terms`."""
    tangents = np.zeros(len(terms), TANGENT)
    in_parallel(lambda run: _renew_all(terms, tangents, *run), runs_for(len(terms), terms.size))
    return tangents


def watched_arcs(terms: Floats, loaded: Ints) -> Ints:
    """Return the arcs that `update_multiplier` can change, while only those in `loaded` have moves."""
    is_watched = (terms[:, PRICE] > 0.0) | (terms[:, LOAD] > terms[:, TARGET])
    is_watched[loaded] = True
    return np.flatnonzero(is_watched & ((terms[:, POWER] != 0.0) | (terms[:, PENALTY] > 0.0)))


@loop
def _renew_all(terms: Floats, tangents: Tangents, first: int, stop: int) -> None:
    for arc in range(first, stop):
        _renew(terms, tangents, np.uint32(arc))


@loop
def _renew(terms: Floats, tangents: Tangents, arc: np.uint32) -> None:
    """Put an arc's change into its load, and take its tangent there."""
    terms[arc, LOAD] += tangents[arc]["change"]
    tangents[arc]["marginal"], tangents[arc]["curvature"] = slope_at(terms, arc, terms[arc, LOAD])
    tangents[arc]["change"], tangents[arc]["reach"] = 0.0, tangent_reach(terms, arc)


@loop
def update_multiplier(terms: Floats, tangents: Tangents, arc: np.uint32, share: float) -> None:
    """Make the augmented Lagrangian's damped multiplier update on an arc, and renew its tangent.

    In place: `price += share * (max(0, price + penalty * (load - target)) - price)`.
    """
    overload = terms[arc, LOAD] + tangents[arc]["change"] - terms[arc, TARGET]
    change = share * max(terms[arc, PENALTY] * overload, -terms[arc, PRICE])
    if change != 0.0 or tangents[arc]["change"] != 0.0:
        terms[arc, PRICE] += change
        _renew(terms, tangents, arc)


@loop
def cycle_slopes(cycles: Segments, cycle: int, tangents: Tangents) -> tuple[float, float, float]:
    """Return a cycle's reduced cost, its curvature, and how far it can move along its arcs' tangents."""
    reduced_cost, curvature, reach = 0.0, 0.0, np.inf
    for side in range(2):
        reduced_cost = -reduced_cost
        for step in range(cycles.first[2 * cycle + side], cycles.first[2 * cycle + side + 1]):
            arc = np.uint32(cycles.arcs[np.uint64(step)])
            reduced_cost -= tangents[arc]["marginal"]
            curvature += tangents[arc]["curvature"]
            reach = tangents[arc]["reach"] if tangents[arc]["reach"] < reach else reach
    return reduced_cost, curvature, reach


@loop
def line_search(
    cycles: Segments, cycle: int, terms: Floats, tangents: Tangents, rate: float, move: float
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
                curvature = tangents[arc]["curvature"]
                marginal = tangents[arc]["marginal"] + curvature * direction * amount
                if amount > tangents[arc]["reach"]:
                    load = terms[arc, LOAD] + tangents[arc]["change"] + direction * amount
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
def move_loads(cycles: Segments, cycle: int, terms: Floats, tangents: Tangents, move: float) -> None:
    """Change the loads along a cycle by the signed `move`, and their tangents with them."""
    for side in range(2):
        change = (2 * side - 1) * move
        for step in range(cycles.first[2 * cycle + side], cycles.first[2 * cycle + side + 1]):
            arc = np.uint32(cycles.arcs[np.uint64(step)])
            tangents[arc]["marginal"] += tangents[arc]["curvature"] * change
            tangents[arc]["change"] += change
            tangents[arc]["reach"] -= abs(move)
            if tangents[arc]["reach"] < 0.0:
                _renew(terms, tangents, arc)
