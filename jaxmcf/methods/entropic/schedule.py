"""Following the path of the smoothed optima: when to change the temperature and the barrier."""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.form import Goal
from jaxmcf.masters.algebra import Algebra, Array
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.coupling import Fit, as_fitted, fitted
from jaxmcf.methods.entropic.dual import TINY, Dual, Prices, Routed, slack
from jaxmcf.methods.entropic.incumbent import Incumbent
from jaxmcf_kernels.soft.circuit import Focus


class Aim(NamedTuple):
    """Where the path is to end."""

    tol: Array  # the relative gap
    temperature: Array  # > 0 to end at the smoothed optimum of that temperature, whatever the gap there


class Schedule(NamedTuple):
    """What the last steps have taught."""

    factor: Array  # of the last cooling
    correctors: Array  # the steps since the temperature changed
    waited: Array  # those of them that were centred, and only sought a feasible flow
    error: Array  # before the last step
    price: Array  # [rows]; when the temperature changed
    steps: Array  # in all

    def after(
        self, is_predictor: Array, factor: Array, error: Array, is_centred: Array, price: Array, xp: Any
    ) -> "Schedule":
        """One step later, which starts from this error and these prices."""
        correctors, waited = (
            xp.where(is_predictor, 0, count) for count in (self.correctors + 1, self.waited + is_centred)
        )
        first_price = xp.where(is_predictor | (self.correctors == 0), price, self.price)
        return Schedule(factor, correctors, waited, error, first_price, self.steps + 1)


class Plan(NamedTuple):
    """What the next Newton step is to do."""

    start: Prices  # the present prices, with the step's temperature and barrier
    fit: Fit | None  # stands in for a curve that couples arcs
    schedule: Schedule  # after the step
    is_predictor: Array  # whether the temperature changes
    has_arrived: Array  # whether this is the smoothed optimum at the temperature that was aimed at
    residual: Array  # [rows]; the routed load less the one that the row chooses at its price
    error: Array  # scalar; the residual as a share of the loads, weighted by the prices
    is_active: Array  # [rows]; those that have a price, or may get one in this step
    active_rows: Array  # their number
    cost_change: Array  # [arcs]; that of the soft costs, from cooling alone
    growth: Array  # scalar; likewise, the share by which the penalties grow
    focus: Focus  # for the next tape


class _Gaps(NamedTuple):
    """Parts of the duality gap, in the objective's unit."""

    smoothing: Array  # what the routing pays above shortest paths
    barrier: Array  # what the slack is worth at the prices
    wanted: Array
    has_flow: Array  # whether any flow is feasible yet


class _Standing(NamedTuple):
    """How near the prices are to the path."""

    error: Array  # as in Plan
    margin: Array  # the slack that the barrier aims at, in the same measure
    is_centred: Array  # near enough to cool
    is_slow: Array  # the last corrector gained little
    is_pinched: Array  # the error stays at about the margin, so there may be no slack to be had


def residuals(dual: Dual, prices: Prices, load: Array, xp: Any) -> tuple[Array, Array, Array]:
    """`Plan.residual`, which is the smoothed dual's gradient; `Plan.error`; and its weights."""
    aimed = dual.allowed(prices.congestion, xp) - slack(dual, prices.limit_price, prices.barrier)
    unpriced = xp.minimum(xp.where(dual.is_curved, prices.load, load), aimed)
    residual = load - xp.where(prices.limit_price > 0, aimed, unpriced)
    weight = xp.maximum(prices.total, tuning.LEAST_WEIGHT * prices.temperature * (residual != 0))
    weight = weight / xp.maximum(weight @ xp.maximum(load, load - residual), TINY)
    return residual, weight @ abs(residual), weight


def plan(
    dual: Dual,
    aim: Aim,
    prices: Prices,
    routed: Routed,
    best: Incumbent,
    schedule: Schedule,
    algebra: Algebra,
) -> Plan:
    """Choose the next step's temperature and barrier, and the rows that it works on."""
    xp, temperature, load = algebra.xp, prices.temperature, routed.load
    fit, prices = fitted(dual, prices, xp)
    true_dual, dual = dual, as_fitted(dual, fit)
    if dual.goal == Goal.CONGESTION:
        spare = slack(dual, prices.limit_price, prices.barrier)
        prices = prices._replace(congestion=prices.limit_price @ (load + dual.background + spare))
    standing, gaps = (
        _standing(dual, prices, load, schedule, xp),
        _gaps(true_dual, aim, prices, routed, best, xp),
    )
    cools = _should_cool(dual, aim, prices, load, standing, gaps, schedule, xp)
    factor = xp.where(cools, _next_factor(dual, schedule, xp), schedule.factor)
    cooler = xp.where(cools, xp.maximum(temperature / factor, aim.temperature), temperature)
    warmer, accuracy = _reheated(prices, standing, schedule, xp), xp.maximum(aim.tol, tuning.LEAST_ERROR)
    is_at_aim, has_margin = (temperature == aim.temperature) & standing.is_centred, standing.margin > accuracy
    barrier = prices.barrier / xp.where(
        standing.is_pinched | (is_at_aim & has_margin), tuning.PINCHED_BARRIER_FALL, 1.0
    )
    residual = residuals(dual, prices._replace(barrier=xp.maximum(barrier, TINY)), load, xp)[0]
    barrier = xp.maximum(xp.where(cools, _cooled_barrier(prices, gaps, factor, xp), barrier), TINY)
    is_predictor = cools | (warmer > temperature)
    is_active = dual.may_be_priced(prices, load, tuning.NEAR_LIMIT, xp)
    return Plan(
        prices._replace(temperature=xp.where(cools, cooler, warmer), barrier=barrier),
        fit,
        schedule.after(is_predictor, factor, standing.error, standing.is_centred, prices.total, xp),
        is_predictor,
        is_at_aim & ~has_margin & (standing.error <= accuracy),
        residual,
        standing.error,
        is_active,
        is_active.sum(),
        dual.soft_costs(prices.total, cooler, algebra) - dual.soft_costs(prices.total, temperature, algebra),
        temperature / cooler - 1,
        dual.focus(prices, xp.maximum(load, load - residual), standing.error, schedule.steps, algebra),
    )


def _standing(dual: Dual, prices: Prices, load: Array, schedule: Schedule, xp: Any) -> _Standing:
    _, error, weight = residuals(dual, prices, load, xp)
    # Each cooling multiplies the distance from the path in temperatures, so the error must fall in step.
    per_price = prices.temperature * (load @ (weight > 0)) / xp.maximum(prices.total @ load, TINY)
    is_centred = error < xp.clip(
        per_price, tuning.LEAST_CENTRED, tuning.FAIR_CENTRED if dual.goal == Goal.FAIRNESS else tuning.CENTRED
    )
    margin = weight @ xp.where(prices.limit_price > 0, slack(dual, prices.limit_price, prices.barrier), 0.0)
    is_slow = (error > tuning.SLOW_FALL * schedule.error) & (schedule.correctors > 0)
    return _Standing(error, margin, is_centred, is_slow, is_slow & (error < tuning.PINCHED * margin))


def _should_cool(
    dual: Dual,
    aim: Aim,
    prices: Prices,
    load: Array,
    standing: _Standing,
    gaps: _Gaps,
    schedule: Schedule,
    xp: Any,
) -> Array:
    """It should if the prices are near the path, and the gap that would remain there is still too wide."""
    mean_cost = (dual.linear + prices.total) @ load / xp.maximum(load.sum(), TINY)
    coldest = (tuning.COLDEST if dual.curve.is_linear else tuning.COLDEST_CURVED) * mean_cost
    is_wide = (gaps.smoothing + gaps.barrier > tuning.GAP_SHARE * gaps.wanted) & (
        prices.temperature > coldest
    )
    is_too_warm = xp.where(aim.temperature > 0, prices.temperature > aim.temperature, is_wide)
    return standing.is_centred & is_too_warm & (gaps.has_flow | (schedule.waited >= tuning.FEASIBILITY_STEPS))


def _reheated(prices: Prices, standing: _Standing, schedule: Schedule, xp: Any) -> Array:
    """The temperature; or a higher one, if a price has gone very many of it and is still going.

    Such a price creeps from one tie of paths to the next.
    """
    warmer = xp.max(abs(prices.total - schedule.price)) / tuning.LONGEST_TRAVEL
    is_creeping = standing.is_slow & ~standing.is_pinched & (standing.error > tuning.CENTRED)
    is_due = (schedule.correctors >= tuning.SLOW_CORRECTORS) & (
        warmer > tuning.LEAST_HEATING * prices.temperature
    )
    return xp.where(is_creeping & is_due, warmer, prices.temperature)


def _gaps(dual: Dual, aim: Aim, prices: Prices, routed: Routed, best: Incumbent, xp: Any) -> _Gaps:
    paid = (
        dual.linear + dual.marginal(prices.load, xp) + prices.limit_price
    ) @ routed.load + routed.penalties
    spare = slack(dual, prices.limit_price, prices.barrier)
    of_barrier = prices.limit_price @ spare
    if dual.goal == Goal.CONGESTION:  # slack that all rows have only lowers the congestion
        of_barrier -= xp.min(xp.where(dual.scale > 0, spare / dual.scale, tuning.MARGIN))
    return _Gaps(
        dual.lagrangian(paid, prices.load, prices.limit_price, xp) - best.dual_bound,
        of_barrier,
        aim.tol * dual.gap_scale(xp.where(best.objective < np.inf, best.objective, best.dual_bound)),
        best.objective < np.inf,
    )


def _next_factor(dual: Dual, schedule: Schedule, xp: Any) -> Array:
    """Bolder after a predictor that needed no corrector, and more careful after one that needed many."""
    power = xp.where(schedule.correctors >= tuning.MANY_CORRECTORS, tuning.CAUTION, 1.0)
    power = xp.where(schedule.correctors == 0, tuning.BOLDNESS, power)
    least = tuning.LEAST_FAIR_COOLING if dual.goal == Goal.FAIRNESS else tuning.LEAST_COOLING
    return xp.clip(schedule.factor**power, least, tuning.MOST_COOLING)


def _cooled_barrier(prices: Prices, gaps: _Gaps, factor: Array, xp: Any) -> Array:
    """Each priced row's slack costs about the barrier parameter. Together they get a share of the gap."""
    allowed = tuning.BARRIER_SHARE * xp.maximum(
        gaps.smoothing / factor, tuning.LEAST_BARRIER_GAP * gaps.wanted
    )
    wanted = allowed / xp.maximum(xp.sum(prices.limit_price > 0), 1)
    return xp.clip(wanted, prices.barrier / tuning.MOST_BARRIER_FALL, prices.barrier)
