"""Dense linear algebra for masters that are written once and run on either backend."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from jaxmcf_kernels.arrays import bucket

Array = Any  # NumPy's or JAX's, as the Algebra has it


class Algebra(NamedTuple):
    xp: Any  # numpy or jax.numpy
    cholesky: Callable[[Array], Array]  # the lower factor; NaNs if there is none
    cho_solve: Callable[[Array, Array], Array]
    while_loop: Callable[..., Any]  # as lax.while_loop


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


def solve_positive(matrix: Array, right: Array, algebra: Algebra) -> Array:
    """Solve a positive definite system whose rows may differ hugely in scale."""
    xp = algebra.xp
    scale = 1 / xp.sqrt(xp.diagonal(matrix))
    factor = algebra.cholesky(scale[:, None] * matrix * scale + 1e-14 * xp.eye(len(right)))
    return scale * algebra.cho_solve(factor, scale * right)


def _cholesky(matrix: Array) -> Array:
    factor, failed = scipy.linalg.lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    return np.full_like(factor, np.nan) if failed else factor


def _while_loop(goes_on: Callable[[Any], bool], body: Callable[[Any], Any], carry: Any) -> Any:
    while goes_on(carry):
        carry = body(carry)
    return carry


NUMPY = Algebra(
    np, _cholesky, lambda factor, right: scipy.linalg.lapack.dpotrs(factor, right, True)[0], _while_loop
)


@functools.cache
def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    import jax

    from jaxmcf_kernels.device import Program

    algebra = Algebra(
        jax.numpy,
        functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False),
        lambda factor, right: jax.scipy.linalg.cho_solve((factor, True), right),
        jax.lax.while_loop,
    )
    program = Program(function)
    return lambda *arguments: jax.device_get(program(*arguments, algebra=algebra))
