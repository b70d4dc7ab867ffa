"""Congestion and throughput: a feasible flow from the start, and a cheap one among the optima."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods.entropic import tuning
from path_lp import PathLP, assert_solved, small
from problems import INF, linear

DETOUR = linear(
    [("s", "a", 1, 10), ("a", "b", 1, 100), ("a", "c", 100, 100), ("c", "b", 100, 100)],
    [("s", "a", 9), ("a", "b", 60)],
)
PARALLEL = linear([(1, 2, 1, 1), (2, 3, 30, 5), (2, 3, 10, 5)], [(1, 3, 2)])
UNLIMITED = linear([(1, 2, 1, INF), (2, 3, 1, INF), (3, 4, 1, INF), (1, 4, 1, 5)], [(1, 4, 3)])
GRID = jaxmcf.generate.grid(7, 7, 400)
OVERLOADED = replace(GRID, capacity=GRID.capacity / 2, objective="throughput")
METHODS = ["auto", "entropic", "cycles", "dantzig-wolfe", "highs", "bundle"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "objective", "optimum", "flow"),
    [
        (DETOUR, "congestion", 0.9, [9, 60, 0, 0]),
        (PARALLEL, "throughput", 1, [1, 0, 1]),
        (UNLIMITED, "congestion", 0, [3, 3, 3, 0]),
    ],
)
def test_the_cheapest_optimum_on_paper(problem, objective, optimum, flow, method):
    solution = jaxmcf.solve(problem := replace(problem, objective=objective), method)
    assert_solved(problem, solution, optimum)
    np.testing.assert_allclose(solution.flow, flow, atol=1e-2 if method == "entropic" else 1e-5)


@pytest.mark.parametrize("method", ["path-simplex", "cycles"])
@pytest.mark.parametrize("seed", [seed for seed in range(90) if seed % 3])
def test_the_optimum_and_its_least_cost_agree_with_highs(seed, method):
    problem = small(seed)
    if method == "cycles":
        problem = replace(
            problem, bundles=None, classes=None, demand=replace(problem.demand, user_class=None)
        )
    lp, solution, cost = (
        PathLP(problem),
        jaxmcf.solve(problem, method),
        np.nan_to_num(problem.cost.unit_cost, posinf=0),
    )
    assert_solved(problem, solution, lp.optimum())
    if solution.flow is not None:
        limits = (
            {"total": min(solution.objective, lp.optimum()) * (1 - 1e-9)}
            if seed % 3 == 2
            else {"scale": max(solution.objective, lp.optimum()) * (1 + 1e-9), "must_go": True}
        )
        assert cost @ solution.flow == pytest.approx(lp.least(cost @ lp.load, **limits), rel=1e-4, abs=1e-6)


def test_commodities_take_their_own_cheapest_flows_under_congestion():
    network = jaxmcf.Network(["s", "a", "a"], ["a", "b", "b"])
    goods = jaxmcf.Commodities(
        [{"s": 9, "a": -9}, {"a": 5, "b": -5}, {"a": 5, "b": -5}], cost=[[1, 1, 1], [1, 1, 9], [1, 9, 1]]
    )
    solution = jaxmcf.solve(
        problem := jaxmcf.Problem(network, goods, capacity=[10, 100, 100], objective="congestion")
    )
    assert_solved(problem, solution, 0.9)
    np.testing.assert_allclose(solution.flow_by_commodity().toarray(), np.diag([9, 5, 5]), atol=1e-6)


def with_ties(seed, objective):
    """A grid in which a corner, everything or one direction is narrow."""
    grid = jaxmcf.generate.grid(7, 7, 400, seed=seed)
    in_corner, is_upright = (
        np.arange(len(grid.capacity)) < 30,
        abs(grid.network.tail - grid.network.head) == 7,
    )
    capacity = np.where(in_corner, grid.capacity / 8, 1e3), grid.capacity / 2, np.where(is_upright, 50.0, 1e3)
    return replace(grid, objective=objective, capacity=capacity[seed % 3])


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.parametrize("objective", ["congestion", "throughput"])
def test_entropic_finds_the_cheapest_optimum_to_a_percent(objective, seed):
    problem = with_ties(seed, objective)
    own, exact = (jaxmcf.solve(problem, method).flow for method in ("entropic", "path-simplex"))
    assert own @ problem.cost.unit_cost == pytest.approx(exact @ problem.cost.unit_cost, rel=0.01)


@pytest.mark.parametrize("method", [*METHODS, "pdcgm", "subgradient"])
@pytest.mark.parametrize("objective", ["congestion", "throughput"])
def test_there_is_a_feasible_flow_from_the_start(method, objective):
    solution = jaxmcf.solve(problem := replace(OVERLOADED, objective=objective), method, max_iterations=0)
    assert 0 < solution.history[0].objective < INF
    assert solution.flow.any()
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize(("method", "share"), [("auto", 0.99), ("entropic", 0.9), ("cycles", 0.6)])
def test_five_iterations_carry_most_of_the_throughput(method, share):
    early = jaxmcf.solve(OVERLOADED, method, max_iterations=5)
    assert jaxmcf.verify(OVERLOADED, early).ok
    assert early.objective >= share * jaxmcf.solve(OVERLOADED).objective


def test_rounding_the_prices_to_a_cut_proves_the_bound_early(monkeypatch):
    def steps():
        return sum(jaxmcf.solve(with_ties(seed, "congestion"), "entropic").iterations for seed in range(6))

    rounded = steps()
    monkeypatch.setattr(tuning, "CUT_THRESHOLDS", (2.0,))
    assert rounded < 0.9 * steps()


@pytest.mark.parametrize("objective", ["congestion", "throughput"])
def test_path_simplex_reaches_a_gap_below_the_weight_of_its_cost(objective):
    solution = jaxmcf.solve(problem := replace(OVERLOADED, objective=objective), "path-simplex", tol=1e-11)
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok


def test_auto_goes_by_the_number_of_pairs():
    many = replace(jaxmcf.generate.grid(8, 8, 4000), objective="congestion")
    assert [jaxmcf.solve(problem, max_iterations=0).method for problem in (OVERLOADED, many)] == [
        "path-simplex",
        "entropic",
    ]
    with pytest.raises(jaxmcf.InputError, match="any objective but congestion and throughput"):
        jaxmcf.solve(GRID, "path-simplex")
