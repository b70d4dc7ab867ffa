"""Running on the host: Numba kernels, cached on disk, on all cores."""

import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config, event

from jaxmcf_kernels.cache import cache_folder, compile_log

Function = TypeVar("Function", bound=Callable[..., Any])
Task = TypeVar("Task")
Result = TypeVar("Result")

STEPS_PER_THREAD = 200_000


def kernel(function: Function) -> Function:
    """Compile on first use. The kernel releases the GIL, so `in_parallel` can spread it."""
    return _compiled(function, counts_references=True)


def loop(function: Function) -> Function:
    """A kernel that neither allocates nor returns an array, and so need not count references.
    Counting is atomic, and threads that share an array would spend most of a short call on it."""
    return _compiled(function, counts_references=False)


def _compiled(function: Function, counts_references: bool) -> Function:
    users_setting = config.CACHE_DIR
    folder = users_setting or cache_folder()
    # Numba looks at a kernel's own file only, and would miss a change in one that it calls.
    config.CACHE_DIR = os.path.join(folder, "numba", _digest(function.__module__)) if folder else ""
    try:
        jit = numba.njit(cache=bool(folder), nogil=True, error_model="numpy", _nrt=counts_references)
        return cast(Function, jit(function))
    finally:
        config.CACHE_DIR = users_setting


@functools.cache
def _digest(module: str) -> str:
    """A fingerprint of a module's source, and of all that it imports from this package."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = re.findall(rb"^from (jaxmcf_kernels\S*) import", source, re.MULTILINE)
    parts = [source, *(_digest(name.decode()).encode() for name in imported)]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def cores() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    return int(config.NUMBA_NUM_THREADS)


def threads_for(steps: int) -> int:
    """How many threads a job of so many inner-loop steps is worth; waking one has a price too."""
    return max(1, min(cores(), steps // STEPS_PER_THREAD))


def runs_for(items: int, steps: int) -> list[tuple[int, int]]:
    """Equal runs of the items, as (first, stop), for a job of so many steps."""
    threads = min(items, threads_for(steps))
    return [(items * thread // threads, items * (thread + 1) // threads) for thread in range(threads)]


def in_parallel(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """`work` on each task, the first on this thread. Results come in the order of the tasks."""
    others = [_pool(os.getpid()).submit(work, task) for task in tasks[1:]]
    return [work(task) for task in tasks[:1]] + [future.result() for future in others]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One pool a process, because a forked child inherits none of the threads.
    return ThreadPoolExecutor(max(1, cores() - 1), f"jaxmcf-{process}")


class _CompileReporter(event.Listener):
    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if function.__module__.startswith("jaxmcf"):
            compile_log.info("compiling %s with Numba", function.__name__)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileReporter())
