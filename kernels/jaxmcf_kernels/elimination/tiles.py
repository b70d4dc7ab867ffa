"""The sweeps' work, laid out on the host in tiles of one shape for a jitted loop to run."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import Ints, bucket, offsets, padded, ranges
from jaxmcf_kernels.elimination.analysis import Elimination
from jaxmcf_kernels.host import kernel

WIDTH = 4  # shortcuts that one row of a tile gathers; a node with more takes rows in several tiles


class Tiles(NamedTuple):
    """Shortcuts of an acyclic graph. A tile reads only rows that earlier tiles have finished, and
    writes each of its rows once: gathers throughout, with no conflicting writes."""

    used: Ints  # []; how many of the tiles
    target: Ints  # [tiles, height]; padded with the `height` spare rows past the real ones
    source: Ints  # [tiles, WIDTH, height]
    shortcut: Ints  # [tiles, WIDTH, height]; padded with the spare shortcut


class Levels(NamedTuple):
    """Rows of a table, in tiles that each hold one level of the elimination tree, lowest first."""

    used: Ints  # []; how many of the tiles
    rows: Ints  # [tiles, height, ...]; padded with the spare edge


class Size(NamedTuple):
    rows: int  # real rows, padding included
    height: int  # rows in a tile, and spare rows
    spare_shortcut: int


def tile(source: Ints, target: Ints, shortcut: Ints, level: Ints, size: Size) -> Tiles:
    """Lay out shortcuts between rows. Each leads from a lower `level` (of a row) to a higher."""
    rows, height, spare_shortcut = size
    incoming = np.lexsort((level[source], target))
    first = offsets(np.bincount(target, minlength=len(level)))
    order = np.argsort(level, kind="stable")
    slot = np.empty(len(source), np.int64)
    slot[incoming], ready = _schedule(order, first, source[incoming], height)
    count = int(ready.max())
    tiles = bucket(count)
    place, column = np.divmod(slot, WIDTH)
    step, row = np.divmod(place, height)
    result = Tiles(
        np.asarray(count, np.int32),
        np.tile(np.arange(rows, rows + height, dtype=np.int32), (tiles, 1)),
        np.full((tiles, WIDTH, height), rows, np.int32),
        np.full((tiles, WIDTH, height), spare_shortcut, np.int32),
    )
    result.target[step, row] = target
    result.source[step, column, row] = source
    result.shortcut[step, column, row] = shortcut
    return result


def stacked(many: list[Tiles]) -> Tiles:
    """Several layouts as one, with a leading axis."""
    tiles = max(len(one.target) for one in many)
    counts, *tables = zip(*many, strict=True)
    return Tiles(np.stack(counts), *(np.stack([padded(t, tiles, 0) for t in table]) for table in tables))


def edge_levels(elimination: Elimination, level: Ints, spare_edge: int) -> Levels:
    """Edges, by the level of their lower end. A shortcut's halves lie on lower levels than it."""
    edges = np.arange(len(elimination.upper), dtype=np.int32)
    return _by_level(edges, np.diff(elimination.first_edge), level, spare_edge)


def triangle_levels(elimination: Elimination, level: Ints, spare_edge: int) -> Levels:
    """Triangles as edges (near, far, across), by the level of the node where near and far meet."""
    degree = np.diff(elimination.first_edge)
    triangles = _triangles(elimination, elimination.triangles)
    return _by_level(triangles, degree * (degree - 1) // 2, level, spare_edge)


def _by_level(table: Ints, rows_of_node: Ints, level: Ints, fill: int) -> Levels:
    size = np.bincount(level, rows_of_node).astype(np.int64)
    height = bucket(len(table) // (8 * len(size)))  # so that padding adds about a sixteenth
    first_tile = offsets(-(-size // height))
    nodes = np.argsort(level, kind="stable")
    rows = np.full((bucket(int(first_tile[-1])) * height, *table.shape[1:]), fill, np.int32)
    rows[ranges(first_tile[:-1] * height, size)] = table[
        ranges(offsets(rows_of_node)[nodes], rows_of_node[nodes])
    ]
    return Levels(np.asarray(first_tile[-1], np.int32), rows.reshape(-1, height, *table.shape[1:]))


@kernel
def node_levels(elimination: Elimination) -> Ints:
    """Each node's height in the elimination tree. Every edge climbs to a higher level."""
    first_edge = elimination.first_edge
    level = np.zeros(len(first_edge) - 1, np.int64)
    for node in range(len(level)):
        if first_edge[node] < first_edge[node + 1]:
            parent = elimination.upper[first_edge[node]]
            level[parent] = max(level[parent], level[node] + 1)
    return level


@kernel
def _triangles(elimination: Elimination, count: int) -> Ints:
    first_edge, upper = elimination.first_edge, elimination.upper
    triangles = np.empty((count, 3), np.int32)
    found = 0
    for near in range(len(upper)):
        across = first_edge[upper[near]]
        for far in range(near + 1, first_edge[elimination.lower[near] + 1]):
            while upper[across] != upper[far]:
                across += 1
            triangles[found, 0], triangles[found, 1], triangles[found, 2] = near, far, across
            found += 1
    return triangles


@kernel
def _schedule(order: Ints, first: Ints, source: Ints, height: int) -> tuple[Ints, Ints]:
    """List scheduling: each WIDTH shortcuts into a node go in the first tile that has room and
    comes after their sources. Near the top of the tree this keeps tiles full where levels would not."""
    slot = np.empty(len(source), np.int64)
    ready = np.zeros(len(order), np.int64)  # the first tile that may read each row
    used = np.zeros(len(source) + 2, np.int64)
    next_open = np.arange(len(source) + 2)
    for node in order:
        for start in range(first[node], first[node + 1], WIDTH):
            group = range(start, min(start + WIDTH, first[node + 1]))
            step = ready[node]
            for shortcut in group:
                step = max(step, ready[source[shortcut]])
            while next_open[step] != step:
                next_open[step] = next_open[next_open[step]]
                step = next_open[step]
            for shortcut in group:
                slot[shortcut] = (step * height + used[step]) * WIDTH + shortcut - start
            used[step] += 1
            if used[step] == height:
                next_open[step] = step + 1
            ready[node] = step + 1
    return slot, ready
