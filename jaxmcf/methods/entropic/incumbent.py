"""The best feasible flow and the best bound so far.

A soft routing meets all demand, and is known by its prices and temperature alone. One that overloads a row is
repaired by mixing it with the anchor: an earlier routing that was feasible. Where all demand may go unmet the
anchor stays the empty flow, and trimming only the overloaded walks does better.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.costs.arc_cost import POLE_MARGIN
from jaxmcf.linalg.algebra import TINY, Algebra, Array
from jaxmcf.masters.job import AIMED_OVERLOAD, CERTIFICATE_MARGIN
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.dual import Dual, Prices, Routed, either


class Part(NamedTuple):
    """A soft routing. At a temperature of 0 it routes nothing, and all demand goes unmet."""

    price: Array  # [rows]; as `Prices.total`
    temperature: Array
    tie_weight: Array
    load: Array  # [rows]
    penalties: Array  # inf if this stands for no routing at all

    @classmethod
    def of(cls, prices: Prices, routed: Routed) -> "Part":
        return cls(prices.total, prices.temperature, prices.tie_weight, routed.load, routed.penalties)


class Mix(NamedTuple):
    """A convex combination of two routings."""

    latest: Part
    anchor: Part
    weight: Array  # the anchor's

    @classmethod
    def repairing(cls, dual: Dual, latest: Part, anchor: Part, overload: float, xp: Any) -> "Mix":
        """Mix in just enough of the anchor to be feasible, where a load may exceed its limit by this share.

        The weight is inf if no mix is feasible.
        """
        most = xp.minimum(
            dual.allowed(np.inf, xp) + (overload - AIMED_OVERLOAD) * dual.scale,
            (1 - 2 * POLE_MARGIN) * dual.pole,
        )
        excess = xp.where(dual.is_open, latest.load - most, 0.0)
        can_help = (anchor.penalties < np.inf) & (anchor.load <= most)
        needed = xp.where(can_help, excess / xp.maximum(latest.load - anchor.load, TINY), np.inf)
        return cls(latest, anchor, xp.max(xp.where(excess <= 0, 0.0, needed)))

    def totals(self, dual: Dual, xp: Any) -> tuple[Array, Array]:
        """Return the loads and penalties of the mix; those of the latest routing, if no mix is feasible."""
        latest, anchor, weight = self.latest, self.anchor, xp.where(self.weight <= 1, self.weight, 0.0)
        penalties = dual.goal.mixed_penalties(dual, latest.penalties, anchor.penalties, weight, xp)
        return (1 - weight) * latest.load + weight * anchor.load, penalties


class Incumbent(NamedTuple):
    """Under a nonlinear cost the bound must be the flow's own, so there the two are replaced together."""

    anchor: Part
    flow: Mix
    objective: Array  # of `flow`; inf while none is feasible
    lower_bound: Array
    limit_price: Array  # [rows]; from which that follows,
    bound_load: Array  # [rows]; with the curve's tangent at these loads
    dual_bound: Array  # steers the temperature. Under a curve it is that of the last prices

    @classmethod
    def blank(cls, dual: Dual, xp: Any) -> "Incumbent":
        """If all demand may go unmet, the empty flow is the first anchor: mixing scales a routing down."""
        zeros, zero = xp.zeros(len(dual.limit)), xp.zeros(())
        empty = Part(zeros, zero, zero, zeros, dual.amount @ xp.where(dual.amount > 0, dual.penalty, 0.0))
        bound = zero + dual.goal.first_bound(dual)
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
    other: Array  # [arcs]; under a curve, for the flow's own bound; else for that of `cut_price`


def offer(
    dual: Dual, best: Incumbent, prices: Prices, routed: Routed, price: Array, steps: Array, algebra: Algebra
) -> Offer:
    """Return the routing, repaired if need be. Under linear costs the bound is to be taken at `price`."""
    xp, goal = algebra.xp, dual.goal
    price = goal.bound_price(
        dual, price if dual.curve.is_linear else prices.limit_price, prices.temperature, xp
    )
    flow = Mix.repairing(dual, Part.of(prices, routed), best.anchor, 2 * AIMED_OVERLOAD, xp)
    at_prices = dual.plain_costs(prices.load, price, algebra)
    if not goal.has_cuts:
        load = xp.where(flow.weight <= 1, flow.totals(dual, xp)[0], prices.load)
        return Offer(flow, price, at_prices, price, dual.plain_costs(load, price, algebra))
    threshold = xp.array(tuning.CUT_THRESHOLDS)[steps % len(tuning.CUT_THRESHOLDS)]
    cut = goal.cut_price(dual, prices.limit_price > threshold * prices.limit_price.max(), xp)
    return Offer(flow, price, at_prices, cut, dual.plain_costs(prices.load, cut, algebra))


def improved(
    dual: Dual,
    best: Incumbent,
    prices: Prices,
    offered: Offer,
    costs: tuple[Array, Array],
    tol: Array,
    xp: Any,
) -> Incumbent:
    """Return the incumbent with what is better in the offer, whose two sets of arc costs give these `costs`.

    Of two flows that are optimal to `tol`, the one with the higher tie weight is better.
    """
    flow, price, latest = offered.flow, offered.limit_price, offered.flow.latest
    (load, penalties), is_feasible = flow.totals(dual, xp), flow.weight <= 1
    objective = xp.where(is_feasible, dual.objective(load, penalties, xp), np.inf)
    objective = xp.minimum(objective, trimmed_value(dual, latest, xp)[0])
    dual_bound = dual.lagrangian(costs[0], prices.load, price, xp)
    if dual.goal.has_cuts:
        of_cut = dual.lagrangian(costs[1], prices.load, offered.cut_price, xp)
        dual_bound, price = either(of_cut > dual_bound, (of_cut, offered.cut_price), (dual_bound, price), xp)
    if dual.curve.is_linear:
        bound, takes_bound = dual_bound, dual_bound > best.lower_bound
        is_optimal = objective - best.lower_bound < tol * dual.goal.gap_unit(dual, objective)
        takes_flow = (objective < best.objective) | (
            is_optimal & (latest.tie_weight > best.flow.latest.tie_weight)
        )
    else:
        load = xp.where(is_feasible, load, prices.load)
        bound = dual.lagrangian(costs[1], load, price, xp)
        takes_flow = objective - bound < best.objective - best.lower_bound
        takes_bound = takes_flow | ((best.objective == np.inf) & (bound > best.lower_bound))
    is_anchor = (flow.weight == 0) & (not dual.goal.is_scalable)
    return Incumbent(
        either(is_anchor, latest, best.anchor, xp),
        *either(takes_flow, (flow, objective), (best.flow, best.objective), xp),
        *either(takes_bound, (bound, price, load), (best.lower_bound, best.limit_price, best.bound_load), xp),
        xp.fmax(best.dual_bound if dual.curve.is_linear else 0.0, dual_bound),
    )


def trimmed_value(dual: Dual, routing: Part, xp: Any) -> tuple[Array, Array]:
    """Return the goal's `trimmed_value` of this routing."""
    return dual.goal.trimmed_value(dual, routing.load, routing.price, routing.penalties, xp)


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
