from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from instances import is_within, origin_destination_rows, read_row
from jaxmcf.gradients.sensitivity import of_flow
from jaxmcf.methods.cycles import descent, master, method, restoration
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.cycles.flows import OriginFlows, cancel_loops
from problems import BACKENDS, INF, awkward, linear
from references import DATA, highs_optimum, listed_optima, needs_data

LARGE = (
    "planar800",
    "planar1000",
    "planar2500",
    "grid7",
    "grid8",
    "grid10",
    "grid11",
    "grid12",
    "grid14",
    "grid15",
)


def listed_rows():
    for row in origin_destination_rows(listed_optima()):
        is_large = row["files"].endswith(LARGE) or any(
            name in row["files"] for name in ("Phila", "Berlin", "BUS")
        )
        yield pytest.param(
            row, marks=[pytest.mark.slow] * is_large, id=f"{row['files']} {row['options']}"[:60]
        )


@needs_data
@pytest.mark.parametrize("row", list(listed_rows()))
def test_meets_the_listed_optimum(row):
    problem = read_row(row)
    solution = jaxmcf.solve(problem)
    assert (solution.status, solution.method) == ("optimal", "cycles")
    assert is_within(solution, row)
    assert jaxmcf.verify(problem, solution).ok


@needs_data
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("SiouxFalls/SiouxFalls", {}),
        ("Barcelona/Barcelona", {}),
        ("Winnipeg/Winnipeg", {}),
        ("Chicago-Sketch/ChicagoSketch", {"toll_factor": 0.02, "distance_factor": 0.04}),
    ],
)
def test_equilibrium_has_the_published_link_flows(name, options):
    problem = jaxmcf.read(DATA / f"tntp/{name}_net.tntp", **options)
    solution, cost = jaxmcf.solve(problem, tol=1e-12), problem.cost
    volume = np.loadtxt(DATA / f"tntp/{name}_flow.tntp", skiprows=1, usecols=2)
    rises = cost.free_flow_time * cost.alpha * cost.beta > 0
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok
    np.testing.assert_allclose(solution.flow[rises], volume[rises], rtol=1e-5, atol=1e-2)


@pytest.mark.parametrize("cost", ["linear", "delay"])
def test_backends_agree(cost, monkeypatch):
    monkeypatch.setattr(method, "is_master_due", lambda job, state, _: state.progress.steps % 4 == 0)
    problem = jaxmcf.generate.grid(7, 7, 200)
    if cost == "delay":
        problem = replace(problem, cost=jaxmcf.Kleinrock(problem.capacity), capacity=None)
    on_cpu, on_jax = (jaxmcf.solve(problem, "cycles", backend) for backend in BACKENDS)
    assert on_jax.objective == pytest.approx(on_cpu.objective, rel=2e-6)
    assert any("restricted master" in step.details for step in on_jax.history)
    assert jaxmcf.verify(problem, on_jax).ok


def test_few_cycles_at_a_time_reach_the_same_equilibrium(monkeypatch):
    grid = jaxmcf.generate.grid(9, 9, 300)
    problem = jaxmcf.Problem(grid.network, grid.demand, jaxmcf.BPR(grid.cost.unit_cost, grid.capacity / 3))
    free = jaxmcf.solve(problem)
    monkeypatch.setattr("jaxmcf.oracles.forest.MAX_CYCLE_ARCS", 1000)
    held = jaxmcf.solve(problem)
    assert (held.status, held.objective) == ("optimal", pytest.approx(free.objective, rel=2e-6))
    assert held.history[1].details["cycles"] < free.history[1].details["cycles"]


def test_column_generation_finishes_when_all_else_fails(monkeypatch):
    monkeypatch.setattr(master, "restricted_master", lambda *_: None)
    monkeypatch.setattr(descent, "shift_flows", lambda *_: None)
    monkeypatch.setattr(restoration, "shift_flows", lambda *_: None)
    for seed in range(20):
        problem = awkward(seed)
        solution = jaxmcf.solve(problem, "cycles")
        assert solution.objective == pytest.approx(highs_optimum(problem), rel=1.1e-6), seed
        assert jaxmcf.verify(problem, solution).ok, seed
        if solution.flow is not None:
            carried = np.bincount(
                solution.paths().commodity, solution.paths().flow, len(problem.demand.amount)
            )
            moved = problem.origin_index != problem.destination_index
            np.testing.assert_allclose(carried, problem.demand.amount * moved, atol=1e-9)


def test_loops_of_parents_from_rounding_are_survived():
    """Behind a huge cost, a tiny demand sees the cheap two-way arcs as free."""
    grid = jaxmcf.generate.grid(9, 9, 400)
    arcs = [(tail, head, 1e-3, INF) for tail, head in zip(grid.network.tail, grid.network.head, strict=True)]
    demand = [*zip(grid.demand.origin, grid.demand.destination, grid.demand.amount, strict=True)]
    problem = linear([*arcs, (0, 41, 1e15, INF)], demand + [(0, node, 1e-15) for node in range(1, 82)])
    solution = jaxmcf.solve(problem, "cycles")
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok


def test_the_restricted_master_may_have_no_rows(monkeypatch):
    """The only priced arc is a bridge, which no cycle changes."""
    start = jaxmcf.solve(linear([(0, 1, 1, 1), (1, 2, 1, INF), (1, 2, 2, INF)], [(0, 2, 1)]))
    problem = linear([(0, 1, 1, 1), (1, 2, 2, INF), (1, 2, 1, INF)], [(0, 2, 1 + 1e-7)])
    monkeypatch.setattr(method, "is_master_due", lambda *_: True)
    solution = jaxmcf.solve(problem, "cycles", "cpu", start=start)
    assert "restricted master" in solution.history[1].details
    assert solution.status == "infeasible"
    assert jaxmcf.verify(problem, solution).ok


def test_loops_are_cancelled_and_flow_from_nowhere_is_dropped():
    graph = Graph(5, np.array([0, 1, 2, 2, 4], np.int32), np.array([1, 2, 1, 3, 3], np.int32))
    flows = OriginFlows(
        np.array([0]),
        np.array([0]),
        np.array([5]),
        np.arange(5, dtype=np.int32),
        np.array([1, 3, 2, 1, 1e-17]),
    )
    assert cancel_loops(graph, np.array([0], np.int32), flows, 0, 1).tolist() == [1, 1, 0, 1, 0]


def test_the_flows_gradient_sees_every_cycle_however_few_a_step_takes(monkeypatch):
    grid = jaxmcf.generate.grid(9, 9, 300)
    problem = jaxmcf.Problem(grid.network, grid.demand, jaxmcf.BPR(grid.cost.unit_cost, grid.capacity / 3))
    solution, weight = jaxmcf.solve(problem, tol=1e-10), grid.cost.unit_cost
    whole = of_flow(problem, solution, ["fixed_cost"], weight)["fixed_cost"]
    monkeypatch.setattr("jaxmcf.oracles.forest.MAX_CYCLE_ARCS", 1)
    assert whole.any()
    np.testing.assert_array_equal(of_flow(problem, solution, ["fixed_cost"], weight)["fixed_cost"], whole)
