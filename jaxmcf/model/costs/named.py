"""The volume-delay functions that a file may name, with the formulas of TAPLite and AequilibraE.

Each takes `free_flow_time`, `capacity` and `fixed_cost`. Its further arguments are called like their columns,
and their defaults stand for empty cells. In the formulas, x is the ratio of load to capacity.
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxmcf.model.costs.akcelik import Akcelik
from jaxmcf.model.costs.base import Array, array_module
from jaxmcf.model.costs.bpr import BPR
from jaxmcf.model.costs.conical import Conical
from jaxmcf.model.costs.travel_time import TravelTime
from jaxmcf.model.costs.volume_delay import VolumeDelay

COMMON = "free_flow_time", "capacity", "fixed_cost"
FARTHEST_KINK = 1e6  # as a ratio of load to capacity


def bpr2(x: Array, free: Array, alpha: Array = 0.15, beta: Array = 4.0) -> Array:
    """BPR whose power doubles above capacity."""
    return free * (1 + alpha * _by_side(x, x**beta, x ** (2 * beta)))


def modified_bpr(x: Array, free: Array, alpha: Array = 0.15, beta: Array = 4.0, vdf_a: Array = 0.0) -> Array:
    """BPR with a linear term."""
    return free * (1 + vdf_a * x + alpha * x**beta)


def general_conical(x: Array, free: Array, alpha: Array = 4.0, beta: Array = 7 / 6) -> Array:
    """Spiess's function, with a beta that does not follow from alpha."""
    spare = alpha * (1 - x)
    return free * (2 + (spare**2 + beta**2) ** 0.5 - spare - beta)


def inrets(x: Array, free: Array, alpha: Array = 0.15) -> Array:
    """A hyperbola with its pole at 1.1, continued by a parabola above capacity."""
    below = _by_side(x, x, 1.0)
    return free * (1.1 - alpha * below) / (1.1 - below) * _by_side(x, 1.0, x**2)


def sandag(
    x: Array,
    free: Array,
    alpha: Array = 0.15,
    beta: Array = 4.0,
    cycle_length: Array = 60.0,
    green_ratio: Array = 0.45,
) -> Array:
    """BPR plus Webster's uniform delay at a signal. The cycle is in seconds, and times are in minutes."""
    green = np.clip(green_ratio, 0.05, 0.95)
    waiting = cycle_length / 120 * (1 - green) ** 2 / (1 - _by_side(x, x, 1.0) * green)
    return free * (1 + alpha * x**beta) + waiting


def qvdf(
    x: Array,
    free: Array,
    alpha: Array = 0.15,
    beta: Array = 4.0,
    qvdf_cutoff: Array = 0.75,
    qvdf_duration: Array = 1.0,
    qvdf_n: Array = 1.0,
) -> Array:
    """The time at the period's mean speed, where a queue lasts for `qvdf_duration * x ** qvdf_n` of it.

    Speeds are shares of the free speed, and `qvdf_cutoff` is the one at capacity.
    """
    congested, queued = 1 - (1 - qvdf_cutoff) * _by_side(x, x, 1.0), qvdf_duration * x**qvdf_n
    queued = _by_side(queued, queued, 1.0)
    return free / (queued * congested / (1 + alpha * x**beta) + (1 - queued) * (congested + 1) / 2)


def _by_side(x: Array, up_to_one: Array, above: Array) -> Array:
    return array_module(x).where(x.real <= 1, up_to_one, above)


def _cost(formula: Callable[..., Array], **arguments: Any) -> VolumeDelay:
    common, kinks = {name: arguments.pop(name) for name in COMMON}, []
    if formula is qvdf:  # where the queue comes to last the whole period
        with np.errstate(all="ignore"):
            filling = arguments["qvdf_duration"] ** (-1 / arguments["qvdf_n"])
        kinks = [np.nan_to_num(filling).clip(0, FARTHEST_KINK)]
    return VolumeDelay(partial(formula, **arguments), **common, kinks=kinks)


# By the word in a `function` column. The first stands for an empty cell.
FUNCTIONS: dict[str, Callable[..., TravelTime]] = {"bpr": BPR, "conical": Conical, "akcelik": Akcelik}
FUNCTIONS |= {
    formula.__name__: partial(_cost, formula)
    for formula in (bpr2, modified_bpr, general_conical, inrets, sandag, qvdf)
}


def defaults(name: str) -> dict[str, float]:
    """Return the own parameters of the function with this name, and their defaults."""
    function = FUNCTIONS[name]
    arguments = inspect.signature(function.args[0] if isinstance(function, partial) else function).parameters
    return {key: one.default for key, one in arguments.items() if key not in (*COMMON, "x", "free")}


PARAMETERS = tuple(dict.fromkeys(key for name in FUNCTIONS for key in defaults(name)))
