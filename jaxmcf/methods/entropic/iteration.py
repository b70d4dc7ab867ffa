"""The start and the step of `entropic`. Every engine runs these same two functions."""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf.linalg.algebra import Algebra, Array, Sparse
from jaxmcf.methods.entropic import incumbent, newton, schedule, start, tuning
from jaxmcf.methods.entropic.covariance import Dense, Implicit, active_coefficients
from jaxmcf.methods.entropic.dual import Dual, Prices, Query, Routed
from jaxmcf.methods.entropic.engine import Engine
from jaxmcf.methods.entropic.incumbent import Incumbent, Offer
from jaxmcf.methods.entropic.newton import Search
from jaxmcf.methods.entropic.schedule import Aim, Plan, Schedule
from jaxmcf_kernels.soft.circuit import Hessian, Sampling, SoftLoading


class Iterate(NamedTuple):
    """The arrays that pass from one Newton step to the next."""

    search: Search  # its prices are the present ones, and its count of trials is 0
    tape: Any  # of the routing at those
    best: Incumbent
    plan: Plan  # for the next step
    coefficients: Sparse  # [arcs, the plan's active rows]
    no_drift: Array  # [arcs]; zeros
    probes: Array  # [count, arcs]; as in Sampling
    scalars: Array  # for the host, in the order of `Summary`


class Summary(NamedTuple):
    """The scalars of an iterate, which are all that the host sees of it."""

    objective: float
    lower_bound: float  # over the oracle's walks
    expected: float  # the objective that the host should find for a flow at the last tie weight; or inf
    tie_weight: float
    temperature: float
    error: float
    active_rows: float
    trials: float
    correctors: float  # the steps since a predictor, or 0 if the next one is one


def begin(engine: Engine, dual: Dual, aim: Aim, guess: start.Guess) -> Iterate:
    """Route once to find the scale of the costs, and once more at the first prices."""
    probe = engine.call(start.probe, dual, guess)
    loading, _ = _load(engine, dual, probe)
    query = engine.call(start.first_prices, dual, aim, guess, probe.prices, loading)
    loading, tape = _load(engine, dual, query)
    search, best, first_schedule = engine.call(_first_state, dual, query.prices, loading)
    return _concluded(engine, dual, aim, search, tape, best, first_schedule)


def step(engine: Engine, dual: Dual, aim: Aim, now: Iterate, size: int | None) -> Iterate:
    """A Newton step: a predictor that lowers the temperature or raises the tie weight, or else a corrector.

    The covariance is a matrix of this `size`, which holds the active rows; with None, only products are used.
    """
    oracle, plan, routed = engine.oracle, now.plan, now.search.routed
    sampling = Sampling(now.probes, plan.schedule.steps, plan.cost_change, plan.growth)
    matrix, drift, probes = (
        Hessian(None) if size is None else oracle.covariance(now.tape, now.coefficients, size, sampling)
    )
    if drift is None:  # a sample has its own, or the step would go far along the directions that it missed
        drift = engine.cond(
            plan.is_predictor,
            lambda: oracle.response(now.tape, plan.cost_change, plan.growth),
            lambda: now.no_drift,
        )
    covariance = (
        Dense(matrix)
        if matrix is not None and probes is None
        else Implicit(oracle.operator(now.tape), matrix)
    )

    def attempt(last: tuple[Search, Any]) -> tuple[Search, Any]:
        query = engine.call(newton.propose, dual, plan, routed.load, drift, covariance, last[0])
        loading, tape = _load(engine, dual, query)
        return engine.call(newton.judge, dual, plan, routed, query.prices, loading, last[0]), tape

    search, tape = engine.while_loop(lambda last: last[0].is_rejected, attempt, (now.search, now.tape))
    later = _concluded(engine, dual, aim, search, tape, now.best, plan.schedule)
    return later if probes is None else later._replace(probes=probes)


def with_tape(engine: Engine, dual: Dual, now: Iterate) -> Iterate:
    """An iterate that was kept without its tape, with that made again."""
    query = engine.call(Dual.query, dual, now.search.prices, now.plan.focus)
    return now._replace(tape=_load(engine, dual, query)[1])


def certificate(engine: Engine, dual: Dual, now: Iterate) -> tuple[Array, Array]:
    """Multipliers from the present prices, and whether they prove that no flow is feasible."""
    ray = engine.call(incumbent.ray, dual, now.search.prices)
    routed_cost = engine.oracle.shortest(ray.arc_cost, dual.amount, ray.penalty)
    return ray.multiplier, engine.call(incumbent.is_certificate, dual, ray.multiplier, routed_cost)


def _load(engine: Engine, dual: Dual, query: Query) -> tuple[SoftLoading, Any]:
    return engine.oracle.load(query.arc_cost, dual.amount, query.penalty, query.focus)


def _concluded(
    engine: Engine, dual: Dual, aim: Aim, search: Search, tape: Any, best: Incumbent, so_far: Schedule
) -> Iterate:
    """Offer the accepted routing to the incumbent, with exact bounds, and plan the next step."""
    offered = engine.call(
        incumbent.offer, dual, best, search.prices, search.routed, search.bound_price, so_far.steps
    )
    at_prices = other = engine.oracle.shortest(offered.at_prices, dual.amount, dual.penalty)
    if not dual.curve.is_linear or dual.goal.has_cuts:
        other = engine.oracle.shortest(offered.other, dual.amount, dual.penalty)
    ahead: Iterate = engine.call(_look_ahead, dual, aim, search, best, offered, (at_prices, other), so_far)
    return ahead._replace(tape=tape)


def _first_state(
    dual: Dual, prices: Prices, loading: SoftLoading, algebra: Algebra
) -> tuple[Search, Incumbent, Schedule]:
    xp, routed = algebra.xp, Routed.of(dual, loading, prices.temperature, algebra)
    one, none, factor = xp.ones(()), xp.zeros((), np.int64), xp.ones(()) * tuning.STEP_FACTORS[0]
    search = Search(
        prices, routed, prices.limit_price, prices.load, tuning.FIRST_DAMPING * one, none, none == 0
    )
    return (
        search,
        Incumbent.blank(dual, xp),
        Schedule(factor, none + 1, one * np.inf, one * np.inf, factor, none),
    )


def _look_ahead(
    dual: Dual,
    aim: Aim,
    search: Search,
    best: Incumbent,
    offered: Offer,
    routed_costs: tuple[Array, Array],
    so_far: Schedule,
    algebra: Algebra,
) -> Iterate:
    xp, best = (
        algebra.xp,
        incumbent.improved(dual, best, search.prices, offered, routed_costs, aim.tol, algebra.xp),
    )
    plan = schedule.plan(dual, aim, search.prices, search.routed, best, so_far, algebra)
    fresh = search._replace(trials=0 * search.trials, is_rejected=search.trials >= 0)
    coefficients = active_coefficients(dual, plan.is_active, xp)
    prices, counts = search.prices, (plan.active_rows, search.trials, plan.schedule.correctors)
    expected = xp.where(best.flow.latest.tie_weight == prices.tie_weight, best.objective, np.inf)
    expected = xp.minimum(expected, incumbent.trimmed_value(dual, offered.flow.latest, xp)[1])
    bounds = best.objective, best.lower_bound, xp.where(plan.has_ties, np.inf, expected)
    scalars = xp.array([*bounds, prices.tie_weight, prices.temperature, plan.error, *counts], np.float64)
    zeros = xp.zeros((1 + tuning.PROBES, len(dual.closed)))
    return Iterate(fresh, None, best, plan, coefficients, zeros[0], zeros[1:], scalars)
