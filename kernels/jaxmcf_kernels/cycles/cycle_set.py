"""The working set of cycles, each linked to the slots of its members' flows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Ints, offsets
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.cycles.merging import Listed, Members
from jaxmcf_kernels.cycles.regions import LEAST_TO_DIVIDE, divide
from jaxmcf_kernels.cycles.search import FoundCycles
from jaxmcf_kernels.cycles.segments import Segments
from jaxmcf_kernels.runtime.host import fixed_runs, in_parallel
from jaxmcf_kernels.runtime.jit import loop


@dataclass(frozen=True, eq=False)
class CycleSet:
    """Distinct cycles, their members, and where the members' flows are in one `OriginFlows`.

    A positive move along a cycle takes flow off its first segment and puts it on its second.
    """

    key: Ints  # [cycles]; as in FoundCycles
    graph_arcs: Ints  # `FoundCycles.arcs`: arcs of the directed graph that flows are routed on
    segments: Segments  # on the network arcs that those load; both ways along an undirected edge share one
    loaded: Ints  # those network arcs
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
        """Return the cycles for the next `assemble`, which drops those that are not `is_kept` [cycles]."""
        key, members = np.where(is_kept, self.key, NONE), self.by_origin
        return FoundCycles(key, self.segments.first, self.graph_arcs, members.cycle, members.origin)


def assemble(
    finds: Sequence[FoundCycles],
    flows: OriginFlows,
    arc_of: Ints,
    coordinates: Callable[[], Ints] | None = None,
) -> tuple[CycleSet, OriginFlows]:
    """Merge lists of cycles into a `CycleSet`, and copy `flows` to a layout that fits it.

    Args:
        finds: Lists of cycles, which may repeat cycles and members. Those with no member, or the key NONE,
            are dropped.
        flows: The current flows, which are not changed.
        arc_of: The network arc that each arc of the graph loads.
        coordinates: Gives `regions.coordinates`. Without it, or if the cycles are few, all are one region.

    Returns:
        The cycle set, and the same flows with a slot for every arc of each member's cycles. Other empty slots
        are dropped.
    """
    origins, listed = len(flows.start), Listed(finds)
    source = listed.distinct
    length, stages = listed.length[source], [[(0, len(source))]]
    if coordinates is not None and length.sum() >= LEAST_TO_DIVIDE:
        order, stages = divide(listed.boxes(source, coordinates()), length)
        source = source[order]
    graph_arcs, segments, loaded = listed.gathered(source, arc_of)
    by_origin, by_cycle, first_slot = listed.members(source, origins)

    # Reserve an upper bound. Each run fills its range from the front, and untouched pages take no memory.
    reserved = offsets(np.minimum(flows.stop - flows.start + np.diff(first_slot), len(arc_of)))
    start, first_new, stop = np.tile(reserved[:-1], (3, 1))
    new_flows = OriginFlows(start, first_new, stop, np.empty(reserved[-1], np.int32), np.empty(reserved[-1]))
    on_graph = Segments(segments.first, graph_arcs)

    def lay_out(run: tuple[int, int]) -> None:
        _lay_out(on_graph, by_origin, flows, new_flows, np.full(len(arc_of), NONE, np.int32), *run)

    in_parallel(lay_out, fixed_runs(origins, reserved[-1] + first_slot[-1], len(arc_of)))
    return CycleSet(listed.key[source], graph_arcs, segments, loaded, by_origin, by_cycle, stages), new_flows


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
