"""The settings and the iteration of the proximal bundle method (Figure 2 of the paper)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method
from jaxmcf.masters.progress import Progress
from jaxmcf.masters.scope import nonlinear_cost
from jaxmcf.methods.bundle import tuning
from jaxmcf.methods.bundle.crossover import cross_over
from jaxmcf.methods.bundle.master import with_trial_prices
from jaxmcf.methods.bundle.state import State
from jaxmcf.methods.bundle.trial import Trial, decreased_t, increased_t, lagrangian, query
from jaxmcf.model import checks
from jaxmcf.oracles.cheapest_flows import FlowOracle


@dataclass(frozen=True)
class Bundle(Method[State]):
    """The proximal bundle method (Frangioni and Gallo), for any problem with linear costs.

    Choose it for many commodities with their own costs and bounds, above all from a good `start`.

    Its own steps give the prices and the lower bound. Their mix of the routings is seldom feasible before
    the very end, so the flow mostly comes from HiGHS: by an LP over the cuts, or by the crossover. A run that
    is stopped early often has no feasible flow.

    Args:
        aggregated: make one cut for all demand, as in the paper. The default is one for each commodity, which
            takes far fewer steps.
        serious_step_ratio: the share of the predicted rise that a step must deliver to move the stability
            centre; from 1e-9 to 0.9. It is the paper's m1, with the paper's value.
        error_ratio: after a null step, the proximal parameter t falls if the new cut's linearisation error is
            over this multiple of the bundle's; from 1e-9 to 1e9. It is the paper's m2, with the paper's
            value. Smaller ones shorten the steps too early.
        idle_limit: a cut is dropped once it has been unused in more than this many masters in a row; a whole
            number from 1. The default is the paper's.
        variable_generation: give a price only to the limits that have been overloaded, as in the paper. If
            False, every limit has one.
        crossover: after 10 steps, and again after 20, 40, ..., let HiGHS go from the prices to an optimal
            vertex, by an LP over the arcs whose reduced costs are near 0. The paper has none. It does nothing
            where the demand is routed by shortest paths alone, as a `Demand` mostly is.
    """

    name: ClassVar[str] = "bundle"

    aggregated: bool = False
    serious_step_ratio: float = 0.1
    error_ratio: float = 3.0
    idle_limit: int = 20
    variable_generation: bool = True
    crossover: bool = False

    def __post_init__(self) -> None:
        checks.switches(self, "aggregated", "variable_generation", "crossover")
        checks.setting(self.serious_step_ratio, "serious_step_ratio", least=1e-9, most=0.9)
        checks.setting(self.error_ratio, "error_ratio", least=1e-9, most=1e9)
        checks.setting(self.idle_limit, "idle_limit", least=1, whole=True)

    def refusal(self, form: StandardForm) -> str:
        return nonlinear_cost(form)

    def init(self, job: Job) -> State:
        first, price = first_routing(job, self.aggregated), job.first_price
        needs_price = (job.overload(first.flow) > 0) | (price > 0)
        overload = float(np.max((first.flow - job.limit) / job.form.rows.unit, initial=0.0))
        t = tuning.FIRST_STEP * float(first.typical_price[0]) / (overload or job.form.largest_amount)
        return State(
            first.proof,
            pool=first.pool,
            active=np.flatnonzero(needs_price) if self.variable_generation else job.limited,
            centre=price,
            centre_value=lagrangian(job, price, first.flow),
            trial_price=price,
            t=t,
            first_t=t,
            master_gap=tuning.FIRST_PREDICTED_RISE * first.size,
            size=first.size,
            progress=Progress(tuning.PATIENCE),
        )

    def step(self, job: Job, state: State) -> State:
        state = with_trial_prices(job, state)
        trial = query(job, state)
        state = self._update_bundle(job, _record(job, state, trial), trial)
        is_serious = bool(trial.rise > 0 and trial.rise >= self.serious_step_ratio * trial.predicted_rise)
        if is_serious:
            state = replace(_move_centre(state, trial), t=increased_t(state, trial))
        elif trial.error > self.error_ratio * trial.aggregate_error:
            state = replace(state, t=decreased_t(state, trial))
        state = state.noting({"serious step": is_serious, "null step": not is_serious})
        state = replace(state, estimated_gap=trial.estimated_gap).watched(trial.estimated_gap)
        return _with_crossover(job, state) if self.crossover else state

    def _update_bundle(self, job: Job, state: State, trial: Trial) -> State:
        """Drop the cuts that have long been idle, and add those of the trial that improve the model."""
        pool = state.pool
        if not state.is_stuck:  # while it is, the finish needs its columns to stay
            pool = pool.keeping(pool.idle <= self.idle_limit)
        return replace(state, pool=pool.with_cheaper(job, trial.columns, job.base_cost + state.trial_price))


def _record(job: Job, state: State, trial: Trial) -> State:
    """Offer the proof the trial's bound and the master's mix, and set the next master's gap."""
    price, pool = state.trial_price, state.pool
    proof = state.proof.with_bound(job.bound(price, trial.columns.cost), price)
    return replace(
        state,
        proof=pool.offered(job, pool.weight, proof),
        centre_value=trial.centre_value,
        master_gap=max(trial.predicted_rise, state.master_gap / tuning.MOST_GAP_FALL),
    )


def _move_centre(state: State, trial: Trial) -> State:
    """A serious step: the trial prices become the stability centre."""
    return replace(state, centre=state.trial_price, centre_value=trial.centre_value + trial.rise)


def _with_crossover(job: Job, state: State) -> State:
    """Run the crossover at 1, 2, 4, 8, ... times step `FIRST_CROSSOVER`, while the proof is open.

    It needs spanning trees, which the shortest-path oracles for pairs do not have.
    """
    multiple, remainder = divmod(state.progress.steps, tuning.FIRST_CROSSOVER)
    is_due = remainder == 0 and multiple.bit_count() <= 1
    if not (is_due and isinstance(job.oracle, FlowOracle) and state.proof.is_open(job)):
        return state
    pool = state.pool
    mixed_flow = pool.normalised(pool.weight * (pool.idle == 0)) @ pool.detail
    proof = cross_over(job, job.oracle, state.proof, state.centre, mixed_flow)
    return replace(state, proof=proof).noting({"crossover": True})
