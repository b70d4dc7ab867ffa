"""The primal network simplex for many commodities, each warm-started from its last spanning tree.

Every node starts on an artificial arc to an extra root node. Phase 1 drives the flow on those arcs to 0. In
phase 2 the remaining ones all point at the root, which has no outgoing arc, so they stay empty without a
big-M cost. Trees stay strongly feasible (any node can send flow to the root), which rules out cycling.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.runtime.jit import kernel, loop

AT_LOWER, BASIC, AT_UPPER = 1, 0, -1  # an arc's state: the sign in which its flow may change
UNSOLVED, OPTIMAL, INFEASIBLE = range(3)
OPTIMALITY_TOLERANCE = 1e-13  # relative to its terms; a smaller reduced cost counts as 0
FLOW_TOLERANCE = 1e-15  # relative to its terms; a tree flow this close to a bound is put on it
FEASIBILITY_TOLERANCE = 1e-13  # relative to a commodity's supplies; less artificial flow is rounding error
MIN_COST_SCALE = 1e-100  # keeps the big-M cost positive when all arc costs are 0
MIN_BLOCK = 16  # arcs in a pricing block, which otherwise holds the square root of their number
MAX_PIVOTS_PER_ELEMENT = 100  # for each arc and node; a guard against cycling, which only rounding can cause


class Networks(NamedTuple):
    """A minimum-cost flow network for each commodity. Commodity k owns the arcs first[k] : first[k + 1]."""

    first: Ints  # [commodities + 1]
    tail: Ints  # [arcs]
    head: Ints  # [arcs]
    capacity: Floats  # [arcs]; the upper bound on the flow, which is finite. The lower bound is 0
    supply: Floats  # [commodities, nodes]


class Bases(NamedTuple):
    """Each commodity's basis and solution, which the next solve starts from. The root is the last node."""

    outcome: Ints  # [commodities]; OPTIMAL, INFEASIBLE or UNSOLVED, which asks for a cold start
    state: Ints  # [arcs]; AT_LOWER, BASIC or AT_UPPER
    flow: Floats  # [arcs]
    parent: Ints  # [commodities, nodes + 1]
    # The arc to the parent, counted from the commodity's first arc; NONE if it is artificial.
    parent_arc: Ints  # [commodities, nodes + 1]
    # An arc's reduced cost is cost + potential[tail] - potential[head]. If INFEASIBLE, these mark a cut.
    potential: Floats  # [commodities, nodes + 1]

    @classmethod
    def cold(cls, networks: Networks) -> "Bases":
        """Allocate bases with every commodity UNSOLVED."""
        (commodities, nodes), arcs = networks.supply.shape, len(networks.tail)
        parent, parent_arc = np.empty((2, commodities, nodes + 1), np.int32)
        outcome, state = np.full(commodities, UNSOLVED, np.int8), np.empty(arcs, np.int8)
        return cls(outcome, state, np.zeros(arcs), parent, parent_arc, np.zeros((commodities, nodes + 1)))


class _Arcs(NamedTuple):
    """One commodity's arcs: slices of `Networks`, the costs and `Bases.state`."""

    tail: Ints
    head: Ints
    capacity: Floats
    cost: Floats
    state: Ints


class _Tree(NamedTuple):
    """One commodity's spanning tree, by node. The first three fields are rows of `Bases`."""

    parent: Ints
    parent_arc: Ints
    potential: Floats
    flow: Floats  # on the parent arc
    is_up: Ints  # 1 if that arc points at the parent, else 0
    depth: Ints
    first_child: Ints
    next_sibling: Ints
    previous_sibling: Ints
    order: Ints  # workspace for `_list_subtree`
    flow_scale: Floats  # the sum of the absolute terms of `flow`, which scales its rounding error
    potential_scale: Floats  # the largest absolute potential up to the root, whose rounding a node inherits


@kernel
def solve_commodities(networks: Networks, cost: Floats, bases: Bases, commodities: Ints) -> None:
    """Solve the minimum-cost flow problems of `commodities` at `cost` [arcs], updating `bases` in place.

    A commodity that is INFEASIBLE stays so, and is skipped. Calls for disjoint sets of commodities may run in
    parallel.
    """
    count = networks.supply.shape[1] + 1
    ints, floats = np.empty((6, count), np.int32), np.zeros((3, count))
    # The fields of `_Tree` from `flow` on, which all commodities reuse.
    workspace = floats[0], ints[0], ints[1], ints[2], ints[3], ints[4], ints[5], floats[1], floats[2]
    zero_cost = np.zeros(len(cost))
    for k in commodities:
        own, supply = slice(networks.first[k], networks.first[k + 1]), networks.supply[k]
        network = (networks.tail[own], networks.head[own], networks.capacity[own])
        state = bases.state[own]
        arcs = _Arcs(*network, cost[own], state)
        tree = _Tree(bases.parent[k], bases.parent_arc[k], bases.potential[k], *workspace)
        if bases.outcome[k] == UNSOLVED:
            costless = _Arcs(*network, zero_cost[own], state)
            # Costs can fill a loop so far that rounding loses the supplies. A start without them cannot.
            for start in (arcs, costless):
                _crash(start, supply, tree)
                bases.outcome[k] = _phase_one(costless, supply, tree)
                if bases.outcome[k] != INFEASIBLE:
                    break
        if bases.outcome[k] == OPTIMAL:
            bases.outcome[k] = _optimise(arcs, supply, tree, 0.0)
            _write_flows(arcs, tree, bases.flow[own])


@loop
def _crash(arcs: _Arcs, supply: Floats, tree: _Tree) -> None:
    """Build a starting basis by a big-M solve, which usually leaves the two phases nothing to do."""
    root, max_cost = len(supply), MIN_COST_SCALE
    for arc in range(len(arcs.state)):
        arcs.state[arc] = AT_LOWER if arcs.capacity[arc] > 0.0 else BASIC  # a fixed arc must never enter
        max_cost = max(max_cost, abs(arcs.cost[arc]))
    for node in range(root + 1):
        tree.parent[node], tree.parent_arc[node] = root if node < root else NONE, NONE
    _optimise(arcs, supply, tree, root * max_cost)


@loop
def _phase_one(arcs: _Arcs, supply: Floats, tree: _Tree) -> int:
    """Minimise the flow on artificial arcs, given `arcs` of cost 0. Returns INFEASIBLE if some remains."""
    outcome, artificial_flow, total = _optimise(arcs, supply, tree, 1.0), 0.0, 0.0
    for node in range(len(supply)):
        artificial_flow += tree.flow[node] * (tree.parent_arc[node] == NONE)
        total += abs(supply[node])
    return INFEASIBLE if outcome == OPTIMAL and artificial_flow > FEASIBILITY_TOLERANCE * total else outcome


@loop
def _optimise(arcs: _Arcs, supply: Floats, tree: _Tree, artificial_cost: float) -> int:
    """Run the simplex from the current tree; return OPTIMAL, or UNSOLVED at the pivot limit.

    Pricing is by block search: pivot on the best arc of each block that has one, until a full round of the
    arcs finds none. `artificial_cost` is the cost of an artificial arc, and 0 means phase 2.
    """
    count = len(arcs.state)
    _find_flows(arcs, supply, tree, artificial_cost > 0.0)
    node = tree.first_child[len(supply)]
    while node != NONE:
        _find_potentials(arcs, tree, node, artificial_cost)
        node = tree.next_sibling[node]
    block, start, unpriced, pivots = max(MIN_BLOCK, int(np.sqrt(count))), 0, count, 0
    while unpriced > 0:
        stop = min(start + block, count)
        entering = _most_violated(arcs, tree.potential, tree.potential_scale, start, stop)
        unpriced, start = unpriced - (stop - start), stop % count
        if entering != NONE:
            _pivot(arcs, tree, entering, artificial_cost)
            unpriced, pivots = count, pivots + 1
            if pivots > MAX_PIVOTS_PER_ELEMENT * (count + len(supply)):
                return UNSOLVED
    if pivots:
        _find_flows(arcs, supply, tree, artificial_cost > 0.0)
    return OPTIMAL


@loop
def _most_violated(arcs: _Arcs, potential: Floats, scale: Floats, start: int, stop: int) -> int:
    """Return the arc in `start:stop` whose reduced cost most violates optimality, or NONE.

    `scale` is `_Tree.potential_scale`.
    """
    best, least = NONE, 0.0
    for arc in range(max(start, 0), stop):  # a known sign spares the test for a negative index
        tail, head = np.uint32(arcs.tail[arc]), np.uint32(arcs.head[arc])
        slope = arcs.state[arc] * (arcs.cost[arc] + potential[tail] - potential[head])
        if slope < least and slope < -OPTIMALITY_TOLERANCE * (
            abs(arcs.cost[arc]) + scale[tail] + scale[head]
        ):
            best, least = arc, slope
    return best


@loop
def _pivot(arcs: _Arcs, tree: _Tree, entering: int, artificial_cost: float) -> None:
    """Send flow round the cycle of arc `entering`, and update the tree and the arcs' states.

    Flow runs from the cycle's apex down the tree to `from_node`, over the entering arc to `to_node`, and back
    up to the apex. Side 0 is the path of `from_node`, and side 1 that of `to_node`.
    """
    increases = arcs.state[entering] == AT_LOWER
    from_node, to_node = (
        (arcs.tail[entering], arcs.head[entering])
        if increases
        else (arcs.head[entering], arcs.tail[entering])
    )
    apex = _common_ancestor(tree, from_node, to_node)
    # The last blocking arc on the way round from the apex leaves, which keeps the tree strongly feasible.
    amount, leaving, leaves_to_side = arcs.capacity[entering], NONE, False
    for side in range(2):
        node = to_node if side else from_node
        while node != apex:
            capacity = np.inf if tree.parent_arc[node] == NONE else arcs.capacity[tree.parent_arc[node]]
            residual = max(0.0, capacity - tree.flow[node] if tree.is_up[node] == side else tree.flow[node])
            if residual < amount or (side and residual == amount):
                amount, leaving, leaves_to_side = residual, node, side == 1
            node = tree.parent[node]
    for side in range(2 if amount > 0.0 else 0):
        node = to_node if side else from_node
        while node != apex:
            tree.flow[node] += amount if tree.is_up[node] == side else -amount
            node = tree.parent[node]
    if leaving == NONE:  # the entering arc moves to its other bound
        arcs.state[entering] = -arcs.state[entering]
        return
    leaving_arc = tree.parent_arc[leaving]
    if leaving_arc != NONE:
        arcs.state[leaving_arc] = AT_UPPER if tree.is_up[leaving] == leaves_to_side else AT_LOWER
    arcs.state[entering] = BASIC
    top, parent = (to_node, from_node) if leaves_to_side else (from_node, to_node)
    entering_flow = amount if increases else arcs.capacity[entering] - amount
    _reattach(arcs, tree, top, leaving, parent, entering, entering_flow)
    _find_potentials(arcs, tree, top, artificial_cost)


@loop
def _common_ancestor(tree: _Tree, node: int, other: int) -> int:
    """Return the deepest node that lies on both nodes' paths to the root."""
    while node != other:
        if tree.depth[node] < tree.depth[other]:
            other = tree.parent[other]
        else:
            node = tree.parent[node]
    return node


@loop
def _reattach(arcs: _Arcs, tree: _Tree, node: int, last: int, parent: int, arc: int, flow: float) -> None:
    """Attach `node` to `parent` by `arc`, and reverse the tree path from `node` up to `last`.

    The new arc carries `flow`. The arc from `last` to its old parent leaves the tree.
    """
    while True:
        old_parent, old_arc, old_flow = tree.parent[node], tree.parent_arc[node], tree.flow[node]
        before, after = tree.previous_sibling[node], tree.next_sibling[node]
        if before == NONE:
            tree.first_child[old_parent] = after
        else:
            tree.next_sibling[before] = after
        if after != NONE:
            tree.previous_sibling[after] = before
        tree.parent[node], tree.parent_arc[node], tree.flow[node] = parent, arc, flow
        tree.is_up[node] = arcs.tail[arc] == node
        _add_child(tree, node)
        if node == last:
            return
        node, parent, arc, flow = old_parent, node, old_arc, old_flow


@loop
def _add_child(tree: _Tree, node: int) -> None:
    """Insert `node` at the front of its parent's list of children."""
    sibling = tree.first_child[tree.parent[node]]
    tree.first_child[tree.parent[node]] = node
    tree.previous_sibling[node] = NONE
    tree.next_sibling[node] = sibling
    if sibling != NONE:
        tree.previous_sibling[sibling] = node


@loop
def _list_subtree(tree: _Tree, top: int) -> int:
    """List the subtree of `top` in `tree.order`, each node after its parent, and return its size."""
    tree.order[0], done, size = top, np.uint32(0), np.uint32(1)
    while done < size:
        node = tree.first_child[np.uint32(tree.order[done])]
        while node != NONE:
            tree.order[size], size, node = node, np.uint32(size + 1), tree.next_sibling[np.uint32(node)]
        done = np.uint32(done + 1)
    return int(size)


@loop
def _find_potentials(arcs: _Arcs, tree: _Tree, top: int, artificial_cost: float) -> None:
    """Recompute the potentials and depths in the subtree of `top`.

    Each potential is computed from its parent's, not shifted, so rounding does not accumulate over pivots.
    """
    for place in range(_list_subtree(tree, top)):
        node = np.uint32(tree.order[place])
        parent, arc = np.uint32(tree.parent[node]), tree.parent_arc[node]
        cost = artificial_cost if arc == NONE else arcs.cost[np.uint32(arc)]
        tree.potential[node] = tree.potential[parent] + cost * (1 - 2 * tree.is_up[node])
        tree.potential_scale[node] = max(tree.potential_scale[parent], abs(tree.potential[node]))
        tree.depth[node] = tree.depth[parent] + 1


@loop
def _find_flows(arcs: _Arcs, supply: Floats, tree: _Tree, is_phase_one: bool) -> None:
    """Rebuild the child lists from `tree.parent`, and recompute the tree's flows from the supplies.

    With `is_phase_one`, an artificial arc points the way its flow runs. Otherwise it is empty and points at
    the root.
    """
    root = len(supply)
    for node in range(root + 1):
        tree.first_child[node], tree.flow[node] = NONE, supply[node] if node < root else 0.0
        tree.flow_scale[node] = abs(tree.flow[node])
    tree.depth[root], tree.potential[root] = 0, 0.0
    for node in range(root):
        _add_child(tree, node)
    for arc in range(len(arcs.state)):
        if arcs.state[arc] == AT_UPPER:
            for end, sign in ((arcs.tail[arc], -1.0), (arcs.head[arc], 1.0)):
                tree.flow[end] += sign * arcs.capacity[arc]
                tree.flow_scale[end] += arcs.capacity[arc]
    for place in range(_list_subtree(tree, root) - 1, 0, -1):
        node = tree.order[place]
        arc, tolerance = tree.parent_arc[node], FLOW_TOLERANCE * tree.flow_scale[node]
        upwards = tree.flow[node] if abs(tree.flow[node]) > tolerance else 0.0
        tree.flow[tree.parent[node]] += upwards
        tree.flow_scale[tree.parent[node]] += tree.flow_scale[node] * (upwards != 0.0)
        if arc == NONE:
            tree.is_up[node] = upwards >= 0.0 or not is_phase_one
            tree.flow[node] = abs(upwards) * is_phase_one
        else:
            tree.is_up[node] = arcs.tail[arc] == node
            flow = max(0.0, upwards if tree.is_up[node] else -upwards)
            is_full = flow > 0.0 and flow > arcs.capacity[arc] - tolerance
            tree.flow[node] = arcs.capacity[arc] if is_full else flow


@loop
def _write_flows(arcs: _Arcs, tree: _Tree, flow: Floats) -> None:
    """Write the basic solution to `flow` [arcs]."""
    for arc in range(len(flow)):
        flow[arc] = arcs.capacity[arc] * (arcs.state[arc] == AT_UPPER)
    for node in range(len(tree.parent_arc) - 1):
        if tree.parent_arc[node] != NONE:
            flow[tree.parent_arc[node]] = tree.flow[node]
