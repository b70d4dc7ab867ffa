"""The smoothed dual function, and the exact bounds beside it.

    maximise over prices    soft routing cost at (linear cost + price)  -  conjugate of the rows' cost

A row's cost is its curve plus a barrier at its limit. So its price is `marginal cost + limit price`, and the
conjugate's gradient is the load that the row would choose at that price.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from jaxmcf.formulation.costs.arc_cost import ArcCost
from jaxmcf.formulation.form import Goal, PairDemand, StandardForm
from jaxmcf.masters.algebra import Algebra, Array, Sparse
from jaxmcf.masters.job import OVERLOAD
from jaxmcf.methods.entropic import tuning
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.soft.circuit import Focus, SoftLoading, strong_components

Tree = TypeVar("Tree")

TINY = 1e-300  # stands in for 0 in a divisor


@dataclass(frozen=True, eq=False)
class Dual:
    """A standard form for pairs, as arrays that may be NumPy's or JAX's."""

    goal: Goal
    curve: ArcCost  # the nonlinear part of the cost alone
    linear: Array  # [rows]; 0 on a closed row
    limit: Array  # [rows]; inf on a closed row too
    scale: Array  # [rows]; as in Rows, but 0 where there is no limit
    pole: Array  # [rows]; as in ArcCost
    background: Array  # [rows]; as in Rows
    is_open: Array  # [rows]
    is_curved: Array  # [rows]; whether the marginal cost depends on the load
    by_arc: Sparse  # [arcs, rows]
    closed: Array  # [arcs]; inf on those that load a closed row, else 0
    free_cost: Array  # [arcs]; the marginal cost in an empty network
    least_cost: Array  # [arcs]; in temperatures. See `soft_costs`
    amount: Array  # [pairs]; 0 where none has to move
    penalty: Array  # [pairs]; under fairness, the weights
    total_weight: Array  # scalar; under fairness. Else 0
    is_capacity: Array  # [rows]; as in Rows
    noise: Array  # [rows]; standard normal numbers
    fineness: Array  # scalar; below 1 where a very small share of a pair can fill a row
    constant: Array  # scalar; added to the cost. Under throughput it makes that minus the value routed

    @classmethod
    def of(cls, form: StandardForm, algebra: Algebra) -> "Dual":
        """The form's limits, amounts and costs may be traced."""
        xp, rows, demand, tail = algebra.xp, form.rows, form.demand, form.graph.tail
        assert isinstance(demand, PairDemand)
        by_arc, zeros = Sparse.of(form.by_arc, "cpu"), np.zeros(len(rows))
        to_arcs = algebra.products(by_arc, len(tail), len(rows))[0]
        free = form.cost.marginal(zeros)
        is_open = (free < np.inf) & ~(rows.is_capacity & (rows.limit == 0))
        limit = xp.where(is_open, rows.limit, np.inf)
        amount = xp.where(demand.origin != demand.destination, demand.amount, 0.0)
        room = xp.minimum(limit, form.cost.pole)
        least_room = xp.min(xp.where(is_open & (room > 0), room, np.inf))
        largest = amount.max(initial=0.0)
        if form.goal == Goal.FAIRNESS:  # a pair sends what fits, however much it wants
            largest = xp.minimum(largest, xp.max(xp.where(room < np.inf, room, 0.0)))
        return cls(
            form.goal,
            replace(form.cost, linear=zeros),
            xp.where(is_open, form.cost.linear, 0.0),
            limit,
            xp.where(limit < np.inf, xp.maximum(abs(limit), rows.least_scale), 0.0),
            form.cost.pole,
            rows.background,
            is_open,
            is_open & ~form.cost.is_straight,
            by_arc,
            xp.where(to_arcs(1.0 * ~is_open) > 0, np.inf, 0.0),
            to_arcs(xp.where(is_open, free, 0.0)),
            _least_costs(form),
            amount,
            demand.penalty if demand.utility is None else demand.utility.weight,
            xp.zeros(()) + (0.0 if demand.utility is None else demand.utility.total),
            rows.is_capacity,
            np.random.default_rng(0).standard_normal(len(rows)),
            xp.minimum(tuning.PLAIN_RANGE * least_room / xp.maximum(largest, TINY), 1.0),
            -(amount @ demand.penalty) if form.goal == Goal.THROUGHPUT else xp.zeros(()),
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

    def soft_costs(self, price: Array, temperature: Array, algebra: Algebra) -> Array:
        """[arcs]: what the soft oracle is asked about, in temperatures. Closed arcs are not yet inf.

        A loop that cost nothing would tie with the direct way. So cheap arcs are raised to `least_cost`, at
        which the weights of the arcs out of a node add up to well below 1.
        """
        raised = algebra.xp.maximum(self.least_cost - self.free_cost / temperature, 0.0)
        return self.to_arcs(self.linear + price, algebra) / temperature + raised

    def query(self, prices: "Prices", focus: Focus | None, algebra: Algebra) -> "Query":
        """What to ask the soft oracle at these prices."""
        arc_cost = self.soft_costs(prices.total, prices.temperature, algebra) + self.closed
        return Query(prices, arc_cost, self.penalty / prices.temperature, focus)

    def focus(self, prices: "Prices", load: Array, error: Array, seed: Array, algebra: Algebra) -> Focus:
        """For the tape of a routing near this one.

        The larger the Newton step's `error`, the rougher it may be.
        """
        xp = algebra.xp
        cut = xp.clip(tuning.CUT_SHARE * error, tuning.LEAST_CUT, tuning.MOST_CUT)
        size = (
            xp.where(self.scale > 0, xp.minimum(load, self.scale), load)
            + tuning.LEAST_LOAD * load.max()
            + TINY
        )
        probe = xp.roll(self.noise, seed) / (tuning.SAMPLING_ERROR * cut * xp.sqrt(size))
        is_watched = self.may_be_priced(prices, load, tuning.WATCHED, xp)
        return Focus(self.to_arcs(xp.where(is_watched, probe, 0.0), algebra), cut * self.fineness)

    def may_be_priced(self, prices: "Prices", load: Array, nearness: float, xp: Any) -> Array:
        """[rows]: those with a curve or a price, or whose load is within this share of its limit."""
        is_near = load > self.allowed(prices.congestion, xp) - nearness * self.scale
        return self.is_curved | (prices.limit_price > 0) | is_near

    def allowed(self, congestion: Array, xp: Any) -> Array:
        """[rows]: the limits on the routed load. Under congestion they scale with it."""
        if self.goal != Goal.CONGESTION:
            return self.limit + tuning.AIMED_OVERLOAD * OVERLOAD * self.scale
        return xp.where(self.scale > 0, congestion * self.scale - self.background, np.inf)

    def objective(self, load: Array, penalties: Array, xp: Any) -> Array:
        """That of a flow with these loads, whose unmet demand costs `penalties`."""
        if self.goal == Goal.CONGESTION:
            return xp.max((load + self.background) / xp.where(self.scale > 0, self.scale, np.inf))
        return self.linear @ load + self.curve.value(load) + penalties + self.constant

    def gap_scale(self, objective: Array) -> Array:
        """What the gap is a share of."""
        return self.total_weight if self.goal == Goal.FAIRNESS else abs(objective)

    def lagrangian(self, routed_cost: Array, load: Array, limit_price: Array, xp: Any) -> Array:
        """The dual function, from a routing's cost at the marginal costs of `load` plus `limit_price`."""
        if self.goal == Goal.CONGESTION:
            worth = limit_price @ self.scale
            return (routed_cost + limit_price @ self.background) / xp.where(worth > 0, worth, np.inf)
        intercept = self.curve.value(load) - self.marginal(load, xp) @ load
        return (
            routed_cost + intercept - limit_price @ xp.where(self.scale > 0, self.limit, 0.0) + self.constant
        )


def loop_costs(form: StandardForm) -> Floats:
    """[arcs]: costs, in temperatures, that keep the weight of all walks finite. They are 0 off any loop."""
    _, tail, head = form.graph
    component = strong_components(form.graph)
    is_on_loop = (component[tail] == component[head]) & (form.lists is None)
    return np.where(is_on_loop, tuning.LOOP_COST + np.log(np.bincount(tail)[tail]), 0.0)


def _least_costs(form: StandardForm) -> Floats:
    """[arcs]: `Dual.least_cost`.

    Where the goal has no cost, it also makes the cheap optimum the likely one.
    """
    (nodes, tail, head), tie, demand = form.graph, form.row_tie_cost[form.row_of_arc], form.demand
    branching = np.log(np.bincount(tail)[tail])
    least = tuning.LOOP_COST + branching if form.lists is None else np.zeros(len(tail))
    if tie.any():
        least += tuning.TIE_COST * np.minimum(tie / np.median(tie[tie > 0]), tuning.DEAREST_TIE)
    if not isinstance(demand, PairDemand) or demand.utility is None or form.lists is not None:
        return least
    # An arc between the ends of a pair with no limit is full at the optimum, so it has no flow to spare.
    unlimited = (demand.origin.astype(np.int64) * nodes + demand.destination)[demand.utility.is_unlimited]
    return np.where(
        np.isin(tail.astype(np.int64) * nodes + head, unlimited), tuning.FULL_LOOP_COST + branching, least
    )


class Prices(NamedTuple):
    """A point of the smoothed dual."""

    load: Array  # [rows]; at which the curve's marginal cost is taken
    limit_price: Array  # [rows]
    total: Array  # [rows]; that marginal cost plus the limit price
    congestion: Array  # scalar; the multiplier of `limit_price @ limit = 1`, under that goal
    temperature: Array  # scalar
    barrier: Array  # scalar; the barrier parameter, about a priced row's limit price times its slack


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


def slack(dual: Dual, limit_price: Array, barrier: Array) -> Array:
    """[rows]: how far below its limit a row would stay at this price, under the shifted log barrier.

    It is MARGIN of the limit where the price sets in, and then falls like `barrier / price`. So the routing
    ends strictly feasible, and the small rows, which converge last, get the widest margins.
    """
    widest = tuning.MARGIN * dual.scale
    return widest / (1 + limit_price * widest / barrier)


def barrier_stiffness(dual: Dual, limit_price: Array, barrier: Array, xp: Any) -> Array:
    """[rows]: the derivative of the limit price by the load; 0 where there is no price."""
    return xp.where(limit_price > 0, barrier / xp.maximum(slack(dual, limit_price, barrier) ** 2, TINY), 0.0)


def either(holds: Array, one: Tree, other: Tree, xp: Any) -> Tree:
    """`one if holds else other`, for nested tuples of arrays and a flag that may be traced."""
    first: Any = one
    if not isinstance(first, tuple):
        return xp.where(holds, one, other)
    parts = (either(holds, part, rival, xp) for part, rival in zip(first, cast(Any, other), strict=True))
    return cast(Tree, getattr(type(first), "_make", tuple)(parts))
