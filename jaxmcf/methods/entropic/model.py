"""The Newton step: the prices at which the rows would choose the loads that a linear model predicts.

The model is `load = predicted - (covariance + damping) @ (change in price) / temperature`. The rows' own
response is kept exact, with its kink at the limit. That system is solved by a few rounds of a semismooth
Newton method, which for plain limits is the primal-dual active set method. None of it calls the oracle.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.form import Goal
from jaxmcf.masters.algebra import Algebra, Array
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.covariance import Covariance
from jaxmcf.methods.entropic.dual import TINY, Dual, Prices, barrier_stiffness, slack

POLE_GAP = 1e-12  # of a pole: a row chooses no load nearer to it
MOST_USES = 2.0  # of an arc, by the average walk
NORMALISED = 1e-14  # the error allowed in a sum that should be 1
ROUNDING = 1e-15  # of the terms of a sum


class Model(NamedTuple):
    """All but the covariance."""

    start: Prices  # the present prices, with the step's new temperature and barrier
    predicted: Array  # [rows]; the loads at those
    damping: Array  # [rows]; > 0
    is_active: Array  # [rows]; the others keep their prices
    is_fine: Array  # whether the step needs more digits than a sample of the covariance has


class _Guess(NamedTuple):
    """A round's answer to the model."""

    prices: Prices  # each row's load is the one that it chooses at its price
    compliance: Array  # [rows]; the derivative of that load by the price; inf where the price stays
    error: Array  # scalar; how far the rows' choices lay from the linear system's
    rounds: Array


def solve_model(dual: Dual, model: Model, covariance: Covariance, algebra: Algebra) -> Prices:
    """The prices of the next trial."""
    xp, start = algebra.xp, model.start
    metric = (covariance.diagonal + model.damping) / start.temperature

    def choose(load: Array, price: Array, before: Prices, rounds: Array) -> _Guess:
        resolvent = _normalised_resolvent if dual.goal == Goal.CONGESTION else _resolvent
        prices, compliance = resolvent(dual, model, load, price, metric, before, algebra)
        moved = xp.where(model.is_active, prices.total - price, 0.0)
        return _Guess(prices, compliance, metric @ moved**2, rounds)

    def improved(guess: _Guess, covariance: Covariance, is_due: Array) -> _Guess:
        def modelled_load(price: Array) -> Array:
            change = (price - start.total) / start.temperature
            return model.predicted - covariance.product(change) - model.damping * change

        def advance(guess: _Guess) -> _Guess:
            now, solve = guess.prices, covariance.solver(model.damping + guess.compliance * start.temperature)
            load = modelled_load(now.total)
            change = start.temperature * solve(load - now.load)
            if dual.goal == Goal.CONGESTION:
                # The limits scale with the congestion, which moves to keep the prices normalised.
                per_unit = start.temperature * solve(dual.scale)
                rise = ((now.total + change) @ dual.scale - 1) / xp.maximum(per_unit @ dual.scale, TINY)
                change, now = change - rise * per_unit, now._replace(congestion=now.congestion + rise)
            return choose(modelled_load(now.total + change), now.total + change, now, guess.rounds + 1)

        def goes_on(guess: _Guess) -> Array:
            step = metric @ (guess.prices.total - start.total) ** 2
            is_rough = (guess.error > tuning.MODEL_ACCURACY**2 * step) & (guess.rounds < covariance.rounds)
            return is_due & ((guess.rounds == 0) | is_rough)

        return algebra.while_loop(goes_on, advance, guess._replace(rounds=0))

    guess = choose(model.predicted, start.total, start, 0)
    if covariance.rough is not None:
        guess = improved(guess, covariance.rough, True)
    return improved(guess, covariance, covariance.rough is None or model.is_fine).prices


def _normalised_resolvent(
    dual: Dual, model: Model, load: Array, price: Array, metric: Array, before: Prices, algebra: Algebra
) -> tuple[Prices, Array]:
    """`_resolvent`, at the congestion for which `price @ limit` is 1.

    That sum is convex and falls with the congestion, so Newton's method from below never overshoots. It
    starts where one row's price would do alone.
    """
    xp, is_limited = algebra.xp, model.is_active & (dual.scale > 0)
    scale = xp.where(is_limited, dual.scale, np.inf)
    alone = xp.where(is_limited, (load + dual.background + metric * (price - 1 / scale)) / scale, -np.inf)

    def at(congestion: Array) -> tuple[Prices, Array]:
        return _resolvent(dual, model, load, price, metric, before._replace(congestion=congestion), algebra)

    def advance(carry: tuple[Array, Prices, Array]) -> tuple[Array, Prices, Array]:
        step, prices, compliance = carry
        slope = xp.where(
            prices.total > 0, dual.scale**2 / (metric + xp.where(compliance < np.inf, compliance, 0.0)), 0.0
        ).sum()
        return step + 1, *at(prices.congestion + (prices.total @ dual.scale - 1) / xp.maximum(slope, TINY))

    _, prices, compliance = algebra.while_loop(
        lambda carry: (carry[0] < tuning.ROOT_STEPS) & (carry[1].total @ dual.scale > 1 + NORMALISED),
        advance,
        (0, *at(xp.where(is_limited.any(), alone.max(), 0.0))),
    )
    normalised = prices.total / xp.maximum(prices.total @ dual.scale, TINY)
    return prices._replace(total=normalised, limit_price=normalised), compliance


def _resolvent(
    dual: Dual, model: Model, load: Array, price: Array, metric: Array, before: Prices, algebra: Algebra
) -> tuple[Prices, Array]:
    """For each row, the load and price that agree with its cost, and keep `load + metric * price` as given.

    Also returns the compliance there.
    """
    xp, limit = algebra.xp, dual.allowed(before.congestion, algebra.xp)
    if dual.curve.is_linear:
        limit_price, chosen = _at_barrier(dual, model, load + metric * price, metric, limit, xp)
        total, stiffness = limit_price, 0.0
    else:
        # The curve counts as its tangent: first at the load that it would choose alone, then at the answer.
        chosen = highest = _curve_root(dual, load, price, metric, before.load, limit, algebra)
        for _ in range(tuning.TANGENTS):
            stiffness = xp.where(dual.is_open & (chosen > 0), dual.curve.curvature(chosen), 0.0)
            excess, easing = (
                load - chosen + metric * (price - dual.marginal(chosen, xp)),
                1 + metric * stiffness,
            )
            limit_price, chosen = _at_barrier(
                dual, model, chosen + excess / easing, metric / easing, limit, xp
            )
            chosen = xp.clip(chosen, 0.0, highest)
        total = limit_price + dual.marginal(chosen, xp)
        # Next to a pole a load's last digit can move the routing, so the model picks the price within it.
        last_digit = ROUNDING * chosen * stiffness
        total += xp.clip(price + (load - chosen) / metric - total, -last_digit, last_digit)
    stiffness += barrier_stiffness(dual, limit_price, before.barrier, xp)
    moves = model.is_active & (stiffness * metric > tuning.LEAST_STIFFNESS)
    compliance = xp.where(moves, 1 / xp.where(moves, stiffness, 1.0), np.inf)
    return before._replace(load=chosen, limit_price=limit_price, total=total), compliance


def _at_barrier(
    dual: Dual, model: Model, free_load: Array, give: Array, limit: Array, xp: Any
) -> tuple[Array, Array]:
    """The limit price and the load of rows that would take `free_load - give * limit price`.

    A priced row takes its limit less its slack, which makes a quadratic equation in the shifted price.
    """
    barrier = model.start.barrier
    is_priced = model.is_active & (free_load > limit - tuning.MARGIN * dual.scale)
    shift = barrier / xp.where(is_priced, tuning.MARGIN * dual.scale, np.inf)
    overload = xp.where(is_priced, free_load - limit, 0.0) + give * shift
    larger = (xp.sqrt(overload**2 + 4 * give * barrier) + abs(overload)) / 2
    shifted = xp.where(overload > 0, larger / give, barrier / xp.maximum(larger, TINY))
    limit_price = xp.where(is_priced, xp.maximum(shifted - shift, 0.0), 0.0)
    return limit_price, xp.where(is_priced, limit - slack(dual, limit_price, barrier), free_load)


def _curve_root(
    dual: Dual, load: Array, price: Array, metric: Array, guess: Array, limit: Array, algebra: Algebra
) -> Array:
    """Solve `y + metric * marginal(y) = load + metric * price` for y, from 0 to the limit and below the pole.

    It is Newton's method on all rows at once, which bisects where that leaves its bracket or slows down.
    """
    xp, curve = algebra.xp, dual.curve

    def excess_at(y: Array) -> Array:
        return load - y + metric * (price - dual.marginal(y, xp))

    at_zero = excess_at(0 * load)
    highest = xp.where(dual.is_open, xp.minimum(xp.minimum(at_zero, limit), (1 - POLE_GAP) * dual.pole), 0.0)
    highest = xp.clip(highest, 0.0, MOST_USES * dual.amount.sum())
    y = xp.where(excess_at(highest) >= 0, highest, xp.clip(guess, 0.0, highest))
    first_excess = excess_at(y)
    enough = tuning.ROOT_ACCURACY * xp.minimum(abs(first_excess), metric * abs(price)) + ROUNDING * (
        abs(load) + metric * abs(price)
    )

    def is_open(y: Array, excess: Array) -> Array:
        return (excess > enough) & (y < highest) | (excess < -enough) & (y > 0)

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        step, y, excess, low, high, last_move = carry
        low, high = xp.where(excess > 0, y, low), xp.where(excess > 0, high, y)
        move = excess / (1 + metric * curve.curvature(y))
        is_sound = (low <= y + move) & (y + move <= high) & (2 * abs(move) <= last_move)
        move = xp.where(is_open(y, excess), xp.where(is_sound, move, (low + high) / 2 - y), 0.0)
        return step + 1, y + move, excess_at(y + move), low, high, xp.where(is_sound, abs(move), np.inf)

    return algebra.while_loop(
        lambda carry: (carry[0] < tuning.ROOT_STEPS) & is_open(*carry[1:3]).any(),
        advance,
        (0, y, first_excess, 0 * y, highest, y + np.inf),
    )[1]
