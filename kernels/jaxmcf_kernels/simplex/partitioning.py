"""Primal partitioning (Castro and Nabona): the basis's spanning trees, pricing and the ratio test.

Variables are numbered in three groups: the commodities' arcs; an artificial arc from each node to its
commodity's root; and the loads of the coupling rows.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Floats, Ints, Unsigned
from jaxmcf_kernels.runtime.jit import kernel, loop

PIVOT_TOLERANCE = 1e-10  # relative to a direction's largest entry; a smaller entry is rounding error


class Matrix(NamedTuple):
    """The constraint matrix by arc: each arc's end nodes and, in CSR form, its coupling-row coefficients."""

    first: Ints  # [commodities + 1]; commodity k owns the arcs first[k] : first[k + 1]
    tail: Unsigned  # [arcs]; as commodity * (nodes + 1) + node
    head: Unsigned  # [arcs]; likewise
    first_entry: Unsigned  # [arcs + 1]
    row: Unsigned  # [entries]; the index of the variable that holds the row's load
    value: Floats  # [entries]


class Trees(NamedTuple):
    """A spanning tree for each commodity, rooted at its last node.

    Arrays are indexed by `commodity * size + node`.
    """

    size: int  # nodes + 1
    parent: Ints  # NONE at a root
    parent_arc: Ints  # the variable that joins a node to its parent
    orientation: Floats  # 1 if the arc points at the parent, else -1
    order: Ints  # each commodity's nodes, the root first and each after its parent


class Bounds(NamedTuple):
    """Each variable's bounds, and the absolute tolerance by which it may violate them."""

    lower: Floats
    upper: Floats
    tolerance: Floats


@kernel
def solve_tree_flows(matrix: Matrix, trees: Trees, x: Floats, supply: Floats) -> None:
    """Compute the tree flows and the rows' loads in `x` from its non-tree flows, in place.

    The tree flows are those that conserve flow given `supply`, which is indexed like `Trees`.
    """
    arcs, excess = len(matrix.tail), supply.copy()
    x[arcs + len(excess) :] = 0.0
    for tree_arc in trees.parent_arc:
        x[np.uint32(tree_arc)] = 0.0
    for arc in range(arcs):
        if x[arc] != 0.0:
            excess[matrix.tail[arc]] -= x[arc]
            excess[matrix.head[arc]] += x[arc]
            _add_load(matrix, x, arc)
    for place in range(len(excess) - 1, 0, -1):
        node = np.uint32(trees.order[place])
        if excess[node] != 0.0 and trees.parent[node] != NONE:
            excess[trees.parent[node]] += excess[node]
            x[trees.parent_arc[node]] = trees.orientation[node] * excess[node]
            if trees.parent_arc[node] < arcs:
                _add_load(matrix, x, trees.parent_arc[node])


@loop
def _add_load(matrix: Matrix, x: Floats, arc: int) -> None:
    for entry in range(matrix.first_entry[arc], matrix.first_entry[arc + 1]):
        x[matrix.row[entry]] += matrix.value[entry] * x[arc]


@kernel
def reduced_costs(matrix: Matrix, trees: Trees, gradient: Floats, arcs: Ints) -> Floats:
    """Return the reduced cost of each of `arcs`: `gradient` summed round its fundamental cycle.

    `gradient` is over all variables, so the change in the rows' loads counts too.
    """
    potential, cost = np.zeros(len(trees.parent)), np.empty(len(arcs))
    for node in trees.order:
        if trees.parent[node] != NONE:
            tree_arc = trees.parent_arc[node]
            is_artificial = tree_arc >= len(matrix.tail)
            slope = gradient[tree_arc] if is_artificial else _arc_cost(matrix, gradient, np.uint32(tree_arc))
            potential[node] = potential[np.uint32(trees.parent[node])] - trees.orientation[node] * slope
    for place in range(len(arcs)):
        arc = np.uint32(arcs[place])
        cost[place] = (
            _arc_cost(matrix, gradient, arc) + potential[matrix.tail[arc]] - potential[matrix.head[arc]]
        )
    return cost


@loop
def _arc_cost(matrix: Matrix, gradient: Floats, arc: np.uint32) -> float:
    """Return the cost of one more unit on `arc`: its own gradient, plus that of the loads it adds to."""
    slope = gradient[arc]
    for entry in range(matrix.first_entry[arc], matrix.first_entry[np.uint32(arc + 1)]):
        slope += matrix.value[entry] * gradient[matrix.row[entry]]
    return slope


@kernel
def pivot_tree(matrix: Matrix, trees: Trees, entering: int, below: int) -> None:
    """Pivot a tree in place: arc `entering` replaces the arc from node `below` to its parent.

    That arc must lie on the fundamental cycle of `entering`.
    """
    node, parent = np.int64(matrix.tail[entering]), np.int64(matrix.head[entering])
    above = node
    while above not in (below, NONE):
        above = trees.parent[above]
    if above == NONE:
        node, parent = parent, node
    # `node` is the end under `below`. Reverse the arcs between the two.
    arc = entering
    while True:
        old_parent, old_arc = trees.parent[node], trees.parent_arc[node]
        trees.parent[node], trees.parent_arc[node] = parent, arc
        trees.orientation[node] = 1.0 if matrix.tail[arc] == node else -1.0
        if node == below:
            break
        node, parent, arc = old_parent, node, old_arc
    order_tree(trees, below // trees.size)


@kernel
def order_tree(trees: Trees, commodity: int) -> None:
    """Recompute a commodity's part of `trees.order` from its parents, in place."""
    first, count = commodity * trees.size, trees.size
    is_placed, stack, placed = np.zeros(count, np.bool_), np.empty(count, np.int64), first
    for start in range(first, first + count):
        node, height = start, 0
        while node != NONE and not is_placed[node - first]:
            stack[height], is_placed[node - first] = node, True
            node, height = trees.parent[node], height + 1
        for place in range(height):
            trees.order[placed + place] = stack[height - 1 - place]
        placed += height


@loop
def choose_entering(
    reduced: Floats, x: Floats, bounds: Bounds, is_excluded: Bools, threshold: float, blands_rule: bool
) -> int:
    """Pricing: return the variable of largest `abs(reduced)` that can move downhill within its bounds.

    Args:
        reduced: Each variable's reduced cost.
        x: Each variable's value.
        bounds: Each variable's bounds.
        is_excluded: Variables that may not be chosen, such as the basic ones.
        threshold: `abs(reduced)` must exceed it. NONE is returned if no variable qualifies.
        blands_rule: Take the first variable that qualifies, not the best.
    """
    best = NONE
    for j in range(len(x)):
        is_candidate = abs(reduced[j]) > threshold and not is_excluded[j]
        if is_candidate and (x[j] < bounds.upper[j] if reduced[j] < 0.0 else x[j] > bounds.lower[j]):
            best, threshold = j, abs(reduced[j])
            if blands_rule:
                break
    return best


@kernel
def ratio_test(x: Floats, change: Floats, bounds: Bounds, blands_rule: bool) -> tuple[float, int, float]:
    """Harris's two-pass ratio test for the move `x + step * change`.

    The first pass finds the longest step within the bounds relaxed by their tolerances. Of the variables that
    block by then, the second takes the one of largest `abs(change)`, or the first if `blands_rule`. A
    variable that violates a bound blocks where it becomes feasible.

    Returns:
        The step, the blocking variable and the bound that it reaches; (inf, NONE, 0) if none blocks.
    """
    moving, largest = np.flatnonzero(change), 0.0
    for j in moving:
        largest = max(largest, abs(change[j]) * (bounds.lower[j] > -np.inf))
    bound_ahead, relaxed_step = np.empty(len(moving)), np.inf
    for place, j in enumerate(moving):
        lower, upper, tolerance = bounds.lower[j], bounds.upper[j], bounds.tolerance[j]
        is_under, is_over = x[j] < lower - tolerance, x[j] > upper + tolerance
        if change[j] > 0.0:
            bound_ahead[place] = lower if is_under else np.inf if is_over else upper
        else:
            bound_ahead[place] = upper if is_over else -np.inf if is_under else lower
        if abs(change[j]) > PIVOT_TOLERANCE * largest:
            relaxed_step = min(
                relaxed_step, (bound_ahead[place] - x[j]) / change[j] + tolerance / abs(change[j])
            )
    step, blocking, bound, best_pivot = np.inf, NONE, 0.0, PIVOT_TOLERANCE * largest
    for place, j in enumerate(moving):
        if abs(change[j]) > best_pivot and (bound_ahead[place] - x[j]) / change[j] <= relaxed_step < np.inf:
            step = max((bound_ahead[place] - x[j]) / change[j], 0.0)
            blocking = int(j)
            bound = bound_ahead[place]
            best_pivot = np.inf if blands_rule else abs(change[j])
    return step, blocking, bound
