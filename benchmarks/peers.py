"""Other solvers, timed on their solve alone and as a whole command.

A run that the time limit ends has the objective NaN.
"""

import contextlib
import csv
import gzip
import math
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import highspy

import jaxmcf
from common import peak_gib

THREADS = 2


class Run(NamedTuple):
    seconds: float
    objective: float
    iterations: int = 0
    gap: float = math.nan
    peak_gib: float = math.nan
    command_seconds: float = math.nan  # of a whole process, which also starts and reads

    def __str__(self) -> str:
        return f"{'over ' * math.isnan(self.objective)}{self.seconds:.2f}"


def highs(problem: jaxmcf.Problem, solver: str, time_limit: float = math.inf) -> Run:
    """The arc LP, with HiGHS's default settings."""
    peer = highspy.Highs()
    for option, value in {"output_flag": False, "solver": solver}.items():
        peer.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:
        jaxmcf.write_mps(problem, Path(folder, "arcs.mps"))
        peer.readModel(str(Path(folder, "arcs.mps")))
    peer.setOptionValue("time_limit", peer.getRunTime() + time_limit)
    began = time.perf_counter()
    peer.run()
    seconds, info = time.perf_counter() - began, peer.getInfo()
    if peer.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return Run(min(seconds, time_limit), math.nan)
    return Run(seconds, info.objective_function_value, info.simplex_iteration_count, 0.0)


def best_highs(problem: jaxmcf.Problem, time_limit: float) -> Run:
    simplex = highs(problem, "simplex", time_limit)
    return _faster(simplex, highs(problem, "ipm", simplex.seconds))


def mcfcg(binary: Path, network: Path, demand_scale: float, time_limit: float) -> Run:
    """The faster of its tree and path forms. Its gap of 1e-4 is built in."""

    def run(form: str, time_limit: float) -> Run:
        flags = "--formulation", form, "--threads", THREADS, "--coef", 1 / demand_scale
        printed, peak, whole = _output([binary, network, *flags], time_limit + 1)  # a second for reading
        rows = list(csv.DictReader(printed[printed.find("instance,formulation") :].splitlines()[:2]))
        if not rows or rows[0]["optimal"] != "1" or float(rows[0]["time"]) > time_limit:
            return Run(time_limit, math.nan, peak_gib=peak)
        objective, bound = float(rows[0]["objective"]), float(rows[0]["lower_bound"] or "nan")
        seconds, iterations = float(rows[0]["time"]), int(rows[0]["iterations"])
        return Run(seconds, objective, iterations, 1 - bound / objective, peak, whole)

    tree = run("tree", time_limit)
    return _faster(tree, run("path", tree.seconds))


def tap_b(binary: Path, network: Path, factors: tuple[float, float], gap: float, time_limit: float) -> Run:
    """Algorithm B, without its start-up. `factors` are for toll and distance."""
    trips = next(network.parent.glob("*_trips.tntp*"))
    tags = "<TOLL FACTOR> {}\n<DISTANCE FACTOR> {}\n".format(*factors).encode()
    settings = {"NETWORK FILE": "net", "TRIPS FILE": "trips", "FILE PATH": "./", "DATA PATH": "./"}
    settings |= {"CONVERGENCE GAP": gap, "MAX RUN TIME": time_limit, "NUMBER OF THREADS": THREADS}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "net").write_bytes(tags + network.read_bytes())
        Path(folder, "trips").write_bytes(
            (gzip.decompress if trips.suffix == ".gz" else bytes)(trips.read_bytes())
        )
        Path(folder, "settings").write_text(
            "".join(f"<{name}> {value}\n" for name, value in settings.items())
        )
        printed, peak, whole = _output([binary.resolve(), "settings"], 2 * time_limit, folder)
    steps = re.findall(r"Iteration (\d+):.* gap ([^,]+), obj ([^,]+), time ([\d.]+)", printed)
    if not steps:
        raise SystemExit(f"tap-b gave no iteration on {network}:\n{printed[-500:]}")
    number, reached, objective, seconds = map(float, steps[-1])
    if reached > gap:
        return Run(time_limit, math.nan, int(number), reached, peak)
    return Run(seconds, objective, int(number), reached, peak, whole)


def _faster(*runs: Run) -> Run:
    return min(runs, key=lambda run: (math.isnan(run.objective), run.seconds))


def _output(command: list[object], time_limit: float, folder: str | None = None) -> tuple[str, float, float]:
    """What it printed, its peak GiB, and its seconds. Memory is polled: `wait4` would count ours too."""
    with (
        tempfile.TemporaryFile("w+") as output,
        subprocess.Popen(
            [*map(str, command)], cwd=folder, stdout=output, stderr=subprocess.DEVNULL
        ) as process,
    ):
        began, peak = time.monotonic(), math.nan
        while process.poll() is None and time.monotonic() < began + time_limit:
            with contextlib.suppress(OSError, IndexError):  # it has just ended
                peak = peak_gib(process.pid)
            time.sleep(0.01)
        process.kill()
        output.seek(0)
        return output.read(), peak, time.monotonic() - began
