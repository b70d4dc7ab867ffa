"""What the settings beside a GMNS network say of its period and its demand files."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers.gmns.periods import DAYS, Period, between, span
from jaxmcf.formats.readers.gmns.sections import all_sections, first_of
from jaxmcf.formats.registry import layout_of
from jaxmcf.formats.roles import normalised, review
from jaxmcf.formats.rows import Rows
from jaxmcf.model.errors import InputError

HOURS = "demandperiodstartinghours", "demandperiodendinghours"
SECTIONS = {  # what each tool calls a section, or its own file
    "general": ("settings", "assignment"),
    "units": ("unit",),
    "agents": ("agents", "agenttype"),
    "modes": ("modetype", "modetypes"),
    "periods": ("demandperiod", "demandperiods"),
    "demands": ("demandfilelist", "demandfiles"),
    "link types": ("linktype", "linktypes"),
}
IDLE_SECTIONS = "departuretimeprofile", "simulation", "outputfileconfiguration"  # for a static assignment


@dataclass(frozen=True, eq=False)
class Settings:
    """The sections that a folder has, by their names in `SECTIONS`. Their headings are normalised."""

    sections: dict[str, Rows]

    @classmethod
    def beside(cls, path: Path) -> "Settings":
        """Read those that lie beside a file, and ask about any that bears on the answer unapplied."""
        sections = {}
        for title, rows in all_sections(path):
            name = next((name for name, titles in SECTIONS.items() if normalised(title) in titles), None)
            is_off = all(word.lower() in ("0", "false") for word in first_of(rows, "activate", "enable"))
            if notes.ignores(rows.place(), f"the section {title!r}", title):
                continue
            if name is not None and len(rows):
                sections[name] = rows
                layout = layout_of("link types" if name == "link types" else "settings")
                others = {key: cells for key, cells in rows.columns.items() if key not in layout.roles}
                review(Rows(rows.text, rows.line, {}, others=others), layout)
            elif is_off or normalised(title) in IDLE_SECTIONS:
                notes.unused(rows.place(), f"not using the section {title!r}")
            else:
                notes.ask(rows.place(), f"the section {title!r} is not applied", title)
        if len(general := sections.get("general", ())) > 1:
            notes.ask(sections["general"].text.place(), f"it has {len(general)} rows of settings; keep one")
        return cls(sections)

    def row_with(self, section: str, heading: str) -> Rows | None:
        """Return a section's first row, if that has a field under this heading."""
        rows = self.sections.get(section)
        return rows.select(np.zeros(1, np.int64)) if rows is not None and rows.cells(heading)[0] else None

    @property
    def are_taplites(self) -> bool:
        """Whether they were written for TAPLite."""
        return any(
            self.row_with("general", name) for name in (*HOURS, "firstthroughnodeid", "basedemandmode")
        )

    def period(self, asked: str | None) -> Period:
        """Return the period that the user names, or else the only one that the settings give demand."""
        listed = self._periods()
        if asked is None:
            demands = self.sections.get("demands")
            used = {*map(str.lower, first_of(demands, "demandperiod", "period"))} if demands else set()
            listed = [one for one in listed if one.name in used] or listed
            if len(listed) > 1:
                names = ", ".join(one.name or str(one.number) for one in listed)
                notes.ask(
                    self.sections["periods"].place(), f"it has the periods {names}; give one as --period"
                )
            if listed and "agents" in self.sections:
                notes.assumed(
                    self.sections["agents"].place(), "as in Path4GMNS, capacities are for the whole period"
                )
            return listed[0] if listed else Period()
        first, _, rest = (words := str(asked).strip().lower()).partition(" ")
        days = tuple(day for day, name in enumerate(DAYS) if rest and first in (name, name[:3]))
        words = rest.strip() if days else words
        found = [one for one in listed if words in (one.name, str(one.number)) or one.minutes == span(words)]
        if not found and (minutes := span(words)) and len(listed) < 2:
            found = [between(*minutes)]
        elif not found and not listed and re.fullmatch("[1-9][0-9]?", words):
            found = [Period(number=int(words))]
        if not found:
            known = [one.name or str(one.number) for one in listed] + ["times like 0700-0900"] * (
                len(listed) < 2
            )
            raise InputError(f"period is {asked!r}; give {' or '.join(known)}")
        return found[0]._replace(days=days or found[0].days, is_chosen=True)

    def _periods(self) -> list[Period]:
        """Return TAPLite's one period, or those of DTALite or Path4GMNS."""
        if row := self.row_with("general", HOURS[1]):
            start, end = (row.amounts(name, np.nan).item() for name in HOURS)
            if not (start != end and start <= 24 and end <= 48):
                raise row.error(0, "the demand period needs starting hours, and other ending hours")
            return [between(60 * start, 60 * (end + 24 * (end < start)))]
        rows, found = self.sections.get("periods"), []
        columns = (first_of(rows, "demandperiod", "period"), rows.cells("timeperiod")) if rows else ()
        for number, (name, times) in enumerate(zip(*columns, strict=True), 1):
            if rows and times and span(times) is None:
                raise rows.error(number - 1, "the time_period must be like 0700_0800")
            own = between(*minutes) if (minutes := span(times)) else Period(is_chosen=True)
            hours = 1.0 if "agents" in self.sections else own.hours  # Path4GMNS applies no period's length
            found.append(own._replace(hours=hours, number=number, name=name.lower()))
        return found

    def demand_files(self, period: Period) -> Rows | None:
        """Return the listed demand files of this period and the base scenario, if there is a list."""
        if (demands := self.sections.get("demands")) is None:
            return None
        periods = [name.lower() for name in first_of(demands, "demandperiod", "period")]
        if len(set(periods)) > 1 and not period.name:
            notes.ask(demands.place(), "its files are for several periods; define those, or keep one's")
        own = period.name if period.name and len(self._periods()) > 1 and any(periods) else periods[0]
        is_taken = np.array([name == (period.name if period.name in periods else own) for name in periods])
        # DTALite passes over a file with a number below 0, and its base scenario is 0.
        is_taken &= [not as_number(cell) < 0 for cell in demands.cells("filesequenceno")]
        is_taken &= [
            "0" in (re.findall(r"\d+", cell) or ["0"]) for cell in demands.cells("scenarioindexvector")
        ]
        if not is_taken.any():
            raise demands.error(0, "no demand file is listed for this period of the base scenario")
        if not is_taken.all():
            others = ", ".join(first_of(demands.select(np.flatnonzero(~is_taken)), "filename"))
            notes.unused(demands.place(), f"not using {others}, of another period or scenario")
        return demands.select(np.flatnonzero(is_taken))
