"""The least cost, with penalties for unmet demand. The other goals override the answers in which they differ.

Every value here is a minimum: a goal that is maximised has the negative of its objective.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.formulation.transforms.unmet_demand import UnmetDemandAsArcs
from jaxmcf.goals.terms import Optimum, PathProgram, Probe, QuickFlow, Terms, TieBreak
from jaxmcf.linalg.algebra import Algebra, Array, Product
from jaxmcf.masters.job import AIMED_OVERLOAD, Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.path_columns import PathColumns


@dataclass(frozen=True)
class Goal:
    """A goal has no data, so compiled code can take it as a constant.

    Attributes:
        is_linear: whether it is a linear program under linear costs, so that it can be stated `as_arcs`.
        has_cuts: whether its optimal prices are often equal on a cut of the graph, and 0 elsewhere.
        is_scalable: whether a flow stays feasible when any of its paths is scaled down.
        nearness: scales the slack within which a row counts as nearly full, and so as likely to get a price.
    """

    is_linear: ClassVar[bool] = True
    has_cuts: ClassVar[bool] = False
    is_scalable: ClassVar[bool] = False
    nearness: ClassVar[float] = 1.0

    # The value and the bound, on the host.

    def blank_proof(self, job: Job) -> Proof:
        """Return what is known before any routing."""
        return Proof.blank(job)

    def bound(self, job: Job, price: Floats, load: Floats | None = None) -> float:
        """Return the Lagrangian bound at these prices, by one routing. A curve has its tangent at `load`."""
        marginal = job.free_cost if load is None else job.costs.marginal(load)
        routing, demand = job.oracle.route(marginal + job.zero_cost + price), job.form.pairs
        if not job.form.has_unmet_demand:
            return job.bound(price, routing.cost, load)
        paid = demand.amount[demand.moving] * np.minimum(routing.distance, demand.penalty)[demand.moving]
        return job.bound(price, math.fsum(paid), load)

    def with_bound(self, job: Job, proof: Proof, price: Floats) -> Proof:
        """Return the proof of a linear problem, offered the bound at these prices."""
        return proof.with_bound(self.bound(job, price), price)

    def idle_price(self, form: StandardForm) -> Floats:
        """Return [rows]: prices that prove the empty flow optimal, where no demand can move."""
        return np.zeros(len(form.rows))

    def quick_flow(self, form: StandardForm) -> QuickFlow | None:
        """Return a feasible flow from a few routings, if the goal always has one."""
        return None

    def as_arcs(self, form: StandardForm, backend: str) -> Transform | None:
        """Return the transform to the least cost of routing all demand; None if the form is that already."""
        return UnmetDemandAsArcs.lower(form)

    # The LP over paths, for the goals that have no cost.

    def path_program(self, job: Job, columns: PathColumns) -> PathProgram:
        """Return the goal's LP, scaled for paths like these."""
        raise NotImplementedError

    def path_prices(self, job: Job, price: Floats) -> Floats:
        """Return the duals of `path_program` as those of the goal."""
        raise NotImplementedError

    def with_paths(self, job: Job, proof: Proof, columns: PathColumns) -> Proof:
        """Return the proof with these path flows as its flow, once they are freed of the LP's tolerances."""
        raise NotImplementedError

    # The choice among optima, and the derivatives of the optimum.

    def tie_break(self, optimum: Optimum) -> TieBreak | None:
        """Return the linear problem that has the cheapest of the optimal flows; None if the cost decides."""
        return None

    def restated(self, objective: float, load: Floats, capacity: Floats, sent: float) -> float:
        """Return the user's objective for another optimum, with these loads and `sent` vehicles carried."""
        return objective

    def limit_slope(self, objective: float, price: Floats, limit_value: float) -> tuple[Floats, float]:
        """Return the user's objective's derivative by each capacity; and the factor from prices to duals."""
        return -price, 1.0

    def amount_slope(self, paid: Floats, amount: Floats, weight: Floats) -> Floats:
        """Return [pairs]: the derivative by each amount, where one more vehicle would pay `paid`."""
        return paid

    # The dual function, on the arrays of NumPy or JAX. The `level` is the factor on the limits.

    def allowed(self, terms: Terms, level: Array, xp: Any) -> Array:
        """Return [rows]: the limits on the routed load, with a tolerated overload so that there is slack."""
        return terms.limit + AIMED_OVERLOAD * terms.scale

    def row_scale(self, terms: Terms, level: Array, xp: Any) -> Array:
        """Return [rows]: the load against which a row's slack is measured; 0 where there is no limit."""
        return terms.scale

    def constant(self, terms: Terms) -> Array:
        """Return the value of routing all demand at no cost."""
        return 0.0

    def first_bound(self, terms: Terms) -> Array:
        """Return a bound that holds at no prices."""
        return self.constant(terms)

    def value(self, terms: Terms, load: Array, cost: Array, xp: Any) -> Array:
        """Return the value of a flow with these loads. Its `cost` includes the penalties."""
        return cost + self.constant(terms)

    def dual_value(self, terms: Terms, routed_cost: Array, price: Array, xp: Any) -> Array:
        """Return the dual function, from the cost of the cheapest routing at these limit prices."""
        return routed_cost - price @ xp.where(terms.scale > 0, terms.limit, 0.0) + self.constant(terms)

    def gap_unit(self, terms: Terms, value: Array) -> Array:
        """Return what the relative gap is a share of."""
        return abs(value)

    def first_prices(self, terms: Terms, probe: Probe, xp: Any) -> tuple[Array, Array]:
        """Return the first limit prices, and the cost of a typical arc at the optimum."""
        return probe.price, probe.paid / probe.flow

    def normalised(self, terms: Terms, price: Array, xp: Any) -> Array:
        """Return these limit prices, scaled into the dual's domain."""
        return price

    def bound_price(self, terms: Terms, price: Array, temperature: Array, xp: Any) -> Array:
        """Return the prices near those of a smoothed dual at which the exact bound is taken."""
        return price

    def cut_price(self, terms: Terms, is_on_cut: Array, xp: Any) -> Array:
        """Return the prices of a cut, if the goal `has_cuts`."""
        raise NotImplementedError

    def slack_value(self, terms: Terms, price: Array, slack: Array, xp: Any) -> Array:
        """Return what this slack on the rows costs in the objective."""
        return price @ slack

    def level(
        self,
        terms: Terms,
        response: Callable[[Array], tuple[Array, Array]],
        free_load: Array,
        metric: Array,
        algebra: Algebra,
    ) -> Array:
        """Return the level at which the rows' prices are normalised.

        Args:
            response: from a level to each row's price, and to how fast that falls as its limit rises.
            free_load: [rows]; a row's load is `free_load - metric * price`. It is -inf if it gets no price.
        """
        return algebra.xp.ones(())

    def level_step(self, terms: Terms, excess: Array, solve: Product, xp: Any) -> tuple[Array, Array]:
        """Return the rise in the level that takes `excess` off `price @ scale`, and the fall in the prices.

        `solve` gives the fall in the prices that a rise in the limits brings.
        """
        return 0.0, 0.0

    # The repair of a routing that overloads some rows.

    def mixed_penalties(self, terms: Terms, own: Array, other: Array, weight: Array, xp: Any) -> Array:
        """Return the penalties of a mix of two routings, in which the `other` has this weight."""
        return (1 - weight) * own + weight * xp.where(weight > 0, other, 0.0)

    def trimmed_value(
        self, terms: Terms, load: Array, price: Array, penalties: Array, xp: Any
    ) -> tuple[Array, Array]:
        """Return the value of a routing once its overloads are trimmed off: at most, and as expected."""
        return np.inf, np.inf


def log_overload(terms: Terms, load: Array, xp: Any) -> Array:
    """Return [rows]: `log(load / limit)`, or 0 if less. Walks that shrink by `exp(-their sum)` fit."""
    return xp.log(xp.maximum(load / xp.where(terms.limit > 0, terms.limit, np.inf), 1.0))
