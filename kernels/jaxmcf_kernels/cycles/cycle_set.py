"""The working set of cycles, each linked to the slots of its members' flows."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Ints, offsets
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.cycles.regions import AXES, LEAST_TO_DIVIDE, Extents, divide, measure
from jaxmcf_kernels.cycles.search import FoundCycles
from jaxmcf_kernels.cycles.segments import Segments, hash_table, place_of_key
from jaxmcf_kernels.runtime.host import fixed_runs, in_parallel
from jaxmcf_kernels.runtime.jit import loop


class Members(NamedTuple):
    """The members of all cycles, grouped by their origin or by their cycle."""

    first: Ints  # [groups + 1]
    cycle: Ints  # [members]
    origin: Ints  # [members]
    first_slot: Ints  # [members]; where each one's entries of `slots` begin
    slots: Ints  # a member's slot for each arc of its cycle, counted from the origin's first slot


@dataclass(frozen=True, eq=False)
class CycleSet:
    """Distinct cycles, their members, and where the members' flows are in one `OriginFlows`.

    A positive move along a cycle takes flow off its first segment and puts it on its second.
    """

    key: Ints  # [cycles]; as in FoundCycles
    graph_arcs: Ints  # `FoundCycles.arcs`: arcs of the directed graph that flows are routed on
    segments: Segments  # on the network arcs that those load; both ways along an undirected edge share one
    by_origin: Members
    by_cycle: Members
    stages: list[list[tuple[int, int]]]  # of `regions`, each of which is a range of the cycles

    def __len__(self) -> int:
        return len(self.key)

    @property
    def size(self) -> int:
        """The arcs of all cycles, which measures the work of a pass."""
        return len(self.graph_arcs)

    def keeping(self, is_kept: Bools) -> FoundCycles:
        """Return the cycles for the next `assemble`, with members only where `is_kept` [cycles].

        `assemble` drops the cycles that have no members.
        """
        cycle, origin = self.by_origin.cycle, self.by_origin.origin
        stays = is_kept[cycle]
        return FoundCycles(self.key, self.segments.first, self.graph_arcs, cycle[stays], origin[stays])


def assemble(
    finds: Sequence[FoundCycles],
    flows: OriginFlows,
    arc_of: Ints,
    coordinates: Callable[[], Ints] | None = None,
) -> tuple[CycleSet, OriginFlows]:
    """Merge lists of cycles into a `CycleSet`, and copy `flows` to a layout that fits it.

    Args:
        finds: Lists of cycles, which may repeat cycles and members. Cycles with no member are dropped.
        flows: The current flows, which are not changed.
        arc_of: The network arc that each arc of the graph loads.
        coordinates: Gives `regions.coordinates`. Without it, or if the cycles are few, all are one region.

    Returns:
        The cycle set, and the same flows with a slot for every arc of each member's cycles. Other empty slots
        are dropped.
    """
    origins, listed = len(flows.start), _Listed(finds)
    source, member_cycle, member_origin = listed.distinct(origins)
    length, stages = listed.length[source], [[(0, len(source))]]
    if coordinates is not None and length.sum() >= LEAST_TO_DIVIDE:
        order, stages = divide(listed.boxes(source, coordinates()), length)
        member_cycle = _positions(order, len(order))[member_cycle]
        source, length = source[order], length[order]
    graph_arcs, segments = listed.gathered(source, arc_of)

    first_slot = offsets(length[member_cycle])
    first = np.searchsorted(member_origin, np.arange(origins + 1, dtype=np.int32))
    slots = np.empty(first_slot[-1], np.int32)
    by_origin = Members(first, member_cycle, member_origin, first_slot[:-1], slots)

    # Reserve an upper bound. Each run fills its range from the front, and untouched pages take no memory.
    reserved = offsets(np.minimum(flows.stop - flows.start + np.diff(first_slot[first]), len(arc_of)))
    start, first_new, stop = np.tile(reserved[:-1], (3, 1))
    new_flows = OriginFlows(start, first_new, stop, np.empty(reserved[-1], np.int32), np.empty(reserved[-1]))
    on_graph, steps = Segments(segments.first, graph_arcs), reserved[-1] + len(slots)

    def lay_out(run: tuple[int, int]) -> None:
        _lay_out(on_graph, by_origin, flows, new_flows, np.full(len(arc_of), NONE, np.int32), *run)

    tasks: list[Callable[[], Any]] = [partial(_by_cycle, by_origin, len(source))]
    tasks += [partial(lay_out, run) for run in fixed_runs(origins, steps, len(arc_of))]
    by_cycle, *_ = in_parallel(operator.call, tasks, steps)
    return CycleSet(listed.key[source], graph_arcs, segments, by_origin, by_cycle, stages), new_flows


def _by_cycle(members: Members, cycles: int) -> Members:
    first, order = _grouped(members.cycle, cycles)
    return Members(
        first, members.cycle[order], members.origin[order], members.first_slot[order], members.slots
    )


class _Listed:
    """The cycles of several lists, numbered one after another. Their arcs stay where they are."""

    def __init__(self, finds: Sequence[FoundCycles]) -> None:
        self._finds, self._before = finds, offsets(np.array([len(found.key) for found in finds])).tolist()
        self.key = np.concatenate([found.key for found in finds])
        self._of_segments = np.concatenate([np.diff(found.first) for found in finds]).reshape(-1, 2)
        self.length = self._of_segments[:, 0] + self._of_segments[:, 1]

    def distinct(self, origins: int) -> tuple[Ints, Ints, Ints]:
        """Return one listed cycle for each distinct one that has a member; and the distinct members.

        Those are given by their cycle, as a position in the first array, and by their origin, ascending.
        """
        each = zip(self._finds, self._before, strict=False)
        cycle = np.concatenate([found.member_cycle + before for found, before in each])
        origin = np.concatenate([found.member_origin for found in self._finds])
        source, number, last_origin = np.full((3, len(self.key)), NONE, np.int32)
        member_cycle, member_origin = np.empty((2, len(cycle)), np.int32)
        cycles, members = _merge(
            (self.key, cycle, origin, _grouped(origin, origins)[1]),
            (hash_table(len(self.key)), number, last_origin),
            (source, member_cycle, member_origin),
        )
        return source[:cycles], member_cycle[:members], member_origin[:members]

    def boxes(self, source: Ints, coordinates: Ints) -> Extents:
        """The extents of these listed cycles."""
        boxes = Extents(*np.empty((2, len(source), AXES), np.int32))
        self._on_each_list(measure, source, coordinates, boxes)
        return boxes

    def gathered(self, source: Ints, arc_of: Ints) -> tuple[Ints, Segments]:
        """Return the listed cycles' arcs of the graph, and their segments on the network's arcs."""
        first = offsets(self._of_segments.take(source, axis=0).ravel())
        graph_arcs, is_same = np.empty(first[-1], np.int32), np.array_equal(arc_of, np.arange(len(arc_of)))
        segments = Segments(first, graph_arcs if is_same else np.empty_like(graph_arcs))
        self._on_each_list(_copy, source, arc_of, graph_arcs, segments)
        return graph_arcs, segments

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
        in_parallel(lambda task: work(*task), tasks, steps=int(self.length.sum()))


def _positions(chosen: Ints, count: int) -> Ints:
    """[count]: where each number stands in `chosen`, or NONE."""
    position = np.full(count, NONE, np.int32)
    position[chosen] = np.arange(len(chosen), dtype=np.int32)
    return position


def _grouped(key: Ints, groups: int) -> tuple[Ints, Ints]:
    """Group positions by their keys like `arrays.group_by`, but by a counting sort."""
    first, order = np.zeros(groups + 2, np.int64), np.empty(len(key), np.int64)
    _counting_sort(key, first, order)
    return first[:-1], order


@loop
def _counting_sort(key: Ints, first: Ints, order: Ints) -> None:
    for item in range(len(key)):
        first[np.uint32(key[item] + 2)] += 1
    for group in range(2, len(first)):
        first[group] += first[group - 1]
    for item in range(len(key)):
        after = np.uint32(key[item] + 1)
        order[np.uint64(first[after])] = item
        first[after] += 1


@loop
def _merge(
    listed: tuple[Ints, Ints, Ints, Ints], workspace: tuple[Ints, Ints, Ints], merged: tuple[Ints, Ints, Ints]
) -> tuple[int, int]:
    """Fill `merged` with the results of `_Listed.distinct`, and return the numbers of cycles and members."""
    key, listed_cycle, listed_origin, by_origin = listed
    cycle_of_hash, number, last_origin = workspace
    source, member_cycle, member_origin = merged
    cycles = members = 0
    for place in range(len(by_origin)):
        cycle, origin = listed_cycle[by_origin[place]], listed_origin[by_origin[place]]
        if number[cycle] == NONE:
            entry = place_of_key(cycle_of_hash, key, key[cycle])
            if cycle_of_hash[entry] == NONE:
                cycle_of_hash[entry], number[cycle], source[cycles] = cycle, cycles, cycle
                cycles += 1
            number[cycle] = number[cycle_of_hash[entry]]
        if last_origin[number[cycle]] != origin:
            last_origin[number[cycle]] = origin
            member_cycle[members], member_origin[members] = number[cycle], origin
            members += 1
    return cycles, members


@loop
def _copy(
    old: Segments, number: Ints, arc_of: Ints, graph_arcs: Ints, new: Segments, first: int, stop: int
) -> None:
    for cycle in range(first, stop):
        if number[cycle] != NONE:
            shift = new.first[2 * number[cycle]] - old.first[2 * cycle]
            for step in range(old.first[2 * cycle], old.first[2 * cycle + 2]):
                arc, place = old.arcs[np.uint64(step)], np.uint64(step + shift)
                graph_arcs[place], new.arcs[place] = arc, arc_of[np.uint32(arc)]


@loop
def _lay_out(
    cycles: Segments,
    members: Members,
    old: OriginFlows,
    new: OriginFlows,
    slot_of_arc: Ints,
    first: int,
    stop: int,
) -> None:
    """For the origins `first:stop`, copy the loaded slots of `old` to `new`, and fill `members.slots`.

    An empty slot is appended for each further arc of the origin's cycles. `slot_of_arc` is a workspace that
    starts as NONE, and counts from the first origin's first slot.
    """
    base = end = new.start[first]
    for origin in range(first, stop):
        new.start[origin] = start = end
        for slot in range(old.start[origin], old.stop[origin]):
            arc, flow = old.arc[np.uint64(slot)], old.flow[np.uint64(slot)]
            if flow > 0.0:
                slot_of_arc[np.uint32(arc)] = end - base
                new.arc[np.uint64(end)], new.flow[np.uint64(end)] = arc, flow
                end += 1
        new.first_new[origin] = end
        for member in range(members.first[origin], members.first[origin + 1]):
            cycle = members.cycle[member]
            shift = members.first_slot[member] - cycles.first[2 * cycle]
            for step in range(cycles.first[2 * cycle], cycles.first[2 * cycle + 2]):
                arc = cycles.arcs[np.uint64(step)]
                if base + slot_of_arc[np.uint32(arc)] < start:
                    slot_of_arc[np.uint32(arc)] = end - base
                    new.arc[np.uint64(end)], new.flow[np.uint64(end)] = arc, 0.0
                    end += 1
                members.slots[np.uint64(step + shift)] = base + slot_of_arc[np.uint32(arc)] - start
        new.stop[origin] = end
