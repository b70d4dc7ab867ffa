"""Linear algebra for masters that are written once, and run under NumPy or JAX."""

import functools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from jaxmcf_kernels.base.arrays import Ints, bucket, padded
from jaxmcf_kernels.linalg.schur import SchurTerms, add_schur_complement, count_schur_terms, list_schur_terms
from jaxmcf_kernels.runtime import clock
from jaxmcf_kernels.runtime.host import in_parallel
from jaxmcf_kernels.runtime.processes import agreed

Array = Any  # NumPy's or JAX's, as the Algebra has it
Product = Callable[[Array], Array]  # by a matrix, or by its inverse

TINY = 1e-300  # stands in for 0 in a divisor
EPSILON = 2.0**-52  # the spacing of float64 at 1
THREADED_ROWS, TILE = (
    1200,
    128,
)  # a factorisation this large is shared among threads, in tiles of this many rows
FEW_ENTRIES = 10_000  # SciPy takes longer to set up a matrix of this many than NumPy to multiply by it
SMALL_SIZES = 48, 128, 256  # under `jax`, a shorter array is padded to the next of these
# A relative shift of this times the root of the size keeps rounding from making a singular matrix indefinite.
# A larger one would hold back the prices of dependent rows, and those rows would stay overloaded.
DIAGONAL_SHIFT = EPSILON
SMALL_MATRIX = 16  # rows; a smaller one is shifted as much, for the rounding in its entries
# The work of a dense Schur complement under `jax`, in sparse terms.
DENSE_CELL_TERMS = 1  # for centring each cell of the matrix
DENSE_PRODUCTS_PER_TERM = 128  # a matrix product makes this many multiplications in the time of one term
FEWEST_TERMS = 2**13  # this many cost next to nothing, so small masters share one compiled program


class Sparse(NamedTuple):
    """A matrix in coordinate form, sorted by row. Under `jax` it is padded with entries of 0."""

    row: Array  # [entries]
    column: Array  # [entries]
    value: Array  # [entries]

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array, backend: str) -> "Sparse":
        size, rows = padded_size(matrix.nnz, backend), matrix.shape[0]
        row = np.repeat(np.arange(rows, dtype=np.int32), np.diff(matrix.indptr))
        return cls(
            padded(row, size, max(rows - 1, 0)),
            padded(matrix.indices.astype(np.int32), size, 0),
            padded(matrix.data, size, 0),
        )


class Blocks(NamedTuple):
    """A matrix with a row for each variable of a master. The variables of a block add up to 1."""

    entries: Sparse
    block: Array  # [rows]; 0, 1, 2, ...; the rows of padding make one more block
    terms: SchurTerms | None  # under `jax`, where their sum takes less work than a dense product

    @classmethod
    def of(cls, matrix: scipy.sparse.csr_array, block: Ints, backend: str) -> "Blocks":
        matrix.sum_duplicates()  # the Schur kernels need each row sorted, with no column twice
        terms = _schur_terms(matrix, block) if backend == "jax" else None
        spare_block = int(block.max(initial=-1)) + 1
        block = padded(block.astype(np.int64), padded_size(len(block), backend), spare_block)
        return cls(Sparse.of(matrix, backend), block, terms)


def _schur_terms(matrix: scipy.sparse.csr_array, block: Ints) -> SchurTerms | None:
    """Padded to a power of 2. None if the blocks are so large and full that a dense product is quicker."""
    rows, columns = (padded_size(size, "jax") for size in matrix.shape)
    arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data, _starts(block)
    most = rows * columns * (DENSE_CELL_TERMS + columns // DENSE_PRODUCTS_PER_TERM)
    counts = count_schur_terms(*arrays, columns, most)
    if len(counts) == 0:
        return None
    length = 1 << (max(int(counts.sum()), FEWEST_TERMS) - 1).bit_length()
    return list_schur_terms(*arrays, columns, counts, length)


def _starts(block: Ints) -> Ints:
    """[blocks + 1]: where each block begins, and the last one ends."""
    return np.append(np.flatnonzero(np.diff(block, prepend=-1)), len(block))


class Algebra(NamedTuple):
    """The operations that differ between NumPy and JAX. `run` passes one to a master."""

    xp: Any  # numpy or jax.numpy
    with_diagonal: Callable[[Array, Array], Array]  # (matrix, its new diagonal); may overwrite the matrix
    cholesky: Callable[[Array], Array]  # reads the lower triangle; NaNs if it is not positive definite
    cho_solve: Callable[[Array, Array], Array]  # (factor, right side)
    while_loop: Callable[..., Any]  # as lax.while_loop
    block_sums: Callable[[Array, Array], Array]  # (values, their sorted blocks): each value's block sum
    products: Callable[[Sparse, int, int], tuple[Product, Product]]  # by a matrix, and by its transpose
    schur_complement: Callable[[Blocks, int], Product]  # from weights to the matrix of `add_schur_complement`
    scatter: Callable[[Array, Array, int], Array]  # (values, their places, length): summed into zeros


def run(function: Callable[..., Any], backend: str, *arguments: Any) -> Any:
    """`function(*arguments, algebra=...)`: jitted under `jax`, plain NumPy under `cpu`."""
    if backend == "jax":
        return _jitted(function)(*arguments)
    with np.errstate(all="ignore"):  # as in JAX, a failure shows as NaN in the result
        return function(*arguments, algebra=NUMPY)


def padded_size(size: int, backend: str) -> int:
    """The length to pad an array to. Under `jax` there are few, so that a solve seldom recompiles."""
    if backend != "jax":
        return size
    return next((small for small in SMALL_SIZES if size <= small), None) or bucket(size)


def positive_solver(matrix: Array, algebra: Algebra) -> Product:
    """Factor a positive definite matrix, and return the function that solves `matrix @ x = right`.

    Only its lower triangle is read, and it may be overwritten. If it has no factor, x is NaN.
    """
    diagonal = (1 + DIAGONAL_SHIFT * math.sqrt(max(len(matrix), SMALL_MATRIX))) * algebra.xp.diagonal(matrix)
    factor = algebra.cholesky(algebra.with_diagonal(matrix, diagonal))
    return lambda right: algebra.cho_solve(factor, right)


def _with_diagonal(matrix: Array, diagonal: Array) -> Array:
    np.fill_diagonal(matrix, diagonal)
    return matrix


def _products(matrix: Sparse, rows: int, columns: int) -> tuple[Product, Product]:
    if len(matrix.value) <= FEW_ENTRIES:
        row, column, value = matrix
        return (
            lambda vector: np.bincount(row, value * vector[column], rows),
            lambda vector: np.bincount(column, value * vector[row], columns),
        )
    first = np.searchsorted(matrix.row, np.arange(rows + 1)).astype(matrix.column.dtype)
    by_row = scipy.sparse.csr_array((matrix.value, matrix.column, first), (rows, columns))
    return by_row.__matmul__, by_row.T.__matmul__


def _schur_complement(matrix: Blocks, columns: int) -> Product:
    first = np.searchsorted(matrix.entries.row, np.arange(len(matrix.block) + 1))
    first_of_block = _starts(matrix.block)
    column = matrix.entries.column.astype(np.int32)

    def of_weights(weight: Array) -> Array:
        total = np.zeros((columns, columns))
        add_schur_complement(first, column, matrix.entries.value, first_of_block, weight, total)
        return total

    return of_weights


def _cholesky(matrix: Array) -> Array:
    """Factor in place, a column of tiles at a time. The bits are the same on any number of cores."""
    size = len(matrix)
    tile = TILE if size >= THREADED_ROWS else max(size, 1)

    def update(first: int, row: int) -> None:
        matrix[row : row + tile, first : first + tile] -= (
            matrix[row : row + tile, :first] @ matrix[first : first + tile, :first].T
        )

    def divide(first: int, factor: Array, row: int) -> None:
        part = matrix[row : row + tile, first : first + tile]
        part[:] = scipy.linalg.blas.dtrsm(1.0, factor, part.T, trans_a=1).T

    for first in range(0, size, tile):
        in_parallel(partial(update, first), range(first, size if first else 0, tile))
        corner = matrix[first : first + tile, first : first + tile].T
        corner[:], failed = scipy.linalg.lapack.dpotrf(corner, lower=False, clean=False, overwrite_a=True)
        if failed:
            return np.full_like(matrix.T, np.nan)
        in_parallel(partial(divide, first, np.asfortranarray(corner)), range(first + tile, size, tile))
    return matrix.T


def _cho_solve(factor: Array, right: Array) -> Array:
    if len(right) == 0:  # a master may have no rows, which SciPy's wrapper refuses
        return right
    return scipy.linalg.lapack.dpotrs(factor, right, False)[0]


def _while_loop(goes_on: Callable[[Any], bool], body: Callable[[Any], Any], carry: Any) -> Any:
    while goes_on(carry):
        clock.check()
        carry = body(carry)
    return carry


NUMPY = Algebra(
    np,
    _with_diagonal,
    _cholesky,
    _cho_solve,
    _while_loop,
    lambda values, block: np.bincount(block, values)[block],
    _products,
    _schur_complement,
    lambda values, place, length: np.bincount(place, values, length),
)


# JAX is imported within these functions, so that a solve under `cpu` never loads it.


def _jax_products(matrix: Sparse, rows: int, columns: int) -> tuple[Product, Product]:
    import jax

    row, column, value = matrix
    return (
        lambda x: jax.ops.segment_sum(value * x[column], row, rows, indices_are_sorted=True),
        lambda y: jax.ops.segment_sum(value * y[row], column, columns),
    )


def _jax_block_sums(values: Array, block: Array) -> Array:
    import jax

    return jax.ops.segment_sum(values, block, len(block), indices_are_sorted=True)[block]


def _jax_schur_complement(matrix: Blocks, columns: int) -> Product:
    import jax

    from jaxmcf_kernels.runtime.device import take

    (row, column, value), block, terms = matrix

    def by_terms(weight: Array) -> Array:
        assert terms is not None
        share = weight / _jax_block_sums(weight, block)
        one, other, cell, product = map(jax.numpy.asarray, terms)
        weighted = take(weight, one) * take(share, other) * product
        sums = jax.ops.segment_sum(weighted, cell, columns**2, indices_are_sorted=True)
        return sums.reshape(columns, columns)

    def by_product(weight: Array) -> Array:
        """A dense product, of the rows less their blocks' weighted means."""
        centred = jax.numpy.zeros((len(block), columns)).at[row, column].add(value)
        for _ in range(2):  # the second pass takes out the first's rounding error
            centred -= _jax_block_sums((weight / _jax_block_sums(weight, block))[:, None] * centred, block)
        return (centred.T * weight) @ centred

    return by_product if terms is None else by_terms


@functools.cache
def jax_algebra() -> Algebra:
    """JAX's operations, for traced code."""
    import jax

    from jaxmcf_kernels.runtime.device import lapack

    return Algebra(
        jax.numpy,
        functools.partial(jax.numpy.fill_diagonal, inplace=False),
        lapack(jax.lax.linalg.cholesky, symmetrize_input=False),
        lapack(lambda factor, right: jax.scipy.linalg.cho_solve((factor, True), right)),
        jax.lax.while_loop,
        _jax_block_sums,
        _jax_products,
        _jax_schur_complement,
        jax.ops.segment_sum,
    )


@functools.cache
def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` compiled with JAX's `Algebra`. It takes and returns NumPy arrays."""
    import jax

    from jaxmcf_kernels.runtime.device import to_host
    from jaxmcf_kernels.runtime.programs import Program

    def call(*arguments: Any) -> Any:
        results, structure = jax.tree.flatten(
            to_host(Program.of(function)(*arguments, algebra=jax_algebra()))
        )
        return jax.tree.unflatten(structure, agreed(results))

    return call
