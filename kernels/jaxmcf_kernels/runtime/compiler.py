"""Numba, with its cache on disk and its reports. Importing it is slow, so only `jit` does, when it must.

The cache uses private parts of Numba, whose version is therefore capped in pyproject.toml.
"""

import contextlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, config, event, registry
from numba.core.runtime import rtsys

from jaxmcf_kernels.runtime import clock
from jaxmcf_kernels.runtime.cache import compile_log

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

_setting = threading.Lock()  # Numba's cache folder is one setting for the whole process


def for_python(function: Callable[..., Any], counts_references: bool, folder: Path | None) -> Any:
    """The function as Python calls it. It is compiled on its first call, or loaded from `folder`."""
    compiled = numba.njit(nogil=True, _nrt=counts_references, **OPTIONS)(function)
    if folder is not None:
        with _setting:
            users_setting, config.CACHE_DIR = config.CACHE_DIR, str(folder)
            try:
                with contextlib.suppress(RuntimeError):  # Numba cannot write to the folder
                    compiled._cache = _ForgivingCache(function)
            finally:
                config.CACHE_DIR = users_setting
    return compiled


def for_kernels(function: Callable[..., Any], counts_references: bool) -> Any:
    """The function as other kernels call it. It becomes part of theirs, and needs no wrapper or cache."""
    return numba.njit(no_cpython_wrapper=True, _nrt=counts_references, **OPTIONS)(function)


def type_of(callee: Any) -> Any:
    """Numba's type for a function of its own. It keeps the function alive, which the type itself does not."""
    _callees.append(callee)
    context = registry.cpu_target.typing_context
    context.refresh()  # an intrinsic may have been defined since
    return context.resolve_value_type(callee)


_callees: list[Any] = []


class _ForgivingCache(caching.FunctionCache):
    """What `cache=True` would give; but a damaged file is compiled again, and a full disk is passed over."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own would first import all its implementations of Python and NumPy, which takes longer than
        # many a solve. Finished code needs only the runtime, unless it hashes text or has parallel loops.
        rtsys.initialize(context)
        try:
            code = self._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once may give the code for different signatures one file name.
        return code if code is not None and code.signature.args == signature else None

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(Exception):  # it reads the index first, which may still be damaged
            super().save_overload(signature, code)


class _CompileReporter(event.Listener):
    """Writes each Numba compilation of a jaxmcf function to `compile_log`."""

    def on_start(self, event: Any) -> None:
        self._log(event, logging.INFO, "compiling %s with Numba")

    def on_end(self, event: Any) -> None:
        self._log(event, logging.DEBUG, "compiled %s")

    def _log(self, event: Any, level: int, message: str) -> None:
        function = event.data["dispatcher"].py_func
        if function.__module__.startswith("jaxmcf"):
            compile_log.log(level, message, function.__name__)


class _ClockPauser(event.Listener):
    """Numba holds its compiler lock while it compiles a function, or loads one from the cache."""

    def on_start(self, event: Any) -> None:
        clock.add_pauses(1)

    def on_end(self, event: Any) -> None:
        clock.add_pauses(-1)


event.register("numba:compile", _CompileReporter())
event.register("numba:compiler_lock", _ClockPauser())
