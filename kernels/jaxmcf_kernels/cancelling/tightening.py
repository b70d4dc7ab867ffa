"""Cancel and tighten: potentials say which cycles to cancel, and are then moved closer to the costs.

A commodity's distance is the most that a reduced cost lies below 0. An arc is far at more than half that.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import NONE, Floats, Ints
from jaxmcf_kernels.cancelling.residual import ROUNDING, Residual, residual_cost, room, send
from jaxmcf_kernels.host import kernel, loop

UNSEEN, DONE = -1, -2  # else a node's place on the path


class _Search(NamedTuple):
    place: Ints  # [nodes]
    cursor: Ints  # [nodes]; in `Residual.out`
    path: Ints  # [nodes]; arcs
    height: Ints  # [nodes]; the most far arcs in a row that lead on from it


@kernel
def cancel_and_tighten(
    residual: Residual, flow: Floats, terms: Floats, potential: Floats, shrink: float
) -> Floats:
    """For each commodity in turn, until its distance is `shrink` of what it was. Gives those distances."""
    nodes, whole = residual.graph.nodes, np.empty((4, residual.graph.nodes), np.int64)
    search, before = _Search(whole[0], whole[1], whole[2], whole[3]), np.empty(len(flow))
    for k in range(len(flow)):
        distance = before[k] = _distance(residual, flow, terms, potential, k)
        for _ in range(8 * nodes):
            if distance <= max(shrink * before[k], ROUNDING * np.abs(potential[k]).max()):
                break
            _cancel(residual, flow, terms, potential, k, distance, search)
            _tighten(residual, flow, terms, potential, k, distance, search.height)
            distance = _distance(residual, flow, terms, potential, k)
        potential[k] -= potential[k].min()
    return before


@loop
def _reduced(residual: Residual, flow: Floats, terms: Floats, potential: Floats, k: int, arc: int) -> float:
    tension = potential[k, residual.graph.head[arc]] - potential[k, residual.graph.tail[arc]]
    return residual_cost(residual, flow, terms, k, arc) - tension


@loop
def _distance(residual: Residual, flow: Floats, terms: Floats, potential: Floats, k: int) -> float:
    distance = 0.0
    for arc in range(len(residual.row)):
        distance = max(distance, -_reduced(residual, flow, terms, potential, k, arc))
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
    """A depth-first search of the far arcs. Each step round a cycle leaves one of its arcs no longer far."""
    (_, tail, head), (place, cursor, path, height) = residual.graph, search
    for node in range(len(place)):
        place[node], cursor[node], height[node] = UNSEEN, residual.first_out[node], 0
    cancels_left = len(tail)  # binds only through rounding, or the two directions of an edge
    for root in range(len(place)):
        node, depth = root if place[root] == UNSEEN else NONE, 0
        while node != NONE:
            place[node] = depth
            if cursor[node] == residual.first_out[node + 1]:
                place[node], depth = DONE, depth - 1
                node = tail[path[depth]] if depth >= 0 else NONE
                continue
            arc = path[depth] = residual.out[cursor[node]]
            is_far = _reduced(residual, flow, terms, potential, k, arc) < -distance / 2
            if is_far and place[head[arc]] == UNSEEN:
                node, depth = head[arc], depth + 1
            elif is_far and place[head[arc]] != DONE and cancels_left > 0:
                cycle, amount = path[place[head[arc]] : depth + 1], np.inf
                for member in cycle:
                    rise = -_reduced(residual, flow, terms, potential, k, member)
                    amount = min(amount, room(residual, flow, terms, k, member, rise))
                if 0.0 < amount < np.inf:
                    send(residual, flow, terms, k, cycle, amount)
                node, depth, cancels_left = head[arc], place[head[arc]], cancels_left - 1
                for member in cycle:
                    place[head[member]] = UNSEEN
            else:
                height[node] = max(height[node], (height[head[arc]] + 1) * is_far)
                cursor[node] += 1


@loop
def _tighten(
    residual: Residual, flow: Floats, terms: Floats, potential: Floats, k: int, distance: float, height: Ints
) -> None:
    """Potentials rise with height, by the step that leaves the least distance."""
    step = distance
    for arc in range(len(residual.row)):
        climb = height[residual.graph.head[arc]] - height[residual.graph.tail[arc]]
        if climb >= 0:
            step = min(step, (_reduced(residual, flow, terms, potential, k, arc) + distance) / (climb + 1))
    for node in range(len(height)):
        potential[k, node] += max(step, 0.0) * height[node]
