"""All that ties the commodities together, as rows `load <= limit`.

The rows are the arcs, the bundles, the side constraints' upper bounds, and their lower bounds negated.
Under `Commodities` two last rows have no limit: their loads are what the commodities' own costs charge, and
what the negative ones earn. So every objective is a function of the rows' loads.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Coupling:
    arcs: int
    bundles: int
    sides: int
    limit: Floats  # [rows]; inf for none
    scale: Floats  # [rows]; > 0, what an overload is measured against
    unit: Floats  # [rows]; > 0, the largest coefficient
    is_shut: Bools  # [rows]; a capacity of 0, which closes its arcs
    unit_cost: Floats  # [rows]; besides the problem's cost: 1 for what is charged, -1 for what is earned
    by_arc: sparse.csr_array  # [arcs, rows]; what a unit of any flow adds to the loads
    by_flow: sparse.csr_array | None  # [commodities * arcs, rows]; and what a commodity's adds besides

    @classmethod
    def of(cls, problem: Problem) -> "Coupling":
        arcs, bundles, side = len(problem.capacity), problem.bundles, problem.side_constraints
        shared = sparse.eye_array(arcs, format="csr")
        capacity = problem._spare()
        if bundles is not None:
            shared = sparse.vstack((shared, bundles._matrix(arcs)), format="csr")
        if problem._headroom is not None:
            shared = sparse.csr_array(
                shared + sparse.csr_array(problem._headroom[:, None]) @ shared[[arcs - 2]]
            )
        # A lower bound on an arc of no capacity is an overload, for the methods to prove.
        demand, forced = problem.demand, np.zeros(len(capacity))
        if isinstance(demand, Commodities):
            forced = shared @ demand._by_arc("lower", arcs).sum(0)
        sides = 0 if side is None else len(side.names)
        bounds = np.zeros(0) if side is None else np.append(side.upper, -side.lower)
        limit = np.concatenate((capacity, bounds, [np.inf, np.inf] * isinstance(demand, Commodities)))
        by_arc, by_flow = _matrices(problem, shared, len(limit))
        unit = np.ones(len(limit))
        scale = np.append(np.where(capacity > 0, capacity, forced + (forced == 0)), limit[len(capacity) :])
        if side is not None:
            rows = slice(len(capacity), len(capacity) + 2 * sides)
            unit[rows] = np.tile(problem._side_units(), 2)
            scale[rows] = np.maximum(np.abs(bounds), unit[rows] * problem._largest_amount())
        is_shut = np.append((capacity == 0) & (forced == 0), np.zeros(len(limit) - len(capacity), np.bool_))
        unit_cost = np.pad(problem._surcharge, (0, len(limit) - arcs))
        unit_cost[len(capacity) + 2 * sides :] = [] if by_flow is None else [1.0, -1.0]
        return cls(arcs, len(capacity) - arcs, sides, limit, scale, unit, is_shut, unit_cost, by_arc, by_flow)

    def split(self, price: Floats) -> tuple[Floats, Floats, Floats]:
        """For the arcs, the bundles and the side constraints. The last are negative at lower bounds."""
        arc, bundle, upper, lower, _ = np.split(
            price, np.cumsum([self.arcs, self.bundles, *[self.sides] * 2])
        )
        return arc, bundle, upper - lower

    def joined(self, arc: Floats, bundle: Floats, side: Floats) -> Floats:
        """The reverse of `split`, with no price on a row that has no limit."""
        price = np.concatenate((arc, bundle, side.clip(0), (-side).clip(0), [0.0, 0.0]))[: len(self.limit)]
        return np.where(self.limit < np.inf, price, 0.0)

    def netted(self, price: Floats) -> Floats:
        """With a price on only one bound of each side constraint, which proves at least as much."""
        if not self.sides:
            return price
        first, side = self.arcs + self.bundles, self.split(price)[2]
        return np.concatenate((price[:first], side.clip(0), (-side).clip(0), price[first + 2 * self.sides :]))


def _matrices(
    problem: Problem, shared: sparse.csr_array, rows: int
) -> tuple[sparse.csr_array, sparse.csr_array | None]:
    arcs, side, demand = shared.shape[1], problem.side_constraints, problem.demand

    def both_bounds(matrix: sparse.csr_array | None, width: int) -> list[sparse.csr_array]:
        if side is None:
            return []
        return [sparse.csr_array((2 * len(side.names), width))] if matrix is None else [matrix, -matrix]

    by_arc = sparse.vstack([shared, *both_bounds(side and side.on_load, arcs)], format="csr")
    by_arc.resize(rows, arcs)
    if not isinstance(demand, Commodities):
        return by_arc.T.tocsr(), None
    cost = demand._by_arc("cost", arcs).ravel()
    own_cost = sparse.csr_array((np.where(cost < np.inf, cost, 0.0) * [[1], [-1]]).clip(0))
    parts = [sparse.csr_array((shared.shape[0], len(cost))), *both_bounds(side and side.on_flow, len(cost))]
    return by_arc.T.tocsr(), sparse.vstack([*parts, own_cost], format="csr").T.tocsr()
