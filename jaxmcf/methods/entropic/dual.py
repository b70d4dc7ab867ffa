"""The smoothed dual function, and the exact bounds beside it.

    maximise over prices    soft routing cost at (linear cost + price)  -  conjugate of the rows' cost

A row's cost is its curve plus a barrier at its limit. So its price is `marginal cost + limit price`, and the
conjugate's gradient is the load that the row would choose at that price.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from jaxmcf.formulation.costs.arc_cost import ArcCost
from jaxmcf.formulation.form import StandardForm
from jaxmcf.goals.cost import Goal
from jaxmcf.goals.table import goal_of
from jaxmcf.goals.terms import Terms
from jaxmcf.linalg.algebra import TINY, Algebra, Array, Sparse
from jaxmcf.methods.entropic import tuning
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.soft.circuit import Focus, SoftLoading, strong_components

Tree = TypeVar("Tree")


@dataclass(frozen=True, eq=False)
class Dual(Terms):
    """A standard form for pairs, as arrays that may be NumPy's or JAX's."""

    goal: Goal
    curve: ArcCost  # the nonlinear part of the cost alone
    linear: Array  # [rows]; 0 on a closed row
    pole: Array  # [rows]; as in ArcCost
    is_open: Array  # [rows]
    is_curved: Array  # [rows]; whether the marginal cost depends on the load
    by_arc: Sparse  # [arcs, rows]
    closed: Array  # [arcs]; inf on those that load a closed row, else 0
    free_cost: Array  # [arcs]; the marginal cost in an empty network
    least_cost: Array  # [arcs]; in temperatures. See `soft_costs`
    tie_cost: Array  # [rows]; in temperatures, at a tie weight of 1. It is 0 if the goal has a cost
    least_tie_weight: Array  # scalar; at which even the cheapest arc's tie cost counts. 0 if none has any
    noise: Array  # [rows]; standard normal numbers

    @classmethod
    def of(cls, form: StandardForm, algebra: Algebra) -> "Dual":
        """Return the dual of a form, whose limits, amounts and costs may be traced."""
        xp, rows, demand, tail = algebra.xp, form.rows, form.pairs, form.graph.tail
        by_arc, zeros = Sparse.of(form.by_arc, "cpu"), np.zeros(len(rows))
        to_arcs = algebra.products(by_arc, len(tail), len(rows))[0]
        free = form.cost.marginal(zeros)
        is_open = (free < np.inf) & ~(rows.is_capacity & (rows.limit == 0))
        limit, (tie_cost, least_tie_weight) = xp.where(is_open, rows.limit, np.inf), _tie_costs(form)
        return cls(
            limit=limit,
            scale=xp.where(limit < np.inf, xp.maximum(abs(limit), rows.least_scale), 0.0),
            background=rows.background,
            is_capacity=rows.is_capacity,
            amount=xp.where(demand.origin != demand.destination, demand.amount, 0.0),
            penalty=demand.penalty if demand.utility is None else demand.utility.weight,
            goal=goal_of(form.goal),
            curve=replace(form.cost, linear=zeros),
            linear=xp.where(is_open, form.cost.linear, 0.0),
            pole=form.cost.pole,
            is_open=is_open,
            is_curved=is_open & ~form.cost.is_straight,
            by_arc=by_arc,
            closed=xp.where(to_arcs(1.0 * ~is_open) > 0, np.inf, 0.0),
            free_cost=to_arcs(xp.where(is_open, free, 0.0)),
            least_cost=_least_costs(form),
            tie_cost=tie_cost,
            least_tie_weight=np.float64(least_tie_weight),
            noise=np.random.default_rng(0).standard_normal(len(rows)),
        )

    @property
    def is_separable(self) -> bool:
        """Whether the cost is known to be a sum over the rows."""
        return self.curve.curve is None or self.curve.curve.is_separable

    def to_arcs(self, cost: Array, algebra: Algebra) -> Array:
        """[arcs]: from costs of the rows."""
        return algebra.products(self.by_arc, len(self.closed), len(self.limit))[0](cost)

    def to_rows(self, flow: Array, algebra: Algebra) -> Array:
        """[rows]: the loads, from flows on the arcs."""
        return algebra.products(self.by_arc, len(self.closed), len(self.limit))[1](flow)

    def marginal(self, load: Array, xp: Any) -> Array:
        """[rows]: the curve's marginal cost; 0 on a closed row."""
        return xp.where(self.is_open, self.curve.marginal(load), 0.0)

    def plain_costs(self, load: Array, limit_price: Array, algebra: Algebra) -> Array:
        """[arcs]: the marginal costs at these loads plus the limit prices, whose routing gives a bound."""
        return (
            self.to_arcs(self.linear + self.marginal(load, algebra.xp) + limit_price, algebra) + self.closed
        )

    def soft_costs(self, price: Array, temperature: Array, tie_weight: Array, algebra: Algebra) -> Array:
        """Return [arcs]: the costs for the soft oracle, in temperatures. Closed arcs are not yet inf.

        A loop that cost nothing would tie with the direct way. So cheap arcs are raised to `least_cost`, at
        which the weights of the arcs out of a node add up to well below 1.
        """
        raised = algebra.xp.maximum(self.least_cost - self.free_cost / temperature, 0.0)
        return (
            self.to_arcs((self.linear + price) / temperature + tie_weight * self.tie_cost, algebra) + raised
        )

    def query(self, prices: "Prices", focus: Focus | None, algebra: Algebra) -> "Query":
        """Return what to ask the soft oracle at these prices."""
        arc_cost = self.soft_costs(prices.total, prices.temperature, prices.tie_weight, algebra)
        return Query(prices, arc_cost + self.closed, self.penalty / prices.temperature, focus)

    def focus(self, prices: "Prices", load: Array, error: Array, seed: Array, algebra: Algebra) -> Focus:
        """Return the focus for the tape of a nearby routing. A larger `error` allows a rougher tape."""
        xp, cut = algebra.xp, algebra.xp.clip(tuning.CUT_SHARE * error, *tuning.CUT_RANGE)
        size = xp.where(self.scale > 0, xp.minimum(load, prices.scale), load) + tuning.LEAST_LOAD * load.max()
        probe = xp.roll(self.noise, seed) / (tuning.SAMPLING_ERROR * cut * xp.sqrt(size + TINY))
        is_watched = self.may_be_priced(prices, load, tuning.WATCHED, xp)
        # Where a very small share of a pair can fill a row, the tape must keep such shares.
        room = xp.minimum(
            xp.where(self.scale > 0, prices.scale, np.inf), xp.where(self.is_open, self.pole, np.inf)
        )
        largest = xp.maximum(xp.minimum(self.amount.max(), load.max()), TINY)
        fineness = xp.minimum(tuning.PLAIN_RANGE * room.min() / largest, 1.0)
        return Focus(self.to_arcs(xp.where(is_watched, probe, 0.0), algebra), cut * fineness)

    def may_be_priced(self, prices: "Prices", load: Array, share: float, xp: Any) -> Array:
        """Return [rows]: those with a curve or a price, or within `share * goal.nearness` of their limit."""
        is_near = load > self.allowed(prices.level, xp) - share * self.goal.nearness * prices.scale
        return self.is_curved | (prices.limit_price > 0) | is_near

    def allowed(self, level: Array, xp: Any) -> Array:
        """Return [rows]: the limits on the routed load."""
        return self.goal.allowed(self, level, xp)

    def at_level(self, prices: "Prices", load: Array, xp: Any) -> "Prices":
        """Return the prices with the level at which the priced rows would carry these loads, on average."""
        level = prices.limit_price @ (load + self.background)
        return prices._replace(level=level, scale=self.goal.row_scale(self, level, xp))

    def objective(self, load: Array, penalties: Array, xp: Any) -> Array:
        """Return the value of a flow with these loads, whose unmet demand costs `penalties`."""
        return self.goal.value(self, load, self.linear @ load + self.curve.value(load) + penalties, xp)

    def lagrangian(self, routed_cost: Array, load: Array, limit_price: Array, xp: Any) -> Array:
        """Return the dual function, from a routing's cost at the marginal costs of `load` plus the prices."""
        intercept = self.curve.value(load) - self.marginal(load, xp) @ load
        return self.goal.dual_value(self, routed_cost + intercept, limit_price, xp)


def loop_costs(form: StandardForm) -> Floats:
    """Return [arcs]: costs, in temperatures, that keep the weight of all walks finite; 0 off any loop."""
    component = strong_components(form.graph)
    return _least_costs(form) * (component[form.graph.tail] == component[form.graph.head])


def _least_costs(form: StandardForm) -> Floats:
    tail = form.graph.tail
    return (tuning.LOOP_COST + np.log(np.bincount(tail)[tail])) * (form.lists is None)


def _tie_costs(form: StandardForm) -> tuple[Floats, float]:
    """Return `Dual.tie_cost` and `Dual.least_tie_weight`."""
    if form.tie_cost is None:
        return np.zeros(len(form.rows)), 0.0
    positive = form.tie_cost[form.tie_cost > 0]
    median = np.median(positive)
    unit, least = (
        max(median, positive.max() / tuning.TIE_RANGE),
        max(positive.min(), median / tuning.TIE_RANGE),
    )
    cost = tuning.TIE_COST * form.row_tie_cost / unit
    if form.utility is not None and form.lists is None and form.rows.is_arc.all():
        # An arc between the ends of a pair with no limit is full at every optimum, so it decides nothing.
        (nodes, tail, head), pairs = form.graph, form.pairs
        unlimited = (pairs.origin.astype(np.int64) * nodes + pairs.destination)[form.utility.is_unlimited]
        cost[form.row_of_arc[np.isin(tail.astype(np.int64) * nodes + head, unlimited)]] = 0.0
    return cost, unit / least


class Prices(NamedTuple):
    """A point of the smoothed dual."""

    load: Array  # [rows]; at which the curve's marginal cost is taken
    limit_price: Array  # [rows]
    total: Array  # [rows]; that marginal cost plus the limit price
    level: Array  # scalar; the factor on the limits, under a goal that scales them
    scale: Array  # [rows]; the goal's `row_scale`, which is fixed during a step
    temperature: Array  # scalar
    barrier: Array  # scalar; the barrier parameter, about a priced row's limit price times its slack
    tie_weight: Array  # scalar; the factor on `Dual.tie_cost`

    @property
    def slack(self) -> Array:
        """[rows]: how far below its limit each row would stay at its price, under the shifted log barrier.

        It is MARGIN of the limit where the price sets in, and then falls like `barrier / price`. So the
        routing ends strictly feasible, and the small rows, which converge last, get the widest margins.
        """
        widest = tuning.MARGIN * self.scale
        return widest / (1 + self.limit_price * widest / self.barrier)

    def barrier_curvature(self, xp: Any) -> Array:
        """Return [rows]: the derivative of the limit price by the load; 0 where there is no price."""
        return xp.where(self.limit_price > 0, self.barrier / xp.maximum(self.slack**2, TINY), 0.0)


class Query(NamedTuple):
    """Prices, and the arguments of `SoftOracle.load` at them."""

    prices: Prices
    arc_cost: Array  # [arcs]
    penalty: Array  # [pairs]
    focus: Any  # a Focus; None for no tape


class Routed(NamedTuple):
    """The soft routing at some `Prices`."""

    value: Array  # scalar; its cost less the temperature times its entropy
    load: Array  # [rows]
    penalties: Array  # scalar

    @classmethod
    def of(cls, dual: Dual, loading: SoftLoading, temperature: Array, algebra: Algebra) -> "Routed":
        return cls(
            temperature * loading.value, dual.to_rows(loading.flow, algebra), temperature * loading.penalties
        )


def either(holds: Array, one: Tree, other: Tree, xp: Any) -> Tree:
    """`one if holds else other`, for nested tuples of arrays and a flag that may be traced."""
    first: Any = one
    if not isinstance(first, tuple):
        return xp.where(holds, one, other)
    parts = (either(holds, part, rival, xp) for part, rival in zip(first, cast(Any, other), strict=True))
    return cast(Tree, getattr(type(first), "_make", tuple)(parts))
