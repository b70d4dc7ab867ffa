"""The stages that close the proof, and when each is due.

The method of multipliers is feasible only in the limit, and never proves infeasibility. Restoration or a
repair gives a feasible flow, and an infeasibility check a certificate. Column generation and the SQP step
take over where the passes are stuck.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.finish import finish_round
from jaxmcf.masters.infeasibility import check_infeasibility, sparse_certificate
from jaxmcf.masters.job import Job
from jaxmcf.masters.line_search import minimise_along
from jaxmcf.methods.cycles import tuning
from jaxmcf.methods.cycles.iterate import Iterate, price_cycles
from jaxmcf.methods.cycles.master import restricted_master
from jaxmcf.methods.cycles.restoration import restored
from jaxmcf.methods.cycles.state import State
from jaxmcf.oracles.mixture import RoutingCosts, aggregated_column
from jaxmcf_kernels.cycles.cycle_set import CycleSet


def is_restoration_due(job: Job, state: State) -> bool:
    """It is due when its flow should close the gap; or when time is running out, and a flow is needed."""
    if state.progress.steps < state.next_restoration:
        return False
    if _is_time_short(job, state) and needs_restoration(job, state):
        return True
    would_close = _is_large(state) and _gap_if_restored(job, state) <= _target_gap(job, state)
    return would_close and _can_restore(job, state)


def needs_restoration(job: Job, state: State) -> bool:
    """Whether it would give a solve that stops here a first feasible flow, or a far better one."""
    if not (state.proof.is_open(job) and _can_restore(job, state)):
        return False
    gap = state.proof.objective - state.proof.lower_bound
    return gap > tuning.POOR_FLOW * _gap_if_restored(job, state)


def with_restoration(job: Job, state: State) -> State:
    """Offer the proof the iterate's flow, made feasible. The iterate keeps its own."""
    iterate, steps, tried = state.iterate, state.progress.steps, state.restorations + 1
    most = tuning.MAX_RESTORING_PRICINGS
    flows = restored(job, iterate, most if _is_time_short(job, state) else min(most, steps))
    if job.is_linear:
        proof = state.proof.with_flow(job, flows.load, flows)
    else:
        proof = state.proof.offered(job, flows.load, flows, iterate.price)
    state = replace(state, restorations=tried, next_restoration=steps + tuning.RESTORATION_PERIOD * tried)
    return replace(state, proof=proof).noting({"restoration": True})


def is_repair_due(job: Job, state: State, cycles: CycleSet) -> bool:
    """It is due near the end, or at a small gap that falls no further; but only if some capacity binds.

    On a large problem it always waits until progress is slow. The dearer the master's dense factorisations
    are beside an iteration, the longer until it is tried again.
    """
    iterate, is_large = state.iterate, _is_large(state) and job.form.headroom is None
    if state.progress.estimate_idle >= (tuning.LARGE_REPAIR_IDLE if is_large else tuning.REPAIR_IDLE):
        is_small = iterate.estimated_gap <= tuning.SMALL_GAP * _cost_scale(job, state)
        is_due = _is_near_end(job, state) or is_small
    else:
        is_due = _is_near_end(job, state) and not is_large
    if not (is_due and iterate.price.any()):
        return False
    if state.last_repair is None:
        return True
    tree_nodes = iterate.flows.forest.size
    iteration_work = tuning.WORK_PER_CYCLE_ARC * cycles.size + tuning.WORK_PER_TREE_NODE * tree_nodes
    work_ratio = np.count_nonzero(iterate.price) ** 3 / iteration_work
    period = np.clip(work_ratio, tuning.MIN_REPAIR_PERIOD, tuning.MAX_REPAIR_PERIOD)
    return bool(state.progress.steps >= state.last_repair + period)


def with_repair(job: Job, state: State, cycles: CycleSet) -> State:
    """Offer the proof the restricted master's exactly feasible flow, and its sharper prices.

    The iterate keeps its own flows. If the cycles could not clear some rows, their penalty parameters rise,
    so that the passes do.
    """
    iterate, target_gap = state.iterate, _target_gap(job, state)
    final_gap = max(job.tol, tuning.MIN_REPAIR_TOL) * _cost_scale(job, state) / tuning.REPAIR_GAP_DIVISOR
    state = replace(state, last_repair=state.progress.steps).noting({"restricted master": True})
    expected_gap = max(tuning.REPAIR_START_GAP * target_gap, iterate.estimated_gap)
    solved = restricted_master(job, cycles, iterate, expected_gap, final_gap)
    if solved is None:
        return state
    is_overloaded = job.is_overloaded(solved.flows.load)
    if is_overloaded.any() and iterate.estimated_gap < target_gap / tuning.NEGLIGIBLE_GAP_DIVISOR:
        # With so little gap left, the fault lies in arcs too small to show in it.
        is_overloaded = job.is_overloaded(iterate.flows.load)
    lagrangian = iterate.lagrangian.with_higher_penalty(is_overloaded & _is_near_end(job, state))
    proof = state.proof.offered(job, solved.flows.load, solved.flows, solved.price)
    return replace(state, proof=proof, latest=replace(iterate, lagrangian=lagrangian))


def is_infeasibility_check_due(state: State) -> bool:
    """It is due while no flow is feasible and progress is slow, once some price is high.

    With most prices 0, a shortest-path search covers the whole graph, so low prices are seldom tried.
    """
    iterate, idle = state.iterate, state.progress.estimate_idle
    if state.proof.flow is not None or idle == 0 or idle % tuning.CHECK_PERIOD:
        return False
    price, mean_trip_cost = iterate.limit_price(), iterate.routed_cost / iterate.flows.forest.oracle.total
    is_low = price.max() < tuning.MIN_CHECKED_PRICE * mean_trip_cost
    is_low |= iterate.complementarity < tuning.MIN_CHECKED_RESIDUAL * iterate.routed_cost
    is_overdue = idle >= tuning.OVERDUE_ITERATIONS and idle.bit_count() == 1
    return bool(price.any()) and (is_overdue or not is_low)


def with_infeasibility_check(job: Job, state: State) -> State:
    """Try the prices as a Farkas certificate, and now and then the largest of them alone."""
    price, idle = state.iterate.limit_price(), state.progress.estimate_idle
    proof = check_infeasibility(job, state.proof, price)
    is_sparse_check_due = idle % tuning.SPARSE_CHECK_PERIOD == 0 or idle >= tuning.OVERDUE_ITERATIONS
    if proof.certificate is None and is_sparse_check_due:
        proof = replace(proof, certificate=sparse_certificate(job, price, tuning.SPARSE_THRESHOLDS))
    return replace(state, proof=proof).noting({"infeasibility check": True})


def is_column_generation_due(job: Job, state: State) -> bool:
    """Once the passes are stuck it is always due, but under a smooth cost only until a flow is feasible."""
    return (state.is_stuck or state.pool is not None) and (job.is_linear or state.proof.flow is None)


def with_column_generation(job: Job, state: State) -> State:
    """A round of Dantzig-Wolfe column generation, over recent iterates and the oracle's routings.

    Under linear costs it ends in finitely many rounds whatever the passes do, though alone it is slow.
    """
    iterate = state.iterate
    column = aggregated_column(iterate.flows, iterate.flows.load)
    pool = ColumnPool.of(job, column) if state.pool is None else state.pool.with_columns(job, column)
    pool, proof, _ = finish_round(job, pool, state.proof, iterate.limit_price() > 0, iterate.price)
    return replace(state, proof=proof, pool=_without_old_iterates(pool)).noting({"column generation": True})


def is_sqp_step_due(job: Job, state: State) -> bool:
    """It is due on a small problem with a smooth cost, when the passes are stuck.

    That happens with almost no slack, where the arcs' curvatures differ too much for coordinate descent.
    """
    if job.is_linear or not state.is_stuck or state.progress.steps % tuning.SQP_PERIOD:
        return False
    curvature = state.iterate.lagrangian.costs.curvature(state.iterate.flows.load)
    return bool(np.count_nonzero((curvature > 0) | (job.capacity < np.inf)) <= tuning.MAX_SQP_ROWS)


def with_sqp_step(job: Job, state: State, iterate: Iterate, cycles: CycleSet) -> State:
    """A step of sequential quadratic programming from `iterate`, as pricing left it.

    The restricted master's duals become the multipliers, and a line search on the Lagrangian decides how far
    the flows go towards the master's.
    """
    now, least_gap = iterate.flows, tuning.MIN_RELATIVE_GAP * iterate.routed_cost
    expected_gap = max(iterate.estimated_gap, least_gap)
    solved = restricted_master(job, cycles, iterate, expected_gap, least_gap / tuning.SQP_GAP_DIVISOR)
    if solved is None or job.is_overloaded(solved.flows.load).any():
        return state
    proof = state.proof.offered(job, solved.flows.load, solved.flows, solved.price)
    lagrangian, flows = replace(iterate.lagrangian, multiplier=solved.price), solved.flows.flows.copy()
    flows.blend(now.flows, 1 - minimise_along(partial(lagrangian.marginal, job), now.load, solved.flows.load))
    stepped = now.forest.acyclic(flows)
    iterate = price_cycles(job, stepped, lagrangian, iterate.routed_cost, cycles, state.progress.steps)
    return replace(state, proof=iterate.offered(job, proof), latest=iterate).noting({"SQP step": True})


def _can_restore(job: Job, state: State) -> bool:
    """Under congestion every iterate is made feasible anyway."""
    if job.form.headroom is not None:
        return False
    return bool(state.iterate.price[job.is_overloaded(state.iterate.flows.load)].any())


def _is_time_short(job: Job, state: State) -> bool:
    """Whether no more of the time limit is left than is reserved for restoration."""
    iteration_seconds = (job.clock.seconds() - state.start_seconds) / state.progress.steps
    least, most = (share * job.clock.limit for share in tuning.RESERVED_SHARES)
    return job.clock.remaining() < min(max(tuning.RESERVED_ITERATIONS * iteration_seconds, least), most)


def _is_near_end(job: Job, state: State) -> bool:
    return state.iterate.estimated_gap <= tuning.REPAIR_REACH * _target_gap(job, state)


def _is_large(state: State) -> bool:
    """Whether a repair would take far longer than restoration."""
    return bool(np.count_nonzero(state.iterate.price) > tuning.FEW_PRICED_ROWS)


def _gap_if_restored(job: Job, state: State) -> float:
    """The absolute gap to expect with a restored flow. The iterate's Lagrangian stands in for the optimum."""
    iterate = state.iterate
    of_bound = iterate.excess_cost
    if job.is_linear:
        of_bound += job.bound(iterate.price, iterate.routed_cost) - state.proof.lower_bound
    return max(of_bound, 0.0) + tuning.RESTORATION_COST * iterate.complementarity


def _cost_scale(job: Job, state: State) -> float:
    """The cost that turns a relative gap into an absolute one."""
    return state.proof.lower_bound if job.is_linear else state.iterate.routed_cost


def _target_gap(job: Job, state: State) -> float:
    """The absolute gap that a repair should reach."""
    return max(job.tol, tuning.MIN_RELATIVE_GAP) * _cost_scale(job, state)


def _without_old_iterates(pool: ColumnPool) -> ColumnPool:
    """Drop old, unused iterates, which are large. All routings stay, which makes column generation finite."""
    size = np.array([0 if isinstance(part, RoutingCosts) else part.bytes for part in pool.detail])
    newer_bytes, newer = np.cumsum(size[::-1])[::-1], np.cumsum(size[::-1] > 0)[::-1]
    is_recent = (newer <= tuning.RECENT_FLOWS) & (newer_bytes <= tuning.RECENT_BYTES)
    return pool.keeping((size == 0) | (pool.weight > 0) | is_recent)
