"""What changes from one iteration of `cycles` to the next."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from jaxmcf.linalg.algebra import TINY
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import MethodState
from jaxmcf.methods.cycles import tuning
from jaxmcf.methods.cycles.iterate import Iterate
from jaxmcf.methods.cycles.restoration import restored
from jaxmcf.model.checks import Floats


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """The iterate. `progress` watches its estimated gap."""

    restoration_work: ClassVar[int] = 3

    iterate: Iterate
    last_master: int = 0  # the iteration at which the restricted master was last solved

    def cost_scale(self, job: Job) -> float:
        """Return the cost that turns a relative gap into an absolute one."""
        return max(self.proof.lower_bound if job.is_linear else self.iterate.routed_cost, TINY)

    def limit_price(self, job: Job) -> Floats:
        """Next to a pole, all of the marginal cost is the price of a limit."""
        iterate = self.iterate
        return np.where(
            iterate.lagrangian.costs.is_guarded(iterate.flows.load), iterate.marginal, iterate.price
        )

    def restored_gap(self, job: Job) -> float | None:
        """The iterate's Lagrangian stands in for the optimum. Under congestion every iterate is feasible."""
        iterate = self.iterate
        if job.form.headroom is not None or not iterate.price[job.is_overloaded(iterate.flows.load)].any():
            return None
        of_bound = iterate.excess_cost
        if job.is_linear:
            of_bound += job.bound(iterate.price, iterate.routed_cost) - self.proof.lower_bound
        return float(max(of_bound, 0.0) + iterate.complementarity) / float(self.cost_scale(job))

    def restored(self, job: Job, *, is_urgent: bool) -> Self:
        most, grace = tuning.MAX_RESTORING_PRICINGS, tuning.GRACE * (self.proof.flow is None)
        flows = restored(job, self.iterate, most if is_urgent else min(most, self.progress.steps), grace)
        if job.is_linear:
            proof = self.proof.with_flow(job, flows.load, flows)
        else:
            proof = self.proof.offered(job, flows.load, flows, self.iterate.price)
        return replace(self, proof=proof).noting({"restoration": True})
