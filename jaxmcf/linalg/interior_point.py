"""A primal-dual interior point for the restricted masters: many columns in blocks, and few rows.

    minimise    cost @ x + penalty @ excess + regularisation @ price ** 2 / 2 + sum(pole / slack)
    subject to  x @ matrix + slack - excess = limit + regularisation * price
                x, slack, excess >= 0, and x adds up to 1 in each block

A plain row is a hard constraint with an exact penalty, which bounds its price. Regularisation makes a row's
cost quadratic: a proximal term, or a cost's own curvature. A pole makes it Kleinrock's delay. The blocks are
eliminated, so each Newton step factors one dense Schur complement over the rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.linalg.algebra import TINY, Algebra, Array, Blocks, Product, padded_size, positive_solver, run
from jaxmcf.model.checks import Floats, Ints
from jaxmcf_kernels.base.arrays import padded

MAX_STEPS = 50  # of one run; a well-started one takes about ten
SHORT_STEP, JAMMED = 0.1, 3  # this many steps in a row, each this short, mean a start too near the boundary
RETREAT, RESTARTS = 100.0, 5  # it then starts again, from this many times the gap, at most so often
START_NEWTON_STEPS = 4  # for the first point's duals; the function is nearly linear
TO_BOUNDARY = 0.99  # a step covers at most this share of the way to the boundary
LONGEST_STEP = 1e9  # stands in for a direction that meets no boundary
LEAST_REDUCTION = 0.9  # of the barrier parameter, that a step aims at
RELIABLE_PREDICTOR = 0.3  # after a shorter predictor step, the corrector's second-order term is damped
BARRIER_SLACK = 1.5  # the barrier parameter has reached its goal once it is within this factor of it
RESIDUAL_SHARE = 0.3  # a row is met once its residual is this share of its slack and excess
VIOLATED = 0.5  # a hard constraint counts as violated once its excess is this share of its slack
PADDING_PRICE = 0.5  # of a spare row, midway to its penalty of 1


class MasterRows(NamedTuple):
    """The rows of the master in the module's docstring. Each field is [rows]."""

    limit: Array
    penalty: Array  # for a unit of excess, and so the most that the row's price can be
    regularisation: Array  # how far the row yields for a unit of price: one over its curvature
    pole: Array  # 0, or the capacity under Kleinrock's delay


class Accuracy(NamedTuple):
    """Where a solve starts and stops, as duality gaps in units of cost."""

    first: Array
    last: Array
    last_if_violated: Array  # where it stops while a hard constraint is violated
    centring: Array = np.inf  # every complementary product ends within this factor of their mean


class Optimum(NamedTuple):
    """A point near the central path, at the gap that was asked for."""

    x: Floats  # [columns]
    price: Floats  # [rows]
    steps: int  # Newton steps, over all restarts
    centrality: float  # every complementary product is within this factor of their mean


class _Point(NamedTuple):
    primal: Array  # x, slack, excess
    dual: Array  # their multipliers; the slack's is the price
    steps: Array
    short_steps: Array  # in a row
    is_done: Array


def solve_master(
    matrix: sparse.csr_array,
    cost: Floats,
    block: Ints,
    rows: MasterRows,
    price: Floats,
    gaps: Accuracy,
    backend: str,
) -> Optimum:
    """Solve the master, warm from these prices.

    Args:
        matrix: [columns, rows].
        cost, block: [columns]. The columns are sorted by block, and blocks count from 0.
        price: [rows]; each lies strictly between 0 and its row's penalty.
    """
    (columns, count), products = matrix.shape, len(cost) + 2 * len(price)
    wide, tall = padded_size(columns, backend), padded_size(count, backend)
    barriers = Accuracy._make(np.divide(gaps, (products, products, products, 1)))
    # Spare columns and rows touch nothing, and are easily satisfied.
    blocks, fills = Blocks.of(matrix, block, backend), MasterRows(gaps.first, 1.0, 0.0, 0.0)
    rows = MasterRows._make(padded(values, tall, fill) for values, fill in zip(rows, fills, strict=True))
    steps = 0
    for restart in range(RESTARTS + 1):
        reduced_cost, barrier = padded(cost + matrix @ price, wide, 0.0), barriers.first * RETREAT**restart
        start = _central_point(reduced_cost, blocks.block, rows, padded(price, tall, PADDING_PRICE), barrier)
        x, end, more, centrality, is_jammed = run(interior_point, backend, blocks, rows, start, barriers)
        steps += int(more)
        if not is_jammed:
            break
        # A price so low that its slack would be larger than any that the row can have is raised.
        most_slack = abs(matrix).sum(axis=0) + np.abs(rows.limit[:count]) + TINY
        price = np.maximum(
            price, np.minimum(RETREAT * barrier, most_slack * rows.penalty[:count] / 2) / most_slack
        )
    return Optimum(x[:columns], end[:count], steps, float(centrality))


def _central_point(
    reduced_cost: Floats, block: Ints, rows: MasterRows, price: Floats, barrier: float
) -> _Point:
    """The point with these prices whose complementary products all equal `barrier`.

    Only the rows are not met.
    """
    first = np.flatnonzero(np.diff(block, prepend=-1))
    dual = reduced_cost - np.minimum.reduceat(reduced_cost, first)[block] + barrier
    for _ in range(START_NEWTON_STEPS):  # on 1 / sum(x) = 1, in each block
        x = barrier / dual
        total = np.add.reduceat(x, first)
        dual += (barrier * total * (total - 1) / np.add.reduceat(x * x, first))[block]
    x = 1 / dual / np.add.reduceat(1 / dual, first)[block]
    slack = np.where(rows.pole > 0, np.sqrt(rows.pole / price), barrier / price)
    primal = np.concatenate((x, slack, barrier / (rows.penalty - price)))
    return _Point(
        primal, np.concatenate((dual, price, rows.penalty - price)), np.int64(0), np.int64(0), np.False_
    )


def interior_point(
    blocks: Blocks, rows: MasterRows, start: _Point, barriers: Accuracy, *, algebra: Algebra
) -> tuple[Array, Array, Array, Array, Array]:
    """Run Mehrotra's method from `start`. `barriers` are the gaps for one complementary product.

    Returns:
        x, the prices, the number of steps, the centrality, and whether the steps jammed against the boundary.
    """
    system = _KktSystem(blocks, rows, barriers, algebra)

    def goes_on(point: _Point) -> Array:
        return ~point.is_done & (point.steps < MAX_STEPS) & (point.short_steps < JAMMED)

    end = algebra.while_loop(goes_on, system.predictor_corrector, start)
    x, price = system.parts(end.primal)[0], system.parts(end.dual)[1]
    is_jammed = ~end.is_done & (end.steps < MAX_STEPS)
    return x, price, end.steps, system.centrality(end.primal, end.dual), is_jammed


class _KktSystem:
    """The master's perturbed optimality conditions, and Newton steps on them.

    The slack of a row with a pole has no barrier: its condition is `slack ** 2 * price = pole`.
    """

    def __init__(self, blocks: Blocks, rows: MasterRows, barriers: Accuracy, algebra: Algebra) -> None:
        xp, columns, count = algebra.xp, len(blocks.block), len(rows.limit)
        self.xp, self.algebra = xp, algebra
        self.block, self.rows, self.barriers = blocks.block, rows, barriers
        self.by_column, self.by_row = algebra.products(blocks.entries, columns, count)
        self.schur_complement = algebra.schur_complement(blocks, count)
        self.pole = xp.concatenate((xp.zeros(columns), rows.pole, xp.zeros(count)))
        self.is_delay = self.pole > 0
        self.power, self.products = 1.0 + self.is_delay, (~self.is_delay).sum()
        # A residual that costs a regularised row no more than the gap that is left.
        self.allowed_residual = xp.sqrt(barriers.last * rows.regularisation)

    def parts(self, stacked: Array) -> tuple[Array, Array, Array]:
        """Split a stacked vector into its parts for x, the slacks and the excesses."""
        columns, count = len(self.block), len(self.rows.limit)
        return stacked[:columns], stacked[columns : columns + count], stacked[columns + count :]

    def predictor_corrector(self, point: _Point) -> _Point:
        """Take one Mehrotra step. If the factorisation fails, the point stays where it is, and is done."""
        xp, primal, dual, direction = self.xp, point.primal, point.dual, self._newton_solver(point)
        products, barrier, goal = primal * dual, self._barrier(primal, dual), self._goal(primal)

        primal_move, dual_move = direction(-products)
        primal_step, dual_step = self._step(primal, primal_move, 1.0), self._step(dual, dual_move, 1.0)
        predicted = self._barrier(primal + primal_step * primal_move, dual + dual_step * dual_move)
        target = xp.maximum(xp.minimum((predicted / barrier) ** 2, LEAST_REDUCTION) * barrier, goal)
        is_short = xp.minimum(primal_step, dual_step) < RELIABLE_PREDICTOR
        damping = xp.where(is_short, primal_step * dual_step, 1.0) * (barrier > BARRIER_SLACK * goal)

        primal_move, dual_move = direction(target - products - damping * primal_move * dual_move)
        primal_step = self._step(primal, primal_move, TO_BOUNDARY)
        dual_step = self._step(dual, dual_move, TO_BOUNDARY)
        primal, dual = primal + primal_step * primal_move, dual + dual_step * dual_move
        has_failed = ~xp.isfinite(primal @ dual)
        is_done = has_failed | self._has_converged(primal, dual)
        primal, dual = xp.where(has_failed, point.primal, primal), xp.where(has_failed, point.dual, dual)
        short_steps = (point.short_steps + 1) * (xp.minimum(primal_step, dual_step) < SHORT_STEP)
        return _Point(primal, dual, point.steps + 1, short_steps, is_done)

    def _newton_solver(self, point: _Point) -> Product:
        """Factor the system. The result maps wanted changes in the products to a move of (primal, dual)."""
        xp, algebra, residual = self.xp, self.algebra, self._residual(point.primal, point.dual)
        of_column, of_slack, of_excess = self.parts(self.power * point.dual / point.primal)
        weight = 1 / of_column
        share, normal = weight / algebra.block_sums(weight, self.block), self.schur_complement(weight)
        diagonal = xp.diagonal(normal) + 1 / of_slack + 1 / of_excess + self.rows.regularisation
        solve = positive_solver(algebra.with_diagonal(normal, diagonal), algebra)
        at_pole = xp.where(
            self.is_delay, 2 * (xp.sqrt(self.pole * point.dual) / point.primal - point.dual), 0.0
        )

        def within_blocks(right: Array) -> Array:
            """The move of x for this right side, which leaves each block's sum as it is."""
            for _ in range(2):  # the second pass takes out the first's rounding, which the weights magnify
                right = right - algebra.block_sums(share * right, self.block)
            return weight * right

        def direction(change: Array) -> tuple[Array, Array]:
            on_column, on_slack, on_excess = self.parts(
                xp.where(self.is_delay, at_pole, change / point.primal)
            )
            right = (
                self.by_row(within_blocks(on_column)) + on_slack / of_slack - on_excess / of_excess - residual
            )
            price = solve(right)
            x = within_blocks(on_column - self.by_column(price))
            primal = xp.concatenate((x, (on_slack - price) / of_slack, (on_excess + price) / of_excess))
            return primal, xp.concatenate((on_column - of_column * x, price, -price))

        return direction

    def centrality(self, primal: Array, dual: Array) -> Array:
        """The largest factor by which a complementary product differs from their mean."""
        barrier = self._barrier(primal, dual)
        products = self.xp.where(self.is_delay, barrier, primal * dual)
        return self.xp.maximum(products.max() / barrier, barrier / products.min())

    def _has_converged(self, primal: Array, dual: Array) -> Array:
        xp, rows, barrier = self.xp, self.rows, self._barrier(primal, dual)
        (_, slack, excess), price = self.parts(primal), self.parts(dual)[1]
        residual = xp.abs(self._residual(primal, dual))
        # A delay's price must be that of the flow's own load, as nearly as the gap is small.
        delay_error = xp.where(
            rows.pole > 0, residual / slack + xp.abs(1 - xp.sqrt(rows.pole / price) / slack), 0.0
        )
        return (
            xp.all(residual <= RESIDUAL_SHARE * (slack + excess) + self.allowed_residual)
            & (delay_error @ (price * rows.pole) <= self.products * self.barriers.last)
            & (barrier <= BARRIER_SLACK * self._goal(primal))
            & (self.centrality(primal, dual) <= self.barriers.centring)
        )

    def _residual(self, primal: Array, dual: Array) -> Array:
        """[rows]: of their equations."""
        x, slack, excess = self.parts(primal)
        return (
            self.rows.limit - self.by_row(x) - slack + excess + self.rows.regularisation * self.parts(dual)[1]
        )

    def _barrier(self, primal: Array, dual: Array) -> Array:
        """The barrier parameter: the mean complementary product."""
        return self.xp.where(self.is_delay, 0.0, primal) @ dual / self.products

    def _goal(self, primal: Array) -> Array:
        """The barrier parameter at which to stop."""
        _, slack, excess = self.parts(primal)
        is_met = self.xp.all((excess < VIOLATED * slack) | (self.rows.regularisation > 0))
        return self.xp.where(is_met, self.barriers.last, self.barriers.last_if_violated)

    def _step(self, values: Array, move: Array, share: float) -> Array:
        """The length, at most 1, that covers this share of the way to the boundary."""
        to_boundary = 1 / self.xp.maximum(self.xp.max(-self.power * move / values), 1 / LONGEST_STEP)
        return self.xp.minimum(share * to_boundary, 1)
