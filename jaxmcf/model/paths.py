"""A flow told as the routes that make it up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, overload

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints, Label
from jaxmcf.model.problem import Problem


class Path(NamedTuple):
    """One route in use."""

    pair: int  # the position of the demand entry that it serves
    origin: Label
    destination: Label
    flow: float
    arcs: tuple[int, ...]  # positions in the network's arcs, from the origin on
    nodes: tuple[Label, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Sequence[Path]):
    """All routes in use, by demand entry. Stored flat, since there can be millions."""

    problem: Problem
    pair: Ints  # [paths]
    flow: Floats  # [paths]
    first: Ints  # [paths + 1]; path p takes arcs[first[p] : first[p + 1]]
    arcs: Ints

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

    def __repr__(self) -> str:
        return f"Paths({len(self)} in use)"

    def _by_origin(self) -> sparse.csr_array:
        nodes, arcs = len(self.problem.network.nodes), len(self.problem.network.tail)
        uses = sparse.csr_array((np.ones(len(self.arcs)), self.arcs, self.first), (len(self), arcs))
        owner = self.problem.origin_index[self.pair], np.arange(len(self))
        return sparse.csr_array((self.flow, owner), (nodes, len(self))) @ uses

    def _path(self, path: int) -> Path:
        network = self.problem.network
        arcs = self.arcs[self.first[path] : self.first[path + 1]]
        nodes = (network.tail.item(arcs[0]), *network.head[arcs].tolist())
        return Path(
            int(self.pair[path]), nodes[0], nodes[-1], float(self.flow[path]), (*arcs.tolist(),), nodes
        )
