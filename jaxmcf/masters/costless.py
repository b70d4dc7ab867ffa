"""The Lagrangian bounds of the goals that have no cost, as minima."""

import math

import numpy as np

from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import Goal, PairDemand
from jaxmcf.masters.job import Job
from jaxmcf.model.checks import Floats


def costless_bound(job: Job, price: Floats) -> float:
    """The bound at these prices of the limits, from one routing. The job's demand is pairs."""
    form, demand, routing = job.form, job.form.demand, job.oracle.route(job.zero_cost + price)
    assert isinstance(demand, PairDemand)
    if form.goal == Goal.CONGESTION:
        worth = job.capacity_value(price)
        return (routing.cost + total_cost(form.rows.background, price)) / worth if worth else 0.0
    amount, distance = demand.amount[demand.moving], routing.distance[demand.moving]
    if demand.utility is None:
        return (
            job.bound(price, math.fsum(amount * np.minimum(distance, demand.penalty[demand.moving])))
            - form.total_value
        )
    weight, is_unlimited = demand.utility.weight[demand.moving], demand.utility.is_unlimited[demand.moving]
    with np.errstate(divide="ignore"):
        sent = np.minimum(np.where(is_unlimited, np.inf, amount), weight / distance)
    if sent.max() == np.inf:
        return -math.inf
    return math.fsum(sent * distance - weight * np.log(sent)) - job.capacity_value(price)
