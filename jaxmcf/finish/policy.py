"""When each part of the finish is due. It is the same for all methods, which only report how they stand.

An iteration of a dual or a penalty method is feasible only in the limit, and proves no infeasibility. So
after each step, while the proof is open:

    restoration         gives a feasible flow near the iterate, if that should close the gap or time is short;
    the certificate     tries the iterate's prices as a proof of infeasibility, while no flow is feasible;
    column generation   takes a round, once the method is stuck. Under linear costs it ends in finitely many.
"""

from dataclasses import replace

from jaxmcf.finish.certificate import Trials, with_certificate
from jaxmcf.finish.column_generation import ColumnGeneration
from jaxmcf.masters.column_round import PoolState
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import MethodState
from jaxmcf_kernels.runtime.clock import Clock

FIRST_RESTORATION = 2  # before this iteration, a further one saves restoration more time than it takes
POOR_FLOW = 10  # a stopped solve needs one if its gap is this multiple of what restoration should give
RESERVED_ITERATIONS = 8  # under a time limit it is due when the time for this many iterations is left,
RESERVED_SHARES = 0.25, 0.65  # within these shares of the limit
CHECK_PERIOD = 4  # iterations between trials of a certificate; every fourth trial also rounds it to a cut
MOST_PAIRS_BESIDE = 1000  # with more, a round of column generation costs far more than a step beside it


class Finish:
    """The finish of one solve, which begins after the method's start."""

    def __init__(self, job: Job) -> None:
        self._start_seconds = job.clock.seconds()
        self._restorations = self._next_restoration = 0
        self._columns: ColumnGeneration | None = None
        self._trials = Trials()

    def after_step(self, job: Job, state: MethodState) -> MethodState:
        """Return the state, with what the parts that are due have added to its proof."""
        for part in (self._restoration, self._certificate, self._column_generation):
            state = part(job, state) if state.proof.is_open(job) else state
        return state

    def before_stopping(self, job: Job, state: MethodState) -> MethodState:
        """Return the state with a feasible flow, if it lacks a good one and restoration finds one.

        A signal has stopped the job's clock, so restoration gets a new one with the time that was left.
        """
        if not _has_poor_flow(job, state):
            return state
        return state.restored(
            replace(job, clock=Clock(job.clock.limit - job.clock.seconds())), is_urgent=False
        )

    def has_stalled(self, state: MethodState) -> bool:
        """Whether neither the method nor the finish has anything left to try."""
        return state.is_stalled and not (self._columns and self._columns.has_grown)

    def _restoration(self, job: Job, state: MethodState) -> MethodState:
        gap, steps = state.restored_gap(job), state.progress.steps
        if gap is None or steps < self._next_restoration:
            return state
        pace = (job.clock.seconds() - self._start_seconds) / max(steps, 1)
        least, most = (share * job.clock.limit for share in RESERVED_SHARES)
        is_urgent = job.clock.remaining() < min(max(RESERVED_ITERATIONS * pace, least), most)
        if not (gap <= job.tol or (is_urgent and _has_poor_flow(job, state))):
            return state
        self._restorations += 1
        self._next_restoration = steps + state.restoration_work * self._restorations
        return state.restored(job, is_urgent=is_urgent)

    def _certificate(self, job: Job, state: MethodState) -> MethodState:
        if not is_certificate_due(state) or (price := state.limit_price(job)) is None:
            return state
        tries_cuts = state.progress.steps % CHECK_PERIOD**2 == 0
        proof = with_certificate(job.feasibility, state.proof, price, self._trials, tries_cuts=tries_cuts)
        return replace(state, proof=proof).noting({"infeasibility check": True})

    def _column_generation(self, job: Job, state: MethodState) -> MethodState:
        """Under a smooth cost it only seeks a feasible flow."""
        if not (state.is_stuck or self._columns) or not (job.is_linear or state.proof.flow is None):
            self._columns = None
            return state
        if isinstance(state, PoolState):
            return state if "LP" in state.details else state.restored(job, is_urgent=False)
        if self._columns is None and (state.is_stalled or len(job.form.pairs.moving) <= MOST_PAIRS_BESIDE):
            self._columns = ColumnGeneration.begun(job, state.proof.price)
        if self._columns is None:
            return state
        proof = self._columns.advanced(state.proof)
        return replace(state, proof=proof).noting({"column generation": True})


def is_certificate_due(state: MethodState) -> bool:
    """Whether no flow is feasible, the last step made no progress, and the period has come round."""
    is_idle = state.progress.estimate_idle > 0 and state.progress.steps % CHECK_PERIOD == 0
    return is_idle and state.proof.objective == float("inf")


def _has_poor_flow(job: Job, state: MethodState) -> bool:
    gap = state.restored_gap(job)
    is_worthwhile = state.progress.steps >= FIRST_RESTORATION and state.proof.is_open(job)
    return is_worthwhile and gap is not None and state.proof.gap >= POOR_FLOW * gap
