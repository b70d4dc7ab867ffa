"""The one loop that runs every method: init, step, record, stop."""

import contextlib
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from jaxmcf.analysis.solution import Solution
from jaxmcf.driver import log
from jaxmcf.driver.compiling import showing_compilation
from jaxmcf.driver.explanation import why_stopped
from jaxmcf.driver.outcome import Ending, conclude
from jaxmcf.driver.preparation import Run, prepare
from jaxmcf.driver.relaxations import relaxed_first, with_rest_allocated
from jaxmcf.driver.stopping import Limits, catching_signals
from jaxmcf.finish.cheapest_optimum import cheapened, without_loops
from jaxmcf.finish.policy import Finish
from jaxmcf.goals.table import goal_of
from jaxmcf.linalg.blas import blas_threads
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.model import checks
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import naming_zones
from jaxmcf.model.problem import Problem, problem_goal, require_problem
from jaxmcf.model.result import Iteration, Status
from jaxmcf.oracles.backend import DeviceError, naming_device_faults
from jaxmcf_kernels.runtime.clock import Clock, TimeIsUp

FINEST_GAP = 1e-14  # float64 proves no more
MOST_TIGHTENING = 1e-3  # of a method's tolerance, at one time
TIE_ITERATIONS = 200  # the second solve for the cheapest optimum gets this many, or twice those of the first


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
    options = method, backend, tol, time_limit, max_iterations, start, callback, verbose
    return solve_with(True, problem, *options, progress=progress)


def solve_with(
    breaks_ties: bool,
    problem: Problem,
    method: str | Method[Any] = "auto",
    backend: str = "auto",
    tol: float = 1e-6,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    start: Solution | None = None,
    callback: Callable[[Iteration], object] | None = None,
    verbose: bool = False,
    progress: bool = False,
) -> Solution:
    """Solve a problem as `solve` does. Unless it `breaks_ties`, any of the optimal flows will do."""
    require_problem(problem)
    check_options(tol, time_limit, max_iterations, callback)
    clock = Clock(math.inf if time_limit is None else time_limit)

    def solved_on(backend: str) -> Solution:
        def as_it_is(own: Problem) -> Solution:
            run = prepare(own, method, backend, tol, clock, start, breaks_ties=breaks_ties)
            return solved(run, tol, max_iterations, callback, verbose, progress)

        with solving(clock, verbose, progress), naming_zones(problem.demand):
            solver = partial(relaxed_first, solve=as_it_is)
            return with_rest_allocated(solver(problem), solver)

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
    if problem_goal(problem).has_cost or not run.job.breaks_ties:
        return solution
    left = math.inf if max_iterations is None else max_iterations - solution.iterations
    limits = Limits(clock, int(min(left, max(TIE_ITERATIONS, 2 * solution.iterations))))

    def solve_again(linear: Problem, tol: float) -> Solution:
        again = prepare(linear, run.method, run.job.backend, tol, clock, None)
        return _iterated(again, tol, limits, log.View(), None, None)

    if solution.status == Status.OPTIMAL and not clock.is_up():
        is_own = run.method.breaks_ties and not any(
            "column generation" in one.details for one in solution.history
        )
        solution = without_loops(solution if is_own else cheapened(solution, solve_again))
        solution = replace(solution, message=why_stopped(solution.status, solution.gap, True, True))
    return replace(solution, seconds=clock.seconds())


def _iterated(
    run: Run,
    tol: float,
    limits: Limits,
    view: log.View,
    callback: Callable[[Iteration], object] | None,
    first: MethodState | None,
) -> Solution:
    job, method, history = run.job, run.method, list[Iteration]()
    proof, state, status, limit = goal_of(job.form.goal).blank_proof(job), None, None, None
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(view):
        state, finish = first or method.init(job), Finish(job)
        while status is None:
            state = _stepped(method, finish, job, state) if history else state
            limit = limits.reached(len(history), job.backend)
            if limit in (Status.ITERATION_LIMIT, Status.INTERRUPTED):
                state = finish.before_stopping(job, state)
            proof, bounds = state.proof, run.bounds(state.proof)
            note, seconds = log.in_words(state.details), limits.clock.seconds()
            history.append(Iteration(len(history), seconds, *bounds, note, state.details))
            status = _status(run, state, bounds.gap <= tol, limit, finish.has_stalled(state))
            if status is None and proof.gap <= job.tol and bounds.gap > tol:
                # The transforms have made the method's gap smaller than the user's, so it must aim lower.
                job = replace(job, tol=proof.gap * max(tol / bounds.gap, MOST_TIGHTENING) / 2)
            view.show(history[-1], is_last=status is not None)
            if _asks_to_stop(callback, history[-1]) and status is None:
                state, status = finish.before_stopping(job, state), Status.INTERRUPTED
    proof = method.conclusion(job, state) if state else proof
    if status == Status.OPTIMAL and run.bounds(proof).gap > tol:  # a device's claim has not held on the host
        status = limit or Status.STALLED
    return conclude(run, proof, Ending(status or Status.INTERRUPTED, tol, history, limits.clock))


def _stepped(method: Method[Any], finish: Finish, job: Job, state: MethodState) -> MethodState:
    """Return the state after a step and its finish, or after as much of those as the clock has allowed."""
    state = replace(state, details={})
    try:
        with job.clock.cutting_short():
            state = state if state.is_exhausted else method.step(job, state)
            return finish.after_step(job, state)
    except TimeIsUp:
        return state.noting({"cut short": True})


def _asks_to_stop(callback: Callable[[Iteration], object] | None, iteration: Iteration) -> bool:
    try:
        if callback:
            callback(iteration)
    except StopIteration:
        return True
    return False


def _status(
    run: Run, state: MethodState, is_close: bool, limit: Status | None, has_stalled: bool
) -> Status | None:
    """Why the solve ends here, or None if it goes on. What is proven counts before any limit."""
    proof = state.proof
    if state.is_breaking_ties and limit is None and proof.certificate is None and not state.is_stalled:
        return None
    reasons = (
        (Status.INFEASIBLE, proof.certificate is not None),
        (Status.UNBOUNDED, run.ray is not None and proof.flow is not None),
        (Status.OPTIMAL, is_close),
        (Status.STATIONARY, proof.is_stationary),
        (limit, limit is not None),
        (Status.STALLED, has_stalled or proof.gap <= FINEST_GAP),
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
