"""The oracle for pairs with candidate paths: all demand on the cheapest of its own."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Flows, PathTable
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.oracles.protocol import CheapestPaths, Columns, PairPricer, Routing, Table
from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.paths.path_lists import PathLists, cheapest_paths, prefix_flows, spelled_out


@dataclass(frozen=True, eq=False)
class CandidateFlows:
    """`Flows` that are known as the flow on each candidate path."""

    form: StandardForm
    lists: PathLists
    flow: Floats  # [paths]

    def on_arcs(self) -> Floats:
        """[arcs]: the flow of all sources."""
        flow = prefix_flows(self.lists, self.flow)
        return np.bincount(self.lists.arc, flow, len(self.form.graph.tail)).astype(np.float64)

    def by_source(self) -> sparse.csr_array:
        flow, shape = (
            prefix_flows(self.lists, self.flow),
            (self.form.demand.sources, len(self.form.graph.tail)),
        )
        used = np.flatnonzero(flow)
        return sparse.csr_array((flow[used], (self.lists.source[used], self.lists.arc[used])), shape)

    def listed_paths(self) -> PathTable:
        used, pair = np.flatnonzero(self.flow), self.lists.pair()
        used = used[np.lexsort((-self.flow[used], pair[used]))]
        return PathTable(pair[used], self.flow[used], *spelled_out(self.lists, used))


class ListOracle(PairPricer):
    """A `Pricer` for a form with lists of paths.

    It runs on the host. Its columns are for all demand at once.
    """

    backend, algorithm, devices = "cpu", "candidate paths", 1

    def __init__(self, form: StandardForm) -> None:
        assert isinstance(form.demand, PairDemand)
        assert form.lists is not None
        self.form, self.demand, self._lists = form, form.demand, form.lists

    def route(self, cost: Floats) -> Routing:
        return self._routed(cost)[0]

    def paths(self, cost: Floats) -> CheapestPaths:
        best, distance = cheapest_paths(self._lists, self.form.by_arc @ cost)
        pair = self.demand.moving[best[self.demand.moving] != NONE]
        return CheapestPaths(pair, distance[pair], *spelled_out(self._lists, best[pair]))

    def columns(self, base: Floats, price: Floats, aggregated: bool) -> Columns:
        routing, flows = self._routed(base + price)
        return Columns(routing.flow[None], flows.flow[None], routing.cost)

    def flows(self, block: Ints, detail: Table, weights: Floats) -> Flows:
        return CandidateFlows(self.form, self._lists, weights @ detail)

    def _routed(self, cost: Floats) -> tuple[Routing, CandidateFlows]:
        (best, least), moving = cheapest_paths(self._lists, self.form.by_arc @ cost), self.demand.moving
        distance, flow = np.zeros(len(least)), np.zeros(len(self._lists.path) + 1)
        distance[moving], flow[best[moving]] = least[moving], self.demand.amount[moving]
        flows = CandidateFlows(self.form, self._lists, flow[:NONE])
        total = float(np.sum(distance[moving] * self.demand.amount[moving]))
        return Routing(flows.on_arcs() @ self.form.by_arc, total, lambda: distance), flows
