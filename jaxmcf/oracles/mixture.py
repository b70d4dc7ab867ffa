"""The flows of a convex combination of shortest-path routings."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Flows, PathTable
from jaxmcf.formulation.form import StandardForm
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.oracles.protocol import Columns
from jaxmcf_kernels.base.arrays import ranges
from jaxmcf_kernels.base.graph import Trees
from jaxmcf_kernels.paths.tracing import fingerprints, trace


class RoutingCosts(NamedTuple):
    """The rows' costs at which a routing was found, and can be found again.

    They take far less memory than its trees, since many routings share one `base` and differ in the prices of
    a few rows.
    """

    base: Floats
    priced: Ints
    price: Floats

    @classmethod
    def of(cls, base: Floats, price: Floats) -> "RoutingCosts":
        priced = np.flatnonzero(price)
        return cls(base, priced, price[priced])

    def total(self) -> Floats:
        """[rows]: base plus price."""
        cost = self.base.copy()
        cost[self.priced] += self.price
        return cost


@dataclass(frozen=True, eq=False)
class Mixture:
    """`Flows` that mix routings of all demand. A part that is known only by its costs is routed again."""

    form: StandardForm
    trees: Callable[[Floats], Iterator[Trees]]  # as `PathOracle.trees`
    parts: Sequence[RoutingCosts | Flows]
    weights: Floats  # >= 0, adding up to 1

    def by_source(self) -> sparse.csr_array:
        known = (
            weight * part.by_source() for part, weight in self._in_use() if not isinstance(part, RoutingCosts)
        )
        return sum(known, flows_by_source(self.form, self._traced))

    def listed_paths(self) -> PathTable | None:
        return self._traced if all(isinstance(part, RoutingCosts) for part, _ in self._in_use()) else None

    @cached_property
    def _traced(self) -> PathTable:
        """The paths of the parts that are known by their costs."""
        # Routings near an optimum share most of their paths, so only new ones are kept.
        batches: defaultdict[int, _DistinctPaths] = defaultdict(_DistinctPaths)
        for part, weight in self._in_use():
            for number, trees in enumerate(
                self.trees(part.total()) if isinstance(part, RoutingCosts) else ()
            ):
                batches[number].add(trees.pairs.entry, weight * trees.pairs.amount, *trace(trees))
        pieces = [piece for batch in batches.values() for piece in batch.pieces]
        pair, length, arcs = (
            np.concatenate([np.zeros(0, np.int32), *(p[i] for p in pieces)]) for i in range(3)
        )
        flow = np.concatenate([np.zeros(0), *(batch.flow for batch in batches.values())])
        return PathTable.ordered(pair, flow, length, arcs)

    def _in_use(self) -> Iterator[tuple[RoutingCosts | Flows, float]]:
        return ((part, weight) for part, weight in zip(self.parts, self.weights, strict=True) if weight > 0)


@dataclass(frozen=True, eq=False)
class ListedPaths:
    """`Flows` along some of a master's path columns. They are gathered only when asked for."""

    form: StandardForm
    pair: Ints  # [paths]
    flow: Floats  # [paths]
    columns: sparse.csr_array  # [columns, arcs]; each row lists a path's arcs in order
    used: Ints  # [paths]; their positions among the columns

    def by_source(self) -> sparse.csr_array:
        return flows_by_source(self.form, self._paths)

    def listed_paths(self) -> PathTable:
        return self._paths

    @cached_property
    def _paths(self) -> PathTable:
        chosen = self.columns[self.used]
        return PathTable.ordered(self.pair, self.flow, np.diff(chosen.indptr), chosen.indices)


def aggregated_column(part: RoutingCosts, load: Floats, cost: float) -> Columns:
    """One column for all demand, which a `Mixture` can rebuild from `part`."""
    detail = np.empty(1, object)
    detail[0] = part
    return Columns(load[None], detail, cost)


def flows_by_source(form: StandardForm, paths: PathTable) -> sparse.csr_array:
    """[sources, arcs]: the flow of these paths."""
    count = len(paths.flow)
    cells, uses = (form.demand.source[paths.pair], np.arange(count)), np.ones(len(paths.arcs), np.int8)
    by_path = sparse.csr_array((uses, paths.arcs, paths.first), (count, len(form.graph.tail)))
    return sparse.csr_array((paths.flow, cells), (form.demand.sources, count)) @ by_path


class _DistinctPaths:
    """The distinct paths of one batch of origins, in order of discovery, with their total flows."""

    def __init__(self) -> None:
        self.pieces: list[tuple[Ints, Ints, Ints]] = []  # pair, length, arcs
        self.flow = np.zeros(0)
        self._keys: Ints = np.zeros(0, np.int64)  # the paths' hashes, sorted
        self._path_of_key: Ints = np.zeros(0, np.int64)

    def add(self, pair: Ints, flow: Floats, first: Ints, arcs: Ints) -> None:
        """One path for each of these pairs. A path that is known already only gains flow."""
        key = fingerprints(first, arcs, pair)
        place = np.searchsorted(self._keys, key)
        is_known = np.searchsorted(self._keys, key, "right") > place
        np.add.at(self.flow, self._path_of_key[place[is_known]], flow[is_known])
        new = np.flatnonzero(~is_known)
        new = new[np.argsort(key[new])]
        length = np.diff(first)[new]
        self.pieces.append((pair[new], length, arcs[ranges(first[new], length)]))
        self._keys = np.insert(self._keys, place[new], key[new])
        self._path_of_key = np.insert(self._path_of_key, place[new], len(self.flow) + np.arange(len(new)))
        self.flow = np.append(self.flow, flow[new])
