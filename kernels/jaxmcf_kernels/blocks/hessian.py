"""The exact covariance of a logit loading's flows on some watched arcs, as a matrix.

It rests on E[v, a], the expected use of arc a on a walk from an origin to node v. That is
`Z[tail of a] * weight of a * G[v] / Z[v]`, where G is the weight of all walks from the head of a. So one more
solve, with the watched arcs as its lanes, gives E for every origin.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.blocks.layout import Batch
from jaxmcf_kernels.blocks.logit import Loaded, Walks
from jaxmcf_kernels.blocks.semirings import Weights
from jaxmcf_kernels.blocks.solver import Factors, Solver
from jaxmcf_kernels.runtime.device import add, take

RIDGE = 1e-13  # of an arc's flow; covers the rounding of the exact matrix, which is a difference
LEAST_PART, MOST_PARTS = 192, 4  # the columns of a dense product that is still efficient, and its parts


class Watched(NamedTuple):
    """Some arcs, and the walks from their heads. The spare arc fills up the list."""

    arc: Array  # [watched]
    onward: Walks  # G, with a lane for each
    lanes: int  # the most that a solve may take at a time

    @classmethod
    def of(cls, solver: Solver, factors: Factors[Weights], arc: Array, lanes: int) -> "Watched":
        weight = _in_batches(
            lambda head: solver.from_origins(factors, head)[0], take(solver.arcs.head, arc), lanes
        )
        return cls(arc, Walks(solver, factors, weight), lanes)

    def split(self) -> list["Watched"]:
        """Split the watched arcs into a few parts, if they are many."""
        width = max(LEAST_PART, -(-len(self.arc) // MOST_PARTS))
        spans = (slice(first, first + width) for first in range(0, len(self.arc), width))
        weights = ((own, self.onward.weight.map(lambda part, own=own: part[:, own])) for own in spans)
        return [
            Watched(self.arc[own], self.onward._replace(weight=weight), self.lanes) for own, weight in weights
        ]

    def reaching(self, walks: Walks) -> Weights:
        """[lanes, watched]: the weight of the walks from each origin that end by each arc."""
        at_tail = walks.weight[take(walks.solver.arcs.tail, self.arc)]
        return (at_tail * walks.factors.arc[self.arc]).map(jnp.transpose)

    def uses(self, walks: Walks, reaching: Weights, node: Array, lane: Array) -> Array:
        """[cells, watched]: E for these nodes, each with the origin of its lane."""
        every = walks.weight[node, lane][:, None]
        return (reaching[lane] * self.onward.weight[node]).scaled(every.length) / every.mantissa


class Moments(NamedTuple):
    """The sums over all pairs from which the exact covariance follows."""

    flow: Array  # [watched]
    products: Array  # [watched, watched]; of each pair's expected uses, times what it sends less its variance
    ending: Array  # [nodes, watched]; the flow over each arc, by its destination

    @classmethod
    def zero(cls, watched: Watched) -> "Moments":
        nodes, size = watched.onward.weight.length.shape
        return cls(jnp.zeros(size), jnp.zeros((size, size)), jnp.zeros((nodes, size)))

    def plus_batch(
        self, watched: Watched, walks: Walks, batch: Batch, loaded: Loaded, chunk: int
    ) -> "Moments":
        """Add one more batch to the sums. Its pairs are taken `chunk` at a time."""
        parts, chunks = watched.split(), -(-len(batch.end) // chunk)
        reaching = [part.reaching(walks) for part in parts]
        chunk = -(-len(batch.end) // chunks)

        def add_chunk(sums: Moments, pairs: list[Array]) -> tuple[Moments, None]:
            end, lane, sent, variance = pairs
            uses = [part.uses(walks, own, end, lane) for part, own in zip(parts, reaching, strict=True)]
            ending = add(sums.ending, end, sent[:, None] * jnp.hstack(uses))
            return Moments(sums.flow, sums.products + _gram(uses, sent - variance), ending), None

        by_slot = batch.end, batch.lane, loaded.pairs.sent, loaded.pairs.variance
        by_chunk = [jnp.pad(part, (0, chunks * chunk - len(part))).reshape(chunks, chunk) for part in by_slot]
        flow = self.flow + walks.flow(loaded.visits, watched.arc).sum(1)
        return lax.scan(add_chunk, self._replace(flow=flow), by_chunk)[0]

    def covariance(self, watched: Watched) -> Array:
        """[watched, watched]: `diag(flow) + C + C' - products`, where C counts one arc after another.

        The flow that has passed an arc goes on from its head to its destinations, so C is one more loading.
        """
        arc = watched.arc

        def later_flows(batch: tuple[Weights, Array]) -> Array:
            onward = watched.onward._replace(weight=batch[0])
            return onward.flow(onward.visits(batch[1]), arc)

        after = _in_batches(later_flows, (watched.onward.weight, self.ending), watched.lanes)
        together = jnp.where(arc[:, None] == arc, (1 + RIDGE) * self.flow, 0.0)
        return together + after + after.T - self.products


def _gram(parts: list[Array], weight: Array) -> Array:
    """`M' diag(weight) M`, for a matrix M in parts by columns. It is symmetric, which saves some products."""
    # A CPU multiplies sooner if the transpose is stored.
    weighted, count = lax.optimization_barrier([weight * part.T for part in parts]), len(parts)
    lower = {
        (row, column): weighted[row] @ parts[column] for row in range(count) for column in range(row + 1)
    }
    return jnp.block(
        [
            [lower[row, column] if column <= row else lower[column, row].T for column in range(count)]
            for row in range(count)
        ]
    )


def _in_batches(function: Callable[[Any], Any], arrays: Any, most: int) -> Any:
    """`function(arrays)` for pytrees whose last axes are lanes, in equal batches of at most `most` lanes."""
    lanes = jax.tree.leaves(arrays)[0].shape[-1]
    count = -(-lanes // most)
    width = -(-lanes // count)

    def split(part: Array) -> Array:
        filled = jnp.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, count * width - lanes)], mode="edge")
        return jnp.moveaxis(filled.reshape(*part.shape[:-1], count, width), -2, 0)

    def joined(part: Array) -> Array:
        return jnp.moveaxis(part, 0, -2).reshape(*part.shape[1:-1], -1)[..., :lanes]

    return jax.tree.map(joined, lax.map(function, jax.tree.map(split, arrays)))
