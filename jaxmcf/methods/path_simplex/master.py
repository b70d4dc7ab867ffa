"""The path LP. It has a row for each of the form's rows, and then one for each pair.

    minimise    PRIORITY * (the goal's `PathProgram`) + cost

The cost counts for so little that it only chooses among the optima. Demand is all in the right-hand side, so
the basis of one matrix is dual feasible for the next. A warm start's flows are there too, and a column with
the opposite sign takes flow off each of its paths, at a charge.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.goals.table import goal_of
from jaxmcf.linalg.highs_lp import LP, TIGHTEST, GrowingLP
from jaxmcf.masters.job import Job
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.oracles.path_columns import PathColumns

PRIORITY = 1e7  # of the goal over the cost. The bound falls short by about its inverse
MOVING_COST = 0.1  # of a typical path's cost, for each unit that leaves its path of a warm start
# With the strategy 0, HiGHS takes the primal simplex after new columns, and the dual after new amounts.
OPTIONS = {
    "presolve": "off",
    "simplex_strategy": 0,
    "primal_feasibility_tolerance": TIGHTEST,
    "small_matrix_value": 1e-12,
}


class Optimum(NamedTuple):
    """The optimum of the LP over the paths so far."""

    columns: PathColumns  # with their flows, and the basis
    price: Floats  # [rows]; for a unit of flow, in the unit of `Master.cost`


class Master:
    """The LP, scaled so that a typical flow, the fullest row and a typical path's cost are all about 1.

    Attributes:
        cost: [rows]; what chooses among the optima.
        worth: [pairs]; the most that a path may cost in all, at the prices, and still be of use.
    """

    def __init__(self, job: Job, columns: PathColumns, kept: Floats) -> None:
        """`kept` is the flow on each of these paths that is to stay, as far as the optimum allows."""
        form, amount, rows = job.form, job.form.pairs.moving_amount, len(job.capacity)
        program = goal_of(form.goal).path_program(job, columns)
        self._job, self._lp, self._unit = job, GrowingLP(OPTIONS), program.unit
        self.cost = form.row_tie_cost / columns.costs(form.row_tie_cost[form.row_of_arc]).mean()
        self.worth, self._per_flow = PRIORITY * program.worth, self._unit / program.limit
        # In the objective, z counts once for each pair.
        z = np.array([[PRIORITY * len(form.pairs.moving)], [0.0], [np.inf if program.is_free else 0.0]])
        of_z = sparse.csc_array((-np.ones(rows), np.arange(rows), [0, rows]), (rows + len(amount), 1))
        self._kept, self._in_use = kept[kept > 0] / self._unit, np.flatnonzero(kept > 0)
        self._earlier = columns.keeping(kept > 0)
        taken = (matrix := self._matrix(self._earlier)) @ self._kept
        least = np.append(np.full(rows, -np.inf), program.least / self._unit) - taken
        self._lp.add(LP(z[0], z[1], z[2], of_z, least, np.append(program.share, amount / self._unit) - taken))
        if len(self._kept):
            cost = MOVING_COST - self._objective(self._earlier)
            self._lp.add(LP(cost, 0 * cost, self._kept, -matrix, np.zeros(0), np.zeros(0)))
        self.add(columns)
        self._is_fresh = True

    def add(self, columns: PathColumns) -> None:
        """Append these paths."""
        cost, none = self._objective(columns), np.zeros(0)
        self._lp.add(LP(cost, 0 * cost, np.full(len(cost), np.inf), self._matrix(columns), none, none))

    def _matrix(self, columns: PathColumns) -> sparse.csc_array:
        form, count = self._job.form, len(columns)
        rows, first, row, value = len(form.rows), columns.first, form.row_of_arc[columns.arcs], None
        if form.by_arc.nnz > len(form.row_of_arc):  # some arcs load bundles too
            uses = sparse.csr_array((np.ones(len(row)), columns.arcs, first), (count, len(form.row_of_arc)))
            first, row, value = (load := uses @ form.by_arc).indptr, load.indices, load.data
        value = self._per_flow[row] * (1.0 if value is None else value)
        entries = (
            np.insert(value, first[1:], 1.0),
            np.insert(row, first[1:], rows + columns.pair),
            first + np.arange(count + 1),
        )
        matrix = sparse.csc_array(entries, (rows + len(self.worth), count))
        matrix.sum_duplicates()  # a path that passes an undirected edge both ways
        return matrix

    def drop_cost(self, columns: PathColumns) -> None:
        """Let the LP heed the goal alone from now on. `columns` are all the paths so far."""
        self.cost = 0 * self.cost
        cost = np.append(-self._objective(self._earlier), self._objective(columns))
        self._lp.set_costs(1 + np.arange(len(cost)), cost)

    def solve(self, columns: PathColumns) -> Optimum | None:
        """Solve the LP over these paths. Return None if HiGHS fails.

        These are all the paths so far, and the first solve starts from their basis.
        """
        basis, self._is_fresh = self._basis(columns) if self._is_fresh else None, False
        if (vertex := self._lp.solve(self._job.clock, basis, gives_basis=True)) is None:
            return None
        off, is_basic = slice(1, 1 + len(self._kept)), vertex.is_basic
        paths = slice(off.stop, off.stop + len(columns))
        vertex.x[paths][self._in_use] += self._kept - vertex.x[off]
        is_basic[paths][self._in_use] |= is_basic[off]
        flow, rest = self._unit * vertex.x[paths].clip(0), np.append(is_basic[0], is_basic[paths.stop :])
        price = vertex.price[: len(self._per_flow)].clip(0) * self._per_flow
        return Optimum(replace(columns, flow=flow, is_basic=is_basic[paths], is_slack_basic=rest), price)

    def _objective(self, columns: PathColumns) -> Floats:
        cost = columns.costs(self.cost[self._job.form.row_of_arc])
        return cost - np.nan_to_num(self.worth[columns.pair], posinf=0.0)

    def _basis(self, columns: PathColumns) -> Bools:
        rest, rows = columns.is_slack_basic, len(self._per_flow)
        if rest is None or len(rest) != 1 + rows + len(self.worth):
            has_path = np.bincount(columns.pair[columns.is_basic], minlength=len(self.worth)) > 0
            rest = np.concatenate(([False], np.ones(rows, np.bool_), ~has_path))
        return np.concatenate((rest[:1], self._kept < 0, columns.is_basic, rest[1:]))
