"""The oracle for pairs: all demand on shortest paths."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Flows
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.oracles.backend import device_count
from jaxmcf.oracles.choice import FALLBACK, choose_router
from jaxmcf.oracles.mixture import ListedPaths, Mixture, RoutingCosts, aggregated_column
from jaxmcf.oracles.protocol import CheapestPaths, Columns, PairPricer, Routing, Table
from jaxmcf_kernels.base.arrays import offsets
from jaxmcf_kernels.base.graph import Loading, Pairs, Router, Trees
from jaxmcf_kernels.paths.tracing import trace
from jaxmcf_kernels.runtime.processes import SharedRouter

# Elimination may go round a loop whose cost is lost in rounding, so arcs cost at least a floor:
# a share of the mean distance that is above rounding, and too small to change a total.
LOWEST_FLOOR, FLOOR, HIGHEST_FLOOR = 2.0**-47, 2.0**-44, 2.0**-41
COST_SAMPLE = 256  # arcs from which the typical cost is guessed


class PathOracle(PairPricer):
    """The `Pricer` for pairs that may take any path.

    Attributes:
        router: the kernel that finds the paths. None if no demand has to move.
        total: the demand that has to move.
    """

    def __init__(
        self, form: StandardForm, backend: str, algorithm: str, memory: int, *, is_distributed: bool = False
    ) -> None:
        assert isinstance(form.demand, PairDemand)
        self.form, self.demand, self.backend = form, form.demand, backend
        by_arc, moving = form.by_arc, form.demand.moving
        is_identity = by_arc.shape == (by_arc.nnz,) * 2 and np.array_equal(
            by_arc.indices, np.arange(by_arc.nnz)
        )
        self._by_arc = None if is_identity else by_arc
        origin, destination = form.demand.origin[moving], form.demand.destination[moving]
        pairs = Pairs.grouped(origin, destination, form.demand.amount[moving], moving)
        self.total = float(pairs.amount.sum())
        self.algorithm = FALLBACK[backend]
        self.router: Router | None = None
        if self.total:
            usual_cost = form.cost.marginal(np.zeros(len(form.rows)))[form.row_of_arc].clip(0)
            self.algorithm, self.router = choose_router(
                form.graph, pairs, usual_cost, backend, algorithm, memory, is_distributed=is_distributed
            )
        self.devices = device_count(backend, is_distributed) if self.total else 1

    def route(self, cost: Floats) -> Routing:
        pairs, router, arc_cost = len(self.demand.amount), self.router, self.arc_costs(cost)
        if router is None:
            return Routing(np.zeros(len(cost)), 0.0, lambda: np.zeros(pairs))
        floored, loading = self._load(router, arc_cost)

        def distance() -> Floats:
            at_true_costs = loading if floored is arc_cost else router.load(arc_cost)
            by_pair = np.zeros(pairs)
            by_pair[router.pairs.entry] = at_true_costs.distance
            return by_pair

        total = np.inf if loading.distance.max() == np.inf else total_cost(arc_cost, loading.flow)
        return Routing(self.row_loads(loading.flow), total, distance)

    def columns(self, base: Floats, price: Floats, aggregated: bool) -> Columns:
        """A pair's column keeps its path, with the arcs in order. The aggregated one keeps only its costs."""
        if aggregated or self.router is None or len(self.router.pairs.amount) == 1:
            routing = self.route(base + price)
            return aggregated_column(RoutingCosts.of(base, price), routing.flow, routing.cost)
        traced = [(*trace(trees), trees.distance.max()) for trees in self.trees(base + price)]
        length, amount = np.concatenate([np.diff(first) for first, _, _ in traced]), self.router.pairs.amount
        arcs, shape = (
            np.concatenate([arcs for _, arcs, _ in traced]),
            (len(amount), len(self.form.graph.tail)),
        )
        paths = sparse.csr_array((np.repeat(amount, length), arcs, offsets(length)), shape)
        load = paths.copy() if self._by_arc is None else paths @ self._by_arc
        is_cut_off = max(farthest for _, _, farthest in traced) == np.inf
        return Columns(load, paths, np.inf if is_cut_off else total_cost(base + price, load.sum(axis=0)))

    def flows(self, block: Ints, detail: Table, weights: Floats) -> Flows:
        if self.router is None or not sparse.issparse(detail):
            return Mixture(self.form, self.trees, detail, weights)
        used, pairs = np.flatnonzero(weights), self.router.pairs
        flow = (weights * pairs.amount[block])[used]
        return ListedPaths(self.form, pairs.entry[block[used]], flow, detail, used)

    def paths(self, cost: Floats) -> CheapestPaths:
        parts: list[Any] = [
            (trees.pairs.entry, trees.distance.copy(), *trace(trees)) for trees in self.trees(cost)
        ]
        none = np.zeros(0, np.int32)
        pair, arcs = (np.concatenate([none, *(part[column] for part in parts)]) for column in (0, 3))
        distance = np.concatenate([np.zeros(0), *(part[1] for part in parts)])
        length, is_joined = np.concatenate([none, *(np.diff(part[2]) for part in parts)]), distance < np.inf
        if not is_joined.all():
            arcs = arcs[np.repeat(is_joined, length)]
        return CheapestPaths(pair[is_joined], distance[is_joined], offsets(length[is_joined]), arcs)

    def trees(self, cost: Floats) -> Iterator[Trees]:
        """The shortest-path trees that `route` loads at these costs of the rows, in batches of origins."""
        if self.router is not None:
            router = self.router.alone if isinstance(self.router, SharedRouter) else self.router
            arc_cost = self.arc_costs(cost)
            if self._first_floor(arc_cost) > 0:
                arc_cost = self._load(router, arc_cost)[0]
            yield from chain(*router.trees(arc_cost, None))

    def arc_costs(self, cost: Floats) -> Floats:
        """[arcs]: the costs of the graph's arcs, from those of the rows."""
        return cost if self._by_arc is None else self._by_arc @ cost

    def row_loads(self, flow: Floats) -> Floats:
        """[rows]: the loads of the rows, from the flows on the graph's arcs."""
        return flow if self._by_arc is None else flow @ self._by_arc

    def _load(self, router: Router, arc_cost: Floats) -> tuple[Floats, Loading]:
        """The costs with their floor, and the routing at those.

        The floor depends on the mean distance, which only the routing shows. If the guess was off, it is
        redone.
        """
        floor = self._first_floor(arc_cost)
        if floor == 0:
            return arc_cost, router.load(arc_cost)
        may_rise = True
        while True:
            floored = np.maximum(arc_cost, floor)
            loading = router.load(floored)
            mean = total_cost(arc_cost, loading.flow) / self.total
            if mean == 0 or (
                floor <= HIGHEST_FLOOR * mean and (floor >= LOWEST_FLOOR * mean or not may_rise)
            ):
                return floored, loading
            # A power of two, so that the order of a sum cannot change which paths tie.
            floor, may_rise = math.ldexp(FLOOR, math.frexp(mean)[1]), False

    def _first_floor(self, arc_cost: Floats) -> float:
        """A floor that is right when paths have 1 to 64 typical arcs; 0 if no arc is below it."""
        if self.algorithm != "elimination":
            return 0.0
        typical = arc_cost[: self.form.typical_arcs]
        sample = typical[:: 1 + len(typical) // COST_SAMPLE]
        sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
        floor = HIGHEST_FLOOR * (sample[len(sample) // 2] if len(sample) else 1.0)
        return float(floor) if arc_cost.min() < floor else 0.0
