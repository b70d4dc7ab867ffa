"""The oracle as users get it: a problem's cheapest routing, at costs of their choice."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Bools
from jaxmcf.model.commodities import Commodities, by_commodity_and_arc
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import as_pairs
from jaxmcf.model.network import without_counts
from jaxmcf.model.problem import Problem, cost_traits, require_problem
from jaxmcf.oracles.backend import routing_backend, usual_memory
from jaxmcf.oracles.cheapest_flows import FlowOracle
from jaxmcf.oracles.protocol import Routing
from jaxmcf.oracles.shortest_paths import PathOracle

MOST_MEMORY = 2**60  # stands in for a budget of inf


class Oracle:
    """Routes a problem's demand at any arc costs. Build it once, and route many times.

    It ignores capacities, classes, penalties, turns and limits on paths. An amount with no limit counts as 1.

    Args:
        problem: whose network and demand it routes.
        backend: `cpu` or `jax`. `auto` takes `cpu`, since no GPU has been measured to route faster.
        algorithm: for a `Demand`: `elimination`, `dijkstra` (cpu), `bellman-ford` (jax), or `auto` for the
            least predicted work.
        memory_budget: bytes for the origins that are in progress at one time, on each device. By default
            1 GiB, or half of what an accelerator has free.

    Attributes:
        backend, algorithm: those that `auto` has taken.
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
        self.problem, self.backend = problem, routing_backend(backend)
        memory_budget = usual_memory(self.backend) if memory_budget is None else memory_budget
        checks.setting(memory_budget, "memory_budget", least=1)
        self._memory, self._is_closed = int(min(memory_budget, MOST_MEMORY)), np.zeros(0, np.bool_)
        self._pricer: PathOracle | FlowOracle
        if isinstance(demand := problem.demand, Commodities):
            if algorithm != "auto":
                raise InputError(f"algorithm is {algorithm!r}; with Commodities it must be 'auto'")
            self._close(demand, by_commodity_and_arc(demand, len(problem.capacity)).cost == np.inf)
        else:
            self._pricer = PathOracle(
                _bare_form(problem, as_pairs(demand)), self.backend, algorithm, self._memory
            )
        self.algorithm = self._pricer.algorithm

    def route(self, arc_cost: ArrayLike) -> Routing:
        """Send each pair's demand down one cheapest path.

        `Commodities` each take a cheapest flow within their own bounds, and keep off the arcs barred to them.

        Args:
            arc_cost: one number, or one for each arc. It is >= 0, and inf closes an arc. For `Commodities` it
                may be negative, and may be a [commodities, arcs] array.

        Returns:
            A `Routing`: the arcs' `flow`, its total `cost`, and each entry's `distance`.
        """
        demand, arcs = self.problem.demand, len(self.problem.capacity)
        if not isinstance(demand, Commodities):
            cost = checks.amounts(arc_cost, "arc_cost", ARC, inf_means="a closed arc")
            return self._pricer.route(checks.one_each(cost, arcs, "arc_cost", ARC).copy())
        cost = by_commodity_and_arc(replace(demand, cost=arc_cost), arcs).cost  # type: ignore[arg-type]
        self._close(demand, (cost == np.inf) | (by_commodity_and_arc(demand, arcs).cost == np.inf))
        assert isinstance(self._pricer, FlowOracle)
        node_arc = self._pricer.node_arc
        cost = np.pad(cost / demand.size[:, None], ((0, 0), (0, len(node_arc.form.rows) - arcs)))
        routing = self._pricer.route_variables(
            cost[node_arc.commodity, node_arc.form.row_of_arc[node_arc.arc]]
        )
        return replace(routing, flow=routing.flow[:arcs])

    def _close(self, demand: Commodities, is_closed: Bools) -> None:
        """Bar these [commodities, arcs]. The simplex stays warm for as long as the same ones are barred."""
        if not np.array_equal(is_closed, self._is_closed):
            bare = Problem(self.problem.network, replace(demand, cost=np.where(is_closed, np.inf, 0.0)))
            self._pricer = FlowOracle(NodeArcForm.of(lower(bare).form), self.backend, self._memory)
            self._is_closed = is_closed


def _bare_form(problem: Problem, demand: Demand) -> StandardForm:
    """The network and the amounts alone. Its costs only help to predict the work of a routing."""
    free_flow = cost_traits(problem).free_flow
    cost = Linear(1.0 if free_flow is None else free_flow.clip(0))
    amount = np.where(demand.amount < np.inf, demand.amount, 1.0)
    return lower(
        Problem(
            without_counts(problem.network),
            replace(demand, amount=amount, penalty=None, user_class=None),
            cost,
        )
    ).form
