"""Telling the user that code is being compiled, which the first run on a machine spends seconds on."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from jaxmcf.driver.log import StatusLine, write
from jaxmcf_kernels.cache import cache_folder, compile_log

QUIET_SECONDS = 3.0  # of compiling, between the lines that go to a file or a pipe


@contextlib.contextmanager
def showing_compilation() -> Iterator[None]:
    """Within this context, standard error shows the progress of compiling. It may be nested."""
    if any(isinstance(handler, _Reporter) for handler in compile_log.handlers):
        yield
        return
    reporter, level, propagates = _Reporter(), compile_log.level, compile_log.propagate
    compile_log.addHandler(reporter)
    compile_log.setLevel(logging.DEBUG)
    compile_log.propagate = False
    try:
        yield
    finally:
        compile_log.removeHandler(reporter)
        compile_log.setLevel(level)
        compile_log.propagate = propagates


class _Reporter(logging.Handler):
    """A notice at first. Then a terminal gets one line that is kept up to date, and a file a few lines."""

    def __init__(self) -> None:
        super().__init__()
        self._line = StatusLine(sys.stderr)
        self._done = self._unfinished = 0  # a function's callees are compiled within it
        self._seconds = self._last_shown = 0.0  # of compiling alone
        self._last_record = time.perf_counter()

    def emit(self, record: logging.LogRecord) -> None:
        now, is_end = time.perf_counter(), record.levelno == logging.DEBUG
        if self._unfinished:
            self._seconds += now - self._last_record
        elif self._done == 0:
            write(sys.stderr, f"jaxmcf: compiling code for this machine; {_where_it_is_kept()}")
        self._last_record = now
        self._done, self._unfinished = self._done + is_end, self._unfinished + (-1 if is_end else 1)
        progress = f"functions compiled: {self._done}, in {self._seconds:.0f} s"
        if sys.stderr.isatty():
            self._line.draw(progress if self._unfinished else "")
        elif self._seconds > self._last_shown + QUIET_SECONDS:
            self._last_shown = self._seconds
            write(sys.stderr, f"jaxmcf: {progress}")


def _where_it_is_kept() -> str:
    folder = cache_folder()
    return f"later runs load it from {folder}" if folder else "set JAXMCF_CACHE to a folder to keep it"
