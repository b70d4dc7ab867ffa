"""From trees to explicit paths."""

import numpy as np

from jaxmcf_kernels.arrays import NONE, Floats, Ints
from jaxmcf_kernels.graph import Trees
from jaxmcf_kernels.host import kernel


@kernel
def trace(trees: Trees) -> tuple[Ints, Ints]:
    """Each pair's path, origin first: pair p takes `arcs[first[p]:first[p + 1]]`."""
    pairs = trees.pairs
    first = np.zeros(len(pairs.amount) + 1, np.int64)
    arcs = np.empty(16 * len(first), np.int32)
    pending = np.empty(3 * len(trees.last_leg), np.int32)  # two legs, and one shortcut's nesting
    for lane in range(len(pairs.origin)):
        for pair in range(pairs.first[lane], pairs.first[lane + 1]):
            node, depth, end = pairs.destination[pair], 0, first[pair]
            for leg in (trees.last_leg, trees.first_leg):
                while leg[node, lane] != NONE:
                    pending[depth] = leg[node, lane]
                    node = trees.start[pending[depth]]
                    depth += 1
            while depth:
                early, late = trees.parts[pending[depth - 1], 0], trees.parts[pending[depth - 1], 1]
                if early != NONE:
                    pending[depth - 1], pending[depth] = late, early
                    depth += 1
                    continue
                if end == len(arcs):
                    arcs = np.concatenate((arcs, arcs))
                arcs[end] = late
                end, depth = end + 1, depth - 1
            first[pair + 1] = end
    return first, arcs[: first[-1]]


@kernel
def path_sums(trees: Trees, weight: Floats) -> Floats:
    """The weight of each pair's path, without unpacking it. A shortcut's halves come before it."""
    pairs, by_step = trees.pairs, np.zeros(len(trees.parts))
    for step in range(len(by_step)):
        early, late = trees.parts[step, 0], trees.parts[step, 1]
        if late != NONE:
            by_step[step] = weight[late] if early == NONE else by_step[early] + by_step[late]
    sums = np.zeros(len(pairs.amount))
    for lane in range(len(pairs.origin)):
        for pair in range(pairs.first[lane], pairs.first[lane + 1]):
            node = pairs.destination[pair]
            for leg in (trees.last_leg, trees.first_leg):
                while leg[node, lane] != NONE:
                    sums[pair] += by_step[leg[node, lane]]
                    node = trees.start[leg[node, lane]]
    return sums


@kernel
def fingerprints(first: Ints, arcs: Ints, seed: Ints) -> Ints:
    """A 64-bit hash of each path and its `seed` (SplitMix64's finaliser, chained)."""
    hashes = np.empty(len(seed), np.uint64)
    for path in range(len(seed)):
        state = np.uint64(seed[path]) << np.uint64(32)
        for arc in arcs[first[path] : first[path + 1]]:
            state += np.uint64(arc) + np.uint64(0x9E3779B97F4A7C15)
            state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            state ^= state >> np.uint64(31)
        hashes[path] = state
    return hashes.view(np.int64)
