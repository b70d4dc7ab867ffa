"""Distribution with assignment, against Furness's method at the equilibrium's own costs."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from dense_model import ZONES, Walks, fixed_point, furness, solved, town
from jaxmcf import Demand, Gravity, InputError, Linear, Network, Problem


def with_gravity(seed, **more):
    problem, random = town(seed), np.random.default_rng(seed)
    starts = {name: random.uniform(3, 9, 4) for name in problem.classes or [None]}
    ends = {name: random.permutation(own) for name, own in starts.items()}
    gravity = Gravity(ZONES, starts.get(None, starts), ends.get(None, ends), 0.3, seed % 4 != 1)
    return replace(problem, demand=gravity, **more), starts, ends


def intrazonal(problem, name):
    """At a very high theta the logsum is the least cost, but for ties."""
    cost = Walks(problem, name, np.zeros(16), 60.0).logsum + np.diag([np.inf] * 4)
    return cost.min(1) / 2 if problem.demand.intrazonal else np.inf


@pytest.mark.parametrize("seed", range(12))
def test_with_logit_routes_it_agrees_with_a_dense_fixed_point(seed):
    problem, starts, ends = with_gravity(seed, logit=1.0)
    solution, trips = solved(problem, tol=1e-10), {}
    within = {name: jaxmcf.skims(problem, solution, user_class=name).cost.diagonal() for name in starts}

    def loading(flow):
        walks = {name: Walks(problem, name, flow, 1.0) for name in starts}
        for name, own in walks.items():
            np.fill_diagonal(own.logsum, within[name] if problem.demand.intrazonal else np.inf)
            trips[name] = furness(own.logsum, starts[name], ends[name], 0.3)
        return sum(own.load(trips[name]) for name, own in walks.items())

    np.testing.assert_allclose(solution.flow, fixed_point(loading), rtol=1e-6, atol=1e-9)
    for name in starts:
        np.testing.assert_allclose(solution.trips(name), trips[name], rtol=1e-6)
        assert not problem.demand.intrazonal or within[name] == pytest.approx(
            intrazonal(problem, name), rel=1e-2
        )


@pytest.mark.parametrize("seed", range(20))
def test_the_trips_are_the_gravity_model_of_their_own_equilibrium(seed):
    problem, starts, ends = with_gravity(seed)
    solution, own = solved(problem, tol=1e-10), problem.demand
    fixed = replace(
        problem, demand=Demand(own.origin, own.destination, solution.sent, user_class=own.user_class)
    )
    np.testing.assert_allclose(solution.flow, solved(fixed, tol=1e-13).flow, atol=1e-5)
    for name in starts:
        cost = jaxmcf.skims(problem, solution, user_class=name).cost + np.diag(
            [0 if own.intrazonal else np.inf] * 4
        )
        np.testing.assert_allclose(
            solution.trips(name), furness(cost, starts[name], ends[name], 0.3), rtol=1e-6
        )
    assert np.bincount(solution.paths().commodity, solution.paths().flow).sum() == pytest.approx(
        solution.trips().sum() - solution.trips().trace()
    )
    assert "beta" in solution.summary()


LINE = Network([1, 2, 2, 3], [2, 1, 3, 2], zones={"a": 1, "b": 2, "c": 3})


def test_on_paper_with_named_zones_empty_ones_and_unequal_totals():
    with pytest.warns(UserWarning, match="attractions total 4, and are scaled to the productions' 20"):
        gravity = Gravity([*"abc"], [10, 0, 10], [2, 0, 2], 1.0)
    solution = solved(problem := pickle.loads(pickle.dumps(Problem(LINE, gravity, Linear(1)))))
    stays = 10 / (1 + np.exp(0.5 - 2))
    np.testing.assert_allclose(solution.trips()[0], [stays, 0, 10 - stays])
    assert jaxmcf.skims(problem, solution)["a", "a"] == 0.5
    assert solved(replace(problem, demand=replace(gravity, intrazonal=[2, 2, 2]))).trips()[
        0, 0
    ] == pytest.approx(5)
    assert not solved(replace(problem, demand=Gravity([*"abc"], 0, 0, 1.0))).trips().any()
    assert jaxmcf.describe(problem).facts


def test_skims_give_a_zone_half_of_its_nearest_neighbour():
    problem = Problem(replace(LINE, length=[6, 6, 2, 2]), Demand([1], [3], 1), Linear([1, 1, 4, 4]))
    found = jaxmcf.skims(problem, solution := solved(problem))
    assert (found.cost.diagonal().tolist(), found.distance.diagonal().tolist()) == ([0.5, 0.5, 2], [3, 3, 1])
    assert not jaxmcf.skims(problem, solution, intrazonal=False).cost.diagonal().any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([*"abz"], 1, 1, 1), "zone 'z' is not a node"),
        (([*"aab"], 1, 1, 1), "listed twice"),
        (([*"abc"], [1, -1, 1], 1, 1), "productions is -1"),
        (([*"abc"], 1, 1, 0), "beta is 0"),
        (([*"abc"], 1, 0, 1), "no attractions"),
        (([*"abc"], [8, 1, 1], [8, 1, 1], 1, False), "cannot be balanced at zone 'a'"),
        (([*"abc"], [1, 0, 0], [1, 0, 0], 1, False), "zone 'a': it has productions, but no path"),
    ],
)
def test_bad_trip_ends_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        jaxmcf.solve(Problem(LINE, Gravity(*arguments), Linear(1)))


def test_verify_rejects_another_distribution_and_takes_a_saved_one(tmp_path):
    problem = with_gravity(5)[0]
    jaxmcf.save(solution := solved(problem), tmp_path / "saved.npz")
    assert jaxmcf.verify(problem, saved := jaxmcf.load(tmp_path / "saved.npz", problem)).ok
    assert np.array_equal(saved.trips(), solution.trips())
    other = jaxmcf.solve(replace(problem, demand=replace(problem.demand, beta=0.33)))
    assert "gap" in jaxmcf.verify(problem, other).failed
    assert "trip_ends" in jaxmcf.verify(problem, replace(solution, sent=1.01 * solution.sent)).failed
    assert jaxmcf.verify(problem, jaxmcf.solve(problem, max_iterations=0)).ok


@pytest.mark.parametrize("seed", [0, 3])
def test_beta_is_calibrated_to_a_mean_cost(seed):
    problem, starts, _ = with_gravity(seed)
    known = solved(problem, tol=1e-10)
    paid = sum(
        (jaxmcf.skims(problem, known, user_class=name).cost * known.trips(name)).sum() for name in starts
    )
    guess = replace(problem, demand=replace(problem.demand, beta=0.02))
    beta = jaxmcf.calibrate_beta(guess, paid / known.trips().sum()).problem.demand.beta
    assert (beta["car"] if problem.classes else beta) == pytest.approx(0.3, rel=1e-3)
    with pytest.raises(InputError, match="no beta gives a mean cost of 1000"):
        jaxmcf.calibrate_beta(problem, 1000)
