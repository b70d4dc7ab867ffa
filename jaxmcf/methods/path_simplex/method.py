"""The iteration: solve the LP, offer its flow and its bound, and price out new paths."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import sparse

from jaxmcf.formulation.decomposition import paths_of_pairs
from jaxmcf.formulation.form import RowKind, StandardForm
from jaxmcf.goals.table import goal_of
from jaxmcf.linalg.algebra import TINY
from jaxmcf.masters import scope
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.path_simplex.master import PRIORITY, Master
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.path_columns import PathColumns
from jaxmcf.oracles.protocol import PairPricer

LEAST_GAIN = 1e-5  # of a typical path's cost: a new path must be so much cheaper than all its pair's others
SAME = 1e-12  # relative; two objectives, or two paths' costs, this near are the same
KEPT_PATHS = 3  # for each pair. Of more, a later solve starts with only those that are basic or in use


@dataclass(frozen=True, eq=False)
class State(MethodState):
    master: Master | None = None  # None if there is nothing to iterate on
    columns: PathColumns | None = None  # all that the master has


@dataclass(frozen=True)
class PathSimplex(Method[State]):
    """The simplex method on the path LP, with Ford and Fulkerson's column generation.

    Choose it for congestion or throughput with up to a few thousand pairs; `auto` does. Every iterate is
    feasible, and it ends at a vertex: the cheapest of the optimal flows, on few paths. A start from an
    earlier solution keeps that one's basis, and its paths' shares unless a move is needed or saves much.
    """

    name: ClassVar[str] = "path-simplex"
    needs_extra_arcs: ClassVar[bool] = False
    breaks_ties: ClassVar[bool] = True

    def refusal(self, form: StandardForm) -> str:
        return scope.listed(
            {
                "Commodities": form.rows.has(RowKind.OWN_COST),
                "side constraints": form.rows.has(RowKind.SIDE),
                "any objective but congestion and throughput": form.goal.has_cost,
                f"the objective {form.goal.name}": not goal_of(form.goal).is_linear,
            }
        )

    def init(self, job: Job) -> State:
        goal, columns, demand = goal_of(job.form.goal), _first_columns(job), job.form.pairs
        has_path = np.bincount(columns.pair, minlength=len(demand.amount))[demand.moving] > 0
        if np.any(~has_path & (demand.penalty[demand.moving] == np.inf)):
            return State(Proof.from_first(job, 0 * job.start_price, math.inf))
        proof = goal.blank_proof(job)
        if not has_path.any():
            proof = goal.with_paths(job, proof, replace(columns, flow=0 * columns.flow))
            return State(goal.with_bound(job, proof, goal.path_prices(job, goal.idle_price(job.form))))
        kept = columns.flow * job.breaks_ties
        columns = replace(columns, flow=demand.amount[columns.pair] * columns.is_basic)
        state = State(proof, Master(job, columns, kept), columns)
        solved = self.step(job, state)
        return (
            replace(state, proof=goal.with_paths(job, proof, columns))
            if solved.proof.flow is None
            else solved
        )

    def step(self, job: Job, state: State) -> State:
        master, columns = state.master, state.columns
        assert master is not None
        assert columns is not None
        if (optimum := master.solve(columns)) is None:
            return replace(state, is_exhausted=True, is_breaking_ties=False)
        columns, price = optimum
        goal, proof = goal_of(job.form.goal), state.proof
        offer = goal.with_paths(job, proof, columns)
        # While the LP heeds the cost, its flow is the cheapest so far, and replaces an equally good one.
        if offer.objective < proof.objective + master.cost.any() * SAME * abs(offer.objective):
            proof = replace(offer, objective=min(offer.objective, proof.objective))
        proof = goal.with_bound(job, proof, goal.path_prices(job, price / PRIORITY))
        new = _cheaper_paths(job, master, columns, price)
        is_over = len(new) == 0 and not master.cost.any()
        if len(new):
            master.add(new)
        elif proof.is_open(job):
            master.drop_cost(columns)
        is_breaking_ties = job.breaks_ties and len(new) > 0 and bool(master.cost.any())
        state = replace(
            state,
            proof=proof,
            columns=columns + new if len(new) else columns,
            is_exhausted=is_over,
            is_breaking_ties=is_breaking_ties,
        )
        return state.noting({"paths": len(columns), "new": len(new)}).watched(proof.gap)


def _oracle(job: Job) -> PairPricer:
    assert isinstance(job.oracle, PairPricer)
    return job.oracle


def _first_columns(job: Job) -> PathColumns:
    """A warm start's paths that are still open, and the cheapest path of each pair that has none."""
    form, demand, earlier = job.form, _oracle(job).demand, job.start_routes
    if not (isinstance(earlier, PathColumns) and earlier.suits(form)):
        earlier = _decomposed_start(job)
    if earlier is None:
        return PathColumns.of(form, _oracle(job).paths(job.zero_cost + form.row_tie_cost))
    is_kept = earlier.costs(form.by_arc @ job.zero_cost) == 0
    if len(earlier) > KEPT_PATHS * len(demand.amount):
        is_kept &= earlier.is_basic | (earlier.flow > 0)
    before, now = earlier.form.pairs.amount[earlier.pair], demand.moving_amount[earlier.pair]
    kept = replace(earlier, form=form, flow=earlier.flow * now / np.where(before > 0, before, 1.0)).keeping(
        is_kept
    )
    lacks_path = np.bincount(kept.pair, minlength=len(demand.amount)) == 0
    if not lacks_path[demand.moving].any():
        return kept
    more = PathColumns.of(form, _oracle(job).paths(job.zero_cost + form.row_tie_cost))
    return kept + more.keeping(lacks_path[more.pair])


def _decomposed_start(job: Job) -> PathColumns | None:
    """Return the paths of a start that has only flows by source, such as one that was saved."""
    form, pairs, (nodes, tail, head) = job.form, job.form.pairs, job.form.graph
    if not job.breaks_ties or form.lists is not None or (flows := job.start_flows) is None:
        return None
    ends, amount = sparse.eye_array(nodes, format="csr"), pairs.moving_amount
    cell = np.unique(pairs.source * nodes + pairs.destination, return_inverse=True)[1]
    arrived = (flows @ (ends[head] - ends[tail]))[pairs.source, pairs.destination].clip(0)
    sent = arrived * amount / np.bincount(cell, amount)[cell].clip(TINY)
    found = paths_of_pairs(form.graph, flows, replace(pairs, amount=sent))
    before = np.where(pairs.penalty < np.inf, np.maximum(sent, amount), sent)
    is_first = np.diff(found.pair, prepend=-1) > 0
    earlier = replace(form, demand=replace(pairs, amount=before))
    columns = PathColumns(earlier, found.pair, found.first, found.arcs, found.flow, is_first)
    return columns.keeping((found.pair >= 0) & (is_first | (found.flow > LEAST_GAIN * sent[found.pair])))


def _cheaper_paths(job: Job, master: Master, columns: PathColumns, price: Floats) -> PathColumns:
    """The pairs' cheapest paths at these prices, where they would improve the LP."""
    cost, least = master.cost + price, master.worth.copy()
    np.minimum.at(least, columns.pair, columns.costs(job.form.by_arc @ cost))
    found = _oracle(job).paths(job.zero_cost + cost)
    is_new = found.distance < (1 - SAME) * least[found.pair] - LEAST_GAIN
    return PathColumns.of(job.form, found).keeping(is_new)
