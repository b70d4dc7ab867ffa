"""The work between two pricings: update the Lagrangian, and minimise it roughly over the cycles at hand."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from jaxmcf.masters.job import Job
from jaxmcf.masters.line_search import minimise_along
from jaxmcf.methods.cycles import tuning
from jaxmcf.methods.cycles.lagrangian import AugmentedLagrangian
from jaxmcf.methods.cycles.newton import newton_step
from jaxmcf.methods.cycles.passes import pass_settings, run_passes
from jaxmcf.methods.cycles.state import State
from jaxmcf.oracles.forest import AcyclicFlows
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.slopes import LOAD, PRICE


class DescentResult(NamedTuple):
    """The result of `descend`."""

    cycles: CycleSet  # the working set, linked to the slots of `flows`
    flows: AcyclicFlows
    lagrangian: AugmentedLagrangian  # with the updated multipliers
    details: dict[str, float]  # for the log


def updated_lagrangian(job: Job, state: State) -> AugmentedLagrangian:
    """The iterate's Lagrangian, with its penalty parameters and its guards updated where that is due."""
    iterate, steps = state.iterate, state.progress.steps
    lagrangian, load = iterate.lagrangian, iterate.flows.load
    excess_cost, residual = state.recent_excess_cost, iterate.complementarity
    if job.costs.has_poles and len(job.limited):
        lagrangian = lagrangian.following_costs(job, iterate.routed_cost / load.sum())
    is_due = steps % tuning.PENALTY_PERIOD == 0 or residual > tuning.URGENT_RATIO * excess_cost
    if is_due and steps >= tuning.FIXED_PENALTY_ITERATIONS:
        lagrangian = lagrangian.with_balanced_penalty(job, load, excess_cost, residual)
    if iterate.excess_cost <= tuning.GUARD_EXCESS_SHARE * iterate.routed_cost:
        lagrangian = lagrangian.with_guards_nearer_poles(job, load)
    return lagrangian


def descend(job: Job, state: State, lagrangian: AugmentedLagrangian) -> DescentResult:
    """Shift the iterate's flows along its cycles, and update the multipliers on the way.

    If progress is slow, a projected Newton step comes halfway through the passes.
    """
    start, forest = state.iterate.flows, state.iterate.flows.forest
    cycles, flows = forest.assemble(state.iterate.next_cycles, start.flows)
    before = None if job.costs.has_exact_kernel else flows.copy()
    terms, settings = lagrangian.kernel_terms(job, start.load), pass_settings(job, state, cycles)
    details: dict[str, float] = {"cycles": len(cycles)}

    if _is_newton_step_due(state, cycles):
        settings, details["Newton step"] = settings._replace(passes=settings.passes // 2), True
        run_passes(job, forest, cycles, flows, terms, settings)
        newton_step(cycles, flows, terms, job.oracle.backend)
    run_passes(job, forest, cycles, flows, terms, settings)

    lagrangian = replace(lagrangian, multiplier=terms[:, PRICE].copy())
    if before is not None:  # the passes saw only a quadratic model of the cost, so they may have overshot
        load = (terms[:, LOAD] - job.costs.background).clip(0)
        length = minimise_along(partial(lagrangian.marginal, job), start.load, load)
        flows.blend(before, 1 - length)
    return DescentResult(cycles, forest.acyclic(flows), lagrangian, details)


def _is_newton_step_due(state: State, cycles: CycleSet) -> bool:
    """The step lowers the excess cost, so it is of use only while that is a good part of the gap."""
    return (
        state.progress.estimate_idle % tuning.NEWTON_PERIOD == tuning.NEWTON_PERIOD - 1
        and state.iterate.excess_cost > state.iterate.complementarity / tuning.NEWTON_RATIO
        and len(cycles) > 1
    )
