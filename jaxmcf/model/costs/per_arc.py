"""A different volume-delay function on each arc."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Bools, Floats, Ints
from jaxmcf.model.costs.base import Array, array_module, for_arcs, parameters, with_parameters
from jaxmcf.model.costs.travel_time import Delay, TimeFunction, TravelTime, time_function
from jaxmcf.model.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class PerArc(TravelTime):
    """Travel times in which arc `i` follows `functions[choice[i]]`.

    Args:
        functions: `BPR`, `Conical`, `Akcelik` or `VolumeDelay` costs. Their parameters are each one number,
            or one for each arc of the whole network; those for arcs of another function play no part.
        choice: for each arc, the position of its function, from 0.

    Attributes:
        free_flow_time, capacity, fixed_cost: each arc's, by its own function.

    Example:
        >>> PerArc([BPR(10, 1000), Conical(5, 1000)], choice=[0, 1]).at(1000)
        array([11.5, 10. ])
    """

    functions: tuple[TravelTime, ...]
    choice: Ints

    def __init__(self, functions: Iterable[TravelTime], choice: ArrayLike) -> None:
        given = tuple(functions) if np.iterable(functions) else ()
        if not given or not all(isinstance(function, TravelTime) for function in given):
            raise InputError("functions must list one or more travel times, such as BPR, Conical or Akcelik")
        index = checks.floats(choice, "choice", ARC)
        if index.ndim == 0:
            raise InputError("choice is one number; give the position of a function for each arc")
        complaint = f"choice is {{}}; it must be the position of a function, from 0 to {len(given) - 1}"
        checks.require(np.isin(index, np.arange(len(given))), ARC, index, complaint)
        checks.set_fields(
            self,
            functions=tuple(for_arcs(function, len(index)) for function in given),
            choice=checks.read_only(index.astype(np.int64)),
        )
        merged = self._parameters()
        checks.set_fields(
            self, **{name: merged[name] for name in ("free_flow_time", "capacity", "fixed_cost")}
        )

    def _parameters(self) -> dict[str, Floats]:
        """Return the parameters of all the functions; 0 on an arc whose own function lacks one."""
        merged: dict[str, Floats] = {}
        for function, is_own in zip(self.functions, self._masks(), strict=True):
            for name, values in parameters(function).items():
                merged[name] = checks.read_only(np.where(is_own, values, merged.get(name, 0.0)))
        return merged

    def _with_parameters(self, values: Mapping[str, Any]) -> Self:
        changed: list[Any] = [with_parameters(function, own) for function, own in self._dealt_out(values)]
        return type(self)(changed, self.choice)

    def _for_arcs(self, arcs: int) -> Self:
        checks.one_each(self.choice, arcs, "choice", ARC)
        return self

    def _check(self, objective: str | None, is_own: Bools) -> None:
        for function, mask in zip(self.functions, self._masks(), strict=True):
            function._check(objective, is_own & mask)

    def _kinks(self) -> tuple[Floats, ...]:
        return tuple(kink for function in self.functions for kink in function._kinks())

    def _time_function(self, replaced: Mapping[str, Array]) -> TimeFunction:
        parts, masks = [time_function(part, **own) for part, own in self._dealt_out(replaced)], self._masks()
        return TimeFunction(
            _chosen(masks, [part.free for part in parts]),
            _chosen(masks, [part.capacity for part in parts]),
            _ChosenDelay([part.delay for part in parts], masks),
        )

    def _masks(self) -> list[Bools]:
        return [self.choice == position for position in range(len(self.functions))]

    def _dealt_out(self, values: Mapping[str, Array]) -> Iterable[tuple[TravelTime, dict[str, Array]]]:
        """Return the functions, each with these parameters changed on its own arcs alone."""
        xp = array_module(*values.values())
        for function, is_own in zip(self.functions, self._masks(), strict=True):
            old = parameters(function)
            yield (
                function,
                {name: xp.where(is_own, values[name], old[name]) for name in old if name in values},
            )


@dataclass(frozen=True, eq=False)
class _ChosenDelay(Delay):
    """On each arc, the one of several delays whose mask is true there."""

    delays: Sequence[Delay]
    masks: Sequence[Bools]

    def at(self, ratio: Array) -> Array:
        return self._each(lambda delay: delay.at(ratio))

    def derivative(self, ratio: Array) -> Array:
        return self._each(lambda delay: delay.derivative(ratio))

    def second_derivative(self, ratio: Array) -> Array:
        return self._each(lambda delay: delay.second_derivative(ratio))

    def mean(self, ratio: Array, step: Array) -> Array:
        return self._each(lambda delay: delay.mean(ratio, step))

    def rise(self, ratio: Array, step: Array) -> Array:
        return self._each(lambda delay: delay.rise(ratio, step))

    def power_law(self) -> tuple[Array, Array]:
        return self._each(lambda delay: delay.power_law()[0]), self._each(lambda delay: delay.power_law()[1])

    def _each(self, formula: Callable[[Delay], Array]) -> Array:
        return _chosen(self.masks, [formula(delay) for delay in self.delays])


def _chosen(masks: Sequence[Bools], values: Sequence[Array]) -> Array:
    xp, result = array_module(*values), values[0]
    for mask, value in zip(masks, values, strict=True):
        result = xp.where(mask, value, result)
    return result
