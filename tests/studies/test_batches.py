"""`failures` and `solve_series` as batches on the device, against the same scenarios on the CPU."""

from collections import Counter
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxmcf
from jaxmcf.formulation.lowering import lower
from jaxmcf.linalg.algebra import jax_algebra, positive_solver
from jaxmcf.methods.entropic.state import State
from jaxmcf.oracles import soft_jax
from jaxmcf_kernels.runtime.programs import Program
from problems import slow

GRID = jaxmcf.generate.grid(3, 3, 20)
NODES = len(GRID.network.nodes)


@pytest.fixture
def calls(monkeypatch):
    """How often each program has run."""
    counts, call = Counter(), Program.__call__

    def counted(program, *arguments, **static):
        counts[program.function.__name__] += 1
        return call(program, *arguments, **static)

    monkeypatch.setattr(Program, "__call__", counted)
    monkeypatch.setattr(soft_jax, "ACCELERATOR_BATCH", soft_jax.CPU_BATCH)
    return counts


def series():
    """Demands with different entries. One has nothing to move, and one does not fit."""
    random, demand = np.random.default_rng(0), GRID.demand
    kept = (np.arange(len(demand.amount)) % period > 0 for period in random.integers(9, 21, 9))
    demands = [
        jaxmcf.Demand(demand.origin[own], demand.destination[own], 0.9 * demand.amount[own]) for own in kept
    ]
    return [
        *demands[:3],
        replace(demand, amount=0.0),
        replace(demand, amount=9 * demand.amount),
        *demands[3:],
    ]


def assert_same_outcomes(solutions, expected):
    for solution, other in zip(solutions, expected, strict=True):
        assert (solution.status, solution.objective) == (
            other.status,
            pytest.approx(other.objective, rel=2e-6),
        )
        assert jaxmcf.verify(solution.problem, solution).ok


def test_a_series_takes_its_steps_together(calls):
    seen = []
    solutions = jaxmcf.solve_series(GRID, series(), backend="jax", callback=seen.append)
    assert_same_outcomes(solutions, jaxmcf.solve_series(GRID, series(), backend="cpu"))
    assert {str(solution.status) for solution in solutions} == {"optimal", "infeasible"}
    steps = [solution.iterations for solution in solutions]
    assert (calls["begin_all"], calls["step_all"], calls["propose"]) == (
        2,
        max(steps[:8]) + max(steps[8:]),
        0,
    )
    assert seen == [one for solution in solutions for one in solution.history]


def test_limits_hold_for_each_scenario_of_a_batch(calls):
    solutions = jaxmcf.solve_series(GRID, series(), backend="jax", max_iterations=2)
    assert (max(solution.iterations for solution in solutions), calls["step_all"]) == (2, 4)
    assert all(jaxmcf.verify(solution.problem, solution).ok for solution in solutions)
    with pytest.raises(jaxmcf.InputError, match="tol"):
        jaxmcf.solve_series(GRID, series(), backend="jax", tol=-1)


@pytest.mark.slow
def test_a_scenario_that_leaves_its_batch_too_early_goes_on_alone(calls, monkeypatch):
    seems_solved = State.seems_solved
    monkeypatch.setattr(
        State, "seems_solved", lambda state, job: state.progress.steps == 4 or seems_solved(state, job)
    )
    solutions = jaxmcf.solve_series(GRID, series(), backend="jax")
    assert_same_outcomes(solutions, jaxmcf.solve_series(GRID, series(), backend="cpu"))
    assert calls["step_all"] == 6 < calls["propose"]


@pytest.mark.parametrize(
    ("objective", "changes"),
    [
        ("congestion", {}),
        slow("throughput", {"capacity": GRID.capacity / 3}),
        slow("fairness", {"capacity": GRID.capacity / 3}),
        slow("congestion", {"max_hops": 5}),
        slow("throughput", {"capacity": GRID.capacity / 3, "candidate_paths": 3}),
    ],
)
def test_failures_take_their_steps_together(objective, changes, calls, monkeypatch):
    monkeypatch.setattr(soft_jax, "CPU_BATCH", NODES)
    problem = replace(GRID, objective=objective, **changes)
    start = jaxmcf.solve(problem)
    found, expected = (
        {one.name: one for one in jaxmcf.failures(problem, "nodes", check=True, start=start, backend=backend)}
        for backend in ("jax", "cpu")
    )
    assert len(found) == NODES
    for name, failure in found.items():
        other = expected[name]
        assert (failure.status, failure.cut_off, failure.is_verified) == ("optimal", other.cut_off, True)
        assert failure.objective == pytest.approx(other.objective, rel=1e-5)
    assert calls["step_all"] > 0 or "candidate_paths" in changes  # each failure has its own K cheapest


def test_a_batch_is_no_larger_than_the_memory_allows(monkeypatch):
    def size_with(memory):
        monkeypatch.setattr(soft_jax, "usual_memory", lambda _: memory)
        return soft_jax.batch_size(lower(GRID).form, None, "auto", 3000)

    assert size_with(10**4) == 1 < size_with(10**6) < size_with(10**9)


def test_a_cpu_gets_no_batched_lapack_call_since_those_can_deadlock():
    algebra = jax_algebra()

    def solved(matrix, right):
        return positive_solver(matrix, algebra)(right)

    matrices, rights = np.arange(1.0, 6)[:, None, None] * np.eye(3), np.ones((5, 3))
    traced = jax.jit(jax.vmap(solved)).trace(matrices, rights)
    calls = [
        one for one in traced.lower(lowering_platforms=("cpu",)).as_text().split("\n") if "@lapack" in one
    ]
    assert len(calls) == 3
    assert not any("<5x3x3x" in one for one in calls)
    assert "stablehlo.while" not in traced.lower(lowering_platforms=("cuda",)).as_text()
    np.testing.assert_allclose(jax.vmap(solved)(matrices, rights), rights / matrices[:, 0, :1], rtol=1e-6)
