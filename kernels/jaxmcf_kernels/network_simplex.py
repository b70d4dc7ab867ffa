"""The primal network simplex, for many commodities at once, each warm from its last tree.

Every node starts on an artificial arc to a root. Phase 1 empties those arcs; in phase 2 all that are left
point at the root, which has no way out, so they need no large cost. Trees stay strongly feasible: any node
can send flow to the root. That rules out cycling.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Floats, Ints
from jaxmcf_kernels.host import kernel, loop

AT_LOWER, BASIC, AT_UPPER = 1, 0, -1  # the way that an arc's flow may move
UNSOLVED, OPTIMAL, INFEASIBLE = range(3)
TIE = 1e-13  # a reduced cost this small, beside its terms, counts as 0
ROUNDING = 1e-15
UNMET = 1e-13  # of a commodity's supply; less than this is rounding


class Networks(NamedTuple):
    """Commodity k owns the arcs first[k] : first[k + 1]. Flows run from 0 to a finite width."""

    first: Ints  # [commodities + 1]
    tail: Ints  # [arcs]
    head: Ints  # [arcs]
    width: Floats  # [arcs]
    supply: Floats  # [commodities, nodes]


class Bases(NamedTuple):
    """What a solve keeps for the next, and its results. The root is the last node."""

    outcome: Ints  # [commodities]; UNSOLVED asks for a cold start
    state: Ints  # [arcs]
    flow: Floats  # [arcs]
    parent: Ints  # [commodities, nodes + 1]
    link: Ints  # [commodities, nodes + 1]; the commodity's own arc to the parent; NONE if artificial
    potential: Floats  # [commodities, nodes + 1]; rises along cheapest arcs. If infeasible, it marks a cut

    @classmethod
    def cold(cls, networks: Networks) -> "Bases":
        (commodities, nodes), arcs = networks.supply.shape, len(networks.tail)
        parent, link = np.empty((2, commodities, nodes + 1), np.int32)
        outcome, state = np.full(commodities, UNSOLVED, np.int8), np.empty(arcs, np.int8)
        return cls(outcome, state, np.zeros(arcs), parent, link, np.zeros((commodities, nodes + 1)))


class _Arcs(NamedTuple):
    tail: Ints
    head: Ints
    width: Floats
    cost: Floats
    state: Ints


class _Tree(NamedTuple):
    """By node. `carried` and `is_up` speak of the link to the parent."""

    parent: Ints
    link: Ints
    potential: Floats
    carried: Floats
    is_up: Ints
    depth: Ints
    child: Ints  # the first
    after: Ints  # siblings
    before: Ints
    order: Ints  # room for a list of nodes
    size: Floats  # of the numbers that add up to `carried`
    peak: Floats  # the largest potential on the way from the root, whose rounding a node inherits


@kernel
def solve_commodities(networks: Networks, cost: Floats, bases: Bases, commodities: Ints) -> None:
    """Cheapest flows for these commodities. Calls for different ones may run side by side."""
    count = networks.supply.shape[1] + 1
    whole, real = np.empty((6, count), np.int32), np.zeros((3, count))
    room = real[0], whole[0], whole[1], whole[2], whole[3], whole[4], whole[5], real[1], real[2]
    free = np.zeros(len(cost))
    for k in commodities:
        own, supply = slice(networks.first[k], networks.first[k + 1]), networks.supply[k]
        ends_and_width, state = (
            (networks.tail[own], networks.head[own], networks.width[own]),
            bases.state[own],
        )
        arcs = _Arcs(*ends_and_width, cost[own], state)
        tree = _Tree(bases.parent[k], bases.link[k], bases.potential[k], *room)
        if bases.outcome[k] == UNSOLVED:
            _crash(arcs, supply, tree)
            bases.outcome[k] = _phase_one(_Arcs(*ends_and_width, free[own], state), supply, tree)
        if bases.outcome[k] == OPTIMAL:
            bases.outcome[k] = _optimise(arcs, supply, tree, 0.0)
            _write_flows(arcs, tree, bases.flow[own])


@loop
def _crash(arcs: _Arcs, supply: Floats, tree: _Tree) -> None:
    """With costly artificial arcs, which mostly leaves the two phases nothing to do."""
    root, dearest = len(supply), 1e-100
    for arc in range(len(arcs.state)):
        arcs.state[arc] = AT_LOWER if arcs.width[arc] > 0.0 else BASIC
        dearest = max(dearest, abs(arcs.cost[arc]))
    for node in range(root + 1):
        tree.parent[node], tree.link[node] = root if node < root else NONE, NONE
    _optimise(arcs, supply, tree, root * dearest)


@loop
def _phase_one(arcs: _Arcs, supply: Floats, tree: _Tree) -> int:
    outcome, unmet, total = _optimise(arcs, supply, tree, 1.0), 0.0, 0.0
    for node in range(len(supply)):
        unmet, total = unmet + tree.carried[node] * (tree.link[node] == NONE), total + abs(supply[node])
    return INFEASIBLE if outcome == OPTIMAL and unmet > UNMET * total else outcome


@loop
def _optimise(arcs: _Arcs, supply: Floats, tree: _Tree, artificial_cost: float) -> int:
    """Pivot on the best arc of each block that has one, until a whole round finds none."""
    count = len(arcs.state)
    _find_flows(arcs, supply, tree, artificial_cost > 0.0)
    node = tree.child[len(supply)]
    while node != NONE:
        _find_potentials(arcs, tree, node, artificial_cost)
        node = tree.after[node]
    block, start, unseen, pivots = max(16, int(np.sqrt(count))), 0, count, 0
    while unseen > 0:
        stop = min(start + block, count)
        entering = _most_violated(arcs, tree.potential, tree.peak, start, stop)
        unseen, start = unseen - (stop - start), stop % count
        if entering != NONE:
            _pivot(arcs, tree, entering, artificial_cost)
            unseen, pivots = count, pivots + 1
            if pivots > 100 * (count + len(supply)):  # only rounding could make it cycle
                return UNSOLVED
    if pivots:
        _find_flows(arcs, supply, tree, artificial_cost > 0.0)
    return OPTIMAL


@loop
def _most_violated(arcs: _Arcs, potential: Floats, peak: Floats, start: int, stop: int) -> int:
    best, least = NONE, 0.0
    for arc in range(max(start, 0), stop):  # a known sign spares the test for a negative index
        tail, head = np.uint32(arcs.tail[arc]), np.uint32(arcs.head[arc])
        gain = arcs.state[arc] * (arcs.cost[arc] + potential[tail] - potential[head])
        if gain < least and gain < -TIE * (abs(arcs.cost[arc]) + peak[tail] + peak[head]):
            best, least = arc, gain
    return best


@loop
def _pivot(arcs: _Arcs, tree: _Tree, entering: int, artificial_cost: float) -> None:
    """Flow goes down the tree to `near`, over the entering arc to `far`, and up to where they join."""
    rises = arcs.state[entering] == AT_LOWER
    near, far = (
        (arcs.tail[entering], arcs.head[entering]) if rises else (arcs.head[entering], arcs.tail[entering])
    )
    join, other = near, far
    while join != other:
        if tree.depth[join] < tree.depth[other]:
            other = tree.parent[other]
        else:
            join = tree.parent[join]
    # Of the arcs that block, the last on the way round from the join leaves.
    amount, leaving, leaves_far = arcs.width[entering], NONE, False
    for side in range(2):
        node = far if side else near
        while node != join:
            width = np.inf if tree.link[node] == NONE else arcs.width[tree.link[node]]
            room = max(0.0, width - tree.carried[node] if tree.is_up[node] == side else tree.carried[node])
            if room < amount or (side and room == amount):
                amount, leaving, leaves_far = room, node, side == 1
            node = tree.parent[node]
    for side in range(2 if amount > 0.0 else 0):
        node = far if side else near
        while node != join:
            tree.carried[node] += amount if tree.is_up[node] == side else -amount
            node = tree.parent[node]
    if leaving == NONE:
        arcs.state[entering] = -arcs.state[entering]
        return
    if tree.link[leaving] != NONE:
        arcs.state[tree.link[leaving]] = AT_UPPER if tree.is_up[leaving] == leaves_far else AT_LOWER
    arcs.state[entering], (top, parent) = BASIC, (far, near) if leaves_far else (near, far)
    _rehang(arcs, tree, top, leaving, parent, entering, amount if rises else arcs.width[entering] - amount)
    _find_potentials(arcs, tree, top, artificial_cost)


@loop
def _rehang(arcs: _Arcs, tree: _Tree, node: int, last: int, parent: int, link: int, carried: float) -> None:
    """Hang `node` on `parent`, and turn round the links from it up to `last`."""
    while True:
        old_parent, old_link, old_carried = tree.parent[node], tree.link[node], tree.carried[node]
        before, after = tree.before[node], tree.after[node]
        if before == NONE:
            tree.child[old_parent] = after
        else:
            tree.after[before] = after
        if after != NONE:
            tree.before[after] = before
        tree.parent[node], tree.link[node], tree.carried[node] = parent, link, carried
        tree.is_up[node] = arcs.tail[link] == node
        _adopt(tree, node)
        if node == last:
            return
        node, parent, link, carried = old_parent, node, old_link, old_carried


@loop
def _adopt(tree: _Tree, node: int) -> None:
    sibling = tree.child[tree.parent[node]]
    tree.child[tree.parent[node]], tree.before[node], tree.after[node] = node, NONE, sibling
    if sibling != NONE:
        tree.before[sibling] = node


@loop
def _subtree(tree: _Tree, top: int) -> int:
    """List it in `order`, each node after its parent, and return its size."""
    tree.order[0], done, size = top, np.uint32(0), np.uint32(1)
    while done < size:
        node = tree.child[np.uint32(tree.order[done])]
        while node != NONE:
            tree.order[size], size, node = node, np.uint32(size + 1), tree.after[np.uint32(node)]
        done = np.uint32(done + 1)
    return int(size)


@loop
def _find_potentials(arcs: _Arcs, tree: _Tree, top: int, artificial_cost: float) -> None:
    """Each from its parent's, so that rounding does not pile up over the pivots."""
    for place in range(_subtree(tree, top)):
        node = np.uint32(tree.order[place])
        parent, link = np.uint32(tree.parent[node]), tree.link[node]
        cost = artificial_cost if link == NONE else arcs.cost[np.uint32(link)]
        tree.potential[node] = tree.potential[parent] + cost * (1 - 2 * tree.is_up[node])
        tree.peak[node] = max(tree.peak[parent], abs(tree.potential[node]))
        tree.depth[node] = tree.depth[parent] + 1


@loop
def _find_flows(arcs: _Arcs, supply: Floats, tree: _Tree, is_phase_one: bool) -> None:
    """The rest of the tree from its parents and links, and its flows afresh from the supplies."""
    root = len(supply)
    for node in range(root + 1):
        tree.child[node], tree.carried[node] = NONE, supply[node] if node < root else 0.0
        tree.size[node] = abs(tree.carried[node])
    tree.depth[root], tree.potential[root] = 0, 0.0
    for node in range(root):
        _adopt(tree, node)
    for arc in range(len(arcs.state)):
        if arcs.state[arc] == AT_UPPER:
            for end, sign in ((arcs.tail[arc], -1.0), (arcs.head[arc], 1.0)):
                tree.carried[end] += sign * arcs.width[arc]
                tree.size[end] += arcs.width[arc]
    for place in range(_subtree(tree, root) - 1, 0, -1):
        node = tree.order[place]
        link, noise = tree.link[node], ROUNDING * tree.size[node]
        upwards = tree.carried[node] if abs(tree.carried[node]) > noise else 0.0
        tree.carried[tree.parent[node]] += upwards
        tree.size[tree.parent[node]] += tree.size[node] * (upwards != 0.0)
        if link == NONE:
            tree.is_up[node], tree.carried[node] = (
                upwards >= 0.0 or not is_phase_one,
                abs(upwards) * is_phase_one,
            )
        else:
            tree.is_up[node] = arcs.tail[link] == node
            flow = max(0.0, upwards if tree.is_up[node] else -upwards)
            tree.carried[node] = arcs.width[link] if flow > 0.0 and flow > arcs.width[link] - noise else flow


@loop
def _write_flows(arcs: _Arcs, tree: _Tree, flow: Floats) -> None:
    for arc in range(len(flow)):
        flow[arc] = arcs.width[arc] * (arcs.state[arc] == AT_UPPER)
    for node in range(len(tree.link) - 1):
        if tree.link[node] != NONE:
            flow[tree.link[node]] = tree.carried[node]
