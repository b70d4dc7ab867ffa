"""What every transform has: a way down to another standard form, and a way back for that form's answer."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Answer, Bounds, PathTable
from jaxmcf.formulation.decomposition import paths_of_pairs
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.model.checks import Floats, Ints
from jaxmcf_kernels.base.arrays import NONE, padded


@dataclass(frozen=True, eq=False)
class Transform:
    """One step from an `outer` form to an `inner` one.

    A subclass adds the class method `lower`, which makes the step from the outer form and the feature's own
    data, or returns None if the feature is absent. The methods here suit any step that only appends rows.
    """

    outer: StandardForm
    inner: StandardForm

    def lift(self, answer: Answer) -> Answer:
        """The inner form's answer, as one to the outer form."""
        rows = len(self.outer.rows)
        return replace(answer, price=answer.price[:rows], load=answer.load[:rows])

    def lift_bounds(self, bounds: Bounds, load: Floats | None) -> Bounds:
        """The inner form's bounds as the outer one's.

        `load` is that of the best flow, on the innermost rows.
        """
        return bounds

    def lower_prices(self, price: Floats) -> Floats:
        """Prices on the outer rows, as a start for the inner form."""
        return padded(price, len(self.inner.rows), 0.0)


@dataclass(frozen=True, eq=False)
class Expansion(Transform):
    """A transform to a larger graph, on which each arc is a copy of an outer arc, or new."""

    outer_arc: Ints  # [inner arcs]; NONE for a new one

    def lift(self, answer: Answer) -> Answer:
        return replace(
            super().lift(answer), flows=None if answer.flows is None else _Contracted(answer, self)
        )

    def lift_paths(self, answer: Answer) -> PathTable | None:
        """The paths of an answer that has flows, on the outer graph; None if it lists none."""
        assert answer.flows is not None
        return self._on_outer_graph(answer.flows.listed_paths())

    def _on_outer_graph(self, paths: PathTable | None) -> PathTable | None:
        demand = self.outer.demand
        return paths and paths.renamed(self.outer_arc, len(demand.source))


@dataclass(frozen=True, eq=False)
class PathExpansion(Expansion):
    """An expansion whose graph has only the paths that are allowed.

    Flows by source on the outer graph could be split into others too, so its answers always list their paths.
    """

    def lift_paths(self, answer: Answer) -> PathTable | None:
        assert answer.flows is not None
        demand, paths = self.inner.demand, answer.flows.listed_paths()
        assert isinstance(demand, PairDemand)
        if paths is None:
            unmet = 0.0 if answer.unmet is None else answer.unmet
            carried = replace(demand, amount=demand.amount - unmet if answer.sent is None else answer.sent)
            paths = paths_of_pairs(self.inner.graph, answer.flows.by_source(), carried)
        return self._on_outer_graph(paths)


@dataclass(frozen=True, eq=False)
class _Contracted:
    """Flows on an expansion's inner graph, seen on its outer one."""

    answer: Answer
    expansion: Expansion

    def by_source(self) -> sparse.csr_array:
        outer, outer_arc = self.expansion.outer, self.expansion.outer_arc
        copies, shape = np.flatnonzero(outer_arc != NONE), (len(outer_arc), len(outer.graph.tail))
        merging = sparse.csr_array((np.ones(len(copies)), (copies, outer_arc[copies])), shape)
        assert self.answer.flows is not None
        return sparse.csr_array(self.answer.flows.by_source()[: outer.demand.sources] @ merging)

    def listed_paths(self) -> PathTable | None:
        return self.expansion.lift_paths(self.answer)
