"""The watch on progress: it tells a method when to try something dearer, and the loop when to give up."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple


class Patience(NamedTuple):
    """What counts as progress, and how long a method may go without any."""

    estimate_gain: float = 0.1  # the share by which the method's own estimate must fall,
    gap_gain: float = 0.1  # or the proven gap
    steps: int = 600  # it stalls after this many steps without progress,
    growth: float = 1.0  # and this many more for each step before them: a long run has earned patience
    stuck: float = math.inf  # after this many, the finish helps by column generation


USUAL_PATIENCE = Patience()


@dataclass(frozen=True)
class Progress:
    """The steps so far, and when each of two measures last fell.

    One is the proven gap. That is inf until a flow is feasible, so a method adds an estimate of its own: any
    number that falls as it gets closer.
    """

    patience: Patience = USUAL_PATIENCE
    steps: int = 0
    estimate: float = math.inf  # both as they were when they last fell
    gap: float = math.inf
    estimate_fell: int = 0  # the steps at which they did
    gap_fell: int = 0

    @property
    def idle(self) -> int:
        """The steps since either measure fell."""
        return self.steps - max(self.estimate_fell, self.gap_fell)

    @property
    def estimate_idle(self) -> int:
        """The steps since the estimate fell."""
        return self.steps - self.estimate_fell

    @property
    def is_stuck(self) -> bool:
        return self.idle >= self.patience.stuck

    @property
    def has_stalled(self) -> bool:
        return self.idle > self.patience.steps + self.patience.growth * (self.steps - self.idle)

    def after(self, estimate: float, gap: float) -> "Progress":
        """Return the progress one step later, after a step that has ended with these measures."""
        later = replace(self, steps=self.steps + 1)
        if _has_fallen(estimate, self.estimate, self.patience.estimate_gain):
            later = replace(later, estimate=estimate, estimate_fell=later.steps)
        if _has_fallen(gap, self.gap, self.patience.gap_gain):
            later = replace(later, gap=gap, gap_fell=later.steps)
        return later


def _has_fallen(value: float, before: float, share: float) -> bool:
    return value < before * (1 - math.copysign(share, before))
