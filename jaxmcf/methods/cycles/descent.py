"""The work between two pricings: passes of flow shifts over the cycles, with multiplier updates between."""

from dataclasses import replace
from functools import partial

from jaxmcf.linalg.line_search import minimise_along
from jaxmcf.masters.job import Job
from jaxmcf.masters.progress import Progress
from jaxmcf.methods.cycles import headroom, tuning
from jaxmcf.methods.cycles.iterate import Iterate
from jaxmcf.methods.cycles.lagrangian import AugmentedLagrangian
from jaxmcf.oracles.forest import AcyclicFlows
from jaxmcf_kernels.base.slopes import LOAD, PRICE
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.shifting import Schedule, shift_flows


def updated_lagrangian(job: Job, iterate: Iterate, steps: int) -> AugmentedLagrangian:
    """Return the iterate's Lagrangian with its guards moved, and its penalty parameters raised if due."""
    load, excess_cost, residual = iterate.flows.load, iterate.excess_cost, iterate.complementarity
    lagrangian = iterate.lagrangian.with_guards_nearer_poles(job, load)
    is_due = steps % tuning.PENALTY_PERIOD == 0 or residual > tuning.URGENT_RATIO * excess_cost
    if not is_due or steps < tuning.FIXED_PENALTY_ITERATIONS or residual <= excess_cost:
        return lagrangian
    return lagrangian.with_higher_penalties(
        job, load, has_settled=residual > tuning.SETTLED_RATIO * excess_cost
    )


def descend(
    job: Job, iterate: Iterate, lagrangian: AugmentedLagrangian, progress: Progress
) -> tuple[CycleSet, AcyclicFlows, AugmentedLagrangian]:
    """Return the working set of cycles, the flows after the passes, and the updated Lagrangian."""
    start, forest = iterate.flows, iterate.flows.forest
    cycles, flows = forest.assemble(iterate.next_cycles, start.flows)
    before = None if job.costs.has_exact_kernel else flows.copy()
    terms, schedule = lagrangian.kernel_terms(job, start.load), pass_schedule(job, iterate, cycles, progress)
    if job.form.headroom is None:
        shift_flows(cycles, flows, terms, schedule)
    else:
        for _ in range(schedule.rounds):
            headroom.line_search(job, flows, forest, terms)
            shift_flows(
                cycles, flows, terms, schedule._replace(rounds=1, deferring_rounds=0, updating_rounds=1)
            )
        headroom.line_search(job, flows, forest, terms)
    lagrangian = replace(lagrangian, multiplier=terms[:, PRICE].copy())
    if before is not None:  # the passes saw only a quadratic model of the cost, so they may have overshot
        load = (terms[:, LOAD] - job.costs.background).clip(0)
        flows.blend(before, 1 - minimise_along(partial(lagrangian.marginal, job), start.load, load))
    return cycles, forest.acyclic(flows), lagrangian


def pass_schedule(job: Job, iterate: Iterate, cycles: CycleSet, progress: Progress) -> Schedule:
    """Return more passes the cheaper one is beside pricing, and a higher threshold the dearer."""
    work = (cycles.size + 1) / (iterate.flows.forest.size + tuning.PRICING_OVERHEAD)
    passes = min(tuning.USUAL_PASSES, tuning.FIRST_PASSES + tuning.PASSES_PER_ITERATION * progress.steps)
    if job.form.headroom is None:  # else the line searches between the passes make each one dear
        passes = max(passes, min(int(tuning.PASS_WORK_RATIO / work), tuning.MAX_PASS_FACTOR * passes))
    least, most = tuning.THRESHOLDS
    per_round, threshold, momentum = tuning.PASSES_PER_ROUND, min(most, least * max(work, 1.0)), 0.0
    step = tuning.MULTIPLIER_STEP / min(tuning.MAX_DAMPING, max(1, progress.estimate_idle))
    if iterate.is_unconstrained:
        many = tuning.FIRST_PASSES + tuning.SMOOTH_PASSES_PER_ITERATION * progress.steps
        passes = max(passes, min(many, tuning.MAX_PASS_FACTOR * tuning.USUAL_PASSES))
        per_round, threshold, momentum, step = tuning.SMOOTH_PASSES_PER_ROUND, most, tuning.MOMENTUM, 0.0
    rounds = max(1, round(passes / per_round))
    moving = (1 - tuning.SETTLING_SHARE) * rounds
    threshold *= iterate.mean_excess_cost
    return Schedule(
        rounds, per_round, int(moving), threshold, tuning.RECHECK_INTERVAL, momentum, step, round(moving)
    )
