"""Time and distance, apart from the tolls and prices that a cost may hold too."""

import numpy as np

from jaxmcf.analysis.flows import vehicles
from jaxmcf.analysis.likely_split import reported_routes
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.movements import movements
from jaxmcf.model.network import provenance_of
from jaxmcf.model.problem import Problem, cost_traits
from jaxmcf.model.result import Result, problem_of, required_routes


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
    """The `vehicle_distance` and the `vehicle_time` of the flow, without the background; None if unknown.

    Time is given under travel times, or where the arcs have lengths. It includes the turn penalties.
    """
    found: dict[str, float | None] = {"vehicle_distance": None, "vehicle_time": None}
    if result.flow is None or result.ray is not None:
        return found
    problem = problem_of(result)
    length, time = problem.network.length, arc_times(problem, result.flow)
    if length is None and cost_traits(problem).quantity != "travel time":
        return found
    moving = vehicles(result)
    if length is not None:
        found["vehicle_distance"] = total_cost(length, moving)
    if time is not None and (cost_traits(problem).quantity == "travel time" or time.any()):
        found["vehicle_time"] = total_cost(time, moving) + _turning_time(result)
    return found


def _turning_time(result: Result) -> float:
    problem = problem_of(result)
    # Without classes, the total is the same in any split.
    routes = reported_routes(result) if problem.classes and problem.turns else required_routes(result)
    if (table := routes.by_movement()) is None:
        return 0.0
    equivalents = np.ones(table.shape[0])
    equivalents[entries.source_index(problem)] = entries.equivalents(problem)
    return total_cost(movements(problem).penalty, (1 / equivalents) @ table)
