"""`entropic` as `solve` runs it: the iteration on an engine, with the host watching a few scalars."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from jaxmcf.finish.certificate import with_certificate
from jaxmcf.formulation.form import RowKind, StandardForm
from jaxmcf.goals.table import goal_of
from jaxmcf.masters import scope
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.entropic import engine, iteration, settling, tuning
from jaxmcf.methods.entropic.incumbent import Part
from jaxmcf.methods.entropic.iteration import Iterate, Summary
from jaxmcf.methods.entropic.start import Guess
from jaxmcf.methods.entropic.state import Setup, State, aim_of, decided, dual_of
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.soft import ALGORITHMS, HostSoftOracle
from jaxmcf_kernels.base.arrays import bucket
from jaxmcf_kernels.runtime.clock import Clock


@dataclass(frozen=True)
class Entropic(Method[State]):
    """Newton's method on the dual, smoothed by a soft minimum over paths. Choose it on a GPU.

    It takes origin-destination demand under any cost of the loads and any objective. Its state is one price
    an arc, and all its work is on arrays. An iteration is one Newton step.

    Args:
        algorithm: of the soft oracle: `elimination`, `bellman-ford`, or `auto` for the one with less work.
        first_temperature: as a share of a typical arc's cost, from 1e-9 to 1e9. A higher one is safer, and
            its steps are dearer.
        max_dense_rows: with up to this many priced limits, the Hessian is a dense matrix. With more, and from
            a fifth as many on under a nonlinear cost or fairness, it is used through conjugate gradients.
    """

    name: ClassVar[str] = "entropic"
    needs_extra_arcs: ClassVar[bool] = False
    has_own_oracle: ClassVar[bool] = True
    breaks_ties: ClassVar[bool] = True

    algorithm: str = "auto"
    first_temperature: float = tuning.FIRST_TEMPERATURE
    max_dense_rows: int = tuning.MAX_DENSE_ROWS

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            raise InputError(f"algorithm is {self.algorithm!r}; choose from {', '.join(ALGORITHMS)}")
        checks.setting(self.first_temperature, "first_temperature", least=1e-9, most=1e9)
        checks.setting(self.max_dense_rows, "max_dense_rows", whole=True)

    def refusal(self, form: StandardForm) -> str:
        if form.has_pairs:
            return scope.cost_of_flows(form)
        loops_pay = "negative costs, or side constraints that reward load"
        return "Commodities" if form.rows.has(RowKind.OWN_COST) else loops_pay

    def init(self, job: Job) -> State:
        """Under a goal without costs, a start's routes stay if the solve goes on at its temperature."""
        point = job.resumption
        return self._begun(
            job, None, point if point is not None and len(point) == len(job.capacity) + 3 else None
        )

    def step(self, job: Job, state: State) -> State:
        setup, now, seen = state.setup, state.iterate, state.seen
        assert setup is not None
        assert now is not None
        assert seen is not None
        if state.ahead:
            return self._caught_up(job, state.ahead, now)
        runner, size = setup.engine, self._dense_size(job, seen.active_rows, state.dense_size)
        is_new = size != state.dense_size or state.progress.steps == 1
        if now.tape is None:  # it has left a batch too early
            now, is_new = iteration.with_tape(runner, setup.own_dual, runner.place(now)), True
        arguments = setup.own_dual, aim_of(job, setup.is_resumed), now, size
        if is_new:
            runner.prepare(iteration.step, *arguments)
        return self._observed(job, replace(state, dense_size=size), setup, iteration.step(runner, *arguments))

    def batch_size(self, job: Job) -> int:
        from jaxmcf.oracles.soft_jax import batch_size

        return batch_size(job.form, job.oracle, self.algorithm, self._dense_rows(job.form))

    def init_together(
        self, jobs: Sequence[Job], width: int, max_iterations: int | None, clock: Clock
    ) -> list[State | None]:
        from jaxmcf.methods.entropic.batch import Batch

        batch = Batch.of(jobs, self._guess, self.algorithm, width) if width > 1 else None
        heads = (
            {} if batch is None else batch.iterated(partial(self._dense_size, jobs[0]), max_iterations, clock)
        )
        return [self._caught_up(job, *heads[job]) if job in heads else None for job in jobs]

    def conclusion(self, job: Job, state: State) -> Proof:
        proof = (
            state.proof
            if state.is_exhausted or state.proof.certificate is not None
            else self._settled(job, state)
        )
        if (
            job.form.tie_cost is not None
            and job.breaks_ties
            and state.setup
            and state.iterate
            and not state.is_exhausted
        ):
            last = state.setup.engine.fetch(state.iterate.search.prices)
            proof = replace(
                proof,
                resumption=np.append(last.limit_price, (last.temperature, last.barrier, last.tie_weight)),
            )
        has_loops = (
            job.breaks_ties
            and job.form.tie_cost is not None
            and job.form.lists is None
            and not job.clock.is_up()
        )
        return settling.without_loops(job, state.setup.dual, proof) if has_loops and state.setup else proof

    def _settled(self, job: Job, state: State) -> Proof:
        setup, now = state.setup, state.iterate
        if state.proof is state.settled or setup is None or now is None:
            return state.proof
        best, search = setup.engine.fetch((now.best, now.search))
        latest = Part.of(search.prices, search.routed)
        return settling.settled(job, setup.dual, setup.detail, best, latest, state.settled)

    def _dense_rows(self, form: StandardForm) -> int:
        """The most active rows for which the Hessian is a dense matrix, on this form."""
        is_lp = form.is_linear and goal_of(form.goal).is_linear
        return int(self.max_dense_rows * (1.0 if is_lp else tuning.CURVED_DENSE_SHARE))

    def _dense_size(self, job: Job, active_rows: float, last: int | None) -> int | None:
        """The size of the next covariance; None for conjugate gradients.

        Under `jax` each size is compiled anew, so it has a quarter or more to spare, and never shrinks.
        """
        active, most = int(active_rows), self._dense_rows(job.form)
        if active > most or job.backend != "jax":
            return None if active > most else active
        if last is not None and active <= last:
            return last
        return max(1, min(bucket(active + active // 4, tuning.LEAST_SIZE), most, len(job.form.rows)))

    def _begun(self, job: Job, rounds: int | None, resumed: Floats | None = None) -> State:
        """The first state. On the host, `rounds` are those of Bellman-Ford, if that is the algorithm."""
        if state := decided(job):
            return state
        dual = dual_of(job)
        if job.backend == "jax":
            from jaxmcf.oracles.soft_jax import device_oracle  # JAX is imported only by those who use it

            on_device = device_oracle(job.form, job.oracle, self.algorithm)
            runner = engine.on_device(on_device.compiled)
            setup = Setup(dual, on_device.detail, runner, runner.place(dual))
        else:
            oracle = HostSoftOracle(job.form, job.oracle, self.algorithm, rounds)
            setup = Setup(dual, oracle.detail, engine.on_host(oracle), dual, oracle.rounds)
        setup, guess = replace(setup, is_resumed=resumed is not None), self._guess(job)
        guess = (
            guess if resumed is None else guess._replace(limit_price=resumed[:-3], path_point=resumed[-3:])
        )
        arguments = setup.own_dual, aim_of(job, setup.is_resumed), guess
        setup.engine.prepare(iteration.begin, *arguments)
        return self._observed(job, State.blank(job, setup), setup, iteration.begin(setup.engine, *arguments))

    def _caught_up(self, job: Job, ahead: tuple[State, ...], last: Iterate) -> State:
        """The next of the states that a batch has left. Only the last one has been kept with its iterate."""
        state = replace(ahead[0], iterate=last, ahead=ahead[1:])
        return state if state.ahead else self._checked(job, state)

    def _guess(self, job: Job) -> Guess:
        load = 0 * job.start_price
        if not job.is_linear and job.start_flows is not None:
            load = job.start_flows.sum(axis=0) @ job.form.by_arc
        is_warm = job.start_price.any() or load.any()
        share = tuning.WARM_TEMPERATURE_SHARE if is_warm else 1.0
        return Guess(job.first_price, load, np.float64(share * self.first_temperature))

    def _observed(self, job: Job, state: State, setup: Setup, now: Iterate) -> State:
        seen = Summary(*map(float, setup.engine.fetch(now.scalars)))
        return self._checked(job, replace(state, iterate=now).after(job, seen))

    def _checked(self, job: Job, state: State) -> State:
        """Return the state, proven on the host if the last step's scalars show that the solve is over."""
        setup, now, seen, has_given_up = state.setup, state.iterate, state.seen, state.has_given_up(job)
        assert setup is not None
        assert seen is not None
        is_far = seen.error > tuning.RESUMED_ERROR and state.progress.steps == 1
        if setup.is_resumed and (is_far or has_given_up or state.progress.steps > tuning.RESUMED_STEPS):
            return self._begun(job, setup.rounds or None)
        if state.seems_solved(job) or has_given_up or (seen.correctors == 0 and setup.rounds):
            is_breaking_ties = seen.expected == math.inf and not has_given_up
            state = replace(state.with_settled(self._settled(job, state)), is_breaking_ties=is_breaking_ties)
            is_overstated = seen.lower_bound - state.proof.lower_bound >= job.tol * abs(seen.lower_bound) / 2
            if setup.rounds and state.proof.is_open(job) and is_overstated:
                return self._begun(job, 2 * setup.rounds)  # the shortest paths are longer than the walks
        if setup.rounds and seen.objective == math.inf and now is not None:
            multiplier, seems_infeasible = iteration.certificate(setup.engine, setup.own_dual, now)
            if seems_infeasible:
                proof = with_certificate(job.feasibility, state.settled, multiplier)
                return self._begun(job, 2 * setup.rounds) if proof.is_open(job) else state.with_settled(proof)
        return replace(state, is_exhausted=has_given_up)
