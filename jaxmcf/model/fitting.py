"""Checks that the parts of a problem fit each other. Each raises an `InputError` that names the fault."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, BUNDLE, DEMAND, Floats, Ints, Label
from jaxmcf.model.classes import UserClass, class_cost
from jaxmcf.model.commodities import Commodities, by_commodity_and_arc, require_each
from jaxmcf.model.constraints import Bundles, SideConstraints, bundle_matrix
from jaxmcf.model.costs.base import Cost, check_objective, for_arcs
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.costs.traits import not_a_cost, traits
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, barred_directions
from jaxmcf.model.objectives import goal_traits


def require_type(name: str, value: object, *types: type) -> None:
    """An argument must be of one of these types, and not of a subclass."""
    if type(value) not in types:
        wanted = " or ".join(kind.__name__ for kind in types)
        raise InputError(f"{name} is of type {type(value).__name__}; give a jaxmcf.{wanted}")


def checked_cost(cost: Cost | None, objective: str | None, demand: Demand | Commodities, arcs: int) -> Cost:
    """The cost with a value for each arc, if it suits the objective and the demand."""
    if cost is None and (isinstance(demand, Commodities) or not goal_traits(objective).has_cost):
        cost = Linear(0.0)
    if not isinstance(cost, Cost):
        raise not_a_cost(cost)
    cost = for_arcs(cost, arcs)
    known = traits(cost, arcs)
    if objective not in (None, *known.objectives):
        choices = " or ".join(map(repr, (None, *known.objectives)))
        raise InputError(
            f"objective is {objective!r}; with a {type(cost).__name__} cost it must be {choices}"
        )
    check_objective(cost, objective, arcs)
    if known.is_of_flows and isinstance(demand, Demand):
        raise InputError("a FlowCost is a function of the flows of Commodities; with a Demand, give Convex")
    return cost


def class_index(demand: Demand, classes: Mapping[Label, UserClass] | None, network: Network) -> Ints:
    """Each demand entry's position among the classes."""
    if classes is None and demand.user_class is None:
        return np.zeros(len(demand.amount), np.int32)
    if not (isinstance(classes, Mapping) and classes and demand.user_class is not None):
        raise InputError(
            "give both classes, as {name: UserClass(...)}, and a Demand with each entry's user_class"
        )
    for name, user_class in classes.items():
        require_type(f"class {name!r}", user_class, UserClass)
        class_cost(user_class, network)
    names = checks.labels(classes.keys(), "a class's name", "entry")
    index = checks.positions(demand.user_class, names.astype(object))
    checks.require(index >= 0, DEMAND, demand.user_class, "the class {} is not among the problem's classes")
    return index


def checked_hops(max_hops: ArrayLike | None, entries: int) -> int | Floats | None:
    """The hop limit: one for all demand entries, one for each, or None."""
    hops = checks.floats(np.inf if max_hops is None else max_hops, "max_hops", DEMAND)
    is_whole = (hops >= 1) & (hops == np.floor(hops)) & (not isinstance(max_hops, bool))
    checks.require(
        is_whole, DEMAND, hops, "max_hops is {}; it must be a whole number >= 1, or inf for no limit"
    )
    if hops.ndim:
        hops = checks.read_only(checks.one_each(hops, entries, "max_hops", DEMAND))
    return None if np.all(hops == np.inf) else hops if hops.ndim else int(hops)


def check_commodities(demand: Commodities, network: Network, supplies: Floats, cost: Cost) -> None:
    """Check that the commodities have data for each arc, and lower bounds that a flow can keep."""
    arcs = len(network.tail)
    own_cost, lower, upper = by_commodity_and_arc(demand, arcs)
    if traits(cost, arcs).is_of_flows and (np.any(demand.size != 1) or any(demand.at_most.values())):
        raise InputError("a FlowCost takes no size or at_most; leave them out")
    if not demand.lower.any():
        return
    is_closed = barred_directions(network, supplies)[:, :arcs] | (own_cost == np.inf)
    is_closed |= ~traits(cost, arcs).is_open
    for is_fine, complaint in (
        (lower <= upper, "lower is {}, which is above upper"),
        ((lower == 0) | ~is_closed, "lower is {}, but the arc is closed to it; open the arc, or make it 0"),
        ((lower == 0) | ~network.undirected, "lower is {} on an undirected edge; use a directed arc"),
    ):
        require_each(demand, is_fine, lower, complaint)


def check_counted_classes(network: Network, classes: Mapping[Label, UserClass] | None) -> None:
    """Check that each count of a class names one of them."""
    for link, own in (key for key in network.counts if isinstance(key, tuple)):
        if own not in (classes or ()):
            raise InputError(
                f"the count of {link!r} is for {own!r}, which is not among the problem's classes"
            )


def check_bundles(bundles: Bundles | None, arcs: int) -> None:
    """Check that the bundles' members are arcs of the network."""
    if bundles is not None:
        require_type("bundles", bundles, Bundles)
        bundle_matrix(bundles, arcs)


def check_side_constraints(side: SideConstraints | None, demand: Demand | Commodities, arcs: int) -> None:
    """Check that side constraints have a column for each arc's load, or each commodity's flow on it."""
    if side is None:
        return
    require_type("side_constraints", side, SideConstraints)
    if side.on_load is not None and side.on_load.shape[1] != arcs:
        raise InputError(f"on_load is for {side.on_load.shape[1]} arcs, not {arcs}")
    if side.on_flow is None:
        return
    if isinstance(demand, Demand):
        raise InputError("on_flow constrains the flows of Commodities; with a Demand, give on_load")
    if side.on_flow.shape[1] != len(demand.names) * arcs:
        wanted = f"{len(demand.names)} commodities times {arcs} arcs"
        raise InputError(f"on_flow is for {side.on_flow.shape[1]} flows, not {wanted}")


def check_background_within(background: Floats, capacity: Floats, bundles: Bundles | None) -> None:
    """The background load alone must not overload an arc or a bundle."""
    if not background.any():
        return
    checks.require(background <= capacity, ARC, background, "background is {}, which is above the capacity")
    if bundles is not None:
        is_within = bundle_matrix(bundles, len(background)) @ background <= bundles.capacity
        checks.require(is_within, BUNDLE, bundles.capacity, "its background is above its capacity, {}")


def check_background_cost(background: Floats, cost: Cost) -> None:
    """The background load alone must have a finite cost."""
    if background.any():
        known = traits(cost, len(background))
        is_finite = (background == 0) | (known.is_open & (background < known.pole))
        checks.require(is_finite, ARC, background, "background is {}, at which the arc's cost is infinite")
