"""The oracle for commodities: each one's minimum-cost flow, at costs and within bounds of its own."""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Flows
from jaxmcf.formulation.node_arc import NodeArcForm, VariableFlows
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.choice import FALLBACK, fallback_router
from jaxmcf.oracles.protocol import Columns, Routing, Table
from jaxmcf_kernels.base.arrays import offsets
from jaxmcf_kernels.base.graph import Loading, Pairs
from jaxmcf_kernels.runtime.host import in_parallel, threads_for
from jaxmcf_kernels.runtime.processes import Arrays, agreed
from jaxmcf_kernels.simplex.fundamental import fundamental_cycles
from jaxmcf_kernels.simplex.network_simplex import (
    BASIC,
    INFEASIBLE,
    OPTIMAL,
    UNSOLVED,
    Bases,
    Networks,
    solve_commodities,
)

SURCHARGE = 1e-12  # of a cost's terms, where nothing limits the flow: a loop must gain more than rounding
WIDENING = 4.0  # an artificial bound starts at this multiple of any other flow, and `widen` raises it as much
WIDEST = 1e150  # keeps costs times flows finite
STEPS_PER_VARIABLE = 40  # the simplex's work, roughly, for choosing the number of threads


@dataclass(frozen=True, eq=False)
class SpanningTrees:
    """Each commodity's optimal basis, as the network simplex leaves it."""

    networks: Networks
    parent: Ints  # both as in Bases
    parent_arc: Ints
    flow: Floats  # [variables]
    reduced_cost: Floats  # [variables]
    is_nonbasic: Bools  # [variables]; outside the tree, and free to move
    cost: float  # as in Routing

    @property
    def width(self) -> int:
        """The number of variables, plus that of the trees' artificial arcs, which must stay empty."""
        return len(self.flow) + self.parent.size

    def cycles(self, variables: Ints) -> sparse.csr_array:
        """[len(variables), width]: the cycle that each closes in its tree. A row's first entry is its own."""
        first, member, sign = fundamental_cycles(self.networks, self.parent, self.parent_arc, variables)
        return sparse.csr_array((sign, member, first), (len(variables), self.width))


class FlowOracle:
    """A `Pricer` for the node-arc formulation of any form.

    It runs a network simplex, warm from the last call. But commodities with one source and no bound that can
    bind take batched shortest paths, whenever none of their costs is negative.

    The simplex needs a finite bound on every variable. Where a capacity limits the flow, that bound lies
    beyond any feasible flow, so prices stay true duals. Where nothing does, the bound is artificial: a
    routing that reaches it is a valid column, but its cost counts as -inf.
    """

    def __init__(
        self, node_arc: NodeArcForm, backend: str, memory: int, *, is_distributed: bool = False
    ) -> None:
        """`is_distributed` says that joined processes route together, and must all get the same bits."""
        self._agreed: Callable[[Arrays], Arrays] = agreed if is_distributed else tuple
        self.node_arc, self.backend, self.devices = node_arc, backend, 1
        self._count, self._extra_cost = len(node_arc.supply), np.zeros(1)
        self._is_shut = node_arc.load @ node_arc.form.rows.is_shut > 0
        needed = (node_arc.supply.clip(0).sum(1) + self._by_commodity(node_arc.lower))[node_arc.commodity]
        own = np.where(self._is_shut, 0.0, node_arc.upper - node_arc.lower)
        capacity = np.where(own < np.inf, own, 2 * node_arc.form.most_load[node_arc.arc] + needed)
        self._unlimited = np.flatnonzero(capacity == np.inf)
        largest = max(needed.max(initial=0), capacity[capacity < np.inf].max(initial=0))
        capacity[self._unlimited] = WIDENING * largest or 1.0
        above_lower = node_arc.supply - node_arc.outflow(node_arc.lower)
        self._networks = Networks(node_arc.first, node_arc.tail, node_arc.head, capacity, above_lower)
        self._bases = Bases.cold(self._networks)
        can_bind = (node_arc.lower > 0) | ((own > 0) & (own < needed))
        self._is_tree = ((node_arc.supply > 0).sum(1) == 1) & (self._by_commodity(can_bind) == 0)
        self._trees = (
            _PathCommodities(node_arc, self._is_tree, backend, memory) if self._is_tree.any() else None
        )
        self.algorithm = "network simplex" + f" and {FALLBACK[backend]}" * bool(self._trees)

    def with_extra_cost(self, cost: Floats) -> "FlowOracle":
        """Return the oracle with these costs of the variables on top of the rows'."""
        other = copy.copy(self)
        other._extra_cost = cost
        return other

    def route(self, cost: Floats) -> Routing:
        return self.route_variables(*self._by_variable(cost))

    def route_variables(self, cost: Floats, surcharge: Floats | float = 0.0) -> Routing:
        """The cheapest routing at these costs of the variables.

        A `surcharge` steers it, but is not charged.
        """
        flow, each = self._cheapest(cost, surcharge)
        return Routing(flow @ self.node_arc.load, _total(each), lambda: each)

    def columns(self, base: Floats, price: Floats, aggregated: bool) -> Columns:
        flow, each = self._cheapest(*self._by_variable(base + price))
        used, load = np.flatnonzero(flow), self.node_arc.load
        first = np.array([0, len(used)]) if aggregated else np.searchsorted(used, self.node_arc.first)
        detail = sparse.csr_array((flow[used], used, first), (len(first) - 1, len(flow)))
        return Columns((flow @ load)[None] if aggregated else detail @ load, detail, _total(each))

    def flows(self, block: Ints, detail: Table, weights: Floats) -> Flows:
        return VariableFlows(self.node_arc, weights @ detail)

    def potentials(self, cost: Floats) -> Floats:
        """If some commodities have no flow, theirs mark the cuts that show it, and the others' are 0."""
        by_variable, surcharge = self._by_variable(cost)
        self._simplex(by_variable + surcharge, np.arange(self._count))
        is_infeasible, potential = self._bases.outcome == INFEASIBLE, self._bases.potential[:, :-1]
        return potential * (is_infeasible[:, None] if is_infeasible.any() else 1.0)

    def spanning_trees(self, cost: Floats) -> SpanningTrees:
        """The optimal bases at these costs of the rows. Every commodity must have a flow."""
        (by_variable, surcharge), bases = self._by_variable(cost), self._bases
        is_unbounded = self._simplex(by_variable + surcharge, np.arange(self._count))
        flow, reduced = bases.flow + self.node_arc.lower, by_variable - self._tension(bases.potential)
        total = -np.inf if is_unbounded.any() else float(self._by_commodity(by_variable * flow).sum())
        trees = bases.parent.copy(), bases.parent_arc.copy()
        return SpanningTrees(self._networks, *trees, flow, reduced, bases.state != BASIC, total)

    def opening_prices(self, cost: Floats) -> Floats:
        gain, price = self._tension(self.potentials(cost)) - self._by_variable(cost)[0], np.zeros(len(cost))
        entries = self.node_arc.load[self._is_shut].tocoo()
        np.maximum.at(price, entries.col, gain[self._is_shut][entries.row])
        return price * self.node_arc.form.rows.is_shut

    def widen(self) -> None:
        capacity = self._networks.capacity
        capacity[self._unlimited] = np.minimum(WIDENING * capacity[self._unlimited], WIDEST)

    def _tension(self, potential: Floats) -> Floats:
        """[variables]: the potential at each one's head, less that at its tail."""
        before = self.node_arc.commodity * potential.shape[1]
        return potential.take(before + self.node_arc.head) - potential.take(before + self.node_arc.tail)

    def _by_variable(self, cost: Floats) -> tuple[Floats, Floats | float]:
        """The variables' costs, and their surcharges.

        A closed arc has no variable, or one that is held at 0.
        """
        finite, load = np.where(cost < np.inf, cost, 0.0), self.node_arc.load
        by_variable = load @ finite + self._extra_cost
        if by_variable.min(initial=0.0) >= 0 or len(self._unlimited) == 0:
            return by_variable, 0.0
        surcharge, size = np.zeros(len(by_variable)), abs(load) @ np.abs(finite) + np.abs(self._extra_cost)
        surcharge[self._unlimited] = SURCHARGE * size[self._unlimited]
        return by_variable, surcharge

    def _cheapest(self, cost: Floats, surcharge: Floats | float) -> tuple[Floats, Floats]:
        """Each variable's flow, and each commodity's cost: inf if infeasible, and -inf if unbounded."""
        commodity, capacity = self.node_arc.commodity, self._networks.capacity
        by_tree = self._is_tree & (self._by_commodity(cost < 0) == 0) if self._trees else self._is_tree
        is_unbounded = self._simplex(cost + surcharge, np.flatnonzero(~by_tree))
        flow, is_cut_off = (
            self._bases.flow + self.node_arc.lower,
            ~by_tree & (self._bases.outcome == INFEASIBLE),
        )
        if self._trees and by_tree.any():
            on_trees, has_no_path = self._agreed(
                self._trees.load(np.where(capacity > 0, np.abs(cost), np.inf))
            )
            flow, is_cut_off = np.where(by_tree[commodity], on_trees, flow), is_cut_off | has_no_path
        if is_cut_off.any():
            flow[is_cut_off[commodity]] = 0.0
        each = np.where(is_unbounded, -np.inf, self._by_commodity(cost * flow))
        return flow, np.where(is_cut_off, np.inf, each)

    def _simplex(self, cost: Floats, commodities: Ints) -> Bools:
        """Solve these commodities, on all cores.

        Returns, for every commodity, whether it has no known least cost because it reached an artificial
        bound. Such a one starts cold the next time.
        """
        bases, unlimited, node_arc = self._bases, self._unlimited, self.node_arc
        variables = int(np.diff(node_arc.first)[commodities].sum())
        threads = min(len(commodities), threads_for(STEPS_PER_VARIABLE * variables))
        shares = [commodities[thread::threads].copy() for thread in range(threads)]
        in_parallel(lambda share: solve_commodities(self._networks, cost, bases, share), shares)
        is_at_bound = np.zeros(self._count, np.bool_)
        is_at_bound[
            node_arc.commodity[unlimited[bases.flow[unlimited] >= self._networks.capacity[unlimited]]]
        ] = True
        bases.outcome[is_at_bound & (bases.outcome == OPTIMAL)] = UNSOLVED
        return (bases.outcome == UNSOLVED) & np.isin(np.arange(self._count), commodities)

    def _by_commodity(self, values: Floats | Bools) -> Floats:
        """[commodities]: the sum of each one's variables' values."""
        sums = np.add.reduceat(np.append(values, 0.0), self.node_arc.first[:-1])
        return np.where(np.diff(self.node_arc.first) > 0, sums, 0.0)


class _PathCommodities:
    """The commodities that are shortest-path problems, each as one origin of a router, with its own costs."""

    def __init__(self, node_arc: NodeArcForm, is_tree: Bools, backend: str, memory: int) -> None:
        self._commodities, supply, graph = (
            np.flatnonzero(is_tree),
            node_arc.supply[is_tree],
            node_arc.form.graph,
        )
        self._lane, sink = np.nonzero(supply < 0)
        first, amount = offsets(np.bincount(self._lane, minlength=len(supply))), -supply[self._lane, sink]
        pairs = Pairs(supply.argmax(1).astype(np.int32), first, sink.astype(np.int32), amount, self._lane)
        self._load_each: Callable[[Floats], Loading] = fallback_router(
            graph, pairs, backend, memory
        ).load_each
        self._shape, self._all = (len(supply), len(graph.tail)), len(is_tree)
        self._variables = np.flatnonzero(is_tree[node_arc.commodity])
        lane = (np.cumsum(is_tree) - 1)[node_arc.commodity[self._variables]]
        self._cells = lane * len(graph.tail) + node_arc.arc[self._variables]

    def load(self, cost: Floats) -> tuple[Floats, Bools]:
        """Return the variables' flows at these costs, and which commodities have a sink with no path."""
        table = np.full(self._shape, np.inf)
        table.ravel()[self._cells] = cost[self._variables]
        loading, flow, has_no_path = (
            self._load_each(table),
            np.zeros(len(cost)),
            np.zeros(self._all, np.bool_),
        )
        flow[self._variables] = loading.flow.ravel()[self._cells]
        has_no_path[self._commodities[self._lane[loading.distance == np.inf]]] = True
        return flow, has_no_path


def _total(each: Floats) -> float:
    """A commodity with no flow outweighs one with no least cost."""
    return np.inf if each.max() == np.inf else float(each.sum())
