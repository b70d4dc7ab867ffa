"""Moving the members' flows along a cycle.

A member's residual capacity is its least flow on the segment that the move takes flow from. That segment is
`side`: 0 for a forward move and 1 for a backward one.
"""

import numpy as np

from jaxmcf_kernels.base.arrays import Floats, Ints
from jaxmcf_kernels.cycles.flows import ZERO_TOLERANCE, OriginFlows
from jaxmcf_kernels.cycles.merging import Members
from jaxmcf_kernels.runtime.jit import loop

MOVE_ROUNDING = 1e-15  # relative to a move, for each member visited; a smaller remainder is not moved
FLOW_TOLERANCE = ZERO_TOLERANCE / 10  # relative to a move; a flow left at or below this is set to 0


@loop
def least_flow(flow: Floats, start: int, slots: Ints, first: int, stop: int) -> float:
    """Return the least of `flow[start + slots[first:stop]]`; inf if there is none."""
    least = np.inf
    for step in range(first, stop):
        own = flow[np.uint64(start + slots[np.uint64(step)])]
        if own == 0.0:
            return 0.0
        least = own if own < least else least
    return least


@loop
def move_member(first: Ints, members: Members, flows: OriginFlows, member: int, move: float) -> None:
    """Move one member's flow along its cycle by the signed amount `move`, in place. Loads are not updated.

    `first` is that of the cycles' `Segments`.
    """
    cycle, start = members.cycle[member], flows.start[members.origin[member]]
    shift, tolerance = members.first_slot[member] - first[2 * cycle], FLOW_TOLERANCE * abs(move)
    for side in range(2):
        for step in range(first[2 * cycle + side] + shift, first[2 * cycle + side + 1] + shift):
            slot = np.uint64(start + members.slots[np.uint64(step)])
            flow = flows.flow[slot] + (2 * side - 1) * move
            flows.flow[slot] = flow if flow > tolerance else 0.0


@loop
def residual_capacities(
    first: Ints,
    members: Members,
    flows: OriginFlows,
    cycle: int,
    side: int,
    wanted: float,
    turn: int,
    capacity: Floats,
) -> float:
    """Write the residual capacities of a cycle's members to `capacity`, and return their total.

    It starts with the cycle's member number `turn`, and stops as soon as the total reaches `wanted`.
    """
    begin, end = first[2 * cycle + side] - first[2 * cycle], first[2 * cycle + side + 1] - first[2 * cycle]
    total, count = 0.0, members.first[cycle + 1] - members.first[cycle]
    for _ in range(count):
        member = members.first[cycle] + turn
        start, place = flows.start[members.origin[member]], members.first_slot[member]
        capacity[turn] = least_flow(flows.flow, start, members.slots, place + begin, place + end)
        total += capacity[turn]
        if total >= wanted:
            break
        turn = _next_turn(turn, 1 - 2 * side, count)
    return total


@loop
def move_members(
    first: Ints,
    members: Members,
    flows: OriginFlows,
    cycle: int,
    sign: int,
    amount: float,
    turn: int,
    capacity: Floats,
) -> int:
    """Move `amount` along a cycle, starting with its member number `turn`. Returns where to start next.

    Each member in turn moves its whole `capacity`, so few are left with flow on both segments.
    """
    remaining, count = amount, members.first[cycle + 1] - members.first[cycle]
    for visited in range(count):
        share = min(capacity[turn], remaining)
        if share > 0.0:
            move_member(first, members, flows, members.first[cycle] + turn, sign * share)
            remaining -= share
        if remaining <= MOVE_ROUNDING * amount * (visited + 1):
            break
        turn = _next_turn(turn, sign, count)
    return turn


@loop
def _next_turn(turn: int, sign: int, count: int) -> int:
    """Return the cyclically next member: upwards for a forward move, downwards for a backward one.

    A reversed move then starts with the members that moved last, which have flow to move back.
    """
    return 0 if turn + sign == count else count - 1 if turn + sign < 0 else turn + sign
