"""Candidate paths and hop limits: whether a flow's paths keep to them, and the shortest paths that do."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from jaxmcf.model import entries
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.network import directions, is_no_through
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.paths import Paths, path_incidence
from jaxmcf.model.problem import Problem
from jaxmcf.verification.sums import BALANCE, TINY, Check

CELLS = 1 << 23  # origins times directions in one round of Bellman-Ford, which bounds its memory


def path_checks(
    problem: Problem, paths: Paths, by_source: sparse.csr_array, carried: Floats
) -> Iterator[Check]:
    """Check that the paths make up the flow, and that each joins its entry's ends in an allowed way."""
    (_, tail, head), is_path, step = directions(problem.network), paths.commodity >= 0, paths.direction
    entry, first, stop = paths.commodity[is_path], paths.first[:-1][is_path], paths.first[1:][is_path]
    if np.any(entry >= len(carried)) or np.any(stop <= first) or not np.all(paths.flow >= 0):
        yield "paths", math.inf, BALANCE
        return
    is_joined = head[step[:-1]] == tail[step[1:]]
    is_joined[paths.first[1:-1] - 1] = True
    ends = (
        tail[step[first]] == problem.origin_index[entry],
        head[step[stop - 1]] == problem.destination_index[entry],
    )
    source, equivalents = entries.source_index(problem), entries.equivalents(problem)
    cells = source[entry], np.flatnonzero(is_path)
    of_paths = sparse.csr_array(
        (paths.flow[is_path] * equivalents[entry], cells), (by_source.shape[0], len(paths))
    )
    # What is carried may be a small difference of an amount and its unmet part, so amounts set the scale too.
    is_apart, amount = problem.origin_index != problem.destination_index, entries.amounts(problem)
    size = by_source.max(axis=1).toarray().ravel().clip(TINY)
    np.maximum.at(size, source, np.where(is_apart & (amount < np.inf), amount * equivalents, 0.0))
    # Loops carry no demand, so the flow may hold more than its paths.
    excess = (of_paths @ path_incidence(paths) - by_source).max(axis=1).toarray().ravel() / size
    short = np.where(is_apart, carried, 0.0) - np.bincount(entry, paths.flow[is_path], len(carried))
    short = np.abs(short) * equivalents / size[source]
    yield (
        "paths",
        max(excess.max(), short.max(initial=0.0)) if is_joined.all() and np.all(ends) else math.inf,
        BALANCE,
    )
    yield "max_hops", float(np.sum(stop - first > entries.hop_limits(problem)[entry])), 0.0
    if (lists := path_lists(problem)) is not None:
        # A random key for each direction and each entry; their sum, modulo 2^64, stands for an entry's path.
        of_step, of_entry = (
            np.random.default_rng(seed).integers(0, 2**64, count, np.uint64)
            for seed, count in enumerate((len(tail), len(carried)))
        )
        allowed = prefix_sums(lists.parent, of_step[lists.arc])[lists.path] + of_entry[lists.pair()]
        taken = np.add.reduceat(of_step[step], paths.first[:-1])[is_path] if len(paths) else of_step[:0]
        yield "candidates", float(np.sum(~np.isin(taken + of_entry[entry], allowed))), 0.0


def restricted_distances(problem: Problem, length: Floats, chosen: Ints) -> Floats:
    """The shortest path that each of these demand entries may take. `length` is over the arcs."""
    length = length[directions(problem.network).arc]
    if (lists := path_lists(problem)) is None:
        return _within_hops(problem, length, chosen)
    least = np.full(len(problem.origin_index), np.inf)
    np.minimum.at(least, lists.pair(), prefix_sums(lists.parent, length[lists.arc])[lists.path])
    return least[chosen]


def prefix_sums(parent: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """Each value plus those of its forebears, by pointer jumping. A root's parent is -1."""
    values, parent = np.append(values, values.dtype.type(0)), np.append(parent, -1)
    while (parent >= 0).any():
        values, parent = values + values[parent], parent[parent]
    return values[:-1]


def _within_hops(problem: Problem, length: Floats, chosen: Ints) -> Floats:
    """Return the distances within the hop limits, by Bellman-Ford. Each round allows one more arc."""
    nodes, (_, tail, head) = len(problem.network.nodes), directions(problem.network)
    order = np.argsort(head, kind="stable")
    (heads, first), tail, length = np.unique(head[order], return_index=True), tail[order], length[order]
    origins, row = np.unique(problem.origin_index[chosen], return_inverse=True)
    most, found, height = (
        entries.hop_limits(problem)[chosen],
        np.empty(len(chosen)),
        max(1, CELLS // len(tail)),
    )
    for start in range(0, len(origins), height):
        own, here = origins[start : start + height, None], np.flatnonzero(row // height == start // height)
        distance = np.where(np.arange(nodes) == own, 0.0, np.inf)
        usable = np.where(is_no_through(problem.network)[tail] & (tail != own), np.inf, length)
        for hops in range(1, nodes):
            before = distance[:, heads]
            distance[:, heads] = np.minimum(
                before, np.minimum.reduceat(distance[:, tail] + usable, first, axis=1)
            )
            here = here[most[here] >= hops]
            found[here] = distance[row[here] - start, problem.destination_index[chosen[here]]]
            if len(here) == 0 or np.array_equal(before, distance[:, heads]):
                break
    return found
