"""A circuit's backward sweep in Numba, which sends the demand back and makes the tape."""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Floats, Ints
from jaxmcf_kernels.runtime.jit import always_compiled, loop
from jaxmcf_kernels.soft.circuit import Batch, Terms
from jaxmcf_kernels.soft.forward import FAR, TINY, Lengths, Workspace
from jaxmcf_kernels.soft.response import DemandFunction, respond
from jaxmcf_kernels.soft.vectors import (
    exp,
    filled,
    lanes_below,
    lowest_lane,
    minimum,
    ones_where,
    read,
    summed,
    write,
)

LEAST_CHANCE = 0.05  # of a choice being sampled. One probe can miss its importance, so its weight is bounded
NEGLIGIBLE_IMPORTANCE = 1e-5  # below this, a choice is never sampled
HASH_FACTOR = 0x9E3779B97F4A7C15  # of Fibonacci hashing
HASH_RANGE = 2.0**64


class Tape(NamedTuple):
    """Terms that bear on a sampled choice, in the order of a backward sweep. Those of one value lie together.

    Values are numbered from the lengths on, and each origin's rows count as values of their own. A term whose
    `right` is NONE stands for a pair that is partly unmet: its `share` and `flow` are the `threshold` and
    the `variance` of its `Response`.
    """

    target: Ints  # [terms]
    left: Ints
    right: Ints
    share: Floats  # of the target's flow
    flow: Floats  # as it counts under the `Focus`; 0 if the target's own choice was not sampled

    @classmethod
    def allocate(cls, terms: int) -> "Tape":
        (target, left, right), (share, flow) = np.empty((3, terms), np.int32), np.empty((2, terms))
        return cls(target, left, right, share, flow)


class Recorder(NamedTuple):
    """A tape in the making."""

    tape: Tape
    used: Ints  # [2]; its counts of terms and of values. Terms past its end are only counted
    is_needed: Bools  # [lengths]; whether a term on it depends on each
    cut: float  # as in Focus

    @classmethod
    def blank(cls, lengths: int, room: int, cut: float) -> "Recorder":
        """Return an empty tape for a circuit of this many lengths, with `room` for terms."""
        return cls(Tape.allocate(room), np.array([0, lengths]), np.zeros(lengths, np.bool_), cut)


@always_compiled
@loop
def load_pairs(
    batch: Batch, demand_function: DemandFunction, reach: float, work: Workspace, recorder: Recorder
) -> tuple[float, float]:
    """Put on each end row what its pair sends. Returns the pairs' part of a `SoftLoading`'s two sums."""
    value = penalties = 0.0
    for pair, entry in enumerate(batch.entry):
        row, lane = batch.end_row[pair], batch.lane[pair]
        own = respond(demand_function, entry, work.distance[row, lane], reach)
        value, penalties = value + own.value, penalties + own.penalties
        if own.sent > 0.0:
            work.flow[row, lane] += own.sent
            work.loaded[row] |= 1 << lane
        counted = _counted(own.variance, work.probe[row, lane])
        if counted > 0.0:
            cell = _number(work, row, lane, recorder.used)
            _record(recorder, cell, cell, NONE, own.threshold, counted)
    return value, penalties


@always_compiled
@loop
def load_lengths(
    entries: Ints, demand_function: DemandFunction, lengths: Lengths, flow: Floats, recorder: Recorder
) -> tuple[float, float]:
    """Load the pairs whose distances are the circuit's last lengths. `flow` is [lengths, 1]."""
    value = penalties = 0.0
    for length, entry in enumerate(entries, len(flow) - len(entries)):
        own = respond(demand_function, entry, lengths.cost[length], lengths.reach)
        value, penalties, flow[length, 0] = value + own.value, penalties + own.penalties, own.sent
        counted = _counted(own.variance, lengths.probe[length])
        if counted > 0.0:
            recorder.is_needed[length] = True
            _record(recorder, length, length, NONE, own.threshold, counted)
    return value, penalties


@always_compiled
@loop
def backward_rows(
    terms: Terms, lengths: Lengths, batch: Batch, work: Workspace, length_flow: Floats, recorder: Recorder
) -> None:
    """Send the flow on the end rows back to the origins, adding what each length carries to `length_flow`.

    That is [lengths, 1], or [lengths, LANES] to keep the origins apart.
    """
    for place in range(len(batch.rows) - 1, -1, -1):
        row = batch.rows[place]
        if work.loaded[row] == 0:
            continue
        count, sampled = _share_out(terms, lengths, work, row)
        for option in range(count):
            term, moved = work.options[option], read(work.share, option) * read(work.flow, row)
            source, length = terms.left[term], terms.right[term]
            write(work.flow, source, read(work.flow, source) + moved)
            work.loaded[source] |= work.near[term] & work.loaded[row]
            if length_flow.shape[1] == 1:
                length_flow[length, 0] += summed(moved)
            else:
                write(length_flow, length, read(length_flow, length) + moved)
        taped = np.int64(work.taped[row] | sampled)
        while taped:
            lane = lowest_lane(taped)
            cell = _number(work, row, lane, recorder.used)
            flow = work.counted[0, lane] if sampled >> lane & 1 else 0.0  # other lanes may hold anything
            for option in range(count):
                term, share = work.options[option], work.share[option, lane]
                if share > recorder.cut or share * count >= 1.0:
                    source = _number(work, terms.left[term], lane, recorder.used)
                    _record(recorder, cell, source, terms.right[term], share, share * flow)
            taped ^= 1 << lane
        write(work.flow, row, filled(0.0))
        work.loaded[row] = work.taped[row] = 0


@loop
def _share_out(terms: Terms, lengths: Lengths, work: Workspace, row: int) -> tuple[int, int]:
    """List a row's `work.options` and their shares, and sample its choice in each lane.

    Returns the number of options, and the lanes that were sampled. `work.counted` holds their flows.
    """
    count = seen = tied = sampled = 0
    for term in range(np.uint64(terms.first[row]), np.uint64(terms.first[row + 1])):
        near = work.near[term] & work.loaded[row]
        if near:
            work.options[count], count, tied, seen = term, count + 1, tied | seen & near, seen | near
    total, variance = filled(TINY), filled(0.0)
    for option in range(count):
        term = work.options[option]
        source, length, weight = terms.left[term], terms.right[term], ones_where(work.near[term])
        if work.near[term] & tied:
            excess = read(work.distance, source) + lengths.cost[length] - read(work.distance, row)
            change = read(work.probe, source) + lengths.probe[length] - read(work.probe, row)
            weight = weight * exp(0.0 - minimum(excess, FAR))
            variance = variance + weight * change * change
        write(work.share, option, weight)
        total = total + weight
    if tied:
        for option in range(count):  # normalised afresh, or the distances' rounding would break conservation
            write(work.share, option, read(work.share, option) / total)
        write(work.counted, 0, variance * read(work.flow, row))
        tied &= lanes_below(NEGLIGIBLE_IMPORTANCE, read(work.counted, 0))
    while tied:
        lane = lowest_lane(tied)
        work.counted[0, lane] = work.flow[row, lane] * _times_counted(work.counted[0, lane])
        sampled, tied = sampled | (work.counted[0, lane] > 0.0) << lane, tied ^ 1 << lane
    return count, sampled


@always_compiled
@loop
def backward_lengths(terms: Terms, lengths: Lengths, flow: Floats, recorder: Recorder) -> None:
    """Pass each shortcut's `flow` [lengths, columns] on to its halves, and so to the arcs."""
    (first, left, right), (length, probe, reach) = terms, lengths
    for value in range(len(length) - 1, -1, -1):
        carried, total, variance = 0.0, 0.0, 0.0
        for column in range(flow.shape[1]):
            carried += flow[value, column]
        if carried == 0.0:
            continue
        if first[value + 1] - first[value] == 1:
            one, other = left[first[value]], right[first[value]]
            for column in range(flow.shape[1]):
                flow[one, column] += flow[value, column]
                flow[other, column] += flow[value, column]
            if recorder.is_needed[value]:
                recorder.is_needed[one] = True
                _record(recorder, value, one, other, 1.0, 0.0)
            continue
        for term in range(first[value], first[value + 1]):
            excess = length[left[term]] + length[right[term]] - length[value]
            if excess < reach:
                weight, change = np.exp(-excess), probe[left[term]] + probe[right[term]] - probe[value]
                total, variance = total + weight, variance + weight * change**2
        counted = carried * _times_counted(carried * variance)
        for term in range(first[value], first[value + 1]):
            excess = length[left[term]] + length[right[term]] - length[value]
            if excess < reach:
                share = np.exp(-excess) / total
                for column in range(flow.shape[1]):
                    flow[left[term], column] += share * flow[value, column]
                    flow[right[term], column] += share * flow[value, column]
                is_large = share > recorder.cut or share * (first[value + 1] - first[value]) >= 1.0
                if is_large and (counted > 0.0 or recorder.is_needed[value]):
                    recorder.is_needed[left[term]] = True
                    _record(recorder, value, left[term], right[term], share, share * counted)


@loop
def _counted(variance: float, probe: float) -> float:
    """The variance of what a pair sends, as it counts on the tape."""
    return variance * _times_counted(variance * probe * probe) if variance > 0.0 else 0.0


@loop
def _times_counted(importance: float) -> float:
    """How many times a choice counts on the tape, as `Focus` says. Its last digits stand in for chance."""
    chance = np.float64(importance).view(np.uint64) * np.uint64(HASH_FACTOR) / HASH_RANGE
    probability = min(max(importance, LEAST_CHANCE), 1.0)
    return 1 / probability if importance > NEGLIGIBLE_IMPORTANCE and chance < probability else 0.0


@loop
def _number(work: Workspace, row: int, lane: int, used: Ints) -> int:
    """Return a cell's number on the tape. On first use it takes the next one."""
    if not work.taped[row] >> lane & 1:
        work.taped[row] |= 1 << lane
        work.number[row, lane] = used[1]
        used[1] += 1
    return int(work.number[row, lane])


@loop
def _record(recorder: Recorder, target: int, left: int, right: int, share: float, flow: float) -> None:
    tape, term = recorder.tape, recorder.used[0]
    if term < len(tape.flow):
        tape.target[term], tape.left[term], tape.right[term] = target, left, right
        tape.share[term], tape.flow[term] = share, flow
    recorder.used[0] += 1
    if right != NONE:
        recorder.is_needed[right] = True
