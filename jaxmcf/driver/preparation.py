"""From the arguments of `solve` to a method, and the job that it is given."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.driver.walks import require_convergent_walks
from jaxmcf.formulation.answer import Answer, Bounds, BySource, Flows
from jaxmcf.formulation.lowering import Lowering, lower
from jaxmcf.formulation.routes import SolvedRoutes
from jaxmcf.formulation.stating import joined_prices
from jaxmcf.goals.table import as_arcs, goal_of
from jaxmcf.masters.arc_lp import improving_ray
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.table import choose
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import directions
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Result, problem_of, routes_of
from jaxmcf.oracles.backend import device_calls, device_count, is_distributed
from jaxmcf.oracles.pricing import pricer_for
from jaxmcf_kernels.runtime.clock import Clock


class FirstFlow(NamedTuple):
    """A goal's quick flow, on the form that has no extra arcs yet."""

    lowering: Lowering
    answer: Answer
    objective: float  # as a minimum

    def bounds(self, other: Bounds) -> Bounds | None:
        """Return the `other` bounds with this flow in place of theirs; None if theirs is as good."""
        is_maximised = self.lowering.form.goal.is_maximised
        objective, bound = (-other.objective, -other.upper_bound) if is_maximised else other[:2]
        return self.lowering.lift_bounds(self.objective, bound, None) if self.objective < objective else None


@dataclass(frozen=True, eq=False)
class Run:
    """A method, its job, and the way back from the job's form to the user's problem."""

    method: Method[Any]
    reason: str  # why `auto` chose the method; empty if it was asked for
    job: Job
    lowering: Lowering
    ray: Flows | None  # a circulation that pays without end. The job then seeks only a feasible flow
    earlier_device_calls: int  # those that this thread made before the run
    devices: int  # those that share the origins
    first_flow: FirstFlow | None  # counts until the method has a better one
    clock: Clock  # that of the limits, and of `Solution.seconds`

    def where_it_ran(self) -> tuple[str, int]:
        """The backend and its number of devices. A run that gave JAX no work has run on `cpu`."""
        backend = self.job.backend
        has_used_jax = device_calls(backend) > self.earlier_device_calls or is_distributed(backend)
        return ("jax", self.devices) if has_used_jax else ("cpu", 1)

    def bounds(self, proof: Proof) -> Bounds:
        """What a proof says of the user's objective."""
        if self.ray is not None:  # the method has seen no costs, so its bound says nothing
            return Bounds.of_minimum(math.inf if proof.flow is None else -math.inf, -math.inf)
        own = self.lowering.lift_bounds(proof.objective, proof.lower_bound, proof.flow)
        return (self.first_flow and self.first_flow.bounds(own)) or own

    def better_flow(self, proof: Proof) -> FirstFlow | None:
        """The first flow, if the proof has none as good."""
        first, own = (
            self.first_flow,
            self.lowering.lift_bounds(proof.objective, proof.lower_bound, proof.flow),
        )
        return first if first and proof.certificate is None and first.bounds(own) else None


def prepare(
    problem: Problem,
    method: str | Method[Any],
    backend: str,
    tol: float,
    clock: Clock,
    start: Result | None,
    *,
    in_batch: bool = False,
    breaks_ties: bool = True,
) -> Run:
    """Lower the problem as far as its method needs, and build the oracle. `in_batch` is as in `choose`."""
    chosen, reason, lowering, backend = choose(method, backend, tol, lower(problem), in_batch)
    earlier_device_calls = device_calls(backend)
    arcs = len(problem.capacity)
    if start is not None and not (isinstance(start, Result) and len(start.price) == arcs):
        raise InputError(f"start must be a Solution of a problem with the same {arcs} arcs")
    first = None
    if chosen.needs_extra_arcs:
        first = (quick := goal_of(lowering.form.goal).quick_flow(lowering.form)) and FirstFlow(
            lowering, *quick
        )
        lowering = functools.reduce(Lowering.then, as_arcs(lowering.form, backend), lowering)
    form = lowering.form
    job = Job(
        form,
        pricer_for(form, "cpu" if chosen.has_own_oracle else backend),
        backend,
        tol,
        Clock() if is_distributed(backend) else clock,  # processes with their own clocks would drift apart
        np.zeros(len(form.rows)) if start is None else _start_prices(lowering, start),
        None if start is None or not form.has_pairs else _start_routes(lowering, start),
        start.resumption if start is not None and start.method == chosen.name and breaks_ties else None,
        breaks_ties,
    )
    _require_bounded(problem)
    require_convergent_walks(problem, job)
    if (ray := improving_ray(job)) is not None:
        job = replace(job, form=replace(form, cost=form.cost.without_linear_part()))
    devices = device_count(backend, is_distributed(backend)) if chosen.has_own_oracle else job.oracle.devices
    return Run(chosen, reason, job, lowering, ray, earlier_device_calls, devices, first, clock)


def _require_bounded(problem: Problem) -> None:
    """A pair that wants no end of flow must meet a limit on every path."""
    if not (is_unlimited := (entries.amounts(problem) == np.inf) & (entries.weights(problem) > 0)).any():
        return
    form = lower(problem).form
    cost = np.where(form.rows.limit < np.inf, np.inf, form.cost.linear)
    for entry in np.flatnonzero(
        is_unlimited & (pricer_for(form, "cpu").route(cost).distance < np.inf)
    ).tolist():
        raise InputError(
            f"the objective has no maximum: {entries.entry_name(problem, entry)} has no limit on its amount, "
            "and a path with no capacity; give it an amount, or the arcs a capacity"
        )


def _start_prices(lowering: Lowering, start: Result) -> Floats:
    """Return the start's prices. Bundles and side constraints keep theirs if their number is the same."""
    problem, arc = lowering.problem, checks.amounts(start.price, "start.price", checks.ARC)
    counts = (0 if part is None else len(part.names) for part in (problem.bundles, problem.side_constraints))
    bundle, side = (
        price if len(price) == count else np.zeros(count)
        for price, count in zip((start.bundle_price, start.side_price), counts, strict=True)
    )
    return lowering.lower_prices(joined_prices(lowering.stated.rows, arc, bundle, side))


def _start_routes(lowering: Lowering, start: Result) -> BySource | None:
    """The start's flows, if they can be had on the arcs of this form."""
    routes, form, earlier = routes_of(start), lowering.form, problem_of(start)
    if routes is None or entries.source_count(earlier) != entries.source_count(lowering.problem):
        return None
    if isinstance(routes, SolvedRoutes) and all(
        map(np.array_equal, routes.lowering.form.graph[1:], form.graph[1:])
    ):
        return routes.inner.flows
    is_same = map(np.array_equal, directions(earlier.network), directions(lowering.problem.network))
    return routes if lowering.keeps_arcs and all(is_same) else None
