"""What the bundle method carries from step to step."""

import math
from dataclasses import dataclass

from jaxmcf.linalg.algebra import TINY
from jaxmcf.masters.column_round import PoolState
from jaxmcf.masters.job import Job
from jaxmcf.methods.bundle import tuning
from jaxmcf.model.checks import Floats, Ints


@dataclass(frozen=True, eq=False)
class State(PoolState):
    """The bundle, which is the pool of cuts; the stability centre, and the proximal parameter t."""

    active: Ints  # the rows whose prices are variables of the master; all other prices are 0
    centre: Floats  # [rows]; the stability centre: the prices of the last serious step
    centre_value: float  # of the dual function there
    trial_price: Floats  # [rows]; the last master's solution
    t: float  # a price moves this far from the centre for a unit of overload, on a row whose unit is 1
    first_t: float
    master_gap: float  # in units of cost: the duality gap at which the next master starts
    size: float  # of the objective, roughly; > 0
    estimated_gap: float = math.inf  # that of the last trial

    def query_price(self, job: Job) -> Floats:
        return self.trial_price

    def limit_price(self, job: Job) -> Floats | None:
        return self.could_certify(job, self.centre)

    def restored_gap(self, job: Job) -> float:
        """The master's own mix overloads rows for as long as their prices rise, so it is seldom feasible."""
        gap = float(self.estimated_gap)
        return (
            0.0
            if gap <= tuning.NEGLIGIBLE_GAP * self.size
            else gap / max(abs(float(self.centre_value)), TINY)
        )

    def mixed_load(self) -> Floats:
        """[rows]: the loads of the master's mix of the cuts. Less the limits, the aggregate subgradient."""
        return self.pool.weight @ self.pool.load
