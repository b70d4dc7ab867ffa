"""Commodities, bundles, undirected edges and side constraints: by hand, and against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import jaxmcf
from jaxmcf import Bundles, Commodities, Demand, Linear, Network, Problem, SideConstraints
from jaxmcf.methods import Bundle, DantzigWolfe, Highs, Pdcgm
from jaxmcf.methods.bundle import tuning as bundle
from problems import INF, general, linear
from references import arc_lp, highs_optimum, status_of

METHODS = ["auto", "bundle", "pdcgm", "dantzig-wolfe", "highs", "primal-partitioning"]
TWO, RING = Network([1, 1], [2, 2]), Network(["a", "b"], ["b", "a"])
UNIT, THIRD = {1: 1, 2: -1}, -1 / 3
EDGE = Network([1, 1, 2], [2, 2, 1], undirected=[True, False, False])

SOLVED = {
    "barred arcs": (
        Problem(TWO, Commodities({"car": UNIT, "truck": UNIT}, [[0, 0], [INF, 0]]), Linear([1, 2])),
        3,
        [1, 1],
    ),
    "rounded supplies": (
        Problem(Network([1, 2, 3], [2, 3, 4]), Commodities([{1: 1, 2: THIRD, 3: THIRD, 4: THIRD}], 1)),
        2,
        [1, 2 / 3, 1 / 3],
    ),
    "negative cycle": (Problem(RING, Demand([], [], []), Linear(-1), 1), -2, [1, 1]),
    "least flow": (Problem(TWO, Commodities([{1: 2, 2: -2}], [1, 3], lower=[0, 1]), capacity=5), 4, [1, 1]),
    "own bound": (Problem(TWO, Commodities([{1: 2, 2: -2}], [1, 3], upper=[0.5, INF])), 5, [0.5, 1.5]),
    "bundle": (
        Problem(
            Network([1] * 3, [2] * 3),
            Demand([1], [2], 4),
            Linear([1, 2, 5]),
            [2, 9, 9],
            bundles=Bundles([[0, 1]], 3),
        ),
        9,
        [2, 1, 1],
    ),
    "undirected": (Problem(EDGE, Demand([1, 2], [2, 1], 2), Linear([1, 2, 4]), [3, 9, 9]), 5, [3, 1, 0]),
    "equal loads": (
        Problem(
            TWO,
            Demand([1], [2], 2),
            Linear([1, 3]),
            side_constraints=SideConstraints([[1, -1]], lower=0, upper=0),
        ),
        4,
        [1, 1],
    ),
    "a flow's share": (
        Problem(
            TWO,
            Commodities([UNIT, UNIT], [1, 3]),
            side_constraints=SideConstraints(on_flow=[[[0, 0], [0, 2]]], lower=1),
        ),
        3,
        [1.5, 0.5],
    ),
}
NO_OPTIMUM = {
    "endless loop": (Problem(RING, Demand([], [], []), Linear(-1)), "unbounded", "-> a"),
    "endless but cut off": (
        Problem(Network([1, 2, 3], [2, 1, 1]), Demand([1], [3], 1), Linear(-1)),
        "infeasible",
        "origin 1",
    ),
    "bundle": (
        Problem(TWO, Demand([1], [2], 4), Linear(1), bundles=Bundles([[0, 1]], 2, ["duct"])),
        "infeasible",
        "bundle duct",
    ),
    "bounds": (Problem(TWO, Commodities({"oil": UNIT}, upper=0.4)), "infeasible", "commodity oil"),
    "side constraint": (
        Problem(TWO, Demand([1], [2], 1), Linear(1), side_constraints=SideConstraints([[1, 1]], lower=2)),
        "infeasible",
        "side constraint 1 (at least 2)",
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", SOLVED)
def test_reaches_the_known_optimum(method, case):
    problem, optimum, flow = SOLVED[case]
    solution = jaxmcf.solve(problem, method)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
    np.testing.assert_allclose(solution.flow, flow, atol=1e-5)
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", NO_OPTIMUM)
def test_says_why_there_is_no_optimum(method, case):
    problem, status, reason = NO_OPTIMUM[case]
    solution = jaxmcf.solve(problem, method)
    assert solution.status == status
    assert reason in solution.message
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("method", METHODS)
def test_bundles_and_side_constraints_have_prices(method):
    shared, floor = (jaxmcf.solve(SOLVED[case][0], method) for case in ("bundle", "a flow's share"))
    np.testing.assert_allclose([*shared.price, *shared.bundle_price], [1, 0, 0, 3], atol=1e-4)
    np.testing.assert_allclose(floor.side_price, [-1], atol=1e-4)


def test_an_edge_is_told_apart_by_direction():
    solution = jaxmcf.solve(SOLVED["undirected"][0])
    assert solution.method == "cycles"
    np.testing.assert_allclose(
        solution.flow_by_origin(backward=True).toarray(), [[0] * 3, [2, 0, 0]], atol=1e-5
    )
    assert (2, 1) in [path.nodes for path in solution.paths() if path.arcs == (0,)]


@pytest.mark.parametrize("method", ["cycles", "accpm", "pdcgm"])
def test_both_directions_share_one_delay(method):
    problem = Problem(Network([1], [2], undirected=True), Demand([1, 2], [2, 1], [1, 2]), jaxmcf.Kleinrock(4))
    assert jaxmcf.solve(problem, method).objective == pytest.approx(3)


RUNS = [
    (Bundle(), "cpu", 60),
    (Bundle(), "jax", 3),
    (Bundle(aggregated=True), "cpu", 25),
    (Bundle(variable_generation=False), "cpu", 15),
    (Bundle(crossover=True), "cpu", 60),
    (Pdcgm(), "cpu", 60),
    (Pdcgm(), "jax", 3),
    (Pdcgm(aggregated=True), "cpu", 25),
    (DantzigWolfe(), "cpu", 60),
    (DantzigWolfe(aggregated=True, smoothing=False), "cpu", 25),
    (Highs(), "cpu", 60),
    (Highs("ipm"), "cpu", 25),
    ("primal-partitioning", "cpu", 150),
    ("subgradient", "cpu", 12),
]


@pytest.fixture(scope="module")
def drawn():
    """Problems and their optima; the first three are one of each status."""
    cases = [(problem, highs_optimum(problem)) for problem in map(general, range(150))]
    firsts = {status_of(optimum): (problem, optimum) for problem, optimum in reversed(cases)}
    assert len(firsts) == 3
    return [*firsts.values(), *cases]


@pytest.mark.parametrize(("method", "backend", "count"), RUNS, ids=str)
def test_agrees_with_highs(drawn, method, backend, count, monkeypatch):
    monkeypatch.setattr(bundle, "FIRST_CROSSOVER", 1)  # or so small a problem would be solved before it
    tol = {"subgradient": 1e-2, "primal-partitioning": 1e-9}.get(method, 1e-6)
    for number, (problem, optimum) in enumerate(drawn[: 3 + count]):
        solution = jaxmcf.solve(problem, method, backend, tol)
        assert solution.status == status_of(optimum), number
        assert solution.objective == pytest.approx(optimum, rel=1.1 * tol, abs=1e3 * tol**1.5), number
        assert jaxmcf.verify(problem, solution).ok, number
        if solution.flow is not None:
            paths = solution.paths()
            carried = np.bincount(paths.arcs, np.repeat(paths.flow, np.diff(paths.first)), len(solution.flow))
            np.testing.assert_allclose(carried, solution.flow, atol=1e-7)


def single(seed):
    """The first origin or commodity of a general problem, with tighter capacities and nothing else."""
    problem = general(seed)
    network, demand = problem.network, problem.demand
    if isinstance(demand, Commodities):
        demand = Commodities(
            [*demand.supply.values()][:1], demand.cost[:1], demand.lower[:1], demand.upper[:1]
        )
    else:
        demand = replace(demand, origin=0 * demand.origin, amount=demand.amount / 4)
    capacity = problem.capacity / (1 + seed % 3)
    return Problem(replace(network, undirected=False), demand, problem.cost, capacity)


def test_network_simplex_agrees_with_highs():
    statuses = set()
    for seed in range(200):
        problem = single(seed)
        solution, optimum = jaxmcf.solve(problem, "network-simplex", tol=1e-9), highs_optimum(problem)
        assert solution.status == status_of(optimum), seed
        assert solution.objective == pytest.approx(optimum, rel=1e-8, abs=1e-9), seed
        assert jaxmcf.verify(problem, solution).ok, seed
        statuses.add(solution.status)
    assert len(statuses) == 3


def test_network_simplex_refuses_arcs_that_several_layers_share():
    classes = {"car": jaxmcf.UserClass(), "lorry": jaxmcf.UserClass(equivalents=2, toll=1)}
    problem = Problem(TWO, Demand([1], [2], 1, user_class=["lorry"]), Linear([1, 2]), 1.5, classes=classes)
    with pytest.raises(jaxmcf.InputError, match="classes"):
        jaxmcf.solve(problem, "network-simplex")


def test_auto_takes_the_network_simplex_for_one_origin_on_a_large_network():
    grid = jaxmcf.generate.grid(20, 20, 1)
    sinks = grid.network.nodes[::7]
    problem = replace(
        grid, demand=Demand(np.full(len(sinks), grid.network.nodes[210]), sinks, 1), capacity=16
    )
    solution = jaxmcf.solve(problem)
    assert (solution.method, solution.status) == ("network-simplex", "optimal")
    assert solution.price.any()
    assert solution.objective == pytest.approx(highs_optimum(problem))


@pytest.mark.parametrize("method", ["pdcgm", "primal-partitioning"])
def test_delay_with_every_feature_ends_with_a_proof(method):
    for seed in range(60):
        problem = general(seed, kleinrock=True)
        solution = jaxmcf.solve(problem, method)
        within = replace(
            problem, cost=Linear(0), capacity=np.minimum(problem.capacity, problem.cost.capacity)
        )
        assert solution.status == status_of(highs_optimum(within)), seed
        assert jaxmcf.verify(problem, solution).ok, seed


def test_delay_with_own_costs_agrees_with_scipy():
    goods = Commodities([{1: 2, 2: -2}, UNIT], cost=[[0, 1], [2, 0]], upper=[[1.5, 9], [9, 9]])
    problem = Problem(TWO, goods, jaxmcf.Kleinrock([3, 4]))
    lp, loads = arc_lp(problem, 0.0)
    peer = minimize(
        lambda x: lp["c"] @ x + np.sum(loads @ x / (problem.cost.capacity - loads @ x)),
        linprog(**lp).x,
        bounds=lp["bounds"],
        constraints={"type": "eq", "fun": lambda x: (lp["A_eq"] @ x - lp["b_eq"])[::2]},
        tol=1e-12,
    )
    assert jaxmcf.solve(problem).objective == pytest.approx(peer.fun, rel=2e-6)


def test_the_network_simplex_agrees_with_highs_on_degenerate_problems():
    """Assignment-like: unit supplies and bounds, few distinct costs. Later costs start from the last tree."""
    for seed in range(25):
        random = np.random.default_rng(seed)
        tail, head = random.integers(0, 30, (2, 220))
        supply = [dict(enumerate(random.permutation([1] * 10 + [-1] * 10 + [0] * 10))) for _ in range(3)]
        goods = Commodities(supply, upper=random.integers(0, 3, (3, 220)))
        problem = Problem(Network(tail, head, nodes=range(30)), goods)
        oracle = jaxmcf.Oracle(problem, "cpu")
        for unit in (1.0, 0.1, 1e5 / 3):
            cost = unit * random.integers(-1, 2, (3, 220))
            optimum = highs_optimum(replace(problem, demand=replace(goods, cost=cost)))
            assert oracle.route(cost).cost == pytest.approx(optimum, rel=1e-10, abs=1e-9 * unit), seed


@pytest.mark.parametrize("backend", ["cpu", "jax"])
def test_commodities_with_one_source_take_shortest_paths_at_their_own_costs(backend):
    grid, random = jaxmcf.generate.grid(5, 5, 1), np.random.default_rng(0)
    cost = random.uniform(0, 9, (6, len(grid.capacity)))
    problem = Problem(grid.network, Commodities([{k + 1: 3, 20: -1, 25: -2} for k in range(6)], cost))
    oracle = jaxmcf.Oracle(problem, backend)
    assert oracle.algorithm.endswith(("dijkstra", "bellman-ford"))
    assert oracle.route(cost).cost == pytest.approx(highs_optimum(problem), rel=1e-12)


FORGERIES = {
    "bundle": ({"bundles": Bundles([[0, 1]], 2.9)}, "bundles"),
    "equal loads": ({"side_constraints": SideConstraints([[1, -1]], lower=0.1)}, "side"),
    "own bound": ({"demand": Commodities([{1: 2, 2: -2}], [1, 3], upper=[0.4, INF])}, "bounds"),
    "least flow": ({"demand": Commodities([{1: 2, 2: -2}], [1, 3])}, "gap"),
    "barred arcs": ({"demand": Commodities([UNIT, UNIT], [[INF, 0], [0, 0]])}, "objective"),
}


@pytest.mark.parametrize("case", FORGERIES)
def test_verify_rejects_the_answer_to_another_problem(case):
    problem, (changes, check) = SOLVED[case][0], FORGERIES[case]
    assert check in jaxmcf.verify(replace(problem, **changes), jaxmcf.solve(problem)).failed


def test_verify_rejects_a_ray_that_is_held_back_or_gains_nothing():
    problem = NO_OPTIMUM["endless loop"][0]
    solution = jaxmcf.solve(problem)
    assert jaxmcf.verify(replace(problem, capacity=[INF, 1e9]), solution).failed == ["ray_is_free"]
    assert jaxmcf.verify(replace(problem, cost=Linear([-1, 1])), solution).failed == ["ray_pays"]


def test_auto_says_what_it_chose():
    many = Problem(TWO, Commodities([UNIT] * 20, [1, 2]), capacity=[5, 99])
    problems = linear([(1, 2, 1, 1)], [(1, 2, 1)]), SOLVED["bundle"][0], SOLVED["own bound"][0], many
    solutions = [*map(jaxmcf.solve, problems)]
    assert [solution.method for solution in solutions] == ["cycles", "pdcgm", "highs", "bundle"]
    assert "20 commodities" in solutions[-1].method_reason


def test_a_method_that_cannot_take_a_problem_says_which_can():
    with pytest.raises(
        jaxmcf.InputError, match=r"cycles cannot take .* Commodities; choose from auto, bundle"
    ):
        jaxmcf.solve(SOLVED["own bound"][0], "cycles")


def test_a_vast_loop_does_not_make_a_small_commodity_infeasible():
    for seed in range(40):
        random = np.random.default_rng(seed)
        tail, head = (
            np.append(range(4), random.integers(0, 4, 4)),
            np.append([1, 2, 3, 0], random.integers(0, 4, 4)),
        )
        goods = jaxmcf.Commodities([{0: 0.3, 1: 0.4, 2: -0.1, 3: -0.6}], cost=[random.uniform(-3, 2, 8)])
        problem = jaxmcf.Problem(jaxmcf.Network(tail, head), goods, capacity=10 ** random.uniform(13, 15, 8))
        assert jaxmcf.solve(problem, "dantzig-wolfe", max_iterations=0).status != "infeasible", seed
