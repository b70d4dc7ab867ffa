"""The oracle as users get it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Bools
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs import Linear
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem
from jaxmcf.oracles.backend import is_joint, resolve_backend, usual_memory
from jaxmcf.oracles.cheapest_flows import FlowOracle
from jaxmcf.oracles.pricer import Pricer, Routing
from jaxmcf.oracles.shortest_paths import PathOracle


class Oracle:
    """Routes a problem's demand at any arc costs. Build once, route many times.

    It ignores capacities, classes and penalties.

    Args:
        backend: `cpu`, `jax`, or `auto`, which takes `jax` where JAX sees an accelerator.
        algorithm: for a `Demand`: `elimination`, `dijkstra` (cpu), `bellman-ford` (jax), or `auto` for the
            least predicted work.
        memory_budget: bytes for the origins that are in progress at one time, on each device. By default
            1 GiB, or half of what an accelerator has free.
    """

    def __init__(
        self,
        problem: Problem,
        backend: str = "auto",
        *,
        algorithm: str = "auto",
        memory_budget: int | None = None,
    ) -> None:
        require_problem(problem)
        self.problem, self.backend = problem, resolve_backend(backend)
        memory_budget = usual_memory(self.backend) if memory_budget is None else memory_budget
        checks.setting(memory_budget, "memory_budget", least=1)
        self._memory, self._is_closed = int(min(memory_budget, 2**60)), np.zeros(0, np.bool_)
        self._pricer: PathOracle | FlowOracle
        if isinstance(problem.demand, Commodities):
            if algorithm != "auto":
                raise InputError(f"algorithm is {algorithm!r}; with Commodities it must be 'auto'")
            self._close(problem.demand, problem.demand._by_arc("cost", len(problem.capacity)) == np.inf)
        else:
            bare = replace(problem, bundles=None, side_constraints=None)
            self._pricer = PathOracle(bare, self.backend, algorithm, self._memory)
        self.algorithm = self._pricer.algorithm

    def route(self, arc_cost: ArrayLike) -> Routing:
        """Send each pair's demand down one cheapest path. Costs are >= 0, and inf closes an arc.

        `Commodities` each take a cheapest flow within their own bounds, and keep off arcs barred to them.
        Their costs may be negative, and may be a [commodities, arcs] array.
        """
        demand, arcs = self.problem.demand, len(self.problem.capacity)
        if not isinstance(demand, Commodities):
            cost = checks.amounts(arc_cost, "arc_cost", ARC, inf_means="a closed arc")
            return self._pricer.route(checks.one_each(cost, arcs, "arc_cost", ARC).copy())
        cost = replace(demand, cost=arc_cost)._by_arc("cost", arcs)  # type: ignore[arg-type]
        self._close(demand, (cost == np.inf) | (demand._by_arc("cost", arcs) == np.inf))
        assert isinstance(self._pricer, FlowOracle)
        form = self._pricer.form
        arc = self.problem.network._directions()[0][form.direction]
        routing = self._pricer.route_variables(cost[form.commodity, arc])
        return replace(routing, flow=routing.flow[:arcs])

    def _close(self, demand: Commodities, is_closed: Bools) -> None:
        """The simplex stays warm for as long as the same arcs are closed."""
        if not np.array_equal(is_closed, self._is_closed):
            barred = replace(demand, cost=np.where(is_closed, np.inf, 0.0))
            bare = Problem(self.problem.network, barred, Linear(0.0))
            self._pricer, self._is_closed = FlowOracle(bare, self.backend, self._memory), is_closed


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem is of type {type(problem).__name__}; build a Problem or call jaxmcf.read")


def pricer_for(problem: Problem, backend: str) -> Pricer:
    """For a resolved backend."""
    if problem._is_by_paths():
        return PathOracle(problem, backend, "auto", usual_memory(backend), is_joint=is_joint(backend))
    return FlowOracle(problem, backend, usual_memory(backend))
