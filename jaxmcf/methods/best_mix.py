"""The cheapest feasible mix of stored columns: a small LP, solved by HiGHS."""

import time
from typing import NamedTuple

import highspy
import numpy as np

from jaxmcf.methods.columns import ColumnPool
from jaxmcf.methods.protocol import OVERLOAD, Job
from jaxmcf.model.checks import Floats, Ints

LP_TOLERANCE = 1e-10  # the least that HiGHS takes


class Mix(NamedTuple):
    """If no mix is feasible: the least overloaded, and arc lengths under which every column
    needs more than capacity offers."""

    is_feasible: bool
    weights: Floats  # [columns]
    price: Floats  # [arcs]; the LP's duals


def best_mix(job: Job, pool: ColumnPool, likely_full: Ints, known_feasible: bool) -> Mix | None:
    """Under a smooth cost, the feasible mix with the most room to spare.

    None if HiGHS fails or runs out of time. Arcs get a row only once they are overloaded.
    """
    capacity, rows = job.limit, likely_full
    while True:
        mix = _mix_on(job, pool, rows, known_feasible)
        if mix is None:
            return None
        worst = max(1.0, np.max((mix.weights @ pool.load[:, rows]) / capacity[rows], initial=0.0))
        missing = np.setdiff1d(np.flatnonzero(mix.weights @ pool.load > worst * capacity), rows)
        if len(missing) == 0:
            return mix
        rows = np.append(rows, missing)


def _mix_on(job: Job, pool: ColumnPool, rows: Ints, known_feasible: bool) -> Mix | None:
    capacity = job.limit[rows]
    excess = pool.overload(job, rows) / capacity
    price = np.zeros(len(job.problem.capacity))
    cost_unit = max(float(np.median(pool.cost - pool.cost.min())), 1e-7 * pool.cost.max(), 1e-300)
    cost = (pool.cost - pool.cost.min()) / cost_unit
    solved = _solve(job, excess, cost, allowed=0.0) if known_feasible and job.is_linear else None
    if solved is None:
        least = _solve(job, excess, None, allowed=0.0 if job.is_linear else -0.5)
        if least is None:
            return None
        overload = np.max(least[0] @ excess, initial=-1.0)
        at_poles = np.max(least[0] @ excess, where=capacity == job.pole[rows], initial=-1.0)
        if overload > OVERLOAD / 2 or at_poles > -LP_TOLERANCE:
            price[rows] = least[1] / capacity
            return Mix(False, least[0], price)
        if not job.is_linear:
            return Mix(True, least[0], price)
        solved = _solve(job, excess, cost, allowed=max(overload, 0.0)) or (least[0], 0 * least[1])
    price[rows] = solved[1] * cost_unit / capacity
    return Mix(True, solved[0], price)


def _solve(job: Job, excess: Floats, cost: Floats | None, allowed: float) -> tuple[Floats, Floats] | None:
    """Weights and row duals of: least `cost @ weights`, or with no cost the least excess above `allowed`."""
    columns, rows = excess.shape
    # A column that overloads an arc a millionfold takes a millionth at most: count it in those units.
    unit = 1 / np.maximum(1.0, excess.max(1, initial=0.0))
    matrix = np.column_stack((excess, np.ones(columns))) * unit[:, None]
    if cost is None:
        matrix = np.vstack((matrix, np.append(-np.ones(rows), 0.0)))
    objective = np.append(np.zeros(columns), 1.0) if cost is None else cost * unit

    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "presolve": "off",
        "primal_feasibility_tolerance": LP_TOLERANCE,
        "dual_feasibility_tolerance": 10 * LP_TOLERANCE,
        "small_matrix_value": 1e-12,
        "time_limit": max(0.0, job.deadline - time.perf_counter()),
    }
    for option, value in options.items():
        highs.setOptionValue(option, value)
    none = np.zeros(0, np.int32)
    lower, upper = np.append(np.full(rows, -np.inf), 1.0), np.append(np.full(rows, allowed), 1.0)
    highs.addRows(rows + 1, lower, upper, 0, none, none, np.zeros(0))
    count = len(matrix)
    first, row = np.arange(count) * (rows + 1), np.tile(np.arange(rows + 1), count)
    highs.addCols(
        count, objective, np.zeros(count), np.full(count, np.inf), matrix.size, first, row, matrix.ravel()
    )
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    weights = np.maximum(solution.col_value[:columns], 0.0) * unit
    return weights / weights.sum(), np.maximum(-np.array(solution.row_dual[:rows]), 0.0)
