"""The mechanisms of Castro and Nabona's primal partitioning. Each test fails if its own is switched off."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
import scipy.linalg

import jaxmcf
from jaxmcf import Commodities, Demand, Network, Problem
from jaxmcf.methods import PrimalPartitioning
from jaxmcf.methods.partitioning import simplex
from jaxmcf.methods.partitioning.basis import Basis
from jaxmcf.methods.partitioning.directions import QuasiNewton, truncated_newton
from jaxmcf.methods.partitioning.tuning import CG_FORCING_TERM
from jaxmcf.methods.partitioning.working_matrix import WorkingMatrix
from problems import linear
from references import highs_optimum

METHOD = "primal-partitioning"


@pytest.fixture(scope="module")
def congested():
    return jaxmcf.generate.planar(20, 100)


def phases(solution):
    """The phases in the order in which they ran."""
    each = (phase for step in solution.history for phase in range(3) if f"phase {phase}" in step.details)
    return [phase for phase, _ in groupby(each)]


def last(solution, name):
    return solution.history[-1].details.get(name, 0)


def test_phase_0_solves_a_problem_with_no_capacities(congested):
    solution = jaxmcf.solve(replace(congested, capacity=None), METHOD)
    assert (solution.status, phases(solution)) == ("optimal", [0, 2])
    assert (last(solution, "steps"), last(solution, "active rows")) == (0, 0)


def test_phase_1_finds_a_feasible_flow_and_phase_2_the_optimal_vertex_whatever_the_tolerance(congested):
    solution = jaxmcf.solve(congested, METHOD, tol=0.5)
    assert (solution.status, phases(solution)) == ("optimal", [0, 1, 2])
    assert solution.objective == pytest.approx(highs_optimum(congested), rel=1e-9)
    assert last(solution, "active rows") >= np.count_nonzero(solution.price) > 0


def test_the_duals_of_phase_1_prove_infeasibility():
    problem = linear([(1, 2, 1, 1), (1, 3, 1, 5), (3, 2, 1, 1)], [(1, 2, 3)])
    solution = jaxmcf.solve(problem, METHOD)
    assert (solution.status, phases(solution)) == ("infeasible", [0, 1])
    assert jaxmcf.verify(problem, solution).ok


def test_phase_1_comes_as_near_to_the_poles_as_it_must():
    problem = Problem(Network([1, 1], [2, 2]), Demand([1], [2], 1.998), jaxmcf.Kleinrock(1))
    solution = jaxmcf.solve(problem, METHOD)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(2 * 999))


def test_all_six_kinds_of_pivot_keep_the_working_matrix_right(congested, monkeypatch):
    """A direction is solved for with the updated factors. If they are wrong, its flows miss its loads."""
    pivot, kinds, random = Basis.pivot, set(), np.random.default_rng(0)

    def checked_pivot(basis, entering, leaving):
        variables = basis.variables
        arc = "complementary arc" if leaving in basis.complementary else "tree arc"
        kinds.add((entering < variables.first_row, arc if leaving < variables.first_row else "load"))
        pivot(basis, entering, leaving)
        direction = basis.direction(basis.active, random.normal(size=len(basis.active)))
        load = direction[: variables.arcs] @ variables.node_arc.load
        np.testing.assert_allclose(load, variables.load(direction), atol=1e-8)

    monkeypatch.setattr(Basis, "pivot", checked_pivot)
    assert jaxmcf.solve(congested, METHOD).status == "optimal"
    assert len(kinds) == 6


def test_the_working_matrix_is_factored_once_an_iteration_and_not_at_each_pivot(congested, monkeypatch):
    qr, sizes = scipy.linalg.qr, []
    monkeypatch.setattr(scipy.linalg, "qr", lambda a, **options: sizes.append(len(a)) or qr(a, **options))
    solution = jaxmcf.solve(congested, METHOD)
    active_rows = [step.details["active rows"] for step in solution.history[1:]]
    assert [size for size in sizes if size] == [size for size in active_rows if size]
    assert last(solution, "steps") > 10 * solution.iterations


def test_the_working_matrix_follows_its_updates_without_a_new_factorisation(monkeypatch):
    random, matrix = np.random.default_rng(0), np.zeros((0, 0))
    working = WorkingMatrix(matrix)
    monkeypatch.delattr(scipy.linalg, "qr")
    for action in ["append", "remove", *["append"] * 5, "row", "column", "remove", "append", "row"]:
        new, place = random.normal(size=len(matrix) + 1), len(matrix) // 2
        if action == "append":
            working.append(new[1:], new)
            matrix = np.vstack((np.column_stack((matrix, new[1:])), new))
        elif action == "remove":
            working.remove(place, 0)
            matrix = np.delete(matrix, place, 0)[:, 1:]
        else:
            getattr(working, f"set_{action}")(place, new[1:])
            (matrix if action == "row" else matrix.T)[place] = new[1:]
        if len(right := random.normal(size=len(matrix))):
            np.testing.assert_allclose(matrix @ working.solve(right), right, atol=1e-10)
            np.testing.assert_allclose(working.solve_transposed(right) @ matrix, right, atol=1e-10)


def test_blands_rule_ends_the_cycling_of_chvatals_example(monkeypatch):
    """Each variable is a loop at one node. With ties broken by index, Dantzig's rule cycles for ever."""
    ratio_test = simplex.ratio_test
    monkeypatch.setattr(
        simplex, "ratio_test", lambda x, change, bounds, _: ratio_test(x, change, bounds, True)
    )
    # Scaling the rows would change the pivots, and end the cycling by luck.
    monkeypatch.setattr("jaxmcf.formulation.stating.largest_coefficients", lambda _: np.ones(3))
    rows = [[0.5, -5.5, -2.5, 9], [0.5, -1.5, -0.5, 1], [1, 0, 0, 0]]
    goods, side = Commodities([{}], [-10, 57, 9, 24]), jaxmcf.SideConstraints(rows, upper=[0, 0, 1])
    solution = jaxmcf.solve(Problem(Network([1] * 4, [1] * 4), goods, side_constraints=side), METHOD)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(-1))
    assert last(solution, "steps by Bland's rule") > 0


def parallel_arcs(slope, capacity=None):
    """12 units over arcs whose times are `1 + slope * flow`, so that flows go as `1 / slope`."""
    network = Network([1] * len(slope), [2] * len(slope))
    return Problem(network, Demand([1], [2], 12), jaxmcf.BPR(1, 1, slope, 1), capacity)


@pytest.mark.parametrize(
    ("capacity", "flow", "superbasics"),
    [(None, [6, 3, 1.5, 1.5], 3), ([99, 99, 1, 99], [44 / 7, 22 / 7, 1, 11 / 7], 2)],
)
def test_an_optimum_off_the_vertices_has_a_superbasic_for_each_degree_of_freedom(capacity, flow, superbasics):
    solution = jaxmcf.solve(parallel_arcs([1, 2, 4, 4], capacity), METHOD, tol=1e-10)
    np.testing.assert_allclose(solution.flow, flow, rtol=1e-6)
    assert last(solution, "superbasic variables") == superbasics


def test_waiting_for_a_large_reduced_cost_before_a_release_saves_steps(monkeypatch):
    planar = jaxmcf.generate.planar(12, 40)
    problem = Problem(planar.network, planar.demand, jaxmcf.Kleinrock(1.2 * planar.capacity))
    waiting = jaxmcf.solve(problem, METHOD, tol=1e-8)
    monkeypatch.setattr("jaxmcf.methods.partitioning.superbasics.RELEASE_RATIO", 0.0)
    eager = jaxmcf.solve(problem, METHOD, tol=1e-8)
    assert (waiting.status, eager.status) == ("optimal", "optimal")
    assert last(waiting, "steps") < last(eager, "steps")


@pytest.mark.parametrize(
    ("up_to", "quasi_newton", "truncated"), [(0, False, True), (2, True, True), (3, True, False)]
)
def test_the_number_of_superbasics_chooses_the_direction(up_to, quasi_newton, truncated):
    solution = jaxmcf.solve(parallel_arcs([1, 2, 4, 4]), PrimalPartitioning(up_to))
    assert solution.status == "optimal"
    assert (last(solution, "quasi-Newton directions") > 0) == quasi_newton
    assert (last(solution, "truncated-Newton directions") > 0) == truncated


@pytest.mark.parametrize("up_to", [500, 0], ids=["quasi-Newton", "truncated Newton"])
def test_both_directions_overcome_an_ill_conditioned_reduced_hessian(up_to):
    """The steep arc is basic, so it couples all superbasics. Steepest descent takes thousands of steps."""
    cost = jaxmcf.BPR([1] + [2] * 7, 1, [1000, 1, 2, 3, 1, 2, 3, 1], 1)
    problem = Problem(Network([1] * 8, [2] * 8), Demand([1], [2], 12), cost)
    solution = jaxmcf.solve(problem, PrimalPartitioning(up_to), tol=1e-8, max_iterations=5)
    assert solution.status == "optimal"
    assert last(solution, "steps") < 100


@pytest.fixture
def hessian():
    """Positive definite, with a condition number of 1000."""
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    return rotation * np.logspace(0, 3, 6) @ rotation.T


def test_bfgs_learns_the_hessian_and_keeps_it_when_a_variable_leaves(hessian):
    model, gradient = QuasiNewton(np.diagonal(hessian)), np.arange(1.0, 7.0)
    for step in np.linalg.eigh(hessian)[1].T:  # conjugate steps, as exact line searches would give
        model.update(step, hessian @ step)
    model.update(gradient, -gradient)  # negative curvature, which it must ignore
    np.testing.assert_allclose(hessian @ model.direction(gradient), -gradient)
    normal = np.array([1, -2, 0, 1, 3, 1.0])
    null_space = np.vstack((np.eye(5), -normal[:5]))
    model.eliminate_variable(5, normal)
    reduced_hessian = null_space.T @ hessian @ null_space
    np.testing.assert_allclose(reduced_hessian @ model.direction(gradient[:5]), -gradient[:5])


def test_truncated_newton_stops_at_the_forcing_term_or_at_negative_curvature(hessian):
    gradient, identity = hessian @ np.ones(6), np.ones(6)
    residual = hessian @ truncated_newton(hessian.dot, gradient, identity) + gradient
    assert 1e-6 < np.linalg.norm(residual) / np.linalg.norm(gradient) <= CG_FORCING_TERM
    assert truncated_newton((-hessian).dot, gradient, identity) @ gradient < 0
