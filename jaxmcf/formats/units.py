"""Units in headings, such as `capacity (Gbit/s)`. The first of each kind in a reading is the common one."""

import re
from typing import NamedTuple

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.registry import UNIT_SUFFIX
from jaxmcf.formats.rows import Rows, quoted

MILE = 1609.344
_SIZES: dict[str, dict[str, float]] = {  # by kind: each unit's spellings, without a plural's s; and its size
    "time": {"ms": 1 / 6e4, "s sec second": 1 / 60, "min minute": 1, "h hr hour": 60, "d day": 1440},
    "length": {"m meter metre": 1, "km kilometer kilometre": 1e3, "ft foot feet": 0.3048, "mi mile": MILE},
    "money": {"$ usd dollar € eur euro £ gbp": 1, "c ct cent ¢": 0.01},
    "mass": {"kg": 1, "t tonne": 1e3, "kt": 1e6, "lb": 0.45359237},
    "data": {f"{prefix}b {prefix}bit": 1e3**power for power, prefix in enumerate(("", "k", "m", "g", "t"))},
    "vehicles": {"v veh vehicle pc pce pcu trip car": 1},
    "count": {"thousand 000s 1000s x1000 k": 1e3, "million": 1e6},
    "lane": {"l ln lane": 1},
}
_SIZES["time"] |= {"wk week": 7 * 1440, "yr year": 365 * 1440}
_WORDS = {one: (kind, own[words]) for kind, own in _SIZES.items() for words in own for one in words.split()}
_SHORT = {"kph": "km/h", "kmph": "km/h", "kmh": "km/h", "kmhr": "km/h", "mph": "mi/h", "mps": "m/s"}
_SHORT |= {"vph": "veh/h", "vpd": "veh/d", "vphpl": "veh/h/ln", "pcph": "pc/h", "pcphpl": "pc/h/ln"}
FLOWS = "capacity", "demand", "background", "count", "lower"
COSTS = "cost", "latency", "free_flow_time", "travel_time", "toll", "penalty", "period"


class Unit(NamedTuple):
    kind: str
    size: float  # in minutes, metres, kilograms and so on
    per: dict[str, float]  # the sizes of what it is divided by, by their kinds
    written: str = ""


def parsed(written: str) -> Unit | None:
    """Return the unit that these words name, or None."""
    words = written.strip().lower().replace("'", "")
    words = re.sub("bps$", "b/s", _SHORT.get(words, words))
    parts = re.split(r"[ _]*(?:/|[ _]per[ _])[ _]*", words)
    first, *divisors = (_WORDS.get(word) or _WORDS.get(word.removesuffix("s")) for word in parts)
    if first is None:
        return None
    is_bytes = first[0] == "data" and "B" in written[:2] and "it" not in written
    return Unit(first[0], first[1] * (8 if is_bytes else 1), dict(filter(None, divisors)), written)


def stated(rows: Rows, role: str) -> Unit | None:
    """Return the unit in the heading of a role's column, or None."""
    heading = rows.headings.get(role) or rows.headings.get(f"{role}_ab", "")
    match = re.search(r"[(\[]([^)\]]*)", heading) or UNIT_SUFFIX.search(heading.lower())
    return parsed(match[match.lastindex or 0]) if match else None


def set_common(**units: str) -> None:
    """State the units that a format has for `cost` or `flow`, before any of its tables is read."""
    for group, written in units.items():
        if unit := parsed(written):
            notes.current().units |= {group: unit, unit.kind: unit}


def converted(rows: Rows) -> Rows:
    """Return the rows in the common units. Ask about a unit that cannot be converted to those."""
    common, changed = notes.current().units, {}
    for name in rows.headings:
        role = re.sub("_ab$|_ba$", "", name)
        if (unit := stated(rows, name)) is None or role not in (*FLOWS, *COSTS):
            continue
        if role in ("cost", "latency") or (role in FLOWS and unit.kind != "count"):
            common.setdefault("flow" if role in FLOWS else "cost", unit)
        other = common.get("flow" if role in FLOWS else "cost")
        if role in FLOWS and unit.kind != "count":
            periods = {own.per["time"] for own in (unit, other or unit) if "time" in own.per}
            if other and (len(periods) > 1 or unit.kind != other.kind):
                _ask(rows, name, f"does not fit the {other.written} of the others")
            if "lane" in unit.per and "lanes" not in rows.columns:
                _ask(rows, name, "is for one lane, and no lanes are applied here")
        elif "length" in unit.per or (role == "penalty" and unit.kind != (other and other.kind)):
            _ask(rows, name, "is not known to be in the unit of the arcs' cost")
        factor = unit.size / (1 if unit.kind == "count" else common.setdefault(unit.kind, unit).size)
        if factor != 1:
            notes.assumed(rows.place(), f"{quoted(rows.headings[name])} is multiplied by {factor:.6g}")
            changed[name] = factor * rows.optional(name)
    return rows.with_numbers(**changed)


def with_value_of_time(classes: Rows) -> Rows:
    """Return the classes with their values of time in the unit of the tolls, for a unit of the cost."""
    unit, common = stated(classes, "value_of_time"), notes.current().units
    if unit is None or "time" not in unit.per:
        return classes
    if "time" not in common:
        _ask(classes, "value_of_time", "needs the unit of the arcs' times, in a heading such as 'cost (min)'")
        return classes
    factor = unit.size / common.get("money", unit).size * common["time"].size / unit.per["time"]
    return classes.with_numbers(value_of_time=factor * classes.amounts("value_of_time", np.nan))


def _ask(rows: Rows, role: str, doubt: str) -> None:
    if role not in notes.current().options.columns:
        heading = quoted(rows.headings[role])
        notes.ask(rows.place(), f"{heading} {doubt}; --column {role}={heading} takes it as it stands")
