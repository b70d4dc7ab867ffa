"""Passes of flow shifts over the cycles, with the multiplier updates between them."""

from typing import NamedTuple

from jaxmcf.masters.job import Job
from jaxmcf.methods.cycles import headroom, tuning
from jaxmcf.methods.cycles.state import State
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.forest import Forest
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.cycles.shifting import Schedule, shift_flows


class PassSettings(NamedTuple):
    """How much work the cycles get before the next pricing. The fields are as in `Schedule`."""

    passes: int  # in all rounds
    passes_per_round: int
    threshold: float
    recheck_interval: int
    momentum: float
    multiplier_step: float = 0.0

    def schedule(self) -> Schedule:
        """The last rounds defer no move, and keep the multipliers fixed, so that the flows can settle."""
        rounds = max(1, round(self.passes / self.passes_per_round))
        deferring = min(rounds - 1, int(tuning.DEFERRING_SHARE * rounds))
        return Schedule(
            rounds, self.passes_per_round, deferring, *self[2:], round(tuning.UPDATING_SHARE * rounds)
        )


def pass_settings(job: Job, state: State, cycles: CycleSet) -> PassSettings:
    """The cheaper a pass is beside pricing, the more passes; the dearer, the more cycles are skipped."""
    iterate, steps, idle = state.iterate, state.progress.steps, state.progress.estimate_idle
    pricing_work = iterate.flows.forest.size + tuning.PRICING_OVERHEAD
    passes = min(tuning.USUAL_PASSES, tuning.FIRST_PASSES + tuning.PASSES_PER_ITERATION * steps)
    if job.form.headroom is None:  # else the line searches between the passes make each one dear
        affordable = int(tuning.PASS_WORK_RATIO * pricing_work / (cycles.size + tuning.PASS_OVERHEAD))
        passes = max(passes, min(affordable, tuning.MAX_PASS_FACTOR * passes))
    if iterate.is_unconstrained:
        many = min(tuning.MAX_SMOOTH_PASSES, tuning.FIRST_PASSES + tuning.SMOOTH_PASSES_PER_ITERATION * steps)
        factor = tuning.IDLE_SMOOTH_THRESHOLD if idle else tuning.SMOOTH_THRESHOLD
        return PassSettings(
            max(passes, many),
            tuning.SMOOTH_PASSES_PER_ROUND,
            factor * iterate.mean_excess_cost,
            tuning.SMOOTH_RECHECK_INTERVAL,
            tuning.SMOOTH_MOMENTUM * (idle < tuning.MOMENTUM_PATIENCE),
        )
    by_work = tuning.THRESHOLD_PER_WORK * cycles.size / pricing_work
    threshold = min(tuning.MAX_THRESHOLD, max(tuning.MIN_THRESHOLD, by_work)) * iterate.mean_excess_cost
    return PassSettings(
        passes, tuning.PASSES_PER_ROUND, threshold, tuning.RECHECK_INTERVAL, 0.0, _multiplier_step(state)
    )


def run_passes(
    job: Job, forest: Forest, cycles: CycleSet, flows: OriginFlows, terms: Floats, settings: PassSettings
) -> None:
    """Make the passes. They change `flows` in place, and the loads and multipliers in `terms`."""
    if job.form.headroom is None:
        shift_flows(cycles, flows, terms, settings.schedule())
        return
    one_round = settings._replace(passes=settings.passes_per_round).schedule()
    for _ in range(settings.passes // settings.passes_per_round):
        headroom.line_search(job, flows, forest, terms)
        shift_flows(cycles, flows, terms, one_round)
    headroom.line_search(job, flows, forest, terms)


def _multiplier_step(state: State) -> float:
    """The step is short while the flows are far from minimising the Lagrangian, or make no progress."""
    residual, for_full_step = state.iterate.complementarity, tuning.FULL_STEP_RATIO * state.recent_excess_cost
    share = 1.0 if residual >= for_full_step else residual / for_full_step
    idle = state.progress.estimate_idle
    if residual > tuning.CLIMBING_RATIO * state.iterate.excess_cost:  # prices still have far to climb
        idle = min(idle, state.progress.bound_idle)
    damping = tuning.BASE_DAMPING + tuning.DAMPING_PER_IDLE * idle
    return float(tuning.MULTIPLIER_STEP * share / min(tuning.MAX_DAMPING, max(1.0, damping)))
