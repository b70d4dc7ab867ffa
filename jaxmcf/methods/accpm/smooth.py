"""Smooth costs, which the paper does not treat: each row's marginal cost is a variable of the centre too.

With g the cost and u its marginal costs, the dual function is

    (cheapest routing at u + price) - price @ limit - conjugate of g at u

The conjugate is replaced by its second-order expansion about the recovered flow. The linear part goes into
the cuts. The quadratic part, `sum((u - g') ** 2 / g'') / 2`, acts as the proximal term of u. The oracle is
queried at the recovered flow's own marginal costs, so each bound is that flow's.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.formulation.costs.arc_cost import ArcCost, total_cost
from jaxmcf.masters.job import Job
from jaxmcf.methods.accpm import tuning
from jaxmcf.methods.accpm.centre import Localisation, Point, analytic_centre
from jaxmcf.methods.accpm.master import Master
from jaxmcf.model.checks import Bools, Floats


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """A smooth cost, expanded to second order about the recovered flow."""

    costs: ArcCost  # guarded: continued as a parabola near each pole, so finite and never above the true cost
    weights: Floats  # [the master's first cuts]; they add up to 1, and mix those cuts into the recovered flow
    load: Floats  # [rows]; that flow's

    @classmethod
    def starting(cls, job: Job, load: Floats) -> "QuadraticModel":
        """About the first routing, which has these loads."""
        return cls(job.costs.guarded(), np.ones(1), load)

    def marginal(self, job: Job) -> Floats:
        """[rows]: the marginal costs at `load`; inf on a closed row."""
        return self.costs.marginal(self.load) + job.zero_cost

    def guarded_marginal(self) -> Floats:
        """[rows]: the marginal cost where `load` is past a pole's guard, and 0 elsewhere."""
        return np.where(self.costs.is_guarded(self.load), self.costs.marginal(self.load), 0.0)

    def intercept(self, job: Job) -> float:
        """The tangent's value in an empty network: `cost(load) - marginal @ load`."""
        return self.costs.value(self.load) - total_cost(self.marginal(job), self.load)

    def centre(self, job: Job, master: Master, region: Localisation) -> tuple[Point | None, int]:
        """Return the analytic centre, with one more variable for each row that has curvature.

        `region` is the one for linear costs. The result holds only that region's variables.
        """
        x, x_dual, slack, cut_dual = master.point
        region, shift = self._with_marginal_costs(job, master, region), tuning.FREE_VARIABLE_SHIFT
        ones = np.ones(len(region.upper) - len(x))
        start = Point(np.append(x, shift * ones), np.append(x_dual, ones / shift), slack, cut_dual)
        centre, steps = analytic_centre(region, start, job.oracle.backend)
        return centre and centre._replace(x=centre.x[: len(x)], x_dual=centre.x_dual[: len(x)]), steps

    def _with_marginal_costs(self, job: Job, master: Master, region: Localisation) -> Localisation:
        """The region with each cut priced on the tangent, and with variables for the marginal costs.

        A variable is `shift + (u - g') * sqrt(sum(cut_dual) / g'')`, which makes its proximal weight 1.
        """
        pool, shift = master.pool, tuning.FREE_VARIABLE_SHIFT
        marginal, curvature = self.marginal(job), self.costs.curvature(self.load)
        curved = np.flatnonzero((curvature > 0) & (marginal < np.inf))
        unit = np.sqrt(curvature[curved] / master.point.cut_dual.sum())
        slope = (pool.load[:, curved] - self.load[curved]) * unit
        on_tangent = pool.load @ np.where(marginal < np.inf, marginal, 0.0) + self.intercept(job)
        offset = region.offset - pool.cost + on_tangent - shift * slope.sum(1)
        # This proximal centre cancels the gradient of the variable's own barrier at `shift`.
        return region._replace(offset=offset).with_variables(slope, proximal_centre=shift - 1 / shift)

    def moved(self, job: Job, master: Master) -> "QuadraticModel":
        """About a new flow, on the way from this one to the mix of cuts that the master's centre gives."""
        target = master.point.cut_dual / master.point.cut_dual.sum()
        length = self._line_search(job, master, target @ master.pool.load - self.load)
        weights = length * target
        weights[: len(self.weights)] += (1 - length) * self.weights
        return replace(self, weights=weights, load=weights @ master.pool.load)

    def _line_search(self, job: Job, master: Master, direction: Floats) -> float:
        """Halve the step from 1 until neither the model's error nor the Lagrangian's rise is too large.

        Each may be as large as the master's predicted rise, which is the accuracy that it has reached.
        """
        marginal, value = self.marginal(job), self.costs.value(self.load)
        slope = np.where(marginal < np.inf, marginal, 0.0) @ direction
        second_order = self.costs.curvature(self.load) @ direction**2 / 2
        allowed, length = master.predicted_rise + tuning.ROUNDING * abs(value), 1.0
        for _ in range(tuning.MAX_HALVINGS):
            load = (self.load + length * direction).clip(0)
            above_tangent = self.costs.value(load) - value - length * slope
            model_error = above_tangent - tuning.CURVATURE_ALLOWANCE * length**2 * second_order
            lagrangian_rise = above_tangent + length * (slope + master.price() @ direction)
            if max(model_error, lagrangian_rise) <= allowed:
                break
            length /= 2
        return length

    def is_nearly_optimal(self, job: Job, bound: float) -> bool:
        """Whether this bound on the guarded cost is near the flow's cost, both counted from the intercept."""
        intercept = self.intercept(job)
        return bound - intercept > tuning.GUARDED_ACCURACY * (self.costs.value(self.load) - intercept)

    def nearer_poles(self) -> "QuadraticModel":
        """Return a copy with the guards that `load` has reached moved towards their poles."""
        return replace(self, costs=self.costs.nearer_poles(self.load))

    def is_in_use(self) -> Bools:
        """[cuts]: those whose weight in the recovered flow is above `mean weight / kappa`."""
        return self.weights > 1 / (tuning.ELIMINATION_RATIO * len(self.weights))

    def keeping(self, master: Master, is_kept: Bools) -> "QuadraticModel":
        """About the mix of only these cuts. `master` is the one that has dropped the others."""
        weights = self.weights[is_kept] / self.weights[is_kept].sum()
        return replace(self, weights=weights, load=weights @ master.pool.load)
