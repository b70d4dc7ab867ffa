"""A flow told as the routes that make it up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, overload

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints, Label, Labels
from jaxmcf.model.problem import Problem


class Path(NamedTuple):
    """One route in use. Negative costs and lower bounds can also send flow round loops."""

    commodity: int  # the position of its demand entry or commodity; -1 for a loop under a Demand
    origin: Label
    destination: Label
    flow: float
    arcs: tuple[int, ...]  # positions in the network's arcs, from the origin on
    nodes: tuple[Label, ...]


class SelectedLink(NamedTuple):
    """The part of a flow that passes some chosen arcs."""

    flow: Floats  # [arcs]; its load, from its origins to its destinations
    amount: Floats  # [demand entries or commodities]


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Sequence[Path]):
    """All routes in use, by demand entry or commodity. Stored flat, since there can be millions."""

    problem: Problem
    commodity: Ints  # [paths]
    flow: Floats  # [paths]
    first: Ints  # [paths + 1]; path p takes arcs[first[p] : first[p + 1]]
    _steps: Ints  # as in `Network._directions`

    @cached_property
    def arcs(self) -> Ints:
        return self.problem.network._directions()[0][self._steps]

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
        """Those that run from the one zone or node to the other."""
        network, (_, tail, head) = self.problem.network, self.problem.network._directions()
        start, end = network._ends(origin, destination)
        is_between = (tail[self._steps[self.first[:-1]]] == start) & (
            head[self._steps[self.first[1:] - 1]] == end
        )
        return [self._path(path) for path in np.flatnonzero(is_between).tolist()]

    def __repr__(self) -> str:
        return f"Paths({len(self)} in use)"

    def _through(self, arcs: Ints) -> SelectedLink:
        problem, arc_of = self.problem, self.problem.network._directions()[0]
        places = np.flatnonzero(np.isin(arc_of, arcs)[self._steps])
        paths = np.unique(np.searchsorted(self.first, places, "right") - 1)
        owner, flow, amount = self.commodity[paths], self.flow[paths], np.zeros(problem._owners())
        np.add.at(amount, owner[owner >= 0], flow[owner >= 0])
        load = flow * problem._equivalents()[owner] if problem.classes else flow
        return SelectedLink(load @ self._uses()[paths] @ problem.network._folding(), amount)

    def _uses(self) -> sparse.csr_array:
        """[paths, directions]"""
        shape = len(self), len(self._ends[0])
        return sparse.csr_array((np.ones(len(self._steps), np.int8), self._steps, self.first), shape)

    def _by_origin(self) -> sparse.csr_array:
        owner = self.problem.origin_index[self.commodity], np.arange(len(self))
        return (
            sparse.csr_array((self.flow, owner), (len(self.problem.network.nodes), len(self))) @ self._uses()
        )

    @cached_property
    def _ends(self) -> tuple[Labels, Labels]:
        network = self.problem.network
        _, tail, head = network._directions()
        return network.nodes[tail], network.nodes[head]

    def _path(self, path: int) -> Path:
        own, (tail, head) = slice(self.first[path], self.first[path + 1]), self._ends
        nodes = (tail.item(self._steps[own.start]), *head[self._steps[own]].tolist())
        arcs = (*self.arcs[own].tolist(),)
        return Path(int(self.commodity[path]), nodes[0], nodes[-1], float(self.flow[path]), arcs, nodes)
