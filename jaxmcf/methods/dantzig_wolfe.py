"""Dantzig-Wolfe column generation: the restricted master is solved to a vertex, whose duals are the prices.

Until some mix of the columns is feasible, the master either pays a penalty for each overload (big M), or
minimises the largest overload (phase 1).
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.best_mix import Mix, penalised_mix
from jaxmcf.masters.column_round import PoolState, column_round, price_out
from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method
from jaxmcf.masters.progress import Patience, Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.masters.scope import nonlinear_cost
from jaxmcf.model import checks
from jaxmcf.model.checks import Bools, Floats

IDLE_LIMIT = 10  # a column is dropped once it has been nonbasic in more masters in a row than this,
AGGREGATED_IDLE_LIMIT = 100  # or this, where a round adds only one column for each call of the oracle
PENALTY = 1000.0  # the big M: what a unit of overload costs in the first masters, in typical arc costs
SMOOTHING_SHARES = 0.2, 0.03  # of the way from the best prices to the master's; the oracle is called at each
MOST_FAILURES = 3  # of HiGHS in a row, at which the method gives up
# After this many rounds with no new column, only an unbounded loop of negative cost could still bring one.
PATIENCE = Patience(estimate_gain=0.0, steps=60, growth=0.0)


@dataclass(frozen=True, eq=False)
class State(PoolState):
    """The restricted master: its columns, its rows and its last solution."""

    is_active: Bools  # [rows]; those that the master starts with: all that have been tight or overloaded
    # [rows]; for a unit of overload. None once the mix is feasible, or the penalised master has converged.
    penalty: Floats | None
    mix: Mix | None = None  # the last solution, whose basis starts the next master
    rounds_with_columns: int = 0  # rounds in which the master's prices brought a new column
    failures: int = 0  # of HiGHS, in a row

    def limit_price(self, job: Job) -> Floats | None:
        """Phase 1 finds its own certificate."""
        if self.penalty is None or self.mix is None:
            return None
        return self.could_certify(job, job.form.rows.netted(self.mix.price))


@dataclass(frozen=True)
class DantzigWolfe(Method[State]):
    """Dantzig-Wolfe column generation, for any problem with linear costs.

    HiGHS's simplex solves each restricted master, warm from its last basis. Choose it as a baseline, or for
    the congestion of pairs with bundles, as `auto` does. Its prices swing widely from round to round, which
    `Bundle` and `Pdcgm` avoid.

    Args:
        aggregated: make one column for all demand. The default is one for each pair or commodity, which takes
            larger masters but fewer rounds.
        smoothing: in each round, also call the oracle at 0.2 and 0.03 of the way from the best prices so far
            to the master's (Wentges smoothing). That takes two more calls a round, and saves many
            rounds if `aggregated`.
    """

    name: ClassVar[str] = "dantzig-wolfe"

    aggregated: bool = False
    smoothing: bool = True

    def __post_init__(self) -> None:
        checks.switches(self, "aggregated", "smoothing")

    def refusal(self, form: StandardForm) -> str:
        return nonlinear_cost(form)

    def init(self, job: Job) -> State:
        first = first_routing(job, self.aggregated)
        # With a block for each pair, the simplex takes far longer over penalties than over phase 1.
        penalty = None if job.form.has_pairs else PENALTY * first.typical_price
        is_overloaded = job.overload(first.flow) > 0
        return State(first.proof, first.pool, is_overloaded, penalty, progress=Progress(PATIENCE))

    def step(self, job: Job, state: State) -> State:
        pool, proof, mix = _solve_master_and_price(job, state)
        if mix is None:
            return _after_failure(state)
        has_new_column, is_penalised = len(pool) > len(state.pool), state.penalty is not None
        if self.smoothing and (mix.is_feasible or is_penalised):  # the duals of phase 1 are not prices
            pool, proof = _price_smoothed(job, pool, proof, mix.price)
        state = _update_rows(job, state, pool, mix, has_new_column)
        if proof.objective < state.proof.objective or is_penalised:  # on a plateau, dropping could cycle
            pool = pool.keeping(pool.idle <= (AGGREGATED_IDLE_LIMIT if self.aggregated else IDLE_LIMIT))
        return _counted(replace(state, proof=proof, pool=pool), mix, has_new_column)


def _solve_master_and_price(job: Job, state: State) -> tuple[ColumnPool, Proof, Mix | None]:
    """Solve the master, and add the oracle's columns at its duals. The mix is None if HiGHS fails."""
    if state.penalty is None:
        return column_round(job, state.pool, state.proof, state.is_active, job.first_price, state.mix)
    is_tight = state.mix.is_tight if state.mix else None
    mix = penalised_mix(job, state.pool, np.flatnonzero(state.is_active), state.penalty, is_tight)
    if mix is None:
        return state.pool, state.proof, None
    proof = mix.pool.offered(job, mix.pool.weight, state.proof)
    return *price_out(job, mix.pool, proof, mix.price), mix


def _price_smoothed(job: Job, pool: ColumnPool, proof: Proof, price: Floats) -> tuple[ColumnPool, Proof]:
    """Add the oracle's columns at points between the best prices, which are the proof's, and these."""
    for share in SMOOTHING_SHARES:
        if proof.is_open(job):
            pool, proof = price_out(job, pool, proof, (1 - share) * proof.price + share * price)
    return pool, proof


def _update_rows(job: Job, state: State, pool: ColumnPool, mix: Mix, has_new_column: bool) -> State:
    """Make the mix's tight and overloaded rows active. The penalties end once they can do no more."""
    is_active = state.is_active | mix.is_tight | (job.overload(pool.weight @ pool.load) > 0)
    has_grown = has_new_column or (is_active != state.is_active).any()
    return replace(
        state, is_active=is_active, penalty=state.penalty if has_grown and not mix.is_feasible else None
    )


def _counted(state: State, mix: Mix, has_new_column: bool) -> State:
    """Keep and note this round's solution. A round that brings a new column counts as progress."""
    state = replace(
        state, mix=mix, rounds_with_columns=state.rounds_with_columns + has_new_column, failures=0
    )
    details = {
        "columns": len(state.pool),
        "tight rows": int(mix.is_tight.sum()),
        "overloaded": not mix.is_feasible,
    }
    return state.noting(details).watched(-state.rounds_with_columns)


def _after_failure(state: State) -> State:
    """HiGHS has failed, so the next master starts cold and without penalties."""
    failures = state.failures + 1
    state = replace(state, penalty=None, mix=None, failures=failures, is_exhausted=failures == MOST_FAILURES)
    return state.noting({"LP failed": True})
