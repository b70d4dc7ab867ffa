"""Elimination sweeps in Numba. Origins are the vector lanes; each core takes a run of batches."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Floats, Ints
from jaxmcf_kernels.elimination.analysis import Elimination, with_ancestors
from jaxmcf_kernels.elimination.lanes import LANES, lane_rows, relax
from jaxmcf_kernels.graph import Also, Graph, Loading, Pairs, Trees
from jaxmcf_kernels.host import in_parallel, kernel, threads_for

BYTES_PER_NODE = LANES * (8 + 8 + 4 + 4)  # what a Workspace takes


class Factors(NamedTuple):
    cost: Floats  # [shortcuts]
    parts: Ints  # [shortcuts, 2]; as in Trees


class Workspace(NamedTuple):
    """One batch. Only the rows of nodes that it climbs or descends through are meaningful."""

    distance: Floats  # [nodes, LANES]
    # Two parent arrays, because rounding can let a descent improve a node that the climb passed.
    climb_parent: Ints  # [nodes, LANES]
    descent_parent: Ints  # [nodes, LANES]; NONE where the path ends with its climb
    waiting: Floats  # [nodes, LANES]; flow on its way back to the origin, 0 between batches

    @classmethod
    def allocate(cls, nodes: int) -> "Workspace":
        distance, waiting = lane_rows(nodes, np.float64), lane_rows(nodes, np.float64)
        waiting[:] = 0.0
        parents = lane_rows(nodes, np.int32), lane_rows(nodes, np.int32)
        return cls(distance, *parents, waiting)


class CpuElimination:
    def __init__(self, graph: Graph, elimination: Elimination, pairs: Pairs, memory: int) -> None:
        self.elimination = elimination
        self.graph = graph.renumbered(elimination.rank)
        # Origins of neighbouring rank share most of their climb.
        self.pairs = pairs.renumbered(elimination.rank)
        self._needed = np.flatnonzero(with_ancestors(elimination, self.pairs.destination))
        batches = -(-len(pairs.origin) // LANES)
        threads = min(
            threads_for(len(pairs.origin) * len(elimination.upper)),
            max(1, memory // (BYTES_PER_NODE * len(elimination.rank))),
        )
        self._shares = self.pairs.batches(LANES * max(1, -(-batches // threads)))
        self._idle: list[Workspace] = []

    def load(self, arc_cost: Floats) -> Loading:
        factors = factor(self.elimination, arc_cost)

        def load_share(share: Pairs) -> tuple[Floats, Floats]:
            with self._workspace() as work:
                return _load_batches(self.elimination, factors.cost, self._needed, share, work)

        flows, distances = zip(*in_parallel(load_share, self._shares), strict=True)
        return Loading(
            _unpack(factors.parts, np.sum(flows, axis=0), len(arc_cost)), np.concatenate(distances)
        )

    def trees(self, arc_cost: Floats, also: Also | None) -> list[Iterator[Trees]]:
        factors = factor(self.elimination, arc_cost)
        start = self.elimination.shortcut_start
        needed = np.arange(self.graph.nodes) if also else self._needed

        def grow(share: Pairs) -> Iterator[Trees]:
            with self._workspace() as work:
                work.climb_parent[:] = NONE  # also read at nodes that have no path
                for batch in share.batches(LANES):
                    climbed = sweep(self.elimination, factors.cost, needed, batch.origin, work)
                    distance = _at_destinations(work.distance, batch)
                    yield Trees(batch, distance, work.descent_parent, work.climb_parent, start, factors.parts)
                    work.climb_parent[climbed] = NONE

        return [grow(share) for share in self._shares]

    @contextlib.contextmanager
    def _workspace(self) -> Iterator[Workspace]:
        """Used again by later calls, since fresh pages cost as much as a small sweep."""
        try:
            work = self._idle.pop()
        except IndexError:
            work = Workspace.allocate(self.graph.nodes)
        yield work
        self._idle.append(work)


@kernel
def factor(elimination: Elimination, arc_cost: Floats) -> Factors:
    """Relax every triangle: a shortcut between two nodes may be cheaper by way of a lower one."""
    first_edge, upper = elimination.first_edge, elimination.upper
    cost = np.full(2 * len(upper), np.inf)
    parts = np.full((len(cost), 2), NONE, np.int32)
    for arc, shortcut in enumerate(elimination.shortcut_of_arc):
        if shortcut != NONE and arc_cost[arc] < cost[shortcut]:
            cost[shortcut], parts[shortcut, 1] = arc_cost[arc], arc
    for node in range(len(first_edge) - 1):
        for near in range(first_edge[node], first_edge[node + 1]):
            across = first_edge[upper[near]]
            for far in range(near + 1, first_edge[node + 1]):
                while upper[across] != upper[far]:
                    across += 1
                climb, descent = cost[2 * near + 1] + cost[2 * far], cost[2 * far + 1] + cost[2 * near]
                if climb < cost[2 * across]:
                    cost[2 * across] = climb
                    parts[2 * across, 0], parts[2 * across, 1] = 2 * near + 1, 2 * far
                if descent < cost[2 * across + 1]:
                    cost[2 * across + 1] = descent
                    parts[2 * across + 1, 0], parts[2 * across + 1, 1] = 2 * far + 1, 2 * near
    return Factors(cost, parts)


@kernel
def sweep(elimination: Elimination, cost: Floats, needed: Ints, origins: Ints, work: Workspace) -> Ints:
    """Distances and parents from up to LANES origins: one pass up, and one down over `needed`.

    Returns the nodes that the climb passed.
    """
    _, first_edge, lower, upper, _ = elimination
    distance, climb_parent, descent_parent, _ = work
    is_climbed = with_ancestors(elimination, origins)
    climbed = np.flatnonzero(is_climbed)
    for node in climbed:
        for lane in range(LANES):
            distance[node, lane], climb_parent[node, lane] = np.inf, NONE
    for lane, origin in enumerate(origins):
        distance[origin, lane] = 0.0
    for node in climbed:
        for edge in range(first_edge[node], first_edge[node + 1]):
            relax(distance, climb_parent, upper[edge], lower, cost, edge, edge + 1, 0)
    for node in needed[::-1]:
        if not is_climbed[node]:
            for lane in range(LANES):
                distance[node, lane] = np.inf
        for lane in range(LANES):
            descent_parent[node, lane] = NONE
        relax(distance, descent_parent, node, upper, cost, first_edge[node], first_edge[node + 1], 1)
    return climbed


@kernel
def _at_destinations(distance: Floats, pairs: Pairs) -> Floats:
    by_pair = np.empty(len(pairs.amount))
    for lane in range(len(pairs.origin)):
        for pair in range(pairs.first[lane], pairs.first[lane + 1]):
            by_pair[pair] = distance[pairs.destination[pair], lane]
    return by_pair


@kernel
def _load_batches(
    elimination: Elimination, cost: Floats, needed: Ints, pairs: Pairs, work: Workspace
) -> tuple[Floats, Floats]:
    """The flow on each shortcut, and the distance of each pair."""
    flow = np.zeros(len(cost))
    pair_distance = np.empty(len(pairs.amount))
    for first_origin in range(0, len(pairs.origin), LANES):
        origins = pairs.origin[first_origin : first_origin + LANES]
        climbed = sweep(elimination, cost, needed, origins, work)
        for lane in range(len(origins)):
            for pair in range(pairs.first[first_origin + lane], pairs.first[first_origin + lane + 1]):
                destination = pairs.destination[pair]
                pair_distance[pair] = work.distance[destination, lane]
                if pair_distance[pair] < np.inf:
                    work.waiting[destination, lane] += pairs.amount[pair]
        _send_back(needed, work.descent_parent, elimination.upper, work.waiting, flow)
        _send_back(climbed[::-1].copy(), work.climb_parent, elimination.lower, work.waiting, flow)
        for lane, origin in enumerate(origins):
            work.waiting[origin, lane] = 0.0
    return flow, pair_distance


@kernel
def _send_back(nodes: Ints, parent: Ints, edge_start: Ints, waiting: Floats, flow: Floats) -> None:
    """Move what waits at each of `nodes`, in turn, back along its parent shortcut."""
    for node in nodes:
        for lane in range(LANES):
            amount, shortcut = waiting[node, lane], parent[node, lane]
            if amount != 0.0 and shortcut != NONE:
                flow[shortcut] += amount
                waiting[edge_start[shortcut >> 1], lane] += amount
                waiting[node, lane] = 0.0


@kernel
def _unpack(parts: Ints, flow: Floats, arcs: int) -> Floats:
    """Hand each shortcut's flow to its halves, which have lower numbers, and so down to the arcs."""
    arc_flow = np.zeros(arcs)
    for shortcut in range(len(flow) - 1, -1, -1):
        if flow[shortcut] != 0.0:
            first, second = parts[shortcut, 0], parts[shortcut, 1]
            if first == NONE:
                arc_flow[second] += flow[shortcut]
            else:
                flow[first] += flow[shortcut]
                flow[second] += flow[shortcut]
    return arc_flow
