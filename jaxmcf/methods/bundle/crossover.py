"""The crossover: from nearly optimal prices to an optimal vertex, by column generation on a small LP.

Each commodity keeps the spanning tree that is optimal at those prices. A variable outside its tree closes a
cycle, and the flow round that cycle is a column. The rows are the limits, and the bounds of the tree arcs
that some cycle takes. Few cycles are needed, since few reduced costs are near 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.finish.certificate import with_certificate
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.linalg.highs_lp import LP, GrowingLP, scale_for
from jaxmcf.masters.arc_lp import offer_variables
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.bundle import tuning
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.cheapest_flows import FlowOracle, SpanningTrees


def cross_over(job: Job, oracle: FlowOracle, proof: Proof, price: Floats, mixed_flow: Floats) -> Proof:
    """The proof with the crossover's bounds and flows. It may still be open.

    Args:
        price: [rows]; nearly optimal.
        mixed_flow: [variables]; a flow that nearly keeps the limits.
    """
    trees = oracle.spanning_trees(job.base_cost + price)
    lp = _CycleLP(job, oracle.node_arc, trees, price)
    is_outside, idle_rounds = trees.is_nonbasic, 0  # the variables whose cycles are not yet columns
    is_entering = _first_candidates(trees, price, mixed_flow) & is_outside
    for _ in range(tuning.MAX_ROUNDS):
        lp.add_cycles(np.flatnonzero(is_entering))
        is_outside = is_outside & ~is_entering
        if (solution := lp.solve()) is None:
            break
        flow, price, overloaded = solution
        cheapest = oracle.spanning_trees(job.base_cost + price)
        proof = proof.with_bound(job.bound(price, cheapest.cost), price)
        if len(overloaded) == 0:
            proof = offer_variables(job, oracle.node_arc, proof, flow)
        # Pricing: the variables that have moved or become basic at the LP's prices.
        is_entering = ((cheapest.flow != trees.flow) | ~cheapest.is_nonbasic) & is_outside
        if not is_entering.any():
            proof, idle_rounds = with_certificate(job, proof, price), idle_rounds + 1
            if len(overloaded) == 0 or idle_rounds == tuning.MAX_IDLE_ROUNDS:
                break
        if not proof.is_open(job):
            break
        lp.raise_penalties(overloaded)
    return proof


def _first_candidates(trees: SpanningTrees, price: Floats, mixed_flow: Floats) -> Bools:
    """Mark the variables of least absolute reduced cost, and those on which the mix and the trees differ."""
    size = np.where(trees.is_nonbasic, np.abs(trees.reduced_cost), np.inf)
    count = min(tuning.CANDIDATES_PER_PRICE * int(np.count_nonzero(price)), len(size) - 1)
    is_candidate = np.abs(mixed_flow - trees.flow) > tuning.FLOW_DIFFERENCE * np.maximum(
        mixed_flow, trees.flow
    )
    is_candidate[np.argpartition(size, count)[:count]] = True
    return is_candidate


class _Solution(NamedTuple):
    flow: Floats  # [variables]
    price: Floats  # [rows]
    overloaded: Ints  # positions in `job.limited`


class _CycleLP:
    """The LP over changes to the trees' flow. It grows in place, so that HiGHS keeps its basis.

    Its columns are each limit's excess, each limit's slack, and then the cycles. A cycle costs its reduced
    cost at the given prices, and a slack pays its row's price. So the first basis is dual feasible, the
    simplex starts from those prices, and the LP's duals are changes to them. An excess pays a penalty.
    """

    def __init__(self, job: Job, node_arc: NodeArcForm, trees: SpanningTrees, price: Floats) -> None:
        rows, load = job.limited, trees.flow @ node_arc.load
        self.job, self.node_arc, self.trees, self.price = job, node_arc, trees, price
        typical_cost = job.typical_cost(load)
        self.flow_unit = scale_for(np.append(job.scale[rows], node_arc.supply))
        self.cost_unit = scale_for(np.append(price, typical_cost).max(keepdims=True))
        # [trees.width]; how far each variable may fall and rise. The trees' artificial arcs must stay empty.
        artificial = np.zeros(trees.width - len(trees.flow))
        self.least_change = np.append(node_arc.lower - trees.flow, artificial) / self.flow_unit
        self.most_change = np.append(node_arc.upper - trees.flow, artificial) / self.flow_unit
        self.row_of_tree_arc = np.full(trees.width, -1)  # the row that holds its bounds; -1 while it has none
        self.row_count = len(rows)
        self.cycles: list[sparse.csr_array] = []  # [cycles, variables], for each call of `add_cycles`
        penalty = tuning.PENALTY_PER_PRICE * price + typical_cost / job.form.rows.unit
        self.penalty = penalty[rows] / self.cost_unit
        self.lp = GrowingLP({"primal_feasibility_tolerance": tuning.FEASIBILITY_TOLERANCE, "presolve": "off"})
        self._add_limits((job.limit - load)[rows] / self.flow_unit)

    def _add_limits(self, residual_capacity: Floats) -> None:
        """The first rows, with their excesses and slacks. A row with a price is an equation."""
        price, identity = self.price[self.job.limited], sparse.eye_array(len(residual_capacity))
        cost = np.append(self.penalty, price / self.cost_unit)
        matrix = sparse.hstack((-identity, identity), "csc")
        least = np.where(price, residual_capacity, -np.inf)
        self.lp.add(LP(cost, 0 * cost, cost + np.inf, matrix, least, residual_capacity))

    def add_cycles(self, variables: Ints) -> None:
        """Add a column for the cycle that each variable closes, and a row for each tree arc that is new."""
        cycles = self.trees.cycles(variables)
        self.cycles.append(cycles[:, : len(self.trees.flow)])
        cycles.data[cycles.indptr[:-1]] = 0.0  # a variable's own bounds are its column's
        cycles.eliminate_zeros()
        new_arcs = np.unique(cycles.indices[self.row_of_tree_arc[cycles.indices] < 0])
        self.row_of_tree_arc[new_arcs] = self.row_count + np.arange(len(new_arcs))
        self.row_count += len(new_arcs)
        shape = len(variables), self.row_count
        on_trees = sparse.csr_array((cycles.data, self.row_of_tree_arc[cycles.indices], cycles.indptr), shape)
        on_limits = (self.cycles[-1] @ self.node_arc.load)[:, self.job.limited]
        on_limits.resize(shape)
        cost, matrix = self.trees.reduced_cost[variables] / self.cost_unit, (on_limits + on_trees).T
        least, most = self.least_change, self.most_change
        self.lp.add(LP(cost, least[variables], most[variables], matrix, least[new_arcs], most[new_arcs]))

    def solve(self) -> _Solution | None:
        """The optimum in the form's own units. None if HiGHS fails or runs out of time."""
        if (vertex := self.lp.solve(self.job.clock)) is None:
            return None
        rows, price = self.job.limited, self.price.copy()
        excess, _, cycle_flow = np.split(vertex.x, [len(rows), 2 * len(rows)])
        price[rows] = (price[rows] + self.cost_unit * vertex.price[: len(rows)]).clip(0)
        flow = self.trees.flow + self.flow_unit * cycle_flow @ sparse.vstack(self.cycles, "csr")
        overloaded = np.flatnonzero(excess > tuning.FEASIBILITY_TOLERANCE)
        return _Solution(flow, self.job.form.rows.netted(price), overloaded)

    def raise_penalties(self, overloaded: Ints) -> None:
        """Make an excess dearer on these limits."""
        self.penalty[overloaded] *= tuning.PENALTY_GROWTH
        self.lp.set_costs(overloaded, self.penalty[overloaded])
