"""Which links, lanes and movements of a GMNS network each use, such as a car or a bus, may take."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.labels import labels
from jaxmcf.formats.readers.gmns.folder import Folder, table
from jaxmcf.formats.rows import Rows
from jaxmcf.model.checks import Bools, Floats, Label

CAR, EVERY_USE = "auto", "all"
CARS = frozenset((CAR, "car", "sov", "passenger", "drive", "vehicle", "motor_vehicle"))  # all mean a car
NO_MOTORS = {"walk", "ped", "pedestrian", "bike", "bicycle", "parking", "shoulder", "none", "closed"}
TRANSIT = frozenset(("bus", "transit", "emergency vehicle", "taxi"))
AEQUILIBRAE_LETTERS = {"c": "car", "t": "transit", "w": "walk", "b": "bicycle"}  # unless others are defined
# osm2gmns leaves the allowed uses of these empty, which would mean all.
NO_ROADS = frozenset(("rail", "railway", "subway", "tram", "light_rail", "monorail", "funicular"))
NO_ROADS |= {"aeroway", "runway", "taxiway", "helipad", "apron"}
LISTED_USES = 5  # in a message

Names = frozenset[str]


@dataclass(frozen=True, eq=False)
class Uses:
    """The uses that a folder speaks of, all in lower case.

    Attributes:
        groups: each group's members.
        equivalents: the car equivalents of the uses that have a definition, as written.
        letters: AequilibraE's, with the use of each.
        of_link, of_lane: the uses and groups that each link and each row of lane.csv allows.
    """

    folder: Folder
    lanes: Rows | None
    groups: dict[str, Names]
    equivalents: dict[str, str]
    letters: dict[str, str]
    of_link: tuple[Names, ...] = ()
    of_lane: tuple[Names, ...] = ()

    @classmethod
    def of(cls, folder: Folder, lanes: Rows | None) -> "Uses":
        defined, grouped = folder.defined_uses, table(folder.path, "use_group")
        uses = cls(folder, lanes, {}, {}, AEQUILIBRAE_LETTERS if folder.is_from_aequilibrae else {})
        if defined:
            names = [name.lower() for name in defined.cells("use")]
            letters = (
                dict(zip(defined.cells("mode_id"), names, strict=True)) if defined.has("mode_id") else {}
            )
            equivalents = dict(zip(names, defined.cells("equivalents"), strict=True))
            uses = replace(uses, equivalents=equivalents, letters=letters or uses.letters)
        if grouped:
            names = [name.lower() for name in grouped.cells("use_group")]
            uses = replace(uses, groups=dict.fromkeys(names, frozenset()))
            uses = replace(uses, groups=dict(zip(names, uses.named(grouped, "uses"), strict=True)))
        kinds = zip(*map(folder.links.cells, ("allowed_uses", "facility", "link_type_name")), strict=True)
        own = (NO_ROADS.intersection(map(str.lower, words)) if not cell else None for cell, *words in kinds)
        of_link = tuple(kind or names for kind, names in zip(own, uses.named(folder.links), strict=True))
        return replace(uses, of_link=of_link, of_lane=uses.named(lanes) if lanes else ())

    def named(self, rows: Rows, role: str = "allowed_uses") -> tuple[Names, ...]:
        """Return the uses and groups in each cell. Spaces divide them too, but not within a known name."""
        whole = {" ".join(_words(name)): name for name in (*self.equivalents, *self.groups, *TRANSIT)}

        def names(cell: str) -> Names:
            if cell and set(cell) <= set(self.letters) and cell.lower() not in self.equivalents:
                return frozenset(self.letters[letter] for letter in cell)
            parts = (" ".join(_words(part)) for part in re.split("[,;|]", cell.lower()))
            found = ([whole[part]] if part in whole else part.split() for part in parts)
            # A phrase such as "service vehicle" is no car.
            return frozenset(
                [one for own in found for one in own if one != "vehicle" or not own[1:]] or ["all"]
            )

        parsed = {cell: names(cell) for cell in set(rows.cells(role))}
        return tuple(map(parsed.__getitem__, rows.cells(role)))

    @property
    def known(self) -> Names:
        """Every use and group that has a name somewhere."""
        named = {*self.of_link, *self.of_lane, *self.groups.values()}
        return CARS.union(*named, self.groups, self.equivalents)

    def with_keys(self, modes: Rows) -> "Uses":
        """Return these uses, where each mode's `key` is a group that holds it."""
        groups = dict(self.groups)
        for key, use in zip(modes.cells("key"), modes.cells("use"), strict=True):
            if key:
                groups[key.lower()] = groups.get(key.lower(), frozenset()) | {use.lower()}
        return replace(self, groups=groups)

    def allow(self, use: str, places: Iterable[Names]) -> Bools:
        """Return whether each place names this use, a group that holds it, or all."""
        names = {EVERY_USE, *(CARS if use in CARS else [use])}
        while holding := {group for group, members in self.groups.items() if members & names} - names:
            names |= holding
        return np.array([not names.isdisjoint(allowed) for allowed in places], np.bool_)

    def open_share(self, use: str) -> Floats:
        """Return the share of each link's lanes that this use may take. A lane that is not listed is open."""
        links, share = self.folder.links, self.allow(use, self.of_link).astype(np.float64)
        if not self.lanes:
            return share
        listed = defaultdict[Label, list[tuple[bool, bool]]](list)
        rows = labels(self.lanes, "link_id"), self.lanes.cells("lane_num"), self.of_lane
        for link, number, names, is_open in zip(*rows, self.allow(use, self.of_lane), strict=True):
            if not as_number(number) < 0:  # such a lane is a pocket for turning
                listed[link].append((is_open, not names <= NO_MOTORS))
        for arc, link, count in zip(itertools.count(), labels(links, "id"), links.amounts("lanes", np.nan)):
            if own := listed.get(link):
                motor = sum(is_motor for _, is_motor in own)
                count = motor if np.isnan(count) else max(count, motor)
                opened = sum(is_open for is_open, _ in own) + (count - motor) * (use not in NO_MOTORS)
                share[arc] *= min(1.0, opened / max(count, 1))
        return share


def open_to_any(uses: Uses, shares: dict[str, Floats]) -> Floats:
    """Return the share of each link that is open to some traveller, given those of their uses."""
    table, place = np.array([*shares.values()]), uses.folder.links.place()
    if uses.lanes and np.any((table > 0) & (table < table.max(0))):
        doubt = "some classes may take only some of a link's lanes; make those lanes a link of their own"
        notes.ask(uses.lanes.place(), doubt, uses.lanes.text.path.name)
    if len(closed := np.flatnonzero(table.max(0) == 0)):
        others = Counter(use for arc in closed for use in sorted(uses.of_link[arc]) if use != EVERY_USE)
        named = ", ".join(use for use, _ in others.most_common(LISTED_USES)) or "others on their lanes"
        guess = f"{len(closed):,} links that allow only {named} are closed to {', '.join(shares)}"
        notes.assumed(place, f"{guess}; --use or --classes says who travels")
    return table.max(0)


def _words(text: str) -> list[str]:
    return re.findall(r"[\w+]+", text)
