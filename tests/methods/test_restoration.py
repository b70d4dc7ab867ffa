"""`cycles` makes its flow feasible at the end, and whenever it is stopped."""

import signal
from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.generate import planar
from jaxmcf.methods.cycles import tuning
from jaxmcf_kernels.runtime.clock import Clock
from networks import supply_chain, time_expanded

PROBLEM = planar(150, 1500)


@pytest.fixture(scope="module")
def whole():
    return jaxmcf.solve(PROBLEM, "cycles", tol=1e-8, max_iterations=150)


def is_within_a_percent(solution, optimum):
    return jaxmcf.verify(PROBLEM, solution).ok and optimum <= solution.objective and solution.gap < 0.01


def test_a_run_stopped_at_its_iteration_limit_has_a_flow(whole):
    stopped = jaxmcf.solve(PROBLEM, "cycles", max_iterations=6)
    assert (stopped.status, stopped.history[-2].objective) == ("iteration_limit", np.inf)
    assert stopped.history[-1].objective == stopped.objective
    assert is_within_a_percent(stopped, whole.lower_bound)


@pytest.mark.parametrize("seed", range(4))
def test_a_screened_first_pricing_still_gives_a_flow(seed, monkeypatch):
    monkeypatch.setattr(tuning, "SCREENED_TREE_NODES", 0)
    stopped = jaxmcf.solve(problem := planar(100, 800, seed=seed), "cycles", max_iterations=4)
    assert jaxmcf.verify(problem, stopped).ok
    assert stopped.gap < 0.05


def stop():
    raise StopIteration


@pytest.mark.parametrize("interrupt", [stop, lambda: signal.raise_signal(signal.SIGTERM)])
def test_an_interrupted_run_has_a_flow(whole, interrupt):
    stopped = jaxmcf.solve(PROBLEM, "cycles", callback=lambda now: now.number == 6 and interrupt())
    assert (stopped.status, stopped.history[6].objective) == ("interrupted", np.inf)
    assert is_within_a_percent(stopped, whole.lower_bound)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("limit", [9, 14])
def test_under_a_time_limit_the_flow_is_sought_before_time_is_up(monkeypatch, limit, seed):
    problem, seen = planar(100, 800, seed=seed), []
    monkeypatch.setattr(Clock, "seconds", lambda _: float(len(seen)))  # an iteration takes a second
    stopped = jaxmcf.solve(problem, "cycles", tol=1e-12, time_limit=limit, callback=seen.append)
    assert jaxmcf.verify(problem, stopped).ok
    assert next(now.number for now in seen if now.objective < np.inf) <= 0.8 * limit
    assert stopped.gap < 0.01


def test_a_time_limit_with_time_to_spare_changes_nothing(whole):
    limited = jaxmcf.solve(PROBLEM, "cycles", tol=1e-8, time_limit=1e6)
    assert np.array_equal(limited.flow, whole.flow)


def test_a_stopped_run_of_an_infeasible_problem_claims_no_flow():
    problem = replace(PROBLEM, capacity=PROBLEM.capacity / 3)
    stopped = jaxmcf.solve(problem, "cycles", max_iterations=3)
    assert "restoration" in stopped.history[-1].details
    assert (stopped.flow, jaxmcf.verify(problem, stopped).ok) == (None, True)


@pytest.mark.parametrize(
    "problem", [time_expanded(4, 12, 10), supply_chain(12, 8, 20)], ids=["periods", "no slack"]
)
def test_restoration_alone_closes_the_proof(problem, monkeypatch):
    monkeypatch.setattr(tuning, "MASTER_WAIT", np.inf)
    solution = jaxmcf.solve(problem, "cycles")
    assert not any({"restricted master", "column generation"} & set(now.details) for now in solution.history)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(jaxmcf.solve(problem, "highs").objective, rel=1.1e-6)
    assert jaxmcf.verify(problem, solution).ok
