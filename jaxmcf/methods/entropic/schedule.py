"""Path following: when to change the temperature, the barrier parameter and the tie weight."""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf.linalg.algebra import TINY, Algebra, Array
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.coupling import Fit, as_fitted, fitted
from jaxmcf.methods.entropic.dual import Dual, Prices, Routed, either
from jaxmcf.methods.entropic.incumbent import Incumbent, Part, trimmed_value
from jaxmcf_kernels.soft.circuit import Focus


class Aim(NamedTuple):
    """Where the path is to end."""

    tol: Array  # the relative gap
    temperature: Array  # > 0 to end at the smoothed optimum of that temperature, whatever the gap there
    breaks_ties: Array  # whether the flow is to be the cheapest optimum


class Schedule(NamedTuple):
    """What a plan remembers of the last steps."""

    factor: Array  # of the last predictor
    correctors: Array  # the steps since then
    error: Array  # before the last step
    tie_cost: Array  # of the routing before the tie weight last rose; inf until it has
    tie_factor: Array  # by which it rose
    steps: Array  # in all


class Plan(NamedTuple):
    """What the next Newton step is to do."""

    start: Prices  # the present prices, with the step's temperature and barrier
    fit: Fit | None  # stands in for a curve that couples arcs
    schedule: Schedule  # after the step
    is_predictor: Array  # whether the temperature or the tie weight changes
    has_ties: Array  # whether a higher tie weight may still make the routing cheaper
    has_arrived: Array  # whether this is the smoothed optimum at the temperature that was aimed at
    residual: Array  # [rows]; the routed load less the one that the row chooses at its price
    error: Array  # scalar; the residual as a share of the loads, weighted by the prices
    is_active: Array  # [rows]; those that have a price, or may get one in this step
    active_rows: Array  # their number
    cost_change: Array  # [arcs]; that of the soft costs, from those two changes alone
    growth: Array  # scalar; likewise, the share by which the penalties grow
    focus: Focus  # for the next tape


class _Gaps(NamedTuple):
    """Parts of the duality gap, in the objective's unit."""

    smoothing: Array  # what the routing pays above shortest paths
    barrier: Array  # what the slack is worth at the prices
    wanted: Array


class _Proximity(NamedTuple):
    """How near the prices are to the path."""

    error: Array  # as in Plan
    margin: Array  # the slack that the barrier aims at, in the same measure
    is_centred: Array  # near enough for the temperature to fall
    lacks_interior: Array  # the error stays at about the margin, so there may be no strictly feasible point


def residuals(dual: Dual, prices: Prices, load: Array, xp: Any) -> tuple[Array, Array, Array]:
    """Return `Plan.residual`, which is the smoothed dual's gradient; `Plan.error`; and the rows' weights."""
    aimed = dual.allowed(prices.level, xp) - prices.slack
    unpriced = xp.minimum(xp.where(dual.is_curved, prices.load, load), aimed)
    residual = load - xp.where(prices.limit_price > 0, aimed, unpriced)
    weight = xp.maximum(prices.total, prices.temperature * (residual != 0))
    weight = weight / xp.maximum(weight @ xp.maximum(load, load - residual), TINY)
    return residual, weight @ abs(residual), weight


def plan(
    dual: Dual, aim: Aim, prices: Prices, routed: Routed, best: Incumbent, last: Schedule, algebra: Algebra
) -> Plan:
    """Choose the next step's temperature, tie weight and barrier, and the rows that it works on."""
    xp, load, accuracy = algebra.xp, routed.load, algebra.xp.maximum(aim.tol, tuning.LEAST_ERROR)
    fit, prices = fitted(dual, prices, xp)
    prices = dual.at_level(prices, load + prices.slack, xp)
    gaps, dual = _gaps(dual, aim, prices, routed, best, xp), as_fitted(dual, fit)
    near, is_warm = _proximity(dual, prices, load, last, xp), _is_too_warm(dual, aim, prices, load, gaps, xp)
    has_ties, factor = aim.breaks_ties & _has_ties(dual, prices, load, last), _next_factor(last, xp)
    # The temperature falls far less easily at a high tie weight, so that rises only once the goal is reached.
    value = xp.minimum(best.objective, trimmed_value(dual, Part.of(prices, routed), xp)[1])
    is_reached = (value - best.lower_bound <= gaps.wanted) | (prices.tie_weight > 1)
    falls, rises = near.is_centred & is_warm, (near.error < tuning.CENTRED) & ~is_warm & has_ties & is_reached
    factor = xp.where(rises, xp.maximum(factor, tuning.LEAST_TIE_FACTOR), factor)
    is_at_aim, has_margin = (prices.temperature == aim.temperature) & near.is_centred, near.margin > accuracy
    narrows = near.lacks_interior | (is_at_aim & has_margin)
    barrier = xp.maximum(prices.barrier / xp.where(narrows, tuning.STEP_FACTORS[1], 1.0), TINY)
    residual = residuals(dual, prices._replace(barrier=barrier), load, xp)[0]
    # The temperature falls when the tie weight rises too, so that the tie costs stay small beside the goal.
    is_predictor, lower = falls | rises, xp.maximum(prices.temperature / factor, aim.temperature)
    start = prices._replace(
        temperature=xp.where(is_predictor, lower, prices.temperature),
        tie_weight=xp.where(rises, factor, 1.0) * prices.tie_weight,
        barrier=xp.where(falls, _next_barrier(prices, gaps, factor, xp), barrier),
    )
    before, after = (dual.query(own, None, algebra).arc_cost for own in (prices, start))
    is_active = dual.may_be_priced(prices, load, tuning.NEAR_LIMIT, xp)
    step = either(is_predictor, (factor, 0), (last.factor, last.correctors + 1), xp)
    ties = either(rises, (dual.tie_cost @ load, factor), (last.tie_cost, last.tie_factor), xp)
    return Plan(
        start=start,
        fit=fit,
        schedule=Schedule(*step, near.error, *ties, last.steps + 1),
        is_predictor=is_predictor,
        has_ties=has_ties,
        has_arrived=is_at_aim & ~has_margin & (near.error <= accuracy),
        residual=residual,
        error=near.error,
        is_active=is_active,
        active_rows=is_active.sum(),
        cost_change=xp.where(before < np.inf, after - before, 0.0),
        growth=prices.temperature / start.temperature - 1,
        focus=dual.focus(prices, xp.maximum(load, load - residual), near.error, last.steps, algebra),
    )


def _proximity(dual: Dual, prices: Prices, load: Array, last: Schedule, xp: Any) -> _Proximity:
    _, error, weight = residuals(dual, prices, load, xp)
    # A lower temperature multiplies the distance from the path in temperatures, so the error must fall too.
    per_price = prices.temperature * (load @ (weight > 0)) / xp.maximum(prices.total @ load, TINY)
    is_centred = error < xp.clip(
        per_price, tuning.LEAST_CENTRED, tuning.CENTRED if dual.goal.is_linear else tuning.UTILITY_CENTRED
    )
    margin = weight @ xp.where(prices.limit_price > 0, prices.slack, 0.0)
    is_slow = (error > tuning.SLOW_FALL * last.error) & (last.correctors > 0)
    return _Proximity(error, margin, is_centred, is_slow & (error < tuning.NO_INTERIOR * margin))


def _is_too_warm(dual: Dual, aim: Aim, prices: Prices, load: Array, gaps: _Gaps, xp: Any) -> Array:
    """Return whether the temperature is above the one aimed at, or leaves too wide a gap on the path."""
    mean_cost = (dual.linear + prices.total) @ load / xp.maximum(load.sum(), TINY)
    is_wide = gaps.smoothing + gaps.barrier > tuning.GAP_SHARE * gaps.wanted
    can_fall = prices.temperature > tuning.LEAST_TEMPERATURE * mean_cost
    return xp.where(aim.temperature > 0, prices.temperature > aim.temperature, is_wide & can_fall)


def _has_ties(dual: Dual, prices: Prices, load: Array, last: Schedule) -> Array:
    """Return whether the tie weight is to rise further.

    A routing's excess over the cheapest optimum falls at least like the inverse of that weight. So what the
    last rise has saved tells how much is left.
    """
    cost = dual.tie_cost @ load
    may_fall = last.tie_cost - cost > tuning.TIE_GAP * (last.tie_factor - 1) * cost
    return (cost > 0) & (may_fall | (prices.tie_weight < dual.least_tie_weight))


def _gaps(dual: Dual, aim: Aim, prices: Prices, routed: Routed, best: Incumbent, xp: Any) -> _Gaps:
    cost = dual.linear + dual.marginal(prices.load, xp) + prices.limit_price
    paid = dual.lagrangian(cost @ routed.load + routed.penalties, prices.load, prices.limit_price, xp)
    return _Gaps(
        paid - best.dual_bound,
        dual.goal.slack_value(dual, prices.limit_price, prices.slack, xp),
        aim.tol
        * dual.goal.gap_unit(dual, xp.where(best.objective < np.inf, best.objective, best.dual_bound)),
    )


def _next_factor(last: Schedule, xp: Any) -> Array:
    """Return a longer step after a predictor that needed no corrector, and a shorter one after many."""
    power = xp.where(last.correctors >= tuning.MANY_CORRECTORS, 1 / tuning.STEP_EXPONENT, 1.0)
    return xp.clip(
        last.factor ** xp.where(last.correctors == 0, tuning.STEP_EXPONENT, power), *tuning.STEP_FACTORS
    )


def _next_barrier(prices: Prices, gaps: _Gaps, factor: Array, xp: Any) -> Array:
    """Each priced row's slack costs about the barrier parameter. Together they get a share of the gap."""
    allowed = tuning.BARRIER_SHARE * xp.maximum(
        gaps.smoothing / factor, tuning.LEAST_BARRIER_GAP * gaps.wanted
    )
    wanted = allowed / xp.maximum(xp.sum(prices.limit_price > 0), 1)
    return xp.maximum(xp.clip(wanted, prices.barrier / tuning.MOST_BARRIER_FALL, prices.barrier), TINY)
