"""Under the objective congestion: the extra pair of `Headroom`, which takes the capacity that others leave.

Its free arc loads every limit, while a pass over the cycles sees only each arc's own row. So the pair's split
between its free and its paid arc is moved here, by an exact line search.
"""

import numpy as np
from scipy import sparse

from jaxmcf.formulation.form import Headroom
from jaxmcf.linalg.algebra import EPSILON
from jaxmcf.masters.job import ROUNDING, Job
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.oracles.forest import AcyclicFlows, Forest
from jaxmcf_kernels.base.slopes import BASE, LOAD, PENALTY, PRICE, TARGET
from jaxmcf_kernels.cycles.flows import OriginFlows


def line_search(job: Job, flows: OriginFlows, forest: Forest, terms: Floats) -> None:
    """Minimise the augmented Lagrangian over the pair's split, in place in `flows` and the loads of `terms`.

    At the minimum `usage @ price`, the free arc's cost, equals the cost of the paid arc.
    """
    headroom = _headroom(job)
    usage, slots, paid_cost = headroom.usage, _slots(headroom, flows, forest), terms[headroom.paid_row, BASE]
    terms[headroom.free_row, BASE] = paid_cost  # so that the passes leave the pair's own cycle alone
    if len(slots) < 2:
        return
    price = terms[:, PRICE] + terms[:, PENALTY] * (terms[:, LOAD] - terms[:, TARGET])  # not yet clipped at 0
    rise, (free, paid) = terms[:, PENALTY] * usage, flows.flow[slots]
    move, tolerance = paid, ROUNDING * paid_cost
    # The slope is convex and piecewise linear in the move, so Newton's method ends on its root.
    while (slope := usage @ (price + move * rise).clip(0) - paid_cost) > tolerance:
        move, last = move - slope / (usage @ (rise * (price + move * rise > 0))), move
        if move == last:
            break
    least_flow = EPSILON * (free + paid)  # so that both arcs keep their slots
    move = np.clip(move, least_flow - free, paid - least_flow)
    flows.flow[slots] += move, -move
    terms[:, LOAD] += move * _load_change(headroom)


def made_feasible(job: Job, now: AcyclicFlows) -> AcyclicFlows:
    """Return the flows with as much of the extra pair on its free arc as the limits allow.

    That is feasible whenever the other pairs alone stay below the ceiling.
    """
    headroom = _headroom(job)
    usage, slots = headroom.usage, _slots(headroom, now.flows, now.forest)
    if len(slots) < 2:
        return now
    max_step = ((job.capacity - now.load)[usage > 0] / usage[usage > 0]).min(initial=np.inf)
    move = np.clip(max_step, -now.load[headroom.free_row], now.load[headroom.paid_row])
    flows = now.flows.copy()
    flows.flow[slots] += move, -move
    return AcyclicFlows(now.forest, flows, now.load + move * _load_change(headroom))


def with_usage(job: Job, cycles: sparse.csr_array) -> sparse.csr_array:
    """A `Segments.matrix`, which has only the arcs' own rows, plus what the free arc adds to the limits."""
    headroom = _headroom(job)
    return sparse.csr_array(cycles + cycles[:, [headroom.free_row]] @ sparse.csr_array(headroom.usage[None]))


def _headroom(job: Job) -> Headroom:
    assert job.form.headroom is not None
    return job.form.headroom


def _load_change(headroom: Headroom) -> Floats:
    """[rows]: the change in the loads when a unit moves from the paid arc to the free one."""
    change = headroom.usage.copy()
    change[[headroom.free_row, headroom.paid_row]] = 1.0, -1.0
    return change


def _slots(headroom: Headroom, flows: OriginFlows, forest: Forest) -> Ints:
    """The pair's slots in `flows`: that of its free arc, then that of its paid one, if it has both."""
    origin = forest.origin_of(headroom.pair)
    own = np.arange(flows.start[origin], flows.stop[origin])
    return own[np.argsort(forest.row_of_arc[flows.arc[own]] == headroom.paid_row)]
