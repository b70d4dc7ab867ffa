"""Demand as a file gives it, before its zones are tied to nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.text import Text
from jaxmcf.model import checks
from jaxmcf.model.checks import DEMAND, Floats, Label, Labels, Repeated
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError


class _Cells(Rows):
    """Rows for a matrix's cells. There are no lines, so an error names the origin and destination."""

    def error(self, row: int, complaint: str) -> InputError:
        origin, destination = (ends[row] for ends in self.others.values())
        return self.text.error(None, f"from zone {origin} to {destination}: {complaint}")


@dataclass(frozen=True, eq=False)
class Trips:
    """Origin-destination demand between zones, with one entry for each row or cell of a file.

    Attributes:
        rows: a row for each entry, to name its line in errors.
        origin: [entries] the zone where the trips start.
        destination: [entries] the zone where they end.
        amount: [entries] the demand.
        penalty: [entries] the cost of a unit left unmet, inf where all must be met; None if not in the file.
        user_class: [entries] the name of the class of users; None if not in the file.
        weight, priority: [entries] under the goals that are maxima; None if not in the file.
    """

    rows: Rows
    origin: Labels | Repeated | Sequence[Label]
    destination: Labels | Repeated | Sequence[Label]
    amount: Floats
    penalty: Floats | None = None
    user_class: Labels | Repeated | Sequence[Label] | None = None
    weight: Floats | None = None
    priority: Floats | None = None

    @classmethod
    def of_matrix(cls, text: Text, zones: Labels, table: Floats) -> "Trips":
        """Return the non-zero cells of a square array over these zones."""
        row, column = np.nonzero(table)
        origin, destination = zones[row], zones[column]
        cells = _Cells(text, row, {}, others={"origin": origin, "destination": destination})
        return cls(cells, origin, destination, table[row, column])

    def zones(self) -> list[Label]:
        """Return the distinct zones that are an origin or a destination."""
        return checks.distinct(
            *(checks.labels(ends, "zone", DEMAND) for ends in (self.origin, self.destination))
        ).tolist()

    def error(self, zone: Label, complaint: str) -> InputError:
        """Return, for the caller to raise, an error at the first entry that has this zone at either end."""
        ends = enumerate(zip(self.origin, self.destination, strict=True))
        return self.rows.error(next(row for row, pair in ends if zone in pair), f"zone {zone!r} {complaint}")

    def demand(self, node_of_zone: Mapping[Label, Label] | None = None) -> Demand:
        """Return the model's `Demand`. A zone not in `node_of_zone` is the node with the same label."""
        origin, destination = self.origin, self.destination
        if node_of_zone and any(zone != node for zone, node in node_of_zone.items()):
            ends = [checks.labels(own, "zone", DEMAND) for own in (origin, destination)]
            zones = checks.distinct(*ends)
            nodes = checks.labels([node_of_zone.get(zone, zone) for zone in zones.tolist()], "node", DEMAND)
            origin, destination = (Repeated(nodes, checks.positions(own, zones)) for own in ends)
        with placing({DEMAND: self.rows}):
            return Demand(
                origin,
                destination,
                self.amount,
                penalty=self.penalty,
                user_class=self.user_class,
                weight=self.weight,
                priority=self.priority,
            )
