"""A circuit's forward sweep in Numba, with one origin in each vector lane.

A set of lanes is an integer with a bit for each. A term that is `reach` or more above the least is left out,
so a reach of 0 gives the plain minimum.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import Bools, Floats, Ints
from jaxmcf_kernels.elimination.lanes import lane_rows
from jaxmcf_kernels.runtime.jit import always_compiled, kernel, loop
from jaxmcf_kernels.soft.circuit import Batch, Terms
from jaxmcf_kernels.soft.vectors import exp, filled, lanes_below, log, minimum, ones_where, read, write

FAR = 200.0  # the weight of a term this far above the least is nothing, but its products do not underflow
ABOVE_ONE = 1 + 2.0**-52  # so that the least term is within reach of itself, however large it is
TINY = 1e-100  # keeps the total weight of a lane that has no path above 0


class Lengths(NamedTuple):
    """The circuit's lengths at some costs."""

    cost: Floats  # [lengths]
    probe: Floats  # [lengths]; the expected sum of a `Focus`'s probe over the arcs
    reach: float


class Workspace(NamedTuple):
    """The arrays of one batch. Between batches, those marked (0) hold zeros."""

    distance: Floats  # [rows, LANES]
    probe: Floats  # [rows, LANES]; as in Lengths
    near: Ints  # [terms]; the lanes in which the term is within reach of the least
    is_active: Bools  # [rows] (0); whether it is one of the batch's
    # For the backward sweep:
    flow: Floats  # [rows, LANES] (0)
    loaded: Ints  # [rows] (0); the lanes that have flow
    taped: Ints  # [rows] (0); the lanes that the tape needs
    number: Ints  # [rows, LANES]; on the tape, in those lanes
    options: Ints  # [most terms of a row]; those of the present row that carry flow
    share: Floats  # [most terms of a row, LANES]; theirs
    counted: Floats  # [1, LANES]; the flow that the present row's choice counts with on the tape

    @classmethod
    def allocate(cls, rows: Terms) -> "Workspace":
        count, most = len(rows.first) - 1, int(np.diff(rows.first).max())
        distance, probe, flow, share, counted = (
            lane_rows(size, np.float64) for size in (count, count, count, most, 1)
        )
        flow[:] = 0.0
        near, (loaded, taped) = np.empty(len(rows.left), np.uint32), np.zeros((2, count), np.uint32)
        is_active, number, options = (
            np.zeros(count, np.bool_),
            lane_rows(count, np.int32),
            np.empty(most, np.int64),
        )
        return cls(distance, probe, near, is_active, flow, loaded, taped, number, options, share, counted)  # type: ignore[arg-type]


@always_compiled
@kernel
def forward_lengths(terms: Terms, arc_cost: Floats, arc_probe: Floats, reach: float) -> Lengths:
    """Return all lengths, from the arcs' own."""
    first, left, right = terms
    length, probe = np.zeros(len(first) - 1), np.zeros(len(first) - 1)
    for arc, cost in enumerate(arc_cost):
        length[arc], probe[arc] = cost, arc_probe[arc]
    for value in range(len(arc_cost) + 1, len(length)):
        own, least, total = range(np.uint64(first[value]), np.uint64(first[value + 1])), np.inf, 0.0
        for term in own:
            least = min(least, length[np.uint32(left[term])] + length[np.uint32(right[term])])
        if first[value + 1] - first[value] == 1:
            probe[value] = probe[np.uint32(left[first[value]])] + probe[np.uint32(right[first[value]])]
        elif reach > 0.0 and least < np.inf:
            for term in own:
                one, other = np.uint32(left[term]), np.uint32(right[term])
                excess = length[one] + length[other] - least
                if excess < reach:
                    weight = np.exp(-excess)
                    total, probe[value] = total + weight, probe[value] + weight * (probe[one] + probe[other])
            least, probe[value] = least - np.log(total), probe[value] / total
        length[value] = least
    return Lengths(length, probe, reach)


@always_compiled
@loop
def forward_rows(terms: Terms, lengths: Lengths, batch: Batch, work: Workspace) -> None:
    """Fill `work.distance` on the batch's rows; and `work.probe` and `work.near` too, if it is soft."""
    (first, left, right), (distance, probe, near, is_active) = terms, work[:4]
    length, length_probe, reach = lengths
    for row in batch.start_row:
        write(distance, row, filled(np.inf))
        write(probe, row, filled(0.0))
    for lane, row in enumerate(batch.start_row):
        distance[row, lane], is_active[row] = 0.0, True
    for row in batch.rows:
        if is_active[row]:
            continue
        own, least = range(np.uint64(first[row]), np.uint64(first[row + 1])), filled(np.inf)
        for term in own:
            if is_active[np.uint32(left[term])]:
                least = minimum(read(distance, left[term]) + length[np.uint32(right[term])], least)
        if reach > 0.0:
            limit, seen, tied = least * ABOVE_ONE + reach, 0, 0
            for term in own:
                near[term] = 0
                if is_active[np.uint32(left[term])]:
                    near[term] = lanes_below(
                        read(distance, left[term]) + length[np.uint32(right[term])], limit
                    )
                    tied, seen = tied | seen & near[term], seen | near[term]
            total, expected = filled(TINY), filled(0.0)
            for term in own:
                if near[term]:
                    weight = ones_where(near[term])
                    if near[term] & tied:
                        excess = read(distance, left[term]) + length[np.uint32(right[term])] - least
                        weight = weight * exp(0.0 - minimum(excess, FAR))
                    total = total + weight
                    expected = expected + weight * (
                        read(probe, left[term]) + length_probe[np.uint32(right[term])]
                    )
            if tied:
                least, expected = least - log(total), expected / total
            write(probe, row, expected)
        write(distance, row, least)
        is_active[row] = True
    for row in batch.rows:
        is_active[row] = False
