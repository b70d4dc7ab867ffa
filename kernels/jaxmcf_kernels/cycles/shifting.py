"""Coordinate descent over the cycles: each in turn shifts flow by a safeguarded Newton step.

Late in a solve most moves are tiny, and go to and fro. So a move that is small beside the members' residual
capacity changes only the loads. It is deferred: the members' flows follow when such moves have added up, or
when the last rounds begin.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import Floats, Ints
from jaxmcf_kernels.base.slopes import LOAD
from jaxmcf_kernels.cycles.cycle_set import CycleSet
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.cycles.members import move_members, residual_capacities
from jaxmcf_kernels.cycles.merging import Members
from jaxmcf_kernels.cycles.segments import Segments
from jaxmcf_kernels.cycles.tangents import (
    Tangents,
    cycle_slopes,
    first_tangents,
    line_search,
    move_loads,
    update_multiplier,
    watched_arcs,
)
from jaxmcf_kernels.runtime.host import in_parallel
from jaxmcf_kernels.runtime.jit import loop

THRESHOLD_DIVISOR = 4  # lowers the threshold after a round in which no cycle moved
DEFERRED_SHARE = 0.25  # of the residual capacity that was last seen, since other cycles draw on it too
# A direction with no residual capacity is skipped for BLOCKED_PASSES + members // MEMBERS_PER_PASS passes.
BLOCKED_PASSES, MEMBERS_PER_PASS = 3, 4


class Schedule(NamedTuple):
    """How much work the cycles get. A round is a few passes, and then an update of the arcs."""

    rounds: int
    passes: int  # in a round
    deferring_rounds: int  # the first rounds, which defer small moves; fewer than `rounds`
    threshold: float  # a cycle of no greater absolute reduced cost is skipped
    recheck_interval: int  # passes until a skipped cycle is checked again
    momentum: float = 0.0  # a deferring round begins by repeating this share of the last one's moves
    multiplier_step: float = 0.0  # the share of the full multiplier update that ends a round,
    updating_rounds: int = 0  # the first rounds, which take that step


class _State(NamedTuple):
    terms: Floats
    tangents: Tangents
    next_check: Ints  # [cycles]; the next pass that computes the reduced cost
    active_until: Ints  # [cycles]; the pass after the last move
    blocked_until: Ints  # [cycles]; the pass until which one sign has no residual capacity, times that sign
    next_member: Ints  # [cycles]; the member that moves first, counted from the cycle's first
    deferrable: Floats  # [cycles, 2]; the most that may be deferred forwards, and backwards
    deferred: Floats  # [cycles]; the signed move that the members have yet to make
    recent: Floats  # [cycles]; the signed move of this round


def shift_flows(cycles: CycleSet, flows: OriginFlows, terms: Floats, schedule: Schedule) -> None:
    """Make passes over the cycles, shifting flow to equalise the marginal costs of each one's segments.

    A cycle moves by `abs(reduced cost) / curvature`, limited by its members' residual capacity and shortened
    if it overshoots. Under a multiplier step of 0, the threshold is lowered after a round with no move.

    It updates `flows` in place, and the loads and prices in `terms`, the table of `slopes`.
    """
    count, arcs = len(cycles), watched_arcs(terms, cycles.loaded)
    turns, moves = np.zeros((4, count), np.int32), (np.zeros((count, 2)), *np.zeros((2, count)))
    state = _State(terms, first_tangents(terms), *turns, *moves)

    def run(rounds: tuple[int, int], arcs: Ints, region: tuple[int, int]) -> bool:
        capacity = np.empty(len(flows.start))
        return _run(cycles.segments, cycles.by_cycle, flows, state, schedule, rounds, region, arcs, capacity)

    *shared_stages, (last_region,) = cycles.stages
    if not shared_stages:
        run((0, schedule.rounds), arcs, last_region)
    for this_round in range(schedule.rounds if shared_stages else 0):
        in_round = partial(run, (this_round, this_round + 1))
        moved = [any(in_parallel(partial(in_round, arcs[:0]), stage)) for stage in shared_stages]
        if not (in_round(arcs, last_region) or any(moved) or schedule.multiplier_step):
            schedule = schedule._replace(threshold=schedule.threshold / THRESHOLD_DIVISOR)
    terms[:, LOAD] += state.tangents["change"]


@loop
def _run(
    cycles: Segments,
    members: Members,
    flows: OriginFlows,
    state: _State,
    schedule: Schedule,
    rounds: tuple[int, int],
    region: tuple[int, int],
    arcs: Ints,
    capacity: Floats,
) -> bool:
    """Make a range of rounds over a range of cycles, updating `arcs`. Returns whether the last one moved."""
    terms, tangents = state.terms, state.tangents
    threshold, has_moved = schedule.threshold, False
    for this_round in range(rounds[0], rounds[1]):
        may_defer, first_pass, has_moved = (
            this_round < schedule.deferring_rounds,
            this_round * schedule.passes,
            False,
        )
        if may_defer and schedule.momentum > 0.0:
            _extrapolate(cycles, state, region, schedule.momentum)
        # When deferring ends, one more pass comes first. It makes the deferred moves, and no others.
        for this_pass in range(
            first_pass - (this_round == schedule.deferring_rounds), first_pass + schedule.passes
        ):
            for cycle in range(region[0], region[1]):
                reduced_cost, move, reach = 0.0, 0.0, np.inf
                if this_pass >= first_pass:
                    if this_pass < state.next_check[cycle]:
                        continue
                    reduced_cost, curvature, reach = cycle_slopes(cycles, cycle, tangents)
                    blocked_until = state.blocked_until[cycle] * (1 if reduced_cost > 0.0 else -1)
                    if abs(reduced_cost) <= threshold or this_pass < blocked_until:
                        is_active = this_pass <= state.active_until[cycle]
                        state.next_check[cycle] = this_pass + (1 if is_active else schedule.recheck_interval)
                        continue
                    move = reduced_cost / curvature
                elif state.deferred[cycle] == 0.0:
                    continue

                deferred, turn = state.deferred[cycle], state.next_member[cycle]
                side, wanted, available = 1 if deferred + move < 0.0 else 0, abs(deferred + move), np.inf
                sign, is_small = 1 - 2 * side, may_defer and wanted <= state.deferrable[cycle, side]
                if not is_small:
                    available = residual_capacities(
                        cycles.first, members, flows, cycle, side, wanted, turn, capacity
                    )
                    state.deferrable[cycle, side] = DEFERRED_SHARE * available
                    move = move if wanted <= available else sign * available - deferred
                longest = move
                if abs(move) > reach and move * reduced_cost > 0.0:
                    move = line_search(cycles, cycle, terms, tangents, abs(reduced_cost), move)
                if move != 0.0:
                    move_loads(cycles, cycle, terms, tangents, move)
                    state.deferred[cycle], state.recent[cycle] = (
                        deferred + move,
                        state.recent[cycle] + move,
                    )
                    state.active_until[cycle], has_moved = this_pass + 1, True
                if is_small:
                    continue

                wait = BLOCKED_PASSES + (members.first[cycle + 1] - members.first[cycle]) // MEMBERS_PER_PASS
                state.blocked_until[cycle] = (
                    sign * (this_pass + wait) * (available < wanted and move == longest)
                )
                amount = sign * (deferred + move)
                if amount > (state.deferrable[cycle, side] if may_defer else 0.0):
                    turn = move_members(cycles.first, members, flows, cycle, sign, amount, turn, capacity)
                    state.deferrable[cycle, side], state.deferred[cycle] = (
                        DEFERRED_SHARE * (available - amount),
                        0.0,
                    )
                    state.next_member[cycle] = turn
        share = schedule.multiplier_step * (this_round < schedule.updating_rounds)
        for place in range(len(arcs)):
            update_multiplier(terms, tangents, np.uint32(arcs[place]), share)
        if not has_moved and schedule.multiplier_step == 0.0:
            threshold /= THRESHOLD_DIVISOR
    return has_moved


@loop
def _extrapolate(cycles: Segments, state: _State, region: tuple[int, int], momentum: float) -> None:
    """Nesterov's step: repeat a share of each cycle's recent move, as far as that can be deferred."""
    terms, tangents = state.terms, state.tangents
    for cycle in range(region[0], region[1]):
        if state.recent[cycle] != 0.0:
            side = 1 if state.recent[cycle] < 0.0 else 0
            room = state.deferrable[cycle, side] - (1 - 2 * side) * state.deferred[cycle]
            move = (1 - 2 * side) * max(0.0, min(momentum * abs(state.recent[cycle]), room))
            move_loads(cycles, cycle, terms, tangents, move)
            state.deferred[cycle], state.recent[cycle] = state.deferred[cycle] + move, move
