"""A volume-delay function given as one formula, which JAX differentiates and quadrature integrates."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Bools, Floats
from jaxmcf.model.costs.base import Array, array_module
from jaxmcf.model.costs.bpr import LEAST_RATIO
from jaxmcf.model.costs.travel_time import Delay, TravelTime
from jaxmcf.model.errors import InputError
from jaxmcf.model.host_jax import jax_on_the_host

Formula = Callable[[Array, Array], Array]

TESTED_RATIOS = np.arange(301) / 50  # at which a formula must not fall
ROUNDING = 1e-12  # of a time: a smaller fall is no fault
# The tanh-sinh rule on [0, 1]. It keeps its accuracy under a fractional power at either end.
_NODE = np.arange(-32, 33) / 10
POSITION = 1 / (1 + np.exp(-np.pi * np.sinh(_NODE)))
WEIGHT = np.cosh(_NODE) * POSITION * POSITION[::-1]


@dataclass(frozen=True, eq=False, init=False)
class VolumeDelay(TravelTime):
    """Travel time `function(load / capacity, free_flow_time) + fixed_cost`, for a function of your own.

    Args:
        function: a JAX function of two arrays over all arcs, which gives each arc's time. That must be
            continuous and >= 0, never fall, and rise at a ratio of 1 unless it is constant.
        free_flow_time: one number, or one for each arc, as are the next two. inf closes the arc.
        capacity: the scale of the load, and no hard limit. 0 closes the arc; inf leaves it uncongested.
        fixed_cost: tolls and distance, in units of time. inf closes the arc.
        kinks: the ratios other than 1 at which the slope jumps, each one number or one for each arc.

    Example:
        >>> VolumeDelay(lambda ratio, time: time * 2**ratio, 10, 1000).at(2000.0)
        array(40.)
    """

    function: Formula
    free_flow_time: Floats
    capacity: Floats
    fixed_cost: Floats
    kinks: tuple[Floats, ...]

    def __init__(
        self,
        function: Formula,
        free_flow_time: ArrayLike,
        capacity: ArrayLike,
        fixed_cost: ArrayLike = 0.0,
        kinks: Sequence[ArrayLike] = (),
    ) -> None:
        if not callable(function) or not np.iterable(kinks):
            raise InputError("VolumeDelay needs a function(ratio, free_flow_time), and a list of any kinks")
        self._set_common(free_flow_time, capacity, fixed_cost)
        ratios = tuple(checks.amounts(kink, "a kink", ARC) for kink in kinks)
        checks.set_fields(self, function=function, kinks=ratios)

    def _kinks(self) -> tuple[Floats, ...]:
        return self.kinks

    def _for_arcs(self, arcs: int) -> Self:
        for kink in self.kinks:
            checks.one_each(kink, arcs, "a kink", ARC)
        return super()._for_arcs(arcs)

    def _check(self, objective: str | None, is_own: Bools) -> None:
        free = np.where(self.free_flow_time < np.inf, self.free_flow_time, 0.0)
        ratio, delay = np.outer(TESTED_RATIOS, np.ones(len(free))), FormulaDelay(self.function, free, ())
        try:
            time, slope = (np.array([delay.time(row, order) for row in ratio]) for order in (0, 1))
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"JAX cannot differentiate the volume-delay function: {reason}") from error

        def rises(values: Floats) -> Bools:
            return np.all(np.diff(values, axis=0) >= -ROUNDING * values[1:], axis=0)

        with np.errstate(invalid="ignore"):
            rules = {
                "its travel time must be finite and >= 0": np.all(np.isfinite(time), axis=0)
                & (time[0] + self.fixed_cost.clip(max=0) >= 0),
                "its travel time must never fall as the load rises": rises(time),
                "its travel time must rise at capacity": (slope[ratio == 1] > 0) | (time[0] == time[-1]),
                "its total travel time is not convex, so no system optimum can be proven": (
                    rises(time + ratio * slope) | (objective != "system-optimum")
                ),
            }
        for rule, is_kept in rules.items():
            checks.require(is_kept | ~is_own | (self.free_flow_time == np.inf), ARC, free, rule)

    def _delay(self, values: Mapping[str, Array]) -> Delay:
        return FormulaDelay(self.function, values["free_flow_time"], self.kinks)

    def _time_at_no_load(self, free_flow_time: Array) -> Array:
        return FormulaDelay(self.function, free_flow_time, ()).time(0.0, order=0)


@dataclass(frozen=True, eq=False)
class FormulaDelay(Delay):
    """d(x) = function(x, free) - function(0, free)."""

    function: Formula
    free: Array
    kinks: tuple[Array, ...]

    def time(self, ratio: Array, order: int) -> Array:
        """Return the function's derivative of this order by the ratio; for 0, its value."""
        return _run(_derivative, self.function, order, ratio + LEAST_RATIO * (order > 0), self.free)

    def at(self, ratio: Array) -> Array:
        return self.time(ratio, 0) - self.time(0 * ratio, 0)

    def derivative(self, ratio: Array) -> Array:
        return self.time(ratio, 1)

    def second_derivative(self, ratio: Array) -> Array:
        return self.time(ratio, 2)

    def mean(self, ratio: Array, step: Array) -> Array:
        return _run(_mean, self.function, 0, ratio, self.free, step, *self.kinks) - self.time(0 * ratio, 0)


def _run(job: Callable[..., Array], function: Formula, order: int, *arrays: Array) -> Array:
    """NumPy's arrays go through a compiled program on the host, and JAX's stay in their own trace."""
    xp = array_module(*arrays)
    if xp is not np:
        return job(function, order, *xp.broadcast_arrays(*map(xp.asarray, arrays)))
    with jax_on_the_host():
        return np.array(_compiled(job)(function, order, *np.broadcast_arrays(*arrays)))


@functools.cache
def _compiled(job: Callable[..., Array]) -> Any:
    import jax

    return jax.jit(job, static_argnums=(0, 1))


def _derivative(function: Formula, order: int, ratio: Array, free: Array) -> Array:
    import jax

    if order == 0:
        return function(ratio, free) + 0 * ratio
    lower = functools.partial(_derivative, function, order - 1, free=free)
    return jax.jvp(lower, (ratio,), (jax.numpy.ones_like(ratio),))[1]


def _mean(function: Formula, order: int, ratio: Array, free: Array, step: Array, *kinks: Array) -> Array:
    """The mean from `ratio` to `ratio + step`, by one rule for each smooth piece."""
    import jax

    jnp, width = jax.numpy, jax.numpy.where(step.real > 0, step.real, 1.0)
    inner = jnp.stack([(kink - ratio.real) / width for kink in (1.0, *kinks)]).clip(0, 1).sort(axis=0)
    ends = jnp.concatenate((0 * inner[:1], inner, 0 * inner[:1] + 1))  # as shares of the step
    length = jnp.diff(ends, axis=0)
    share = ends[:-1] + POSITION[:, None, None] * length.reshape(1, len(length), -1)
    at_nodes = jax.vmap(jax.vmap(lambda own: _derivative(function, order, ratio + own * step, free)))(share)
    return (jnp.tensordot(WEIGHT / WEIGHT.sum(), at_nodes, 1) * length).sum(axis=0)
