"""The one watch on progress."""

import logging
import math
import sys
from dataclasses import dataclass

import jaxmcf
from jaxmcf.driver import compiling
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.progress import Patience, Progress
from jaxmcf_kernels.runtime.cache import compile_log


def watched(measures, **patience):
    progress = Progress(Patience(**patience))
    for estimate, gap in measures:
        progress = progress.after(estimate, gap)
    return progress


def test_either_measure_is_progress_but_only_by_a_real_share():
    assert watched([(10, 1), (9.9, 0.99), (9.8, 0.98)]).idle == 2
    assert watched([(10, math.inf), (5, math.inf)]).idle == 0
    by_gap = watched([(10, 1), (10, 0.5)])
    assert (by_gap.idle, by_gap.estimate_idle) == (0, 1)


def test_small_gains_add_up():
    assert watched([(10 * 0.97**step, 1) for step in range(5)]).idle == 0


def test_a_long_run_earns_patience():
    falling, level = [(0.5**step, 1) for step in range(10)], [(1, 1)]
    assert watched(level * 6, steps=3).has_stalled
    assert not watched(falling + level * 13, steps=3).has_stalled
    assert watched(falling + level * 14, steps=3).has_stalled


@dataclass(frozen=True)
class Idle(Method):
    name = "idle"

    def refusal(self, form):
        return ""

    def init(self, job):
        return MethodState(first_routing(job, True).proof, progress=Progress(Patience(steps=5, growth=0)))

    def step(self, job, state):
        return state.noting({"rests": 2, "asleep": True, "awake": False}).watched(1.0)


def test_the_loop_gives_up_on_a_method_that_makes_no_progress():
    solution = jaxmcf.solve(jaxmcf.generate.grid(4, 4, 30), Idle())
    assert (solution.status, solution.iterations) == ("stalled", 7)
    last = solution.history[-1]
    assert (last.details["rests"], last.note) == (2, "2 rests, asleep")


def compile_two_functions():
    """One within the other."""
    with compiling.showing_compilation(), compiling.showing_compilation():
        for level in (logging.INFO, logging.INFO, logging.DEBUG, logging.DEBUG):
            compile_log.log(level, "a function")


def test_a_file_gets_one_notice_of_compiling(capsys):
    compile_two_functions()
    (notice,) = capsys.readouterr().err.splitlines()
    assert notice.startswith("jaxmcf: compiling code for this machine")
    assert not compile_log.handlers


def test_a_terminal_gets_one_line_on_compiling_which_is_wiped(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    compile_two_functions()
    *_, last, wiped = filter(None, capsys.readouterr().err.split("\r"))
    assert (last.strip(), wiped.strip()) == ("functions compiled: 2", "")
