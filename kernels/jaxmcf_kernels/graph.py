"""What every shortest-path kernel is given, and what it gives back."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxmcf_kernels.arrays import NONE, Floats, Ints, group_by, offsets, ranges

Also = Callable[[int], Ints]


class Graph(NamedTuple):
    """Nodes are 0 .. nodes - 1. Parallel arcs and self-loops are allowed."""

    nodes: int
    tail: Ints  # [arcs]
    head: Ints  # [arcs]

    def renumbered(self, number: Ints) -> "Graph":
        return Graph(self.nodes, number[self.tail], number[self.head])


class Pairs(NamedTuple):
    """Origin-destination demand, grouped by origin."""

    origin: Ints  # [origins]; distinct, unless each has costs of its own
    first: Ints  # [origins + 1]; origin i owns the pairs first[i] : first[i + 1]
    destination: Ints  # [pairs]
    amount: Floats  # [pairs]
    entry: Ints  # [pairs]; the caller's own number for each pair

    @classmethod
    def grouped(cls, origin: Ints, destination: Ints, amount: Floats, entry: Ints) -> "Pairs":
        is_origin = np.bincount(origin) > 0
        first, order = group_by((np.cumsum(is_origin) - 1)[origin], 0)
        origins = np.flatnonzero(is_origin).astype(np.int32)
        return cls(origins, first, destination[order].astype(np.int32), amount[order], entry[order])

    def renumbered(self, number: Ints) -> "Pairs":
        """The same demand where node v is called `number[v]`, with origins rising."""
        order = np.argsort(number[self.origin])
        count = np.diff(self.first)[order]
        pairs = ranges(self.first[order], count)
        return Pairs(
            number[self.origin[order]],
            offsets(count),
            number[self.destination[pairs]],
            self.amount[pairs],
            self.entry[pairs],
        )

    def batches(self, size: int) -> list["Pairs"]:
        """Runs of at most `size` origins."""
        return [self.run(start, start + size) for start in range(0, len(self.origin), size)]

    def lanes(self) -> Ints:
        """For each pair, the position of its origin."""
        return np.repeat(np.arange(len(self.origin), dtype=np.int32), np.diff(self.first))

    def run(self, start: int, stop: int) -> "Pairs":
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
    """All demand on cheapest paths. A pair with no path has distance inf and loads nothing."""

    flow: Floats  # [arcs]
    distance: Floats  # [pairs], in the order of the router's `pairs`


class Trees(NamedTuple):
    """Cheapest paths from a batch of origins. From a destination, follow `last_leg` back until
    it ends, then `first_leg`. A step is an arc, or a shortcut that stands for two other steps."""

    pairs: Pairs
    distance: Floats  # [pairs]
    last_leg: Ints  # [nodes, lanes]; the step into each node, or NONE
    first_leg: Ints  # [nodes, lanes]
    start: Ints  # [steps]; the node that a step leaves
    parts: Ints  # [steps, 2]; a shortcut's two halves in order, or (NONE, arc)

    @classmethod
    def of_arcs(cls, graph: Graph, pairs: Pairs, distance: Floats, parent_arc: Ints) -> "Trees":
        arc = np.arange(len(graph.tail), dtype=np.int32)
        parts = np.column_stack((np.full_like(arc, NONE), arc))
        return cls(pairs, distance, parent_arc, np.full_like(parent_arc, NONE), graph.tail, parts)


class Router(Protocol):
    """A shortest-path method, set up for one graph and one demand. Costs are >= 0; inf closes an arc."""

    graph: Graph  # both in the router's own numbering of the nodes
    pairs: Pairs

    def load(self, arc_cost: Floats) -> Loading: ...

    def trees(self, arc_cost: Floats, also: Also | None) -> Sequence[Iterator[Trees]]:
        """The very paths that `load` uses, ties included: batches in order, in runs that may go to
        different threads. A batch is valid until the next of its run is asked for. A tree need only
        reach its destinations, and the nodes that `also` gives for its origin."""


class LaneRouter(Router, Protocol):
    """Elimination is none: all its origins share one factorisation."""

    def load_each(self, arc_cost: Floats) -> Loading:
        """With a row of costs for each origin, and a row of flows."""
