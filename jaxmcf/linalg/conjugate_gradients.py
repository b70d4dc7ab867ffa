"""The preconditioned conjugate gradient method, on the arrays of NumPy or JAX."""

from jaxmcf.linalg.algebra import TINY, Algebra, Array, Product


def conjugate_gradients(
    product: Product, right: Array, precondition: Product, accuracy: Array, steps: int, algebra: Algebra
) -> Array:
    """Solve `product(x) = right` for a positive semidefinite matrix. Where the preconditioner is 0, so is x.

    It stops when the preconditioned residual has fallen by the factor `accuracy`, or after `steps` steps.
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
