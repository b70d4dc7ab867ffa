"""How the default method's time follows the cores, a time limit and the size; and what a command adds."""

import contextlib
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import jaxmcf
import networks
from common import (
    Row,
    Table,
    data,
    in_own_process,
    load_compiled_code,
    median_seconds,
    one_row,
    peak_gib,
    python_seconds,
    verified,
)
from instances import listed, listed_row
from jaxmcf_kernels.runtime import host

ROUNDS, SHORT_ROUNDS, STOPPED_RUNS = 3, 7, 5
MANY_CORES = 16
ROADS = 6000, 700  # nodes and zones
LINEAR = {
    "planar2500": partial(listed, "planar2500"),
    **{f"{name}, linear": partial(listed, name, "linear") for name in ("Philadelphia", "Berlin-Center")},
    **{f"{shape}, linear": partial(networks.linear_roads, *ROADS, shape) for shape in networks.ROAD_SHAPES},
}
PROBLEMS = LINEAR | {
    "Philadelphia, equilibrium": partial(listed, "Philadelphia", "toll-factor"),
    **{f"{shape}, equilibrium": partial(networks.roads, *ROADS, shape) for shape in networks.ROAD_SHAPES},
    "grid10, Kleinrock": partial(listed, "grid10", "kleinrock"),
    "time-expanded": partial(networks.time_expanded, 7, 24, 30),
}
CHAINS = {
    "500 goods, as pairs": lambda: networks.supply_chain(500),
    "500 goods, as commodities": lambda: networks.supply_chain(500, by_supply=True),
    "2500 goods, as pairs": lambda: networks.supply_chain(2500),
}
CHAIN_GAP = 1e-4
ITERATIONS = 4
# At 1, 3 and 10 times the origins times arcs of Chicago-Sketch, and of planar800.
SIZES = {
    **{
        f"roads, {times}x": partial(networks.roads, int(1140 * times**0.5), int(387 * times**0.5))
        for times in (1, 3, 10)
    },
    **{
        f"planar, {times}x": partial(jaxmcf.generate.planar, int(770 * times**0.5), int(12_756 * times))
        for times in (1, 3, 10)
    },
}
LARGEST, LARGEST_GAP = (42_000, 5_500), 1e-4  # nodes and zones
IMPORT = "-c", "import numpy, scipy.sparse, numba"
COMMANDS = {
    "The README's example": lambda: (
        Path(__file__).parents[1] / "examples/telecom/arcs.csv",
        "--out",
        "results",
    ),
    "Chicago-Sketch": lambda: (data("tntp/Chicago-Sketch/ChicagoSketch_net.tntp"),),
}
ZONES = 1733  # all pairs of them are 3 million


def cores(name: str) -> Row:
    """One core and all take turns, and must give the same bits."""
    problem, found = PROBLEMS[name](), {}

    def alone() -> None:
        with host.on_one_core():
            found["one"] = jaxmcf.solve(problem)

    one, shared = median_seconds(
        {"one": alone, "all": lambda: found.update(all=jaxmcf.solve(problem))}, ROUNDS
    ).values()
    if verified(problem, found["all"]).flow.tobytes() != found["one"].flow.tobytes():
        sys.exit(f"{name}: the flow depends on the number of cores")
    shares = (f"{own:.0%}" for own in _serial_shares(problem))
    return [name, found["all"].iterations, f"{shared:.1f}", f"{one / shared:.2f}", *shares]


def _serial_shares(problem: jaxmcf.Problem) -> tuple[float, float]:
    """The share of a solve that no threads share; and that with the longest task of each shared part.

    The work is divided as for MANY_CORES, and its tasks are timed one after another.
    """
    spent, is_inside = Counter[str](), []

    def one_by_one(work, tasks, steps=None):
        if is_inside or len(tasks) < 2 or (steps is not None and host.threads_for(steps) < 2):
            return [work(task) for task in tasks]
        is_inside.append(True)
        results, ends = [], [time.perf_counter()]
        for task in tasks:
            results.append(work(task))
            ends.append(time.perf_counter())
        is_inside.clear()
        spent.update(shared=ends[-1] - ends[0], longest=np.diff(ends).max())
        return results

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(host, "_usable_cores", return_value=MANY_CORES))
        for name, module in [*sys.modules.items()]:
            if name.startswith("jaxmcf") and "in_parallel" in vars(module):
                stack.enter_context(mock.patch.object(module, "in_parallel", one_by_one))
        seconds = jaxmcf.solve(problem).seconds
    return 1 - spent["shared"] / seconds, 1 - (spent["shared"] - spent["longest"]) / seconds


def half_time(name: str) -> Row:
    problem = LINEAR[name]()
    whole = verified(problem, jaxmcf.solve(problem))
    runs = [jaxmcf.solve(problem, time_limit=whole.seconds / 2) for _ in range(STOPPED_RUNS)]
    if not all(jaxmcf.verify(problem, own) for own in runs):
        sys.exit(f"{name}: {runs}")
    found, taken = (
        [own for own in runs if own.flow is not None],
        statistics.median(own.seconds for own in runs),
    )
    worst = max([(own.objective / whole.objective - 1, own.gap) for own in found], default=(math.nan,) * 2)
    return [
        name,
        f"{len(found)} of {len(runs)}",
        *(f"{own:.1e}" for own in worst),
        f"{taken / whole.seconds:.2f}",
    ]


def supply_chain(name: str) -> Row:
    load_compiled_code()
    problem = CHAINS[name]()
    solution, gib = jaxmcf.solve(problem, tol=CHAIN_GAP), peak_gib()
    return [
        name,
        verified(problem, solution).iterations,
        f"{solution.seconds:.1f}",
        f"{solution.gap:.0e}",
        f"{gib:.1f}",
    ]


def size(name: str) -> Row:
    jaxmcf.solve(jaxmcf.generate.grid(12, 12, 600))  # loads the compiled code in little memory
    idle, problem = peak_gib(), SIZES[name]()
    solution = jaxmcf.solve(problem, max_iterations=ITERATIONS)
    peak, cells = peak_gib(), len(set(problem.origin_index.tolist())) * len(problem.capacity)
    if not jaxmcf.verify(problem, solution):
        sys.exit(f"{name}: {solution}")
    each = (solution.history[-1].seconds - solution.history[0].seconds) / solution.iterations
    per_cell = f"{1e9 * each / cells:.0f}", f"{(peak - idle) * 2**30 / cells:.0f}"
    return [name, f"{cells / 1e6:.1f}", f"{each:.3f}", f"{peak:.2f}", *per_cell]


def largest(shape: str) -> Row:
    problem = networks.roads(*LARGEST, shape)
    solution, peak = jaxmcf.solve(problem, tol=LARGEST_GAP), peak_gib()
    verified(problem, solution)
    cells = LARGEST[1] * len(problem.capacity)
    return [
        f"{cells / 1e6:.0f}",
        solution.iterations,
        f"{solution.seconds:.0f}",
        f"{solution.gap:.0e}",
        f"{peak:.1f}",
    ]


def start_up(name: str) -> Row:
    """The seconds of a first run and of later ones, each also as a multiple of the import."""
    with tempfile.TemporaryDirectory() as folder:  # the cache, and a place away from the checkout
        run = partial(python_seconds, environment={**os.environ, "JAXMCF_CACHE": folder}, folder=folder)
        solve = partial(run, "-m", "jaxmcf", "solve", *COMMANDS[name]())
        run("-m", "jaxmcf", "--version")
        first, jobs = solve(), {"import": partial(run, *IMPORT), "later": solve}
        unit, later = median_seconds(jobs, SHORT_ROUNDS).values()
    return [name, *(f"{seconds:.1f} / {seconds / unit:.1f}" for seconds in (first, later))]


def overhead(name: str) -> Row:
    """What a whole command takes beyond its solve, whose time it prints."""
    row, beyond = listed_row(*PROBLEMS[name].args), []
    command = [sys.executable, "-m", "jaxmcf", "solve", data(row["files"]), *row["options"].split()]
    for _ in range(1 + ROUNDS):
        began = time.perf_counter()
        printed = subprocess.check_output(
            command, env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""}, text=True
        )
        beyond.append(time.perf_counter() - began - float(re.findall(r"iterations, (\S+) s", printed)[0]))
    return [name, f"{statistics.median(beyond[1:]):.1f}"]


def reading(name: str) -> Row:
    import pandas as pd

    origin, destination = np.nonzero(1 - np.eye(ZONES))
    zones, amounts = np.arange(1, ZONES + 1), np.random.default_rng(0).lognormal(0, 2, len(origin))
    if name.startswith("Numbered"):
        amounts = amounts.round(3)
    else:
        zones = np.array([f"zone{zone}" for zone in range(ZONES)], object)
    with tempfile.TemporaryDirectory() as folder:
        arcs, demand = Path(folder, "arcs.csv"), Path(folder, "demand.csv")
        pd.DataFrame({"tail": zones, "head": np.roll(zones, 1), "cost": 1}).to_csv(arcs, index=False)
        pairs = {"origin": zones[origin], "destination": zones[destination], "demand": amounts}
        pd.DataFrame(pairs).to_csv(demand, index=False)
        if not np.array_equal(jaxmcf.read(arcs).demand.amount, amounts):
            sys.exit(f"{name}: the amounts were misread")
        jobs = {"own": partial(jaxmcf.read, arcs), "pandas": partial(pd.read_csv, demand)}
        own, peer = median_seconds(jobs, SHORT_ROUNDS).values()
    return [name, f"{own:.2f}", f"{peer:.2f}", f"{own / peer:.1f}"]


TABLES = {
    "cores": Table(
        one_row(cores),
        PROBLEMS,
        ["Problem", "Iterations", "Seconds", "Times one core's speed", "Serial", "Critical path"],
    ),
    "half-time": Table(
        one_row(half_time),
        LINEAR,
        ["Problem", "Runs with a flow", "Above the optimum", "Proven gap", "Time taken"],
    ),
    "supply-chains": Table(
        one_row(partial(in_own_process, supply_chain)),
        CHAINS,
        ["Supply chain", "Iterations", "Seconds", "Gap", "GiB"],
    ),
    "size": Table(
        one_row(partial(in_own_process, size)),
        SIZES,
        ["Network", "Million cells", "Seconds an iteration", "Peak GiB", "ns a cell", "Bytes a cell"],
    ),
    "largest": Table(
        one_row(largest), ["region"], ["Million cells", "Iterations", "Seconds", "Gap", "Peak GiB"]
    ),
    "start-up": Table(one_row(start_up), COMMANDS, ["Command", "Empty cache", "Later"]),
    "overhead": Table(
        one_row(overhead),
        ["Philadelphia, linear", "Philadelphia, equilibrium"],
        ["Command", "Seconds beyond the solve"],
    ),
    "reading": Table(
        one_row(reading),
        ["Numbered zones, 3 decimals", "Named zones, 17 digits"],
        ["3 million pairs", "`read`, seconds", "`pandas.read_csv`", "Ratio"],
    ),
}
