"""The mechanisms of the bundle method. Each has a test that fails without it."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods import Bundle
from jaxmcf.methods.bundle import trial, tuning
from references import highs_optimum

SEED = 0
ENOUGH = 300  # iterations: about three times what these problems take with one cut a step


@pytest.fixture(scope="module")
def pairs():
    return jaxmcf.generate.planar(30, 100, seed=SEED)


@pytest.fixture(scope="module")
def commodities():
    """Each pair of a grid as a commodity with costs of its own."""
    grid = jaxmcf.generate.grid(5, 5, 40, seed=SEED)
    entries = zip(grid.demand.origin, grid.demand.destination, grid.demand.amount, strict=True)
    supply = [{origin: amount, destination: -amount} for origin, destination, amount in entries]
    cost = np.random.default_rng(SEED).uniform(0, 100, (len(supply), len(grid.capacity)))
    return jaxmcf.Problem(grid.network, jaxmcf.Commodities(supply, cost), grid.cost, grid.capacity)


def solved(problem, method):
    solution = jaxmcf.solve(problem, method, "cpu", max_iterations=ENOUGH)
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok
    return solution


def series(solution, key):
    """One detail of every step; 0 where a step does not have it."""
    return np.array([step.details.get(key, 0) for step in solution.history[1:]])


def t_factors(solution):
    """The factors by which the serious steps changed t, and those by which the null steps did."""
    t, is_serious = series(solution, "t"), series(solution, "serious step")[:-1]
    return (t[1:] / t[:-1])[is_serious], (t[1:] / t[:-1])[~is_serious]


def test_t_rises_after_serious_steps_and_falls_after_null_steps(pairs):
    serious, null = t_factors(solved(pairs, Bundle(aggregated=True, error_ratio=1.0)))
    assert 1 <= serious.min() < serious.max() <= 1.001 * tuning.MOST_T_CHANGE
    assert 0.999 / tuning.MOST_T_CHANGE <= null.min() < null.max() <= 1


def test_t_falls_only_for_a_cut_with_a_large_error(pairs):
    _, null = t_factors(solved(pairs, Bundle(aggregated=True, error_ratio=1e9)))
    assert np.sum(null < 1) <= 2 < len(null) / 5  # in the first steps the bundle's own error can be 0


def test_a_first_t_that_is_far_too_small_is_corrected(pairs, monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_STEP", tuning.FIRST_STEP / 1000)
    t = series(solved(pairs, Bundle(aggregated=True)), "t")
    assert t.max() > 100 * t[0]


@pytest.mark.parametrize(("rule", "peak"), [(trial.increased_t, 2.5), (trial.decreased_t, 0.25)])
def test_t_moves_to_the_peak_of_a_parabola(rule, peak):
    """The dual function along the step is `s * (2 * peak - s)`, with s from 0 to 1."""
    rise, first_slope, last_slope = 2 * peak - 1, 2 * peak, 2 * peak - 2
    outcome = SimpleNamespace(rise=rise, predicted_rise=first_slope, error=rise - last_slope)
    assert rule(SimpleNamespace(t=8.0, first_t=1.0), outcome) == pytest.approx(8 * peak)


def test_only_a_serious_step_moves_the_centre_and_it_moves_uphill(pairs):
    states = []

    class Recorded(Bundle):
        def step(self, job, state):
            states.append(super().step(job, state))
            return states[-1]

    assert set(series(solved(pairs, Recorded(aggregated=True)), "serious step")) == {True, False}
    for before, after in pairwise(states):
        is_serious = after.details["serious step"]
        assert after.details["null step"] is not is_serious
        np.testing.assert_array_equal(after.centre, after.trial_price if is_serious else before.centre)
        assert after.centre_value >= before.centre_value * (1 - 1e-12)


def test_a_stricter_ratio_makes_more_of_the_steps_null(pairs):
    usual, strict = (solved(pairs, Bundle(aggregated=True, serious_step_ratio=ratio)) for ratio in (0.1, 0.9))
    assert series(strict, "null step").mean() > series(usual, "null step").mean() + 0.1


def test_idle_cuts_are_dropped(pairs):
    dropped, kept = (series(solved(pairs, Bundle(idle_limit=limit)), "cuts") for limit in (2, ENOUGH))
    assert np.diff(dropped).min() < 0 <= np.diff(kept).min()
    assert dropped[-1] < kept[-1]


def test_a_row_gets_a_price_only_once_it_is_overloaded(pairs):
    generated, every = (
        series(solved(pairs, Bundle(variable_generation=switch)), "priced rows") for switch in (True, False)
    )
    assert set(every) == {len(pairs.capacity)}
    assert generated[0] < generated[-1] < len(pairs.capacity) / 2


def test_a_cut_for_each_commodity_takes_fewer_steps_than_one_for_all(commodities):
    each, one = (solved(commodities, Bundle(aggregated=switch)) for switch in (False, True))
    assert series(one, "cuts")[0] == 1
    assert series(each, "cuts")[0] == len(commodities.demand.names)
    assert each.iterations < 0.7 * one.iterations


def test_the_crossover_goes_from_rough_prices_to_the_exact_optimum(commodities):
    crossed, plain = (
        jaxmcf.solve(
            commodities, Bundle(True, crossover=switch), "cpu", max_iterations=tuning.FIRST_CROSSOVER
        )
        for switch in (True, False)
    )
    assert (crossed.status, plain.status) == ("optimal", "iteration_limit")
    assert crossed.history[-1].details["crossover"]
    assert [crossed.objective, crossed.lower_bound] == pytest.approx(
        [highs_optimum(commodities)] * 2, rel=1e-10
    )
    assert jaxmcf.verify(commodities, crossed).ok


def test_a_crossover_that_fails_is_tried_again_after_twice_as_many_steps(commodities, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_ROUNDS", 0)
    monkeypatch.setattr(tuning, "FIRST_CROSSOVER", 2)
    tries = 1 + np.flatnonzero(series(solved(commodities, Bundle(True, crossover=True)), "crossover"))
    assert list(tries[:4]) == [2, 4, 8, 16]


def test_the_finish_finds_a_feasible_flow_before_the_master_does(pairs):
    solution = jaxmcf.solve(pairs, Bundle(aggregated=True), "cpu", tol=1e-3, max_iterations=ENOUGH)
    first_with_flow = next(step for step in solution.history if step.gap < np.inf)
    assert first_with_flow.details.get("LP")
