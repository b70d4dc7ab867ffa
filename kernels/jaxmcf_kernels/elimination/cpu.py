"""Elimination sweeps in Numba. Origins are the vector lanes, and threads take runs of consecutive batches."""

import contextlib
import functools
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import LANES, NONE, Bools, Floats, Ints
from jaxmcf_kernels.base.graph import ExtraTargets, Graph, Loading, Pairs, Trees
from jaxmcf_kernels.elimination.analysis import Elimination, with_ancestors
from jaxmcf_kernels.elimination.descent import Descent
from jaxmcf_kernels.elimination.factoring import Factoring, Factors
from jaxmcf_kernels.elimination.lanes import lane_rows, relax
from jaxmcf_kernels.runtime.host import fixed_runs, in_parallel
from jaxmcf_kernels.runtime.jit import loop

BYTES_PER_NODE = LANES * (3 * 8 + 2 * 4)  # the five arrays of a Workspace, at most
STEPS_PER_NODE = 20  # of a tree, roughly, with what its caller does


class Workspace(NamedTuple):
    """The arrays of one batch. Only the rows of nodes in its climb or descent are valid."""

    climb_distance: Floats  # [nodes + 1, LANES]; the last row is inf, and stands for any node off the climb
    distance: Floats  # [rows, LANES]; by the rows of the `Descent`
    # Two parent arrays, because rounding can let a descent improve a node that the climb passed.
    climb_parent: Ints  # [nodes, LANES]; NONE between batches, since it is also read where no path leads
    descent_parent: Ints  # [nodes, LANES]; NONE where the path ends with its climb
    node_flow: Floats  # [nodes, LANES]; flow on its way back to the origin, 0 between batches

    @classmethod
    def allocate(cls, nodes: int, rows: int) -> "Workspace":
        """Return a workspace for this many nodes, and rows of a descent."""
        climb_distance, distance, node_flow = (
            lane_rows(count, np.float64) for count in (nodes + 1, rows, nodes)
        )
        parents = lane_rows(nodes, np.int32), lane_rows(nodes, np.int32)
        climb_distance[-1], node_flow[:], parents[0][:] = np.inf, 0.0, NONE
        return cls(climb_distance, distance, *parents, node_flow)


class CpuElimination:
    """A `Router` that runs elimination sweeps in Numba, on nodes numbered by rank.

    `memory` limits the bytes of all threads' workspaces, and so the number of threads.
    """

    def __init__(self, graph: Graph, elimination: Elimination, pairs: Pairs, memory: int) -> None:
        self.elimination = elimination
        self.graph = graph.renumbered(elimination.rank)
        # Origins of neighbouring rank share most of their climb.
        self.pairs = pairs.renumbered(elimination.rank)
        self._to_all = Descent.of(elimination, self.pairs.destination)
        self._to_destinations = self._to_all.only_to(with_ancestors(elimination, self.pairs.destination))
        self._factor = Factoring(elimination)
        self._batches = self.pairs.batches(LANES)
        self._climbs = [np.flatnonzero(with_ancestors(elimination, batch.origin)) for batch in self._batches]
        edges, workspaces = len(elimination.upper), max(1, memory // (BYTES_PER_NODE * len(elimination.rank)))
        self._runs = fixed_runs(len(self._batches), len(pairs.origin) * edges, 2 * edges, workspaces)
        self._tree_runs = fixed_runs(
            len(self._batches), len(pairs.origin) * graph.nodes * STEPS_PER_NODE, 0, workspaces
        )
        self._idle: list[Workspace] = []

    def load(self, arc_cost: Floats) -> Loading:
        """Route all demand on shortest paths at `arc_cost` [arcs]."""
        factors, descent = self._factor(arc_cost), self._to_destinations

        def load_run(run: tuple[int, int]) -> tuple[Floats, list[Floats]]:
            flow, distances, arc_flow = np.zeros(len(factors.cost)), [], np.zeros(len(arc_cost))
            with self._workspace() as work:
                for batch, climbed in zip(self._batches[slice(*run)], self._climbs[slice(*run)], strict=True):
                    distances.append(self._swept(factors, descent, batch, climbed, work))
                    _send_back(self.elimination, descent, batch, climbed, work, flow)
            _unpack(factors.parts, flow, arc_flow)
            return arc_flow, distances

        flows, distances = zip(*in_parallel(load_run, self._runs), strict=True)
        return Loading(functools.reduce(np.add, flows), np.concatenate([*chain(*distances)]))

    def trees(self, arc_cost: Floats, extra_targets: ExtraTargets | None) -> list[Iterator[Trees]]:
        """Return iterators of tree batches, for threads to share; see `Router.trees`.

        If `extra_targets` is given, the descent covers all nodes.
        """
        factors = self._factor(arc_cost)
        descent = self._to_all if extra_targets else self._to_destinations

        def grow(run: slice) -> Iterator[Trees]:
            with self._workspace() as work:
                for batch, climbed in zip(self._batches[run], self._climbs[run], strict=True):
                    distance = self._swept(factors, descent, batch, climbed, work)
                    legs = work.descent_parent, work.climb_parent
                    yield Trees(batch, distance, *legs, self._shortcut_start, factors.parts)
                    work.climb_parent[climbed] = NONE

        return [grow(slice(*run)) for run in self._tree_runs]

    def _swept(
        self, factors: Factors, descent: Descent, batch: Pairs, climbed: Ints, work: Workspace
    ) -> Floats:
        """[pairs]: the distances, by a `sweep`."""
        distance = np.empty(len(batch.amount))
        sweep(
            self.elimination,
            factors.cost,
            descent,
            batch,
            climbed,
            work,
            np.zeros(self.graph.nodes, np.bool_),
            distance,
        )
        return distance

    @functools.cached_property
    def _shortcut_start(self) -> Ints:
        return self.elimination.shortcut_start

    @contextlib.contextmanager
    def _workspace(self) -> Iterator[Workspace]:
        """Lend a workspace from a pool, since touching fresh pages costs as much as a small sweep."""
        try:
            work = self._idle.pop()
        except IndexError:
            work = Workspace.allocate(self.graph.nodes, int(self._to_all.row.max()) + 1)
        yield work
        self._idle.append(work)


@loop
def sweep(
    elimination: Elimination,
    cost: Floats,
    descent: Descent,
    batch: Pairs,
    climbed: Ints,
    work: Workspace,
    is_climbed: Bools,
    by_pair: Floats,
) -> None:
    """Fill `work` and `by_pair` with the distances from a batch's origins, by a climb and a descent.

    `cost` is by shortcut. `climbed` lists the origins and their ancestors, in ascending rank.
    `is_climbed` [nodes] starts as all false.
    """
    (_, first_edge, lower, upper, _), (climb_distance, distance, climb_parent, descent_parent, _) = (
        elimination,
        work,
    )
    for place in range(len(climbed)):
        for lane in range(LANES):
            climb_distance[climbed[place], lane] = np.inf
    for lane in range(len(batch.origin)):
        climb_distance[batch.origin[lane], lane] = 0.0
    for place in range(len(climbed)):
        is_climbed[climbed[place]] = True
        for edge in range(first_edge[climbed[place]], first_edge[climbed[place] + 1]):
            above = climb_distance, upper[edge]
            relax(above, above, (climb_parent, upper[edge]), lower, cost, edge, edge + 1, 0)
    for place in range(len(descent.order)):
        node = np.uint32(descent.order[place])
        before = climb_distance, np.int64(node) if is_climbed[node] else len(is_climbed)
        after, first, stop = (distance, descent.row[node]), first_edge[node], first_edge[node + 1]
        relax(before, after, (descent_parent, node), descent.upper_row, cost, first, stop, 1)
    for lane in range(len(batch.origin)):
        for pair in range(batch.first[lane], batch.first[lane + 1]):
            by_pair[pair] = distance[descent.row[batch.destination[pair]], lane]


@loop
def _send_back(
    elimination: Elimination, descent: Descent, batch: Pairs, climbed: Ints, work: Workspace, flow: Floats
) -> None:
    """After a `sweep`, move the batch's demand back along the parent shortcuts, adding to their `flow`."""
    _, distance, climb_parent, descent_parent, node_flow = work
    for lane in range(len(batch.origin)):
        for pair in range(batch.first[lane], batch.first[lane + 1]):
            if distance[descent.row[batch.destination[pair]], lane] < np.inf:
                node_flow[batch.destination[pair], lane] += batch.amount[pair]
    for place in range(len(descent.order) - 1, -1, -1):
        _pass_on(descent.order[place], descent_parent, elimination.upper, node_flow, flow)
    for place in range(len(climbed) - 1, -1, -1):
        _pass_on(climbed[place], climb_parent, elimination.lower, node_flow, flow)
        for lane in range(LANES):
            climb_parent[climbed[place], lane] = NONE
    for lane in range(len(batch.origin)):
        node_flow[batch.origin[lane], lane] = 0.0


@loop
def _pass_on(node: int, parent: Ints, edge_start: Ints, node_flow: Floats, flow: Floats) -> None:
    """`edge_start` is the end that each parent shortcut leaves: upper in a descent, lower in a climb."""
    row = np.uint32(node)
    for lane in range(LANES):
        amount, shortcut = node_flow[row, lane], parent[row, lane]
        if amount != 0.0 and shortcut != NONE:
            flow[np.uint32(shortcut)] += amount
            node_flow[np.uint32(edge_start[np.uint32(shortcut >> 1)]), lane] += amount
            node_flow[row, lane] = 0.0


@loop
def _unpack(parts: Ints, flow: Floats, arc_flow: Floats) -> None:
    """Add the shortcuts' flows to `arc_flow`, overwriting `flow`.

    A shortcut passes its flow to its two halves, which have lower numbers, so one backward pass is enough.
    """
    for shortcut in range(len(flow) - 1, -1, -1):
        if flow[shortcut] != 0.0:
            first, second = parts[shortcut, 0], parts[shortcut, 1]
            if first == NONE:
                arc_flow[second] += flow[shortcut]
            else:
                flow[first] += flow[shortcut]
                flow[second] += flow[shortcut]
