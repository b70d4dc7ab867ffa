"""The outer loop of proximal ACCPM."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.methods.accpm.active_set import entering, stays_active
from jaxmcf.methods.accpm.centre import Localisation, analytic_centre
from jaxmcf.methods.accpm.master import Master
from jaxmcf.methods.best_mix import best_mix
from jaxmcf.methods.columns import ColumnPool
from jaxmcf.methods.protocol import Job, Proof
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.mixture import Recipe
from jaxmcf.oracles.oracle import total_cost

ELIMINATION_PERIOD = 20  # the paper's tau
FIRST_LP = 24  # the step by which a problem with no feasible flow yet is suspected of having none
BOX = 1e3  # without the proximal term, prices stay within this many radii of the best
PATIENCE = 200  # steps without progress before giving up, besides two for each active arc


@dataclass(frozen=True, eq=False)
class State:
    proof: Proof
    master: Master
    least_radius: float
    radius: float  # the proximal weight is 1 / radius^2
    suspect_bound: float  # with no feasible flow, a bound above this smells of infeasibility
    steps: int = 0
    last_lp: int = 0
    idle: int = 0  # steps since the bound or the flow last improved
    has_failed: bool = False
    note: str = ""

    @property
    def is_stalled(self) -> bool:
        return self.has_failed or self.idle > PATIENCE + 2 * len(self.master.active)


@dataclass(frozen=True)
class Accpm:
    """Proximal analytic centre cutting planes (Babonneau, du Merle and Vial).

    Choose it for linear costs and very many pairs when few arcs fill up: its master grows with
    the full arcs alone. Each iteration calls the oracle once.
    """

    name: ClassVar[str] = "accpm"

    active_set: bool = True  # price only the arcs that look full
    column_elimination: bool = True  # drop cuts that add little to the recovered flow
    proximal: bool = True  # keep prices near the best ones; else a wide box bounds them
    radius: float = 0.1  # 1 / sqrt(proximal weight), in mean arc costs; best on planar and grid networks

    def __post_init__(self) -> None:
        checks.setting(self.radius, "radius", least=1e-9, most=1e9)
        for switch in ("active_set", "column_elimination", "proximal"):
            if not isinstance(getattr(self, switch), bool):
                raise InputError(f"{switch} is {getattr(self, switch)!r}; it must be True or False")

    def init(self, job: Job) -> State:
        price, capacity = job.start_price, job.problem.capacity
        routing = job.oracle._route(job.base_cost + price)
        pool = ColumnPool.empty(len(price)).with_column(job, Recipe.of(job.base_cost, price), routing.flow)
        proof = Proof.from_first(job, price, routing)
        if proof.infeasible_at is None:
            _, proof = pool.mix(job, np.ones(1), proof)
        radius = self.radius * job.typical_cost(routing.flow)
        active = np.flatnonzero((routing.flow > capacity) | (price > 0)) if self.active_set else job.limited
        master = Master.starting(job, pool, active, price[active] + radius)
        return State(proof, master, radius, radius, 2 * proof.lower_bound, note=f"{len(active)} arcs priced")

    def step(self, job: Job, state: State) -> State:
        after = self._advanced(job, replace(state, steps=state.steps + 1))
        return replace(after, idle=0 if after.proof is not state.proof else state.idle + 1)

    def _advanced(self, job: Job, state: State) -> State:
        if state.proof.flow is None and state.proof.lower_bound > state.suspect_bound:
            state = replace(state, suspect_bound=2 * state.proof.lower_bound)
            return _test_lengths(job, state, state.proof.price)
        centre, newton_steps = analytic_centre(
            self._localisation(job, state), state.master.point, job.oracle.backend
        )
        if centre is None:
            return _step_by_lp(job, state)
        master = replace(state.master, point=centre)
        price = master.price()
        flow, proof = master.pool.mix(job, centre.cut_dual, state.proof)
        note = f"{len(master.pool)} cuts, {len(master.active)} arcs priced, {newton_steps} Newton steps"
        state = replace(state, proof=proof, master=master, note=note)
        if _is_time_for_lp(job, state, flow, price):
            state, lengths = _finish(job, state)
            if lengths is not None:
                return _test_lengths(job, state, lengths)
        if state.proof.gap <= job.tol:
            return state
        return _query(job, self._tidied(job, state, flow), price)

    def _localisation(self, job: Job, state: State) -> Localisation:
        pool, active = state.master.pool, state.master.active
        best, ones = state.proof.price[active], np.ones(len(active))
        stiffness, ceiling = state.radius**-2, np.inf
        if not self.proximal:
            stiffness, ceiling = 0.0, np.maximum(best + BOX * state.radius, 1.01 * state.master.point.x[:-1])
        return Localisation(
            slope=np.column_stack((pool.overload(job, active), -np.ones(len(pool)))),
            offset=pool.cost - state.proof.lower_bound,
            weight=np.append(ones, state.steps),  # the objective cut weighs as much as all cuts made
            stiffness=np.append(stiffness * ones, 0.0),
            anchor=np.append(best, 0.0),
            ceiling=np.append(ceiling * ones, np.inf),
        )

    def _tidied(self, job: Job, state: State, flow: Floats) -> State:
        master, capacity = state.master, job.problem.capacity
        if self.active_set:
            price = np.maximum(master.price(), state.proof.price)
            stays = stays_active(flow[master.active], capacity[master.active], price[master.active])
            master = master.with_arcs(job, stays, entering(flow, capacity, master.active), state.radius)
        if self.column_elimination and state.steps % ELIMINATION_PERIOD == 0:
            master = master.without_idle_cuts()
        return replace(state, master=master)


def _query(job: Job, state: State, price: Floats) -> State:
    """Call the oracle: a bound, a cut, and a verdict on the radius."""
    routing = job.oracle._route(job.base_cost + price)
    bound = job.bound(price, routing)
    rise, radius = bound - state.proof.lower_bound, state.radius
    # The paper's weight is fixed, and so suits one scale of prices only.
    if rise > state.master.height / 2:
        radius *= 2
    elif rise < 0:
        radius = max(radius / 2, state.least_radius)
    master = state.master.with_cut(job, Recipe.of(job.base_cost, price), routing.flow, rise)
    return replace(state, proof=state.proof.with_bound(bound, price), master=master, radius=radius)


def _test_lengths(job: Job, state: State, length: Floats) -> State:
    """Route by lengths alone. That proves infeasibility, or gives a cut that overloads less."""
    routing = job.oracle._route(job.zero_length + length)
    if job.is_certificate(length, routing):
        return replace(state, proof=replace(state.proof, infeasible_at=length), note="infeasible")
    master = state.master.with_cut(job, Recipe.of(job.zero_length, length), routing.flow, 0.0)
    return replace(state, master=master, note="test of feasibility")


def _is_time_for_lp(job: Job, state: State, flow: Floats, price: Floats) -> bool:
    """When the paper would stop but the flow is not quite feasible; or, ever more rarely, while none is."""
    proof, waited = state.proof, state.steps - state.last_lp
    if proof.gap <= job.tol:
        return False
    estimate = total_cost(job.base_cost, flow) + price @ np.maximum(flow - job.problem.capacity, 0)
    if estimate - proof.lower_bound <= job.tol * max(estimate, state.least_radius * flow.sum()):
        return waited > 1 + state.steps // 32
    return proof.flow is None and state.steps >= FIRST_LP and waited >= state.steps // 3


def _finish(job: Job, state: State) -> tuple[State, Floats | None]:
    """Look for the best feasible mix of the cuts. If there is none, return the lengths that say so."""
    master, state = state.master, replace(state, last_lp=state.steps, note=state.note + ", LP")
    mix = best_mix(job, master.pool, master.active, known_feasible=state.proof.flow is not None)
    if mix is None:
        return state, None
    _, proof = master.pool.mix(job, mix.weights, state.proof)
    return replace(state, proof=proof), None if mix.is_feasible else mix.price


def _step_by_lp(job: Job, state: State) -> State:
    """The set is too thin for a centre to be found, so this step queries the LP's vertex of it."""
    master, before = state.master, state.proof
    mix = best_mix(job, master.pool, master.active, known_feasible=before.flow is not None)
    if mix is None:
        return replace(state, has_failed=True, note="no centre, and the LP failed")
    state = replace(state, proof=master.pool.mix(job, mix.weights, before)[1], note="no centre: LP prices")
    state = _query(job, state, mix.price) if mix.is_feasible else _test_lengths(job, state, mix.price)
    proof, active = state.proof, np.union1d(master.active, np.flatnonzero(state.proof.price + mix.price))
    master = Master.starting(job, state.master.pool, active, proof.price[active] + state.least_radius)
    return replace(state, master=master)
