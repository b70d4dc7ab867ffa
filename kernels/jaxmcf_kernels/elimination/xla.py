"""Elimination sweeps in JAX: factor, sweep and load each batch of origins, unpack."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmcf_kernels.arrays import NONE, Bools, Floats, bucket, padded
from jaxmcf_kernels.batching import dealt, in_rounds, lanes_for, undealt, unpadded
from jaxmcf_kernels.device import (
    ORIGINS,
    SPLIT,
    WHOLE,
    Program,
    add,
    has_accelerator,
    local_mesh,
    lower_to,
    on_each_device,
    put,
    take,
    to_device,
    to_host,
)
from jaxmcf_kernels.elimination.analysis import Elimination, with_ancestors
from jaxmcf_kernels.elimination.plan import Plan, Shape, lay_out
from jaxmcf_kernels.elimination.tiles import WIDTH
from jaxmcf_kernels.graph import Also, Graph, Loading, Pairs, Trees
from jaxmcf_kernels.host import in_parallel, threads_for

BYTES_PER_CELL = 2 * (8 + 8 + 4)  # distance, flow and parent, in the climb and the descent
CPU_LANES, CPU_TILE = 128, 2048  # a tile stays in the cache
ACCELERATOR_TILE = 1 << 18  # a tile occupies the device

# A Plan, Batch or Tiles whose arrays are on the device.
Traced = Any
PLACES: Any = Plan._make(SPLIT if name == "batches" else WHOLE for name in Plan._fields)


class Factors(NamedTuple):
    cost: Array  # [shortcuts]
    parts: Array  # [shortcuts, 2]; as in Trees


class Swept(NamedTuple):
    distance: Array  # [descent rows, lanes]
    descent_parent: Array  # [descent rows, lanes]; NONE where the path ends with its climb
    climb_parent: Array  # [climb rows, lanes]


class JaxElimination:
    def __init__(self, graph: Graph, elimination: Elimination, pairs: Pairs, memory: int) -> None:
        self.elimination = elimination
        self.graph = graph.renumbered(elimination.rank)
        # Origins of neighbouring rank share most of their climb.
        self.pairs = pairs.renumbered(elimination.rank)
        self._mesh = local_mesh()
        self._devices = self._mesh.size if self._mesh else 1
        # On a lone CPU device a program runs on one core, so each core takes a share of the batches.
        is_threaded = not (self._mesh or has_accelerator())
        threads = threads_for(len(pairs.origin) * len(elimination.upper)) if is_threaded else 1
        most = memory // (threads * BYTES_PER_CELL * len(elimination.rank))
        each = -(-len(pairs.origin) // (threads * self._devices))
        self._lanes = lanes_for(each, most if has_accelerator() else min(most, CPU_LANES))
        self._batches = self.pairs.batches(self._lanes)
        ends = np.unique(np.linspace(0, len(self._batches), threads + 1).round()).astype(np.int32)
        self._shares = list(pairwise(ends))
        self._to_destinations = with_ancestors(elimination, self.pairs.destination)
        self._plans: dict[bool, tuple[Traced, Shape]] = {}

    def load(self, arc_cost: Floats) -> Loading:
        plan, shape = self._plan(self._to_destinations)
        cost, parts = _factor(plan, _padded(arc_cost), shape=shape)

        def load_share(share: tuple[np.int32, np.int32]) -> tuple[Array, Floats]:
            if self._mesh:
                flow, distance = _load_on_mesh(plan, cost, shape=shape, mesh=self._mesh)
                return flow, undealt(to_host(distance), self._devices, len(self._batches))
            flow, distance = _load_batches(plan, cost, *share, shape=shape)
            return flow, to_host(distance)[slice(*share)]

        flows, distances = zip(*in_parallel(load_share, self._shares), strict=True)
        flow = to_host(_unpack(plan, parts, flows))[: len(arc_cost)].copy()
        return Loading(flow, unpadded(chain(*distances), self._batches))

    def trees(self, arc_cost: Floats, also: Also | None) -> list[Iterator[Trees]]:
        is_needed = self._to_destinations | (also is not None)
        plan, shape = self._plan(is_needed)
        cost, parts = _factor(plan, _padded(arc_cost), shape=shape)
        start, parts = self.elimination.shortcut_start, to_host(parts).copy()

        def as_trees(batch: Pairs, found: Sequence[Any]) -> Trees:
            has_row = is_needed, with_ancestors(self.elimination, batch.origin)
            legs = np.full((2, len(is_needed), self._lanes), NONE, np.int32)
            for leg, parent, marked in zip(legs, found[1:], has_row, strict=True):
                leg[marked] = parent[: marked.sum()]
            return Trees(batch, found[0][: len(batch.amount)].copy(), legs[0], legs[1], start, parts)

        def grow(number: int) -> Trees:
            return as_trees(
                self._batches[number], to_host(_parents(plan, cost, np.int32(number), shape=shape))
            )

        def grow_one_each(turn: np.int32) -> Any:
            return to_host(_parents_on_mesh(plan, cost, turn, shape=shape, mesh=self._mesh))

        if self._mesh:
            return [map(as_trees, self._batches, in_rounds(grow_one_each, self._devices, len(self._batches)))]
        return [map(grow, range(*share)) for share in self._shares]

    def _plan(self, is_needed: Bools) -> tuple[Traced, Shape]:
        is_spanning = bool(is_needed.all())
        if is_spanning not in self._plans:
            tile_size, batches = (
                ACCELERATOR_TILE if has_accelerator() else CPU_TILE,
                dealt(self._batches, self._devices),
            )
            plan, shape = lay_out(self.elimination, is_needed, batches, self._lanes, tile_size)
            placed = (to_device(part, self._mesh, spec) for part, spec in zip(plan, PLACES, strict=True))
            self._plans[is_spanning] = Plan._make(placed), shape
        return self._plans[is_spanning]


def _padded(arc_cost: Floats) -> Floats:
    return padded(arc_cost, bucket(len(arc_cost)), np.inf)


def load_batches(
    plan: Traced, cost: Array, first: Array, stop: Array, *, shape: Shape
) -> tuple[Array, Array]:
    """For a run of batches: the flow on each shortcut, and the distance of each slot."""

    def load_batch(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, distances = carry
        batch = _batch(plan, number)
        swept = sweep(plan, cost, batch, shape)
        pair = batch.pairs.row, batch.pairs.lane
        distance = take(swept.distance, pair)
        waiting = add(
            jnp.zeros_like(swept.distance), pair, jnp.where(distance < jnp.inf, batch.pairs.amount, 0.0)
        )
        waiting, flow = _send_back(plan.descent.backward, swept.descent_parent, waiting, flow)
        has_peaked = take(swept.descent_parent, batch.descent_row) == NONE
        waiting = jnp.where(has_peaked, take(waiting, batch.descent_row), 0.0)
        _, flow = _send_back(batch.climb.backward, swept.climb_parent, waiting, flow)
        return flow, lax.dynamic_update_index_in_dim(distances, distance, number, 0)

    return lax.fori_loop(
        first, stop, load_batch, (jnp.zeros_like(cost), jnp.zeros_like(plan.batches.pairs.amount))
    )


def load_on_mesh(plan: Traced, cost: Array, *, shape: Shape, mesh: Any) -> tuple[Array, Array]:
    """Each device loads its own batches, and one sum joins them."""

    def load_own(plan: Traced, cost: Array) -> tuple[Array, Array]:
        flow, distance = load_batches(
            plan, cost, jnp.int32(0), jnp.int32(len(plan.batches.origin)), shape=shape
        )
        return lax.psum(flow, ORIGINS), distance

    return on_each_device(load_own, mesh, (PLACES, WHOLE), (WHOLE, SPLIT))(plan, cost)


def parents_on_mesh(plan: Traced, cost: Array, turn: Array, *, shape: Shape, mesh: Any) -> Any:
    def grow_own(plan: Traced, cost: Array, turn: Array) -> list[Array]:
        return [part[None] for part in parents(plan, cost, turn, shape=shape)]

    return on_each_device(grow_own, mesh, (PLACES, WHOLE, WHOLE), SPLIT)(plan, cost, turn)


def factor(plan: Traced, arc_cost: Array, *, shape: Shape) -> Factors:
    """Relax the triangles level by level, then read back which one gave each shortcut its cost."""
    arcs, (tiles, height, _) = len(arc_cost), plan.triangles.rows.shape
    cost = lower_to(jnp.full(2 * shape.edges, jnp.inf), plan.shortcut_of_arc, arc_cost).at[-1].set(jnp.inf)

    def offers(step: Array, cost: Array) -> tuple[Array, Array]:
        near, far, across = plan.triangles.rows[step].T
        return across, take(cost, near)[:, ::-1] + take(cost, far)

    def relax(step: Array, cost: Array) -> Array:
        return lower_to(cost, *offers(step, cost))

    both_ways = lax.fori_loop(0, plan.triangles.used, relax, cost.reshape(-1, 2))
    cost = both_ways.ravel()

    # Candidates are numbered arcs first, then triangles from the lowest; the first to tie wins.
    nobody = jnp.int32(arcs + tiles * height)

    def claim(step: Array, winner: Array) -> Array:
        across, offer = offers(step, both_ways)
        number = arcs + step * height + jnp.arange(height, dtype=jnp.int32)
        return lower_to(winner, across, jnp.where(offer == take(both_ways, across), number[:, None], nobody))

    arc = jnp.where(arc_cost == take(cost, plan.shortcut_of_arc), jnp.arange(arcs, dtype=jnp.int32), nobody)
    winner = lower_to(jnp.full(len(cost), nobody), plan.shortcut_of_arc, arc)
    winner = lax.fori_loop(0, plan.triangles.used, claim, winner.reshape(-1, 2)).ravel()
    near, far, _ = plan.triangles.rows.reshape(-1, 3).at[winner - arcs].get(mode="clip").T
    climbs = jnp.arange(len(cost)) % 2 == 0
    first, second = 2 * jnp.where(climbs, near, far) + 1, 2 * jnp.where(climbs, far, near)
    is_arc = winner < arcs
    return Factors(cost, jnp.stack((jnp.where(is_arc, NONE, first), jnp.where(is_arc, winner, second)), 1))


def sweep(plan: Traced, cost: Array, batch: Traced, shape: Shape) -> Swept:
    """Distances and parents from one batch of origins."""
    is_origin = jnp.arange(len(batch.descent_row))[:, None] == batch.origin
    climbed = _relax(batch.climb.forward, cost, jnp.where(is_origin, 0.0, jnp.inf))
    unreached = jnp.full((shape.descent_rows, len(batch.origin)), jnp.inf)
    distance = _relax(plan.descent.forward, cost, lower_to(unreached, batch.descent_row, climbed))
    parent = _read_parents(plan.descent.forward, cost, distance)
    is_peak = take(distance, batch.descent_row) == climbed
    parent = lower_to(parent, batch.descent_row, jnp.where(is_peak, NONE, take(parent, batch.descent_row)))
    return Swept(distance, parent, _read_parents(batch.climb.forward, cost, climbed))


def parents(plan: Traced, cost: Array, number: Array, *, shape: Shape) -> tuple[Array, Array, Array]:
    """For one batch: the distance of each slot, and the parents of both legs."""
    batch = _batch(plan, number)
    distance, last_leg, first_leg = sweep(plan, cost, batch, shape)
    return take(distance, (batch.pairs.row, batch.pairs.lane)), last_leg, first_leg


def _batch(plan: Traced, number: Array) -> Traced:
    return jax.tree.map(lambda table: table[number], plan.batches)


def _relax(tiles: Traced, cost: Array, distance: Array) -> Array:
    slot_cost = take(cost, tiles.shortcut)[..., None]

    def relax_tile(step: Array, distance: Array) -> Array:
        best = take(distance, tiles.target[step])
        for column in range(WIDTH):
            best = jnp.minimum(best, take(distance, tiles.source[step][column]) + slot_cost[step][column])
        return put(distance, tiles.target[step], best)

    return lax.fori_loop(0, tiles.used, relax_tile, distance)


def _read_parents(tiles: Traced, cost: Array, distance: Array) -> Array:
    """Within one pass the shortcuts are acyclic, so ties cannot close a loop of parents."""
    slot_cost = take(cost, tiles.shortcut)[..., None]

    def read_tile(steps_done: Array, parent: Array) -> Array:
        step = tiles.used - 1 - steps_done  # backwards, so that the first of a tie has the last word
        best, via = take(distance, tiles.target[step]), take(parent, tiles.target[step])
        for column in reversed(range(WIDTH)):
            offer = take(distance, tiles.source[step][column]) + slot_cost[step][column]
            via = jnp.where((offer == best) & (best < jnp.inf), tiles.shortcut[step][column][:, None], via)
        return put(parent, tiles.target[step], via)

    return lax.fori_loop(0, tiles.used, read_tile, jnp.full(distance.shape, NONE, jnp.int32))


def _send_back(tiles: Traced, parent: Array, waiting: Array, flow: Array) -> tuple[Array, Array]:
    """Each row gathers what waits at its children. Returns those totals, and the shortcuts' flow."""

    def gather_tile(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        waiting, slot_flow = carry
        is_child = take(parent, tiles.source[step]) == tiles.shortcut[step][..., None]
        moved = jnp.where(is_child, take(waiting, tiles.source[step]), 0.0)
        waiting = add(waiting, tiles.target[step], sum(moved[1:], moved[0]), distinct=True)
        return waiting, lax.dynamic_update_index_in_dim(slot_flow, moved.sum(-1), step, 0)

    waiting, slot_flow = lax.fori_loop(0, tiles.used, gather_tile, (waiting, jnp.zeros(tiles.shortcut.shape)))
    return waiting, add(flow, tiles.shortcut, slot_flow)


def unpack(plan: Traced, parts: Array, flows: tuple[Array, ...]) -> Array:
    """Hand each shortcut's flow to its halves, from the top level down, and so to the arcs."""
    flow, is_arc = sum(flows[1:], flows[0]), parts[:, 0] == NONE
    halves = jnp.where(is_arc[:, None], len(flow) - 1, parts)

    def unpack_tile(steps_done: Array, flow: Array) -> Array:
        shortcut = 2 * plan.edges.rows[plan.edges.used - 1 - steps_done][:, None] + jnp.arange(2)
        moved = jnp.where(take(is_arc, shortcut) | (shortcut >= len(flow) - 2), 0.0, take(flow, shortcut))
        return add(flow, take(halves, shortcut), moved[..., None])

    flow = lax.fori_loop(0, plan.edges.used, unpack_tile, flow)
    shortcut = plan.shortcut_of_arc
    is_chosen = take(is_arc, shortcut) & (take(parts[:, 1], shortcut) == jnp.arange(len(shortcut)))
    return jnp.where(is_chosen, take(flow, shortcut), 0.0)


_factor, _load_batches = Program(factor), Program(load_batches)
_unpack, _parents = Program(unpack), Program(parents)
_load_on_mesh, _parents_on_mesh = Program(load_on_mesh), Program(parents_on_mesh)
