"""The augmented Lagrangian: the smooth function of the loads that the shifts along cycles minimise.

    cost(load) + sum((price(load) ** 2 - multiplier ** 2) / (2 * penalty))
    price(load) = max(0, multiplier + penalty * (load - capacity))

The sum is over the rows with a hard capacity. The gradient is the marginal cost plus `price(load)`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.formulation.costs.arc_cost import ArcCost
from jaxmcf.masters.job import ROUNDING, Job
from jaxmcf.methods.cycles import tuning
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.base.slopes import LOAD, PENALTY, PRICE, TARGET


@dataclass(frozen=True, eq=False)
class AugmentedLagrangian:
    """The function in the module's docstring. Each row has a penalty parameter of its own."""

    multiplier: Floats  # [rows]; >= 0, in cost for a unit of load
    first_penalty: Floats  # [rows]; the rise in price for a unit of overload; 0 where there is no capacity
    penalty_factor: Floats  # [rows]; the penalty parameter as a multiple of the first
    costs: ArcCost  # the form's, guarded: continued as a parabola near each pole

    @classmethod
    def starting(cls, job: Job, multiplier: Floats, typical_cost: float) -> Self:
        """Start with penalty parameters in proportion to `typical_cost / capacity`, whatever the units."""
        penalty = np.zeros(len(multiplier))
        penalty[job.limited] = tuning.FIRST_PENALTY * typical_cost / job.capacity[job.limited]
        return cls(multiplier, penalty, np.ones(len(multiplier)), job.costs.guarded())

    @property
    def penalty(self) -> Floats:
        """[rows]: the penalty parameters."""
        return self.penalty_factor * self.first_penalty

    def price_at(self, job: Job, load: Floats) -> Floats:
        """[rows]: `price(load)`, which is where a full multiplier update would go."""
        if len(job.limited) == 0:
            return np.zeros(len(load))
        return np.maximum(self.multiplier + self.penalty * (load - self._capacity(job)), 0.0)

    def marginal(self, job: Job, load: Floats) -> Floats:
        """[rows]: the gradient; inf on the closed rows."""
        return self.costs.marginal(load) + job.zero_cost + self.price_at(job, load)

    def kernel_terms(self, job: Job, load: Floats) -> Floats:
        """[rows, COLUMNS]: the gradient as the table of `jaxmcf_kernels.base.slopes`, at these loads."""
        terms = job.kernel_terms(self.costs, load)
        terms[:, PRICE], terms[:, PENALTY] = self.multiplier, self.penalty
        terms[:, TARGET] = self._capacity(job) + (terms[:, LOAD] - load)  # LOAD includes the background
        return terms

    def with_higher_penalties(self, job: Job, load: Floats, *, has_settled: bool) -> Self:
        """Raise the penalty parameters, most on the rows that add most to the complementarity residual."""
        residual = self.price_at(job, load) * np.abs(load - self._capacity(job))
        is_worst = residual >= (1 - ROUNDING) * residual.sum() / max(np.count_nonzero(residual), 1)
        on_worst = tuning.SETTLED_INCREASE if has_settled else tuning.WORST_ROW_INCREASE
        factor = self.penalty_factor * np.where(is_worst, on_worst, tuning.PENALTY_INCREASE)
        return replace(self, penalty_factor=np.minimum(factor, tuning.MOST_PENALTY))

    def with_guards_nearer_poles(self, job: Job, load: Floats) -> Self:
        """Let the true cost reach further towards the poles that these loads are near."""
        return replace(self, costs=self.costs.nearer_poles(load, job.capacity))

    def _capacity(self, job: Job) -> Floats:
        """[rows]: 0 where there is none, since a penalty parameter of 0 times inf would be NaN."""
        return np.where(self.first_penalty > 0, job.capacity, 0.0)
