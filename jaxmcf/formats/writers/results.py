"""A solution as `summary.json` and tables."""

import math
from typing import Any

import numpy as np

from jaxmcf.analysis.bottlenecks import Bottleneck
from jaxmcf.analysis.counts import GROUPINGS, Fit
from jaxmcf.analysis.flows import by_source, side_values
from jaxmcf.analysis.selection import SelectedLink
from jaxmcf.analysis.solution import Solution
from jaxmcf.analysis.summary import dispersion_figures, intrazonal_demand
from jaxmcf.analysis.travel import class_totals, totals
from jaxmcf.formats.wkt import as_line
from jaxmcf.model.checks import Floats, Labels
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.demand import Demand
from jaxmcf.model.entries import origins
from jaxmcf.model.goods import is_optional
from jaxmcf.model.gravity import Gravity, as_pairs
from jaxmcf.model.network import (
    Network,
    arc_lines,
    directions,
    is_connector,
    link_ids,
    provenance_of,
    zone_names,
)
from jaxmcf.model.paths import Paths
from jaxmcf.model.plan import Plan, Rounding
from jaxmcf.model.problem import Problem, cost_traits, problem_goal
from jaxmcf.model.result import problem_of

FORMAT_VERSION = 1
Table = dict[str, Any]  # columns by heading


def finite(value: float) -> float | None:
    """JSON has no infinity, so a number that is not finite becomes null."""
    return float(value) if math.isfinite(value) else None


def headline(solution: Solution) -> dict[str, Any]:
    """What `--json` prints."""
    has_upper_bound = problem_goal(problem_of(solution)).is_maximised
    names = ["objective", "lower_bound", *(["upper_bound"] if has_upper_bound else []), "gap"]
    return {
        "status": str(solution.status),
        **{name: finite(getattr(solution, name)) for name in names},
        **({"beta": demand.beta} if isinstance(demand := solution.problem.demand, Gravity) else {}),
        **{
            name: getattr(solution, name)
            for name in ("iterations", "seconds", "method", "backend", "devices")
        },
    }


def summary(problem: Problem, solution: Solution) -> dict[str, Any]:
    """The fields of `summary.json`, but for its list of tables."""
    total = (
        -problem.supply_table.clip(max=0)
        if isinstance(problem.demand, Commodities)
        else problem.demand.amount
    )
    return {
        "format_version": FORMAT_VERSION,
        **headline(solution),
        "method_reason": solution.method_reason,
        "tol": solution.tol,
        "message": solution.message,
        "demand": finite(total.sum()),
        "intrazonal_demand": intrazonal_demand(solution),
        "unmet_demand": None if solution.unmet is None else finite(solution.unmet.sum()),
        "dispersion": dispersion_figures(solution),
        **totals(solution),
        "classes": {str(name): own for name, own in class_totals(solution).items()},
        "fit": None if solution.flow is None else fit_figures(solution.fit()),
        "assumed": [*provenance_of(problem.network).assumed],
        "unused": [*provenance_of(problem.network).unused],
    }


def fit_figures(fit: Fit | None) -> dict[str, float | None] | None:
    """The figures of a fit, for JSON."""
    names = "rmse", "percent_rmse", "share_geh_below_5", "r_squared", "slope", "ratio"
    return (
        None
        if fit is None
        else {"counts": len(fit.ids), **{name: finite(getattr(fit, name)) for name in names}}
    )


def tables(problem: Problem, solution: Solution) -> dict[str, Table]:
    """Return the result tables that apply to this solution, by name."""
    found = ((name, make(problem, solution)) for name, make in TABLES.items())
    return {name: table for name, table in found if table is not None}


def arcs(problem: Problem, solution: Solution | None) -> Table:
    """`arcs.csv`. With no solution it has just the arcs, their costs when empty, and their capacities."""
    nothing = [None] * len(problem.capacity)
    table = _named(problem, np.arange(len(nothing)))
    if solution is None:
        return table | _cost_columns(problem, 0 * problem.background)
    flow = solution.flow
    table |= {
        "flow": nothing if flow is None else flow,
        "price": solution.price,
        **_cost_columns(problem, flow),
    }
    table["utilisation"] = nothing if flow is None else solution.utilisation()
    if problem.background.any():
        table["background"] = problem.background
    if problem.classes and flow is not None:
        table |= {f"flow_{name}": own for name, own in solution.flow_by_class().items()}
    if problem.network.undirected.any():
        table["backward_flow"] = nothing if flow is None else by_source(solution, backward=True).sum(axis=0)
    if solution.certificate:
        table["certificate_length"] = solution.certificate.length
    return table | _links(problem, slice(None))


def entries(network: Network, demand: Demand, chosen: Any = slice(None)) -> Table:
    """The `chosen` entries of a demand, with the columns of `demand.csv`. Their ends are called as zones."""
    table: Table = {
        "class": demand.user_class,
        "demand": demand.amount,
        "penalty": demand.penalty,
        "weight": demand.weight,
        "priority": demand.priority,
    }
    ends = {end: zone_names(network, getattr(demand, end)[chosen]) for end in ("origin", "destination")}
    return ends | {name: column[chosen] for name, column in table.items() if column is not None}


def demand_file(network: Network, demand: Demand) -> Table:
    """A demand that can be read again beside the same table of classes, whose shares it has already."""
    marks = {} if demand.user_class is None else {"includes_share": np.ones(len(demand.amount), np.int8)}
    return entries(network, demand) | marks


def pairs(zones: Labels) -> Table:
    """Every pair of these zones, in the order of a square matrix's cells."""
    return {"origin": np.repeat(zones, len(zones)), "destination": np.tile(zones, len(zones))}


def paths(problem: Problem, found: Paths) -> Table:
    """`paths.csv`. A path's arcs and nodes are each one cell, with spaces between."""
    ids, demand, listed = problem.network.ids, problem.demand, list(found)
    table: Table = {
        end: zone_names(problem.network, np.array([getattr(path, end) for path in listed], object))
        for end in ("origin", "destination")
    }
    table["flow"] = [path.flow for path in listed]
    table["arcs"] = [" ".join(map(str, ids[list(path.arcs)])) for path in listed]
    table["nodes"] = [" ".join(map(str, path.nodes)) for path in listed]
    if isinstance(demand, Commodities):
        return {"commodity": demand.names[found.commodity], **table}
    return table if demand.user_class is None else {"class": demand.user_class[found.commodity], **table}


def routing(problem: Problem, solution: Solution) -> Table:
    """`routing.csv`."""
    found = solution.routing()
    table = {name: getattr(found, name) for name in ("node", "destination", "next_hop")}
    table |= {} if found.user_class is None else {"class": found.user_class}
    return table | {"id": problem.network.ids[found.arc], "share": found.share, "flow": found.flow}


def bottlenecks(solution: Solution) -> Table:
    """`bottlenecks.csv`."""
    found = solution.bottlenecks()
    table = {name: [getattr(one, name) for one in found] for name in Bottleneck._fields if name != "position"}
    together, joint = (
        [" ".join(map(str, others)) for others in table.pop("together")],
        table.pop("joint_price"),
    )
    for name, ids in _links(problem_of(solution), slice(None)).items():
        table[name] = [ids.item(one.position) if one.kind == "arc" else None for one in found]
    return table | {"together": together, "joint_price": joint}


def plan(problem: Problem, found: Plan) -> tuple[Table, Table]:
    """`plan.csv` and `scenarios.csv`. A scenario is binding if it has a part in the lower bound."""
    everything, nothing = slice(None), [None] * len(found.price)
    table = _named(problem, everything) | {"capacity": [*map(finite, problem.capacity)]}
    table |= {"added": nothing if found.added is None else found.added, "price": [*map(finite, found.price)]}
    scenarios = {
        name: [getattr(one, name) for one in found.scenarios] for name in ("demand", "failure", "cut_off")
    }
    is_binding = [int(one.price.any()) for one in found.scenarios]
    return table | _links(problem, everything), scenarios | {"is_binding": is_binding}


def rounding_figures(rounding: Rounding) -> dict[str, float | None]:
    """The figures of a routing on few paths, for JSON."""
    return {name: finite(getattr(rounding, name)) for name in ("objective", "bound", "gap", "overload")}


def selected(problem: Problem, solution: Solution, link: SelectedLink) -> dict[str, Table]:
    """The two tables of a select link, by name: where its flow runs, and whose it is."""
    used, users, demand = np.flatnonzero(link.flow), np.flatnonzero(link.amount), problem.demand
    who = (
        entries(problem.network, as_pairs(demand, solution.sent), users)
        if isinstance(demand, Demand)
        else {"commodity": demand.names[users]}
    )
    return {
        "select_link_arcs": {**_named(problem, used), "flow": link.flow[used], **_links(problem, used)},
        "select_link_demand": {**who, "flow": link.amount[users]},
    }


def _cost_columns(problem: Problem, flow: Floats | None) -> Table:
    """What a unit pays on each arc at these loads; and the cost's own capacity, or else the hard one."""
    cost, nothing = cost_traits(problem), [None] * len(problem.capacity)
    paid = (
        cost.linear if flow is None or cost.unit_cost is None else cost.unit_cost(flow + problem.background)
    )
    return {
        "cost": nothing if paid is None else paid,
        "capacity": cost.capacity if cost.quantity else problem.capacity,
    }


def _unmet(problem: Problem, solution: Solution) -> Table | None:
    if solution.unmet is None or problem_goal(problem).has_utility or not isinstance(problem.demand, Demand):
        return None
    return {
        **entries(problem.network, problem.demand, solution.unmet > 0),
        "unmet": solution.unmet[solution.unmet > 0],
    }


def _sent(problem: Problem, solution: Solution) -> Table | None:
    if solution.sent is None or type(problem.demand) is not Demand:
        return None
    return {**entries(problem.network, problem.demand), "sent": solution.sent}


def _trips(problem: Problem, solution: Solution) -> Table | None:
    if solution.sent is None or not isinstance(problem.demand, Gravity):
        return None
    return demand_file(problem.network, as_pairs(problem.demand, solution.sent))


def _flows(problem: Problem, solution: Solution) -> Table | None:
    if not isinstance(problem.demand, Commodities) or solution.flow is None:
        return None
    used = solution.flow_by_commodity().sorted_indices().tocoo()
    table = {"commodity": problem.demand.names[used.row], **_named(problem, used.col), "flow": used.data}
    if problem.network.undirected.any():
        table["backward_flow"] = solution.flow_by_commodity(backward=True).toarray()[used.row, used.col]
    return table


def _supplied(problem: Problem, solution: Solution) -> Table | None:
    if (is_marked := is_optional(problem)) is None or solution.flow is None:
        return None
    commodity, node = np.nonzero(is_marked)
    table = {"commodity": _commodity_names(problem)[commodity], "node": problem.network.nodes[node]}
    return table | {"supply": problem.supply_table[is_marked], "used": solution.supplied()[is_marked]}


def _bundles(problem: Problem, solution: Solution) -> Table | None:
    if (bundles := problem.bundles) is None:
        return None
    load = [None if solution.flow is None else float(solution.flow[arcs].sum()) for arcs in bundles.arcs]
    table = {
        "bundle": bundles.names,
        "load": load,
        "price": solution.bundle_price,
        "capacity": bundles.capacity,
    }
    return table | (
        {"certificate_length": solution.certificate.bundle_length} if solution.certificate else {}
    )


def _side_constraints(problem: Problem, solution: Solution) -> Table | None:
    if (side := problem.side_constraints) is None:
        return None
    value = [None] * len(side.names) if solution.flow is None else side_values(solution)
    table = {"constraint": side.names, "value": value, "price": solution.side_price}
    table |= {"lower": side.lower, "upper": side.upper}
    return table | ({"certificate_length": solution.certificate.side_length} if solution.certificate else {})


def _potentials(problem: Problem, solution: Solution) -> Table | None:
    potential = solution.certificate.potential if solution.certificate else solution.potential
    if potential is None or solution.ray is not None:
        return None
    nodes, names = problem.network.nodes, _commodity_names(problem)
    return {
        "commodity": np.repeat(names, len(nodes)),
        "node": np.tile(nodes, len(names)),
        "potential": potential.ravel(),
    }


def _ray(problem: Problem, solution: Solution) -> Table | None:
    if (ray := solution.ray) is None:
        return None
    loop = np.repeat(np.arange(len(ray)), np.diff(ray.first))
    tail, head = (problem.network.nodes[end[ray.direction]] for end in directions(problem.network)[1:])
    names, ids = _commodity_names(problem)[ray.commodity.clip(0)], problem.network.ids[ray.arcs]
    return {
        "loop": loop + 1,
        "commodity": names[loop],
        "id": ids,
        "from": tail,
        "to": head,
        "flow": ray.flow[loop],
    }


def _turns(problem: Problem, solution: Solution) -> Table | None:
    if problem.turns is None or solution.flow is None:
        return None
    found = solution.turn_flows()
    return {name: getattr(found, name) for name in ("from_id", "to_id", "flow", "node", "penalty")}


def _fit(_: Problem, solution: Solution) -> Table | None:
    if solution.flow is None or (fit := solution.fit()) is None:
        return None
    table = {"id": fit.ids, "count": fit.count, "flow": fit.flow, "geh": fit.geh}
    return table | {
        name: own
        for name, own in (("class", fit.user_class), ("road_type", fit.road_type))
        if own is not None
    }


def _validation(_: Problem, solution: Solution) -> Table | None:
    if solution.flow is None or (fit := solution.fit()) is None:
        return None
    groups = [("all", "all", fit), *((by, *group) for by in GROUPINGS for group in fit.by(by).items())]
    rows = [
        {
            "by": by,
            "group": name,
            "count": own.count.sum(),
            "flow": own.flow.sum(),
            **(fit_figures(own) or {}),
        }
        for by, name, own in groups
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}


def _shapes(problem: Problem, _: Solution) -> Table | None:
    """Return the column of the links' shapes, with which a folder of results can be mapped by itself."""
    network = problem.network
    if not (network.coordinates or network.shapes):
        return None
    lines = ["" if line is None else as_line(line) for line in arc_lines(network)]
    return {"id": network.ids, "is_connector": is_connector(network).astype(int), "geometry": lines}


def _commodity_names(problem: Problem) -> Labels:
    demand = problem.demand
    if isinstance(demand, Commodities):
        return demand.names
    return zone_names(problem.network, problem.network.nodes[origins(problem)])


def _named(problem: Problem, arcs: Any) -> Table:
    network = problem.network
    return {"id": network.ids[arcs], "tail": network.tail[arcs], "head": network.head[arcs]}


def _links(problem: Problem, arcs: Any) -> Table:
    """The column that joins arcs to the user's links, if some link is more than one arc."""
    return {"link_id": link_ids(problem.network)[arcs]} if provenance_of(problem.network).link_of_arc else {}


_OF_DEMAND = _flows, _unmet, _sent, _trips, _supplied
_OTHERS = _bundles, _side_constraints, _potentials, _ray, _turns, _fit, _validation, _shapes
TABLES = {make.__name__.lstrip("_"): make for make in (arcs, *_OF_DEMAND, *_OTHERS)}
FILES = "summary.json", *(f"{name}.csv" for name in (*TABLES, "select_link_arcs", "select_link_demand"))
