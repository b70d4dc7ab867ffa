"""One call of `solve`, as a method sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import BySource
from jaxmcf.formulation.costs.arc_cost import POLE_MARGIN, ArcCost, total_cost
from jaxmcf.formulation.form import StandardForm
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.model.limits import CAPACITY_TOLERANCE
from jaxmcf.oracles.pricing import pricer_for
from jaxmcf.oracles.protocol import Pricer
from jaxmcf_kernels.base.slopes import BASE
from jaxmcf_kernels.runtime.clock import Clock

# Margins that keep a claim true when `verify` adds the same numbers in another order.
OVERLOAD = 0.9 * CAPACITY_TOLERANCE  # the share by which a feasible load may exceed its limit
AIMED_OVERLOAD = OVERLOAD / 4  # where a barrier stands, so that there is always some slack
ROUNDING = 2.0**-46  # the share of a sum's terms that a bound gives up
CERTIFICATE_MARGIN = 1e-10  # the share by which a certificate's routing must exceed the limits
TANGENT_ROUNDING, TANGENT_SIZE = 1e-12, 4.0  # a bound gives up this share of terms over this many objectives


@dataclass(frozen=True, eq=False)
class Job:
    """A standard form, its oracle, and the limits of the solve. Arrays are over the form's rows."""

    form: StandardForm
    oracle: Pricer
    backend: str  # `cpu` or `jax`. It is the oracle's too, unless the method has its own
    tol: float  # the relative gap to reach
    clock: Clock  # for work that can be cut short within a step
    start_price: Floats  # 0 unless the solve starts from an earlier solution
    start_routes: BySource | None = None  # that solution's, if they run on the same graph
    resumption: Floats | None = None  # that solution's, as in `Proof`
    breaks_ties: bool = True  # whether a goal without costs is to end with the cheapest of its optima

    @cached_property
    def start_flows(self) -> sparse.csr_array | None:
        """[sources, arcs]: the flows of `start_routes`."""
        return None if self.start_routes is None else self.start_routes.by_source()

    @property
    def costs(self) -> ArcCost:
        return self.form.cost

    @property
    def is_linear(self) -> bool:
        return self.form.is_linear

    @cached_property
    def feasibility(self) -> "Job":
        """The job on which a certificate is judged. Demand that may go unmet has no part in one."""
        if not self.form.has_unmet_demand:
            return self
        form = self.form.without_optional_demand()
        return replace(self, form=form, oracle=pricer_for(form, self.oracle.backend))

    @property
    def first_price(self) -> Floats:
        """The start's prices, but none on a closed row."""
        return self.start_price * (self.base_cost < np.inf)

    @property
    def capacity(self) -> Floats:
        """The hard limits."""
        return self.form.rows.limit

    @property
    def pole(self) -> Floats:
        """The loads at which the cost becomes infinite."""
        return self.form.cost.pole

    @cached_property
    def limit(self) -> Floats:
        """The most that a row can carry: its hard limit or its pole, whichever is less."""
        return np.minimum(self.capacity, self.pole)

    @cached_property
    def scale(self) -> Floats:
        """What an overload of `limit` is measured against: mostly that limit itself."""
        return np.where((self.pole < self.capacity) & (self.pole > 0), self.pole, self.form.rows.scale)

    @cached_property
    def free_cost(self) -> Floats:
        """The marginal costs in an empty network."""
        return self.costs.marginal(np.zeros(len(self.capacity)))

    @cached_property
    def base_cost(self) -> Floats:
        """`free_cost`, but inf on the rows of no capacity, so that no price has to keep flow off them."""
        return np.where(self.form.rows.is_shut, np.inf, self.free_cost)

    @cached_property
    def zero_cost(self) -> Floats:
        """0 on open rows and inf on closed ones. Added to other costs, it keeps flow off the closed."""
        return np.where(self.base_cost < np.inf, 0.0, np.inf)

    @cached_property
    def limited(self) -> Ints:
        """The open rows that have a hard limit."""
        return np.flatnonzero((self.capacity < np.inf) & (self.base_cost < np.inf))

    @property
    def open_capacity(self) -> Floats:
        """The hard limits, with inf on the closed rows."""
        return np.where(self.base_cost < np.inf, self.capacity, np.inf)

    def overload(self, load: Floats) -> Floats:
        """How far each row is above its `limit`, as a share of its `scale`; -inf if it has no limit."""
        is_limited = (self.limit < np.inf) & (self.base_cost < np.inf)
        return np.divide(load - self.limit, self.scale, np.full(len(load), -np.inf), where=is_limited)

    def kernel_terms(self, costs: ArcCost, load: Floats) -> Floats:
        """`costs.kernel_terms(load)`, with the shut rows closed too.

        `costs` is the form's, guarded or not.
        """
        terms = costs.kernel_terms(load)
        terms[:, BASE] += self.zero_cost
        return terms

    def absolute_cost(self, load: Floats) -> float:
        """`base_cost @ load` with every term counted as positive, which measures its rounding error."""
        return total_cost(np.abs(self.base_cost), np.abs(load))

    def arc_flow(self, load: Floats) -> float:
        """The sum of all arcs' loads."""
        return float(load[self.form.rows.is_arc].sum())

    def typical_cost(self, load: Floats, cost: Floats | None = None) -> float:
        """A positive scale for prices: the mean cost of the arcs in use, or else the least cost of any arc.

        The costs are `base_cost`, unless others are given.
        """
        cost = np.abs(self.base_cost if cost is None else cost)
        total, least = total_cost(cost, np.abs(load)), cost[cost > 0].min(initial=np.inf)
        return total / self.arc_flow(load) if total > 0 else float(least) if least < np.inf else 1.0

    def capacity_value(self, price: Floats) -> float:
        """`price @ capacity`: what the hard limits are worth at these prices."""
        return total_cost(self.capacity, price)

    def bound(
        self, price: Floats, routed_cost: float, load: Floats | None = None, value: float | None = None
    ) -> float:
        """The Lagrangian bound, from `routed_cost`: that of the cheapest routing at marginal cost + price.

        A nonlinear cost counts as its tangent at `load`, which lies below it. `value` is the cost of
        that load, if the caller has it.
        """
        if routed_cost == np.inf:  # the first routing met all demand, so this one has failed
            return -np.inf
        noise = ROUNDING * total_cost(np.abs(self.capacity), price)
        bound = routed_cost - self.capacity_value(price) - noise
        if load is None or self.is_linear:
            return 0.0 if -4 * noise <= bound < 0 else bound  # an optimum of 0 has no relative gap
        value = self.costs.value(load) if value is None else value
        tangent = total_cost(self.costs.marginal(load), load)
        # With little slack the bound is a small difference of large numbers, and gives up their last digits.
        cancelled = max(0.0, tangent + abs(self.capacity_value(price)) - TANGENT_SIZE * abs(value))
        return bound - tangent + value - TANGENT_ROUNDING * cancelled

    def is_certificate(self, multiplier: Floats, routed_cost: float) -> bool:
        """Whether these multipliers are a Farkas certificate of infeasibility.

        They are if `routed_cost`, that of the cheapest routing at them alone, is above `multiplier @ limit`.
        A load must stay below a pole, so there it is enough to reach it.
        """
        margin = np.where(self.pole <= self.capacity, -POLE_MARGIN, CERTIFICATE_MARGIN)
        return routed_cost > total_cost(
            self.limit + margin * np.where(self.limit < np.inf, self.scale, 0.0), multiplier
        )

    def is_overloaded(self, load: Floats) -> Bools:
        """[rows]: where these loads exceed the hard limits by more than a feasible flow may."""
        return load > self._most_load

    @cached_property
    def _most_load(self) -> Floats:
        return self.capacity + OVERLOAD * self.form.rows.scale * ~self.form.rows.is_shut

    def is_feasible(self, load: Floats) -> bool:
        """Whether the loads of a flow that meets all demand keep every limit, and stay below every pole."""
        return bool(np.all(load <= np.minimum(self._most_load, (1 - POLE_MARGIN) * self.pole)))
