"""Directions for the superbasic variables, from the reduced Hessian or an estimate of its inverse."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dger

from jaxmcf.model.checks import Floats

FORCING = 0.1  # conjugate gradients stop at this share of the first residual
MOST_PRODUCTS = 50


class QuasiNewton:
    """The BFGS estimate of the reduced Hessian's inverse. It changes in place."""

    def __init__(self, curvature: Floats) -> None:
        self._inverse = np.asfortranarray(np.diag(1 / curvature))

    def direction(self, slope: Floats) -> Floats:
        return -self._inverse @ slope

    def learn(self, move: Floats, rise: Floats) -> None:
        """From a move, and the rise in the reduced gradient that came with it."""
        if (bend := move @ rise) > 1e-9 * np.abs(move) @ np.abs(rise):
            expected = self._inverse @ rise
            half = ((1 + rise @ expected / bend) / 2 * move - expected) / bend
            self._add_outer(half, move)
            self._add_outer(move, half)

    def append(self, curvature: float) -> None:
        self._inverse = np.asfortranarray(np.pad(self._inverse, (0, 1)))
        self._inverse[-1, -1] = 1 / curvature

    def restrict(self, normal: Floats, place: int) -> None:
        """To the moves with `normal @ move == 0`, in which variable `place` follows from the others."""
        bent = self._inverse @ normal
        if (size := normal @ bent) > 0:
            self._add_outer(bent, -bent / size)
        self._inverse = np.asfortranarray(np.delete(np.delete(self._inverse, place, 0), place, 1))

    def _add_outer(self, column: Floats, row: Floats) -> None:
        self._inverse = dger(1.0, column, row, a=self._inverse, overwrite_a=True)


def truncated_newton(product: Callable[[Floats], Floats], slope: Floats, curvature: Floats) -> Floats:
    """Conjugate gradients on Newton's system, up to a direction that does not bend upwards."""
    move, residual = 0 * slope, -slope
    direction = residual / curvature
    size = first = residual @ direction
    for _ in range(MOST_PRODUCTS):
        bent = product(direction)
        bend = direction @ bent
        if not bend > 1e-10 * curvature @ direction**2:
            return move + direction
        move, residual = move + size / bend * direction, residual - size / bend * bent
        size, last = residual @ (residual / curvature), size
        if size <= FORCING**2 * first:
            break
        direction = residual / curvature + size / last * direction
    return move
