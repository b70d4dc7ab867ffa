"""Select link, paths and class flows in the most likely split."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse

import jaxmcf
from jaxmcf.analysis import likely_split
from jaxmcf_kernels.proportional import balancing
from problems import INF, planning, planning_smooth
from references import DATA, needs_data

FORK = jaxmcf.Network([*"ABmmn"], [*"mmnnZ"], ids=["a", "b", "north", "south", "z"])
TIMES = jaxmcf.BPR([1, 1, 10, 10, 1], [INF, INF, 100, 100, INF])


def by_pair_and_arc(solution):
    return np.array([solution.select_link([arc]).amount for arc in solution.problem.network.ids]).T


def from_other_starts(problem, count):
    yield jaxmcf.solve(problem, tol=1e-10)
    for seed in range(count):
        factor = np.random.default_rng(seed).uniform(0, 2, len(problem.demand.amount))
        start = jaxmcf.solve(
            replace(problem, demand=replace(problem.demand, amount=factor * problem.demand.amount))
        )
        yield jaxmcf.solve(problem, tol=1e-10, start=start)


def busy_grid(seed):
    grid = jaxmcf.generate.grid(3, 4, 132, seed=seed)
    return jaxmcf.Problem(
        grid.network, replace(grid.demand, amount=10.0), jaxmcf.BPR(1 + grid.cost.unit_cost / 1e3, 60)
    )


def most_likely(solution):
    """[pairs, arcs] with the most entropy, over all cheapest paths, by the dual of that problem."""
    problem, graph, columns, owner = solution.problem, nx.DiGraph(), [], []
    time, demand = problem.cost.at(solution.flow), problem.demand
    for arc, ends in enumerate(
        zip(problem.network.tail.tolist(), problem.network.head.tolist(), strict=True)
    ):
        graph.add_edge(*ends, arc=arc)
    for pair, ends in enumerate(zip(demand.origin.tolist(), demand.destination.tolist(), strict=True)):
        paths = [
            [graph.edges[edge]["arc"] for edge in path] for path in nx.all_simple_edge_paths(graph, *ends)
        ]
        least = min(time[path].sum() for path in paths)
        columns += [
            np.isin(np.arange(len(time)), path) for path in paths if time[path].sum() < least * (1 + 1e-6)
        ]
        owner += [pair] * (len(columns) - len(owner))
    uses, owner = np.array(columns, float), np.array(owner)

    def flows(weight):
        odds = np.exp(uses @ weight)
        return demand.amount[owner] * odds / np.bincount(owner, odds)[owner]

    fit = optimize.least_squares(
        lambda weight: flows(weight) @ uses - solution.flow, 0 * time, xtol=1e-13, gtol=1e-13
    )
    return sparse.csr_array((flows(fit.x), (owner, np.arange(len(owner))))) @ uses


@pytest.mark.parametrize("method", ["cycles", "accpm", "flow-deviation"])
def test_two_origins_share_two_equal_roads_alike(method):
    solution = jaxmcf.solve(
        jaxmcf.Problem(FORK, jaxmcf.Demand(["A", "B"], ["Z", "Z"], 100), TIMES), method, tol=1e-10
    )
    assert solution.select_link(["north"]).amount == pytest.approx([50, 50], abs=1e-2)
    assert [path.flow for path in solution.paths()] == pytest.approx([50] * 4, abs=1e-2)


@pytest.mark.parametrize(("toll", "north"), [(0, [75, 12.5]), (1, [75, 12.5]), ([0, 0, 1, 0, 0], [100, 0])])
def test_classes_share_them_alike_unless_a_toll_sets_them_apart(toll, north):
    classes = {"car": jaxmcf.UserClass(), "lorry": jaxmcf.UserClass(equivalents=2, toll=toll)}
    demand = jaxmcf.Demand(["A", "B"], ["Z", "Z"], [150, 25], user_class=[*classes])
    solution = jaxmcf.solve(jaxmcf.Problem(FORK, demand, TIMES, classes=classes), tol=1e-10)
    assert [flow[2] for flow in solution.flow_by_class().values()] == pytest.approx(north, abs=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_split_with_the_most_entropy_from_any_start(seed):
    solutions = list(from_other_starts(busy_grid(seed), 2))
    expected = most_likely(solutions[0])
    for solution in solutions:
        np.testing.assert_allclose(by_pair_and_arc(solution), expected, atol=0.02)


@needs_data
@pytest.mark.parametrize("agree", [True, False])
def test_on_sioux_falls_exchanges_make_all_starts_agree_within_five_trips(agree, monkeypatch):
    if not agree:
        monkeypatch.setattr(balancing.Exchanges, "newton_step", lambda _, taken, accuracy: 0 * taken[0])
    problem = jaxmcf.read(next((DATA / "tntp/SiouxFalls").glob("*_net*")))
    found = [by_pair_and_arc(solution) for solution in from_other_starts(problem, 3)]
    assert (np.ptp(found, axis=0).max() < 5) == agree


@pytest.mark.parametrize("method", ["cycles", "entropic"])
@pytest.mark.parametrize("seed", range(24))
def test_the_split_is_an_optimum_too_and_select_link_agrees_with_its_paths(seed, method):
    problem = planning_smooth(seed) if seed % 3 else planning(seed)
    solution = jaxmcf.solve(problem, method, "cpu", tol=[1e-2, 1e-7][seed % 2])
    if solution.flow is None:
        assert solution.status == "infeasible"
        return
    assert jaxmcf.verify(problem, replace(solution, _routes=likely_split.likely_split(solution))).ok
    chosen, amount = set(np.argsort(-solution.flow)[:2].tolist()), np.zeros(len(problem.demand.amount))
    for path in solution.paths():
        amount[path.commodity] += path.flow * (path.commodity >= 0 and not chosen.isdisjoint(path.arcs))
    if likely_split.likely_split(solution).can_list_paths:
        np.testing.assert_allclose(
            solution.select_link(problem.network.ids[[*chosen]]).amount, amount, atol=1e-8
        )
    np.testing.assert_allclose(solution.select_link(problem.network.ids).flow, solution.flow, atol=1e-8)


def test_select_link_lists_no_paths_where_there_are_a_trillion():
    chain = np.repeat(np.arange(40), 2)
    problem = jaxmcf.Problem(jaxmcf.Network(chain, chain + 1), jaxmcf.Demand([0], [40], 8), jaxmcf.BPR(1, 4))
    solution = jaxmcf.solve(problem, tol=1e-12)
    link = solution.select_link([1, 79])
    assert (link.amount[0], *link.flow[[0, 1, 2]]) == pytest.approx((6, 4, 2, 3), abs=1e-3)
    assert (len(solution.paths()) <= 80, solution.paths().flow.sum()) == (True, pytest.approx(8))


def test_a_network_too_large_to_balance_says_so(monkeypatch):
    monkeypatch.setattr(likely_split, "MOST_CELLS", 1)
    with pytest.warns(UserWarning, match="too many origins and arcs"):
        jaxmcf.solve(busy_grid(0)).select_link([1])


def test_a_summary_does_not_wait_for_the_split(monkeypatch, tmp_path):
    solution = jaxmcf.solve(problem := jaxmcf.generate.grid(4, 4, 30))
    monkeypatch.delattr("jaxmcf.analysis.likely_split.proportional")
    jaxmcf.write_results(problem, solution, tmp_path)
    assert "paths for each commodity" in solution.summary()
    with pytest.raises(NameError, match="proportional"):
        solution.paths()


def lattice(side):
    """Equal streets, and trips between all even crossings. Nearly all routes tie."""
    network = jaxmcf.generate.grid(side, side, 1).network
    zones = network.nodes.reshape(side, side)[::2, ::2].ravel()
    demand = jaxmcf.Demand(np.repeat(zones, len(zones)), np.tile(zones, len(zones)), 1.0)
    return jaxmcf.Problem(network, demand, jaxmcf.BPR(1.0, len(zones) ** 2 / side / 5))


def test_on_a_lattice_two_starts_agree_within_a_percent():
    first, other = from_other_starts(lattice(10), 1)
    found = [one.select_link([first.flow.argmax() + 1]).amount for one in (first, other)]
    assert abs(found[0] - found[1]).sum() < 0.01 * found[0].sum()


def test_a_split_that_has_not_settled_says_how_far_it_is(monkeypatch):
    monkeypatch.setattr(balancing, "MOST_STEPS", 0)
    with pytest.warns(UserWarning, match=r"one more step would shift \d+\.\d+%"):
        jaxmcf.solve(lattice(8)).select_link([1])
