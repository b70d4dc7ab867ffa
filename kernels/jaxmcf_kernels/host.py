"""Running on the host: Numba kernels, cached on disk, on all cores."""

import contextlib
import contextvars
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, config, event

from jaxmcf_kernels import clock
from jaxmcf_kernels.cache import cache_folder, compile_log

Function = TypeVar("Function", bound=Callable[..., Any])
Task = TypeVar("Task")
Result = TypeVar("Result")

STEPS_PER_THREAD = 200_000  # least inner-loop steps for each thread, since waking one takes time

DIGEST_LENGTH = 16  # hexadecimal digits in the name of a module's cache folder

_is_alone = contextvars.ContextVar("is_alone", default=False)


def kernel(function: Function) -> Function:
    """Decorator: compile with Numba on first use, and cache the code on disk.

    The compiled function releases the GIL, so `in_parallel` can run it on several cores.
    """
    return _compiled(function, counts_references=True)


def loop(function: Function) -> Function:
    """Decorator: like `kernel`, without reference counting. The function must not allocate or return arrays.

    Reference counts are atomic, so threads that share an array would spend most of a short call on them.
    """
    return _compiled(function, counts_references=False)


def _compiled(function: Function, counts_references: bool) -> Function:
    users_setting = config.CACHE_DIR
    folder = users_setting or cache_folder()
    # Numba checks only a kernel's own file for changes, so the folder's name covers its imports too.
    config.CACHE_DIR = os.path.join(folder, "numba", _digest(function.__module__)) if folder else ""
    try:
        compiled = numba.njit(nogil=True, error_model="numpy", _nrt=counts_references)(function)
        if folder:
            with contextlib.suppress(RuntimeError):  # Numba cannot write to the folder
                compiled._cache = _ForgivingCache(function)
        return cast(Function, compiled)
    finally:
        config.CACHE_DIR = users_setting


class _ForgivingCache(caching.FunctionCache):
    """What `cache=True` would give; but a damaged file is compiled again, and a full disk is passed over."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(Exception):  # it reads the index first, which may still be damaged
            super().save_overload(signature, code)


@functools.cache
def _digest(module: str) -> str:
    """Return a hash of a module's source and, recursively, of the kernel modules that it imports."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    imported = re.findall(rb"^from (jaxmcf_kernels\S*) import", source, re.MULTILINE)
    parts = [source, *(_digest(name.decode()).encode() for name in imported)]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:DIGEST_LENGTH]


def cores() -> int:
    """Return the number of cores that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return 1 if _is_alone.get() else int(config.NUMBA_NUM_THREADS)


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


def runs_for(items: int, steps: int) -> list[tuple[int, int]]:
    """Split `range(items)` evenly into one `(first, stop)` range for each of `threads_for(steps)` threads.

    There are never more ranges than items.
    """
    threads = min(items, threads_for(steps))
    return [(items * thread // threads, items * (thread + 1) // threads) for thread in range(threads)]


def in_parallel(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Return `[work(task) for task in tasks]`, computed on a thread pool and the calling thread."""
    if _is_alone.get():
        return [work(task) for task in tasks]
    others = [_pool(os.getpid()).submit(contextvars.copy_context().run, work, task) for task in tasks[1:]]
    return [work(task) for task in tasks[:1]] + [future.result() for future in others]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One pool a process, because a forked child inherits none of the threads.
    return ThreadPoolExecutor(max(1, cores() - 1), f"jaxmcf-{process}")


class _CompileReporter(event.Listener):
    """Writes each Numba compilation of a jaxmcf function to `compile_log`."""

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if function.__module__.startswith("jaxmcf"):
            compile_log.info("compiling %s with Numba", function.__name__)

    def on_end(self, event: Any) -> None:
        pass


class _ClockPauser(event.Listener):
    """Numba holds its compiler lock while it compiles a function, or loads one from the cache."""

    def on_start(self, event: Any) -> None:
        clock.add_pauses(1)

    def on_end(self, event: Any) -> None:
        clock.add_pauses(-1)


event.register("numba:compile", _CompileReporter())
event.register("numba:compiler_lock", _ClockPauser())
