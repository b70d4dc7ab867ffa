"""One Newton step, damped as by Levenberg and Marquardt: propose prices, route at them, judge the gain."""

from typing import Any, NamedTuple

from jaxmcf.linalg.algebra import EPSILON, TINY, Algebra, Array
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.coupling import as_fitted
from jaxmcf.methods.entropic.covariance import Dense, Implicit
from jaxmcf.methods.entropic.dual import Dual, Prices, Query, Routed
from jaxmcf.methods.entropic.model import Model, solve_model
from jaxmcf.methods.entropic.schedule import Plan
from jaxmcf_kernels.soft.circuit import SoftLoading


class Search(NamedTuple):
    """The last trial of a step."""

    prices: Prices
    routed: Routed
    bound_price: Array  # [rows]; the limit prices that promise the best bound
    bound_load: Array  # [rows]; likewise, the loads for a curve's tangent
    damping: Array  # scalar; for the next trial
    trials: Array
    is_rejected: Array  # whether another trial is due


def propose(
    dual: Dual,
    plan: Plan,
    load: Array,
    drift: Array,
    covariance: Dense | Implicit,
    search: Search,
    algebra: Algebra,
) -> Query:
    """The prices of the next trial.

    Args:
        load: [rows]; of the present routing.
        drift: [arcs]; the flow that the change in temperature would drive away, to first order.
        search: the last trial, for its damping.
    """
    xp, dual = algebra.xp, as_fitted(dual, plan.fit)
    size = xp.maximum(xp.maximum(load, load - plan.residual), 0.0)
    predicted, damping = (
        load - dual.to_rows(drift, algebra),
        _by_row(dual, plan, load, size, search.damping, xp),
    )
    is_fine = ~plan.is_predictor & (plan.error < tuning.CENTRED)
    on_rows = covariance.on_rows(dual, plan.is_active, size, algebra)
    prices = solve_model(
        dual, Model(plan.start, predicted, damping, plan.is_active, is_fine), on_rows, algebra
    )
    return dual.query(prices, plan.focus, algebra)


def _by_row(dual: Dual, plan: Plan, load: Array, size: Array, damping: Array, xp: Any) -> Array:
    """[rows]: the damping. In proportion to a row's own residual, it bounds its step in temperatures."""
    unit = xp.maximum(size, plan.start.scale) + tuning.LEAST_LOAD * load.max() + TINY
    spare = xp.where(dual.scale > 0, abs(dual.allowed(plan.start.level, xp) - load), 0.0)
    of_predictor = tuning.SHARED_DAMPING * plan.error + tuning.LEAST_PREDICTOR_DAMPING
    of_corrector = damping * tuning.SHARED_DAMPING * plan.error + tuning.LEAST_DAMPING
    own = damping * xp.where(plan.residual == 0, spare, abs(plan.residual))
    return own + unit * xp.where(plan.is_predictor, of_predictor, of_corrector)


def judge(
    dual: Dual,
    plan: Plan,
    before: Routed,
    trial: Prices,
    loading: SoftLoading,
    search: Search,
    algebra: Algebra,
) -> Search:
    """Accept the trial if the dual has risen by enough of what its slope promised, and adapt the damping.

    A predictor changes the function itself, so it is always accepted.
    """
    xp, start, routed = algebra.xp, plan.start, Routed.of(dual, loading, trial.temperature, algebra)
    change = trial.total - start.total
    promised = plan.residual @ change
    exact, by_trapezium = _conjugate_rise(as_fitted(dual, plan.fit), start, trial, xp)
    # Near the end the values differ by less than their rounding, but their slopes still tell.
    gain = xp.where(
        promised > tuning.VALUE_ROUNDING * abs(before.value),
        routed.value - before.value - exact,
        (before.load + routed.load) @ change / 2 - by_trapezium,
    )
    ratio = xp.where(promised > 0, gain / xp.maximum(promised, TINY), 0.0)
    is_good = xp.isfinite(routed.value) & (plan.is_predictor | (ratio > tuning.LEAST_GAIN))
    if_rejected, if_poor, if_good = tuning.DAMPING_FACTORS
    factor = xp.where(search.trials > 0, 1.0, xp.where(ratio > tuning.GOOD_GAIN, if_good, if_poor))
    damping = xp.where(
        plan.is_predictor, xp.maximum(search.damping, tuning.DAMPING_AFTER_PREDICTOR), factor * search.damping
    )
    damping = xp.where(is_good, damping, if_rejected * search.damping)
    # Near the end the path is straight, and its tangent leads to the exact prices at a temperature of 0.
    beyond = xp.where(plan.growth > 0, 1 / xp.maximum(plan.growth, TINY), 0.0)
    bound_price = xp.maximum(trial.limit_price + beyond * (trial.limit_price - start.limit_price), 0.0)
    bound_load = xp.clip(trial.load + beyond * (trial.load - start.load), 0.0, (trial.load + dual.pole) / 2)
    trials = search.trials + 1
    damping = xp.clip(damping, tuning.LEAST_DAMPING, 1 / tuning.LEAST_PREDICTOR_DAMPING)
    return Search(
        trial, routed, bound_price, bound_load, damping, trials, ~is_good & (trials < tuning.MOST_TRIALS)
    )


def _conjugate_rise(dual: Dual, old: Prices, new: Prices, xp: Any) -> tuple[Array, Array]:
    """How much the conjugate of the rows' cost rises: exactly, and by the trapezium rule for the curve."""
    limit = xp.where(dual.scale > 0, dual.allowed(old.level, xp), 0.0)
    change = new.limit_price - old.limit_price
    growth = change * old.slack / old.barrier
    of_limits = limit @ change - old.barrier * xp.log1p(xp.maximum(growth, EPSILON - 1)).sum()
    low, high = old.total - old.limit_price, new.total - new.limit_price
    of_curve = high @ new.load - low @ old.load - dual.curve.value(new.load) + dual.curve.value(old.load)
    return of_limits + of_curve, of_limits + (high - low) @ (old.load + new.load) / 2
