"""The routes of a flow that mixes several routings, rebuilt from the costs that gave each one."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf.model.solution import Routes
from jaxmcf.oracles.pricer import Columns
from jaxmcf_kernels.arrays import offsets, ranges
from jaxmcf_kernels.graph import Trees
from jaxmcf_kernels.tracing import fingerprints, trace


class Recipe(NamedTuple):
    """The arc costs of one routing: a shared base, and prices on a few arcs."""

    base: Floats
    priced: Ints
    price: Floats

    @classmethod
    def of(cls, base: Floats, price: Floats) -> "Recipe":
        priced = np.flatnonzero(price)
        return cls(base, priced, price[priced])

    def arc_cost(self) -> Floats:
        cost = self.base.copy()
        cost[self.priced] += self.price
        return cost


@dataclass(frozen=True, eq=False)
class Mixture:
    problem: Problem
    trees: Callable[[Floats], Iterator[Trees]]
    recipes: Sequence[Recipe | Routes]  # a flow that knows its routes is its own recipe
    weights: Floats  # >= 0, adding up to 1

    def paths(self) -> Paths:
        return self._paths

    def by_source(self) -> sparse.csr_array:
        known = (weight * part.by_source() for part, weight in self._in_use() if not isinstance(part, Recipe))
        return sum(known, self._traced._by_origin())

    @cached_property
    def _paths(self) -> Paths:
        known = [(part.paths(), weight) for part, weight in self._in_use() if not isinstance(part, Recipe)]
        if not known:
            return self._traced
        collected = _Collected()
        for paths, weight in [(self._traced, 1.0), *known]:
            collected.add(paths.commodity, weight * paths.flow, paths.first, paths._steps)
        return self._joined([collected])

    @cached_property
    def _traced(self) -> Paths:
        # Routings near an optimum share most of their paths, so only new ones are kept.
        batches: defaultdict[int, _Collected] = defaultdict(_Collected)
        for part, weight in self._in_use():
            for number, trees in enumerate(self.trees(part.arc_cost()) if isinstance(part, Recipe) else ()):
                batches[number].add(trees.pairs.entry, weight * trees.pairs.amount, *trace(trees))
        return self._joined(list(batches.values()))

    def _joined(self, batches: list["_Collected"]) -> Paths:
        pieces = [piece for collected in batches for piece in collected.pieces]
        pair, length, arcs = (
            np.concatenate([np.zeros(0, np.int32), *(p[i] for p in pieces)]) for i in range(3)
        )
        flow = np.concatenate([np.zeros(0), *(collected.flow for collected in batches)])
        return ordered_paths(self.problem, pair, flow, length, arcs)

    def _in_use(self) -> Iterator[tuple[Recipe | Routes, float]]:
        return ((part, weight) for part, weight in zip(self.recipes, self.weights, strict=True) if weight > 0)


class KnownPaths:
    """The routes of a Demand's flow whose paths need only be listed."""

    def __init__(self, paths: Callable[[], Paths]) -> None:
        self.paths = cache(paths)

    def by_source(self) -> sparse.csr_array:
        return self.paths()._by_origin()


def whole_column(recipe: Recipe | Routes, load: Floats, cost: float = np.nan) -> Columns:
    """One column for all demand."""
    detail = np.empty(1, object)
    detail[0] = recipe
    return Columns(load[None], detail, cost)


def ordered_paths(problem: Problem, pair: Ints, flow: Floats, length: Ints, arcs: Ints) -> Paths:
    """By demand entry or commodity, heaviest first."""
    order = np.lexsort((-flow, pair))
    arcs = arcs[ranges(offsets(length)[order], length[order])]
    return Paths(problem, pair[order], flow[order], offsets(length[order]), arcs)


class _Collected:
    """The distinct paths of one batch of origins, in order of discovery."""

    def __init__(self) -> None:
        self.pieces: list[tuple[Ints, Ints, Ints]] = []  # pair, length, arcs
        self.flow = np.zeros(0)
        self._keys: Ints = np.zeros(0, np.int64)  # sorted
        self._path_of_key: Ints = np.zeros(0, np.int64)

    def add(self, pair: Ints, flow: Floats, first: Ints, arcs: Ints) -> None:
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
