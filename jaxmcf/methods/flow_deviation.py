"""Flow deviation: the Frank-Wolfe method on flows, with plain, conjugate or biconjugate directions."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from jaxmcf.formulation.answer import Flows
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import StandardForm
from jaxmcf.linalg.line_search import minimise_along
from jaxmcf.masters.feasible_start import (
    Start,
    beyond_uncapacitated_pairs,
    free_flow_start,
    seek_feasible_flow,
)
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.mixture import Mixture, RoutingCosts
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels.base.arrays import padded

CONJUGATE_TO = {"plain": 0, "conjugate": 1, "biconjugate": 2}  # this many earlier directions
# An earlier target weighs at most this many times the new routing. Otherwise the new direction could be
# nearly the last one, along which the line search has left nothing to gain.
MAX_TARGET_WEIGHT = 1e4
LINE_SEARCH_ACCURACY = 0.01  # the search ends when |slope| has fallen to this share of its first value


class Combination(NamedTuple):
    """A convex combination of `State.routings`, which therefore meets all demand."""

    load: Floats  # [rows]
    weights: Floats  # [routings known when it was made]; >= 0, adding up to 1

    @classmethod
    def of(cls, parts: list["Combination"], shares: Floats) -> "Combination":
        """`sum(shares[i] * parts[i])`."""
        known = max(len(part.weights) for part in parts)
        weights = np.array([padded(part.weights, known, 0.0) for part in parts])
        return cls(shares @ np.array([part.load for part in parts]), shares @ weights)


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """A feasible flow, and the points towards which it may move.

    All states of a solve share `routings` and `routing_index`, which only ever grow.
    """

    routings: list[RoutingCosts | Flows]  # the first feasible flow, then each distinct all-or-nothing routing
    routing_index: dict[bytes, int]  # the position in `routings`, by the bytes of a routing's loads
    flow: Combination
    all_or_nothing: Combination  # the cheapest routing at the marginal costs of `flow`
    targets: tuple[Combination, ...] = ()  # the points that the last steps aimed at, the latest first

    @classmethod
    def first(cls, job: Job, proof: Proof) -> "State":
        """Return the state at the feasible flow that the start has left in `proof`."""
        assert proof.routes is not None
        assert proof.flow is not None
        flow = Combination(proof.flow, np.ones(1))
        return cls(proof, [proof.routes], {}, flow, flow).moved_to(job, flow, targets=())

    def moved_to(self, job: Job, flow: Combination, targets: tuple[Combination, ...]) -> "State":
        """Return the state at a new flow, whose all-or-nothing routing gives the Frank-Wolfe bound."""
        assert isinstance(job.oracle, PathOracle)
        cost, no_price = job.costs.marginal(flow.load) + job.zero_cost, 0 * flow.load
        routing = job.oracle.route(cost)
        routes = Mixture(job.form, job.oracle.trees, self.routings[: len(flow.weights)], flow.weights)
        proof = self.proof.with_priced_flow(job, flow.load, routes, no_price, routing.cost)
        index = self.routing_index.setdefault(routing.flow.tobytes(), len(self.routings))
        if index == len(self.routings):
            self.routings.append(RoutingCosts.of(cost, no_price))
        all_or_nothing = Combination(routing.flow, 1.0 * (np.arange(index + 1) == index))
        state = replace(self, proof=proof, flow=flow, all_or_nothing=all_or_nothing, targets=targets)
        return state.watched(np.inf)  # the proven gap is the method's only measure of progress


@dataclass(frozen=True)
class FlowDeviation(Method[Start | State]):
    """Flow deviation, or Frank-Wolfe: a line search towards the cheapest routing at the marginal costs.

    It takes origin-destination demand under convex costs with no hard capacities. Choose it as a baseline, or
    for a rough answer: an iteration is one routing and every iterate is feasible, but the plain method's gap
    falls only as 1 / iterations.

    It starts from the free-flow routing. If that reaches a pole of the cost, as under Kleinrock delay, the
    first iterations solve LPs with HiGHS to find a feasible flow.

    Args:
        direction: `"plain"`, the default, is the classical method. `"conjugate"` makes each direction
            conjugate to the last one with respect to the cost's Hessian, and `"biconjugate"` to the last two.
            They need no more routings in an iteration, and usually far fewer iterations.
    """

    name: ClassVar[str] = "flow-deviation"

    direction: str = "plain"

    def __post_init__(self) -> None:
        if not isinstance(self.direction, str) or self.direction not in CONJUGATE_TO:
            raise InputError(f"direction is {self.direction!r}; choose from {', '.join(CONJUGATE_TO)}")

    def refusal(self, form: StandardForm) -> str:
        return beyond_uncapacitated_pairs(form)

    def init(self, job: Job) -> Start:
        return free_flow_start(job)

    def step(self, job: Job, state: Start | State) -> Start | State:
        if isinstance(state, Start):
            if state.proof.flow is None:
                return seek_feasible_flow(job, state)
            state = State.first(job, state.proof)
        load = state.flow.load
        marginal, curvature = job.costs.marginal(load), job.costs.curvature(load)
        target, conjugate_to = _conjugate_target(state, marginal, curvature)
        first_trial = _newton_step(target.load - load, marginal, curvature)
        step = minimise_along(job.costs.marginal, load, target.load, first_trial, LINE_SEARCH_ACCURACY)
        flow = Combination.of([state.flow, target], np.array([1 - step, step]))
        # Conjugacy assumes that the step ended at a minimum inside the segment. If not, it starts afresh.
        targets = (target, *state.targets)[: CONJUGATE_TO[self.direction]] if 0 < step < 1 else ()
        details = {"step": float(step), "earlier targets": conjugate_to}
        return state.moved_to(job, flow, targets).noting(details)


def _conjugate_target(state: State, marginal: Floats, curvature: Floats) -> tuple[Combination, int]:
    """The point to move towards, and the number of earlier targets that it mixes in.

    With y the all-or-nothing routing and s[i] the earlier targets, it is `(y + w @ s) / (1 + sum(w))`. The
    weights w solve `(s[i] - load) @ H @ (target - load) = 0` for each i, where H is `diag(curvature)`. They
    must be positive, to keep the target a flow, and give a descent direction. Failing that the oldest target
    is left out, down to y alone.
    """
    load = state.flow.load
    for count in range(len(state.targets), 0, -1):
        targets = state.targets[:count]
        directions = np.array([target.load - load for target in targets])
        products = directions * curvature
        weights = np.linalg.lstsq(products @ directions.T, products @ (load - state.all_or_nothing.load))[0]
        weights = weights.clip(0, MAX_TARGET_WEIGHT)
        shares = np.append(1.0, weights) / (1 + weights.sum())
        target = Combination.of([state.all_or_nothing, *targets], shares)
        if weights.all() and total_cost(marginal, target.load - load) < 0:
            return target, count
    return state.all_or_nothing, 0


def _newton_step(direction: Floats, marginal: Floats, curvature: Floats) -> float:
    """The step that minimises the cost's quadratic model along `direction`; 1 unless that lies in (0, 1)."""
    descent, second_derivative = -total_cost(marginal, direction), float(curvature @ direction**2)
    return descent / second_derivative if 0 < descent < second_derivative else 1.0
