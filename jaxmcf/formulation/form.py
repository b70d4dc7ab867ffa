"""The standard form: all that an oracle or a method knows of a problem.

    minimise    cost(load)
    subject to  load = flow @ by_arc <= limit,   the flow of each commodity meets its demand on the graph

Everything that ties commodities together is a row, so one method serves every kind of limit.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.formulation.costs.arc_cost import ArcCost
from jaxmcf.formulation.costs.autodiff import Differentiated
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.model.entries import distinct_origins, supplies_by_origin
from jaxmcf.model.gravity import TripEnds
from jaxmcf.model.objectives import LEAST_COST, GoalTraits
from jaxmcf_kernels.base.arrays import padded
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.path_lists import PathLists

GRAVITY, LOGIT, RANKS = "a Gravity", "logit route choice", "priorities, or the objective max-min"
FREE_ARC = 1e-3  # of the least other cost: what a free arc counts for among optimal flows


def floored_ties(cost: Floats) -> Floats:
    """Return the costs that choose among optimal flows, raised above 0 so that no arc is used for nothing."""
    return np.maximum(cost, FREE_ARC * cost[cost > 0].min())


class RowKind(IntEnum):
    """What a row's load is."""

    ARC = 0  # the flow on one arc, over all its directions and classes
    BUNDLE = 1  # the flow on several arcs
    SIDE = 2  # a side constraint's value. All upper bounds come first, then all lower bounds, negated
    OWN_COST = 3  # what the commodities' own costs charge, or earn. It makes every cost one of loads


@dataclass(frozen=True, eq=False)
class Rows:
    """The constraints `load <= limit`. The user's arcs come first, in their own order."""

    kind: Ints  # [rows]; a RowKind
    limit: Floats  # [rows]; inf for none
    unit: Floats  # [rows]; > 0, the largest coefficient
    least_scale: Floats  # [rows]; > 0 for a side constraint, whose bound may be 0 or less; see `scale`
    forced: Floats  # [rows]; for a capacity, the load that lower bounds put on it
    background: Floats  # [rows]; 0 but under congestion. Elsewhere it has been taken off the limits

    @classmethod
    def plain(cls, kind: RowKind, limit: Floats) -> "Rows":
        """Rows of one kind, whose coefficients are 1."""
        zeros = np.zeros(len(limit))
        return cls(np.full(len(limit), kind), limit, np.ones(len(limit)), zeros, zeros, zeros)

    def __len__(self) -> int:
        return len(self.limit)

    def __add__(self, more: "Rows") -> "Rows":
        return Rows(*map(np.append, self._columns(), more._columns()))

    def __getitem__(self, chosen: Ints) -> "Rows":
        return Rows(*(column[chosen] for column in self._columns()))

    def has(self, kind: RowKind) -> bool:
        """Whether any row is of this kind."""
        return bool(np.any(self.kind == kind))

    @cached_property
    def is_arc(self) -> Bools:
        return self.kind == RowKind.ARC

    @cached_property
    def is_capacity(self) -> Bools:
        """[rows]: true for arcs and bundles, whose loads are sums of flows."""
        return self.is_arc | (self.kind == RowKind.BUNDLE)

    @cached_property
    def is_shut(self) -> Bools:
        """[rows]: a capacity of 0, which closes its arcs.

        Not if a lower bound forces flow onto it: that is an overload, for the methods to prove.
        """
        return self.is_capacity & (self.limit == 0) & (self.forced == 0)

    @cached_property
    def scale(self) -> Floats:
        """[rows]: what an overload is measured against. It is > 0, and mostly the limit itself.

        A capacity with a `least_scale` has that instead, and so is held more strictly.
        """
        if_empty = np.where(self.forced > 0, self.forced, 1.0)
        of_capacity = np.where(
            self.least_scale > 0, self.least_scale, np.where(self.limit > 0, self.limit, if_empty)
        )
        return np.where(self.is_capacity, of_capacity, np.maximum(np.abs(self.limit), self.least_scale))

    @cached_property
    def side_pairs(self) -> Ints:
        """[2, side constraints]: the rows of their upper bounds, and those of their lower bounds."""
        return np.flatnonzero(self.kind == RowKind.SIDE).reshape(2, -1)

    def netted(self, price: Floats) -> Floats:
        """Return the prices netted, so that at most one bound of each side constraint has one.

        That proves at least as much.
        """
        upper, lower = self.side_pairs
        if len(upper) == 0:
            return price
        net, price = price[upper] - price[lower], price.copy()
        price[upper], price[lower] = net.clip(0), (-net).clip(0)
        return price

    def _columns(self) -> tuple[Any, ...]:
        return self.kind, self.limit, self.unit, self.least_scale, self.forced, self.background


class Utility(NamedTuple):
    """What fairness adds to the pairs."""

    weight: Floats  # [pairs]; 0 for a pair that needs no route
    total: float  # of the weights
    is_unlimited: Bools  # [pairs]; its amount then stands in for inf, and is more than the limits allow

    def gap(self, low: float, high: float) -> float:
        """The distance between two bounds, over the sum of the weights."""
        return max(high - low, 0.0) / (self.total or 1.0)


class Ranks(NamedTuple):
    """What a lexicographic goal adds to the pairs."""

    rank: Ints  # [pairs]; 0 is served first
    priorities: int
    share: Floats | None  # [pairs]; under max-min, the load that each sends for a unit of the level


@dataclass(frozen=True, eq=False)
class PairDemand:
    """Origin-destination pairs, for a form in which no price can make an arc cost less than 0.

    The cheapest routing is then a set of shortest paths. The user's demand entries come first, in order.
    """

    origin: Ints  # [pairs]
    destination: Ints  # [pairs]
    amount: Floats  # [pairs]
    penalty: Floats  # [pairs]; the cost of a unit that goes unmet, which caps its distance; inf if it must go
    source: Ints  # [pairs]; the row of `Flows.by_source` that counts its flow. Each origin has its own
    sources: int
    utility: Utility | None = None
    lists: PathLists | None = None  # the only paths that each pair may take
    ranks: Ranks | None = None

    @cached_property
    def moving(self) -> Ints:
        """The pairs that need a route."""
        return np.flatnonzero((self.amount > 0) & (self.origin != self.destination))

    @cached_property
    def moving_amount(self) -> Floats:
        """[pairs]: the amounts, with 0 for a pair that needs no route."""
        return np.where(self.origin != self.destination, self.amount, 0.0)

    def by_origin(self, nodes: int, arcs: int) -> "CommodityDemand":
        """Return this demand with one commodity for each origin, on a graph of this size."""
        origin, destination = self.origin[self.moving], self.destination[self.moving]
        amount = self.amount[self.moving]
        supply, starts = supplies_by_origin(origin, destination, amount, nodes), distinct_origins(origin)
        source = np.zeros(len(starts), np.int64)
        source[np.searchsorted(starts, origin)] = self.source[self.moving]
        lower, upper = (np.broadcast_to(bound, (len(starts), arcs)) for bound in (0.0, np.inf))
        return CommodityDemand(supply, lower, upper, source, self.sources)


@dataclass(frozen=True, eq=False)
class CommodityDemand:
    """Commodities with their own supplies and bounds. The cheapest routing is a minimum-cost flow of each."""

    supply: Floats  # [commodities, nodes]; negative where it is wanted
    lower: Floats  # [commodities, arcs]
    upper: Floats  # [commodities, arcs]; 0 where an arc is barred
    source: Ints  # [commodities]; as in PairDemand
    sources: int
    by_flow: sparse.csr_array | None = None  # [commodities * arcs, rows]; adds to `StandardForm.by_arc`


class Headroom(NamedTuple):
    """The extra pair by which `transforms.congestion` turns congestion into a cost.

    It has two arcs of its own: a free one that loads every limit, and a paid one that loads none.
    """

    pair: int
    free_row: int
    paid_row: int
    usage: Floats  # [rows]; what a unit on the free arc adds to each limit


class Logit(NamedTuple):
    """Route choice in proportion to `exp(path_bias - theta * cost)`."""

    theta: float
    path_bias: Floats  # [candidate paths]


@dataclass(frozen=True, eq=False)
class StandardForm:
    """A directed graph, commodities, rows `load <= limit`, and one cost of the rows' loads."""

    graph: Graph
    demand: PairDemand | CommodityDemand
    rows: Rows
    row_of_arc: Ints  # [arcs]; the row of kind ARC that each arc loads. Several arcs may share one
    by_arc: sparse.csr_array  # [arcs, rows]; what a unit of flow adds to each row, its own included
    cost: ArcCost
    goal: GoalTraits = LEAST_COST
    flow_cost: Differentiated | None = None  # adds to the cost; of the flows by commodity and `row_of_arc`
    headroom: Headroom | None = None
    # [the user's arcs]; >= 0, and not all 0. Where the goal has no cost, it says which optimum is best.
    tie_cost: Floats | None = None
    typical_arcs: int | None = None  # if only this many arcs are links, and the others turns
    logit: Logit | None = None
    gravity: TripEnds | None = None  # in loads. The pairs are its cells, and their amounts only stand in

    @property
    def special_model(self) -> str:
        """In words, what the form has that only one method takes; empty if there is no such thing."""
        models = {GRAVITY: self.gravity, LOGIT: self.logit, RANKS: self.ranks}
        return next((name for name, model in models.items() if model is not None), "")

    @property
    def is_linear(self) -> bool:
        return self.cost.is_linear and self.flow_cost is None

    @property
    def has_pairs(self) -> bool:
        """Whether the demand is a `PairDemand`."""
        return isinstance(self.demand, PairDemand)

    @property
    def pairs(self) -> PairDemand:
        """The demand, of a form that `has_pairs`."""
        assert isinstance(self.demand, PairDemand)
        return self.demand

    @property
    def has_unmet_demand(self) -> bool:
        """Whether some pair has a penalty, at which its demand may go unmet."""
        return isinstance(self.demand, PairDemand) and bool(np.any(self.demand.penalty < np.inf))

    @property
    def lists(self) -> PathLists | None:
        """The pairs' candidate paths, if they have any."""
        return self.demand.lists if isinstance(self.demand, PairDemand) else None

    @property
    def utility(self) -> Utility | None:
        """The pairs' own, under fairness."""
        return self.demand.utility if isinstance(self.demand, PairDemand) else None

    @property
    def ranks(self) -> Ranks | None:
        """The pairs' own, under a lexicographic goal."""
        return self.demand.ranks if isinstance(self.demand, PairDemand) else None

    @cached_property
    def by_row(self) -> sparse.csc_array:
        """[rows, arcs]: the transpose of `by_arc`."""
        return self.by_arc.T

    @cached_property
    def row_tie_cost(self) -> Floats:
        """[rows]: `floored_ties`, and 0 on the other rows."""
        return padded(
            np.zeros(0) if self.tie_cost is None else floored_ties(self.tie_cost), len(self.rows), 0.0
        )

    def without_optional_demand(self) -> "StandardForm":
        """Return the form with only the pairs that must be met. It is feasible if and only if this one is."""
        amount = np.where(self.pairs.penalty < np.inf, 0.0, self.pairs.amount)
        demand = replace(self.pairs, amount=amount, penalty=np.full(len(amount), np.inf))
        return replace(self, demand=demand, goal=LEAST_COST)

    @cached_property
    def commodities(self) -> CommodityDemand:
        """The demand as commodities; for pairs, one for each origin. Its tables are dense."""
        if isinstance(self.demand, CommodityDemand):
            return self.demand
        return self.demand.by_origin(self.graph.nodes, len(self.graph.tail))

    @property
    def commodity_count(self) -> int:
        """The number of `commodities`, without building them."""
        if isinstance(self.demand, CommodityDemand):
            return len(self.demand.supply)
        return len(distinct_origins(self.demand.origin[self.demand.moving]))

    @cached_property
    def largest_amount(self) -> float:
        """The largest amount of a pair, or supply, as a scale for flows; 1 if there is none."""
        amounts = self.demand.amount if isinstance(self.demand, PairDemand) else self.demand.supply
        return float(amounts.max(initial=0.0)) or 1.0

    @cached_property
    def most_load(self) -> Floats:
        """[arcs]: the most flow that each arc's capacity, its bundles and its pole allow."""
        limit = self.rows.limit
        if self.goal.scales_limits:
            limit = np.where(limit > 0, np.inf, 0.0)
        limit = np.where(self.rows.is_capacity, np.minimum(limit, self.cost.pole), np.inf)
        entries = self.by_arc  # every arc has one, for its own row
        return np.minimum.reduceat(limit[entries.indices] / np.abs(entries.data), entries.indptr[:-1])

    def congestion(self, load: Floats) -> float:
        """The largest ratio of load and background to limit, over the rows whose limit is not 0."""
        limit, total = self.rows.limit, load + self.rows.background
        return float(np.max(total[limit > 0] / limit[limit > 0], initial=0.0))

    def with_arc_rows(self, cost: Floats) -> tuple["StandardForm", Ints]:
        """Return the form with more ARC rows, of these linear costs and no limit; and their positions."""
        rows = self.rows + Rows.plain(RowKind.ARC, np.full(len(cost), np.inf))
        by_arc = self.by_arc.copy()
        by_arc.resize(by_arc.shape[0], len(rows))
        form = replace(self, rows=rows, by_arc=by_arc, cost=self.cost.with_rows(cost))
        return form, np.arange(len(self.rows), len(rows))

    def with_arcs(self, graph: Graph, row_of_arc: Ints) -> "StandardForm":
        """Return the form on another graph, whose arcs have these rows.

        Each loads all that its row's arcs have loaded so far.
        """
        arc_of_row = np.full(len(self.rows), len(self.row_of_arc))
        arc_of_row[self.row_of_arc] = np.arange(len(self.row_of_arc))
        is_new = arc_of_row == len(self.row_of_arc)
        arc_of_row[is_new] += np.arange(is_new.sum())
        alone = sparse.eye_array(len(self.rows), format="csr")[np.flatnonzero(is_new)]
        by_arc = sparse.vstack((self.by_arc, alone), format="csr")[arc_of_row[row_of_arc]]
        graph = Graph(graph.nodes, graph.tail.astype(np.int32), graph.head.astype(np.int32))
        return replace(self, graph=graph, row_of_arc=row_of_arc, by_arc=by_arc)
