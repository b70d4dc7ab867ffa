"""The restricted master: the cheapest mix of the pool's columns, solved by an interior point to a given gap.

It has three kinds of row. A hard limit is a constraint. Kleinrock's delay is part of the barrier, and so
exact. Any other convex cost is its quadratic model about the last mix, which makes each master one Newton
step on that cost; a line search follows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.linalg.interior_point import Accuracy, MasterRows, Optimum, solve_master
from jaxmcf.linalg.line_search import minimise_step
from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.job import OVERLOAD, Job
from jaxmcf.methods.pdcgm import tuning
from jaxmcf.methods.pdcgm.state import PricedRows, State
from jaxmcf.model.checks import Floats, Ints


class _Rows(NamedTuple):
    """Some of the master's rows. Each field has an entry for each of them."""

    row: Ints  # in the form, where an arc's row may be both a hard limit and a cost
    terms: MasterRows
    price: Floats  # to start from
    scale: Floats  # of the load


def with_master_solved(job: Job, state: State, accuracy: float) -> State:
    """Solve the master to a well-centred point, whose gap is `accuracy` times the outer one."""
    pool, gap = state.pool, accuracy * state.gap
    if _is_exact(job):
        cost_rows, unit_cost, costed = _delay_rows(job, state.poles), job.base_cost, pool
    else:
        cost_rows, unit_cost = _model_rows(job, pool, gap)
        costed = replace(pool, cost=pool.load @ np.nan_to_num(unit_cost, posinf=0))
    limit_rows = _limit_rows(job, state.limits)
    rows = _joined(limit_rows, cost_rows)
    if len(rows.row):
        weight, price, steps, centrality = _central_point(job, costed, rows, state.gap, gap)
        # On the central path a column's weight is the barrier parameter over its reduced cost.
        least_weight = tuning.IN_USE * gap / state.gap * pool.blocks / (len(price) + len(pool))
        state = _with_prices(job, state, price).noting(
            {"columns": len(pool), "priced rows": len(price), "Newton steps": steps, "centrality": centrality}
        )
    else:
        is_cheapest = costed.cost <= pool.min_cost(unit_cost)[pool.block]
        weight, least_weight = pool.normalised(np.where(is_cheapest, 1.0, 0.0)), 0.0
        state = state.noting({"no full row": True})
    if not _is_exact(job):
        share = _step_length(job, pool, weight, state.limits.price, gap)
        weight = (1 - share) * pool.normalised(pool.weight) + share * weight
        state = state.noting({"damped": share < 1})
    return replace(state, pool=pool.weighted(weight, weight > least_weight))


def full_capacity(job: Job, queues: Ints) -> Floats:
    """The capacities in Kleinrock's formula, of which the background has taken a part."""
    return job.pole[queues] + job.costs.background[queues]


def _is_exact(job: Job) -> bool:
    """Whether the master holds the cost itself, rather than a model of it."""
    return job.is_linear or job.costs.has_poles


def _limit_rows(job: Job, limits: PricedRows) -> _Rows:
    """Return the hard limits, each widened by half the tolerance, since an interior needs some slack."""
    rows, scale = limits.active, job.form.rows.scale[limits.active]
    zeros, limit = np.zeros(len(rows)), job.capacity[rows] + OVERLOAD / 2 * scale
    return _Rows(rows, MasterRows(limit, limits.penalty[rows], zeros, zeros), limits.price[rows], scale)


def _delay_rows(job: Job, poles: PricedRows) -> _Rows:
    """The rows of Kleinrock's delay, if there are any."""
    rows = poles.active
    terms = MasterRows(job.pole[rows], poles.penalty[rows], np.zeros(len(rows)), full_capacity(job, rows))
    return _Rows(rows, terms, poles.price[rows], job.pole[rows])


def _model_rows(job: Job, pool: ColumnPool, gap: float) -> tuple[_Rows, Floats]:
    """The rows of the cost's quadratic model about the pool's mix; and the unit costs besides.

    A regularised row's price is `curvature * (load - limit)`, between 0 and its penalty. Its limit is put far
    enough below the mix's load, and its penalty as far above, that no mix leaves this range. The unit cost
    makes up the rest of the marginal cost.
    """
    load = pool.normalised(pool.weight) @ pool.load
    unit_cost, curvature = job.costs.marginal(load) + job.zero_cost, job.costs.curvature(load)
    rows = np.flatnonzero((curvature > 0) & (unit_cost < np.inf))
    reach = _reach(pool, rows)
    error = curvature[rows] * reach**2
    is_curved = error > tuning.NEGLIGIBLE_CURVATURE * gap / max(len(rows), 1)
    rows, reach = rows[is_curved], tuning.MODEL_RANGE * reach[is_curved]
    price = curvature[rows] * reach
    unit_cost[rows] -= price
    terms = MasterRows(load[rows] - reach, 2 * price, 1 / curvature[rows], np.zeros(len(rows)))
    return _Rows(rows, terms, price, reach), unit_cost


def _reach(pool: ColumnPool, rows: Ints) -> Floats:
    """Return for each of these rows an upper bound on how much the loads of two mixes can differ."""
    load, heaviest = sparse.csr_array(pool.load[:, rows]), np.lexsort((-pool.weight, pool.block))
    heaviest = heaviest[np.diff(pool.block[heaviest], prepend=-1) > 0]
    return abs(load - load[heaviest[pool.block]]).sum(axis=0)


def _joined(first: _Rows, second: _Rows) -> _Rows:
    return _Rows(
        np.append(first.row, second.row),
        MasterRows._make(map(np.append, first.terms, second.terms)),
        np.append(first.price, second.price),
        np.append(first.scale, second.scale),
    )


def _central_point(job: Job, pool: ColumnPool, rows: _Rows, outer_gap: float, gap: float) -> Optimum:
    """The master's point at this gap. Its `x` holds a weight for each column of the pool."""
    view, penalty = pool.restricted(job, rows.row, rows.terms.limit), rows.terms.penalty
    barrier = outer_gap / (len(penalty) + len(view.cost))
    least = np.minimum(barrier / rows.scale, tuning.INTERIOR * penalty)
    start = np.clip(rows.price, least, (1 - tuning.INTERIOR) * penalty)
    gaps = Accuracy(tuning.WARM_START * outer_gap, gap, gap, tuning.CENTRING)
    terms = rows.terms._replace(limit=view.residual_capacity)
    cost, queues = view.cost, np.flatnonzero(terms.pole)
    if len(queues):  # the columns' costs count the delay at no load, which the barrier holds too
        cost = cost - view.load[:, queues] @ job.base_cost[rows.row[queues]]
    optimum = solve_master(view.load, cost, view.block, terms, start, gaps, job.oracle.backend)
    return optimum._replace(x=view.weights(pool, optimum.x))


def _with_prices(job: Job, state: State, price: Floats) -> State:
    """Take the prices from the duals of the master's rows, in which the hard limits come first."""
    limits, poles, (on_limits, on_poles) = state.limits, state.poles, np.zeros((2, len(job.limit)))
    on_limits[limits.active] = price[: len(limits.active)]
    on_poles[poles.active] = price[len(limits.active) :][: len(poles.active)]
    return replace(state, limits=replace(limits, price=on_limits), poles=replace(poles, price=on_poles))


def _step_length(job: Job, pool: ColumnPool, weight: Floats, price: Floats, gap: float) -> float:
    """The share of the way from the pool's mix to these weights, by a line search on the Lagrangian.

    A central point is optimal only to within `gap`, so a slope up to that still counts as falling.
    """
    start, end = pool.normalised(pool.weight) @ pool.load, weight @ pool.load

    def slope(share: float) -> float:
        return total_cost(job.costs.marginal(start + share * (end - start)) + price, end - start) - gap

    falling = min(slope(0.0), -gap)
    return minimise_step(slope, falling, 1.0, 1.0, -tuning.LINE_SEARCH_ACCURACY * falling)
