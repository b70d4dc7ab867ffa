"""Everything that the jitted elimination needs to know of a graph and its demand."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Bools, Ints, bucket, padded
from jaxmcf_kernels.batching import PaddedPairs
from jaxmcf_kernels.elimination.analysis import Elimination, with_ancestors
from jaxmcf_kernels.elimination.tiles import (
    Levels,
    Size,
    Tiles,
    edge_levels,
    node_levels,
    stacked,
    tile,
    triangle_levels,
)
from jaxmcf_kernels.graph import Pairs


class Pass(NamedTuple):
    forward: Tiles  # distances run along the shortcuts
    backward: Tiles  # flow runs back against them


class Batch(NamedTuple):
    """The climb is over the few nodes above this batch's origins, which have rows of their own."""

    origin: Ints  # [lanes]; a climb row
    climb: Pass
    descent_row: Ints  # [climb rows]; the same node in the descent, else a spare row
    pairs: PaddedPairs


class Plan(NamedTuple):
    """Edges are padded to `Shape.edges`, and the last is spare: it costs inf both ways."""

    shortcut_of_arc: Ints  # [padded arcs]
    triangles: Levels
    edges: Levels
    descent: Pass
    batches: Batch  # stacked


class Shape(NamedTuple):
    edges: int
    descent_rows: int  # spare rows included


def lay_out(
    elimination: Elimination, is_needed: Bools, batches: list[Pairs], lanes: int, tile_size: int
) -> tuple[Plan, Shape]:
    """Nodes go by rank. The descent covers those needed, in tiles of about `tile_size` cells."""
    edges = bucket(len(elimination.upper) + 1)
    spare = 2 * edges - 1
    level = node_levels(elimination)
    needed = int(is_needed.sum())
    rows = min(bucket(needed), needed + -needed % 256)  # every spare row costs time in each batch
    height = max(4, min(bucket(tile_size // lanes, 4), rows // 16))
    row = np.where(is_needed, np.cumsum(is_needed) - 1, rows).astype(np.int32)

    climbed = [with_ancestors(elimination, batch.origin) for batch in batches]
    climb_rows = bucket(int(max(map(np.sum, climbed))))
    climbs = [_pass(elimination, level, marked, 0, Size(climb_rows, height, spare)) for marked in climbed]
    origins = [np.cumsum(marked)[batch.origin] - 1 for marked, batch in zip(climbed, batches, strict=True)]
    all_batches = Batch(
        np.stack([padded(origin, lanes, origin[0]) for origin in origins]).astype(np.int32),
        Pass(*(stacked(list(tiles)) for tiles in zip(*climbs, strict=True))),
        np.stack([padded(row[marked], climb_rows + height, rows) for marked in climbed]),
        PaddedPairs.of(batches, row),
    )
    shortcut_of_arc = np.where(elimination.shortcut_of_arc == NONE, spare, elimination.shortcut_of_arc)
    plan = Plan(
        padded(shortcut_of_arc, bucket(len(shortcut_of_arc)), spare),
        triangle_levels(elimination, level, edges - 1),
        edge_levels(elimination, level, edges - 1),
        _pass(elimination, level, is_needed, 1, Size(rows, height, spare)),
        all_batches,
    )
    return plan, Shape(edges, rows + height)


def _pass(elimination: Elimination, level: Ints, has_row: Bools, way: int, size: Size) -> Pass:
    """The climbing (way 0) or descending (way 1) shortcuts among the marked nodes."""
    row = np.cumsum(has_row) - 1
    edge = np.flatnonzero(has_row[elimination.lower])
    lower, upper = row[elimination.lower[edge]], row[elimination.upper[edge]]
    up = tile(lower, upper, 2 * edge + way, level[has_row], size)
    down = tile(upper, lower, 2 * edge + way, -level[has_row], size)
    return Pass(down, up) if way else Pass(up, down)
