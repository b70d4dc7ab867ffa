"""Two methods that cancel negative cycles in each commodity's residual graph, under convex costs.

From A. Ouorou and P. Mahey, "A minimum mean cycle cancelling method for nonlinear multicommodity flow
problems" (2000). A flow is optimal if and only if no commodity has a cycle of negative marginal cost (their
Theorem 1). Here each origin is a commodity, and an iteration takes every commodity in turn.

The arithmetic is in `jaxmcf_kernels.cancelling`, and the methods' numbers are in its `tuning`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.node_arc import NodeArcForm, VariableFlows
from jaxmcf.linalg.line_search import minimise_along
from jaxmcf.masters.arc_lp import node_arc_form
from jaxmcf.masters.feasible_start import (
    Start,
    beyond_uncapacitated_pairs,
    free_flow_start,
    seek_feasible_flow,
)
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.cancelling.karp import Karp, Walks
from jaxmcf_kernels.cancelling.residual import Residual, cancel_cycles, residual_costs
from jaxmcf_kernels.cancelling.tightening import cancel_and_tighten
from jaxmcf_kernels.cancelling.tuning import MAX_NODES, MAX_SHRINK, MIN_SHRINK


class Iterate(NamedTuple):
    """A feasible flow, with the structures in which its cycles are sought."""

    node_arc: NodeArcForm  # the arcs that each commodity may use
    residual: Residual  # the same as a residual graph, for the kernels
    flow: Floats  # [commodities, arcs of the form's graph]
    load: Floats  # [rows]; that of `flow`

    @classmethod
    def first(cls, job: Job, proof: Proof) -> "Iterate":
        """The feasible flow that the start has left in `proof`."""
        assert proof.routes is not None
        assert proof.flow is not None
        node_arc, row_of_arc = node_arc_form(job), job.form.row_of_arc
        is_usable = np.zeros((len(node_arc.supply), len(row_of_arc)), np.bool_)
        is_usable[node_arc.commodity, node_arc.arc] = (job.base_cost < np.inf)[row_of_arc[node_arc.arc]]
        residual = Residual.of(job.form.graph, row_of_arc, is_usable, node_arc.supply.max(1))
        flow = proof.routes.by_source()[job.form.commodities.source].toarray()
        return cls(node_arc, residual, flow, proof.flow)

    def kernel_inputs(self, job: Job) -> tuple[Floats, Floats]:
        """A copy of `flow`, and the table of marginal costs and loads. The kernels change both in place."""
        return self.flow.copy(), job.kernel_terms(job.costs, self.load)

    def routes(self, flow: Floats) -> VariableFlows:
        """A table like `self.flow`, as the flows of the node-arc formulation."""
        return VariableFlows(self.node_arc, flow[self.node_arc.commodity, self.node_arc.arc])


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """What both methods keep, once they have a feasible flow."""

    iterate: Iterate

    def moved_to(self, job: Job, flow: Floats) -> Self:
        """Return the state with the flow that the kernels have left, and the bound at its marginal costs.

        For a user's function the kernels saw only a quadratic model, so a line search on the true cost
        decides how far to go.
        """
        old = self.iterate
        if not job.costs.has_exact_kernel:
            step = minimise_along(job.costs.marginal, old.load, old.routes(flow).load)
            flow = (1 - step) * old.flow + step * flow
        routes = old.routes(flow)
        load = routes.load
        proof = self.proof.offered(job, load, routes, price=0 * load)
        return replace(self, proof=proof, iterate=old._replace(flow=flow, load=load))


@dataclass(frozen=True, eq=False)
class MeanCycleState(State):
    """The state of `CycleCancelling`."""

    karp: Callable[[Floats], Walks]  # minimum mean cycles at the residual costs [batch, residual arcs]

    @classmethod
    def first(cls, job: Job, proof: Proof, batch: int) -> "MeanCycleState":
        iterate = Iterate.first(job, proof)
        if job.oracle.backend == "cpu":
            return cls(proof, iterate, Karp(iterate.residual.graph).walks)
        from jaxmcf_kernels.cancelling.karp_xla import JaxKarp  # only this backend needs to import JAX

        return cls(proof, iterate, JaxKarp(iterate.residual.graph, min(batch, len(iterate.flow))).walks)


@dataclass(frozen=True, eq=False)
class TighteningState(State):
    """The state of `CancelAndTighten`."""

    potential: Floats  # [commodities, nodes]; in units of marginal cost. Every step changes them in place

    @classmethod
    def first(cls, job: Job, proof: Proof) -> "TighteningState":
        iterate = Iterate.first(job, proof)
        return cls(proof, iterate, np.zeros((len(iterate.flow), job.form.graph.nodes)))


@dataclass(frozen=True)
class CycleCancelling(Method[Start | MeanCycleState]):
    """Minimum mean cycle cancelling (Ouorou and Mahey, 2000, Section 4).

    For each origin in turn, Karp's algorithm finds the residual cycle of least mean marginal cost, and flow
    goes round it until it costs nothing. Every iterate is feasible.

    Choose it for origin-destination demand under convex costs with no hard capacities, on a small network,
    where each pair should use few paths. The default method is faster. Karp's table grows as the square of
    the nodes, so it refuses more than 4000.

    It starts from the free-flow routing. If that reaches a pole of the cost, as under Kleinrock delay, the
    first iterations solve LPs with HiGHS to find a feasible flow.

    Args:
        batch: the number of origins whose cycles are found together, at the same costs, and then cancelled in
            turn at the current costs. A whole number >= 1. The paper has 1; the default gives the threads, or
            JAX's vector lanes, several searches at once.
    """

    name: ClassVar[str] = "cycle-cancelling"
    routes_on_paths: ClassVar[bool] = False

    batch: int = 8

    def __post_init__(self) -> None:
        checks.setting(self.batch, "batch", least=1, whole=True)

    def refusal(self, form: StandardForm) -> str:
        is_large = len(np.union1d(form.graph.tail, form.graph.head)) > MAX_NODES
        return beyond_uncapacitated_pairs(form) or (f"more than {MAX_NODES} nodes" if is_large else "")

    def init(self, job: Job) -> Start:
        return free_flow_start(job)

    def step(self, job: Job, state: Start | MeanCycleState) -> Start | MeanCycleState:
        if isinstance(state, Start):
            if state.proof.flow is None:
                return seek_feasible_flow(job, state)
            state = MeanCycleState.first(job, state.proof, self.batch)
        residual, (flow, terms) = state.iterate.residual, state.iterate.kernel_inputs(job)
        absolute_mean = 0.0  # the paper's measure of optimality: max(0, -least mean cost of a cycle)
        for first in job.clock.until_up(range(0, len(flow), self.batch)):
            cost = residual_costs(residual, flow, terms, first, min(first + self.batch, len(flow)))
            cycles = state.karp(cost)
            cancel_cycles(residual, flow, terms, first, cycles)
            absolute_mean = max(absolute_mean, -float(cycles.mean.min()))
        state = state.moved_to(job, flow).watched(absolute_mean)
        return state.noting({"largest absolute mean": absolute_mean})


@dataclass(frozen=True)
class CancelAndTighten(Method[Start | TighteningState]):
    """Cancel and tighten (Ouorou and Mahey, 2000, Section 5).

    Each origin keeps node potentials. Its distance is the largest violation of optimality at them:
    `max(0, -least reduced cost of a residual arc)`, the epsilon of epsilon-optimality. The cancel step
    removes all cycles whose arcs have reduced costs below `-distance / 2`. The tighten step then moves the
    potentials to lower the distance. Every iterate is feasible.

    Choose it for origin-destination demand under convex costs with no hard capacities, where the network is
    too large for `CycleCancelling`: it needs no table of nodes by nodes. On small networks it is mostly the
    slower of the two, and the default method is faster than both.

    It starts from the free-flow routing. If that reaches a pole of the cost, as under Kleinrock delay, the
    first iterations solve LPs with HiGHS to find a feasible flow.

    Args:
        shrink: an origin's turn of cancel and tighten steps ends when its distance has fallen to this share
            of what it was, or after 8 rounds for each node. From 1e-9 to 0.9. A smaller one solves each
            origin more exactly, though the other origins then change its costs. The paper has no such
            setting, and the default is this package's.
    """

    name: ClassVar[str] = "cancel-and-tighten"
    routes_on_paths: ClassVar[bool] = False

    shrink: float = 0.25

    def __post_init__(self) -> None:
        checks.setting(self.shrink, "shrink", least=MIN_SHRINK, most=MAX_SHRINK)

    def refusal(self, form: StandardForm) -> str:
        return beyond_uncapacitated_pairs(form)

    def init(self, job: Job) -> Start:
        return free_flow_start(job)

    def step(self, job: Job, state: Start | TighteningState) -> Start | TighteningState:
        if isinstance(state, Start):
            if state.proof.flow is None:
                return seek_feasible_flow(job, state)
            state = TighteningState.first(job, state.proof)
        flow, terms = state.iterate.kernel_inputs(job)
        turn = partial(cancel_and_tighten, state.iterate.residual, flow, terms, state.potential, self.shrink)
        distance = max(map(turn, job.clock.until_up(range(len(flow)))), default=0.0)
        return state.moved_to(job, flow).watched(distance).noting({"largest distance": distance})
