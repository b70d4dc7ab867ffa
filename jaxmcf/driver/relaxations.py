"""Problems whose answer comes from solving a related problem: one with no hop limit, or with fewer pairs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxmcf.analysis.reach import connected_part
from jaxmcf.analysis.solution import Solution
from jaxmcf.model import entries
from jaxmcf.model.problem import Problem, problem_goal, restated
from jaxmcf.model.result import Status, routes_of

Solver = Callable[[Problem], Solution]

LAYERED_ARCS = 10**5  # a hop limit whose layers have more arcs is first left out, since it may not bind


def relaxed_first(problem: Problem, solve: Solver) -> Solution:
    """Solve a problem, first without its hop limit if that would make the graph large.

    A bound or a certificate of that relaxation holds as it is, and a flow does if its paths are short.
    """
    hops = entries.hop_limits(problem)
    layers = hops.max(initial=0.0, where=hops < len(problem.network.nodes) - 1)
    if problem.candidate_paths is not None or layers * len(problem.capacity) <= LAYERED_ARCS:
        return solve(problem)
    relaxed = solve(restated(problem, max_hops=None))
    if (routes := routes_of(relaxed)) is not None:
        paths = routes.paths()
        if np.any((paths.commodity < 0) | (np.diff(paths.first) > hops[paths.commodity])):
            return solve(problem)
    return replace(relaxed, _problem=problem)


def with_rest_allocated(first: Solution, solve: Solver) -> Solution:
    """Return a solution that a pair with no path makes infeasible, with the optimal flow of the other pairs.

    That is for a utility, where sending nothing is worth minus infinity.
    """
    problem = first.problem
    if first.status != Status.INFEASIBLE or not problem_goal(problem).has_utility:
        return first
    rest = connected_part(problem)[0]
    if rest is problem or not len(entries.moving_entries(rest)):
        return first
    if (other := solve(rest)).status != Status.OPTIMAL or other.sent is None:
        return first
    proof = "status", "certificate", "objective", "lower_bound", "upper_bound", "gap", "_problem"
    return replace(
        other,
        **{name: getattr(first, name) for name in proof},
        message=f"{first.message} The flow is the optimum of the pairs that have a path.",
        unmet=np.where(entries.weights(problem) > 0, entries.amounts(problem) - other.sent, 0.0),
    )
