"""A problem's demand as arrays: its entries, their classes, and the sources by which flows are reported.

A source is one of `Commodities`; or, under a `Demand`, a class at an origin. It is then numbered
`class * nodes + node`, so that every node has a number whether or not demand starts there.
"""

from typing import Any

import numpy as np

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.classes import UserClass, class_cost
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.demand import Demand
from jaxmcf.model.gravity import Gravity
from jaxmcf.model.network import directions, zone_names
from jaxmcf.model.problem import Problem, problem_goal

_PLAIN_CLASS = UserClass()


def amounts(problem: Problem) -> Floats:
    """[entries]: the amounts of a `Demand`, in vehicles. `Commodities` have no entries."""
    return problem.demand.amount if isinstance(problem.demand, Demand) else np.zeros(0)


def wanted(problem: Problem) -> Floats:
    """[entries]: the amounts. In place of inf stands twice the most that the limits could let through."""
    amount, network, bundles, side = (
        amounts(problem),
        problem.network,
        problem.bundles,
        problem.side_constraints,
    )
    if np.all(amount < np.inf):
        return amount
    limits = [problem.capacity, np.zeros(0) if bundles is None else bundles.capacity]
    if side is not None and side.on_load is not None and side.on_load.nnz:
        least = np.abs(side.on_load.data[side.on_load.data != 0]).min(initial=1.0)
        limits += [np.abs(side.upper) / least, np.abs(side.lower) / least]
    most, (arc, tail, head) = sum(own[own < np.inf].sum() for own in limits), directions(network)
    leaving, arriving = (np.bincount(end, problem.capacity[arc], len(network.nodes)) for end in (tail, head))
    most = np.minimum(np.minimum(leaving[problem.origin_index], arriving[problem.destination_index]), most)
    return np.where(amount < np.inf, amount, np.where(most > 0, 2 * most, 1.0) / equivalents(problem))


def ranks(problem: Problem) -> Ints:
    """[entries]: the position of each one's priority among those of the entries that move."""
    priority = problem.demand.priority if isinstance(problem.demand, Demand) else None
    if priority is None:
        return np.zeros(len(problem.origin_index), np.int64)
    return np.searchsorted(np.unique(priority[moving_entries(problem)]), priority)


def carried(problem: Problem, unmet: Floats | None, sent: Floats | None) -> Floats:
    """[entries]: what a flow carries of each, from a solution's two fields of these names."""
    return sent if sent is not None else wanted(problem) - (0.0 if unmet is None else unmet)


def outcome(problem: Problem, unmet: Floats | None, sent: Floats | None) -> dict[str, Any]:
    """Return a solution's `unmet` and `sent`, from what a method has found for the `wanted` amounts."""
    amount = amounts(problem)
    if isinstance(problem.demand, Gravity):
        return {"unmet": None, "sent": sent}
    if sent is not None:
        sent = np.minimum(sent, amount)
        return {"unmet": np.where(weights(problem) > 0, amount - sent, 0.0), "sent": sent}
    if unmet is None or not problem_goal(problem).is_maximised:
        return {"unmet": unmet, "sent": None}
    is_unlimited = (amount == np.inf) & (weights(problem) > 0)
    return {"unmet": np.where(is_unlimited, np.inf, unmet), "sent": wanted(problem) - unmet}


def moving_entries(problem: Problem) -> Ints:
    """The demand entries that need a route: those with an amount above 0, between two different nodes."""
    return np.flatnonzero((amounts(problem) > 0) & (problem.origin_index != problem.destination_index))


def equivalents(problem: Problem) -> Floats:
    """[entries]: the load that one vehicle of each demand entry makes."""
    return np.array([user_class.equivalents for user_class in _classes(problem)])[problem.class_index]


def class_costs(problem: Problem) -> Floats:
    """[classes, arcs]: what each class pays on top of the shared cost; inf where it is barred.

    With no classes, all demand is one. Under the costless objectives, tolls do not count.
    """
    costs = np.array([class_cost(user_class, problem.network) for user_class in _classes(problem)])
    return np.where(costs < np.inf, 0.0, np.inf) if not problem_goal(problem).has_cost else costs


def penalties(problem: Problem) -> Floats:
    """[entries]: what a car equivalent costs if it goes unmet; inf if it must be met.

    Under throughput each vehicle counts its weight.
    """
    if problem_goal(problem).counts_vehicles:
        weight = problem.demand.weight if isinstance(problem.demand, Demand) else None
        return (1.0 if weight is None else weight) / equivalents(problem)
    penalty = problem.demand.penalty if isinstance(problem.demand, Demand) else None
    return np.full(len(problem.origin_index), np.inf) if penalty is None else penalty


def weights(problem: Problem) -> Floats:
    """[entries]: the weights in a goal that is a maximum; 0 for an entry that needs no route."""
    weight = problem.demand.weight if isinstance(problem.demand, Demand) else None
    is_moving = (amounts(problem) > 0) & (problem.origin_index != problem.destination_index)
    return is_moving * (1.0 if weight is None else weight)


def hop_limits(problem: Problem) -> Floats:
    """[entries]: the most arcs on each one's paths; inf for no limit."""
    hops = np.inf if problem.max_hops is None else problem.max_hops
    return np.broadcast_to(np.float64(hops), len(problem.origin_index))


def source_count(problem: Problem) -> int:
    """How many sources there are, which is the number of rows of `Routes.by_source`."""
    if isinstance(problem.demand, Commodities):
        return len(problem.demand.names)
    return len(_classes(problem)) * len(problem.network.nodes)


def source_index(problem: Problem) -> Ints:
    """[entries]: each demand entry's source."""
    return problem.class_index.astype(np.int64) * len(problem.network.nodes) + problem.origin_index


def entry_count(problem: Problem) -> int:
    """The number of demand entries, or of `Commodities`: the things that a path can belong to."""
    return len(problem.demand.amount if isinstance(problem.demand, Demand) else problem.demand.names)


def entry_name(problem: Problem, entry: int) -> str:
    """A demand entry or commodity, in words for a message."""
    if isinstance(demand := problem.demand, Commodities):
        return f"commodity {demand.names[entry]}"
    user_class = "" if demand.user_class is None else f" ({demand.user_class[entry]})"
    ends = np.array([demand.origin.item(entry), demand.destination.item(entry)], object)
    return " -> ".join(map(str, zone_names(problem.network, ends))) + user_class


def origins(problem: Problem) -> Ints:
    """The nodes at which demand starts, which are a `Demand`'s commodities in the node-arc formulation."""
    return distinct_origins(problem.origin_index[moving_entries(problem)])


def supplies(problem: Problem) -> Floats:
    """[commodities, nodes]: positive at a source, negative at a sink. Each of `origins` is a commodity."""
    if isinstance(demand := problem.demand, Commodities):  # in loads
        return (
            problem.supply_table if np.all(demand.size == 1) else problem.supply_table * demand.size[:, None]
        )
    moving = moving_entries(problem)
    ends = problem.origin_index[moving], problem.destination_index[moving]
    return supplies_by_origin(*ends, demand.amount[moving], len(problem.network.nodes))


def largest_amount(problem: Problem) -> float:
    """The largest demand entry or supply, as a scale for flows; 1 if there is none."""
    values = amounts(problem) if isinstance(problem.demand, Demand) else supplies(problem)
    return float(values.max(initial=0.0, where=values < np.inf)) or 1.0


def distinct_origins(origin: Ints) -> Ints:
    """Return the distinct origins, sorted. With none it is node 0, since flow may still go round a loop."""
    return np.unique(origin) if len(origin) else np.zeros(1, np.int32)


def supplies_by_origin(origin: Ints, destination: Ints, amount: Floats, nodes: int) -> Floats:
    """[distinct origins, nodes]: the supplies of these pairs, with one commodity for each origin."""
    starts = distinct_origins(origin)
    supply = np.zeros((len(starts), nodes))
    np.subtract.at(supply, (np.searchsorted(starts, origin), destination), amount)
    supply[np.arange(len(starts)), starts] = np.abs(supply.sum(1))
    return supply


def _classes(problem: Problem) -> list[UserClass]:
    return list(problem.classes.values()) if problem.classes else [_PLAIN_CLASS]
