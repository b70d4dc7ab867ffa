"""Each commodity's cheapest flow, at costs and within bounds of its own."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxmcf.model.arc_form import ArcForm
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.model.coupling import Coupling
from jaxmcf.model.problem import Problem
from jaxmcf.model.solution import Routes
from jaxmcf.oracles.arc_flows import ArcFlows
from jaxmcf.oracles.choice import FALLBACK, fallback_router
from jaxmcf.oracles.pricer import Columns, Routing, Table
from jaxmcf_kernels.arrays import offsets
from jaxmcf_kernels.fundamental import fundamental_cycles
from jaxmcf_kernels.graph import Graph, Loading, Pairs
from jaxmcf_kernels.host import in_parallel, threads_for
from jaxmcf_kernels.network_simplex import (
    BASIC,
    INFEASIBLE,
    OPTIMAL,
    UNSOLVED,
    Bases,
    Networks,
    solve_commodities,
)

SURCHARGE = 1e-12  # of a cost's terms, where nothing limits the flow: a loop must gain more than rounding
WIDENING, WIDEST = 4.0, 1e150


@dataclass(frozen=True, eq=False)
class SpanningTrees:
    """Each commodity's optimal basis. Arrays are over the variables."""

    networks: Networks
    parent: Ints  # both as in Bases
    link: Ints
    flow: Floats
    reduced_cost: Floats
    is_outside: Bools  # of the tree, and free to move
    cost: float  # as in Routing

    @property
    def width(self) -> int:
        """The variables, then the artificial links, which must stay empty."""
        return len(self.flow) + self.parent.size

    def cycles(self, arcs: Ints) -> sparse.csr_array:
        """[len(arcs), width]. A row's first entry is its own arc."""
        first, member, sign = fundamental_cycles(self.networks, self.parent, self.link, arcs)
        return sparse.csr_array((sign, member, first), (len(arcs), self.width))


class FlowOracle:
    """A network simplex, warm from the last call; but batched shortest paths for commodities with one
    source and no bound that can bind, whenever none of their costs is negative.

    Every flow gets a finite width. Where a capacity limits it, the width is beyond any feasible flow, so
    prices stay true duals. Where nothing does, a routing that reaches it is a column, but gives no bound.
    """

    def __init__(self, problem: Problem, backend: str, memory: int, form: ArcForm | None = None) -> None:
        self.problem, self.backend, self.coupling = problem, backend, Coupling.of(problem)
        self.form = form = form or ArcForm.of(problem, self.coupling)
        self._count, self._tilt = len(form.supply), np.zeros(1)
        self._is_shut = form.load @ self.coupling.is_shut > 0
        shifted = form.supply - form.outflow(form.lower)
        needed = (form.supply.clip(0).sum(1) + self._by_commodity(form.lower))[form.commodity]
        own = np.where(self._is_shut, 0.0, form.upper - form.lower)
        implied = problem._most_load()[problem.network._directions()[0][form.direction]]
        width = np.where(own < np.inf, own, 2 * implied + needed)
        self._endless = np.flatnonzero(width == np.inf)
        width[self._endless] = 4 * max(needed.max(initial=0), width[width < np.inf].max(initial=0)) or 1.0
        self._networks = Networks(form.first, form.tail, form.head, width, shifted)
        self._bases = Bases.cold(self._networks)
        is_bound = (form.lower > 0) | ((own > 0) & (own < needed))
        self._is_tree = ((form.supply > 0).sum(1) == 1) & (self._by_commodity(is_bound) == 0)
        self._trees = _Trees(problem, form, self._is_tree, backend, memory) if self._is_tree.any() else None
        self.devices = 1
        self.algorithm = "network simplex" + f" and {FALLBACK[backend]}" * bool(self._trees)

    def tilted(self, cost: Floats) -> "FlowOracle":
        """The same oracle, with these costs on the variables besides."""
        other = copy.copy(self)
        other._tilt = cost
        return other

    def route(self, cost: Floats) -> Routing:
        return self.route_variables(*self._by_variable(cost))

    def route_variables(self, cost: Floats, surcharge: Floats | float = 0.0) -> Routing:
        flow, each = self._flows(cost, surcharge)
        return Routing(flow @ self.form.load, _total(each), lambda: each)

    def columns(self, base: Floats, price: Floats, aggregated: bool) -> Columns:
        flow, each = self._flows(*self._by_variable(base + price))
        used = np.flatnonzero(flow)
        first = np.array([0, len(used)]) if aggregated else np.searchsorted(used, self.form.first)
        detail = sparse.csr_array((flow[used], used, first), (len(first) - 1, len(flow)))
        return Columns(
            (flow @ self.form.load)[None] if aggregated else detail @ self.form.load, detail, _total(each)
        )

    def routes(self, block: Ints, detail: Table, weights: Floats) -> Routes:
        return ArcFlows(self.problem, self.form, weights @ detail)

    def potentials(self, cost: Floats) -> Floats:
        by_variable, surcharge = self._by_variable(cost)
        self._simplex(by_variable + surcharge, np.arange(self._count))
        is_infeasible, potential = self._bases.outcome == INFEASIBLE, self._bases.potential[:, :-1]
        return potential * (is_infeasible[:, None] if is_infeasible.any() else 1.0)

    def spanning_trees(self, cost: Floats) -> SpanningTrees:
        """For commodities that each have a flow."""
        (by_variable, surcharge), bases = self._by_variable(cost), self._bases
        is_endless = self._simplex(by_variable + surcharge, np.arange(self._count))
        flow, reduced = bases.flow + self.form.lower, by_variable - self._rise(bases.potential)
        total = -np.inf if is_endless.any() else float(self._by_commodity(by_variable * flow).sum())
        trees = bases.parent.copy(), bases.link.copy()
        return SpanningTrees(self._networks, *trees, flow, reduced, bases.state != BASIC, total)

    def opening_prices(self, cost: Floats) -> Floats:
        gain, price = self._rise(self.potentials(cost)) - self._by_variable(cost)[0], np.zeros(len(cost))
        entries = self.form.load[self._is_shut].tocoo()
        np.maximum.at(price, entries.col, gain[self._is_shut][entries.row])
        return price * self.coupling.is_shut

    def widen(self) -> None:
        width = self._networks.width
        width[self._endless] = np.minimum(WIDENING * width[self._endless], WIDEST)

    def _rise(self, potential: Floats) -> Floats:
        before = self.form.commodity * potential.shape[1]
        return potential.take(before + self.form.head) - potential.take(before + self.form.tail)

    def _by_variable(self, cost: Floats) -> tuple[Floats, Floats | float]:
        """Costs and their surcharges. Closed arcs have no variable, or one of no width."""
        finite = np.where(cost < np.inf, cost, 0.0)
        by_variable = self.form.load @ finite + self._tilt
        if by_variable.min(initial=0.0) >= 0 or len(self._endless) == 0:
            return by_variable, 0.0
        surcharge = np.zeros(len(by_variable))
        size = abs(self.form.load) @ np.abs(finite) + np.abs(self._tilt)
        surcharge[self._endless] = SURCHARGE * size[self._endless]
        return by_variable, surcharge

    def _flows(self, cost: Floats, surcharge: Floats | float) -> tuple[Floats, Floats]:
        """By variable, and each commodity's cost."""
        form, width = self.form, self._networks.width
        by_tree = self._is_tree & (self._by_commodity(cost < 0) == 0) if self._trees else self._is_tree
        is_endless = self._simplex(cost + surcharge, np.flatnonzero(~by_tree))
        flow, is_cut_off = self._bases.flow + form.lower, ~by_tree & (self._bases.outcome == INFEASIBLE)
        if self._trees and by_tree.any():
            on_trees, has_no_path = self._trees.load(np.where(width > 0, np.abs(cost), np.inf))
            flow, is_cut_off = np.where(by_tree[form.commodity], on_trees, flow), is_cut_off | has_no_path
        if is_cut_off.any():
            flow[is_cut_off[form.commodity]] = 0.0
        each = np.where(is_endless, -np.inf, self._by_commodity(cost * flow))
        return flow, np.where(is_cut_off, np.inf, each)

    def _simplex(self, cost: Floats, commodities: Ints) -> Bools:
        """Solve these, and say which have no known least cost. They start cold the next time."""
        bases, endless, is_endless = self._bases, self._endless, np.zeros(self._count, np.bool_)
        threads = min(len(commodities), threads_for(40 * int(np.diff(self.form.first)[commodities].sum())))
        shares = [commodities[thread::threads].copy() for thread in range(threads)]
        in_parallel(lambda share: solve_commodities(self._networks, cost, bases, share), shares)
        is_endless[self.form.commodity[endless[bases.flow[endless] >= self._networks.width[endless]]]] = True
        bases.outcome[is_endless & (bases.outcome == OPTIMAL)] = UNSOLVED
        return (bases.outcome == UNSOLVED) & np.isin(np.arange(self._count), commodities)

    def _by_commodity(self, values: Floats | Bools) -> Floats:
        sums = np.add.reduceat(np.append(values, 0.0), self.form.first[:-1])
        return np.where(np.diff(self.form.first) > 0, sums, 0.0)


class _Trees:
    """The commodities that are shortest-path problems, as lanes of a router."""

    def __init__(self, problem: Problem, form: ArcForm, is_tree: Bools, backend: str, memory: int) -> None:
        self._commodities, supply = np.flatnonzero(is_tree), form.supply[is_tree]
        self._lane, sink = np.nonzero(supply < 0)
        first, amount = offsets(np.bincount(self._lane, minlength=len(supply))), -supply[self._lane, sink]
        pairs = Pairs(supply.argmax(1).astype(np.int32), first, sink.astype(np.int32), amount, self._lane)
        graph = Graph(supply.shape[1], *problem.network._directions()[1:])
        self._load_each: Callable[[Floats], Loading] = fallback_router(
            graph, pairs, backend, memory
        ).load_each
        self._shape, self._all = (len(supply), len(graph.tail)), len(is_tree)
        self._variables = np.flatnonzero(is_tree[form.commodity])
        lane = (np.cumsum(is_tree) - 1)[form.commodity[self._variables]]
        self._cells = lane * len(graph.tail) + form.direction[self._variables]

    def load(self, cost: Floats) -> tuple[Floats, Bools]:
        """The flow of each variable, and which commodities have a sink with no path."""
        table, flow, has_no_path = (
            np.full(self._shape, np.inf),
            np.zeros(len(cost)),
            np.zeros(self._all, np.bool_),
        )
        table.ravel()[self._cells] = cost[self._variables]
        loading = self._load_each(table)
        flow[self._variables] = loading.flow.ravel()[self._cells]
        has_no_path[self._commodities[self._lane[loading.distance == np.inf]]] = True
        return flow, has_no_path


def _total(each: Floats) -> float:
    return np.inf if each.max() == np.inf else float(each.sum())
