"""The plan of the supernodal solver, made on the host once for a graph.

The elimination tree is peeled from its leaves, in stages. A stage takes whole subtrees of what is left, all
padded to one shape. Each is a front: its own nodes, and the boundary of higher nodes that they are joined to.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import Bools, Ints, bucket, group_by, offsets, padded, ranges
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.elimination.analysis import Elimination
from jaxmcf_kernels.runtime.jit import loop

PADDING = 2**30  # an index that is out of range: reading it is harmless, and writing it does nothing
OWN_SIZES = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256  # that a stage may have
NODE_WORK = 8  # a node's rows cost as much as this many of its edges
STAGE_TERMS = 100_000  # for each lane: what a stage's launches and compilation are worth
SQUARING_TERMS = 12  # times the cube of its size: the terms of a block's closure


class Stage(NamedTuple):
    """Fronts of one shape. Tables hold the graph's own node numbers, and PADDING."""

    own: Any  # [fronts, own nodes]
    boundary: Any  # [fronts, boundary nodes]
    update: Any  # [fronts, boundary nodes, boundary nodes]; the cells of later stages that those pairs have
    front_above: Any  # [nodes]; the front that holds each node or one of its ancestors, else PADDING

    @property
    def cells(self) -> int:
        """The matrix entries that the stage owns: each front's rows, then each front's boundary columns."""
        return self.own.size * (self.own.shape[1] + 2 * self.boundary.shape[1])


class Plan(NamedTuple):
    """The cells of all stages lie end to end, from the leaves up."""

    stages: tuple[Stage, ...]
    cell_of_arc: Any  # [arcs]


class _Fronts(NamedTuple):
    """A stage with its nodes numbered by rank. Each row of a table is ascending."""

    own: Ints
    boundary: Ints
    front_above: Ints


def plan_for(graph: Graph, elimination: Elimination, lanes: int, nodes: int, arcs: int) -> Plan:
    """Return the plan for routing from `lanes` origins, with tables padded to these `nodes` and `arcs`."""
    peeled, rank = _peeled(elimination, lanes), elimination.rank
    cell, node_of_rank = _Cells(peeled, graph.nodes), np.append(np.argsort(rank), PADDING).astype(np.int32)
    stages = []
    for (own, boundary, front_above), end in zip(peeled, cell.stage_start[1:], strict=True):
        row, column = np.broadcast_arrays(boundary[:, :, None], boundary[:, None, :])
        is_real, update = np.maximum(row, column) < PADDING, np.full(row.shape, PADDING, np.int32)
        update[is_real] = cell(row[is_real], column[is_real]) - end
        tables = (node_of_rank.take(table, mode="clip") for table in (own, boundary))
        stages.append(Stage(*tables, update, padded(front_above[rank], nodes, PADDING)))  # type: ignore[call-arg]
    return Plan(
        tuple(stages), padded(cell(rank[graph.tail], rank[graph.head]).astype(np.int32), arcs, PADDING)
    )


def _peeled(elimination: Elimination, lanes: int) -> list[_Fronts]:
    """Stage by stage, take the subtrees that do the most real work for their padded work and fixed cost."""
    nodes, first, upper = len(elimination.rank), elimination.first_edge, np.append(elimination.upper, 0)
    # A root above all the components lets the last stage be one front.
    degree = np.append(np.diff(first), 0)
    parent = np.where(degree > 0, upper[first], nodes).astype(np.int64)
    is_left, stages = np.arange(nodes + 1) < nodes, []
    while is_left.any():
        left = np.append(np.flatnonzero(is_left), nodes)
        size, roots = _best_roots(np.searchsorted(left, parent[left]), degree[left], lanes)
        roots, front = left[roots], np.full(nodes + 1, PADDING, np.int64)
        front[roots] = np.arange(len(roots))
        _least_above(parent, front)
        taken = np.flatnonzero(is_left & (front < PADDING))
        start, order = group_by(front[taken], len(roots))
        own = _table(np.diff(start), taken[order], size)
        width = bucket(int(degree[roots].max()), 1) if len(roots) > 1 else max(1, int(degree[roots[0]]))
        boundary = _table(degree[roots], upper[ranges(first[roots], degree[roots])], width)
        stages.append(_Fronts(own, boundary, front[:nodes].astype(np.int32)))
        is_left[taken] = False
    return stages


def _best_roots(parent: Ints, degree: Ints, lanes: int) -> tuple[int, Bools]:
    """Return the next stage's number of own nodes, and a mask of its roots in the tree that is left.

    A node is a root if its subtree fits the shape, and that of no ancestor does.
    """
    size, work = np.append(np.ones(len(parent) - 1, np.int64), 0), degree + NODE_WORK
    for amounts in (size, work):
        _add_to_ancestors(parent, amounts)
    widths = np.array(sorted({bucket(int(one), 1) for one in np.unique(degree)}))
    narrowest, never = np.searchsorted(widths, degree), len(widths)
    best = -1.0, 0, size < 0
    for own in OWN_SIZES:
        # Each node is a root from its narrowest width up to the first one that an ancestor fits.
        start = np.where(size <= own, narrowest, never)
        _least_above(parent, covered := start.copy())
        stop = np.maximum(start, np.append(covered[parent[:-1]], never))
        fronts, real = (
            np.cumsum(np.bincount(start, amount, never + 1) - np.bincount(stop, amount, never + 1))[:-1]
            for amount in (None, work)
        )
        terms = own * (lanes * (3.0 * widths + own) + (own + widths) ** 2 + SQUARING_TERMS * own**2)
        score = real / (fronts * terms + STAGE_TERMS * lanes)
        if score.max() > best[0]:
            best = score.max(), own, (start <= score.argmax()) & (score.argmax() < stop)
    return best[1:]


@loop
def _add_to_ancestors(parent: Ints, amount: Ints) -> None:
    """Turn each node's amount into its subtree's. Parents come after their children, and the root last."""
    for node in range(len(parent) - 1):
        amount[parent[node]] += amount[node]


@loop
def _least_above(parent: Ints, value: Ints) -> None:
    """Lower each node's value to the least of its ancestors', in a tree as in `_add_to_ancestors`."""
    for node in range(len(parent) - 2, -1, -1):
        value[node] = min(value[node], value[parent[node]])


def _table(count: Ints, entries: Ints, width: int) -> Ints:
    """[len(count), width]: rows with these numbers of entries, filled up with PADDING."""
    table = np.full((len(count), width), PADDING, np.int32)
    table[np.arange(width) < count[:, None]] = entries
    return table


class _Cells:
    """Finds the cell of a pair of nodes. It belongs to the front that owns the lower-ranked of the two."""

    def __init__(self, stages: list[_Fronts], nodes: int) -> None:
        self.stage_start = offsets(
            np.array([Stage(own, boundary, None, None).cells for own, boundary, _ in stages])
        )
        self._nodes = nodes
        # For each node: its front, where its row and its column begin, and the step along that column.
        self._front, self._row, self._column, self._own_size = np.zeros((4, nodes), np.int64)
        keys, places, fronts = [], [], 0
        for (own, boundary, _), start in zip(stages, self.stage_start[:-1], strict=True):
            members, (count, size) = np.hstack((own, boundary)), own.shape
            front, place = np.nonzero(members < PADDING)
            keys.append((fronts + front) * nodes + members[front, place])
            places.append(place)
            front, place = np.nonzero(own < PADDING)
            node, width = own[front, place], members.shape[1]
            self._front[node], self._own_size[node] = fronts + front, size
            self._row[node] = start + (front * size + place) * width
            self._column[node] = start + own.size * width + (front * (width - size) - size) * size + place
            fronts += count
        self._keys, self._places = np.concatenate(keys), np.concatenate(places)

    def __call__(self, row: Ints, column: Ints) -> Ints:
        front = self._front[np.minimum(row, column)]
        down, across = (
            self._places[np.searchsorted(self._keys, front * self._nodes + end)] for end in (row, column)
        )
        is_own_row = self._front[row] == front
        return np.where(
            is_own_row, self._row[row] + across, self._column[column] + down * self._own_size[column]
        )
