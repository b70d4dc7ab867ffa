"""`cycles` makes its flow feasible at the end, and whenever it is stopped."""

import signal
from dataclasses import replace

import numpy as np
import pytest

import jaxmcf
from jaxmcf.generate import planar
from jaxmcf.methods.cycles import tuning
from jaxmcf.oracles.forest import Forest
from jaxmcf_kernels.clock import Clock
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


def test_a_screened_first_pricing_finds_fewer_cycles_and_still_a_flow(whole, monkeypatch):
    members, assemble = [], Forest.assemble

    def counting(forest, finds, flows):
        members[-1].append(sum(len(found.member_cycle) for found in finds))
        return assemble(forest, finds, flows)

    monkeypatch.setattr(Forest, "assemble", counting)
    for least_size in (np.inf, 0):
        members.append([])
        monkeypatch.setattr(tuning, "SCREENED_TREE_NODES", least_size)
        stopped = jaxmcf.solve(PROBLEM, "cycles", max_iterations=6)
        assert is_within_a_percent(stopped, whole.lower_bound)
    # Six iterations, the cycles at hand, and then those of the first pricing.
    plain, screened = members
    assert screened[:7] == plain[:7]
    assert screened[7] < plain[7]


def stop():
    raise StopIteration


@pytest.mark.parametrize("interrupt", [stop, lambda: signal.raise_signal(signal.SIGTERM)])
def test_an_interrupted_run_has_a_flow(whole, interrupt):
    stopped = jaxmcf.solve(PROBLEM, "cycles", callback=lambda now: now.number == 6 and interrupt())
    assert (stopped.status, stopped.history[6].objective) == ("interrupted", np.inf)
    assert is_within_a_percent(stopped, whole.lower_bound)


@pytest.mark.parametrize(("limit", "first_flow"), [(4, 2), (9, 5), (14, 9)])
def test_under_a_time_limit_the_flow_is_sought_in_good_time(whole, monkeypatch, limit, first_flow):
    seen = []
    monkeypatch.setattr(Clock, "seconds", lambda _: float(len(seen)))  # an iteration takes a second
    stopped = jaxmcf.solve(PROBLEM, "cycles", tol=1e-12, time_limit=limit, callback=seen.append)
    assert (stopped.status, jaxmcf.verify(PROBLEM, stopped).ok) == ("time_limit", True)
    assert next(now.number for now in seen if now.objective < np.inf) in (first_flow, first_flow + 1)
    assert first_flow < 5 or is_within_a_percent(stopped, whole.lower_bound)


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
    monkeypatch.setattr(tuning, "FEW_PRICED_ROWS", 0)
    monkeypatch.setattr(tuning, "LARGE_REPAIR_IDLE", np.inf)
    solution = jaxmcf.solve(problem, "cycles")
    assert not any({"restricted master", "column generation"} & set(now.details) for now in solution.history)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(jaxmcf.solve(problem, "highs").objective, rel=1.1e-6)
    assert jaxmcf.verify(problem, solution).ok


def test_a_repair_ends_a_slow_approach_to_a_fine_gap(whole):
    assert (whole.status, "restricted master" in whole.history[-1].details) == ("optimal", True)
