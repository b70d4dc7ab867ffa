"""The path LP. It has a row for each of the form's rows, and then one for each pair.

    congestion  minimise PRIORITY * z + cost           load <= z * limit, a pair's flows add up to its amount
    throughput  minimise cost - PRIORITY * value sent  load <= limit,     they add up to no more

The cost counts for so little that it only chooses among the optima. Demand is all in the right-hand side, so
the basis of one matrix is dual feasible for the next.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.formulation.form import Goal, PairDemand
from jaxmcf.masters.highs_lp import LP, TIGHTEST, GrowingLP
from jaxmcf.masters.job import Job
from jaxmcf.methods.path_simplex.columns import PathColumns
from jaxmcf.model.checks import Bools, Floats

PRIORITY = 1e7  # of the goal over the cost. The bound falls short by about its inverse
# With the strategy 0, HiGHS takes the primal simplex after new columns, and the dual after new amounts.
OPTIONS = {
    "presolve": "off",
    "simplex_strategy": 0,
    "primal_feasibility_tolerance": TIGHTEST,
    "small_matrix_value": 1e-12,
}


class Optimum(NamedTuple):
    """That of the LP over the paths so far."""

    columns: PathColumns  # with their flows, and the basis
    price: Floats  # [rows]; for a unit of flow, in the unit of `Master.cost`


class Master:
    """The LP, scaled so that a typical flow, the fullest row and a typical path's cost are all about 1.

    Attributes:
        cost: [rows]; what chooses among the optima.
        worth: [pairs]; the most that a path may cost in all, at the prices, and still be of use.
    """

    def __init__(self, job: Job, columns: PathColumns) -> None:
        form, demand, rows = job.form, job.form.demand, len(job.capacity)
        assert isinstance(demand, PairDemand)
        self._job, self._is_congestion, self._lp = job, form.goal == Goal.CONGESTION, GrowingLP(OPTIONS)
        amount = np.where(demand.origin != demand.destination, demand.amount, 0.0)
        limit = np.full(rows, np.inf)
        limit[job.limited], self._unit = job.capacity[job.limited], float(amount[demand.moving].mean())
        self.cost = form.row_tie_cost / columns.costs(form.row_tie_cost[form.row_of_arc]).mean()
        if self._is_congestion:
            evenly = amount[columns.pair] / np.bincount(columns.pair)[columns.pair]
            limit *= form.congestion(columns.load(evenly)) or 1.0
            self.worth, most, least = np.full(len(amount), np.inf), -form.rows.background / limit, amount
        else:
            self._unit = min(self._unit, float(np.median(limit[job.limited])) if len(job.limited) else np.inf)
            self.worth, most, least = (
                PRIORITY * demand.penalty / demand.penalty.max(),
                np.ones(rows),
                np.full(len(amount), -np.inf),
            )
        self._per_flow = self._unit / limit
        of_z = sparse.csc_array((-np.ones(rows), np.arange(rows), [0, rows]), (rows + len(amount), 1))
        z = (
            np.array([PRIORITY * len(demand.moving)]),
            np.zeros(1),
            np.array([np.inf if self._is_congestion else 0.0]),
        )
        self._lp.add(
            LP(
                *z,
                of_z,
                np.append(np.full(rows, -np.inf), least / self._unit),
                np.append(most, amount / self._unit),
            )
        )
        self.add(columns)
        self._is_fresh = True

    def add(self, columns: PathColumns) -> None:
        """Append these paths."""
        form, count, none = self._job.form, len(columns), np.zeros(0)
        rows, first, row, value = len(form.rows), columns.first, form.row_of_arc[columns.arcs], None
        if form.by_arc.nnz > len(
            form.row_of_arc
        ):  # some arcs load bundles too, and a path may load one twice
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
        self._lp.add(
            LP(self._objective(columns), np.zeros(count), np.full(count, np.inf), matrix, none, none)
        )

    def drop_cost(self, columns: PathColumns) -> None:
        """From now on, heed the goal alone. These are all the paths so far."""
        self.cost = 0 * self.cost
        self._lp.set_costs(1 + np.arange(len(columns)), self._objective(columns))

    def solve(self, columns: PathColumns) -> Optimum | None:
        """None if HiGHS fails.

        These are all the paths so far, and the first solve starts from their basis.
        """
        basis, self._is_fresh = self._basis(columns) if self._is_fresh else None, False
        if (vertex := self._lp.solve(self._job.clock, basis, gives_basis=True)) is None:
            return None
        paths, is_basic = slice(1, 1 + len(columns)), vertex.is_basic
        flow, rest = self._unit * vertex.x[paths].clip(0), np.append(is_basic[0], is_basic[paths.stop :])
        price = vertex.price[: len(self._per_flow)].clip(0) * self._per_flow
        return Optimum(replace(columns, flow=flow, is_basic=is_basic[paths], is_slack_basic=rest), price)

    def _objective(self, columns: PathColumns) -> Floats:
        cost = columns.costs(self.cost[self._job.form.row_of_arc])
        return cost if self._is_congestion else cost - self.worth[columns.pair]

    def _basis(self, columns: PathColumns) -> Bools:
        rest, rows = columns.is_slack_basic, len(self._per_flow)
        if rest is None or len(rest) != 1 + rows + len(self.worth):
            has_path = np.bincount(columns.pair[columns.is_basic], minlength=len(self.worth)) > 0
            rest = np.concatenate(([False], np.ones(rows, np.bool_), ~has_path))
        return np.concatenate((rest[:1], columns.is_basic, rest[1:]))
