"""The mechanisms of `dantzig-wolfe`, `subgradient`, `highs` and `network-simplex`."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods import DantzigWolfe, Highs, highs, subgradient
from problems import INF, linear
from references import highs_optimum

SEED = 0


@pytest.fixture(scope="module")
def problem():
    return jaxmcf.generate.planar(20, 60, seed=SEED)


def solved(problem, method, status="optimal", **options):
    solution = jaxmcf.solve(problem, method, "cpu", **options)
    assert solution.status == status
    assert jaxmcf.verify(problem, solution).ok
    return solution


def test_smoothing_saves_rounds_of_dantzig_wolfe(problem):
    smoothed, plain = (solved(problem, DantzigWolfe(True, smoothing=switch)) for switch in (True, False))
    assert smoothed.iterations < 0.75 * plain.iterations


def test_a_column_for_each_pair_saves_rounds_of_dantzig_wolfe(problem):
    each, one = (solved(problem, DantzigWolfe(aggregated=switch)) for switch in (False, True))
    assert (
        each.history[1].details["columns"]
        > len(problem.demand.amount) / 2
        > one.history[1].details["columns"]
    )
    assert each.iterations < 0.75 * one.iterations


def test_dantzig_wolfe_drops_idle_columns():
    solution = solved(jaxmcf.generate.planar(30, 100, seed=SEED), "dantzig-wolfe")
    assert np.diff([step.details["columns"] for step in solution.history[1:]]).min() < 0


def test_subgradient_mixes_a_feasible_flow_at_the_end_of_each_window():
    problem, window = jaxmcf.generate.planar(30, 100, seed=SEED), subgradient.WINDOW
    solution = solved(problem, "subgradient", "iteration_limit", tol=1e-12, max_iterations=2 * window)
    assert [step.number for step in solution.history if step.details.get("LP")] == [window, 2 * window]
    assert solution.gap < 0.01


@pytest.mark.parametrize("solver", highs.SOLVERS)
def test_highs_tightens_its_tolerances_until_the_answer_is_proven(problem, solver, monkeypatch):
    calls, solve_lp = [], highs.solve_lp

    def wrong_at_first(lp, clock, options):
        calls.append(options)
        vertex = solve_lp(lp, clock, options)
        return vertex._replace(x=vertex.x / 2) if len(calls) == 1 else vertex

    monkeypatch.setattr(highs, "solve_lp", wrong_at_first)
    assert solved(problem, Highs(solver)).objective == pytest.approx(highs_optimum(problem), rel=1e-9)
    assert [options["solver"] for options in calls] == [solver, solver]
    assert ["primal_feasibility_tolerance" in options for options in calls] == [False, True]


def test_highs_proves_infeasibility_by_the_least_overload(problem):
    solution = solved(replace(problem, capacity=problem.capacity / 4), "highs", "infeasible")
    assert solution.history[-1].details["least overload"]


def test_the_network_simplex_prices_full_arcs_and_finds_a_cut_that_is_too_small():
    arcs = [(1, 2, 1, 2), (1, 2, 4, 3), (2, 3, 1, INF)]
    solution = solved(linear(arcs, [(1, 3, 4)]), "network-simplex")
    assert (solution.iterations, solution.objective) == (1, 14)
    np.testing.assert_allclose(solution.price, [3, 0, 0])
    assert solved(linear(arcs, [(1, 3, 6)]), "network-simplex", "infeasible").iterations == 1
