"""A shortest-path algorithm as a circuit: a fixed, acyclic list of minima of sums.

Elimination and rounds of Bellman-Ford both have this form, so one sweep serves both, with either minimum.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf_kernels.base.arrays import NONE, Bools, Ints, group_by, offsets, ranges
from jaxmcf_kernels.base.graph import Graph, Pairs
from jaxmcf_kernels.elimination.analysis import Elimination
from jaxmcf_kernels.runtime.jit import kernel

SQUARINGS = 7  # a loop is taken up to 2 ** 7 times; at a weight of 3/4, more would be lost in rounding


class Terms(NamedTuple):
    """Value i is the minimum of `left + right` over its terms, `first[i] : first[i + 1]`; inf with none."""

    first: Ints  # [values + 1]
    left: Ints  # [terms]; an earlier value of the same list
    right: Ints  # [terms]; a length

    @classmethod
    def grouped(cls, target: Ints, left: Ints, right: Ints, values: int) -> "Terms":
        """Group terms that come in any order by the values that they belong to."""
        first, order = group_by(target, values)
        return cls(first, left[order].astype(np.int32), right[order].astype(np.int32))

    def target(self) -> Ints:
        """[terms]: the value that each belongs to."""
        return np.repeat(np.arange(len(self.first) - 1, dtype=np.int32), np.diff(self.first))


class Circuit(NamedTuple):
    """Two lists of values: lengths, which all origins share, and rows, of which each origin has its own.

    The lengths are the arcs' costs, then a 0, then those of the shortcuts. A row is the distance from the
    origin to a node at some stage of the algorithm.
    """

    arcs: int  # also the index of the length 0
    lengths: Terms
    rows: Terms
    start_row: Ints  # [nodes]; it has no terms. It is 0 for the origin at that node, and inf for the others
    end_row: Ints  # [nodes]; the finished distance
    is_exact: bool  # whether it holds every simple path


class Batch(NamedTuple):
    """The demand of a few origins, one to a lane, in terms of a circuit's rows."""

    rows: Ints  # those on some way from one of its origins to one of its destinations, ascending
    start_row: Ints  # [lanes]
    lane: Ints  # [pairs]
    end_row: Ints  # [pairs]
    entry: Ints  # [pairs]; as in Pairs

    @classmethod
    def of(cls, circuit: Circuit, pairs: Pairs) -> "Batch":
        start_row, end_row = circuit.start_row[pairs.origin], circuit.end_row[pairs.destination]
        rows = np.flatnonzero(_lies_between(circuit.rows, start_row, end_row)).astype(np.int32)
        return cls(rows, start_row, pairs.lanes(), end_row, pairs.entry)


class SoftLoading(NamedTuple):
    """A logit loading. Each pair takes the soft minimum of its soft distance and its penalty."""

    value: Any  # scalar; the sum of amount times that minimum. inf if a pair that must go has no path
    flow: Any  # [arcs]; NumPy's or JAX's, as the router has it
    penalties: Any  # scalar; the sum of unmet amount times penalty


class Focus(NamedTuple):
    """What a tape is for, which lets it leave out most choices between walks.

    A choice's importance is its flow times the variance of the `probe` over its options. One of importance
    w < 1 is kept with a probability p of about w, and its flow then counts 1 / p times. So the tape's
    covariance is an unbiased estimate on the arcs where the probe is random, and the more exact the larger
    the probe is.
    """

    probe: Any  # [arcs]
    cut: Any  # scalar; an option with a smaller share is left out


class Sampling(NamedTuple):
    """What a device needs in order to sample a covariance."""

    probes: Any  # [count, arcs]; from the last sample, and 0 on the arcs that it knew nothing of
    seed: Any  # scalar
    arc_change: Any  # [arcs]; a rise in cost, whose drift is wanted too,
    growth: Any  # and the share by which the penalties rise with it


class Hessian(NamedTuple):
    """The covariance of some rows' loads. The last two fields are None unless it is a device's sample."""

    matrix: Any  # None if it would take far longer than conjugate gradients, or too much memory
    drift: Any = None  # [arcs]; on the rows' arcs, the flow that the change of the `Sampling` drives away
    probes: Any = None  # for the next `Sampling`


def by_elimination(graph: Graph, elimination: Elimination, squarings: int = SQUARINGS) -> Circuit:
    """The factorisation gives the lengths, and the climb and the descent give the rows.

    It holds every walk once: as a climb along shortcuts and then a descent, with any number of loops through
    lower nodes at each stop.
    """
    nodes, arcs = graph.nodes, len(graph.tail)
    lengths, onward, turns = _shortcuts(graph, elimination, squarings)
    lengths, has_walk = _without_dead_terms(lengths, arcs)
    start = np.arange(nodes)
    climbed, descended, lower, upper = nodes + start, 3 * nodes - 1 - start, *elimination[2:4]
    target = np.concatenate((climbed, climbed[upper], descended, descended[lower]))
    left = np.concatenate((start, climbed[lower], climbed, descended[upper]))
    right = np.concatenate((np.full(nodes, arcs), onward, turns, onward + 1))
    is_live = has_walk[right]
    rows = Terms.grouped(target[is_live], left[is_live], right[is_live], 3 * nodes)
    rank = elimination.rank
    return Circuit(arcs, lengths, rows, rank, descended[rank].astype(np.int32), True)


def _shortcuts(graph: Graph, elimination: Elimination, squarings: int) -> tuple[Terms, Ints, Ints]:
    """Return the lengths of elimination, and the places of those that the rows use.

    A node's loop of weight w can be taken any number of times, which weighs `(1 + w)(1 + w^2)(1 + w^4)...`.
    Each node in turn has these lengths: its edges' climbs and descents; the powers of w, each with the
    product so far; and the climbs and descents again, with that product.

    Returns:
        The terms; each edge's last climb, which its descent follows; and each node's whole product.
    """
    (rank, first, lower, upper, shortcut), zero = elimination, len(graph.tail)
    degree = np.diff(first)
    begins = zero + 1 + offsets(4 * degree + 2 * squarings)
    climb = begins[lower] + 2 * (np.arange(len(lower)) - first[lower])
    power = (begins[:-1] + 2 * degree)[:, None] + 2 * np.arange(squarings)
    product, onward = power + 1, climb + 2 * degree[lower] + 2 * squarings
    earlier, turns = np.column_stack((np.full(len(rank), zero), product[:, :-1])), product[:, -1]
    of_arc = np.where(
        shortcut == NONE, power[rank[graph.tail], 0], np.append(climb, 0)[shortcut // 2] + shortcut % 2
    )
    to_middle, to_top, across = _list_triangles(elimination, elimination.triangles).T
    terms = (
        (of_arc, np.arange(zero), zero),
        (climb[across], climb[to_middle] + 1, onward[to_top]),
        (climb[across] + 1, climb[to_top] + 1, onward[to_middle]),
        (power[upper, 0], climb + 1, onward),
        (power[:, 1:], power[:, :-1], power[:, :-1]),
        (product, earlier, zero),
        (product, earlier, power),
        (onward, climb, turns[lower]),
        (onward + 1, climb + 1, turns[lower]),
    )
    columns = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
    target, left, right = (np.concatenate(column, axis=None, dtype=np.int32) for column in columns)
    return Terms.grouped(target, left, right, int(begins[-1])), onward, turns


def by_rounds(graph: Graph, rounds: int) -> Circuit:
    """Bellman-Ford: a node's row of round k is its distance over walks of at most k arcs.

    Only arcs within a strongly connected component count towards `rounds`, so an acyclic graph needs none.
    """
    (nodes, tail, head), arcs = graph, len(graph.tail)
    component, needed = _components(graph)
    own_rounds = np.minimum(needed, rounds)
    entered = nodes + offsets(own_rounds + 1)[:-1]  # round 0: the walks that have just come from outside
    finished = entered + own_rounds
    between = np.flatnonzero(component[tail] != component[head])
    within = np.flatnonzero((component[tail] == component[head]) & (tail != head))
    repeats = own_rounds[tail[within]]
    target = entered, entered[head[between]], ranges(entered + 1, own_rounds)
    left = np.arange(nodes), finished[tail[between]], np.repeat(entered, own_rounds)
    right = np.full(nodes, arcs), between, np.full(own_rounds.sum(), arcs)
    target_row = np.concatenate((*target, ranges(entered[head[within]] + 1, repeats)))
    left_row = np.concatenate((*left, ranges(entered[tail[within]], repeats)))
    length = np.concatenate((*right, np.repeat(within, repeats)))
    count = int(finished[-1]) + 1
    first_use, use = group_by(left_row, count)
    place = _topological_places(first_use, target_row[use])
    rows = Terms.grouped(place[target_row], place[left_row], length, count)
    no_terms = Terms(np.zeros(arcs + 2, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int32))
    return Circuit(arcs, no_terms, rows, place[:nodes], place[finished], bool(needed.max() <= rounds))


def terms_by_rounds(graph: Graph, rounds: int) -> int:
    """About how many terms `by_rounds` would give, without building them."""
    own_rounds = np.minimum(_components(graph)[1], rounds)
    return int(len(graph.tail) + own_rounds[graph.tail].sum() + own_rounds.sum())


def strong_components(graph: Graph) -> Ints:
    """[nodes]: the number of each one's strongly connected component."""
    adjacency = sparse.csr_array((np.ones(len(graph.tail)), graph[1:]), (graph.nodes, graph.nodes))
    return sparse.csgraph.connected_components(adjacency, connection="strong")[1]


def _components(graph: Graph) -> tuple[Ints, Ints]:
    """Each node's strongly connected component, and the most arcs that a simple path within that can have."""
    component = strong_components(graph)
    return component, np.bincount(component)[component] - 1


@kernel
def _list_triangles(elimination: Elimination, count: int) -> Ints:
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
def _topological_places(first_out: Ints, successor: Ints) -> Ints:
    """Each node's place in a topological order of an acyclic graph in CSR form, by Kahn's algorithm."""
    waiting = np.zeros(len(first_out) - 1, np.int64)
    for node in successor:
        waiting[node] += 1
    place, order, placed = np.empty(len(waiting), np.int32), np.empty(len(waiting), np.int32), 0
    for node in range(len(waiting)):
        if waiting[node] == 0:
            order[placed], placed = node, placed + 1
    for done in range(len(waiting)):
        place[order[done]] = done
        for node in successor[first_out[order[done]] : first_out[order[done] + 1]]:
            waiting[node] -= 1
            if waiting[node] == 0:
                order[placed], placed = node, placed + 1
    return place


@kernel
def _without_dead_terms(lengths: Terms, arcs: int) -> tuple[Terms, Bools]:
    """Drop the terms that are inf at all costs, as one-way arcs leave many. Also marks the finite lengths."""
    first, left, right = lengths
    has_walk, kept_first = np.zeros(len(first) - 1, np.bool_), np.zeros(len(first), np.int64)
    kept_left, kept_right, kept = np.empty_like(left), np.empty_like(right), 0
    for length in range(len(has_walk)):
        for term in range(first[length], first[length + 1]):
            if has_walk[left[term]] and has_walk[right[term]]:
                kept_left[kept], kept_right[kept], kept = left[term], right[term], kept + 1
        has_walk[length], kept_first[length + 1] = length <= arcs or kept > kept_first[length], kept
    return Terms(kept_first, kept_left[:kept], kept_right[:kept]), has_walk


@kernel
def _lies_between(rows: Terms, start_row: Ints, end_row: Ints) -> Bools:
    """Mark the rows that depend on a start row and bear on an end row, and those rows themselves."""
    first, left, _ = rows
    is_reached, is_marked = np.zeros(len(first) - 1, np.bool_), np.zeros(len(first) - 1, np.bool_)
    for row in start_row:
        is_reached[row] = is_marked[row] = True
    for row in end_row:
        is_marked[row] = True
    for row in range(len(is_reached)):
        for term in range(first[row], first[row + 1]):
            if is_reached[left[term]]:
                is_reached[row] = True
                break
    for row in range(len(is_reached) - 1, -1, -1):
        if is_marked[row]:
            for term in range(first[row], first[row + 1]):
                is_marked[left[term]] |= is_reached[left[term]]
    return is_marked
