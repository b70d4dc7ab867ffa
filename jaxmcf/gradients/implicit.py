"""The derivatives of a traced optimum of `entropic`, by the implicit function theorem."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxmcf.linalg.algebra import EPSILON, Array, Product, jax_algebra
from jaxmcf.linalg.conjugate_gradients import conjugate_gradients
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.covariance import Dense, active_coefficients
from jaxmcf.methods.entropic.dual import Dual, Prices
from jaxmcf.methods.entropic.traced import Optimum
from jaxmcf.oracles.soft import SoftOracle

CG_ACCURACY, CG_STEPS = 1e-10, 10_000


def value_change(
    oracle: SoftOracle, optimum: Optimum, is_smoothed: bool, dual_at: Any, given: Any, change: Any
) -> Array:
    """The optimal value's derivative along `change`: the Lagrangian's, by the envelope theorem.

    Args:
        is_smoothed: whether a temperature was given.
        dual_at: the `Dual` as a function of its parameters, which were `given`.
    """
    algebra, fixed, load = jax_algebra(), dual_at(given), optimum.load
    price = fixed.goal.normalised(fixed, optimum.limit_price, jnp)
    query = fixed.query(optimum.prices, None, algebra)
    arc_cost = fixed.plain_costs(load, price, algebra)

    def lagrangian(parameters: Any) -> Array:
        dual = dual_at(parameters)
        if is_smoothed:
            routed = (
                query.prices.temperature
                * oracle.load(query.arc_cost, dual.amount, query.penalty, query.focus)[0].value
            )
        else:
            routed = oracle.shortest(arc_cost, dual.amount, fixed.penalty)
        allowed = jnp.where(fixed.scale > 0, dual.allowed(optimum.value, jnp), 0.0)
        return (
            routed + dual.linear @ load + dual.curve.value(load) + dual.goal.constant(dual) - price @ allowed
        )

    return jax.jvp(lagrangian, (given,), (change,))[1]


def load_change(oracle: SoftOracle, optimum: Optimum, dual_at: Any, given: Any, change: Any) -> Array:
    """[rows]: the optimal loads' derivative along `change`. The arguments are as in `value_change`.

    At fixed limit prices and curve loads, the routing would change by `drift`. The prices answer so that the
    rows' own choices change alike, which takes one solve with the matrix of a Newton step.
    """
    algebra, fixed, prices = jax_algebra(), dual_at(given), optimum.prices

    query = fixed.query(prices, None, algebra)

    def at_fixed_prices(parameters: Any) -> tuple[Array, Array, Array, Array]:
        dual = dual_at(parameters)
        arc_cost = dual.soft_costs(
            dual.marginal(prices.load, jnp) + prices.limit_price,
            prices.temperature,
            prices.tie_weight,
            algebra,
        )
        flow = oracle.load(query.arc_cost, dual.amount, query.penalty, query.focus)[0].flow
        allowed = jnp.where(fixed.scale > 0, dual.allowed(prices.level, jnp), 0.0)
        return arc_cost, flow, allowed, prices.limit_price @ dual.scale

    cost_change, of_amounts, limit_change, worth_change = jax.jvp(at_fixed_prices, (given,), (change,))[1]
    tape = oracle.load(query.arc_cost, fixed.amount, query.penalty, query.focus)[1]
    operator = oracle.operator(tape)
    drift = fixed.to_rows(of_amounts - operator.product(cost_change), algebra)

    def product(rise: Array) -> Array:
        return fixed.to_rows(operator.product(fixed.to_arcs(rise, algebra)), algebra)

    of_limit = prices.barrier_curvature(jnp)
    curvature = of_limit + jnp.where(fixed.is_curved, fixed.curve.curvature(prices.load), 0.0)
    if not fixed.is_separable:
        return _coupled_change(product, fixed, prices, of_limit, drift, limit_change)
    moves = curvature * optimum.load > tuning.LEAST_CURVATURE * prices.temperature
    inverse_curvature = jnp.where(moves, 1 / jnp.where(moves, curvature, 1.0), 0.0)
    solve = _newton_system(
        oracle, tape, product, fixed, optimum, moves, inverse_curvature * prices.temperature
    )
    rise = solve(drift - inverse_curvature * of_limit * limit_change)  # of the prices, in temperatures
    excess = rise @ fixed.scale + worth_change / prices.temperature
    rise -= fixed.goal.level_step(fixed, excess, lambda own: solve(inverse_curvature * of_limit * own), jnp)[
        1
    ]
    return drift - product(rise)


def _coupled_change(
    product: Product, dual: Dual, prices: Prices, of_limit: Array, drift: Array, limit_change: Array
) -> Array:
    """`load_change` under a curve whose Hessian is no diagonal, by one dense system that is not symmetric."""
    identity = jnp.eye(len(drift))

    def price_rise(change: Array) -> Array:
        return dual.curve.hessian_product(prices.load, change) + of_limit * change

    matrix = prices.temperature * identity + lax.map(lambda rise: price_rise(product(rise)), identity).T
    largest = abs(matrix).max(1)
    return drift - product(
        jnp.linalg.solve(matrix / largest[:, None], (price_rise(drift) - of_limit * limit_change) / largest)
    )


def _newton_system(
    oracle: SoftOracle, tape: Any, product: Product, dual: Dual, optimum: Optimum, moves: Array, added: Array
) -> Product:
    """The solver of the covariance plus the diagonal `added`, on the rows that move.

    `product` is by the covariance of the rows' loads. The solver is linear in a way that JAX can transpose,
    and gives NaN if it does not converge.
    """
    algebra, rows, coefficients = jax_algebra(), len(moves), active_coefficients(dual, moves, jnp)
    added = added + 4 * EPSILON * optimum.load

    def system(change: Array) -> Array:
        return moves * (product(moves * change) + added * change)

    def by_iteration(right: Array) -> Array:
        inverse, accuracy = moves / jnp.where(moves, added, 1.0), CG_ACCURACY
        found = conjugate_gradients(system, right, lambda own: inverse * own, accuracy, CG_STEPS, algebra)
        error = right - system(found)
        return jnp.where(error @ (inverse * error) <= accuracy * (right @ (inverse * right)), found, jnp.nan)

    inverse: Product = by_iteration
    if (
        rows <= tuning.MAX_DENSE_ROWS
        and (matrix := oracle.covariance(tape, coefficients, rows, None).matrix) is not None
    ):
        inverse = (
            Dense(matrix).on_rows(dual, moves, optimum.load, algebra).solver(jnp.where(moves, added, jnp.inf))
        )
    return lambda right: lax.custom_linear_solve(
        system, moves * right, lambda _, right: inverse(right), symmetric=True
    )
