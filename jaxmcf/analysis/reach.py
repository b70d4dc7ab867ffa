"""Which demand has no way to go."""

from dataclasses import replace

import numpy as np

from jaxmcf.formulation.form import PairDemand
from jaxmcf.formulation.lowering import lower
from jaxmcf.model import entries
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.gravity import as_pairs
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.problem import Problem, cost_traits, restated, with_demand
from jaxmcf.oracles.pricing import pricer_for


def is_cut_off(problem: Problem) -> Bools:
    """[entries]: whether a demand entry has to move, and has no open path that it may take."""
    assert isinstance(problem.demand, Demand)
    demand = as_pairs(problem.demand)
    path_lists(problem)  # they depend on the costs, which are about to be replaced
    cost = Linear(np.where(cost_traits(problem).is_open, 1.0, np.inf))
    some = replace(demand, amount=np.minimum(demand.amount, 1.0), penalty=None)
    form = lower(
        restated(
            problem,
            demand=some,
            cost=cost,
            objective=None,
            side_constraints=None,
            background=0 * problem.background,
        )
    ).form
    assert isinstance(form.demand, PairDemand)
    return (
        pricer_for(form, "cpu").route(np.where(form.rows.is_shut, np.inf, form.cost.linear)).distance
        == np.inf
    )


def connected_part(problem: Problem) -> tuple[Problem, Floats]:
    """Return the problem without the demand that must go but has no path; and all amounts that have none."""
    if type(demand := problem.demand) is not Demand or not (is_lost := is_cut_off(problem)).any():
        return problem, np.zeros(0)
    amount = np.where(is_lost & (entries.penalties(problem) == np.inf), 0.0, demand.amount)
    return with_demand(problem, replace(demand, amount=amount)), demand.amount[is_lost]
