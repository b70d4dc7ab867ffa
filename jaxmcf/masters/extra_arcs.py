"""Candidate paths, unmet demand and congestion as arcs and costs, for the methods that know none of them."""

import numpy as np

from jaxmcf.formulation.form import Goal, StandardForm
from jaxmcf.formulation.lowering import Lowering
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.formulation.transforms.candidates import CandidatesAsArcs
from jaxmcf.formulation.transforms.congestion import CongestionAsArcs
from jaxmcf.formulation.transforms.unmet_demand import UnmetDemandAsArcs
from jaxmcf.oracles.pricing import pricer_for

ROUTINGS = 8  # that are averaged into a first flow
AVERSION = 6.0  # the fullest row's weight is e to this power, beside an empty one's
HEADROOM = 1.25  # the ceiling, as a multiple of that flow's congestion: the limits then leave some slack


def with_extra_arcs(lowering: Lowering, backend: str) -> Lowering:
    """The lowering, carried on to a form whose goal is the least cost of routing all demand."""
    for transform in extra_arcs(lowering.form, backend):
        lowering = lowering.then(transform)
    return lowering


def extra_arcs(form: StandardForm, backend: str) -> list[Transform]:
    """The transforms that lead there.

    Congestion allows no penalties, so a form needs only one of those two.
    """
    first = CandidatesAsArcs.lower(form)
    form = form if first is None else first.inner
    second: Transform | None
    if form.goal == Goal.CONGESTION:
        second = CongestionAsArcs.lower(form, HEADROOM * _attainable_congestion(form, backend))
    else:
        second = UnmetDemandAsArcs.lower(form)
    return [transform for transform in (first, second) if transform is not None]


def _attainable_congestion(form: StandardForm, backend: str) -> float:
    """That of an average of routings, each with exponential weights on what the earlier ones have crowded."""
    oracle, rows = pricer_for(form, backend), form.rows
    closed = np.where((form.cost.linear == np.inf) | (rows.limit == 0), np.inf, 0.0)
    inverse = 1 / np.where(rows.limit > 0, rows.limit, np.inf)
    load, weight, least = np.zeros(len(rows)), np.ones(len(rows)), np.inf
    for count in range(1, ROUTINGS + 1):
        routing = oracle.route(closed + weight * inverse)
        if routing.cost == np.inf:  # the method will say what is cut off
            return 1.0
        load += (routing.flow - load) / count
        least, ratio = min(least, form.congestion(load)), (load + rows.background) * inverse
        weight = np.exp(AVERSION * ratio / (ratio.max() or 1.0))
    return least
