"""All demand on shortest paths, on JAX's devices."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmcf_kernels.base.arrays import Floats, padded
from jaxmcf_kernels.base.graph import ExtraTargets, Graph, Loading, Pairs, Trees
from jaxmcf_kernels.blocks.layout import Batch, Batches, most_lanes, solver_for
from jaxmcf_kernels.blocks.semirings import Lengths
from jaxmcf_kernels.blocks.solver import Factors, Solver
from jaxmcf_kernels.blocks.trees import parent_arcs, tree_flows
from jaxmcf_kernels.elimination.analysis import Elimination
from jaxmcf_kernels.runtime.device import (
    SPLIT,
    WHOLE,
    add,
    local_mesh,
    on_each_device,
    over_devices,
    take,
    to_device,
    to_host,
)
from jaxmcf_kernels.runtime.programs import Program

BYTES_PER_CELL = 32  # for each lane of each node, arc and cell of the solver's work


class BlockRouter:
    """A `Router` on the block oracle. Without an `elimination` it runs Bellman-Ford, and is a `LaneRouter`.

    `memory` limits the bytes of one batch. With `shares_out`, batches are divided among the local devices.
    """

    def __init__(
        self, graph: Graph, elimination: Elimination | None, pairs: Pairs, memory: int, *, shares_out: bool
    ) -> None:
        self.graph, self.pairs = graph, pairs
        self._mesh, solver = local_mesh() if shares_out else None, solver_for(graph, elimination, pairs)
        lanes = most_lanes(solver, BYTES_PER_CELL, memory)
        self._batches = Batches.of_each([pairs], lanes, self._mesh.size if self._mesh else 1)[0]
        amount = np.zeros(self._batches.tables.entry.shape)
        amount[self._batches.place] = [
            padded(part.amount, amount.shape[1], 0) for part in self._batches.parts
        ]
        self._solver = to_device(solver, self._mesh)
        self._demand = to_device((self._batches.tables, amount), self._mesh, SPLIT)

    def load(self, arc_cost: Floats) -> Loading:
        """Route all demand on shortest paths at `arc_cost` [arcs]."""
        factors = _factor(self._solver, self._padded(arc_cost)[:, None])
        flow, distance = to_host(_route(self._solver, factors, self._demand, mesh=self._mesh))
        return Loading(flow[: len(arc_cost)].copy(), self._batches.unpadded(distance))

    def load_each(self, arc_cost: Floats) -> Loading:
        """Like `load`, but `arc_cost` and the returned flow are [origins, arcs]. For one device only."""
        batches, lanes = self._batches.tables.origin.shape
        cost = self._padded(padded(arc_cost, batches * lanes, np.inf).T).reshape(-1, batches, lanes)
        flow, distance = to_host(_route_each(self._solver, cost.swapaxes(0, 1), self._demand))
        flow = flow.swapaxes(1, 2).reshape(batches * lanes, -1)
        return Loading(flow[: len(arc_cost), : arc_cost.shape[1]], self._batches.unpadded(distance))

    def trees(self, arc_cost: Floats, extra_targets: ExtraTargets | None) -> list[Iterator[Trees]]:
        """Return a single iterator of tree batches; see `Router.trees`. Trees span all reachable nodes."""
        factors = _factor(self._solver, self._padded(arc_cost)[:, None])
        grown = self._batches.in_turn(
            lambda turn: to_host(_grow(self._solver, factors, self._demand[0], turn, mesh=self._mesh))
        )
        return [
            (
                Trees.of_arcs(self.graph, part, distance[: len(part.entry)].copy(), parent.copy())
                for part, (distance, parent) in grown
            )
        ]

    def _padded(self, arc_cost: Floats) -> Floats:
        return padded(arc_cost, len(self._solver.arcs.tail), np.inf)


def factor_lengths(solver: Solver, cost: Array) -> Factors[Lengths]:
    """The factors for shortest paths at `cost` [arcs, 1]."""
    return solver.factor(Lengths(cost))


def route(solver: Solver, factors: Factors[Lengths], demand: Any, *, mesh: Any) -> tuple[Array, Array]:
    """Route all batches, and return the arc flows and the distances [batches, slots].

    `demand` holds the batches' tables and their amounts.
    """

    def route_own(solver: Solver, factors: Factors[Lengths], demand: Any) -> tuple[Array, Array]:
        def add_batch(flow: Array, batch: tuple[Batch, Array]) -> tuple[Array, Array]:
            by_lane, distance = _route_batch(solver, factors, *batch)
            return flow + by_lane.sum(1), distance

        flow, distance = lax.scan(add_batch, jnp.zeros(len(solver.arcs.tail)), demand)
        return over_devices(flow, mesh), distance

    return on_each_device(route_own, mesh, (WHOLE, WHOLE, SPLIT), (WHOLE, SPLIT))(solver, factors, demand)


def route_each(solver: Solver, cost: Array, demand: Any) -> tuple[Array, Array]:
    """Like `route`, but with costs for each lane. Those and the returned flow are [batches, arcs, lanes]."""
    return lax.map(lambda own: _route_batch(solver, factor_lengths(solver, own[0]), *own[1]), (cost, demand))


def grow(solver: Solver, factors: Factors[Lengths], tables: Batch, turn: Array, *, mesh: Any) -> list[Array]:
    """The distances and parent arcs of each device's batch `turn`. Their first axis is the device."""

    def grow_own(solver: Solver, factors: Factors[Lengths], tables: Batch, turn: Array) -> list[Array]:
        return [part[None] for part in _trees(solver, factors, Batch._make(part[turn] for part in tables))]

    return on_each_device(grow_own, mesh, (WHOLE, WHOLE, SPLIT, WHOLE), SPLIT)(solver, factors, tables, turn)


def _trees(solver: Solver, factors: Factors[Lengths], batch: Batch) -> tuple[Array, Array]:
    distance = solver.from_origins(factors, batch.origin)[0].length
    parent = parent_arcs(solver.arcs, factors.arc.length, distance, batch.origin)
    return take(distance, (batch.end, batch.lane)), parent


def _route_batch(
    solver: Solver, factors: Factors[Lengths], batch: Batch, amount: Array
) -> tuple[Array, Array]:
    """One batch's flows [arcs, lanes] and distances [slots]."""
    distance, parent = _trees(solver, factors, batch)
    demand = add(jnp.zeros(parent.shape), (batch.end, batch.lane), amount)
    return tree_flows(solver.arcs, parent, demand), distance


_factor, _route = Program(factor_lengths), Program(route)
_route_each, _grow = Program(route_each), Program(grow)
