"""What the benchmarks share: the data, timing, and tables."""

import math
import multiprocessing
import os
import platform
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jaxmcf

Row = list[object]


class Table(NamedTuple):
    """A benchmark: the rows for one instance, the instances by default, and the headings."""

    rows_of: Callable[[str], Iterable[Row]]
    instances: Iterable[str]
    header: Sequence[str]


def one_row(row_of: Callable[[str], Row]) -> Callable[[str], list[Row]]:
    return lambda instance: [row_of(instance)]


def load_compiled_code() -> None:
    for method in ("cycles", "entropic"):
        jaxmcf.solve(jaxmcf.generate.planar(300, 3000), method, "cpu")


def in_own_process(function: Callable[..., Any], *arguments: Any, **environment: str) -> Any:
    """So that it has its own peak of memory, and its own settings."""
    with (
        mock.patch.dict(os.environ, environment, PYTHONWARNINGS="ignore"),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh,
    ):
        return fresh.submit(function, *arguments).result()


def data(file: str) -> Path:
    if not os.environ.get("JAXMCF_DATA"):
        sys.exit(
            "Set JAXMCF_DATA to the folder of public instances; docs/benchmarks.md says where they are from."
        )
    return Path(os.environ["JAXMCF_DATA"], file)


def verified(problem: jaxmcf.Problem, solution: jaxmcf.Solution, peer: float = math.nan) -> jaxmcf.Solution:
    """End the run unless the solution is optimal, passes `verify`, and agrees with the peer's objective."""
    differs = abs(solution.objective - peer) > (solution.tol + 1e-9) * abs(peer)
    if solution.status != "optimal" or differs or not jaxmcf.verify(problem, solution):
        sys.exit(f"{problem}: {solution}, beside {peer}")
    return solution


def median_seconds(jobs: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """After one warm-up, the jobs take turns, so that a noisy spell hits them all alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(1 + rounds):
        for name, job in jobs.items():
            began = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - began)
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}


def python_seconds(
    *arguments: object, environment: Mapping[str, str] = os.environ, folder: str | None = None
) -> float:
    """The time of a Python process, which must succeed. It may keep bytecode, as an installed package has."""
    command, environment = (
        [sys.executable, *map(str, arguments)],
        {**environment, "PYTHONDONTWRITEBYTECODE": ""},
    )
    began = time.perf_counter()
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def command_seconds(*arguments: object) -> float:
    """The time of a whole `jaxmcf solve`, which must end with an optimum."""
    return python_seconds("-m", "jaxmcf", "solve", *arguments)


def peak_gib(process: int | str = "self") -> float:
    """Of a process so far (Linux)."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0]) / 2**20


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "numba", "scipy", "highspy"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}\n")
    for cells in chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
