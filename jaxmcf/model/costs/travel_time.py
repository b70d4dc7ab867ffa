"""Travel times: a free-flow time, a fixed cost, and a delay that rises with the ratio of load to capacity.

A volume-delay function is a subclass of `TravelTime`, which holds its checked parameters, and a subclass of
`Delay`, which holds its formulas. All else follows from those: both objectives, the gradients, the reports.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Floats
from jaxmcf.model.costs.base import Array, Cost, array_module, parameters

# What may be minimised under travel times, by name and in words. The first is the default.
TRAFFIC_OBJECTIVES = {"equilibrium": "the integral of travel time", "system-optimum": "total travel time"}


class Delay(ABC):
    """The time d(x) that each arc takes beyond its free-flow time, at the ratio x >= 0 of load to capacity.

    Both d(x) and the derivative of x d(x) must be continuous and never fall, so that both objectives are
    convex; and d must rise at x = 1, unless it is constant. The formulas must take NumPy and JAX arrays
    alike, and complex parameters too: gradients with respect to those are taken by a complex step.
    """

    @abstractmethod
    def at(self, ratio: Array) -> Array:
        """d(x)."""

    @abstractmethod
    def derivative(self, ratio: Array) -> Array:
        """d'(x). It must be finite."""

    @abstractmethod
    def second_derivative(self, ratio: Array) -> Array:
        """d''(x), for x > 0."""

    @abstractmethod
    def mean(self, ratio: Array, step: Array) -> Array:
        """The mean of d from x to x + step; d(x) where the step is 0."""

    def rise(self, ratio: Array, step: Array) -> Array:
        """d(x + step) - d(x). A formula that does not cancel keeps more digits beside a large background."""
        return self.at(ratio + step) - self.at(ratio)

    def power_law(self) -> tuple[Array, Array]:
        """(factor, power) such that d(x) = factor * x ** power. The power is NaN on arcs where none does."""
        return 0.0, np.nan


class TimeFunction(NamedTuple):
    """Each arc's travel time at a load, which is `free + delay.at(load / capacity)`."""

    free: Array  # the free-flow time plus the fixed cost; inf on a closed arc
    capacity: Array  # inf on an arc that is closed or never congested
    delay: Delay


class TravelTime(Cost):
    """The base of the volume-delay functions. A subclass declares these three fields among its own."""

    free_flow_time: Floats
    capacity: Floats
    fixed_cost: Floats

    def at(self, load: Floats) -> Floats:
        """Each arc's travel time, with its fixed cost; inf on a closed arc.

        Args:
            load: of each arc, with any background load.
        """
        free, capacity, delay = time_function(self)
        with np.errstate(all="ignore"):
            return np.where(free < np.inf, free + delay.at(np.asarray(load) / capacity), np.inf)

    def _set_common(self, free_flow_time: ArrayLike, capacity: ArrayLike, fixed_cost: ArrayLike) -> None:
        time = checks.amounts(free_flow_time, "free_flow_time", ARC, inf_means="a closed arc")
        capacity = checks.amounts(capacity, "capacity", ARC, inf_means="no congestion")
        fixed = checks.read_only(checks.floats(fixed_cost, "fixed_cost", ARC))
        is_rebate = fixed < 0
        checks.amounts(np.where(is_rebate, 0.0, fixed), "fixed_cost", ARC, inf_means="a closed arc")
        if is_rebate.any():
            each = checks.one_each(fixed, len(time), "fixed_cost", ARC) if time.ndim else fixed
            complaint = "fixed_cost is {}; with the free-flow time it must be >= 0"
            checks.require(each >= -time, ARC, each, complaint)
        checks.set_fields(self, free_flow_time=time, capacity=capacity, fixed_cost=fixed)

    def _kinks(self) -> tuple[Floats, ...]:
        """The ratios other than 1 at which the slope jumps."""
        return ()

    def _time_at_no_load(self, free_flow_time: Array) -> Array:
        return free_flow_time

    def _delay(self, values: Mapping[str, Array]) -> Delay:
        """The formulas for these parameters, of which the time is finite and the capacity finite and > 0."""
        raise NotImplementedError

    def _time_function(self, replaced: Mapping[str, Array]) -> TimeFunction:
        values = {**parameters(self), **replaced}
        xp, time, capacity = array_module(*values.values()), values["free_flow_time"], values["capacity"]
        is_open = (xp.real(capacity) > 0) & (xp.real(time) < np.inf)
        is_congested = is_open & (xp.real(capacity) < np.inf)
        # On the other arcs the ratio is always 0, so any finite numbers will do for the formulas.
        values["free_flow_time"] = xp.where(is_open, time, 0.0)
        values["capacity"] = xp.where(is_congested, capacity, 1.0)
        free = xp.where(
            is_open, self._time_at_no_load(values["free_flow_time"]) + values["fixed_cost"], np.inf
        )
        return TimeFunction(free, xp.where(is_congested, capacity, np.inf), self._delay(values))


def kinks(cost: TravelTime) -> tuple[Floats, ...]:
    """The ratios other than 1 at which the slope of some arc's time may jump."""
    return cost._kinks()


def time_function(cost: TravelTime, **replaced: Array) -> TimeFunction:
    """The cost's formulas. `replaced` stand in for its parameters unchecked, so they may be traced."""
    return cost._time_function(replaced)
