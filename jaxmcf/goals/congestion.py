"""The least congestion: the least factor z with `background + load <= z * limit` on every row.

Its dual has prices with `price @ limit = 1`, and z is the multiplier of that constraint.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.formulation.transforms.congestion import CongestionAsArcs
from jaxmcf.goals.cost import Goal
from jaxmcf.goals.terms import Optimum, PathProgram, Probe, QuickFlow, Terms, TieBreak
from jaxmcf.linalg.algebra import TINY, Algebra, Array, Product
from jaxmcf.masters.job import ROUNDING, Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.path_columns import PathColumns
from jaxmcf.oracles.pricing import pricer_for

ROUTINGS = 8  # that are averaged for an upper bound
AVERSION = 6.0  # in those, the fullest row's weight is e to this power times an empty one's
HEADROOM = 1.25  # the ceiling of `CongestionAsArcs` over that bound, so that its limits have slack
FULLEST = 0.8  # the first prices are on the rows above this share of the mean utilisation
TYPICAL_PRICE = 2.5  # in first prices of a row that has e times that utilisation
LEVEL_STEPS = 40  # the most of Newton's method for the level
COST_GAP = 1e-6  # of the cheapest optimum


@dataclass(frozen=True)
class Congestion(Goal):
    """Any flow that meets the demand is feasible."""

    has_cuts: ClassVar[bool] = True
    nearness: ClassVar[float] = 0.1  # a whole region of rows is often nearly the fullest

    def bound(self, job: Job, price: Floats, load: Floats | None = None) -> float:
        paid = job.oracle.route(job.zero_cost + price).cost + total_cost(job.form.rows.background, price)
        return paid / worth if (worth := job.capacity_value(price)) else 0.0

    def idle_price(self, form: StandardForm) -> Floats:
        utilisation = form.rows.background / np.where(form.rows.limit > 0, form.rows.limit, np.inf)
        return 1.0 * ((utilisation == utilisation.max()) & (utilisation > 0))

    def quick_flow(self, form: StandardForm) -> QuickFlow | None:
        oracle, zeros = pricer_for(form, "cpu"), np.zeros(len(form.rows))
        cost = np.where(form.rows.is_shut, np.inf, form.cost.linear + form.row_tie_cost)
        columns = oracle.columns(cost, zeros, aggregated=True)
        if not np.isfinite(columns.cost) or columns.total()[form.rows.limit == 0].any():
            return None
        flows = oracle.flows(np.zeros(1, np.int64), columns.detail, np.ones(1))
        return QuickFlow(Answer(zeros, columns.total(), flows), form.congestion(columns.total()))

    def as_arcs(self, form: StandardForm, backend: str) -> Transform:
        return CongestionAsArcs.lower(form, HEADROOM * _upper_bound(form, backend))

    def path_program(self, job: Job, columns: PathColumns) -> PathProgram:
        demand, limit = job.form.pairs, job.open_capacity
        evenly = demand.moving_amount[columns.pair] / np.bincount(columns.pair)[columns.pair]
        limit = limit * (job.form.congestion(columns.load(evenly)) or 1.0)
        share, worth = -job.form.rows.background / limit, np.full(len(demand.amount), np.inf)
        return PathProgram(
            limit, share, demand.moving_amount, worth, True, demand.amount[demand.moving].mean()
        )

    def path_prices(self, job: Job, price: Floats) -> Floats:
        return price / (job.capacity_value(price) or 1.0)

    def with_paths(self, job: Job, proof: Proof, columns: PathColumns) -> Proof:
        amount, pair = job.form.pairs.moving_amount, columns.pair
        flow = np.where(np.bincount(pair, columns.flow, len(amount))[pair] > 0, columns.flow, 1.0)
        flow = flow * (amount[pair] / np.bincount(pair, flow, len(amount))[pair])
        load = columns.load(flow)
        return replace(
            proof, objective=job.form.congestion(load), flow=load, routes=replace(columns, flow=flow)
        )

    def tie_break(self, optimum: Optimum) -> TieBreak:
        capacity, level = optimum.capacity, optimum.objective * (1 + optimum.room)
        scaled = np.maximum(np.where(capacity < np.inf, level, 1.0) * capacity, optimum.load)
        return TieBreak(np.where(capacity > 0, scaled, 0.0), np.inf, COST_GAP)

    def restated(self, objective: float, load: Floats, capacity: Floats, sent: float) -> float:
        return float(np.max(load[capacity > 0] / capacity[capacity > 0], initial=0.0))

    def limit_slope(self, objective: float, price: Floats, limit_value: float) -> tuple[Floats, float]:
        factor = 1 / (limit_value or np.inf)
        return -objective * factor * price, factor

    def allowed(self, terms: Terms, level: Array, xp: Any) -> Array:
        return xp.where(terms.scale > 0, level * terms.scale - terms.background, np.inf)

    def row_scale(self, terms: Terms, level: Array, xp: Any) -> Array:
        return xp.maximum(level, TINY**0.25) * terms.scale  # the floor leaves room to square a slack

    def value(self, terms: Terms, load: Array, cost: Array, xp: Any) -> Array:
        return xp.max(_utilisation(terms, load, xp))

    def dual_value(self, terms: Terms, routed_cost: Array, price: Array, xp: Any) -> Array:
        worth = price @ terms.scale
        return (routed_cost + price @ terms.background) / xp.where(worth > 0, worth, np.inf)

    def first_prices(self, terms: Terms, probe: Probe, xp: Any) -> tuple[Array, Array]:
        """One step of Sinkhorn's scaling towards the mean utilisation gives prices in temperatures."""
        utilisation = _utilisation(terms, probe.load, xp)
        mean = utilisation @ probe.load / xp.maximum((terms.scale > 0) @ probe.load, TINY)
        aim = FULLEST * xp.where(mean > 0, mean, utilisation.max())
        excess = xp.log(xp.maximum(utilisation / xp.maximum(aim, TINY), 1.0))
        price = self.normalised(terms, xp.where(probe.price.any(), probe.price, excess), xp)
        return price, TYPICAL_PRICE / (excess @ terms.scale)

    def normalised(self, terms: Terms, price: Array, xp: Any) -> Array:
        return price / xp.maximum(price @ terms.scale, TINY)

    def cut_price(self, terms: Terms, is_on_cut: Array, xp: Any) -> Array:
        return self.normalised(terms, 1.0 * is_on_cut, xp)

    def slack_value(self, terms: Terms, price: Array, slack: Array, xp: Any) -> Array:
        """The slack that all rows have in common only lowers the congestion."""
        common = xp.min(xp.where(terms.scale > 0, slack / terms.scale, np.inf))
        return price @ slack - xp.where(common < np.inf, common, 0.0)

    def level(
        self,
        terms: Terms,
        response: Callable[[Array], tuple[Array, Array]],
        free_load: Array,
        metric: Array,
        algebra: Algebra,
    ) -> Array:
        """`price @ scale` is convex and falls with the level, so Newton's method from below never overshoots.

        It starts where the price of a single row would reach 1.
        """
        xp, is_priced = algebra.xp, (free_load > -np.inf) & (terms.scale > 0)
        scale = xp.where(is_priced, terms.scale, np.inf)
        alone = xp.where(is_priced, (free_load + terms.background - metric / scale) / scale, -np.inf)
        first = xp.where(is_priced.any(), alone.max(), 0.0)

        def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            step, level, price, fall = carry
            level = level + (price @ terms.scale - 1) / xp.maximum(fall @ terms.scale**2, TINY)
            return step + 1, level, *response(level)

        return algebra.while_loop(
            lambda carry: (carry[0] < LEVEL_STEPS) & (carry[2] @ terms.scale > 1 + ROUNDING),
            advance,
            (0, first, *response(first)),
        )[1]

    def level_step(self, terms: Terms, excess: Array, solve: Product, xp: Any) -> tuple[Array, Array]:
        per_unit = solve(terms.scale)
        rise = excess / xp.maximum(per_unit @ terms.scale, TINY)
        return rise, rise * per_unit


def _utilisation(terms: Terms, load: Array, xp: Any) -> Array:
    return (load + terms.background) / xp.where(terms.scale > 0, terms.scale, np.inf)


def _upper_bound(form: StandardForm, backend: str) -> float:
    """Return an upper bound on the least congestion, from a few rounds of multiplicative weights."""
    oracle, rows = pricer_for(form, backend), form.rows
    closed = np.where((form.cost.linear == np.inf) | (rows.limit == 0), np.inf, 0.0)
    inverse = 1 / np.where(rows.limit > 0, rows.limit, np.inf)
    load, weight, least = np.zeros(len(rows)), np.ones(len(rows)), np.inf
    for count in range(1, ROUTINGS + 1):
        routing = oracle.route(closed + weight * inverse)
        if routing.cost == np.inf:  # the method will say what is cut off
            return 1.0
        load += (routing.flow - load) / count
        least, ratio = min(least, form.congestion(load)), (load + rows.background) * inverse
        weight = np.exp(AVERSION * ratio / (ratio.max() or 1.0))
    return least
