"""Counts by class and screenline, totals by class, selections, estimation, and their commands."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

import jaxmcf
from dense_model import solved, town
from jaxmcf import Demand, InputError, Linear, Network, Problem, UserClass
from jaxmcf.cli import main

TOWN = Path(__file__).parents[2] / "examples/traffic"
CLASSES = {"car": UserClass(toll=[1, 0, 0]), "lorry": UserClass(toll=[3, 0, 2], equivalents=2)}
TRIPS = Demand([1, 1, 2], [3, 4, 4], [100, 300, 50], user_class=["car", "lorry", "car"])
COUNTS = {"a": 420, ("a", "lorry"): 280, "b": 400, ("c", "car"): 60}
LINE = Network(
    [1, 2, 3],
    [2, 3, 4],
    ids=[*"abc"],
    length=[1, 2, 3],
    counts=COUNTS,
    road_type=["x", "y", "x"],
    screenlines={"river": ["a", "c"]},
)
PROBLEM = Problem(LINE, TRIPS, Linear([2, 2, 1]), classes=CLASSES, turns={("a", "b"): 0.5})


def test_the_fit_and_its_groups():
    fit = solved(PROBLEM).fit()
    assert fit.flow.tolist() == [400, 300, 450, 50]
    assert fit.r_squared == pytest.approx(linregress(fit.count, fit.flow).rvalue ** 2)
    assert fit.slope == pytest.approx(np.linalg.lstsq(fit.count[:, None], fit.flow)[0][0])
    totals = {
        by: {name: (own.flow.sum(), own.count.sum()) for name, own in fit.by(by).items()}
        for by in ("class", "road_type", "volume", "screenline")
    }
    assert totals == {
        "class": {"car": (50, 60), "lorry": (300, 280)},
        "road_type": {"x": (750, 760), "y": (450, 400)},
        "volume": {"0 to 100": (50, 60), "200 to 500": (1150, 1100)},
        "screenline": {"river": (450, 480)},
    }
    with pytest.raises(InputError, match="'bus', which is not among"):
        replace(PROBLEM, network=replace(LINE, counts={("a", "bus"): 1}, screenlines=None))
    with pytest.raises(InputError, match="'river' has 'c', which has no count"):
        replace(LINE, counts={"a": 1})


def test_totals_by_class_in_the_summary_and_in_a_comparison(tmp_path):
    jaxmcf.write_results(PROBLEM, solution := solved(PROBLEM), tmp_path, also=["skims"])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["classes"] == {
        "car": {"vehicle_distance": 550, "vehicle_time": 600, "toll_revenue": 100},
        "lorry": {"vehicle_distance": 1800, "vehicle_time": 1650, "toll_revenue": 1500},
    }
    assert (summary["toll_revenue"], summary["vehicle_time"]) == (1600, 2250)
    assert "lorry: 1,800 of distance, 1,650 of time, 1,500 of toll revenue" in solution.summary()
    free = solved(replace(PROBLEM, classes={**CLASSES, "lorry": UserClass(equivalents=2)}))
    assert jaxmcf.compare(tmp_path, free).totals["toll_revenue:lorry"] == (1500, 0)
    assert set(pd.read_csv(tmp_path / "validation.csv").by) == {
        "all",
        "class",
        "road_type",
        "volume",
        "screenline",
    }


@pytest.mark.parametrize("limits", [{}, {"candidate_paths": 3}])
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_all_of_some_links_and_a_zone_agree_with_the_listed_paths(seed, limits):
    solution = solved(problem := replace(town(seed), **limits), tol=1e-10)
    paths = solution.paths()
    longest = max(paths, key=lambda path: len(path.arcs)).arcs
    for found, is_chosen in (
        (solution.select_link(longest, "all"), lambda path: set(longest) <= set(path.arcs)),
        (solution.select_zone([2]), lambda path: 2 in (path.origin, path.destination)),
    ):
        load = np.zeros(16)
        for path in filter(is_chosen, paths):
            load[list(path.arcs)] += path.flow * (2.5 if problem.class_index[path.commodity] else 1)
        np.testing.assert_allclose(found.flow, load, atol=1e-8)
        assert load.any()


def misled(truth, seed, counted):
    random, solution = np.random.default_rng(seed), solved(truth, tol=1e-10)
    vehicles = solution.flow_by_class() if truth.classes else {None: solution.flow + truth.background}
    counts = {
        (arc, name) if name else arc: own[place]
        for name, own in vehicles.items()
        for place, arc in enumerate(truth.network.ids.tolist())
        if place % counted == 0
    }
    factor = np.exp(0.25 * random.normal(size=(2, len(truth.network.nodes))))
    amount = truth.demand.amount * factor[0, truth.origin_index] * factor[1, truth.destination_index]
    return replace(
        truth, network=replace(truth.network, counts=counts), demand=replace(truth.demand, amount=amount)
    )


def busy(seed, **more):
    problem = town(seed)
    demand, cost = (
        replace(problem.demand, amount=100 * problem.demand.amount),
        replace(problem.cost, capacity=100 * problem.cost.capacity),
    )
    return replace(problem, demand=demand, cost=cost, **more)


@pytest.mark.parametrize("logit", [None, 1.0])
def test_estimation_moves_towards_the_true_matrix(logit):
    left = []
    for seed in range(6):
        found = jaxmcf.estimate_demand(prior := misled(truth := busy(seed, logit=logit), seed, 1), held_out=0)
        assert found.solution.fit().rmse < 0.35 * found.prior_solution.fit().rmse
        after, before = (
            np.linalg.norm(own.amount - truth.demand.amount) for own in (found.demand, prior.demand)
        )
        left.append(after / before)
    assert np.mean(left) < 2 / 3


def test_estimation_keeps_bounds_and_reports_on_counts_it_has_not_seen():
    prior = misled(busy(0), 0, 1)
    amount = prior.demand.amount
    found = jaxmcf.estimate_demand(prior, lower=0.9 * amount, upper=1.05 * amount, held_out=0.25)
    ratio = found.demand.amount / amount
    assert (ratio.min(), ratio.max()) == pytest.approx((0.9, 1.05))
    assert found.held_out_before.ids.tolist() == found.held_out_after.ids.tolist() != []
    assert not np.allclose(
        found.held_out_after.flow, found.solution.flow[found.held_out_after.ids], rtol=1e-4
    )
    assert found.trip_ends()["attractions_after"].sum() == pytest.approx(found.totals["trips"][1])
    assert found.trip_lengths()["before"].sum() == pytest.approx(amount.sum())
    for arguments, message in (
        ({"prior_error": {"zone": 1}}, "has 'zone'"),
        ({"lower": 2, "upper": 1}, "above upper"),
    ):
        with pytest.raises(InputError, match=message):
            jaxmcf.estimate_demand(prior, **arguments)
    with pytest.raises(InputError, match="needs counts"):
        jaxmcf.estimate_demand(town(0))


def test_the_commands(tmp_path, capsys):
    def run(*words):
        assert (
            main(
                [
                    *map(str, words),
                    "--classes",
                    f"{TOWN}/classes.csv",
                    "--json",
                    "--out",
                    str(tmp_path / words[0]),
                ]
            )
            == 0
        )
        return json.loads(capsys.readouterr().out)

    (ends := tmp_path / "ends.csv").write_text(
        "Zone;Productions;Attractions\nwest;3000;2500\neast;2300;3500\nnorth;1500,5;900\n"
    )
    first = run(
        "solve",
        TOWN,
        "--trip-ends",
        ends,
        "--mean-cost",
        8,
        "--logit",
        1,
        "--select-zone",
        "west",
        "--write",
        "skims",
    )
    trips = pd.read_csv(tmp_path / "solve/trips.csv")
    assert trips.groupby("origin").demand.sum().to_dict() == pytest.approx(
        {"west": 3000, "east": 2300, "north": 1500.5}
    )
    assert "scaled to the productions' 6,800.5" in (tmp_path / "solve/summary.json").read_text()
    skims = pd.read_csv(tmp_path / "solve/skims.csv")
    assert trips.demand @ np.r_[skims.cost_car, skims.cost_lorry] / 6800.5 == pytest.approx(8, rel=1e-4)
    assert first["beta"]["car"] > 0
    fits = run("estimate", TOWN, tmp_path / "solve/trips.csv", "--counts", f"{TOWN}/counts.csv", "--logit", 1)
    assert fits["after"]["rmse"] < fits["before"]["rmse"] / 3
    again = jaxmcf.read(TOWN, tmp_path / "estimate/demand.csv", classes=f"{TOWN}/classes.csv")
    assert fits["trips"] == pytest.approx([6800.5, again.demand.amount.sum()])  # no share is applied twice


@pytest.mark.parametrize(
    ("ends", "message"),
    [
        ("zone,productions,attractions\nwest,1,1\nwest,1,1\n", r"ends.csv.*3.*listed once"),
        ("zone,productions,attractions\nwest,1,1\nsouth,1,1\n", r"ends.csv.*south"),
        ("zone,productions,attractions\nwest,1,1\neast,-1,1\n", r"ends.csv.*3.*productions is '-1"),
        ("zone,productions\nwest,1\n", "no column 'attractions'"),
        ("zone,productions,attractions,class\nwest,1,1,car\n", "--classes"),
    ],
)
def test_faulty_trip_ends_are_named(tmp_path, ends, message):
    (tmp_path / "ends.csv").write_text(ends)
    with pytest.raises(InputError, match=message):
        jaxmcf.read(TOWN, trip_ends=tmp_path / "ends.csv", beta=0.1)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id;count\nold-bridge;3.700\nquay;560\n", "line 2: count '3.700' is ambiguous"),
        ("id,count,screenline\nold-bridge,1,river\nnew-bridge,2,River\n", "look like one screenline"),
    ],
)
def test_doubtful_counts_are_asked_about(tmp_path, table, message):
    (tmp_path / "counts.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        jaxmcf.read(TOWN, counts=tmp_path / "counts.csv")
