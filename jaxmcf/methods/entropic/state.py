"""What the host keeps of a solve by `entropic`, and how it reads each step from a few scalars."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.goals.table import goal_of
from jaxmcf.linalg.algebra import NUMPY
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import MethodState
from jaxmcf.masters.progress import Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.entropic import settling, tuning
from jaxmcf.methods.entropic.dual import Dual
from jaxmcf.methods.entropic.engine import Engine
from jaxmcf.methods.entropic.iteration import Iterate, Summary, certificate
from jaxmcf.methods.entropic.schedule import Aim
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.soft import SoftFlows


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same from step to step."""

    dual: Dual  # on the host
    detail: SoftFlows
    engine: Engine
    own_dual: Dual  # as the engine takes it
    rounds: int = 0  # of the host's Bellman-Ford, if those are too few to hold every path
    is_resumed: bool = False  # whether it goes on from where an earlier solve has ended


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """The iterate's arrays stay on the device, so `proof` holds only its two bounds until they meet."""

    settled: Proof  # all that has been proven on the host
    setup: Setup | None = None  # None if there is nothing to iterate on
    iterate: Iterate | None = None
    seen: Summary | None = None  # of the last step
    dense_size: int | None = None  # of the last step's covariance
    ahead: tuple["State", ...] = ()  # after the steps that a batch has taken, and the loop has yet to see

    @classmethod
    def blank(cls, job: Job, setup: Setup) -> "State":
        """The state before the first routing."""
        proof = setup.dual.goal.blank_proof(job)
        return cls(proof, proof, setup, progress=Progress(tuning.PATIENCE))

    def after(self, job: Job, seen: Summary) -> "State":
        """Return the state with the bounds that a step claims, its details, and that step counted."""
        assert self.setup is not None
        objective = min(seen.objective, self.settled.objective if job.is_linear else math.inf)
        # With too few rounds the circuit's bound is none, so there only the host's counts.
        bound = self.settled.lower_bound if self.setup.rounds else seen.lower_bound
        details = {
            "temperature": seen.temperature,
            "residual": seen.error,
            "active rows": int(seen.active_rows),
            "trials": int(seen.trials),
            **({"tie weight": seen.tie_weight} if seen.tie_weight > 1 else {}),
            **({"rounds of Bellman-Ford": self.setup.rounds} if self.setup.rounds else {}),
        }
        shown = replace(self.settled, objective=objective, lower_bound=bound)
        later = replace(self, proof=shown, seen=seen, is_breaking_ties=True).noting(details)
        return later.watched(seen.temperature / seen.tie_weight)

    def with_settled(self, proof: Proof) -> "State":
        """Return a copy with a proof that the host has made."""
        return replace(self, proof=proof, settled=proof, is_breaking_ties=False)

    def seems_solved(self, job: Job) -> bool:
        """Whether the host can expect to prove the last step's routing optimal."""
        assert self.seen is not None
        bound = max(self.proof.lower_bound, self.seen.lower_bound)
        return replace(self.proof, objective=self.seen.expected, lower_bound=bound).gap <= job.tol

    def has_given_up(self, job: Job) -> bool:
        """Whether Newton's method has broken down; or, where column generation can go on, is too slow."""
        assert self.seen is not None
        is_lp = job.is_linear and goal_of(job.form.goal).is_linear
        return (
            not math.isfinite(self.seen.error)
            or self.progress.has_stalled
            or (is_lp and self.progress.is_stuck)
        )

    @property
    def is_stuck(self) -> bool:
        """Whether Newton's method has given up, which settles the proof so that it can be handed on."""
        return self.is_exhausted and self.setup is not None

    def limit_price(self, job: Job) -> Floats | None:
        """The engine tries the prices first, so they reach the host only if they seem to be a certificate."""
        if self.setup is None or self.iterate is None or self.ahead:
            return None
        runner = self.setup.engine
        multiplier, seems_infeasible = certificate(runner, self.setup.own_dual, self.iterate)
        return np.array(runner.fetch(multiplier)) if runner.fetch(seems_infeasible) else None


def dual_of(job: Job) -> Dual:
    """The job's dual, on NumPy's arrays."""
    with np.errstate(all="ignore"):
        return Dual.of(job.form, NUMPY)


def aim_of(job: Job, is_resumed: bool = False) -> Aim:
    """The job's gap, at no particular temperature. A resumed solve has its tie weight already."""
    return Aim(np.float64(job.tol), np.float64(0.0), np.bool_(job.breaks_ties and not is_resumed))


def decided(job: Job) -> State | None:
    """The last state, if there is nothing to iterate on: some demand has no path, or none has to move."""
    if job.feasibility.oracle.route(job.feasibility.zero_cost).cost == math.inf:
        proof = Proof.from_first(job, 0 * job.start_price, math.inf)
    elif len(job.form.pairs.moving) == 0:
        proof = settling.without_demand(job, dual_of(job))
    else:
        return None
    return State(proof, proof, is_exhausted=True)
