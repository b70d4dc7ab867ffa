"""`entropic` as `solve` runs it: the iteration on an engine, with the host watching a few scalars."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from jaxmcf.formulation.form import Goal, RowKind, StandardForm
from jaxmcf.masters import scope
from jaxmcf.masters.algebra import NUMPY
from jaxmcf.masters.infeasibility import check_infeasibility
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.progress import Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.entropic import engine, iteration, settling, tuning
from jaxmcf.methods.entropic.dual import Dual
from jaxmcf.methods.entropic.finishing import Finish
from jaxmcf.methods.entropic.incumbent import Part
from jaxmcf.methods.entropic.iteration import Iterate
from jaxmcf.methods.entropic.schedule import Aim
from jaxmcf.methods.entropic.start import Guess
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.soft import ALGORITHMS, HostSoftOracle, soft_oracle


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same from step to step."""

    dual: Dual  # on the host
    host_oracle: HostSoftOracle
    engine: engine.Engine
    own_dual: Dual  # on the engine's device


class Reading(NamedTuple):
    """All that the host sees of an iterate."""

    objective: float
    lower_bound: float  # over the circuit's walks
    expected: float  # the objective that the host may get from the present routing
    temperature: float
    error: float
    active_rows: float
    trials: float
    correctors: float  # the steps at this temperature, or 0 if the next one will change it


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """The iterate's arrays stay on the device, so `proof` holds only its two bounds until they meet."""

    settled: Proof  # all that has been proven on the host
    setup: Setup | None = None  # None if there is nothing to iterate on
    iterate: Iterate | None = None
    finish: Finish | None = None


@dataclass(frozen=True)
class Entropic(Method[State]):
    """Newton's method on the dual, smoothed by a soft minimum over paths. Choose it on a GPU.

    It takes origin-destination demand under any cost of the loads and any objective. Its state is one price
    an arc, and all its work is on arrays. An iteration is one Newton step.

    Args:
        algorithm: of the soft oracle: `elimination`, `bellman-ford`, or `auto` for the one with less work.
        first_temperature: as a share of a typical arc's cost. A warmer start is safer, and its steps are
            dearer.
        max_dense_rows: with up to so many priced limits, the Hessian is a dense matrix. With more, and from a
            third as many arcs on under a nonlinear cost or a tenth under fairness, it is used through
            conjugate gradients.
    """

    name: ClassVar[str] = "entropic"
    needs_extra_arcs: ClassVar[bool] = False
    has_own_oracle: ClassVar[bool] = True
    takes_fairness: ClassVar[bool] = True

    algorithm: str = "auto"
    first_temperature: float = tuning.FIRST_TEMPERATURE
    max_dense_rows: int = tuning.MAX_DENSE_ROWS

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            raise InputError(f"algorithm is {self.algorithm!r}; choose from {', '.join(ALGORITHMS)}")
        checks.setting(
            self.first_temperature,
            "first_temperature",
            least=tuning.LEAST_FIRST_TEMPERATURE,
            most=tuning.MOST_FIRST_TEMPERATURE,
        )
        checks.setting(self.max_dense_rows, "max_dense_rows", whole=True)

    def refusal(self, form: StandardForm) -> str:
        if form.has_pairs:
            return scope.cost_of_flows(form)
        loops_pay = "negative costs, or side constraints that reward load"
        return "Commodities" if form.rows.has(RowKind.OWN_COST) else loops_pay

    def init(self, job: Job) -> State:
        return self._begun(job, rounds=None)

    def step(self, job: Job, state: State) -> State:
        setup, now = state.setup, state.iterate
        assert setup is not None
        assert now is not None
        if state.finish is not None:
            return _finish_round(job, state, state.finish)
        later = iteration.step(setup.engine, setup.own_dual, _aim(job), now)
        return self._observed(job, replace(state, iterate=later), setup, later)

    def breaks_ties(self, has_hop_limit: bool) -> bool:
        return not has_hop_limit  # on the layered graph a loop is no cycle, so it would not be cancelled

    def conclusion(self, job: Job, state: State) -> Proof:
        proof = self._settled(job, state)
        has_loops = job.form.goal != Goal.COST and job.form.lists is None and state.finish is None
        return settling.without_loops(job, proof) if has_loops and not job.clock.is_up() else proof

    def _settled(self, job: Job, state: State) -> Proof:
        setup, now = state.setup, state.iterate
        if state.proof is state.settled or setup is None or now is None:
            return state.proof
        best, search = setup.engine.fetch((now.best, now.search))
        latest = Part(search.prices.total, search.prices.temperature, *search.routed[1:])
        return settling.settled(job, setup.dual, setup.host_oracle, best, latest, state.settled)

    def _dense_rows(self, form: StandardForm) -> int:
        """The most active rows for which the Hessian is a dense matrix, on this form."""
        share = 1.0 if form.is_linear else tuning.CURVED_DENSE_SHARE
        return int(self.max_dense_rows * (share if form.utility is None else tuning.FAIR_DENSE_SHARE))

    def _begun(self, job: Job, rounds: int | None) -> State:
        """The first state, on a circuit with so many rounds if it is Bellman-Ford's."""
        must_go = job.feasibility
        if must_go.oracle.route(must_go.zero_cost).cost == math.inf:
            cut_off = Proof.from_first(job, 0 * job.start_price, math.inf)
            return State(cut_off, cut_off)
        with np.errstate(all="ignore"):
            dual = Dual.of(job.form, NUMPY)
        if not dual.amount.any():
            proof = settling.without_demand(job, dual)
            return State(proof, proof)
        oracle = soft_oracle(job.form, job.oracle, self.algorithm, rounds)
        if job.backend == "jax":
            on_device = oracle.on_device()
            runner = engine.on_device(on_device, self._dense_rows(job.form), len(job.form.rows))
            setup = Setup(dual, oracle, runner, on_device.placed(dual))
        else:
            setup = Setup(dual, oracle, engine.on_host(oracle, self._dense_rows(job.form)), dual)
        first = iteration.begin(setup.engine, setup.own_dual, _aim(job), self._guess(job))
        blank = Proof.blank(job)
        return self._observed(
            job, State(blank, blank, setup, first, progress=Progress(tuning.PATIENCE)), setup, first
        )

    def _guess(self, job: Job) -> Guess:
        load = 0 * job.start_price
        if not job.is_linear and job.start_flows is not None:
            load = job.start_flows.sum(axis=0) @ job.form.by_arc
        is_warm = job.start_price.any() or load.any()
        share = tuning.WARM_TEMPERATURE_SHARE if is_warm else 1.0
        return Guess(job.first_price, load, np.float64(share * self.first_temperature))

    def _observed(self, job: Job, state: State, setup: Setup, now: Iterate) -> State:
        """Read the iterate's scalars. If they show that the solve is over, prove that on the host."""
        seen, is_exact = Reading(*map(float, setup.engine.fetch(now.scalars))), setup.host_oracle.is_exact
        claimed = replace(
            state.settled,
            objective=min(seen.objective, state.settled.objective if job.is_linear else math.inf),
            lower_bound=seen.lower_bound,
        )
        # With too few rounds the circuit's bound is none, so there only the host's counts.
        shown = claimed if is_exact else replace(claimed, lower_bound=state.settled.lower_bound)
        state = replace(state, proof=shown).noting(_details(seen, setup))
        state = state.watched(seen.temperature * max(seen.error, tuning.LEAST_CENTRED))
        is_stuck = _is_stuck(job, seen, state.progress)
        if (
            min(replace(claimed, objective=seen.expected).gap, claimed.gap, shown.gap) <= job.tol
            or is_stuck
            or (seen.correctors == 0 and not is_exact)
        ):
            state = _with_settled(state, self._settled(job, state))
            overstated = seen.lower_bound - state.proof.lower_bound
            if (
                not is_exact
                and state.proof.is_open(job)
                and overstated >= job.tol * abs(seen.lower_bound) / 2
            ):
                return self._with_more_rounds(job, setup)
        is_check_due = seen.objective == math.inf and state.progress.steps % tuning.CHECK_PERIOD == 0
        if is_check_due and (multiplier := _likely_certificate(setup, now)) is not None:
            proof = check_infeasibility(job.feasibility, state.settled, multiplier)
            if proof.certificate is not None:
                return _with_settled(state, proof)
            if not is_exact:
                return self._with_more_rounds(job, setup)
        if is_stuck and _can_finish(job):
            return replace(
                state, finish=Finish.begun(job, state.proof.price), progress=Progress(tuning.PATIENCE)
            )
        return replace(state, is_exhausted=is_stuck)

    def _with_more_rounds(self, job: Job, setup: Setup) -> State:
        """Start again, since the shortest paths have more arcs than the circuit's walks."""
        return self._begun(job, tuning.ROUNDS_GROWTH * setup.host_oracle.rounds)


def _details(seen: Reading, setup: Setup) -> dict[str, float]:
    counts = {"active rows": int(seen.active_rows), "trials": int(seen.trials)}
    rounds = {} if setup.host_oracle.is_exact else {"rounds of Bellman-Ford": setup.host_oracle.rounds}
    return {"temperature": seen.temperature, "residual": seen.error, **counts, **rounds}


def _is_stuck(job: Job, seen: Reading, progress: Progress) -> bool:
    """Whether Newton's method has broken down; or, where the finish can take over, is too slow."""
    is_slow = seen.correctors > tuning.MOST_CORRECTORS or progress.steps > tuning.MOST_LINEAR_STEPS
    return not math.isfinite(seen.error) or progress.has_stalled or (_can_finish(job) and is_slow)


def _can_finish(job: Job) -> bool:
    """Whether the problem is an LP."""
    return job.is_linear and job.form.utility is None


def _likely_certificate(setup: Setup, now: Iterate) -> Floats | None:
    """The iterate's multipliers, if they prove infeasibility over the circuit's walks."""
    multiplier, is_proven = iteration.certificate(setup.engine, setup.own_dual, now)
    return np.array(setup.engine.fetch(multiplier)) if setup.engine.fetch(is_proven) else None


def _finish_round(job: Job, state: State, finish: Finish) -> State:
    finish = finish.advanced()
    state = _with_settled(replace(state, finish=finish), finish.joined_with(job, state.settled))
    return state.noting({"column generation": True}).watched(1 / len(finish.pool))


def _with_settled(state: State, proof: Proof) -> State:
    return replace(state, proof=proof, settled=proof)


def _aim(job: Job) -> Aim:
    return Aim(np.float64(job.tol), np.float64(0.0))
