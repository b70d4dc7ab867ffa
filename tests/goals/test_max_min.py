"""Max-min fairness, weights, priorities and unlimited amounts, against successive LPs by HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import jaxmcf
from jaxmcf import Demand, InputError, Network, Problem
from path_lp import PathLP, restricted, small
from problems import INF

LINE = Network([1, 2], [2, 3])


def ranked(seed, objective):
    """A small problem with classes, bundles and background by chance; and weights, priorities, paths."""
    random, problem = np.random.default_rng(seed), small(3 * seed + 2)
    count = len(problem.demand.amount)
    own = {"weight": random.choice([1, 2, 0.3], count)} if seed % 2 else {}
    own |= {"priority": random.choice([0, 1, 5], count)} if seed % 3 else {}
    own["amount"] = np.where((random.random(count) < 0.3) & (seed % 5 < 2), INF, 3 * problem.demand.amount)
    capacity = np.minimum(problem.capacity, 20 + problem.background)
    problem = replace(problem, demand=replace(problem.demand, **own), capacity=capacity, objective=objective)
    return restricted(problem, seed) if seed % 4 == 3 else (problem, PathLP(problem))


class Successive:
    """Each LP is over every path and a level t, and keeps the rows of those before it."""

    def __init__(self, lp):
        demand, self.lp, ones = lp.problem.demand, lp, np.ones(len(lp.problem.demand.amount))
        self.weight, self.priority = (
            (ones if own is None else own)[lp.moving] for own in (demand.weight, demand.priority)
        )
        self.rows = [*(lp.rows @ lp.load), *lp.of_pair[lp.amount < INF]]
        self.most = [*(lp.limit - lp.rows @ lp.problem.background), *lp.amount[lp.amount < INF]]

    def best(self, gain, rising=()):
        rows = [np.append(row, 0) for row in self.rows] + [
            np.append(-self.lp.of_pair[k], self.weight[k]) for k in rising
        ]
        cost = -np.append(gain, len(rising) > 0)
        return -linprog(cost, rows, self.most + [0] * len(rising)).fun

    def keep(self, row, least):
        self.rows, self.most = [*self.rows, -row], [*self.most, -least * (1 - 1e-9)]

    def max_min(self):
        of_pair, sent = self.lp.of_pair, np.zeros(len(self.weight))
        for priority in np.unique(self.priority):
            rising = np.flatnonzero(self.priority == priority).tolist()
            while rising:
                sent[rising] = self.weight[rising] * self.best(0 * of_pair[0], rising)
                for pair in rising:
                    self.keep(of_pair[pair], sent[pair])
                rising = [pair for pair in rising if self.best(of_pair[pair]) > sent[pair] + 1e-5]
        return sent

    def totals(self):
        found = []
        for priority in np.unique(self.priority):
            gain = (self.weight * (self.priority == priority)) @ self.lp.of_pair
            found.append(self.best(gain))
            self.keep(gain, found[-1])
        return found


def solved(problem, method="auto"):
    solution = jaxmcf.solve(problem, method)
    assert (solution.status, jaxmcf.verify(problem, solution).failed) == ("optimal", [])
    return solution


@pytest.mark.parametrize(
    ("demand", "sent"),
    [
        ({}, [2, 2, 8]),
        ({"weight": [3, 1, 1]}, [3, 1, 7]),
        ({"amount": [1, INF, 5]}, [1, 3, 5]),
        ({"priority": [1, 0, 1]}, [0, 4, 10]),
        ({"priority": [0, 1, 1]}, [4, 0, 6]),
    ],
)
def test_on_paper(demand, sent):
    pairs = Demand([1, 1, 2], [3, 2, 3], **{"amount": INF, **demand})
    np.testing.assert_allclose(
        solved(Problem(LINE, pairs, None, [4, 10], objective="max-min")).sent, sent, atol=1e-7
    )


@pytest.mark.parametrize("seed", range(40))
def test_each_pair_agrees_with_successive_lps(seed):
    problem, lp = ranked(seed, "max-min")
    np.testing.assert_allclose(solved(problem).sent[lp.moving], Successive(lp).max_min(), atol=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_the_throughput_of_each_priority_agrees_with_successive_lps(seed):
    problem, lp = ranked(seed, "throughput")
    reference = Successive(lp)
    expected = reference.totals()
    for method in ["auto"] + ["entropic", "cycles", "highs"] * (
        seed % 3 == 0 and seed % 12 != 0 and not problem.bundles
    ):
        value = reference.weight * solved(problem, method).sent[lp.moving]
        totals = [value[reference.priority == own].sum() for own in np.unique(reference.priority)]
        np.testing.assert_allclose(totals, expected, rtol=2e-6, atol=1e-6)


def test_an_unlimited_amount_asks_for_the_maximum_flow():
    network = Network([1, 1, 2, 3, 2], [2, 3, 4, 4, 3])
    problem = Problem(network, Demand([1], [4], INF), None, [INF, 2, 3, 4, 1], objective="throughput")
    assert solved(problem).objective == pytest.approx(6)
    with pytest.raises(InputError, match="no maximum: 1 -> 4"):
        jaxmcf.solve(replace(problem, capacity=[INF, 2, INF, 4, 1]))


def test_the_flow_is_the_cheapest_with_those_amounts():
    grid = jaxmcf.generate.grid(5, 5, 80)
    solution = solved(problem := replace(grid, capacity=grid.capacity / 2, objective="max-min"))
    fixed = replace(problem, demand=replace(grid.demand, amount=solution.sent * (1 - 1e-8)), objective=None)
    assert solution.flow @ grid.cost.unit_cost == pytest.approx(
        jaxmcf.solve(fixed, "highs").objective, rel=3e-3
    )


def test_verify_rejects_an_allocation_that_is_feasible_but_not_max_min(tmp_path):
    problem = Problem(LINE, Demand([1, 1, 2], [3, 2, 3], 20), None, [4, 10], objective="max-min")
    jaxmcf.save(fair := solved(problem), tmp_path / "saved.npz")
    assert jaxmcf.verify(problem, jaxmcf.load(tmp_path / "saved.npz", problem)).ok
    for change in ({"demand": replace(problem.demand, weight=[1, 2, 1])}, {"capacity": [4, 9]}):
        other = solved(replace(problem, **change))
        assert "stages" in jaxmcf.verify(problem, other).failed
    assert jaxmcf.verify(problem, replace(fair, stage_price=fair.stage_price[:1])).failed == ["stages"]


@pytest.mark.parametrize("steps", [0, 2, 5])
def test_a_stopped_solve_has_a_feasible_flow_and_claims_no_bound(steps):
    grid = jaxmcf.generate.grid(5, 5, 80)
    stopped = jaxmcf.solve(
        problem := replace(grid, capacity=grid.capacity / 2, objective="max-min"), max_iterations=steps
    )
    assert (stopped.status, stopped.upper_bound, jaxmcf.verify(problem, stopped).ok) == (
        "iteration_limit",
        INF,
        True,
    )


def test_files_give_priorities_and_weights_and_bad_ones_are_named(write):
    files = {
        "arcs.csv": "tail,head,capacity\n1,2,4\n",
        "demand.csv": "o,d,demand,weight,priority\n1,2,1,1,0\n1,2,,1,1\n1,2,,2,1\n",
    }
    assert solved(jaxmcf.read(write(files), objective="max-min")).sent == pytest.approx([1, 1, 2])
    assert solved(jaxmcf.read(write(files), objective="throughput")).sent == pytest.approx([1, 0, 3])
    with pytest.raises(InputError, match="priorities need"):
        jaxmcf.read(write(files), objective="fairness")
    with pytest.raises(InputError, match=r"demand.csv.*2.*priority is 0.5"):
        jaxmcf.read(write(files | {"demand.csv": "o,d,demand,priority\n1,2,1,0.5\n"}), objective="max-min")
    with pytest.raises(InputError, match="may be the demand"):
        jaxmcf.read(write(files | {"demand.csv": "o,d,mbps\n1,2,1\n"}), objective="throughput")
    with pytest.raises(InputError, match="choose from auto, progressive-filling"):
        jaxmcf.solve(jaxmcf.read(write(files), objective="max-min"), "entropic")
