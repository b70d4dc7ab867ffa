"""When the demand travels, and the tables that change links, lanes and movements by time of day."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.labels import labels, require_among
from jaxmcf.formats.readers.directions import TRUE
from jaxmcf.formats.readers.gmns.folder import table
from jaxmcf.formats.registry import layout_of
from jaxmcf.formats.rows import Rows

MINUTES_AN_HOUR, MINUTES_A_DAY = 60, 1440
DAYS = "sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "holiday"  # GMNS's order
WORKING_DAYS = 1, 2, 3, 4, 5
# A value for a time of day takes the place of those that would go before it.
SUPERSEDED: dict[str, tuple[str, ...]] = dict.fromkeys(("capacity", "lanes"), ("vdf_cap",))
SUPERSEDED["free_speed"] = "cost", "free_flow_time", "vdf_free_speed_mph"
_SPAN = re.compile(r"(\d?\d):?(\d\d)(?::00)?\s*[-_]\s*(\d?\d):?(\d\d)(?::00)?")


class Period(NamedTuple):
    """A span of days and times. The default is any time of any day."""

    minutes: tuple[int, int] = (0, MINUTES_A_DAY)  # from midnight; the end may lie in the next day
    days: tuple[int, ...] = tuple(range(len(DAYS)))  # positions in DAYS, of which it could be any
    hours: float = 1.0  # by which an hourly capacity is multiplied
    number: int = 1  # that of its `VDF_` columns
    name: str = ""
    is_chosen: bool = False


def between(start: float, end: float) -> Period:
    """Return the period between these minutes of a working day."""
    return Period((round(start), round(end)), WORKING_DAYS, (end - start) / MINUTES_AN_HOUR, is_chosen=True)


def span(words: str) -> tuple[int, int] | None:
    """Parse times such as `0700_0900` or `7:00-9:00`, as minutes. 23:59 is the end of the day."""
    if (match := _SPAN.fullmatch(words)) is None or max(int(match[2]), int(match[4])) >= MINUTES_AN_HOUR:
        return None
    start, end = (MINUTES_AN_HOUR * int(match[part]) + int(match[part + 1]) for part in (1, 3))
    end += end == MINUTES_A_DAY - 1
    return (start, end + MINUTES_A_DAY * (end <= start)) if max(start, end) <= MINUTES_A_DAY else None


def in_period(rows: Rows, name: str, period: Period) -> Rows:
    """Return the table `name`, with the changes of its `_tod` table that hold in the period."""
    (key,) = layout_of(f"GMNS {name}_tod").required
    if not (changes := table(rows.text.path, f"{name}_tod")):
        return rows
    keys = np.array(labels(rows, key), object)
    require_among(changes, (key,), keys.tolist(), f"listed in {rows.text.path.name}")
    roles = [role for role in changes.columns if role not in (key, "time_day", "timeday_id")]
    values = {role: changes.cells(role) for role in roles}
    changed = (role for own in roles for role in (own, *SUPERSEDED.get(own, ())))
    columns = {role: np.array(rows.cells(role), object) for role in changed}
    for row, (own, holds) in enumerate(zip(labels(changes, key), _holding(changes, period), strict=True)):
        given = [role for role in roles if values[role][row]]
        if given and holds.any() and not holds.all():
            remedy = "give a --period that lies within or outside it, such as 0700-0800 or 'sat 0700-0800'"
            notes.ask(changes.place(row), f"this holds only at some times; {remedy}", changes.text.path.name)
            break
        for role in given if holds.all() else ():
            for other in (*SUPERSEDED.get(role, ()), role):
                columns[other][keys == own] = values[role][row] if other == role else ""
    notes.assumed(changes.place(), "its changes count where they hold for the whole period")
    return rows.with_columns(**{role: [*own] for role, own in columns.items() if any(own) or rows.has(role)})


def _holding(changes: Rows, period: Period) -> list[np.ndarray]:
    """Return, for each row, whether it holds at each minute of the period, on each of the period's days."""
    sets, minute = _time_sets(changes.text.path), np.arange(*period.minutes)
    day, found = np.array(period.days)[:, None], []
    for row, (own, name) in enumerate(zip(*map(changes.cells, ("time_day", "timeday_id")), strict=True)):
        days, _, times = (own or sets.get(name, "")).partition("_")
        if not re.fullmatch("[01]{8}", days) or (ends := span(times)) is None:
            raise changes.error(row, "it needs a time_day like 01111100_0700_0900, or a defined timeday_id")
        holds = np.zeros((len(day), len(minute)), np.bool_)
        for shift in (-1, 0, 1):  # a span may begin on the day before the period's, or on the day after
            is_on = np.array([*days])[np.where(day == DAYS.index("holiday"), day, (day + shift) % 7)] == "1"
            own_minute = minute - shift * MINUTES_A_DAY
            holds |= is_on & (ends[0] <= own_minute) & (own_minute < ends[1])
        found.append(holds)
    return found


def _time_sets(neighbour: Path) -> dict[str, str]:
    """Return each `timeday_id` as a `time_day`."""
    rows = table(neighbour, "time_set_definitions")
    columns = map(rows.cells, ("timeday_id", "start_time", "end_time", *DAYS)) if rows else ()
    return {
        name: f"{''.join(str(int(flag.lower() in TRUE)) for flag in days)}_{start}_{end}"
        for name, start, end, *days in zip(*columns, strict=True)
    }
