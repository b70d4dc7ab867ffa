"""Arc costs as the kernels take them: a table of terms, with a row for each arc.

An arc's marginal cost at the load y is the sum of

    BASE
    max(0, PRICE + PENALTY * (y - TARGET))    a capacity's term in the augmented Lagrangian
    FACTOR * (y / SCALE) ** POWER             if POWER >= 0
    SCALE / (SCALE - y) ** 2                  if POWER is QUEUE: Kleinrock's delay. Within FACTOR of the pole
                                              it goes on along its tangent

The column LOAD holds the arc's present load, which the kernels update as they move flow.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import Floats
from jaxmcf_kernels.runtime.jit import loop

COLUMNS = 8  # one cache line an arc
BASE, PRICE, PENALTY, TARGET, FACTOR, SCALE, POWER, LOAD = range(COLUMNS)
QUEUE = -1.0
LEAST_RATIO = 1e-100  # stands in for a load of 0, at which a power below 1 has no derivative
TANGENT_SHARE = 0.03  # of a load, or of what a queue has to spare; the curvature changes by about a tenth
USUAL_POWER = 4.0  # BPR's, which is much faster by multiplication


class Slopes(NamedTuple):
    """The first and second derivatives of each arc's cost."""

    marginal: Floats  # [arcs]
    curvature: Floats  # [arcs]


@loop
def slope_at(terms: Floats, arc: int | np.uint32, load: float) -> tuple[float, float]:
    """One arc's marginal cost and curvature at this load."""
    marginal, curvature, power = terms[arc, BASE], 0.0, terms[arc, POWER]
    if power > 0.0:
        ratio = max(load / terms[arc, SCALE], LEAST_RATIO)
        secant = terms[arc, FACTOR] * (
            ratio * ratio * ratio if power == USUAL_POWER else ratio ** (power - 1.0)
        )
        marginal, curvature = marginal + secant * ratio, secant * power / terms[arc, SCALE]
    elif power == QUEUE:
        spare = max(terms[arc, SCALE] - load, terms[arc, FACTOR])
        inverse = 1.0 / spare
        delay = terms[arc, SCALE] * inverse * inverse
        curvature = 2.0 * delay * inverse
        marginal += delay + curvature * (spare - (terms[arc, SCALE] - load))
    else:
        marginal += terms[arc, FACTOR]
    price = terms[arc, PRICE] + terms[arc, PENALTY] * (load - terms[arc, TARGET])
    return (marginal + price, curvature + terms[arc, PENALTY]) if price > 0.0 else (marginal, curvature)


@loop
def tangent_reach(terms: Floats, arc: np.uint32) -> float:
    """How far an arc's load can move, either way, while its marginal cost keeps close to its tangent."""
    reach, load, power = np.inf, terms[arc, LOAD], terms[arc, POWER]
    if power == QUEUE:
        reach = TANGENT_SHARE * max(terms[arc, SCALE] - load, terms[arc, FACTOR])
    elif power != 0.0 and power != 1.0:
        reach = TANGENT_SHARE * load
    if terms[arc, PENALTY] > 0.0:  # the capacity's term is linear on each side of its kink
        reach = min(reach, abs(terms[arc, PRICE] / terms[arc, PENALTY] + load - terms[arc, TARGET]))
    return reach


def slopes_at(terms: Floats, load: Floats) -> Slopes:
    """Every arc's marginal cost and curvature at these loads."""
    slopes = Slopes(np.empty(len(terms)), np.empty(len(terms)))
    _fill_slopes(terms, load, slopes)
    return slopes


@loop
def _fill_slopes(terms: Floats, load: Floats, slopes: Slopes) -> None:
    for arc in range(len(terms)):
        slopes.marginal[arc], slopes.curvature[arc] = slope_at(terms, np.uint32(arc), load[arc])


@loop
def load_at(terms: Floats, arc: int, marginal: float, rises: bool) -> float:
    """The load at which an unpriced arc has this marginal cost.

    If no load has, it is inf when the load `rises` towards it, and else -inf.
    """
    above, power = marginal - terms[arc, BASE], terms[arc, POWER]
    if above <= 0.0 or power == 0.0 or (power > 0.0 and terms[arc, FACTOR] == 0.0):
        return np.inf if rises else -np.inf
    if power == QUEUE:
        return terms[arc, SCALE] - np.sqrt(terms[arc, SCALE] / above)
    return terms[arc, SCALE] * (above / terms[arc, FACTOR]) ** (1.0 / power)
