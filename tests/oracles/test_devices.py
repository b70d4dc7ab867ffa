"""The jax backend: ready for a GPU as far as that can be shown without one."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import optax
import pytest

import jaxmcf
from jaxmcf.cli import main
from jaxmcf.formulation.lowering import lower
from jaxmcf.methods import table
from jaxmcf_kernels.runtime import device
from jaxmcf_kernels.runtime.programs import Program

ROOT = Path(__file__).parents[2]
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
    "progressive-filling": (replace(PLANAR, objective="max-min", capacity=PLANAR.capacity / 2), 1e-6),
    "evans": (jaxmcf.Problem(PLANAR.network, jaxmcf.Gravity([1, 9, 20], 50, 50, 0.01), PLANAR.cost), 1e-6),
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
    seen, call = defaultdict(dict), Program.__call__

    def record(program, *arguments, **static):
        shapes = str(jax.tree.map(np.shape, arguments)), *static.items()
        seen[program.function].setdefault(shapes, (arguments, static))
        return call(program, *arguments, **static)

    monkeypatch.setattr(Program, "__call__", record)
    return seen


@pytest.mark.parametrize("method", [name for name in table.METHODS if name != "logit"])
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
    for method in ("entropic", "accpm", "pdcgm", "cycle-cancelling"):
        jaxmcf.solve(RUNS[method][0], method, "jax", max_iterations=15)
    jaxmcf.solve(DELAY, "cycles", "jax", tol=1e-9)
    for mesh in (None, jax.sharding.Mesh(jax.local_devices(), (device.ORIGINS,))):
        monkeypatch.setattr("jaxmcf_kernels.blocks.router.local_mesh", lambda mesh=mesh: mesh)
        for algorithm in ("elimination", "bellman-ford"):
            oracle = jaxmcf.Oracle(PLANAR, "jax", algorithm=algorithm)
            oracle.route(PLANAR.cost.unit_cost)
            assert list(oracle._pricer.trees(PLANAR.cost.unit_cost))
    assert {"route", "route_each", "grow", "walks", "soft_load", "exact_covariance", "propose"} <= {
        function.__name__ for function in calls
    }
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


def test_auto_stays_on_the_cpu_where_no_gpu_was_measured_to_win_and_looks_for_none(accelerator, monkeypatch):
    monkeypatch.setattr(table, "DEVICE_SIZE", 100)
    solution = jaxmcf.solve(PLANAR)
    assert (solution.method, solution.backend, jaxmcf.Oracle(PLANAR).backend, accelerator) == (
        "cycles",
        "cpu",
        "cpu",
        [],
    )


@pytest.mark.parametrize(
    ("problem", "tol", "least_size", "takes_it"),
    [
        (PLANAR, 1e-6, 100, True),
        (PLANAR, 1e-6, 10**6, False),
        (PLANAR, 1e-9, 100, False),
        (DELAY, 1e-6, 100, False),
        (replace(PLANAR, objective="congestion"), 1e-6, 100, False),
        (RUNS["pdcgm"][0], 1e-6, 100, False),
    ],
)
def test_auto_takes_a_gpu_for_just_what_it_was_measured_to_win(
    accelerator, monkeypatch, problem, tol, least_size, takes_it
):
    monkeypatch.setitem(table.GPU_WINS_FROM, "cost", least_size)
    choice = table.choose("auto", "auto", tol, lower(problem))
    assert (choice.method.name == "entropic", choice.backend) == (takes_it, "jax" if takes_it else "cpu")


@pytest.mark.parametrize(
    ("broken", "fault"),
    [
        (
            "jaxmcf_kernels.runtime.device.has_accelerator",
            RuntimeError("Unable to initialize backend 'cuda': no driver"),
        ),
        ("jax.device_put", jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")),
    ],
)
def test_auto_goes_on_with_the_cpu_if_the_gpu_fails(accelerator, monkeypatch, broken, fault):
    monkeypatch.setitem(table.GPU_WINS_FROM, "cost", 100)
    monkeypatch.setattr(broken, mock.Mock(side_effect=fault))
    with pytest.warns(UserWarning, match=f"{fault}.*going on with the CPU"):
        solution = jaxmcf.solve(PLANAR)
    assert (solution.status, solution.method, solution.backend) == ("optimal", "cycles", "cpu")


def test_a_device_that_was_asked_for_and_fails_is_named(monkeypatch, capsys):
    fault = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
    monkeypatch.setattr(jax, "device_put", mock.Mock(side_effect=fault))
    assert main(["solve", str(ROOT / "examples/telecom/arcs.csv"), "--backend", "jax"]) == 1
    assert "Out of memory); try --backend cpu" in capsys.readouterr().err


def test_under_cpu_the_users_own_jax_code_is_kept_off_the_default_device():
    places = set()

    def cost(load):
        places.add(jax.config.jax_default_device)
        return load @ load

    def update(gradient, state, *_):
        places.add(jax.config.jax_default_device)
        return -0.1 * gradient, state

    convex = replace(PLANAR, cost=jaxmcf.Convex(cost), capacity=None)
    assert jaxmcf.verify(convex, jaxmcf.solve(convex, backend="cpu")).ok
    subgradient = jaxmcf.methods.Subgradient(optax.GradientTransformation(lambda _: (), update))
    jaxmcf.solve(PLANAR, subgradient, "cpu", max_iterations=1)
    assert places == {"cpu"}


def test_jax_batches_follow_the_devices_memory(monkeypatch):
    class Small:
        def memory_stats(self):
            return {"bytes_limit": 30_000, "bytes_in_use": 10_000}

    def batches():
        return len(jaxmcf.Oracle(PLANAR, "jax", algorithm="elimination")._pricer.router._batches.parts)

    with_all_memory = batches()
    monkeypatch.setattr(device, "local_devices", lambda: [Small()])
    assert (device.free_memory(), batches() > with_all_memory) == (20_000, True)
