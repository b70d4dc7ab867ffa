"""A user's JAX function, with its derivatives."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from jaxmcf.model import checks
from jaxmcf.model.checks import Floats
from jaxmcf.model.costs.base import Array, array_module
from jaxmcf.model.errors import InputError
from jaxmcf.model.host_jax import jax_on_the_host

CONVEXITY_TOLERANCE = 1e-9  # of the size of the terms: a smaller breach may be rounding


class Differentiated:
    """The sum of what a user's function returns, for arrays of one shape.

    On NumPy's arrays it is compiled on first use, runs in float64, and checks that its results are finite.
    If the function is said to be convex, each two points in a row are also tested for that.
    """

    def __init__(self, function: Callable[[Any], Any], shape: tuple[int, ...], is_convex: bool) -> None:
        self.shape, self.is_convex = shape, is_convex
        self._function = function
        self._last: tuple[Floats, float, Floats] | None = None

    def __eq__(self, other: object) -> bool:
        """Two wrappers of one function are equal, so they share compiled programs under `jax.jit`."""
        return isinstance(other, Differentiated) and (self._function, self.shape) == (
            other._function,
            other.shape,
        )

    def __hash__(self) -> int:
        return hash(self.shape)

    def at(self, point: Array) -> tuple[Array, Array]:
        """The value and the gradient."""
        if array_module(point) is not np:
            return self._value_and_gradient(point)
        if self._last is None or not np.array_equal(point, self._last[0]):
            value, gradient = self._compiled_value_and_gradient(point)
            rule = "it must be finite at all flows >= 0"
            for row in np.atleast_2d(gradient):
                checks.require(np.isfinite(row), checks.ARC, row, f"the marginal cost is {{}}; {rule}")
            if not np.isfinite(value):
                raise InputError(f"the cost function gave {value}; {rule}")
            if self.is_convex and self._last is not None:
                _require_convex(self._last, (point, value, gradient))
            self._last = point.copy(), float(value), gradient
        return self._last[1], self._last[2].copy()

    def hessian_product(self, point: Array, change: Array) -> Array:
        """The Hessian at `point` times `change`; 0 where that is not finite."""
        xp = array_module(point, change)
        product = (self._compiled_gradient_change if xp is np else self._gradient_change)(point, change)[1]
        return xp.nan_to_num(product, posinf=0.0, neginf=0.0)

    def _total(self, point: Array) -> Array:
        return self._function(point).sum()

    def _value_and_gradient(self, point: Array) -> tuple[Array, Array]:
        import jax

        return jax.value_and_grad(self._total)(point)

    def _gradient_change(self, point: Array, change: Array) -> tuple[Array, Array]:
        import jax

        return jax.jvp(jax.grad(self._total), (point,), (change,))

    @cached_property
    def _compiled_value_and_gradient(self) -> Callable[..., Any]:
        return self._compiled(self._value_and_gradient, arguments=1)

    @cached_property
    def _compiled_gradient_change(self) -> Callable[..., Any]:
        return self._compiled(self._gradient_change, arguments=2)

    def _compiled(self, function: Callable[..., Any], arguments: int) -> Callable[..., Any]:
        import jax

        try:
            with jax_on_the_host():
                compiled = jax.jit(function).lower(*[np.zeros(self.shape)] * arguments).compile()
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"JAX cannot differentiate the cost function on an array of shape {self.shape}: {reason}"
            ) from error

        def call(*arrays: Floats) -> list[Floats]:
            with jax_on_the_host():
                return [np.asarray(result) for result in compiled(*arrays)]

        return call


def _require_convex(*points: tuple[Floats, float, Floats]) -> None:
    """Raise an InputError unless each of two points lies above the other's tangent."""
    (start, low, first), (end, high, last) = points
    step, size = end - start, np.vdot(np.abs(first) + np.abs(last), np.abs(start) + np.abs(end))
    noise = CONVEXITY_TOLERANCE * (abs(low) + abs(high) + size)
    if not np.vdot(first, step) - noise <= high - low <= np.vdot(last, step) + noise:
        raise InputError("the cost function is not convex: it lies below one of its own tangents")
