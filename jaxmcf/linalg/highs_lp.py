"""Linear programs, solved by HiGHS."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf_kernels.runtime.clock import Clock

TIGHTEST = 1e-10  # the least tolerance that HiGHS takes
TIGHT: dict[str, object] = {  # options for a vertex that must be feasible well within `verify`'s tolerance
    "primal_feasibility_tolerance": TIGHTEST,
    "dual_feasibility_tolerance": 10 * TIGHTEST,
    "small_matrix_value": 1e-12,  # HiGHS drops entries up to this size
}
WELL_SCALED = 1e-2, 1e7  # the sizes of numbers that suit its absolute tolerances
SCALED_EXPONENT = 8  # `scale_for` centres other numbers on 2 to this power, near the middle of that range
WATCHED_ENTRIES = 20_000  # a smaller LP ends soon anyway, and its iterations are as short as a callback


class LP(NamedTuple):
    """Minimise `cost @ x` subject to `lower <= x <= upper` and `row_lower <= matrix @ x <= row_upper`."""

    cost: Floats  # [columns]
    lower: Floats  # [columns]; any bound may be infinite
    upper: Floats  # [columns]
    matrix: sparse.csc_array  # [rows, columns]
    row_lower: Floats  # [rows]
    row_upper: Floats  # [rows]


class Vertex(NamedTuple):
    """An optimal solution of an `LP`."""

    x: Floats  # [columns]
    price: Floats  # [rows]; the duals, as what a unit more of `row_upper` would save
    is_basic: Bools  # [columns + rows]; all false unless the solve was given a basis, or asked for one


class GrowingLP:
    """An LP in HiGHS that can gain rows and columns. Each solve starts from the last one's basis."""

    def __init__(self, options: Mapping[str, object]) -> None:
        import highspy  # slow to import, and most solves need no LP

        self._highs, self._is_complete = highspy.Highs(), True
        usual = {"output_flag": False, "infinite_bound": np.inf, "infinite_cost": np.inf}
        for option, value in {**usual, **options}.items():
            self._highs.setOptionValue(option, value)

    def add(self, lp: LP) -> None:
        """Append the rows and columns of `lp`, whose matrix is [old rows + new rows, new columns]."""
        highs, none, matrix = self._highs, np.zeros(0, np.int32), lp.matrix
        size = highs.getNumCol() + len(lp.cost), highs.getNumRow() + len(lp.row_upper)
        highs.addRows(len(lp.row_upper), lp.row_lower, lp.row_upper, 0, none, none, np.zeros(0))
        highs.addCols(len(lp.cost), *lp[:3], matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._is_complete &= (highs.getNumCol(), highs.getNumRow()) == size  # HiGHS refuses huge entries

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        """Change the costs of these columns."""
        self._highs.changeColsCost(len(columns), columns, cost)

    def solve(
        self, clock: Clock, is_basic: Bools | None = None, *, gives_basis: bool = False
    ) -> Vertex | None:
        """The optimum, or None unless HiGHS finds one before the clock is up.

        `is_basic` [columns + rows] is a starting basis, which need not have the right size or rank. Nonbasic
        columns start at `lower`, and nonbasic rows at `row_upper`.
        """
        import highspy

        highs, columns = self._highs, self._highs.getNumCol()
        if not self._is_complete or clock.is_up():
            return None
        if is_basic is not None:
            basis, status, guess = highspy.HighsBasis(), highspy.HighsBasisStatus, is_basic.tolist()
            basis.col_status = [status.kBasic if basic else status.kLower for basic in guess[:columns]]
            basis.row_status = [status.kBasic if basic else status.kUpper for basic in guess[columns:]]
            highs.setBasis(basis)
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining())
        _run(highs, clock)
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution, found = highs.getSolution(), np.zeros(columns + highs.getNumRow(), np.bool_)
        if (gives_basis or is_basic is not None) and highs.getNumNz():
            basic = highs.getBasicVariables()[1]
            found[np.where(basic >= 0, basic, columns - 1 - basic)] = True
        return Vertex(np.array(solution.col_value), -np.array(solution.row_dual), found)


def _run(highs: Any, clock: Clock) -> None:
    """Python handles a signal only while it runs, so on a large LP HiGHS calls back at each iteration."""

    def on_iteration(event: Any) -> None:
        event.data_in.user_interrupt = clock.is_interrupted

    hooks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt) if highs.getNumNz() >= WATCHED_ENTRIES else ()
    for hook in hooks:
        hook.subscribe(on_iteration)
    try:
        highs.run()
    finally:
        for hook in hooks:
            hook.unsubscribe(on_iteration)


def solve_lp(
    lp: LP, clock: Clock, options: Mapping[str, object], is_basic: Bools | None = None
) -> Vertex | None:
    """Solve one LP under these HiGHS options. See `GrowingLP.solve`."""
    model = GrowingLP(options)
    model.add(lp)
    return model.solve(clock, is_basic)


def scale_for(values: Floats) -> float:
    """The divisor that scales these values for HiGHS: 1 if they are well scaled, else a power of two.

    Dividing by a power of two loses no digits.
    """
    smallest, largest = WELL_SCALED
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) == 0 or (sizes.min() >= smallest and sizes.max() <= largest):
        return 1.0
    return 2.0 ** round((math.log2(sizes.min()) + math.log2(sizes.max())) / 2 - SCALED_EXPONENT)
