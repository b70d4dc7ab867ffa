"""The quadratic master, whose solution is the next trial prices.

It is solved in its dual form: find the mix of the cuts that is cheapest under an augmented Lagrangian. The
trial prices are then `max(0, centre + t * (load - limit) / unit ** 2)`, at that mix's loads.
"""

from dataclasses import replace

import numpy as np

from jaxmcf.linalg.interior_point import Accuracy, MasterRows, Optimum, solve_master
from jaxmcf.masters.active_rows import entering
from jaxmcf.masters.columns import Restriction
from jaxmcf.masters.job import OVERLOAD, Job
from jaxmcf.methods.bundle import tuning
from jaxmcf.methods.bundle.state import State
from jaxmcf.model.checks import Ints


def with_trial_prices(job: Job, state: State) -> State:
    """Solve the master, with the paper's Lagrangian variable generation.

    Each row that the master's mix overloads becomes active. After the early steps, the master is then solved
    again, until no row without a price is overloaded.
    """
    while True:
        state = _with_master_solved(job, state)
        new_rows = entering(job.overload(state.mixed_load()), state.active)
        state = replace(state, active=np.union1d(state.active, new_rows))
        if len(new_rows) == 0 or state.progress.steps < tuning.EARLY_STEPS:
            return state


def _with_master_solved(job: Job, state: State) -> State:
    """Return the state with the master's weights and trial prices, for the rows that are active now."""
    pool, active = state.pool, state.active
    if len(active) == 0:  # the master needs a row, so it gets the fullest
        active = np.argsort(-job.overload(state.mixed_load()))[: min(1, len(job.limited))]
    # The limits are relaxed by half the overload that still counts as feasible.
    restriction = pool.restricted(job, active, job.limit[active] + OVERLOAD / 2 * job.scale[active])
    optimum = _solve(job, state, active, restriction)
    weight, price = restriction.weights(pool, optimum.x), np.zeros(len(job.limit))
    price[active] = optimum.price
    pool = pool.weighted(weight, weight > tuning.IN_USE * pool.blocks / (len(active) + len(pool)))
    details = {"cuts": len(pool), "priced rows": len(active), "Newton steps": optimum.steps, "t": state.t}
    return replace(state, pool=pool, trial_price=job.form.rows.netted(price)).noting(details)


def _solve(job: Job, state: State, active: Ints, restriction: Restriction) -> Optimum:
    """Run the interior point, warm from the last prices. The proximal term is its rows' regularisation."""
    load, cost, spare = restriction.load, restriction.cost, restriction.residual_capacity
    scale, centre = job.scale[active], state.centre[active]
    regularisation = job.form.rows.unit[active] ** 2 / state.t
    # No mix overloads a row enough to move its price above this.
    most_price = centre + (abs(load).sum(axis=0) + np.abs(spare) + scale) / regularisation
    rows = MasterRows(
        limit=spare - regularisation * centre,
        penalty=tuning.PENALTY_FACTOR * most_price,
        regularisation=regularisation,
        pole=0 * regularisation,
    )
    gap = _first_gap(job, state)
    # At this price, a slack as large as the row's scale takes up one complementary product's part of the gap.
    least_price = np.minimum(gap / (len(active) + len(cost) or 1) / scale, most_price)
    start = np.clip(
        np.maximum(state.trial_price[active], centre), least_price, tuning.START_FACTOR * most_price
    )
    gaps = Accuracy(gap, tuning.MASTER_GAP * gap, tuning.MASTER_GAP * gap)
    return solve_master(load, cost, restriction.block, rows, start, gaps, job.oracle.backend)


def _first_gap(job: Job, state: State) -> float:
    """The duality gap at which the interior point starts: no smaller than is useful, or can be reached."""
    return max(
        state.master_gap,
        job.tol * abs(state.centre_value) / tuning.TOL_DIVISOR,
        tuning.GAP_ROUNDING * job.absolute_cost(state.mixed_load()),
        tuning.LEAST_GAP * state.size,
    )
