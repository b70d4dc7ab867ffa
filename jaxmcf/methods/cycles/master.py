"""The restricted master: the cheapest feasible flow that moves along the cycles at hand can reach.

    minimise    marginal @ change + curvature @ change ** 2 / 2,   where change = move @ matrix
    subject to  load + change <= capacity,   -backward <= move <= forward

The bounds let all cycles move at once. The cost is the guarded one, with no multipliers or penalty. The
interior point gets a constraint for each nearly full row, and a regularised row for each with curvature.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.linalg.interior_point import Accuracy, MasterRows, solve_master
from jaxmcf.linalg.line_search import minimise_along
from jaxmcf.masters.job import OVERLOAD, ROUNDING, Job
from jaxmcf.methods.cycles import headroom, tuning
from jaxmcf.methods.cycles.iterate import Iterate, price_cycles
from jaxmcf.methods.cycles.state import State
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.forest import AcyclicFlows
from jaxmcf_kernels.base.slopes import LOAD, slopes_at
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.step_bounds import move_all, shared_step_bounds


class MasterSolution(NamedTuple):
    """The master's flows, which meet all demand but may still overload a row, and its duals."""

    flows: AcyclicFlows
    price: Floats  # [rows]; the iterate's own on the rows that no cycle changes


class _Model(NamedTuple):
    """The problem in the module's docstring, over the cycles that can move."""

    matrix: sparse.csr_array  # [cycles, rows]
    forward: Floats  # [cycles]; >= 0
    backward: Floats  # [cycles]; >= 0
    cost: Floats  # [cycles]; of a unit move, on the rows that are not `curved`
    is_reached: Bools  # [rows]; whether some cycle changes its load
    residual_capacity: Floats  # [rows]
    curved: Ints  # the reached rows with curvature
    marginal: Floats  # [curved]
    curvature: Floats  # [curved]


def is_master_due(job: Job, state: State, cycles: CycleSet) -> bool:
    """Whether the passes have been idle for as long as the master's dense factorisation would take.

    Under linear costs the master is of use only near the end. Under congestion, where nothing else gives a
    vertex, it is then due even without idle iterations.
    """
    iterate, waited = state.iterate, state.progress.steps - state.last_master
    is_near = iterate.estimated_gap <= tuning.MASTER_REACH * max(
        job.tol, tuning.COARSEST_TOL
    ) * state.cost_scale(job)
    waited = waited if job.form.headroom else min(waited, state.progress.estimate_idle)
    if waited < tuning.MASTER_WAIT or not state.proof.is_open(job) or (job.is_linear and not is_near):
        return False
    rows = np.count_nonzero(
        (iterate.price > 0) | (iterate.lagrangian.costs.curvature(iterate.flows.load) > 0)
    )
    return bool(0 < rows**3 <= waited * tuning.MASTER_WORK * (cycles.size + tuning.PRICING_OVERHEAD))


def with_master_step(job: Job, state: State, cycles: CycleSet) -> State:
    """Offer the proof the master's flow and prices.

    Under a smooth cost it is a step of sequential quadratic programming too: the master's duals become the
    multipliers, and a line search on the Lagrangian decides how far the flows go towards the master's.
    """
    iterate, now, steps = state.iterate, state.iterate.flows, state.progress.steps
    state = replace(state, last_master=steps).noting({"restricted master": True})
    # A smooth cost's proven gap is of first order in the flow's error, and the master's of second order.
    target = max(job.tol if job.is_linear else job.tol**2, tuning.FINEST_TOL) * state.cost_scale(job)
    solved = restricted_master(
        job, cycles, iterate, max(iterate.estimated_gap, target), target / tuning.GAP_RANGE
    )
    if solved is None:
        return state
    state = replace(state, proof=state.proof.offered(job, solved.flows.load, solved.flows, solved.price))
    if job.is_linear or job.is_overloaded(solved.flows.load).any():
        return state
    lagrangian, flows = replace(iterate.lagrangian, multiplier=solved.price), solved.flows.flows.copy()
    flows.blend(now.flows, 1 - minimise_along(partial(lagrangian.marginal, job), now.load, solved.flows.load))
    iterate = price_cycles(job, now.forest.acyclic(flows), lagrangian, iterate.routed_cost, cycles, steps)
    return replace(state, proof=iterate.offered(job, state.proof), iterate=iterate)


def restricted_master(
    job: Job, cycles: CycleSet, iterate: Iterate, expected_gap: float, final_gap: float
) -> MasterSolution | None:
    """Solve the master about `iterate`, from a duality gap of about `expected_gap` down to `final_gap`.

    Return None if no cycle can move, the master is too large, or the interior point fails.
    """
    now = iterate.flows
    member_bounds, bounds = shared_step_bounds(cycles, now.flows)
    free = np.flatnonzero(bounds.sum(1) > ROUNDING * bounds.sum())
    if len(free) == 0:
        return None
    model = _model(job, iterate, cycles.segments.matrix(len(now.load))[free], bounds[free])
    active = np.flatnonzero(
        ((iterate.price > 0) | (now.load > tuning.NEARLY_FULL * job.capacity)) & model.is_reached
    )
    if len(active) + len(model.curved) > tuning.MAX_MASTER_ROWS:
        return None
    gaps = Accuracy(tuning.GAP_RANGE * expected_gap, final_gap, tuning.VIOLATED_GAP_SHARE * final_gap)
    if (solved := _solve(job, iterate, model, active, gaps)) is None:
        return None
    move, flows, price = (
        np.zeros(len(bounds)),
        now.flows.copy(),
        np.where(model.is_reached, 0.0, iterate.price),
    )
    move[free], price[active] = solved
    move_all(cycles, flows, member_bounds, move)
    return MasterSolution(now.forest.acyclic(flows), price)


def _model(job: Job, iterate: Iterate, matrix: sparse.csr_array, bounds: Floats) -> _Model:
    """The model at the iterate's loads, for cycles with this `Segments.matrix` and these step bounds."""
    load, (forward, backward) = iterate.flows.load, bounds.T
    matrix = matrix if job.form.headroom is None else headroom.with_usage(job, matrix)
    terms = job.kernel_terms(iterate.lagrangian.costs, load)
    marginal, curvature = slopes_at(terms, terms[:, LOAD].copy())
    is_reached = np.bincount(matrix.indices, minlength=len(load)) > 0
    is_curved = (curvature * load > tuning.MIN_RELATIVE_CURVATURE * marginal) & is_reached
    curved, cost = np.flatnonzero(is_curved), matrix @ np.where(is_curved, 0.0, marginal)
    residual = job.capacity + OVERLOAD / 2 * job.form.rows.scale - load  # an interior point needs some slack
    return _Model(
        matrix, forward, backward, cost, is_reached, residual, curved, marginal[curved], curvature[curved]
    )


def _solve(
    job: Job, iterate: Iterate, model: _Model, active: Ints, gaps: Accuracy
) -> tuple[Floats, Floats] | None:
    """The moves and the `active` rows' prices, with no other capacities. None if they are not finite.

    A curved row is regularised so that its price is `marginal + curvature * change`.
    """
    matrix, forward, backward = (
        model.matrix[:, np.append(active, model.curved)],
        model.forward,
        model.backward,
    )
    regularisation = np.append(np.zeros(len(active)), 1 / model.curvature)
    price = np.append(iterate.price[active], model.marginal)
    residual_capacity = np.append(model.residual_capacity[active], np.zeros(len(model.curved)))
    limit = residual_capacity + backward @ matrix - regularisation * price
    mean_cost = iterate.routed_cost / iterate.flows.load.sum()
    penalty = tuning.PRICE_CAP * (price + mean_cost)
    rows = MasterRows(limit, penalty, regularisation, pole=0 * regularisation)
    least, most = tuning.START_PRICE_RANGE
    price = np.clip(price, least * penalty, most * penalty)
    blocks = _as_blocks(matrix, model.cost, backward + forward)
    x, price, *_ = solve_master(*blocks, rows, price, gaps, job.oracle.backend)
    if not np.isfinite(x.sum() + price.sum()):
        return None
    return np.clip(x[1::2] * forward - x[::2] * backward, -backward, forward), price[: len(active)]


def _as_blocks(
    matrix: sparse.csr_array, cost: Floats, width: Floats
) -> tuple[sparse.csr_array, Floats, Ints]:
    """The matrix, costs and blocks for `solve_master`: each move is a convex combination of its two bounds.

    Both columns count from the backward bound, so the first is empty and the second is a move of `width`.
    """
    data, first = matrix.data * np.repeat(width, np.diff(matrix.indptr)), np.repeat(matrix.indptr, 2)[:-1]
    both = sparse.csr_array((data, matrix.indices, first), (2 * len(cost), matrix.shape[1]))
    return both, np.column_stack((0 * cost, cost * width)).ravel(), np.arange(2 * len(cost)) // 2
