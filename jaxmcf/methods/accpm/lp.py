"""Where HiGHS steps in: the Dantzig-Wolfe master LP over the stored cuts. The paper has no such step.

The centre's own mix of the cuts may overload rows to the end, above all where the limits leave no slack.
"""

from dataclasses import replace

import numpy as np

from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.masters.best_mix import Mix, best_mix
from jaxmcf.masters.job import Job
from jaxmcf.methods.accpm import tuning
from jaxmcf.methods.accpm.master import Master
from jaxmcf.methods.accpm.queries import query, query_farkas
from jaxmcf.methods.accpm.state import State
from jaxmcf.model.checks import Floats, Ints


def is_lp_due(job: Job, state: State, flow: Floats) -> bool:
    """Whether to solve the LP, given the loads of the centre's mix.

    It is due when the paper's estimate of the upper bound, `cost + price @ overload` (its equation 25), has
    closed the gap but no feasible flow has. It is also due, ever more rarely, while no flow is feasible.
    """
    proof, steps, waited = state.proof, state.steps, state.steps - state.last_lp
    if proof.gap <= job.tol:
        return False
    estimate = total_cost(job.base_cost, flow) + state.master.price() @ np.maximum(flow - job.capacity, 0)
    size = float(np.maximum(estimate, state.least_radius * flow.sum()))  # positive even if the optimum is 0
    if job.is_linear and estimate - state.best_bound <= job.tol * size:
        return waited > 1 + steps // tuning.NEAR_LP_DIVISOR
    is_late = steps >= tuning.FIRST_FEASIBILITY_LP
    return proof.flow is None and is_late and waited >= steps // tuning.FEASIBILITY_LP_DIVISOR


def with_best_mix(job: Job, state: State) -> tuple[State, Floats | None]:
    """Solve the LP, and offer the proof its flow.

    Returns:
        The state; and, if no mix of the cuts is feasible, the LP's Farkas multipliers that show it.
    """
    state = replace(state, last_lp=state.steps).noting({"LP": True})
    pool, mix = state.master.pool, _solve(job, state)
    if mix is None:
        return state, None
    if not mix.is_feasible:
        return state, mix.price
    if job.is_linear:
        proof = pool.offered(job, mix.pool.weight, state.proof)
    else:
        proof = state.proof.offered(job, *pool.mixed(job, mix.pool.weight), state.master.price())
    return replace(state, proof=proof), None


def step_without_centre(job: Job, state: State) -> State:
    """The step when the localisation set is too thin for a centre to be found.

    Under linear costs it queries the LP's prices, as Kelley's method does. Under a smooth cost it resets the
    radius. Either way, the next centre is sought from a cold start.
    """
    state, active = state.noting({"no centre": True}), state.master.active
    if not job.is_linear:
        state = replace(state, radius=state.least_radius).noting({"restart": True})
        return _cold_started(job, state, active)
    mix = _solve(job, state)
    if mix is None:
        return replace(state, is_exhausted=True).noting({"LP failed": True})
    proof = state.master.pool.offered(job, mix.pool.weight, state.proof)
    state = replace(state, proof=proof).noting({"LP prices": True})
    state = query(job, state, mix.price) if mix.is_feasible else query_farkas(job, state, mix.price)
    return _cold_started(job, state, np.union1d(active, np.flatnonzero(mix.price)))


def _solve(job: Job, state: State) -> Mix | None:
    return best_mix(job, state.master.pool, state.master.active, known_feasible=state.proof.flow is not None)


def _cold_started(job: Job, state: State, rows: Ints) -> State:
    """Restart just above the best prices. These rows are active, and all that have a best price."""
    active = np.union1d(rows, np.flatnonzero(state.best_price))
    price = state.best_price[active] + state.least_radius
    return replace(
        state, master=Master.starting(job, state.master.pool, active, price, abs(state.best_bound))
    )
