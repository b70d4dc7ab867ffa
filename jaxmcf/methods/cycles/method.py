"""The outer loop of `cycles`."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.methods.cycles.descent import descend
from jaxmcf.methods.cycles.iterate import Iterate, Progress, surveyed
from jaxmcf.methods.cycles.lagrangian import Lagrangian
from jaxmcf.methods.cycles.master import restricted_master
from jaxmcf.methods.finish import Finish, offer
from jaxmcf.methods.infeasibility import sharpened
from jaxmcf.methods.protocol import OVERLOAD, Job, Proof
from jaxmcf.oracles.forest import Forest
from jaxmcf.oracles.mixture import Mixture, Recipe
from jaxmcf_kernels.cycles.basis import Basis

MASTER_REACH = 5  # the restricted master starts once the estimated gap is within this many `tol`
MASTER_FLOOR = 1e-9  # or this, if `tol` is less
MASTER_PERIOD = 3
# Steps without progress before each remedy is tried.
SUSPICIOUS, VERY_SUSPICIOUS, STUCK = 4, 12, 16


@dataclass(frozen=True, eq=False)
class State:
    proof: Proof
    iterate: Iterate | None = None  # None if the start has settled the matter
    progress: Progress = Progress()  # noqa: RUF009
    last_master: int = -MASTER_PERIOD
    finish: Finish | None = None
    note: str = ""

    @property
    def is_stalled(self) -> bool:
        return self.iterate is None or self.progress.has_ended


@dataclass(frozen=True)
class Cycles:
    """Flows by origin, moved along the short cycles that origins share.

    Choose it for origin-destination demand under any cost. It has nothing to tune.
    """

    name: ClassVar[str] = "cycles"

    def init(self, job: Job) -> State:
        price = job.start_price * (job.base_cost < np.inf)
        routing = job.oracle._route(job.base_cost + price)
        proof = Proof.from_first(job, price, routing)
        if proof.infeasible_at is not None:
            return State(proof)
        if job.oracle._router is None:
            nothing = Mixture(job.oracle, [Recipe.of(job.base_cost, price)], np.ones(1))
            return State(offer(job, Proof.blank(job), routing.flow, nothing, 0 * price))
        flows = Forest(job.oracle, job.oracle._router).load(job.base_cost + price, routing.cost)
        lagrangian = Lagrangian.starting(job, price, job.typical_cost(routing.flow))
        iterate = surveyed(job, flows, lagrangian, routing.cost, None)
        return State(iterate.offered(job, proof), iterate)

    def step(self, job: Job, state: State) -> State:
        assert state.iterate is not None
        basis, flows, lagrangian, note = descend(job, state.iterate, state.progress)
        iterate = surveyed(job, flows, lagrangian, state.iterate.routed_cost, basis)
        proof = iterate.offered(job, state.proof)
        state = replace(state, proof=proof, iterate=iterate, note=note)
        state = replace(state, progress=state.progress.after(iterate.estimated_gap, proof.gap))
        if _is_open(job, state):
            state = _with_master(job, state, iterate, basis)
        if _is_open(job, state) and state.proof.flow is None:
            state = _with_suspicion(job, state, iterate)
        if _is_open(job, state) and (state.progress.idle >= STUCK or state.finish):
            state = _with_finish(job, state, iterate)
        return state


def _is_open(job: Job, state: State) -> bool:
    return state.proof.gap > job.tol and state.proof.infeasible_at is None


def _with_master(job: Job, state: State, iterate: Iterate, basis: Basis) -> State:
    """Near the end, get an exactly feasible flow and sharper prices from the cycles at hand."""
    steps, size = state.progress.steps, state.proof.lower_bound if job.is_linear else iterate.routed_cost
    wanted = max(job.tol, MASTER_FLOOR) * size
    is_near = iterate.estimated_gap <= MASTER_REACH * wanted
    if not (iterate.price.any() and is_near and steps >= state.last_master + MASTER_PERIOD):
        return state
    state = replace(state, last_master=steps, note=state.note + ", restricted master")
    solved = restricted_master(job, basis, iterate, 10 * wanted, max(job.tol, 1e-13) * size / 10)
    if solved is None:
        return state
    flows, price = solved
    # The cycles had too little room for the arcs that are still over, so the passes must clear them.
    lagrangian = iterate.lagrangian.stiffer_on(flows.load > (1 + OVERLOAD) * job.problem.capacity)
    proof = offer(job, state.proof, flows.load, flows, price)
    return replace(state, proof=proof, iterate=replace(iterate, lagrangian=lagrangian))


def _with_suspicion(job: Job, state: State, iterate: Iterate) -> State:
    """Where there is too much demand, prices grow towards the lengths that prove it."""
    idle, length = state.progress.idle, iterate.pressure()
    if idle == 0 or idle % SUSPICIOUS or not length.any():
        return state
    if not job.is_certificate(length, job.oracle._route(job.zero_length + length)):
        sharper = sharpened(job, length, (0.3, 1e-2)) if idle % VERY_SUSPICIOUS == 0 else None
        if sharper is None:
            return state
        length = sharper
    return replace(state, proof=replace(state.proof, infeasible_at=length))


def _with_finish(job: Job, state: State, iterate: Iterate) -> State:
    """A round of column generation beside each step. It cannot fail, though alone it is slow."""
    if not job.is_linear and state.proof.flow is not None:
        return state
    finish = (state.finish or Finish.empty(job)).with_flows(job, iterate.flows)
    finish, proof = finish.advanced(job, state.proof, iterate.price, iterate.pressure() > 0)
    return replace(state, proof=proof, finish=finish, note=state.note + ", column generation")
