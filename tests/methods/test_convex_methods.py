"""Cycle cancelling, cancel and tighten, and flow deviation. See also test_convex_mechanisms."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods import CancelAndTighten, CycleCancelling, FlowDeviation
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.cancelling.karp import Karp, first_cycle
from jaxmcf_kernels.cancelling.karp_xla import JaxKarp
from problems import BACKENDS, INF, linear, slow, smooth
from references import DATA, needs_data

METHODS = ["cycle-cancelling", "cancel-and-tighten", "flow-deviation"]
TWO = jaxmcf.Network([1, 1], [2, 2])
DELAY = {  # each file's least Kleinrock delay, as we computed it, and its relative accuracy
    "telecom/C22.txt": (11.563062, 1e-7),
    "telecom/C148.txt": (151.926871, 1e-8),
    "planar/planar30": (40.56679831, 2e-8),
}
TOLERANCES = dict(zip([*METHODS, "primal-partitioning"], [1e-6, 1e-5, 1e-4, 1e-6], strict=True))


def cycle_means(graph, cost, walk=()):
    """Of every simple cycle, by enumeration."""
    for arc in np.flatnonzero(cost < INF):
        longer = [*walk, arc]
        if walk and graph.tail[arc] != graph.head[walk[-1]]:
            continue
        if graph.head[arc] == graph.tail[longer[0]]:
            yield cost[longer].mean()
        elif graph.head[arc] not in graph.tail[longer]:
            yield from cycle_means(graph, cost, longer)


@pytest.mark.parametrize("backend", BACKENDS)
def test_minimum_mean_cycles_agree_with_enumeration(backend):
    acyclic = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        nodes, arcs = int(random.integers(1, 8)), int(random.integers(1, 16))
        graph = Graph(nodes, *random.integers(0, nodes, (2, arcs)).astype(np.int32))
        cost = random.integers(-3, 4, (5, arcs)) if seed % 2 else random.normal(size=(5, arcs))
        cost = np.where(random.random(cost.shape) < 0.2, INF, cost)
        walks = (Karp(graph) if backend == "cpu" else JaxKarp(graph, 6)).walks(cost)
        for own, mean, walk in zip(cost, *walks, strict=True):
            assert mean == pytest.approx(min(cycle_means(graph, own), default=INF), abs=1e-12), seed
            acyclic += mean == INF
            if mean < INF:
                cycle = first_cycle(graph, walk)
                assert own[cycle].mean() == pytest.approx(mean, abs=1e-12), seed
                assert np.array_equal(graph.tail[cycle], np.roll(graph.head[cycle], -1)), seed
    assert acyclic


@needs_data
@pytest.mark.parametrize("method", TOLERANCES)
@pytest.mark.parametrize("file", [file if "C22" in file else slow(file) for file in DELAY])
def test_meets_the_reference_delay(file, method):
    problem, (optimum, accuracy) = jaxmcf.read(DATA / file, objective="kleinrock"), DELAY[file]
    solution = jaxmcf.solve(problem, method, tol=TOLERANCES[method])
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(optimum, rel=accuracy + solution.tol)
    assert jaxmcf.verify(problem, solution).ok


@needs_data
@pytest.mark.parametrize("method", ["cycle-cancelling", "cancel-and-tighten", "primal-partitioning"])
def test_reaches_the_equilibrium_of_sioux_falls(method):
    problem = jaxmcf.read(DATA / "tntp/SiouxFalls/SiouxFalls_net.tntp")
    solution = jaxmcf.solve(problem, method, tol=1e-10)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(4231335.28710744, rel=1e-10))
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize(
    ("method", "backend", "seeds"),
    [
        (CycleCancelling(), "cpu", 60),
        (CycleCancelling(batch=1), "cpu", 20),
        (CycleCancelling(), "jax", 4),
        (CancelAndTighten(), "cpu", 60),
        (FlowDeviation("conjugate"), "cpu", 20),
        (FlowDeviation("biconjugate"), "cpu", 40),
        (FlowDeviation("biconjugate"), "jax", 4),
    ],
    ids=str,
)
def test_agrees_with_the_default_method_on_awkward_problems(method, backend, seeds):
    for seed in (seed for seed in range(seeds + 1) if seed % 4):  # the others have poles with no slack
        problem = replace(smooth(seed), capacity=None)
        solution, peer = jaxmcf.solve(problem, method, backend, 1e-4), jaxmcf.solve(problem)
        assert solution.status == peer.status, seed
        assert solution.objective == pytest.approx(peer.objective, rel=1.1e-4), seed
        assert jaxmcf.verify(problem, solution).ok, seed


@pytest.mark.parametrize("method", METHODS)
def test_starts_below_the_poles_or_proves_that_it_cannot(method):
    tight, full = (
        jaxmcf.Problem(TWO, jaxmcf.Demand([1], [2], amount), jaxmcf.Kleinrock(1)) for amount in (1.998, 2)
    )
    assert jaxmcf.solve(tight, method).objective == pytest.approx(2 * 999)
    solution = jaxmcf.solve(full, method)
    assert solution.status == "infeasible"
    assert jaxmcf.verify(full, solution).ok


@pytest.mark.parametrize("method", METHODS)
def test_takes_a_users_function_and_undirected_edges(method):
    network = jaxmcf.Network([1, 1], [2, 2], undirected=[True, False])
    problem = jaxmcf.Problem(network, jaxmcf.Demand([1, 2], [2, 1], [3, 1]), jaxmcf.Convex(lambda y: y**4))
    np.testing.assert_allclose(jaxmcf.solve(problem, method).flow, [2, 2], rtol=1e-5)


@pytest.fixture(scope="module")
def problem():
    planar = jaxmcf.generate.planar(20, 60)
    return jaxmcf.Problem(planar.network, planar.demand, jaxmcf.Kleinrock(1.5 * planar.capacity))


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_is_stopped_has_a_feasible_flow(problem, method):
    solution = jaxmcf.solve(problem, method, max_iterations=12)
    assert (solution.status, solution.flow is None) == ("iteration_limit", False)
    assert jaxmcf.verify(problem, solution).ok


def test_dispersion_counts_the_paths_of_each_entry():
    problem = linear([(1, 2, 1, 1), (1, 2, 3, 5), (2, 3, 1, 9)], [(1, 2, 2), (2, 3, 1), (3, 3, 4)])
    assert jaxmcf.solve(problem, "highs").dispersion().tolist() == [2, 1, 0]


@pytest.mark.parametrize("method", METHODS)
def test_hard_capacities_are_refused(method):
    with pytest.raises(jaxmcf.InputError, match="hard capacities; choose from auto, cycles"):
        jaxmcf.solve(linear([(1, 2, 1, 1)], [(1, 2, 1)]), method)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [(CycleCancelling, "batch", 0), (CancelAndTighten, "shrink", 1), (FlowDeviation, "direction", "up")],
)
def test_settings_are_checked(kind, name, value):
    with pytest.raises(jaxmcf.InputError, match=name):
        kind(**{name: value})
