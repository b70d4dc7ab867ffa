"""Merging lists of cycles, which may repeat cycles and members.

Threads share the search for equal cycles by their keys, and the members by their origins. The results do not
depend on the number of threads.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Ints, offsets
from jaxmcf_kernels.cycles.regions import AXES, Extents, measure
from jaxmcf_kernels.cycles.search import FoundCycles
from jaxmcf_kernels.cycles.segments import Segments, hash_table, place_of_key
from jaxmcf_kernels.runtime.host import fixed_runs, in_parallel, threads_for
from jaxmcf_kernels.runtime.jit import loop

STEPS_PER_ITEM = 16  # the work for a listed cycle or member, roughly
HASH_BITS = 32  # a key's lowest bits serve the hash table, and the next ones choose its thread


class Members(NamedTuple):
    """The members of all cycles, grouped by their origin or by their cycle."""

    first: Ints  # [groups + 1]
    cycle: Ints  # [members]
    origin: Ints  # [members]
    first_slot: Ints  # [members]; where each one's entries of `slots` begin
    slots: Ints  # a member's slot for each arc of its cycle, counted from the origin's first slot


class _Joined(NamedTuple):
    """All lists but their arcs, one after another."""

    key: Ints  # [listed]
    lengths: Ints  # [listed, 2]; of the segments
    thread: Ints  # [listed]; NONE for a cycle that is dropped
    first_origin: Ints  # [listed]; the least among the members, and later among those of its equals too
    equal: Ints  # [listed]; the first cycle with the same key, or NONE
    member_cycle: Ints  # [members]
    member_origin: Ints  # [members]


class Listed:
    """The cycles of several lists, numbered one after another. Their arcs stay where they are.

    Attributes:
        key, length: [listed]; each one's hash key, and its number of arcs.
        distinct: one of each set of equal cycles that has a member, in the order of their first origins.
    """

    def __init__(self, finds: Sequence[FoundCycles]) -> None:
        before = offsets(np.array([len(found.key) for found in finds])).tolist()
        members = offsets(np.array([len(found.member_cycle) for found in finds])).tolist()
        self._finds, self._before, self._members_before = finds, before, members
        self.key, self.length = np.empty((2, before[-1]), np.int64)
        self._joined = joined = _Joined(
            self.key,
            np.empty((before[-1], 2), np.int32),
            *np.empty((3, before[-1]), np.int32),
            *np.empty((2, members[-1]), np.int32),
        )
        threads = threads_for(STEPS_PER_ITEM * before[-1])
        in_parallel(
            lambda at: _join(finds[at], joined, self.length, threads, before[at], members[at]),
            range(len(finds)),
            STEPS_PER_ITEM * members[-1],
        )

        def distinct(thread: int) -> Ints:
            own = np.flatnonzero(joined.thread == thread)
            return own[: _keep_distinct(joined, own, hash_table(len(own)))]

        ranked = np.sort(np.concatenate(in_parallel(distinct, range(threads))))
        self.distinct = ranked % max(before[-1], 1)

    def boxes(self, source: Ints, coordinates: Ints) -> Extents:
        """The extents of these listed cycles."""
        boxes = Extents(*np.empty((2, len(source), AXES), np.int32))
        self._on_each_list(measure, source, coordinates, boxes)
        return boxes

    def gathered(self, source: Ints, arc_of: Ints) -> tuple[Ints, Segments, Ints]:
        """Return these cycles' arcs of the graph, their segments on the network's arcs, and those arcs."""
        first = offsets(self._joined.lengths.take(source, axis=0).ravel())
        graph_arcs, is_same = np.empty(first[-1], np.int32), np.array_equal(arc_of, np.arange(len(arc_of)))
        segments = Segments(first, graph_arcs if is_same else np.empty_like(graph_arcs))
        is_used = np.zeros(len(arc_of), np.bool_)
        self._on_each_list(_copy, source, arc_of, graph_arcs, segments, is_used)
        return graph_arcs, segments, arc_of[is_used]

    def members(self, source: Ints, origins: int) -> tuple[Members, Members, Ints]:
        """Return the distinct members by origin and by cycle; and where each origin's `slots` begin.

        Cycles are numbered by their place in `source`. The slots are yet to be filled. Call it only once.
        """
        joined, length, first_listed = self._joined, self.length[source], self._first_members(origins)
        runs = fixed_runs(origins, STEPS_PER_ITEM * len(joined.member_cycle), len(source))
        of_origin, of_cycle = np.zeros((2, origins), np.int64), np.zeros((len(runs), len(source)), np.int64)
        number = _positions(source, len(self.key))

        def count(run: int) -> None:
            last_origin = np.full(len(source), NONE, np.int32)
            _count(joined, first_listed, number, length, last_origin, of_origin, of_cycle[run], *runs[run])

        in_parallel(count, range(len(runs)))
        (first, first_slot), first_of_cycle = map(offsets, of_origin), np.empty(len(source) + 1, np.int64)
        _as_places(of_cycle, first_of_cycle)
        size, slots = first[-1], np.empty(first_slot[-1], np.int32)
        by_origin, by_cycle = (
            Members(own, np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int64), slots)
            for own in (first, first_of_cycle)
        )
        listed = joined.member_cycle, first_listed, length, first_slot
        in_parallel(
            lambda run: _place(listed, by_origin, by_cycle, of_cycle[run], *runs[run]), range(len(runs))
        )
        return by_origin, by_cycle, first_slot

    def _first_members(self, origins: int) -> Ints:
        """[sequences, origins + 1]: where each origin's members begin, in each ascending run of lists."""
        origin, every = self._joined.member_origin, np.arange(origins + 1, dtype=np.int32)
        ends = [
            at for at in set(self._members_before) if at in (0, len(origin)) or origin[at] < origin[at - 1]
        ]
        found = [start + np.searchsorted(origin[start:stop], every) for start, stop in pairwise(sorted(ends))]
        return np.array(found, np.int64).reshape(-1, origins + 1)

    def _on_each_list(self, work: Callable[..., None], source: Ints, *arguments: object) -> None:
        """Call `work(segments, number, *arguments, first, stop)` on all runs of all lists.

        `number` is each cycle's position in `source`, or NONE.
        """
        number = _positions(source, len(self.key))
        tasks = [
            (Segments(found.first, found.arcs), number[before:], *arguments, *run)
            for found, before in zip(self._finds, self._before, strict=False)
            for run in fixed_runs(len(found.key), len(found.arcs))
        ]
        in_parallel(lambda task: work(*task), tasks, steps=sum(len(found.arcs) for found in self._finds))


def _positions(chosen: Ints, count: int) -> Ints:
    """[count]: where each number stands in `chosen`, or NONE."""
    position = np.full(count, NONE, np.int32)
    position[chosen] = np.arange(len(chosen), dtype=np.int32)
    return position


@loop
def _join(found: FoundCycles, joined: _Joined, length: Ints, threads: int, before: int, members: int) -> None:
    """Copy one list, which comes after `before` cycles and this many `members`."""
    for cycle in range(len(found.key)):
        at, start = before + cycle, found.first[2 * cycle]
        joined.key[at], length[at] = found.key[cycle], found.first[2 * cycle + 2] - start
        joined.lengths[at, 0] = found.first[2 * cycle + 1] - start
        joined.lengths[at, 1] = length[at] - joined.lengths[at, 0]
        joined.first_origin[at] = joined.equal[at] = NONE
    for member in range(len(found.member_cycle) - 1, -1, -1):
        listed, origin = before + found.member_cycle[member], found.member_origin[member]
        joined.member_cycle[members + member], joined.member_origin[members + member] = listed, origin
        joined.first_origin[np.uint32(listed)] = origin
    for at in range(before, before + len(found.key)):
        is_dropped = joined.key[at] == NONE or joined.first_origin[at] == NONE
        joined.thread[at] = NONE if is_dropped else (joined.key[at] >> HASH_BITS) % threads


@loop
def _keep_distinct(joined: _Joined, own: Ints, cycle_of_hash: Ints) -> int:
    """Set `equal` for these cycles, and return how many are distinct.

    Those are left at the front of `own`, each as `first_origin * listed + cycle`.
    """
    count = 0
    for place in range(len(own)):
        cycle = own[place]
        entry = place_of_key(cycle_of_hash, joined.key, joined.key[cycle])
        if cycle_of_hash[entry] == NONE:
            cycle_of_hash[entry], own[count], count = cycle, cycle, count + 1
        joined.equal[cycle] = equal = cycle_of_hash[entry]
        joined.first_origin[equal] = min(joined.first_origin[equal], joined.first_origin[cycle])
    for place in range(count):
        own[place] += np.int64(joined.first_origin[own[place]]) * len(joined.key)
    return count


@loop
def _count(
    joined: _Joined,
    first_listed: Ints,
    number: Ints,
    length: Ints,
    last_origin: Ints,
    of_origin: Ints,
    of_cycle: Ints,
    first: int,
    stop: int,
) -> None:
    """Count the members and their arcs for the origins `first:stop`, and those members by cycle.

    A member's cycle is replaced by its `number`, or by NONE if the member is repeated or dropped.
    """
    for origin in range(first, stop):
        members = arcs = 0
        for sequence in range(len(first_listed)):
            for member in range(first_listed[sequence, origin], first_listed[sequence, origin + 1]):
                equal, joined.member_cycle[member] = (
                    joined.equal[np.uint32(joined.member_cycle[member])],
                    NONE,
                )
                cycle = NONE if equal == NONE else number[np.uint32(equal)]
                if cycle != NONE and last_origin[cycle] != origin:
                    joined.member_cycle[member], last_origin[cycle] = cycle, origin
                    members, arcs, of_cycle[cycle] = members + 1, arcs + length[cycle], of_cycle[cycle] + 1
        of_origin[0, origin], of_origin[1, origin] = members, arcs


@loop
def _as_places(of_cycle: Ints, first: Ints) -> None:
    """Turn the counts [runs, cycles] into where each run's members of each cycle begin, and fill `first`."""
    first[0] = place = 0
    for cycle in range(len(first) - 1):
        for run in range(len(of_cycle)):
            of_cycle[run, cycle], place = place, place + of_cycle[run, cycle]
        first[cycle + 1] = place


@loop
def _place(
    listed: tuple[Ints, Ints, Ints, Ints],
    by_origin: Members,
    by_cycle: Members,
    place: Ints,
    first: int,
    stop: int,
) -> None:
    """Enter the members of the origins `first:stop` in both groupings."""
    member_cycle, first_listed, length, first_slot = listed
    own, slot = by_origin.first[first], first_slot[first]
    for origin in range(first, stop):
        for sequence in range(len(first_listed)):
            for member in range(first_listed[sequence, origin], first_listed[sequence, origin + 1]):
                cycle = member_cycle[member]
                if cycle != NONE:
                    _enter(by_origin, own, cycle, origin, slot)
                    _enter(by_cycle, place[cycle], cycle, origin, slot)
                    own, slot, place[cycle] = own + 1, slot + length[cycle], place[cycle] + 1


@loop
def _enter(members: Members, member: int, cycle: int, origin: int, first_slot: int) -> None:
    at = np.uint64(member)
    members.cycle[at], members.origin[at], members.first_slot[at] = cycle, origin, first_slot


@loop
def _copy(
    old: Segments,
    number: Ints,
    arc_of: Ints,
    graph_arcs: Ints,
    new: Segments,
    is_used: Bools,
    first: int,
    stop: int,
) -> None:
    for cycle in range(first, stop):
        if number[cycle] != NONE:
            shift = new.first[2 * number[cycle]] - old.first[2 * cycle]
            for step in range(old.first[2 * cycle], old.first[2 * cycle + 2]):
                arc, place = np.uint32(old.arcs[np.uint64(step)]), np.uint64(step + shift)
                graph_arcs[place], new.arcs[place] = arc, arc_of[arc]
                if not is_used[arc]:  # threads that only read it can share its cache line
                    is_used[arc] = True
