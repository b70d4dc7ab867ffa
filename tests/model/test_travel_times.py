"""Conical, Akcelik and a function for each arc, against their authors' formulas and SciPy."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxmcf
from jaxmcf import BPR, Akcelik, Conical, Demand, Network, PerArc, Problem
from jaxmcf.formulation.costs.lowering import arc_cost
from jaxmcf.verification.formulas import cost_at
from problems import BACKENDS, INF, general, travel_times

TWO = Network([1, 1], [2, 2])
PRIMAL_METHODS = ["cycle-cancelling", "cancel-and-tighten", "flow-deviation", "primal-partitioning"]
OBJECTIVES = ["equilibrium", "system-optimum"]


def conical(load, time, capacity, alpha):
    beta, spare = (2 * alpha - 1) / (2 * alpha - 2), 1 - load / capacity
    return time * (2 + np.sqrt(alpha**2 * spare**2 + beta**2) - alpha * spare - beta)


def akcelik(load, time, capacity, delay, period):
    rate, x = capacity / period, load / capacity
    return time + 0.25 * period * (x - 1 + np.sqrt((x - 1) ** 2 + 8 * delay * x / (rate * period)))


# Each cost on two arcs, and the time of each arc by the formula as it was published.
CASES = {
    "conical": (
        Conical([2, 3], [10, 30], [4, 1.5]),
        (lambda y: conical(y, 2, 10, 4), lambda y: conical(y, 3, 30, 1.5)),
    ),
    "akcelik": (
        Akcelik([2, 3], [10, 30], [0.1, 20], [60, 1]),
        (lambda y: akcelik(y, 2, 10, 0.1, 60), lambda y: akcelik(y, 3, 30, 20, 1)),
    ),
    "per arc": (
        PerArc([BPR(3, 30), Conical(2, 10, fixed_cost=0.5)], [1, 0]),
        (lambda y: conical(y, 2, 10, 4) + 0.5, lambda y: 3 * (1 + 0.15 * (y / 30) ** 4)),
    ),
}


def slope(function, load):
    return function(load + 1e-20j).imag / 1e-20


def test_conical_time_doubles_at_capacity_and_akceliks_nears_the_deterministic_queue():
    np.testing.assert_allclose(Conical(3, 10, [2, 4, 12]).at([0, 10, 10]), [3, 6, 6])
    assert Akcelik(3, 1000, period=60).at(2000) == pytest.approx(3 + 30, rel=1e-3)


@pytest.mark.parametrize("background", [0, 8])
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("case", CASES)
def test_solver_and_verifier_both_have_the_published_formula(case, objective, background):
    cost, times = CASES[case]
    problem = Problem(TWO, Demand([1], [2], 1), cost, objective=objective, background=background)
    own = arc_cost(problem).with_background(problem.background)
    for load in np.array([[1e-3, 1], [9.99, 31], [70, 200]]):
        pairs = [*zip(times, load + background, strict=True)]
        np.testing.assert_allclose(problem.cost.at(load + background), [time(y) for time, y in pairs])
        if objective == "equilibrium":
            value = sum(quad(time, background, y, epsrel=1e-12, limit=200)[0] for time, y in pairs)
            marginal = [time(y) for time, y in pairs]
        else:
            value = sum(y * time(y) - background * time(background) for time, y in pairs)
            marginal = [time(y) + y * slope(time, y) for time, y in pairs]
        for found in ((own.value(load), own.marginal(load)), cost_at(problem, load)):
            np.testing.assert_allclose(np.append(*found), [value, *marginal], rtol=1e-9)
        with jax.enable_x64(True):
            on_device = jax.numpy.asarray(load)
            np.testing.assert_allclose(jax.jit(jax.grad(own.value))(on_device), marginal, rtol=1e-8)
            np.testing.assert_allclose(np.diag(jax.jacfwd(own.marginal)(on_device)), own.curvature(load))


@pytest.mark.parametrize("method", ["cycles", "accpm", "pdcgm", *PRIMAL_METHODS])
@pytest.mark.parametrize("case", CASES)
def test_two_roads_end_with_equal_times(case, method):
    cost, (first, second) = CASES[case]
    problem = Problem(TWO, Demand([1], [2], 40), cost)
    solution = jaxmcf.solve(problem, method, tol=1e-8)
    share = brentq(lambda y: first(y) - second(40 - y), 0, 40)
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.flow, [share, 40 - share], rtol=1e-5)
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_network_of_all_three_functions(backend):
    base = jaxmcf.generate.planar(25, 80)
    problem = replace(base, cost=travel_times(0, len(base.capacity)), capacity=None)
    solution = jaxmcf.solve(problem, backend=backend)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(
        jaxmcf.solve(problem, "primal-partitioning").objective, rel=2e-6
    )
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize("kind", [Conical, Akcelik, "Convex"])
def test_background_load_does_not_slow_the_default_method(kind):
    grid = jaxmcf.generate.grid(8, 8, 100)
    time, capacity = grid.cost.unit_cost, grid.capacity
    cost = (
        jaxmcf.Convex(lambda y: time @ (y + y**3 / capacity**2)) if kind == "Convex" else kind(time, capacity)
    )
    problem = replace(grid, cost=cost, capacity=None, background=0.4 * capacity)
    solution = jaxmcf.solve(problem, max_iterations=30)
    assert solution.status == "optimal"
    assert not any("SQP step" in step.details for step in solution.history)
    assert jaxmcf.verify(problem, solution).ok


def test_pdcgm_agrees_with_primal_partitioning_under_every_kind_of_limit():
    statuses = set()
    for seed in range(40):
        base = general(seed)
        problem = replace(base, cost=travel_times(seed, len(base.capacity)), objective=OBJECTIVES[seed % 2])
        solution, peer = (jaxmcf.solve(problem, method) for method in ("pdcgm", "primal-partitioning"))
        assert (solution.status, solution.objective) == (peer.status, pytest.approx(peer.objective, rel=2e-6))
        assert solution.iterations <= 40, seed
        assert jaxmcf.verify(problem, solution).ok, seed
        statuses.add(solution.status)
    assert statuses >= {"optimal", "infeasible"}


@pytest.mark.parametrize("method", ["pdcgm", "primal-partitioning"])
def test_a_loop_pays_without_end_only_where_its_time_is_constant(method):
    goods = jaxmcf.Commodities([{1: 1, 2: -1}], cost=[[0, -5]])
    flat = Problem(Network([1, 2], [2, 2]), goods, BPR(1, 1, alpha=[1, 0], beta=1))
    rising = replace(flat, cost=BPR(1, 1, alpha=1, beta=1))
    endless = jaxmcf.solve(flat, method)
    assert endless.status == "unbounded"
    assert jaxmcf.verify(flat, endless).ok
    assert "ray_is_free" in jaxmcf.verify(rising, endless).failed
    np.testing.assert_allclose(jaxmcf.solve(rising, method, tol=1e-9).flow, [1, 4], rtol=1e-4)


@pytest.mark.parametrize("kind", [Conical, Akcelik])
def test_closed_and_uncongested_arcs(kind):
    cost = kind([INF, 1, 2], [5, 0, INF])
    problem = Problem(Network([1] * 3, [2] * 3), Demand([1], [2], 7), cost)
    solution = jaxmcf.solve(problem)
    assert (solution.objective, solution.flow.tolist()) == (14, [0, 0, 7])
    assert jaxmcf.verify(problem, solution).ok


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: Conical(1, 1, [4, 0.15]), "arc 1.*alpha is 0.15.*above 1"),
        (lambda: Akcelik(1, 1, 0), "delay_parameter is 0"),
        (lambda: Akcelik(1, 1, period=-1), "period is -1"),
        (lambda: PerArc([BPR(1, 1)], [0, 1]), "arc 1.*choice is 1"),
        (lambda: PerArc([jaxmcf.Kleinrock(1)], [0, 0]), "must list one or more travel times"),
        (lambda: Problem(TWO, Demand([1], [2], 1), PerArc([BPR(1, 1)], [0, 0, 0])), "choice"),
    ],
)
def test_bad_parameters_are_named(build, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        build()


ARCS = """tail,head,cost,capacity,function,alpha,beta,delay_parameter,period
1,2,1,10,,,2,,
1,2,2,20,Conical,6,,,
1,2,3,30,akçelik,,,0.4,15
"""


def read(folder, arcs):
    (folder / "demand.csv").write_text("origin,destination,demand\n1,2,50\n")
    (folder / "arcs.csv").write_text(arcs, "utf-8")
    return jaxmcf.read(folder / "arcs.csv", objective="equilibrium")


def test_the_function_column_gives_each_arc_its_own_time(tmp_path):
    times = [1 + 0.15 * 2.5**2, conical(25, 2, 20, 6), akcelik(25, 3, 30, 0.4, 15)]
    np.testing.assert_allclose(read(tmp_path, ARCS).cost.at(np.full(3, 25.0)), times)
    assert isinstance(read(tmp_path, "tail,head,capacity,function\n1,2,5,conical\n").cost, Conical)


def test_a_fault_in_the_function_columns_is_placed(tmp_path):
    with pytest.raises(jaxmcf.InputError, match=r"line 3: function is 'cubic'.*bpr, conical, akcelik"):
        read(tmp_path, ARCS.replace("Conical", "cubic"))
    with pytest.raises(jaxmcf.InputError, match=r"line 3.*alpha is 0.15"):
        read(tmp_path, ARCS.replace(",6,", ",0.15,"))
    with pytest.raises(jaxmcf.InputError, match="line 3: its travel time must be finite and >= 0"):
        read(tmp_path, ARCS.replace(",6,,", ",6,4,"))
