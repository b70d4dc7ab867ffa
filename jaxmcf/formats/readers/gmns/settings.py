"""What the settings beside a GMNS network say of its period and its demand files."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers.gmns.sections import HOURS, MODE_KEYS, NUMBERS, all_sections, first_of
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.spreadsheet import normalised, note_unused

MINUTES_AN_HOUR, HOURS_A_DAY = 60, 24

# What each tool calls a section, or its own file, once normalised.
_SECTIONS = {
    "general": ("settings", "assignment"),
    "units": ("unit",),
    "agents": ("agents", "agenttype"),
    "modes": ("modetype", "modetypes"),
    "periods": ("demandperiod", "demandperiods"),
    "demands": ("demandfilelist", "demandfiles"),
    "link types": ("linktype", "linktypes"),
}
_IDLE_SECTIONS = "departuretimeprofile", "simulation", "outputfileconfiguration"  # for a static assignment
_APPLIED = {
    *(*NUMBERS, *MODE_KEYS, "name", "firstthroughnodeid", "lengthunit", "speedunit", "timeperiod", "period"),
    *("demandperiod", "filename", "demandfile", "filesequenceno", "scenarioindexvector"),
}
# The other headings that change a tool's answer, unless they are 0.
_TELLING = r"basedemandmode|odmemode|odmeactivate|addeddelaypermile|flowtype|.*factor"
_TELLING_OF_LINK_TYPES = r".*(blocklist|alloweduses|capacity|speed|lanes|factor).*"


@dataclass(frozen=True, eq=False)
class Settings:
    """The sections that a folder has, by their names in `_SECTIONS`. Their headings are normalised."""

    sections: dict[str, Rows]

    @classmethod
    def beside(cls, path: Path) -> "Settings":
        """Read those that lie beside a file, and warn of any that could matter and is not applied."""
        sections = {}
        for title, rows in all_sections(path):
            name = next((name for name, titles in _SECTIONS.items() if normalised(title) in titles), None)
            is_off = all(word.lower() in ("0", "false") for word in first_of(rows, "activate", "enable"))
            if name is not None and len(rows):
                sections[name] = rows
            elif not is_off:
                warns = normalised(title) not in _IDLE_SECTIONS
                notes.unused(rows.text.place(), f"not using the section {title!r}", warns=warns)
        for name, rows in sections.items():
            _note_others(rows, _TELLING_OF_LINK_TYPES if name == "link types" else _TELLING)
        if len(general := sections.get("general", ())) > 1:
            notes.unused(sections["general"].text.place(), f"using only the first of its {len(general)} rows")
        return cls(sections)

    def row_with(self, section: str, heading: str) -> Rows | None:
        """Return a section's first row, if that has a field under this heading."""
        rows = self.sections.get(section)
        return rows.select(np.zeros(1, np.int64)) if rows is not None and rows.cells(heading)[0] else None

    @property
    def are_taplites(self) -> bool:
        """Whether they were written for TAPLite."""
        return any(
            self.row_with("general", heading) for heading in (*HOURS, "firstthroughnodeid", "basedemandmode")
        )

    def period_hours(self) -> float:
        """Return the hours by which the tool multiplies an hourly capacity."""
        if row := self.row_with("general", HOURS[1]):
            start, end = (row.amounts(name, np.nan) for name in HOURS)
            if not (np.isfinite(start + end)[0] and start[0] != end[0]):
                raise row.error(0, "the demand period needs starting hours, and other ending hours")
            return _noted_hours(row, float(end[0] - start[0] + HOURS_A_DAY * (end[0] < start[0])))
        if (row := self._period()) is None:
            return 1.0
        times = re.fullmatch(r"(\d\d):?(\d\d)\s*[-_]\s*(\d\d):?(\d\d)", row.cells("timeperiod")[0])
        if times is None:
            raise row.error(0, "the time_period must be like 0700_0800")
        begins, ends = (int(times[part]) + int(times[part + 1]) / MINUTES_AN_HOUR for part in (1, 3))
        hours = (ends - begins) % HOURS_A_DAY or HOURS_A_DAY
        if "agents" in self.sections and hours != 1:
            remedy = f"if the capacities are hourly, give --period-hours {hours:g}"
            notes.unused(row.text.place(), f"as in Path4GMNS, the period's length is not applied; {remedy}")
            return 1.0
        return _noted_hours(row, hours)

    def _period(self) -> Rows | None:
        """The first period, which is the one that the columns ending in 1 are for."""
        return self.row_with("periods", "timeperiod")

    def demand_files(self) -> Rows | None:
        """Return the listed demand files of the first period and the base scenario, if there is a list."""
        if (demands := self.sections.get("demands")) is None:
            return None
        periods = [period.lower() for period in first_of(demands, "demandperiod", "period")]
        listed = self._period()
        first = first_of(listed, "demandperiod", "period")[0].lower() if listed else periods[0]
        is_first = np.array([period == (first if first in periods else periods[0]) for period in periods])
        # DTALite passes over a file with a number below 0, and its base scenario is 0.
        is_first &= [not as_number(cell) < 0 for cell in demands.cells("filesequenceno")]
        is_first &= [
            "0" in (re.findall(r"\d+", cell) or ["0"]) for cell in demands.cells("scenarioindexvector")
        ]
        if not is_first.any():
            raise demands.error(0, "no demand file is listed for the first period of the base scenario")
        if not is_first.all():
            later = ", ".join(first_of(demands.select(np.flatnonzero(~is_first)), "filename"))
            notes.unused(demands.text.place(), f"not using {later}, of another period or scenario")
        return demands.select(np.flatnonzero(is_first))


def _note_others(rows: Rows, telling: str) -> None:
    """Note the settings that are not applied. Those whose headings match `telling` warn, unless 0."""
    others = [heading for heading in rows.columns if heading not in _APPLIED]
    are_set = [name for name in others if any(cell and as_number(cell) != 0 for cell in rows.columns[name])]
    note_unused(rows, others, warned=[name for name in are_set if re.fullmatch(telling, name)])


def _noted_hours(row: Rows, hours: float) -> float:
    if hours != 1:
        guess = f"the demand lasts {hours:g} hours, and capacities are for one; --period-hours overrides that"
        notes.assumed(row.text.place(), guess)
    return hours
