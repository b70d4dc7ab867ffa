"""The covariance of the walks' use of the arcs, from a `Tape`, in Numba.

Each value has an expected use of the arcs: that of its terms' halves, weighted by their shares. By the law of
total variance, the covariance is the sum over all terms of `flow * d d'`, where d is the term's expected use
less that of its value.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.runtime.jit import kernel, loop
from jaxmcf_kernels.soft.backward import Tape

RESERVE = 0.9  # of a budget's even share, which must be left for the rest of a tape


class Uses(NamedTuple):
    """Sparse vectors. Value v's has the entries `span[v, 0] : span[v, 1]`, which values may share."""

    span: Ints  # [values, 2]
    column: Ints  # [entries, and some to spare]
    amount: Floats
    entries: int


@loop
def push_change(tape: Tape, change: Floats) -> None:
    """Forward: from a change in some values, add the first-order change in the tape's targets."""
    target, left, right, share, _ = tape
    for term in range(len(share) - 1, -1, -1):
        if right[term] != NONE:
            halves = change[np.uint32(left[term])] + change[np.uint32(right[term])]
            change[np.uint32(target[term])] += share[term] * halves


@loop
def pull_response(tape: Tape, change: Floats, growth: float, response: Floats) -> None:
    """Backward: add to `response` [values] the flow that each value loses by `change`.

    The penalties rise too, by the share `growth`.
    """
    target, left, right, share, flow = tape
    for term in range(len(share)):
        value, one, other = np.uint32(target[term]), np.uint32(left[term]), np.uint32(right[term])
        if right[term] == NONE:
            response[value] += flow[term] * (change[value] - growth * share[term])
        else:
            lost = share[term] * response[value] + flow[term] * (change[one] + change[other] - change[value])
            response[one] += lost
            response[other] += lost


@kernel
def normalise(tape: Tape) -> None:
    """Give the shares and flows of the terms that were cut to those that remain."""
    target, _, right, share, flow = tape
    start = 0
    while start < len(share):
        stop, total = start + 1, share[start]
        while stop < len(share) and target[stop] == target[start] and right[start] != NONE:
            stop, total = stop + 1, total + share[stop]
        if right[start] != NONE and total != 1.0:
            for term in range(start, stop):
                share[term], flow[term] = share[term] / total, flow[term] / total
        start = stop


@kernel
def add_covariance(tape: Tape, known: Uses, values: int, cut: float, total: Floats, budget: Floats) -> Uses:
    """Add the tape's choices to `total`, so that `total + total.T` gains their covariance.

    Args:
        known: the expected uses of the first values, by the columns of `total`.
        values: how many there are in all.
        cut: smaller differences in use are left out.
        budget: [1]; the multiplications that it may make. They are taken off. If they will not last, it
            gives up and leaves the budget below 0.

    Returns:
        The expected uses of all values.
    """
    target, left, right, share, flow = tape
    size, entries = len(total), known.entries
    span = np.zeros((values, 2), np.int64)
    span[: len(known.span)] = known.span
    column, amount = known.column[:entries], known.amount[:entries]
    scratch = _Scratch(
        np.zeros(size),
        np.zeros(size),
        np.empty(size, np.uint32),
        np.zeros(size, np.bool_),
        np.empty(size, np.uint32),
        np.empty(size),
    )
    stop, reserve = len(share), RESERVE * budget[0] / max(len(share), 1)
    while stop > 0:
        if budget[0] < reserve * stop < np.inf:
            budget[0] = -1.0
            break
        start = stop - 1
        while (
            start > 0 and target[start - 1] == target[start] and NONE not in (right[start - 1], right[start])
        ):
            start -= 1
        one, other, value = left[start], right[start], target[start]
        if other == NONE:
            own = slice(span[value, 0], span[value, 1])
            _add_outer(total, column[own], amount[own], span[value, 1] - span[value, 0], flow[start], budget)
        elif stop - start == 1 and (span[one, 0] == span[one, 1] or span[other, 0] == span[other, 1]):
            same = other if span[one, 0] == span[one, 1] else one
            span[value, 0], span[value, 1] = span[same, 0], span[same, 1]
        else:
            if entries + size > len(column):
                column, amount = (
                    _grown(column, entries, size + len(share)),
                    _grown(amount, entries, size + len(share)),
                )
            uses = Uses(span, column, amount, entries)
            span[value, 0], entries = entries, _mix(tape, start, stop, uses, cut, scratch, total, budget)
            span[value, 1] = entries
        stop = start
    return Uses(span, column, amount, entries)


class _Scratch(NamedTuple):
    """Dense work vectors over the columns. The first two, and `is_listed`, are 0 between calls."""

    mean: Floats
    option: Floats
    listed: Ints  # the columns that either has touched
    is_listed: Ints
    differing: Ints  # the columns in which they differ,
    difference: Floats  # and by how much


@loop
def _mix(
    tape: Tape,
    start: int,
    stop: int,
    uses: Uses,
    cut: float,
    scratch: _Scratch,
    total: Floats,
    budget: Floats,
) -> int:
    """Append the mean use of the terms `start:stop` to `uses`, and return its new number of entries.

    Their covariance goes to `total` by Welford's update: one outer product for each term but the first.
    """
    mean, option, listed, is_listed, differing, difference = scratch
    count, share_so_far, flow = 0, 0.0, tape.flow[start] / tape.share[start]
    for term in range(start, stop):
        into = mean if term == start else option
        for half in (tape.left[term], tape.right[term]):
            for entry in range(np.uint64(uses.span[half, 0]), np.uint64(uses.span[half, 1])):
                column = uses.column[entry]
                into[column] += uses.amount[entry]
                if not is_listed[column]:
                    is_listed[column], listed[count], count = True, column, count + 1
        weight, differences = tape.share[term] / (share_so_far + tape.share[term]), 0
        for place in range(count if term > start else 0):
            column = listed[place]
            differing[differences], difference[differences] = column, option[column] - mean[column]
            mean[column] += weight * difference[differences]
            option[column] = 0.0
            differences += abs(difference[differences]) > cut
        if flow > 0.0:
            _add_outer(total, differing, difference, differences, flow * weight * share_so_far, budget)
        share_so_far += tape.share[term]
    entries = uses.entries
    for place in range(count):
        column = listed[place]
        uses.column[entries], uses.amount[entries] = column, mean[column]
        entries += abs(mean[column]) > cut
        mean[column], option[column], is_listed[column] = 0.0, 0.0, False
    return entries


@loop
def _add_outer(
    total: Floats, column: Ints, amount: Floats, count: int, weight: float, budget: Floats
) -> None:
    """Add half of `weight * v v'`, for the sparse vector v in the first `count` entries: each pair once."""
    budget[0] -= count * count / 2
    for one in range(np.uint64(count)):
        scaled, row = weight * amount[one], column[one]
        for other in range(one):
            total[row, column[other]] += scaled * amount[other]
        total[row, row] += scaled * amount[one] / 2


@kernel
def _grown(values: NDArray[Any], kept: int, spare: int) -> NDArray[Any]:
    larger = np.empty(2 * kept + 2 * spare, values.dtype)
    for entry in range(kept):
        larger[entry] = values[entry]
    return larger
