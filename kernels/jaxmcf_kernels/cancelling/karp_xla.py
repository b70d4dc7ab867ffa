"""Karp's minimum mean cycles in JAX, with the cost rows as vector lanes. See `karp`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmcf_kernels.base.arrays import Floats, bucket, padded
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.cancelling.karp import Walks
from jaxmcf_kernels.runtime.device import take, to_device
from jaxmcf_kernels.runtime.programs import Program


class JaxKarp:
    """Karp's algorithm in JAX, for up to `batch` cost vectors at once. It has the interface of `Karp`."""

    def __init__(self, graph: Graph, batch: int) -> None:
        self._by_head, self._batch = np.argsort(graph.head, kind="stable"), batch
        self._nodes, self._arcs = bucket(graph.nodes), bucket(len(graph.tail))
        self._ends = to_device(
            [padded(end[self._by_head].astype(np.int32), self._arcs, self._nodes - 1) for end in graph[1:]]
        )

    def walks(self, cost: Floats) -> Walks:
        """Find a minimum mean cycle for each row of `cost` [batch, arcs]. A cost of inf removes the arc."""
        by_lane = padded(padded(cost[:, self._by_head], self._batch, np.inf).T, self._arcs, np.inf)
        mean, arcs = jax.device_get(_walks(*self._ends, by_lane, nodes=self._nodes))
        return Walks(mean[: len(cost)], self._by_head.take(arcs.T[: len(cost)], mode="clip").astype(np.int32))


def walks(tail: Array, head: Array, cost: Array, *, nodes: int) -> tuple[Array, Array]:
    """Return the minimum means [lanes] and their walks [nodes, lanes], last arc first.

    Arcs must be sorted by head, and `cost` is [arcs, lanes].
    """
    arc, lane = jnp.arange(len(tail), dtype=jnp.int32)[:, None], jnp.arange(cost.shape[1])

    def least_into(values: Array) -> Array:
        return jax.ops.segment_min(values, head, nodes, indices_are_sorted=True)

    def one_arc_more(length: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        candidate = take(length, tail) + cost
        least = least_into(candidate)
        return least, (length, least_into(jnp.where(candidate == take(least, head), arc, len(tail) - 1)))

    def one_arc_back(node: Array, last: Array) -> tuple[Array, Array]:
        taken = jnp.minimum(take(last, (node, lane)), len(tail) - 1)
        return take(tail, taken), taken

    longest, (shorter, last) = lax.scan(one_arc_more, jnp.zeros((nodes, len(lane))), length=nodes)
    means = jnp.max((longest - shorter) / jnp.arange(nodes, 0, -1)[:, None, None], axis=0)
    means = jnp.where(longest < jnp.inf, means, jnp.inf)
    return means.min(0), lax.scan(one_arc_back, means.argmin(0).astype(tail.dtype), last[::-1])[1]


_walks = Program(walks)
