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
        columns = replace(columns, flow=demand.amount[columns.pair] * columns.is_basic)
        state = State(proof, Master(job, columns), columns)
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
