"""A series of demands on one network."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.batches import is_batched, solve_in_batches
from jaxmcf.driver.loop import solve
from jaxmcf.model import checks
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem, require_problem, with_demand
from jaxmcf.model.result import Status


def solve_series(problem: Problem, demands: Iterable[Any], **options: Any) -> list[Solution]:
    """Solve a problem for each demand in turn. Each solve starts from the last one's solution.

    With `backend="jax"` they go in batches on the device, and each batch starts from the one before.

    Args:
        problem: the network, with its costs, limits and objective.
        demands: each a `Demand`, or a square matrix over `problem.network.nodes`. Of a mapping, its values.
        options: those of `solve`, which hold for each. A `start` is for the first.

    Returns:
        A `Solution` for each, whose `problem` has that demand. An interrupted one is the last.

    Example:
        >>> import jaxmcf
        >>> arcs, demand = jaxmcf.Network(["a"], ["b"]), jaxmcf.Demand(["a"], ["b"], 1)
        >>> problem = jaxmcf.Problem(arcs, demand, capacity=10, objective="congestion")
        >>> [solution.objective for solution in solve_series(problem, [[[0, 2], [0, 0]], [[0, 5], [0, 0]]])]
        [0.2, 0.5]
    """
    return list(each_solution(problem, demands, **options))


def each_solution(problem: Problem, demands: Iterable[Any], **options: Any) -> Iterator[Solution]:
    """Yield the solutions of `solve_series` one at a time, so that they need not all be kept."""
    require_problem(problem)
    if not np.iterable(demands):
        raise InputError(f"demands is of type {type(demands).__name__}; give a sequence of them")
    start, problems = options.pop("start", None), with_each(problem, demands)
    if is_batched(options):
        solutions = solve_in_batches(problems, lambda: start, **options)
    else:
        solutions = (solve(problem, start=start, **options) for problem in problems)
    for solution in solutions:
        yield solution
        if solution.status == Status.INTERRUPTED:
            return
        start = start if solution.flow is None else solution


def with_each(problem: Problem, demands: Iterable[Any]) -> Iterator[Problem]:
    """Yield the problem with each demand, which may be a matrix. An error says which is at fault."""
    for number, demand in enumerate(demands.values() if isinstance(demands, Mapping) else demands):
        try:
            problem = with_demand(
                problem, demand if isinstance(demand, Demand) else _of_matrix(problem, demand)
            )
        except InputError as error:
            raise InputError(f"demand {number} of the series (counting from 0): {error}") from None
        yield problem


def _of_matrix(problem: Problem, matrix: Any) -> Demand:
    """Every cell is an entry, so that all matrices have the same."""
    nodes = problem.network.nodes
    table = checks.floats(
        matrix.toarray() if hasattr(matrix, "toarray") else matrix, "a matrix", checks.DEMAND, dimensions=2
    )
    if table.shape != (len(nodes),) * 2:
        raise InputError(
            f"it has shape {table.shape}; give a Demand, or a matrix over the {len(nodes)} nodes"
        )
    return Demand(np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)), table.ravel())
