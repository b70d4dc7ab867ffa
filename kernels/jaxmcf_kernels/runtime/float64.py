"""Running a JAX function in float64 inside a caller's program, whatever precision that is set to.

`jax.enable_x64` holds only while a function is traced. But JAX batches, transposes and lowers what it has
traced later, under the caller's setting, and would then mix precisions. So the function is kept whole as one
primitive, each of whose rules sets the precision again. It lowers to plain operations.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxmcf_kernels.runtime.device import has_accelerator

# Every loop of a batch waits for its slowest member, and a CPU gains little from width. So it takes groups.
CPU_GROUP = 8


@dataclass(frozen=True, eq=False)
class InFloat64:
    """A jitted function from arrays to a list of arrays, all in types that the caller's precision has.

    It is linear in all arguments but the first `constants`, and can be transposed in those. It has no
    derivative.
    """

    function: Callable[..., Sequence[Array]]
    constants: int
    _derived: dict[Any, "InFloat64"] = field(default_factory=dict)  # kept, so that each compiles only once

    def __call__(self, *arrays: Array) -> list[Array]:
        return _call.bind(*arrays, wrapped=self)

    @functools.cached_property
    def jitted(self) -> Any:
        return jax.jit(self.function)

    def batched(self, axes: tuple[int | None, ...]) -> "InFloat64":
        """Return the function over these axes of its arguments. The results' batch is their first axis."""
        is_linear = self.constants < len(axes)  # then it has no loop to wait in, and must stay transposable
        vectorised = jax.vmap(self.function, axes)
        if not (is_linear or has_accelerator()):
            vectorised = functools.partial(_in_groups, vectorised, axes)
        return self._derived.setdefault(axes, InFloat64(vectorised, self.constants))

    def transposed(self, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> "InFloat64":
        """Return the transpose, from constants and cotangents to linear arguments of these shapes."""

        def function(*arrays: Array) -> Any:
            linear = functools.partial(self.function, *arrays[: self.constants])
            return list(jax.linear_transpose(linear, *shapes)(list(arrays[self.constants :])))

        return self._derived.setdefault(shapes, InFloat64(function, self.constants))


def as_bits(array: Array) -> Array:
    """A float64 array in a type that every precision has."""
    return lax.bitcast_convert_type(jnp.asarray(array, jnp.float64), jnp.uint32)


def from_bits(bits: Array) -> Array:
    """The reverse of `as_bits`."""
    return lax.bitcast_convert_type(bits, jnp.float64)


def _in_groups(vectorised: Callable[..., Any], axes: tuple[int | None, ...], *arrays: Array) -> Any:
    """`vectorised(*arrays)`, by a loop over groups of the batch. Copies of its last member fill the last."""
    both = list(zip(arrays, axes, strict=True))
    count = next(array.shape[axis] for array, axis in both if axis is not None)
    if count <= CPU_GROUP:
        return vectorised(*arrays)

    def of_group(members: Array) -> Any:
        return vectorised(*(array if axis is None else array.take(members, axis) for array, axis in both))

    groups = jnp.arange(count + -count % CPU_GROUP).clip(max=count - 1).reshape(-1, CPU_GROUP)
    return [result.reshape(groups.size, *result.shape[2:])[:count] for result in lax.map(of_group, groups)]


def _evaluate(*arrays: Any, wrapped: InFloat64) -> Any:
    with jax.enable_x64(True):
        return wrapped.jitted(*arrays)


def _result_types(*types: Any, wrapped: InFloat64) -> Any:
    with jax.enable_x64(True):
        results = wrapped.jitted.eval_shape(*(jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in types))
    return [jax.core.ShapedArray(result.shape, result.dtype) for result in results]


def _lower(context: Any, *values: Any, wrapped: InFloat64) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(wrapped.jitted, multiple_results=True)(context, *values)


def _batch(arrays: Any, axes: Any, *, wrapped: InFloat64) -> Any:
    results = wrapped.batched(tuple(axes))(*arrays)
    return results, [0] * len(results)


def _transpose(cotangents: Any, *arguments: Any, wrapped: InFloat64) -> Any:
    constants, linear = arguments[: wrapped.constants], arguments[wrapped.constants :]
    types = (part.aval if ad.is_undefined_primal(part) else part for part in linear)
    transposed = wrapped.transposed(tuple(jax.ShapeDtypeStruct(kind.shape, kind.dtype) for kind in types))
    results = transposed(*constants, *map(ad.instantiate_zeros, cotangents))
    wanted = (
        result if ad.is_undefined_primal(part) else None for part, result in zip(linear, results, strict=True)
    )
    return [*(None for _ in constants), *wanted]


def _differentiate(*_: Any, **__: Any) -> Any:
    raise NotImplementedError("an optimum has no second derivative here")


_call = Primitive("in_float64")
_call.multiple_results = True
_call.def_impl(_evaluate)
_call.def_abstract_eval(_result_types)
mlir.register_lowering(_call, _lower)
batching.primitive_batchers[_call] = _batch
ad.primitive_transposes[_call] = _transpose
ad.primitive_jvps[_call] = _differentiate
