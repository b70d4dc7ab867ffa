"""One round of Dantzig-Wolfe column generation, with HiGHS's simplex as the master."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.masters.best_mix import Mix, best_mix
from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Bools, Floats


def price_out(job: Job, pool: ColumnPool, proof: Proof, price: Floats) -> tuple[ColumnPool, Proof]:
    """Return the pool with the oracle's improving columns at these prices, and their linear bound."""
    price = job.form.rows.netted(price)
    columns = job.oracle.columns(job.base_cost, price, aggregated=pool.blocks == 1)
    proof = proof.with_bound(job.bound(price, columns.cost), price)
    return pool.with_cheaper(job, columns, job.base_cost + price), proof


def column_round(
    job: Job, pool: ColumnPool, proof: Proof, is_likely_full: Bools, price: Floats, last: Mix | None = None
) -> tuple[ColumnPool, Proof, Mix | None]:
    """One round: solve the restricted master with HiGHS, and price out new columns at its duals.

    Under a nonlinear cost it seeks only a feasible flow, which it offers together with `price`.

    Args:
        is_likely_full: the rows that the LP starts with. Others join when they are overloaded.
        last: the last round's mix, whose basis is the start.

    Returns:
        The pool with the mix's weights and the new columns, the proof, and the mix: None if HiGHS failed.
    """
    is_feasible, is_tight = (last.is_feasible, last.is_tight) if last else (proof.flow is not None, None)
    mix = best_mix(job, pool, np.flatnonzero(is_likely_full), is_feasible, is_tight)
    if mix is None:
        return pool, proof, None
    pool = mix.pool
    if mix.is_feasible and job.is_linear:
        return *price_out(job, pool, pool.offered(job, pool.weight, proof), mix.price), mix
    if mix.is_feasible:
        return pool, proof.offered(job, *pool.mixed(job, pool.weight), price), mix
    multiplier = job.form.rows.netted(mix.price)
    columns = job.oracle.columns(job.zero_cost, multiplier, aggregated=pool.blocks == 1)
    if proof.flow is None and job.is_certificate(multiplier, columns.cost):
        proof = replace(proof, certificate=multiplier)
    return pool.with_cheaper(job, columns, job.zero_cost + multiplier), proof, mix


@dataclass(frozen=True, eq=False)
class PoolState(MethodState):
    """The state of a method that keeps columns. Its restoration is a round of column generation on them."""

    pool: ColumnPool  # with the weights of the method's own last master

    def query_price(self, job: Job) -> Floats:
        """Return [rows]: the prices of the method's last call of the oracle."""
        raise NotImplementedError

    def could_certify(self, job: Job, price: Floats) -> Floats | None:
        """Return these prices, unless the pool's own columns show that they are no Farkas certificate."""
        return (
            None
            if job.is_linear and not job.is_certificate(price, self.pool.min_cost(price).sum())
            else price
        )

    def restored(self, job: Job, *, is_urgent: bool) -> Self:
        """The pool gains the round's columns, but keeps the method's weights."""
        pool, price = self.pool, self.query_price(job)
        more, proof, _ = column_round(job, pool, self.proof, price > 0, price)
        weight, idle = more.weight.copy(), more.idle.copy()
        weight[: len(pool)], idle[: len(pool)] = pool.weight, np.minimum(pool.idle, idle[: len(pool)])
        return replace(self, pool=replace(more, weight=weight, idle=idle), proof=proof).noting({"LP": True})
