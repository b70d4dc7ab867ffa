"""A second process that compiles half of the default method, while the command compiles the other half.

Numba compiles one function at a time in a process. This one takes the kernels that a solve needs last, and
leaves them in the cache. If it fails or is late, the command compiles them itself.
"""

import contextlib
import logging
import os
import subprocess
import sys
from collections.abc import Iterator

import jaxmcf
from jaxmcf_kernels import jit
from jaxmcf_kernels.cache import cache_folder, numba_log
from jaxmcf_kernels.host import cores

MODULES = tuple(f"jaxmcf_kernels.cycles.{name}" for name in ("cycle_set", "tangents", "shifting"))
TINY_GRID = 3, 3, 20  # its rows, columns and pairs


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Within this context, Numba's first compilation starts the second process. It ends with the context.

    `compile_log` must be switched on, as it is by `showing_compilation`.
    """
    starter = _Starter()
    numba_log.addHandler(starter)
    try:
        yield
    finally:
        numba_log.removeHandler(starter)
        if starter.process is not None:
            starter.process.kill()  # Numba writes each file whole or not at all
            starter.process.wait()


def compile_modules() -> None:
    """The second process's work: a tiny solve, in which the kernels of MODULES are compiled."""
    jit.Kernel.only_compiled = MODULES
    jaxmcf.solve(jaxmcf.generate.grid(*TINY_GRID), "cycles", "cpu", max_iterations=1)


class _Starter(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.process: subprocess.Popen[bytes] | None = None

    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)  # it acts on the first record alone
        if cores() == 1 or cache_folder() is None or jit.has_cached_code(MODULES[-1]):
            return
        # -P and the path make it import what this process has, whatever lies in the working directory.
        command = [sys.executable, "-P", "-c", f"import {__name__} as own; own.compile_modules()"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        nowhere = subprocess.DEVNULL
        with contextlib.suppress(OSError):
            self.process = subprocess.Popen(
                command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
            )
