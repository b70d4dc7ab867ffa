"""A whole solve as JAX code.

Here the proof stays on the device: a solve counts as optimal when its own exact bounds meet.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxmcf.linalg.algebra import Array, jax_algebra
from jaxmcf.methods.entropic import engine, iteration, tuning
from jaxmcf.methods.entropic.dual import Dual, Prices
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
    rows, aim = len(dual.limit), Aim(jnp.float64(tol), jnp.float64(temperature), jnp.bool_(False))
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
        seeks_flow = now.best.objective == jnp.inf
        has_failed |= lax.cond(seeks_flow, lambda: iteration.certificate(runner, dual, now)[1], lambda: False)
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
