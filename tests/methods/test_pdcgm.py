"""Each of these fails if one mechanism of primal-dual column generation is switched off."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods import Pdcgm
from problems import linear

PLANAR = jaxmcf.generate.planar(30, 100)


def counts(solution, name):
    return [step.details[name] for step in solution.history if name in step.details]


def test_every_master_ends_within_the_papers_factor_of_the_central_path():
    centrality = counts(jaxmcf.solve(PLANAR, Pdcgm(accuracy=0.02)), "centrality")
    assert len(centrality) > 5
    assert max(centrality) <= 10


def test_a_looser_master_takes_fewer_newton_steps():
    loose, tight = (jaxmcf.solve(PLANAR, Pdcgm(accuracy=accuracy)) for accuracy in (0.2, 1e-6))
    assert loose.objective == pytest.approx(tight.objective, rel=2e-6)
    assert np.mean(counts(loose, "Newton steps")) < 0.6 * np.mean(counts(tight, "Newton steps"))


def test_the_last_masters_start_warm_and_take_few_newton_steps():
    assert np.mean(counts(jaxmcf.solve(PLANAR, "pdcgm"), "Newton steps")[-3:]) <= 5


def test_only_rows_that_were_overloaded_are_priced():
    rows = counts(jaxmcf.solve(PLANAR, "pdcgm"), "priced rows")
    assert rows[0] < max(rows) < len(PLANAR.capacity) / 3


def test_penalties_rise_above_the_optimal_prices_so_that_the_master_itself_is_feasible():
    solution = jaxmcf.solve(replace(PLANAR, cost=jaxmcf.Linear(PLANAR.cost.unit_cost**4 / 1e9)), "pdcgm")
    assert solution.status == "optimal"
    assert len(counts(solution, "LP")) <= 3


def test_highs_ends_a_problem_with_no_slack():
    solution = jaxmcf.solve(linear([(1, 2, 1, 1), (1, 2, 3, 1)], [(1, 2, 2)]), "pdcgm")
    assert (solution.status, solution.history[-1].details.get("LP")) == ("optimal", True)


@pytest.mark.parametrize(
    "cost",
    [jaxmcf.Kleinrock(1.2 * PLANAR.capacity), jaxmcf.BPR(PLANAR.cost.unit_cost, PLANAR.capacity / 2)],
    ids=["barrier", "quadratic model"],
)
def test_a_master_that_knows_the_curvature_needs_few_iterations(cost):
    problem = replace(PLANAR, cost=cost, capacity=None)
    solution = jaxmcf.solve(problem, "pdcgm", max_iterations=25)
    assert (solution.status, counts(solution, "LP")) == ("optimal", [])
    assert solution.objective == pytest.approx(jaxmcf.solve(problem).objective, rel=2e-6)


def test_the_line_search_keeps_a_newton_step_from_running_up_a_steep_cost():
    """An empty arc has no curvature, so the model would send it far too much."""
    times = jaxmcf.BPR([1, 2], [100, 1], 1, 10)
    problem = jaxmcf.Problem(jaxmcf.Network([1, 1], [2, 2]), jaxmcf.Demand([1], [2], 130), times)
    solution = jaxmcf.solve(problem, "pdcgm", max_iterations=12)
    assert (solution.status, any(counts(solution, "damped"))) == ("optimal", True)
    assert times.at(solution.flow)[0] == pytest.approx(times.at(solution.flow)[1], rel=1e-3)
