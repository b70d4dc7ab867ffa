"""A command with an empty cache shares the compiling with a second process."""

import logging
import os
import subprocess
import sys

import numpy as np
import pytest

from jaxmcf.cli import precompiling
from jaxmcf.driver.compiling import showing_compilation
from jaxmcf_kernels.cache import compile_log, numba_log
from jaxmcf_kernels.compiler import for_python

SOLVE = """
import logging, jaxmcf
from jaxmcf.cli.precompiling import MODULES
from jaxmcf_kernels import jit
logging.basicConfig(level=logging.INFO)
jit.Kernel.only_compiled = MODULES
problem = jaxmcf.generate.planar(12, 30)
problem = jaxmcf.Problem(problem.network, problem.demand, jaxmcf.BPR(1, problem.capacity))
assert jaxmcf.solve(problem).iterations and jit.has_cached_code(MODULES[-1])
"""


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The processes that were started, on two cores and with an empty cache."""
    processes, start = [], subprocess.Popen
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(precompiling, "cores", lambda: 2)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: processes.append(start(*a, **k)) or processes[-1]
    )
    return processes


def begin_to_compile():
    for level in (logging.INFO, logging.DEBUG) * 2:
        numba_log.log(level, "a function")


def test_another_solve_finds_what_the_second_process_compiled(started, tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise SystemExit(9)")
    with showing_compilation(), precompiling.compiling_ahead(), monkeypatch.context() as patch:
        patch.chdir(tmp_path)
        compile_log.info("a function with XLA")
        compile_log.debug("done")
        assert not started
        begin_to_compile()
        assert [process.wait() for process in started] == [0]
    with showing_compilation(), precompiling.compiling_ahead():
        begin_to_compile()
    assert len(started) == 1
    solved = subprocess.run([sys.executable, "-c", SOLVE], capture_output=True, text=True, check=True)
    assert "compiling" not in solved.stderr


@pytest.mark.skipif(os.name != "posix", reason="the status of a killed process is negative there")
def test_it_does_not_outlive_the_command(started):
    with showing_compilation(), precompiling.compiling_ahead():
        begin_to_compile()
    assert started[0].returncode < 0


def test_one_core_gets_no_second_process(started, monkeypatch):
    monkeypatch.setattr(precompiling, "cores", lambda: 1)
    with showing_compilation(), precompiling.compiling_ahead():
        begin_to_compile()
    assert not started


def halved(values):
    return values[0] / 2


def test_cached_code_for_other_types_is_not_run(tmp_path):
    """Two processes that save at once can leave the files so."""
    first = for_python(halved, False, tmp_path)
    assert (first(np.ones(1)), first(np.ones(1, np.int64))) == (0.5, 0.5)
    of_floats, of_integers = sorted(tmp_path.rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes())
    assert for_python(halved, False, tmp_path)(np.ones(1)) == 0.5
