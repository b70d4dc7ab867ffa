"""The three phases of primal partitioning (Section 4), and the state that they pass on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.finish.certificate import with_certificate
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.masters.arc_lp import without_rounding
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import MethodState
from jaxmcf.masters.progress import Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.partitioning.basis import Basis
from jaxmcf.methods.partitioning.objective import FlowObjective, Objective
from jaxmcf.methods.partitioning.simplex import Simplex
from jaxmcf.methods.partitioning.superbasics import Superbasics
from jaxmcf.methods.partitioning.tuning import (
    LEAST_POLE_MARGIN,
    OPTIMALITY_TOLERANCES,
    PHASE_ONE_MARGINS,
    PRICE_TOLERANCE,
    STEPS_PER_ITERATION,
    patience,
)
from jaxmcf.methods.partitioning.variables import Variables
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.backend import MEMORY
from jaxmcf.oracles.cheapest_flows import FlowOracle


@dataclass(frozen=True, eq=False)
class State(MethodState):
    """The state after phase 0. All states of a solve share one simplex, which the steps change in place."""

    simplex: Simplex  # the point and its basis
    objective: Objective  # that of phase 2
    superbasics: Superbasics  # there are none in phase 1, or under linear costs
    margin_level: int = 0  # an index into PHASE_ONE_MARGINS; past its end, the method has stalled
    tolerance_level: int = 0  # an index into OPTIMALITY_TOLERANCES; likewise
    was_feasible: bool = False  # whether any iteration has ended within all bounds

    @property
    def is_stalled(self) -> bool:
        if self.margin_level == len(PHASE_ONE_MARGINS) or self.tolerance_level == len(OPTIMALITY_TOLERANCES):
            return True
        return super().is_stalled

    def with_progress(self) -> "State":
        """Count this iteration: by the infeasibility until a point is feasible, then by the objective.

        If rounding sends the method back to phase 1, its iterations there do not count as progress.
        """
        if infeasibility := self.simplex.infeasibility():
            return self.watched(math.inf if self.was_feasible else infeasibility)
        progress = self.progress if self.was_feasible else replace(self.progress, estimate=math.inf)
        state = replace(self, was_feasible=True, progress=progress)
        return state.watched(self.objective.value(self.simplex.x))


def phase_zero(job: Job, quasi_newton_up_to: int) -> MethodState:
    """Solve each commodity alone by the network simplex, whose optimal trees are the first basis.

    Returns:
        A `State`; or only a proof of infeasibility, if some commodity has no flow even alone.
    """
    price, flow_cost = job.first_price, job.form.flow_cost
    proof = Proof.from_first(job, price, job.oracle.route(job.base_cost + price).cost)
    if proof.certificate is not None:
        return MethodState(proof, is_exhausted=True)
    oracle = job.oracle
    if not isinstance(oracle, FlowOracle):
        oracle = FlowOracle(NodeArcForm.of(job.form), "cpu", MEMORY)
    variables, trees = Variables.of(job, oracle.node_arc), oracle.spanning_trees(job.base_cost + price)
    x = np.append(trees.flow, np.zeros(len(variables) - variables.arcs))
    simplex = Simplex(Basis(variables, trees), x, variables.bounds(PHASE_ONE_MARGINS[0]))
    simplex.refactor()
    objective = Objective(variables) if flow_cost is None else FlowObjective(variables, flow_cost)
    if flow_cost is not None:
        proof = Proof.blank(job)  # the routing above left out `flow_cost`, so it gives no bound
    superbasics = Superbasics(simplex, objective, quasi_newton_up_to)
    return State(proof, simplex, objective, superbasics, progress=Progress(patience(len(x))))


def phase_one(job: Job, state: State) -> State:
    """One iteration's simplex steps on the sum of the bound violations, which is the paper's (18)."""
    simplex = state.simplex
    state.superbasics.clear()
    for _ in job.clock.until_up(range(STEPS_PER_ITERATION)):
        gradient = simplex.infeasibility_gradient()
        if not gradient.any():
            break
        if not simplex.step(gradient, OPTIMALITY_TOLERANCES[0]):
            state = _certify_or_relax(job, state, gradient)
            break
    simplex.refactor()
    return state


def phase_two(job: Job, state: State) -> State:
    """One iteration's steps on the objective: simplex steps if it is linear, else reduced-gradient ones."""
    simplex, objective = state.simplex, state.objective
    margins = PHASE_ONE_MARGINS[state.margin_level]._replace(pole=LEAST_POLE_MARGIN)
    simplex.bounds = objective.variables.bounds(margins)
    gradient = objective.gradient(simplex.x)
    tolerance = OPTIMALITY_TOLERANCES[state.tolerance_level] * objective.cost_scale(gradient)
    can_go_on = all(
        simplex.step(gradient, tolerance) if job.is_linear else state.superbasics.step(tolerance)
        for _ in job.clock.until_up(range(STEPS_PER_ITERATION))
    )
    simplex.refactor()
    proof = _proof_at_point(job, state)
    if not can_go_on:
        return replace(state, proof=proof, tolerance_level=state.tolerance_level + 1)
    # A closed gap would end the solve. Under linear costs it is withheld until the optimal vertex.
    return state if job.is_linear and proof.gap <= job.tol else replace(state, proof=proof)


def _certify_or_relax(job: Job, state: State, gradient: Floats) -> State:
    """Phase 1 is optimal but not feasible. Try its duals as a Farkas certificate, and relax the margins."""
    simplex, variables, level = state.simplex, state.objective.variables, state.margin_level + 1
    multiplier = _row_prices(variables, gradient - simplex.basis.reduced_costs(gradient), job.limit)
    simplex.bounds = variables.bounds(PHASE_ONE_MARGINS[min(level, len(PHASE_ONE_MARGINS) - 1)])
    return replace(state, proof=with_certificate(job, state.proof, multiplier), margin_level=level)


def _proof_at_point(job: Job, state: State) -> Proof:
    """The proof, after offering it the current flow, and as prices the duals of the rows at their limits."""
    simplex, objective, variables = state.simplex, state.objective, state.objective.variables
    flow = without_rounding(job, variables.node_arc, simplex.x[: variables.arcs])
    if flow is None:
        return state.proof
    dual = -simplex.basis.reduced_costs(objective.gradient(simplex.x)) * (simplex.x >= simplex.bounds.upper)
    return objective.offer(state.proof, flow, _row_prices(variables, dual, job.capacity))


def _row_prices(variables: Variables, dual: Floats, limit: Floats) -> Floats:
    """[rows]: the load variables' entries of `dual` as prices: >= 0, unscaled, and 0 where `limit` is inf."""
    price = dual[variables.first_row :]
    price = np.where(price > PRICE_TOLERANCE * np.abs(price).max(), price, 0.0) / variables.unit
    return variables.job.form.rows.netted(np.where(limit < np.inf, price, 0.0))
