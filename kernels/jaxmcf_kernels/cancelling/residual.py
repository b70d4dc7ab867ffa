"""Each commodity's residual graph, and the step that cancels a cycle in it.

Throughout, `flow` is [commodities, directions], `terms` is the table of arc costs and loads described in
`slopes`, and `k` is a commodity. A direction is a directed arc, or one way along an undirected edge.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import Bools, Floats, Ints, group_by
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.base.slopes import LOAD, load_at, slope_at
from jaxmcf_kernels.cancelling.karp import Walks, first_cycle
from jaxmcf_kernels.cancelling.tuning import CANCELLED_FRACTION, MAX_REPEATS, ROUNDING
from jaxmcf_kernels.runtime.jit import kernel, loop


class Residual(NamedTuple):
    """The residual graph that all commodities share; `residual_cost` says which arcs each can use.

    Its arcs are the network's directions, followed by the reverse of each.
    """

    graph: Graph
    row: Ints  # [arcs]; the arc's row in `terms`
    first_out: Ints  # [nodes + 1]; the arcs out of v are out[first_out[v] : first_out[v + 1]]
    out: Ints  # [arcs]
    is_usable: Bools  # [commodities, directions]
    zero_tolerance: Floats  # [commodities]; a flow that falls to this or less is set to 0

    @classmethod
    def of(cls, network: Graph, row: Ints, is_usable: Bools, supply: Floats) -> "Residual":
        """Build the residual graph of `network`, whose arcs are directions.

        `row` [directions] gives their rows in `terms`. `supply` [commodities] scales the zero tolerances.
        """
        tail, head = np.append(network.tail, network.head), np.append(network.head, network.tail)
        outwards = group_by(tail, network.nodes)
        return cls(Graph(network.nodes, tail, head), np.tile(row, 2), *outwards, is_usable, ROUNDING * supply)


@loop
def residual_cost(residual: Residual, flow: Floats, terms: Floats, k: int, arc: int) -> float:
    """Return the marginal cost of a forward residual arc, or its negative for a reverse arc.

    The cost is inf if commodity k may not use the direction, or has no flow on it to reverse.
    """
    directions, row = flow.shape[1], residual.row[arc]
    if arc < directions:
        return slope_at(terms, row, terms[row, LOAD])[0] if residual.is_usable[k, arc] else np.inf
    return -slope_at(terms, row, terms[row, LOAD])[0] if flow[k, arc - directions] > 0.0 else np.inf


@kernel
def residual_costs(residual: Residual, flow: Floats, terms: Floats, first: int, stop: int) -> Floats:
    """Return `residual_cost` of every arc for the commodities `first:stop`, as [stop - first, arcs]."""
    cost = np.empty((stop - first, len(residual.row)))
    for k in range(first, stop):
        for arc in range(len(residual.row)):
            cost[k - first, arc] = residual_cost(residual, flow, terms, k, arc)
    return cost


@loop
def max_step(residual: Residual, flow: Floats, terms: Floats, k: int, arc: int, rise: float) -> float:
    """Return the flow that commodity k can send on `arc` before its residual cost has risen by `rise`.

    On a reverse arc this is at most the commodity's flow on that direction.
    """
    directions, row = flow.shape[1], residual.row[arc]
    load = terms[row, LOAD]
    marginal = slope_at(terms, row, load)[0]
    if arc < directions:
        return load_at(terms, row, marginal + rise, True) - load
    return min(load - load_at(terms, row, marginal - rise, False), flow[k, arc - directions])


@loop
def send(residual: Residual, flow: Floats, terms: Floats, k: int, cycle: Ints, amount: float) -> None:
    """Send `amount` of commodity k round `cycle`, updating `flow` and the loads in `terms` in place."""
    for arc in cycle:
        direction, change = (arc, amount) if arc < flow.shape[1] else (arc - flow.shape[1], -amount)
        new_flow = flow[k, direction] + change
        flow[k, direction] = new_flow if new_flow > residual.zero_tolerance[k] or change > 0.0 else 0.0
        terms[residual.row[arc], LOAD] += change


@kernel
def cancel_cycles(residual: Residual, flow: Floats, terms: Floats, first: int, walks: Walks) -> None:
    """Cancel each negative cycle in `walks`, updating `flow` and the loads in `terms` in place.

    Row i of `walks` belongs to commodity `first + i`. Cycles are taken in turn, each at the current costs. A
    step sends flow until some arc's cost has risen by the cycle's absolute mean cost, or a reverse arc is
    empty. Steps are repeated until the cycle's cost is nearly 0.
    """
    for place in np.flatnonzero(walks.mean < 0.0):
        k, cycle, target_cost = first + int(place), first_cycle(residual.graph, walks.arcs[place]), 0.0
        for repeat in range(MAX_REPEATS):
            cost = absolute_cost = 0.0
            for arc in cycle:
                arc_cost = residual_cost(residual, flow, terms, k, arc)
                cost, absolute_cost = cost + arc_cost, absolute_cost + abs(arc_cost)
            target_cost = target_cost if repeat else min(CANCELLED_FRACTION * cost, -ROUNDING * absolute_cost)
            if not cost < target_cost:
                break
            amount = np.inf
            for arc in cycle:
                amount = min(amount, max_step(residual, flow, terms, k, arc, -cost / len(cycle)))
            if not 0.0 < amount < np.inf:
                break
            send(residual, flow, terms, k, cycle, amount)
