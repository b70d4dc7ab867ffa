"""Each link or node down in turn."""

import contextlib
import itertools
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.analysis.reach import connected_part
from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.batches import is_batched, solve_in_batches
from jaxmcf.driver.loop import solve
from jaxmcf.linalg.blas import blas_threads
from jaxmcf.model.checks import Floats, Ints, Label, read_only
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, link_ids, provenance_of
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.problem import Problem, problem_goal, require_problem, restated
from jaxmcf.model.result import Iteration, Status
from jaxmcf.verification.report import verify
from jaxmcf_kernels.runtime.host import cores, on_one_core

KINDS = "links", "duplex", "nodes"


@dataclass(frozen=True, eq=False)
class Failure:
    """What becomes of a problem when one thing is down.

    Attributes:
        name: the id of the link, or the label of the node. Under `duplex`, the id of the first of the links.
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


class _Rest(NamedTuple):
    """What is left to solve when one thing is down."""

    name: Label
    arcs: Ints
    problem: Problem
    lost: Floats  # the amounts that have no path


def failures(
    problem: Problem,
    of: str = "links",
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
            nodes together; or `nodes`, with all their arcs.
        check: run `verify` on each solution.
        keep: keep each solution. On a large network they take much memory.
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
    if of not in KINDS:
        raise InputError(f"of is {of!r}; choose from {', '.join(KINDS)}")
    path_lists(problem)  # the K cheapest are those of the intact network
    start, found = options.pop("start", None), []
    if start is None:
        start = intact_optimum(problem, **options)
    if getattr(start, "status", None) == Status.INTERRUPTED:
        raise KeyboardInterrupt

    def rest_after(case: tuple[Label, Ints]) -> _Rest:
        return _Rest(*case, *connected_part(_without(problem, case[1])))

    def examined(rest: _Rest, solution: Solution) -> Failure:
        is_verified = verify(rest.problem, solution).ok if check else None
        outcome = solution.status, solution.objective, solution.gap, is_verified, solution if keep else None
        cut_off = math.fsum((*rest.lost, *problem.background[rest.arcs]))
        return Failure(rest.name, (*rest.arcs.tolist(),), cut_off, len(rest.lost), *outcome)

    def in_batches() -> Generator[Failure, None, None]:
        rests, ahead = itertools.tee(map(rest_after, _cases(problem.network, of)))
        solutions = solve_in_batches((rest.problem for rest in ahead), lambda: start, **options)
        for solution, rest in zip(solutions, rests, strict=True):
            if solution.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            yield examined(rest, solution)

    def on_threads() -> Generator[Failure, None, None]:
        stop = threading.Event()

        def unless_stopped(_: Iteration) -> None:
            if stop.is_set():
                raise StopIteration

        def examine(case: tuple[Label, Ints]) -> Failure:
            with on_one_core():
                rest = rest_after(case)
                solution = solve(rest.problem, start=start, callback=unless_stopped, **options)
            return examined(rest, solution)

        # A device is busy with one solve.
        with (
            blas_threads(1),
            ThreadPoolExecutor(cores() if getattr(start, "backend", "") == "cpu" else 1) as pool,
        ):
            try:
                yield from pool.map(examine, _cases(problem.network, of))
            finally:
                stop.set()
                pool.shutdown(cancel_futures=True)

    with contextlib.closing(in_batches() if is_batched(options) else on_threads()) as each:
        for failure in each:
            found.append(failure)
            if callback:
                callback(failure)
    return worst_first(problem, found)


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


def _cases(network: Network, of: str) -> Iterator[tuple[Label, Ints]]:
    """Each thing's name, and its arcs. What was added to join zones to the network does not fail."""
    connectors, links = provenance_of(network).connectors, link_ids(network).tolist()
    arcs_of, is_real = (
        defaultdict[Any, list[int]](list),
        [arc not in connectors for arc in network.ids.tolist()],
    )
    for arc, ends in enumerate(zip(network.tail_index.tolist(), network.head_index.tolist(), strict=True)):
        for key in {"links": [links[arc]], "duplex": [frozenset(ends)], "nodes": set(ends)}[of]:
            arcs_of[key].append(arc)
    for key, arcs in sorted(arcs_of.items()) if of == "nodes" else arcs_of.items():
        if any(is_real[arc] for arc in arcs):
            yield network.nodes.item(key) if of == "nodes" else links[arcs[0]], np.array(arcs)


def _without(problem: Problem, arcs: Ints) -> Problem:
    capacity, background = problem.capacity.copy(), problem.background.copy()
    capacity[arcs] = background[arcs] = 0.0
    return restated(problem, capacity=read_only(capacity), background=read_only(background))
