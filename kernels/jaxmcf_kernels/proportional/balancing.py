"""Proportionality: on each pair of alternative segments, all sources split their flow in the same ratio.

This is the second stage of Bar-Gera's TAPAS (Transportation Research B 44, 2010). Sources only swap flow, so
the arcs' loads stay. Each swap raises the entropy of the path flows.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf_kernels.base.arrays import Bools, Floats, Ints
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.dijkstra import STEPS_PER_ARC, ForwardStar, Search
from jaxmcf_kernels.proportional.exchanges import Exchanges
from jaxmcf_kernels.proportional.segments import SegmentPairs, tied_segments
from jaxmcf_kernels.runtime.host import in_parallel, runs_for
from jaxmcf_kernels.runtime.jit import kernel, loop

SEARCHES = 2  # for segments. A second finds those at the nodes that a source has newly reached
MOST_ROUNDS = 250  # of sweeps and an exchange
MOST_STEPS = 2e9  # arcs of segments times sources, over all sweeps; it bounds the time on a large network
SWEEPS = 8  # in a round. All but the first pass over the pairs that have settled
SAME_TOLL = 1e-9  # relative; classes swap flow only if the two segments' tolls differ alike for them
EMPTIED = 1e-12  # of an arc's flow; less than that is what rounding left


def proportional(
    graph: Graph,
    table: sparse.csr_array,
    origins: Ints,
    classes: Ints,
    cost: Floats,
    tolls: Floats,
    tie: float,
    accuracy: float,
) -> tuple[sparse.csr_array, float]:
    """Return the same loads, split among the sources in proportion; and the error that is left.

    The error is the share of the flow on alternative segments that one more step would shift.

    Args:
        graph: one for all classes.
        table: [sources, arcs] flows.
        origins, classes: [sources].
        cost: [arcs], at which the flow is optimal.
        tolls: [classes, arcs]; what each class pays on top.
        tie: segments count as equally cheap if they differ by this share of the distance from the origin.
        accuracy: a pair has settled when at most this share of its flow has to be swapped.
    """
    used = np.flatnonzero(table.sum(axis=0) > 0)
    graph = Graph(graph.nodes, graph.tail[used].astype(np.int32), graph.head[used].astype(np.int32))
    flow, tolls = table[:, used].T.toarray(order="C"), np.ascontiguousarray(tolls[:, used])
    entering = sparse.csr_array(
        (np.ones(len(used)), (graph.head, np.arange(len(used)))), (graph.nodes, len(used))
    )
    tolls, kind = np.unique(tolls, axis=0, return_inverse=True)
    classes = kind.ravel()[classes]  # those that pay the same count as one
    stars = ForwardStar.of(graph), ForwardStar.of(Graph(graph.nodes, graph.head, graph.tail))
    costs, arc_key = cost[used] + tolls, _keys(len(used))

    def found(uses: Bools, lanes: tuple[int, int]) -> SegmentPairs:
        search = Search.allocate(graph)
        return tied_segments(stars, graph.head, search, costs, origins, classes, uses, lanes, arc_key, tie)

    parts, steps, error = list[SegmentPairs](), 0.0, 0.0
    for _ in range(SEARCHES):
        uses = np.ascontiguousarray((flow > 0).T)
        parts += in_parallel(partial(found, uses), runs_for(len(origins), STEPS_PER_ARC * flow.size))
        inflow = entering @ flow
        for lane, origin in enumerate(origins):  # the trips that start there count too, if a loop comes back
            inflow[origin, lane] = flow[graph.tail == origin, lane].sum()
        state = _State(graph.head, SegmentPairs.joined(parts), flow, inflow, classes, tolls)
        taken, error = _settle(state, accuracy, MOST_STEPS - steps)
        if (steps := steps + taken) > MOST_STEPS:
            break
    result = sparse.csr_array(flow).T.tocsr()
    return sparse.csr_array((result.data, used[result.indices], result.indptr), table.shape), error


class _State(NamedTuple):
    head: Ints  # [arcs]
    pairs: SegmentPairs
    flow: Floats  # [arcs, sources]
    inflow: Floats  # [nodes, sources]
    classes: Ints  # [sources]
    tolls: Floats  # [classes, arcs]


def _settle(state: _State, accuracy: float, most_steps: float) -> tuple[float, float]:
    """Balance the pairs and make exchanges among them, in turn. Return the steps taken, and the error."""
    steps, error, (_, first, arcs) = 0.0, 0.0, state.pairs
    sign = np.repeat(np.resize([1.0, -1.0], len(first) - 1), np.diff(first))
    incidence = sparse.csc_array((sign, arcs, first[::2]), (len(state.head), len(first) // 2), copy=True)
    with np.errstate(invalid="ignore"):
        toll = state.tolls @ incidence
    own_class, pair = np.nonzero(np.isfinite(toll))  # each class that may take both segments shifts by itself
    exchanges = Exchanges.of(incidence[:, pair], toll[own_class, pair])
    own_class, pair = own_class[exchanges.pairs], pair[exchanges.pairs]
    for _ in range(MOST_ROUNDS):
        more, error, has_settled = _balance(*state, accuracy)
        taken = _flows_on(*state[:5], pair, own_class)
        totals, steps = taken.sum(axis=2), steps + more + taken.size
        shift = exchanges.newton_step(totals, accuracy) if len(pair) else np.zeros(0)
        error += abs(shift).sum() / (totals.sum() or 1.0)
        if (has_settled and not shift.any()) or steps > most_steps:
            break
        _shift(*state[:4], pair, taken, exchanges.damped(totals, shift))
    return steps, error


@kernel
def _flows_on(
    head: Ints,
    pairs: SegmentPairs,
    flow: Floats,
    inflow: Floats,
    classes: Ints,
    chosen: Ints,
    own_class: Ints,
) -> Floats:
    """[2, chosen pairs, sources]: the flows on their segments, of the sources of one class each."""
    taken, lanes = np.empty((2, len(chosen), len(classes))), np.arange(len(classes))
    for place, pair in enumerate(chosen):
        for side in range(2):
            arcs = pairs.arcs[pairs.first[2 * pair + side] : pairs.first[2 * pair + side + 1]]
            _segment_flows(head, arcs, flow, inflow, lanes, taken[side, place])
            for lane in lanes:
                taken[side, place, lane] *= classes[lane] == own_class[place]
    return taken


@kernel
def _shift(
    head: Ints, pairs: SegmentPairs, flow: Floats, inflow: Floats, chosen: Ints, taken: Floats, shift: Floats
) -> None:
    """Shift so much onto each first segment. Sources give in proportion to what they have."""
    lanes, own = np.arange(flow.shape[1]), np.empty(flow.shape[1])
    for place, pair in enumerate(chosen):
        if shift[place] != 0:
            giving, total = taken[int(shift[place] > 0), place], 0.0
            for lane in lanes:
                total += giving[lane]
            for lane in lanes:
                own[lane] = shift[place] / total * giving[lane]
            for side in range(2):
                arcs = pairs.arcs[pairs.first[2 * pair + side] : pairs.first[2 * pair + side + 1]]
                _add(head, arcs, flow, inflow, lanes, own, 1.0 - 2 * side)


def _keys(arcs: int) -> Ints:
    return np.random.default_rng(0).integers(-(2**63), 2**63, arcs)


@kernel
def _balance(
    head: Ints,
    pairs: SegmentPairs,
    flow: Floats,
    inflow: Floats,
    classes: Ints,
    tolls: Floats,
    accuracy: float,
) -> tuple[float, float, bool]:
    """Sweep over the pairs. Return the steps taken, the share last shifted, and whether none had to be."""
    sources = flow.shape[1]
    lanes, taken, group = np.empty(sources, np.int64), np.empty((2, sources)), np.empty(len(tolls), np.int64)
    is_settled, steps, difference = np.zeros(len(pairs.key), np.bool_), 0.0, np.empty(len(tolls))
    totals, last, had_settled = np.empty((2, len(tolls))), np.zeros((2, len(pairs.key))), True
    for _ in range(SWEEPS):
        for pair in range(len(is_settled)):
            if is_settled[pair]:
                continue
            one = pairs.arcs[pairs.first[2 * pair] : pairs.first[2 * pair + 1]]
            other = pairs.arcs[pairs.first[2 * pair + 1] : pairs.first[2 * pair + 2]]
            count = 0
            for lane in range(sources):
                lanes[count] = lane
                count += flow[one[-1], lane] > 0 or flow[other[-1], lane] > 0
            _segment_flows(head, one, flow, inflow, lanes[:count], taken[0])
            _segment_flows(head, other, flow, inflow, lanes[:count], taken[1])
            _group_classes(one, other, tolls, difference, group)
            totals[:], whole = 0.0, 0.0
            for place in range(count):
                for side in range(2):
                    totals[side, group[classes[lanes[place]]]] += taken[side, place]
                    whole += taken[side, place]
            moving, moved = 0, 0.0
            for place in range(count):
                own, both = group[classes[lanes[place]]], taken[0, place] + taken[1, place]
                if both > 0 and totals[0, own] > 0 and totals[1, own] > 0:
                    shift = both * (totals[0, own] / (totals[0, own] + totals[1, own])) - taken[0, place]
                    lanes[moving], taken[0, moving], moved = lanes[place], shift, moved + abs(shift)
                    moving += 1
            is_settled[pair], last[0, pair], last[1, pair] = moved <= accuracy * whole, moved, whole
            steps += sources + count * (len(one) + len(other))
            if not is_settled[pair]:
                _add(head, one, flow, inflow, lanes[:moving], taken[0], 1.0)
                _add(head, other, flow, inflow, lanes[:moving], taken[0], -1.0)
        had_settled = had_settled and bool(is_settled.all())
    return steps, last[0].sum() / max(last[1].sum(), EMPTIED), had_settled


@loop
def _segment_flows(head: Ints, arcs: Ints, flow: Floats, inflow: Floats, lanes: Ints, taken: Floats) -> None:
    """How much of each source's flow takes the whole segment, if flow forgets at each node how it came."""
    for place in range(len(lanes)):
        taken[place] = flow[arcs[-1], lanes[place]]
    for step in range(len(arcs) - 1):
        arc = arcs[step]
        for place in range(len(lanes)):
            if taken[place] > 0:
                own = flow[arc, lanes[place]]
                taken[place] *= own / max(own, inflow[head[arc], lanes[place]]) if own > 0 else 0.0


@loop
def _group_classes(one: Ints, other: Ints, tolls: Floats, difference: Floats, group: Ints) -> None:
    """Each class's group is the first class to which the two segments' tolls differ by as much."""
    for own in range(len(tolls)):
        difference[own], size, group[own] = 0.0, 0.0, own
        for arc in one:
            difference[own], size = difference[own] + tolls[own, arc], size + tolls[own, arc]
        for arc in other:
            difference[own], size = difference[own] - tolls[own, arc], size + tolls[own, arc]
        for earlier in range(own):
            if size < np.inf and abs(difference[own] - difference[earlier]) <= SAME_TOLL * size:
                group[own] = group[earlier]
                break


@loop
def _add(
    head: Ints, arcs: Ints, flow: Floats, inflow: Floats, lanes: Ints, shift: Floats, sign: float
) -> None:
    for step in range(len(arcs)):
        arc = arcs[step]
        for place in range(len(lanes)):
            before = flow[arc, lanes[place]]
            after = before + sign * shift[place]
            flow[arc, lanes[place]] = after if after > EMPTIED * before else 0.0
            if step < len(arcs) - 1:  # the two segments' last node keeps its inflow
                inflow[head[arc], lanes[place]] += flow[arc, lanes[place]] - before
