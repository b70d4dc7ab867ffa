"""A solution in a few lines."""

import math
from collections.abc import Iterator

import numpy as np

from jaxmcf.analysis import flows
from jaxmcf.analysis.bottlenecks import Bottleneck, bottlenecks, utilisation
from jaxmcf.analysis.counts import fit
from jaxmcf.analysis.travel import class_totals, totals
from jaxmcf.analysis.wording import Lines
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.costs.travel_time import TRAFFIC_OBJECTIVES
from jaxmcf.model.demand import Demand
from jaxmcf.model.gravity import Gravity, trip_ends
from jaxmcf.model.network import arc_ends
from jaxmcf.model.problem import Problem, cost_traits, has_choice_model, objective_name, problem_goal
from jaxmcf.model.result import Result, amounts_sent, problem_of, required_routes

MOST_PAIRS = 5000  # with more, listing the paths for the dispersion could take longer than the solve
FULL = 1 - 1e-4  # the utilisation at which an arc counts as at capacity
MEANINGS = {"kleinrock": "total delay", **TRAFFIC_OBJECTIVES}


def summary_lines(result: Result, most_bottlenecks: int) -> Lines:
    """The status, the bounds, figures on the flow, its chief bottlenecks, and what ran."""
    problem = problem_of(result)
    lines = [("status", str(result.status)), *_bounds(problem, result)]
    if isinstance(problem.demand, Gravity):
        lines.append(
            ("beta", ", ".join(dict.fromkeys(f"{own:.6g}" for own in trip_ends(problem.demand).beta)))
        )
    if intrazonal := intrazonal_demand(result):
        lines.append(("intrazonal", f"{intrazonal:,.10g} units stay in their own zone, and use no arc"))
    if result.flow is not None and result.ray is None:
        lines += [*_demand(problem, result, result.flow), *_travel(result), *_utilisation(result)]
        for rank, limit in enumerate(bottlenecks(result, most_bottlenecks) if most_bottlenecks else ()):
            lines.append(("" if rank else "bottlenecks", _described(problem, limit)))
    effort = f"{result.iterations} iterations, {result.seconds:.2f} s"
    lines.append(("method", f"{result.method} on {result.backend}, {effort}"))
    if result.method_reason:
        lines.append(("chosen for", result.method_reason))
    return lines


def intrazonal_demand(result: Result) -> float:
    """Return the problem's own, or that which a gravity model has found."""
    problem = problem_of(result)
    if not isinstance(problem.demand, Gravity) or result.sent is None:
        return problem.intrazonal_demand
    return float(result.sent[problem.origin_index == problem.destination_index].sum())


def dispersion_figures(result: Result) -> dict[str, float] | None:
    """The `mean` and the `most` paths of a commodity that moves; None with no such, or with too many pairs.

    They are those of the method's own split, since finding the most likely one can take ten times the solve.
    """
    if result.flow is None or len(problem_of(result).origin_index) > MOST_PAIRS or problem_of(result).logit:
        return None
    paths = flows.dispersion(result, required_routes(result))
    return {"mean": float(paths[paths > 0].mean()), "most": int(paths.max())} if paths.any() else None


def _bounds(problem: Problem, result: Result) -> Iterator[tuple[str, str]]:
    meaning = MEANINGS.get(objective_name(problem), problem_goal(problem).meaning)
    meaning = f"{meaning or 'cost'}, with the choices' entropy" if has_choice_model(problem) else meaning
    if math.isfinite(result.objective):
        yield "objective", f"{result.objective:.12g}" + (f"  ({meaning})" if meaning else "")
    is_maximum = problem_goal(problem).is_maximised
    name, bound = ("upper bound", result.upper_bound) if is_maximum else ("lower bound", result.lower_bound)
    if math.isfinite(bound):
        yield name, f"{bound:.12g}"
    if math.isfinite(result.gap):
        yield "gap", f"{result.gap:.2e}"


def _demand(problem: Problem, result: Result, flow: Floats) -> Iterator[tuple[str, str]]:
    if not isinstance(problem.demand, Demand):
        return
    moving, cost = entries.moving_entries(problem), cost_traits(problem)
    met = amounts_sent(result)[moving]
    left = (
        ""
        if result.unmet is None or result.unmet.sum() == np.inf
        else f", and {result.unmet.sum():,.10g} left unmet"
    )
    load = float(met @ entries.equivalents(problem)[moving])
    is_weighted = bool(np.any(entries.equivalents(problem) != 1))
    routed = f"vehicles routed ({load:,.10g} car equivalents)" if is_weighted else "units routed"
    yield "demand", f"{met.sum():,.10g} {routed}{left}"
    if problem_goal(problem).is_maximised and len(met):
        yield "sent", f"{met.min():.6g} to {met.max():.6g} for a pair, median {np.median(met):.6g}"
    if cost.quantity and cost.unit_cost and met.any():
        total = float(flow[flow > 0] @ cost.unit_cost(flow + problem.background)[flow > 0])
        whole, unit = ("over all car equivalents", "one") if is_weighted else ("in all", "a unit of demand")
        yield cost.quantity, f"{total:,.10g} {whole}, {total / load:.4g} for {unit}"


def _travel(result: Result) -> Iterator[tuple[str, str]]:
    for name, own in ((None, totals(result)), *class_totals(result).items()):
        known = [
            f"{total:,.10g} of {kind.removeprefix('vehicle_').replace('_', ' ')}"
            for kind, total in own.items()
            if total or (total is not None and kind != "toll_revenue")
        ]
        if known:
            yield (
                ("vehicles", " and ".join(known) + " in all")
                if name is None
                else ("", f"{name}: {', '.join(known)}")
            )
    if (found := fit(result)) is not None:
        yield (
            "fit",
            str(found) + f", R² {found.r_squared:.3f}, slope {found.slope:.3f}" * (len(found.ids) > 2),
        )
        for name, line in found.by("screenline").items():
            yield (
                "screenline",
                f"{name}: {line.flow.sum():,.6g}, counted {line.count.sum():,.6g} ({line.ratio - 1:+.1%})",
            )


def _utilisation(result: Result) -> Iterator[tuple[str, str]]:
    used = utilisation(result)
    if not np.isnan(used).all():
        full = f"{np.sum(used >= FULL)} of {np.sum(~np.isnan(used))} arcs are at or above capacity"
        yield "utilisation", f"{np.nanmean(used):.0%} on average, {np.nanmax(used):.0%} at most; {full}"
    if paths := dispersion_figures(result):
        counts = f"{paths['mean']:.2f} paths for each commodity, and at most {paths['most']}"
        yield "dispersion", f"{counts}, as the method split them"


def _described(problem: Problem, limit: Bottleneck) -> str:
    ends = f" ({arc_ends(problem.network, limit.position)})" if limit.kind == "arc" else ""
    use = f"{limit.load:,.6g} of {limit.capacity:,.6g}"
    others = f", and {limit.joint_price:.4g} together with {', '.join(map(str, limit.together))}"
    return f"{limit.kind} {limit.name}{ends}: {use}, price {limit.price:.4g}{others * bool(limit.together)}"
