"""Proportional fairness: the greatest `weight @ log(sent)`, with `sent <= amount`.

A pair whose cheapest path costs d sends `min(amount, weight / d)`. The negative utility takes the place of
the penalties.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxmcf.goals.cost import Goal, log_overload
from jaxmcf.goals.terms import Probe, Terms
from jaxmcf.linalg.algebra import TINY, Array
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats

TRIMMED_PRICES = 3.0  # a walk that is trimmed is worth about this multiple of the overloaded row's price


@dataclass(frozen=True)
class Fairness(Goal):
    """The gap is measured against the sum of the weights, since a change of units shifts the utility."""

    is_linear: ClassVar[bool] = False
    is_scalable: ClassVar[bool] = True

    def blank_proof(self, job: Job) -> Proof:
        weight, wanted = _wanted(job)
        return replace(Proof.blank(job), lower_bound=-math.fsum(weight * np.log(wanted)))

    def bound(self, job: Job, price: Floats, load: Floats | None = None) -> float:
        weight, wanted = _wanted(job)
        distance = job.oracle.route(job.zero_cost + price).distance[job.form.pairs.moving]
        with np.errstate(divide="ignore"):
            sent = np.minimum(wanted, weight / distance)
        if sent.max(initial=0.0) == np.inf:
            return -math.inf
        return math.fsum(sent * distance - weight * np.log(sent)) - job.capacity_value(price)

    def limit_slope(self, objective: float, price: Floats, limit_value: float) -> tuple[Floats, float]:
        return price, 1.0

    def amount_slope(self, paid: Floats, amount: Floats, weight: Floats) -> Floats:
        """An amount matters only to a pair that sends all of it."""
        return (np.divide(weight, amount, np.zeros(len(paid)), where=amount > 0) - paid).clip(0)

    def first_bound(self, terms: Terms) -> Array:
        return -np.inf

    def gap_unit(self, terms: Terms, value: Array) -> Array:
        return _total_weight(terms)

    def first_prices(self, terms: Terms, probe: Probe, xp: Any) -> tuple[Array, Array]:
        """At the optimum, the pairs that want more spend all their weights on the limits."""
        is_limited, total = terms.scale > 0, _total_weight(terms)
        even = xp.where(is_limited, total / xp.maximum(terms.scale.sum(), TINY), 0.0)
        flow = xp.where(is_limited.any(), xp.minimum(probe.flow, terms.scale.sum()), probe.flow)
        return xp.where(probe.price.any(), probe.price, even * (probe.load > terms.limit).any()), total / flow

    def bound_price(self, terms: Terms, price: Array, temperature: Array, xp: Any) -> Array:
        """A free path would make the bound infinite."""
        return xp.maximum(price, temperature * (terms.scale > 0))

    def mixed_penalties(self, terms: Terms, own: Array, other: Array, weight: Array, xp: Any) -> Array:
        """The other routing is the empty flow."""
        return own - _total_weight(terms) * xp.log1p(-weight)

    def trimmed_value(
        self, terms: Terms, load: Array, price: Array, penalties: Array, xp: Any
    ) -> tuple[Array, Array]:
        share = (log_overload(terms, load, xp) * price) @ load / xp.maximum(price @ load, TINY)
        return np.inf, penalties + TRIMMED_PRICES * _total_weight(terms) * share


def _total_weight(terms: Terms) -> Array:
    return (terms.amount > 0) @ terms.penalty


def _wanted(job: Job) -> tuple[Floats, Floats]:
    """Return the weights of the pairs that move, and their amounts: inf where there is no limit."""
    demand = job.form.pairs
    assert demand.utility is not None
    amount = np.where(demand.utility.is_unlimited, np.inf, demand.amount)
    return demand.utility.weight[demand.moving], amount[demand.moving]
