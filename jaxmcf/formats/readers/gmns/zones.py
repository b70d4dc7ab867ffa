"""Which nodes of a GMNS network belong to which zone, and which of them routes may not cross."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.labels import label, labels
from jaxmcf.formats.readers import links
from jaxmcf.formats.readers.gmns.folder import Folder, table
from jaxmcf.formats.readers.gmns.settings import Settings
from jaxmcf.formats.rows import Rows
from jaxmcf.model.checks import Label

NO_ZONE = 0  # as a node's zone_id, unless there is demand for a zone 0
AUTOMATIC, NO_BARRED_NODES = -1, 0  # as TAPLite's first_through_node_id

Way = tuple[Label, Label]  # an open arc's tail and head


@dataclass(frozen=True, eq=False)
class Zones:
    """What a folder says of its zones. `table` is zone.csv."""

    folder: Folder
    table: Rows | None

    @classmethod
    def of(cls, folder: Folder) -> "Zones":
        return cls(folder, table(folder.path, "zone"))

    @cached_property
    def centroids(self) -> list[Label]:
        """The nodes that are marked as such."""
        return links.centroids(self.folder.nodes)

    @cached_property
    def zone_of_node(self) -> dict[Label, Label]:
        cells = zip(self.folder.node_ids, self.folder.nodes.cells("zone_id"), strict=True)
        return {node: label(cell) for node, cell in cells if cell}

    @cached_property
    def members(self) -> dict[Label, list[Label]]:
        """Return each zone's centroids; or else its nodes by `zone_id`; or else those that zone.csv lists."""
        found, centroids = defaultdict[Label, list[Label]](list), set(self.centroids)
        for node, zone in self.zone_of_node.items():
            found[zone].append(node)
        found |= self._listed()
        return {zone: [node for node in own if node in centroids] or own for zone, own in found.items()}

    def in_order(self) -> list[Label]:
        """Return the zones as a matrix with no labels has them: numbers first."""
        listed = [] if self.table is None else labels(self.table, "zone_id")
        marked = self.centroids if self.folder.is_from_aequilibrae else []
        known = {*self.members, *listed} or marked or self.folder.node_ids
        return sorted(known, key=lambda zone: (isinstance(zone, str), zone))

    def barred(self, settings: Settings, ways: Sequence[Way], placed: Iterable[Label]) -> list[Label]:
        """Return the nodes not to be crossed: centroids, zones behind connectors, TAPLite's first nodes."""
        nodes, place = self.folder.node_ids, self.folder.nodes.place()
        if len(self.centroids) == len(nodes):
            notes.assumed(
                place, "every node is a centroid, so all may be crossed; --bar-zones overrides that"
            )
            return []
        zoned = {node: zone for node, zone in self.zone_of_node.items() if zone != NO_ZONE}
        own = [node for zone in placed for node in self.members.get(zone, [zone] * (not self.members))]
        marked = [*self.centroids, *links.behind_connectors(self.folder.links, own)]
        row = settings.row_with("general", "firstthroughnodeid")
        first = AUTOMATIC if row is None else labels(row, "firstthroughnodeid")[0]
        if row is not None and first not in (AUTOMATIC, NO_BARRED_NODES):
            row.require(np.array([first in nodes]), "firstthroughnodeid", "a node_id of node.csv, 0 or -1")
            marked += nodes[: nodes.index(first)]
        elif first == AUTOMATIC and not self.centroids and len({*zoned.values()}) == len(zoned) < len(nodes):
            leading = [*itertools.takewhile(zoned.__contains__, nodes)]
            is_taplites = self.folder.is_gmns_plus or settings.are_taplites
            if is_taplites:
                guess = f"as in TAPLite, routes may not cross the {len(leading):,} zones that come first"
                notes.assumed(place, f"{guess}; --through-zones overrides that")
                marked += leading
            # Zones that are listed first are centroids in most models, and all zones are to TAPLite.
            is_in_doubt = is_taplites or len(leading) == len(zoned)
            crossable = _crossable(zoned.keys() - marked, ways) if is_in_doubt else []
            if crossable and not notes.current().options.bar_zones:
                doubt = f"may routes cross unmarked zones, such as {zoned[crossable[0]]!r}?"
                notes.ask(place, f"{doubt} Give --bar-zones or --through-zones")
        return [*dict.fromkeys(marked)]

    def _listed(self) -> dict[Label, list[Label]]:
        """The nodes that zone.csv lists for each zone that is no node's `zone_id`."""
        if self.table is None:
            return {}
        known, zoned, listed = set(self.folder.node_ids), set(self.zone_of_node.values()), {}
        zones, cells = labels(self.table, "zone_id"), self.table.cells("activity_nodes")
        for row, zone in enumerate(zones):
            if zone not in zoned and (words := re.findall(r"[^\s;,'\[\]]+", cells[row])):
                listed[zone] = [*dict.fromkeys(map(label, words))]
                if unknown := [node for node in listed[zone] if node not in known]:
                    raise self.table.error(row, f"its node {unknown[0]!r} is not in node.csv")
        return listed


def _crossable(zones: set[Label], ways: Sequence[Way]) -> list[Label]:
    """Return those with a way in from one node, and a way out to another."""
    before, after = defaultdict[Label, set[Label]](set), defaultdict[Label, set[Label]](set)
    for tail, head in ways:
        before[head].add(tail)
        after[tail].add(head)
    return [zone for zone in before if zone in zones and after[zone] and len(before[zone] | after[zone]) > 1]
