"""What a solution says beyond its optimum: tables, bottlenecks and skims, on cases that mislead."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import jaxmcf
from jaxmcf import BPR, Demand, Network, Problem
from problems import INF, linear

BRAESS = Problem(
    Network([*"oaoba"], [*"adbdb"], ids=["oa", "ad", "ob", "bd", "bridge"]),
    Demand(["o"], ["d"], 6),
    BPR([1, 40, 40, 1, 4], [1, 40, 40, 1, 2], [9, 1, 1, 9, 1], 1),
)
CROSSING = Problem(
    Network([*"pqpq"], [*"qpzz"]),
    Demand(["p", "q"], ["z", "z"], 2),
    capacity=5,
    objective="congestion",
    candidate_paths=[[*"pqz"], [*"qpz"]],
)


def travel_time(problem):
    solution = jaxmcf.solve(problem, tol=1e-12)
    total = solution.flow @ problem.cost.at(solution.flow + problem.background)
    return total + (0 if solution.unmet is None else solution.unmet.sum() * np.max(problem.demand.penalty))


def widened(problem, arc, step):
    unit = step * (np.arange(len(problem.capacity)) == arc)
    return replace(
        problem,
        cost=replace(problem.cost, capacity=problem.cost.capacity + unit),
        capacity=problem.capacity + unit,
    )


def busy_grid(seed):
    grid = jaxmcf.generate.grid(3, 3, 14, seed=seed)
    problem = Problem(grid.network, grid.demand, BPR(grid.cost.unit_cost, grid.capacity / 3))
    load = jaxmcf.solve(problem).flow
    return replace(
        problem,
        **[
            {},
            {"background": grid.capacity / 10},
            {"capacity": np.where(load == load.max(), 0.95 * load, INF)},
            {"demand": replace(grid.demand, penalty=4 * grid.cost.unit_cost.mean())},
            {"candidate_paths": 2},
        ][seed % 5],
    )


@pytest.mark.parametrize("kept", ["solved", "saved"])
@pytest.mark.parametrize("seed", [None, *range(5)])
def test_an_equilibriums_bottlenecks_are_the_derivatives_of_total_travel_time(seed, kept, tmp_path):
    problem = BRAESS if seed is None else busy_grid(seed)
    solution = jaxmcf.solve(problem, tol=1e-10)
    if kept == "saved":
        jaxmcf.save(solution, tmp_path / "saved.npz")
        solution = jaxmcf.load(tmp_path / "saved.npz", problem)
    found = solution.bottlenecks()
    assert seed is not None or (found[-1].name, found[-1].price < 0) == ("bridge", True)
    for one in (*found[:2], found[-1]):
        step = 1e-3 * one.capacity
        narrow, wide = (travel_time(widened(problem, one.position, own)) for own in (-step, step))
        assert one.price == pytest.approx((narrow - wide) / (2 * step), abs=0.01 * found[0].price)


@pytest.mark.parametrize("method", ["cycles", "highs", "entropic", "as commodities"])
def test_full_arcs_in_a_row_gain_more_together_and_those_side_by_side_do_not(method):
    """Arc 5 is a way round the second full arc alone."""
    in_a_row = [(1, 2, 1, 3), (2, 3, 2, INF), (3, 4, 1, 3), (1, 4, 9, INF), (2, 4, 7, INF)]
    problem = linear([*in_a_row, (5, 6, 1, 2), (5, 6, 1, 2), (5, 6, 3, INF)], [(1, 4, 5), (5, 6, 7)])
    if method == "as commodities":
        problem, method = replace(problem, demand=jaxmcf.Commodities([{1: 5, 4: -5}, {5: 7, 6: -7}])), "auto"
    solution = jaxmcf.solve(problem, method)
    found = {
        one.name: (round(one.price, 3), round(one.joint_price, 3), one.together)
        for one in solution.bottlenecks()
    }
    assert found == {1: (1, 5, (3,)), 3: (0, 5, (1,)), 6: (2, 2, ()), 7: (2, 2, ())}
    assert "price 1, and 5 together with 3" in solution.summary(3)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_skims_weigh_routes_that_tie_by_their_flows(order):
    """The tolled road takes 300 of the 400 trips. Nobody goes on to c, where two ways tie as well."""
    rows = np.array([[6, 300, 4, 10], [12, 300, 0, 30]])[order]
    time, capacity, toll, length = np.vstack((rows, np.array([[1, INF, 2, 1], [3, INF, 0, 5]])[order])).T
    network = Network([*"aabb"], [*"bbcc"], length=length, toll=toll)
    problem = Problem(network, Demand(["a"], ["b"], 400), BPR(time, capacity, 1, 1, toll))
    found = jaxmcf.skims(problem, jaxmcf.solve(problem, tol=1e-10))
    np.testing.assert_allclose(
        [found.toll[0], found.distance[0], found.time[0]], [[0, 3, 4], [0, 15, 18], [0, 13, 15]], 1e-4
    )


def test_tables_that_would_loop_are_refused_and_the_other_results_are_written(tmp_path):
    solution = jaxmcf.solve(CROSSING)
    with pytest.raises(jaxmcf.InputError, match=r"routing.csv is not written: .* for 'z' round a loop"):
        jaxmcf.write_results(CROSSING, solution, tmp_path, also=["routing", "paths"])
    assert {"arcs.csv", "paths.csv", "summary.json"} <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.parametrize("hops", [None, 7])
@pytest.mark.parametrize("objective", ["congestion", "throughput", "fairness"])
@pytest.mark.parametrize("seed", range(3))
def test_tables_have_no_loops_and_give_the_loads(seed, objective, hops):
    grid = jaxmcf.generate.grid(4, 4, 60, seed=seed)
    problem = replace(grid, capacity=grid.capacity / 2, objective=objective, max_hops=hops)
    solution = jaxmcf.solve(problem, "entropic")
    tables = solution.routing()
    assert all(len(set(path.nodes)) == len(path.nodes) for path in solution.paths())
    ends = (zip(nodes, tables.destination, strict=True) for nodes in (tables.node, tables.next_hop))
    assert nx.is_directed_acyclic_graph(nx.DiGraph(zip(*ends, strict=True)))
    loads = np.bincount(tables.arc, tables.flow, len(solution.flow))
    np.testing.assert_allclose(loads, solution.flow, atol=1e-6 * solution.flow.max())


def test_a_failure_loses_its_tunnels_and_its_background():
    problem = replace(
        linear([(1, 2, 1, 9), (1, 3, 1, 9), (3, 2, 1, 9)], [(1, 2, 2)]),
        candidate_paths=1,
        background=[0, 0, 4],
    )
    assert {one.name: (one.cut_off, one.cut_off_pairs) for one in jaxmcf.failures(problem)} == {
        1: (2, 1),
        2: (0, 0),
        3: (4, 0),
    }


@pytest.mark.parametrize("closed", [{"capacity": [3, 0]}, {"cost": jaxmcf.Linear([1, INF])}])
def test_under_fairness_the_pairs_that_have_a_path_are_served(closed, tmp_path):
    problem = linear([(1, 2, 1, 3), (2, 3, 1, 3)], [(1, 2, 9), (1, 3, 9), (1, 2, 9)])
    problem = replace(problem, objective="fairness", **closed)
    jaxmcf.save(solved := jaxmcf.solve(problem), tmp_path / "saved.npz")
    jaxmcf.write_results(problem, solved, tmp_path / "out", also=["paths", "routing", "bottlenecks"])
    for solution in (solved, jaxmcf.load(tmp_path / "saved.npz", problem)):
        assert (solution.status, jaxmcf.verify(problem, solution).failed) == ("infeasible", [])
        np.testing.assert_allclose(solution.sent, [1.5, 0, 1.5], atol=1e-3)
        assert "pairs that have a path" in solution.summary()
    assert jaxmcf.verify(problem, replace(solved, price=2 * solved.price)).failed == ["gap"]


def test_limits_on_paths_that_are_too_large_are_refused_and_a_loose_one_is_free():
    grid = replace(jaxmcf.generate.grid(40, 40, 20), capacity=None)
    with pytest.raises(jaxmcf.InputError, match=r"candidate_paths.*1000"):
        replace(grid, candidate_paths=10**9)
    with pytest.raises(jaxmcf.InputError, match="more than the limit of 33,554,432"):
        jaxmcf.solve(replace(jaxmcf.generate.grid(15, 15, 40_000), candidate_paths=1000))
    with pytest.raises(jaxmcf.InputError, match="more than the limit of 5,000,000"):
        jaxmcf.solve(replace(grid, max_hops=np.append(1, np.full(19, 1500))))
    loose = jaxmcf.solve(problem := replace(grid, max_hops=1500))
    np.testing.assert_array_equal(loose.flow, jaxmcf.solve(grid).flow)
    assert jaxmcf.verify(problem, loose).ok
