"""A solution as `summary.json` and tables."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.formats.output import as_csv, write_files
from jaxmcf.model.checks import Labels
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs import Convex, FlowCost, Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf.model.solution import Solution

FORMAT_VERSION = 1
MOST_PAIRS = 5000  # for the dispersion
FILES = (
    "arcs.csv",
    "summary.json",
    "flows.csv",
    "bundles.csv",
    "side_constraints.csv",
    "potentials.csv",
    "ray.csv",
)

Table = dict[str, Any]


def headline(solution: Solution) -> dict[str, Any]:
    """What `--json` prints. JSON has no infinity, so no value is null."""
    numbers = {name: float(getattr(solution, name)) for name in ("objective", "lower_bound", "gap")}
    return {
        "status": str(solution.status),
        **{name: value if math.isfinite(value) else None for name, value in numbers.items()},
        **{
            name: getattr(solution, name)
            for name in ("iterations", "seconds", "method", "backend", "devices")
        },
    }


def dispersion(problem: Problem, solution: Solution) -> dict[str, float] | None:
    """Paths for each commodity that moves. None where listing them could take longer than the solve."""
    is_large = isinstance(problem.demand, Demand) and len(problem.demand.amount) > MOST_PAIRS
    if solution.flow is None or is_large or not (paths := solution.dispersion()).any():
        return None
    return {"mean": float(paths[paths > 0].mean()), "most": int(paths.max())}


def _cost_columns(problem: Problem, solution: Solution) -> dict[str, Any]:
    """What a unit of flow pays on each arc at the solution's loads, and the capacity that matters."""
    cost, flow, nothing = problem.cost, solution.flow, [None] * len(problem.capacity)
    if isinstance(cost, Linear):
        return {"cost": cost.unit_cost, "capacity": problem.capacity}
    if isinstance(cost, Convex | FlowCost):
        return {"cost": nothing, "capacity": problem.capacity}
    return {"cost": nothing if flow is None else cost.at(flow), "capacity": cost.capacity}


def write_results(problem: Problem, solution: Solution, folder: str | os.PathLike[str]) -> None:
    """Write `summary.json`, `arcs.csv`, and tables for whatever else the problem has. All appear, or none."""
    if not (isinstance(problem, Problem) and isinstance(solution, Solution)):
        raise InputError("write_results needs a Problem, then its Solution")
    if len(solution.price) != len(problem.capacity):
        raise InputError(
            f"the solution is for {len(solution.price)} arcs, not this problem's {len(problem.capacity)}"
        )
    tables = {
        "arcs.csv": _arcs(problem, solution),
        "flows.csv": _flows(problem, solution),
        "bundles.csv": _bundles(problem, solution),
        "side_constraints.csv": _side_constraints(problem, solution),
        "potentials.csv": _potentials(problem, solution),
        "ray.csv": None if solution.ray is None else _ray(problem, solution.ray),
    }
    files = {name: as_csv(table) for name, table in tables.items() if table is not None}
    total = problem._supply().clip(0) if isinstance(problem.demand, Commodities) else problem.demand.amount
    summary = {
        "format_version": FORMAT_VERSION,
        **headline(solution),
        "method_reason": solution.method_reason,
        "tol": solution.tol,
        "message": solution.message,
        "demand": float(total.sum()),
        "intrazonal_demand": problem.intrazonal_demand,
        "dispersion": dispersion(problem, solution),
        "tables": [*files],
    }
    write_files(
        Path(folder), {**files, "summary.json": json.dumps(summary, indent=2, ensure_ascii=False) + "\n"}
    )


def _arcs(problem: Problem, solution: Solution) -> Table:
    network, flow, nothing = problem.network, solution.flow, [None] * len(problem.capacity)
    table = {
        **_named(problem, np.arange(len(nothing))),
        "flow": nothing if flow is None else flow,
        "price": solution.price,
        **_cost_columns(problem, solution),
    }
    if network.undirected.any():
        table["backward_flow"] = nothing if flow is None else solution._by_arc(backward=True).sum(axis=0)
    if solution.certificate:
        table["certificate_length"] = solution.certificate.length
    return table


def _flows(problem: Problem, solution: Solution) -> Table | None:
    if not isinstance(problem.demand, Commodities) or solution.flow is None:
        return None
    used = solution.flow_by_commodity().sorted_indices().tocoo()
    table = {"commodity": problem.demand.names[used.row], **_named(problem, used.col), "flow": used.data}
    if problem.network.undirected.any():
        table["backward_flow"] = solution.flow_by_commodity(backward=True).toarray()[used.row, used.col]
    return table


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
    value: Any = [None] * len(side.names)
    if solution.flow is not None:
        value = 0.0 if side.on_load is None else side.on_load @ solution.flow
        if side.on_flow is not None:
            value = value + side.on_flow @ solution.flow_by_commodity().toarray().ravel()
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


def _ray(problem: Problem, ray: Paths) -> Table:
    loop = np.repeat(np.arange(len(ray)), np.diff(ray.first))
    tail, head = (end[ray._steps] for end in ray._ends)
    names, ids = _commodity_names(problem)[ray.commodity.clip(0)], problem.network.ids[ray.arcs]
    return {
        "loop": loop + 1,
        "commodity": names[loop],
        "id": ids,
        "from": tail,
        "to": head,
        "flow": ray.flow[loop],
    }


def _commodity_names(problem: Problem) -> Labels:
    demand = problem.demand
    return demand.names if isinstance(demand, Commodities) else problem.network.nodes[problem._origins()]


def _named(problem: Problem, arcs: Any) -> Table:
    network = problem.network
    return {"id": network.ids[arcs], "tail": network.tail[arcs], "head": network.head[arcs]}
