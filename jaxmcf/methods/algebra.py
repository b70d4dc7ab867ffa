"""Dense linear algebra for masters that are written once and run on either backend."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from jaxmcf_kernels.arrays import bucket, padded

Array = Any  # NumPy's or JAX's, as the Algebra has it
Product = Callable[[Array], Array]


class Sparse(NamedTuple):
    """A matrix's entries, sorted by row."""

    row: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array, backend: str) -> "Sparse":
        size, rows = padded_size(matrix.nnz, backend), matrix.shape[0]
        row = np.repeat(np.arange(rows, dtype=np.int32), np.diff(matrix.indptr))
        return cls(padded(row, size, rows - 1), padded(matrix.indices, size, 0), padded(matrix.data, size, 0))


class Algebra(NamedTuple):
    xp: Any  # numpy or jax.numpy
    with_diagonal: Callable[[Array, Array], Array]  # may overwrite the matrix
    cholesky: Callable[[Array], Array]  # NaNs if there is no factor
    cho_solve: Callable[[Array, Array], Array]
    while_loop: Callable[..., Any]  # as lax.while_loop
    sum_by: Callable[[Array, Array, int], Array]  # (values, group of each, groups)
    products: Callable[[Sparse, int, int], tuple[Product, Product]]  # by a matrix, and by its transpose


def run(function: Callable[..., Any], backend: str, *arguments: Any) -> Any:
    """`function(*arguments, algebra=...)`: jitted under `jax`, plain NumPy under `cpu`."""
    if backend == "jax":
        return _jitted(function)(*arguments)
    with np.errstate(all="ignore"):  # as in JAX, a failure shows as NaN in the result
        return function(*arguments, algebra=NUMPY)


def padded_size(size: int, backend: str) -> int:
    """Under `jax` growing arrays keep to a few sizes, so that a solve compiles a handful of times."""
    if backend != "jax":
        return size
    return bucket(size) if size > 256 else 256 if size > 128 else 128 if size > 48 else 48


def positive_solver(matrix: Array, algebra: Algebra) -> Product:
    """Factor a positive definite matrix, of which the lower half is read. Rows may differ hugely in scale."""
    xp = algebra.xp
    scale = 1 / xp.sqrt(xp.diagonal(matrix))
    factor = algebra.cholesky(algebra.with_diagonal(scale[:, None] * matrix * scale, 1 + 1e-14))
    return lambda right: scale * algebra.cho_solve(factor, scale * right)


def _with_diagonal(matrix: Array, diagonal: Array) -> Array:
    np.fill_diagonal(matrix, diagonal)
    return matrix


def _products(matrix: Sparse, rows: int, columns: int) -> tuple[Product, Product]:
    first = np.searchsorted(matrix.row, np.arange(rows + 1)).astype(matrix.column.dtype)
    by_row = scipy.sparse.csr_array((matrix.value, matrix.column, first), (rows, columns))
    return by_row.__matmul__, by_row.T.__matmul__


def _cholesky(matrix: Array) -> Array:
    factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=False, clean=False, overwrite_a=True)
    return np.full_like(factor, np.nan) if failed else factor


def _while_loop(goes_on: Callable[[Any], bool], body: Callable[[Any], Any], carry: Any) -> Any:
    while goes_on(carry):
        carry = body(carry)
    return carry


NUMPY = Algebra(
    np,
    _with_diagonal,
    _cholesky,
    lambda factor, right: scipy.linalg.lapack.dpotrs(factor, right, False)[0],
    _while_loop,
    lambda values, group, groups: np.bincount(group, values, groups).astype(np.float64, copy=False),
    _products,
)


@functools.cache
def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    import jax

    from jaxmcf_kernels.device import Program

    def products(matrix: Sparse, rows: int, columns: int) -> tuple[Product, Product]:
        row, column, value = matrix
        return (
            lambda x: jax.ops.segment_sum(value * x[column], row, rows, indices_are_sorted=True),
            lambda y: jax.ops.segment_sum(value * y[row], column, columns),
        )

    algebra = Algebra(
        jax.numpy,
        functools.partial(jax.numpy.fill_diagonal, inplace=False),
        functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False),
        lambda factor, right: jax.scipy.linalg.cho_solve((factor, True), right),
        jax.lax.while_loop,
        jax.ops.segment_sum,
        products,
    )
    program = Program(function)
    return lambda *arguments: jax.device_get(program(*arguments, algebra=algebra))
