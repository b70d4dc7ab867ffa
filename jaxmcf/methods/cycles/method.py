"""The method of multipliers that `cycles` runs: its start, and the stages of an iteration."""

from dataclasses import dataclass, replace
from typing import ClassVar

from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.progress import Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.masters.scope import beyond_pairs
from jaxmcf.methods.cycles import start, tuning
from jaxmcf.methods.cycles.descent import descend, updated_lagrangian
from jaxmcf.methods.cycles.iterate import price_cycles
from jaxmcf.methods.cycles.lagrangian import AugmentedLagrangian
from jaxmcf.methods.cycles.master import is_master_due, with_master_step
from jaxmcf.methods.cycles.state import State
from jaxmcf.oracles.forest import Forest
from jaxmcf.oracles.shortest_paths import PathOracle


@dataclass(frozen=True)
class Cycles(Method[State]):
    """An augmented Lagrangian method over origin-based flows. It is the default, and has no settings.

    Each iteration finds every origin's shortest-path tree, and shifts flow onto the trees along short cycles
    that many origins share, like the paired alternative segments of traffic assignment. Multipliers and a
    quadratic penalty enforce the capacities. Near the end the flow is made exactly feasible, and that is also
    tried if the solve is stopped early, by a limit or by Ctrl-C.

    Choose it for origin-destination `Demand` with capacities on single arcs, under a linear or convex cost of
    the arcs' loads. It does not take `Commodities`, bundles, side constraints or negative costs.

    Example:
        >>> import jaxmcf
        >>> problem = jaxmcf.generate.grid(4, 4, 30)
        >>> print(jaxmcf.solve(problem, jaxmcf.methods.Cycles()).status)
        optimal
    """

    name: ClassVar[str] = "cycles"

    def refusal(self, form: StandardForm) -> str:
        return beyond_pairs(form)

    def init(self, job: Job) -> MethodState:
        first_price = job.first_price
        routing = job.oracle.route(job.base_cost + first_price)
        proof = Proof.from_first(job, first_price, routing.cost)
        if proof.certificate is not None:
            return MethodState(proof, is_exhausted=True)
        assert isinstance(job.oracle, PathOracle)
        if job.oracle.router is None:
            return MethodState(start.proof_of_empty_flow(job, job.oracle), is_exhausted=True)
        # The proof has dropped a warm start's prices if they prove less than no prices do.
        lagrangian = AugmentedLagrangian.starting(job, proof.price, job.typical_cost(routing.flow))
        flows = start.first_flows(job, Forest(job.oracle, job.oracle.router), lagrangian, routing)
        iterate = price_cycles(job, flows, lagrangian, routing.cost, None, iteration=0)
        return State(iterate.offered(job, proof), iterate, progress=Progress(tuning.PATIENCE))

    def step(self, job: Job, state: State) -> State:
        iterate, progress = state.iterate, state.progress
        lagrangian = updated_lagrangian(job, iterate, progress.steps)
        cycles, flows, lagrangian = descend(job, iterate, lagrangian, progress)
        iterate = price_cycles(job, flows, lagrangian, iterate.routed_cost, cycles, progress.steps + 1)
        state = replace(state, proof=iterate.offered(job, state.proof), iterate=iterate)
        state = state.watched(iterate.estimated_gap).noting({"cycles": len(cycles)})
        return with_master_step(job, state, cycles) if is_master_due(job, state, cycles) else state
