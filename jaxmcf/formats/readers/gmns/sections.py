"""The settings files of assignment tools, as titled tables whose headings are normalised.

TAPLite has `settings.csv` as one row under a header, and `mode_type.csv`. DTALite and Path4GMNS have
sections: in `settings.yml`, in a `settings.csv` whose sections begin with `[name]`, or as a file for each.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxmcf.formats import notes
from jaxmcf.formats.readers.gmns.folder import table_file
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.spreadsheet import (
    DELIMITERS,
    Layout,
    find_header,
    normalised,
    records,
    with_decimal_points,
)
from jaxmcf.formats.text import Text, beside, load
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra

MODE_KEYS = "modetype", "agenttype", "type"  # the headings under which a mode is named
HOURS = "demandperiodstartinghours", "demandperiodendinghours"
NUMBERS = *HOURS, "vot", "pce", "operatingcost", "scalefactor", "loadingscalefactor"

_FILES = "settings", "mode_type", "demand_period", "demand_file_list", "link_type"
_USUAL_HEADINGS = "numberofiterations", "firstthroughnodeid", "basedemandmode", "timeperiod", "linktype"
_ANY_SECTION = Layout("settings", dict.fromkeys((*_USUAL_HEADINGS, *MODE_KEYS, *HOURS), ()), (), ())

Record = tuple[int, dict[str, str]]  # a line's number, and its fields by heading


def all_sections(path: Path) -> Iterator[tuple[str, Rows]]:
    """Yield each section's title and rows."""
    for name in _FILES:
        if (file := table_file(path, name)) is not None:
            yield from _table_sections(load(file), name)
    if (file := beside(path, "settings.yml", "settings.yaml")) is not None:
        try:
            yaml = extra("yaml", "reading it")
        except InputError as error:
            notes.unused(file, f"its modes, periods and units are not applied: {error}")
        else:
            yield from _yaml_sections(load(file), yaml)


def _table_sections(text: Text, title: str) -> Iterator[tuple[str, Rows]]:
    """A table is one section with this title, unless its rows begin others with `[title]`."""
    is_sectioned = any(line.lstrip('"').startswith("[") for line in text.lines)
    commonest = max(DELIMITERS, key="".join(text.lines).count)
    header = (1, commonest) if is_sectioned else find_header(text, _ANY_SECTION)
    if header is None:
        notes.unused(text.place(), "not using this file, as none of its headings is known")
        return
    (first_line, delimiter), sections = header, dict[str, list[Record]]()
    headings: list[str] = []
    for line, cells in records(text, first_line, delimiter):
        if cells[0].startswith("[") or not (headings or is_sectioned):
            title = cells[0].strip("[]") if is_sectioned else title
            headings, sections[title] = [*map(normalised, cells)], []
        elif headings and any(cells[len(headings) :]):
            raise text.error(line, f"expected {len(headings)} fields, as in the header, found {len(cells)}")
        elif headings:
            sections[title].append((line, dict(zip(headings, cells, strict=False))))
    for title, found in sections.items():
        rows = _as_rows(text, found)
        yield title, with_decimal_points(rows, [name for name in NUMBERS if name in rows.columns], delimiter)


def _yaml_sections(text: Text, yaml: Any) -> Iterator[tuple[str, Rows]]:
    """A section is a mapping, or a list of them. Only its nodes are built, and so no object of the file's."""
    try:
        root = yaml.compose(text.content, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise text.error(mark and mark.line + 1, "not well-formed YAML") from None

    def record(node: Any) -> Record:
        plain = ((key, value) for key, value in node.value if isinstance(value, yaml.ScalarNode))
        fields = {
            normalised(str(key.value)): "" if value.tag.endswith("null") else value.value
            for key, value in plain
        }
        return node.start_mark.line + 1, fields

    def entries(section: Any) -> list[Any]:
        items = section.value if isinstance(section, yaml.SequenceNode) else [section]
        return [item for item in items if isinstance(item, yaml.MappingNode)]

    for title, section in root.value if isinstance(root, yaml.MappingNode) else ():
        yield str(title.value), _as_rows(text, [*map(record, entries(section))])
        # Such as a period's special event.
        for key, inner in (pair for entry in entries(section) for pair in entry.value if entries(pair[1])):
            yield f"{title.value}.{key.value}", _as_rows(text, [*map(record, entries(inner))])


def first_of(rows: Rows, *headings: str) -> list[str]:
    """Return the first of these columns that the table has; empty fields if it has none."""
    return list(rows.cells(next((heading for heading in headings if heading in rows.columns), "")))


def _as_rows(text: Text, found: list[Record]) -> Rows:
    headings = dict.fromkeys(heading for _, fields in found for heading in fields if heading)
    columns = {heading: [fields.get(heading, "") for _, fields in found] for heading in headings}
    return Rows(text, [line for line, _ in found], columns)
