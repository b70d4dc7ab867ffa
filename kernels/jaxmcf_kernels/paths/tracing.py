"""Explicit paths from shortest-path trees, and sums and hashes along them."""

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.base.graph import Trees
from jaxmcf_kernels.runtime.jit import kernel

INITIAL_ARCS_PER_PATH = 16  # sizes the output buffer, which doubles when it is full
STACK_PER_NODE = 3  # the stack holds two legs and one shortcut's nesting, each at most a step per node

# SplitMix64's increment and multipliers.
SPLITMIX_GAMMA, SPLITMIX_FIRST, SPLITMIX_SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


@kernel
def trace(trees: Trees) -> tuple[Ints, Ints]:
    """Unpack each pair's path into arcs.

    Returns:
        `first` and `arcs`: pair p takes `arcs[first[p]:first[p + 1]]`, from origin to destination.
    """
    pairs = trees.pairs
    first = np.zeros(len(pairs.amount) + 1, np.int64)
    arcs = np.empty(INITIAL_ARCS_PER_PATH * len(first), np.int32)
    stack = np.empty(STACK_PER_NODE * len(trees.last_leg), np.int32)  # steps still to unpack
    for lane in range(len(pairs.origin)):
        for pair in range(pairs.first[lane], pairs.first[lane + 1]):
            node, depth, end = pairs.destination[pair], 0, first[pair]
            for leg in (trees.last_leg, trees.first_leg):
                while leg[node, lane] != NONE:
                    stack[depth] = leg[node, lane]
                    node = trees.start[stack[depth]]
                    depth += 1
            while depth:
                first_half, second_half = trees.parts[stack[depth - 1], 0], trees.parts[stack[depth - 1], 1]
                if first_half != NONE:
                    stack[depth - 1], stack[depth] = second_half, first_half
                    depth += 1
                    continue
                if end == len(arcs):
                    arcs = np.concatenate((arcs, arcs))
                arcs[end] = second_half
                end, depth = end + 1, depth - 1
            first[pair + 1] = end
    return first, arcs[: first[-1]]


@kernel
def path_sums(trees: Trees, weight: Floats) -> Floats:
    """Return the sum of `weight` [arcs] along each pair's path, without unpacking its shortcuts."""
    pairs, by_step = trees.pairs, np.zeros(len(trees.parts))
    for step in range(len(by_step)):  # a shortcut's halves have lower numbers, so they are ready
        first_half, second_half = trees.parts[step, 0], trees.parts[step, 1]
        if second_half != NONE:
            by_step[step] = (
                weight[second_half] if first_half == NONE else by_step[first_half] + by_step[second_half]
            )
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
    """Return a 64-bit hash of each path `arcs[first[p]:first[p + 1]]` together with its `seed[p]`.

    The hash applies SplitMix64's finaliser once for each arc.
    """
    hashes = np.empty(len(seed), np.uint64)
    for path in range(len(seed)):
        state = np.uint64(seed[path]) << np.uint64(32)
        for arc in arcs[first[path] : first[path + 1]]:
            state += np.uint64(arc) + np.uint64(SPLITMIX_GAMMA)
            state = (state ^ (state >> np.uint64(30))) * np.uint64(SPLITMIX_FIRST)
            state = (state ^ (state >> np.uint64(27))) * np.uint64(SPLITMIX_SECOND)
            state ^= state >> np.uint64(31)
        hashes[path] = state
    return hashes.view(np.int64)
