"""Failures, series of demands, and routing tables."""

import csv
import json
import threading
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import jaxmcf
from jaxmcf.cli import main
from jaxmcf.driver.loop import solve_with
from path_lp import PathLP, assert_solved, restricted, small
from problems import INF, slow
from references import DATA, needs_data

WAN = Path(__file__).parents[2] / "examples/wan"
BACKBONE = WAN / "backbone.graphml"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("of", ["links", "duplex", "nodes"])
@pytest.mark.parametrize("seed", range(12))
def test_each_failure_agrees_with_highs(seed, of):
    problem, found = small(seed), []
    worst_first = jaxmcf.failures(problem, of, check=True, callback=found.append)
    assert sorted(map(id, found)) == sorted(map(id, worst_first))
    assert {arc for failure in found for arc in failure.arcs} == set(range(len(problem.capacity)))
    for failure in found:
        is_up = ~np.isin(range(len(problem.capacity)), failure.arcs)
        down = replace(
            problem, capacity=np.where(is_up, problem.capacity, 0), background=is_up * problem.background
        )
        lp, amount, penalty = PathLP(down), problem.demand.amount.copy(), problem.demand.penalty
        lost = lp.moving[lp.is_cut_off]
        cut_off = amount[lost].sum() + problem.background[~is_up].sum()
        assert (failure.cut_off, failure.cut_off_pairs) == pytest.approx((cut_off, len(lost)))
        amount[lost if penalty is None else lost[penalty[lost] == INF]] = 0
        optimum = PathLP(replace(down, demand=replace(down.demand, amount=amount))).optimum()
        assert failure.objective == pytest.approx(optimum, rel=2e-6, abs=1e-8)
        assert failure.is_verified
    harm = [
        -one.objective if problem.objective == "throughput" else (one.cut_off, one.objective)
        for one in worst_first
    ]
    assert harm == sorted(harm, reverse=True)


def test_a_router_that_is_down_loses_its_own_pairs_and_the_rest_is_solved():
    ring = jaxmcf.Network([1, 2, 3, 4], [2, 3, 4, 1], undirected=True)
    problem = jaxmcf.Problem(ring, jaxmcf.Demand([1, 2], [3, 3], [4, 1]), capacity=10, objective="congestion")
    found = jaxmcf.failures(problem, "nodes", keep=True)
    assert [(one.name, one.cut_off, one.objective) for one in found] == [
        (3, 5, 0),
        (1, 4, 0.1),
        (2, 1, 0.4),
        (4, 0, 0.5),
    ]
    assert found[2].solution.flow.tolist() == [0, 0, 4, 4]


def test_tunnels_are_lost_with_a_link_whether_listed_or_cheapest():
    problem = jaxmcf.read(BACKBONE, objective="congestion", candidate_paths=1)
    tunnels = replace(problem, candidate_paths=jaxmcf.solve(problem).paths())
    assert [sum(one.cut_off > 0 for one in jaxmcf.failures(own)) for own in (problem, tunnels)] == [12, 12]


def test_failures_start_warm_on_several_threads(monkeypatch):
    calls, both = [], threading.Barrier(2)

    def solve(*arguments, **options):
        calls.append(options.get("start"))
        if len(calls) <= 2:
            both.wait(timeout=60)
        return solve_with(*arguments, **options)

    monkeypatch.setattr("jaxmcf.driver.batches.solve_with", solve)
    monkeypatch.setattr("jaxmcf.driver.batches.cores", lambda: 2)
    assert len(jaxmcf.failures(jaxmcf.read(BACKBONE, objective="congestion"))) == 12
    assert [start is None for start in calls] == [False] * 12


def test_failures_on_the_command_line(tmp_path, capsys):
    assert (
        main(
            [
                "failures",
                str(BACKBONE),
                "--objective",
                "congestion",
                "--verify",
                "--worst",
                "2",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    rows, printed = table(tmp_path / "failures.csv"), capsys.readouterr().out.splitlines()
    assert (len(rows), rows[0]["id"], rows[0]["cut_off_pairs"], rows[0]["verified"]) == (
        12,
        "EAS-ISL",
        "14",
        "True",
    )
    assert (printed[2].split()[0], printed[-1]) == ("EAS-ISL", "and 10 more")
    assert main(["failures", str(BACKBONE), "--of", "nodes", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["node"] == "Capital"
    assert main(["failures", str(BACKBONE), "--max-iterations", "0"]) == 1


@pytest.mark.parametrize("seed", range(36))
def test_a_series_agrees_with_highs(seed):
    random, base = np.random.default_rng(seed), small(seed)
    problem, lp = restricted(base, seed) if seed % 2 else (base, PathLP(base))
    amounts = base.demand.amount * random.choice([0.3, 1, 1.5], (4, len(base.demand.amount)))
    for amount, solution in zip(
        amounts,
        jaxmcf.solve_series(problem, [replace(base.demand, amount=one) for one in amounts]),
        strict=True,
    ):
        lp.amount = amount[lp.moving]
        assert_solved(solution.problem, solution, lp.optimum())


@pytest.mark.parametrize("method", ["path-simplex", "entropic"])
def test_a_series_starts_warm(method):
    problem, random = replace(jaxmcf.generate.grid(6, 6, 9), objective="congestion"), np.random.default_rng(0)
    matrices = random.uniform(0, 1, (36, 36)) * random.uniform(0.98, 1.02, (4, 36, 36))
    series = jaxmcf.solve_series(problem, matrices, method=method)
    cold = [jaxmcf.solve(solution.problem, method) for solution in series]
    assert [one.objective for one in series] == pytest.approx([one.objective for one in cold], rel=2e-6)
    assert sum(one.iterations for one in series) < sum(one.iterations for one in cold)


def test_a_series_comes_from_tables_histories_and_omx(tmp_path, capsys):
    (arcs := tmp_path / "arcs.csv").write_text("tail,head,capacity\n1,2,10\n2,1,20\n")
    (pairs := tmp_path / "one.csv").write_text("origin,destination,demand\n2,1,2\n")
    (history := tmp_path / "day.hist").write_text("0 2 0 0\n\n0 0 6 0\n")
    with h5py.File(omx := tmp_path / "week.omx", "w") as file:
        file["data/monday"], file["data/tuesday"] = [[0, 4], [0, 0]], [[0, 5], [0, 0]]
    files = [str(file) for file in (arcs, pairs, history, omx)]
    assert (
        main(
            [
                "series",
                *files,
                "--objective",
                "congestion",
                "--verify",
                "--out",
                str(tmp_path / "out"),
                "--write",
                "routing",
            ]
        )
        == 0
    )
    rows = [(Path(row["demand"]).name, float(row["objective"])) for row in table(tmp_path / "out/series.csv")]
    assert rows == [
        ("one.csv", 0.1),
        ("day.hist:1", 0.2),
        ("day.hist:2", 0.3),
        ("week.omx:monday", 0.4),
        ("week.omx:tuesday", 0.5),
    ]
    assert table(tmp_path / "out/3/routing.csv")[0]["flow"] == "6.0"
    assert main(["series", *files, "--demand-scale", "3"]) == 3
    assert jaxmcf.read(arcs, history, matrix="2").demand.amount.tolist() == [0, 0, 6, 0]
    history.write_text("0 2 0 0\n0 6 0\n")
    assert main(["series", *files]) == main(["solve", str(arcs), str(history)]) == 2
    errors = capsys.readouterr().err
    assert "day.hist, line 2: expected 4 numbers" in errors
    assert "it has 2 matrices" in errors


def test_a_bad_demand_is_named_by_its_place_in_the_series():
    with pytest.raises(jaxmcf.InputError, match=r"demand 1 of the series .* matrix over the 9 nodes"):
        jaxmcf.solve_series(jaxmcf.generate.grid(3, 3, 5), [np.zeros((9, 9)), np.zeros((2, 2))])


@needs_data
@pytest.mark.parametrize("name", [slow("GEANT"), "Facebook_pod_b"])
def test_the_public_series_have_their_published_optima_on_their_tunnels(name):
    folder = DATA / "wan/figret" / name
    options = {"objective": "congestion", "candidate_paths": folder / "tunnels.txt"}
    solutions = jaxmcf.solve_series(
        *jaxmcf.read_series(folder / f"{name}.json", folder / "matrices.hist", **options)
    )
    assert [one.objective for one in solutions] == pytest.approx(np.loadtxt(folder / "optima.opt"), rel=2e-6)
    assert all(jaxmcf.verify(one.problem, one) for one in solutions[::20])


def forwarded(rows, demand):
    """The flow on each row of the tables that forward `demand`, {(origin, destination, class): amount}."""
    tables, flow, waiting = defaultdict(list), np.zeros(len(rows)), demand
    for number, (node, destination, user_class, *_) in enumerate(rows):
        tables[node, destination, user_class].append(number)
    while waiting := {key: amount for key, amount in waiting.items() if key[0] != key[1] and amount > 1e-13}:
        moved = defaultdict(float)
        for key, amount in waiting.items():
            assert sum(rows[row][-1] for row in tables[key]) == pytest.approx(1)
            for row in tables[key]:
                *_, next_hop, share = rows[row]
                flow[row] += amount * share
                moved[next_hop, *key[1:]] += amount * share
        waiting = moved
    return flow


@pytest.mark.parametrize("method", ["auto", "entropic"])
@pytest.mark.parametrize("seed", range(36))
def test_demand_sent_by_the_routing_tables_gives_the_loads(seed, method):
    problem = restricted(small(seed), seed)[0] if seed % 2 else small(seed)
    solution = jaxmcf.solve(problem := replace(problem, capacity=3 * problem.capacity), method)
    if solution.flow is None:
        with pytest.raises(jaxmcf.InputError, match="has no flow"):
            solution.routing()
        return
    found, demand, sent = solution.routing(), problem.demand, defaultdict(float)
    met = demand.amount - (0 if solution.unmet is None else solution.unmet)
    for *key, amount in zip(
        demand.origin,
        demand.destination,
        demand.user_class if problem.classes else [None] * len(met),
        met,
        strict=True,
    ):
        sent[tuple(key)] += amount
    classes = found.user_class if problem.classes else [None] * len(found.arc)
    flow = forwarded(
        list(zip(found.node, found.destination, classes, found.next_hop, found.share, strict=True)), sent
    )
    load = flow * [problem.classes[name].equivalents if problem.classes else 1 for name in classes]
    np.testing.assert_allclose(np.bincount(found.arc, load, len(solution.flow)), solution.flow, atol=1e-5)


def test_the_written_routing_tables_give_the_written_loads(tmp_path):
    assert (
        main(
            [
                "solve",
                str(BACKBONE),
                "--objective",
                "congestion",
                "--out",
                str(tmp_path),
                "--write",
                "routing",
            ]
        )
        == 0
    )
    rows, demand, load = table(tmp_path / "routing.csv"), jaxmcf.read(BACKBONE).demand, defaultdict(float)
    sent = {
        (*pair, None): amount
        for *pair, amount in zip(demand.origin, demand.destination, demand.amount, strict=True)
    }
    flow = forwarded(
        [(row["node"], row["destination"], None, row["next_hop"], float(row["share"])) for row in rows], sent
    )
    for row, amount in zip(rows, flow, strict=True):
        load[row["id"]] += amount
    assert any(float(row["share"]) < 1 for row in rows)
    for row in table(tmp_path / "arcs.csv"):
        assert load[row["id"]] == pytest.approx(float(row["flow"]))
