"""What the solve loop and a method expect of each other."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol, TypeVar, runtime_checkable

import numpy as np

from jaxmcf.model.checks import Floats, Ints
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
    def base_cost(self) -> Floats:
        """Unit costs, with arcs of no capacity closed: no price has to keep flow off them."""
        return np.where(self.problem.capacity > 0, self.problem.cost.unit_cost, np.inf)

    @cached_property
    def zero_length(self) -> Floats:
        """0 on open arcs, inf on closed ones."""
        return np.where(self.base_cost < np.inf, 0.0, np.inf)

    @cached_property
    def limited(self) -> Ints:
        """The open arcs that have a capacity."""
        return np.flatnonzero((self.problem.capacity < np.inf) & (self.base_cost < np.inf))

    def typical_cost(self, flow: Floats) -> float:
        """A positive scale for prices: the mean cost of the arcs in use, else the least of any arc."""
        cost, positive = total_cost(self.base_cost, flow), self.base_cost[self.base_cost > 0]
        least = positive.min(initial=np.inf)
        return cost / flow.sum() if cost > 0 else float(least) if least < np.inf else 1.0

    def worth(self, price: Floats) -> float:
        """What all capacity is worth at these prices."""
        return total_cost(self.problem.capacity, price)

    def bound(self, price: Floats, routing: Routing) -> float:
        """The Lagrangian bound, from the routing at cost + price."""
        return routing.cost - (1 + ROUNDING) * self.worth(price)

    def is_certificate(self, length: Floats, routing: Routing) -> bool:
        """Whether the routing at these lengths needs more than capacity offers."""
        return routing.cost > (1 + EXCESS) * self.worth(length)

    def is_feasible(self, flow: Floats) -> bool:
        """For a flow that meets all demand."""
        return bool(np.all(flow <= (1 + OVERLOAD) * self.problem.capacity))


@dataclass(frozen=True, eq=False)
class Proof:
    """The best bound and the best feasible flow so far."""

    price: Floats
    lower_bound: float = 0.0  # costs are >= 0, so this holds at zero prices
    objective: float = math.inf
    flow: Floats | None = None
    routes: Routes | None = None
    infeasible_at: Floats | None = None  # the lengths of a certificate, for the open arcs

    @classmethod
    def from_first(cls, job: Job, price: Floats, routing: Routing) -> "Proof":
        """From the first routing, which shows whether every pair has a path at all."""
        zeros = np.zeros(len(price))
        if routing.cost == math.inf:
            return cls(zeros, infeasible_at=zeros)
        return cls(zeros).with_bound(job.bound(price, routing), price)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, min(self.lower_bound, self.objective))

    def with_bound(self, lower_bound: float, price: Floats) -> "Proof":
        return replace(self, lower_bound=lower_bound, price=price) if lower_bound > self.lower_bound else self

    def with_flow(self, job: Job, flow: Floats, routes: Routes) -> "Proof":
        """Keep a flow that meets all demand, if it is feasible and cheaper."""
        objective = total_cost(job.base_cost, flow)
        if objective < self.objective and job.is_feasible(flow):
            return replace(self, objective=objective, flow=flow, routes=routes)
        return self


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
