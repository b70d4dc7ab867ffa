"""Bellman-Ford: each round lengthens all walks by one arc, until that changes nothing."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.blocks.arcs import Arcs, Numbers
from jaxmcf_kernels.blocks.semirings import Weights
from jaxmcf_kernels.blocks.solver import Factors
from jaxmcf_kernels.runtime.device import take

LOOP_ROUNDS = 10_000  # a sum that still changes this long after the longest path has no limit
ROUNDING = 2.0**-53


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rounds:
    """A `Solver` that needs no factorisation, so each lane may have arc costs of its own."""

    arcs: Arcs
    expected: int = field(metadata={"static": True})  # a guess at the rounds, for estimates of work

    def factor(self, arc: Numbers) -> Factors[Numbers]:
        return Factors(arc, (), jnp.array(True))

    def from_origins(self, factors: Factors[Numbers], origins: Array) -> tuple[Numbers, Array]:
        arcs = self.arcs
        start = arcs.starts(type(factors.arc), origins)

        def lengthen(carry: tuple[Array, Numbers, Array]) -> tuple[Array, Numbers, Array]:
            rounds, found, _ = carry
            longer = start + arcs.into.semiring_total(
                lambda arc: found[take(arcs.tail, arc)] * factors.arc[arc]
            )
            return rounds + 1, longer, longer.exceeds(found)

        _, found, has_grown = lax.while_loop(self._goes_on, lengthen, (jnp.int32(0), start, jnp.array(True)))
        return found, ~has_grown

    def to_ends(self, factors: Factors[Weights], potential: Array, seed: Array) -> Array:
        arcs = self.arcs

        def lengthen(carry: tuple[Array, tuple[Array, ...], Array]) -> tuple[Array, tuple[Array, ...], Array]:
            rounds, (total, size, last), _ = carry
            more = arcs.out_of.total(
                lambda arc: arcs.reduced(factors.arc, potential, arc) * take(last, take(arcs.head, arc))
            )
            # Terms may cancel, so a new one is judged against the size of the earlier ones.
            return rounds + 1, (total + more, size + abs(more), more), jnp.any(abs(more) > ROUNDING * size)

        first: Any = jnp.int32(0), (seed, abs(seed), seed), jnp.array(True)
        return lax.while_loop(self._goes_on, lengthen, first)[1][0]

    def reversed(self, factors: Factors[Weights]) -> tuple["Rounds", Factors[Weights]]:
        return Rounds(self.arcs.reversed(), self.expected), factors

    @property
    def terms(self) -> int:
        return self.expected * len(self.arcs.tail)

    @property
    def lane_cells(self) -> int:
        return self.arcs.nodes

    def _goes_on(self, carry: tuple[Array, object, Array]) -> Array:
        return carry[2] & (carry[0] < self.arcs.nodes + LOOP_ROUNDS)
