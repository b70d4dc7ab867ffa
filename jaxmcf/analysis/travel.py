"""Time, distance and tolls, each apart from the others and from the prices that a cost may hold too."""

import math
from collections.abc import Callable

import numpy as np

from jaxmcf.analysis.flows import by_class
from jaxmcf.analysis.likely_split import reported_routes
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.movements import movements
from jaxmcf.model.network import provenance_of
from jaxmcf.model.problem import Problem, cost_traits
from jaxmcf.model.result import Result, Routes, problem_of, required_flow, required_routes

TOTALS = "vehicle_distance", "vehicle_time", "toll_revenue"


def arc_times(problem: Problem, flow: Floats) -> Floats | None:
    """[arcs]: the travel times, delays or unit costs at this flow; None if no formula says."""
    cost, surcharged = cost_traits(problem), provenance_of(problem.network).surcharged
    if cost.unit_cost is None:
        return None
    if cost.linear is not None and surcharged is not None and np.array_equal(cost.linear, surcharged[0]):
        return surcharged[1]
    paid = cost.unit_cost(flow + problem.background)
    return np.subtract(paid, cost.fixed_cost, np.full(len(paid), np.inf), where=paid < np.inf)


def totals(result: Result) -> dict[str, float | None]:
    """Return the `TOTALS` of the flow, without the background; None for one that is unknown.

    Time is given under travel times, or where the arcs have lengths. It includes the turn penalties.
    """
    problem = problem_of(result)
    if result.flow is None or result.ray is not None or not _has_totals(problem):
        return dict.fromkeys(TOTALS)
    tolls = [_tolls(problem, name) for name in problem.classes or [None]]
    if np.all(entries.equivalents(problem) == 1) and all(np.array_equal(own, tolls[0]) for own in tolls):
        return _totals_of(result, result.flow, tolls[0], float(_turning_times(result, required_routes).sum()))
    parts = [[part[name] for part in class_totals(result).values()] for name in TOTALS]
    return {
        name: None if None in own else math.fsum(filter(None, own))
        for name, own in zip(TOTALS, parts, strict=True)
    }


def class_totals(result: Result) -> dict[Label, dict[str, float | None]]:
    """Return the `TOTALS` of each class, in the most likely split; none without classes or a flow."""
    problem = problem_of(result)
    if problem.classes is None or result.flow is None or not _has_totals(problem):
        return {}
    found = zip(by_class(result).items(), _turning_times(result, reported_routes), strict=True)
    return {name: _totals_of(result, flow, _tolls(problem, name), turning) for (name, flow), turning in found}


def _has_totals(problem: Problem) -> bool:
    network, is_traffic = problem.network, cost_traits(problem).quantity == "travel time"
    return is_traffic or network.length is not None or network.toll is not None or problem.classes is not None


def _tolls(problem: Problem, name: Label | None) -> Floats:
    """Return what a vehicle of this class pays on each arc. Without classes, that is the network's toll."""
    network, running = problem.network, provenance_of(problem.network).running_costs
    toll = network.toll if problem.classes is None or name is None else problem.classes[name].toll
    paid = np.zeros(len(network.ids)) + (0.0 if toll is None else np.nan_to_num(toll, posinf=0.0))
    own = next(iter(running.values()), None) if name is None else running.get(name)
    return paid if own is None else (paid - own).clip(0)


def _totals_of(result: Result, vehicles: Floats, toll: Floats, turning: float) -> dict[str, float | None]:
    problem = problem_of(result)
    length, time = problem.network.length, arc_times(problem, required_flow(result))
    is_time = time is not None and (
        cost_traits(problem).quantity == "travel time" or (length is not None and time.any())
    )
    return {
        "vehicle_distance": None if length is None else total_cost(length, vehicles),
        "vehicle_time": float(total_cost(time, vehicles) + turning) if time is not None and is_time else None,
        "toll_revenue": total_cost(toll, vehicles),
    }


def _turning_times(result: Result, routes: Callable[[Result], Routes]) -> Floats:
    """Return each class's. Where all have the same equivalents, their sum is the same in any split."""
    problem = problem_of(result)
    equivalents = np.array([own.equivalents for own in (problem.classes or {}).values()] or [1.0])
    if problem.turns is None or (table := routes(result).by_movement()) is None:
        return 0 * equivalents
    paid = table @ np.nan_to_num(movements(problem).penalty, posinf=0.0)
    return paid.reshape(len(equivalents), -1).sum(axis=1) / equivalents
