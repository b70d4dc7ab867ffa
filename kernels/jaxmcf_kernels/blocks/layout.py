"""A graph and a demand as the block oracle's tables, made on the host."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Ints, bucket, close_bucket, padded
from jaxmcf_kernels.base.graph import Graph, Pairs
from jaxmcf_kernels.blocks.arcs import Arcs
from jaxmcf_kernels.blocks.fronts import Fronts
from jaxmcf_kernels.blocks.plan import plan_for
from jaxmcf_kernels.blocks.rounds import Rounds
from jaxmcf_kernels.blocks.solver import Solver
from jaxmcf_kernels.elimination.analysis import Elimination
from jaxmcf_kernels.paths import dijkstra
from jaxmcf_kernels.runtime.device import has_accelerator

CPU_LANES = 128  # a batch this narrow stays in the cache
VECTOR = 16  # a batch at least this wide has a multiple of this many lanes


def solver_for(graph: Graph, elimination: Elimination | None, pairs: Pairs) -> Solver:
    """The supernodal solver for this elimination order; without one, Bellman-Ford."""
    arcs = Arcs.of(graph)
    if elimination is None:
        return Rounds(arcs, close_bucket(dijkstra.depth(graph, pairs.origin[0])))
    return Fronts(arcs, plan_for(graph, elimination, len(pairs.origin), arcs.nodes, len(arcs.tail)))


def cells_per_lane(solver: Solver) -> int:
    """The measure of a lane's memory: the nodes, the arcs, and the largest work array of a solve."""
    return solver.arcs.nodes + len(solver.arcs.tail) + solver.lane_cells


def most_lanes(solver: Solver, cell_bytes: int, memory: int) -> int:
    """The most origins in a batch, where each of `cells_per_lane` takes these bytes."""
    lanes = memory // (cell_bytes * cells_per_lane(solver))
    return max(1, lanes if has_accelerator() else min(lanes, CPU_LANES))


class Batch(NamedTuple):
    """The demand of some origins, one to a lane. The tables of several batches have a leading axis."""

    origin: Any  # [lanes]
    end: Any  # [slots]; each pair's destination
    lane: Any  # [slots]
    entry: Any  # [slots]; as in Pairs. It is NONE in a slot that is padding


class Batches(NamedTuple):
    """A demand in equal batches, as many for each device. They are dealt out in turn, like cards."""

    parts: list[Pairs]  # in the demand's order
    tables: Batch  # grouped by device, with empty batches to fill up
    place: Ints  # [parts]; the position of each in the tables
    devices: int

    @classmethod
    def of_each(cls, demands: Sequence[Pairs], most: int, devices: int) -> list["Batches"]:
        """Each demand in the fewest batches of at most `most` origins. All get tables of one shape."""
        most -= most % VECTOR if most > VECTOR else 0
        each = -(-max(len(pairs.origin) for pairs in demands) // devices)
        lanes = -(-each // -(-each // most))
        lanes = lanes + -lanes % VECTOR if lanes > VECTOR else min(bucket(lanes, 1), most)
        split = [pairs.batches(lanes) for pairs in demands]
        turns, slots = (
            -(-max(map(len, split)) // devices),
            max(len(part.entry) for own in split for part in own),
        )
        return [cls._tabled(parts, devices, turns, lanes, close_bucket(slots)) for parts in split]

    @classmethod
    def _tabled(cls, parts: list[Pairs], devices: int, turns: int, lanes: int, slots: int) -> "Batches":
        turn, device = np.divmod(np.arange(len(parts)), devices)
        place = device * turns + turn

        def stacked(rows: list[Any], width: int, fill: int) -> Any:
            table = np.full((devices * turns, width), fill, np.int32)
            table[place] = [padded(row, width, fill) for row in rows]
            return table

        tables = Batch(
            stacked([part.origin for part in parts], lanes, 0),
            stacked([part.destination for part in parts], slots, 0),
            stacked([part.lanes() for part in parts], slots, 0),
            stacked([part.entry for part in parts], slots, NONE),
        )
        return cls(parts, tables, place, devices)

    def in_turn(self, run: Callable[[np.int32], Sequence[Any]]) -> Iterator[tuple[Pairs, tuple[Any, ...]]]:
        """Yield each part with its results. `run(turn)` gives those of each device's batch, by device."""
        for turn, first in enumerate(range(0, len(self.parts), self.devices)):
            by_device = zip(*run(np.int32(turn)), strict=True)
            yield from zip(self.parts[first : first + self.devices], by_device, strict=False)

    def unpadded(self, by_slot: Any) -> Any:
        """[pairs]: from a table [batches, slots]."""
        rows = zip(self.place, self.parts, strict=True)
        return np.concatenate([by_slot[place, : len(part.entry)] for place, part in rows])
