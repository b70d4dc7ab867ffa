"""The restricted master: the cheapest feasible flow that moves along the cycles at hand can reach.

    minimise    marginal @ change + curvature @ change ** 2 / 2,   where change = move @ matrix
    subject to  load + change <= capacity,   -backward <= move <= forward

The bounds let all cycles move at once. The cost is the guarded one, with no multipliers or penalty. The
interior point gets a constraint for each nearly full row, and a regularised row for each with curvature.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.masters.interior_point import Accuracy, MasterRows, solve_master
from jaxmcf.masters.job import OVERLOAD, Job
from jaxmcf.methods.cycles import headroom, tuning
from jaxmcf.methods.cycles.iterate import Iterate
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.forest import AcyclicFlows
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.step_bounds import move_all, shared_step_bounds
from jaxmcf_kernels.slopes import LOAD, slopes_at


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


def restricted_master(
    job: Job, cycles: CycleSet, iterate: Iterate, expected_gap: float, final_gap: float
) -> MasterSolution | None:
    """Solve the master about `iterate`, from a duality gap of about `expected_gap` down to `final_gap`.

    Returns None if no cycle can move, the master is too large, time is up, or the interior point fails.
    """
    now = iterate.flows
    # Cycles with many members have residual capacity to spare, so the others get more of what they share.
    claim = cycles.member_count[:, None] ** tuning.CLAIM_EXPONENT * np.ones(2)
    member_bounds, bounds = shared_step_bounds(cycles, now.flows, claim)
    free = np.flatnonzero(bounds.sum(1) > tuning.MIN_RANGE_SHARE * bounds.sum())
    if len(free) == 0:
        return None
    model = _model(job, iterate, cycles.segments.matrix(len(now.load))[free], bounds[free])
    gaps = Accuracy(tuning.START_GAP_FACTOR * expected_gap, final_gap, tuning.VIOLATED_GAP_SHARE * final_gap)
    solved = _generate_rows(job, iterate, model, gaps)
    if solved is None:
        return None
    move, flows = np.zeros(len(bounds)), now.flows.copy()
    move[free], price = solved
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


def _generate_rows(job: Job, iterate: Iterate, model: _Model, gaps: Accuracy) -> tuple[Floats, Floats] | None:
    """The moves and all rows' prices. It solves with the nearly full rows, and adds those that overload."""
    is_nearly_full = iterate.flows.load > tuning.NEARLY_FULL * job.capacity
    is_active = ((iterate.price > 0) | is_nearly_full) & model.is_reached
    for _ in range(tuning.ROW_GENERATION_ROUNDS):
        active = np.flatnonzero(is_active)
        if len(active) + len(model.curved) > tuning.MAX_MASTER_ROWS or job.clock.is_up():
            return None
        solved = _solve(job, iterate, model, active, gaps)
        if solved is None:
            return None
        move, active_price = solved
        is_overloaded = (move @ model.matrix > model.residual_capacity) & model.is_reached
        if not (is_overloaded & ~is_active).any():
            break
        is_active |= is_overloaded
    price = np.where(model.is_reached, 0.0, iterate.price)
    price[active] = active_price
    return move, price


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
    penalty = tuning.PRICE_CAP * (tuning.PRICE_CAP_WEIGHT * price + mean_cost)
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
