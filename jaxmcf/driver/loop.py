"""The one loop that runs every method: init, step, record, stop."""

import contextlib
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from jaxmcf.analysis.solution import Solution
from jaxmcf.driver import log
from jaxmcf.driver.cheapest_optimum import cheapened
from jaxmcf.driver.compiling import showing_compilation
from jaxmcf.driver.explanation import why_stopped
from jaxmcf.driver.outcome import Ending, conclude
from jaxmcf.driver.preparation import Run, prepare
from jaxmcf.driver.stopping import Limits, catching_signals
from jaxmcf.masters.blas import blas_threads
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.model import checks
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem, require_problem
from jaxmcf.model.result import Iteration, Status
from jaxmcf.oracles.backend import DeviceError, is_distributed, naming_device_faults
from jaxmcf_kernels.clock import Clock, TimeIsUp

FINEST_GAP = 1e-14  # float64 proves no more
MOST_TIGHTENING = 1e-3  # of a method's tolerance, at one time
TIED = "congestion", "throughput"  # under these, a linear solve can choose among the optima
TIE_ITERATIONS = 200  # the search for a cheap optimum gets so many, or twice those that found the optimum
TIE_SECONDS, TIE_TIMES = 3.0, 5  # and so long, or so many times as long as that took


def solve(
    problem: Problem,
    method: str | Method[Any] = "auto",
    backend: str = "auto",
    tol: float = 1e-6,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    start: Solution | None = None,
    callback: Callable[[Iteration], object] | None = None,
    verbose: bool = False,
    *,
    progress: bool = False,
) -> Solution:
    """Find the cheapest feasible routing, with a proof.

    Args:
        problem: what to solve.
        method: a name such as `"bundle"`, or a method's settings from `jaxmcf.methods`. `auto` chooses by the
            problem's structure.
        backend: `cpu`, `jax`, or `auto`, which takes a GPU only where one has been measured to win. So far
            that is nowhere.
        tol: the relative gap at which a feasible flow counts as optimal.
        time_limit: in seconds. Neither it nor `Solution.seconds` counts the time for compiling.
        max_iterations: the most iterations to take after the method's start.
        start: an earlier solution on the same arcs, whose prices and flows the method begins from.
        callback: gets each `Iteration` of the history. It can end the solve by raising `StopIteration`.
        verbose: print a log to standard error.
        progress: keep one line of progress up to date there, if it is a terminal.

    Returns:
        A `Solution`, whatever the outcome: its `status` also reports infeasibility, a limit, and a signal.

    Raises:
        InputError: for a bad argument, or a method that cannot take this problem.

    Example:
        >>> import jaxmcf
        >>> arcs, demand = jaxmcf.Network(["a", "a"], ["b", "b"]), jaxmcf.Demand(["a"], ["b"], 2)
        >>> solution = jaxmcf.solve(jaxmcf.Problem(arcs, demand, jaxmcf.Linear([1, 3]), capacity=[1, 5]))
        >>> print(solution.status, solution.flow.round(3), solution.price.round(3))
        optimal [1. 1.] [2. 0.]
    """
    require_problem(problem)
    check_options(tol, time_limit, max_iterations, callback)
    clock = Clock(math.inf if time_limit is None else time_limit)

    def solved_on(backend: str) -> Solution:
        with solving(clock, verbose, progress):
            run = prepare(problem, method, backend, tol, clock, start)
            return solved(run, tol, max_iterations, callback, verbose, progress)

    try:
        return solved_on(backend)
    except DeviceError as error:
        if backend != "auto":
            raise
        warnings.warn(f"{error}; going on with the CPU", stacklevel=2)
    return solved_on("cpu")


@contextlib.contextmanager
def solving(clock: Clock, verbose: bool, progress: bool) -> Iterator[None]:
    """The context of a solve's work: its clock runs, signals stop it, and a watcher is told of compiling."""
    is_watched = verbose or (progress and sys.stderr.isatty())
    notices = showing_compilation() if is_watched else contextlib.nullcontext()
    with clock.running(), catching_signals(clock), blas_threads(1), notices, naming_device_faults():
        yield


def solved(
    run: Run,
    tol: float,
    max_iterations: int | None,
    callback: Callable[[Iteration], object] | None,
    verbose: bool,
    progress: bool,
    first: MethodState | None = None,
) -> Solution:
    """Iterate from the `first` state, or else from the method's own. Where optima tie, seek a cheap one."""
    problem, clock = run.lowering.problem, run.clock
    solution = _iterated(
        run, tol, Limits(clock, max_iterations), log.view(run, verbose, progress), callback, first
    )
    has_ties = problem.objective in TIED and not run.method.breaks_ties(problem.max_hops is not None)
    if solution.status != Status.OPTIMAL or not has_ties:
        return solution
    left = math.inf if max_iterations is None else max_iterations - solution.iterations
    limits = Limits(clock, int(min(left, max(TIE_ITERATIONS, 2 * solution.iterations))))
    deadline = clock.seconds() + max(TIE_SECONDS, TIE_TIMES * clock.seconds())

    def within_budget(_: Iteration) -> None:
        # Processes that solve together must stop together, so they go by the iterations alone.
        if clock.seconds() > deadline and not is_distributed(run.job.backend):
            raise StopIteration

    def solve_again(linear: Problem, tol: float) -> Solution:
        again = prepare(linear, run.method, run.job.backend, tol, clock, None)
        return _iterated(again, tol, limits, log.View(), within_budget, None)

    solution = solution if clock.is_up() else cheapened(solution, solve_again)
    return replace(
        solution, seconds=clock.seconds(), message=why_stopped(solution.status, solution.gap, True, True)
    )


def _iterated(
    run: Run,
    tol: float,
    limits: Limits,
    view: log.View,
    callback: Callable[[Iteration], object] | None,
    first: MethodState | None,
) -> Solution:
    job, proof, state, status, history = run.job, Proof.blank(run.job), None, None, list[Iteration]()
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(view):
        while status is None:
            state = _stepped(run.method, job, state) if state else first or run.method.init(job)
            limit = limits.reached(len(history), job.backend)
            if limit in (Status.ITERATION_LIMIT, Status.INTERRUPTED):
                state = _with_last_flow(run.method, job, state)
            proof, bounds = state.proof, run.bounds(state.proof)
            note, seconds = log.in_words(state.details), limits.clock.seconds()
            history.append(Iteration(len(history), seconds, *bounds, note, state.details))
            status = _status(run, state, bounds.gap <= tol, limit)
            if status is None and proof.gap <= job.tol and bounds.gap > tol:
                # The transforms have made the method's gap smaller than the user's, so it must aim lower.
                job = replace(job, tol=proof.gap * max(tol / bounds.gap, MOST_TIGHTENING) / 2)
            view.show(history[-1], is_last=status is not None)
            if _asks_to_stop(callback, history[-1]) and status is None:
                state, status = _with_last_flow(run.method, job, state), Status.INTERRUPTED
    proof = run.method.conclusion(job, state) if state else proof
    return conclude(run, proof, Ending(status or Status.INTERRUPTED, tol, history, limits.clock))


def _stepped(method: Method[Any], job: Job, state: MethodState) -> MethodState:
    """The next state; or the same one, if the clock has cut the step short."""
    state = replace(state, details={})
    try:
        with job.clock.cutting_short():
            return method.step(job, state)
    except TimeIsUp:
        return state.noting({"cut short": True})


def _with_last_flow(method: Method[Any], job: Job, state: MethodState) -> MethodState:
    """A first signal has stopped the job's clock, so the search gets one with the time that was left."""
    return method.with_last_flow(replace(job, clock=Clock(job.clock.limit - job.clock.seconds())), state)


def _asks_to_stop(callback: Callable[[Iteration], object] | None, iteration: Iteration) -> bool:
    try:
        if callback:
            callback(iteration)
    except StopIteration:
        return True
    return False


def _status(run: Run, state: MethodState, is_close: bool, limit: Status | None) -> Status | None:
    """Why the solve ends here, or None if it goes on. What is proven counts before any limit."""
    proof = state.proof
    if state.is_breaking_ties and limit is None and not state.is_stalled:
        return None
    reasons = (
        (Status.INFEASIBLE, proof.certificate is not None),
        (Status.UNBOUNDED, run.ray is not None and proof.flow is not None),
        (Status.OPTIMAL, is_close),
        (Status.STATIONARY, proof.is_stationary),
        (limit, limit is not None),
        (Status.STALLED, state.is_stalled or proof.gap <= FINEST_GAP),
    )
    return next((status for status, holds in reasons if holds), None)


def check_options(tol: float, time_limit: float | None, max_iterations: int | None, callback: object) -> None:
    """Raise an InputError for a bad argument of `solve`."""
    checks.setting(tol, "tol", most=1.0)
    if time_limit is not None:
        checks.setting(time_limit, "time_limit")
    if max_iterations is not None:
        checks.setting(max_iterations, "max_iterations", whole=True)
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}; give a function of one Iteration")
