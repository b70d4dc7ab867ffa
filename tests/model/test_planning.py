"""Classes, unmet demand, background load, congestion and throughput; and the questions put to a solution."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf import BPR, Demand, Linear, Network, Problem, UserClass
from problems import INF, general, linear, planning, planning_smooth
from references import planning_optimum, scipy_distances, status_of

TWO = Network([1, 1], [2, 2], ids=["b", "a"])
NET_X = Problem(TWO, Demand([1], [2], 3), BPR([1, 2], 1, [1, 0.5], 1))
OVERLOAD = linear([(1, 2, 1, 1)], [(1, 2, 1), (1, 2, 1)])
MIXED = Demand([1, 1], [2, 2], [1, 1], user_class=["car", "truck"])


def solved(problem, *arguments, **options):
    solution = jaxmcf.solve(problem, *arguments, **options)
    assert solution.status == "optimal"
    assert jaxmcf.verify(problem, solution).ok
    return solution


def test_classes_load_an_arc_by_their_equivalents():
    demand = Demand([1, 1], [2, 2], [10, 4], user_class=["car", "bike"])
    classes = {"car": UserClass(), "bike": UserClass(equivalents=0.5)}
    solution = solved(Problem(Network([1], [2]), demand, BPR(1, 10), classes=classes))
    assert (solution.flow.tolist(), solution.flow_by_class()) == ([12], {"car": [10], "bike": [4]})
    assert [path.flow for path in solution.paths()] == [10, 4]


@pytest.mark.parametrize(
    "truck", [UserClass(barred=["b"]), UserClass(toll=[INF, 0]), UserClass(toll=[3, 0], value_of_time=2)]
)
def test_a_class_keeps_off_what_is_barred_or_too_dear(truck):
    problem = Problem(TWO, MIXED, Linear([1, 2]), classes={"car": UserClass(), "truck": truck})
    solution = solved(problem)
    assert solution.objective == pytest.approx(3)
    assert [jaxmcf.skims(problem, solution, user_class=name)[1, 2] for name in ("car", "truck")] == [1, 2]


@pytest.mark.parametrize("method", ["cycles", "accpm", "cycle-cancelling", "primal-partitioning"])
@pytest.mark.parametrize("cost", [NET_X.cost, jaxmcf.Convex(lambda y: y**2 / 2 + y * np.array([1, 2]))])
def test_background_load_slows_an_arc_but_is_not_assigned(method, cost):
    problem = replace(NET_X, cost=cost, background=[1, 0])
    solution = solved(problem, method, tol=1e-9)
    np.testing.assert_allclose(solution.flow, [1.5, 1.5], rtol=1e-4)
    assert solution.objective == pytest.approx(8.25)
    assert jaxmcf.skims(problem, solution)[1, 2] == pytest.approx(3.5, rel=1e-4)


def test_an_overload_has_a_least_congestion_and_a_most_throughput():
    assert solved(replace(OVERLOAD, objective="congestion")).objective == pytest.approx(2)
    most = solved(replace(OVERLOAD, objective="throughput"))
    assert (most.objective, most.unmet.sum()) == (pytest.approx(1), pytest.approx(1))
    assert most.lower_bound == most.objective <= most.upper_bound <= 1 + 2e-6


def test_demand_goes_unmet_where_its_penalty_is_least():
    solution = solved(replace(OVERLOAD, demand=replace(OVERLOAD.demand, penalty=[7, 4])))
    np.testing.assert_allclose([solution.objective, *solution.unmet], [5, 0, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("method", "backend", "seeds"),
    [
        ("auto", "cpu", 150),
        ("auto", "jax", 3),
        *((name, "cpu", 48) for name in ("bundle", "pdcgm", "dantzig-wolfe", "highs", "primal-partitioning")),
    ],
)
def test_agrees_with_highs(method, backend, seeds):
    for seed in [*range(seeds), 379]:
        problem = planning(seed)
        solution, optimum = jaxmcf.solve(problem, method, backend), planning_optimum(problem)
        assert (solution.status, solution.objective) == (
            status_of(optimum),
            pytest.approx(optimum, rel=1.1e-6, abs=1e-8),
        ), seed
        assert jaxmcf.verify(problem, solution).ok, seed
        if solution.flow is not None:
            paths, wanted = (
                solution.paths(),
                problem.demand.amount * (problem.origin_index != problem.destination_index),
            )
            met = np.bincount(paths.commodity + 1, paths.flow, len(wanted) + 1)[1:]
            np.testing.assert_allclose(
                met + (0 if solution.unmet is None else solution.unmet), wanted, atol=1e-7
            )


def test_smooth_costs_agree_between_two_methods():
    for seed in range(50):
        problem = planning_smooth(seed)
        solutions = [jaxmcf.solve(problem, method) for method in ("cycles", "primal-partitioning")]
        assert solutions[0].status in ("optimal", "infeasible"), seed
        assert solutions[0].objective == pytest.approx(solutions[1].objective, rel=2e-6), seed
        assert all(jaxmcf.verify(problem, solution).ok for solution in solutions), seed


def test_the_congestion_of_commodities_and_bundles_is_where_they_just_fit():
    for seed in range(25):
        problem = replace(general(seed), side_constraints=None, objective="congestion")
        least = solved(problem).objective
        for factor, fits in ((1.001, True), (0.999, False))[: 2 * (least > 0)]:
            bundles = problem.bundles and replace(
                problem.bundles, capacity=factor * least * problem.bundles.capacity
            )
            scaled = replace(
                problem, capacity=factor * least * problem.capacity, bundles=bundles, objective=None
            )
            assert (jaxmcf.solve(scaled, "highs").status != "infeasible") == fits, seed


@pytest.mark.parametrize(
    ("objective", "changes", "check"),
    [
        ("congestion", {"objective": 1.9, "lower_bound": 1.9, "gap": 0.0}, "objective"),
        ("congestion", {"price": np.zeros(1)}, "bound"),
        (
            "throughput",
            {"unmet": np.zeros(2), "sent": OVERLOAD.demand.amount, "objective": 2.0},
            "conservation",
        ),
        ("throughput", {"price": np.zeros(1)}, "gap"),
    ],
)
def test_verify_rejects_forgeries(objective, changes, check):
    problem = replace(OVERLOAD, objective=objective)
    assert check in jaxmcf.verify(problem, replace(jaxmcf.solve(problem), **changes)).failed


def test_verify_holds_each_class_to_its_own_arcs_and_demand_to_its_penalty():
    free = Problem(TWO, MIXED, Linear([1, 2]), classes={"car": UserClass(), "truck": UserClass()})
    barred = replace(free, classes={"car": UserClass(), "truck": UserClass(barred=["b"])})
    assert "barred" in jaxmcf.verify(barred, jaxmcf.solve(free)).failed
    optional = replace(OVERLOAD, demand=replace(OVERLOAD.demand, penalty=3))
    assert "unmet" in jaxmcf.verify(OVERLOAD, jaxmcf.solve(optional)).failed


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"background": 2}, "arc 0 .* above the capacity"),
        ({"classes": {"car": UserClass()}}, "give both classes"),
        ({"demand": MIXED, "classes": {"car": UserClass()}}, "entry 1 .* 'truck' is not among"),
        (
            {"demand": MIXED, "classes": {"car": UserClass(), "truck": UserClass(barred=[9])}},
            "no arc has the id 9",
        ),
        ({"demand": Demand([1], [2], 1, penalty=1), "objective": "congestion"}, "takes no penalty"),
        ({"demand": jaxmcf.Commodities([{}]), "objective": "throughput"}, "throughput needs a Demand"),
    ],
)
def test_what_cannot_be_meant_is_refused(changes, complaint):
    with pytest.raises(jaxmcf.InputError, match=complaint):
        replace(OVERLOAD, **changes)


def test_skims_cover_pairs_with_no_demand_at_the_final_costs():
    chain = linear([(7, 10**12, 1, INF), (10**12, "Zürich", 1, INF)], [(7, "Zürich", 1)])
    found = jaxmcf.skims(chain, jaxmcf.solve(chain))
    assert (found[10**12, "Zürich"], found["Zürich", 7], found[7, 7]) == (1, INF, 0)
    assert jaxmcf.skims(NET_X, jaxmcf.solve(NET_X))[1, 2] == pytest.approx(3, rel=1e-5)


def test_skims_agree_with_scipy(monkeypatch):
    monkeypatch.setattr("jaxmcf.analysis.skims.PAIRS", 200)
    problem = jaxmcf.generate.planar(30, 150)
    solution = jaxmcf.solve(problem)
    for prices in (True, False):
        table = jaxmcf.skims(problem, solution, prices=prices).cost
        expected = scipy_distances(problem, problem.cost.unit_cost + prices * solution.price)
        np.testing.assert_allclose(table[problem.origin_index, problem.destination_index], expected)


@pytest.mark.parametrize("limit", [None, 0])
def test_paths_and_a_selected_link_add_up_also_when_stopped_early(limit):
    solution = jaxmcf.solve(NET_X, max_iterations=limit)
    assert sum(path.flow for path in solution.paths().between(1, 2)) == pytest.approx(3)
    assert solution.paths().between(2, 1) == []
    np.testing.assert_allclose(sum(solution.select_link([name]).flow for name in "ab"), solution.flow)


def test_a_selected_link_counts_a_loop_at_its_own_load(monkeypatch):
    """Under congestion a simplex may leave flow on a loop, until a second solve takes it off."""
    monkeypatch.setattr("jaxmcf.driver.loop.cheapened", lambda first, _: first)
    loops = 0
    for seed in range(60):
        problem = planning(seed)
        if problem.classes and problem.objective == "congestion":
            solution = jaxmcf.solve(problem, "primal-partitioning")
            if solution.flow is not None:
                loops += np.count_nonzero(solution.paths().commodity < 0)
                np.testing.assert_allclose(
                    solution.select_link(problem.network.ids).flow, solution.flow, atol=1e-9
                )
    assert loops


def test_a_selected_link_shows_who_uses_it_and_where_they_go():
    problem = linear([(1, 2, 1, 9), (4, 2, 1, 9), (2, 3, 1, 9)], [(1, 3, 1), (4, 3, 2), (4, 2, 4)])
    link = jaxmcf.solve(problem).select_link([3])
    assert (link.amount.tolist(), link.flow.tolist()) == ([1, 2, 0], [1, 2, 3])


@pytest.mark.parametrize("cost", [NET_X.cost, jaxmcf.Kleinrock([3, 2]), Linear([1, 2])])
def test_a_bottlenecks_price_is_what_more_capacity_saves(cost):
    def with_more(extra):
        if isinstance(cost, Linear):
            return replace(NET_X, cost=cost, capacity=2.5 + extra, background=0.2)
        objective = "system-optimum" if cost is NET_X.cost else None
        return replace(
            NET_X, cost=replace(cost, capacity=cost.capacity + extra), background=0.2, objective=objective
        )

    found = jaxmcf.solve(with_more(np.zeros(2)), tol=1e-10).bottlenecks()
    assert [limit.price for limit in found] == sorted((limit.price for limit in found), reverse=True)
    less, more = (
        jaxmcf.solve(with_more(step * np.eye(2)[found[0].position]), tol=1e-10) for step in (-1e-3, 1e-3)
    )
    assert found[0].price == pytest.approx((less.objective - more.objective) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("first", ["cycles", "highs"])
def test_a_start_is_used_after_any_change(first):
    problem = jaxmcf.generate.planar(60, 400)
    start, demand = jaxmcf.solve(problem, first), problem.demand
    busy = int(np.argsort(start.flow)[len(start.flow) // 2])
    assert solved(problem, start=start).iterations < solved(problem).iterations / 2
    for changes in (
        {"capacity": np.where(np.arange(len(start.flow)) == busy, 0, problem.capacity)},
        {"demand": replace(demand, amount=0.95 * demand.amount)},
        {"demand": Demand(demand.destination, demand.origin, demand.amount / 2)},
        {"cost": BPR(problem.cost.unit_cost, problem.capacity), "capacity": None},
        {"objective": "congestion"},
    ):
        changed = replace(problem, **changes)
        assert solved(changed, start=start).objective == pytest.approx(solved(changed).objective, rel=2e-6)


def test_describe_warns_of_what_looks_wrong():
    arcs = [(1, 2, 1, 1), (2, 2, 1, 5), (2, 3, 1e12, 5), (4, 1, 1, 0)]
    found = jaxmcf.describe(linear(arcs, [(1, 2, 2), (1, 2, 1), (2, 1, 1)], nodes=[9]))
    assert found.facts["demand"] == "4 units in 3 pairs from 2 origins"
    assert [warning.partition(":")[2].strip() for warning in found.warnings] == [
        *("4 (4 -> 1)", "2 (2 -> 2)", "9", "3, 4", "", "2 -> 1", "1 -> 2", "1")
    ]
    assert jaxmcf.describe(jaxmcf.generate.grid(3, 3, 1)).warnings == []


def test_a_notebook_shows_labels_as_text():
    problem = linear([("<b>", 2, 1, 1), ("<b>", 2, 3, 5)], [("<b>", 2, 2)])
    assert "&lt;b&gt; -&gt; 2" in jaxmcf.solve(problem)._repr_html_()
