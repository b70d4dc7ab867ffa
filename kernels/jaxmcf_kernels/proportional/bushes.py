"""A source's flow without loops, which is called its bush, and the trips on it.

Of all ways to split a bush into paths, the most likely is that in which a trip's way to a node does not
depend on where it goes from there. A path's share is then the product of its arcs' shares of their heads'
inflow, and sums over all paths take one pass.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Floats, Ints
from jaxmcf_kernels.base.graph import Graph, Pairs
from jaxmcf_kernels.runtime.jit import kernel

NEW, OPEN, DONE = range(3)  # the states of a node in a depth-first search


class Bushes(NamedTuple):
    """Bush i has the entries first[i] : first[i + 1]. They are grouped by head, and tails come before."""

    first: Ints  # [sources + 1]
    arc: Ints
    flow: Floats
    looping: Floats  # what went round loops on that arc, and is not in `flow`


@kernel
def bushes_of(graph: Graph, first: Ints, arc: Ints, flow: Floats) -> Bushes:
    """Return the bushes of [sources, arcs] flows, which are given by their CSR arrays.

    A search against the flow cancels each loop that it meets.
    """
    left, order, placed = flow.copy(), np.empty(len(arc), np.int64), 0
    first_in, cursor = np.empty(graph.nodes, np.int64), np.empty(graph.nodes, np.int64)
    next_in, state = np.empty(len(arc), np.int64), np.empty(graph.nodes, np.int8)
    stack = np.empty(graph.nodes, np.int64)
    for source in range(len(first) - 1):
        first_in[:], state[:] = NONE, NEW
        for entry in range(first[source], first[source + 1]):
            next_in[entry], first_in[graph.head[arc[entry]]] = first_in[graph.head[arc[entry]]], entry
        cursor[:] = first_in
        for root in range(graph.nodes):
            if state[root] != NEW or first_in[root] == NONE:
                continue
            stack[0], height, state[root] = root, 1, OPEN
            while height:
                node = stack[height - 1]
                entry = cursor[node]
                if entry == NONE:
                    state[node], height, entry = DONE, height - 1, first_in[node]
                    while entry != NONE:
                        order[placed], placed, entry = entry, placed + 1, next_in[entry]
                    continue
                tail = graph.tail[arc[entry]]
                if left[entry] == 0 or state[tail] == DONE:
                    cursor[node] = next_in[entry]
                elif state[tail] == NEW:
                    stack[height], height, state[tail] = tail, height + 1, OPEN
                else:
                    start, least = height - 1, left[entry]
                    while stack[start] != tail:
                        start -= 1
                        least = min(least, left[cursor[stack[start]]])
                    for place in range(start, height):
                        left[cursor[stack[place]]] -= least
                        state[stack[place]] = NEW if place > start else OPEN
                    height = start + 1
    return Bushes(first, arc[order], left[order], flow[order] - left[order])


@kernel
def selected(graph: Graph, bushes: Bushes, pairs: Pairs, is_selected: Bools) -> tuple[Floats, Floats]:
    """The trips that take any selected arc: their load on each arc, and their share of each pair.

    `pairs` has an origin for each bush.
    """
    load, share = np.zeros(len(graph.tail)), np.zeros(len(pairs.amount))
    inflow, outflow = np.empty(graph.nodes), np.empty(graph.nodes)
    has_passed, will_pass = np.empty(graph.nodes), np.empty(graph.nodes)  # parts of those two
    for source in range(len(pairs.origin)):
        inflow[:], outflow[:], has_passed[:], will_pass[:] = 0.0, 0.0, 0.0, 0.0
        for entry in range(bushes.first[source], bushes.first[source + 1]):
            arc, flow = bushes.arc[entry], bushes.flow[entry]
            tail, head = graph.tail[arc], graph.head[arc]
            before = 1.0 if is_selected[arc] else has_passed[tail] / inflow[tail] if inflow[tail] else 0.0
            inflow[head], has_passed[head] = inflow[head] + flow, has_passed[head] + before * flow
        for pair in range(pairs.first[source], pairs.first[source + 1]):
            end = pairs.destination[pair]
            share[pair] = has_passed[end] / inflow[end] if inflow[end] else 0.0
            outflow[end] += pairs.amount[pair]
        for entry in range(bushes.first[source + 1] - 1, bushes.first[source] - 1, -1):
            arc, flow = bushes.arc[entry], bushes.flow[entry]
            tail, head = graph.tail[arc], graph.head[arc]
            after = 1.0 if is_selected[arc] else will_pass[head] / outflow[head] if outflow[head] else 0.0
            before = has_passed[tail] / inflow[tail] if inflow[tail] else 0.0
            outflow[tail], will_pass[tail] = outflow[tail] + flow, will_pass[tail] + after * flow
            load[arc] += flow * (after + before * (1 - after))
    return load, share


@kernel
def load_of(graph: Graph, bushes: Bushes, pairs: Pairs) -> Floats:
    """The load of these amounts, which are a part of what the bushes carry."""
    load, (inflow, wanted) = np.zeros(len(graph.tail)), np.empty((2, graph.nodes))
    for source in range(len(pairs.origin)):
        inflow[:], wanted[:] = 0.0, 0.0
        for entry in range(bushes.first[source], bushes.first[source + 1]):
            inflow[graph.head[bushes.arc[entry]]] += bushes.flow[entry]
        for pair in range(pairs.first[source], pairs.first[source + 1]):
            wanted[pairs.destination[pair]] += pairs.amount[pair]
        for entry in range(bushes.first[source + 1] - 1, bushes.first[source] - 1, -1):
            arc, head = bushes.arc[entry], graph.head[bushes.arc[entry]]
            part = wanted[head] * bushes.flow[entry] / inflow[head] if inflow[head] else 0.0
            load[arc], wanted[graph.tail[arc]] = load[arc] + part, wanted[graph.tail[arc]] + part
    return load


@kernel
def listing_size(graph: Graph, bushes: Bushes, pairs: Pairs) -> tuple[float, float]:
    """How many paths `all_paths` would list, and how many arcs they would have in all."""
    paths, steps, all_paths, all_steps = np.empty(graph.nodes), np.empty(graph.nodes), 0.0, 0.0
    for source in range(len(pairs.origin)):
        paths[:], steps[:], paths[pairs.origin[source]] = 0.0, 0.0, 1.0
        for entry in range(bushes.first[source], bushes.first[source + 1]):
            tail, head = graph.tail[bushes.arc[entry]], graph.head[bushes.arc[entry]]
            if bushes.flow[entry] > 0:
                paths[head], steps[head] = paths[head] + paths[tail], steps[head] + steps[tail] + paths[tail]
        for end in pairs.destination[pairs.first[source] : pairs.first[source + 1]]:
            all_paths, all_steps = all_paths + paths[end], all_steps + steps[end]
    return all_paths, all_steps


@kernel
def all_paths(
    graph: Graph, bushes: Bushes, pairs: Pairs, count: int, steps: int, least: float
) -> tuple[Ints, Floats, Ints, Ints]:
    """Each path's position in `pairs`, its flow and its length; and their arcs, end to end.

    Paths with less than the share `least` of their pair are left out. So are all after `count` paths
    or `steps` arcs, which `listing_size` gives.
    """
    pair_of, flow_of, length = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    arcs, path, step = np.empty(steps, np.int32), 0, 0
    inflow, start, stop = (
        np.empty(graph.nodes),
        np.empty(graph.nodes, np.int64),
        np.empty(graph.nodes, np.int64),
    )
    trail, node_at, carried = (
        np.empty(graph.nodes + 1, np.int64),
        np.empty(graph.nodes + 1, np.int64),
        np.empty(graph.nodes + 1),
    )
    for source, origin in enumerate(pairs.origin):
        inflow[:], start[:], stop[:] = 0.0, 0, 0
        for entry in range(bushes.first[source], bushes.first[source + 1]):
            tail, head = graph.tail[bushes.arc[entry]], graph.head[bushes.arc[entry]]
            start[head], stop[head] = start[head] if stop[head] else entry, entry + 1
            if tail == origin or inflow[tail] > 0:  # rounding may leave a trace that comes from nowhere
                inflow[head] += bushes.flow[entry]
        for pair in range(pairs.first[source], pairs.first[source + 1]):
            end, depth = pairs.destination[pair], 0
            node_at[0], trail[0], carried[0] = end, start[end] - 1, pairs.amount[pair]
            while depth >= 0:
                trail[depth] += 1
                if trail[depth] >= stop[node_at[depth]]:
                    depth -= 1
                    continue
                entry = trail[depth]
                tail = graph.tail[bushes.arc[entry]]
                if bushes.flow[entry] == 0 or not (tail == origin or inflow[tail] > 0):
                    continue
                flow = carried[depth] * (bushes.flow[entry] / inflow[node_at[depth]])
                if flow < least * pairs.amount[pair] or path == count or step + depth >= steps:
                    continue
                if tail != origin:
                    depth += 1
                    node_at[depth], trail[depth], carried[depth] = tail, start[tail] - 1, flow
                    continue
                pair_of[path], flow_of[path], length[path], path = pair, flow, depth + 1, path + 1
                for place in range(depth, -1, -1):
                    arcs[step], step = bushes.arc[trail[place]], step + 1
    return pair_of[:path], flow_of[:path], length[:path], arcs[:step]
