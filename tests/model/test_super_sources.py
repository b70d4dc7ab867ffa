"""`auto` solves many commodities that have only supplies as origin-destination pairs."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods import table
from jaxmcf.verification import bounds
from networks import supply_chain
from problems import INF, tangled

CHAIN = supply_chain(14, 5, 12, by_supply=True)


@pytest.fixture(autouse=True)
def however_small(monkeypatch):
    monkeypatch.setattr(table, "MANY_CELLS", 0)
    monkeypatch.setattr(table, "FEW_COMMODITIES", 0)


def goods(seed):
    """With closed, shut and undirected arcs, and nodes that some goods cannot reach."""
    random, base = np.random.default_rng(seed), tangled(seed, 7, 22, 1)
    arcs, supplies = len(base.capacity), []
    for _ in range(3):
        nodes, (one, other, wanted) = (
            random.choice(base.network.nodes, 4, replace=False),
            random.integers(1, 5, 3),
        )
        amounts = one, other + wanted, -wanted, -one - other
        supplies.append(dict(zip(nodes.tolist(), map(float, amounts), strict=True)))
    cost = random.choice([0, 1, 2, 5, INF], arcs, p=[0.2, 0.3, 0.2, 0.25, 0.05])
    capacity = random.choice([0, 3, 8, INF], arcs, p=[0.05, 0.35, 0.4, 0.2])
    network = replace(base.network, undirected=random.random(arcs) < 0.1 * (seed % 2), no_through=())
    return jaxmcf.Problem(network, jaxmcf.Commodities(supplies), jaxmcf.Linear(cost), capacity)


def test_it_agrees_with_highs_and_proves_it():
    outcomes = []
    for seed in range(60):
        problem = goods(seed)
        solution, expected = jaxmcf.solve(problem), jaxmcf.solve(problem, "highs")
        assert (solution.status, solution.objective) == (
            expected.status,
            pytest.approx(expected.objective, rel=1.1e-6),
        )
        assert jaxmcf.verify(problem, solution).ok, seed
        outcomes.append((solution.method, solution.status, "even alone" in solution.message))
    assert {
        ("cycles", "optimal", False),
        ("cycles", "infeasible", False),
        ("cycles", "infeasible", True),
    } <= set(outcomes)


def test_both_statements_of_a_supply_chain_have_one_optimum(tmp_path):
    solution = jaxmcf.solve(CHAIN)
    assert (solution.method, solution.status) == ("cycles", "optimal")
    assert solution.objective == pytest.approx(
        jaxmcf.solve(supply_chain(14, 5, 12), "highs").objective, rel=1.1e-6
    )
    supplied = CHAIN.supply_table.clip(0).sum(axis=1)
    np.testing.assert_allclose(np.bincount(solution.paths().commodity, solution.paths().flow), supplied)
    jaxmcf.save(solution, tmp_path / "chain.npz")
    loaded = jaxmcf.load(tmp_path / "chain.npz", CHAIN)
    assert jaxmcf.verify(CHAIN, loaded).ok
    for start in (solution, loaded):
        assert jaxmcf.solve(CHAIN, start=start).objective == pytest.approx(solution.objective, rel=2e-6)


def test_a_message_names_the_users_arcs_and_goods_alone():
    network = jaxmcf.Network(["a", "b", "hub"], ["hub", "hub", "shop"], ids=["p", "q", "gate"])
    demand = jaxmcf.Commodities({"tea": {"a": 1, "b": 3, "shop": -4}})
    message = jaxmcf.solve(jaxmcf.Problem(network, demand, jaxmcf.Linear(1), [INF, INF, 2])).message
    assert "needs 2 times the capacity of arc gate" in message
    assert "tea" in message


@pytest.mark.parametrize(
    "own", [{"cost": 1.0}, {"upper": 1e6}, {"lower": np.arange(len(CHAIN.capacity)) * 0.0 + 1e-9}]
)
def test_goods_with_more_of_their_own_are_left_as_they_are(own):
    problem = replace(CHAIN, demand=replace(CHAIN.demand, **own))
    assert jaxmcf.solve(problem, max_iterations=0).method != "cycles"


def test_the_check_is_the_same_in_blocks_of_commodities(monkeypatch):
    solution = jaxmcf.solve(CHAIN)
    monkeypatch.setattr(bounds, "CELLS", 3 * len(CHAIN.capacity))
    assert jaxmcf.verify(CHAIN, solution).ok
    spoilt = solution.potential.copy()
    spoilt[-1] /= 2
    assert not jaxmcf.verify(CHAIN, replace(solution, potential=spoilt)).ok
