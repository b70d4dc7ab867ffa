"""The paths that the LP has been given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import PathTable
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.mixture import flows_by_source
from jaxmcf.oracles.protocol import CheapestPaths
from jaxmcf_kernels.base.arrays import offsets, padded


@dataclass(frozen=True, eq=False)
class PathColumns:
    """Paths as columns, which serve as `Flows` too. Path i takes `arcs[first[i] : first[i + 1]]`."""

    form: StandardForm
    pair: Ints  # [paths]
    first: Ints  # [paths + 1]
    arcs: Ints
    flow: Floats  # [paths]
    is_basic: Bools  # [paths]
    is_slack_basic: Bools | None = None  # [1 + rows + pairs]; the rest of the basis. None before the first LP

    @classmethod
    def of(cls, form: StandardForm, paths: CheapestPaths) -> "PathColumns":
        """Return these paths as columns, with no flow yet."""
        return cls(
            form,
            paths.pair,
            paths.first,
            paths.arcs,
            np.zeros(len(paths.pair)),
            np.ones(len(paths.pair), np.bool_),
        )

    @classmethod
    def joined(cls, parts: Sequence["PathColumns"]) -> "PathColumns":
        """Return all these paths in turn, with no flow."""
        pair, arcs = (np.concatenate([getattr(part, name) for part in parts]) for name in ("pair", "arcs"))
        first = offsets(np.concatenate([np.diff(part.first) for part in parts]))
        return cls.of(parts[0].form, CheapestPaths(pair, np.zeros(len(pair)), first, arcs))

    def __len__(self) -> int:
        return len(self.pair)

    def __add__(self, more: "PathColumns") -> "PathColumns":
        """The further paths are outside the basis."""
        count = len(self) + len(more)
        return replace(
            self,
            pair=np.append(self.pair, more.pair),
            first=np.append(self.first, self.first[-1] + more.first[1:]),
            arcs=np.append(self.arcs, more.arcs),
            flow=padded(self.flow, count, 0.0),
            is_basic=padded(self.is_basic, count, False),
        )

    def keeping(self, is_kept: Bools) -> "PathColumns":
        """Return a copy with only these paths."""
        if is_kept.all():
            return self
        length = np.diff(self.first)
        arcs, first = self.arcs[np.repeat(is_kept, length)], offsets(length[is_kept])
        return replace(
            self,
            pair=self.pair[is_kept],
            first=first,
            arcs=arcs,
            flow=self.flow[is_kept],
            is_basic=self.is_basic[is_kept],
        )

    def suits(self, form: StandardForm) -> bool:
        """Whether these are paths of that form's pairs too. Its graph is the same."""
        own, other = self.form.demand, form.demand
        assert isinstance(own, PairDemand)
        assert isinstance(other, PairDemand)
        parts = (own.origin, other.origin), (own.destination, other.destination)
        lists = () if own.lists is other.lists else zip_longest(own.lists or (), other.lists or ())
        return all(np.array_equal(*both) for both in (*parts, *lists))

    def costs(self, arc_cost: Floats) -> Floats:
        """[paths]"""
        return np.add.reduceat(arc_cost[self.arcs], self.first[:-1]) if len(self) else np.zeros(0)

    def load(self, flow: Floats) -> Floats:
        """[rows]: under these flows on the paths."""
        on_arcs = np.bincount(self.arcs, np.repeat(flow, np.diff(self.first)), len(self.form.graph.tail))
        return self.form.by_row @ on_arcs

    def by_source(self) -> sparse.csr_array:
        return flows_by_source(self.form, self._in_use)

    def listed_paths(self) -> PathTable:
        return self._in_use

    @cached_property
    def _in_use(self) -> PathTable:
        used = self.keeping(self.flow > 0)
        return PathTable.ordered(used.pair, used.flow, np.diff(used.first), used.arcs)
