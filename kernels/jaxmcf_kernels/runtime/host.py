"""Sharing work among the host's cores."""

import contextlib
import contextvars
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Task = TypeVar("Task")
Result = TypeVar("Result")

STEPS_PER_THREAD = 200_000  # least inner-loop steps for each thread, since waking one takes time
STEPS_PER_PART = 500_000  # beyond two parts, each has at least this many,
OVERHEAD_SHARE = 0.04  # and its overhead is at most this share of them
MOST_PARTS = 64

_is_alone = contextvars.ContextVar("is_alone", default=False)


def cores() -> int:
    """Return the number of cores that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return 1 if _is_alone.get() else _usable_cores()


@functools.cache
def _usable_cores() -> int:
    if (asked := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(1, int(asked))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """A context in which `cores` is 1: for a thread that is itself one of as many as there are cores."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def threads_for(steps: int) -> int:
    """Return how many threads to use for a job of about `steps` inner-loop steps in total."""
    return max(1, min(cores(), steps // STEPS_PER_THREAD))


def _parts_for(steps: int, overhead: int = 0) -> int:
    """Return into how many parts to split such a job: a power of two, whatever the number of cores.

    `overhead` is the steps that each part adds, such as those for a result of its own.
    """
    if steps < 2 * STEPS_PER_THREAD:
        return 1
    parts = int(steps // max(STEPS_PER_PART, overhead / OVERHEAD_SHARE))
    return min(MOST_PARTS, 1 << max(1, parts.bit_length() - 1))


def runs_for(items: int, steps: int) -> list[tuple[int, int]]:
    """Split `range(items)` evenly into a range `(first, stop)` for each of `threads_for(steps)` threads."""
    return _split(items, threads_for(steps))


def fixed_runs(items: int, steps: int, overhead: int = 0, most: int = MOST_PARTS) -> list[tuple[int, int]]:
    """Like `runs_for`, but by `_parts_for`, up to `most`. Sums over these do not depend on the cores."""
    return _split(items, min(most, _parts_for(steps, overhead)))


def _split(items: int, parts: int) -> list[tuple[int, int]]:
    parts = min(items, parts)
    return [(items * part // parts, items * (part + 1) // parts) for part in range(parts)]


def in_parallel(
    work: Callable[[Task], Result], tasks: Sequence[Task], steps: int | None = None
) -> list[Result]:
    """Return `[work(task) for task in tasks]`. Each thread, this one too, takes the next that is left.

    If the `steps` of all tasks are given, it uses at most `threads_for(steps)` threads.
    """
    helpers = min(cores() if steps is None else threads_for(steps), len(tasks)) - 1
    if helpers <= 0:
        return [work(task) for task in tasks]
    results: dict[int, Result] = {}
    places = itertools.count()

    def take_tasks() -> None:
        while (place := next(places)) < len(tasks):
            results[place] = work(tasks[place])

    others = [_pool(os.getpid()).submit(contextvars.copy_context().run, take_tasks) for _ in range(helpers)]
    take_tasks()
    for other in others:
        if not other.cancel():  # one that has not begun would find nothing left
            other.result()
    return [results[place] for place in range(len(tasks))]


def joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Return `np.concatenate(arrays)`, with threads sharing the copying and the faults of its new pages."""
    ends = [0, *itertools.accumulate(map(len, arrays))]
    whole = np.empty(ends[-1], arrays[0].dtype)
    in_parallel(
        lambda at: np.copyto(whole[ends[at] : ends[at + 1]], arrays[at]), range(len(arrays)), ends[-1]
    )
    return whole


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One pool a process, because a forked child inherits none of the threads.
    return ThreadPoolExecutor(max(1, _usable_cores() - 1), f"jaxmcf-{process}")
