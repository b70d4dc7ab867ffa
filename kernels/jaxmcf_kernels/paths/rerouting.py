"""Local search over whole paths: a piece of demand moves to its cheapest path, given where the others are.

The potential of a row is `cost * load + curvature * load ** 2 / 2 + penalty * max(0, load - limit)`.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.paths.dijkstra import ForwardStar, sift_down, sift_up
from jaxmcf_kernels.runtime.jit import kernel, loop

MOST_SEARCHES = 500  # in a pass over the overloaded rows, whose penalties rise between passes
LEAST_GAIN = 1e-12  # of a path's cost, for a move


class Terms(NamedTuple):
    """The potential, and the CSR arrays of what a unit on each arc adds to the rows."""

    first: Ints  # [arcs + 1]
    row: Ints
    cost: Floats  # [rows]; inf closes a row
    curvature: Floats
    penalty: Floats
    limit: Floats


class Pieces(NamedTuple):
    """Piece i takes `arcs[i, :length[i]]`, from its destination back."""

    origin: Ints
    destination: Ints
    amount: Floats
    length: Ints
    arcs: Ints  # [pieces, the most arcs on a path]


class _Search(NamedTuple):
    distance: Floats  # [nodes]; inf between searches
    parent_arc: Ints
    touched: Ints
    heap_key: Floats
    heap_node: Ints


@kernel
def follow(star: ForwardStar, tail: Ints, terms: Terms, pieces: Pieces, first: Ints, rows: Ints) -> None:
    """Give each piece the path whose arcs have the rows `rows[first[i] : first[i + 1]]`, or are free."""
    search, load, usual = _search(star), np.zeros(len(terms.cost)), terms.cost.copy()
    for piece in range(len(pieces.amount)):
        for row in rows[first[piece] : first[piece + 1]]:
            terms.cost[row] = 0.0
        _move(star, tail, terms, pieces, piece, load, np.inf, search)
        for row in rows[first[piece] : first[piece + 1]]:
            terms.cost[row] = usual[row]


@kernel
def improve(
    star: ForwardStar, tail: Ints, terms: Terms, pieces: Pieces, order: Ints, load: Floats, moves_all: bool
) -> int:
    """Move these pieces in turn, and keep `load`. Unless it `moves_all`, only those on overloaded rows do.

    Returns:
        The number that have moved.
    """
    search, moves, searches = _search(star), 0, 0
    for piece in order:
        if searches == MOST_SEARCHES and not moves_all:
            break
        is_chosen = moves_all
        for arc in pieces.arcs[piece, : pieces.length[piece]]:
            for row in terms.row[terms.first[arc] : terms.first[arc + 1]]:
                is_chosen = is_chosen or load[row] > terms.limit[row]
        if is_chosen:
            paid, searches = 0.0, searches + 1
            _add(terms, pieces, piece, load, -1.0)
            for arc in pieces.arcs[piece, : pieces.length[piece]]:
                paid += _arc_cost(terms, arc, load, pieces.amount[piece])
            moves += _move(star, tail, terms, pieces, piece, load, paid * (1 - LEAST_GAIN), search)
            _add(terms, pieces, piece, load, 1.0)
    return moves


@kernel
def _search(star: ForwardStar) -> _Search:
    nodes, room = len(star.first_out) - 1, len(star.arc) + 2
    numbers = np.empty((2, nodes), np.int32)
    return _Search(np.full(nodes, np.inf), numbers[0], numbers[1], np.empty(room), np.empty(room, np.int32))


@loop
def _add(terms: Terms, pieces: Pieces, piece: int, load: Floats, sign: float) -> None:
    for arc in pieces.arcs[piece, : pieces.length[piece]]:
        for row in terms.row[terms.first[arc] : terms.first[arc + 1]]:
            load[row] += sign * pieces.amount[piece]


@loop
def _arc_cost(terms: Terms, arc: int, load: Floats, amount: float) -> float:
    """Return the rise in the potential for each unit of this amount on the arc."""
    cost = 0.0
    for row in terms.row[terms.first[arc] : terms.first[arc + 1]]:
        overload = min(max(load[row] + amount - terms.limit[row], 0.0), amount)
        own = terms.cost[row] + terms.curvature[row] * (load[row] + amount / 2)
        cost += max(own, 0.0) + terms.penalty[row] * overload / amount
    return cost


@loop
def _move(
    star: ForwardStar,
    tail: Ints,
    terms: Terms,
    pieces: Pieces,
    piece: int,
    load: Floats,
    most: float,
    search: _Search,
) -> bool:
    """Give the piece a path that costs less than `most`, if Dijkstra's algorithm finds one that fits."""
    distance, parent_arc, touched, key, heap = search
    origin, end = pieces.origin[piece], pieces.destination[piece]
    distance[origin], parent_arc[origin], touched[0], count, size = 0.0, NONE, origin, 1, 1
    sift_up(key, heap, 0, 0.0, origin)
    while size and key[0] < distance[end]:
        reached, node, size = key[0], heap[0], size - 1
        sift_down(key, heap, size)
        for entry in range(star.first_out[node], star.first_out[node + 1] * (reached == distance[node])):
            head = star.head[entry]
            onward = reached + _arc_cost(terms, star.arc[entry], load, pieces.amount[piece])
            if onward < min(distance[head], most):
                if distance[head] == np.inf:
                    touched[count], count = head, count + 1
                distance[head], parent_arc[head] = onward, star.arc[entry]
                sift_up(key, heap, size, onward, head)
                size += 1
    length, node = 0, end if distance[end] < np.inf else origin
    while node != origin:
        length, node = length + 1, tail[parent_arc[node]]
    if has_moved := 0 < length <= pieces.arcs.shape[1]:
        pieces.length[piece], node = length, end
        for step in range(length):
            pieces.arcs[piece, step], node = parent_arc[node], tail[parent_arc[node]]
    for node in touched[:count]:
        distance[node] = np.inf
    return has_moved
