"""`verify` must reject whatever is false."""

from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.model.result import Certificate
from problems import INF, linear


@pytest.fixture(scope="module")
def honest():
    problem = jaxmcf.generate.grid(5, 5, 60)
    solution = jaxmcf.solve(problem)
    assert jaxmcf.verify(problem, solution).ok
    return problem, solution


def changed(values, arc, by):
    return values + by * (np.arange(len(values)) == arc)


TAMPERING = {
    "more flow": (lambda s: {"flow": changed(s.flow, 3, 1e-3)}, "decomposition"),
    "less flow": (lambda s: {"flow": s.flow * 0.999, "objective": s.objective * 0.999}, "decomposition"),
    "overload": (lambda s: {"flow": s.flow * 1.001}, "capacity"),
    "NaN flow": (lambda s: {"flow": changed(s.flow, 0, np.nan)}, "well_formed"),
    "short flow": (lambda s: {"flow": s.flow[1:]}, "well_formed"),
    "no flow": (lambda s: {"flow": None}, "well_formed"),
    "no routes": (lambda s: {"_routes": None}, "conservation"),
    "no prices": (lambda s: {"price": 0 * s.price}, "lower_bound"),
    "one price": (lambda s: {"price": changed(s.price, s.price.argmin(), 1.0)}, "lower_bound"),
    "negative price": (lambda s: {"price": changed(s.price, s.price.argmin(), -1.0)}, "well_formed"),
    "lower objective": (lambda s: {"objective": s.objective * (1 - 1e-8)}, "objective"),
    "higher objective": (lambda s: {"objective": s.objective * (1 + 1e-8)}, "objective"),
    "higher bound": (lambda s: {"lower_bound": s.lower_bound * (1 + 1e-8)}, "lower_bound"),
    "other gap": (lambda s: {"gap": s.gap - 1e-7}, "stated_gap"),
    "weak proof": (lambda s: {"price": 0 * s.price, "lower_bound": 0.0, "gap": 1.0}, "gap"),
    "infeasible": (lambda s: {"status": jaxmcf.Status.INFEASIBLE}, "lengths"),
    "false certificate": (
        lambda s: {
            "status": "infeasible",
            "certificate": Certificate(s.price, s.bundle_price, s.side_price, None),
        },
        "certificate",
    ),
    "empty certificate": (
        lambda s: {
            "status": "infeasible",
            "certificate": Certificate(0 * s.price, s.bundle_price, s.side_price, None),
        },
        "certificate",
    ),
    "unbounded": (lambda s: {"status": jaxmcf.Status.UNBOUNDED}, "well_formed"),
}


@pytest.mark.parametrize("case", TAMPERING)
def test_rejects_tampering(honest, case):
    problem, solution = honest
    changes, check = TAMPERING[case]
    report = jaxmcf.verify(problem, replace(solution, **changes(solution)))
    assert not report.ok
    assert check in report.failed
    assert "FAILED" in str(report)


def test_rejects_a_flow_that_balances_but_delivers_to_the_wrong_places():
    arcs = [(1, 3, 1, INF), (2, 4, 1, INF), (1, 4, 1, INF), (2, 3, 1, INF)]
    swapped = jaxmcf.solve(linear(arcs, [(1, 4, 1), (2, 3, 1)]))
    assert jaxmcf.verify(linear(arcs, [(1, 3, 1), (2, 4, 1)]), swapped).failed == ["conservation"]


def test_rejects_a_route_through_a_barred_node():
    arcs = [(1, 2, 1, INF), (2, 3, 1, INF), (1, 3, 5, INF)]
    crossing = jaxmcf.solve(linear(arcs, [(1, 3, 1)]))
    assert "no_through" in jaxmcf.verify(linear(arcs, [(1, 3, 1)], no_through=[2]), crossing).failed


def test_rejects_flow_on_a_closed_arc():
    solution = jaxmcf.solve(linear([(1, 2, 1, INF), (1, 2, 2, INF)], [(1, 2, 1)]))
    assert (
        "objective" in jaxmcf.verify(linear([(1, 2, INF, INF), (1, 2, 2, INF)], [(1, 2, 1)]), solution).failed
    )
    assert "capacity" in jaxmcf.verify(linear([(1, 2, 1, 0), (1, 2, 2, INF)], [(1, 2, 1)]), solution).failed
