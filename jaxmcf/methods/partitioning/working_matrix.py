"""A square matrix that changes by a row or a column at a time, with its QR factors kept up to date."""

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dtrsv

from jaxmcf.model.checks import Floats

SINGULAR = 1e-12  # the least entry of the triangle's diagonal, beside the largest


class WorkingMatrix:
    def __init__(self, matrix: Floats) -> None:
        self._q, self._r = scipy.linalg.qr(matrix, check_finite=False)

    @property
    def is_singular(self) -> bool:
        diagonal = np.abs(np.diagonal(self._r))
        return not np.all(diagonal > SINGULAR * diagonal.max(initial=0.0))

    def solve(self, right: Floats) -> Floats:
        return dtrsv(self._r.T, right @ self._q, lower=True, trans=True)

    def solve_transposed(self, right: Floats) -> Floats:
        return self._q @ dtrsv(self._r.T, right, lower=True)

    def column(self, place: int) -> Floats:
        return self._q @ self._r[:, place]

    def add_outer(self, column: Floats, row: Floats) -> None:
        self._q, self._r = scipy.linalg.qr_update(self._q, self._r, column, row, True, False)

    def set_column(self, place: int, column: Floats) -> None:
        self.add_outer(column - self.column(place), self._unit(place))

    def set_row(self, place: int, row: Floats) -> None:
        self.add_outer(self._unit(place), row - self._q[place] @ self._r)

    def append(self, column: Floats, row: Floats) -> None:
        """`row` is the longer: it holds the corner."""
        size = len(column)
        q, r = np.eye(size + 1, order="F"), np.zeros((size + 1, size + 1))
        q[:size, :size], r[:size, :size], r[:size, size] = self._q, self._r, column @ self._q
        self._q, self._r = q, r
        self.add_outer(self._unit(size), row)

    def remove(self, row: int, column: int) -> None:
        if len(self._r) == 1:
            self._q = self._r = np.zeros((0, 0))
            return
        q, r = scipy.linalg.qr_delete(self._q, self._r, column, 1, "col", True, False)
        q, r = scipy.linalg.qr_delete(q, r, row, 1, "row", True, False)
        self._q, self._r = np.asfortranarray(q), np.ascontiguousarray(r)

    def _unit(self, place: int) -> Floats:
        return 1.0 * (np.arange(len(self._r)) == place)
