"""What the host keeps of a solve by `entropic`, and how it reads each step from a few scalars."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.formulation.form import PairDemand
from jaxmcf.masters.algebra import NUMPY
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import MethodState
from jaxmcf.masters.progress import Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.entropic import settling, tuning
from jaxmcf.methods.entropic.dual import Dual
from jaxmcf.methods.entropic.engine import Engine
from jaxmcf.methods.entropic.finishing import Finish
from jaxmcf.methods.entropic.iteration import Iterate, Reading
from jaxmcf.methods.entropic.schedule import Aim
from jaxmcf.oracles.soft import SoftFlows


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same from step to step."""

    dual: Dual  # on the host
    detail: SoftFlows
    engine: Engine
    own_dual: Dual  # as the engine takes it
    rounds: int = 0  # of the host's Bellman-Ford, if those are too few to hold every path


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """The iterate's arrays stay on the device, so `proof` holds only its two bounds until they meet."""

    settled: Proof  # all that has been proven on the host
    setup: Setup | None = None  # None if there is nothing to iterate on
    iterate: Iterate | None = None
    seen: Reading | None = None  # of the last step
    finish: Finish | None = None
    dense_size: int | None = None  # of the last step's covariance
    ahead: tuple["State", ...] = ()  # after the steps that a batch has taken, and the loop has yet to see

    @classmethod
    def blank(cls, job: Job, setup: Setup) -> "State":
        """The state before the first routing."""
        proof = Proof.blank(job)
        return cls(proof, proof, setup, progress=Progress(tuning.PATIENCE))

    def after(self, job: Job, seen: Reading) -> "State":
        """With the bounds that a step claims, its details, and that step counted."""
        assert self.setup is not None
        objective = min(seen.objective, self.settled.objective if job.is_linear else math.inf)
        # With too few rounds the circuit's bound is none, so there only the host's counts.
        bound = self.settled.lower_bound if self.setup.rounds else seen.lower_bound
        details = {
            "temperature": seen.temperature,
            "residual": seen.error,
            "active rows": int(seen.active_rows),
            "trials": int(seen.trials),
            **({"rounds of Bellman-Ford": self.setup.rounds} if self.setup.rounds else {}),
        }
        shown = replace(self.settled, objective=objective, lower_bound=bound)
        later = replace(self, proof=shown, seen=seen).noting(details)
        return later.watched(seen.temperature * max(seen.error, tuning.LEAST_CENTRED))

    def with_settled(self, proof: Proof) -> "State":
        """With a proof that the host has made."""
        return replace(self, proof=proof, settled=proof)

    def seems_solved(self, job: Job) -> bool:
        """Whether the host can expect to prove the last step's routing optimal."""
        assert self.seen is not None
        objective = min(self.proof.objective, self.seen.expected)
        bound = max(self.proof.lower_bound, self.seen.lower_bound)
        return replace(self.proof, objective=objective, lower_bound=bound).gap <= job.tol

    def is_stuck(self, job: Job) -> bool:
        """Whether Newton's method has broken down; or, where the finish can take over, is too slow."""
        assert self.seen is not None
        is_slow = (
            self.seen.correctors > tuning.MOST_CORRECTORS or self.progress.steps > tuning.MOST_LINEAR_STEPS
        )
        return not math.isfinite(self.seen.error) or self.progress.has_stalled or (is_lp(job) and is_slow)

    @property
    def is_check_due(self) -> bool:
        """Whether the prices should now be tried as a certificate of infeasibility."""
        assert self.seen is not None
        return self.seen.objective == math.inf and self.progress.steps % tuning.CHECK_PERIOD == 0


def is_lp(job: Job) -> bool:
    """Whether the problem is a linear program, which the finish can end."""
    return job.is_linear and job.form.utility is None


def dual_of(job: Job) -> Dual:
    """The job's dual, on NumPy's arrays."""
    with np.errstate(all="ignore"):
        return Dual.of(job.form, NUMPY)


def aim_of(job: Job) -> Aim:
    """The job's gap, at no particular temperature."""
    return Aim(np.float64(job.tol), np.float64(0.0))


def decided(job: Job) -> State | None:
    """The last state, if there is nothing to iterate on: some demand has no path, or none has to move."""
    assert isinstance(job.form.demand, PairDemand)
    if job.feasibility.oracle.route(job.feasibility.zero_cost).cost == math.inf:
        proof = Proof.from_first(job, 0 * job.start_price, math.inf)
    elif len(job.form.demand.moving) == 0:
        proof = settling.without_demand(job, dual_of(job))
    else:
        return None
    return State(proof, proof)
