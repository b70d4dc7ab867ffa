"""The routes of a flow that is known for each source on each direction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.demand import Demand
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf.oracles.mixture import ordered_paths
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.decomposition import Ends, decompose
from jaxmcf_kernels.graph import Graph


@dataclass(frozen=True, eq=False)
class SourceFlows:
    problem: Problem
    table: sparse.csr_array  # as `Routes.by_source` gives it
    unmet: Floats | None = None

    def by_source(self) -> sparse.csr_array:
        return self.table

    def paths(self) -> Paths:
        return self._paths

    def loops(self) -> Paths:
        """Of a flow with no supply."""
        nothing = self._ends(np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0))
        return self._decomposed(nothing, nothing, np.zeros(0, np.int64))

    @cached_property
    def _paths(self) -> Paths:
        problem = self.problem
        if not isinstance(problem.demand, Demand):
            supply = problem._supply()
            (giver, source), (taker, sink) = np.nonzero(supply > 0), np.nonzero(supply < 0)
            sources, sinks = (
                self._ends(giver, source, supply[supply > 0]),
                self._ends(taker, sink, -supply[supply < 0]),
            )
            return self._decomposed(sources, sinks, taker)
        met = problem.demand.amount - (0.0 if self.unmet is None else self.unmet)
        entry, source = problem._moving(), problem._source_index()
        entry = entry[met[entry] > 0]
        entry = entry[np.argsort(source[entry], kind="stable")]
        starts, first = np.unique(source[entry], return_index=True)
        origins = self._ends(starts, problem.origin_index[entry[first]], np.full(len(starts), np.inf))
        amount = (met * problem._equivalents())[entry]
        return self._decomposed(
            origins, self._ends(source[entry], problem.destination_index[entry], amount), entry
        )

    def _ends(self, source: Ints, node: Ints, amount: Floats) -> Ends:
        return Ends(
            np.searchsorted(source, np.arange(self.table.shape[0] + 1)), node.astype(np.int32), amount
        )

    def _decomposed(self, sources: Ends, sinks: Ends, owner_of_sink: Ints) -> Paths:
        problem, table, first = self.problem, self.table, self.table.indptr.astype(np.int64)
        graph = Graph(len(problem.network.nodes), *problem.network._directions()[1:])
        flows = OriginFlows(first[:-1], first[1:], first[1:], table.indices.astype(np.int32), table.data)
        sink, flow, first, steps = decompose(graph, flows, sources, sinks)
        owner, is_path = (
            np.full(len(sink), -1) if isinstance(problem.demand, Demand) else -1 - sink,
            sink >= 0,
        )
        owner[is_path] = owner_of_sink[sink[is_path]]
        if problem.classes is not None:
            flow[is_path] /= problem._equivalents()[owner[is_path]]
        return ordered_paths(problem, owner, flow, np.diff(first), steps)
