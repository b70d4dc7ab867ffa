"""A feasible flow for congestion or throughput, before a method that works on extra arcs has found one."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmcf.formulation.answer import Answer, Bounds
from jaxmcf.formulation.form import Goal, StandardForm
from jaxmcf.formulation.lowering import Lowering
from jaxmcf.methods.path_simplex.columns import PathColumns
from jaxmcf.model.checks import Floats
from jaxmcf.model.result import relative_gap
from jaxmcf.oracles.pricing import pricer_for
from jaxmcf.oracles.protocol import PairPricer

FILLING_ROUNDS = 5
FULL = 1e-3  # of a limit: a row with less residual capacity is closed in the next round


class FirstFlow(NamedTuple):
    """A flow on the form that has no extra arcs yet."""

    lowering: Lowering
    answer: Answer
    objective: float  # the user's

    def beats(self, bounds: Bounds) -> bool:
        """Whether it is better than the flow behind these bounds."""
        sign = -1 if self.lowering.form.goal.is_maximised else 1
        return sign * self.objective < sign * bounds.objective

    def within(self, bounds: Bounds) -> Bounds:
        """These bounds, with this flow in place of theirs."""
        if not self.lowering.form.goal.is_maximised:
            return Bounds.of_minimum(self.objective, bounds.lower_bound)
        most = max(bounds.upper_bound, self.objective)
        return Bounds(self.objective, self.objective, most, relative_gap(-self.objective, -most))


def first_flow(lowering: Lowering) -> FirstFlow | None:
    """Cheapest paths: under throughput, as far as they fit. None under another goal, or if there is none."""
    form = lowering.form
    if form.goal == Goal.COST:
        return None
    oracle = pricer_for(form, "cpu")
    cost = np.where(form.rows.is_shut, np.inf, form.cost.linear + form.row_tie_cost)
    if form.goal == Goal.THROUGHPUT:
        assert isinstance(oracle, PairPricer)
        return _filled(lowering, oracle, cost) if form.rows.limit.min() >= 0 else None
    columns = oracle.columns(cost, np.zeros(len(cost)), aggregated=True)
    if not np.isfinite(columns.cost) or columns.total()[form.rows.is_shut | (form.rows.limit == 0)].any():
        return None
    flows = oracle.flows(np.zeros(1, np.int64), columns.detail, np.ones(1))
    return FirstFlow(
        lowering, Answer(np.zeros(len(cost)), columns.total(), flows), form.congestion(columns.total())
    )


def _filled(lowering: Lowering, oracle: PairPricer, cost: Floats) -> FirstFlow:
    """In each round, unmet demand takes its cheapest path with room, and shares the fullest row on it."""
    form, demand = lowering.form, oracle.demand
    wanted = np.where(demand.origin != demand.destination, demand.amount, 0.0)
    unmet, load, rounds = wanted, np.zeros(len(cost)), []
    for _ in range(FILLING_ROUNDS):
        residual = form.rows.limit - load
        paths = PathColumns.of(
            form,
            oracle.paths(np.where(form.rows.is_capacity & (residual < FULL * form.rows.limit), np.inf, cost)),
        )
        flow = unmet[paths.pair] * _shares(form, paths, residual, paths.load(unmet[paths.pair]))
        rounds.append((paths, flow))
        unmet, load = (unmet - np.bincount(paths.pair, flow, len(unmet))).clip(0), load + paths.load(flow)
    (first, *others), flows = zip(*rounds, strict=True)
    routes = replace(sum(others, first), flow=np.concatenate(flows))
    return FirstFlow(
        lowering,
        Answer(np.zeros(len(cost)), load, routes, unmet=unmet),
        math.fsum((wanted - unmet) * demand.penalty),
    )


def _shares(form: StandardForm, paths: PathColumns, residual: Floats, asked: Floats) -> Floats:
    """[paths]: the least ratio of residual capacity to the load that is asked for, along each."""
    ratio = np.divide(residual.clip(0), asked, np.ones(len(asked)), where=asked > residual.clip(0))
    of_arc = np.minimum.reduceat(ratio[form.by_arc.indices], form.by_arc.indptr[:-1])
    return np.minimum.reduceat(of_arc[paths.arcs], paths.first[:-1]) if len(paths) else np.zeros(0)
