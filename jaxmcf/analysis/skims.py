"""The cost, time, distance and toll of travel between all zones, at a solution's final costs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from jaxmcf.analysis.solution import Solution
from jaxmcf.analysis.travel import arc_times
from jaxmcf.formulation.costs.lowering import arc_cost
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.formulation.lowering import lower_graph
from jaxmcf.formulation.stating import joined_prices, stated
from jaxmcf.model import checks
from jaxmcf.model.checks import MAX_CELLS, Floats, Label, Labels
from jaxmcf.model.classes import class_cost
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import node_positions
from jaxmcf.model.objectives import COSTLESS
from jaxmcf.model.problem import Problem, cost_traits, routes_on_paths
from jaxmcf.model.result import require_solution, required_flow
from jaxmcf.oracles.backend import routing_backend, usual_memory
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels.arrays import padded
from jaxmcf_kernels.skimming import sums_along

PAIRS = 2**22  # in one routing, which bounds the memory beside the table's own


@dataclass(frozen=True, eq=False)
class Skims:
    """Costs between zones. `skims[origin, destination]` is one of them.

    Attributes:
        zones: the zones' labels, in the order of the rows and columns.
        cost: [zones, zones], from each row's zone to each column's; inf where there is no path.
    """

    zones: Labels
    cost: Floats
    _sums: Callable[[], dict[str, Floats]] = field(default=dict, repr=False)

    @property
    def time(self) -> Floats | None:
        """The same paths' time, with turn penalties but no tolls or prices; None under a user's function."""
        return self._known.get("time")

    @property
    def distance(self) -> Floats | None:
        """Their length; None if the arcs have none."""
        return self._known.get("distance")

    @property
    def toll(self) -> Floats | None:
        """The tolls that one vehicle pays on them: the class's, or else the network's."""
        return self._known.get("toll")

    @cached_property
    def _known(self) -> dict[str, Floats]:
        return self._sums()

    def __getitem__(self, pair: tuple[Label, Label]) -> float:
        place = checks.positions(checks.labels(pair, "zone", "end"), self.zones.astype(object))
        if place.shape != (2,) or place.min() < 0:
            raise InputError(f"{pair!r} is not a pair of these {len(self.zones)} zones")
        return float(self.cost[place[0], place[1]])


def skims(
    problem: Problem,
    solution: Solution,
    zones: Iterable[Label] | None = None,
    *,
    user_class: Label | None = None,
    prices: bool = True,
) -> Skims:
    """The cheapest paths between zones, at the unit costs, travel times or delays of a solution's flow.

    Args:
        problem: one with origin-destination demand, and no cost below 0.
        solution: its solution, which must have a flow.
        zones: zones of the network, or nodes. By default all its zones; if it names none, all nodes.
        user_class: add this class's tolls, and keep off the arcs barred to it.
        prices: add what the hard limits charge, as one more unit of demand would pay.

    Returns:
        `Skims`, with the `zones` and the square arrays `cost`, `time`, `distance` and `toll`. The last three
        are found when first asked for.
    """
    require_solution(problem, solution)
    names, nodes = skim_zones(problem, zones)
    cost, table = _final_costs(problem, solution, user_class, prices), np.empty((len(nodes),) * 2)
    height, backend = max(1, PAIRS // len(nodes)), routing_backend(solution.backend)
    for first in range(0, len(nodes), height):
        origins = nodes[first : first + height]
        form = _bare_form(problem, np.repeat(origins, len(nodes)), np.tile(nodes, len(origins)))
        routing = PathOracle(form, backend, "auto", usual_memory(backend)).route(_on_rows(form, cost))
        table[first : first + height] = routing.distance.reshape(len(origins), -1)
    return Skims(names, table, partial(_sums, problem, nodes, cost, _values(problem, solution, user_class)))


def _bare_form(problem: Problem, origin: Labels, destination: Labels) -> StandardForm:
    """These pairs on the problem's graph, with its turns. The rows after the arcs' have the penalties."""
    return lower_graph(
        Problem(problem.network, Demand(origin, destination, 1.0), Linear(0.0), turns=problem.turns)
    ).form


def _on_rows(form: StandardForm, by_arc: Floats) -> Floats:
    return np.append(by_arc, form.cost.linear[len(by_arc) :])


def _values(problem: Problem, solution: Solution, user_class: Label | None) -> dict[str, Floats]:
    """[arcs], by the name of their skim."""
    network = problem.network
    toll = network.toll if user_class is None or problem.classes is None else problem.classes[user_class].toll
    values = {
        "time": arc_times(problem, required_flow(solution)),
        "distance": network.length,
        "toll": np.zeros(len(network.ids)) + (0.0 if toll is None else toll),
    }
    return {name: own for name, own in values.items() if own is not None}


def _sums(problem: Problem, nodes: Labels, cost: Floats, values: dict[str, Floats]) -> dict[str, Floats]:
    """All along one cheapest path of each pair."""
    origins = node_positions(problem.network, nodes, "zone", checks.NODE)
    others = problem.network.nodes[origins - 1]
    form = _bare_form(problem, others, nodes)  # from another node, since a zone's own trips do not arrive
    assert isinstance(form.demand, PairDemand)
    rows = [
        _on_rows(form, own) if name == "time" else padded(own, len(form.rows), 0.0)
        for name, own in values.items()
    ]
    by_arc = np.column_stack(rows)[form.row_of_arc]
    found = sums_along(
        form.graph, _on_rows(form, cost)[form.row_of_arc], by_arc, origins, form.demand.destination
    )
    found[:, origins[:, None] == origins] = 0.0
    return dict(zip(values, found, strict=True))


def skim_zones(problem: Problem, zones: Iterable[Label] | None = None) -> tuple[Labels, Labels]:
    """The zones' names and their nodes.

    It raises what `skims` would, so it can be asked before a long solve.
    """
    network = problem.network
    if not routes_on_paths(problem):
        raise InputError("skims need origin-destination demand, with no cost below 0")
    names = checks.labels((network.zones or network.nodes) if zones is None else zones, "zones", checks.NODE)
    if not 0 < len(names) ** 2 <= MAX_CELLS:
        raise InputError(f"skims take 1 to {int(MAX_CELLS**0.5):,} zones, not {len(names):,}; name the zones")
    nodes = checks.labels([network.zones.get(name, name) for name in names.tolist()], "zones", checks.NODE)
    node_positions(network, nodes, "zone", checks.NODE)
    return names, nodes


def _final_costs(problem: Problem, solution: Solution, user_class: Label | None, prices: bool) -> Floats:
    """[arcs]: what a unit pays. A user's function says nothing of that, so its marginal cost stands in."""
    form, flow, unit_cost = stated(problem), required_flow(solution), cost_traits(problem).unit_cost
    if unit_cost is None:
        cost = arc_cost(problem).with_background(problem.background).marginal(flow)
    else:
        cost = unit_cost(flow + problem.background)
    if prices and problem.objective not in COSTLESS:
        cost = cost + form.by_arc @ joined_prices(
            form.rows, solution.price, solution.bundle_price, solution.side_price
        )
    if user_class is not None:
        if problem.classes is None or user_class not in problem.classes:
            raise InputError(f"the problem has no class {user_class!r}")
        cost = cost + class_cost(problem.classes[user_class], problem.network)
    return np.where(form.by_arc @ form.rows.is_shut > 0, np.inf, cost)
