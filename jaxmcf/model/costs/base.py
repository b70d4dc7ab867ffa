"""What all costs have in common: named parameters, each of which is one number or one for each arc."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Bools, Floats

Array = Any  # a NumPy or JAX array


@dataclass(frozen=True, eq=False, init=False)
class Cost:
    """The base of all costs. Unless a subclass says otherwise, its parameters are its array fields."""

    def _parameters(self) -> dict[str, Floats]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def _with_parameters(self, values: Mapping[str, Any]) -> Self:
        return replace(self, **values)

    def _for_arcs(self, arcs: int) -> Self:
        given = self._parameters().items()
        return replace(self, **{name: checks.one_each(values, arcs, name, ARC) for name, values in given})

    def _check(self, objective: str | None, is_own: Bools) -> None:
        """Raise if the objective is not convex on one of the arcs that `is_own` marks."""


def parameters(cost: Cost) -> dict[str, Floats]:
    """The cost's numbers by name, in the order of its arguments."""
    return cost._parameters()


def with_parameters(cost: Cost, values: Mapping[str, Floats]) -> Cost:
    """A checked copy of the cost, with these parameters replaced."""
    return cost._with_parameters(values)


def for_arcs(cost: Cost, arcs: int) -> Cost:
    """Return the cost with one value of each parameter for each arc."""
    return cost._for_arcs(arcs)


def check_objective(cost: Cost, objective: str | None, arcs: int) -> None:
    """Raise an `InputError` if the objective is found not to be convex under this cost."""
    cost._check(objective, np.ones(arcs, np.bool_))


def array_module(*arrays: Array) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, else `numpy`. With it, one formula serves both."""
    for array in arrays:
        if not isinstance(array, np.ndarray | np.generic | float | int):
            return array.__array_namespace__()
    return np
