"""The limits that hold a flow back, and what it would be worth to raise each."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmcf.analysis.flows import side_values
from jaxmcf.analysis.logit import choices_of
from jaxmcf.analysis.response import ActiveSet
from jaxmcf.analysis.series import LeastPrices, chains_in_series
from jaxmcf.formulation.costs.lowering import arc_cost, parameter_derivatives
from jaxmcf.formulation.routes import SolvedRoutes
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.constraints import largest_coefficients
from jaxmcf.model.entries import largest_amount
from jaxmcf.model.limits import capacities, loads_on_limits, nominal_capacity
from jaxmcf.model.problem import cost_traits, objective_name, problem_goal, routes_on_paths
from jaxmcf.model.result import Result, problem_of, required_flow, required_routes
from jaxmcf.oracles.forest import AcyclicFlows
from jaxmcf_kernels.base.arrays import padded

NEGLIGIBLE = 1e-5  # of the highest price
NEARLY_FULL = 0.9  # an interior point leaves a little price on every limit, so one with less load has none
ACCURACY = 1e-3  # of an equilibrium's response


class Bottleneck(NamedTuple):
    """An arc, bundle or side constraint whose limit holds the objective back.

    Attributes:
        kind: `"arc"`, `"bundle"` or `"side constraint"`.
        position: among those of its kind, from 0.
        name: the arc's id, or else its name.
        price: what one more unit of capacity would gain in the objective; at an equilibrium, in total travel
            time. For a side constraint, what a unit more room at its bound would gain in the objective.
        load: with the background; or a side constraint's value.
        capacity: the hard limit, or the cost's own capacity if that is less; or the bound that is met.
        together: the ids of the other full arcs that the same flow passes.
        joint_price: what one more unit on this one and on each of those would gain.
    """

    kind: str
    position: int
    name: Label
    price: float
    load: float
    capacity: float
    together: tuple[Label, ...]
    joint_price: float


def utilisation(result: Result) -> Floats:
    """[arcs]: load and background over the nominal capacity; NaN where that is 0 or inf."""
    problem = problem_of(result)
    load, capacity = required_flow(result) + problem.background, nominal_capacity(problem)
    return np.divide(load, capacity, np.full(len(load), np.nan), where=(capacity > 0) & (capacity < np.inf))


def bottlenecks(result: Result, most: int | None = None) -> list[Bottleneck]:
    """Return the `most` limits of the highest price: the dual, plus the gain in the arc's own cost."""
    problem, flow = problem_of(result), required_flow(result)
    arcs, load, limit = len(flow), loads_on_limits(problem, flow + problem.background), capacities(problem)
    capacity = np.append(nominal_capacity(problem), limit[arcs:])
    is_full = (load >= NEARLY_FULL * limit) | (not problem_goal(problem).has_cost)
    price = np.append(result.price, result.bundle_price) * is_full
    if objective_name(problem) == "equilibrium" and routes_on_paths(problem):
        price = _gains_in_travel_time(result, price)
    elif np.any(cost_traits(problem).capacity < np.inf):
        price[:arcs] -= parameter_derivatives(problem, "capacity", flow)[0]
    price[capacity == 0] = 0.0  # a closed arc's price only has to be high enough for the proof
    names = [*problem.network.ids.tolist(), *(problem.bundles.names.tolist() if problem.bundles else ())]
    least, joint, others = NEGLIGIBLE * abs(price).max(), price.copy(), dict[int, list[int]]()
    order = np.argsort(-price, kind="stable")
    for chain in chains_in_series(result, price[:arcs] > least):
        joint[chain] = price[chain].sum()
        others |= {arc: [other for other in chain if other != arc] for arc in chain}
    found, least_prices = list[Bottleneck](), functools.cache(lambda: LeastPrices(result))
    for row in order.tolist():
        if most is not None and sum(one.price >= price[row] for one in found) >= most:
            break  # an arc in series takes a routing, so those that cannot be listed are spared that
        if abs(joint[row]) > least:
            alone = price.item(row)
            if row in others:
                alone += least_prices().of(row, others[row]) - result.price.item(row)
            kind, position = ("arc", row) if row < arcs else ("bundle", row - arcs)
            figures = alone * (abs(alone) > least), load.item(row), capacity.item(row)
            together = tuple(names[other] for other in others.get(row, ()))
            found.append(Bottleneck(kind, position, names[row], *figures, together, joint.item(row)))
    return sorted([*found, *_side_constraints(result)], key=lambda one: -one.price)[:most]


def _side_constraints(result: Result) -> Iterator[Bottleneck]:
    """Yield those whose price, times their value or a typical one, is not negligible in the objective."""
    if (side := (problem := problem_of(result)).side_constraints) is None:
        return
    value, bound = side_values(result), np.where(result.side_price > 0, side.upper, side.lower)
    scale = np.maximum(abs(value), largest_coefficients(side) * largest_amount(problem))
    counts = abs(result.side_price) * scale > NEGLIGIBLE * abs(result.objective)
    for row in np.flatnonzero(counts & (abs(value - bound) <= (1 - NEARLY_FULL) * scale)).tolist():
        figures = (price := abs(result.side_price.item(row))), value.item(row), bound.item(row)
        yield Bottleneck("side constraint", row, side.names.item(row), *figures, (), price)


def _gains_in_travel_time(result: Result, price: Floats) -> Floats:
    """Return [limits]: the derivative of minus the total travel time, with its tolls and penalties.

    A shift between routes that cost the same changes that total only by the delay that it brings to others.
    """
    problem, flow, routes = problem_of(result), required_flow(result), required_routes(result)
    by_capacity = parameter_derivatives(problem, "capacity", flow)[1]
    change, arcs = np.zeros(len(flow)), len(flow)
    if routes.meets_demand and flow.any():
        delay_to_others = flow * arc_cost(problem).with_background(problem.background).curvature(flow)
        weight = np.where(flow > 0, delay_to_others, 0.0)
        if (choices := choices_of(result)) is not None:  # its routes differ in cost, so that counts too
            response = choices.response(choices.with_costs(weight), ACCURACY)
        elif (
            isinstance(routes, SolvedRoutes)
            and isinstance(routes.inner.flows, AcyclicFlows)
            and not problem.bundles
        ):
            response = ActiveSet.of_trees(routes, result.gap).response(weight, ACCURACY)
        else:
            response = ActiveSet.of_paths(result).response(weight, ACCURACY)
        change, price = response.change[:arcs], price - response.multiplier[: len(price)]
    return price - padded((flow - change) * by_capacity, len(price), 0.0)
