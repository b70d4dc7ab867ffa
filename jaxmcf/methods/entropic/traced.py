"""A whole solve as JAX code, and the derivatives of its optimum by the implicit function theorem.

Here the proof stays on the device: a solve counts as optimal when its own exact bounds meet.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmcf.formulation.form import Goal
from jaxmcf.masters.algebra import Array, Product, jax_algebra
from jaxmcf.methods.entropic import engine, iteration, tuning
from jaxmcf.methods.entropic.covariance import Dense, active_coefficients, conjugate_gradients
from jaxmcf.methods.entropic.dual import TINY, Dual, Prices, barrier_stiffness
from jaxmcf.methods.entropic.iteration import Iterate
from jaxmcf.methods.entropic.schedule import Aim
from jaxmcf.methods.entropic.start import Guess
from jaxmcf.oracles.soft import SoftOracle
from jaxmcf_kernels.blocks.semirings import EXACT_LENGTH


class Optimum(NamedTuple):
    """The end of a solve."""

    is_optimal: Array
    value: Array  # as `Dual.objective`; less the temperature times the entropy, at a given temperature
    load: Array  # [rows]
    limit_price: Array  # [rows]; the best that were found
    prices: Prices  # the last point of the smoothed dual


def solve(oracle: SoftOracle, dual: Dual, tol: float, temperature: float) -> Optimum:
    """Iterate until the gap is within `tol`; or, if a temperature is given, until that one's optimum."""
    rows, aim = len(dual.limit), Aim(jnp.float64(tol), jnp.float64(temperature))
    algebra, share = jax_algebra(), 1.0 if dual.curve.is_linear else tuning.CURVED_DENSE_SHARE
    runner = engine.traced(oracle)
    size = rows if rows <= share * tuning.MAX_DENSE_ROWS else None

    def is_optimal(now: Iterate) -> Array:
        if temperature or dual.curve.is_linear:
            return now.plan.has_arrived if temperature else now.best.gap(jnp) <= tol
        # A flow's own bound is first order in its error, and rounding limits that. The dual's is second
        # order.
        best, load, price = now.best, now.search.bound_load, now.search.bound_price
        cost = dual.plain_costs(load, price, algebra)
        bound = dual.lagrangian(oracle.shortest(cost, dual.amount, dual.penalty), load, price, jnp)
        sharper = best._replace(lower_bound=jnp.fmax(jnp.maximum(best.lower_bound, best.dual_bound), bound))
        return (best.gap(jnp) <= max(tol, tuning.LEAST_OWN_GAP)) & (sharper.gap(jnp) <= tol)

    def advance(carry: tuple[Array, Iterate, Array, Array]) -> tuple[Array, Iterate, Array, Array]:
        now = iteration.step(runner, dual, aim, carry[1], size)
        has_failed = ~(jnp.isfinite(now.plan.error) & jnp.isfinite(now.search.routed.value))
        if dual.goal == Goal.COST:
            seeks_flow = now.best.objective == jnp.inf
            has_failed |= lax.cond(
                seeks_flow, lambda: iteration.certificate(runner, dual, now)[1], lambda: False
            )
        return carry[0] + 1, now, is_optimal(now), has_failed

    guess = Guess(jnp.zeros(rows), jnp.zeros(rows), jnp.float64(tuning.FIRST_TEMPERATURE))
    first = iteration.begin(runner, dual, aim, guess)
    _, last, is_done, _ = lax.while_loop(
        lambda carry: (carry[0] < tuning.MOST_TRACED_STEPS) & ~carry[2] & ~carry[3],
        advance,
        (0, first, first.plan.has_arrived if temperature else first.best.gap(jnp) <= tol, False),
    )
    prices, best, routed = last.plan.start, last.best, last.search.routed
    prices = prices._replace(temperature=last.search.prices.temperature, barrier=last.search.prices.barrier)
    if not temperature:
        return Optimum(is_done, best.objective, best.flow.totals(dual, jnp)[0], best.limit_price, prices)
    # The oracle caps enormous costs, and here no bound would show it if that had changed the routing.
    arc_cost = dual.query(prices, None, algebra).arc_cost
    is_capped = (arc_cost < jnp.inf) & (arc_cost / math.log(2) > EXACT_LENGTH / len(arc_cost))
    is_done &= dual.to_rows(1.0 * is_capped, algebra) @ (routed.load > 0) == 0
    value = dual.lagrangian(routed.value, prices.load, prices.limit_price, jnp)
    return Optimum(is_done, value, routed.load, prices.limit_price, prices)


def value_change(
    oracle: SoftOracle, optimum: Optimum, is_smoothed: bool, dual_at: Any, given: Any, change: Any
) -> Array:
    """The optimal value's derivative along `change`: the Lagrangian's, by the envelope theorem.

    Args:
        is_smoothed: whether a temperature was given.
        dual_at: the `Dual` as a function of its parameters, which were `given`.
    """
    algebra, fixed, price = jax_algebra(), dual_at(given), optimum.limit_price
    is_congestion, load = fixed.goal == Goal.CONGESTION, optimum.load
    price = price / jnp.maximum(price @ fixed.scale, TINY) if is_congestion else price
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
        return routed + dual.linear @ load + dual.curve.value(load) + dual.constant - price @ allowed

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
            dual.marginal(prices.load, jnp) + prices.limit_price, prices.temperature, algebra
        )
        flow = oracle.load(query.arc_cost, dual.amount, query.penalty, query.focus)[0].flow
        allowed = jnp.where(fixed.scale > 0, dual.allowed(prices.congestion, jnp), 0.0)
        return arc_cost, flow, allowed, prices.limit_price @ dual.scale

    cost_change, of_amounts, limit_change, worth_change = jax.jvp(at_fixed_prices, (given,), (change,))[1]
    tape = oracle.load(query.arc_cost, fixed.amount, query.penalty, query.focus)[1]
    operator = oracle.operator(tape)
    drift = fixed.to_rows(of_amounts - operator.product(cost_change), algebra)

    def product(rise: Array) -> Array:
        return fixed.to_rows(operator.product(fixed.to_arcs(rise, algebra)), algebra)

    of_limit = barrier_stiffness(fixed, prices.limit_price, prices.barrier, jnp)
    stiffness = of_limit + jnp.where(fixed.is_curved, fixed.curve.curvature(prices.load), 0.0)
    if not fixed.is_separable:
        return _coupled_change(product, fixed, prices, of_limit, drift, limit_change)
    moves = stiffness * optimum.load > tuning.LEAST_STIFFNESS * prices.temperature
    compliance = jnp.where(moves, 1 / jnp.where(moves, stiffness, 1.0), 0.0)
    solve = _newton_system(oracle, tape, product, fixed, optimum, moves, compliance * prices.temperature)
    rise = solve(drift - compliance * of_limit * limit_change)  # of the prices, in temperatures
    if fixed.goal == Goal.CONGESTION:  # it changes so that the prices keep their normalisation
        per_unit = solve(compliance * of_limit * fixed.scale)
        rise -= per_unit * (
            (rise @ fixed.scale + worth_change / prices.temperature) / (per_unit @ fixed.scale)
        )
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
    added = added + tuning.DERIVATIVE_DAMPING * optimum.load

    def system(change: Array) -> Array:
        return moves * (product(moves * change) + added * change)

    def by_iteration(right: Array) -> Array:
        inverse, accuracy = moves / jnp.where(moves, added, 1.0), tuning.DERIVATIVE_ACCURACY
        found = conjugate_gradients(
            system, right, lambda own: inverse * own, accuracy, tuning.DERIVATIVE_STEPS, algebra
        )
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
