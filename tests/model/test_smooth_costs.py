"""Traffic, delay and users' own costs."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxmcf
from jaxmcf import BPR, Convex, Kleinrock
from problems import INF, smooth
from references import highs_optimum, incidence

every_method = pytest.mark.parametrize("method", ["cycles", "accpm"])


def parallel(arcs, cost, amount, **options):
    network = jaxmcf.Network([1] * arcs, [2] * arcs)
    return jaxmcf.Problem(network, jaxmcf.Demand([1], [2], amount), cost, **options)


X = BPR([1, 2], 1, alpha=[1, 0.5], beta=1)  # times 1 + x and 2 + x
LOOP = jaxmcf.Problem(
    jaxmcf.Network([1, 2, 2], [2, 1, 3]), jaxmcf.Demand([1], [3], 1), BPR([0, 0, 1], 1, 1, 1)
)
SOLVED = {
    "equilibrium": (parallel(2, X, 3), 6.5, [2, 1]),
    "system optimum": (parallel(2, X, 3, objective="system-optimum"), 8.875, [1.75, 1.25]),
    "hard capacity": (parallel(2, X, 3, capacity=[1, INF]), 7.5, [1, 2]),
    "constant arc": (parallel(3, BPR([1, 2, 2.5], 1, [1, 0.5, 0], 1), 3), 6.25, [1.5, 0.5, 1]),
    "tolls": (parallel(2, replace(X, fixed_cost=[1, 0]), 3), 8.25, [1.5, 1.5]),
    "zero-cost loop": (LOOP, 1.5, [1, 0, 1]),
    "degenerate": (parallel(2, BPR([2, 3], 1, 0, 0), 1), 2, [1, 0]),
    "square root": (parallel(2, BPR([1, 2], 1, [1, 0.5], 0.5), 5), 12, [4, 1]),
    "Pigou's equilibrium": (parallel(2, Convex(lambda x: x[0] + x[1] ** 2 / 2), 1), 0.5, [0, 1]),
    "Pigou's optimum": (parallel(2, Convex(lambda x: x[0] + x[1] ** 2), 1), 0.75, [0.5, 0.5]),
    "coupled arcs": (parallel(2, Convex(lambda x: x.sum() ** 2 + x[0] ** 2 + 2 * x[1] ** 2), 3), 15, [2, 1]),
    "function and limit": (parallel(2, Convex(lambda x: x**4), 3, capacity=[1, 9]), 17, [1, 2]),
    "delay": (parallel(2, Kleinrock([4, 9]), 8), 3, [2, 6]),
    "near the pole": (parallel(1, Kleinrock(1), 0.999), 999, [0.999]),
    "closed road": (parallel(2, BPR([1, 2], [0, 5], 0), 1), 2, [0, 1]),
    "closed line": (parallel(2, Kleinrock([0, 5]), 1), 0.25, [0, 1]),
    "no traffic": (parallel(2, X, 0), 0, [0, 0]),
}


@every_method
@pytest.mark.parametrize("case", SOLVED)
def test_reaches_the_known_optimum(method, case):
    problem, optimum, flow = SOLVED[case]
    solution = jaxmcf.solve(problem, method, tol=1e-8)
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok
    assert solution.objective == pytest.approx(optimum, rel=2e-8)
    np.testing.assert_allclose(solution.flow, flow, atol=2e-4)


@every_method
@pytest.mark.parametrize("poles", [[1], [0.25, 0.75], [0.5, 0.4]])
def test_a_load_on_the_pole_is_infeasible(method, poles):
    problem = parallel(len(poles), Kleinrock(poles), 1)
    solution = jaxmcf.solve(problem, method)
    assert solution.status == "infeasible"
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize(
    ("method", "backend", "seeds"), [("cycles", "cpu", 120), ("cycles", "jax", 4), ("accpm", "cpu", 50)]
)
def test_awkward_problems_end_with_a_proof(method, backend, seeds):
    for seed in range(seeds):
        problem = smooth(seed)
        solution = jaxmcf.solve(problem, method, backend)
        limit = np.minimum(
            problem.capacity, problem.cost.capacity if isinstance(problem.cost, Kleinrock) else INF
        )
        cost = jaxmcf.Linear(problem.cost.at(0 * problem.capacity.clip(0, 1)))
        is_feasible = highs_optimum(jaxmcf.Problem(problem.network, problem.demand, cost, limit)) < INF
        assert solution.status == ("optimal" if is_feasible else "infeasible"), seed
        assert jaxmcf.verify(problem, solution).ok, seed


@every_method
def test_a_function_with_capacities_agrees_with_scipy(method):
    grid = jaxmcf.generate.grid(3, 3, 1)
    weight, capacity = grid.cost.unit_cost / 100, np.full(24, 1.6)
    cost = Convex(lambda load: jnp.exp(weight * load))
    problem = jaxmcf.Problem(grid.network, jaxmcf.Demand([1, 1], [9, 6], [2, 1.1]), cost, capacity)
    supply, balance = np.array([3.1, 0, 0, 0, 0, -1.1, 0, 0]), incidence(problem).toarray()[:8]
    conservation = {"type": "eq", "fun": lambda load: balance @ load - supply}
    peer = minimize(
        lambda load: np.exp(weight * load).sum(),
        capacity,
        bounds=[(0, 1.6)] * 24,
        constraints=conservation,
        tol=1e-12,
    )
    solution = jaxmcf.solve(problem, method)
    assert solution.objective == pytest.approx(peer.fun, rel=2e-6)
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_an_early_stop_has_a_bound_and_paths_that_add_up(steps):
    grid = jaxmcf.generate.grid(5, 5, 80)
    problem = replace(grid, cost=BPR(grid.cost.unit_cost, grid.capacity / 2), capacity=None)
    stopped = jaxmcf.solve(problem, max_iterations=steps)
    flow = np.zeros(len(problem.capacity))
    for path in stopped.paths():
        flow[list(path.arcs)] += path.flow
    np.testing.assert_allclose(flow, stopped.flow, atol=1e-9)
    assert stopped.lower_bound < jaxmcf.solve(problem).objective < stopped.objective
    assert jaxmcf.verify(problem, stopped).ok


def test_verify_knows_the_objectives_apart():
    equilibrium, optimum = SOLVED["equilibrium"][0], SOLVED["system optimum"][0]
    assert {"objective", "gap"} <= set(jaxmcf.verify(optimum, jaxmcf.solve(equilibrium)).failed)


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda x: -x, "marginal cost is -1"),
        (jnp.sqrt, "marginal cost is inf"),
        (np.exp, "cannot differentiate"),
    ],
)
def test_a_function_that_breaks_the_rules_is_refused(function, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        jaxmcf.solve(parallel(2, Convex(function), 1))


def test_a_concave_function_is_not_called_optimal():
    with pytest.raises(jaxmcf.InputError, match="not convex"):
        jaxmcf.solve(parallel(2, Convex(lambda x: jnp.log1p(x) * jnp.array([1, 2])), 1))
