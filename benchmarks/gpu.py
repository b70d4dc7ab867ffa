"""The `jax` backend beside `auto` on two CPU cores.

Each side runs in a process of its own, and the device's starts with an empty XLA cache. The rows of fairness
need PDMCF for their peer. On a CPU device the largest rows take tens of minutes.
"""

import contextlib
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import jaxmcf
import networks
import pdmcf_peer
from common import Table, in_own_process, median_seconds, one_row, verified
from instances import listed
from scaling import LARGEST
from wan import FAIR_GAP, GAP, gravity_problem

LINEAR_GAP = 1e-6


class Timed(NamedTuple):
    seconds: float  # warm
    objective: float
    cold: float = np.nan  # the first time, with the device's start and compiling
    compiling: float = np.nan
    host: float = np.nan  # of a run that waits for each program
    steps: int | None = None
    kernels: int | None = None  # XLA's fusions in the programs of a step, with each loop counted once


def solving(problem: jaxmcf.Problem, tol: float, backend: str) -> Callable[[], list[jaxmcf.Solution]]:
    return lambda: [
        jaxmcf.solve(problem, "entropic" if backend == "jax" else "auto", backend, tol, verbose=True)
    ]


def failing(problem: jaxmcf.Problem, tol: float, backend: str) -> Callable[[], list[jaxmcf.Solution]]:
    return lambda: [
        one.solution for one in jaxmcf.failures(problem, "duplex", backend=backend, tol=tol, keep=True)
    ]


@contextlib.contextmanager
def watching() -> Iterator[tuple[Counter[str], dict[str, int]]]:
    """Gives the seconds of compiling and of programs, and each program's fusions."""
    import jax

    from jaxmcf_kernels.runtime import programs

    spent, fusions = Counter[str](), dict[str, int]()
    call, compile_, side_by_side = programs.Program.__call__, programs.Program._compile, programs.side_by_side

    def waiting(program: programs.Program, *arguments: Any, **static: Any) -> Any:
        began, before = time.perf_counter(), spent["compiling"]
        result = jax.block_until_ready(call(program, *arguments, **static))
        spent["programs"] += time.perf_counter() - began - (spent["compiling"] - before)
        return result

    def counting(program: programs.Program, key: Any, lowered: Any) -> None:
        compile_(program, key, lowered)
        fusions[program.function.__name__] = program._code[key].compiled.as_text().count(" fusion(")

    @contextlib.contextmanager
    def timing() -> Iterator[Any]:
        began = time.perf_counter()
        with side_by_side() as rehearse:
            yield rehearse
        spent["compiling"] += time.perf_counter() - began

    with (
        mock.patch.multiple(programs.Program, __call__=waiting, _compile=counting),
        mock.patch.object(programs, "side_by_side", timing),
    ):
        yield spent, fusions


ONCE = {
    "probe",
    "first_prices",
    "_first_state",
    "begin_all",
    "soft_distances",
    "origin_flows",
    "ray",
    "is_certificate",
}


def of_solves(make: Callable[[], jaxmcf.Problem], tol: float, work: Any, backend: str) -> Timed:
    job = work(make(), tol, backend)
    for method in ("cycles", "auto", "entropic"):  # loads the compiled code of the host
        jaxmcf.solve(replace(jaxmcf.generate.grid(9, 9, 300), objective="throughput"), method, "cpu")
    began = time.perf_counter()
    with watching() if backend == "jax" else contextlib.nullcontext((Counter(), {})) as (spent, fusions):
        solutions = job()
    cold = time.perf_counter() - began
    seconds, host = cold - spent["compiling"], cold - spent.total()
    if backend == "jax" and has_accelerator():  # its programs overlap with the host, unless they are watched
        seconds = median_seconds({"warm": job}, 1)["warm"]
    objective = sum(verified(one.problem, one).objective for one in solutions)
    kernels = sum(
        count
        for name, count in fusions.items()
        if name not in ONCE and (name == "step_all" or "step_all" not in fusions)
    )
    return Timed(
        seconds, objective, cold, spent["compiling"], host, max(one.iterations for one in solutions), kernels
    )


def of_routing(make: Callable[[], jaxmcf.Problem], backend: str) -> Timed:
    problem = make()
    began, oracle = time.perf_counter(), jaxmcf.Oracle(problem, backend)
    with watching() as (spent, fusions):
        cost = oracle.route(problem.cost.unit_cost).cost
    cold, warm = (
        time.perf_counter() - began,
        median_seconds({"": partial(oracle.route, problem.cost.unit_cost)}, 5),
    )
    return Timed(warm[""], cost, cold, spent["compiling"], kernels=sum(fusions.values()))


def has_accelerator() -> bool:
    import jax

    return jax.default_backend() != "cpu"


def device_name() -> str:
    import jax

    return jax.devices()[0].device_kind


def on_device(measure: Callable[[str], Timed]) -> Timed:
    with tempfile.TemporaryDirectory() as empty:
        return in_own_process(measure, "jax", JAX_COMPILATION_CACHE_DIR=empty)


def beside_two_cores(measure: Callable[[str], Timed], tol: float) -> tuple[Timed, float]:
    peer, own = in_own_process(measure, "cpu", NUMBA_NUM_THREADS="2", JAX_PLATFORMS="cpu"), on_device(measure)
    np.testing.assert_allclose(own.objective, peer.objective, rtol=2 * tol)
    return own, peer.seconds


def solves(make: Callable[[], jaxmcf.Problem], tol: float, work: Any = solving) -> tuple[Timed, float]:
    return beside_two_cores(partial(of_solves, make, tol, work), tol)


def routing(*words: str) -> tuple[Timed, float]:
    return beside_two_cores(partial(of_routing, partial(listed, *words)), 1e-11)


def alone(make: Callable[[], jaxmcf.Problem], tol: float) -> tuple[Timed, float]:
    return on_device(partial(of_solves, make, tol, solving)), np.nan


def beside_pdmcf(nodes: int) -> tuple[Timed, float]:
    problem, utility, seconds = in_own_process(pdmcf_peer.run, nodes)
    own = alone(partial(replace, problem), FAIR_GAP)[0]
    if own.objective < utility:
        sys.exit(f"fairness on {nodes} nodes: {own.objective}, beside {utility}")
    return own, seconds


# Each row's work, and the factor that it should gain on a GPU.
ROWS: dict[str, tuple[Callable[[], tuple[Timed, float]], float | str]] = {
    "planar1000": (partial(solves, partial(listed, "planar1000"), LINEAR_GAP), ""),
    "planar2500": (partial(solves, partial(listed, "planar2500"), LINEAR_GAP), 8),
    "Philadelphia": (partial(solves, partial(listed, "Philadelphia", "linear"), LINEAR_GAP), 2.5),
    "ASN2k-congestion": (partial(solves, partial(gravity_problem, "ASN2k.json", "congestion"), GAP), 15),
    "ASN2k-throughput": (partial(solves, partial(gravity_problem, "ASN2k.json", "throughput"), GAP), 15),
    "route-planar2500": (partial(routing, "planar2500"), 10),
    "route-Philadelphia": (partial(routing, "Philadelphia", "linear"), 10),
    "failures-UsCarrier": (
        partial(solves, partial(gravity_problem, "UsCarrier.json", "congestion"), GAP, failing),
        10,
    ),
    "fairness-300": (partial(beside_pdmcf, 300), 5),
    "fairness-1000": (partial(beside_pdmcf, 1000), 5),
    "large-roads": (partial(alone, partial(networks.linear_roads, *LARGEST), GAP), ""),
}
HEADER = [
    "Work",
    "Device",
    "Steps",
    "Fusions",
    "Compiling, s",
    "Host, s",
    "Cold, s",
    "Warm, s",
    "Peer, s",
    "Times faster",
    "Target",
]


def row(name: str) -> list[object]:
    measure, target = ROWS[name]
    own, peer = measure()
    figures = own.compiling, own.host, own.cold, own.seconds, peer, peer / own.seconds
    three_digits = partial(np.format_float_positional, precision=3, fractional=False, trim="-")
    return [
        name,
        in_own_process(device_name),
        own.steps or "",
        own.kernels,
        *("" if np.isnan(one) else three_digits(one) for one in figures),
        target,
    ]


TABLES = {
    "gpu": Table(
        one_row(row), [name for name in ROWS if "PDMCF" in os.environ or "fairness" not in name], HEADER
    )
}
