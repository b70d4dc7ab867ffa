"""All demand on cheapest paths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem
from jaxmcf.oracles.backend import resolve_backend
from jaxmcf.oracles.choice import FALLBACK, choose_router
from jaxmcf.oracles.graph import graph_and_pairs, usual_cost
from jaxmcf_kernels.graph import Loading, Router, Trees

# Elimination may go round a loop whose cost is lost in rounding, so arcs cost at least a floor:
# a share of the mean distance that is above rounding, and too small to change a total.
LOWEST_FLOOR, FLOOR, HIGHEST_FLOOR = 2.0**-47, 2.0**-44, 2.0**-41


@dataclass(frozen=True, eq=False)
class Routing:
    """Demand that has no path loads nothing, and makes `cost` inf."""

    flow: Floats  # [arcs]
    cost: float  # flow times arc cost, in all
    _distance: Callable[[], Floats] = field(repr=False)

    @cached_property
    def distance(self) -> Floats:
        """For each demand entry, the cost of its cheapest path: inf if none, 0 if it needs none."""
        return self._distance()


class Oracle:
    """Routes a problem's demand at any arc costs, ignoring capacities. Build once, route many times.

    Args:
        backend: `cpu`, `jax`, or `auto`, which takes `jax` where JAX sees an accelerator.
        algorithm: `elimination`, `dijkstra` (cpu), `bellman-ford` (jax), or `auto` for the least
            predicted work.
        memory_budget: bytes for the origins that are in progress at one time.
    """

    def __init__(
        self, problem: Problem, backend: str = "auto", *, algorithm: str = "auto", memory_budget: int = 2**30
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(
                f"problem is of type {type(problem).__name__}; build a Problem or call jaxmcf.read"
            )
        checks.setting(memory_budget, "memory_budget", least=1)
        self.problem = problem
        self.backend = resolve_backend(backend)
        self.algorithm = FALLBACK[self.backend]
        self._graph, pairs = graph_and_pairs(problem)
        self._total = float(pairs.amount.sum())
        self._router: Router | None = None
        if self._total:
            self.algorithm, self._router = choose_router(
                self._graph,
                pairs,
                usual_cost(problem),
                self.backend,
                algorithm,
                int(min(memory_budget, 2**60)),
            )

    def route(self, arc_cost: ArrayLike) -> Routing:
        """Send each pair's demand down one cheapest path. Costs are >= 0, and inf closes an arc."""
        cost = checks.amounts(arc_cost, "arc_cost", ARC, inf_means="a closed arc")
        return self._route(checks.one_each(cost, len(self._graph.tail), "arc_cost", ARC).copy())

    def _route(self, arc_cost: Floats) -> Routing:
        entries, router = len(self.problem.demand.amount), self._router
        if router is None:
            return Routing(np.zeros(len(arc_cost)), 0.0, lambda: np.zeros(entries))
        floored, loading = self._load(router, arc_cost)

        def distance() -> Floats:
            by_entry = np.zeros(entries)
            by_entry[router.pairs.entry] = (
                loading if floored is arc_cost else router.load(arc_cost)
            ).distance
            return by_entry

        is_cut_off = loading.distance.max() == np.inf
        return Routing(loading.flow, np.inf if is_cut_off else total_cost(arc_cost, loading.flow), distance)

    def _trees(self, arc_cost: Floats) -> Iterator[Trees]:
        """The very paths that `route` loads at these costs."""
        if self._router is not None:
            if self._first_floor(arc_cost) > 0:
                arc_cost = self._load(self._router, arc_cost)[0]
            yield from chain(*self._router.trees(arc_cost, None))

    def _load(self, router: Router, arc_cost: Floats) -> tuple[Floats, Loading]:
        """The costs as floored, and their loading. A wrong guess of the mean distance is done over."""
        floor = self._first_floor(arc_cost)
        if floor == 0:
            return arc_cost, router.load(arc_cost)
        may_rise = True
        while True:
            floored = np.maximum(arc_cost, floor)
            loading = router.load(floored)
            mean = total_cost(arc_cost, loading.flow) / self._total
            if mean == 0 or (
                floor <= HIGHEST_FLOOR * mean and (floor >= LOWEST_FLOOR * mean or not may_rise)
            ):
                return floored, loading
            floor, may_rise = FLOOR * mean, False

    def _first_floor(self, arc_cost: Floats) -> float:
        """A guess that is right when paths have 1 to 64 typical arcs; 0 if no arc is that cheap."""
        if self.algorithm != "elimination":
            return 0.0
        sample = arc_cost[:: 1 + len(arc_cost) // 256]
        sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
        floor = HIGHEST_FLOOR * (sample[len(sample) // 2] if len(sample) else 1.0)
        return float(floor) if arc_cost.min() < floor else 0.0


def total_cost(arc_cost: Floats, flow: Floats) -> float:
    """A closed arc carries nothing, and adds nothing."""
    return float((np.where(flow > 0, arc_cost, 0.0) * flow).sum())
