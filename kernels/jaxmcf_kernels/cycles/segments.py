"""Cycles as lists of arcs, and the hash table that finds equal ones."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.runtime.host import fixed_runs, in_parallel
from jaxmcf_kernels.runtime.jit import loop

SLOTS_PER_KEY = 2  # a hash table is kept less than half full


class Segments(NamedTuple):
    """Cycle c has segments 2c and 2c + 1. Segment s is `arcs[first[s] : first[s + 1]]`, last arc first."""

    first: Ints  # [2 * cycles + 1]
    arcs: Ints

    @property
    def lengths(self) -> Ints:
        """[cycles]: the number of arcs in both segments."""
        return np.diff(self.first[::2])

    def reduced_costs(self, cost: Floats) -> Floats:
        """[cycles]: the cost of the first segment minus that of the second."""
        reduced = np.empty(len(self.first) // 2)
        in_parallel(
            lambda run: _subtract(self, cost, reduced, *run), fixed_runs(len(reduced), len(self.arcs))
        )
        return reduced

    def matrix(self, arcs: int) -> sparse.csr_array:
        """Return the [cycles, arcs] matrix of the change in each arc's load per unit of forward move."""
        cycles = len(self.first) // 2
        sign = np.repeat(np.tile([-1.0, 1.0], cycles), np.diff(self.first))
        first = self.first[::2].astype(np.int32 if len(sign) < 2**31 else np.int64)
        return sparse.csr_array((sign, self.arcs, first), (cycles, arcs))


@loop
def _subtract(segments: Segments, cost: Floats, reduced: Floats, first: int, stop: int) -> None:
    for cycle in range(first, stop):
        total = 0.0
        for side in range(2):
            for step in range(segments.first[2 * cycle + side], segments.first[2 * cycle + side + 1]):
                total += (1 - 2 * side) * cost[np.uint32(segments.arcs[np.uint64(step)])]
        reduced[cycle] = total


def hash_table(keys: int) -> Ints:
    """Return an empty open-addressing hash table for up to `keys` cycles. Its size is a power of two."""
    return np.full(2 << (SLOTS_PER_KEY * keys // 2).bit_length(), NONE, np.int32)


@loop
def place_of_key(cycle_of_hash: Ints, keys: Ints, key: int) -> int:
    """Return the index in `cycle_of_hash` of the cycle with this `key`, or of the empty entry for it.

    `keys` holds each cycle's key. Keys are random, so their low bits serve as the hash. Probing is linear.
    """
    place = key & (len(cycle_of_hash) - 1)
    while cycle_of_hash[place] != NONE and keys[cycle_of_hash[place]] != key:
        place = (place + 1) & (len(cycle_of_hash) - 1)
    return place
