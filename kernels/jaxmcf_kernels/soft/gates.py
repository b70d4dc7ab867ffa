"""A circuit laid out for JAX: minima of WIDTH terms each, called gates, in tiles that run in order.

A soft minimum cannot be updated in place and still give its terms' shares, so a value with more terms becomes
a tree of gates. Each gate writes its own row of the table of values, and a tile writes consecutive rows.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Ints, padded
from jaxmcf_kernels.elimination.tiles import WIDTH, schedule
from jaxmcf_kernels.host import in_parallel
from jaxmcf_kernels.jit import kernel
from jaxmcf_kernels.soft.circuit import Batch, Circuit, Terms


class Gates(NamedTuple):
    """The table of values starts with its inputs. Gate g of tile t writes row `inputs + t * height + g`.

    The last input is never reached. A gate's unused terms, and all those of a padding gate, start from it.
    """

    left: Ints  # [tiles, WIDTH, height]; rows of the table
    right: Ints  # [tiles, WIDTH, height]; rows of the table of lengths


class BatchTables(NamedTuple):
    """The rows of one batch of origins, whose inputs are one start for each lane. Padding has amount 0."""

    gates: Gates
    end_row: Ints  # [slots]
    lane: Ints  # [slots]
    entry: Ints  # [slots]; NONE for padding


class Layout(NamedTuple):
    """All index tables. The inputs of the lengths are the arcs' costs, a 0, and one never reached."""

    lengths: Gates
    batches: BatchTables  # every array has a leading axis over the batches


class TileSize(NamedTuple):
    """How tall a tile may be. A level's last tile is partly padding, so taller tiles waste more."""

    cells: int  # the most gates times lanes
    per_level: float  # the fewest tiles for each level of the circuit, on average


class _Tree(NamedTuple):
    """Gates in the order in which they were made. They are numbered after the inputs."""

    left: Ints  # [gates, WIDTH]
    right: Ints  # [gates, WIDTH]
    level: Ints  # [inputs + gates]; 0 for an input
    number: Ints  # [the circuit's values]; the input or gate that holds each; NONE for none


def lay_out(circuit: Circuit, batches: list[Batch], lanes: int, size: TileSize) -> Layout:
    """The tables for these batches, of at most `lanes` origins each."""
    arcs, lengths, rows = circuit.arcs, len(circuit.lengths.first) - 1, len(circuit.rows.first) - 1
    inputs = padded(np.arange(arcs + 1, dtype=np.int32), lengths, NONE)
    tree = _trees(circuit.lengths, np.arange(arcs + 1, lengths, dtype=np.int32), inputs, arcs + 2, arcs, True)
    of_lengths, length_row = _tiled(tree, arcs + 2, arcs, _height([tree], 1, size), None)

    def tree_of(batch: Batch) -> _Tree:
        starts = np.full(rows, NONE, np.int32)
        starts[batch.start_row] = np.arange(len(batch.start_row))
        return _trees(circuit.rows, batch.rows, starts, lanes + 1, arcs, False)

    trees = in_parallel(tree_of, batches)
    height, slots = _height(trees, lanes, size), max(len(batch.entry) for batch in batches)
    tiled = in_parallel(lambda tree: _tiled(tree, lanes + 1, arcs, height, length_row), trees)
    tiles = max(len(gates.left) for gates, _ in tiled)
    tables = BatchTables(
        Gates(
            np.stack([padded(gates.left, tiles, lanes) for gates, _ in tiled]),
            np.stack([padded(gates.right, tiles, arcs) for gates, _ in tiled]),
        ),
        np.stack(
            [padded(row[batch.end_row], slots, lanes) for (_, row), batch in zip(tiled, batches, strict=True)]
        ),
        np.stack([padded(batch.lane, slots, 0) for batch in batches]),
        np.stack([padded(batch.entry.astype(np.int32), slots, NONE) for batch in batches]),
    )
    return Layout(of_lengths, tables)


def _height(trees: list[_Tree], lanes: int, size: TileSize) -> int:
    gates_per_level = max(len(tree.left) / max(int(tree.level.max()), 1) for tree in trees)
    return max(1, min(size.cells // lanes, int(gates_per_level / size.per_level)))


def _tiled(tree: _Tree, inputs: int, zero: int, height: int, length_row: Ints | None) -> tuple[Gates, Ints]:
    """Schedule the gates. Also returns the row of each of the circuit's values.

    `length_row` is that for the lengths; None if these gates are the lengths' own.
    """
    needs = np.hstack((tree.left, tree.right)) if length_row is None else tree.left
    width, gates = needs.shape[1], len(needs)
    first = np.append(np.zeros(inputs, np.int64), width * np.arange(gates + 1))
    slot, ready = schedule(np.argsort(tree.level, kind="stable"), first, needs.ravel(), height, width)
    place, tiles = slot[::width] // width, max(int(ready.max()), 1)
    row = np.concatenate((np.arange(inputs), inputs + place, [inputs - 1])).astype(
        np.int32
    )  # the last for NONE
    left, right = (np.full((tiles * height, WIDTH), fill, np.int32) for fill in (inputs - 1, zero))
    left[place], right[place] = row[tree.left], (row if length_row is None else length_row)[tree.right]
    tiled = (
        np.ascontiguousarray(table.reshape(tiles, height, WIDTH).swapaxes(1, 2)) for table in (left, right)
    )
    return Gates(*tiled), row[tree.number]


@kernel
def _trees(terms: Terms, values: Ints, number: Ints, inputs: int, zero: int, are_lengths: bool) -> _Tree:
    """Make a tree of gates for each of `values`, filling in `number`, which holds those of the inputs.

    As in Huffman's code, the terms that are ready first are joined first. A value then comes only one level
    after its last term, so the circuit gets hardly deeper. `zero` is the index of the length 0.
    """
    first, most = terms.first, 0
    for value in values:
        most += (first[value + 1] - first[value] + WIDTH) // (WIDTH - 1)
    left, right = np.full((most, WIDTH), inputs - 1, np.int32), np.full((most, WIDTH), zero, np.int32)
    level, gates = np.zeros(inputs + most, np.int32), 0
    waiting = np.empty((3, np.max(first[1:] - first[:-1])), np.int32)  # each term's left, right and level
    for value in values:
        count = 0
        for term in range(first[value], first[value + 1]):
            one, other = (
                number[terms.left[term]],
                number[terms.right[term]] if are_lengths else terms.right[term],
            )
            if one != NONE:
                waiting[0, count], waiting[1, count] = one, other
                waiting[2, count], count = max(level[one], level[other] if are_lengths else 0), count + 1
        if count == 1 and waiting[1, 0] == zero:
            number[value] = waiting[0, 0]
        elif count > 0:
            if count > WIDTH:
                order = np.argsort(waiting[2, :count])
                for part in range(3):
                    waiting[part, :count] = waiting[part][order]
            taken, next_gate, size = 0, gates, (count - 2) % (WIDTH - 1) + 2 if count > 1 else 1
            while taken < count or gates - next_gate > 1:
                for column in range(size):
                    if next_gate < gates and (
                        taken == count or level[inputs + next_gate] < waiting[2, taken]
                    ):
                        left[gates, column], ready, next_gate = (
                            inputs + next_gate,
                            level[inputs + next_gate],
                            next_gate + 1,
                        )
                    else:
                        left[gates, column], right[gates, column] = waiting[0, taken], waiting[1, taken]
                        ready, taken = waiting[2, taken], taken + 1
                    level[inputs + gates] = max(level[inputs + gates], ready + 1)
                gates, size = gates + 1, WIDTH
            number[value] = inputs + gates - 1
    return _Tree(left[:gates], right[:gates], level[: inputs + gates], number)
