"""Other solvers, timed on their solve alone."""

import math
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import highspy

import jaxmcf


class Run(NamedTuple):
    seconds: float
    objective: float  # NaN if the time limit came first
    iterations: int = 0

    def __str__(self) -> str:
        return f"{'over ' * math.isnan(self.objective)}{self.seconds:.2f}"


def highs(problem: jaxmcf.Problem, solver: str, time_limit: float = math.inf) -> Run:
    """The arc LP, with HiGHS's default settings."""
    peer = highspy.Highs()
    for option, value in {"output_flag": False, "solver": solver}.items():
        peer.setOptionValue(option, value)
    with tempfile.TemporaryDirectory() as folder:
        jaxmcf.write_mps(problem, Path(folder, "arcs.mps"))
        peer.readModel(str(Path(folder, "arcs.mps")))
    peer.setOptionValue("time_limit", time_limit)
    began = time.perf_counter()
    peer.run()
    seconds, info = time.perf_counter() - began, peer.getInfo()
    if peer.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return Run(seconds, math.nan)
    return Run(seconds, info.objective_function_value, info.simplex_iteration_count)
