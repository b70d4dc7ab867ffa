"""Zhang and Boyd's pdmcf, in its JAX version, as a peer.

PDMCF names a checkout of github.com/cvxgrp/pdmcf.
"""

import contextlib
import importlib.util
import io
import os
import re
import runpy
import sys
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import jaxmcf

NEIGHBOURS = 10
FIRST_CHECK = 10  # iterations, by which all its functions are compiled


class PeerRun(NamedTuple):
    problem: jaxmcf.Problem  # the instance that it made and solved
    utility: float
    seconds: float  # without compiling


def run(nodes: int) -> PeerRun:
    """With its own defaults.

    The time of a run that stops at its first check is taken off, as that of compiling. It is the second
    such run, since the first also pays for what a process compiles only once.
    """
    _, warm_up = (_script(nodes, "--max_iter", str(FIRST_CHECK))[1] for _ in range(2))
    names, seconds = _script(nodes)
    head, tail = (np.ravel(names[end]) for end in ("pos_ind", "neg_ind"))
    flow, weight = (np.asarray(names[name], float) for name in ("F_half_hat", "weight"))
    leaving = np.zeros((nodes, nodes))  # its flows are by destination
    np.add.at(leaving.T, tail, flow.T)
    np.subtract.at(leaving.T, head, flow.T)
    destination, origin = np.nonzero(~np.eye(nodes, dtype=bool))
    demand = jaxmcf.Demand(origin, destination, np.inf, weight=weight[destination, origin])
    problem = jaxmcf.Problem(jaxmcf.Network(tail, head), demand, capacity=names["c"], objective="fairness")
    return PeerRun(problem, float(demand.weight @ np.log(leaving[destination, origin])), seconds - warm_up)


def _script(nodes: int, *options: str) -> tuple[dict[str, Any], float]:
    """Its variables at the end, and the seconds that it reports."""
    script, printed = Path(os.environ.get("PDMCF") or sys.exit(__doc__), "pdmcf_jax.py"), io.StringIO()
    for name in ("torch", "cvxpy"):  # it imports them, but this version solves without
        if name not in sys.modules and importlib.util.find_spec(name) is None:
            sys.modules[name] = mock.Mock()
    arguments = [str(script), "--n", str(nodes), "--q", str(NEIGHBOURS), *options]
    with mock.patch.object(sys, "argv", arguments), contextlib.redirect_stdout(printed):
        names = runpy.run_path(str(script), run_name="__main__")
    for name in ("torch", "cvxpy"):
        if isinstance(sys.modules[name], mock.Mock):
            del sys.modules[name]
    return names, float(re.findall(r"pdmcf time: (\S+)", printed.getvalue())[0])
