"""Skims, totals, counts and comparisons, on cases that were worked out on paper."""

import csv
import json
import math
from dataclasses import replace

import h5py
import numpy as np
import pytest

import jaxmcf
from jaxmcf.cli import main

# Cars take the toll road. Lorries mind the toll more, and take the two free ones.
FILES = {
    "arcs.csv": "id,tail,head,cost,length,toll,count\nfast,a,c,4,10,3,12\nab,a,b,5,3,0,0\nbc,b,c,5,4,0,1\n",
    "demand.csv": "origin,destination,demand\na,c,10\n",
    "nodes.csv": "node,x,y\na,0,0\nb,1,1\nc,2,0\n",
    "classes.csv": "class,share,equivalents,value_of_time\ncar,0.8,1,1\nlorry,0.2,3,0.25\n",
}


def rows(file):
    return list(csv.DictReader(file.read_text().splitlines()))


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("objective", ["linear", "equilibrium"])
def test_time_leaves_out_what_tolls_and_distance_add_to_the_cost(objective):
    problem = jaxmcf.read("arcs.csv", objective=objective, distance_factor=0.1)
    found = jaxmcf.skims(problem, jaxmcf.solve(problem), ["a", "c"])
    tables = found.cost, found.time, found.distance, found.toll
    assert [table[0, 1] for table in tables] == pytest.approx([8, 4, 10, 3])
    assert all(table.tolist()[1] == [math.inf, 0] for table in tables)


def test_each_class_has_its_own_skims_and_totals_count_vehicles(here, capsys):
    assert (
        main(
            [
                "solve",
                "arcs.csv",
                "--classes",
                "classes.csv",
                "--out",
                "out",
                "--write",
                "skims",
                "--write",
                "omx",
            ]
        )
        == 0
    )
    assert "94 of distance and 52 of time" in capsys.readouterr().out
    kinds = {"cost": (7, 10), "time": (4, 10), "distance": (10, 7), "toll": (3, 0)}
    expected = {
        f"{kind}_{name}": both[own]
        for kind, both in kinds.items()
        for own, name in enumerate(("car", "lorry"))
    }
    row = next(
        row for row in rows(here / "out/skims.csv") if (row["origin"], row["destination"]) == ("a", "c")
    )
    assert {name: float(row[name]) for name in expected} == expected
    with h5py.File(here / "out/skims.omx") as file:
        assert {name: matrix[0, 2] for name, matrix in file["data"].items()} == expected
    summary = json.loads((here / "out/summary.json").read_text())
    assert (summary["vehicle_distance"], summary["vehicle_time"]) == (94, 52)
    assert summary["fit"]["rmse"] == pytest.approx(math.sqrt((4**2 + 2**2 + 1**2) / 3))


def test_the_fit_is_by_rmse_and_geh_and_a_two_way_count_is_for_both_ways(tmp_path):
    links = (
        "link_id,from_node_id,to_node_id,directed,vdf_fftt,obs_volume\n7,1,2,false,1,1000\n8,2,3,false,1,\n"
    )
    (tmp_path / "link.csv").write_text(links)
    (tmp_path / "node.csv").write_text("node_id,zone_id\n1,1\n2,\n3,3\n")
    (tmp_path / "demand.csv").write_text("o_zone_id,d_zone_id,volume\n1,3,700\n3,1,400\n")
    fit = jaxmcf.solve(jaxmcf.read(tmp_path)).fit()
    assert (fit.flow[0], fit.rmse, fit.percent_rmse, fit.geh[0]) == pytest.approx(
        (1100, 100, 10, 3.0861), rel=1e-4
    )
    (tmp_path / "seen.csv").write_text("from,to,count\n2,3,700\n3,2,0\n")
    fit = jaxmcf.solve(jaxmcf.read(tmp_path, counts=tmp_path / "seen.csv")).fit()
    assert (fit.ids.tolist(), fit.flow.tolist(), fit.share_geh_below_5) == (
        ["8:forward", "8:reverse"],
        [700, 400],
        0.5,
    )
    (tmp_path / "seen.csv").write_text("id,count\n7,1\n9,1\n")
    with pytest.raises(jaxmcf.InputError, match=r"seen\.csv, line 3"):
        jaxmcf.read(tmp_path, counts=tmp_path / "seen.csv")


def test_folders_compare_as_their_solutions_do(here, capsys):
    assert (
        main(["solve", "arcs.csv", "--out", "before"])
        == main(["solve", "arcs.csv", "--close", "fast", "--out", "after"])
        == 0
    )
    assert main(["compare", "before", "after", "--out", "change", "--plot"]) == 0
    assert "70 -> 100 (+42.86%)" in capsys.readouterr().out
    assert [(row["id"], float(row["difference"])) for row in rows(here / "change/comparison.csv")] == [
        ("fast", -10),
        ("ab", 10),
        ("bc", 10),
    ]
    assert (here / "change/comparison.png").read_bytes().startswith(b"\x89PNG")
    direct = jaxmcf.compare(*(jaxmcf.solve(jaxmcf.read("arcs.csv", close=ids)) for ids in ([], ["fast"])))
    assert direct.summary() == jaxmcf.compare("before", "after").summary()
    assert direct.plot("map.html") == jaxmcf.compare("before", "after").plot("map.html")
    assert main(["compare", "before", "after", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["vehicle_distance"] == [100, 70]


def test_arcs_that_one_result_lacks_are_kept_and_shifted_ids_are_noticed():
    def solved(tails, heads, **ids):
        return jaxmcf.solve(
            jaxmcf.Problem(jaxmcf.Network(tails, heads, **ids), jaxmcf.Demand([1], [3], 2), jaxmcf.Linear(1))
        )

    before = solved([1, 2], [2, 3])
    found = jaxmcf.compare(before, solved([1, 1], [3, 2], ids=["new", 1]))
    assert (found.ids.tolist(), found.difference.tolist()) == ([1, 2, "new"], [-2, -2, 2])
    assert np.isnan([found.cost_after[1], found.cost_before[2]]).all()
    with pytest.warns(UserWarning, match="arc 1 has other ends"):
        assert not jaxmcf.compare(before, solved([2, 1], [3, 2])).difference.any()


def test_what_cannot_be_compared_is_named(here):
    problem = jaxmcf.read("arcs.csv")
    jaxmcf.write_results(problem, solution := jaxmcf.solve(problem), "good")
    jaxmcf.write_results(closed := replace(problem, capacity=0), jaxmcf.solve(closed), "none")
    for other, message in (
        ("none", "none: this result .infeasible. has no flow"),
        (".", "no summary.json"),
        (3, "of type int"),
    ):
        with pytest.raises(jaxmcf.InputError, match=message):
            jaxmcf.compare(solution, other)
    (here / "good/summary.json").write_text('{"format_version": 2, "tables": []}')
    with pytest.raises(jaxmcf.InputError, match="format version 2"):
        jaxmcf.compare(solution, "good")
