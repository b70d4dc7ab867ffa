"""The units of a GMNS folder's lengths and speeds: as they are stated, or as its map shows them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.labels import labels
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.gmns.folder import Folder, table
from jaxmcf.formats.readers.gmns.periods import MINUTES_AN_HOUR
from jaxmcf.formats.readers.gmns.positions import Map
from jaxmcf.formats.readers.gmns.settings import Settings
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.units import parsed, stated
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError

METRES = {"m": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344}  # in each unit of length
METRES_AN_HOUR = {"kph": METRES["km"], "mph": METRES["mi"], "mps": 3600.0}  # in each unit of speed
USUAL_SPEED = {"m": "kph", "km": "kph", "ft": "mph", "mi": "mph"}  # beside each unit of length
# A link is at least as long as the straight line between its ends, and most are hardly longer.
STRAIGHT_QUANTILE, FIT, MOST_DETOUR = 0.75, 0.12, 1.4
LONGEST_MEDIAN_METRES = 100e3  # a unit that makes the median link longer is a mistake


class Units(NamedTuple):
    """The units of the links' `length` and `free_speed`, as keys of the tables above; None if unknown."""

    length: str | None
    speed: str | None

    @property
    def metres_an_hour(self) -> float:
        """The metres an hour in one unit of speed. The default is mph, as in the tools that have one."""
        return METRES_AN_HOUR[self.speed or "mph"]

    @property
    def length_factor(self) -> float:
        """The factor from the unit of length to the distance that a unit of speed covers in an hour."""
        return 1.0 if self.length is None else METRES[self.length] / self.metres_an_hour


def units_of(folder: Folder, settings: Settings, chart: Map, given: Options, do_matter: bool) -> Units:
    """Return the units, and note their source. If they `do_matter` to the times, a conflict is a question."""
    config, links = table(folder.path, "config"), folder.links
    length = _stated(given.length_unit, "length", links, config, settings)
    speed = _stated(given.speed_unit, "speed", links, config, settings)
    length = length or ("m" if folder.layout.name == "AequilibraE's links" else None)
    lengths = folder.links.amounts("length", np.nan)
    median = float(np.median(lengths[lengths > 0])) if np.any(lengths > 0) else 0.0
    found, source = _evident_length(folder, chart, lengths, config)
    is_metric_tool = folder.heading("osmwayid") or settings.are_taplites
    if found is None and is_metric_tool and median * METRES["km"] > LONGEST_MEDIAN_METRES:
        found, source = "m", "the conventions of the tool that wrote it"
    place, remedy = folder.links.place(), "--length-unit and --speed-unit override that"
    if found is not None and length not in (None, found) and given.length_unit is None:
        taken = found if median * METRES[length or found] > LONGEST_MEDIAN_METRES else length
        doubt = f"the lengths are said to be in {length}, but by {source} they are in {found}"
        if taken == length and do_matter and source == "the coordinates" and chart.is_in_degrees:
            notes.ask(place, f"{doubt}; give the --length-unit")
        notes.assumed(place, f"{doubt}; taking {taken}, and --length-unit overrides that")
        length = taken
    is_guessed = length is None and found is not None
    guesses = [f"lengths are in {found}, by {source}"] if is_guessed else []
    length = length or found
    if speed is None and "free_speed" in folder.links.columns:
        in_mph = folder.links.amounts("vdf_free_speed_mph", np.nan)
        speed = _fitting(_ratios(METRES["mi"] * in_mph, links.amounts("free_speed", np.nan)), METRES_AN_HOUR)
        speed = speed or USUAL_SPEED.get(length or "")
        guesses += [f"speeds are in {speed}"] if speed else []
    units = Units(length, speed or USUAL_SPEED.get(length or ""))
    if length is None and do_matter:
        guesses.append("an hour at a speed of 1 covers a length of 1")
    if guesses:
        notes.assumed(place, f"{', and '.join(guesses)}; {remedy}")
    return units


def _stated(given: str | None, name: str, links: Rows, config: Rows | None, settings: Settings) -> str | None:
    """Return the unit of `length` or `speed`: by the user, the heading, config.csv or the settings."""
    known = METRES if name == "length" else METRES_AN_HOUR
    heading = stated(links, name.replace("speed", "free_speed"))
    if (words := given or (heading and heading.written)) is not None:
        if (unit := _unit(str(words), known)) is None:
            raise InputError(f"{name}_unit is {words!r}; choose from {', '.join(known)}")
        return unit
    own = settings.row_with("units", key := f"{name}unit")
    for rows, column in ((config, name.replace("length", "long_length")), (own, key)):
        if rows and rows.cells(column)[0]:
            unit = _unit(rows.cells(column)[0], known)
            rows.require(np.array([unit is not None]), column, f"one of {', '.join(known)}")
            return unit
    return None


def _unit(words: str, known: Mapping[str, float]) -> str | None:
    """Return the key in `known` of the unit that these words name."""
    if (unit := parsed(words)) is None or unit.kind != "length" or bool(unit.per) == (known is METRES):
        return None
    size = unit.size * MINUTES_AN_HOUR / unit.per.get("time", MINUTES_AN_HOUR)
    return next((name for name, own in known.items() if np.isclose(own, size)), None)


def _evident_length(
    folder: Folder, chart: Map, lengths: Floats, config: Rows | None
) -> tuple[str | None, str]:
    """Return the unit that the links' other lengths or the coordinates show, and which of them does."""
    in_miles = folder.links.amounts("vdf_length_mi", np.nan)
    if unit := _fitting(_ratios(METRES["mi"] * in_miles, lengths), METRES):
        return unit, "vdf_length_mi"
    start, end = (chart.of_nodes(labels(folder.links, name)) for name in ("tail", "head"))
    ratios = _ratios(np.hypot(*(end - start).T), lengths)
    is_in_feet = config and _unit(config.cells("short_length")[0], METRES) == "ft"
    of_map = ("m",) if chart.is_in_degrees else ("ft", "m") if is_in_feet else ("m", "ft")
    fits = (_fitting(ratios * METRES[unit], METRES) for unit in of_map)
    return next(filter(None, fits), None), "the coordinates"


def _ratios(above: Floats, below: Floats) -> Floats:
    is_known = (above > 0) & (below > 0) & np.isfinite(above) & np.isfinite(below)
    with np.errstate(all="ignore"):
        return above[is_known] / below[is_known]


def _fitting(ratios: Floats, sizes: Mapping[str, float]) -> str | None:
    """Return the unit whose size these ratios are, but for the detours that make some of them smaller."""
    if len(ratios) == 0 or not np.isfinite(ratios).all():
        return None
    median, straight = np.quantile(ratios, (0.5, STRAIGHT_QUANTILE))
    fits = (
        unit
        for unit, size in sizes.items()
        if abs(straight - size) <= FIT * size <= FIT * MOST_DETOUR * median
    )
    return next(fits, None)
