"""What stops a solve from outside: the clock, the count of iterations, and signals."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.model.result import Status
from jaxmcf.oracles.backend import is_distributed
from jaxmcf_kernels.runtime.clock import Clock
from jaxmcf_kernels.runtime.processes import exchange


class Limits(NamedTuple):
    """The time and iteration limits of a solve, which the loop checks between iterations."""

    clock: Clock
    max_iterations: int | None

    def reached(self, iterations: int, backend: str) -> Status | None:
        """The status for the first limit that has been reached, if any has."""
        holds = np.array([self.clock.is_interrupted, self.clock.is_up(), iterations == self.max_iterations])
        if is_distributed(backend):  # each process has its own clock and keyboard, but all must stop together
            holds = np.any(exchange([holds], np.zeros(0)), axis=(0, 1))
        reasons = zip((Status.INTERRUPTED, Status.TIME_LIMIT, Status.ITERATION_LIMIT), holds, strict=True)
        return next((status for status, is_reached in reasons if is_reached), None)


def catching_signals(clock: Clock) -> contextlib.AbstractContextManager[None]:
    """A context in which Ctrl-C or SIGTERM interrupts the clock. A second one raises `KeyboardInterrupt`.

    The first lets the step end by itself, since compiled code does not unwind cleanly.
    """

    def on_signal(*_: object) -> None:
        if clock.is_interrupted:
            raise KeyboardInterrupt
        clock.is_interrupted = True

    return _handling((signal.SIGINT, signal.SIGTERM), on_signal)


def terminating_like_ctrl_c() -> contextlib.AbstractContextManager[None]:
    """A context in which SIGTERM raises `KeyboardInterrupt`."""
    return _handling((signal.SIGTERM,), signal.default_int_handler)


@contextlib.contextmanager
def _handling(kinds: Sequence[signal.Signals], handler: Callable[..., Any]) -> Iterator[None]:
    """A user's own handlers are left alone, and only the main thread can have any."""
    is_main, usual = (
        threading.current_thread() is threading.main_thread(),
        (signal.default_int_handler, signal.SIG_DFL),
    )
    before = {
        kind: signal.signal(kind, handler) for kind in kinds if is_main and signal.getsignal(kind) in usual
    }
    try:
        yield
    finally:
        for kind, earlier in before.items():
            signal.signal(kind, earlier)
