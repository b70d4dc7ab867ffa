"""The numbers of the two walk problems: lengths under (min, +), and weights `exp(-cost)` under (+, *)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.runtime.device import has_accelerator

MANTISSA_BITS, EXPONENT_BIAS = 52, 1023  # of float64
EXACT_LENGTH = 2.0**50  # a few whole numbers up to this size add up without rounding
LAST_DIGITS = 2.0**-48  # of a sum
CPU_STORED_TERMS = 2**17  # these stay in the cache, and a reduction compiles sooner than a loop
CPU_UNROLL = 4  # terms that one pass over the result takes


def fold(operation: Any, term: Callable[..., Array], operands: tuple[Any, ...], axis: int) -> Array:
    """Reduce `term(*operands)` along an axis that all operands have, by `jnp.add` or `jnp.minimum`.

    A GPU fuses the terms into the reduction. A CPU would store them all, so there many of them take a loop.
    """

    def term_at(place: Any) -> Array:
        return term(*jax.tree.map(lambda part: lax.dynamic_slice_in_dim(part, place, 1, axis), operands))

    def add_term(place: Array, total: Array) -> Array:
        return operation(total, term_at(place))

    terms = term(*operands)
    if has_accelerator() or terms.size <= CPU_STORED_TERMS:
        return (jnp.sum if operation is jnp.add else jnp.min)(terms, axis)
    return lax.fori_loop(1, terms.shape[axis], add_term, term_at(0), unroll=CPU_UNROLL).squeeze(axis)


def power_of_two(exponent: Array) -> Array:
    """`2 ** exponent` for whole numbers up to 1023, built from its bits. It is 0 below -1022 and for NaN."""
    biased = jnp.where(exponent > -EXPONENT_BIAS, exponent, -EXPONENT_BIAS) + (
        EXPONENT_BIAS + 2.0**MANTISSA_BITS
    )
    return lax.bitcast_convert_type(lax.bitcast_convert_type(biased, jnp.int64) << MANTISSA_BITS, jnp.float64)


@dataclass(frozen=True)
class Semiring(ABC):
    """An array of a semiring's elements. `*` joins two walks, and `+` gives the choice between them."""

    length: Array  # inf for the semiring's 0, which stands for no walk

    @classmethod
    @abstractmethod
    def plain(cls, length: Array) -> Self:
        """The elements with these lengths. A length of 0 gives the semiring's 1, and inf its 0."""

    @abstractmethod
    def __mul__(self, other: Self) -> Self: ...

    @abstractmethod
    def __add__(self, other: Self) -> Self: ...

    @classmethod
    @abstractmethod
    def sum(cls, term: Callable[..., Self], operands: tuple[Any, ...], axis: int) -> Self:
        """The sum of `term(*operands)` along an axis, as in `fold`."""

    @abstractmethod
    def added_at(self, index: Array, more: Self) -> Self:
        """A copy with `self[index] += more`. Indices may repeat, and those out of range are dropped."""

    def map(self, function: Callable[..., Array], *others: Self) -> Self:
        """Apply a function that only moves elements, such as a transposition."""
        return jax.tree.map(function, self, *others)

    def __getitem__(self, index: Any) -> Self:
        """Index the numbers like an array. An index out of range reads the last element."""
        return self.map(lambda part: part.at[index].get(mode="clip", wrap_negative_indices=False))

    def set_at(self, index: Any, new: Self) -> Self:
        """A copy with `self[index] = new`. Indices out of range are dropped, and the others are distinct."""
        return self.map(
            lambda old, new: old.at[index].set(
                new, mode="drop", unique_indices=True, wrap_negative_indices=False
            ),
            new,
        )

    def __matmul__(self, other: Self) -> Self:
        """The products of two stacks of matrices: [count, rows, inner] by [count, inner, columns]."""
        left, right = self.map(lambda part: part[..., None]), other.map(lambda part: part[:, None])
        return self.sum(type(self).__mul__, (left, right), 2)

    def joined(self, other: Self, axis: int) -> Self:
        """The concatenation of two arrays."""
        return self.map(lambda *both: jnp.concatenate(both, axis), other)

    @abstractmethod
    def exceeds(self, earlier: Self) -> Array:
        """Whether any element has grown since an earlier partial sum: in weight, or by a shorter length."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lengths(Semiring):
    """The tropical semiring, in which a sum over walks is the least cost."""

    @classmethod
    def plain(cls, length: Array) -> Self:
        return cls(length)

    def __mul__(self, other: Self) -> Self:
        return type(self)(self.length + other.length)

    def __add__(self, other: Self) -> Self:
        return type(self)(jnp.minimum(self.length, other.length))

    @classmethod
    def sum(cls, term: Callable[..., Self], operands: tuple[Any, ...], axis: int) -> Self:
        return cls(fold(jnp.minimum, lambda *parts: term(*parts).length, operands, axis))

    def added_at(self, index: Array, more: Self) -> Self:
        return type(self)(self.length.at[index].min(more.length, mode="drop", wrap_negative_indices=False))

    def exceeds(self, earlier: Self) -> Array:
        return jnp.any(self.length < earlier.length)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Weights(Semiring):
    """The numbers `mantissa * 2 ** -length`, with a whole `length`: floats with a very wide exponent.

    Logarithms of weights would have the range too. But at a low temperature they are large, and their
    rounding would break the conservation of flow. Lengths add up exactly, and no term needs an exponential.
    """

    mantissa: Array  # from 1 to 2 after any sum, even in a weight of 0. So it is always safe as a divisor

    @classmethod
    def plain(cls, length: Array) -> Self:
        return cls(length, jnp.ones_like(length))

    @classmethod
    def of_costs(cls, cost: Array, hops: int) -> Self:
        """`exp(-cost)` for each arc of a graph whose paths have at most `hops` arcs.

        Enormous costs are capped, so that the length of any path is exact.
        """
        bits, harmless = cost / math.log(2), EXACT_LENGTH / hops
        enormous = jnp.sum((bits > harmless) & (bits < jnp.inf))
        bits = jnp.where(bits < jnp.inf, jnp.minimum(bits, EXACT_LENGTH / enormous.clip(1, hops)), bits)
        length = jnp.ceil(bits)
        return cls(length, jnp.exp2(jnp.where(bits < jnp.inf, length - bits, 0.0)))

    def cost(self) -> Array:
        """`-log` of the weights: soft distances."""
        return self.length * math.log(2) - jnp.log(self.mantissa)

    def scaled(self, rise: Array) -> Array:
        """The weights times `2 ** rise`, as plain floats. `rise` is whole."""
        return self.mantissa * power_of_two(rise - self.length)

    def __mul__(self, other: Self) -> Self:
        return type(self)(self.length + other.length, self.mantissa * other.mantissa)

    def __add__(self, other: Self) -> Self:
        least = jnp.minimum(self.length, other.length)
        return self._normalised(least, self.scaled(least) + other.scaled(least))

    @classmethod
    def sum(cls, term: Callable[..., Self], operands: tuple[Any, ...], axis: int) -> Self:
        least = fold(jnp.minimum, lambda *parts: term(*parts).length, operands, axis)
        total = fold(
            jnp.add, lambda *parts: term(*parts).scaled(jnp.expand_dims(least, axis)), operands, axis
        )
        return cls._normalised(least, total)

    def added_at(self, index: Array, more: Self) -> Self:
        least = Lengths(self.length).added_at(index, Lengths(more.length))
        added = more.scaled(least[index].length)
        total = self.scaled(least.length).at[index].add(added, mode="drop", wrap_negative_indices=False)
        return self._normalised(least.length, total)

    def exceeds(self, earlier: Self) -> Array:
        """Growth within rounding does not count, since on a GPU the order of a sum varies."""
        is_larger = self.mantissa > (1 + LAST_DIGITS) * earlier.scaled(self.length)
        return jnp.any(is_larger & (self.length < jnp.inf))

    @classmethod
    def _normalised(cls, length: Array, mantissa: Array) -> Self:
        """Return equal numbers, with each mantissa's own exponent moved into its length."""
        bits = lax.bitcast_convert_type(mantissa, jnp.int64)
        exponent = (bits >> MANTISSA_BITS) - EXPONENT_BIAS
        within_range = lax.bitcast_convert_type(bits - (exponent << MANTISSA_BITS), jnp.float64)
        return cls(length - exponent.astype(jnp.int32), within_range)
