"""The spanning trees of a partitioned basis, and the scans of a pivot.

Variables are the commodities' arcs, then a link from each node to its commodity's root, then the rows' loads.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Bools, Floats, Ints, Unsigned
from jaxmcf_kernels.host import kernel, loop

PIVOT = 1e-10  # a change this small, beside the largest, is rounding


class Matrix(NamedTuple):
    """Each arc's ends, and what it adds to the rows, in CSR form."""

    first: Ints  # [commodities + 1]
    tail: Unsigned  # [arcs]; as commodity * (nodes + 1) + node
    head: Unsigned
    first_entry: Unsigned  # [arcs + 1]
    row: Unsigned  # [entries]; as a variable
    value: Floats


class Trees(NamedTuple):
    """By commodity and node, flat. Each commodity's last node is its root."""

    size: int  # nodes + 1
    parent: Ints
    link: Ints  # the variable that joins a node to its parent
    up: Floats  # 1 if that points at the parent, else -1
    order: Ints  # each commodity's nodes, the root first and each after its parent


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats
    tolerance: Floats


@kernel
def complete(matrix: Matrix, trees: Trees, x: Floats, supply: Floats) -> None:
    """From the flows outside the trees, those on them, and the rows' loads."""
    arcs, left = len(matrix.tail), supply.copy()
    x[arcs + len(left) :] = 0.0
    for link in trees.link:
        x[np.uint32(link)] = 0.0
    for arc in range(arcs):
        if x[arc] != 0.0:
            left[matrix.tail[arc]] -= x[arc]
            left[matrix.head[arc]] += x[arc]
            _add_load(matrix, x, arc)
    for place in range(len(left) - 1, 0, -1):
        node = np.uint32(trees.order[place])
        if left[node] != 0.0 and trees.parent[node] != NONE:
            left[trees.parent[node]] += left[node]
            x[trees.link[node]] = trees.up[node] * left[node]
            if trees.link[node] < arcs:
                _add_load(matrix, x, trees.link[node])


@loop
def _add_load(matrix: Matrix, x: Floats, arc: int) -> None:
    for entry in range(matrix.first_entry[arc], matrix.first_entry[arc + 1]):
        x[matrix.row[entry]] += matrix.value[entry] * x[arc]


@kernel
def cycle_costs(matrix: Matrix, trees: Trees, gradient: Floats, arcs: Ints) -> Floats:
    """The slope round the cycle that each of these arcs closes, the rows' part included."""
    potential, cost = np.zeros(len(trees.parent)), np.empty(len(arcs))
    for node in trees.order:
        if trees.parent[node] != NONE:
            link = trees.link[node]
            slope = _slope(matrix, gradient, np.uint32(link)) if link < len(matrix.tail) else gradient[link]
            potential[node] = potential[np.uint32(trees.parent[node])] - trees.up[node] * slope
    for place in range(len(arcs)):
        arc = np.uint32(arcs[place])
        cost[place] = (
            _slope(matrix, gradient, arc) + potential[matrix.tail[arc]] - potential[matrix.head[arc]]
        )
    return cost


@loop
def _slope(matrix: Matrix, gradient: Floats, arc: np.uint32) -> float:
    slope = gradient[arc]
    for entry in range(matrix.first_entry[arc], matrix.first_entry[np.uint32(arc + 1)]):
        slope += matrix.value[entry] * gradient[matrix.row[entry]]
    return slope


@kernel
def exchange(matrix: Matrix, trees: Trees, entering: int, below: int) -> None:
    """An arc takes the place of the link above the node `below`, which is on its cycle."""
    node, parent = np.int64(matrix.tail[entering]), np.int64(matrix.head[entering])
    above = node
    while above not in (below, NONE):
        above = trees.parent[above]
    if above == NONE:
        node, parent = parent, node
    link = entering
    while True:
        old_parent, old_link = trees.parent[node], trees.link[node]
        trees.parent[node], trees.link[node] = parent, link
        trees.up[node] = 1.0 if matrix.tail[link] == node else -1.0
        if node == below:
            break
        node, parent, link = old_parent, node, old_link
    put_in_order(trees, below // trees.size)


@kernel
def put_in_order(trees: Trees, commodity: int) -> None:
    first, count = commodity * trees.size, trees.size
    is_placed, waiting, placed = np.zeros(count, np.bool_), np.empty(count, np.int64), first
    for start in range(first, first + count):
        node, height = start, 0
        while node != NONE and not is_placed[node - first]:
            waiting[height], is_placed[node - first] = node, True
            node, height = trees.parent[node], height + 1
        for place in range(height):
            trees.order[placed + place] = waiting[height - 1 - place]
        placed += height


@loop
def steepest(
    reduced: Floats, x: Floats, bounds: Bounds, is_held: Bools, least: float, takes_first: bool
) -> int:
    """The variable that is free to lower the objective fastest, by more than `least`; or NONE."""
    best = NONE
    for j in range(len(x)):
        is_steep = abs(reduced[j]) > least and not is_held[j]
        if is_steep and (x[j] < bounds.upper[j] if reduced[j] < 0.0 else x[j] > bounds.lower[j]):
            best, least = j, abs(reduced[j])
            if takes_first:
                break
    return best


@kernel
def ratio_test(x: Floats, change: Floats, bounds: Bounds, takes_first: bool) -> tuple[float, int, float]:
    """The longest step, the variable that blocks it or NONE, and the bound at which it does.

    Of those that block within their tolerances, the one that moves fastest is taken (Harris). A variable
    that is out of bounds blocks where it comes in.
    """
    moving, largest = np.flatnonzero(change), 0.0
    for j in moving:
        largest = max(largest, abs(change[j]) * (bounds.lower[j] > -np.inf))
    wall, farthest = np.empty(len(moving)), np.inf
    for place, j in enumerate(moving):
        lower, upper, tolerance = bounds.lower[j], bounds.upper[j], bounds.tolerance[j]
        is_under, is_over = x[j] < lower - tolerance, x[j] > upper + tolerance
        if change[j] > 0.0:
            wall[place] = lower if is_under else np.inf if is_over else upper
        else:
            wall[place] = upper if is_over else -np.inf if is_under else lower
        if abs(change[j]) > PIVOT * largest:
            farthest = min(farthest, (wall[place] - x[j]) / change[j] + tolerance / abs(change[j]))
    step, blocking, bound, fastest = np.inf, NONE, 0.0, PIVOT * largest
    for place, j in enumerate(moving):
        if abs(change[j]) > fastest and (wall[place] - x[j]) / change[j] <= farthest < np.inf:
            step, blocking, bound = max((wall[place] - x[j]) / change[j], 0.0), int(j), wall[place]
            fastest = np.inf if takes_first else abs(change[j])
    return step, blocking, bound
