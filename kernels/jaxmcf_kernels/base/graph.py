"""The inputs and results of the shortest-path kernels, and the interface that they share."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints, group_by, offsets, ranges

# Maps an origin to the nodes that its tree must reach besides its destinations.
ExtraTargets = Callable[[int], Ints]


class Graph(NamedTuple):
    """A directed graph on the nodes 0 .. nodes - 1. Parallel arcs and self-loops are allowed."""

    nodes: int
    tail: Ints  # [arcs]
    head: Ints  # [arcs]

    def renumbered(self, number: Ints) -> "Graph":
        """Return the same graph with node v renamed `number[v]`. Arcs keep their order."""
        return Graph(self.nodes, number[self.tail], number[self.head])


class Pairs(NamedTuple):
    """Origin-destination demand, grouped by origin."""

    origin: Ints  # [origins]; distinct, unless each has its own arc costs (see `LaneRouter`)
    first: Ints  # [origins + 1]; origin i owns the pairs first[i] : first[i + 1]
    destination: Ints  # [pairs]
    amount: Floats  # [pairs]
    entry: Ints  # [pairs]; the pair's index in the caller's demand table

    @classmethod
    def grouped(cls, origin: Ints, destination: Ints, amount: Floats, entry: Ints) -> "Pairs":
        """Group a flat list of pairs by ascending origin. Every argument is [pairs]."""
        is_origin = np.bincount(origin) > 0
        first, order = group_by((np.cumsum(is_origin) - 1)[origin], 0)
        origins = np.flatnonzero(is_origin).astype(np.int32)
        return cls(origins, first, destination[order].astype(np.int32), amount[order], entry[order])

    def sorted_by(self, key: Ints) -> "Pairs":
        """Return the same demand with its origins in the order of `key` [nodes]."""
        order = np.argsort(key[self.origin])
        count = np.diff(self.first)[order]
        pairs = ranges(self.first[order], count)
        return Pairs(
            self.origin[order], offsets(count), self.destination[pairs], self.amount[pairs], self.entry[pairs]
        )

    def renumbered(self, number: Ints) -> "Pairs":
        """Return the same demand with node v renamed `number[v]`, sorted by the new origin numbers."""
        pairs = self.sorted_by(number)
        return pairs._replace(origin=number[pairs.origin], destination=number[pairs.destination])

    def batches(self, size: int) -> list["Pairs"]:
        """Split the demand into batches of at most `size` consecutive origins."""
        return [self.run(start, start + size) for start in range(0, len(self.origin), size)]

    def lanes(self) -> Ints:
        """Return each pair's lane: the index of its origin in `origin`."""
        return np.repeat(np.arange(len(self.origin), dtype=np.int32), np.diff(self.first))

    def run(self, start: int, stop: int) -> "Pairs":
        """Return the demand of the origins `origin[start:stop]`."""
        first = self.first[start : stop + 1]
        own = slice(first[0], first[-1])
        return Pairs(
            self.origin[start:stop],
            first - first[0],
            self.destination[own],
            self.amount[own],
            self.entry[own],
        )


class Loading(NamedTuple):
    """An all-or-nothing assignment: all demand on shortest paths.

    A pair with no path has distance inf and loads nothing.
    """

    flow: Floats  # [arcs]
    distance: Floats  # [pairs], in the order of the router's `pairs`


class Trees(NamedTuple):
    """The shortest-path trees of a batch of origins.

    A path is a sequence of steps. A step is an arc, or a shortcut that stands for two consecutive steps. To
    trace a path backwards from its destination, follow `last_leg` until it is NONE, then `first_leg`. Under
    elimination these two legs are the descent and the climb; other routers use only `last_leg`.
    """

    pairs: Pairs
    distance: Floats  # [pairs]
    last_leg: Ints  # [nodes, lanes]; the step into each node, or NONE
    first_leg: Ints  # [nodes, lanes]; likewise
    start: Ints  # [steps]; the node that a step leaves
    parts: Ints  # [steps, 2]; a shortcut's two halves in order, or (NONE, arc)

    @classmethod
    def of_arcs(cls, graph: Graph, pairs: Pairs, distance: Floats, parent_arc: Ints) -> "Trees":
        """Build trees whose steps are the graph's arcs, from `parent_arc` [nodes, lanes]."""
        arc = np.arange(len(graph.tail), dtype=np.int32)
        parts = np.column_stack((np.full_like(arc, NONE), arc))
        return cls(pairs, distance, parent_arc, np.full_like(parent_arc, NONE), graph.tail, parts)


class Router(Protocol):
    """A shortest-path algorithm set up for one graph and one demand.

    Arc costs are >= 0, and a cost of inf closes the arc.
    """

    graph: Graph  # `graph` and `pairs` use the router's own numbering of the nodes
    pairs: Pairs

    def load(self, arc_cost: Floats) -> Loading:
        """Route all demand on shortest paths at `arc_cost` [arcs]."""

    def trees(self, arc_cost: Floats, extra_targets: ExtraTargets | None) -> Sequence[Iterator[Trees]]:
        """Return the trees of exactly the paths that `load` uses, with ties broken the same way.

        A tree need only reach its origin's destinations, and the nodes `extra_targets(origin)`.

        Returns:
            Iterators that together yield all batches in order. Each may be consumed by a different thread.
            Buffers are reused, so a batch is valid only until its iterator is advanced.
        """


class LaneRouter(Router, Protocol):
    """A router that can give each origin its own arc costs.

    Elimination cannot: all its origins share one factorisation.
    """

    def load_each(self, arc_cost: Floats) -> Loading:
        """Like `load`, but `arc_cost` and the returned flow are [origins, arcs]."""
