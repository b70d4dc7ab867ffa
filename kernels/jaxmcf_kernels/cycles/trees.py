"""A batch's shortest-path trees as parent arcs, and the first flow on them."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.base.graph import Graph, Pairs
from jaxmcf_kernels.runtime.jit import loop


class Parents(NamedTuple):
    """Each node's parent arc in each lane's tree, stored as the steps of `Trees`; see `parent_arc`.

    Where rounding absorbs small arc costs, these parent arcs can form loops.
    """

    last_leg: Ints  # [nodes, lanes]; both as in Trees
    first_leg: Ints
    last_arc: Ints  # from `last_arcs`

    def with_tree(self, lane: int, parent_arc: Ints) -> "Parents":
        """Return a copy in which the tree of `lane` is replaced by `parent_arc` [nodes]."""
        arcs = self.last_arc[np.where(self.last_leg == NONE, self.first_leg, self.last_leg) + 1]
        arcs[:, lane] = parent_arc
        return Parents(arcs, arcs, np.arange(NONE, arcs.max() + 1, dtype=np.int32))


def last_arcs(parts: Ints) -> Ints:
    """Return `last`, where `last[step + 1]` is the final arc of each step of `Trees.parts`.

    `last[0]` is NONE, so the step NONE maps to the arc NONE.
    """
    last = np.full(len(parts) + 1, NONE, np.int32)
    _fill_last_arcs(parts, last)
    return last


@loop
def _fill_last_arcs(parts: Ints, last: Ints) -> None:
    for step in range(len(parts)):  # a shortcut's halves have lower numbers, so they are ready
        last[step + 1] = parts[step, 1] if parts[step, 0] == NONE else last[parts[step, 1] + 1]


@loop
def parent_arc(parents: Parents, node: int | np.uint32, lane: int) -> int:
    """Return the arc into `node` in the tree of `lane`, or NONE."""
    step = parents.last_leg[np.uint32(node), np.uint32(lane)]
    if step == NONE:
        step = parents.first_leg[np.uint32(node), np.uint32(lane)]
    return parents.last_arc[np.uint32(step + 1)]


def load_trees(graph: Graph, pairs: Pairs, parents: Parents) -> tuple[tuple[Ints, Ints, Floats], int]:
    """Route a batch's demand on its trees. Every pair must have a path.

    Returns:
        The number of arcs that each origin uses, and those arcs and their flows, origin by origin; and NONE.
        If a lane's parents form a loop, the last item is that lane and the others are not valid.
    """
    count, most = np.zeros(len(pairs.origin), np.int64), len(pairs.origin) * graph.nodes
    arcs, flow = np.empty(most, np.int32), np.empty(most)
    workspace = np.zeros(graph.nodes), np.full(graph.nodes, NONE), np.empty(len(pairs.amount) + 1, np.int64)
    looped_lane = _load(graph, pairs, parents, count, arcs, flow, *workspace)
    return (count, arcs[: count.sum()].copy(), flow[: count.sum()].copy()), looped_lane


@loop
def _load(
    graph: Graph,
    pairs: Pairs,
    parents: Parents,
    count: Ints,
    arcs: Ints,
    flow: Floats,
    node_flow: Floats,
    reached_by: Ints,
    branch_end: Ints,
) -> int:
    """Each pair adds a branch that ends on earlier ones, so later branches can be emptied first."""
    used = 0
    for lane in range(len(count)):
        source, first_pair, stop_pair = pairs.origin[lane], pairs.first[lane], pairs.first[lane + 1]
        reached_by[source], branch_end[first_pair] = len(pairs.amount), used
        for pair in range(first_pair, stop_pair):
            node = pairs.destination[pair]
            node_flow[node] += pairs.amount[pair]
            while reached_by[node] < first_pair:
                reached_by[node], arcs[used] = pair, parent_arc(parents, node, lane)
                node = graph.tail[arcs[used]]
                used += 1
                if reached_by[node] == pair:
                    return lane
            branch_end[pair + 1] = used
        for pair in range(stop_pair - 1, first_pair - 1, -1):
            for slot in range(branch_end[pair], branch_end[pair + 1]):
                head = graph.head[arcs[slot]]
                flow[slot], node_flow[head] = node_flow[head], 0.0
                node_flow[graph.tail[arcs[slot]]] += flow[slot]
        count[lane], node_flow[source], reached_by[source] = used - branch_end[first_pair], 0.0, NONE
    return NONE
