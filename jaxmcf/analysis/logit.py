"""Questions to a logit equilibrium. They are answered by its oracle, since walks are too many to list."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxmcf.analysis.response import Response
from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.lowering import lower
from jaxmcf.masters.logit_system import closed_costs, priced_change
from jaxmcf.model import entries
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.demand import Demand
from jaxmcf.model.problem import Problem, restated
from jaxmcf.model.result import Result, amounts_sent, derived_from, problem_of, required_flow
from jaxmcf.oracles.logit import LogitOracle, logit_oracle
from jaxmcf_kernels.base.arrays import padded

FINEST_ACCURACY = 1e-6  # of a response, whose products are finite differences


@dataclass(frozen=True, eq=False)
class Choices:
    """The route choices of a problem's demand entries at given loads. Values are over the user's arcs."""

    problem: Problem
    flow: Floats
    trips: Floats  # [entries]

    @cached_property
    def form(self) -> StandardForm:
        """Every entry moves in it, so that each has a logsum."""
        own = self.problem.demand
        assert isinstance(own, Demand)
        return lower(
            restated(self.problem, demand=Demand(own.origin, own.destination, 1.0, user_class=own.user_class))
        ).form

    def skim(self, value: Floats) -> tuple[Floats, Floats]:
        """Return each entry's logsum, and the mean over its routes of the sum of the first rows' `value`."""
        return self._oracle.skim(self._cost, padded(value, len(self._cost), 0.0))

    def load(self, share: Floats, avoided: Bools | None = None) -> Floats:
        """Return the loads of these shares of the entries, on the routes that take no `avoided` arc."""
        return self._oracle.load(self._without(avoided), self._amount * share)[1][: len(self.flow)]

    def selected(self, is_selected: Bools) -> tuple[Floats, Floats]:
        """Return the load of the trips that take any of these arcs, and their share of each entry."""
        free, avoiding = (
            self._oracle.skim(self._without(own), 0 * self._at)[0] for own in (None, is_selected)
        )
        rest = np.exp(self._oracle.theta * np.subtract(free, avoiding, 0 * self.trips, where=free < np.inf))
        return (self.load(rest**0) - self.load(rest, is_selected)).clip(0), (1 - rest).clip(0)

    def response(self, weight: Floats, accuracy: float) -> Response:
        """Return the equilibrium's response to a subsidy of `weight`."""
        oracle, amount, weight = self._oracle, self._amount, padded(weight, len(self._at), 0.0)
        load = oracle.load(self._cost, amount)[1]
        drawn = oracle.driven_away(self._cost, amount, load, weight)
        change = priced_change(oracle, self._at, amount, load, drawn, max(accuracy, FINEST_ACCURACY))
        return Response(change, weight - self.form.cost.curvature(self._at) * change, 0 * weight, True)

    def with_costs(self, value: Floats) -> Floats:
        """Return `value` plus what a unit pays, on all rows."""
        return padded(value, len(self._cost), 0.0) + np.nan_to_num(self._cost, posinf=0.0)

    @cached_property
    def _oracle(self) -> LogitOracle:
        return logit_oracle(replace(self.form, gravity=None))

    @cached_property
    def _at(self) -> Floats:
        return padded(self.flow, len(self.form.rows), 0.0)

    @cached_property
    def _cost(self) -> Floats:
        return closed_costs(self.form, self._at)

    @cached_property
    def _amount(self) -> Floats:
        return self.trips * entries.equivalents(self.problem) * (self.form.pairs.moving_amount > 0)

    def _without(self, avoided: Bools | None) -> Floats:
        return (
            self._cost
            if avoided is None
            else np.where(padded(avoided, len(self._cost), False), np.inf, self._cost)
        )


def choices_of(result: Result) -> Choices | None:
    """Return the choices behind a result's flow; None unless it is a logit in which trips move."""
    problem = problem_of(result)
    has_routes = problem.logit is not None and np.any(problem.origin_index != problem.destination_index)
    return derived_from(result, _choices) if has_routes else None


def _choices(result: Result) -> Choices:
    return Choices(problem_of(result), required_flow(result), amounts_sent(result))
