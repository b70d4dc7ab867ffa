"""A solve's history, printed as it happens."""

from typing import TextIO

from jaxmcf.methods.protocol import Job
from jaxmcf.model.solution import Iteration

QUIET_SECONDS = 1.0


class Printer:
    """Shows the first iterations, then every tenth, and others when a second has gone by."""

    def __init__(self, job: Job, method: str, reason: str, stream: TextIO) -> None:
        self._stream = stream
        self._last_shown = 0.0
        print(job.problem, file=stream)
        print(f"{method} on {job.oracle.backend}, routing by {job.oracle.algorithm}", file=stream)
        if reason:
            print(f"chosen for {reason}", file=stream)
        print(f"{'iter':>6} {'seconds':>8} {'objective':>17} {'lower bound':>17} {'gap':>8}", file=stream)

    def show(self, now: Iteration, is_last: bool) -> None:
        if (
            is_last
            or now.number < 10
            or now.number % 10 == 0
            or now.seconds > self._last_shown + QUIET_SECONDS
        ):
            self._last_shown = now.seconds
            objective, bound, gap = (
                _cell(now.objective, ".11g"),
                _cell(now.lower_bound, ".11g"),
                _cell(now.gap, ".1e"),
            )
            row = f"{now.number:6} {now.seconds:8.2f} {objective:>17} {bound:>17} {gap:>8}  {now.note}"
            print(row.rstrip(), file=self._stream, flush=True)


def _cell(value: float, style: str) -> str:
    return "-" if abs(value) == float("inf") else format(value, style)
