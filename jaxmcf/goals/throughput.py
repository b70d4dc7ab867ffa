"""The most throughput: the greatest `penalty @ sent`, where a pair's penalty is the value of a unit of it.

That is the least cost with free arcs, less the value of all demand.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.form import StandardForm
from jaxmcf.goals.cost import Goal, log_overload
from jaxmcf.goals.terms import Optimum, PathProgram, Probe, QuickFlow, Terms, TieBreak
from jaxmcf.linalg.algebra import Array
from jaxmcf.masters.job import ROUNDING, Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.path_columns import PathColumns
from jaxmcf.oracles.pricing import pricer_for
from jaxmcf.oracles.protocol import PairPricer

FILLING_ROUNDS = 5  # of the quick flow
FULL = 1e-3  # of a limit: a row with less residual capacity is closed in the next round
TYPICAL_PRICE = 0.5  # of a unit's value, spread over the arcs of a mean path
PENALTY = 1e3  # for an unmet vehicle in the search for the cheapest optimum, in mean costs of a path
PENALISED_GAP = 1e-9  # of that search, in which the penalties swamp the cost


@dataclass(frozen=True)
class Throughput(Goal):
    """The empty flow is feasible, unless a side constraint rules it out."""

    has_cuts: ClassVar[bool] = True
    is_scalable: ClassVar[bool] = True

    def blank_proof(self, job: Job) -> Proof:
        return replace(Proof.blank(job), lower_bound=-_total_value(job.form))

    def bound(self, job: Job, price: Floats, load: Floats | None = None) -> float:
        return super().bound(job, price) - _total_value(job.form)

    def with_bound(self, job: Job, proof: Proof, price: Floats) -> Proof:
        """Both bounds are differences from the value of all demand, so they may agree only to its digits."""
        proof = super().with_bound(job, proof, price)
        is_closed = proof.objective - proof.lower_bound <= 4 * ROUNDING * _total_value(job.form)
        return replace(proof, lower_bound=proof.objective) if is_closed else proof

    def quick_flow(self, form: StandardForm) -> QuickFlow | None:
        """In each round, unmet demand takes its cheapest path with room, and shares the fullest row on it."""
        if form.rows.limit.min() < 0:
            return None
        oracle, wanted, rows = pricer_for(form, "cpu"), form.pairs.moving_amount, form.rows
        assert isinstance(oracle, PairPricer)
        cost = np.where(rows.is_shut, np.inf, form.cost.linear + form.row_tie_cost)
        unmet, load, rounds = wanted, np.zeros(len(cost)), []
        for _ in range(FILLING_ROUNDS):
            is_full = rows.is_capacity & (rows.limit - load < FULL * rows.limit)
            paths = PathColumns.of(form, oracle.paths(np.where(is_full, np.inf, cost)))
            flow = unmet[paths.pair] * _shares(paths, rows.limit - load, paths.load(unmet[paths.pair]))
            rounds.append((paths, flow))
            unmet, load = (unmet - np.bincount(paths.pair, flow, len(unmet))).clip(0), load + paths.load(flow)
        (first, *others), flows = zip(*rounds, strict=True)
        routes = replace(sum(others, first), flow=np.concatenate(flows))
        value = math.fsum((wanted - unmet) * form.pairs.penalty)
        return QuickFlow(Answer(np.zeros(len(cost)), load, routes, unmet=unmet), -value)

    def path_program(self, job: Job, columns: PathColumns) -> PathProgram:
        demand, limit = job.form.pairs, job.open_capacity
        typical_limit = np.median(limit[job.limited]) if len(job.limited) else np.inf
        unit = float(min(demand.amount[demand.moving].mean(), typical_limit))
        least, worth = np.full(len(demand.amount), -np.inf), demand.penalty / demand.penalty.max()
        return PathProgram(limit, np.ones(len(limit)), least, worth, False, unit)

    def path_prices(self, job: Job, price: Floats) -> Floats:
        return price * job.form.pairs.penalty.max(initial=0.0)

    def with_paths(self, job: Job, proof: Proof, columns: PathColumns) -> Proof:
        amount, pair = job.form.pairs.moving_amount, columns.pair
        sent = np.bincount(pair, columns.flow, len(amount))
        flow = columns.flow * np.minimum(amount / np.where(sent > 0, sent, 1.0), 1.0)[pair]
        if not job.is_feasible(load := columns.load(flow)):
            flow, load = flow / job.form.congestion(load), load / job.form.congestion(load)
        unmet = amount - np.bincount(pair, flow, len(amount))
        unmet[unmet <= ROUNDING * amount] = 0.0
        value = math.fsum((amount - unmet) * job.form.pairs.penalty)
        return replace(proof, objective=-value, flow=load, routes=replace(columns, flow=flow), unmet=unmet)

    def tie_break(self, optimum: Optimum) -> TieBreak:
        return TieBreak(optimum.capacity, PENALTY * optimum.cost / optimum.objective, PENALISED_GAP)

    def restated(self, objective: float, load: Floats, capacity: Floats, sent: float) -> float:
        return sent

    def limit_slope(self, objective: float, price: Floats, limit_value: float) -> tuple[Floats, float]:
        return price, 1.0

    def amount_slope(self, paid: Floats, amount: Floats, weight: Floats) -> Floats:
        return weight - paid

    def constant(self, terms: Terms) -> Array:
        return -(terms.amount @ terms.penalty)

    def first_prices(self, terms: Terms, probe: Probe, xp: Any) -> tuple[Array, Array]:
        """Prices rise until a path costs as much as a unit is worth."""
        return probe.price, -TYPICAL_PRICE * self.constant(terms) / probe.flow

    def cut_price(self, terms: Terms, is_on_cut: Array, xp: Any) -> Array:
        return is_on_cut * terms.penalty.max()

    def trimmed_value(
        self, terms: Terms, load: Array, price: Array, penalties: Array, xp: Any
    ) -> tuple[Array, Array]:
        """No row loses more than its share of overload. Trimming does not mend a side constraint."""
        lost = log_overload(terms, load, xp) @ load * terms.penalty.max()
        is_enough = xp.all(terms.is_capacity | (load <= terms.limit))
        return xp.where(is_enough, self.value(terms, load, penalties + lost, xp), np.inf), np.inf


def _total_value(form: StandardForm) -> float:
    return float(form.pairs.moving_amount @ form.pairs.penalty)


def _shares(paths: PathColumns, residual: Floats, asked: Floats) -> Floats:
    """Return [paths]: the least ratio of residual capacity to the load that is asked for, along each."""
    by_arc, residual = paths.form.by_arc, residual.clip(0)
    ratio = np.divide(residual, asked, np.ones(len(asked)), where=asked > residual)
    of_arc = np.minimum.reduceat(ratio[by_arc.indices], by_arc.indptr[:-1])
    return np.minimum.reduceat(of_arc[paths.arcs], paths.first[:-1]) if len(paths) else np.zeros(0)
