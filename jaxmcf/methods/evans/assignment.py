"""The equilibrium of given trips: by `cycles`, or under a logit by its Newton steps. Each starts warm."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.answer import Flows
from jaxmcf.masters.job import Job
from jaxmcf.masters.logit_system import closed_costs
from jaxmcf.methods.cycles.method import Cycles
from jaxmcf.methods.logit import first_trial
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.logit import logit_oracle
from jaxmcf.oracles.pricing import pricer_for

MOST_STEPS = 30  # for one matrix


class Assignment(NamedTuple):
    """A flow that carries the trips."""

    load: Floats  # [rows]
    routes: Flows
    objective: float  # with the routes' entropy, under a logit


class Assigner:
    """The assignments of one job."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._logit = logit_oracle(job.form) if job.form.logit and len(job.form.pairs.moving) else None

    def costs(self, load: Floats) -> Floats:
        """Return each pair's least cost at these loads, or its logsum."""
        cost = closed_costs(self._job.form, load)
        return self._logit.skim(cost, 0 * load)[0] if self._logit else self._job.oracle.route(cost).distance

    def assigned(self, trips: Floats, gap: float, last: Assignment | None) -> Assignment:
        """Return the equilibrium of these amounts, to about this relative gap."""
        job, oracle = self._job, self._logit
        form = replace(job.form, demand=replace(job.form.pairs, amount=trips), gravity=None, logit=None)
        if oracle is not None:
            trial = first_trial(oracle, form.pairs.moving_amount, last and last.load)
            for _ in range(MOST_STEPS):
                if trial.residual <= np.sqrt(gap) or (later := trial.stepped(job, oracle)) is None:
                    break
                trial = later
            return Assignment(trial.load, oracle.flows(trial.cost, trial.amount), trial.objective(form))
        start = job.start_routes if last is None else last.routes
        job = replace(job, form=form, oracle=pricer_for(form, job.backend), tol=gap, start_routes=start)
        state: Any = Cycles().init(job)
        while state.proof.is_open(job) and not state.is_stalled and state.progress.steps < MOST_STEPS:
            job.clock.check()
            state = Cycles().step(job, state)
        return Assignment(state.proof.flow, state.proof.routes, state.proof.objective)
