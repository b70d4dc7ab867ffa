"""The limits that hold a flow back, and what it would be worth to raise each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.analysis.response import ActiveSet
from jaxmcf.formulation.costs.lowering import arc_cost, parameter_derivatives
from jaxmcf.formulation.routes import SolvedRoutes
from jaxmcf.model.checks import Bools, Floats, Label
from jaxmcf.model.limits import capacities, loads_on_limits, nominal_capacity
from jaxmcf.model.network import directions, directions_to_arcs
from jaxmcf.model.problem import cost_traits, objective_name, problem_goal, routes_on_paths
from jaxmcf.model.result import Result, problem_of, required_flow, required_routes
from jaxmcf.oracles.forest import AcyclicFlows
from jaxmcf_kernels.base.arrays import padded

NEGLIGIBLE = 1e-5  # of the highest price
NEARLY_FULL = 0.9  # an interior point leaves a little price on every limit, so one with less load has none
SAME_FLOW = 1e-4  # the share by which the flows of two full arcs in series may differ
ACCURACY = 1e-3  # of an equilibrium's response


class Bottleneck(NamedTuple):
    """An arc or bundle whose capacity holds the objective back.

    Attributes:
        kind: `"arc"` or `"bundle"`.
        position: among the arcs or the bundles, from 0.
        name: the arc's id, or the bundle's name.
        price: what one more unit of capacity would gain in the objective; at an equilibrium, in total travel
            time. For a limit that is in series with others, it is what one more on each of them would gain.
        load: with the background.
        capacity: the hard limit, or the cost's own capacity if that is less.
        together: the ids of the other full arcs that the same flow passes. Alone, each may gain nothing.
    """

    kind: str
    position: int
    name: Label
    price: float
    load: float
    capacity: float
    together: tuple[Label, ...] = ()


def utilisation(result: Result) -> Floats:
    """[arcs]: load and background over the nominal capacity; NaN where that is 0 or inf."""
    problem = problem_of(result)
    load, capacity = required_flow(result) + problem.background, nominal_capacity(problem)
    return np.divide(load, capacity, np.full(len(load), np.nan), where=(capacity > 0) & (capacity < np.inf))


def bottlenecks(result: Result) -> list[Bottleneck]:
    """Return the limits by falling price: a hard limit's dual, plus the gain in the arc's own cost."""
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
    least, together = NEGLIGIBLE * abs(price).max(), dict[int, tuple[Label, ...]]()
    for chain in _in_series(result, price[:arcs] > least):
        price[chain] = price[chain].sum()
        together |= {arc: tuple(names[other] for other in chain if other != arc) for arc in chain}

    def described(row: int) -> Bottleneck:
        kind, position = ("arc", row) if row < arcs else ("bundle", row - arcs)
        figures = price.item(row), load.item(row), capacity.item(row)
        return Bottleneck(kind, position, names[row], *figures, together.get(row, ()))

    rows = np.argsort(-price, kind="stable")
    return [*map(described, rows[abs(price[rows]) > least].tolist())]


def _gains_in_travel_time(result: Result, price: Floats) -> Floats:
    """Return [limits]: the derivative of minus the total travel time, with its tolls and penalties.

    A shift between routes that cost the same changes that total only by the delay that it brings to others.
    """
    problem, flow, routes = problem_of(result), required_flow(result), required_routes(result)
    by_capacity = parameter_derivatives(problem, "capacity", flow)[1]
    change, arcs = np.zeros(len(flow)), len(flow)
    if routes.meets_demand and flow.any():
        delay_to_others = flow * arc_cost(problem).with_background(problem.background).curvature(flow)
        if (
            isinstance(routes, SolvedRoutes)
            and isinstance(routes.inner.flows, AcyclicFlows)
            and not problem.bundles
        ):
            active = ActiveSet.of_trees(routes, result.gap)
        else:
            active = ActiveSet.of_paths(result)
        response = active.response(np.where(flow > 0, delay_to_others, 0.0), ACCURACY)
        change, price = response.change[:arcs], price - response.multiplier[: len(price)]
    return price - padded((flow - change) * by_capacity, len(price), 0.0)


def _in_series(result: Result, is_priced: Bools) -> Iterator[list[int]]:
    """Yield chains of full arcs, each with a price on some arc, through which the same sources send as much.

    The dual does not say how such a chain's price splits among its arcs.
    """
    problem, flow = problem_of(result), required_flow(result)
    level = result.objective if problem_goal(problem).scales_limits else 1.0
    most = (1 - SAME_FLOW) * level * np.where(problem.capacity < np.inf, problem.capacity, np.nan)
    full = np.flatnonzero((flow > 0) & (flow + problem.background >= most))
    if len(full) < 2 or not is_priced[full].any():
        return
    table, (arc, tail, head) = required_routes(result).by_source(), directions(problem.network)
    by_arc = (table @ directions_to_arcs(problem.network)[:, full]).tocsc()
    # Arcs that differ in any source's flow are unlikely to agree in a random sum of those flows.
    mark = np.random.default_rng(0).uniform(1, 2, table.shape[0]) @ by_arc
    order = np.argsort(mark)
    for alike in np.split(order, np.flatnonzero(np.diff(mark[order]) > SAME_FLOW * mark[order][1:]) + 1):
        if len(alike) < 2 or not is_priced[full[alike]].any():
            continue
        flows, chains = by_arc[:, alike].toarray(), list[list[int]]()
        used = table[[flows.sum(axis=1).argmax()]].indices
        graph = sparse.csr_array(
            (np.ones(len(used)), (tail[used], head[used])), (len(problem.network.nodes),) * 2
        )
        onward = {}  # for each arc, those that this source can take after it
        for place in alike.tolist():
            ends = head[used][arc[used] == full[place]]
            reached = [
                sparse.csgraph.breadth_first_order(graph, end, return_predecessors=False) for end in ends
            ]
            onward[place] = set(arc[used][np.isin(tail[used], np.concatenate([[], *reached]))].tolist())
        column = dict(zip(alike.tolist(), flows.T, strict=True))
        for place in sorted(onward, key=lambda place: -len(onward[place])):
            for chain in chains:
                is_same = abs(column[place] - column[chain[-1]]).sum() <= SAME_FLOW * flow[full[place]]
                if is_same and full[place] in onward[chain[-1]]:
                    chain.append(place)
                    break
            else:
                chains.append([place])
        yield from (full[chain].tolist() for chain in chains if len(chain) > 1)
