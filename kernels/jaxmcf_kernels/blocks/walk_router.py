"""Logit loadings of a whole demand over all walks: in batches of origins, and on all devices.

Every method is plain JAX, so it can be compiled alone or traced within a caller's program. Devices exchange
only sums: over the arcs, and of the covariance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.base.graph import Pairs
from jaxmcf_kernels.blocks.hessian import Moments, Watched
from jaxmcf_kernels.blocks.layout import Batch, Batches, cells_per_lane, most_lanes
from jaxmcf_kernels.blocks.logit import Loaded, Walks, at_ends, driven_away
from jaxmcf_kernels.blocks.response import least_cost, respond
from jaxmcf_kernels.blocks.sample import sampled_rows
from jaxmcf_kernels.blocks.semirings import Lengths, Weights
from jaxmcf_kernels.blocks.soft_router import NEGLIGIBLE_FLOW, Settings, Tape
from jaxmcf_kernels.blocks.solver import Factors, Solver
from jaxmcf_kernels.runtime.device import SPLIT, WHOLE, on_each_device, over_devices, take
from jaxmcf_kernels.soft.circuit import Sampling, SoftLoading

SAMPLES_PER_ARC = 16  # for each that is watched
BYTES_PER_CELL = 64  # for each lane of each node, arc and cell of the solver's work
KEPT_BYTES = 3 * 3 * 8  # for each lane of each node: three numbers, in the tapes of a step and of two trials
ROW_BYTES = 4 * 8  # for each entry of the expected uses that are in progress, and of the covariance
# The exact covariance may take this many multiplications for each term of a loading. A dense product is far
# quicker for each, and a sample takes several solves of its own and more Newton steps.
EXACT_WORK = 2500


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WalkRouter:
    """A `SoftRouter` for pairs that may take any walk."""

    solver: Solver
    batches: Batch
    settings: Settings = field(metadata={"static": True})

    @staticmethod
    def batched(solver: Solver, demands: Sequence[Pairs], settings: Settings) -> list[Batches]:
        """Each demand in batches that fit the memory, with tables of one shape."""
        return Batches.of_each(
            demands, _most_lanes(solver, settings), settings.mesh.size if settings.mesh else 1
        )

    @staticmethod
    def roomy_memory(solver: Solver, pairs: Pairs, watched: int) -> int:
        """The bytes with which all origins fit one batch, beside a covariance of this size."""
        of_batch = BYTES_PER_CELL * cells_per_lane(solver) * len(pairs.origin) + KEPT_BYTES * len(pairs.entry)
        return max(2 * of_batch, ROW_BYTES * watched * (solver.arcs.nodes + watched))

    def factor(self, arc_cost: Array) -> Factors[Weights]:
        arcs = self.solver.arcs
        hops = min(arcs.nodes, self.settings.arcs)
        return self.solver.factor(Weights.of_costs(arcs.padded(arc_cost, jnp.inf), hops)[:, None])

    def load(self, factors: Factors[Weights], amount: Array, penalty: Array) -> tuple[SoftLoading, Any]:
        def load_own(router: WalkRouter, tape: Tape) -> tuple[SoftLoading, Loaded | None]:
            # Without room for them on the tape, each derivative loads the batches again.
            kept_bytes = KEPT_BYTES * (
                router.batches.origin.size * self.solver.arcs.nodes + router.batches.end.size
            )
            keeps_batches = kept_bytes <= self.settings.memory

            def add_batch(total: SoftLoading, batch: Batch) -> tuple[SoftLoading, Loaded | None]:
                loaded = router._loaded(tape, batch)
                flow = router._flows(tape, batch, loaded).sum(1)
                own = SoftLoading(loaded.pairs.value, flow, loaded.pairs.penalties)
                return jax.tree.map(jnp.add, total, own), loaded if keeps_batches else None

            zero = SoftLoading(jnp.zeros(()), jnp.zeros(self.settings.arcs), jnp.zeros(()))
            loading, kept = lax.scan(add_batch, zero, router.batches)
            return over_devices(loading, self.settings.mesh), kept

        return self._sharded(load_own, (WHOLE, SPLIT), Tape(factors, amount, penalty, None))

    def shortest(self, arc_cost: Array, amount: Array, penalty: Array) -> Array:
        factors: Any = self.solver.factor(Lengths(self.solver.arcs.padded(arc_cost, jnp.inf)[:, None]))

        def of_own(router: WalkRouter, tape: Tape) -> Array:
            def of_batch(batch: Batch) -> Array:
                distance = router.solver.from_origins(tape.factors, batch.origin)[0][batch.end, batch.lane]
                return least_cost(*_of_slots(tape, batch), distance.length, is_fair=self.settings.is_fair)

            return over_devices(lax.map(of_batch, router.batches).sum(), self.settings.mesh)

        return self._sharded(of_own, WHOLE, Tape(factors, amount, penalty, None))

    def response(self, tape: Tape, arc_change: Array, growth: Array) -> Array:
        def of_own(router: WalkRouter, tape: Tape, change: Array, growth: Array) -> Array:
            def add_batch(total: Array, walks: Walks, batch: Batch, loaded: Loaded) -> Array:
                return total + driven_away(walks, batch, loaded, change, growth)

            return router._summed(tape, add_batch, jnp.zeros(len(change)))[: self.settings.arcs]

        return self._sharded(of_own, WHOLE, tape, self.solver.arcs.padded(arc_change, 0.0), growth)

    def covariance(self, tape: Tape, arc: Array) -> Array:
        def of_own(router: WalkRouter, tape: Tape, arc: Array) -> Array:
            watched = router._watched(tape, arc)
            chunk = max(1, self.settings.memory // (ROW_BYTES * len(arc)))

            def add_batch(sums: Moments, walks: Walks, batch: Batch, loaded: Loaded) -> Moments:
                return sums.plus_batch(watched, walks, batch, loaded, chunk)

            sums = router._over_batches(tape, add_batch, Moments.zero(watched))
            return over_devices(sums.covariance(watched), self.settings.mesh)

        return self._sharded(of_own, WHOLE, tape, arc)

    def sample(self, tape: Tape, arc: Array, sampling: Sampling) -> Array:
        """An estimate of `covariance`, with one more row and column: its product by `sampling.arc_change`."""
        (batches, lanes), spare = self.batches.origin.shape, len(self.solver.arcs.tail) - self.settings.arcs
        samples = min(
            -(-SAMPLES_PER_ARC * len(arc) // batches),
            self.settings.memory // (ROW_BYTES * (len(arc) + lanes)),
        )

        def of_own(router: WalkRouter, tape: Tape, arc: Array, sampling: Sampling) -> Array:
            watched = router._watched(tape, arc)

            def add_batch(total: Array, walks: Walks, batch: Batch, loaded: Loaded) -> Array:
                rows = sampled_rows(
                    watched, walks, batch, loaded, sampling, samples, self.settings.is_elastic
                )
                return total + rows.T @ rows

            return router._summed(tape, add_batch, jnp.zeros((len(arc) + 1,) * 2))

        probes = jnp.pad(sampling.probes, ((0, 0), (0, spare)))
        change = jnp.pad(sampling.arc_change, (0, spare))
        return self._sharded(of_own, WHOLE, tape, arc, sampling._replace(probes=probes, arc_change=change))

    def hessian_for(self, watched: int) -> str | None:
        if ROW_BYTES * watched * (self.solver.arcs.nodes + watched) > self.settings.memory:
            return None
        (lanes, slots), terms = (part.shape[1] for part in self.batches[:2]), self.solver.terms
        return "exact" if slots * watched**2 <= EXACT_WORK * lanes * terms else "sampled"

    def distances(self, tape: Tape) -> Array:
        def of_own(router: WalkRouter, tape: Tape) -> Array:
            def add_batch(total: Array, walks: Walks, batch: Batch, _: Loaded) -> Array:
                distance = walks.weight[batch.end, batch.lane].cost()
                return total.at[batch.entry].set(distance, mode="drop", wrap_negative_indices=False)

            return router._summed(tape, add_batch, jnp.zeros(len(tape.amount)))

        return self._sharded(of_own, WHOLE, tape)

    def by_origin(self, tape: Tape, turn: Array) -> Array:
        """[devices, lanes, arcs]: the flows of each device's batch `turn`."""

        def of_own(router: WalkRouter, tape: Tape, turn: Array) -> Array:
            batch, kept = jax.tree.map(lambda part: part[turn], (router.batches, tape.batches))
            return router._flows(tape, batch, kept or router._loaded(tape, batch)).T[None]

        return self._sharded(of_own, SPLIT, tape, turn)

    def _watched(self, tape: Tape, arc: Array) -> Watched:
        arc = jnp.where(arc == NONE, len(self.solver.arcs.tail) - 1, arc)
        return Watched.of(self.solver, tape.factors, arc, _most_lanes(self.solver, self.settings))

    def _loaded(self, tape: Tape, batch: Batch) -> Loaded:
        weight, converges = self.solver.from_origins(tape.factors, batch.origin)
        distance = weight[batch.end, batch.lane].cost()
        pairs = respond(*_of_slots(tape, batch), distance, is_fair=self.settings.is_fair)
        visits = Walks(self.solver, tape.factors, weight).visits(at_ends(batch, weight.length, pairs.sent))
        return Loaded(weight, visits, pairs._replace(value=pairs.value + jnp.where(converges, 0.0, jnp.nan)))

    def _flows(self, tape: Tape, batch: Batch, loaded: Loaded) -> Array:
        """[arcs, lanes]: without the negligible ones, of which every arc would have some."""
        amount, lanes = _of_slots(tape, batch)[0], len(batch.origin)
        least = jax.ops.segment_min(jnp.where(amount > 0, amount, jnp.inf), batch.lane, lanes)
        least = jnp.minimum(least, jax.ops.segment_sum(loaded.pairs.sent, batch.lane, lanes))
        flow = Walks(self.solver, tape.factors, loaded.weight).flow(
            loaded.visits, jnp.arange(self.settings.arcs)
        )
        return jnp.where(flow < NEGLIGIBLE_FLOW * least, 0.0, flow)

    def _over_batches(self, tape: Tape, add_batch: Callable[..., Any], total: Any) -> Any:
        """Fold `add_batch(total, walks, batch, loaded)` over this device's batches."""

        def step(total: Any, own: tuple[Batch, Loaded | None]) -> tuple[Any, None]:
            loaded = own[1] or self._loaded(tape, own[0])
            return add_batch(total, Walks(self.solver, tape.factors, loaded.weight), own[0], loaded), None

        return lax.scan(step, total, (self.batches, tape.batches))[0]

    def _summed(self, tape: Tape, add_batch: Callable[..., Array], zero: Array) -> Array:
        """Return the sum over all batches and all devices."""
        return over_devices(self._over_batches(tape, add_batch, zero), self.settings.mesh)

    def _sharded(self, function: Callable[..., Any], results: Any, tape: Tape, *others: Any) -> Any:
        """`function(router, tape, *others)`, where each device's router and tape have its own batches."""
        whole: Any = WHOLE
        split: Any = SPLIT
        shards = (
            WalkRouter(whole, split, self.settings),
            Tape(whole, whole, whole, tape.batches and split, None),
        )
        return on_each_device(function, self.settings.mesh, (*shards, *[WHOLE] * len(others)), results)(
            self, tape._replace(flow=None), *others
        )


def _most_lanes(solver: Solver, settings: Settings) -> int:
    return most_lanes(solver, BYTES_PER_CELL, settings.memory)


def _of_slots(tape: Tape, batch: Batch) -> tuple[Array, Array]:
    """The amounts and penalties of a batch's pairs."""
    entry = jnp.maximum(batch.entry, 0)
    return jnp.where(batch.entry == NONE, 0.0, take(tape.amount, entry)), take(tape.penalty, entry)
