"""Logit equilibrium by Newton's method on the dual of Fisk's program.

    minimise  cost(load) - entropy of the routes / theta

With the costs taken at trial loads y, the dual is `cost(y) - marginal(y) @ y + amount @ logsums`. It is
highest where the logit loading at those costs is y again.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import LOGIT, StandardForm
from jaxmcf.masters.job import ROUNDING, Job
from jaxmcf.masters.logit_system import closed_costs, priced_change
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.progress import Patience, Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.logit import LogitOracle, logit_oracle

PATIENCE = Patience(steps=60)
FORCING = 1e-3, 0.2  # the accuracy of a Newton step is the root of the residual, within this range
HALVINGS = 30  # of a step
POLISHING_GAIN = 0.5  # once the gap has closed, steps go on while the residual falls by this factor


class Trial(NamedTuple):
    """The logit loading at the costs of trial loads."""

    at: Floats
    cost: Floats
    amount: Floats
    logsums: float  # `amount @ logsums`
    load: Floats
    dual: float

    @classmethod
    def of(cls, oracle: LogitOracle, amount: Floats, at: Floats) -> Self:
        logsums, load = oracle.load(cost := closed_costs(oracle.form, at), amount)
        return cls(
            at, cost, amount, logsums, load, oracle.form.cost.value(at) - total_cost(cost, at) + logsums
        )

    @property
    def residual(self) -> float:
        """The share of the load by which it misses a fixed point."""
        return float(np.abs(self.load - self.at).sum() / (self.load.sum() or 1.0))

    def objective(self, form: StandardForm) -> float:
        """Return Fisk's objective of the loading."""
        return float(form.cost.value(self.load) + self.logsums - total_cost(self.cost, self.load))

    def stepped(self, job: Job, oracle: LogitOracle) -> "Trial | None":
        """Return the trial after a damped Newton step, or None if no step gains anything."""
        accuracy = float(np.clip(math.sqrt(self.residual), *FORCING))
        change = priced_change(oracle, self.at, self.amount, self.load, self.load - self.at, accuracy)
        noise = ROUNDING * (total_cost(self.cost, self.at) + abs(self.logsums))
        for halvings in range(HALVINGS):
            job.clock.check()
            trial = Trial.of(oracle, self.amount, (self.at + change / 2**halvings).clip(0))
            if trial.dual > self.dual + (-noise if trial.residual < self.residual else noise):
                return trial
        return None


@dataclass(frozen=True, eq=False)
class State(MethodState):
    oracle: LogitOracle
    trial: Trial
    residual: float = math.inf  # that of the proof's flow


@dataclass(frozen=True)
class Logit(Method[State]):
    """Newton's method for a problem with `logit`, for which it is the only method. It runs on the CPU.

    Each step solves for the loads' fixed point by conjugate gradients, with a logit loading for each product.
    The gap is of second order in the loads' error, so it goes on until they too are within the tolerance.
    """

    name: ClassVar[str] = "logit"
    routes_on_paths: ClassVar[bool] = False
    needs_extra_arcs: ClassVar[bool] = False
    has_own_oracle: ClassVar[bool] = True
    special_model: ClassVar[str] = LOGIT

    def refusal(self, form: StandardForm) -> str:
        return "" if form.special_model == LOGIT else "no logit route choice"

    def init(self, job: Job) -> MethodState:
        cheapest = job.oracle.columns(job.base_cost, 0 * job.start_price, True)
        if cheapest.cost == math.inf:
            return MethodState(Proof.from_first(job, 0 * job.start_price, math.inf), is_exhausted=True)
        if not len(job.form.pairs.moving):
            routes, zeros = (
                job.oracle.flows(np.zeros(1, np.int64), cheapest.detail, np.ones(1)),
                cheapest.total(),
            )
            return MethodState(Proof(zeros, 0.0, zeros, 0.0, zeros, routes), is_exhausted=True)
        oracle = logit_oracle(job.form)
        trial = first_trial(oracle, job.form.pairs.moving_amount, job.resumption)
        return _observed(job, State(Proof.blank(job), oracle, trial, progress=Progress(PATIENCE)), trial)

    def step(self, job: Job, state: State) -> State:
        if (trial := state.trial.stepped(job, state.oracle)) is None:
            return replace(state, is_exhausted=True)
        return _observed(job, state, trial)


def first_trial(oracle: LogitOracle, amount: Floats, earlier: Floats | None) -> Trial:
    """Return the trial at an earlier solve's loads, or else at the best part of the empty network's."""
    rows = len(oracle.form.rows)
    if earlier is not None and len(earlier) == rows:
        return Trial.of(
            oracle, amount, np.where(closed_costs(oracle.form, 0 * earlier) < np.inf, earlier, 0.0)
        )
    empty = Trial.of(oracle, amount, np.zeros(rows))
    best = Trial.of(oracle, amount, empty.load)
    while (less := Trial.of(oracle, amount, best.at / 2)).dual > best.dual:
        best = less
    return best


def _observed(job: Job, state: State, trial: Trial) -> State:
    """Offer the proof the trial's loading, with the bound at that loading's own costs."""
    again, objective = Trial.of(state.oracle, trial.amount, trial.load), trial.objective(job.form)
    routes = state.oracle.flows(trial.cost, trial.amount)
    offer = Proof(0 * trial.at, again.dual, trial.load, objective, trial.load, routes, resumption=trial.at)
    is_polished = offer.gap <= job.tol and again.residual < state.residual
    is_gaining = state.proof.is_open(job) or again.residual < POLISHING_GAIN * state.residual
    if offer.gap < state.proof.gap or is_polished or state.proof.flow is None:
        state = replace(state, proof=offer, residual=again.residual)
    state = replace(state, trial=trial, is_breaking_ties=is_gaining and state.residual > job.tol)
    return state.watched(trial.residual)
