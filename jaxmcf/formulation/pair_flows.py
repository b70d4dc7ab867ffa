"""A flow of origin-destination demand on the graph where its trips find their way, junctions included."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import PathTable
from jaxmcf.formulation.decomposition import paths_of_pairs
from jaxmcf.formulation.form import PairDemand
from jaxmcf.formulation.lowering import Lowering, lower_graph
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf_kernels.base.arrays import padded

ROUNDING = 1e-13  # of a flow: a smaller rest is none


@dataclass(frozen=True, eq=False)
class PairFlows:
    """The graph's arcs begin with the network's directions. Flows and amounts are in car equivalents."""

    lowering: Lowering  # from `lower_graph`
    demand: PairDemand  # what is carried
    table: sparse.csr_array  # [sources, arcs]

    @classmethod
    def of(
        cls,
        problem: Problem,
        by_source: sparse.csr_array,
        by_movement: sparse.csr_array | None,
        carried: Floats,
    ) -> Self:
        """Build the flows from the two tables of `Routes`, and the vehicles carried for each demand entry."""
        lowering = lower_graph(problem)
        if (junctions := lowering.junctions) is not None:
            assert by_movement is not None
            by_source = junctions.expanded(by_source, by_movement)
        assert isinstance(lowering.form.demand, PairDemand)
        amount = carried * entries.equivalents(problem)
        return cls(lowering, replace(lowering.form.demand, amount=amount), by_source)

    def on_directions(self) -> sparse.csr_array:
        """[sources, directions], as `Routes.by_source`."""
        junctions = self.lowering.junctions
        return self.table if junctions is None else self.table[:, : len(junctions.outer.graph.tail)]

    def few_paths(self) -> Paths:
        """A decomposition that takes the largest flows first."""
        return self.as_paths(paths_of_pairs(self.lowering.form.graph, self.table, self.demand))

    def rest_after(self, pair: Ints, flow: Floats, length: Ints, arcs: Ints) -> PathTable:
        """Return a decomposition of what these paths leave of the flow. Their arcs lie end to end."""
        cells = np.repeat(self.demand.source[pair], length), arcs
        rest = self.table - sparse.csr_array((np.repeat(flow, length), cells), self.table.shape)
        amount = self.demand.amount - np.bincount(pair, flow, len(self.demand.amount))
        demand = replace(self.demand, amount=amount * (amount > ROUNDING * self.demand.amount))
        return paths_of_pairs(
            self.lowering.form.graph, sparse.csr_array(rest * (rest > ROUNDING * self.table)), demand
        )

    def as_paths(self, found: PathTable) -> Paths:
        """Paths on this graph, in the user's terms."""
        problem, junctions = self.lowering.problem, self.lowering.junctions
        if junctions is not None:
            found = found.renamed(junctions.outer_arc, len(self.demand.amount))
        return Paths(problem, *found.divided(entries.equivalents(problem)))

    def on_arcs(self, arc_cost: Floats) -> Floats:
        """[arcs of the graph]: these costs of the network's arcs, and 0 within junctions."""
        form = self.lowering.form
        return padded(arc_cost, len(form.rows), 0.0)[form.row_of_arc]
