"""What makes up a GMNS link's travel time: its capacity, its free-flow time and its volume-delay function."""

import re

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.gmns.folder import Folder
from jaxmcf.formats.readers.gmns.periods import MINUTES_AN_HOUR
from jaxmcf.formats.readers.gmns.settings import Settings
from jaxmcf.formats.readers.gmns.units import METRES, Units
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.units import stated
from jaxmcf.model import checks
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.costs.akcelik import DELAY_PARAMETER_RANGE
from jaxmcf.model.errors import InputError

CAPACITY_PER = "lane", "link"
MOST_LANE_CAPACITY = 2600  # vehicles an hour; no lane carries more
SUSPECT_MEDIAN_MINUTES = 120  # if the median link takes longer, the units are likely wrong
SHORTEST_PERIOD = 1e-6  # hours
VDF_TYPES = "bpr", "conical", "qvdf", "bpr2", "inrets", "akcelik", "sandag"  # by TAPLite's numbers, from 0
USUAL_ALPHA, USUAL_BETA = 0.15, 4.0  # TAPLite's, under any of those


def capacities(
    folder: Folder, settings: Settings, options: Options, hours: float, open_share: Floats
) -> Floats:
    """Return each link's capacity over the whole period, on the share of its lanes that is open."""
    links = folder.links
    lanes, own = links.amounts("lanes", 1.0), links.amounts("capacity", np.inf)
    of_period = links.amounts("vdf_cap", np.nan)
    checks.setting(hours, "period_hours", least=SHORTEST_PERIOD, most=checks.LARGEST)
    if hours != 1:
        meaning = f"the demand lasts {hours:g} hours, and a capacity is for one, but VDF_cap for all"
        notes.assumed(links.place(), f"{meaning}; --period-hours overrides that")
    factor = hours * links.amounts("vdf_plf", 1.0)
    links.require((factor > 0) & (factor < np.inf), "vdf_plf", "a number above 0")
    is_wide = (open_share > 0) & np.isnan(of_period) & (lanes > 1) & (own < np.inf)
    if _is_per_lane(folder, settings, options, own[is_wide], lanes[is_wide]):
        factor = factor * lanes
    with np.errstate(all="ignore"):
        capacity = _first_known(of_period, np.where(lanes > 0, own * factor, 0.0))
        return np.where(open_share > 0, open_share * capacity, 0.0)


def _is_per_lane(
    folder: Folder, settings: Settings, options: Options, capacity: Floats, lanes: Floats
) -> bool:
    """Whether a capacity is one lane's, as the specification says. The arrays have the links that matter."""
    if options.capacity_per not in (None, *CAPACITY_PER):
        raise InputError(f"capacity_per is {options.capacity_per!r}; choose from {', '.join(CAPACITY_PER)}")
    says_so = (unit := stated(folder.links, "capacity")) is not None and "lane" in unit.per
    if options.capacity_per or says_so or len(lanes) == 0 or folder.is_gmns_plus or settings.are_taplites:
        return options.capacity_per != "link"
    # Before its version 1, osm2gmns wrote the capacity of a lane, and the column from_biway.
    is_osm2gmns, place = folder.heading("osmwayid") and not folder.heading("frombiway"), folder.links.place()
    if is_osm2gmns or folder.is_from_aequilibrae:
        guess = f"a capacity is for all lanes, as {'osm2gmns' if is_osm2gmns else 'AequilibraE'} writes it"
        notes.assumed(place, f"{guess}; --capacity-per lane overrides that")
        return False
    if np.median(capacity / lanes) <= MOST_LANE_CAPACITY < np.median(capacity):
        notes.ask(place, f"a lane seldom carries {np.median(capacity):g}; give --capacity-per link or lane")
    notes.assumed(place, "a capacity is for one lane; --capacity-per link overrides that")
    return True


def stated_minutes(links: Rows) -> Floats:
    """Return the free-flow times that the links give outright; NaN where one gives none."""
    return _first_known(links.amounts("cost", np.nan), links.amounts("free_flow_time", np.nan))


def lengths(links: Rows, units: Units) -> Floats:
    """Return each link's length, in what a unit of speed covers in an hour; NaN if unknown."""
    miles = links.optional("vdf_length_mi")  # TAPLite passes over one below 0
    by_miles = np.where(miles >= 0, miles * METRES["mi"] / units.metres_an_hour, np.nan)
    return _first_known(by_miles, links.amounts("length", np.nan) * units.length_factor)


def speeds(links: Rows, units: Units, options: Options) -> Floats:
    """Return each link's free speed in the unit of `units`; NaN if unknown."""
    speed, mile = links.amounts("free_speed", np.nan), METRES["mi"] / units.metres_an_hour
    raw = (re.fullmatch(r"([\d.]+) *mph", cell) for cell in links.cells("free_speed_raw"))
    is_in_mph = np.array([as_number(match and match[1]) for match in raw]) == speed
    if is_in_mph.any() and mile != 1 and options.speed_unit is None:
        guess = f"{is_in_mph.sum():,} speeds are in mph, as their free_speed_raw says"
        notes.assumed(links.place(), f"{guess}; --speed-unit overrides that")
        speed = np.where(is_in_mph, mile * speed, speed)
    return _first_known(mile * links.amounts("vdf_free_speed_mph", np.nan), speed)


def free_flow_minutes(links: Rows, length: Floats, speed: Floats, is_open: Bools, options: Options) -> Floats:
    """Return each link's stated time, or else its length over its speed; inf if it is closed."""
    with np.errstate(all="ignore"):
        driven = np.nan_to_num(MINUTES_AN_HOUR * length / speed, nan=np.nan, posinf=np.nan)
    own = stated_minutes(links)
    minutes = np.where(_vdf_types(links) == "qvdf", _first_known(driven, own), _first_known(own, driven))
    if np.isnan(minutes[is_open]).any():
        minutes = _first_known(minutes, links.amounts("travel_time", np.nan))
    if len(untimed := np.flatnonzero(is_open & ~np.isfinite(minutes))):
        count = f"; {len(untimed):,} links lack them" if len(untimed) > 1 else ""
        remedy = "a link needs a length and a free_speed above 0, or a time such as VDF_fftt"
        raise links.error(untimed[0], remedy + count)
    derived = driven[is_open & np.isnan(own) & ~np.isnan(driven)]
    if len(derived) and np.median(derived) > SUSPECT_MEDIAN_MINUTES and options.length_unit is None:
        doubt = f"the median link would take {np.median(derived) / MINUTES_AN_HOUR:.0f} hours"
        notes.ask(links.place(), f"{doubt}; give the --length-unit")
    return np.where(is_open, minutes, np.inf)


def with_functions(links: Rows, capacity: Floats, mph: Floats, hours: float) -> Rows:
    """Return the links with the columns `function`, `alpha` and so on, as a table of arcs has them."""
    kind = _vdf_types(links)
    alpha, beta = (_first_known(*map(links.optional, both)) for both in (("alpha", "b"), ("beta", "power")))
    conic_a, conic_b, is_conical = links.optional("conic_a"), links.optional("conic_b"), kind == "conical"
    alpha = np.where(is_conical & (conic_a > 0), conic_a, alpha)
    beta = np.where(is_conical & (conic_b > 0), conic_b, np.where(is_conical & (conic_a > 0), np.nan, beta))
    with np.errstate(all="ignore"):
        # TAPLite's delay is alpha * (x - 1 + sqrt((x - 1) ** 2 + beta * x)), which is Akcelik's at these.
        period = 4 * _first_known(alpha, USUAL_ALPHA)
        delay_parameter = np.clip(_first_known(beta, USUAL_BETA) * capacity / 8, *DELAY_PARAMETER_RANGE)
        cutoff = links.optional("cutoff_speed") / mph
    return links.with_columns(function=kind.tolist()).with_numbers(
        alpha=alpha,
        beta=beta,
        period=period,
        delay_parameter=delay_parameter,
        qvdf_cutoff=cutoff,
        qvdf_duration=links.optional("vdf_cd", 1.0) / hours,
        qvdf_n=links.optional("vdf_n"),
    )


def _vdf_types(links: Rows) -> np.ndarray:
    """Return each link's name from VDF_TYPES."""
    known = {f"{number}{end}": name for number, name in enumerate(VDF_TYPES) for end in ("", ".0")}
    known |= {name: name for name in VDF_TYPES} | {"": "bpr", "conic": "conical", "akçelik": "akcelik"}
    kind = np.array([known.get(word.lower(), "") for word in links.cells("vdf_type")])
    links.require(kind != "", "vdf_type", f"one of {', '.join(VDF_TYPES)}, or its number from 0")
    return kind


def _first_known(first: Floats, second: Floats | float) -> Floats:
    return np.where(np.isnan(first), second, first)
