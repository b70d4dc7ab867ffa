"""Parity of every oracle with SciPy. The `jax` cases run on whatever device JAX picks."""

import dataclasses

import numpy as np
import pytest

import jaxmcf
from jaxmcf.formulation.lowering import lower
from jaxmcf.model.paths import Paths
from jaxmcf.oracles.mixture import Mixture, RoutingCosts
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels.elimination import ordering
from jaxmcf_kernels.elimination.analysis import analyse
from jaxmcf_kernels.paths.tracing import path_sums
from problems import BACKENDS, INF, linear, tangled
from references import incidence, scipy_distances

ORACLES = [("cpu", "elimination"), ("cpu", "dijkstra"), ("jax", "elimination"), ("jax", "bellman-ford")]
every_oracle = pytest.mark.parametrize(("backend", "algorithm"), ORACLES)


def assert_routes_like_scipy(oracle, cost):
    problem = oracle.problem
    routing, distance = oracle.route(cost), scipy_distances(problem, cost)
    np.testing.assert_allclose(routing.distance, distance, rtol=1e-13)
    routed = np.where(distance < INF, problem.demand.amount, 0)
    nodes = len(problem.network.nodes)
    supply = np.bincount(problem.origin_index, routed, nodes) - np.bincount(
        problem.destination_index, routed, nodes
    )
    np.testing.assert_allclose(incidence(problem) @ routing.flow, supply, atol=1e-9)
    used = routing.flow > 0
    assert routing.flow.min() >= 0
    assert routing.flow[used] @ cost[used] == pytest.approx(
        routed[routed > 0] @ distance[routed > 0], rel=1e-12
    )
    assert routing.cost == pytest.approx(problem.demand.amount @ distance, rel=1e-12)


@every_oracle
@pytest.mark.parametrize("seed", range(4))
def test_gives_scipys_distances_and_conserves_flow(backend, algorithm, seed):
    problem = tangled(seed, nodes=90, arcs=250, pairs=600)
    oracle = jaxmcf.Oracle(problem, backend, algorithm=algorithm)
    random = np.random.default_rng(seed)
    own = problem.cost.unit_cost
    for cost in (
        own,
        random.permutation(own),
        0 * random.random(len(own)),
        10 ** random.uniform(-6, 6, len(own)),
    ):
        assert_routes_like_scipy(oracle, cost)


@pytest.mark.parametrize("algorithm", ["elimination", "dijkstra"])
def test_cpu_oracles_on_many_small_graphs(algorithm):
    for seed in range(150):
        problem = tangled(seed, nodes=4 + seed % 40, arcs=1 + seed, pairs=1 + seed % 60)
        assert_routes_like_scipy(jaxmcf.Oracle(problem, "cpu", algorithm=algorithm), problem.cost.unit_cost)


def test_without_metis_the_order_is_right_and_fills_little_more(monkeypatch):
    graph = lower(jaxmcf.generate.grid(30, 30, 1)).form.graph
    by_metis = len(analyse(graph, 10**9, 10**9).upper)
    monkeypatch.setattr(ordering, "pymetis", None)
    assert (
        len(analyse(graph, 10**9, 10**9).upper) < 1.2 * by_metis
    )  # in the nodes' own order it is over twice
    for seed in range(40):
        problem = tangled(seed, nodes=4 + seed, arcs=1 + 3 * seed, pairs=30)
        assert_routes_like_scipy(
            jaxmcf.Oracle(problem, "cpu", algorithm="elimination"), problem.cost.unit_cost
        )


@every_oracle
def test_a_tight_memory_budget_changes_nothing(backend, algorithm):
    problem = tangled(1, nodes=90, arcs=250, pairs=600)
    oracle = jaxmcf.Oracle(problem, backend, algorithm=algorithm, memory_budget=60_000)
    assert_routes_like_scipy(oracle, problem.cost.unit_cost)
    assert len(list(oracle._pricer.trees(problem.cost.unit_cost.copy()))) > 1


@every_oracle
@pytest.mark.parametrize("seed", range(4))
def test_rebuilt_paths_are_the_loaded_ones_and_have_no_loops(backend, algorithm, seed):
    problem = tangled(seed, nodes=90, arcs=250, pairs=600)
    cost = problem.cost.unit_cost.copy()
    routable = problem.demand.amount * (scipy_distances(problem, cost) < INF)
    problem = dataclasses.replace(problem, demand=dataclasses.replace(problem.demand, amount=routable))
    oracle = jaxmcf.Oracle(problem, backend, algorithm=algorithm)
    flow, pricer = np.zeros(len(cost)), oracle._pricer
    mixture = Mixture(pricer.form, pricer.trees, [RoutingCosts.of(cost, np.zeros(len(cost)))], np.ones(1))
    for path in Paths(problem, *mixture.listed_paths()):
        flow[list(path.arcs)] += path.flow
        assert len(set(path.nodes)) == len(path.nodes)
        assert path.origin == problem.demand.origin[path.commodity]
        assert path.destination == problem.demand.destination[path.commodity]
    np.testing.assert_allclose(flow, oracle.route(cost).flow, atol=1e-9)


@every_oracle
def test_a_graph_of_self_loops_only(backend, algorithm):
    problem = linear([(1, 1, 1, INF), (2, 2, 0, INF)], [(1, 2, 3)])
    assert_routes_like_scipy(jaxmcf.Oracle(problem, backend, algorithm=algorithm), problem.cost.unit_cost)


@every_oracle
def test_a_hub_with_many_arcs(backend, algorithm):
    spokes = [(node, 0, node % 5, INF) for node in range(1, 60)] + [
        (0, node, 1, INF) for node in range(1, 60)
    ]
    problem = linear(spokes, [(node, 60 - node, 1) for node in range(1, 60)])
    assert_routes_like_scipy(jaxmcf.Oracle(problem, backend, algorithm=algorithm), problem.cost.unit_cost)


@pytest.mark.parametrize(("backend", "fallback"), [("cpu", "dijkstra"), ("jax", "bellman-ford")])
def test_choice_follows_the_fill(backend, fallback):
    grid = jaxmcf.generate.grid(25, 25, 2000)
    assert jaxmcf.Oracle(grid, backend).algorithm == "elimination"
    random = np.random.default_rng(0)
    tail, head = np.arange(24000) % 3000, random.integers(0, 3000, 24000)
    demand = jaxmcf.Demand(*random.integers(0, 3000, (2, 100)), 1.0)
    expander = jaxmcf.Problem(jaxmcf.Network(tail, head), demand, jaxmcf.Linear(1.0))
    assert jaxmcf.Oracle(expander, backend).algorithm == fallback


def test_one_origin_is_not_worth_an_elimination():
    grid = jaxmcf.generate.grid(25, 25, 10)
    assert (
        jaxmcf.Oracle(dataclasses.replace(grid, demand=jaxmcf.Demand([1], [625], 1)), "cpu").algorithm
        == "dijkstra"
    )


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("cost", "complaint"), [([1, np.nan], "arc 1"), ([-1, 1], "arc 0"), ([1, 2, 3], "3 values")]
)
def test_bad_costs_are_refused(backend, cost, complaint):
    oracle = jaxmcf.Oracle(linear([(1, 2, 1, 1), (1, 2, 3, 5)], [(1, 2, 2)]), backend)
    with pytest.raises(jaxmcf.InputError, match=complaint):
        oracle.route(cost)


def test_jax_settings_are_left_alone():
    import jax

    before = jax.config.jax_compilation_cache_dir
    problem = linear([(1, 2, 1 + 1e-12, INF), (1, 2, 1, INF)], [(1, 2, 1)])
    assert jaxmcf.Oracle(problem, "jax").route(problem.cost.unit_cost).flow.tolist() == [0, 1]
    assert jax.numpy.zeros(1).dtype == np.float32
    assert jax.config.jax_compilation_cache_dir == before


@pytest.mark.parametrize("algorithm", ["elimination", "dijkstra"])
def test_path_sums_of_the_costs_are_the_distances(algorithm):
    problem = jaxmcf.generate.planar(120, 900)
    oracle, cost = PathOracle(lower(problem).form, "cpu", algorithm, 2**30), problem.cost.unit_cost
    for trees in oracle.trees(cost):
        np.testing.assert_allclose(path_sums(trees, cost), trees.distance, rtol=1e-9)
