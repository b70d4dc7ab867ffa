"""Where the trips of a GMNS network's zones start and end."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.formats import notes
from jaxmcf.formats.readers.gmns.positions import Map, middle, nearest, zone_positions
from jaxmcf.formats.readers.gmns.zones import NO_ZONE, Way, Zones
from jaxmcf.formats.readers.links import Point
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.model.checks import Label
from jaxmcf.model.errors import InputError

# The rules, each with what to do for a zone that it cannot place.
ZONE_NODES = {
    "members": "give a node that zone_id",
    "numbered": "add a node with that number",
    "nearest": "give it a position in zone.csv",
}
# Shares of the zones that contain the node with their own number. From the first on that is no coincidence,
# and from the second on the exceptions are centroids that lie just over a border.
MOSTLY_NUMBERED, ALL_BUT_NUMBERED = 0.5, 0.9

NodesByZone = dict[Label, list[Label]]


class Placement(NamedTuple):
    """Where the zones are. One with several nodes, a shared one, or only a position gets a new centroid."""

    node_of_zone: dict[Label, Label]
    connected: dict[Label, list[Label]]  # the nodes that each new centroid is joined to
    points: dict[Label, Point]  # of those centroids


def place_zones(
    zones: Zones, all_trips: Sequence[Trips], chart: Map, ways: Sequence[Way], rule: str | None
) -> Placement:
    """Return where the zones are, by one of ZONE_NODES or by a guess.

    Raises:
        InputError: if a zone with demand has no place.
    """
    if rule not in (None, *ZONE_NODES):
        raise InputError(f"zone_nodes is {rule!r}; choose from {', '.join(ZONE_NODES)}")
    demand = {zone: trips for trips in reversed(all_trips) for zone in trips.zones()}
    position, known = zone_positions(zones.table, all_trips, chart), set(zones.folder.node_ids)
    numbered = {zone: [zone] for zone in demand if zone in known}
    by_rule = {"members": zones.members, "numbered": numbered, "nearest": {}}
    nodes = by_rule[rule] if rule else _guessed(zones, [*demand], numbered)
    is_by_number = not zones.members and zones.table is not None and rule is None
    is_elsewhere = is_by_number and chart.share_at_nearest(position, nodes) < ALL_BUT_NUMBERED
    if (is_elsewhere and notes.corrects()) or (rule is None and chart.contradicts(position, nodes)):
        _note(zones, "the zones' positions are far from the nodes of their numbers, and go first")
        nodes = {zone: own for zone, own in nodes.items() if zone not in position}
    unplaced = {zone: position[zone] for zone in demand if zone not in nodes and zone in position}
    by_position = _nearest_nodes(unplaced, chart, ways) if rule in (None, "nearest") else {}
    nodes = nodes | by_position
    for zone in (zone for zone in demand if zone not in nodes):
        remedies = [ZONE_NODES[name] for name in ([rule] if rule else ["members", "nearest"])]
        remedies += ["give --zone-nodes numbered"] * (len(numbered) == len(demand))
        raise demand[zone].error(zone, f"has 0 nodes; {', or '.join(remedies)}")

    zones_at = Counter(nodes[zone][0] for zone in demand if len(nodes[zone]) == 1)
    spread = {zone for zone in demand if len(nodes[zone]) > 1 or zones_at[nodes[zone][0]] > 1}
    spread -= by_position.keys()
    for joined, where in ((by_position, "the node nearest to its position"), (spread, "all its nodes")):
        if joined and rule is None:
            _note(zones, f"each of {len(joined):,} zones gets a centroid, with free connectors to {where}")
    # A zone with no demand is kept, for skims, if that takes no new node.
    idle = {zone for zone, own in nodes.items() if len(own) == 1 and own[0] not in zones_at} - {NO_ZONE}
    nodes = {zone: own for zone, own in nodes.items() if zone in demand or zone in idle}
    return _with_centroids(nodes, {*by_position, *spread}, position, chart)


def _guessed(zones: Zones, with_demand: list[Label], numbered: NodesByZone) -> NodesByZone:
    """Return the nodes of the zones that the tables can place. `numbered` has those that are nodes too."""
    members = zones.members
    if not members:
        _note(zones, "no node has a zone_id, so a zone is the node of its number")
        return numbered
    are_areas = any(len(members.get(zone, ())) > 1 for zone in with_demand)
    inside = {zone: [zone] for zone in with_demand if zone in members.get(zone, ())}
    if not are_areas or len(inside) <= MOSTLY_NUMBERED * len(with_demand):
        return members
    guess = "the zones are areas, and trips start and end at the node with the zone's own number"
    outside = sum(zone in members and zone not in inside for zone in with_demand)
    if len(numbered) == len(with_demand) and len(inside) >= ALL_BUT_NUMBERED * (len(inside) + outside):
        exceptions = f", even for the {outside} where that lies in another" if outside else ""
        _note(zones, guess + exceptions)
        return numbered
    _note(zones, f"{guess}, where that is one of its own")
    unzoned = {
        zone: own for zone, own in numbered.items() if zones.zone_of_node.get(zone, NO_ZONE) == NO_ZONE
    }
    return unzoned | members | inside


def _nearest_nodes(position: Mapping[Label, Point], chart: Map, ways: Sequence[Way]) -> NodesByZone:
    """Return each zone's nearest node, within the largest strongly connected part or at its very position."""
    if not (position and ways):
        return {}
    place = {node: number for number, node in enumerate(dict.fromkeys(node for way in ways for node in way))}
    ends = np.array([[place[node] for node in way] for way in ways]).T
    graph = sparse.csr_array((np.ones(len(ways)), ends), (len(place),) * 2)
    part = sparse.csgraph.connected_components(graph, connection="strong")[1]
    size = np.bincount(part)[part]
    is_in_largest, exact = size == size.max(), set(position.values())
    located = ((node, number) for node, number in place.items() if node in chart.points)
    usable = [node for node, number in located if is_in_largest[number] or chart.points[node] in exact]
    if not usable:
        return {}
    which = nearest(chart.flat(position.values()), chart.of_nodes(usable))[1]
    return {zone: [usable[number]] for zone, number in zip(position, which, strict=True)}


def _with_centroids(
    nodes: NodesByZone, joined: set[Label], position: Mapping[Label, Point], chart: Map
) -> Placement:
    """Return the placement in which the `joined` zones get a new centroid, and the others their one node."""
    placement = Placement({}, {}, {})
    for zone, own in nodes.items():
        node = placement.node_of_zone[zone] = f"zone:{zone}" if zone in joined else own[0]
        if zone in joined:
            placement.connected[node] = own
            if point := position.get(zone) or middle(chart.points[one] for one in own if one in chart.points):
                placement.points[node] = point
    return placement


def _note(zones: Zones, guess: str) -> None:
    notes.assumed(zones.folder.nodes.place(), f"{guess}; --zone-nodes overrides that")
