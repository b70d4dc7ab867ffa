"""The clock of a solve, which stands still while code is compiled or loaded from the cache."""

import contextlib
import itertools
import math
import threading
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_running: ContextVar["Clock | None"] = ContextVar("clock", default=None)


class TimeIsUp(Exception):
    """Ends a step that would outlast its clock."""


class Clock:
    """Seconds since it was made, and what is left of a limit. Any thread may use it."""

    def __init__(self, limit: float = math.inf) -> None:
        self.limit = limit
        self.is_interrupted = False  # a signal sets this, and then no time is left
        self._began, self._paused_at, self._pauses = time.perf_counter(), 0.0, 0
        self._lock, self._may_cut = threading.Lock(), False

    def seconds(self) -> float:
        """Return the time so far, without the pauses."""
        with self._lock:
            return (self._paused_at if self._pauses else time.perf_counter()) - self._began

    def remaining(self) -> float:
        """Return the seconds until the limit; never less than 0."""
        return 0.0 if self.is_interrupted else max(0.0, self.limit - self.seconds())

    def is_up(self, grace: float = 0.0) -> bool:
        """Return whether work that can be cut short should end now, if it may pass the limit by a share."""
        return self.is_interrupted or self.seconds() >= (1 + grace) * self.limit

    def until_up(self, rounds: Iterable[int]) -> Iterator[int]:
        """Yield these rounds of a loop until the clock is up."""
        return itertools.takewhile(lambda _: not self.is_up(), rounds)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Within this context, compilations pause this clock: in this thread, and under `in_parallel`."""
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)

    @contextlib.contextmanager
    def cutting_short(self) -> Iterator[None]:
        """Within this context, `check` raises `TimeIsUp` once the clock is up."""
        self._may_cut = True
        try:
            yield
        finally:
            self._may_cut = False

    def check(self) -> None:
        """Raise `TimeIsUp` if the clock is up and `cutting_short`."""
        if self._may_cut and self.is_up():
            raise TimeIsUp

    def spend(self, seconds: float) -> None:
        """Count time that was spent on this clock's work while it stood still."""
        with self._lock:
            self._began -= seconds

    def add_pauses(self, count: int) -> None:
        """Begin a pause (1) or end one (-1). They may overlap."""
        with self._lock:
            if self._pauses == 0:
                self._paused_at = time.perf_counter()
            self._pauses += count
            if self._pauses == 0:
                self._began += time.perf_counter() - self._paused_at


def check() -> None:
    """Raise `TimeIsUp` if a running clock has run out. Long loops call this between their rounds."""
    if (clock := _running.get()) is not None:
        clock.check()


def add_pauses(count: int) -> None:
    """Pause or resume the clock that is running, if there is one."""
    if (clock := _running.get()) is not None:
        clock.add_pauses(count)


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """A context whose time the running clock does not count."""
    add_pauses(1)
    try:
        yield
    finally:
        add_pauses(-1)
