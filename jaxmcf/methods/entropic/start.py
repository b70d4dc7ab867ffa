"""The first prices and the first temperature, from a nearly shortest routing in the empty network."""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf.goals.terms import Probe
from jaxmcf.linalg.algebra import TINY, Algebra, Array
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.dual import Dual, Prices, Query, Routed, either
from jaxmcf.methods.entropic.schedule import Aim
from jaxmcf_kernels.soft.circuit import Focus, SoftLoading


class Guess(NamedTuple):
    """What the caller knows of the optimum. Arrays of zeros say nothing."""

    limit_price: Array  # [rows]
    load: Array  # [rows]
    temperature: Array  # as a share of a typical arc's cost
    path_point: Array = np.zeros(3)  # the temperature, barrier parameter and tie weight to go on from


def probe(dual: Dual, guess: Guess, algebra: Algebra) -> Query:
    """Prices for a routing that is nearly all or nothing."""
    xp = algebra.xp
    load = xp.minimum(guess.load, xp.minimum((1 - tuning.MARGIN) * dual.pole, dual.limit).clip(0))
    limit_price = xp.where(dual.scale > 0, guess.limit_price, 0.0)
    total = dual.marginal(load, xp) + limit_price
    cost = xp.concatenate((dual.to_arcs(dual.linear + total, algebra), dual.penalty))
    least = xp.min(xp.where(cost > 0, cost, np.inf))
    temperature = tuning.PROBE_TEMPERATURE * xp.where(least < np.inf, least, 1.0)
    one = xp.ones(())
    prices = Prices(load, limit_price, total, one, dual.scale, temperature, one, one)
    return dual.query(prices, Focus(xp.zeros(len(dual.closed)), one), algebra)


def first_prices(
    dual: Dual, aim: Aim, guess: Guess, probed: Prices, loading: SoftLoading, algebra: Algebra
) -> Query:
    """Prices from the guess, or else for light loads; and a temperature in proportion to the costs in use."""
    xp, load = algebra.xp, Routed.of(dual, loading, probed.temperature, algebra).load
    flow = xp.maximum(xp.maximum(loading.flow.sum(), dual.amount.sum()), TINY)
    paid = (dual.linear + probed.total) @ load + probed.temperature * loading.penalties
    paid = xp.maximum(paid, _pressure_on_poles(dual, load, flow, xp))
    limit_price, typical = dual.goal.first_prices(dual, Probe(load, flow, paid, probed.limit_price), xp)
    least = probed.temperature / tuning.PROBE_TEMPERATURE
    typical = xp.where((typical > 0) & (typical < np.inf), typical, least)
    temperature = xp.maximum(guess.temperature * typical, aim.temperature)
    own = xp.where(guess.load.any(), probed.load, _light_load(dual, load, typical, algebra))
    barrier = tuning.BARRIER_SHARE * temperature * flow / xp.maximum(xp.sum(loading.flow > 0), 1)
    prices = probed._replace(load=own, limit_price=limit_price, total=dual.marginal(own, xp) + limit_price)
    prices = dual.at_level(
        prices._replace(temperature=temperature, barrier=xp.maximum(barrier, TINY)), load, xp
    )
    is_resumed, (temperature, barrier, tie_weight) = guess.path_point[0] > 0, guess.path_point
    resumed = prices._replace(temperature=temperature, barrier=barrier, tie_weight=tie_weight)
    prices = either(is_resumed, resumed, prices, xp)
    error = xp.where(is_resumed, tuning.RESUMED_ERROR, 1.0)
    return dual.query(prices, dual.focus(prices, load, error, 0, algebra), algebra)


def _pressure_on_poles(dual: Dual, load: Array, flow: Array, xp: Any) -> Array:
    """The penalties of the share of the flow that lies beyond the poles. Delays will rise to about that.

    The delays in an empty network say nothing of it, and may be a millionth.
    """
    penalties = dual.amount @ xp.where(dual.penalty < np.inf, dual.penalty, 0.0)
    return penalties * xp.maximum(load - dual.pole, 0.0).sum() / flow


def _light_load(dual: Dual, load: Array, typical: Array, algebra: Algebra) -> Array:
    """Halve the loads until their marginal costs have risen by little. The curve's slope then shows."""
    xp, free = algebra.xp, dual.marginal(0 * load, algebra.xp)

    def is_heavy(load: Array) -> Array:
        return ~(dual.marginal(load, xp) - free <= tuning.LIGHT_RISE * xp.maximum(typical, free)) & (load > 0)

    within_limits = xp.minimum(load, (1 - tuning.MARGIN) * dual.limit).clip(0)
    return algebra.while_loop(
        lambda load: is_heavy(load).any(),
        lambda load: xp.where(is_heavy(load), load / 2, load),
        within_limits,
    )
