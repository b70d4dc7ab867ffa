"""A solution in a few lines, for a terminal or a notebook."""

import html
import math
from typing import TYPE_CHECKING

import numpy as np

from jaxmcf.model.bottlenecks import Bottleneck
from jaxmcf.model.costs import BPR, Kleinrock
from jaxmcf.model.demand import Demand
from jaxmcf.model.problem import Problem

if TYPE_CHECKING:
    from jaxmcf.model.solution import Solution

Lines = list[tuple[str, str]]

MOST_PAIRS = 5000  # for the dispersion
FULL = 1 - 1e-4
MEANINGS = {
    "congestion": "the fullest arc's load over its capacity",
    "throughput": "the demand that is routed",
    "equilibrium": "the integral of travel time",
    "system-optimum": "total travel time",
    "kleinrock": "total delay",
}


def lines(problem: Problem, solution: "Solution", bottlenecks: int) -> Lines:
    rows, meaning = [("status", str(solution.status))], MEANINGS.get(problem._objective_name())
    bound = "upper_bound" if problem.objective == "throughput" else "lower_bound"
    for name, style in (("objective", ".12g"), (bound, ".12g"), ("gap", ".2e")):
        if math.isfinite(value := getattr(solution, name)):
            rows.append(
                (
                    name.replace("_", " "),
                    format(value, style) + f"  ({meaning})" * bool(meaning and name == "objective"),
                )
            )
    if problem.intrazonal_demand:
        rows.append(
            ("intrazonal", f"{problem.intrazonal_demand:,.10g} units stay in their own zone, and use no arc")
        )
    if solution.flow is not None and solution.ray is None:
        rows += _of_the_flow(problem, solution)
        for rank, limit in enumerate(solution.bottlenecks()[:bottlenecks]):
            rows.append(("" if rank else "bottlenecks", _described(problem, limit)))
    effort = f"{solution.iterations} iterations, {solution.seconds:.2f} s"
    rows.append(("method", f"{solution.method} on {solution.backend}, {effort}"))
    return rows + [("chosen for", solution.method_reason)] * bool(solution.method_reason)


def dispersion(problem: Problem, solution: "Solution") -> dict[str, float] | None:
    """Paths for each commodity that moves. None where listing them could take longer than the solve."""
    if (
        solution.flow is None
        or len(problem.origin_index) > MOST_PAIRS
        or not (paths := solution.dispersion()).any()
    ):
        return None
    return {"mean": float(paths[paths > 0].mean()), "most": int(paths.max())}


def as_text(rows: Lines) -> str:
    return "\n".join(f"{name:12} {value}" for name, value in rows)


def as_html(rows: Lines) -> str:
    left = 'style="text-align: left"'
    cells = (
        f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(value)}</td></tr>"
        for name, value in rows
    )
    return f"<table>{''.join(cells)}</table>"


def _of_the_flow(problem: Problem, solution: "Solution") -> Lines:
    assert solution.flow is not None
    rows, flow, used = [], solution.flow, solution.utilisation()
    if isinstance(problem.demand, Demand):
        moving = problem._moving()
        unmet = 0 * problem.demand.amount if solution.unmet is None else solution.unmet
        met = (problem.demand.amount - unmet)[moving]
        left = f", and {unmet.sum():,.10g} left unmet" * (solution.unmet is not None)
        rows.append(("demand", f"{met.sum():,.10g} units routed{left}"))
        if isinstance(problem.cost, BPR | Kleinrock) and met.any():
            total = float(flow[flow > 0] @ problem.cost.at(flow + problem.background)[flow > 0])
            mean = total / float(met @ problem._equivalents()[moving])
            name = "travel time" if isinstance(problem.cost, BPR) else "delay"
            rows.append((name, f"{total:,.10g} in all, {mean:.4g} for a unit of demand"))
    if not np.isnan(used).all():
        full = f"{np.sum(used >= FULL)} of {np.sum(~np.isnan(used))} arcs are at or above capacity"
        rows.append(
            ("utilisation", f"{np.nanmean(used):.0%} on average, {np.nanmax(used):.0%} at most; {full}")
        )
    if paths := dispersion(problem, solution):
        rows.append(
            ("dispersion", f"{paths['mean']:.2f} paths for each commodity, and at most {paths['most']}")
        )
    return rows


def _described(problem: Problem, limit: Bottleneck) -> str:
    load = f"{limit.load:,.6g} of {limit.capacity:,.6g}"
    ends = f" ({problem.network._between(limit.position)})" if limit.kind == "arc" else ""
    return f"{limit.kind} {limit.name}{ends}: {load}, price {limit.price:.4g}"
