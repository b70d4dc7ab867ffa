"""Each link, node or group of links down in turn."""

import contextlib
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from jaxmcf.analysis.reach import connected_part
from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.batches import solve_each
from jaxmcf.driver.loop import solve
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.problem import Problem, problem_goal, require_problem
from jaxmcf.model.result import Status
from jaxmcf.studies.outages import Of, Outage, outages, without
from jaxmcf.verification.report import verify
from jaxmcf_kernels.runtime.host import cores, on_one_core

LONG_SECONDS = 8  # of cold solves; a process takes about one to start
SHARE = 4  # outages that a process takes at a time


@dataclass(frozen=True, eq=False)
class Failure:
    """What becomes of a problem when one thing is down.

    Attributes:
        name: the id of the link, or the label of the node. Under `duplex`, the id of the first of the links;
            for two at once, both with ` + ` between; for a group, its name.
        arcs: the positions of the arcs that are down.
        cut_off: the demand that has no path left, plus the background of the arcs that are down.
        cut_off_pairs: the number of demand entries that have no path left.
        status, objective, gap: as in `Solution`. They are for the rest of the demand; but demand that may go
            unmet stays in the problem, and counts as unmet.
        is_verified: whether `verify` confirmed that solution. None if it was not asked.
        solution: with its `problem`, if it was kept.
    """

    name: Label
    arcs: tuple[int, ...]
    cut_off: float
    cut_off_pairs: int
    status: Status
    objective: float
    gap: float
    is_verified: bool | None = None
    solution: Solution | None = field(default=None, repr=False)


def failures(
    problem: Problem,
    of: Of = "links",
    *,
    check: bool = False,
    keep: bool = False,
    callback: Callable[[Failure], object] | None = None,
    **options: Any,
) -> list[Failure]:
    """Solve a problem with each link, or each node, down in turn: from the intact optimum, and on all cores.

    With `backend="jax"` the scenarios go in batches on the device instead.

    An arc that is down has a capacity of 0. Its background counts as cut off, and the candidate paths through
    it are lost.

    Args:
        problem: the intact one.
        of: `links`, each by its id, with both directions of a two-way link; `duplex`, all links between two
            nodes together; `nodes`, with all their arcs; `two-links` or `two-duplex`, any two at once; or
            `{name: ids}`, groups of links that fail together.
        check: run `verify` on each solution.
        keep: keep each solution. That takes memory, and the time to find the cheapest optimum.
        callback: gets each `Failure` when it is known, in the network's order.
        options: those of `solve`, which hold for each. A `start` stands in for the intact optimum.

    Returns:
        A `Failure` for each, the worst first: by the demand that is cut off, and then by the objective.
        Throughput counts that demand, so there the objective alone decides.

    Example:
        >>> import jaxmcf
        >>> arcs = jaxmcf.Network(["a", "a"], ["b", "b"], ids=["wide", "thin"])
        >>> demand = jaxmcf.Demand(["a"], ["b"], 2)
        >>> problem = jaxmcf.Problem(arcs, demand, None, [8, 1], objective="congestion")
        >>> [(failure.name, failure.objective) for failure in failures(problem)]
        [('wide', 2.0), ('thin', 0.25)]
    """
    require_problem(problem)
    cases = outages(problem.network, of)
    path_lists(problem)  # the K cheapest are those of the intact network
    start, found = options.pop("start", None), []
    if start is None:
        start = intact_optimum(problem, **options)
    if getattr(start, "status", None) == Status.INTERRUPTED:
        raise KeyboardInterrupt

    with contextlib.closing(_each_failure(problem, cases, start, check, keep, options)) as each:
        for failure in each:
            found.append(failure)
            if callback:
                callback(failure)
    return worst_first(problem, found)


def _each_failure(
    problem: Problem, cases: list[Outage], start: Solution, check: bool, keep: bool, options: dict[str, Any]
) -> Generator[Failure, None, None]:
    """On a small network `entropic` mostly holds Python's lock, so a long study of it takes processes."""
    is_long = (
        isinstance(start, Solution)
        and start.method == "entropic"
        and start.seconds * len(cases) > LONG_SECONDS
    )
    if is_long and not keep and options.get("backend") != "jax" and cores() > 1:
        import joblib  # its workers do not import the user's script

        prices, shares = (
            replace(start, _routes=None, resumption=None),
            (cases[first : first + SHARE] for first in range(0, len(cases), SHARE)),
        )
        tasks = (joblib.delayed(_listed_failures)(problem, share, prices, check, options) for share in shares)
        yield from chain.from_iterable(
            joblib.Parallel(cores(), return_as="generator", max_nbytes=None)(tasks)
        )
        return
    lost = dict[int, Floats]()

    def rest_after(case: int) -> tuple[Problem, Solution]:
        rest, lost[case] = connected_part(without(problem, cases[case].arcs))
        return rest, start

    with contextlib.closing(solve_each(rest_after, range(len(cases)), keep, **options)) as solutions:
        for case, solution in enumerate(solutions):
            (name, arcs), amounts = cases[case], lost.pop(case)
            cut_off = math.fsum((*amounts, *problem.background[arcs]))
            outcome = solution.status, solution.objective, solution.gap
            is_verified = verify(solution.problem, solution).ok if check else None
            yield Failure(
                name,
                (*arcs.tolist(),),
                cut_off,
                len(amounts),
                *outcome,
                is_verified,
                solution if keep else None,
            )


def _listed_failures(
    problem: Problem, cases: list[Outage], start: Solution, check: bool, options: dict[str, Any]
) -> list[Failure]:
    with on_one_core():
        return list(_each_failure(problem, cases, start, check, False, options))


def intact_optimum(problem: Problem, **options: Any) -> Solution:
    """The solution with nothing down, for the demand that has a path. The options are those of `solve`."""
    return solve(connected_part(problem)[0], **options)


def worst_first(problem: Problem, found: list[Failure]) -> list[Failure]:
    """Sort failures by the demand that is cut off, and then by the objective."""

    def harm(failure: Failure) -> tuple[float, ...]:
        worse = -failure.objective if problem_goal(problem).is_maximised else failure.objective
        lost = (
            ()
            if problem_goal(problem).counts_vehicles
            else (failure.cut_off, failure.cut_off_pairs * (failure.cut_off == math.inf))
        )
        return *lost, math.inf if failure.status == Status.INFEASIBLE else worse

    return sorted(found, key=harm, reverse=True)
