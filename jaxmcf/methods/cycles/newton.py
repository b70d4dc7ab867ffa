"""A projected Newton step over all cycles at once, by conjugate gradients.

    minimise    gradient @ move + curvature @ (move @ matrix) ** 2 / 2
    subject to  lower <= move <= upper

The passes are coordinate descent, which is slow where cycles share rows of high curvature. This step sees how
they interact. `matrix` is [cycles, rows]: the change in each load for a unit of each cycle's move.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.masters.algebra import Algebra, Array, Product, Sparse, padded_size, run
from jaxmcf.masters.line_search import minimise_along
from jaxmcf.methods.cycles import tuning
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.arrays import padded
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.cycles.step_bounds import move_all, shared_step_bounds
from jaxmcf_kernels.slopes import LOAD, slopes_at


class Quadratic(NamedTuple):
    """The model in the module's docstring, but for its matrix."""

    gradient: Array  # [cycles]
    lower: Array  # [cycles]; <= 0
    upper: Array  # [cycles]; >= 0
    diagonal: Array  # [cycles]; of the Hessian
    curvature: Array  # [rows]


def newton_step(cycles: CycleSet, flows: OriginFlows, terms: Floats, backend: str) -> None:
    """Move all cycles along the Newton direction, as far as a line search on `terms` allows.

    It changes `flows` in place, and the loads in `terms`.
    """
    load, matrix = terms[:, LOAD].copy(), cycles.segments.matrix(len(terms))
    marginal, curvature = slopes_at(terms, load)
    gradient = matrix @ marginal
    member_bounds, bounds = shared_step_bounds(cycles, flows, _claims(cycles, gradient))
    forward, backward = bounds.T
    free = np.flatnonzero(np.where(gradient < 0, forward, backward) + bounds.min(1) > 0)
    curved = np.flatnonzero(curvature > tuning.MIN_CURVATURE)
    if len(free) == 0 or len(curved) == 0:
        return
    of_free = matrix[free]
    on_curved = of_free[:, curved]
    diagonal = abs(on_curved) @ curvature[curved]
    model = Quadratic(gradient[free], -backward[free], forward[free], diagonal, curvature[curved])
    move = np.zeros(len(gradient))
    move[free] = newton_move(on_curved, model, backend)
    change = move[free] @ of_free
    if np.isfinite(change).all():
        length = minimise_along(lambda load: slopes_at(terms, load).marginal, load, load + change)
        move_all(cycles, flows, member_bounds, length * move)
        terms[:, LOAD] += length * change


def _claims(cycles: CycleSet, gradient: Floats) -> Floats:
    """[cycles, 2]: the weights for `shared_step_bounds`. They favour each cycle's descent direction.

    The steeper it is, the more. A cycle's weight is split among its members.
    """
    claim = np.column_stack((-gradient, gradient)).clip(0) + np.median(np.abs(gradient)) + tuning.MIN_CLAIM
    return claim / claim.max() / cycles.member_count[:, None]


def newton_move(matrix: sparse.csr_array, model: Quadratic, backend: str) -> Floats:
    """[cycles]: a rough minimiser of the model, from `projected_newton` on this backend."""
    cycles, rows = (padded_size(size, backend) for size in matrix.shape)
    padded_model = Quadratic(
        padded(model.gradient, cycles, 0),
        padded(model.lower, cycles, 0),
        padded(model.upper, cycles, 0),
        padded(model.diagonal, cycles, 1),
        padded(model.curvature, rows, 0),
    )
    return run(projected_newton, backend, Sparse.of(matrix, backend), padded_model)[: matrix.shape[0]]


def projected_newton(entries: Sparse, model: Quadratic, *, algebra: Algebra) -> Array:
    """Each round solves for the cycles off their bounds, projects that step, and minimises along it."""
    xp = algebra.xp
    by_cycle, by_row = algebra.products(entries, len(model.gradient), len(model.curvature))

    def hessian(move: Array) -> Array:
        return by_cycle(model.curvature * by_row(move))

    def one_round(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rounds, move, gradient = carry
        max_step = xp.where(gradient < 0, model.upper - move, move - model.lower)
        # Affine scaling: this damping keeps a cycle's step near its bounds, as an interior point would.
        damping = xp.where(max_step > 0, xp.abs(gradient) / max_step, 0.0)
        damping = damping + tuning.NEWTON_REGULARISATION * model.diagonal
        preconditioner = xp.where(max_step > 0, _ratio(1.0, model.diagonal + damping, algebra), 0.0)
        step = _conjugate_gradients(lambda x: hessian(x) + damping * x, gradient, preconditioner, algebra)
        step = xp.clip(move + step, model.lower, model.upper) - move
        product, descent = hessian(step), xp.maximum(-gradient @ step, 0.0)
        length = _ratio(descent, xp.maximum(step @ product, descent), algebra)
        return rounds + 1, move + length * step, gradient + length * product

    start = xp.asarray(0), 0 * model.gradient, model.gradient
    return algebra.while_loop(lambda carry: carry[0] < tuning.NEWTON_ROUNDS, one_round, start)[1]


def _conjugate_gradients(hessian: Product, gradient: Array, preconditioner: Array, algebra: Algebra) -> Array:
    """A few steps on `hessian(x) = -gradient`. x stays 0 where the diagonal `preconditioner` is 0."""

    def one_step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, x, residual, direction, squared_norm = carry
        product = hessian(direction)
        length = _ratio(squared_norm, direction @ product, algebra)
        residual = residual - length * product
        next_norm = residual @ (preconditioner * residual)
        next_direction = preconditioner * residual + _ratio(next_norm, squared_norm, algebra) * direction
        return steps + 1, x + length * direction, residual, next_direction, next_norm

    squared_norm = gradient @ (preconditioner * gradient)
    start = algebra.xp.asarray(0), 0 * gradient, -gradient, -preconditioner * gradient, squared_norm
    return algebra.while_loop(lambda carry: carry[0] < tuning.CG_STEPS, one_step, start)[1]


def _ratio(numerator: Array, denominator: Array, algebra: Algebra) -> Array:
    """The quotient, or 0 where the denominator is not positive."""
    return algebra.xp.where(denominator > 0, numerator / denominator, 0.0)
