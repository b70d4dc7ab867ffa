"""A graph laid out for sums and minima over each node's arcs."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmcf_kernels.base.arrays import Ints, close_bucket, group_by, padded
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.blocks.semirings import Semiring, Weights, fold
from jaxmcf_kernels.runtime.device import add, take

Numbers = TypeVar("Numbers", bound=Semiring)

MAX_GATHER_WIDTH = 16  # rows of `Stars.gathered`
GATHERED_FRACTION = 0.95  # of the arcs that `Stars.gathered` is made wide enough for


class Stars(NamedTuple):
    """The arcs that each node owns: those that enter it, or those that leave it."""

    node: Any  # [arcs]; each arc's owner
    gathered: Any  # [width, nodes]; each node's first `width` arcs
    scattered: Any  # the other arcs, sorted by node, so that a hub does not widen `gathered`

    @classmethod
    def of(cls, node: Ints, nodes: int, arcs: int) -> "Stars":
        """Group the arcs by their owners in `node`, padded to these numbers of nodes and arcs."""
        first, order = group_by(node, nodes)
        place = np.arange(len(order)) - first[node[order]]
        width = min(MAX_GATHER_WIDTH, 1 + int(np.quantile(place, GATHERED_FRACTION)))
        is_gathered = place < width
        gathered = np.full((width, nodes), arcs - 1, np.int32)
        gathered[place[is_gathered], node[order[is_gathered]]] = order[is_gathered]
        others = order[~is_gathered].astype(np.int32)
        return cls(
            padded(node, arcs, nodes - 1), gathered, padded(others, close_bucket(len(others)), arcs - 1)
        )

    def total(self, term: Callable[[Array], Array]) -> Array:
        """[nodes, lanes]: the sum of `term(arc)` over each node's arcs. A padding arc's term must be 0."""
        gathered = fold(jnp.add, term, (self.gathered,), 0)
        return add(gathered, take(self.node, self.scattered), term(self.scattered))

    def semiring_total(self, term: Callable[[Array], Numbers]) -> Numbers:
        """Return each node's sum of its arcs' terms, over a semiring."""
        others = term(self.scattered)
        return others.sum(term, (self.gathered,), 0).added_at(take(self.node, self.scattered), others)


class Arcs(NamedTuple):
    """A padded graph. Its last node is spare, and so is its last arc. Spare arcs are closed loops there."""

    into: Stars
    out_of: Stars

    @classmethod
    def of(cls, graph: Graph) -> "Arcs":
        """Lay out `graph` on the host."""
        sizes = close_bucket(graph.nodes + 1), close_bucket(len(graph.tail) + 1)
        return cls(*(Stars.of(end.astype(np.int32), *sizes) for end in (graph.head, graph.tail)))

    @property
    def tail(self) -> Array:
        return self.out_of.node

    @property
    def head(self) -> Array:
        return self.into.node

    @property
    def nodes(self) -> int:
        return self.into.gathered.shape[1]

    def reversed(self) -> "Arcs":
        """The graph with every arc turned round."""
        return Arcs(self.out_of, self.into)

    def padded(self, values: Array, fill: float) -> Array:
        """Values of the real arcs, with `fill` for the spare ones."""
        return jnp.pad(values, (0, len(self.tail) - len(values)), constant_values=fill)

    def starts(self, kind: type[Numbers], origins: Array) -> Numbers:
        """[nodes, lanes]: the empty walk at each lane's origin, and no walk elsewhere."""
        return kind.plain(jnp.where(jnp.arange(self.nodes)[:, None] == origins, 0.0, jnp.inf))

    def reduced(self, weight: Weights, potential: Array, arc: Array) -> Array:
        """[..., lanes]: the weights of these arcs, times 2 to the rise in `potential` along each."""
        rise = take(potential, take(self.head, arc)) - take(potential, take(self.tail, arc))
        return weight[arc].scaled(rise)
