"""The iteration: solve the present stage's LP, then add the paths that would improve it, or end the stage."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.formulation.form import RANKS, StandardForm
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.filling.pool import Pool, Vertex
from jaxmcf.methods.filling.stages import ByPriority, MaxMin, Sequence
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.oracles.path_columns import PathColumns
from jaxmcf.oracles.protocol import PairPricer

LEAST_GAIN = 1e-8  # of the highest price: a new path must be that much cheaper than its pair's others
TIE_SHARE = 1e-10  # of the highest price: what chooses among new paths of the same price
FULL, FULL_COST = 1 - 1e-6, 10.0  # a row with this share of its limit then counts as this many mean arcs
COST_GAP = 2e-3  # the share by which the last flow may cost more than the cheapest optimum


@dataclass(frozen=True, eq=False)
class State(MethodState):
    sequence: Sequence
    pool: Pool
    vertex: Vertex | None = None  # of the last LP, whose paths carry `sequence.sent`


@dataclass(frozen=True)
class ProgressiveFilling(Method[State]):
    """Max-min fairness, and throughput with priorities, by a sequence of LPs with column generation.

    It is the only method for those. Each LP raises the pairs that come first, while all before them keep what
    they have. Every iterate is feasible, and a last LP finds the cheapest flow with the same amounts.
    """

    name: ClassVar[str] = "progressive-filling"
    needs_extra_arcs: ClassVar[bool] = False
    breaks_ties: ClassVar[bool] = True
    special_model: ClassVar[str] = RANKS

    def refusal(self, form: StandardForm) -> str:
        return "" if form.ranks is not None else "any objective but max-min, or throughput with priorities"

    def init(self, job: Job) -> State:
        form, ranks = job.form, job.form.ranks
        assert ranks is not None
        base = PathColumns.of(form, _oracle(job).paths(job.zero_cost + form.row_tie_cost))
        kind, weight = (ByPriority, form.pairs.penalty) if ranks.share is None else (MaxMin, ranks.share)
        amount, weight, rank = form.pairs.amount[base.pair], weight[base.pair], ranks.rank[base.pair]
        sequence = kind(amount, weight, rank, ranks.priorities, 0 * amount, amount > 0)
        pool = Pool.of(base, shares_cycles=ranks.share is not None)
        return State(_proof(job, sequence, pool), sequence, pool)

    def step(self, job: Job, state: State) -> State:
        sequence, pool, tie_cost = state.sequence, state.pool, job.form.row_tie_cost
        is_last, tie_cost = not sequence.is_open.any(), tie_cost / tie_cost[tie_cost > 0].mean()
        program, pairs = sequence.program(tie_cost), pool.base.pair
        if (vertex := pool.solve(job, program, state.vertex)) is None:
            return replace(state, is_exhausted=True, is_breaking_ties=False)
        sequence, cost, highest = (
            sequence.at(program, vertex),
            program.cost + vertex.price,
            vertex.price.max(),
        )
        distance = job.oracle.route(job.zero_cost + cost).distance[pairs]
        gain = (np.minimum(pool.least_costs(cost), sequence.worth(vertex)) - distance).clip(0)
        is_better = gain > LEAST_GAIN * cost.max()
        is_over = is_last and gain @ sequence.most_sent <= COST_GAP * (tie_cost @ vertex.load)
        if is_better.any() and not is_over:
            ties = tie_cost + FULL_COST * (vertex.load > FULL * job.capacity)
            pool = _with_shortest_paths(job, pool, cost + TIE_SHARE * highest * ties, is_better)
        elif not is_last:
            sequence = sequence.ended(vertex, distance, job.capacity_value(vertex.price), job.tol)
            vertex = (
                vertex if sequence.stages is state.sequence.stages else sequence.released(vertex, job.limited)
            )
        proof = _proof(job, sequence, pool)
        later = replace(state, proof=proof, sequence=sequence, pool=pool, vertex=vertex)
        details = {
            "stages": len(sequence.stages),
            "open pairs": int(sequence.is_open.sum()),
            "columns": pool.columns,
        }
        has_gained = pool is not state.pool or not np.array_equal(sequence.is_open, state.sequence.is_open)
        return replace(later, is_exhausted=not has_gained, is_breaking_ties=job.breaks_ties).noting(details)

    def conclusion(self, job: Job, state: State) -> Proof:
        vertex, sequence = state.vertex, state.sequence
        pool = state.pool if vertex is None else vertex.pool
        routes = pool.flows(sequence.sent, np.zeros(0) if vertex is None else vertex.share)
        load, sent = routes.load(routes.flow), np.zeros(len(job.form.pairs.amount))
        if not job.is_feasible(load):  # the LP's tolerances have added up, so nothing is proven
            factor = 1 / job.form.congestion(load)
            sequence = replace(sequence, sent=factor * sequence.sent, is_open=sequence.amount > 0)
            routes, load = replace(routes, flow=factor * routes.flow), factor * load
        sent[pool.base.pair] = sequence.sent
        stages = np.array([np.append(stage.price, stage.multiplier) for stage in sequence.stages])
        return replace(
            _proof(job, sequence, pool),
            flow=load,
            routes=routes,
            unmet=job.form.pairs.moving_amount - sent,
            stage_price=stages.reshape(len(stages), len(load) + sequence.ranks),
        )


def _oracle(job: Job) -> PairPricer:
    assert isinstance(job.oracle, PairPricer)
    return job.oracle


def _with_shortest_paths(job: Job, pool: Pool, cost: Floats, is_better: Bools) -> Pool:
    found = PathColumns.of(job.form, _oracle(job).paths(job.zero_cost + cost))
    place = np.zeros(len(job.form.pairs.amount), np.int64)
    place[pool.base.pair] = np.arange(len(pool.base))
    found = found.keeping(is_better[place[found.pair]])
    return pool.with_paths(found, place[found.pair])


def _proof(job: Job, sequence: Sequence, pool: Pool) -> Proof:
    """Return the bounds, with the worst gap once all stages have ended. The conclusion adds the flow."""
    ranks, moving, stages = job.form.ranks, job.form.pairs.moving, sequence.stages
    assert ranks is not None
    if ranks.share is None:
        value, shown = math.fsum(sequence.weight * sequence.sent), stages[-1:]
    else:
        level = np.zeros(len(ranks.share))
        level[pool.base.pair] = sequence.sent / sequence.weight
        value, shown = min(level[moving[ranks.rank[moving] == 0]].tolist(), default=0.0), stages[:1]
    gap = max((stage.gap for stage in stages), default=0.0)
    bound = -math.inf if sequence.is_open.any() or gap > job.tol else -value * (1 + gap)
    price = shown[0].price if shown else np.zeros(len(job.capacity))
    return replace(Proof.blank(job), objective=-value, lower_bound=bound, price=price)
