"""Ordinary events must not lose a run: closed pipes, bad paths, signals, limits and a damaged cache."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxmcf
from jaxmcf.cli import main
from jaxmcf.linalg import highs_lp
from jaxmcf_kernels.runtime import clock
from problems import planning, planning_smooth

ARCS = "id,tail,head,cost,capacity\nb,1,2,1,1\na,1,2,3,5\n"
on_posix = pytest.mark.skipif(os.name != "posix", reason="it sends signals, or limits the size of files")


@pytest.fixture
def here(tmp_path, monkeypatch):
    (tmp_path / "demand.csv").write_text("origin,destination,demand\n1,2,2\n")
    (tmp_path / "arcs.csv").write_text(ARCS)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_with_nobody_reading_its_output_the_files_are_still_written(here):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "jaxmcf", "solve", "arcs.csv", "--out", "out", "--verbose"]
    assert subprocess.run(command, stdout=writing, stderr=writing, check=False).returncode == 0
    os.close(writing)
    assert json.loads((here / "out/summary.json").read_text())["status"] == "optimal"


def test_files_come_before_anything_is_printed_and_one_fault_costs_no_other(here, monkeypatch, capsys):
    def failing(*_):
        assert capsys.readouterr().out == ""
        raise jaxmcf.InputError("the disk is full")

    monkeypatch.setattr(jaxmcf, "save", failing)
    assert main(["solve", "arcs.csv", "--out", "out", "--save", "saved", "--plot"]) == 2
    assert {path.name for path in (here / "out").iterdir()} == {"arcs.csv", "summary.json", "plot.png"}
    printed = capsys.readouterr()
    assert ("optimal" in printed.out, "disk is full" in printed.err) == (True, True)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--save", "."], "a folder is in the way"),
        (["--save", "demand.csv"], "overwrite the input"),
        (["--save", "out", "--out", "out"], "two outputs"),
        (["--save", "out/arcs.csv", "--out", "out"], "two outputs"),
    ],
)
@pytest.mark.usefixtures("here")
def test_a_bad_path_is_refused_before_the_solve(monkeypatch, capsys, flags, complaint):
    monkeypatch.delattr(jaxmcf, "solve")
    assert main(["solve", "arcs.csv", *flags]) == 2
    assert complaint in capsys.readouterr().err


@on_posix
@pytest.mark.parametrize("name", ["saved", "lp.mps", "map.html", "out/arcs.csv", "out/summary.json"])
@pytest.mark.parametrize("is_linked", [False, True])
def test_no_output_replaces_a_pipe(here, name, is_linked, capsys):
    (here / "out").mkdir()
    os.mkfifo("pipe" if is_linked else name)
    if is_linked:
        (here / name).symlink_to(here / "pipe")
    problem = jaxmcf.read("arcs.csv")
    solution = jaxmcf.solve(problem)
    write, flags = {
        "saved": (lambda: jaxmcf.save(solution, name), ["solve", "--save", name]),
        "lp.mps": (lambda: jaxmcf.write_mps(problem, name), ["export", "--mps", name]),
        "map.html": (lambda: jaxmcf.plot(problem, solution, name), ["solve", "--plot", name]),
    }.get(name, (lambda: jaxmcf.write_results(problem, solution, "out"), ["solve", "--out", "out"]))
    with pytest.raises(jaxmcf.InputError, match="special file"):
        write()
    assert main([flags[0], "arcs.csv", *flags[1:]]) == 2
    assert "special file" in capsys.readouterr().err
    assert ((here / name).is_fifo(), (here / name).is_symlink()) == (True, is_linked)


@on_posix
def test_a_pipe_in_place_of_an_earlier_result_is_not_removed(here):
    assert main(["solve", "arcs.csv", "--out", "out", "--write", "paths"]) == 0
    (here / "out/paths.csv").unlink()
    os.mkfifo("out/paths.csv")
    problem = jaxmcf.read("arcs.csv")
    jaxmcf.write_results(problem, jaxmcf.solve(problem), "out")
    assert (here / "out/paths.csv").is_fifo()


@on_posix
def test_an_output_is_written_through_a_symbolic_link(here):
    (here / "kept").mkdir()
    (here / "latest").symlink_to("kept/saved")
    assert main(["solve", "arcs.csv", "--save", "latest"]) == 0
    assert (here / "latest").is_symlink()
    assert jaxmcf.load("kept/saved", jaxmcf.read("arcs.csv")).objective == pytest.approx(4)


def test_no_file_that_was_read_is_written_over(here):
    problem = replace(jaxmcf.read("arcs.csv"), capacity=9)
    solution, before = jaxmcf.solve(problem), {path: path.read_text() for path in here.iterdir()}
    for write in (
        lambda: jaxmcf.write_results(problem, solution, here),
        lambda: jaxmcf.save(solution, "demand.csv"),
        lambda: jaxmcf.write_mps(problem, f"../{here.name}/arcs.csv"),
    ):
        with pytest.raises(jaxmcf.InputError, match="would overwrite the input"):
            write()
    assert {path: path.read_text() for path in here.iterdir()} == before


def test_a_folder_that_is_used_again_shows_one_run_and_keeps_the_users_files(here):
    kinds = "--write", "paths", "--write", "tntp", "--select-link", "a", "--plot"
    assert main(["solve", "arcs.csv", "--out", "out", *kinds]) == 0
    summary = json.loads((here / "out/summary.json").read_text())
    (here / "out/summary.json").write_text(
        json.dumps(summary | {"tables": [*summary["tables"], "../arcs.csv"]})
    )
    for name in ("notes.txt", "skims.csv"):
        (here / "out" / name).write_text("mine")
    assert main(["solve", "arcs.csv", "--out", "out"]) == 0
    assert {path.name for path in (here / "out").iterdir()} == {
        "arcs.csv",
        "summary.json",
        "notes.txt",
        "skims.csv",
    }
    assert (here / "arcs.csv").read_text() == ARCS


COMPILING = """
import jax.numpy as jnp, numpy as np, sys, time
from jaxmcf_kernels.runtime.clock import Clock
from jaxmcf_kernels.runtime.programs import Program
from jaxmcf_kernels.elimination.analysis import analyse
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.runtime.cache import compile_log
from jaxmcf_kernels.runtime import jit
import logging
jit.INTERPRETED_ENTRIES = 0
logging.basicConfig(level=logging.WARNING), compile_log.setLevel(logging.INFO)
if sys.argv[1:]:
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
def double(x):
    return 2 * jnp.cumsum(x)
began, clock = time.perf_counter(), Clock()
with clock.running():
    assert len(analyse(Graph(2, np.zeros(1, np.int32), np.ones(1, np.int32)), 9, 9).upper) == 1
    assert np.array(Program(double)(np.ones(3)))[-1] == 6
print(clock.seconds() / (time.perf_counter() - began))
"""


@on_posix
def test_a_full_disk_or_a_damaged_cache_only_means_compiling_again_which_is_not_counted(tmp_path):
    def run(*disk_is_full):
        environment = {**os.environ, "JAXMCF_CACHE": str(tmp_path), "NUMBA_CACHE_DIR": ""}
        result = subprocess.run(
            [sys.executable, "-c", COMPILING, *disk_is_full],
            capture_output=True,
            text=True,
            env=environment,
            check=False,
        )
        assert result.returncode == 0, result.stderr
        return ["with Numba" in result.stderr, "with XLA" in result.stderr], float(result.stdout)

    compiled, counted_share = run("full")
    assert compiled == [True, True]
    assert counted_share < 0.5
    assert run()[0] == [True, True]
    for file in filter(Path.is_file, tmp_path.rglob("*")):
        file.write_bytes(b"")
    assert run()[0] == [True, True]
    assert all(file.stat().st_size for file in tmp_path.rglob("*.nb?"))


def test_the_clock_stands_still_while_any_pause_lasts(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    own = clock.Clock(limit=3)
    with own.running():
        for pauses in (0, 1, 1, -1, -1, 0):
            now[0] += 1
            if pauses:
                clock.add_pauses(pauses)
    assert (own.seconds(), own.is_up()) == (3, True)


@pytest.mark.parametrize("method", ["cycles", "entropic", "pdcgm", "accpm", "bundle"])
def test_a_limit_cuts_a_step_short_and_what_was_proven_before_it_holds(method, monkeypatch):
    """The time runs out at a chosen check of the clock within a step."""
    grid, checks_left, cut = jaxmcf.generate.grid(5, 5, 60), [0], 0
    problems = [grid, replace(grid, objective="congestion"), planning(33), planning_smooth(4)]
    check = clock.Clock.check

    def counting(own):
        checks_left[0] -= 1
        own.limit = 0 if checks_left[0] < 0 else own.limit
        check(own)

    monkeypatch.setattr(clock.Clock, "check", counting)
    refused = {"bundle": problems[3], "accpm": problems[1]}.get(method)
    for problem in (problem for problem in problems if problem is not refused):
        for checks_left[0] in (0, 3, 10, 40):
            # Only the last digits need the restricted master, which is the part of `cycles` that is cut.
            solution = jaxmcf.solve(problem, method, tol=1e-11 if method == "cycles" else 1e-6)
            assert jaxmcf.verify(problem, solution).ok
            if "cut short" in solution.history[-1].details:
                assert (solution.status, solution.lower_bound) == (
                    "time_limit",
                    pytest.approx(solution.history[-2].lower_bound),
                )
                cut += 1
    assert cut


@on_posix
@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("solver", ["simplex", "ipm"])
def test_a_signal_reaches_highs(kind, solver, monkeypatch):
    run, statuses, before = highs_lp._run, [], signal.getsignal(kind)

    def signalled(highs, own_clock):
        os.kill(os.getpid(), kind)
        run(highs, own_clock)
        statuses.append(highs.getModelStatus().name)

    monkeypatch.setattr(highs_lp, "_run", signalled)
    problem = jaxmcf.generate.grid(9, 9, 400)
    solution = jaxmcf.solve(problem, jaxmcf.methods.Highs(solver))
    assert (solution.status, statuses, signal.getsignal(kind)) == ("interrupted", ["kInterrupt"], before)
    assert jaxmcf.verify(problem, solution).ok


@on_posix
@pytest.mark.parametrize(
    ("stage", "status", "is_written"), [("read", 1, False), ("solve", 1, True), ("save", 0, True)]
)
def test_sigterm_is_like_one_ctrl_c_at_any_stage(here, monkeypatch, stage, status, is_written):
    usual = getattr(jaxmcf, stage)

    def signalled(*arguments, **options):
        if stage == "solve":
            return usual(
                *arguments, **options, callback=lambda now: now.number or os.kill(os.getpid(), signal.SIGTERM)
            )
        os.kill(os.getpid(), signal.SIGTERM)
        return usual(*arguments, **options)

    monkeypatch.setattr(jaxmcf, stage, signalled)
    assert (
        main(
            [
                "solve",
                "arcs.csv",
                "--save",
                "saved",
                "--method",
                "subgradient" if stage == "solve" else "auto",
            ]
        )
        == status
    )
    assert ((here / "saved").exists(), signal.getsignal(signal.SIGTERM)) == (is_written, signal.SIG_DFL)


def test_solves_that_overlap_give_blas_its_threads_back():
    """The first to begin is the first to end."""
    problem, both_run, first_ended = jaxmcf.generate.grid(3, 3, 10), threading.Barrier(2), threading.Event()

    def second_callback(now):
        if now.number == 0:
            both_run.wait(60)
            first_ended.wait(60)

    second = threading.Thread(target=jaxmcf.solve, args=[problem], kwargs={"callback": second_callback})
    with threadpool_limits(2, "blas"):
        before = [pool["num_threads"] for pool in threadpool_info()]
        jaxmcf.solve(problem, callback=lambda now: now.number or (second.start(), both_run.wait(60)))
        first_ended.set()
        second.join()
        assert [pool["num_threads"] for pool in threadpool_info()] == before


@pytest.mark.parametrize("objective", [None, "congestion", "throughput"])
@pytest.mark.parametrize("iterations", [0, None])
def test_verify_checks_every_number_that_is_claimed(objective, iterations):
    problem = replace(jaxmcf.generate.grid(4, 4, 30), objective=objective)
    solution = jaxmcf.solve(problem, max_iterations=iterations)
    assert jaxmcf.verify(problem, solution).ok
    claims = {"lower_bound": 1e12, "upper_bound": 1e-9, "objective": 7.0, "gap": -1.0}
    if solution.flow is not None:
        claims["bound_load"] = np.ones(len(solution.flow))
    for name, value in claims.items():
        assert not jaxmcf.verify(problem, replace(solution, **{name: value})).ok, name
