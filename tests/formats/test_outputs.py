"""Saved solutions, other tools' formats and libraries, pictures, and the commands that give them."""

import csv
import io
import json
import sys
from dataclasses import fields, replace
from pathlib import Path

import h5py
import networkx
import numpy as np
import pandas
import pytest
from scipy import sparse

import jaxmcf
from jaxmcf import convert
from jaxmcf.cli import main
from problems import INF, general, linear, planning

TOWN = Path(__file__).parents[2] / "examples/traffic"
PARALLEL = linear(
    [("=a", -2, 1, 1), ("=a", -2, 3, 5)], [("=a", -2, 2)], coordinates={"=a": (0, 0), -2: (1, 1)}
)


def rows(path, **options):
    return list(csv.DictReader(path.read_text("utf-8").splitlines(), **options))


def test_a_saved_solution_comes_back_whole(tmp_path):
    statuses, endless = set(), linear([(1, 2, -1, INF), (2, 1, -1, INF)], [(1, 2, 1)])
    for problem in [endless, *map(general, range(40)), *map(planning, range(20))]:
        solution = jaxmcf.solve(problem)
        jaxmcf.save(solution, tmp_path / "saved")
        again = jaxmcf.load(tmp_path / "saved", problem)
        for name in {part.name for part in fields(solution) if part.name[0] != "_"} - {"certificate", "ray"}:
            np.testing.assert_equal(getattr(again, name), getattr(solution, name))
        assert jaxmcf.verify(problem, again).ok
        if solution.flow is not None:
            np.testing.assert_allclose(again.select_link(problem.network.ids).flow, solution.flow, atol=1e-7)
        statuses.add(again.status)
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_a_saved_file_is_never_trusted(tmp_path):
    file = tmp_path / "saved.npz"
    jaxmcf.save(jaxmcf.solve(PARALLEL), file)
    whole, arrays = file.read_bytes(), dict(np.load(file))
    later = json.dumps(json.loads(arrays["header"].tobytes()) | {"format_version": 99}).encode()
    with pytest.raises(jaxmcf.InputError, match="on another network"):
        jaxmcf.load(file, linear([(1, 2, 1, 1), (2, 1, 3, 5)], [(1, 2, 2)]))
    for changes, complaint in (
        ({"price": np.array([print, print], object)}, "damaged"),
        ({"source_direction": np.array([0, 10**9])}, "damaged"),
        ({"header": np.frombuffer(later, np.uint8)}, "format version 99"),
    ):
        np.savez(file, **arrays | changes)
        with pytest.raises(jaxmcf.InputError, match=complaint):
            jaxmcf.load(file, PARALLEL)
    file.write_bytes(whole[:-30])
    with pytest.raises(jaxmcf.InputError, match="damaged"):
        jaxmcf.load(file, PARALLEL)


def test_other_tools_formats_keep_labels_as_text_and_numbers_as_numbers(tmp_path):
    kinds = ["tntp", "gmns", "geojson", "skims", "omx", "paths", "bottlenecks"]
    jaxmcf.write_results(PARALLEL, jaxmcf.solve(PARALLEL, "highs"), tmp_path, also=kinds, select_link=[2])
    assert rows(tmp_path / "flow.tntp", delimiter="\t")[1] == {
        "From": "'=a",
        "To": "-2",
        "Volume": "1.0",
        "Cost": "3.0",
    }
    assert [row["VOC"] for row in rows(tmp_path / "link_performance.csv")] == ["1.0", "0.2"]
    assert [row["cost"] for row in rows(tmp_path / "skims.csv")] == ["0.0", "3.0", "inf", "0.0"]
    assert [row["nodes"] for row in rows(tmp_path / "paths.csv")] == ["'=a -2"] * 2
    assert [(row["name"], row["price"]) for row in rows(tmp_path / "bottlenecks.csv")] == [("1", "2.0")]
    assert [row["flow"] for row in rows(tmp_path / "select_link_demand.csv")] == ["1.0"]
    feature = json.loads((tmp_path / "arcs.geojson").read_text())["features"][0]
    assert (feature["geometry"]["coordinates"], feature["properties"]["tail"]) == ([[0, 0], [1, 1]], "=a")
    with h5py.File(tmp_path / "skims.omx") as file:
        assert (file.attrs["OMX_VERSION"], file.attrs["SHAPE"].tolist(), file["data/cost"][0, 1]) == (
            b"0.2",
            [2, 2],
            3,
        )
        assert file["lookup/zone"][()].tolist() == [b"=a", b"-2"]


def test_an_output_that_cannot_be_made_leaves_nothing(tmp_path):
    problem = linear([(1, 2, 1, 1)], [(1, 2, 1)])
    with pytest.raises(jaxmcf.InputError, match="coordinates"):
        jaxmcf.write_results(problem, jaxmcf.solve(problem), tmp_path / "out", also=["tntp", "geojson"])
    assert not list(tmp_path.iterdir())


def test_networkx_both_ways():
    graph = networkx.gnm_random_graph(12, 70, seed=1, directed=True)
    for place, edge in enumerate(graph.edges):
        graph.edges[edge].update(weight=place % 7, capacity=1 + place % 3)
    networkx.set_node_attributes(graph, {0: -4, 5: 1, 9: 3}, "demand")
    problem = convert.from_networkx(graph)
    solution = jaxmcf.solve(problem)
    assert solution.objective == pytest.approx(networkx.min_cost_flow_cost(graph))
    back = convert.to_networkx(problem, solution)
    assert sum(data["flow"] * data["weight"] for *_, data in back.edges(data=True)) == pytest.approx(
        solution.objective
    )
    again = convert.from_networkx(convert.to_networkx(PARALLEL), {("=a", -2): 2})
    assert jaxmcf.solve(again).objective == pytest.approx(4)
    assert convert.from_networkx(networkx.path_graph(3), {(2, 0): 1}).network.undirected.all()


def test_pandas_both_ways():
    frames = convert.to_pandas(PARALLEL)
    square = pandas.DataFrame([[0, 2], [0, 0]], index=["=a", -2], columns=["=a", -2])
    for demand in (frames["demand"], square):
        problem = convert.from_pandas(frames["arcs"], demand)
        np.testing.assert_allclose(
            convert.to_pandas(problem, jaxmcf.solve(problem))["arcs"]["flow"], 1, atol=1e-5
        )
    with pytest.raises(jaxmcf.InputError, match=r"the arcs frame, row 2 .*: cost is empty"):
        convert.from_pandas(frames["arcs"].assign(cost=[1, None]), square)


def test_scipy_both_ways():
    cost = sparse.coo_array(([0.0, 1, 5], ([0, 1, 0], [1, 2, 2])), (3, 3))
    problem = convert.from_scipy(
        cost, [[0, 0, 3], [0] * 3, [0] * 3], sparse.coo_array(([2], ([0], [1])), (3, 3))
    )
    assert problem.capacity.tolist() == [2, INF, INF]
    flow = convert.to_scipy(problem, jaxmcf.solve(problem).flow).toarray()
    np.testing.assert_allclose(flow, [[0, 2, 1], [0, 0, 2], [0, 0, 0]], atol=1e-5)


@pytest.mark.parametrize(
    ("problem", "marked"),
    [
        (PARALLEL, "(=a -> -2)"),
        (linear([("$\\x$", 2, 1, 1)], [("$\\x$", 2, 2)]), "1 ($\\x$ -> 2)"),
        (replace(general(3), capacity=None), None),
    ],
)
def test_a_picture_marks_the_bottlenecks_with_or_without_coordinates(tmp_path, problem, marked):
    figure = jaxmcf.plot(problem, jaxmcf.solve(problem), tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    texts = [text.get_text() for axes in figure.axes for text in axes.texts]
    assert marked is None or any(text.startswith("1   ") and text.endswith(marked) for text in texts)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_alone(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    jaxmcf.solve(PARALLEL, progress=True)
    assert ("gap" in stream.getvalue(), "\n" in stream.getvalue()) == (is_terminal, False)


def test_a_planners_day_on_the_command_line(tmp_path, capsys):
    town, saved = [str(TOWN), "--classes", str(TOWN / "classes.csv")], str(tmp_path / "today.npz")
    assert main(["info", *town]) == 0
    assert "car, lorry" in capsys.readouterr().out
    questions = ["--paths", "west", "east", "--select-link", "new-bridge", "--write", "gmns", "--plot"]
    assert main(["solve", *town, "--save", saved, "--out", str(tmp_path), *questions]) == 0
    printed = capsys.readouterr().out
    assert all(
        part in printed for part in ("travel time", "bottlenecks", "1 - 10 - 11", "west-bypass", "(lorry)")
    )
    assert (tmp_path / "plot.png").exists()
    assert 0 < float(rows(tmp_path / "link_performance.csv")[0]["speed"]) < 50
    assert main(["verify", saved, *town]) == 0
    assert main(["verify", saved, *town, "--demand-scale", "1.01"]) == 1
    assert "NOT confirmed" in capsys.readouterr().out
    assert main(["solve", *town, "--close", "old-bridge", "--start", saved, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "optimal"
    assert main(["solve", str(TOWN), "--objective", "throughput", "--demand-scale", "9", "--json"]) == 0
    most = json.loads(capsys.readouterr().out)
    assert most["lower_bound"] == most["objective"] <= most["upper_bound"]


@pytest.mark.parametrize(
    "flags", [["--write", "omx"], ["--plot", "x.doc"], ["--paths", "west", "moon"], ["--select-link", "x"]]
)
def test_a_question_that_cannot_be_answered_is_refused_before_the_solve(flags, monkeypatch):
    monkeypatch.delattr(jaxmcf, "solve")
    assert main(["solve", str(TOWN), *flags]) == 2
