"""All demand on cheapest paths."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.coupling import Coupling
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf.model.solution import Routes
from jaxmcf.oracles.backend import device_count
from jaxmcf.oracles.choice import FALLBACK, choose_router
from jaxmcf.oracles.graph import graph_and_pairs, usual_cost
from jaxmcf.oracles.mixture import KnownPaths, Mixture, Recipe, ordered_paths, whole_column
from jaxmcf.oracles.pricer import Columns, Routing, Table, total_cost
from jaxmcf_kernels.arrays import offsets
from jaxmcf_kernels.graph import Loading, Router, Trees
from jaxmcf_kernels.processes import SharedRouter
from jaxmcf_kernels.tracing import trace

# Elimination may go round a loop whose cost is lost in rounding, so arcs cost at least a floor:
# a share of the mean distance that is above rounding, and too small to change a total.
LOWEST_FLOOR, FLOOR, HIGHEST_FLOOR = 2.0**-47, 2.0**-44, 2.0**-41


class PathOracle:
    """For a Demand whose arcs cost the same for all, and no less than 0."""

    def __init__(
        self, problem: Problem, backend: str, algorithm: str, memory: int, *, is_joint: bool = False
    ) -> None:
        self.problem, self.backend, self.coupling = problem, backend, Coupling.of(problem)
        self.arc_of = problem.network._directions()[0].astype(np.int32)
        by_direction = self.coupling.by_arc[self.arc_of]
        is_identity = by_direction.shape == (by_direction.nnz,) * 2 and np.array_equal(
            by_direction.indices, np.arange(by_direction.nnz)
        )
        self._by_direction = None if is_identity else by_direction
        graph, pairs = graph_and_pairs(problem)
        self.total = float(pairs.amount.sum())
        self.algorithm = FALLBACK[backend]
        self.router: Router | None = None
        if self.total:
            cost = usual_cost(problem)[self.arc_of]
            self.algorithm, self.router = choose_router(
                graph, pairs, cost, backend, algorithm, memory, is_joint=is_joint
            )
        self.devices = device_count(backend, is_joint) if self.total else 1

    def route(self, cost: Floats) -> Routing:
        entries, router, arc_cost = len(self.problem.origin_index), self.router, self.by_direction(cost)
        if router is None:
            return Routing(np.zeros(len(cost)), 0.0, lambda: np.zeros(entries))
        floored, loading = self._load(router, arc_cost)

        def distance() -> Floats:
            by_entry = np.zeros(entries)
            by_entry[router.pairs.entry] = (
                loading if floored is arc_cost else router.load(arc_cost)
            ).distance
            return by_entry

        total = np.inf if loading.distance.max() == np.inf else total_cost(arc_cost, loading.flow)
        return Routing(self.by_row(loading.flow), total, distance)

    def columns(self, base: Floats, price: Floats, aggregated: bool) -> Columns:
        """A pair's column is its path, in order. That of all demand keeps only its prices."""
        if aggregated or self.router is None or len(self.router.pairs.amount) == 1:
            routing = self.route(base + price)
            return whole_column(Recipe.of(base, price), routing.flow, routing.cost)
        traced = [(*trace(trees), trees.distance.max()) for trees in self.trees(base + price)]
        length, amount = np.concatenate([np.diff(first) for first, _, _ in traced]), self.router.pairs.amount
        steps, shape = np.concatenate([steps for _, steps, _ in traced]), (len(amount), len(self.arc_of))
        paths = sparse.csr_array((np.repeat(amount, length), steps, offsets(length)), shape)
        load = paths.copy() if self._by_direction is None else paths @ self._by_direction
        is_cut_off = max(farthest for _, _, farthest in traced) == np.inf
        return Columns(load, paths, np.inf if is_cut_off else total_cost(base + price, load.sum(axis=0)))

    def routes(self, block: Ints, detail: Table, weights: Floats) -> Routes:
        if self.router is None or not sparse.issparse(detail):
            return Mixture(self.problem, self.trees, detail, weights)
        used, pairs = np.flatnonzero(weights), self.router.pairs

        def paths() -> Paths:
            entry, flow, chosen = (
                pairs.entry[block[used]],
                (weights * pairs.amount[block])[used],
                detail[used],
            )
            return ordered_paths(self.problem, entry, flow, np.diff(chosen.indptr), chosen.indices)

        return KnownPaths(paths)

    def potentials(self, cost: Floats) -> None:
        return None

    def opening_prices(self, cost: Floats) -> Floats:
        is_shut = self.coupling.is_shut
        longest = self.route(np.where(is_shut, np.inf, cost)).distance.max(initial=0.0)
        return np.where(is_shut, np.maximum(longest - cost, 0.0) if longest < np.inf else cost < np.inf, 0.0)

    def widen(self) -> None:
        """No loop pays."""

    def trees(self, cost: Floats) -> Iterator[Trees]:
        """The very paths that `route` loads at these costs."""
        if self.router is not None:
            router = self.router.alone if isinstance(self.router, SharedRouter) else self.router
            arc_cost = self.by_direction(cost)
            if self._first_floor(arc_cost) > 0:
                arc_cost = self._load(router, arc_cost)[0]
            yield from chain(*router.trees(arc_cost, None))

    def by_direction(self, cost: Floats) -> Floats:
        """The router's costs, from the rows'."""
        return cost if self._by_direction is None else self._by_direction @ cost

    def by_row(self, flow: Floats) -> Floats:
        """The rows' loads, from the router's."""
        return flow if self._by_direction is None else flow @ self._by_direction

    def _load(self, router: Router, arc_cost: Floats) -> tuple[Floats, Loading]:
        """The costs as floored, and their loading. A wrong guess of the mean distance is done over."""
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
        """A guess that is right when paths have 1 to 64 typical arcs; 0 if no arc is that cheap."""
        if self.algorithm != "elimination":
            return 0.0
        sample = arc_cost[:: 1 + len(arc_cost) // 256]
        sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
        floor = HIGHEST_FLOOR * (sample[len(sample) // 2] if len(sample) else 1.0)
        return float(floor) if arc_cost.min() < floor else 0.0
