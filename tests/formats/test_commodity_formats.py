"""mnetgen, JLF, Canad and DIMACS in; MPS and the tables of results out."""

import csv
import json

import highspy
import numpy as np
import pytest
from test_formats import SAVED_AS, assert_damage_is_refused_or_harmless, assert_fault_is_placed, read

import jaxmcf
from jaxmcf.cli import main
from problems import general
from references import highs_optimum, status_of
from samples import noting

pytestmark = pytest.mark.filterwarnings("ignore:.*fixed costs")

# In each, 1 -> 2 -> 3 costs 2 and holds 4 units, and the other 2 go 1 -> 3 at 5.
SAMPLES = {
    "mnetgen": {
        "a.nod": "2 3 3 1\n",
        "a.arc": "1 1 2 -1 1 -1 1\n2 2 3 -1 1 -1 1\n3 1 3 1 5 9 0\n3 1 3 2 7 9 0\n",
        "a.sup": "1 -1 3\n3 1 -3\n3 2 -3\n",
        "a.mut": "1 8\n",
    },
    "jlf": {
        "b.nod": "1\n3\n3\n1\n",
        "b.arc": "1 2 -1 1 -1 -1 -1 1\n2 3 -1 1 -1 -1 -1 0\n1 3 1 5 -1 -1 -1 0\n",
        "b.sup": "1 3 1 6\n1 -1 1 6\n",
        "b.mut": "1 4\n",
    },
    "canad": {"c.dow": " MULTIGEN.DAT:\n3 3 1\n1 2 1 4 10 1 1\n2 3 1 9 10 1 2\n1 3 5 9 10 1 3\n1 3 6\n"},
    "listing": {"d.dat": "3 3 1\n1 2 9 4 1\n1 1 9\n2 3 9 9 1\n1 1 9\n1 3 9 9 1\n1 5 9\n1 1 6\n1 3 -6\n"},
    "dimacs": {"e.min": "c hello\np min 3 3\nn 1 6\nn 3 -6\na 1 2 0 9 1\na 2 3 0 9 1\na 1 3 2 9 5\n"},
}


@pytest.mark.parametrize("save", SAVED_AS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_every_format_gives_the_same_optimum(tmp_path, kind, save):
    solution = jaxmcf.solve(read(tmp_path, SAMPLES[kind], save), "highs")
    assert (solution.objective, solution.flow.tolist()) == (18, [4, 4, 2])


FAULTS = [
    ("mnetgen", "a.nod", "2 3 3 1", "2 3 3", "line 1: expected 4 counts"),
    ("mnetgen", "a.arc", "2 2 3", "2 2 4", "line 2: head is '4'"),
    ("mnetgen", "a.arc", "3 2 7", "3 1 7", "line 4: line 3 gave this commodity's arc already"),
    ("mnetgen", "a.arc", "3 1 3 1 5 9 0\n3 1 3 2 7 9 0\n", "", "promises 3 arcs but 2 follow"),
    ("mnetgen", "a.sup", "3 2 -3", "3 2 -2", "line 1: commodity 2 has a surplus of 1"),
    ("mnetgen", "a.mut", "1 8", "2 8", "line 1: bundle is '2'"),
    ("jlf", "b.sup", "1 3 1 6", "1 3 1 5", "line 2: this total is 6, but its pairs add up to 5"),
    ("jlf", "b.arc", "1 3 1 5", "1 3 1 nan", "line 3: cost is 'nan'"),
    ("canad", "c.dow", "1 3 6\n", "", "promises 1 commodities but 0 follow"),
    ("listing", "d.dat", "1 1 6\n1 3 -6\n", "", "no supplies follow the arcs"),
    ("dimacs", "e.min", "p min", "p max", "line 2: the problem type is 'max'"),
    ("dimacs", "e.min", "a 1 3 2 9 5\n", "", "promises 3 arcs but 2 follow"),
    ("dimacs", "e.min", "3 2 9", "3 12 9", "line 7: lower is '12'"),
    ("dimacs", "e.min", "n 3 -6", "x 3 -6", "line 4: this line begins with 'x'"),
]


@pytest.mark.parametrize(
    ("kind", "name", "good", "bad", "complaint"), FAULTS, ids=[fault[-1] for fault in FAULTS]
)
def test_a_fault_is_placed(tmp_path, kind, name, good, bad, complaint):
    assert_fault_is_placed(tmp_path, SAMPLES[kind], name, good, bad, complaint)


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_an_input_error_or_a_problem(tmp_path, kind):
    assert_damage_is_refused_or_harmless(tmp_path, SAMPLES[kind])


def test_a_missing_part_is_named(tmp_path):
    with pytest.raises(jaxmcf.InputError, match=r"no \.mut file"):
        read(tmp_path, {name: text for name, text in SAMPLES["mnetgen"].items() if name != "a.mut"})


def test_fixed_costs_are_not_dropped_in_silence(tmp_path):
    with noting("fixed costs are left out"):
        read(tmp_path, SAMPLES["canad"])


def test_a_reused_arc_name_is_another_arc(tmp_path):
    files = {**SAMPLES["mnetgen"], "a.arc": SAMPLES["mnetgen"]["a.arc"] + "2 3 1 -1 1 -1 0\n"}
    assert read(tmp_path, files).network.ids.tolist() == [1, 2, 3, "2#2"]


def optimum_of(mps):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    assert highs.readModel(str(mps)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.modelStatusToString(highs.getModelStatus()).lower(), highs.getObjectiveValue()


def test_another_solver_finds_the_same_optimum_in_the_mps(tmp_path):
    for seed in range(60):
        problem = general(seed)
        jaxmcf.write_mps(problem, tmp_path / "lp.mps")
        (status, value), optimum = optimum_of(tmp_path / "lp.mps"), highs_optimum(problem)
        assert status == status_of(optimum) or (status, optimum) == ("empty", 0), seed
        assert np.isinf(optimum) or value == pytest.approx(optimum, abs=1e-6), seed


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_command_line_writes_flows_bundles_and_mps(tmp_path):
    read(tmp_path, SAMPLES["mnetgen"])
    network, out = str(tmp_path / "a.nod"), tmp_path / "out"
    assert main(["solve", network, "--out", str(out)]) == 0
    assert rows_of(out / "bundles.csv") == [{"bundle": "1", "load": "8.0", "price": "1.5", "capacity": "8.0"}]
    flows = {(row["commodity"], row["id"]): float(row["flow"]) for row in rows_of(out / "flows.csv")}
    assert flows == {("1", "1"): 1, ("1", "2"): 1, ("1", "3"): 2, ("2", "1"): 3, ("2", "2"): 3}
    assert main(["export", network, "--mps", str(out / "lp.mps")]) == 0
    assert optimum_of(out / "lp.mps") == ("optimal", 18)
    assert main(["export", network, "--mps", network]) == 2


def test_undirected_lets_flow_run_backwards(tmp_path):
    read(tmp_path, {"net": "2 1 1\n1 2 3 5\n2 1 4\n"})
    assert main(["solve", str(tmp_path / "net")]) == 3
    assert main(["solve", str(tmp_path / "net"), "--undirected", "--out", str(tmp_path)]) == 0
    assert rows_of(tmp_path / "arcs.csv")[0]["backward_flow"] == "4.0"


def test_results_of_any_outcome_are_written(tmp_path):
    written = set()
    for seed in range(80):
        problem, folder = general(seed), tmp_path / str(seed)
        solution = jaxmcf.solve(problem)
        jaxmcf.write_results(problem, solution, folder)
        tables = json.loads((folder / "summary.json").read_text())["tables"]
        assert sorted(path.name for path in folder.glob("*.csv")) == sorted(tables)
        if solution.status == "optimal" and problem.side_constraints:
            for row in rows_of(folder / "side_constraints.csv"):
                assert float(row["lower"]) - 1e-6 <= float(row["value"]) <= float(row["upper"]) + 1e-6
        written.update(tables)
    assert len(written) == 6
