"""Seeded awkward problems, feasible and not, against the arc LP."""

import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods import Accpm, Cycles, Entropic
from problems import INF, awkward, wild
from references import highs_optimum

RUNS = [
    (Cycles(), "cpu", 100),
    (Cycles(), "jax", 4),
    (Entropic(), "cpu", 100),
    (Entropic("bellman-ford"), "cpu", 30),
    (Entropic("elimination", max_dense_rows=0), "cpu", 20),
    (Accpm(), "cpu", 60),
    (Accpm(), "jax", 4),
    (Accpm(active_set=False), "cpu", 20),
    (Accpm(column_elimination=False), "cpu", 20),
    (Accpm(proximal=False), "cpu", 20),
]


@pytest.mark.parametrize(("method", "backend", "seeds"), RUNS, ids=str)
def test_agrees_with_highs(method, backend, seeds):
    outcomes = set()
    for seed in range(seeds):
        problem = awkward(seed)
        solution, optimum = jaxmcf.solve(problem, method, backend), highs_optimum(problem)
        assert solution.status == ("optimal" if optimum < INF else "infeasible"), seed
        assert solution.objective == pytest.approx(optimum, rel=1.1e-6), seed
        assert solution.lower_bound <= optimum * (1 + 1e-8), seed
        assert jaxmcf.verify(problem, solution).ok, seed
        outcomes.add(solution.status)
    assert outcomes == {"optimal", "infeasible"}


@pytest.mark.parametrize("method", ["cycles", "entropic", "accpm"])
def test_twelve_orders_of_magnitude(method):
    for seed in (*range(36), *[824] * (method == "cycles")):  # there a tiny arc is overloaded to the last
        problem = wild(seed)
        solution = jaxmcf.solve(problem, method)
        assert solution.status == "optimal", seed
        assert jaxmcf.verify(problem, solution).ok, seed


@pytest.mark.parametrize("method", ["cycles", "entropic", "accpm"])
def test_paths_add_up_to_the_flow_and_the_demand(method):
    problem = jaxmcf.generate.planar(40, 200)
    solution = jaxmcf.solve(problem, method)
    flow, carried, on_loops = np.zeros(len(problem.capacity)), np.zeros(200), 0.0
    for path in solution.paths():
        flow[list(path.arcs)] += path.flow
        if path.commodity < 0:  # a soft routing is over all walks, and the gap pays for its loops
            on_loops += path.flow * problem.cost.unit_cost[list(path.arcs)].sum()
            continue
        carried[path.commodity] += path.flow
        assert problem.network.tail[list(path.arcs)].tolist() == list(path.nodes[:-1])
        assert (path.origin, path.destination) == (
            problem.demand.origin[path.commodity],
            problem.demand.destination[path.commodity],
        )
    np.testing.assert_allclose(flow, solution.flow, rtol=1e-9, atol=1e-9)
    assert on_loops <= (solution.objective - solution.lower_bound) * (solution.method == "entropic")
    np.testing.assert_allclose(carried, problem.demand.amount, rtol=1e-9)
    np.testing.assert_allclose(solution.flow_by_origin().sum(axis=0), solution.flow, rtol=1e-9, atol=1e-9)
