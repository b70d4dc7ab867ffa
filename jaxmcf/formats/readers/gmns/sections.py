"""The settings files of assignment tools, as titled tables whose headings are normalised.

TAPLite has `settings.csv` as one row under a header, and `mode_type.csv`. DTALite and Path4GMNS have
sections: in `settings.yml`, in a `settings.csv` whose sections begin with `[name]`, or as a file for each.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_list, as_text
from jaxmcf.formats.grid import grid_under, headers
from jaxmcf.formats.registry import NUMERIC, layout_of
from jaxmcf.formats.roles import normalised
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.table import find_header, with_decimal_points
from jaxmcf.formats.text import Text, beside, load, table_beside
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra

_FILES = "settings", "mode_type", "demand_period", "demand_file_list", "link_type"

Record = tuple[int, dict[str, str]]  # a line's number, and its fields by heading


def all_sections(path: Path) -> Iterator[tuple[str, Rows]]:
    """Yield each section's title and rows."""
    for name in _FILES:
        if (file := table_beside(path, name)) is not None:
            yield from _table_sections(load(file), name)
    if (file := beside(path, "settings.yml", "settings.yaml")) is not None:
        try:
            yaml = extra("yaml", "reading it")
        except InputError as error:
            notes.ask(file, f"it may have modes, periods and units, but {error}", file.name)
        else:
            yield from _yaml_sections(load(file), yaml)


def _table_sections(text: Text, title: str) -> Iterator[tuple[str, Rows]]:
    """A table is one section with this title, unless its rows begin others with `[title]`."""
    first = next((header for header in headers(text) if header.headings[0].startswith("[")), None)
    if (header := first or find_header(text, layout_of("settings"))) is None:
        notes.ask(text.place(), "none of its headings is known", text.path.name)
        return
    width = max(line.count(header.separator) + 1 for line in text.lines) if first and text.content else 0
    header = header._replace(headings=header.headings + [""] * (width - len(header.headings)))
    lines, columns = grid_under(text, header, is_ragged=True)
    sections, headings = dict[str, list[Record]](), list[str]()
    body = zip(lines.tolist(), *(map(as_text, as_list(cells)) for cells in columns), strict=True)
    for line, *cells in [(header.line, *header.headings), *body]:
        if not headings or (first and cells[0].startswith("[")):
            title = cells[0].strip("[]") if first else title
            headings, sections[title] = [*map(normalised, cells)], []
        else:
            sections[title].append((line, dict(zip(headings, cells, strict=False))))
    for title, found in sections.items():
        rows = _as_rows(text, found)
        yield title, with_decimal_points(rows, [*filter(NUMERIC.fullmatch, rows.columns)], header.separator)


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
    kept = (heading for heading in headings if not notes.ignores(text.place(), repr(heading), heading))
    columns = {heading: [fields.get(heading, "") for _, fields in found] for heading in kept}
    return Rows(text, [line for line, _ in found], columns)
