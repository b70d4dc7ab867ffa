"""A flow as the paths that make it up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, overload

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints, Label, Labels
from jaxmcf.model.network import directions, pair_positions
from jaxmcf.model.problem import Problem


class Path(NamedTuple):
    """One path in use. Negative costs and lower bounds can also send flow round loops.

    Attributes:
        commodity: the position of its demand entry or commodity; -1 for a loop under a `Demand`.
        origin, destination: the labels of its first and last node.
        flow: how much takes it, in vehicles.
        arcs: the positions of its arcs in the network, from the origin on.
        nodes: the labels of all its nodes, in order.
    """

    commodity: int
    origin: Label
    destination: Label
    flow: float
    arcs: tuple[int, ...]
    nodes: tuple[Label, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Sequence[Path]):
    """All paths in use, as a sequence of `Path`: by demand entry or commodity, the heaviest first.

    They are stored in flat arrays, since there can be millions.

    Attributes:
        problem: the problem that they belong to.
        commodity, flow: [paths], as in `Path`.
        first: [paths + 1]; path p takes `arcs[first[p] : first[p + 1]]`.
        direction: as `arcs`, but an undirected edge that is taken backwards counts after all the arcs.
    """

    problem: Problem
    commodity: Ints
    flow: Floats
    first: Ints
    direction: Ints

    @cached_property
    def arcs(self) -> Ints:
        """The positions of all paths' arcs in the network, one path after another."""
        return directions(self.problem.network).arc[self.direction]

    def __len__(self) -> int:
        return len(self.flow)

    @overload
    def __getitem__(self, index: int) -> Path: ...
    @overload
    def __getitem__(self, index: slice) -> list[Path]: ...
    def __getitem__(self, index: int | slice) -> Path | list[Path]:
        chosen = range(len(self))[index]
        return [*map(self._path, chosen)] if isinstance(chosen, range) else self._path(chosen)

    def __iter__(self) -> Iterator[Path]:
        return map(self._path, range(len(self)))

    def between(self, origin: Label, destination: Label) -> list[Path]:
        """The paths of one pair.

        Args:
            origin, destination: each a zone of the network, or a node.
        """
        network, (_, tail, head) = self.problem.network, directions(self.problem.network)
        start, end = pair_positions(network, origin, destination)
        first, last = self.direction[self.first[:-1]], self.direction[self.first[1:] - 1]
        return [
            self._path(path) for path in np.flatnonzero((tail[first] == start) & (head[last] == end)).tolist()
        ]

    def __repr__(self) -> str:
        return f"Paths({len(self)} in use)"

    @cached_property
    def _end_labels(self) -> tuple[Labels, Labels]:
        network = self.problem.network
        _, tail, head = directions(network)
        return network.nodes[tail], network.nodes[head]

    def _path(self, path: int) -> Path:
        own, (tail, head) = slice(self.first[path], self.first[path + 1]), self._end_labels
        nodes = (tail.item(self.direction[own.start]), *head[self.direction[own]].tolist())
        arcs = (*self.arcs[own].tolist(),)
        return Path(int(self.commodity[path]), nodes[0], nodes[-1], float(self.flow[path]), arcs, nodes)


def path_incidence(paths: Paths) -> sparse.csr_array:
    """[paths, directions]: 1 where a path takes a direction."""
    shape = len(paths), len(directions(paths.problem.network).arc)
    return sparse.csr_array((np.ones(len(paths.direction), np.int8), paths.direction, paths.first), shape)


def reweighted(paths: Paths, flow: Floats) -> Paths:
    """Return the paths that have any of these flows, in the usual order."""
    order = np.lexsort((-flow, paths.commodity))
    order, length = order[flow[order] > 0], np.diff(paths.first)
    first = np.append(0, np.cumsum(length[order]))
    steps = np.repeat(paths.first[order] - first[:-1], length[order]) + np.arange(first[-1])
    return Paths(paths.problem, paths.commodity[order], flow[order], first, paths.direction[steps])
