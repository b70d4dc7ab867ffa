"""Telling the user that code is being compiled, which the first run on a machine spends seconds on."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import Any

from jaxmcf.driver.log import progress_bar, write
from jaxmcf_kernels.runtime.cache import cache_folder, compile_log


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
    """Gives one notice, and on a terminal counts the functions that have been compiled."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None
        self._done = self._unfinished = 0  # a function's callees are compiled within it

    def emit(self, record: logging.LogRecord) -> None:
        if self._unfinished == self._done == 0:
            folder = cache_folder()
            fate = (
                f"later runs load it from {folder}" if folder else "set JAXMCF_CACHE to a folder to keep it"
            )
            write(sys.stderr, f"jaxmcf: compiling code for this machine; {fate}")
        if self._unfinished == 0:
            self._bar = progress_bar("functions compiled: {desc}")
        is_end = record.levelno == logging.DEBUG
        self._done, self._unfinished = self._done + is_end, self._unfinished + (-1 if is_end else 1)
        self._bar.set_description_str(str(self._done))
        if self._unfinished == 0:
            self._bar.close()
