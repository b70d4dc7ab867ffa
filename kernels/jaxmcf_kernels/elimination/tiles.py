"""The work of the sweeps, cut on the host into tiles of one shape, so that a jitted loop can run them."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import Ints, bucket, offsets, padded, ranges
from jaxmcf_kernels.elimination.analysis import Elimination
from jaxmcf_kernels.jit import kernel

WIDTH = 4  # shortcuts that one row of a tile gathers; a node with more takes rows in several tiles
TILES_PER_LEVEL = 8  # on average; half of each level's last tile is padding, which adds about a sixteenth


class Tiles(NamedTuple):
    """The shortcuts of an acyclic graph, scheduled into tiles that run in order.

    In a tile, each `target` row is updated from up to WIDTH `source` rows by way of their shortcuts. A tile
    reads only rows that earlier tiles have finished, and its targets are distinct. So it needs only gathers,
    with no conflicting writes.
    """

    used: Ints  # scalar; the number of real tiles, after which the rest are padding
    target: Ints  # [tiles, height]; padded with the `height` spare rows past the real ones
    source: Ints  # [tiles, WIDTH, height]
    shortcut: Ints  # [tiles, WIDTH, height]; padded with the spare shortcut


class Levels(NamedTuple):
    """A table's rows, cut into tiles that each lie in one level of the elimination tree, lowest first."""

    used: Ints  # scalar; the number of real tiles, after which the rest are padding
    rows: Ints  # [tiles, height, ...]; padded with the spare edge


class Size(NamedTuple):
    """The dimensions and the padding value of a `Tiles`."""

    rows: int  # rows before the spare ones, padding included
    height: int  # rows in a tile, which is also the number of spare rows
    spare_shortcut: int  # costs inf


def tile(source: Ints, target: Ints, shortcut: Ints, level: Ints, size: Size) -> Tiles:
    """Schedule the shortcuts `shortcut[i]`, each from row `source[i]` to row `target[i]`, into tiles.

    `level` [rows] must be strictly higher at each shortcut's target than at its source.
    """
    rows, height, spare_shortcut = size
    incoming = np.lexsort((level[source], target))
    first = offsets(np.bincount(target, minlength=len(level)))
    order = np.argsort(level, kind="stable")
    slot = np.empty(len(source), np.int64)
    slot[incoming], ready = schedule(order, first, source[incoming], height, WIDTH)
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
    """Stack several `Tiles` along a new leading axis, padded to the same number of tiles."""
    tiles = max(len(one.target) for one in many)
    counts, *tables = zip(*many, strict=True)
    return Tiles(np.stack(counts), *(np.stack([padded(t, tiles, 0) for t in table]) for table in tables))


def edge_levels(elimination: Elimination, level: Ints, spare_edge: int) -> Levels:
    """Tile the edges by the level of their lower end. A shortcut's halves lie on lower levels than it."""
    edges = np.arange(len(elimination.upper), dtype=np.int32)
    return _by_level(edges, np.diff(elimination.first_edge), level, spare_edge)


def triangle_levels(elimination: Elimination, level: Ints, spare_edge: int) -> Levels:
    """Tile the triangles by the level of their lowest node. Each row is as in `list_triangles`."""
    degree = np.diff(elimination.first_edge)
    triangles = list_triangles(elimination, elimination.triangles)
    return _by_level(triangles, degree * (degree - 1) // 2, level, spare_edge)


def _by_level(table: Ints, rows_of_node: Ints, level: Ints, fill: int) -> Levels:
    """Tile `table`, in which each node v in turn owns `rows_of_node[v]` rows, by the nodes' levels."""
    size = np.bincount(level, rows_of_node).astype(np.int64)
    height = bucket(len(table) // (TILES_PER_LEVEL * len(size)))
    first_tile = offsets(-(-size // height))
    nodes = np.argsort(level, kind="stable")
    rows = np.full((bucket(int(first_tile[-1])) * height, *table.shape[1:]), fill, np.int32)
    rows[ranges(first_tile[:-1] * height, size)] = table[
        ranges(offsets(rows_of_node)[nodes], rows_of_node[nodes])
    ]
    return Levels(np.asarray(first_tile[-1], np.int32), rows.reshape(-1, height, *table.shape[1:]))


@kernel
def node_levels(elimination: Elimination) -> Ints:
    """Return each node's height in the elimination tree. Every edge climbs to a higher level."""
    first_edge = elimination.first_edge
    level = np.zeros(len(first_edge) - 1, np.int64)
    for node in range(len(level)):
        if first_edge[node] < first_edge[node + 1]:
            parent = elimination.upper[first_edge[node]]
            level[parent] = max(level[parent], level[node] + 1)
    return level


@kernel
def list_triangles(elimination: Elimination, count: int) -> Ints:
    """Return the edges `(to_middle, to_top, across)` of all `count` triangles, ordered by lowest node.

    The first two lead from that node to the middle and top nodes by rank, and `across` joins those.
    """
    first_edge, upper = elimination.first_edge, elimination.upper
    triangles = np.empty((count, 3), np.int32)
    found = 0
    for to_middle in range(len(upper)):
        across = first_edge[upper[to_middle]]
        for to_top in range(to_middle + 1, first_edge[elimination.lower[to_middle] + 1]):
            while upper[across] != upper[to_top]:
                across += 1
            triangles[found, 0], triangles[found, 1], triangles[found, 2] = to_middle, to_top, across
            found += 1
    return triangles


@kernel
def schedule(order: Ints, first: Ints, source: Ints, height: int, width: int) -> tuple[Ints, Ints]:
    """List scheduling: put each group of `width` shortcuts into a row in the earliest possible tile.

    That is the first tile that is not full and comes after the group's sources are finished. Near the top of
    the elimination tree this keeps tiles full, where tiling by level would not.

    Args:
        order: The rows in topological order.
        first, source: In CSR form, the source rows of the shortcuts into each row.
        height: The groups that a tile holds.
        width: The shortcuts in a group.

    Returns:
        Each shortcut's flat index in [tiles, height, width], and the first tile that may read each row.
    """
    slot = np.empty(len(source), np.int64)
    ready = np.zeros(len(order), np.int64)  # the first tile that may read each row
    used = np.zeros(len(source) // width + len(order) + 2, np.int64)
    next_open = np.arange(len(used))  # union-find links that skip full tiles
    for node in order:
        for start in range(first[node], first[node + 1], width):
            group = range(start, min(start + width, first[node + 1]))
            step = ready[node]
            for shortcut in group:
                step = max(step, ready[source[shortcut]])
            while next_open[step] != step:
                next_open[step] = next_open[next_open[step]]
                step = next_open[step]
            for shortcut in group:
                slot[shortcut] = (step * height + used[step]) * width + shortcut - start
            used[step] += 1
            if used[step] == height:
                next_open[step] = step + 1
            ready[node] = step + 1
    return slot, ready
