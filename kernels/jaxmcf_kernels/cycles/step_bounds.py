"""Bounds within which all cycles can move at once, for the master that moves them together."""

import numpy as np

from jaxmcf_kernels.base.arrays import Floats, Ints
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.cycles.members import least_flow, move_member
from jaxmcf_kernels.cycles.merging import Members
from jaxmcf_kernels.runtime.host import fixed_runs, in_parallel
from jaxmcf_kernels.runtime.jit import loop


def shared_step_bounds(cycles: CycleSet, flows: OriginFlows) -> tuple[Floats, Floats]:
    """Return step bounds within which all cycles can move together without making any flow negative.

    A slot's flow is divided among the moves that draw on it, in proportion to each move's residual capacity.

    Returns:
        The maximum step of each member of `cycles.by_origin`, [members, 2]; and their sums, [cycles, 2].
        Column 0 is the forward move and column 1 the backward move.
    """
    members, most_slots = cycles.by_origin, (flows.stop - flows.start).max()
    max_step = np.empty((len(members.cycle), 2))

    def share_out(run: tuple[int, int]) -> None:
        _share_out(cycles.segments.first, members, flows, np.empty(most_slots), max_step, *run)

    in_parallel(share_out, fixed_runs(len(flows.start), len(members.slots)))
    return max_step, np.column_stack([np.bincount(members.cycle, own, len(cycles)) for own in max_step.T])


@loop
def _share_out(
    first: Ints,
    members: Members,
    flows: OriginFlows,
    claimed: Floats,
    max_step: Floats,
    first_origin: int,
    stop_origin: int,
) -> None:
    """For each origin, one sweep adds up the claims on each slot, and a second takes each move's share."""
    for origin in range(first_origin, stop_origin):
        start = flows.start[origin]
        for place in range(flows.stop[origin] - start):
            claimed[place] = 0.0
        for is_sharing in range(2):
            for move in range(2 * members.first[origin], 2 * members.first[origin + 1]):
                member, side = move >> 1, move & 1
                cycle = members.cycle[member]
                shift = members.first_slot[member] - first[2 * cycle]
                begin, end = first[2 * cycle + side] + shift, first[2 * cycle + side + 1] + shift
                if not is_sharing:
                    least = least_flow(flows.flow, start, members.slots, begin, end)
                    max_step[member, side] = least if least < np.inf else 0.0
                claim, least = max_step[member, side], np.inf
                for step in range(begin, end if claim > 0.0 else begin):
                    slot = np.uint32(members.slots[np.uint64(step)])
                    if is_sharing:
                        least = min(least, flows.flow[start + slot] * (claim / claimed[slot]))
                    else:
                        claimed[slot] += claim
                if is_sharing:
                    max_step[member, side] = least if least < np.inf else 0.0


def move_all(cycles: CycleSet, flows: OriginFlows, max_step: Floats, move: Floats) -> None:
    """Move each cycle by the signed amount `move` [cycles], updating `flows` in place.

    Members take the move in order, each up to its `max_step` from `shared_step_bounds`. The move must lie
    within their sum.
    """
    _move_all(cycles.segments.first, cycles.by_origin, flows, max_step, move.copy())


@loop
def _move_all(first: Ints, members: Members, flows: OriginFlows, max_step: Floats, left: Floats) -> None:
    for member in range(len(max_step)):
        cycle = members.cycle[member]
        share = max(-max_step[member, 1], min(max_step[member, 0], left[cycle]))
        if share != 0.0:
            move_member(first, members, flows, member, share)
            left[cycle] -= share
