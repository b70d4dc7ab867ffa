"""Which demand has no way to go."""

from dataclasses import replace

import numpy as np

from jaxmcf.formulation.form import PairDemand
from jaxmcf.formulation.lowering import lower
from jaxmcf.model.checks import Bools
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.problem import Problem, cost_traits, restated
from jaxmcf.oracles.pricing import pricer_for


def is_cut_off(problem: Problem) -> Bools:
    """[entries]: whether a demand entry has to move, and has no open path that it may take."""
    demand = problem.demand
    assert isinstance(demand, Demand)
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
