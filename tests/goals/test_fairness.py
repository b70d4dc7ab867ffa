"""Weighted log utility."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxmcf
from jaxmcf.cli import main
from path_lp import PathLP, restricted, small
from problems import BACKENDS, INF


def line(amount=INF, weight=None, capacity=1.0):
    """Kelly's example: one pair crosses two links, and each link has a pair of its own."""
    demand = jaxmcf.Demand([1, 1, 2], [3, 2, 3], amount, weight=weight)
    return jaxmcf.Problem(jaxmcf.Network([1, 2], [2, 3]), demand, capacity=capacity, objective="fairness")


def fair(seed):
    random, base = np.random.default_rng(seed), small(3 * seed + 2)
    count = len(base.demand.amount)
    amount = np.where(random.random(count) < seed % 3 / 2, INF, base.demand.amount)
    demand = replace(base.demand, amount=amount, weight=10 ** random.uniform(-1, 1, count))
    capacity = np.where(base.capacity < INF, base.capacity + 0.1, 50.0)
    return replace(base, demand=demand, capacity=capacity, objective="fairness")


def assert_fair(problem, lp):
    solution = jaxmcf.solve(problem, tol=1e-7)
    assert solution.status == ("infeasible" if lp.is_cut_off.any() else "optimal")
    assert jaxmcf.verify(problem, solution).failed == []
    if solution.status == "optimal" and len(lp.moving):
        assert -1e-7 < lp.unfairness(solution.sent) < 1e-3


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("problem", "sent"),
    [
        (line(), [1 / 3, 2 / 3, 2 / 3]),
        (line(weight=[2, 1, 1]), [0.5, 0.5, 0.5]),
        (line([0.1, INF, 0.5]), [0.1, 0.9, 0.5]),
        (line(0.25), [0.25, 0.25, 0.25]),
        (line(capacity=3e9), [1e9, 2e9, 2e9]),
    ],
)
def test_on_paper(problem, sent, backend):
    solution, weight = (
        jaxmcf.solve(problem, backend=backend),
        np.broadcast_to(1.0 if problem.demand.weight is None else problem.demand.weight, 3),
    )
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok
    np.testing.assert_allclose(solution.sent, sent, rtol=1e-4)
    assert solution.objective <= weight @ np.log(sent) + 1e-7 <= solution.upper_bound + 2e-7
    assert solution.gap == pytest.approx((solution.upper_bound - solution.objective) / weight.sum())


@pytest.mark.parametrize("seed", range(45))
def test_no_feasible_direction_gains_by_highs(seed):
    assert_fair(problem := fair(seed), PathLP(problem))


@pytest.mark.parametrize("seed", range(36))
def test_the_same_with_limits_on_paths(seed):
    assert_fair(*restricted(fair(seed), seed))


@pytest.mark.parametrize("iterations", [0, 1, 3])
def test_a_run_that_is_stopped_has_a_flow_and_a_bound(iterations):
    grid = jaxmcf.generate.grid(5, 5, 100)
    problem = replace(grid, demand=replace(grid.demand, amount=INF), objective="fairness")
    early, best = jaxmcf.solve(problem, max_iterations=iterations), jaxmcf.solve(problem)
    assert jaxmcf.verify(problem, early).ok
    assert -INF < early.objective < best.objective < early.upper_bound < INF


def test_verify_checks_every_claim():
    solution = jaxmcf.solve(problem := line([0.1, INF, 0.5]))
    more, objective = solution.sent * 1.01, solution.objective + 0.01
    for false, check in (
        ({"sent": more}, "conservation"),
        ({"sent": more}, "sent"),
        ({"sent": None}, "well_formed"),
        ({"objective": objective, "lower_bound": objective}, "objective"),
        ({"upper_bound": solution.upper_bound - 1e-4}, "bound"),
        ({"price": 2 * solution.price}, "gap"),
        ({"gap": 1e-3}, "stated_gap"),
    ):
        assert check in jaxmcf.verify(problem, replace(solution, **false)).failed


def test_what_cannot_be_solved_is_said():
    for make, complaint in (
        (lambda: jaxmcf.solve(line(capacity=[1, INF])), "no maximum: 2 -> 3"),
        (lambda: jaxmcf.solve(line(), "cycles"), "the objective fairness; choose from auto, entropic$"),
        (lambda: replace(line(), objective="congestion"), "Only throughput, fairness and max-min"),
        (lambda: line(weight=[1, 0, 1]), "entry 1 .* weight is 0.0"),
        (lambda: jaxmcf.optimal_value(line(), method="entropic"), "cannot be traced"),
    ):
        with pytest.raises(jaxmcf.InputError, match=complaint):
            make()


def test_the_gradients_are_the_prices():
    problem = line([0.1, 5, 0.5])
    with jax.enable_x64(True):
        by_capacity = jax.grad(lambda capacity: jaxmcf.optimal_value(problem, capacity=capacity, tol=1e-8))(
            np.ones(2)
        )
        by_amount = jax.grad(lambda amount: jaxmcf.optimal_value(problem, demand=amount, tol=1e-8))(
            problem.demand.amount
        )
    np.testing.assert_allclose(by_capacity, [1 / 0.9, 0], atol=1e-3)
    np.testing.assert_allclose(by_amount, [10 - 1 / 0.9, 0, 2], atol=1e-3)


def test_from_tables_to_results_and_back(tmp_path, capsys):
    (tmp_path / "arcs.csv").write_text("tail,head,capacity\n1,2,1\n2,3,1\n")
    (tmp_path / "demand.csv").write_text("origin,destination,demand,weight\n1,3,,2\n1,2,inf,\n2,3,9,1\n")
    problem, saved = [str(tmp_path / "arcs.csv"), "--objective", "fairness"], str(tmp_path / "saved.npz")
    assert main(["solve", *problem, "--out", str(tmp_path / "out"), "--save", saved, "--write", "paths"]) == 0
    assert main(["verify", saved, *problem]) == main(["info", *problem]) == 0
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "out/sent.csv", delimiter=",", skiprows=1)[:, -1], 0.5, rtol=1e-4
    )
    assert main(["solve", problem[0]]) == 2
    assert "line 2: demand is empty" in capsys.readouterr().err
    (tmp_path / "demand.csv").write_text("origin,destination\n1,3\n")
    assert jaxmcf.read(problem[0], objective="fairness").demand.amount.tolist() == [INF]


@pytest.mark.parametrize("junk", [0x00, 0x7F, 0xFF])
def test_no_result_depends_on_what_fresh_memory_holds(junk, monkeypatch):
    problem, empty = line([1, 1.2, 1.1], capacity=[0.99, 1.3]), np.empty
    expected = jaxmcf.solve(problem)

    def soiled(*shape, **kind):
        array = empty(*shape, **kind)
        if array.dtype != object:
            array.reshape(-1).view(np.uint8)[:] = junk
        return array

    monkeypatch.setattr(np, "empty", soiled)
    solution = jaxmcf.solve(problem)
    assert (solution.status, solution.flow.tobytes()) == ("optimal", expected.flow.tobytes())
