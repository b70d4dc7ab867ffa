"""Solving many scenarios of one problem in batches on the device."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.loop import check_options, solved, solving
from jaxmcf.driver.preparation import Run, prepare
from jaxmcf.masters.method import Method
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Iteration
from jaxmcf_kernels.runtime.clock import Clock


def is_batched(options: dict[str, Any]) -> bool:
    """Whether scenarios with these options of `solve` go in batches. A time limit is for each alone."""
    return options.get("backend") == "jax" and options.get("time_limit") is None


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
) -> Iterator[Solution]:
    """Yield each problem's solution. A method that can takes their steps together; each is then proven alone.

    Args:
        start: gives the solution that the next batch starts from. The other arguments are those of `solve`.
    """
    check_options(tol, time_limit, max_iterations, callback)

    def prepared(problem: Problem) -> Run:
        with solving(clock := Clock(), verbose, progress):
            run = prepare(problem, method, backend, tol, clock, start(), in_batch=True)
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
