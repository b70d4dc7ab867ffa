"""The Dantzig-Wolfe restricted master as a small LP, solved by HiGHS's simplex.

    minimise    weight @ pool.cost
    subject to  weight @ pool.load <= limit,   weight >= 0 and adds up to 1 in each block

While no mix is known to be feasible, a phase 1 minimises the largest relative overload.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.linalg.algebra import TINY
from jaxmcf.linalg.highs_lp import LP, TIGHT, TIGHTEST, Vertex, solve_lp
from jaxmcf.masters.columns import ColumnPool, Restriction
from jaxmcf.masters.job import OVERLOAD, Job
from jaxmcf.model.checks import Bools, Floats, Ints

OPTIONS = {**TIGHT, "presolve": "off", "simplex_strategy": 0}  # primal or dual, as suits the basis
SMOOTH_SLACK = 0.5  # under a smooth cost, phase 1 goes on until this share of every limit is spare
MIN_COST_UNIT = 1e-7  # the LP's unit of cost is at least this share of the dearest column's


class Mix(NamedTuple):
    """A solution of the restricted master.

    From phase 1, an infeasible mix is the least overloaded. Its `price` is then a Farkas certificate for the
    pool: at those prices every mix pays more than `price @ limit`.
    """

    is_feasible: bool
    pool: ColumnPool  # with the mix's weights; its basic columns are in use
    price: Floats  # [rows]; the LP's duals
    is_tight: Bools  # [rows]; true where the row's slack is nonbasic


def best_mix(
    job: Job, pool: ColumnPool, rows: Ints, known_feasible: bool, is_tight: Bools | None = None
) -> Mix | None:
    """The cheapest feasible mix, or else the least overloaded. None if HiGHS fails or runs out of time.

    Under a smooth cost it only seeks feasibility, with as much slack as it can get, up to SMOOTH_SLACK.

    Args:
        rows: the constraints to start with. Other rows are added once they are overloaded.
        known_feasible: whether to try without phase 1 first.
        is_tight: that of the last mix, for a warm start from its basis.
    """
    while True:
        mix = _two_phases(job, pool, rows, known_feasible, is_tight)
        if mix is None:
            return None
        pool, is_tight, excess = mix.pool, mix.is_tight, job.overload(mix.pool.weight @ pool.load)
        missing = np.setdiff1d(np.flatnonzero(excess > np.max(excess[rows], initial=0.0)), rows)
        if len(missing) == 0:
            return mix
        rows = np.append(rows, missing)


def penalised_mix(
    job: Job, pool: ColumnPool, rows: Ints, penalty: Floats, is_tight: Bools | None
) -> Mix | None:
    """The cheapest mix under an exact penalty: an overload of one of `rows` costs `penalty` [all rows].

    Other rows may be overloaded for nothing. `is_tight` and the result None are as in `best_mix`.
    """
    mix = _Master(job, pool, rows, is_tight).cheapest(0.0, penalty)
    return mix and mix._replace(is_feasible=job.is_feasible(mix.pool.weight @ pool.load))


def _two_phases(
    job: Job, pool: ColumnPool, rows: Ints, known_feasible: bool, is_tight: Bools | None
) -> Mix | None:
    """`best_mix` with no constraints but `rows`."""
    master = _Master(job, pool, rows, is_tight)
    cheapest = master.cheapest(0.0) if known_feasible and job.is_linear else None
    if cheapest is not None:
        return cheapest
    least = master.least_overloaded(0.0 if job.is_linear else -SMOOTH_SLACK)
    if least is None:
        return None
    excess = job.overload(least.pool.weight @ pool.load)[rows]
    at_poles = np.max(excess, where=job.limit[rows] == job.pole[rows], initial=-1.0)
    # A limit may be exceeded by a tolerance, but a load must stay strictly below a pole.
    if np.max(excess, initial=0.0) > OVERLOAD / 2 or at_poles > -TIGHTEST:
        return least
    feasible = least._replace(is_feasible=True, price=0 * least.price)
    if not job.is_linear:
        return feasible
    return _Master(job, least.pool, rows, least.is_tight).cheapest(np.max(excess, initial=0.0)) or feasible


class _Master:
    """The LP on some rows. Each is divided by its `job.scale`, so overloads are shares of the limits."""

    def __init__(self, job: Job, pool: ColumnPool, rows: Ints, is_tight: Bools | None) -> None:
        self.job, self.pool, self.rows, self.is_tight = job, pool, rows, is_tight
        self.view: Restriction = pool.restricted(job, rows, job.limit[rows])
        load, count = self.view.load.copy(), len(self.view.cost)
        load.data /= job.scale[rows][load.indices]
        # A column that overloads an arc a millionfold takes a millionth at most: count it in those units.
        largest = np.ones(count)
        np.maximum.at(largest, np.repeat(np.arange(count), np.diff(load.indptr)), load.data)
        self.unit, self.blocks = 1 / largest, int(self.view.is_key.sum())
        sums = sparse.csr_array((np.ones(count), self.view.block, np.arange(count + 1)), (count, self.blocks))
        self.matrix = sparse.diags_array(self.unit) @ sparse.hstack((load, sums), format="csr")

    def cheapest(self, allowed: float, penalty: Floats | None = None) -> Mix | None:
        """Phase 2, with overloads up to `allowed`; or beyond that, at `penalty` [all rows] for a unit."""
        cost, rows = self.view.cost, self.rows
        median_cost = float(np.median(np.abs(cost[cost != 0]))) if cost.any() else 0.0
        cost_unit = max(median_cost, MIN_COST_UNIT * np.abs(self.pool.cost).max(), TINY)
        artificial_cost = np.zeros(0) if penalty is None else penalty[rows] * self.job.scale[rows]
        artificials = sparse.eye_array(len(artificial_cost), len(rows))
        vertex = self._solve(np.append(cost * self.unit, artificial_cost) / cost_unit, allowed, artificials)
        return self._mix(vertex, cost_unit)

    def least_overloaded(self, allowed: float) -> Mix | None:
        """Phase 1: minimise the largest overload, down to `allowed`. The caller decides on feasibility."""
        artificials = sparse.csr_array(np.ones((1, len(self.rows))))
        mix = self._mix(self._solve(np.append(0 * self.unit, 1.0), allowed, artificials), 1.0)
        return mix and mix._replace(is_feasible=False)

    def _solve(self, cost: Floats, allowed: float, artificials: sparse.sparray) -> Vertex | None:
        """Solve from the last mix's basis if there is one; if that fails, from the key columns and slacks.

        Args:
            cost: that of the columns, then that of the artificial variables.
            allowed: the overload that every row may have for nothing.
            artificials: [artificial variables, rows]; 1 where the variable takes up the row's overload.
        """
        view, rows, ones, count = self.view, self.rows, np.ones(self.blocks), artificials.shape[0]
        artificial_part = sparse.hstack((-artificials, sparse.csr_array((count, self.blocks))), format="csr")
        matrix = sparse.vstack((self.matrix, artificial_part), format="csr").T
        least = np.append(np.full(len(rows), -np.inf), ones)
        most = np.append(view.residual_capacity / self.job.scale[rows] + allowed, ones)
        lp = LP(cost, 0 * cost, cost + np.inf, matrix, least, most)
        # A basis lists the columns, the artificial variables, the rows' slacks and the convexity rows.
        convexity = np.zeros(self.blocks, np.bool_)
        if self.is_tight is not None:
            is_in_use, has_slack = self.pool.idle[view.columns] == 0, ~self.is_tight[rows]
            is_overloaded = self.job.overload(self.pool.weight @ self.pool.load)[rows] > OVERLOAD
            is_needed = artificials @ (is_overloaded & ~has_slack) > 0
            last_basis = np.concatenate((is_in_use, is_needed, has_slack, convexity))
            if (vertex := solve_lp(lp, self.job.clock, OPTIONS, last_basis)) is not None:
                return vertex
        basis = np.concatenate(
            (view.is_key, np.zeros(count, np.bool_), np.ones(len(rows), np.bool_), convexity)
        )
        return solve_lp(lp, self.job.clock, OPTIONS, basis)

    def _mix(self, vertex: Vertex | None, cost_unit: float) -> Mix | None:
        """The LP's solution in the pool's own units. None if there is none, or a block has no weight."""
        if vertex is None:
            return None
        view, rows, count = self.view, self.rows, len(self.view.cost)
        chosen = vertex.x[:count].clip(0) * self.unit
        if not np.bincount(view.block, chosen).all():
            return None
        price, is_tight = np.zeros(len(self.job.limit)), np.zeros(len(self.job.limit), np.bool_)
        price[rows] = vertex.price[: len(rows)].clip(0) * cost_unit / self.job.scale[rows]
        is_tight[rows] = ~vertex.is_basic[len(vertex.x) :][: len(rows)]
        weights = view.weights(self.pool, chosen)
        is_in_use = weights > 0
        is_in_use[view.columns] |= vertex.is_basic[:count]
        return Mix(True, self.pool.weighted(weights, is_in_use), price, is_tight)
