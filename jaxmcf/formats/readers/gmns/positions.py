"""Places on a GMNS network's map: its nodes, and the zones that a file gives a position."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxmcf.formats.labels import labels
from jaxmcf.formats.readers.gmns.folder import Folder
from jaxmcf.formats.readers.links import Point, coordinates
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.wkt import points_of
from jaxmcf.model.checks import Floats, Ints, Label
from jaxmcf.model.network import LARGEST_DEGREES

METRES_A_DEGREE = 111_195.0  # of latitude


@dataclass(frozen=True, eq=False)
class Map:
    """The coordinates of the nodes that have some."""

    points: dict[Label, Point]

    @classmethod
    def of(cls, folder: Folder) -> "Map":
        return cls(coordinates(folder.nodes))

    @cached_property
    def is_in_degrees(self) -> bool:
        """Whether they could be longitudes and latitudes."""
        return bool(np.all(np.abs(self._all) <= LARGEST_DEGREES))

    def flat(self, points: Iterable[Point]) -> Floats:
        """Return [points, 2] in a plane: in metres for degrees, else in the coordinates' own unit."""
        array = np.array([*points], np.float64).reshape(-1, 2)
        if not (self.is_in_degrees and self.points):
            return array
        return METRES_A_DEGREE * array * (np.cos(np.radians(np.median(self._all[:, 1]))), 1)

    def of_nodes(self, nodes: Iterable[Label]) -> Floats:
        """Return `flat` for these nodes; NaN where one has no coordinates."""
        return self.flat(self.points.get(node, (np.nan, np.nan)) for node in nodes)

    def is_near(self, point: Point) -> bool:
        """Whether a point is no further from the nodes than they spread. If not, its system is another."""
        if not self.points:
            return False
        low, high = self._bounds
        return bool(np.all(np.abs(point - (low + high) / 2) <= 1.5 * (high - low).max()))

    def contradicts(self, position: Mapping[Label, Point], nodes: Mapping[Label, Sequence[Label]]) -> bool:
        """Whether most zones' nodes are further from their positions than the next zone is."""
        both = [zone for zone in position if any(node in self.points for node in nodes.get(zone, ()))]
        if len(position) < 2 or not both:
            return False
        places = self.flat(position.values())
        spacing = np.median(nearest(places, places, rank=2)[0])
        offsets = (self.of_nodes(nodes[zone]) - self.flat([position[zone]]) for zone in both)
        return bool(np.median([np.nanmin(np.hypot(*offset.T)) for offset in offsets]) > spacing)

    def share_at_nearest(self, position: Mapping[Label, Point], nodes: Mapping[Label, list[Label]]) -> float:
        """Return the share of the zones with a position whose node is the nearest to it; 1 if none has."""
        if not (both := [zone for zone in position if zone in nodes and nodes[zone][0] in self.points]):
            return 1.0
        places = self.flat(map(position.__getitem__, both))
        own = np.hypot(*(self.of_nodes(nodes[zone][0] for zone in both) - places).T)
        return float(np.mean(np.isclose(own, nearest(places, self.of_nodes(self.points))[0])))

    @cached_property
    def _all(self) -> Floats:
        return np.array([*self.points.values()]).reshape(-1, 2)

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        return self._all.min(0), self._all.max(0)


def nearest(wanted: Floats, known: Floats, rank: int = 1) -> tuple[Floats, Ints]:
    """Return how far each wanted point is from the nearest known one (or the second), and which that is."""
    from scipy.spatial import KDTree  # slow to import, and seldom needed

    distance, which = KDTree(known).query(wanted, [rank])
    return distance[:, 0], which[:, 0]


def zone_positions(zones: Rows | None, all_trips: Iterable[Trips], chart: Map) -> dict[Label, Point]:
    """Return the positions in zone.csv, or else at the ends of the lines that grid2demand draws for trips."""
    found: dict[Label, Point | None] = {}
    for trips in all_trips:
        lines = points_of(trips.rows.cells("geometry")) if trips.rows.has("geometry") else ()
        for origin, destination, line in zip(trips.origin, trips.destination, lines, strict=False):
            if line is not None and not (origin in found and destination in found):
                found |= {origin: middle(line[:1]), destination: middle(line[-1:])}
    if zones is not None:
        for column in ("boundary", "geometry", "centroid"):  # the later, the better
            shapes = zip(labels(zones, "zone_id"), points_of(zones.cells(column), least=1), strict=True)
            found |= {name: middle(np.unique(own, axis=0)) for name, own in shapes if own is not None}
        found |= coordinates(zones, "zone_id")
    return {zone: point for zone, point in found.items() if point and chart.is_near(point)}


def middle(points: Iterable[Point] | Floats) -> Point | None:
    """Return the mean of some points; None if there are none."""
    array = np.array([*points])
    return (float(array[:, 0].mean()), float(array[:, 1].mean())) if len(array) else None
