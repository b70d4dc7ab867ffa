"""The covariance of the rows' loads under a soft routing, and the linear systems of a Newton step.

Over the temperature, it is minus the Hessian of the soft routing cost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.form import Goal
from jaxmcf.masters.algebra import Algebra, Array, Product, Sparse, positive_solver
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.dual import TINY, Dual


class Covariance(NamedTuple):
    """What a Newton step needs of it. Vectors are over all rows."""

    diagonal: Array  # or an overestimate
    product: Product
    # From a diagonal to add, which is inf on the rows to leave out, to the function that solves that system.
    solver: Callable[[Array], Product]
    rounds: int  # the most systems that a step should solve
    rough: "Covariance | None" = None  # a cheaper estimate, on which the first rounds are taken


class Dense(NamedTuple):
    """The covariance as a matrix. Its first rows are the active ones, in order; the rest is padding."""

    matrix: Array

    def on_rows(self, dual: Dual, is_active: Array, load: Array, algebra: Algebra) -> Covariance:
        """Systems are solved by Cholesky's factorisation."""
        xp, matrix = algebra.xp, self.matrix
        chosen = xp.argsort(~is_active, stable=True)[: len(matrix)]

        def spread(values: Array) -> Array:
            return algebra.scatter(values, chosen, len(is_active))

        def solver(added: Array) -> Product:
            is_kept = added[chosen] < np.inf
            diagonal = xp.where(is_kept, xp.diagonal(matrix) + added[chosen], 1.0)
            masked = xp.where(is_kept[:, None] & is_kept, matrix, 0.0)
            solve = positive_solver(algebra.with_diagonal(masked, diagonal), algebra)
            return lambda right: spread(solve(xp.where(is_kept, right[chosen], 0.0)))

        diagonal = spread(xp.maximum(xp.diagonal(matrix), 0.0))
        return Covariance(
            diagonal, lambda change: spread(matrix @ change[chosen]), solver, tuning.DENSE_ROUNDS
        )


class Implicit(NamedTuple):
    """The covariance by its products, for more active rows than an exact matrix is affordable for."""

    operator: Any  # from `SoftOracle.operator`
    sample: Array | None = None  # an estimate of a `Dense` matrix

    def on_rows(self, dual: Dual, is_active: Array, load: Array, algebra: Algebra) -> Covariance:
        """Systems are solved by conjugate gradients.

        The sample is their preconditioner. Without one, a load's variance is guessed from its size.
        """
        xp, guess = algebra.xp, tuning.VARIANCE_PER_LOAD * load
        rough = None if self.sample is None else Dense(self.sample).on_rows(dual, is_active, load, algebra)
        accuracy = tuning.CG_ACCURACY if dual.goal == Goal.COST else tuning.COSTLESS_CG_ACCURACY

        def product(change: Array) -> Array:
            return dual.to_rows(self.operator.product(dual.to_arcs(change, algebra)), algebra)

        def solver(added: Array) -> Product:
            inverse, finite = 1 / (guess + added), xp.where(added < np.inf, added, 0.0)
            precondition = (lambda right: inverse * right) if rough is None else rough.solver(added)
            steps = tuning.CG_STEPS if rough is None else tuning.SAMPLED_CG_STEPS
            return lambda right: conjugate_gradients(
                lambda change: product(change) + finite * change,
                right,
                precondition,
                accuracy,
                steps,
                algebra,
            )

        diagonal = tuning.MOST_VARIANCE_PER_LOAD * load if rough is None else rough.diagonal
        return Covariance(diagonal, product, solver, tuning.CG_ROUNDS, rough)


def active_coefficients(dual: Dual, is_active: Array, xp: Any) -> Sparse:
    """[arcs, active rows]: the columns of `dual.by_arc` that a `Dense` is over. Other entries are 0."""
    arc, row, value = dual.by_arc
    place = xp.maximum(xp.cumsum(is_active) - 1, 0).astype(row.dtype)
    return Sparse(arc, place[row], xp.where(is_active[row], value, 0.0))


def conjugate_gradients(
    product: Product, right: Array, precondition: Product, accuracy: float, steps: int, algebra: Algebra
) -> Array:
    """Solve `product(x) = right`, with a preconditioner. Where that gives 0, x stays 0.

    It stops when the preconditioned residual has fallen by the factor `accuracy`, or after so many `steps`.
    """

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        step, solution, residual, direction, size = carry
        image = product(direction)
        length = size / algebra.xp.maximum(direction @ image, TINY)
        residual = residual - length * image
        steepest = precondition(residual)
        new_size = residual @ steepest
        turned = steepest + new_size / size * direction
        return step + 1, solution + length * direction, residual, turned, new_size

    first = precondition(right)
    first_size = right @ first
    return algebra.while_loop(
        lambda carry: (carry[0] < steps) & (carry[-1] > accuracy**2 * first_size),
        advance,
        (0, 0 * right, right, first, first_size),
    )[1]
