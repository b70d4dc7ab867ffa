"""The iteration of the combined model.

    minimise  cost(load) + intrazonal costs + sum(trips * log(trips / independent trips)) / beta

The trips are always the gravity model of some matrix of expected costs. Their equilibrium has costs of its
own, and the gravity model at those gives the bound. The expected costs then move towards those, with
Anderson's acceleration, for as long as the objective falls.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import xlogy

from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import GRAVITY, StandardForm
from jaxmcf.masters.job import ROUNDING, Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.progress import Patience, Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.evans.assignment import Assigner, Assignment
from jaxmcf.methods.evans.balancing import balanced
from jaxmcf.model.checks import Floats
from jaxmcf.model.gravity import TripEnds, half_nearest

PATIENCE = Patience(steps=30)
MEMORY, FIRST_MIXING = 5, 0.6  # Anderson's earlier iterates, and the share of a plain step that is taken
INNER_SHARE, INNER_GAPS = 0.01, (1e-14, 1e-4)  # an assignment's gap is this share of the squared residual
# The gap is of second order in the trips' error. So steps go on until the residual is below this power of the
# tolerance, or has not fallen for this many of them.
POLISHING_POWER, POLISHING_STEPS = 0.75, 3


class Iterate(NamedTuple):
    """Matrices are [classes, zones, zones]."""

    expected: Floats
    change: Floats  # from those to the assignment's own costs; 0 where there is no path
    trips: Floats
    assignment: Assignment
    proof: Proof
    residual: float  # the share of the trips that the assignment's costs would move


@dataclass(frozen=True, eq=False)
class State(MethodState):
    assigner: Assigner
    ends: TripEnds  # with the intrazonal costs by class
    iterates: tuple[Iterate, ...]  # the latest last
    mixing: float = FIRST_MIXING


@dataclass(frozen=True)
class Evans(Method[State]):
    """Distribution and assignment together, for a `Gravity`, for which it is the only method.

    Each step balances a matrix, and assigns it from the last flows by `cycles`, or under a logit as `logit`
    does. Every iterate meets the trip ends.
    """

    name: ClassVar[str] = "evans"
    routes_on_paths: ClassVar[bool] = False
    needs_extra_arcs: ClassVar[bool] = False
    special_model: ClassVar[str] = GRAVITY

    def refusal(self, form: StandardForm) -> str:
        return "" if form.special_model == GRAVITY else "no Gravity"

    def init(self, job: Job) -> State:
        ends, assigner, rows = job.form.gravity, Assigner(job), len(job.capacity)
        assert ends is not None
        shape = *ends.productions.shape, len(ends.intrazonal)
        nearest = half_nearest(job.oracle.route(job.base_cost).distance.reshape(shape))
        ends = ends._replace(intrazonal=np.where(np.isnan(ends.intrazonal), nearest, ends.intrazonal))
        load = (
            job.resumption if job.resumption is not None and len(job.resumption) == rows else np.zeros(rows)
        )
        state = State(Proof.blank(job), assigner, ends, (), progress=Progress(PATIENCE))
        return _observed(job, state, _iterate(job, state, _matrices(state, load)))

    def step(self, job: Job, state: State) -> State:
        last = state.iterates[-1]
        new = _iterate(job, state, last.expected + _anderson(state))
        noise = (_inner_gap(state) + ROUNDING) * abs(last.proof.objective)
        if new.proof.objective <= last.proof.objective + noise * (new.residual < last.residual):
            return _observed(job, state, new)
        mixing = state.mixing / (2 if len(state.iterates) == 1 else 1)
        return _observed(job, replace(state, iterates=(), mixing=mixing), last).noting({"restart": True})


def _inner_gap(state: State) -> float:
    residual = state.iterates[-1].residual if state.iterates else 1.0
    return float(np.clip(INNER_SHARE * residual**2, *INNER_GAPS))


def _matrices(state: State, load: Floats) -> Floats:
    """Return the costs between the zones at these loads."""
    classes, zones = state.ends.productions.shape
    cost = state.assigner.costs(load).reshape(classes, zones, zones).copy()
    cost[:, np.arange(zones), np.arange(zones)] = state.ends.intrazonal
    return cost


def _distributed(ends: TripEnds, cost: Floats, guess: Floats) -> tuple[Floats, Floats]:
    """Return the trips of all classes, and their `zone_price`."""
    found = map(balanced, ends.beta[:, None, None] * cost, ends.productions, ends.attractions, guess[:, 1])
    trips, log_factors = map(np.array, zip(*found, strict=True))
    return trips, log_factors


def _iterate(job: Job, state: State, expected: Floats) -> Iterate:
    ends, last, form = state.ends, state.iterates[-1] if state.iterates else None, job.form
    margins = np.stack((ends.productions, ends.attractions), axis=1)
    guess = 0 * margins if last is None or last.proof.zone_price is None else last.proof.zone_price
    trips, guess = _distributed(ends, expected, guess)
    found = state.assigner.assigned(trips.ravel(), _inner_gap(state), last and last.assignment)
    load, cost = found.load, _matrices(state, found.load)
    wanted, zone_price = _distributed(ends, cost, guess)
    total = ends.productions.sum(axis=1)
    entropy = xlogy(trips, trips).sum((1, 2)) - xlogy(margins, margins).sum((1, 2)) + xlogy(total, total)
    objective = (
        found.objective + total_cost(ends.intrazonal, np.einsum("cii->ci", trips)) + entropy @ (1 / ends.beta)
    )
    bound = form.cost.value(load) - total_cost(form.cost.marginal(load), load)
    bound += (margins * zone_price).sum((1, 2)) @ (1 / ends.beta)
    proof = Proof(0 * load, bound, load, float(objective), load, found.routes, sent=trips.ravel())
    change = np.subtract(cost, expected, np.zeros(cost.shape), where=cost < math.inf)
    residual = float(np.abs(wanted - trips).sum() / (total.sum() or 1.0))
    return Iterate(
        expected, change, trips, found, replace(proof, zone_price=zone_price, resumption=load), residual
    )


def _anderson(state: State) -> Floats:
    """Return the step of the expected costs. Only what a change does to the trips counts in the fit."""
    *earlier, last = state.iterates
    step, is_open = state.mixing * last.change, last.expected < math.inf
    if not earlier:
        return step
    weight = np.sqrt(last.trips * state.ends.beta[:, None, None])
    falls = np.array([((last.change - one.change) * weight).ravel() for one in earlier])
    shares = np.linalg.lstsq(falls @ falls.T, falls @ (last.change * weight).ravel())[0]
    for share, one in zip(shares, earlier, strict=True):
        back = np.subtract(one.expected, last.expected, np.zeros(step.shape), where=is_open)
        step = step + share * (back + state.mixing * (one.change - last.change))
    return step


def _observed(job: Job, state: State, iterate: Iterate) -> State:
    is_better = iterate.proof.gap <= max(state.proof.gap, job.tol)
    iterates = (*state.iterates[-MEMORY:], iterate)
    state = replace(state, proof=iterate.proof if is_better else state.proof, iterates=iterates)
    state = state.watched(iterate.residual)
    is_polishing = (
        iterate.residual > job.tol**POLISHING_POWER and state.progress.estimate_idle < POLISHING_STEPS
    )
    return replace(state, is_breaking_ties=is_polishing)
