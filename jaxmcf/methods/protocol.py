"""What the solve loop and a method expect of each other."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, TypeVar, runtime_checkable

import numpy as np

from jaxmcf.methods.arc_costs import POLE_MARGIN, ArcCosts, DelayCosts, arc_costs
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.costs import Linear
from jaxmcf.model.problem import CAPACITY_TOLERANCE, Problem
from jaxmcf.model.solution import Routes, relative_gap
from jaxmcf.oracles.oracle import Oracle, Routing, total_cost

# Margins that keep a claim true when `verify` adds the same numbers in another order.
OVERLOAD = 0.9 * CAPACITY_TOLERANCE
ROUNDING = 2.0**-46
EXCESS = 1e-10


@dataclass(frozen=True, eq=False)
class Job:
    """One call of `solve`."""

    problem: Problem
    oracle: Oracle
    tol: float
    deadline: float  # on time.perf_counter's clock; for work that can be cut short within a step
    start_price: Floats  # [arcs]; 0 unless the solve starts from an earlier solution

    @cached_property
    def costs(self) -> ArcCosts:
        return arc_costs(self.problem)

    @cached_property
    def is_linear(self) -> bool:
        return isinstance(self.problem.cost, Linear)

    @cached_property
    def pole(self) -> Floats:
        """The loads at which the cost becomes infinite."""
        return (
            self.costs.pole if isinstance(self.costs, DelayCosts) else np.full(len(self.start_price), np.inf)
        )

    @cached_property
    def limit(self) -> Floats:
        """The most that an arc can carry, for either reason."""
        return np.minimum(self.problem.capacity, self.pole)

    @cached_property
    def free_cost(self) -> Floats:
        """Marginal costs in an empty network."""
        return self.costs.marginal(np.zeros(len(self.start_price)))

    @cached_property
    def base_cost(self) -> Floats:
        """The same with arcs of no capacity closed: no price has to keep flow off them."""
        return np.where(self.problem.capacity > 0, self.free_cost, np.inf)

    @cached_property
    def zero_length(self) -> Floats:
        """0 on open arcs, inf on closed ones."""
        return np.where(self.base_cost < np.inf, 0.0, np.inf)

    @cached_property
    def limited(self) -> Ints:
        """The open arcs that have a capacity."""
        return np.flatnonzero((self.problem.capacity < np.inf) & (self.base_cost < np.inf))

    def typical_cost(self, flow: Floats, arc_cost: Floats | None = None) -> float:
        """A positive scale for prices: the mean cost of the arcs in use, else the least of any arc."""
        arc_cost = self.base_cost if arc_cost is None else arc_cost
        cost, least = total_cost(arc_cost, flow), arc_cost[arc_cost > 0].min(initial=np.inf)
        return cost / flow.sum() if cost > 0 else float(least) if least < np.inf else 1.0

    def worth(self, price: Floats) -> float:
        """What all capacity is worth at these prices."""
        return total_cost(self.problem.capacity, price)

    def bound(self, price: Floats, routed_cost: float, load: Floats | None = None) -> float:
        """The Lagrangian bound, from the cost of routing at marginal cost + price.

        A smooth cost counts as its tangent at `load`, which lies below it.
        """
        bound = routed_cost - (1 + ROUNDING) * self.worth(price)
        if load is None or self.is_linear:
            return bound
        value, tangent = self.costs.value(load), total_cost(self.costs.marginal(load), load)
        # Near a pole the bound is a small difference of large numbers, and gives up their last digits.
        return bound - tangent + value - 1e-12 * max(0.0, tangent - 4 * abs(value))

    def is_certificate(self, length: Floats, routing: Routing) -> bool:
        """Whether the routing at these lengths needs more than the arcs offer. A pole is out of reach."""
        at_poles = total_cost(np.where(self.pole <= self.problem.capacity, self.limit, 0.0), length)
        offered = total_cost(self.limit, length)
        return routing.cost > (1 + EXCESS) * (offered - at_poles) + (1 - POLE_MARGIN) * at_poles

    def is_feasible(self, flow: Floats) -> bool:
        """For a flow that meets all demand."""
        return bool(
            np.all(flow <= np.minimum((1 + OVERLOAD) * self.problem.capacity, (1 - POLE_MARGIN) * self.pole))
        )


@dataclass(frozen=True, eq=False)
class Proof:
    """The best bound and the best feasible flow so far."""

    price: Floats
    lower_bound: float
    bound_load: Floats  # where a smooth cost's tangent was taken
    objective: float = math.inf
    flow: Floats | None = None
    routes: Routes | None = None
    infeasible_at: Floats | None = None  # the lengths of a certificate, for the open arcs

    @classmethod
    def blank(cls, job: Job) -> "Proof":
        """No load lowers the cost, so that of an empty network is a bound."""
        zeros = np.zeros(len(job.start_price))
        return cls(zeros, job.costs.value(zeros), zeros)

    @classmethod
    def from_first(cls, job: Job, price: Floats, routing: Routing) -> "Proof":
        """From the first routing, which shows whether every pair has a path at all."""
        if routing.cost == math.inf:
            return replace(cls.blank(job), infeasible_at=0 * price)
        return cls.blank(job).with_bound(job.bound(price, routing.cost, 0 * price), price)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, min(self.lower_bound, self.objective))

    def with_bound(self, lower_bound: float, price: Floats) -> "Proof":
        return replace(self, lower_bound=lower_bound, price=price) if lower_bound > self.lower_bound else self

    def with_flow(self, job: Job, flow: Floats, routes: Routes) -> "Proof":
        """For linear costs: keep a flow that meets all demand, if it is feasible and cheaper."""
        objective = total_cost(job.base_cost, flow)
        if objective < self.objective and job.is_feasible(flow):
            return replace(self, objective=objective, flow=flow, routes=routes)
        return self

    def with_priced_flow(
        self, job: Job, flow: Floats, routes: Routes, price: Floats, routed_cost: float
    ) -> "Proof":
        """Offer a flow, with the cost of routing at its marginal costs + price.

        A smooth cost's bound must be the flow's own, so the two are kept or dropped together.
        """
        bound = job.bound(price, routed_cost, flow)
        if job.is_linear:
            return self.with_bound(bound, price).with_flow(job, flow, routes)
        if job.is_feasible(flow):
            offer = Proof(price, bound, flow, job.costs.value(flow), flow, routes)
            return offer if self.flow is None or offer.gap < self.gap else self
        return Proof(price, bound, flow) if self.flow is None and bound > self.lower_bound else self


class State(Protocol):
    """What changes. A step returns a new state, and the old one's proof stays as it was."""

    @property
    def proof(self) -> Proof: ...

    @property
    def note(self) -> str:
        """A few words on the last step, for the log."""

    @property
    def is_stalled(self) -> bool:
        """Whether further steps would be of no use."""


OwnState = TypeVar("OwnState", bound=State)


@runtime_checkable
class Method(Protocol[OwnState]):
    name: ClassVar[str]

    def init(self, job: Job) -> OwnState: ...

    def step(self, job: Job, state: OwnState) -> OwnState: ...
