"""Primal partitioning, and the costs that only it takes.

Its runs against HiGHS are in test_general, and its mechanisms one by one in test_partitioning_mechanisms.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import jaxmcf
from instances import read_row
from jaxmcf import Commodities, FlowCost, Network, Problem
from jaxmcf.methods import PrimalPartitioning
from problems import INF, awkward, general, slow
from references import arc_lp, highs_optimum, listed_optima, needs_data, status_of

METHOD = "primal-partitioning"
TWO = Network([1, 1], [2, 2])
FILES = ("pds1.", "pds2.", "pds5.", "64-4-1.", "64-8-7.", "64-16-12.")
ROWS = [row for row in listed_optima() if row["files"].partition("/")[2].startswith(FILES)]


@needs_data
@pytest.mark.parametrize(
    "row",
    [slow(row) if "pds5." in row["files"] else row for row in ROWS],
    ids=lambda row: row["files"],
)
def test_gives_the_optimum_of_highs_whatever_the_tolerance(row):
    problem = read_row(row)
    solution = jaxmcf.solve(problem, METHOD, tol=1e-3)
    assert (solution.status, solution.objective) == (
        "optimal",
        pytest.approx(highs_optimum(problem), rel=1e-9),
    )
    assert jaxmcf.verify(problem, solution).ok


def test_degenerate_problems_end_at_a_vertex():
    for seed in range(60):
        problem = awkward(seed)
        solution, optimum = jaxmcf.solve(problem, METHOD), highs_optimum(problem)
        assert (solution.status, solution.objective) == (status_of(optimum), pytest.approx(optimum, rel=1e-9))
        if solution.flow is not None and solution.flow.any():
            lp, _ = arc_lp(problem, problem.cost.unit_cost)
            flows = solution.flow_by_origin().toarray()
            x = np.append(flows[flows.any(1)], 0 * flows[flows.any(1)])
            tight = np.vstack(
                (lp["A_eq"].toarray(), lp["A_ub"].toarray()[lp["A_ub"] @ x > lp["b_ub"] - 1e-9])
            )
            assert np.linalg.matrix_rank(tight[:, x > 1e-9]) == np.count_nonzero(x > 1e-9), seed


def toint_tuyttens(x):
    """The third test objective of Castro and Nabona."""
    chain = ((1 + x[:, :-1] ** 2 + (x[:, :-1] - x[:, 1:]) ** 2) ** 0.5).sum(1)
    alternating = x @ (-1.0) ** np.arange(1, x.shape[1] + 1)
    return ((x**2).sum(1) + chain + (10 + alternating) ** 4 / 1200).sum() / 1000


def capacitated(seed, cost):
    """Three commodities on a ring with chords, under limits and a side constraint that bind."""
    random, ring = np.random.default_rng(seed), np.arange(6)
    tail, head = np.tile(ring, 3), np.concatenate([(ring + step) % 6 for step in (1, 2, 5)])
    flow = random.uniform(0, 4, (3, 18)) * (random.random((3, 18)) < 0.4)
    goods = Commodities([dict(enumerate(own @ (np.eye(6)[tail] - np.eye(6)[head]))) for own in flow], upper=5)
    weights = random.normal(size=(1, 54))
    side = jaxmcf.SideConstraints(
        on_flow=weights, lower=weights @ flow.ravel(), upper=weights @ flow.ravel() + 1
    )
    return Problem(Network(tail, head), goods, cost, flow.sum(0) + 0.5, side_constraints=side)


def scipy_optimum(problem, function):
    lp, _ = arc_lp(problem, 0.0)
    size = len(lp["c"]) // 2
    equal, below = lp["A_eq"].toarray()[np.arange(18) % 6 > 0, :size], lp["A_ub"].toarray()[:, :size]
    start = linprog(**lp).x[:size]
    scale = function(start.reshape(3, -1))
    peer = minimize(
        lambda x: function(x.reshape(3, -1)) / scale,
        start,
        bounds=lp["bounds"][:size],
        constraints=[
            {
                "type": "eq",
                "fun": lambda x: equal @ x - lp["b_eq"][np.arange(18) % 6 > 0],
                "jac": lambda _: equal,
            },
            {"type": "ineq", "fun": lambda x: lp["b_ub"] - below @ x, "jac": lambda _: -below},
        ],
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return peer.fun * scale


@pytest.mark.parametrize(("limit", "rule"), [(500, "quasi-Newton"), (0, "truncated-Newton")])
@pytest.mark.parametrize("function", [lambda x: (x**2).sum(), lambda x: (x**4).sum(), toint_tuyttens])
def test_the_papers_nonlinear_objectives_agree_with_scipy(function, limit, rule):
    problem = capacitated(1, FlowCost(function, convex=True))
    solution = jaxmcf.solve(problem, PrimalPartitioning(limit), tol=1e-8)
    assert solution.status == "optimal"
    assert solution.history[-1].details[f"{rule} directions"] > 0
    assert solution.objective == pytest.approx(scipy_optimum(problem, function), rel=1e-7)
    assert solution.price.any()
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("function", [lambda x: x**2, lambda x: jnp.sin(2 * x).sum() + x[0] @ x[1]])
def test_a_cost_that_is_not_known_to_be_convex_is_never_optimal(function):
    problem = capacitated(2, FlowCost(function))
    solution = jaxmcf.solve(problem)
    assert (solution.status, solution.method, solution.lower_bound) == ("stationary", METHOD, -INF)
    assert jaxmcf.verify(problem, solution).ok
    claim = replace(solution, status=jaxmcf.Status.OPTIMAL, lower_bound=solution.objective, gap=0.0)
    assert {"lower_bound", "gap"} <= set(jaxmcf.verify(problem, claim).failed)
    changed = replace(problem, cost=FlowCost(lambda x: function(x).sum() + x[0, ::2].sum()))
    assert "stationary" in jaxmcf.verify(changed, solution).failed


def test_a_false_claim_of_convexity_is_refused():
    with pytest.raises(jaxmcf.InputError, match="not convex"):
        jaxmcf.solve(capacitated(2, FlowCost(lambda x: -(x**2), convex=True)))


def test_a_flow_cost_needs_commodities():
    with pytest.raises(jaxmcf.InputError, match="with a Demand, give Convex"):
        Problem(TWO, jaxmcf.Demand([1], [2], 1), FlowCost(jnp.sum))


@pytest.mark.parametrize(
    "cost", [jaxmcf.BPR([1, 2], 1, [1, 0.5], 1), jaxmcf.Convex(lambda y: y**2 / 2 + y * np.array([1, 2]))]
)
def test_traffic_with_own_tolls(cost):
    """Times 1 + x and 2 + x. Only the lorries pay a toll on the first arc, and it keeps them off it."""
    goods = Commodities({"cars": {1: 1, 2: -1}, "lorries": {1: 2, 2: -2}}, [[0, 0], [5, 0]])
    solution = jaxmcf.solve(Problem(TWO, goods, cost))
    np.testing.assert_allclose(solution.flow_by_commodity().toarray(), [[1, 0], [0, 2]], atol=1e-6)
    assert jaxmcf.verify(Problem(TWO, goods, cost), solution).ok


def test_travel_times_with_every_feature_end_with_a_proof():
    for seed in range(50):
        base = general(seed)
        problem = replace(base, cost=jaxmcf.BPR(1 + np.abs(base.cost.unit_cost), 3))
        solution = jaxmcf.solve(problem, METHOD)
        assert solution.status == ("infeasible" if highs_optimum(base) == INF else "optimal"), seed
        assert jaxmcf.verify(problem, solution).ok, seed
