"""A Numba type for one row of LANES numbers, held in vector registers, with its arithmetic.

Numba's own vectoriser keeps no row in registers across a loop, and has no vector exp or log.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

from jaxmcf_kernels.base.arrays import LANES

Vector = Any  # exists only in compiled code

_INT, _FLOATS = ir.IntType(32), ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)

MANTISSA_BITS = 52
ROUNDER = 1.5 * 2.0**MANTISSA_BITS  # adding it rounds to a whole number, which lands in the lowest bits
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # those of the square root of 1/2
ROUNDER_BITS = 0x4338000000000000
# Taylor's coefficients, highest first. Both series are good to 1e-13 on their ranges.
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(10, -1, -1))
ATANH_SERIES = tuple(2 / power for power in range(15, 0, -2))
LOG_2 = math.log(2)


class _VectorType(numba.types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _VectorType()


def _lanewise(result: Any, emit: Callable[..., Any], vectors: int = 2) -> Any:
    """An intrinsic of one or two vectors, by `emit(builder, *vectors)`. A number fills all lanes."""

    def generate(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
        def as_vector(kind: Any, value: Any) -> Any:
            if kind == _VECTOR:
                return value
            number = context.cast(build, value, kind, numba.float64)
            in_first = build.insert_element(_FLOATS(None), number, _INT(0))
            return build.shuffle_vector(in_first, _FLOATS(None), ir.VectorType(_INT, LANES)(None))

        return emit(build, *map(as_vector, signature.args, arguments))

    if vectors == 1:
        return intrinsic(lambda _, one: (result(one), generate))
    return intrinsic(lambda _, one, other: (result(one, other), generate))


def _overload(function: Any, instruction: str) -> None:
    operation = _lanewise(
        _VECTOR, lambda build, *both: getattr(build, instruction)(*both, flags=["contract"])
    )

    @overload(function, strict=False)
    def for_vectors(one: Any, other: Any) -> Any:
        return (lambda one, other: operation(one, other)) if _VECTOR in (one, other) else None


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")


def _as_bits(build: Any, vector: Any) -> Any:
    return build.bitcast(vector, _BITS)


def _emit_scaled(build: Any, vector: Any, rounded: Any) -> Any:
    exponent = build.shl(_as_bits(build, rounded), _BITS(MANTISSA_BITS))
    return build.bitcast(build.add(_as_bits(build, vector), exponent), _FLOATS)


def _emit_exponent(build: Any, vector: Any) -> Any:
    exponent = build.lshr(build.sub(_as_bits(build, vector), _BITS(ROOT_HALF_BITS)), _BITS(MANTISSA_BITS))
    return build.bitcast(build.add(exponent, _BITS(ROUNDER_BITS)), _FLOATS)


def _emit_sum(build: Any, vector: Any) -> Any:
    width = LANES
    while (width := width // 2) > 0:
        halves = (ir.VectorType(_INT, width)(list(range(first, first + width))) for first in (0, width))
        vector = build.fadd(*(build.shuffle_vector(vector, vector, half) for half in halves))
    return build.extract_element(vector, _INT(0))


# The lesser in each lane; the second where the first is NaN.
minimum = _lanewise(
    _VECTOR, lambda build, one, other: build.select(build.fcmp_ordered("<", one, other), one, other)
)
# A bit for each lane, set where the first is less than the second.
lanes_below = _lanewise(
    numba.uint32, lambda build, *both: build.bitcast(build.fcmp_ordered("<", *both), _INT)
)
summed = _lanewise(numba.float64, _emit_sum, 1)  # over the lanes
filled = _lanewise(_VECTOR, lambda _, vector: vector, 1)  # a number in every lane
_scaled = _lanewise(_VECTOR, _emit_scaled)  # the first times 2 ** k, where the second is k + ROUNDER
_exponent = _lanewise(_VECTOR, _emit_exponent, 1)  # k + ROUNDER, for the nearest power 2 ** k


def _row_pointer(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, build, arguments[0]).data
    return build.gep(build.bitcast(data, _FLOATS.as_pointer()), [arguments[1]])


@intrinsic
def read(_: Any, table: Any, row: Any) -> Any:
    """`table[row]`, of a C-ordered [rows, LANES] array."""

    def generate(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
        return build.load(_row_pointer(context, build, signature, arguments), align=8)

    return _VECTOR(table, numba.intp), generate


@intrinsic
def write(_: Any, table: Any, row: Any, vector: Any) -> Any:
    """`table[row] = vector`."""

    def generate(context: Any, build: Any, signature: Any, arguments: Any) -> None:
        build.store(arguments[2], _row_pointer(context, build, signature, arguments), align=8)

    return numba.void(table, numba.intp, _VECTOR), generate


@intrinsic
def ones_where(_: Any, lanes: Any) -> Any:
    """1 in these lanes, and 0 in the others."""

    def generate(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
        flags = build.bitcast(arguments[0], ir.VectorType(ir.IntType(1), LANES))
        return build.select(flags, _FLOATS(1.0), _FLOATS(0.0))

    return _VECTOR(numba.uint32), generate


@intrinsic
def lowest_lane(_: Any, lanes: Any) -> Any:
    """The position of the lowest bit that is set."""

    def generate(context: Any, build: Any, signature: Any, arguments: Any) -> Any:
        return build.cttz(arguments[0], cgutils.true_bit)

    return numba.int64(numba.int64), generate


@register_jitable(inline="always")
def exp(power: Vector) -> Vector:
    """Return the exponential of powers from -700 to 700."""
    rounded = power * (1 / LOG_2) + ROUNDER
    rest, series = power - (rounded - ROUNDER) * LOG_2, filled(0.0)
    for coefficient in EXP_SERIES:
        series = series * rest + coefficient
    return _scaled(series, rounded)


@register_jitable(inline="always")
def log(value: Vector) -> Vector:
    """Return the logarithm of values from 0.71 on. For a smaller one above 0, it is wrong but finite."""
    exponent = _exponent(value) - ROUNDER
    mantissa = _scaled(value, ROUNDER - exponent)
    ratio, series = (mantissa - 1.0) / (mantissa + 1.0), filled(0.0)
    square = ratio * ratio
    for coefficient in ATANH_SERIES:
        series = series * square + coefficient
    return series * ratio + exponent * LOG_2
