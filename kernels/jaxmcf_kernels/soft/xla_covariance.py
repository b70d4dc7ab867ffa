"""The covariance of the walks' use of the arcs, from a tape, in JAX. `covariance` explains the formula.

Its columns are the vector lanes. That is dense work for each term, so the tape is first contracted to the
terms that bear on the chosen arcs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.device import add, scatter_max, take
from jaxmcf_kernels.soft.circuit import HASH_FACTOR
from jaxmcf_kernels.soft.xla_recording import Terms

PROBES = 4  # values whose uses agree along so many random directions count as equal
FINEST_GRID = 1e-14  # on which uses are compared; any finer would tell only their rounding apart
HASH_BITS, PLACE_BITS = 64, 32


class Sweep(NamedTuple):
    """A tape's terms, and how to go through them."""

    terms: Terms
    used: Array  # scalar
    zero: int  # the index of the length 0. The arcs come before it
    chunk: int  # the most terms that are taken at a time

    def run(self, update: Callable[[Any, Terms], Any], carry: Any, *, is_forward: bool) -> Any:
        """Apply `update(carry, terms)` stage by stage. A chunk is padded with terms that do nothing."""
        last_start, offset = len(self.terms.stage) - self.chunk, jnp.arange(self.chunk, dtype=jnp.int32)

        def run_chunk(state: tuple[Array, Any]) -> tuple[Array, Any]:
            done, carry = state
            first, stop = (0, self.used - done) if is_forward else (done, self.used)
            start = jnp.clip(stop - self.chunk if is_forward else first, 0, last_start)
            terms = Terms._make(lax.dynamic_slice_in_dim(column, start, self.chunk) for column in self.terms)
            stage = take(self.terms.stage, stop - 1 if is_forward else done)
            is_real = (terms.stage == stage) & (start + offset >= first) & (start + offset < stop)
            idle = Terms(self.zero, self.zero, self.zero, 0, 0.0, 0.0)  # type: ignore[arg-type]
            terms = Terms._make(jnp.where(is_real, *both) for both in zip(terms, idle, strict=True))
            return done + is_real.sum(dtype=jnp.int32), update(carry, terms)

        return lax.while_loop(lambda state: state[0] < self.used, run_chunk, (jnp.int32(0), carry))[1]

    def pushed(self, arc_change: Array, values: int) -> Array:
        """[values, lanes]: the first-order change in every value, from that in the arcs' costs."""

        def push(change: Array, terms: Terms) -> Array:
            return add(
                change,
                terms.target,
                self._share(terms) * (take(change, terms.left) + take(change, terms.right)),
            )

        return self.run(push, jnp.pad(arc_change, ((0, values - len(arc_change)), (0, 0))), is_forward=True)

    def product(self, arc_change: Array, values: int, growth: Array | None = None) -> Array:
        """[arcs, lanes]: the covariance times `arc_change`.

        The penalties may rise too, by the share `growth`.
        """
        change = self.pushed(arc_change, values)

        def pull(response: Array, terms: Terms) -> Array:
            excess = _excess(change, terms)
            if growth is not None:
                excess -= growth * (terms.share[:, None] - self._share(terms))
            lost = self._share(terms) * take(response, terms.target) + terms.flow[:, None] * excess
            return add(add(response, terms.left, lost), terms.right, lost)

        return self.run(pull, jnp.zeros_like(change), is_forward=False)[: self.zero]

    def single_product(self, arc_change: Array, values: int) -> Array:
        """`product` in float32, which moves half the bytes. Scaling keeps the numbers in its range."""
        flow = jnp.where(jnp.arange(len(self.terms.flow)) < self.used, self.terms.flow, 0.0)
        flow_unit, unit = (jnp.where(part.any(), abs(part).max(), 1.0) for part in (flow, arc_change))
        share, flow, change = (
            part.astype(jnp.float32) for part in (self.terms.share, flow / flow_unit, arc_change / unit)
        )
        single = self._replace(terms=self.terms._replace(share=share, flow=flow))
        return flow_unit * unit * single.product(change, values).astype(arc_change.dtype)

    def _share(self, terms: Terms) -> Array:
        """[terms, 1]; 0 for a pair that is partly unmet, which holds its penalty there."""
        return jnp.where(terms.target == self.zero, 0.0, terms.share)[:, None]


def _excess(change: Array, terms: Terms) -> Array:
    return take(change, terms.left) + take(change, terms.right) - take(change, terms.target)


def contracted(sweep: Sweep, probes: Array, values: int, cut: Array) -> tuple[Terms, Array]:
    """The terms that bear on the covariance of some arcs, and their number.

    Values whose uses of those arcs differ by less than `cut` are merged, also across origins. What remains
    are the choices between different uses, and one way of computing each use that they need. Values are
    numbered afresh, after the length 0.

    Args:
        probes: [arcs, PROBES]; random numbers of about 1 on those arcs, and 0 on the others.
    """
    terms, zero, count = sweep.terms, sweep.zero, len(sweep.terms.stage)
    is_used, grid = jnp.arange(count) < sweep.used, jnp.maximum(cut, FINEST_GRID)
    terms = terms._replace(
        **{name: jnp.where(is_used, getattr(terms, name), zero) for name in ("target", "left", "right")}
    )
    use = sweep.pushed(probes, values)
    first = _first_alike(jnp.round(use / grid).astype(jnp.int64), terms.target, zero)
    is_choice = (abs(_excess(use, terms)).max(1) > grid) & (terms.flow > 0)
    terms = terms._replace(left=take(first, terms.left), right=take(first, terms.right))

    def pull(is_needed: Array, terms: Terms) -> Array:
        is_kept = take(is_needed, terms.target)
        return scatter_max(scatter_max(is_needed, terms.left, is_kept), terms.right, is_kept)

    # The length 0 counts as needed, so that the pairs' own terms need their distances.
    is_needed = scatter_max(jnp.arange(values) <= zero, terms.target, is_choice)
    is_needed = sweep._replace(terms=terms).run(pull, is_needed, is_forward=False)
    is_kept = jnp.where(terms.target == zero, is_choice, take(is_needed, terms.target))
    has_terms = scatter_max(jnp.arange(values) <= zero, terms.target, is_kept)
    number = jnp.where(has_terms, jnp.cumsum(has_terms, dtype=jnp.int32) - 1, zero)
    kept = Terms._make(take(column, jnp.flatnonzero(is_kept, size=count)) for column in terms)
    renumbered = {name: take(number, getattr(kept, name)) for name in ("target", "left", "right")}
    return kept._replace(**renumbered), is_kept.sum(dtype=jnp.int32)


def _first_alike(key: Array, target: Array, zero: int) -> Array:
    """For each value, the first in a forward sweep that has the same `key` [values, PROBES], by a hash table.

    One that loses its slot to another key stands for itself.
    """
    values, count = len(key), len(target)
    hashed = jnp.zeros(values, jnp.uint64)
    for column in key.astype(jnp.uint64).T:
        hashed = (hashed ^ hashed >> HASH_BITS // 2 ^ column) * jnp.uint64(HASH_FACTOR)
    own, bits = jnp.arange(values, dtype=jnp.int32), values.bit_length()
    # The arcs and the length 0 come before all terms.
    earliness = scatter_max(
        jnp.where(own <= zero, count + own, -1), target, jnp.arange(count, dtype=jnp.int32)
    )
    slot = (hashed >> HASH_BITS - bits).astype(jnp.int32)
    best = take(scatter_max(jnp.full(1 << bits, -1, jnp.int32), slot, earliness), slot)
    first = jnp.where(best >= count, best - count, take(target, jnp.clip(best, 0, count - 1)))
    return jnp.where(take(hashed, first) == hashed, first, own)


def by_level(sweep: Sweep, values: int) -> Terms:
    """The same terms in as few stages as can be: the levels of their graph, for all origins together."""

    def deepen(level: Array, terms: Terms) -> Array:
        below = jnp.maximum(take(level, terms.left), take(level, terms.right))
        return scatter_max(level, terms.target, jnp.where(terms.target == sweep.zero, 0, below + 1))

    level, terms = sweep.run(deepen, jnp.zeros(values, jnp.int32), is_forward=True), sweep.terms
    is_used = jnp.arange(len(terms.stage)) < sweep.used
    own = jnp.where(terms.target == sweep.zero, values, take(level, jnp.where(is_used, terms.target, 0)))
    stage = jnp.where(is_used, -own, 1)
    # XLA sorts one array far faster than a pair, so each term's place rides in the low bits of its key.
    order = jnp.sort(stage.astype(jnp.int64) << PLACE_BITS | jnp.arange(len(stage))) & (1 << PLACE_BITS) - 1
    return Terms._make(take(column, order) for column in terms._replace(stage=stage))


def in_column_blocks(
    product: Callable[[Array], Array],
    coefficients: tuple[Array, ...],
    arcs: int,
    columns: Array,
    size: int,
    lanes: int,
) -> Array:
    """[size, size]: `C' product(C)`, for C [arcs, columns] in coordinate form, `lanes` columns at a time."""
    (arc, column, value), lanes = coefficients, min(lanes, size)

    def add_block(block: Array, matrix: Array) -> Array:
        first = jnp.minimum(block * lanes, size - lanes)
        own = jnp.where(column[:, None] == first + jnp.arange(lanes), value[:, None], 0.0)
        response = product(add(jnp.zeros((arcs, lanes)), arc, own))
        found = add(jnp.zeros((size, lanes)), column, value[:, None] * take(response, arc))
        return lax.dynamic_update_slice_in_dim(matrix, found.T, first, 0)

    return lax.fori_loop(0, -(-columns // lanes), add_block, jnp.zeros((size, size)))
