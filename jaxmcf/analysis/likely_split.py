"""The most likely split of a solution's loads among its pairs, which does not depend on how they were found.

An optimum fixes the arcs' loads at most. Where two ways between two nodes cost the same, all travellers are
taken to choose between them in the same ratio, wherever they come from or go.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import PathTable
from jaxmcf.formulation.costs.lowering import arc_cost
from jaxmcf.formulation.decomposition import paths_of_pairs
from jaxmcf.formulation.pair_flows import PairFlows
from jaxmcf.formulation.stating import joined_prices
from jaxmcf.model import entries
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import problem_goal, restricts_paths, routes_on_paths
from jaxmcf.model.result import (
    Result,
    Routes,
    amounts_sent,
    derived_from,
    problem_of,
    required_flow,
    required_routes,
)
from jaxmcf_kernels.base.arrays import padded
from jaxmcf_kernels.base.graph import Graph, Pairs
from jaxmcf_kernels.proportional import bushes as kernels
from jaxmcf_kernels.proportional.balancing import proportional
from jaxmcf_kernels.proportional.bushes import Bushes

MOST_CELLS = 2**28  # sources times arcs in use; the balancing holds them in a dense table
TIE_SHARE, TIES = 0.1, (1e-9, 1e-3)  # costs tie within this share of the gap's root, but within these limits
ACCURACY_SHARE, ACCURACIES = 1.0, (1e-7, 1e-2)  # likewise, the share of a flow that may be out of proportion
PATHS_A_PAIR, SPARE_PATHS, MOST_STEPS = 64, 10_000, 2**27  # limits on a full list: its paths, and their arcs
NOTABLE_ERROR = 3e-4  # a larger one is reported: on a lattice, a select link is then off by about 1%


@dataclass(frozen=True, eq=False)
class LikelySplit:
    """A result's flow in proportion. It offers what `Routes` does."""

    flows: PairFlows
    meets_demand = True

    def by_source(self) -> sparse.csr_array:
        return self.flows.on_directions()

    def by_movement(self) -> sparse.csr_array | None:
        junctions = self.flows.lowering.junctions
        return junctions and junctions.on_movements(self.flows.table)

    def paths(self) -> Paths:
        return self._paths

    def selected(self, is_selected: Bools) -> tuple[Floats, Floats]:
        """The trips that take any of these directions: their load on each, and their share of each entry."""
        chosen, share = (
            padded(is_selected, len(self._graph.tail), False),
            np.zeros(len(self.flows.demand.amount)),
        )
        load, share[self._pairs.entry] = kernels.selected(self._graph, self._bushes, self._pairs, chosen)
        loops = self._loops
        ways = sparse.csr_array(
            (np.ones(len(loops.arcs)), loops.arcs, loops.first), (len(loops.flow), len(load))
        )
        return (load + (loops.flow * (ways @ chosen > 0)) @ ways)[: len(is_selected)], share

    def load_of(self, is_chosen: Bools) -> Floats:
        """Return the load of these entries' trips on each arc of the graph."""
        pairs = self._pairs._replace(amount=self._pairs.amount * is_chosen[self._pairs.entry])
        return kernels.load_of(self._graph, self._bushes, pairs)

    @property
    def can_list_paths(self) -> bool:
        """Ties can make too many. The light ones then give way to a few with the same flows by source."""
        count, steps = self._listing_size
        return count <= SPARE_PATHS + PATHS_A_PAIR * len(self._pairs.entry) and steps <= MOST_STEPS

    @cached_property
    def _listing_size(self) -> tuple[float, float]:
        return kernels.listing_size(self._graph, self._bushes, self._pairs)

    @cached_property
    def _graph(self) -> Graph:
        nodes, tail, head = self.flows.lowering.form.graph
        return Graph(nodes, tail.astype(np.int32), head.astype(np.int32))

    @cached_property
    def _pairs(self) -> Pairs:
        """The pairs by source, with an origin for every source, whether or not it sends anything."""
        demand, origin = self.flows.demand, np.zeros(self.flows.demand.sources, np.int32)
        entry = demand.moving[np.argsort(demand.source[demand.moving], kind="stable")]
        first, origin[demand.source] = (
            np.searchsorted(demand.source[entry], np.arange(len(origin) + 1)),
            demand.origin,
        )
        return Pairs(origin, first, demand.destination[entry].astype(np.int32), demand.amount[entry], entry)

    @cached_property
    def _bushes(self) -> Bushes:
        table = self.flows.table
        return kernels.bushes_of(
            self._graph, table.indptr.astype(np.int64), table.indices.astype(np.int32), table.data
        )

    @cached_property
    def _loops(self) -> PathTable:
        bushes, demand = self._bushes, self.flows.demand
        if not bushes.looping.any():
            return PathTable.ordered(bushes.first[:0], np.zeros(0), bushes.first[:0], bushes.arc[:0])
        table = sparse.csr_array(
            (bushes.looping, bushes.arc, bushes.first), self.flows.table.shape, copy=True
        )
        table.eliminate_zeros()
        return paths_of_pairs(self._graph, table, replace(demand, amount=0 * demand.amount))

    @cached_property
    def _paths(self) -> Paths:
        count, steps = self._listing_size
        room = (
            int(min(count, SPARE_PATHS + PATHS_A_PAIR * len(self._pairs.entry))),
            int(min(steps, MOST_STEPS)),
        )
        least = 0.0 if self.can_list_paths else 1 / PATHS_A_PAIR
        pair, flow, length, arcs = kernels.all_paths(self._graph, self._bushes, self._pairs, *room, least)
        pair = self._pairs.entry[pair]
        rest = self._loops if self.can_list_paths else self.flows.rest_after(pair, flow, length, arcs)
        pair, flow = np.append(pair, rest.pair), np.append(flow, rest.flow)
        table = PathTable.ordered(
            pair, flow, np.append(length, np.diff(rest.first)), np.append(arcs, rest.arcs)
        )
        return self.flows.as_paths(table if self.can_list_paths else table.merged())


def reported_routes(result: Result) -> Routes:
    """The split that users see: the most likely one where that has a meaning, and else the method's own."""
    return likely_split(result) or required_routes(result)


def likely_split(result: Result) -> LikelySplit | None:
    """Return the most likely split; None unless origin-destination demand may take any cheapest path."""
    problem, routes = problem_of(result), required_routes(result)
    has_choice = problem_goal(problem).has_cost or result.method == "entropic"
    if not has_choice or restricts_paths(problem) or not routes_on_paths(problem):
        return None
    return derived_from(result, _balanced) if routes.meets_demand else None


def _balanced(result: Result) -> LikelySplit:
    problem, routes = problem_of(result), required_routes(result)
    flows = PairFlows.of(problem, routes.by_source(), routes.by_movement(), amounts_sent(result))
    demand, table, nodes = flows.demand, flows.table, len(problem.network.nodes)
    sources = np.flatnonzero(np.diff(table.indptr))
    is_soft = problem.logit is not None or not problem_goal(problem).has_cost  # and so in proportion already
    if len(sources) < 2 or is_soft:
        return LikelySplit(flows)
    if len(sources) * np.count_nonzero(table.sum(axis=0)) > MOST_CELLS:
        warnings.warn(
            "too many origins and arcs to balance; each origin keeps the flow that the method found",
            stacklevel=2,
        )
        return LikelySplit(flows)
    tolls = np.array([flows.on_arcs(own) for own in entries.class_costs(problem)])
    error = math.sqrt(result.gap) if result.gap >= 0 else math.inf
    found, left = proportional(
        flows.lowering.form.graph,
        table[sources],
        (sources % nodes).astype(np.int32),
        sources // nodes,
        _final_costs(result, flows),
        tolls,
        tie=float(np.clip(TIE_SHARE * error, *TIES)),
        accuracy=float(np.clip(ACCURACY_SHARE * error, *ACCURACIES)),
    )
    if left > max(NOTABLE_ERROR, min(error, ACCURACIES[1])):
        warnings.warn(
            f"the most likely split was found only roughly: one more step would shift {left:.2%} of the flow "
            "that has a choice, and select link and paths may be off by thirty times that",
            stacklevel=2,
        )
    first = found.indptr[np.searchsorted(sources, np.arange(demand.sources + 1))]
    return LikelySplit(
        replace(flows, table=sparse.csr_array((found.data, found.indices, first), table.shape))
    )


def _final_costs(result: Result, flows: PairFlows) -> Floats:
    """[arcs of the graph]: the marginal costs, the turn penalties, and what the limits charge."""
    problem, lowering = problem_of(result), flows.lowering
    form, arcs = lowering.form, len(problem.capacity)
    price = joined_prices(lowering.stated.rows, result.price, result.bundle_price, result.side_price)
    marginal = arc_cost(problem).with_background(problem.background).marginal(required_flow(result))
    return (form.by_arc @ (np.append(marginal, form.cost.linear[arcs:]) + lowering.lower_prices(price))).clip(
        0
    )
