"""`entropic`: each feature against an independent optimum, and each mechanism against its absence."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmcf
from jaxmcf.methods import Entropic
from jaxmcf.methods.entropic import tuning
from problems import (
    INF,
    awkward,
    general,
    linear,
    planning,
    planning_smooth,
    slow,
    smooth,
    travel_times,
    wild,
)
from references import DATA, highs_optimum, needs_data, planning_optimum, status_of

PLANAR = jaxmcf.generate.planar(30, 100)
ARCS = len(PLANAR.capacity)
DELAY = replace(PLANAR, cost=jaxmcf.Kleinrock(1.2 * PLANAR.capacity), capacity=None)


def solved(problem, method="entropic", backend="cpu", **options):
    solution = jaxmcf.solve(problem, method, backend, **options)
    assert jaxmcf.verify(problem, solution).ok
    return solution


def used_finish(solution):
    return any("column generation" in one.details for one in solution.history)


def test_classes_penalties_background_and_every_objective_agree_with_an_lp():
    outcomes = set()
    for seed in range(90):
        problem = planning(seed)
        solution, optimum = solved(problem), planning_optimum(problem)
        assert solution.status == status_of(optimum), seed
        assert solution.objective == pytest.approx(optimum, rel=1.1e-6, abs=1e-9), seed
        outcomes.add((problem.objective, solution.status))
    assert len(outcomes) == 5  # throughput is never infeasible


def test_bundles_side_constraints_and_undirected_edges_agree_with_highs():
    features = set()
    for seed in range(400):
        problem = general(seed)
        try:
            solution = solved(problem)
        except jaxmcf.InputError:
            continue
        optimum = highs_optimum(problem)
        assert (solution.status, solution.objective) == (
            status_of(optimum),
            pytest.approx(optimum, rel=1.1e-6),
        ), seed
        features |= {"bundle"} if solution.bundle_price.any() else set()
        features |= {"side"} if problem.side_constraints else set()
    assert features == {"bundle", "side"}


@pytest.mark.parametrize("family", [smooth, planning_smooth])
def test_convex_costs_agree_with_cycles(family):
    for seed in range(20):
        problem = family(seed)
        solution, expected = solved(problem), jaxmcf.solve(problem, "cycles")
        assert (solution.status, solution.objective) == (
            expected.status,
            pytest.approx(expected.objective, rel=2e-6),
        ), seed


def coupled(load):
    load = load / PLANAR.capacity.mean()
    return jnp.sum(load + load**2) + 0.1 * jnp.sum((load[1:] + load[:-1]) ** 2)


def mixed_times():
    return replace(
        PLANAR, demand=replace(PLANAR.demand, amount=1.0), cost=travel_times(1, ARCS), capacity=None
    )


CASES = {
    "each arc's own travel time": mixed_times,
    "a function that couples arcs": lambda: replace(PLANAR, cost=jaxmcf.Convex(coupled)),
    "congestion": lambda: replace(PLANAR, objective="congestion"),
    "throughput": lambda: replace(PLANAR, objective="throughput", capacity=PLANAR.capacity / 3),
    "infeasible": lambda: replace(PLANAR, capacity=PLANAR.capacity / 3),
}


@pytest.mark.parametrize(
    ("case", "backend"),
    [
        *((case, "cpu") for case in CASES),
        ("infeasible", "jax"),
        *(slow(case, "jax") for case in CASES if case != "infeasible"),
    ],
)
def test_both_backends_agree_with_the_default_method(case, backend):
    problem = CASES[case]()
    solution, expected = solved(problem, backend=backend), jaxmcf.solve(problem, backend="cpu")
    assert (solution.status, solution.objective) == (
        expected.status,
        pytest.approx(expected.objective, rel=2e-6),
    )
    assert (solution.backend, used_finish(solution)) == (backend, False)
    assert solution.iterations < 100


@needs_data
@pytest.mark.parametrize(
    ("name", "optimum"), [("planar/planar150", 548087088.987), ("grid/grid8", 41711150.624)]
)
def test_published_optima_take_at_most_150_newton_steps(name, optimum):
    solution = solved(jaxmcf.read(DATA / name))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert solution.iterations <= 150


def test_a_flow_is_feasible_before_the_first_continuation_step():
    history = solved(PLANAR).history
    at_first = [one for one in history if one.details["temperature"] == history[0].details["temperature"]]
    assert history[0].upper_bound == INF > at_first[-1].upper_bound
    assert len(at_first) < len(history) / 2


@pytest.mark.parametrize("problem", [PLANAR, DELAY, CASES["throughput"](), CASES["congestion"]()])
def test_wherever_it_is_stopped_its_bounds_are_true_and_its_flow_verifies(problem):
    optimum = jaxmcf.solve(problem, tol=1e-9).objective
    for steps in (0, 3, 12, 20):
        solution = solved(problem, max_iterations=steps)
        shown = solution.history[-1].gap
        if problem.objective == "throughput":  # the last flow is trimmed once the iteration has stopped
            assert solution.gap <= shown * (1 + 1e-3)
        else:
            assert solution.gap == pytest.approx(shown, rel=1e-3, abs=1e-8)
    for one in solved(problem).history:
        assert one.lower_bound <= optimum * (1 + 1e-8)
        assert one.upper_bound >= optimum * (1 - 1e-8)


@pytest.mark.parametrize("problem", [PLANAR, DELAY])
def test_a_warm_start_saves_steps(problem):
    cold = solved(problem)
    assert solved(problem, start=cold).iterations < 0.8 * cold.iterations


def test_the_default_method_can_start_from_its_flows_loops_and_all():
    problem = replace(PLANAR, cost=jaxmcf.Linear(PLANAR.cost.unit_cost * (np.arange(ARCS) % 3 == 0)))
    first = solved(problem)
    assert solved(problem, "cycles", start=first).objective == pytest.approx(first.objective, rel=2e-6)


@pytest.mark.parametrize("backend", ["cpu", slow("jax")])
def test_rounds_that_do_not_reach_a_destination_are_doubled(backend):
    """The way round the ring is the only one that is open."""
    ring = [(node, (node + 1) % 10, 1.0, INF) for node in range(10)]
    problem = linear([*ring, *((0, node, INF, INF) for node in range(2, 10))], [(0, 9, 1)])
    assert solved(problem, Entropic("bellman-ford"), backend).objective == pytest.approx(9, rel=1e-6)


def test_too_few_rounds_of_bellman_ford_are_doubled():
    """Every node is next to the origin, but the cheap way is round the whole ring."""
    ring = [(node, (node + 1) % 30, 1.0, INF) for node in range(30)]
    problem = linear([*ring, *((0, node, 100.0, INF) for node in range(2, 30))], [(0, 29, 1)])
    solution = solved(problem, Entropic("bellman-ford"))
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(29, rel=1e-6))
    assert solution.history[0].details.get("rounds of Bellman-Ford", INF) > 24
    assert max(one.lower_bound for one in solution.history) <= 29 * (1 + 1e-12)


def test_an_acyclic_graph_needs_no_rounds():
    chain = [(node, node + step, step**2, INF) for node in range(60) for step in (1, 40)]
    solution = solved(linear(chain, [(0, 60, 1)]), Entropic("bellman-ford"))
    assert solution.objective == pytest.approx(60, rel=1e-6)
    assert not any("rounds" in one.note for one in solution.history)


@pytest.mark.parametrize("case", ["congestion", "throughput", "infeasible", None])
def test_the_finish_ends_what_newtons_method_leaves(case, monkeypatch):
    monkeypatch.setattr(tuning, "PATIENCE", tuning.PATIENCE._replace(stuck=1))
    problem = CASES[case]() if case else PLANAR
    solution, expected = solved(problem), jaxmcf.solve(problem)
    assert (solution.status, solution.objective) == (
        expected.status,
        pytest.approx(expected.objective, rel=2e-6),
    )
    assert used_finish(solution)


def steps_on(problems):
    solutions = [jaxmcf.solve(problem, "entropic", "cpu", max_iterations=150) for problem in problems]
    return sum(solution.iterations for solution in solutions)


def planars(change):
    return [change(jaxmcf.generate.planar(30, 100, seed=seed)) for seed in range(6)]


def as_delay(problem):
    return replace(problem, cost=jaxmcf.Kleinrock(1.2 * problem.capacity), capacity=None)


@pytest.mark.parametrize(
    ("name", "off", "problems"),
    [
        ("DENSE_ROUNDS", 1, planars(replace)),
        ("NO_INTERIOR", 0.0, [awkward(seed) for seed in range(40)]),
        ("PLAIN_RANGE", INF, [replace(wild(seed), objective="congestion") for seed in range(8)]),
        ("STEP_EXPONENT", 1.0, planars(as_delay)),
    ],
    ids=["active set rounds", "a narrowing barrier", "finer tapes", "adaptive continuation steps"],
)
def test_each_mechanism_saves_steps(name, off, problems, monkeypatch):
    with_it = steps_on(problems)
    monkeypatch.setattr(tuning, name, off)
    assert with_it < 0.9 * steps_on(problems)


def test_free_loops_carry_little_flow():
    ring = [(node, other, 0.0, INF) for node in range(6) for other in range(6) if node != other]
    solution = solved(linear([*ring, (5, 6, 1.0, 1.0), (5, 6, 2.0, INF)], [(0, 6, 2)]))
    assert solution.objective == pytest.approx(3, rel=1e-6)
    assert solution.flow[: len(ring)].sum() < 2 * 1.5


@pytest.mark.parametrize("objective", [None, "congestion", "throughput"])
def test_with_no_demand_it_has_nothing_to_do(objective):
    problem = replace(linear([(0, 1, 1.0, 4.0)], [(0, 1, 0)]), objective=objective, background=1.0)
    solution = solved(problem)
    assert (solution.status, solution.iterations) == ("optimal", 0)
    assert solution.objective == (0.25 if objective == "congestion" else 0.0)


def test_what_it_cannot_take_is_named():
    goods = replace(PLANAR, demand=jaxmcf.Commodities([{1: 1, 2: -1}]))
    with pytest.raises(jaxmcf.InputError, match="entropic cannot take a problem with Commodities"):
        jaxmcf.solve(goods, "entropic")
    with pytest.raises(jaxmcf.InputError, match="negative costs"):
        jaxmcf.solve(replace(PLANAR, cost=jaxmcf.Linear(np.append(-1.0, np.ones(ARCS - 1)))), "entropic")
    for setting in ({"algorithm": "dijkstra"}, {"first_temperature": 0}, {"max_dense_rows": 1.5}):
        with pytest.raises(jaxmcf.InputError, match=next(iter(setting))):
            Entropic(**setting)
