"""Combinations of features under every objective, on real road networks and on generated ones."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from problems import OBJECTIVES, slow, study
from references import DATA, needs_data, planning_optimum


def roads(name, **options):
    return jaxmcf.read(next(DATA.glob(f"tntp/{name}/*_net.tntp*")), **options)


def generated():
    grid = jaxmcf.generate.grid(4, 4, 60)
    return replace(grid, cost=jaxmcf.BPR(grid.cost.unit_cost, grid.capacity / 2), capacity=None)


def assert_solved(problem, seed):
    solution = jaxmcf.solve(problem)
    assert solution.status in ("optimal", "infeasible"), seed
    assert jaxmcf.verify(problem, solution).ok, seed
    stopped = jaxmcf.solve(problem, max_iterations=solution.iterations // 2)
    assert jaxmcf.verify(problem, stopped).ok, seed
    return solution


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_on_a_generated_network(objective):
    base = generated()
    for seed in range(OBJECTIVES.index(objective), 90, len(OBJECTIVES)):
        problem = study(base, seed)
        solution = assert_solved(problem, seed)
        if isinstance(problem.cost, jaxmcf.Linear) and problem.bundles is None:
            assert solution.objective == pytest.approx(planning_optimum(problem), rel=2e-6), seed


@needs_data
@pytest.mark.parametrize(
    ("name", "seeds"),
    [
        ("SiouxFalls", range(24)),
        ("SiouxFalls", [33, 51, 63, 213, 255]),  # Kleinrock delay, with penalties a million times its slope
        ("Eastern-Massachusetts", [*range(12), 159]),
        slow("SiouxFalls", range(28, 300)),
        slow("Eastern-Massachusetts", range(12, 160)),
        slow("Berlin-Friedrichshain", range(100)),
    ],
)
def test_on_a_real_network(name, seeds):
    base = roads(name)
    for seed in seeds:
        assert_solved(study(base, seed), seed)


@needs_data
@pytest.mark.parametrize("name", ["SiouxFalls", "Eastern-Massachusetts"])
def test_a_bundle_keeps_pairs_with_penalties_on_a_method_that_solves_them(name):
    if name == "SiouxFalls":
        problem = roads(name, objective="kleinrock", penalty=30)
    else:
        problem = roads(name, demand_scale=1.5, penalty=30)
        problem = replace(problem, capacity=1.5 * problem.cost.capacity)
    plain, loose = map(jaxmcf.solve, (problem, replace(problem, bundles=jaxmcf.Bundles([[0, 1]], 1e9))))
    assert (loose.method, loose.iterations, loose.objective) == (
        plain.method,
        plain.iterations,
        plain.objective,
    )
    assert name != "SiouxFalls" or plain.objective == pytest.approx(3_001_006, rel=1e-6)
    busiest = np.argsort(-plain.flow)[:2]
    most, on_busiest = 0.9 * plain.flow[busiest].sum(), np.isin(np.arange(len(plain.flow)), busiest)
    bundled, constrained = (
        assert_solved(replace(problem, **limit), limit)
        for limit in (
            {"bundles": jaxmcf.Bundles([busiest], most)},
            {"side_constraints": jaxmcf.SideConstraints(1.0 * on_busiest[None], upper=most)},
        )
    )
    assert plain.objective < bundled.objective == pytest.approx(constrained.objective, rel=2e-6)


@pytest.mark.parametrize("method", ["auto", "entropic", "dantzig-wolfe", "highs"])
def test_no_limited_arc_need_be_used(method):
    network = jaxmcf.Network([1, 2, 3, 1], [2, 3, 4, 4])
    problem = jaxmcf.Problem(
        network, jaxmcf.Demand([1], [4], 3), None, [np.inf] * 3 + [5], objective="congestion"
    )
    solution = jaxmcf.solve(problem, method)
    assert (solution.status, solution.objective) == ("optimal", 0)
