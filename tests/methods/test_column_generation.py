"""`bundle`, `pdcgm`, `dantzig-wolfe` and `subgradient`, and the master that they share."""

import re

import numpy as np
import optax
import pytest
from scipy import sparse
from scipy.optimize import linprog

import jaxmcf
from instances import is_within, read_row
from jaxmcf.linalg.interior_point import Accuracy, MasterRows, solve_master
from jaxmcf.methods import Bundle, DantzigWolfe, Highs, Pdcgm, Subgradient
from problems import BACKENDS, slow, wild
from references import DATA, highs_optimum, listed_optima, needs_data

QUICK = r"(pds[12]|64-4-1|64-8-7|64-16-12|psp1|jl023)\.nod|D(22|148|siou)\.txt|planar[35]0$|grid[1-3]$"
REQUIRED = r"pds[125]\.|mnetgen|jlf|telecom|planar(30|50|100|150|300)$|grid[1-8]$"


def listed_runs():
    for row in (row for row in listed_optima() if not row["options"]):
        files = row["files"]
        methods = ["bundle", "pdcgm", "dantzig-wolfe"] if re.search(REQUIRED, files) else []
        for method in methods + ["auto"] * files.endswith(".nod"):
            is_quick = re.search(QUICK, files) or (method == "auto" and not re.search(r"pds[1-3]\d", files))
            yield pytest.param(
                row, method, marks=[] if is_quick else [pytest.mark.slow], id=f"{files}-{method}"
            )


@needs_data
@pytest.mark.parametrize(("row", "method"), list(listed_runs()))
def test_meets_the_listed_optimum(row, method):
    problem = read_row(row)
    solution = jaxmcf.solve(problem, method)
    assert solution.status == "optimal"
    assert is_within(solution, row)
    assert jaxmcf.verify(problem, solution).ok


@needs_data
@pytest.mark.filterwarnings("ignore:.*fixed costs")
@pytest.mark.parametrize(
    "file",
    ["canad/c33.dow", "canad/p33.dat", "dimacs/sample.dmx", "dimacs/netgen_1.min", "mnetgen/grid1.nod"],
)
def test_agrees_with_highs_where_no_optimum_is_listed(file):
    problem = jaxmcf.read(DATA / file)
    optimum = highs_optimum(problem)
    for method in ("auto", "bundle", "pdcgm", "dantzig-wolfe"):
        assert jaxmcf.solve(problem, method).objective == pytest.approx(optimum, rel=1.1e-6), method


@needs_data
@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("file", "optimum", "accuracy"), [("C22", 11.563062, 2e-6), slow("C148", 151.926871, 1.1e-6)]
)
def test_pdcgm_meets_the_papers_delay_problems_in_few_iterations(file, optimum, accuracy, backend):
    problem = jaxmcf.read(DATA / f"telecom/{file}.txt", objective="kleinrock")
    solution = jaxmcf.solve(problem, "pdcgm", backend)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=accuracy))
    assert solution.iterations <= 30
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("method", ["bundle", "pdcgm", "dantzig-wolfe"])
def test_twelve_orders_of_magnitude(method):
    for seed in range(24):
        problem = wild(seed)
        solution = jaxmcf.solve(problem, method)
        assert solution.status == "optimal", seed
        assert jaxmcf.verify(problem, solution).ok, seed


@pytest.fixture(scope="module")
def problem():
    return jaxmcf.generate.planar(30, 100)


def most(solution, thing):
    return max(step.details.get(thing, 0) for step in solution.history)


def test_each_switch_does_what_it_says(problem):
    usual, whole = (jaxmcf.solve(problem, Bundle(aggregated=switch)) for switch in (False, True))
    assert most(whole, "cuts") < whole.iterations < most(usual, "cuts")
    assert {step.details["serious step"] for step in whole.history[1:]} == {True, False}
    all_rows = jaxmcf.solve(problem, Bundle(variable_generation=False))
    assert most(usual, "priced rows") < most(all_rows, "priced rows") == len(problem.capacity)
    thinned, kept = (
        jaxmcf.solve(problem, Pdcgm(True, column_elimination=switch)) for switch in (True, False)
    )
    assert most(kept, "columns") >= kept.iterations - 2
    assert most(thinned, "columns") < thinned.iterations - 2
    for other in (whole, all_rows, thinned, kept):
        assert other.objective == pytest.approx(usual.objective, rel=2e-6)


def test_subgradient_steps_with_the_optimiser_that_it_is_given(problem):
    still, moving = (
        jaxmcf.solve(problem, Subgradient(optax.sgd(rate)), max_iterations=40) for rate in (0.0, 3.0)
    )
    assert not still.price.any()
    assert still.lower_bound < moving.lower_bound < jaxmcf.solve(problem).objective


def test_subgradient_averages_into_a_feasible_flow(problem):
    solution = jaxmcf.solve(problem, "subgradient", tol=1e-3)
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("first_gap", [10.0, 1e-7])
def test_the_interior_point_agrees_with_highs(backend, first_gap):
    """Also from a start that is far too near the boundary."""
    random, block = np.random.default_rng(1), np.arange(30) // 3
    matrix, cost = random.uniform(0, 2, (30, 6)), random.normal(size=30)
    rows = MasterRows(matrix.sum(0) / 3, np.full(6, 100.0), np.zeros(6), np.zeros(6))
    gaps = Accuracy(first_gap, 1e-9, 1e-9)
    x, price, *_ = solve_master(sparse.csr_array(matrix), cost, block, rows, np.ones(6), gaps, backend)
    peer = linprog(cost, matrix.T, rows.limit, np.eye(10)[:, block], np.ones(10))
    assert cost @ x == pytest.approx(peer.fun, abs=1e-7)
    np.testing.assert_allclose(price, -peer.ineqlin.marginals, atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (Bundle, "serious_step_ratio", 1),
        (Bundle, "idle_limit", 0.5),
        (Pdcgm, "accuracy", 0),
        (DantzigWolfe, "aggregated", "yes"),
        (Subgradient, "optimiser", "adam"),
        (Highs, "solver", "magic"),
    ],
)
def test_settings_are_checked(kind, name, value):
    with pytest.raises(jaxmcf.InputError, match=name):
        kind(**{name: value})
