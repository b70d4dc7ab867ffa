"""A user's JAX function, with its derivatives."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from jaxmcf.model import checks
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError


class Differentiated:
    """The sum of what the function gives. If it is said to be convex, each two points in a row are tested."""

    def __init__(self, function: Callable[[Any], Any], shape: tuple[int, ...], is_convex: bool) -> None:
        import jax

        self._total, self._shape, self._is_convex = lambda point: function(point).sum(), shape, is_convex
        self._at = self._compiled(jax.value_and_grad(self._total), 1)
        self._last: tuple[Floats, float, Floats] | None = None

    def at(self, point: Floats) -> tuple[float, Floats]:
        """The value and the gradient."""
        if self._last is None or not np.array_equal(point, self._last[0]):
            value, gradient = self._at(point)
            rule = "it must be finite at all flows >= 0"
            for row in np.atleast_2d(gradient):
                checks.require(np.isfinite(row), checks.ARC, row, f"the marginal cost is {{}}; {rule}")
            if not np.isfinite(value):
                raise InputError(f"the cost function gave {value}; {rule}")
            if self._is_convex and self._last is not None:
                _require_convex(self._last, (point, value, gradient))
            self._last = point.copy(), float(value), gradient
        return self._last[1], self._last[2].copy()

    def bend(self, point: Floats, change: Floats) -> Floats:
        """The Hessian times `change`; 0 where that is not finite."""
        return np.nan_to_num(self._bend(point, change)[1], posinf=0.0, neginf=0.0)

    @cached_property
    def _bend(self) -> Callable[..., Any]:
        import jax

        return self._compiled(lambda point, change: jax.jvp(jax.grad(self._total), (point,), (change,)), 2)

    def _compiled(self, function: Callable[..., Any], arguments: int) -> Callable[..., Any]:
        import jax

        try:
            with jax.enable_x64(True):
                compiled = jax.jit(function).lower(*[np.zeros(self._shape)] * arguments).compile()
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"JAX cannot differentiate the cost function on an array of shape {self._shape}: {reason}"
            ) from error

        def call(*arrays: Floats) -> list[Floats]:
            with jax.enable_x64(True):
                return [np.asarray(result) for result in compiled(*arrays)]

        return call


def _require_convex(*points: tuple[Floats, float, Floats]) -> None:
    """Each must lie above the other's tangent."""
    (start, low, first), (end, high, last) = points
    step, size = end - start, np.vdot(np.abs(first) + np.abs(last), np.abs(start) + np.abs(end))
    noise = 1e-9 * (abs(low) + abs(high) + size)
    if not np.vdot(first, step) - noise <= high - low <= np.vdot(last, step) + noise:
        raise InputError("the cost function is not convex: it lies below one of its own tangents")
