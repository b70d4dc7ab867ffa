"""The cost, time, distance and toll of travel between all zones, at a solution's final costs."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from jaxmcf.analysis.likely_split import reported_routes
from jaxmcf.analysis.logit import Choices
from jaxmcf.analysis.solution import Solution
from jaxmcf.analysis.travel import arc_times
from jaxmcf.formulation.costs.lowering import arc_cost
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.formulation.lowering import Lowering, lower_graph
from jaxmcf.formulation.stating import joined_prices, stated
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import MAX_CELLS, Floats, Ints, Label, Labels
from jaxmcf.model.classes import class_cost
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import Gravity, half_nearest, trip_ends
from jaxmcf.model.network import node_positions, without_counts
from jaxmcf.model.problem import Problem, cost_traits, problem_goal, routes_on_paths
from jaxmcf.model.result import require_solution, required_flow
from jaxmcf.oracles.backend import routing_backend, usual_memory
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels.base.arrays import padded
from jaxmcf_kernels.paths.skimming import sums_along

TIE_SHARE, TIES = 10, (1e-9, 1e-2)  # used paths tie within this multiple of the gap's root, and these limits
PAIRS = 2**22  # in one routing, which bounds the memory beside the table's own


@dataclass(frozen=True, eq=False)
class Skims:
    """Costs between zones. `skims[origin, destination]` is one of them.

    Attributes:
        zones: the zones' labels, in the order of the rows and columns.
        cost: [zones, zones], from each row's zone to each column's; inf where there is no path.
            Under a logit, this and the other skims are means over the routes that are chosen.
        logsum: under a logit, `-log(sum(exp(-theta * cost))) / theta` over each pair's routes. Else None.
    """

    zones: Labels
    cost: Floats
    logsum: Floats | None = None
    _sums: Callable[[], dict[str, Floats]] = field(default=dict, repr=False)

    @property
    def time(self) -> Floats | None:
        """The cheapest paths' time, with turn penalties but no tolls or prices; None under a user's function.

        Where several paths are cheapest, this and the next two skims are means weighted by their flows.
        """
        return self._known.get("time")

    @property
    def distance(self) -> Floats | None:
        """The length of the cheapest paths; None if the arcs have no lengths."""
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
    intrazonal: bool = True,
) -> Skims:
    """The cheapest paths between zones, at the unit costs, travel times or delays of a solution's flow.

    Args:
        problem: one with origin-destination demand, and no cost below 0.
        solution: its solution, which must have a flow.
        zones: zones of the network, or nodes. By default a `Gravity`'s, or the network's, or all nodes.
        user_class: add this class's tolls, and keep off the arcs barred to it.
        prices: add what the hard limits charge, as one more unit of demand would pay.
        intrazonal: give a zone half the cost, time and distance to its nearest neighbour; under a `Gravity`,
            the cost that the model has used. Otherwise they are 0, as they are where all nodes are skimmed.

    Returns:
        `Skims`, with the `zones` and the square arrays `cost`, `time`, `distance` and `toll`. The last three
        are found when first asked for.
    """
    require_solution(problem, solution)
    names, nodes = skim_zones(problem, zones)
    cost = _final_costs(problem, solution, required_flow(solution), user_class, prices)
    if problem.logit is None or len(nodes) < 2:
        table, logsum = _least_costs(problem, solution, nodes, cost), None
        sums: Callable[[], dict[str, Floats]] = partial(_sums, problem, solution, nodes, cost, user_class)
    else:
        means = _logit_means(problem, solution, nodes, user_class)
        table, logsum, sums = means.pop("cost"), means.pop("logsum"), means.copy
    is_gravity = isinstance(problem.demand, Gravity)
    if not (intrazonal and (zones is not None or problem.network.zones or is_gravity)):
        return Skims(names, table, logsum, sums)
    nearest = np.where(np.eye(len(nodes), dtype=bool), np.inf, table).argmin(axis=1)
    within = _models_own(problem, solution, nodes, user_class, half_nearest(table))
    for own in (table, *([] if logsum is None else [logsum])):
        np.fill_diagonal(own, within)

    def with_halves() -> dict[str, Floats]:
        found = sums()
        for own in (own for name, own in found.items() if name != "toll"):
            np.fill_diagonal(own, np.nan_to_num(own[np.arange(len(own)), nearest] / 2, posinf=0.0))
        return found

    return Skims(names, table, logsum, with_halves)


def _least_costs(problem: Problem, solution: Solution, nodes: Labels, cost: Floats) -> Floats:
    height, backend = max(1, PAIRS // len(nodes)), routing_backend(solution.backend)
    table = np.empty((len(nodes),) * 2)
    for first in range(0, len(nodes), height):
        origins = nodes[first : first + height]
        form = _bare(problem, np.repeat(origins, len(nodes)), np.tile(nodes, len(origins))).form
        routing = PathOracle(form, backend, "auto", usual_memory(backend)).route(_on_rows(form, cost))
        table[first : first + height] = routing.distance.reshape(len(origins), -1)
    return table


def _models_own(
    problem: Problem, solution: Solution, nodes: Labels, user_class: Label | None, usual: Floats
) -> Floats:
    """Return the `usual` intrazonal costs, with a gravity model's own in their place where it has any."""
    if not isinstance(gravity := problem.demand, Gravity):
        return usual
    own, within = gravity.destination[: len(gravity.zones)], trip_ends(gravity).intrazonal
    if np.isnan(within).any():
        empty = _final_costs(problem, solution, np.zeros(len(problem.capacity)), user_class, False)
        within = half_nearest(_least_costs(problem, solution, own, empty))
    within = np.append(within, np.inf)[checks.positions(nodes, own)]
    return np.where(within < np.inf, within, usual)


def _logit_means(
    problem: Problem, solution: Solution, nodes: Labels, user_class: Label | None
) -> dict[str, Floats]:
    """Return all skims of a logit, by name. The rows after the arcs' have turn penalties, and then tolls."""
    ends, flow = (np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))), required_flow(solution)
    demand = Demand(*ends, 1.0, user_class=None if user_class is None else [user_class] * len(ends[0]))
    hops = problem.max_hops if isinstance(problem.max_hops, int) else None
    pairs = replace(
        problem,
        network=without_counts(problem.network),
        demand=demand,
        classes=None if user_class is None else problem.classes,
        max_hops=hops,
    )
    choices, values = Choices(pairs, flow, demand.amount), _values(problem, solution, user_class)
    values["time"] = _on_rows(lower_graph(pairs).form, values["time"])
    values["cost"] = _on_rows(choices.form, _final_costs(problem, solution, flow, None, False))
    found = {name: choices.skim(own) for name, own in values.items()}
    tables = {name: mean for name, (_, mean) in found.items()} | {"logsum": found["cost"][0]}
    return {name: own.reshape(len(nodes), -1) for name, own in tables.items()}


def _bare(problem: Problem, origin: Labels, destination: Labels) -> Lowering:
    """Lower these pairs on the problem's graph. The rows after the arcs' have the turn penalties."""
    return lower_graph(
        Problem(
            without_counts(problem.network),
            Demand(origin, destination, 1.0),
            Linear(0.0),
            turns=problem.turns,
        )
    )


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


def _sums(
    problem: Problem, solution: Solution, nodes: Labels, cost: Floats, user_class: Label | None
) -> dict[str, Floats]:
    """Return the skims other than the cost. Cheapest paths count by their flows in the most likely split."""
    values = _values(problem, solution, user_class)
    origins = node_positions(problem.network, nodes, "zone", checks.NODE)
    others = problem.network.nodes[origins - 1]
    lowering = _bare(problem, others, nodes)  # from another node, since a zone's own trips do not arrive
    form = lowering.form
    assert isinstance(form.demand, PairDemand)
    rows = [
        _on_rows(form, own) if name == "time" else padded(own, len(form.rows), 0.0)
        for name, own in values.items()
    ]
    by_arc = np.column_stack(rows)[form.row_of_arc]
    flows = _flows_from(problem, solution, origins, user_class, lowering)
    tie, ends = (
        np.clip(math.sqrt(max(solution.gap, 0.0)) * TIE_SHARE, *TIES),
        (origins, form.demand.destination),
    )
    found = sums_along(form.graph, _on_rows(form, cost)[form.row_of_arc], by_arc, ends, flows, float(tie))
    found[:, origins[:, None] == origins] = 0.0
    return dict(zip(values, found, strict=True))


def _flows_from(
    problem: Problem, solution: Solution, origins: Ints, user_class: Label | None, bare: Lowering
) -> sparse.csr_array:
    """Return [origins, arcs of the form]: the loads of one class, or of all."""
    routes, nodes, arcs = reported_routes(solution), len(problem.network.nodes), len(bare.form.graph.tail)
    table, turning = routes.by_source(), routes.by_movement()
    if bare.junctions and turning is not None and turning.shape[1] == len(bare.junctions.movements.penalty):
        table = bare.junctions.expanded(table, turning)
    if table.shape != (entries.source_count(problem), arcs):  # the solution is that of another problem
        return sparse.csr_array((len(origins), arcs))
    own = [user_class in (None, name) for name in problem.classes or [None]]
    return sum(table[place * nodes + origins] for place in np.flatnonzero(own))


def skim_zones(problem: Problem, zones: Iterable[Label] | None = None) -> tuple[Labels, Labels]:
    """The zones' names and their nodes.

    It raises what `skims` would, so it can be asked before a long solve.
    """
    network = problem.network
    if not routes_on_paths(problem):
        raise InputError("skims need origin-destination demand, with no cost below 0")
    usual = problem.demand.zones if isinstance(problem.demand, Gravity) else network.zones or network.nodes
    names = checks.labels(usual if zones is None else zones, "zones", checks.NODE)
    if not 0 < len(names) ** 2 <= MAX_CELLS:
        raise InputError(f"skims take 1 to {int(MAX_CELLS**0.5):,} zones, not {len(names):,}; name the zones")
    nodes = checks.labels([network.zones.get(name, name) for name in names.tolist()], "zones", checks.NODE)
    node_positions(network, nodes, "zone", checks.NODE)
    return names, nodes


def _final_costs(
    problem: Problem, solution: Solution, flow: Floats, user_class: Label | None, prices: bool
) -> Floats:
    """[arcs]: what a unit pays. A user's function says nothing of that, so its marginal cost stands in."""
    form, unit_cost = stated(problem), cost_traits(problem).unit_cost
    if unit_cost is None:
        cost = arc_cost(problem).with_background(problem.background).marginal(flow)
    else:
        cost = unit_cost(flow + problem.background)
    if prices and problem_goal(problem).has_cost:
        cost = cost + form.by_arc @ joined_prices(
            form.rows, solution.price, solution.bundle_price, solution.side_price
        )
    if user_class is not None:
        if problem.classes is None or user_class not in problem.classes:
            raise InputError(f"the problem has no class {user_class!r}")
        cost = cost + class_cost(problem.classes[user_class], problem.network)
    return np.where(form.by_arc @ form.rows.is_shut > 0, np.inf, cost)
