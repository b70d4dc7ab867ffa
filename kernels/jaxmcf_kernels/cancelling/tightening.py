"""Ouorou and Mahey's cancel-and-tighten method, in the paper's terms.

Each commodity has node potentials. A residual arc's tension is `potential[head] - potential[tail]`, and its
reduced cost is its residual cost minus its tension. The commodity's distance (the paper's k-distance) is
`max(0, -min reduced cost)`. An arc is k-far if its reduced cost is below `-distance / 2`.

The cancel step removes every cycle of k-far arcs. The tighten step then moves the potentials along a
topological order of those arcs, which lowers the distance.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.cancelling.residual import Residual, max_step, residual_cost, send
from jaxmcf_kernels.cancelling.tuning import FAR_FRACTION, MAX_ROUNDS_PER_NODE, ROUNDING
from jaxmcf_kernels.runtime.jit import kernel, loop

UNSEEN, DONE = -1, -2  # values of `_Search.position` for a node that is not on the path


class _Search(NamedTuple):
    """The state of the depth-first search in `_cancel`."""

    position: Ints  # [nodes]; the node's depth on the path, or UNSEEN or DONE
    cursor: Ints  # [nodes]; the next arc to scan, as an index into `Residual.out`
    path: Ints  # [nodes]; the arcs from the search's root
    height: Ints  # [nodes]; arcs in the longest path of k-far arcs that starts at the node


@kernel
def cancel_and_tighten(
    residual: Residual, flow: Floats, terms: Floats, potential: Floats, shrink: float, k: int
) -> float:
    """Cancel and tighten commodity `k`, until its distance is `shrink` times what it was.

    `flow`, the loads in `terms` and `potential` [commodities, nodes] are updated in place.

    Returns:
        The commodity's distance at the start.
    """
    nodes, workspace = residual.graph.nodes, np.empty((4, residual.graph.nodes), np.int64)
    search = _Search(workspace[0], workspace[1], workspace[2], workspace[3])
    distance = initial = _distance(residual, flow, terms, potential, k)
    for _ in range(MAX_ROUNDS_PER_NODE * nodes):
        if distance <= max(shrink * initial, ROUNDING * np.abs(potential[k]).max()):
            break
        _cancel(residual, flow, terms, potential, k, distance, search)
        _tighten(residual, flow, terms, potential, k, distance, search.height)
        distance = _distance(residual, flow, terms, potential, k)
    potential[k] -= potential[k].min()
    return initial


@loop
def _reduced_cost(
    residual: Residual, flow: Floats, terms: Floats, potential: Floats, k: int, arc: int
) -> float:
    tension = potential[k, residual.graph.head[arc]] - potential[k, residual.graph.tail[arc]]
    return residual_cost(residual, flow, terms, k, arc) - tension


@loop
def _distance(residual: Residual, flow: Floats, terms: Floats, potential: Floats, k: int) -> float:
    """Return commodity k's distance: `max(0, -min reduced cost)` over its residual arcs."""
    distance = 0.0
    for arc in range(len(residual.row)):
        distance = max(distance, -_reduced_cost(residual, flow, terms, potential, k, arc))
    return distance


@loop
def _cancel(
    residual: Residual,
    flow: Floats,
    terms: Floats,
    potential: Floats,
    k: int,
    distance: float,
    search: _Search,
) -> None:
    """Cancel every cycle of k-far arcs by depth-first search, and fill `search.height`.

    Flow is sent round a cycle until one of its arcs is empty or has reduced cost 0, and so is not k-far.
    """
    (_, tail, head), (position, cursor, path, height) = residual.graph, search
    for node in range(len(position)):
        position[node], cursor[node], height[node] = UNSEEN, residual.first_out[node], 0
    cancels_left = len(tail)  # reached only through rounding, or the two directions of an edge
    for root in range(len(position)):
        node, depth = root if position[root] == UNSEEN else NONE, 0
        while node != NONE:
            position[node] = depth
            if cursor[node] == residual.first_out[node + 1]:
                position[node], depth = DONE, depth - 1
                node = tail[path[depth]] if depth >= 0 else NONE
                continue
            arc = path[depth] = residual.out[cursor[node]]
            is_k_far = _reduced_cost(residual, flow, terms, potential, k, arc) < -distance * FAR_FRACTION
            if is_k_far and position[head[arc]] == UNSEEN:
                node, depth = head[arc], depth + 1
            elif is_k_far and position[head[arc]] != DONE and cancels_left > 0:
                cycle, amount = path[position[head[arc]] : depth + 1], np.inf
                for cycle_arc in cycle:
                    rise = -_reduced_cost(residual, flow, terms, potential, k, cycle_arc)
                    amount = min(amount, max_step(residual, flow, terms, k, cycle_arc, rise))
                if 0.0 < amount < np.inf:
                    send(residual, flow, terms, k, cycle, amount)
                node, depth, cancels_left = head[arc], position[head[arc]], cancels_left - 1
                for cycle_arc in cycle:
                    position[head[cycle_arc]] = UNSEEN
            else:
                height[node] = max(height[node], (height[head[arc]] + 1) * is_k_far)
                cursor[node] += 1


@loop
def _tighten(
    residual: Residual, flow: Floats, terms: Floats, potential: Floats, k: int, distance: float, height: Ints
) -> None:
    """Add `step * height` to commodity k's potentials, with the step that minimises the new distance."""
    step = distance
    for arc in range(len(residual.row)):
        height_gain = height[residual.graph.head[arc]] - height[residual.graph.tail[arc]]
        if height_gain >= 0:
            step = min(
                step, (_reduced_cost(residual, flow, terms, potential, k, arc) + distance) / (height_gain + 1)
            )
    for node in range(len(height)):
        potential[k, node] += max(step, 0.0) * height[node]
