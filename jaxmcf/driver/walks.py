"""Whether a logit over all walks exists: their weights `exp(-theta * cost)` must have a finite sum."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxmcf.masters.job import Job
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.soft.circuit import strong_components

MOST_WALKS = 1e9  # in weight, from one node. With more, rounding decides whether they converge
DIGITS = 3  # of the least theta
REMEDY = "give candidate paths; or bar routes from crossing the zones, if the loops are over their connectors"


def require_convergent_walks(problem: Problem, job: Job) -> None:
    """Raise an InputError, with the least theta that works, unless they converge in the empty network."""
    form = job.form
    if form.logit is None or form.lists is not None:
        return
    (nodes, tail, head), cost, theta = form.graph, form.by_arc @ job.base_cost, form.logit.theta
    if _converges(form.graph, cost, theta):
        return
    component = strong_components(Graph(nodes, tail[cost == 0], head[cost == 0]))
    rows = form.row_of_arc[(cost == 0) & (component[tail] == component[head])]
    if len(ids := problem.network.ids[np.unique(rows[rows < len(problem.capacity)])]):
        loop = f"arc {ids.item(0)!r} lies on a loop that costs nothing"
        raise InputError(f"no theta makes the walks converge, since {loop}; give it a cost, or {REMEDY}")
    low, high = theta, 2 * theta
    while not _converges(form.graph, cost, high):
        low, high = high, 2 * high
    unit = 10.0 ** (math.floor(math.log10(low)) + 1 - DIGITS)
    low, high = math.floor(low / unit), math.ceil(high / unit)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _converges(form.graph, cost, middle * unit) else (middle, high)
    raise InputError(
        f"logit is {theta:g}, at which walks would go round loops without end; the least theta that works is "
        f"{high * unit:.{DIGITS + 1}g}, and near that they still loop much. For a lower one, {REMEDY}"
    )


def _converges(graph: Graph, cost: Floats, theta: float) -> bool:
    """The spectral radius of W is below 1 if and only if `(I - W) z = 1` has a positive solution."""
    weight = sparse.csc_array((np.exp(-theta * cost), graph[1:]), (graph.nodes,) * 2)
    try:
        walks = splu(sparse.eye_array(graph.nodes, format="csc") - weight).solve(np.ones(graph.nodes))
    except RuntimeError:  # it is singular
        return False
    return bool(np.all((walks > 0) & (walks < MOST_WALKS)))
