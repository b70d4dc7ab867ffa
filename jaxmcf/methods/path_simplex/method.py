"""The iteration: solve the LP, offer its flow and its bound, and price out new paths."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.formulation.form import RowKind, StandardForm
from jaxmcf.goals.table import goal_of
from jaxmcf.masters import scope
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.path_simplex.master import PRIORITY, Master
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.path_columns import PathColumns
from jaxmcf.oracles.protocol import PairPricer
from jaxmcf_kernels.base.arrays import offsets
from jaxmcf_kernels.paths.path_lists import spelled_out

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

    def conclusion(self, job: Job, state: State) -> Proof:
        routes = state.proof.routes
        return replace(state.proof, resumption=_packed(routes) if isinstance(routes, PathColumns) else None)


def _oracle(job: Job) -> PairPricer:
    assert isinstance(job.oracle, PairPricer)
    return job.oracle


def _first_columns(job: Job) -> PathColumns:
    """A warm start's paths that are still open, and the cheapest path of each pair that has none."""
    form, demand, earlier = job.form, _oracle(job).demand, job.start_routes
    if not (isinstance(earlier, PathColumns) and earlier.suits(form)):
        earlier = _unpacked(job)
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


def _packed(columns: PathColumns) -> Floats:
    """Return the paths in use as one array: their count, their pairs, shares and lengths, and their arcs."""
    used = columns.keeping(columns.flow > 0)
    share = used.flow / used.form.pairs.amount[used.pair]
    return np.concatenate(([len(used)], used.pair, share, np.diff(used.first), used.arcs))


def _unpacked(job: Job) -> PathColumns | None:
    """Return those paths of a saved start that the same pairs of this form may take."""
    if job.resumption is None or not (count := int(job.resumption[0])):
        return None
    form, demand, (_, tail, head) = job.form, job.form.pairs, job.form.graph
    numbers, share, length, steps = np.split(job.resumption[1:], count * np.arange(1, 4))
    pair, first, arcs = numbers.astype(np.int64), offsets(length.astype(np.int64)), steps.astype(np.int32)
    if pair.max() >= len(demand.amount) or arcs.max() >= len(tail):
        return None
    expected = np.append(0, head[arcs[:-1]])
    expected[first[:-1]] = demand.origin[pair]
    is_sound = np.logical_and.reduceat(tail[arcs] == expected, first[:-1])
    is_sound &= head[arcs[first[1:] - 1]] == demand.destination[pair]
    columns = PathColumns(form, pair, first, arcs, share * demand.amount[pair], share > 1 / 2)
    if form.lists is not None:
        listed = spelled_out(form.lists, np.arange(len(form.lists.path)))
        allowed = set(zip(form.lists.pair(), map(tuple, np.split(listed[1], listed[0][1:-1])), strict=False))
        is_sound &= [
            own in allowed for own in zip(pair, map(tuple, np.split(arcs, first[1:-1])), strict=True)
        ]
    return columns.keeping(is_sound)


def _cheaper_paths(job: Job, master: Master, columns: PathColumns, price: Floats) -> PathColumns:
    """The pairs' cheapest paths at these prices, where they would improve the LP."""
    cost, least = master.cost + price, master.worth.copy()
    np.minimum.at(least, columns.pair, columns.costs(job.form.by_arc @ cost))
    found = _oracle(job).paths(job.zero_cost + cost)
    is_new = found.distance < (1 - SAME) * least[found.pair] - LEAST_GAIN
    return PathColumns.of(job.form, found).keeping(is_new)
