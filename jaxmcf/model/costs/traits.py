"""What checks and reports need to know of a cost, so that none of them asks which kind it is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.costs.base import Cost
from jaxmcf.model.costs.functions import Convex, FlowCost
from jaxmcf.model.costs.kleinrock import Kleinrock
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.costs.travel_time import TRAFFIC_OBJECTIVES, TravelTime
from jaxmcf.model.errors import InputError
from jaxmcf.model.objectives import COSTLESS_GOALS


class Traits(NamedTuple):
    """Arrays are over the arcs. Loads and capacities count the background too."""

    objectives: tuple[str, ...]  # the names that go with this cost, the default first
    is_open: Bools  # false where the cost is infinite at any load
    capacity: Floats  # the cost's own, which is no hard limit; inf if it has none
    pole: Floats  # the load at which the cost becomes infinite; inf if there is none
    fixed_cost: Floats  # the part of a travel time that stands for tolls and distance
    linear: Floats | None = None  # the unit costs, if the cost is linear
    free_flow: Floats | None = None  # the unit costs or free-flow times, if the user gave either
    unit_cost: Callable[[Floats], Floats] | None = None  # what a unit pays at these loads, if a formula says
    quantity: str = ""  # what `unit_cost` measures, if it rises with the load
    is_of_flows: bool = False  # a function of the commodities' flows, rather than of the loads
    is_convex: bool = True


def traits(cost: Cost, arcs: int) -> Traits:
    """Return the traits of a cost whose parameters fit this number of arcs."""
    none, zeros = np.full(arcs, np.inf), np.zeros(arcs)
    plain = Traits((), np.ones(arcs, np.bool_), capacity=none, pole=none, fixed_cost=zeros)
    match cost:
        case Linear(unit_cost=unit_cost):
            return plain._replace(
                objectives=("linear", *COSTLESS_GOALS),
                is_open=unit_cost < np.inf,
                linear=unit_cost,
                free_flow=unit_cost,
                unit_cost=lambda _: unit_cost,
            )
        case TravelTime():
            return plain._replace(
                objectives=tuple(TRAFFIC_OBJECTIVES),
                is_open=(cost.capacity > 0) & (cost.free_flow_time + cost.fixed_cost < np.inf),
                capacity=cost.capacity,
                fixed_cost=cost.fixed_cost,
                free_flow=cost.free_flow_time,
                unit_cost=cost.at,
                quantity="travel time",
            )
        case Kleinrock(capacity=capacity):
            return plain._replace(
                objectives=("kleinrock",),
                is_open=cost.at(zeros) < np.inf,
                capacity=capacity,
                pole=capacity,
                unit_cost=cost.at,
                quantity="delay",
            )
        case Convex():
            return plain
        case FlowCost():
            return plain._replace(is_of_flows=True, is_convex=cost.convex)
    raise not_a_cost(cost)


def not_a_cost(value: object) -> InputError:
    """The error for a value that was given in place of a cost."""
    return InputError(
        f"cost is of type {type(value).__name__}; give a jaxmcf.Linear, BPR or another of its costs"
    )
