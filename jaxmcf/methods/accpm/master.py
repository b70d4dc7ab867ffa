"""The cuts and the active rows, kept from step to step with a point near their analytic centre."""

from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.job import Job
from jaxmcf.methods.accpm import tuning
from jaxmcf.methods.accpm.centre import Point
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.protocol import Columns


@dataclass(frozen=True, eq=False)
class Master:
    """Every change keeps `point` positive and of the right size, as a warm start for the next centre."""

    pool: ColumnPool  # of one block: each column routes all demand, and is one cut
    active: Ints  # the rows whose prices are variables; all other prices are 0
    point: Point  # its x is the active rows' prices, then the slack of the objective cut

    @classmethod
    def starting(cls, job: Job, pool: ColumnPool, active: Ints, price: Floats, size: float) -> "Master":
        """A cold start, whose complementary products are all 1.

        Args:
            price: [active]; > 0.
            size: a scale of the objective, for the slacks if no row is active.
        """
        least_slack = tuning.LEAST_START_SLACK * job.capacity[active] @ price
        slack = np.abs(pool.overload(job, active)) @ price + least_slack
        slack[slack == 0] = size or 1.0
        x = np.append(price, slack.min())
        return cls(pool, active, Point(x, 1 / x, slack, 1 / slack))

    @property
    def predicted_rise(self) -> float:
        """How far the point lies above the best bound: the slack of the objective cut, the paper's s0."""
        return float(self.point.x[-1])

    def price(self) -> Floats:
        """[rows]: the point's prices."""
        price = np.zeros(self.pool.load.shape[1])
        price[self.active] = self.point.x[:-1]
        return price

    def with_cut(self, job: Job, column: Columns, rise: float) -> "Master":
        """Add a routing as a cut. `rise` is its query's bound less the best before it, and may be negative.

        The cut passes `rise - predicted_rise` above the point. The size of that is its first slack.
        """
        x, x_dual, slack, cut_dual = self.point
        predicted = self.predicted_rise
        new_slack = max(abs(rise - predicted), slack.min())
        x = np.append(x[:-1], predicted - np.clip(rise, 0, tuning.MOST_SLACK_LOSS * predicted))
        point = Point(x, x_dual, np.append(slack, new_slack), np.append(cut_dual, 1 / new_slack))
        return Master(self.pool.with_columns(job, column), self.active, point)

    def is_in_use(self) -> Bools:
        """[cuts]: the paper's test for column elimination, `weight >= median weight / kappa`."""
        return self.point.cut_dual >= np.median(self.point.cut_dual) / tuning.ELIMINATION_RATIO

    def keeping(self, is_kept: Bools) -> "Master":
        """Return a copy with only these cuts."""
        x, x_dual, slack, cut_dual = self.point
        point = Point(x, x_dual, slack[is_kept], cut_dual[is_kept])
        return Master(self.pool.keeping(is_kept), self.active, point)

    def with_active_rows(self, job: Job, stays: Bools, entering: Ints, radius: float) -> "Master":
        """Return a copy with the active rows marked by `stays`, followed by the rows `entering`.

        A new row starts at a price below `radius` that moves no cut's slack by more than that slack's size.
        """
        x, x_dual, slack, _ = self.point
        # The second derivative of the cuts' barrier in each new price.
        curvature = np.square(self.pool.overload(job, entering) / slack[:, None]).sum(0)
        price = 1 / np.sqrt(curvature + radius**-2)
        point = self.point._replace(
            x=np.concatenate((x[:-1][stays], price, x[-1:])),
            x_dual=np.concatenate((x_dual[:-1][stays], 1 / price, x_dual[-1:])),
        )
        return replace(self, active=np.append(self.active[stays], entering), point=point)
