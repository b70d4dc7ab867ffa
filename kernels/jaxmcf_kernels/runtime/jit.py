"""The decorators of the host's kernels: Python functions that Numba compiles when that pays.

Compiling takes seconds, and even loading Numba takes longer than a tiny solve. So kernels run as plain Python
until the arrays of one call are large, or those of all calls add up to much. Both ways must give the same
bits: a kernel adds floats in a loop of its own, since NumPy's `sum` has another order.
"""

import functools
import hashlib
import os
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from jaxmcf_kernels.runtime import clock
from jaxmcf_kernels.runtime.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED_ENTRIES = 5000  # in the arrays of one call
INTERPRETED_TOTAL = 300_000  # in those of all calls of a process
DIGEST_LENGTH = 16  # hexadecimal digits in the name of a module's cache folder

_thread = threading.local()


def kernel(function: Function) -> Function:
    """Decorator. The compiled code is cached on disk, and releases the GIL, so threads can share the work."""
    return cast(Function, Kernel(function, counts_references=True))


def loop(function: Function) -> Function:
    """Decorator: like `kernel`, without reference counting. The function must not allocate or return arrays.

    Reference counts are atomic, so threads that share an array would spend most of a short call on them.
    """
    return cast(Function, Kernel(function, counts_references=False))


def always_compiled(function: Function) -> Function:
    """Decorator for a kernel that Python cannot run, or not to the same bits, as with `exp` and `log`."""
    cast(Kernel, function).may_interpret = False
    return function


def compiled_as(intrinsic: Callable[[], Any]) -> Callable[[Function], Function]:
    """Decorator for a helper of kernels. Compiled code calls `intrinsic()` in its place."""

    def decorated(function: Function) -> Function:
        return cast(Function, _Intrinsic(function, intrinsic))

    return decorated


class Kernel:
    """A function that is interpreted or compiled, as the module's docstring says."""

    interpreted_entries = 0  # by all kernels of this process

    def __init__(self, function: Callable[..., Any], *, counts_references: bool) -> None:
        functools.update_wrapper(self, function)
        self.function, self.counts_references, self.may_interpret = function, counts_references, True

    def __call__(self, *arguments: Any) -> Any:
        if getattr(_thread, "is_interpreting", False):
            return self.function(*arguments)
        if self.may_interpret and self.is_interpreted(entries := _entries(arguments)):
            Kernel.interpreted_entries += entries
            return self._interpreted(arguments)
        return self._compiled(*arguments)

    def is_interpreted(self, entries: int) -> bool:
        """Whether a call whose arrays have this many entries runs as plain Python."""
        is_small = entries <= INTERPRETED_ENTRIES and Kernel.interpreted_entries + entries < INTERPRETED_TOTAL
        return is_small and "_compiled" not in vars(self)

    def _interpreted(self, arguments: tuple[Any, ...]) -> Any:
        """Run the kernel as Python. As in compiled code, a division by 0 gives inf or NaN in silence."""
        _thread.is_interpreting = True
        try:
            with np.errstate(all="ignore"):
                return self.function(*(np.float64(one) if type(one) is float else one for one in arguments))
        finally:
            _thread.is_interpreting = False

    @functools.cached_property
    def _compiled(self) -> Callable[..., Any]:
        with clock.paused():
            from jaxmcf_kernels.runtime.compiler import for_python

            return for_python(self.function, self.counts_references, _folder(self.function.__module__))

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """Numba asks for this when another kernel calls this one."""
        from jaxmcf_kernels.runtime.compiler import for_kernels, type_of

        return type_of(for_kernels(self.function, self.counts_references))


class _Intrinsic:
    def __init__(self, function: Callable[..., Any], intrinsic: Callable[[], Any]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._intrinsic = function, intrinsic

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @property
    def _numba_type_(self) -> Any:
        from jaxmcf_kernels.runtime.compiler import type_of

        return type_of(self._intrinsic())


def _entries(value: Any) -> int:
    """The number of entries in an array, or in all arrays of a tuple."""
    if isinstance(value, tuple):
        return sum(map(_entries, value))
    return value.size if isinstance(value, np.ndarray) else 0


def _folder(module: str) -> Path | None:
    """Numba checks only a kernel's own file for changes, so the folder's name covers its imports too."""
    root = cache_folder(os.environ.get("NUMBA_CACHE_DIR"))
    return Path(root, "numba", _digest(module)) if root else None


@functools.cache
def _digest(module: str) -> str:
    """A hash of a module's source, and of that of all kernel modules that it imports, directly or not."""
    reached = [module]
    for name in reached:
        imported = re.findall(r"^\s*from (jaxmcf_kernels\.\S*) import", _source(name), re.MULTILINE)
        reached += [other for other in dict.fromkeys(imported) if other not in reached]
    return hashlib.sha256("".join(map(_source, reached)).encode()).hexdigest()[:DIGEST_LENGTH]


@functools.cache
def _source(module: str) -> str:
    """The text of a module, or that of all modules of a package."""
    path = Path(__file__).parents[1].joinpath(*module.split(".")[1:])
    files = sorted(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]
    return "".join(file.read_text("utf-8") for file in files)
