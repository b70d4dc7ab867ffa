"""Small inputs that trip solvers of this kind, with answers worked out on paper."""

from itertools import product

import numpy as np
import pytest

import jaxmcf
from problems import BACKENDS, INF, linear

ZONES = [(1, 2, 1, INF), (2, 3, 1, INF), (1, 4, 5, INF), (4, 3, 5, INF)]
LABELLED = [(7, 10**12, 1, INF), (10**12, -3, 1, INF), (-3, "Zürich", 1, INF)]
SOLVED = {
    "parallel arcs": (linear([(1, 2, 1, 1), (1, 2, 3, 5)], [(1, 2, 2)]), 4, [1, 1]),
    "zero-cost loop": (linear([(1, 2, 0, INF), (2, 1, 0, INF), (2, 3, 2, INF)], [(1, 3, 1)]), 2, [1, 0, 1]),
    "any labels": (linear(LABELLED, [(7, "Zürich", 2)]), 6, [2, 2, 2]),
    "zones barred": (linear(ZONES, [(1, 3, 1)], no_through=[1, 2, 3]), 10, [0, 0, 1, 1]),
    "zones crossed": (linear(ZONES, [(1, 3, 1)]), 2, [1, 1, 0, 0]),
    "zero capacity": (linear([(1, 2, 1, 0), (1, 2, 2, 5)], [(1, 2, 1)]), 2, [0, 1]),
    "large penalty": (linear([(1, 2, 1, 1), (1, 2, 1e12, INF)], [(1, 2, 2)]), 1e12 + 1, [1, 1]),
    "own zone": (linear([(1, 2, 1, 1)], [(1, 1, 5)]), 0, [0]),
    "zero demand": (linear([(1, 2, 1, 1)], [(1, 2, 0), (2, 1, 0)]), 0, [0]),
    "no demand": (linear([(1, 2, 1, 1)], []), 0, [0]),
    "infinite cost": (linear([(1, 2, INF, INF), (1, 2, 2, INF)], [(1, 2, 1)]), 2, [0, 1]),
    "no slack": (linear([(1, 2, 1, 1), (1, 2, 2, 2), (1, 2, 4, 4)], [(1, 2, 7)]), 21, [1, 2, 4]),
    "all free": (linear([(1, 2, 0, 1), (1, 2, 0, 2), (1, 2, 5, 9)], [(1, 2, 3)]), 0, [1, 2, 0]),
    "repeated pair": (linear([(1, 2, 1, 1), (1, 2, 3, 5)], [(1, 2, 1), (1, 2, 1)]), 4, [1, 1]),
}
INFEASIBLE = {
    "cut-off zone": (linear([(1, 2, 1, INF), (3, 4, 1, INF)], [(1, 4, 5)]), "no path: 1 -> 4 (5 units)"),
    "overload": (linear([(1, 2, 1, 1)], [(1, 2, 1), (1, 2, 1)], ids=["x"]), "2 times the capacity of arc x"),
    "closed arc": (linear([(1, 2, INF, INF)], [(1, 2, 1)]), "no path: 1 -> 2"),
    "no capacity": (linear([(1, 2, 1, 0)], [(1, 2, 1)]), "arc 1 (1 -> 2, capacity 0)"),
    "by a hair": (linear([(1, 2, 1, 1), (1, 2, 9, 2)], [(1, 2, 3 + 1e-6)]), "Caught behind: 1 -> 2"),
}
OTHERS = ["bundle", "pdcgm", "dantzig-wolfe", "highs", "primal-partitioning"]
every_method = pytest.mark.parametrize(
    ("method", "backend"), [*product(["cycles", "accpm"], BACKENDS), *product(OTHERS, ["cpu"])]
)


@every_method
@pytest.mark.parametrize("case", SOLVED)
def test_reaches_the_known_optimum(method, backend, case):
    problem, optimum, flow = SOLVED[case]
    solution = jaxmcf.solve(problem, method, backend)
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok
    assert solution.objective == pytest.approx(optimum, rel=1e-6)
    np.testing.assert_allclose(solution.flow, flow, atol=1e-5)


@every_method
@pytest.mark.parametrize("case", INFEASIBLE)
def test_says_why_it_is_infeasible(method, backend, case):
    problem, reason = INFEASIBLE[case]
    solution = jaxmcf.solve(problem, method, backend)
    assert solution.status == "infeasible"
    assert jaxmcf.verify(problem, solution).ok
    assert reason in solution.message
    assert solution.flow is None


@every_method
@pytest.mark.parametrize(("case", "price"), [("parallel arcs", [2, 0]), ("zero capacity", [1, 0])])
def test_prices_are_the_duals(method, backend, case, price):
    np.testing.assert_allclose(jaxmcf.solve(SOLVED[case][0], method, backend).price, price, atol=1e-5)


def test_labels_come_back_as_given():
    (path,) = jaxmcf.solve(SOLVED["any labels"][0]).paths()
    assert path.nodes == (7, 10**12, -3, "Zürich")


def test_demand_within_a_zone_is_reported_apart():
    problem = SOLVED["own zone"][0]
    solution = jaxmcf.solve(problem)
    assert (problem.intrazonal_demand, solution.gap, len(solution.paths())) == (5, 0, 0)
