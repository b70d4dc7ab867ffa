"""The Newton step: the prices at which the rows would choose the loads that a linear model predicts.

The model is `load = predicted - (covariance + damping) @ (change in price) / temperature`. The rows' own
response is kept exact, with its kink at the limit. That system is solved by a few rounds of a semismooth
Newton method, which for plain limits is the primal-dual active set method. None of it calls the oracle.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.costs.arc_cost import POLE_MARGIN
from jaxmcf.linalg.algebra import EPSILON, TINY, Algebra, Array
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.covariance import Covariance
from jaxmcf.methods.entropic.dual import Dual, Prices


class Model(NamedTuple):
    """The data of a Newton step's model, apart from the covariance."""

    start: Prices  # the present prices, with the step's new temperature and barrier
    predicted: Array  # [rows]; the loads at those
    damping: Array  # [rows]; > 0
    is_active: Array  # [rows]; the others keep their prices
    is_fine: Array  # whether the step needs more digits than a sample of the covariance has


class _Guess(NamedTuple):
    """A round's answer to the model."""

    prices: Prices  # each row's load is the one that it chooses at its price
    inverse_curvature: Array  # [rows]; the derivative of that load by the price; inf where the price stays
    error: Array  # scalar; how far the rows' choices lay from the linear system's
    rounds: Array


def solve_model(dual: Dual, model: Model, covariance: Covariance, algebra: Algebra) -> Prices:
    """The prices of the next trial."""
    xp, start = algebra.xp, model.start
    metric = (covariance.diagonal + model.damping) / start.temperature

    def choose(load: Array, price: Array, before: Prices, rounds: Array) -> _Guess:
        prices, inverse_curvature = _normalised_resolvent(dual, model, load, price, metric, before, algebra)
        moved = xp.where(model.is_active, prices.total - price, 0.0)
        return _Guess(prices, inverse_curvature, metric @ moved**2, rounds)

    def improved(guess: _Guess, covariance: Covariance, is_due: Array) -> _Guess:
        def modelled_load(price: Array) -> Array:
            change = (price - start.total) / start.temperature
            return model.predicted - covariance.product(change) - model.damping * change

        def advance(guess: _Guess) -> _Guess:
            now, solve = (
                guess.prices,
                covariance.solver(model.damping + guess.inverse_curvature * start.temperature),
            )
            load = modelled_load(now.total)
            change = start.temperature * solve(load - now.load)
            excess = (now.total + change) @ dual.scale - 1
            change -= dual.goal.level_step(dual, excess, lambda rise: start.temperature * solve(rise), xp)[1]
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
    """Return `_resolvent` at the level for which the prices are normalised."""
    xp = algebra.xp

    def at(level: Array) -> tuple[Prices, Array]:
        return _resolvent(dual, model, load, price, metric, before._replace(level=level), algebra)

    def response(level: Array) -> tuple[Array, Array]:
        prices, inverse_curvature = at(level)
        return prices.total, (prices.total > 0) / (
            metric + xp.where(inverse_curvature < np.inf, inverse_curvature, 0.0)
        )

    free_load = xp.where(model.is_active, load + metric * price, -np.inf)
    prices, inverse_curvature = at(dual.goal.level(dual, response, free_load, metric, algebra))
    total, limit_price = (dual.goal.normalised(dual, own, xp) for own in (prices.total, prices.limit_price))
    return prices._replace(total=total, limit_price=limit_price), inverse_curvature


def _resolvent(
    dual: Dual, model: Model, load: Array, price: Array, metric: Array, before: Prices, algebra: Algebra
) -> tuple[Prices, Array]:
    """For each row, the load and price that agree with its cost, and keep `load + metric * price` as given.

    Also returns the inverse curvature there.
    """
    xp, limit = algebra.xp, dual.allowed(before.level, algebra.xp)
    if dual.curve.is_linear:
        limit_price, chosen = _at_barrier(model, load + metric * price, metric, limit, xp)
        total, curvature = limit_price, 0.0
    else:
        # The curve counts as its tangent: first at the load that it would choose alone, then at the answer.
        chosen = highest = _curve_root(dual, load, price, metric, before.load, limit, algebra)
        for _ in range(tuning.TANGENTS):
            curvature = xp.where(dual.is_open & (chosen > 0), dual.curve.curvature(chosen), 0.0)
            excess, easing = (
                load - chosen + metric * (price - dual.marginal(chosen, xp)),
                1 + metric * curvature,
            )
            limit_price, chosen = _at_barrier(model, chosen + excess / easing, metric / easing, limit, xp)
            chosen = xp.clip(chosen, 0.0, highest)
        total = limit_price + dual.marginal(chosen, xp)
        # Next to a pole a load's last digit can move the routing, so the model picks the price within it.
        last_digit = 4 * EPSILON * chosen * curvature
        total += xp.clip(price + (load - chosen) / metric - total, -last_digit, last_digit)
    prices = before._replace(load=chosen, limit_price=limit_price, total=total)
    curvature += prices.barrier_curvature(xp)
    moves = model.is_active & (curvature * metric > tuning.LEAST_CURVATURE)
    return prices, xp.where(moves, 1 / xp.where(moves, curvature, 1.0), np.inf)


def _at_barrier(
    model: Model, free_load: Array, load_fall: Array, limit: Array, xp: Any
) -> tuple[Array, Array]:
    """The limit price and the load of rows that would take `free_load - load_fall * limit price`.

    A priced row takes its limit less its slack, which makes a quadratic equation in the shifted price.
    """
    barrier, widest = model.start.barrier, tuning.MARGIN * model.start.scale
    is_priced = model.is_active & (free_load > limit - widest)
    shift = barrier / xp.where(is_priced, widest, np.inf)
    overload = xp.where(is_priced, free_load - limit, 0.0) + load_fall * shift
    larger = (xp.sqrt(overload**2 + 4 * load_fall * barrier) + abs(overload)) / 2
    shifted = xp.where(overload > 0, larger / load_fall, barrier / xp.maximum(larger, TINY))
    limit_price = xp.where(is_priced, xp.maximum(shifted - shift, 0.0), 0.0)
    return limit_price, xp.where(
        is_priced, limit - model.start._replace(limit_price=limit_price).slack, free_load
    )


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
    highest = xp.where(
        dual.is_open, xp.minimum(xp.minimum(at_zero, limit), (1 - 2 * POLE_MARGIN) * dual.pole), 0.0
    )
    highest = xp.clip(highest, 0.0, 2 * dual.amount.sum())  # the mean walk takes no arc twice
    y = xp.where(excess_at(highest) >= 0, highest, xp.clip(guess, 0.0, highest))
    first_excess = excess_at(y)
    enough = tuning.ROOT_ACCURACY * xp.minimum(abs(first_excess), metric * abs(price)) + 4 * EPSILON * (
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
