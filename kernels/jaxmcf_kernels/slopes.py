"""Arc costs as the kernels take them: a table of terms, with a row for each arc."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import Floats
from jaxmcf_kernels.host import kernel, loop

# An arc's marginal cost at load y is BASE, plus max(0, PRICE + PENALTY * (y - TARGET)), plus
#   if POWER > 0:  FACTOR * (y / SCALE) ** POWER
#   if POWER < 0:  Kleinrock's SCALE / (SCALE - y) ** 2, along its tangent within FACTOR of the pole
BASE, PRICE, PENALTY, TARGET, FACTOR, SCALE, POWER, LOAD = range(8)  # one cache line an arc


class Slopes(NamedTuple):
    marginal: Floats  # [arcs]
    curvature: Floats  # [arcs]


@loop
def slope_at(terms: Floats, arc: int | np.uint32, load: float) -> tuple[float, float]:
    marginal, curvature, power = terms[arc, BASE], 0.0, terms[arc, POWER]
    if power > 0.0:
        ratio = max(load / terms[arc, SCALE], 1e-100)
        steepness = terms[arc, FACTOR] * (ratio * ratio * ratio if power == 4.0 else ratio ** (power - 1.0))
        marginal, curvature = marginal + steepness * ratio, steepness * power / terms[arc, SCALE]
    elif power < 0.0:
        spare = max(terms[arc, SCALE] - load, terms[arc, FACTOR])
        inverse = 1.0 / spare
        delay = terms[arc, SCALE] * inverse * inverse
        curvature = 2.0 * delay * inverse
        marginal += delay + curvature * (spare - (terms[arc, SCALE] - load))
    price = terms[arc, PRICE] + terms[arc, PENALTY] * (load - terms[arc, TARGET])
    return (marginal + price, curvature + terms[arc, PENALTY]) if price > 0.0 else (marginal, curvature)


@kernel
def slopes_at(terms: Floats, load: Floats) -> Slopes:
    slopes = Slopes(np.empty(len(terms)), np.empty(len(terms)))
    for arc in range(len(terms)):
        slopes.marginal[arc], slopes.curvature[arc] = slope_at(terms, arc, load[arc])
    return slopes


@loop
def load_at(terms: Floats, arc: int, marginal: float, rises: bool) -> float:
    """The inverse of an unpriced arc's marginal cost. Infinite where the cost never gets there."""
    above, power = marginal - terms[arc, BASE], terms[arc, POWER]
    if above <= 0.0 or power == 0.0 or (power > 0.0 and terms[arc, FACTOR] == 0.0):
        return np.inf if rises else -np.inf
    if power < 0.0:
        return terms[arc, SCALE] - np.sqrt(terms[arc, SCALE] / above)
    return terms[arc, SCALE] * (above / terms[arc, FACTOR]) ** (1.0 / power)
