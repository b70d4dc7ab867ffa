"""The mechanisms of Ouorou and Mahey's two methods, and of flow deviation.

Each test fails if its own is switched off.
"""

from itertools import pairwise

import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods import CancelAndTighten, CycleCancelling, FlowDeviation
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.base.slopes import BASE, COLUMNS, FACTOR, LOAD, POWER, SCALE
from jaxmcf_kernels.cancelling.residual import Residual
from jaxmcf_kernels.cancelling.tightening import cancel_and_tighten


def quadratic(arcs, demand):
    """From rows (tail, head, a, b), of marginal cost `a + b * load`, and (origin, destination, amount)."""
    tail, head, a, b = zip(*arcs, strict=True)
    pairs = jaxmcf.Demand(*zip(*demand, strict=True))
    return jaxmcf.Problem(jaxmcf.Network(tail, head), pairs, jaxmcf.BPR(a, a, b, 1))


def logged(solution, name):
    return [step.details[name] for step in solution.history if name in step.details]


def test_the_cycle_of_least_mean_is_cancelled_and_not_that_of_least_cost():
    """From the first arc, the cycle by the second costs -6 over 2 arcs, and that by the path -8 over 4."""
    path = [(1, 3, 1, 1), (3, 4, 1, 1), (4, 2, 1, 1)]
    problem = quadratic([(1, 2, 1, 1), (1, 2, 5, 1), *path], [(1, 2, 10)])
    solution = jaxmcf.solve(problem, CycleCancelling(), max_iterations=1)
    assert logged(solution, "largest absolute mean") == [pytest.approx(3)]
    np.testing.assert_allclose(solution.flow, [7, 3, 0, 0, 0])


def test_the_line_search_cancels_a_cycle_in_one_iteration():
    """A single cancelling step is held back by the steeper arc, and would send only 1 of the 1.8 units."""
    problem = quadratic([(1, 2, 1, 1), (1, 2, 3, 9)], [(1, 2, 20)])
    solution = jaxmcf.solve(problem, CycleCancelling(), max_iterations=1)
    np.testing.assert_allclose(solution.flow, [18.2, 1.8], rtol=2e-3)


@pytest.mark.parametrize(("batch", "flow"), [(1, [7.75, 8.5, 3.75]), (2, [11.5, 8.5, 0])])
def test_a_batch_finds_its_cycles_at_the_same_costs_and_cancels_them_at_the_current_ones(batch, flow):
    """Two origins share three parallel arcs, and start on the first. The first origin moves to the second.

    In one batch the other origin has chosen that cycle too, and finds it cancelled. Alone it takes the third.
    """
    feeders = [("a", 1, 1, 0), ("b", 1, 1, 0)]
    problem = quadratic([(1, 2, 1, 1), (1, 2, 4, 1), (1, 2, 5, 1), *feeders], [("a", 2, 10), ("b", 2, 10)])
    solution = jaxmcf.solve(problem, CycleCancelling(batch), max_iterations=1)
    np.testing.assert_allclose(solution.flow[:3], flow, rtol=2e-3)


def one_turn(flow, shrink):
    """Cancel and tighten from potentials of 0, on two parallel arcs of marginal costs 1 + load and 5 + load.

    Returns the new flow and the tension, which is 10 at the optimum [9, 5].
    """
    graph = Graph(2, np.zeros(2, np.int32), np.ones(2, np.int32))
    residual = Residual.of(graph, np.arange(2), np.ones((1, 2), np.bool_), np.array([14.0]))
    terms, flow, potential = np.zeros((2, COLUMNS)), np.array([flow], float), np.zeros((1, 2))
    terms[:, BASE], terms[:, LOAD], terms[:, [FACTOR, SCALE, POWER]] = [1, 5], flow[0], 1
    for commodity in range(len(flow)):
        cancel_and_tighten(residual, flow, terms, potential, shrink, commodity)
    return flow[0], potential[0, 1] - potential[0, 0]


def test_the_tighten_step_finds_the_potentials_of_an_optimal_flow():
    flow, tension = one_turn([9, 5], shrink=1e-3)
    assert flow.tolist() == [9, 5]
    assert tension == pytest.approx(10, rel=1e-3)


def test_the_cancel_step_moves_the_flow_to_the_optimum():
    np.testing.assert_allclose(one_turn([14, 0], shrink=1e-3)[0], [9, 5], atol=0.02)


def test_each_turn_shrinks_the_distance_by_the_setting():
    """With one origin, no other changes its costs between its turns."""
    network = jaxmcf.generate.planar(20, 1).network
    demand = jaxmcf.Demand([1] * 19, range(2, 21), 1)
    problem = jaxmcf.Problem(network, demand, jaxmcf.BPR(1, np.ones(len(network.tail)), 1, 2))
    iterations = []
    for shrink in (0.8, 0.25, 0.05):
        solution = jaxmcf.solve(problem, CancelAndTighten(shrink))
        distances = logged(solution, "largest distance")
        assert solution.status == "optimal"
        assert all(after <= 1.001 * shrink * before for before, after in pairwise(distances))
        iterations.append(solution.iterations)
    assert iterations[0] > iterations[1] > iterations[2] > 1


@pytest.mark.parametrize("method", ["cycle-cancelling", "cancel-and-tighten"])
def test_a_line_search_holds_back_a_step_that_a_quadratic_model_overrates(method):
    """Both arcs are nearly linear at the start, so the model would move all flow to the second and back."""
    cost = jaxmcf.Convex(lambda y: y * np.array([2, 2.1]) + (1 + (y - 10) ** 2) ** 0.5)
    problem = jaxmcf.Problem(jaxmcf.Network([1, 1], [2, 2]), jaxmcf.Demand([1], [2], 20), cost)
    solution = jaxmcf.solve(problem, method, max_iterations=50)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.flow, [10.05, 9.95], atol=0.01)


@pytest.mark.parametrize("method", ["cycle-cancelling", "cancel-and-tighten", "flow-deviation"])
@pytest.mark.parametrize(("amount", "needs_lp"), [(0.9, False), (1.5, True)])
def test_highs_starts_the_method_only_if_the_free_flow_reaches_a_pole(method, amount, needs_lp):
    problem = jaxmcf.Problem(
        jaxmcf.Network([1, 1], [2, 2]), jaxmcf.Demand([1], [2], amount), jaxmcf.Kleinrock(1)
    )
    solution = jaxmcf.solve(problem, method)
    assert solution.status == "optimal"
    assert any(logged(solution, "LP for a feasible start")) == needs_lp


@pytest.mark.parametrize(
    ("direction", "simpler", "targets"), [("conjugate", "plain", 1), ("biconjugate", "conjugate", 2)]
)
def test_each_earlier_direction_of_flow_deviation_saves_iterations(direction, simpler, targets):
    planar = jaxmcf.generate.planar(20, 60)
    problem = jaxmcf.Problem(planar.network, planar.demand, jaxmcf.Kleinrock(1.5 * planar.capacity))
    solution, baseline = (jaxmcf.solve(problem, FlowDeviation(way), tol=1e-3) for way in (direction, simpler))
    assert (solution.status, baseline.status) == ("optimal", "optimal")
    assert max(logged(solution, "earlier targets")) == targets
    assert max(logged(baseline, "earlier targets")) == targets - 1
    assert solution.iterations < 0.8 * baseline.iterations
