"""The columns of a Dantzig-Wolfe master: the routings that a price-directed method has seen.

A block is a part of the demand, or all of it, and each column routes one block. A mix is a convex combination
of each block's columns, so any mix meets all demand.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Flows
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.protocol import Columns, Table

MIN_IMPROVEMENT = 1e-13  # a new column must beat its block's best by this share; less is rounding error


class Restriction(NamedTuple):
    """A master's data from a pool: some of the rows, and the blocks that have more than one column.

    Loads and costs are differences from those of each block's key column, the one of largest weight. That
    leaves few entries, and keeps their digits.
    """

    columns: Ints  # [columns]; their positions in the pool, sorted by block
    block: Ints  # [columns]; 0, 1, 2, ...
    is_key: Bools  # [columns]; true for the first of each block
    cost: Floats  # [columns]
    load: sparse.csr_array  # [columns, rows]
    residual_capacity: Floats  # [rows]; what the key columns leave of the limits

    def weights(self, pool: "ColumnPool", chosen: Floats) -> Floats:
        """[pool's columns]: the mix with the `chosen` weights on these columns, normalised by block."""
        weights = np.ones(len(pool))
        weights[self.columns] = chosen / np.bincount(self.block, chosen)[self.block]
        return weights


@dataclass(frozen=True, eq=False)
class ColumnPool:
    """The stored columns, and the last mix of them.

    Each column is also a cut: `cost + price @ load` overestimates its block's part of the dual function.
    """

    blocks: int
    block: Ints  # [columns]; the one that each routes
    cost: Floats  # [columns]; `load @ job.base_cost`
    load: Table  # [columns, rows]
    detail: Table  # [columns, ...]; for the oracle, to rebuild the routes
    weight: Floats  # [columns]; in the last mix
    idle: Ints  # [columns]; mixes since a column was last in use

    @classmethod
    def of(cls, job: Job, columns: Columns) -> "ColumnPool":
        """The pool of one routing: a column of weight 1 for each block."""
        count, cost = columns.load.shape[0], columns.load @ _finite(job.base_cost)
        return cls(
            count, np.arange(count), cost, columns.load, columns.detail, np.ones(count), np.zeros(count, int)
        )

    def __len__(self) -> int:
        return len(self.cost)

    def with_columns(self, job: Job, columns: Columns, is_kept: Bools | None = None) -> "ColumnPool":
        """Append a routing's columns at weight 0; only those where `is_kept` [blocks], if that is given."""
        new = ColumnPool.of(job, columns)
        new = new if is_kept is None else new.keeping(is_kept)
        new = replace(new, weight=0 * new.weight, idle=new.idle + 1)
        return ColumnPool(self.blocks, *map(_stacked, self._by_column(), new._by_column()))

    def with_cheaper(self, job: Job, columns: Columns, cost: Floats) -> "ColumnPool":
        """Append the columns of a routing that are cheaper than all of their block's, at `cost` [rows].

        If the routing is unbounded but gives no such column, the oracle is told to go further along its ray.
        """
        cost = _finite(cost)
        rounding = MIN_IMPROVEMENT * (abs(columns.load) @ np.abs(cost))
        is_new = columns.load @ cost < self.min_cost(cost) - rounding
        if columns.cost == -np.inf and not is_new.any():
            job.oracle.widen()
        return self.with_columns(job, columns, is_new) if is_new.any() else self

    def keeping(self, is_kept: Bools) -> "ColumnPool":
        """Return a copy with only the columns where `is_kept` [columns]."""
        kept = np.flatnonzero(is_kept)
        if len(kept) == len(self):
            return self
        return ColumnPool(self.blocks, *(part[kept] for part in self._by_column()))

    def weighted(self, weight: Floats, is_in_use: Bools) -> "ColumnPool":
        """Return the pool with a new mix. The columns that are not `is_in_use` count one more idle round."""
        return replace(self, weight=weight, idle=np.where(is_in_use, 0, self.idle + 1))

    def min_cost(self, cost: Floats) -> Floats:
        """[blocks]: the cost of each one's cheapest column, at `cost` [rows]."""
        least = np.full(self.blocks, np.inf)
        np.minimum.at(least, self.block, self.load @ _finite(cost))
        return least

    def overload(self, job: Job, rows: Ints) -> Floats:
        """[columns, len(rows)]: load minus limit, in a pool of one block."""
        return self.load.take(rows, axis=1) - job.limit[rows]

    def restricted(self, job: Job, rows: Ints, limit: Floats) -> Restriction:
        """The data for a master with the constraints `load[rows] <= limit`."""
        order = np.lexsort((-self.weight, self.block))
        is_key = np.diff(self.block[order], prepend=-1) > 0
        has_choice = np.bincount(self.block)[self.block[order]] > 1
        load = sparse.csr_array(self.load[:, rows])
        keys = load[order[is_key & has_choice]]
        # Subtracting a huge overload would swamp the other columns' loads, so a key's is capped.
        keys.data = np.minimum(keys.data, job.scale[rows][keys.indices])
        spare = limit - keys.sum(axis=0) - load[order[~has_choice]].sum(axis=0)
        columns, is_key = order[has_choice], is_key[has_choice]
        block = np.cumsum(is_key) - 1
        cost = self.cost[columns] - self.cost[columns[is_key]][block]
        load.sort_indices()
        keys.sort_indices()
        return Restriction(columns, block, is_key, cost, load[columns] - keys[block], spare)

    def normalised(self, weights: Floats) -> Floats:
        """[columns]: these weights of the first columns, padded with 0 and normalised in each block."""
        weights = np.append(weights, np.zeros(len(self) - len(weights)))
        return weights / np.bincount(self.block, weights)[self.block]

    def mixed(self, job: Job, weights: Floats) -> tuple[Floats, Flows]:
        """The loads and the routes of a mix of the first columns."""
        weights = self.normalised(weights)
        return weights @ self.load, job.oracle.flows(self.block, self.detail, weights)

    def offered(self, job: Job, weights: Floats, proof: Proof) -> Proof:
        """Offer the proof the flow of this mix, under linear costs. It is kept only if it is feasible."""
        is_feasible = job.is_feasible(self.normalised(weights) @ self.load)
        return proof.with_flow(job, *self.mixed(job, weights)) if is_feasible else proof

    def _by_column(self) -> tuple[Table, ...]:
        return self.block, self.cost, self.load, self.detail, self.weight, self.idle


def _finite(cost: Floats) -> Floats:
    """Return the costs with 0 for inf. No column loads a closed row, and `0 * inf` would be NaN."""
    return np.where(cost < np.inf, cost, 0.0)


def _stacked(old: Table, new: Table) -> Table:
    return sparse.vstack((old, new), format="csr") if sparse.issparse(old) else np.concatenate((old, new))
