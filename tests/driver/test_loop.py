"""Limits, history, callback, log and Ctrl-C."""

import pickle
import signal

import numpy as np
import pytest

import jaxmcf


@pytest.fixture(scope="module")
def problem():
    return jaxmcf.generate.planar(40, 200)


@pytest.fixture(scope="module")
def solved(problem):
    return jaxmcf.solve(problem, "accpm")


def test_history_only_improves_and_ends_at_the_solution(solved):
    history = solved.history
    assert [step.number for step in history] == list(range(solved.iterations + 1))
    assert np.all(np.diff([step.lower_bound for step in history]) >= 0)
    assert [step.objective for step in history] == sorted((step.objective for step in history), reverse=True)
    assert (history[-1].objective, history[-1].gap) == (solved.objective, solved.gap)


def test_an_early_stop_keeps_the_best_flow_and_bound(problem, solved):
    stopped = jaxmcf.solve(problem, "accpm", max_iterations=solved.iterations - 8)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", solved.iterations - 8)
    assert stopped.lower_bound < solved.objective < stopped.objective < np.inf
    assert jaxmcf.verify(problem, stopped).ok


def test_a_stop_before_any_feasible_flow_says_so(problem):
    stopped = jaxmcf.solve(problem, "accpm", time_limit=0)
    assert (stopped.status, stopped.flow, stopped.objective) == ("time_limit", None, np.inf)
    assert "no feasible flow" in stopped.message
    assert stopped.lower_bound > 0
    assert jaxmcf.verify(problem, stopped).ok
    with pytest.raises(jaxmcf.InputError, match="no flow"):
        stopped.paths()


def throw(error):
    raise error


STOPS = {
    "Ctrl-C": lambda: signal.raise_signal(signal.SIGINT),
    "Ctrl-C twice": lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)],
    "StopIteration": lambda: throw(StopIteration),
}


@pytest.mark.parametrize("stop", STOPS)
def test_an_interruption_returns_the_best_so_far(problem, solved, stop):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    stopped = jaxmcf.solve(problem, "accpm", callback=lambda step: step.gap < 1e-3 and STOPS[stop]())
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler
    assert stopped.status == "interrupted"
    assert solved.gap < stopped.gap < 1e-3
    assert jaxmcf.verify(problem, stopped).ok


def test_the_callback_sees_the_history_and_its_errors_come_through(problem):
    seen = []
    assert jaxmcf.solve(problem, max_iterations=3, callback=seen.append).history == tuple(seen)
    with pytest.raises(ZeroDivisionError):
        jaxmcf.solve(problem, callback=lambda _: 1 / 0)


def test_silent_unless_asked(problem, capfd):
    jaxmcf.solve(problem)
    assert capfd.readouterr() == ("", "")
    solution = jaxmcf.solve(problem, verbose=True)
    out, log = capfd.readouterr()
    assert out == ""
    assert "lower bound" in log
    assert f"{solution.objective:.11g}" in log.splitlines()[-1]


def test_a_gap_of_zero_still_ends(problem):
    solution = jaxmcf.solve(problem, "accpm", tol=0)
    assert solution.status == ("optimal" if solution.gap == 0 else "stalled")
    assert solution.gap < 1e-11


def test_a_start_begins_at_the_earlier_bound(problem, solved):
    again = jaxmcf.solve(problem, "accpm", start=solved)
    assert again.history[0].lower_bound == pytest.approx(solved.lower_bound, rel=1e-12)
    assert again.status == "optimal"


@pytest.mark.parametrize("method", ["cycles", "accpm"])
def test_the_same_input_gives_the_same_bits(method):
    problem = jaxmcf.generate.planar(200, 1000)  # large enough to be spread over threads
    solved, again = (jaxmcf.solve(problem, method, tol=1e-3) for _ in range(2))
    assert again.flow.tobytes() + again.price.tobytes() == solved.flow.tobytes() + solved.price.tobytes()


BAD_OPTIONS = [
    ("tol", -1),
    ("tol", np.nan),
    ("time_limit", -1),
    ("max_iterations", 1.5),
    ("method", "simplex"),
]


@pytest.mark.parametrize(
    ("option", "value"), [*BAD_OPTIONS, ("backend", "gpu"), ("callback", 3), ("start", 3)]
)
def test_bad_options_are_named(problem, option, value):
    with pytest.raises(jaxmcf.InputError, match=option):
        jaxmcf.solve(problem, **{option: value})


@pytest.mark.parametrize("cost", [jaxmcf.Linear([0, 5]), jaxmcf.Linear(0), jaxmcf.BPR([0, 1], 2)])
@pytest.mark.parametrize("method", ["auto", "accpm", "pdcgm", "primal-partitioning"])
def test_an_optimum_of_zero_has_no_gap(method, cost):
    free = jaxmcf.Problem(jaxmcf.Network([1, 1], [2, 2]), jaxmcf.Demand([1], [2], 3), cost, 4)
    solution = jaxmcf.solve(free, method)
    assert (solution.status, solution.objective, solution.gap) == ("optimal", 0, 0)
    assert jaxmcf.verify(free, solution).ok


def test_a_solution_of_path_columns_can_be_sent_to_another_process(problem):
    solution = jaxmcf.solve(problem, "pdcgm")
    np.testing.assert_equal(pickle.loads(pickle.dumps(solution)).paths().flow, solution.paths().flow)
    assert not np.shares_memory(solution.flow, solution.bound_load)
