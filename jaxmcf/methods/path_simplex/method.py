"""The iteration: solve the LP, offer its flow and its bound, and price out new paths."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.formulation.form import Goal, RowKind, StandardForm
from jaxmcf.masters import scope
from jaxmcf.masters.costless import costless_bound
from jaxmcf.masters.job import ROUNDING, Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.methods.path_simplex.columns import PathColumns
from jaxmcf.methods.path_simplex.master import PRIORITY, Master
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.protocol import PairPricer

LEAST_GAIN = 1e-5  # of a typical path's cost: a new path must be so much cheaper than all its pair's others
SAME = 1e-12  # relative; two objectives, or two paths' costs, this near are the same
KEPT_PATHS = 3  # for each pair. Of more, a later solve starts with only the basic ones


@dataclass(frozen=True, eq=False)
class State(MethodState):
    master: Master | None = None  # None if there is nothing to iterate on
    columns: PathColumns | None = None  # all that the master has


@dataclass(frozen=True)
class PathSimplex(Method[State]):
    """The simplex method on the path LP, with Ford and Fulkerson's column generation.

    Choose it for congestion or throughput with up to a few thousand pairs; `auto` does. Every iterate is
    feasible, and it ends at a vertex: the cheapest of the optimal flows, on few paths. A start from an
    earlier solution keeps that one's paths and basis.
    """

    name: ClassVar[str] = "path-simplex"
    needs_extra_arcs: ClassVar[bool] = False

    def refusal(self, form: StandardForm) -> str:
        return scope.listed(
            {
                "Commodities": form.rows.has(RowKind.OWN_COST),
                "side constraints": form.rows.has(RowKind.SIDE),
                "any objective but congestion and throughput": form.goal == Goal.COST,
            }
        )

    def breaks_ties(self, has_hop_limit: bool) -> bool:
        return True

    def init(self, job: Job) -> State:
        columns, demand, proof = _first_columns(job), _oracle(job).demand, Proof.blank(job)
        has_path = np.bincount(columns.pair, minlength=len(demand.amount))[demand.moving] > 0
        if job.form.goal == Goal.CONGESTION and not has_path.all():
            return State(Proof.from_first(job, 0 * job.start_price, math.inf))
        if not has_path.any():
            return State(_without_paths(job, columns, proof))
        columns = replace(columns, flow=demand.amount[columns.pair] * columns.is_basic)
        state = State(proof, Master(job, columns), columns)
        solved = self.step(job, state)
        return (
            solved if solved.proof.flow is not None else replace(state, proof=_with_flow(job, columns, proof))
        )

    def step(self, job: Job, state: State) -> State:
        master, columns = state.master, state.columns
        assert master is not None
        assert columns is not None
        if (optimum := master.solve(columns)) is None:
            return replace(state, is_exhausted=True, is_breaking_ties=False)
        columns, price = optimum
        proof = _with_flow(job, columns, state.proof, breaks_ties=bool(master.cost.any()))
        proof = _with_bound(job, proof, price)
        new = _cheaper_paths(job, master, columns, price)
        is_over = len(new) == 0 and not master.cost.any()
        if len(new):
            master.add(new)
        elif proof.is_open(job):
            master.drop_cost(columns)
        is_breaking_ties = len(new) > 0 and bool(master.cost.any())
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
        return PathColumns.of(form, _oracle(job).paths(job.zero_cost + form.row_tie_cost))
    is_kept = earlier.costs(form.by_arc @ job.zero_cost) == 0
    if len(earlier) > KEPT_PATHS * len(demand.amount):
        is_kept &= earlier.is_basic
    kept = replace(earlier, form=form).keeping(is_kept)
    lacks_path = np.bincount(kept.pair, minlength=len(demand.amount)) == 0
    if not lacks_path[demand.moving].any():
        return kept
    more = PathColumns.of(form, _oracle(job).paths(job.zero_cost + form.row_tie_cost))
    return kept + more.keeping(lacks_path[more.pair])


def _cheaper_paths(job: Job, master: Master, columns: PathColumns, price: Floats) -> PathColumns:
    """The pairs' cheapest paths at these prices, where they would improve the LP."""
    cost, least = master.cost + price, master.worth.copy()
    np.minimum.at(least, columns.pair, columns.costs(job.form.by_arc @ cost))
    found = _oracle(job).paths(job.zero_cost + cost)
    is_new = found.distance < (1 - SAME) * least[found.pair] - LEAST_GAIN
    return PathColumns.of(job.form, found).keeping(is_new)


def _with_flow(job: Job, columns: PathColumns, proof: Proof, *, breaks_ties: bool = False) -> Proof:
    """The proof, offered these flows. They are first freed of the LP's tolerances.

    If it `breaks_ties`, they are the cheapest so far, and replace a flow with the same objective.
    """
    form, demand, pair = job.form, _oracle(job).demand, columns.pair
    amount, flow, unmet = (
        np.where(demand.origin != demand.destination, demand.amount, 0.0),
        columns.flow,
        None,
    )
    sent = np.bincount(pair, flow, len(amount))
    if form.goal == Goal.CONGESTION:
        if np.any(sent[demand.moving] == 0):
            flow = np.where(sent[pair] > 0, flow, 1.0)
            sent = np.bincount(pair, flow, len(amount))
        flow = flow * (amount / np.where(sent > 0, sent, 1.0))[pair]
        objective = form.congestion(load := columns.load(flow))
    else:
        flow = flow * np.minimum(amount / np.where(sent > 0, sent, 1.0), 1.0)[pair]
        if not job.is_feasible(load := columns.load(flow)):
            flow, load = flow / form.congestion(load), load / form.congestion(load)
        unmet = amount - np.bincount(pair, flow, len(amount)).astype(np.float64)
        unmet[unmet <= ROUNDING * amount] = 0.0
        objective = -math.fsum((amount - unmet) * demand.penalty)
    if objective >= proof.objective + breaks_ties * SAME * abs(objective):
        return proof
    return replace(
        proof,
        objective=min(objective, proof.objective),
        flow=load,
        routes=replace(columns, flow=flow),
        unmet=unmet,
    )


def _with_bound(job: Job, proof: Proof, price: Floats) -> Proof:
    """The LP's prices are scaled so that they are the duals of the user's objective."""
    if job.form.goal == Goal.CONGESTION:
        price = price / (job.capacity_value(price) or 1.0)
    else:
        price = price * _oracle(job).demand.penalty.max() / PRIORITY
    bound = costless_bound(job, price)
    # Under throughput it is a difference from the value of all demand, and may have no digits left.
    is_closed = (
        job.form.goal == Goal.THROUGHPUT and proof.objective - bound <= 4 * ROUNDING * job.form.total_value
    )
    return proof.with_bound(proof.objective if is_closed else bound, price)


def _without_paths(job: Job, columns: PathColumns, proof: Proof) -> Proof:
    """The empty flow is then the only one.

    Under congestion, the row that its background fills most proves it.
    """
    rows = job.form.rows
    fullness = rows.background / np.where(rows.limit > 0, rows.limit, np.inf)
    proof = _with_flow(job, replace(columns, flow=0 * columns.flow), proof)
    return _with_bound(job, proof, 1.0 * ((fullness == fullness.max()) & (fullness > 0)))
