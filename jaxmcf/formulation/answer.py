"""What a method finds, in the terms of a standard form."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.result import relative_gap
from jaxmcf_kernels.base.arrays import NONE, offsets, ranges


class PathTable(NamedTuple):
    """Paths in flat arrays: path p takes `arcs[first[p] : first[p + 1]]`."""

    pair: Ints  # [paths]; the pair or commodity that each belongs to
    flow: Floats  # [paths]
    first: Ints  # [paths + 1]
    arcs: Ints

    @classmethod
    def ordered(cls, pair: Ints, flow: Floats, length: Ints, arcs: Ints) -> "PathTable":
        """Build a table from paths that lie end to end in `arcs`. It is sorted by pair, heaviest first."""
        order = np.lexsort((-flow, pair))
        arcs = arcs[ranges(offsets(length)[order], length[order])]
        return cls(pair[order], flow[order], offsets(length[order]), arcs)

    def merged(self) -> "PathTable":
        """Return the table in which a pair has each of its paths once, with their flows added up."""
        length, random = np.diff(self.first), np.random.default_rng(0)
        arc_key = random.integers(2**62, size=int(self.arcs.max(initial=0)) + 1)
        key = np.diff(np.append(0, np.cumsum(arc_key[self.arcs]))[self.first]) + self.pair
        _, kept, which = np.unique(key, return_index=True, return_inverse=True)
        arcs = self.arcs[ranges(self.first[kept], length[kept])]
        return PathTable.ordered(
            self.pair[kept], np.bincount(which, self.flow).astype(float), length[kept], arcs
        )

    def divided(self, divisor: Floats) -> "PathTable":
        """Return a copy with each path's flow over its pair's divisor. A loop of no pair keeps its flow."""
        return self._replace(flow=self.flow / np.append(divisor, 1.0)[self.pair])

    def renamed(self, arc: Ints, pairs: int) -> "PathTable":
        """Return a copy with each arc a replaced by `arc[a]`, or left out where that is NONE.

        Only the paths of the first `pairs` remain, and only those that still have an arc.
        """
        arcs, owner = arc[self.arcs], np.repeat(self.pair < pairs, np.diff(self.first))
        is_kept = (arcs != NONE) & owner
        length = np.diff(offsets(is_kept)[self.first])
        return PathTable(
            self.pair[length > 0], self.flow[length > 0], offsets(length[length > 0]), arcs[is_kept]
        )


class BySource(Protocol):
    """A flow that can be split by source. That is worked out on request, which can be slow."""

    def by_source(self) -> sparse.csr_array:
        """[sources, arcs]: each source's flow."""


class Flows(BySource, Protocol):
    """How a flow that meets all demand splits up."""

    def listed_paths(self) -> PathTable | None:
        """The paths that the method itself sent flow along; None if it knows only the flows by source."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A flow and its prices. For an infeasible form the prices are a Farkas certificate."""

    price: Floats  # [rows]
    load: Floats  # [rows]; of `flows`. Without those, where the bound takes a nonlinear cost's tangent
    flows: Flows | None = None
    potential: Floats | None = None  # [commodities, nodes]; proves the cheapest flows of a CommodityDemand
    unmet: Floats | None = None  # [pairs]
    sent: Floats | None = None  # [pairs]; in its place under fairness, where an amount may have no limit
    needs_potentials: bool = False  # whether a transform that turned commodities into pairs has to find them
    is_certificate: bool = False


class Bounds(NamedTuple):
    """The value of the best feasible flow, and what is proven of the optimum."""

    objective: float
    lower_bound: float
    upper_bound: float
    gap: float

    @classmethod
    def of_minimum(cls, objective: float, lower_bound: float) -> "Bounds":
        """Rounding can put the bound above the objective, which is then the better statement of it."""
        lower_bound = min(lower_bound, objective)
        return cls(objective, lower_bound, objective, relative_gap(objective, lower_bound))


INFEASIBLE = Bounds(math.inf, math.inf, math.inf, math.inf)
