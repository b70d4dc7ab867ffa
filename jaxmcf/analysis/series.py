"""Full arcs that the same flow passes one after another. Only the sum of their prices is determined."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.stating import joined_prices
from jaxmcf.model.checks import Bools
from jaxmcf.model.network import directions, directions_to_arcs
from jaxmcf.model.problem import problem_goal
from jaxmcf.model.result import Result, problem_of, required_flow, required_routes
from jaxmcf.oracles.pricing import pricer_for
from jaxmcf_kernels.base.arrays import padded

SAME_FLOW = 1e-4  # the share by which the flows of two full arcs in series may differ
NEWTON_STEPS = 10  # the most for an arc's least price under `Commodities`


def chains_in_series(result: Result, is_priced: Bools) -> Iterator[list[int]]:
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
    columns = np.flatnonzero(np.isin(arc, full))
    by_arc = (table[:, columns] @ directions_to_arcs(problem.network)[columns][:, full]).tocsc()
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


class LeastPrices:
    """The least price that an arc of a chain can have, which is what widening it alone would gain."""

    def __init__(self, result: Result) -> None:
        lowering = lower(problem_of(result))
        self._form, self._oracle = lowering.form, pricer_for(lowering.form, "cpu")
        price = joined_prices(lowering.stated.rows, result.price, result.bundle_price, result.side_price)
        self._price, load = (
            lowering.lower_prices(price),
            padded(required_flow(result), len(self._form.rows), 0.0),
        )
        self._cost = np.where(self._form.rows.is_shut, np.inf, self._form.cost.marginal(load) + self._price)
        self._optimal = self._oracle.route(self._cost)

    def of(self, arc: int, others: list[int]) -> float:
        """Move the arc's price to another of its chain, as far as no cheaper route opens by that."""
        return min(self._beside(arc, other) for other in others)

    def _beside(self, arc: int, other: int) -> float:
        shift, move = self._price.item(arc), np.zeros(len(self._cost))
        move[[arc, other]] = -1.0, 1.0
        for _ in range(NEWTON_STEPS):
            routing = self._oracle.route(self._cost + shift * move)
            if self._form.has_pairs:
                pairs = self._form.pairs
                paid = (
                    np.minimum(own.distance, pairs.penalty)[pairs.moving] for own in (self._optimal, routing)
                )
                return float(np.subtract(*paid).max(initial=0.0))
            if (slope := routing.flow @ move) >= 0 or routing.cost >= self._optimal.cost:
                break
            shift = max(0.0, shift - float((routing.cost - self._optimal.cost) / slope))
        return self._price.item(arc) - shift
