"""Feasibility restoration: from an iterate that overloads some rows, a feasible flow of nearly its cost.

The multipliers stay fixed, each capacity is lowered by a margin, and the penalty parameters rise step by step
while passes push the overloads away. That costs about as much as the complementarity residual. Rows that the
cycles at hand cannot relieve get a surcharge, and pricing finds ways round them.
"""

from typing import NamedTuple, Self

import numpy as np

from jaxmcf.masters.job import OVERLOAD, Job
from jaxmcf.methods.cycles import tuning
from jaxmcf.methods.cycles.iterate import Iterate
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.oracles.forest import AcyclicFlows
from jaxmcf_kernels.base.slopes import LOAD, PENALTY, PRICE, TARGET
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.cycles.search import UNSCREENED, Screening
from jaxmcf_kernels.cycles.shifting import Schedule, shift_flows


def restored(job: Job, iterate: Iterate, most_pricings: int, grace: float) -> AcyclicFlows:
    """The iterate's flow, with as little overload as can be had.

    It ends early once the time limit is passed by the share `grace`.
    """
    now, forest, finds = iterate.flows, iterate.flows.forest, iterate.next_cycles
    typical = iterate.price + iterate.routed_cost / now.load.sum()  # the cost of a way round each row
    penalties = _Penalties.first(job, iterate, tuning.FULL_ROW_PRICE * typical)
    surcharge = np.zeros(len(typical))
    for pricings in range(most_pricings + 1):
        cycles, flows = forest.assemble(finds, now.flows)
        penalties, is_stuck = _push_overloads_away(job, iterate, cycles, flows, now.load, penalties, grace)
        now = forest.acyclic(flows)
        if not job.is_overloaded(now.load).any() or pricings == most_pricings or job.clock.is_up(grace):
            break
        raised = tuning.SURCHARGE * np.maximum(surcharge, typical)
        surcharge = np.where(is_stuck, raised, surcharge)
        # Every flow over a surcharged row closes a cycle, which is far more than most overloads need.
        is_screened = pricings == 0 and forest.size >= tuning.SCREENED_TREE_NODES
        screening = Screening(tuning.LEAST_SCORE, tuning.LEAST_SCORE) if is_screened else UNSCREENED
        cost = iterate.marginal + surcharge
        found = forest.price_cycles(cost, iterate.routed_cost, now.flows, screening=screening)[1]
        finds = [cycles.keeping(np.ones(len(cycles), np.bool_)), *found]
    return now


class _Penalties(NamedTuple):
    """Each row's price rises by `parameter` for a unit of load above `limit - margin`. All are [rows]."""

    parameter: Floats
    margin: Floats
    full_price: Floats  # the most that it may have risen by at the limit
    tolerance: Floats  # the limit is this far above the capacity, so that every row has some slack

    @classmethod
    def first(cls, job: Job, iterate: Iterate, full_price: Floats) -> Self:
        """Together, the margins of the priced rows are worth a share of the complementarity residual."""
        price = iterate.price  # an overloaded row has one
        each = tuning.MARGIN_COST * iterate.complementarity / np.count_nonzero(price)
        margin = each / np.maximum(price, tuning.LEAST_MARGIN_PRICE * price[price > 0].mean())
        margin = np.minimum(margin, tuning.MAX_MARGIN * job.capacity)
        tolerance = OVERLOAD / 2 * np.where(job.capacity < np.inf, job.scale, 1.0)
        return cls(iterate.lagrangian.penalty, margin, full_price, tolerance)

    def tightened(self) -> Self:
        """Raise the penalty parameters. A row that is tight already has its margin shrink in proportion.

        Where rows have no slack at all, their overloads fall only with their margins.
        """
        highest = self.full_price / (tuning.LEAST_MARGIN * self.tolerance)
        parameter = np.minimum(tuning.PENALTY_STEP * self.parameter, highest)
        widest = np.divide(self.full_price, parameter, np.zeros(len(parameter)), where=parameter > 0)
        return self._replace(parameter=parameter, margin=np.minimum(self.margin, widest))


def _push_overloads_away(
    job: Job,
    iterate: Iterate,
    cycles: CycleSet,
    flows: OriginFlows,
    load: Floats,
    penalties: _Penalties,
    grace: float,
) -> tuple[_Penalties, Bools]:
    """Shift `flows` in place under ever tighter penalties, while that helps.

    Returns:
        The last penalties that helped, and the rows whose overloads have ceased to fall.
    """
    terms, rounds = iterate.lagrangian.kernel_terms(job, load), tuning.RESTORING_ROUNDS
    terms[:, PRICE], capacity = iterate.price, terms[:, TARGET].copy()
    momentum, interval = tuning.MOMENTUM, tuning.RECHECK_INTERVAL
    schedule = Schedule(rounds, tuning.PASSES_PER_ROUND, rounds - 1, 0.0, interval, momentum)
    overload, is_stuck = np.full(len(load), np.inf), np.zeros(len(load), np.bool_)
    for _ in range(tuning.MAX_TIGHTENINGS):
        tighter = penalties.tightened()
        terms[:, PENALTY], terms[:, TARGET] = tighter.parameter, capacity + tighter.tolerance - tighter.margin
        shift_flows(cycles, flows, terms, schedule._replace(threshold=_threshold(iterate, tighter)))
        rows = np.flatnonzero(job.is_overloaded(terms[:, LOAD] - job.costs.background))
        before, overload = overload[rows], np.zeros(len(load))
        overload[rows] = (terms[rows, LOAD] - capacity[rows]) / job.scale[rows]
        is_stuck[:] = False
        is_stuck[rows] = (overload[rows] > tuning.OVERLOAD_FALL * before) & (before > 0)
        rise = tighter.parameter[rows] * (terms[rows, LOAD] - terms[rows, TARGET])
        is_tight = rise >= tuning.TIGHT * tighter.full_price[rows]
        if overload[rows][is_stuck[rows] & is_tight].sum() >= tuning.STUCK_SHARE * overload.sum():
            break
        penalties = tighter
        if job.clock.is_up(grace):  # only now, since one tightening often turns a dear pricing into a flow
            break
    return penalties, is_stuck


def _threshold(iterate: Iterate, penalties: _Penalties) -> float:
    """The reduced cost up to which a cycle is skipped. It grows with the prices' rise across the margins.

    So the cycles that relieve a row move, while the others do not equilibrate anew after each tightening.
    """
    rise = np.median((penalties.parameter * penalties.margin)[iterate.price > 0])
    return max(iterate.mean_excess_cost, tuning.RESTORING_THRESHOLD * float(rise))
