import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxmcf
from jaxmcf.cli import main

ARCS = "id,tail,head,cost,capacity\nb,=a,-2,1,1\na,=a,-2,3,5\n"
KEYS = ["status", "objective", "lower_bound", "gap", "iterations", "seconds", "method", "backend", "devices"]


@pytest.fixture
def arcs(tmp_path):
    (tmp_path / "demand.csv").write_text("origin,destination,demand\n=a,-2,2\n-2,-2,5\n")
    (tmp_path / "arcs.csv").write_text(ARCS)
    return str(tmp_path / "arcs.csv")


def test_prints_a_summary(arcs, capsys):
    assert main(["solve", arcs]) == 0
    out = capsys.readouterr().out
    assert "optimal" in out
    assert "5 units stay in their own zone" in out


def test_json_and_files(arcs, tmp_path, capsys):
    out = tmp_path / "new" / "results"
    assert main(["solve", arcs, "--json", "--out", str(out), "--method", "accpm", "--verbose"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert list(printed) == KEYS
    assert (printed["objective"], printed["method"]) == (pytest.approx(4, rel=1e-6), "accpm")
    assert sorted(path.name for path in out.iterdir()) == ["arcs.csv", "summary.json"]
    assert json.loads((out / "summary.json").read_text()).items() >= {**printed, "format_version": 1}.items()
    rows = list(csv.DictReader((out / "arcs.csv").read_text().splitlines()))
    assert [(row["id"], row["tail"], row["head"]) for row in rows] == [("b", "'=a", "-2"), ("a", "'=a", "-2")]
    assert [float(row["flow"]) for row in rows] == jaxmcf.solve(jaxmcf.read(arcs), "accpm").flow.tolist()


@pytest.mark.parametrize(
    ("flags", "exit_status", "status"),
    [(["--demand-scale", "4"], 3, "infeasible"), (["--max-iterations", "0"], 1, "iteration_limit")],
)
def test_no_optimum_has_its_own_exit_status_and_nulls(arcs, tmp_path, capsys, flags, exit_status, status):
    assert main(["solve", arcs, "--json", "--out", str(tmp_path / "out"), *flags]) == exit_status
    printed = json.loads(capsys.readouterr().out)
    assert (printed["status"], printed["objective"], printed["gap"]) == (status, None, None)
    assert next(csv.DictReader((tmp_path / "out" / "arcs.csv").read_text().splitlines()))["flow"] == ""


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["missing.csv"], "missing.csv: no such file"),
        (["--tol", "-1"], "tol is -1"),
        (["--tol", "tight"], "--tol"),
        (["--method", "magic"], "--method"),
        (["--demand-scale", "nan"], "demand_scale is nan"),
        (["--toll-factor", "1"], "no toll column"),
        (["--out", "."], "would overwrite the input"),
        (["--out", "demand.csv/x"], "cannot write"),
    ],
)
def test_bad_usage_is_one_line(arcs, tmp_path, capsys, monkeypatch, flags, complaint):
    monkeypatch.chdir(tmp_path)
    assert main(["solve", arcs, *flags]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert complaint in err
    assert Path(arcs).read_text() == ARCS


def test_a_failed_write_leaves_earlier_results_whole(arcs, tmp_path, monkeypatch):
    out = tmp_path / "out"
    main(["solve", arcs, "--out", str(out)])
    before = {path: path.read_text() for path in out.iterdir()}
    write = Path.write_bytes

    def fill_the_disk(path, text, **options):
        write(path, text[:9], **options)
        if "summary" in path.name:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    assert main(["solve", arcs, "--out", str(out), "--demand-scale", "2"]) == 2
    assert {path: path.read_text() for path in out.iterdir()} == before


def test_generated_files_read_back(tmp_path):
    assert (
        main(["generate", "planar", "--nodes", "20", "--pairs", "50", "--seed", "3", "--out", str(tmp_path)])
        == 0
    )
    written, made = jaxmcf.read(tmp_path / "arcs.csv"), jaxmcf.generate.planar(20, 50, seed=3)
    assert written.network.coordinates == made.network.coordinates
    assert jaxmcf.solve(written).objective == jaxmcf.solve(made).objective


def run(*arguments, **environment):
    command = [sys.executable, "-m", "jaxmcf", *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, env={**os.environ, **environment}, check=False
    )


def test_a_bad_file_gives_no_traceback(arcs):
    Path(arcs).write_text(ARCS.replace("3,5", "nan,5"))
    result = run("solve", arcs)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == f"jaxmcf: error: {arcs}, line 3: cost is 'nan'; it must be a number\n"


def test_the_report_gives_the_dispersion(tmp_path, capsys):
    (tmp_path / "arcs.csv").write_text("tail,head,capacity\n1,2,3\n1,2,3\n2,3,9\n")
    (tmp_path / "demand.csv").write_text("origin,destination,demand\n1,2,2\n2,3,1\n")
    flags = "--objective", "kleinrock", "--method", "cycle-cancelling", "--out", str(tmp_path / "out")
    assert main(["solve", str(tmp_path / "arcs.csv"), *flags]) == 0
    assert "1.50 paths for each commodity, and at most 2" in capsys.readouterr().out
    assert json.loads((tmp_path / "out/summary.json").read_text())["dispersion"] == {"mean": 1.5, "most": 2}


def test_only_the_first_run_compiles_and_never_into_the_install(arcs, tmp_path):
    """The chosen folder cannot be made, so the user's cache is taken."""
    cache = {"JAXMCF_CACHE": f"{arcs}/x", "XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    first, second = (run("solve", arcs, "--backend", "jax", "--method", "accpm", **cache) for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0)
    assert first.stderr.count("compiling") == 1
    assert "compiling" not in second.stderr
    assert {path.name for path in tmp_path.glob("cache/jaxmcf/*/*")} == {"xla"}  # too tiny for Numba
