"""The jax backend: ready for a GPU as far as that can be shown without one; many devices; many processes."""

import json
import os
import re
import socket
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxmcf
from jaxmcf.cli import main
from jaxmcf.formulation.lowering import lower
from jaxmcf_kernels import device
from references import DATA, needs_data

ROOT = Path(__file__).parents[1]
PLANAR = jaxmcf.generate.planar(30, 100)
DELAY = replace(PLANAR, cost=jaxmcf.Kleinrock(1.5 * PLANAR.capacity), capacity=None)
GOODS = jaxmcf.Commodities([{k + 1: 90, 20: -90} for k in range(3)])
RUNS = {
    "cycles": (PLANAR, 1e-6),
    "entropic": (PLANAR, 1e-6),
    "accpm": (PLANAR, 1e-6),
    "bundle": (PLANAR, 1e-6),
    "pdcgm": (replace(PLANAR, demand=GOODS, capacity=150), 1e-6),
    "dantzig-wolfe": (PLANAR, 1e-6),
    "subgradient": (PLANAR, 1e-2),
    "highs": (PLANAR, 1e-6),
    "path-simplex": (replace(PLANAR, objective="congestion"), 1e-6),
    "primal-partitioning": (PLANAR, 1e-6),
    "network-simplex": (replace(PLANAR, demand=jaxmcf.Demand([1, 1], [20, 9], 90), capacity=80), 1e-6),
    "cycle-cancelling": (DELAY, 1e-3),
    "cancel-and-tighten": (DELAY, 1e-3),
    "flow-deviation": (DELAY, 1e-2),
}
MOST_COMPILATIONS = 20


@pytest.fixture
def calls(monkeypatch):
    """For each program that runs, its arguments for each set of shapes."""
    seen, call = defaultdict(dict), device.Program.__call__

    def record(program, *arguments, **static):
        shapes = str(jax.tree.map(np.shape, arguments)), *static.items()
        seen[program.function].setdefault(shapes, (arguments, static))
        return call(program, *arguments, **static)

    monkeypatch.setattr(device.Program, "__call__", record)
    return seen


@pytest.mark.parametrize("method", jaxmcf.methods.table.METHODS)
def test_jax_agrees_with_cpu_and_compiles_a_few_programs(method, calls):
    problem, tol = RUNS[method]
    on_jax, on_cpu = (jaxmcf.solve(problem, method, backend, tol) for backend in ("jax", "cpu"))
    assert (on_jax.status, on_jax.objective) == ("optimal", pytest.approx(on_cpu.objective, rel=tol))
    assert jaxmcf.verify(problem, on_jax).ok
    assert 0 < sum(map(len, calls.values())) <= MOST_COMPILATIONS


def test_a_solution_names_jax_only_if_a_program_ran(calls):
    bounded = replace(PLANAR, demand=replace(GOODS, upper=60), capacity=150)
    on_host = jaxmcf.solve(bounded, backend="jax")
    assert (on_host.status, on_host.backend, len(calls)) == ("optimal", "cpu", 0)
    assert jaxmcf.solve(PLANAR, backend="jax").backend == "jax"
    assert jaxmcf.solve(bounded, backend="jax").backend == "cpu"


def test_every_jax_program_lowers_for_cuda_with_no_host_callback(calls, monkeypatch):
    jaxmcf.solve(DELAY, jaxmcf.methods.Entropic(max_dense_rows=0), "jax", max_iterations=1)
    with monkeypatch.context() as patch:
        patch.setattr("jaxmcf_kernels.soft.xla.threads_for", lambda _: 2)
        jaxmcf.solve(PLANAR, "entropic", "jax", max_iterations=0)
    for method in ("entropic", "accpm", "pdcgm", "cycle-cancelling"):
        jaxmcf.solve(RUNS[method][0], method, "jax", max_iterations=15)
    monkeypatch.setattr("jaxmcf.methods.cycles.tuning.NEWTON_PERIOD", 2)
    jaxmcf.solve(DELAY, "cycles", "jax", tol=1e-9)
    for mesh in (None, jax.sharding.Mesh(jax.local_devices(), (device.ORIGINS,))):
        for module in ("bellman_ford", "elimination.xla"):
            monkeypatch.setattr(f"jaxmcf_kernels.{module}.local_mesh", lambda mesh=mesh: mesh)
        for algorithm in ("elimination", "bellman-ford"):
            oracle = jaxmcf.Oracle(PLANAR, "jax", algorithm=algorithm)
            oracle.route(PLANAR.cost.unit_cost)
            assert list(oracle._pricer.trees(PLANAR.cost.unit_cost))
    source = "".join(
        file.read_text("utf-8") for folder in ("jaxmcf", "kernels") for file in (ROOT / folder).rglob("*.py")
    )
    programs = set(re.findall(r"(?:\bProgram|(?<![.\w])(?<!def )run)\(\s*(\w+)", source)) - {
        "function",
        "stage",
    }
    programs |= set(re.findall(r"engine\.call\(\s*(?:\w+\.)?(\w+)", source))
    assert {function.__name__ for function in calls} == programs
    for function, by_shape in calls.items():
        for arguments, static in by_shape.values():
            with jax.enable_x64(True):
                jitted = jax.jit(partial(function, **static))
                text = jax.export.export(jitted, platforms=["cuda"])(*arguments).mlir_module()
            assert "callback" not in re.sub(r"(?m)^#loc.*", "", text), function.__name__


@pytest.mark.parametrize("algorithm", ["elimination", "bellman-ford"])
def test_a_routing_sends_the_jax_device_its_costs_and_no_more(algorithm, monkeypatch):
    oracle, cost, sent = jaxmcf.Oracle(PLANAR, "jax", algorithm=algorithm), PLANAR.cost.unit_cost, []
    expected, put = oracle.route(cost).cost, jax.device_put
    monkeypatch.setattr(
        jax, "device_put", lambda arrays, *where: sent.extend(jax.tree.leaves(arrays)) or put(arrays, *where)
    )
    with jax.transfer_guard("disallow"):
        assert oracle.route(2 * cost).cost == 2 * expected
    assert cost.nbytes <= sum(array.nbytes for array in sent) < 2 * cost.nbytes


@pytest.mark.parametrize("method", ["cycles", "entropic", "accpm", "bundle"])
def test_a_solve_on_jax_makes_no_implicit_transfer(method):
    with jax.transfer_guard("disallow"):
        assert jaxmcf.solve(PLANAR, method, "jax").status == "optimal"


def test_under_entropic_the_host_sees_a_few_scalars_a_step(monkeypatch):
    moved, by_step = [], []

    def watched(transfer, arrays, *where):
        moved.extend(np.size(array) for array in jax.tree.leaves(arrays))
        return transfer(arrays, *where)

    for name in ("device_get", "device_put"):
        monkeypatch.setattr(jax, name, partial(watched, getattr(jax, name)))
    solution = jaxmcf.solve(PLANAR, "entropic", "jax", callback=lambda _: by_step.append(sum(moved)))
    first, *steps, last = np.diff(by_step, prepend=0)
    assert solution.status == "optimal"
    assert 0 < max(steps) < 30 < len(PLANAR.capacity) < min(first, last)


@pytest.fixture
def accelerator(monkeypatch):
    """Makes `auto` see one, and lists the times that it looks."""
    looks = []
    monkeypatch.setattr(device, "has_accelerator", lambda: looks.append(1) or True)
    return looks


def test_auto_leaves_a_small_problem_on_the_cpu_without_looking_for_a_device(accelerator):
    solution = jaxmcf.solve(PLANAR)
    assert (solution.method, solution.backend, accelerator) == ("cycles", "cpu", [])


@pytest.mark.parametrize(
    ("problem", "tol", "takes_it"),
    [(PLANAR, 1e-6, True), (PLANAR, 1e-9, False), (RUNS["pdcgm"][0], 1e-6, False)],
)
def test_auto_takes_entropic_on_an_accelerator_for_a_large_problem_that_suits_it(
    accelerator, monkeypatch, problem, tol, takes_it
):
    monkeypatch.setattr("jaxmcf.methods.table.DEVICE_SIZE", 100)
    choice = jaxmcf.methods.table.choose("auto", "auto", tol, lower(problem))
    assert (choice.method.name == "entropic", choice.backend) == (takes_it, "jax")


def test_jax_batches_follow_the_devices_memory(monkeypatch):
    class Small:
        def memory_stats(self):
            return {"bytes_limit": 30_000, "bytes_in_use": 10_000}

    def batches():
        return len(jaxmcf.Oracle(PLANAR, "jax", algorithm="elimination")._pricer.router._batches)

    with_all_memory = batches()
    monkeypatch.setattr(device, "local_devices", lambda: [Small()])
    assert (device.free_memory(), batches() > with_all_memory) == (20_000, True)


def command(network, *flags, devices=1):
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    words = [sys.executable, "-m", "jaxmcf", "solve", str(network), "--backend", "jax", "--json", *flags]
    return subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def two_processes(network, folder, *flags):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        joined = "--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", "2"
    return [
        command(network, *joined, "--process", str(one), "--out", str(folder / str(one)), *flags)
        for one in range(2)
    ]


@pytest.fixture
def uneven(tmp_path):
    """23 origins."""
    main(["generate", "planar", "--nodes", "23", "--pairs", "300", "--out", str(tmp_path)])
    assert len(set(jaxmcf.read(tmp_path / "arcs.csv").origin_index)) == 23
    return tmp_path / "arcs.csv"


@pytest.fixture(params=["uneven", pytest.param("grid12", marks=needs_data)])
def network(request):
    return request.getfixturevalue("uneven") if request.param == "uneven" else DATA / "grid/grid12"


def check_saved(network, printed, saved, devices):
    problem, headline = jaxmcf.read(network), json.loads(printed.splitlines()[-1])
    assert (headline["status"], headline["devices"]) == ("optimal", devices)
    assert headline["objective"] == pytest.approx(jaxmcf.solve(problem, backend="cpu").objective, rel=1e-6)
    assert jaxmcf.verify(problem, jaxmcf.load(saved, problem)).ok


@pytest.mark.parametrize(
    "network", ["uneven", pytest.param("grid12", marks=[needs_data, pytest.mark.slow])], indirect=True
)
def test_four_devices_give_one_devices_optimum(network, tmp_path):
    printed = command(network, "--save", str(tmp_path / "saved"), devices=4).communicate(timeout=300)[0]
    check_saved(network, printed, tmp_path / "saved", 4)


def test_entropic_shares_its_origins_among_four_devices(uneven, tmp_path):
    process = command(uneven, "--save", str(tmp_path / "saved"), "--method", "entropic", devices=4)
    check_saved(uneven, process.communicate(timeout=300)[0], tmp_path / "saved", 4)


@pytest.mark.slow
def test_entropic_shares_its_origins_between_two_processes(uneven, tmp_path):
    both = two_processes(uneven, tmp_path, "--save", str(tmp_path / "saved"), "--method", "entropic")
    printed = [process.communicate(timeout=300) for process in both]
    assert [process.returncode for process in both] == [0, 0], printed
    check_saved(uneven, printed[0][0], tmp_path / "saved", 2)


def test_two_processes_give_one_devices_optimum_and_only_the_first_writes(network, tmp_path):
    method = "cycles" if network.name == "grid12" else "accpm"
    both = two_processes(network, tmp_path, "--save", str(tmp_path / "saved"), "--method", method)
    printed = [process.communicate(timeout=300)[0] for process in both]
    assert [process.returncode for process in both] == [0, 0]
    check_saved(network, printed[0], tmp_path / "saved", 2)
    assert ("{" in printed[1], (tmp_path / "0/arcs.csv").exists(), (tmp_path / "1").exists()) == (
        False,
        True,
        False,
    )


@pytest.mark.parametrize("victim", [0, 1])
def test_when_one_process_dies_the_other_ends_with_an_error_and_no_result(uneven, tmp_path, victim):
    both = two_processes(uneven, tmp_path, "--method", "subgradient", "--tol", "0", "--verbose")
    try:
        assert any(re.match(r"\s+3 ", line) for line in both[victim].stderr)
        both[victim].kill()
        complaint = both[1 - victim].communicate(timeout=90)[1]
    finally:
        for process in both:
            process.kill()
            process.communicate()
    assert both[1 - victim].returncode != 0
    assert re.search("another process is lost|distributed service", complaint)
    assert not (tmp_path / "0").exists()
