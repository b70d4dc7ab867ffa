"""Groups of failures, capacity plans, routes on few paths, and a controller's re-solve."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import jaxmcf
from jaxmcf import Demand, InputError, Linear, Network, Problem
from jaxmcf.cli import main

WAN = "examples/wan/backbone.graphml"


def ring(seed):
    """Six nodes on a ring of undirected links, with three chords."""
    random = np.random.default_rng(seed)
    network = Network([0, 1, 2, 3, 4, 5, 0, 1, 2], [1, 2, 3, 4, 5, 0, 3, 4, 5], undirected=True)
    demands = [Demand([0, 1, 2, 5], [3, 5, 4, 1], random.uniform(1, 4, 4)) for _ in range(2)]
    price = np.where(np.arange(9) == seed, np.inf, random.uniform(1, 5, 9))
    return (
        Problem(network, demands[0], Linear(random.uniform(1, 3, 9)), random.uniform(0, 3, 9)),
        demands,
        price,
    )


def whole_lp(problem, demands, price, outages):
    """The variables are the added capacities, and each scenario's flow by pair and direction."""
    network, count = problem.network, len(demands) * len(outages)
    leaving = np.eye(6)[network.tail_index].T - np.eye(6)[network.head_index].T
    balance, load = (
        np.kron(np.eye(4 * count), np.hstack((leaving, -leaving))),
        np.kron(np.eye(count), np.tile(np.eye(9), 8)),
    )
    cases = [*itertools.product(demands, outages)]
    supply = np.ravel(
        [(np.eye(6)[own.origin] - np.eye(6)[own.destination]) * own.amount[:, None] for own, _ in cases]
    )
    is_up = np.ravel([~np.isin(np.arange(9), down) for _, down in cases])
    limits = (
        np.hstack((-np.tile(np.eye(9), (count, 1)) * is_up[:, None], load)),
        np.tile(problem.capacity, count) * is_up,
    )
    bounds = [(0, None if own < np.inf else 0) for own in price] + [(0, None)] * load.shape[1]
    cost = np.pad(np.nan_to_num(price, posinf=0), (0, load.shape[1]))
    return linprog(cost, *limits, np.pad(balance, ((0, 0), (9, 0))), supply, bounds).fun


@pytest.mark.parametrize("seed", range(12))
def test_a_plan_costs_what_the_whole_lp_says(seed):
    problem, demands, price = ring(seed)
    groups = {"duct": [1, 7], "bridge": [4, 9]}
    survive, outages = [(None, []), (groups, [[0, 6], [3, 8]]), ("links", [[arc] for arc in range(9)])][
        seed % 3
    ]
    plan, optimum = (
        jaxmcf.plan_capacity(problem, price, demands, survive),
        whole_lp(problem, demands, price, [[], *outages]),
    )
    assert (plan.status, jaxmcf.verify(problem, plan).failed) == (
        "infeasible" if optimum is None else "optimal",
        [],
    )
    if optimum is not None:
        assert plan.lower_bound <= optimum * (1 + 1e-8) <= plan.cost * (1 + 2e-8) <= optimum * (1 + 1.01e-4)


def test_verify_rejects_a_plan_that_is_too_small_or_claims_too_much():
    problem, demands, price = ring(11)
    plan = jaxmcf.plan_capacity(problem, price, demands, "links")
    assert "capacity" in jaxmcf.verify(problem, replace(plan, added=0.99 * plan.added)).failed
    assert jaxmcf.verify(problem, replace(plan, lower_bound=1.001 * plan.cost)).failed == ["lower_bound"]
    stopped = jaxmcf.plan_capacity(problem, price, demands, "links", max_iterations=1)
    assert (stopped.status, jaxmcf.verify(problem, stopped).ok) == ("iteration_limit", True)


def test_a_plan_that_needs_nothing_or_cannot_be_had():
    problem = Problem(Network([1, 2], [2, 3]), Demand([1], [3], 2), Linear(1), [1, 5])
    assert jaxmcf.plan_capacity(replace(problem, capacity=5), 1).cost == 0
    assert jaxmcf.verify(problem, hopeless := jaxmcf.plan_capacity(problem, [np.inf, 1])).ok
    assert (hopeless.status, hopeless.added) == ("infeasible", None)
    with pytest.raises(InputError, match="price is -1"):
        jaxmcf.plan_capacity(problem, [1, -1])


def test_groups_and_pairs_of_links_fail_together():
    problem = Problem(
        Network([1] * 3, [2] * 3, ids=[*"abc"]), Demand([1], [2], 6), None, [1, 2, 3], objective="congestion"
    )
    found = jaxmcf.failures(problem, "two-links", check=True)
    assert [(one.name, one.objective, one.is_verified) for one in found] == [
        ("b + c", 6, True),
        ("a + c", 3, True),
        ("a + b", 2, True),
    ]
    found = jaxmcf.failures(problem, {"duct": ["a", "b"], "site": [*"abc"]})
    assert [(one.name, one.cut_off) for one in found] == [("site", 6), ("duct", 0)]
    with pytest.raises(InputError, match=r"group 'duct'.*'z'"):
        jaxmcf.failures(problem, {"duct": ["z"]})


def test_a_long_study_in_processes_gives_the_same(monkeypatch):
    problem = jaxmcf.read(WAN, objective="congestion")
    short = jaxmcf.failures(problem, method="entropic")
    monkeypatch.setattr("jaxmcf.studies.failures.LONG_SECONDS", 0)
    long = jaxmcf.failures(problem, method="entropic", check=True)
    assert all(one.is_verified for one in long)
    assert {one.name: one.objective for one in long} == pytest.approx(
        {one.name: one.objective for one in short}, rel=2e-6
    )


def loads(paths):
    return np.bincount(paths.arcs, np.repeat(paths.flow, np.diff(paths.first)), len(paths.problem.capacity))


@pytest.mark.parametrize("method", ["cycles", "entropic", "pdcgm"])
def test_the_sparse_split_has_a_path_for_each_pair_and_full_arc(method, monkeypatch):
    monkeypatch.setattr("jaxmcf.analysis.sparse_split.NEW_PATHS", 50)
    problem = jaxmcf.generate.planar(40, 300, seed=2)
    paths = (solution := jaxmcf.solve(problem, method, tol=1e-8)).paths("sparse")
    np.testing.assert_allclose(loads(paths), solution.flow, atol=1e-8 * solution.flow.max())
    np.testing.assert_allclose(np.bincount(paths.commodity, paths.flow), problem.demand.amount)
    assert np.sum(paths.flow > 1e-5 * problem.demand.amount[paths.commodity]) <= 300 + np.sum(
        solution.utilisation() > 0.9999
    )


@pytest.mark.parametrize("seed", range(8))
def test_one_path_a_pair_is_near_the_best_of_all_choices(seed):
    random = np.random.default_rng(seed)
    amount, capacity = random.uniform(1, 4, 7), random.uniform(2, 9, 3)
    problem = Problem(
        Network([1] * 3, [2] * 3), Demand([1] * 7, [2] * 7, amount), None, capacity, objective="congestion"
    )
    best = min(
        (np.bincount(own, amount, 3) / capacity).max() for own in itertools.product(range(3), repeat=7)
    )
    found = jaxmcf.round_paths(jaxmcf.solve(problem))
    assert (len(found.paths), (loads(found.paths) / capacity).max()) == (7, pytest.approx(found.objective))
    assert found.bound <= best * (1 + 1e-9) <= found.objective * (1 + 2e-9) <= 1.06 * best


@pytest.mark.parametrize("objective", [None, "congestion", "throughput", "fairness", "max-min"])
@pytest.mark.parametrize("most", [1, 2])
def test_rounded_paths_keep_the_capacities(objective, most):
    grid = jaxmcf.generate.grid(5, 5, 80)
    problem = replace(
        grid, capacity=1.15 * grid.capacity if objective is None else grid.capacity / 2, objective=objective
    )
    found = jaxmcf.round_paths(jaxmcf.solve(problem), most)
    assert np.bincount(found.paths.commodity).max() <= most
    np.testing.assert_allclose(loads(found.paths), found.flow, atol=1e-9)
    assert np.all(
        found.flow <= problem.capacity * (found.objective if objective == "congestion" else 1) * (1 + 1e-8)
    )
    assert found.gap < 0.1


def test_rounding_says_when_nothing_fits_and_bounds_by_the_largest_demand():
    problem = Problem(Network([1, 1], [2, 2]), Demand([1], [2], 3), Linear(1), 2)
    with pytest.warns(UserWarning, match="overload of 50"):
        assert jaxmcf.round_paths(jaxmcf.solve(problem)).objective == np.inf
    found = jaxmcf.round_paths(jaxmcf.solve(replace(problem, objective="congestion")))
    assert (found.objective, found.bound, found.gap) == (1.5, 1.5, 0)
    with pytest.raises(InputError, match="most paths"):
        jaxmcf.round_paths(jaxmcf.solve(problem), 0)


@pytest.mark.parametrize("method", ["entropic", "path-simplex"])
@pytest.mark.parametrize("case", ["plain", "saved", "tunnels"])
@pytest.mark.filterwarnings("ignore:.*other demand")
def test_a_warm_start_keeps_the_routes(method, case, tmp_path):
    problem = replace(jaxmcf.generate.planar(60, 1500, seed=1), objective="congestion")
    problem = replace(problem, candidate_paths=4 if case == "tunnels" else None)
    amount = problem.demand.amount * np.random.default_rng(0).normal(1, 0.02, 1500)
    before = jaxmcf.solve(problem, method)
    changed = replace(problem, demand=replace(problem.demand, amount=amount))
    jaxmcf.save(before, tmp_path / "saved.npz")
    start = jaxmcf.load(tmp_path / "saved.npz", changed) if case == "saved" else before
    after = jaxmcf.solve(changed, method, start=start)
    assert (after.status, jaxmcf.verify(changed, after).ok) == ("optimal", True)
    shares = [
        pd.Series(
            {
                (path.commodity, path.arcs): path.flow / own.problem.demand.amount[path.commodity]
                for path in own.paths()
            }
        )
        for own in (before, after)
    ]
    moved = shares[0].sub(shares[1], fill_value=0).abs().groupby(level=0).sum() @ amount / 2
    assert moved < 0.01 * amount.sum()


def test_the_commands(tmp_path, capsys):
    def run(*words):
        assert main([*map(str, words), "--json", "--out", str(tmp_path / "out")]) == 0
        return json.loads(capsys.readouterr().out)

    (groups := tmp_path / "groups.csv").write_text("group,id\nduct,CAP-EAS\nduct,EAS-ISL\n")
    problem = jaxmcf.read(WAN, objective="congestion")
    (failure,) = jaxmcf.failures(problem, duct := {"duct": ["CAP-EAS", "EAS-ISL"]})
    (row,) = run("failures", WAN, "--objective", "congestion", "--groups", groups)
    assert (row["group"], row["objective"], row["cut_off"]) == ("duct", failure.objective, failure.cut_off)
    plan = run("plan", WAN, "--price", 2, "--groups", groups, "--verify")
    assert (plan["cost"], plan["verified"]) == (jaxmcf.plan_capacity(problem, 2, survive=duct).cost, True)
    assert 2 * pd.read_csv(tmp_path / "out/plan.csv").added.sum() == pytest.approx(plan["cost"]) != 0
    rounded = run("solve", WAN, "--objective", "congestion", "--max-paths", 1)["rounded"]
    paths, arcs = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("paths", "arcs"))
    assert not paths.duplicated(["origin", "destination"]).any()
    assert (arcs.rounded_flow / arcs.capacity).max() == pytest.approx(rounded["objective"])
    run("solve", WAN, "--objective", "congestion", "--split", "sparse")
    assert len(pd.read_csv(tmp_path / "out/paths.csv")) == len(jaxmcf.solve(problem).paths("sparse"))


def test_a_studys_own_tables_get_the_questions_and_their_answers(tmp_path, capsys):
    (groups := tmp_path / "plan.csv").write_text("risk,id\nduct,CAP-EAS\nDuct,EAS-ISL\n")
    (price := tmp_path / "price.csv").write_text("id,euros\nCAP-EAS,3\n")
    command = [*map(str, ("plan", WAN, "--groups", groups, "--price", price, "--column", "group=risk"))]
    command += ["--column", "price=euros"]
    assert main(command) == 2
    assert "'duct' and 'Duct' look like one group" in capsys.readouterr().err
    assert main([*command, "--ignore", "spelling", "--out", str(tmp_path)]) == 2
    assert groups.read_text().startswith("risk")
    assert main([*command, "--ignore", "spelling"]) in (0, 3)
