"""A solve's history, printed as it happens."""

import contextlib
import math
import sys
from collections.abc import Mapping
from typing import Any, TextIO

from jaxmcf.driver.preparation import Run
from jaxmcf.model.result import Iteration

LOG_PERIOD = 10  # iterations; after the first period, one in each is shown
QUIET_SECONDS = 1.0  # after so long, an iteration is shown whatever its number


def in_words(details: Mapping[str, float]) -> str:
    """An iteration's details as its note, such as `12 cuts, serious step, largest distance 3.20e-04`."""

    def phrase(name: str, value: float) -> str:
        if isinstance(value, bool):
            return name
        return f"{value} {name}" if isinstance(value, int) else f"{name} {value:.2e}"

    return ", ".join(phrase(name, value) for name, value in details.items() if value is not False)


class View:
    """Where the iterations are shown. This one shows nothing."""

    def show(self, now: Iteration, is_last: bool) -> None:
        pass

    def close(self) -> None:
        pass


def view(run: Run, verbose: bool, progress: bool) -> View:
    """The view that the arguments of `solve` ask for, on standard error."""
    if verbose:
        return Log(run, sys.stderr)
    return ProgressLine(run.method.name) if progress and sys.stderr.isatty() else View()


def progress_bar(layout: str) -> Any:
    """Return a tqdm bar on standard error that is wiped when it closes. A file or a pipe gets nothing."""
    from tqdm import tqdm

    return tqdm(bar_format=layout, leave=False, disable=None, miniters=1)


class ProgressLine(View):
    """The latest iteration, on one line of a terminal."""

    def __init__(self, method: str) -> None:
        self._bar = progress_bar(f"{{desc}}  {method}")

    def show(self, now: Iteration, is_last: bool) -> None:
        bounds = f"bounds {_cell(now.lower_bound, '.9g')} to {_cell(now.upper_bound, '.9g')}"
        self._bar.desc = f"{now.seconds:.1f} s  gap {_cell(now.gap, '.1e')}  {bounds}  iteration {now.number}"
        self._bar.update() if now.number else self._bar.refresh()

    def close(self) -> None:
        self._bar.close()


class Log(View):
    """A table of the first iterations, then of every tenth, and of others when a second has gone by."""

    def __init__(self, run: Run, stream: TextIO) -> None:
        self._stream, self._last_shown, oracle = stream, 0.0, run.job.oracle
        routing = "" if run.method.has_own_oracle else f", routing by {oracle.algorithm}"
        write(stream, str(run.lowering.problem))
        write(stream, f"{run.method.name} on {run.job.backend}{routing}")
        if run.reason:
            write(stream, f"chosen for {run.reason}")
        write(stream, f"{'iter':>6} {'seconds':>8} {'upper bound':>17} {'lower bound':>17} {'gap':>8}")

    def show(self, now: Iteration, is_last: bool) -> None:
        is_due = now.number < LOG_PERIOD or now.number % LOG_PERIOD == 0
        if is_last or is_due or now.seconds > self._last_shown + QUIET_SECONDS:
            self._last_shown = now.seconds
            upper, lower, gap = (
                _cell(now.upper_bound, ".11g"),
                _cell(now.lower_bound, ".11g"),
                _cell(now.gap, ".1e"),
            )
            row = f"{now.number:6} {now.seconds:8.2f} {upper:>17} {lower:>17} {gap:>8}  {now.note}"
            write(self._stream, row.rstrip())


def write(stream: TextIO, text: str, end: str = "\n") -> None:
    """Print at once. A closed pipe or a lost terminal must not cost the solve, so it is passed over."""
    with contextlib.suppress(OSError):
        print(text, end=end, file=stream, flush=True)


def _cell(value: float, style: str) -> str:
    return "-" if math.isinf(value) else format(value, style)
