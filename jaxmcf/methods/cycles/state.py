"""What changes from one iteration of `cycles` to the next."""

from dataclasses import dataclass, replace

from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import MethodState
from jaxmcf.methods.cycles import tuning
from jaxmcf.methods.cycles.iterate import Iterate


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """The iterate, and what the stages remember. `progress` watches the iterate's estimated gap."""

    latest: Iterate | None = None  # None if the first routing has decided the outcome
    start_seconds: float = 0.0  # on the job's clock, when the first iteration began
    previous_excess_cost: float = 0.0  # that of the iterate before
    last_repair: int | None = None  # the iteration at which a repair was last tried
    restorations: int = 0  # how many have been tried,
    next_restoration: int = 0  # and the first iteration at which the next may be
    pool: ColumnPool | None = None  # one block of whole flows; None until column generation begins

    @property
    def iterate(self) -> Iterate:
        """`latest`, which every state that can take a step has."""
        assert self.latest is not None
        return self.latest

    @property
    def recent_excess_cost(self) -> float:
        """The excess cost that steers the penalty parameters and the multiplier step.

        Multipliers that overshoot make every other excess cost large, so one small value means little.
        """
        return max(self.iterate.excess_cost, tuning.PREVIOUS_EXCESS_WEIGHT * self.previous_excess_cost)

    @property
    def is_stuck(self) -> bool:
        """Whether the estimated gap has not fallen for so long that dearer stages should help.

        A rising bound earns patience, but not for ever: it also rises if there is no feasible flow.
        """
        is_rising = self.progress.bound_idle < tuning.RISING_BOUND_MEMORY
        patience = tuning.STUCK_ITERATIONS * (tuning.RISING_BOUND_PATIENCE if is_rising else 1)
        return self.progress.estimate_idle >= patience

    @property
    def is_stalled(self) -> bool:
        return self.latest is None or super().is_stalled

    def advanced(self, job: Job, iterate: Iterate) -> "State":
        """The state one iteration later, at `iterate`, whose bound and flow the proof has been offered."""
        proof, gap = iterate.offered(job, self.proof), iterate.estimated_gap
        rise = proof.lower_bound - self.proof.lower_bound if job.is_linear else 0.0
        state = replace(self, proof=proof, latest=iterate, previous_excess_cost=self.iterate.excess_cost)
        return state.watched(gap, has_bound_risen=rise > gap / tuning.BOUND_RISE_DIVISOR)
