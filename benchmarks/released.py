"""The first release, run in a process of its own. It comes from this git history."""

import atexit
import functools
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jaxmcf
from instances import listed_row, read_row, read_series

COMMIT = "3e7bbd9"


class Timed(NamedTuple):
    seconds: float  # warm, for all problems together
    objectives: list[float]


@functools.cache
def environment() -> dict[str, str]:
    """That of a Python which imports the first release, and keeps its compiled code apart."""
    root, folder = Path(__file__).parents[1], tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.check_output(["git", "archive", COMMIT, "jaxmcf", "kernels"], cwd=root)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    paths = os.pathsep.join((folder, str(Path(folder, "kernels"))))
    own = {"PYTHONPATH": paths, "JAXMCF_CACHE": str(Path(folder, "cache"))}
    return os.environ | own


def timed(kind: str, name: str) -> Timed:
    """`kind` is `row` for a linear row of optima.csv, or `series` for the demand matrices in a folder."""
    printed = subprocess.check_output([sys.executable, __file__, kind, name], env=environment())
    return Timed(*pickle.loads(printed))


if __name__ == "__main__":
    kind, name = sys.argv[1:]
    problems = [read_row(listed_row(name))] if kind == "row" else read_series(name)
    for warm_up in (jaxmcf.generate.planar(300, 3000), *problems[1:2]):
        jaxmcf.solve(warm_up)
    jaxmcf.solve(problems[0], max_iterations=3)
    began = time.perf_counter()
    objectives = [float(jaxmcf.solve(problem).objective) for problem in problems]
    sys.stdout.buffer.write(pickle.dumps((time.perf_counter() - began, objectives)))
