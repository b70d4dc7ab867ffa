"""The routes of a flow that is known for each commodity on each arc."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxmcf.model.arc_form import ArcForm
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.demand import Demand
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf.oracles.mixture import ordered_paths
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.decomposition import Ends, decompose
from jaxmcf_kernels.graph import Graph


@dataclass(frozen=True, eq=False)
class ArcFlows:
    problem: Problem
    form: ArcForm
    flow: Floats  # [variables]

    def paths(self) -> Paths:
        return self._paths

    def loops(self) -> Paths:
        """Of a flow with no supply."""
        nothing = _ends(0 * self.form.supply)
        return self._decomposed(nothing, nothing, np.zeros(0, np.int64))

    def by_source(self) -> sparse.csr_array:
        form, problem, used = self.form, self.problem, np.flatnonzero(self.flow)
        source, (sources, nodes) = form.commodity[used], form.supply.shape
        if isinstance(problem.demand, Demand):
            source, sources = problem._origins()[source], nodes
        shape = sources, len(problem.network._directions()[0])
        return sparse.csr_array((self.flow[used], (source, form.direction[used])), shape)

    @cached_property
    def _paths(self) -> Paths:
        problem, supply = self.problem, self.form.supply
        if not isinstance(problem.demand, Demand):
            return self._decomposed(_ends(supply), _ends(-supply), np.nonzero(supply < 0)[0])
        entry = problem._moving()
        entry = entry[np.argsort(problem.origin_index[entry], kind="stable")]
        first = np.append(np.searchsorted(problem.origin_index[entry], problem._origins()), len(entry))
        sinks = Ends(first, problem.destination_index[entry], problem.demand.amount[entry])
        return self._decomposed(_ends(supply), sinks, entry)

    def _decomposed(self, sources: Ends, sinks: Ends, owner_of_sink: Ints) -> Paths:
        form, start, stop = self.form, self.form.first[:-1].copy(), self.form.first[1:].copy()
        graph = Graph(form.supply.shape[1], *self.problem.network._directions()[1:])
        flows = OriginFlows(start, stop, stop, form.direction.astype(np.int32), self.flow)
        sink, flow, first, steps = decompose(graph, flows, sources, sinks)
        owner = np.full(len(sink), -1) if isinstance(self.problem.demand, Demand) else -1 - sink
        owner[sink >= 0] = owner_of_sink[sink[sink >= 0]]
        return ordered_paths(self.problem, owner, flow, np.diff(first), steps)


def _ends(supply: Floats) -> Ends:
    commodity, node = np.nonzero(supply > 0)
    return Ends(
        np.searchsorted(commodity, np.arange(len(supply) + 1)), node.astype(np.int32), supply[commodity, node]
    )
