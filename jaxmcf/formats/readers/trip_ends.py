"""A table of trip ends: `zone`, `productions`, `attractions`, and perhaps `class` and `intrazonal`."""

import warnings
from typing import Any

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.labels import labels
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.registry import layout_of
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.table import read_table
from jaxmcf.formats.text import Text
from jaxmcf.model import checks
from jaxmcf.model.checks import LARGEST
from jaxmcf.model.gravity import ROUNDED, Gravity


def read(text: Text) -> Trips:
    """Return a trip from each row's zone to the next one's, by which a reader places the zones."""
    zones = labels(rows := read_table(text, layout_of("trip ends")), "zone")
    return Trips(rows, zones, [*zones[1:], zones[0]], np.ones(len(rows)))


def gravity_of(rows: Rows, classes: Rows | None, options: Options) -> Gravity:
    """Return the model of that table. Without a `class` column, each class has its `share` of all."""
    zones = checks.labels(dict.fromkeys(listed := labels(rows, "zone")), "zone", "row")
    zone, names = (
        checks.positions(checks.labels(listed, "zone", "row"), zones),
        labels(classes, "class") if classes else [],
    )
    own, count = np.zeros(len(rows), np.int64), 1
    if rows.has("class"):
        own, count = np.array([[*names, name].index(name) for name in labels(rows, "class")]), len(names)
        rows.require(own < count, "class", "in the table that --classes names")
    rows.require(checks.is_first(own * len(zones) + zone), "zone", "listed once")
    ends = np.zeros((2, count, len(zones)))
    for table, role in zip(ends, ("productions", "attractions"), strict=True):
        table[own, zone] = values = rows.amounts(role, 0.0)
        rows.require(values <= LARGEST, role, "a finite number")
    intrazonal: Any = options.intrazonal
    if intrazonal and rows.has("intrazonal"):
        rows.require((given := rows.numbers("intrazonal")) >= 0, "intrazonal", "a cost >= 0")
        intrazonal = given[np.unique(zone, return_index=True)[1]]
    totals = ends.sum(axis=2) * options.demand_scale
    for wanted, given in totals.T[~np.isclose(totals[0], totals[1], ROUNDED, 0)]:
        change = f"the attractions total {given:,.10g}, and are scaled to the productions' {wanted:,.10g}"
        if not given:
            raise rows.text.error(None, f"there are {wanted:,.10g} productions, but no attractions")
        notes.assumed(rows.place(), change)
        warnings.warn(f"{rows.place()}: {change}", stacklevel=2)
    ends[1] *= (totals[0] / np.where(totals[1] > 0, totals[1], 1.0))[:, None]
    shares = options.demand_scale * (classes.amounts("share", 1.0)[:, None] if classes else 1.0)
    parts: Any = [
        dict(zip(names, table * shares, strict=True)) if classes else table[0] * shares for table in ends
    ]
    return Gravity(zones, parts[0], parts[1], options.beta or 0.0, intrazonal)
