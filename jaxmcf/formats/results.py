"""A solution as `summary.json` and `arcs.csv`."""

import json
import math
from typing import Any

from jaxmcf.formats.output import as_csv
from jaxmcf.model.costs import Convex, Linear
from jaxmcf.model.problem import Problem
from jaxmcf.model.solution import Solution

FORMAT_VERSION = 1
FILES = ("arcs.csv", "summary.json")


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


def _cost_columns(problem: Problem, solution: Solution) -> dict[str, Any]:
    """What a unit of flow pays on each arc at the solution's loads, and the capacity that matters."""
    cost, flow, nothing = problem.cost, solution.flow, [None] * len(problem.capacity)
    if isinstance(cost, Linear):
        return {"cost": cost.unit_cost, "capacity": problem.capacity}
    if isinstance(cost, Convex):
        return {"cost": nothing, "capacity": problem.capacity}
    return {"cost": nothing if flow is None else cost.at(flow), "capacity": cost.capacity}


def as_files(problem: Problem, solution: Solution) -> dict[str, str]:
    network, nothing = problem.network, [None] * len(problem.capacity)
    arcs = {
        "id": network.ids,
        "tail": network.tail,
        "head": network.head,
        "flow": nothing if solution.flow is None else solution.flow,
        "price": solution.price,
        **_cost_columns(problem, solution),
    }
    if solution.certificate:
        arcs["certificate_length"] = solution.certificate.length
    summary = {
        "format_version": FORMAT_VERSION,
        **headline(solution),
        "tol": solution.tol,
        "message": solution.message,
        "demand": float(problem.demand.amount.sum()),
        "intrazonal_demand": problem.intrazonal_demand,
    }
    return dict(
        zip(FILES, (as_csv(arcs), json.dumps(summary, indent=2, ensure_ascii=False) + "\n"), strict=True)
    )
