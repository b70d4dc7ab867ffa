"""The best feasible flow and the best bound so far.

A soft routing meets all demand, and is known by its prices and temperature alone. One that overloads a row is
repaired by mixing it with the anchor: an earlier routing that has slack on every row. Under
throughput and fairness the anchor stays the empty flow, and trimming only the overloaded walks does better.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.costs.arc_cost import POLE_MARGIN
from jaxmcf.formulation.form import Goal
from jaxmcf.masters.algebra import Algebra, Array
from jaxmcf.masters.job import CERTIFICATE_MARGIN, OVERLOAD
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.dual import TINY, Dual, Prices, Routed, either, slack


class Part(NamedTuple):
    """A soft routing. At a temperature of 0 it routes nothing, and all demand goes unmet."""

    price: Array  # [rows]; as `Prices.total`
    temperature: Array
    load: Array  # [rows]
    penalties: Array  # inf if this stands for no routing at all


class Mix(NamedTuple):
    """A convex combination of two routings."""

    latest: Part
    anchor: Part
    weight: Array  # the anchor's

    @classmethod
    def repairing(cls, dual: Dual, latest: Part, anchor: Part, overload: float, xp: Any) -> "Mix":
        """With just enough of the anchor to be feasible, where a load may exceed its limit by this share.

        The weight is inf if no mix is feasible.
        """
        most = xp.minimum(dual.limit + overload * dual.scale, (1 - 2 * POLE_MARGIN) * dual.pole)
        excess = xp.where(dual.is_open & (dual.goal != Goal.CONGESTION), latest.load - most, 0.0)
        can_help = (anchor.penalties < np.inf) & (anchor.load <= most)
        needed = xp.where(can_help, excess / xp.maximum(latest.load - anchor.load, TINY), np.inf)
        return cls(latest, anchor, xp.max(xp.where(excess <= 0, 0.0, needed)))

    def totals(self, dual: Dual, xp: Any) -> tuple[Array, Array]:
        """Its loads and penalties. Those of the latest routing, if no mix is feasible."""
        latest, anchor, weight = self.latest, self.anchor, xp.where(self.weight <= 1, self.weight, 0.0)
        penalties = (1 - weight) * latest.penalties + weight * xp.where(weight > 0, anchor.penalties, 0.0)
        if dual.goal == Goal.FAIRNESS:  # the anchor is the empty flow
            penalties = latest.penalties - dual.total_weight * xp.log1p(-weight)
        return (1 - weight) * latest.load + weight * anchor.load, penalties


class Incumbent(NamedTuple):
    """Under a nonlinear cost the bound must be the flow's own, so there the two are replaced together."""

    anchor: Part
    flow: Mix
    objective: Array  # of `flow`; inf while none is feasible
    lower_bound: Array
    limit_price: Array  # [rows]; from which that follows,
    bound_load: Array  # [rows]; with the curve's tangent at these loads
    dual_bound: (
        Array  # steers the temperature. Under a curve it is the last prices', which the flow's bound nears
    )

    @classmethod
    def blank(cls, dual: Dual, xp: Any) -> "Incumbent":
        """If all demand may go unmet, the empty flow is the first anchor: mixing scales a routing down."""
        zeros, zero = xp.zeros(len(dual.limit)), xp.zeros(())
        empty = Part(zeros, zero, zeros, dual.amount @ xp.where(dual.amount > 0, dual.penalty, 0.0))
        bound = zero - np.inf if dual.goal == Goal.FAIRNESS else dual.constant
        return cls(empty, Mix(empty, empty, zero), zero + np.inf, bound, zeros, zeros, bound)

    def gap(self, xp: Any) -> Array:
        """The relative gap; inf while no flow is feasible."""
        excess = self.objective - self.lower_bound
        return xp.where(excess <= 0, 0.0, xp.where(excess < np.inf, excess / abs(self.objective), np.inf))


class Offer(NamedTuple):
    """A flow, and the arc costs whose shortest paths give the bounds beside it."""

    flow: Mix
    limit_price: Array  # [rows]
    at_prices: Array  # [arcs]; for the dual bound
    cut_price: Array  # [rows]; the limit prices, rounded to 0 or 1
    other: (
        Array  # [arcs]; under a curve, for the flow's own bound. Where `tries_cuts`, for that of `cut_price`
    )


def tries_cuts(dual: Dual) -> bool:
    """Here the optimal prices are often 1 on a cut and 0 elsewhere, and rounding finds that early."""
    return dual.goal in (Goal.CONGESTION, Goal.THROUGHPUT)


def offer(
    dual: Dual,
    best: Incumbent,
    prices: Prices,
    routed: Routed,
    limit_price: Array,
    steps: Array,
    algebra: Algebra,
) -> Offer:
    """The routing, repaired if need be. Under linear costs the bound is to be taken at `limit_price`."""
    xp, latest = algebra.xp, Part(prices.total, prices.temperature, routed.load, routed.penalties)
    limit_price = limit_price if dual.curve.is_linear else prices.limit_price
    if dual.goal == Goal.FAIRNESS:  # a free path would make the bound infinite
        limit_price = xp.maximum(limit_price, prices.temperature * (dual.scale > 0))
    flow = Mix.repairing(dual, latest, best.anchor, tuning.OVERLOAD_SHARE * OVERLOAD, xp)
    at_prices = dual.plain_costs(prices.load, limit_price, algebra)
    if not tries_cuts(dual):
        load = xp.where(flow.weight <= 1, flow.totals(dual, xp)[0], prices.load)
        return Offer(flow, limit_price, at_prices, limit_price, dual.plain_costs(load, limit_price, algebra))
    threshold = xp.array(tuning.CUT_THRESHOLDS)[steps % len(tuning.CUT_THRESHOLDS)]
    cut = 1.0 * (prices.limit_price > threshold * prices.limit_price.max())
    cut = (
        cut / xp.maximum(cut @ dual.scale, TINY) if dual.goal == Goal.CONGESTION else cut * dual.penalty.max()
    )
    return Offer(flow, limit_price, at_prices, cut, dual.plain_costs(prices.load, cut, algebra))


def improved(
    dual: Dual,
    best: Incumbent,
    prices: Prices,
    offered: Offer,
    routed_costs: tuple[Array, Array],
    algebra: Algebra,
) -> Incumbent:
    """With what is better in the offer. `routed_costs` are all demand's, at its two sets of arc costs."""
    xp, flow, price = algebra.xp, offered.flow, offered.limit_price
    load, penalties = flow.totals(dual, xp)
    is_feasible, latest = flow.weight <= 1, flow.latest
    objective = xp.where(is_feasible, dual.objective(load, penalties, xp), np.inf)
    if dual.goal == Goal.THROUGHPUT:
        objective = xp.minimum(objective, _when_trimmed(dual, latest, xp))
    dual_bound = dual.lagrangian(routed_costs[0], prices.load, price, xp)
    if tries_cuts(dual):
        of_cut = dual.lagrangian(routed_costs[1], prices.load, offered.cut_price, xp)
        dual_bound, price = either(of_cut > dual_bound, (of_cut, offered.cut_price), (dual_bound, price), xp)
    if dual.curve.is_linear:
        bound, takes_flow, takes_bound = dual_bound, objective < best.objective, dual_bound > best.lower_bound
    else:
        load = xp.where(is_feasible, load, prices.load)
        bound = dual.lagrangian(routed_costs[1], load, price, xp)
        takes_flow = objective - bound < best.objective - best.lower_bound
        takes_bound = takes_flow | ((best.objective == np.inf) & (bound > best.lower_bound))
    has_slack = latest.load <= dual.limit - tuning.ANCHOR_SLACK * slack(
        dual, prices.limit_price, prices.barrier
    )
    is_anchor = (
        (flow.weight == 0)
        & (has_slack.all() | (best.anchor.penalties == np.inf))
        & (not dual.goal.is_maximised)
    )
    return Incumbent(
        either(is_anchor, latest, best.anchor, xp),
        *either(takes_flow, (flow, objective), (best.flow, best.objective), xp),
        *either(takes_bound, (bound, price, load), (best.lower_bound, best.limit_price, best.bound_load), xp),
        xp.fmax(best.dual_bound if dual.curve.is_linear else dual.constant, dual_bound),
    )


def trimming(dual: Dual, load: Array, xp: Any) -> Array:
    """[rows]: the log of load over limit.

    If each walk shrinks by exp(-its sum), no capacity is overloaded.
    """
    return xp.log(xp.maximum(load, TINY)) - xp.log(xp.where(dual.limit > 0, dual.limit, np.inf))


def expected_when_trimmed(dual: Dual, latest: Part, xp: Any) -> Array:
    """Under fairness: a guess at the objective after `trimming`. Only the host can tell it exactly."""
    share = xp.maximum(trimming(dual, latest.load, xp), 0.0)
    return latest.penalties + tuning.TRIMMED_PRICES * dual.total_weight * (
        (share * latest.price) @ latest.load
    ) / xp.maximum(latest.price @ latest.load, TINY)


def _when_trimmed(dual: Dual, routing: Part, xp: Any) -> Array:
    """Under throughput: the most that the objective can be after `trimming`.

    No row loses more than its share.
    """
    share = xp.maximum(trimming(dual, routing.load, xp), 0.0)
    lost = (share @ routing.load) * dual.penalty.max()
    is_enough = xp.all(dual.is_capacity | (routing.load <= dual.limit))
    return xp.where(is_enough, dual.objective(routing.load, routing.penalties + lost, xp), np.inf)


class Ray(NamedTuple):
    """Multipliers that may be a Farkas certificate, and what the oracle must be asked about them."""

    multiplier: Array  # [rows]
    arc_cost: Array  # [arcs]
    penalty: Array  # [pairs]; 0 for demand that may go unmet, which proves nothing


def ray(dual: Dual, prices: Prices, algebra: Algebra) -> Ray:
    """Where there is too much demand, the prices of the limits and the poles grow towards a certificate."""
    xp = algebra.xp
    multiplier = xp.where(dual.pole < np.inf, prices.total, prices.limit_price)
    multiplier = multiplier / xp.maximum(multiplier.max(), TINY)
    return Ray(
        multiplier,
        dual.to_arcs(multiplier, algebra) + dual.closed,
        xp.where(dual.penalty < np.inf, 0.0, np.inf),
    )


def is_certificate(dual: Dual, multiplier: Array, routed_cost: Array, algebra: Algebra) -> Array:
    """Whether the cheapest routing at the multipliers costs more than the limits are worth."""
    xp = algebra.xp
    most = xp.minimum(dual.limit + CERTIFICATE_MARGIN * dual.scale, (1 - POLE_MARGIN) * dual.pole)
    return routed_cost > multiplier @ xp.where(multiplier > 0, most, 0.0)
