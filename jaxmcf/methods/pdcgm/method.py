"""Primal-dual column generation: central prices from a master solved only as far as the gap warrants."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from jaxmcf.formulation.costs.arc_cost import POLE_MARGIN, total_cost
from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method
from jaxmcf.masters.scope import cost_of_flows
from jaxmcf.methods.pdcgm import tuning
from jaxmcf.methods.pdcgm.master import full_capacity, with_master_solved
from jaxmcf.methods.pdcgm.state import PricedRows, State
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.protocol import Columns


class Pricing(NamedTuple):
    """The master's mix, and the oracle's answer to it. Arrays are over the rows."""

    flow: Floats  # the mix's loads
    tangent_load: Floats  # where a nonlinear cost's marginal costs were taken; mostly `flow` itself
    price: Floats  # of the hard limits
    priced_cost: Floats  # marginal cost + price
    columns: Columns  # the cheapest routing at `priced_cost`


@dataclass(frozen=True)
class Pdcgm(Method[State]):
    """Primal-dual column generation, with an interior-point master (Gondzio and Sarkissian).

    Choose it for bundles, side constraints or commodities with their own costs and bounds, under a linear or
    any convex arc cost. Under a linear cost it usually ends with HiGHS's simplex on its columns, which makes
    the flow exactly feasible. Under a nonlinear one HiGHS runs only if no mix of the master's is feasible.

    Args:
        aggregated: generate one column for all demand, rather than one for each commodity. Masters are then
            smaller, and many more of them are needed.
        accuracy: the paper's delta, from 1e-6 to 0.9: each master's duality gap, as a share of the outer one.
            The paper takes 0.02; here a master costs more than a call of the oracle, so it is looser.
        column_elimination: drop the columns that have had almost no weight for several masters.
    """

    name: ClassVar[str] = "pdcgm"

    aggregated: bool = False
    accuracy: float = 0.2
    column_elimination: bool = True

    def __post_init__(self) -> None:
        checks.switches(self, "aggregated", "column_elimination")
        checks.setting(self.accuracy, "accuracy", least=1e-6, most=0.9)

    def refusal(self, form: StandardForm) -> str:
        return cost_of_flows(form)

    def init(self, job: Job) -> State:
        return State.first(job, self.aggregated)

    def step(self, job: Job, state: State) -> State:
        state = with_master_solved(job, state, self.accuracy)
        state, pricing = _priced(job, state)
        if self.column_elimination:
            state = state.without_idle_columns()
        state = _with_new_columns(job, state, pricing)
        return state.with_active_rows(job, pricing.flow).with_raised_penalties(job)


def _priced(job: Job, state: State) -> tuple[State, Pricing]:
    """Ask the oracle at the master's prices, and keep the bound and the flow that this proves."""
    pool, proof, price = state.pool, state.proof, job.form.rows.netted(state.limits.price)
    flow, routes = pool.mixed(job, pool.weight)
    load = _tangent_load(job, flow, state.poles)
    cost = job.costs.marginal(load) + job.zero_cost
    columns = job.oracle.columns(cost, price, aggregated=pool.blocks == 1)
    if load is flow:
        proof = proof.with_priced_flow(job, flow, routes, price, columns.cost)
    bound = max(state.bound, job.bound(price, columns.cost, load))
    return replace(state, proof=proof, bound=bound), Pricing(flow, load, price, cost + price, columns)


def _tangent_load(job: Job, flow: Floats, poles: PricedRows) -> Floats:
    """The flow itself; or, while it is past a pole, the loads that have the master's prices as slopes."""
    queues = poles.active
    pole, price = job.pole[queues], poles.price[queues]
    if np.all(flow[queues] < pole) and np.all(price < tuning.DELAY_CAPPED * poles.penalty[queues]):
        return flow
    load = flow.copy()
    load[queues] = pole - np.clip(np.sqrt(full_capacity(job, queues) / price), POLE_MARGIN * pole, pole)
    return load


def _with_new_columns(job: Job, state: State, pricing: Pricing) -> State:
    """Add the columns of negative reduced cost, and set the outer gap that the next master is to narrow."""
    pool = state.pool.with_cheaper(job, pricing.columns, pricing.priced_cost)
    gap, least = _outer_gap(job, state, pricing)
    if not math.isfinite(gap):
        gap = state.gap
    if not job.is_linear and pricing.columns.cost == -np.inf:
        gap = min(gap, state.gap)  # that of a loop's column says only how much the oracle lets it carry
    if len(pool) == len(state.pool):
        gap = min(gap, state.gap / tuning.EXHAUSTED_SHRINK)
    gap = max(gap, least, tuning.FASTEST_SHRINK * state.gap)
    return replace(state, pool=pool, gap=gap).watched(gap)


def _outer_gap(job: Job, state: State, pricing: Pricing) -> tuple[float, float]:
    """Return the gap from the best bound to the mix's penalised cost; and the least gap worth seeking."""
    flow, load, price = pricing.flow, pricing.tangent_load, state.limits.price
    penalty = np.where(price > 0, state.limits.penalty, state.typical_price)
    penalties = total_cost(penalty, (flow - job.capacity).clip(0))
    value = job.costs.value(load) + total_cost(job.costs.marginal(load), flow - load) + penalties
    # The gap of these very prices is no less, and is known even where they give no bound.
    excess_cost = total_cost(pricing.priced_cost, flow - pricing.columns.total())
    gap = excess_cost + total_cost(job.capacity - flow, price) + penalties
    least = max(tuning.GAP_ROUNDING * job.absolute_cost(flow), tuning.LEAST_GAP * state.size)
    if not job.is_linear:  # no LP takes over, so only a closer master clears the last overloads
        return gap, least
    enough = tuning.TOL_SHARE * min(job.tol, tuning.LOOSEST_TOL) * abs(value)
    return min(min(value, state.proof.objective) - state.bound, gap), max(enough, least)
