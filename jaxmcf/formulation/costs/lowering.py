"""From the cost that a user states to an `ArcCost`."""

import numpy as np

from jaxmcf.formulation.costs.arc_cost import ArcCost
from jaxmcf.formulation.costs.autodiff import Differentiated
from jaxmcf.formulation.costs.queueing import QueueingDelay
from jaxmcf.formulation.costs.traffic import CURVES
from jaxmcf.formulation.costs.user_function import UserFunction
from jaxmcf.model.checks import Floats
from jaxmcf.model.costs.base import Array, array_module, parameters
from jaxmcf.model.costs.functions import Convex, FlowCost
from jaxmcf.model.costs.kleinrock import Kleinrock
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.costs.travel_time import TravelTime, time_function
from jaxmcf.model.problem import Problem, cost_traits, objective_name, problem_goal

COMPLEX_STEP = 1e-30  # so small that its square is lost in rounding, which makes the derivative exact


def arc_cost(problem: Problem, **replaced: Array) -> ArcCost:
    """The problem's cost over its own arcs, with no background. A `FlowCost` is left to `flow_cost`.

    `replaced` stand in for the cost's parameters unchecked, so they may be traced or complex.
    """
    cost, zeros = problem.cost, np.zeros(len(problem.capacity))
    name, closed = type(cost).__name__, np.where(cost_traits(problem).is_open, 0.0, np.inf)
    match cost:
        case Linear() if problem_goal(problem).has_cost:
            return ArcCost(name, replaced.get("unit_cost", cost.unit_cost))
        case Linear() if replaced:
            unit_cost = replaced["unit_cost"]
            return ArcCost(name, array_module(unit_cost).where(unit_cost == np.inf, np.inf, 0.0))
        case TravelTime():
            free, capacity, delay = time_function(cost, **replaced)
            curve = CURVES[objective_name(problem)](capacity=capacity, delay=delay, background=zeros)
            return ArcCost(name, free, curve)
        case Kleinrock():
            capacity = replaced.get("capacity", cost.capacity)
            return ArcCost(
                name, zeros if replaced else closed, QueueingDelay(capacity=capacity, background=zeros)
            )
        case Convex():
            function = Differentiated(cost.function, zeros.shape, is_convex=True)
            return ArcCost(name, closed, UserFunction(function=function, background=zeros))
    return ArcCost(name, closed)


def flow_cost(problem: Problem) -> Differentiated | None:
    """The problem's function of its [commodities, arcs] flows, if its cost is a `FlowCost`."""
    if not isinstance(problem.cost, FlowCost):
        return None
    shape = len(problem.supply_table), len(problem.capacity)
    return Differentiated(problem.cost.function, shape, problem.cost.convex)


def parameter_derivatives(problem: Problem, name: str, flow: Floats) -> tuple[Floats, Floats]:
    """How each arc's cost, and its marginal cost, change with its own parameter `name` at these loads.

    They are taken by a complex step, so no cost needs formulas for them. On a closed arc both are 0.
    """
    stepped = parameters(problem.cost)[name] + 1j * COMPLEX_STEP
    with np.errstate(all="ignore"):
        cost = arc_cost(problem, **{name: stepped}).with_background(problem.background)
        by_load = np.imag(cost.linear) / COMPLEX_STEP
        value, marginal = by_load * flow, by_load
        if cost.curve is not None:
            value = value + np.imag(cost.curve.values(flow)) / COMPLEX_STEP
            marginal = marginal + np.imag(cost.curve.marginal(flow)) / COMPLEX_STEP
    is_open = cost_traits(problem).is_open
    value, marginal = (np.where(is_open & np.isfinite(part), part, 0.0) for part in (value, marginal))
    return value, marginal
