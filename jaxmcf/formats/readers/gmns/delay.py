"""What makes up a GMNS link's travel time: its capacity, its free-flow time and its volume-delay function."""

import re

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers.contents import Overrides
from jaxmcf.formats.readers.gmns.folder import Folder
from jaxmcf.formats.readers.gmns.settings import MINUTES_AN_HOUR, Settings
from jaxmcf.formats.readers.gmns.units import METRES, Units
from jaxmcf.formats.rows import Rows
from jaxmcf.model import checks
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.costs.akcelik import DELAY_PARAMETER_RANGE
from jaxmcf.model.errors import InputError

CAPACITY_PER = "lane", "link"
MOST_LANE_CAPACITY = 2600  # vehicles an hour; no lane carries more
SUSPECT_MEDIAN_MINUTES = 120  # if the median link takes longer, the units are likely wrong
SHORTEST_PERIOD = 1e-6  # hours
CONICAL_BETA_TOLERANCE = 1e-3  # relative; a file's beta is rounded

VDF_TYPES = "bpr", "conical", "qvdf", "bpr2", "inrets", "akcelik", "sandag"  # by TAPLite's numbers, from 0
APPLIED_TYPES = "bpr", "conical", "akcelik"
LIKE_BPR = "bpr", "bpr2", "sandag"  # their alpha and beta mean what BPR's do


def capacities(folder: Folder, settings: Settings, given: Overrides, is_allowed: Bools) -> Floats:
    """Return each link's capacity over all its lanes and the whole period; 0 if it has no lane or no use."""
    links = folder.links
    lanes, own, of_period = (
        links.amounts(*both) for both in (("lanes", 1.0), ("capacity", np.inf), ("vdf_cap", np.nan))
    )
    is_hourly = np.isnan(of_period)
    if given.period_hours is not None:
        checks.setting(given.period_hours, "period_hours", least=SHORTEST_PERIOD, most=checks.LARGEST)
        if not is_hourly.all():
            notes.unused(
                links.text.place(), "--period-hours does not act on VDF_cap, which is for the period"
            )
    peak_factor = links.amounts("vdf_plf", 1.0)
    links.require((peak_factor > 0) & (peak_factor < np.inf), "vdf_plf", "a number above 0")
    factor = (given.period_hours or settings.period_hours()) * peak_factor
    wide = own[is_allowed & is_hourly & (lanes > 1) & (own < np.inf)]
    if _is_per_lane(folder, settings, given, wide):
        factor = factor * lanes
    with np.errstate(all="ignore"):
        capacity = np.where(is_hourly, np.where(lanes > 0, own * factor, 0.0), of_period)
    capacity[~is_allowed] = 0.0
    if unlimited := np.count_nonzero((capacity == np.inf) & ~links.is_given("capacity") & is_hourly):
        has_column = not {"capacity", "vdf_cap"}.isdisjoint(links.columns)
        which = (
            f"{unlimited:,} of the {len(links):,} links have an empty" if has_column else "the links have no"
        )
        notes.assumed(links.text.place(), f"{which} capacity, and so never congest", warns=has_column)
    return capacity


def _is_per_lane(folder: Folder, settings: Settings, given: Overrides, wide: Floats) -> bool:
    """Whether a capacity is one lane's, as the specification says. `wide` are those that depend on it."""
    if given.capacity_per not in (None, *CAPACITY_PER):
        raise InputError(f"capacity_per is {given.capacity_per!r}; choose from {', '.join(CAPACITY_PER)}")
    if given.capacity_per is not None or len(wide) == 0 or folder.is_for_taplite or settings.are_taplites:
        return given.capacity_per != "link"
    # Before its version 1, osm2gmns wrote the capacity of a lane, and the column from_biway.
    is_osm2gmns = folder.is_from_osm2gmns and folder.heading("frombiway") is None
    place, is_high = folder.links.text.place(), bool(np.median(wide) > MOST_LANE_CAPACITY)
    if is_osm2gmns or folder.is_from_aequilibrae:
        guess = f"a capacity is for all lanes, as {'osm2gmns' if is_osm2gmns else 'AequilibraE'} writes it"
        notes.assumed(place, f"{guess}; --capacity-per lane overrides that", warns=True)
        return False
    doubt = f", though a lane seldom carries {np.median(wide):g}" if is_high else ""
    notes.assumed(
        place, f"a capacity is for one lane{doubt}; --capacity-per link overrides that", warns=is_high
    )
    return True


def stated_minutes(links: Rows) -> Floats:
    """Return the free-flow times that the links give outright; NaN where one gives none."""
    return _first_known(links.amounts("vdf_fftt", np.nan), links.amounts("free_flow_time", np.nan))


def lengths(links: Rows, units: Units) -> Floats:
    """Return each link's length, in what a unit of speed covers in an hour; NaN if unknown."""
    # TAPLite passes over a vdf_length_mi below 0.
    miles = _given(links, "vdf_length_mi")
    by_miles = np.where(miles >= 0, miles * METRES["mi"] / units.metres_an_hour, np.nan)
    return _first_known(by_miles, links.amounts("length", np.nan) * units.length_factor)


def free_flow_minutes(links: Rows, units: Units, given: Overrides, is_open: Bools) -> Floats:
    """Return each link's stated time, or else its length over its speed; inf if it is closed."""
    speed, mile = links.amounts("free_speed", np.nan), METRES["mi"] / units.metres_an_hour
    if given.speed_unit is not None and any(links.cells("vdf_free_speed_mph")):
        notes.unused(links.text.place(), "--speed-unit does not act on vdf_free_speed_mph, which goes first")
    if given.length_unit is not None and any(links.cells("vdf_length_mi")):
        notes.unused(links.text.place(), "--length-unit does not act on vdf_length_mi, which goes first")
    raw = (re.fullmatch(r"([\d.]+) *mph", cell) for cell in links.cells("free_speed_raw"))
    is_in_mph = np.array([as_number(match[1]) if match else np.nan for match in raw]) == speed
    if is_in_mph.any() and mile != 1 and given.speed_unit is None:
        guess = f"{is_in_mph.sum():,} speeds are in mph, as their free_speed_raw says"
        notes.assumed(links.text.place(), f"{guess}; --speed-unit overrides that", warns=True)
        speed = np.where(is_in_mph, mile * speed, speed)
    with np.errstate(all="ignore"):
        driven = (
            MINUTES_AN_HOUR
            * lengths(links, units)
            / _first_known(mile * links.amounts("vdf_free_speed_mph", np.nan), speed)
        )
    minutes = _first_known(stated_minutes(links), np.where(driven < np.inf, driven, np.nan))
    if np.isnan(minutes[is_open]).any():
        minutes = _first_known(minutes, links.amounts("travel_time", np.nan))
    if len(untimed := np.flatnonzero(is_open & ~np.isfinite(minutes))):
        count = f"; {len(untimed):,} links lack them" if len(untimed) > 1 else ""
        raise links.error(
            untimed[0], f"a link needs a length and a free_speed above 0, or else a VDF_fftt{count}"
        )
    if is_open.any() and (median := np.median(minutes[is_open])) > SUSPECT_MEDIAN_MINUTES:
        doubt = f"the median link takes {median / MINUTES_AN_HOUR:.0f} hours"
        notes.assumed(links.text.place(), f"{doubt}; if that is wrong, give --length-unit", warns=True)
    return np.where(is_open, minutes, np.inf)


def with_functions(links: Rows, capacity: Floats) -> Rows:
    """Return the links with the columns `function`, `alpha` and so on, as a table of arcs has them."""
    kind = np.array([_vdf_type(word) for word in links.cells("vdf_type")])
    links.require(
        kind != "", "vdf_type", f"a number from 0 to {len(VDF_TYPES) - 1}, or one of {', '.join(VDF_TYPES)}"
    )
    alpha, beta = (
        _first_known(*(_given(links, name) for name in both)) for both in (("alpha", "b"), ("beta", "power"))
    )
    for name in sorted(set(kind.tolist()) - set(APPLIED_TYPES)):
        parameters = "their own" if name in LIKE_BPR else "its usual"
        what = f"the delay function {name} is not applied; its {np.sum(kind == name):,} links have BPR"
        notes.unused(links.text.place(), f"{what}, with {parameters} alpha and beta")
    is_bpr, is_conical, is_akcelik = np.isin(kind, LIKE_BPR), kind == "conical", kind == "akcelik"
    conic_a, conic_b = (_given(links, name) for name in ("conic_a", "conic_b"))
    alpha = np.where(is_conical & (conic_a > 0), conic_a, alpha)
    beta = np.where(
        is_conical & ((conic_a > 0) | (conic_b > 0)), np.where(conic_b > 0, conic_b, np.nan), beta
    )
    with np.errstate(all="ignore"):
        is_other_beta = np.abs(beta * (2 * alpha - 2) / (2 * alpha - 1) - 1) > CONICAL_BETA_TOLERANCE
        # TAPLite's delay is alpha * (x - 1 + sqrt((x - 1) ** 2 + beta * x)), which is Akcelik's at these.
        period, delay_parameter = 4 * alpha, np.clip(beta * capacity / 8, *DELAY_PARAMETER_RANGE)
    if count := np.count_nonzero(is_conical & is_other_beta):
        notes.unused(
            links.text.place(),
            f"not using the beta of {count:,} conical links, since their alpha implies another",
        )
    functions = np.where(np.isin(kind, APPLIED_TYPES), kind, "bpr").tolist()
    return Rows(links.text, links.line, {**links.columns, "function": functions}).with_numbers(
        alpha=np.where(is_bpr | is_conical, alpha, np.nan),
        beta=np.where(is_bpr, beta, np.nan),
        period=np.where(is_akcelik, period, np.nan),
        delay_parameter=np.where(is_akcelik, delay_parameter, np.nan),
    )


def _vdf_type(word: str) -> str:
    """Return a name from VDF_TYPES, or "" for an unknown one."""
    if not word or as_number(word) in range(len(VDF_TYPES)):
        return VDF_TYPES[int(as_number(word or "0"))]
    name = word.lower().replace("ç", "c")
    return "conical" if name == "conic" else name if name in VDF_TYPES else ""


def _given(links: Rows, name: str) -> Floats:
    """Parse a column of any numbers; NaN where it is empty."""
    if name not in links.columns:
        return np.full(len(links), np.nan)
    return np.where(links.is_given(name), links.numbers(name, empty=0.0), np.nan)


def _first_known(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)
