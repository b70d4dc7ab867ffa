"""Solving many scenarios of one problem: in batches on the device, or side by side on the host's cores."""

import itertools
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.loop import check_options, solve_with, solved, solving
from jaxmcf.driver.preparation import Run, prepare
from jaxmcf.linalg.blas import blas_threads
from jaxmcf.masters.method import Method
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Iteration, Status
from jaxmcf_kernels.runtime.clock import Clock
from jaxmcf_kernels.runtime.host import cores, on_one_core

Case = TypeVar("Case")


def is_batched(options: dict[str, Any]) -> bool:
    """Whether scenarios with these options of `solve` go in batches. A time limit is for each alone."""
    return options.get("backend") == "jax" and options.get("time_limit") is None


def solve_each(
    make: Callable[[Case], tuple[Problem, Solution | None]],
    cases: Iterable[Case],
    breaks_ties: bool,
    **options: Any,
) -> Generator[Solution, None, None]:
    """Yield each case's solution in turn, from the problem and the start that `make` gives for it.

    The options are those of `solve`. A signal raises KeyboardInterrupt, and stops the running solves.
    """
    if is_batched(options):
        starts: list[Solution | None] = [None]

        def problem_of(case: Case) -> Problem:
            problem, starts[0] = make(case)
            return problem

        for solution in solve_in_batches(
            map(problem_of, cases), lambda: starts[0], breaks_ties=breaks_ties, **options
        ):
            if solution.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            yield solution
        return
    stop = threading.Event()

    def unless_stopped(_: Iteration) -> None:
        if stop.is_set():
            raise StopIteration

    def solution_of(case: Case) -> Solution:
        with on_one_core():
            problem, start = make(case)
            return solve_with(breaks_ties, problem, start=start, callback=unless_stopped, **options)

    threads = 1 if options.get("backend") == "jax" else cores()  # a device is busy with one solve
    with blas_threads(1), ThreadPoolExecutor(threads) as pool:
        try:
            yield from pool.map(solution_of, cases)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def solve_in_batches(
    problems: Iterable[Problem],
    start: Callable[[], Solution | None],
    method: str | Method[Any] = "auto",
    backend: str = "jax",
    tol: float = 1e-6,
    time_limit: None = None,
    max_iterations: int | None = None,
    callback: Callable[[Iteration], object] | None = None,
    verbose: bool = False,
    progress: bool = False,
    breaks_ties: bool = True,
) -> Iterator[Solution]:
    """Yield each problem's solution. A method that can takes their steps together; each is then proven alone.

    Args:
        start: gives the solution that the next batch starts from. The other arguments are those of `solve`.
    """
    check_options(tol, time_limit, max_iterations, callback)

    def prepared(problem: Problem) -> Run:
        with solving(clock := Clock(), verbose, progress):
            run = prepare(
                problem, method, backend, tol, clock, start(), in_batch=True, breaks_ties=breaks_ties
            )
        clock.add_pauses(1)  # until its turn comes
        return run

    left, width = iter(problems), 1
    for first in map(prepared, left):
        size = width if width > 1 else first.method.batch_size(first.job)
        runs = [first, *map(prepared, itertools.islice(left, size - 1))]
        width = max(width, len(runs))  # a shorter last batch is filled up, and runs the same programs
        with solving(together := Clock(), verbose, progress):
            states = first.method.init_together([run.job for run in runs], width, max_iterations, together)
        share = together.seconds() / len(runs)
        for run, state in zip(runs, states, strict=True):
            clock = run.clock
            clock.add_pauses(-1)
            clock.spend(share)
            clock.is_interrupted |= together.is_interrupted
            with solving(clock, verbose, progress):
                solution = solved(run, tol, max_iterations, callback, verbose, progress, first=state)
            yield solution
