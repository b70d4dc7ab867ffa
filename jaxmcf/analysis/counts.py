"""How a solution's flow agrees with traffic counts."""

import math
from dataclasses import dataclass

import numpy as np

from jaxmcf.analysis.flows import vehicles
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats, Labels
from jaxmcf.model.network import arcs_by_id
from jaxmcf.model.result import Result, problem_of

GOOD_GEH = 5.0  # the usual limit for a link, with flows in vehicles an hour


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Modelled flows beside counts. It prints as one line.

    Attributes:
        ids: of the links or arcs that were counted.
        count: the vehicles that were counted on each.
        flow: those that the solution puts there, with the background.
    """

    ids: Labels
    count: Floats
    flow: Floats

    @property
    def geh(self) -> Floats:
        """For each count, `sqrt(2 (flow - count)^2 / (flow + count))`. It is meant for hourly flows."""
        total = self.flow + self.count
        return np.abs(self.flow - self.count) * np.sqrt(2 / np.where(total > 0, total, 1.0))

    @property
    def rmse(self) -> float:
        """The root of the mean squared difference."""
        return math.sqrt(np.mean(np.square(self.flow - self.count)))

    @property
    def percent_rmse(self) -> float:
        """The root mean square error, in percent of the mean count. It is NaN if all counts are 0."""
        return 100 * self.rmse / (float(self.count.mean()) or math.nan)

    @property
    def share_geh_below_5(self) -> float:
        """The share of the counts whose GEH is below 5. Guidelines often ask for 0.85."""
        return float(np.mean(self.geh < GOOD_GEH))

    def __repr__(self) -> str:
        rmse = f"RMSE {self.rmse:,.4g} ({self.percent_rmse:.1f}%)"
        return f"{len(self.ids):,} counts: {rmse}, GEH below 5 on {self.share_geh_below_5:.0%}"


def fit(result: Result) -> Fit | None:
    """Compare a result's flow with the network's counts. Return None if the network has none."""
    problem = problem_of(result)
    if not (counts := problem.network.counts):
        return None
    load, arcs = vehicles(result) + problem.background, arcs_by_id(problem.network)
    flow = np.array([load[arcs[name]].sum() for name in counts])
    return Fit(checks.labels(counts, "id", "count"), np.array([*counts.values()]), flow)
