"""An interior-point method for the restricted master, an LP with many boxed columns and few rows:

    minimise cost @ x + fine @ excess   subject to   x @ matrix - excess <= limit,  0 <= x <= width

A row with `give` is a parabola instead of a wall: its limit yields in proportion to its price.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.methods.algebra import Algebra, Array, Product, Sparse, padded_size, positive_solver, run
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.arrays import padded, ranges

MAX_STEPS = 50


class BoxLP(NamedTuple):
    cost: Array  # [columns]
    width: Array  # [columns]
    limit: Array  # [rows]
    fine: Array  # [rows]; the most that a row's price can be
    give: Array  # [rows]; how far a row yields for a unit of price: 0, or 1 / a cost's curvature


class Crossings(NamedTuple):
    """Each two rows of each column, for the lower half of `matrix.T @ diag(weight) @ matrix`."""

    column: Array
    cell: Array
    value: Array


class _Point(NamedTuple):
    primal: Array  # x, width - x, slack, excess
    dual: Array  # their multipliers; the slack's is the price
    steps: Array
    is_done: Array


def solve_box_lp(
    matrix: sparse.csr_array, lp: BoxLP, price: Floats, gap: float, final_gap: float, backend: str
) -> tuple[Floats, Floats]:
    """x and the rows' prices, from a start near `price` whose duality gap is `gap`."""
    columns, rows = matrix.shape
    matrix.sort_indices()
    more_columns, more_rows = padded_size(columns, backend), padded_size(rows, backend)
    entries = Sparse.of(matrix, backend)
    earlier = np.arange(matrix.nnz) - matrix.indptr[entries.row[: matrix.nnz]] + 1
    near, far = (
        np.repeat(np.arange(matrix.nnz), earlier),
        ranges(matrix.indptr[entries.row[: matrix.nnz]], earlier),
    )
    cell = matrix.indices[near].astype(np.int64) * more_rows + matrix.indices[far]
    crossings = entries.row[near].astype(np.int64), cell, matrix.data[near] * matrix.data[far]
    crossings = Crossings(*(padded(part, padded_size(len(near), backend), 0) for part in crossings))
    # Spare columns and rows touch nothing, and are easily satisfied.
    count = 2 * (columns + rows)
    wide = BoxLP(
        padded(lp.cost, more_columns, 0.0),
        padded(lp.width, more_columns, 1.0),
        padded(lp.limit, more_rows, gap),
        padded(lp.fine, more_rows, 1.0),
        padded(lp.give, more_rows, 0.0),
    )
    levels = np.array([gap, final_gap]) / count
    x, price = run(interior_point, backend, entries, crossings, wide, padded(price, more_rows, 0.5), levels)
    return x[:columns], price[:rows]


def interior_point(
    entries: Sparse, crossings: Crossings, lp: BoxLP, price: Array, levels: Array, *, algebra: Algebra
) -> tuple[Array, Array]:
    """Mehrotra's predictor and corrector, from complementarity `levels[0]` down to `levels[1]`."""
    xp, columns, rows = algebra.xp, len(lp.cost), len(lp.limit)
    by_column, by_row = algebra.products(entries, columns, rows)

    allowed = xp.sqrt(levels[1] * lp.give)  # a miss that costs a yielding row no more than the gap left

    def parts(stacked: Array) -> list[Array]:
        return xp.split(stacked, [columns, 2 * columns, 2 * columns + rows])

    def shortfall(primal: Array, dual: Array) -> Array:
        x, _, slack, excess = parts(primal)
        return lp.limit - by_row(x) - slack + excess + lp.give * parts(dual)[2]

    def newton_solver(point: _Point) -> Product:
        """From wanted changes in the complementary products to a move in (primal, dual)."""
        ratio, residual = point.dual / point.primal, shortfall(point.primal, point.dual)
        at_zero, at_width, of_slack, of_excess = parts(ratio)
        weight = 1 / (at_zero + at_width)
        normal = algebra.sum_by(
            weight[crossings.column] * crossings.value, crossings.cell, rows * rows
        ).reshape(rows, rows)
        solve = positive_solver(
            algebra.with_diagonal(normal, xp.diagonal(normal) + 1 / of_slack + 1 / of_excess + lp.give),
            algebra,
        )

        def move(change: Array) -> tuple[Array, Array]:
            push = change / point.primal
            up, down, on_slack, on_excess = parts(push)
            drift = weight * (up - down)
            price = solve(by_row(drift) + on_slack / of_slack - on_excess / of_excess - residual)
            x = drift - weight * by_column(price)
            primal = xp.concatenate((x, -x, (on_slack - price) / of_slack, (on_excess + price) / of_excess))
            return primal, push - ratio * primal

        return move

    def reach(values: Array, move: Array) -> Array:
        return 1 / xp.maximum(xp.max(-move / values), 1e-9)

    def step(point: _Point) -> _Point:
        primal, dual, move = point.primal, point.dual, newton_solver(point)
        products = primal * dual
        along, across = move(-products)
        far, wide = xp.minimum(reach(primal, along), 1), xp.minimum(reach(dual, across), 1)
        shrink = xp.minimum(((primal + far * along) @ (dual + wide * across) / products.sum()) ** 2, 0.9)
        least = levels[1] * xp.where(is_inside(primal), 1.0, 1e-3)
        trust = xp.where(xp.minimum(far, wide) < 0.3, far * wide, 1.0)
        along, across = move(xp.maximum(shrink * products.mean(), least) - products - trust * along * across)
        far, wide = xp.minimum(0.99 * reach(primal, along), 1), xp.minimum(0.99 * reach(dual, across), 1)
        primal, dual = primal + far * along, dual + wide * across
        is_broken, level = ~xp.isfinite(primal @ dual), primal @ dual / len(primal)
        is_met = xp.all(
            xp.abs(shortfall(primal, dual)) <= 0.3 * (parts(primal)[2] + parts(primal)[3]) + allowed
        )
        is_done = is_met & (level <= 1.5 * levels[1] * xp.where(is_inside(primal), 1.0, 1e-3))
        primal, dual = xp.where(is_broken, point.primal, primal), xp.where(is_broken, point.dual, dual)
        return _Point(primal, dual, point.steps + 1, is_done | is_broken)

    def is_inside(primal: Array) -> Array:
        _, _, slack, excess = parts(primal)
        return xp.all((excess < 0.5 * slack) | (lp.give > 0))

    # The start is exactly centred for its prices, and only the rows are off.
    price = xp.clip(price, 1e-3 * lp.fine, 0.9 * lp.fine)
    reduced, even = lp.cost + by_column(price), levels[0] / lp.width
    larger = xp.hypot(reduced / 2, even) + xp.abs(reduced) / 2
    smaller = even**2 / larger
    at_zero, at_width = (
        even + xp.where(reduced > 0, larger, smaller),
        even + xp.where(reduced > 0, smaller, larger),
    )
    dual = xp.concatenate((at_zero, at_width, price, lp.fine - price))
    start = _Point(levels[0] / dual, dual, xp.asarray(0), xp.asarray(False))
    end = algebra.while_loop(lambda point: ~point.is_done & (point.steps < MAX_STEPS), step, start)
    return parts(end.primal)[0], parts(end.dual)[2]
