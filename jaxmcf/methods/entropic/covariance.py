"""The covariance of the rows' loads under a soft routing, and the linear systems of a Newton step.

Over the temperature, it is minus the Hessian of the soft routing cost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.linalg.algebra import Algebra, Array, Product, Sparse, positive_solver
from jaxmcf.linalg.conjugate_gradients import conjugate_gradients
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.dual import Dual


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

        The sample is their preconditioner. Without one, a load's variance is taken to be its size.
        """
        xp = algebra.xp
        rough = None if self.sample is None else Dense(self.sample).on_rows(dual, is_active, load, algebra)

        def product(change: Array) -> Array:
            return dual.to_rows(self.operator.product(dual.to_arcs(change, algebra)), algebra)

        def solver(added: Array) -> Product:
            inverse, finite = 1 / (load + added), xp.where(added < np.inf, added, 0.0)
            precondition = (lambda right: inverse * right) if rough is None else rough.solver(added)
            steps = tuning.CG_STEPS if rough is None else tuning.SAMPLED_CG_STEPS
            return lambda right: conjugate_gradients(
                lambda own: product(own) + finite * own,
                right,
                precondition,
                tuning.CG_ACCURACY,
                steps,
                algebra,
            )

        return Covariance(load if rough is None else rough.diagonal, product, solver, 1, rough)


def active_coefficients(dual: Dual, is_active: Array, xp: Any) -> Sparse:
    """[arcs, active rows]: the columns of `dual.by_arc` that a `Dense` is over. Other entries are 0."""
    arc, row, value = dual.by_arc
    place = xp.maximum(xp.cumsum(is_active) - 1, 0).astype(row.dtype)
    return Sparse(arc, place[row], xp.where(is_active[row], value, 0.0))
