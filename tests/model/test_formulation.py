"""The standard form and its transforms, on problems small enough to lower by hand."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf import Bundles, Demand, UserClass
from jaxmcf.formulation.form import RowKind
from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.transforms.presolve import Presolve
from jaxmcf.goals.table import as_arcs
from problems import INF, linear

CHAIN = linear([(1, 2, 1, 4), (2, 3, 2, 100), (1, 3, 9, 6)], [(1, 3, 5)])


def names(lowering):
    return [type(transform).__name__ for transform in lowering.transforms]


def test_a_plain_problem_needs_no_transform():
    lowering = lower(CHAIN)
    assert names(lowering) == as_arcs(lowering.form, "cpu") == []
    np.testing.assert_equal(lowering.form.by_arc.toarray(), np.eye(3))


def test_both_directions_of_an_edge_load_one_row():
    form = lower(replace(CHAIN, network=replace(CHAIN.network, undirected=[True, False, False]))).form
    assert (len(form.graph.tail), len(form.rows)) == (4, 3)
    np.testing.assert_equal(form.by_arc.sum(axis=0), [2, 1, 1])


def test_background_load_comes_off_the_limits():
    form = lower(replace(CHAIN, background=[1, 0, 2], bundles=Bundles([[0, 2]], 8))).form
    assert form.rows.kind.tolist() == [RowKind.ARC] * 3 + [RowKind.BUNDLE]
    assert form.rows.limit.tolist() == [3, 100, 4, 5]


def test_classes_are_copies_of_the_graph_that_share_its_rows():
    demand = Demand([1, 1], [3, 3], [1, 2], user_class=["car", "bus"])
    classes = {"car": UserClass(toll=[7, 0, 0]), "bus": UserClass(equivalents=3)}
    form = lower(replace(CHAIN, demand=demand, classes=classes)).form
    assert form.demand.amount.tolist() == [1, 6]
    np.testing.assert_equal(form.by_arc.sum(axis=0)[:3], [2, 2, 2])


@pytest.mark.parametrize(
    ("changes", "goal", "transform"),
    [
        ({"objective": "congestion"}, "congestion", "CongestionAsArcs"),
        ({"objective": "throughput"}, "throughput", "UnmetDemandAsArcs"),
        ({"demand": Demand([1], [3], 5, penalty=4)}, "cost", "UnmetDemandAsArcs"),
    ],
)
def test_a_goal_is_stated_in_the_form_and_becomes_arcs_only_on_request(changes, goal, transform):
    stated = lower(replace(CHAIN, **changes))
    assert (stated.form.goal.name, len(stated.form.graph.tail)) == (goal, 3)
    expanded = stated.then(*as_arcs(stated.form, "cpu"))
    assert (expanded.form.goal.name, names(expanded)) == ("cost", [transform])
    assert len(expanded.form.graph.tail) > 3


def test_presolve_drops_just_the_limits_that_cannot_bind():
    problem = replace(CHAIN, bundles=Bundles([[0, 2], [0, 2]], [11, 5]))
    presolve = Presolve.lower(lower(problem).form)
    assert presolve.inner.rows.limit.tolist() == [4, INF, 6, 5]
    solution = jaxmcf.solve(problem)
    assert (solution.objective, len(solution.bundle_price)) == (pytest.approx(4 * 3 + 9), 2)
    assert jaxmcf.verify(problem, solution).ok


def test_a_limit_that_only_a_loop_can_reach_still_holds():
    problem = linear([(1, 2, -1, 100), (2, 1, -1, INF)], [(1, 2, 1)])
    assert jaxmcf.solve(problem).objective == pytest.approx(-199)


def test_a_flow_that_needs_no_limited_arc_has_no_congestion():
    problem = replace(CHAIN, capacity=[4, 4, INF], objective="congestion")
    solution = jaxmcf.solve(problem)
    assert (solution.status, solution.objective) == ("optimal", 0)
    assert jaxmcf.verify(problem, solution).ok
