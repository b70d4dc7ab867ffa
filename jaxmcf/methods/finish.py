"""The feasible finish: column generation on an LP over a method's own flows and the oracle's routings."""

from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.methods.best_mix import best_mix
from jaxmcf.methods.columns import ColumnPool
from jaxmcf.methods.protocol import Job, Proof
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.solution import Routes
from jaxmcf.oracles.forest import SettledFlows
from jaxmcf.oracles.mixture import Recipe

RECENT_FLOWS = 20  # unused flows that are kept, as far as they fit in
RECENT_BYTES = 2**28


def offer(job: Job, proof: Proof, flow: Floats, routes: Routes, price: Floats) -> Proof:
    """Offer a flow that meets all demand, and prices to go with it."""
    if np.any((flow > 0) & (flow >= job.pole)):
        return proof
    routing = job.oracle._route(job.costs.marginal(flow) + job.zero_length + price)
    return proof.with_priced_flow(job, flow, routes, price, routing.cost)


@dataclass(frozen=True, eq=False)
class Finish:
    pool: ColumnPool

    @classmethod
    def empty(cls, job: Job) -> "Finish":
        return cls(ColumnPool.empty(len(job.limit)))

    def with_flows(self, job: Job, flows: SettledFlows) -> "Finish":
        return Finish(self.pool.with_column(job, flows, flows.load))

    def advanced(
        self, job: Job, proof: Proof, price: Floats, is_likely_full: Bools
    ) -> tuple["Finish", Proof]:
        """Mix the columns, and ask the oracle for the one that the mix lacks most.

        Under a smooth cost it seeks only a feasible flow, which is offered with `price`.
        """
        mix = best_mix(job, self.pool, np.flatnonzero(is_likely_full), known_feasible=False)
        if mix is None:
            return self, proof
        pool, base = self._thinned(mix.weights), job.base_cost if mix.is_feasible else job.zero_length
        if mix.is_feasible and not job.is_linear:
            return Finish(pool), offer(job, proof, *self.pool.mixed(job, mix.weights), price)
        routing = job.oracle._route(base + mix.price)
        if mix.is_feasible:
            proof = self.pool.mix(
                job, mix.weights, proof.with_bound(job.bound(mix.price, routing.cost), mix.price)
            )[1]
        elif proof.flow is None and job.is_certificate(mix.price, routing):
            proof = replace(proof, infeasible_at=mix.price)
        return Finish(pool.with_column(job, Recipe.of(base, mix.price), routing.flow)), proof

    def _thinned(self, weights: Floats) -> ColumnPool:
        """Routings all stay, which makes the method finite. Flows by origin are large."""
        size = np.array([0 if isinstance(part, Recipe) else part.bytes for part in self.pool.recipes])
        newer_bytes, newer = np.cumsum(size[::-1])[::-1], np.cumsum(size[::-1] > 0)[::-1]
        return self.pool.keeping(
            (size == 0) | (weights > 0) | ((newer <= RECENT_FLOWS) & (newer_bytes <= RECENT_BYTES))
        )
