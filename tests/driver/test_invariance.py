"""An answer depends on nothing but the problem: its status, its optimum, and the cost of its flow."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf import Demand, Network, Problem
from jaxmcf_kernels.runtime.clock import Clock

GOALS = [
    ("linear", "cycles"),
    ("linear", "entropic"),
    ("equilibrium", "cycles"),
    ("kleinrock", "cycles"),
    *itertools.product(["congestion", "throughput"], ["path-simplex", "entropic"]),
    ("fairness", "entropic"),
]
pytestmark = [pytest.mark.parametrize(("goal", "method"), GOALS), pytest.mark.parametrize("seed", range(3))]


def stated(goal, seed, tonnes=1.0, money=1.0, shuffles=False, strangers=0):
    """A planar network. The `strangers` are pairs on a star beside it, whose arcs have no limit."""
    base, random = jaxmcf.generate.planar(16, 40, seed=seed), np.random.default_rng(seed)
    arcs = [base.network.tail, base.network.head, base.cost.unit_cost * money, base.capacity * tonnes]
    pairs = [base.demand.origin, base.demand.destination, base.demand.amount * tonnes]
    arcs[3] = arcs[3] / (3 if goal in ("throughput", "fairness") else 0.8)
    if strangers:
        leaves, hub, ones = 101 + np.arange(strangers), np.full(strangers, 100), np.ones(strangers)
        arcs = [*map(np.append, arcs, (hub, leaves, ones, np.inf * ones))]
        pairs = [*map(np.append, pairs, (hub, leaves, ones))]
    if shuffles:
        arcs, pairs = (np.array(rows)[:, random.permutation(len(rows[0]))] for rows in (arcs, pairs))
    network, (cost, capacity) = Network(*np.array(arcs[:2], int)), arcs[2:]
    demand = Demand(*np.array(pairs[:2], int), pairs[2])
    if goal == "equilibrium":
        return Problem(network, demand, jaxmcf.BPR(cost, capacity / 3))
    if goal == "kleinrock":
        return Problem(network, demand, jaxmcf.Kleinrock(capacity))
    return Problem(network, demand, jaxmcf.Linear(cost), capacity, objective=goal)


def assert_alike(goal, first, other, objective, cost_unit=1.0, extra_cost=0.0):
    assert (first.status, other.status) == ("optimal", "optimal")
    assert jaxmcf.verify(other.problem, other).ok
    scale = len(other.problem.demand.amount) if goal == "fairness" else other.objective
    assert other.objective == pytest.approx(objective, abs=2e-6 * scale)
    if goal in ("congestion", "throughput", "fairness"):
        costs = [one.flow @ one.problem.cost.unit_cost for one in (first, other)]
        assert costs[1] - extra_cost == pytest.approx(costs[0] * cost_unit, rel=0.01)


@pytest.mark.parametrize(("tonnes", "money"), [(1e-6, 1e6), (1e6, 1e6), (1e-3, 1e-6)])
def test_other_units(goal, method, seed, tonnes, money):
    first, other = (jaxmcf.solve(stated(goal, seed, *units), method) for units in ((), (tonnes, money)))
    factor = {"congestion": 1, "kleinrock": 1, "throughput": tonnes}.get(goal, tonnes * money)
    shifted = first.objective + len(first.problem.demand.amount) * np.log(tonnes)
    assert_alike(
        goal, first, other, shifted if goal == "fairness" else first.objective * factor, tonnes * money
    )


def test_another_order_of_rows(goal, method, seed):
    first, other = (jaxmcf.solve(stated(goal, seed, shuffles=own), method) for own in (False, True))
    assert_alike(goal, first, other, first.objective)


def test_unrelated_pairs(goal, method, seed):
    count = 3100 if seed == 0 else 30  # with so many, `auto` takes another method for some goals
    first, other = jaxmcf.solve(stated(goal, seed), method), jaxmcf.solve(stated(goal, seed, strangers=count))
    added = count * (goal in ("linear", "equilibrium", "throughput"))
    assert_alike(goal, first, other, first.objective + added, extra_cost=count)


def test_a_warm_start(goal, method, seed):
    problem = stated(goal, seed)
    factor = np.random.default_rng(seed).uniform(0.2, 1, len(problem.demand.amount))
    earlier = replace(problem, demand=replace(problem.demand, amount=factor * problem.demand.amount))
    first, other = (jaxmcf.solve(problem, method, start=own) for own in (None, jaxmcf.solve(earlier, method)))
    assert_alike(goal, first, other, first.objective)


def test_a_paused_process(goal, method, seed, monkeypatch):
    problem = replace(stated(goal, seed), max_hops=8 if seed == 0 else None)
    first, hours = jaxmcf.solve(problem, method), itertools.count(step=3600.0)
    monkeypatch.setattr(Clock, "seconds", lambda _: next(hours))
    other = jaxmcf.solve(problem, method)
    assert (other.status, other.iterations) == (first.status, first.iterations)
    np.testing.assert_array_equal(other.flow, first.flow)
