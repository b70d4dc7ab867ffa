"""Each mechanism of `cycles` has a test here that fails without it.

The safeguards would reach the optimum anyway, so most tests look at the way there.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import jaxmcf
from jaxmcf.driver.preparation import prepare
from jaxmcf.generate import grid, planar
from jaxmcf.methods import Cycles
from jaxmcf.methods.cycles import descent, tuning
from jaxmcf_kernels.cycles.cycle_set import CycleSet, assemble
from jaxmcf_kernels.runtime.clock import Clock
from problems import INF, linear

SEEDS = range(12)
MANY = 100  # iterations; it ends the runs that a broken mechanism would drag out


def solved(problem, status="optimal", **options):
    solution = jaxmcf.solve(problem, "cycles", "cpu", **{"max_iterations": MANY, **options})
    assert solution.status == status
    assert jaxmcf.verify(problem, solution).ok
    return solution


def count(solution, stage):
    return sum(stage in iteration.details for iteration in solution.history)


def states(problem, steps, start=None):
    """The job, and the method's states from its start on."""
    job = prepare(problem, "cycles", "cpu", 1e-9, Clock(), start).job
    found = [Cycles().init(job)]
    while len(found) <= steps and found[-1].proof.is_open(job):
        found.append(Cycles().step(job, found[-1]))
    return job, found


def roads(problem, cost=jaxmcf.BPR):
    return jaxmcf.Problem(problem.network, problem.demand, cost(problem.cost.unit_cost, problem.capacity / 3))


def tightened(problem, factor):
    """With capacities of `factor` times the least that can carry the demand."""
    congestion = jaxmcf.solve(replace(problem, objective="congestion"), "highs").objective
    return replace(problem, capacity=factor * congestion * problem.capacity)


def delay(problem):
    return jaxmcf.Problem(problem.network, problem.demand, jaxmcf.Kleinrock(problem.capacity))


@pytest.mark.parametrize("seed", SEEDS)
def test_multiplier_updates_reach_the_optimum_with_no_safeguard(seed):
    solution = solved(grid(7, 7, 200, seed=seed))
    assert count(solution, "column generation") == 0


def test_the_multiplier_step_is_damped_while_the_gap_is_idle():
    job, (state,) = states(grid(5, 5, 100), 0)
    cycles, _ = assemble(state.iterate.next_cycles, state.iterate.flows.flows, job.form.row_of_arc)
    busy, idle = (
        descent.pass_schedule(
            job, state.iterate, cycles, replace(state.progress, steps=steps)
        ).multiplier_step
        for steps in (0, 10)
    )
    assert 0 < idle < busy / 2


def test_penalty_parameters_rise_until_the_multipliers_can_reach_a_high_price():
    """The detour costs a million times the typical arc, from which the first penalty parameter is taken."""
    solution = solved(linear([(0, 1, 1, 1), (0, 1, 1e6, INF)], [(0, 1, 1.01)]))
    assert solution.price[0] == pytest.approx(1e6 - 1, rel=1e-3)
    assert count(solution, "column generation") == 0


def test_penalty_parameters_rise_while_complementarity_is_the_larger_residual():
    job, (*_, state) = states(grid(7, 7, 200), 2)
    residual, before = state.iterate.complementarity, state.iterate.lagrangian.penalty[job.limited]

    def change(excess_cost):
        updated = descent.updated_lagrangian(job, replace(state.iterate, excess_cost=excess_cost), 10)
        return updated.penalty[job.limited] / before

    assert np.all(change(2 * residual) == 1)
    increase, is_priced = change(residual / 10), state.iterate.price[job.limited] > 0
    assert 1 < increase[~is_priced].max() < increase[is_priced].max()
    assert change(residual / 1e6).max() > 2 * increase.max()


def test_the_master_descends_where_the_passes_do_not(monkeypatch):
    monkeypatch.setattr(descent, "shift_flows", lambda *_: None)
    history = solved(roads(grid(7, 7, 200)), "iteration_limit", max_iterations=12).history
    for before, after in pairwise(history):
        if "restricted master" not in after.details:
            assert after.objective == pytest.approx(before.objective)
    assert history[-1].objective < history[0].objective / 2


def test_stored_cycles_save_pricings(monkeypatch):
    problems = [planar(60, 400, seed=seed) for seed in SEEDS]
    with_stored = [solved(problem) for problem in problems]
    keeping = CycleSet.keeping
    monkeypatch.setattr(CycleSet, "keeping", lambda cycles, is_kept: keeping(cycles, is_kept & False))
    without = [solved(problem) for problem in problems]
    for one, other in zip(with_stored, without, strict=True):
        assert one.history[2].details["cycles"] > other.history[2].details["cycles"]
    assert sum(one.iterations for one in with_stored) < 0.75 * sum(other.iterations for other in without)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_headroom_line_search_finds_the_least_congestion(seed):
    problem = replace(grid(5, 5, 60, seed=seed), objective="congestion")
    solution = solved(problem)
    assert solution.objective == pytest.approx(jaxmcf.solve(problem, "highs").objective, rel=2e-6)
    assert count(solution, "column generation") == 0


def test_under_congestion_each_early_step_gives_a_better_feasible_flow():
    problem = replace(grid(7, 7, 200), objective="congestion")
    history = solved(problem, "iteration_limit", max_iterations=3).history
    assert all(before.objective > after.objective for before, after in pairwise(history))


def test_a_warm_start_reuses_the_routes():
    problem = roads(grid(7, 7, 200))
    changed = replace(problem, demand=replace(problem.demand, amount=1.01 * problem.demand.amount))
    cold, warm = solved(changed), solved(changed, start=solved(problem))
    assert warm.history[0].gap < 0.02 < cold.history[0].gap
    assert warm.objective == pytest.approx(cold.objective, rel=2e-6)


def test_a_warm_start_reuses_the_multipliers():
    problem = planar(60, 400)
    cold = solved(problem)
    _, (state,) = states(problem, 0, start=cold)
    np.testing.assert_allclose(state.iterate.price, cold.price, atol=0.01 * cold.price.max())
    assert solved(problem, start=cold).iterations <= cold.iterations / 3


def test_frank_wolfe_steps_leave_fewer_cycles_on_a_large_problem(monkeypatch):
    problem, cycles = planar(450, 5000), []
    for _ in range(2):
        history = solved(problem, "iteration_limit", max_iterations=3).history
        cycles.append(sum(iteration.details["cycles"] for iteration in history[1:]))
        monkeypatch.setattr(tuning, "MAX_FRANK_WOLFE_STEPS", 0)
    assert cycles[0] < 0.85 * cycles[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_guards_let_the_flow_start_beyond_a_pole_and_end_close_to_it(seed):
    problem = delay(tightened(grid(4, 4, 40, seed=seed), 1.1))
    solution = solved(problem)
    assert solution.history[0].objective == INF
    assert 0.9 < np.max(solution.flow / problem.cost.capacity) < 1
    assert count(solution, "column generation") == 0


def test_the_master_finishes_problems_with_almost_no_slack():
    problems = [delay(tightened(grid(4, 4, 40, seed=seed), 1.001)) for seed in SEEDS]
    assert sum(count(solved(problem, max_iterations=None), "restricted master") for problem in problems) > 0


def test_a_line_search_keeps_passes_on_a_quadratic_model_from_overshooting():
    job, found = states(roads(grid(5, 5, 100), partial(jaxmcf.Conical, alpha=20)), 10)
    costs = np.array([job.costs.value(state.iterate.flows.load) for state in found])
    assert not job.costs.has_exact_kernel
    assert np.all(np.diff(costs) < 1e-4 * costs[1:])
    assert costs[-1] < costs[0]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_prices_of_an_infeasible_problem_become_its_certificate(seed):
    solution = solved(tightened(grid(7, 7, 200, seed=seed), 0.8), "infeasible")
    assert "infeasibility check" in solution.history[-1].details
    assert count(solution, "column generation") == 0
