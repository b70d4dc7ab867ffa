"""The best bound and the best feasible flow that a method has found."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.formulation.answer import Flows
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import CommodityDemand, Utility
from jaxmcf.masters.job import ROUNDING, Job
from jaxmcf.model.checks import Floats
from jaxmcf.model.result import relative_gap


@dataclass(frozen=True, eq=False)
class Proof:
    """A method offers it bounds and flows, and it keeps those that are better.

    Only it decides the outcome. Where the goal is a maximum, its objective is the negative of that.
    """

    price: Floats  # [rows]; from which the bound follows
    lower_bound: float
    bound_load: Floats  # [rows]; where a nonlinear cost's tangent was taken for the bound
    objective: float = math.inf
    flow: Floats | None = None  # [rows]; the loads of the best feasible flow
    routes: Flows | None = None  # and how that flow splits up
    unmet: Floats | None = None  # [pairs]; what it leaves unmet, in a form with penalties
    sent: Floats | None = None  # [pairs]; what it carries, under fairness
    utility: Utility | None = None  # the form's, whose weights then measure the gap
    certificate: Floats | None = None  # [rows]; Farkas multipliers of the open rows, if it is infeasible
    noise: float = 0.0  # where costs cancel, an objective and a bound this near 0 both count as 0
    flow_gradient: Floats | None = None  # [variables]; that of the form's `flow_cost`, at the flow
    stage_price: Floats | None = None  # [stages, rows + priorities]; the proof of a lexicographic goal
    zone_price: Floats | None = None  # the proof of a gravity model, as in `Solution`
    resumption: Floats | None = None  # numbers by which the same method can go on from here
    is_stationary: bool = False  # under a `flow_cost` that is not known to be convex

    @classmethod
    def blank(cls, job: Job) -> "Proof":
        """The proof before any routing. If no load can lower the cost, an empty network's cost is a bound."""
        form, zeros = job.form, np.zeros(len(job.capacity))
        is_loaded = form.rows.is_arc.copy()
        if isinstance(form.demand, CommodityDemand) and form.demand.by_flow is not None:
            is_loaded[form.demand.by_flow.indices] = True
        can_fall = (
            form.flow_cost is not None or form.logit is not None or np.any(is_loaded & (job.free_cost < 0))
        )
        bound = job.costs.value(zeros) if not (can_fall or form.goal.is_maximised) else -math.inf
        return cls(zeros, bound, zeros, utility=form.utility)

    @classmethod
    def from_first(cls, job: Job, price: Floats, routed_cost: float) -> "Proof":
        """Return the proof that the first routing gives, at `base_cost + price`.

        If some demand has no way at all, that shows here.
        """
        if routed_cost == math.inf:
            return replace(cls.blank(job), certificate=0 * price)
        return cls.blank(job).with_bound(job.bound(price, routed_cost, 0 * price), price)

    @property
    def gap(self) -> float:
        """The proven relative gap; inf while there is no feasible flow."""
        if self.utility is not None:
            return self.utility.gap(self.lower_bound, self.objective)
        return relative_gap(self.objective, min(self.lower_bound, self.objective))

    def is_open(self, job: Job) -> bool:
        """Whether there is work left: the gap is above `job.tol`, and infeasibility is not proven."""
        return self.gap > job.tol and self.certificate is None

    def with_bound(self, lower_bound: float, price: Floats) -> "Proof":
        """For linear costs: keep this bound and its prices, if it is higher."""
        if self.objective == 0 and -self.noise <= lower_bound < 0:
            lower_bound = 0.0
        return replace(self, lower_bound=lower_bound, price=price) if lower_bound > self.lower_bound else self

    def with_flow(self, job: Job, flow: Floats, routes: Flows) -> "Proof":
        """For linear costs: keep a flow that meets all demand, if it is feasible and cheaper."""
        objective, noise = total_cost(job.base_cost, flow), 4 * ROUNDING * job.absolute_cost(flow)
        objective = objective if abs(objective) > noise else 0.0
        if objective < self.objective and job.is_feasible(flow):
            better = replace(self, objective=objective, flow=flow, routes=routes, noise=noise)
            return better.with_bound(self.lower_bound, self.price)
        return self

    def with_priced_flow(
        self, job: Job, flow: Floats, routes: Flows, price: Floats, routed_cost: float
    ) -> "Proof":
        """Offer a flow and prices, with the cheapest routing's cost at the flow's marginal costs + price.

        A nonlinear cost's bound must be the flow's own, so there the two are kept or dropped together.
        """
        if job.is_linear:
            return self.with_bound(job.bound(price, routed_cost), price).with_flow(job, flow, routes)
        value = job.costs.value(flow)
        bound = job.bound(price, routed_cost, flow, value)
        if job.is_feasible(flow):
            offer = Proof(price, bound, flow, value, flow, routes)
            return offer if self.flow is None or offer.gap < self.gap else self
        return Proof(price, bound, flow) if self.flow is None and bound > self.lower_bound else self

    def offered(self, job: Job, flow: Floats, routes: Flows, price: Floats) -> "Proof":
        """Offer a flow and prices, and ask the oracle for the routing that gives their bound."""
        if np.any((flow > 0) & (flow >= job.pole)):
            return self
        routing = job.oracle.route(job.costs.marginal(flow) + job.zero_cost + price)
        return self.with_priced_flow(job, flow, routes, price, routing.cost)
