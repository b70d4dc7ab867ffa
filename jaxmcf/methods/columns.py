"""The routings that a price-directed method has seen. Each meets all demand, so any mix does."""

from dataclasses import dataclass

import numpy as np

from jaxmcf.methods.protocol import Job, Proof
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.oracles.forest import SettledFlows
from jaxmcf.oracles.mixture import Mixture, Recipe
from jaxmcf.oracles.oracle import total_cost


@dataclass(frozen=True, eq=False)
class ColumnPool:
    """Every column overestimates the dual function: `cost + price @ (load - capacity)`."""

    cost: Floats  # [columns]
    recipes: tuple[Recipe | SettledFlows, ...]  # prices take far less room than trees, and give them back
    _store: Floats  # [slots, arcs]; a pool shares it with the next, which fills one more slot

    @classmethod
    def empty(cls, arcs: int) -> "ColumnPool":
        return cls(np.zeros(0), (), np.empty((8, arcs)))

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def load(self) -> Floats:
        """[columns, arcs]"""
        return self._store[: len(self)]

    def with_column(self, job: Job, recipe: Recipe | SettledFlows, flow: Floats) -> "ColumnPool":
        store = self._store
        if len(self) == len(store):
            store = np.concatenate((store, np.empty((len(store) // 2, len(flow)))))
        store[len(self)] = flow
        return ColumnPool(
            np.append(self.cost, total_cost(job.base_cost, flow)), (*self.recipes, recipe), store
        )

    def keeping(self, is_kept: Bools) -> "ColumnPool":
        kept = np.flatnonzero(is_kept)
        store = np.empty_like(self._store)
        store[: len(kept)] = self._store[kept]
        return ColumnPool(self.cost[kept], tuple(self.recipes[column] for column in kept), store)

    def overload(self, job: Job, arcs: Ints) -> Floats:
        """[columns, len(arcs)]; load minus limit."""
        return self.load.take(arcs, axis=1) - job.limit[arcs]

    def mixed(self, job: Job, weights: Floats) -> tuple[Floats, Mixture]:
        """The flow and the routes of a mix of the first columns."""
        weights = weights / weights.sum()
        return weights @ self.load[: len(weights)], Mixture(job.oracle, self.recipes[: len(weights)], weights)

    def mix(self, job: Job, weights: Floats, proof: Proof) -> tuple[Floats, Proof]:
        """The flow of a mix of the columns, and the proof that has been offered it."""
        flow, routes = self.mixed(job, weights)
        return flow, proof.with_flow(job, flow, routes)
