"""A tiny problem runs its kernels as plain Python, and gets the bits that compiled code would give."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxmcf
from jaxmcf.generate import grid
from jaxmcf_kernels.elimination.cpu import sweep
from jaxmcf_kernels.runtime import jit
from jaxmcf_kernels.runtime.cache import cache_folder
from jaxmcf_kernels.runtime.compiler import for_python
from problems import awkward, general, planning, smooth, wild

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = grid(3, 3, 12)
DELAY = jaxmcf.Problem(SMALL.network, SMALL.demand, jaxmcf.Kleinrock(2 * SMALL.capacity))
CASES = {
    **{
        f"{make.__name__} {seed}": (make(seed), "auto")
        for make in (awkward, wild, smooth, planning)
        for seed in range(6)
    },
    **{
        f"{name} {seed}": (general(seed), name)
        for name in ("bundle", "primal-partitioning")
        for seed in range(3)
    },
    **{name: (SMALL, name) for name in ("accpm", "pdcgm", "dantzig-wolfe", "entropic", "subgradient")},
    **{
        name: (DELAY, name) for name in ("cycles", "cycle-cancelling", "cancel-and-tighten", "flow-deviation")
    },
    "elimination": (grid(6, 6, 200), "cycles"),
    "candidate paths": (replace(SMALL, candidate_paths=3), "auto"),
    "congestion": (replace(SMALL, objective="congestion"), "auto"),
    "travel times": (jaxmcf.read(EXAMPLES / "traffic"), "auto"),
}


def outcome(problem, method):
    solution = jaxmcf.solve(replace(problem), method, "cpu", max_iterations=8)
    found = [solution.status, solution.objective, solution.lower_bound, solution.price.tolist()]
    if solution.flow is not None and solution.ray is None:
        found += [solution.flow.tolist(), solution.paths().flow.tolist()]
    return found


@pytest.mark.parametrize("case", CASES)
def test_python_and_compiled_code_give_the_same_bits(case, monkeypatch):
    monkeypatch.setattr(jit.Kernel, "interpreted_entries", 0)
    monkeypatch.setattr(jit.Kernel, "is_interpreted", lambda *_: False)
    compiled = outcome(*CASES[case])
    assert jit.Kernel.interpreted_entries == 0
    monkeypatch.setattr(jit.Kernel, "is_interpreted", lambda *_: True)
    assert outcome(*CASES[case]) == compiled
    assert jit.Kernel.interpreted_entries > 0


def test_large_arrays_and_long_work_are_not_interpreted(monkeypatch):
    kernel = jit.loop(sweep.function)
    monkeypatch.setattr(jit.Kernel, "interpreted_entries", 0)
    assert kernel.is_interpreted(10)
    assert not kernel.is_interpreted(jit.INTERPRETED_ENTRIES + 1)
    monkeypatch.setattr(jit.Kernel, "interpreted_entries", jit.INTERPRETED_TOTAL)
    assert not kernel.is_interpreted(10)


def halved(values):
    return values[0] / 2


def test_cached_code_for_other_types_is_not_run(tmp_path):
    """Two processes that save at once can leave the files so."""
    first = for_python(halved, False, tmp_path)
    assert (first(np.ones(1)), first(np.ones(1, np.int64))) == (0.5, 0.5)
    of_floats, of_integers = sorted(tmp_path.rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes())
    assert for_python(halved, False, tmp_path)(np.ones(1)) == 0.5


@pytest.fixture
def uncached_folder():
    cache_folder.cache_clear()
    yield cache_folder
    cache_folder.cache_clear()


@pytest.mark.parametrize("shared", ["the folder", "its parent", "a link"])
def test_code_is_never_loaded_from_where_others_can_write(shared, tmp_path, monkeypatch, uncached_folder):
    own, other = tmp_path / "own", tmp_path / "other"
    monkeypatch.setenv("JAXMCF_CACHE", str(own))
    folder = uncached_folder(str(other))
    assert (folder.parent, folder.stat().st_mode & 0o777) == (other, 0o700)
    if shared == "a link":
        folder.rename(tmp_path / "elsewhere")
        folder.symlink_to(tmp_path / "elsewhere")
    else:
        (folder if shared == "the folder" else other).chmod(0o777)
    uncached_folder.cache_clear()
    assert uncached_folder(str(other)).parent == own


SOLVING = """
import sys
from jaxmcf.cli import main
assert main(["solve", *sys.argv[1:]]) == 0
sys.exit(" ".join({"numba", "jax", "highspy", "jaxmcf.methods.entropic"} & set(sys.modules)) or None)
"""


@pytest.mark.parametrize("example", ["telecom/arcs.csv", "traffic"])
def test_an_example_loads_no_compiler_and_no_other_method(example, tmp_path):
    command = [sys.executable, "-c", SOLVING, EXAMPLES / example, "--out", tmp_path / "out"]
    environment = os.environ | {"JAXMCF_CACHE": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr


FROM_THE_CACHE = """
import sys, jaxmcf
from jaxmcf_kernels.runtime import jit
jit.INTERPRETED_ENTRIES = 0
print(jaxmcf.solve(jaxmcf.generate.grid(20, 20, 2000)).objective, "numba.np.arraymath" in sys.modules)
"""


def test_a_later_process_loads_the_default_method_without_numbas_library():
    _, later = (subprocess.check_output([sys.executable, "-c", FROM_THE_CACHE], text=True) for _ in range(2))
    assert later.split() == [str(jaxmcf.solve(grid(20, 20, 2000)).objective), "False"]


def test_the_table_of_methods_has_their_own_names():
    table = jaxmcf.methods.table.METHODS
    assert [make().name for make in table.values()] == [*table]
    assert {type(make()).__name__ for make in table.values()} == set(jaxmcf.methods.__all__)
    assert set(jaxmcf.methods.__all__) <= set(dir(jaxmcf.methods))
    assert not hasattr(jaxmcf.methods, "Simplex")
