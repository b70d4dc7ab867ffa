"""Delimited tables as people really save them."""

import csv
import difflib
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from jaxmcf.formats.rows import Rows, as_number, quoted
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import Label

DELIMITERS = ",;\t|"
TITLE_LINES = 20  # how far down a header is looked for
TOTALS = "total", "totals", "sum", "grand total"

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,30})(?:[.,]0+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 or 1.234: a thousand, or about one?


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table, each with the other names that it goes by."""

    kind: str
    synonyms: Mapping[str, Sequence[str]]
    required: Sequence[str]
    numeric: Sequence[str]
    has_others: bool = False  # whether columns that are of no use here are usual

    def column(self, heading: str) -> str | None:
        key = _plain(heading)
        return next(
            (name for name, others in self.synonyms.items() if key == _plain(name) or key in others), None
        )


def find_header(text: Text, layout: Layout) -> tuple[int, str] | None:
    """The header's line and its delimiter."""
    for number, line in enumerate(text.lines[:TITLE_LINES], 1):
        for delimiter in DELIMITERS:
            found = {layout.column(cell) for cell in line[:10_000].split(delimiter)} - {None}
            if found and set(layout.required) <= found and len(found) >= _most_known(line, layout):
                return number, delimiter
    return None


def read_table(text: Text, layout: Layout) -> Rows:
    """The known columns under their own names, trimmed, with decimal points."""
    header = find_header(text, layout)
    if header is None:
        raise text.error(1, f"expected {layout.kind}, under a header that has {', '.join(layout.required)}")
    (line, headings), *body = records(text, *header)
    while not headings[-1]:
        headings.pop()
    for number, cells in body:
        if len(cells) < len(headings) or any(cells[len(headings) :]):
            raise text.error(number, f"expected {len(headings)} fields, as in the header, found {len(cells)}")
    places = _places(text, line, headings, layout)
    columns = {name: [cells[place] for _, cells in body] for name, place in places.items()}
    rows = Rows(text, [number for number, _ in body], columns)
    numeric = [name for name in layout.numeric if name in columns]
    rows = with_decimal_points(rows, numeric, header[1])
    if body and any(cell.lower() in TOTALS for cell in body[-1][1]):
        _refuse_totals(rows, numeric)
    return rows


def with_decimal_points(rows: Rows, numeric: list[str], delimiter: str) -> Rows:
    if not _has_decimal_commas(rows, numeric, delimiter):
        return rows
    changed = {name: [cell.replace(",", ".") for cell in rows.columns[name]] for name in numeric}
    return Rows(rows.text, rows.line, {**rows.columns, **changed})


def label(cell: str) -> Label:
    """`7` and `7.0` are the integer 7; `007` stays text. A spreadsheet's guarding `'` is dropped."""
    integer = _INTEGER.fullmatch(cell)
    return int(integer[1]) if integer else cell[1:] if _is_guarded(cell) else cell


def labels(rows: Rows, name: str) -> list[Label]:
    meaning: dict[str, Label] = {}
    for row, cell in enumerate(rows.columns[name]):
        if cell not in meaning:
            if not cell:
                raise rows.error(row, f"{name} is empty; it must be a label")
            meaning[cell] = label(cell)
    return [meaning[cell] for cell in rows.columns[name]]


def guarded(label: Label) -> Label:
    """Text that a spreadsheet would run as a formula gets a leading `'`."""
    return f"'{label}" if isinstance(label, str) and _is_guarded(f"'{label}") else label


def _refuse_totals(rows: Rows, numeric: list[str]) -> None:
    """A node may be called Total, so the numbers must add up too."""
    for name in numeric:
        *others, last = (as_number(cell or "0") for cell in rows.columns[name])
        if last and math.isclose(sum(others), last, rel_tol=1e-3):
            raise rows.error(len(rows) - 1, "this looks like a row of totals; remove it")


def _is_guarded(cell: str) -> bool:
    return cell.startswith("'") and cell.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r"))


def _plain(heading: str) -> str:
    """Lower case, without punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", heading.lower())


def _most_known(line: str, layout: Layout) -> int:
    return max(
        len({layout.column(cell) for cell in line[:10_000].split(mark)} - {None}) for mark in DELIMITERS
    )


def records(text: Text, first: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line + "\n" for line in text.lines[first - 1 :])
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any("\n" in cell for cell in record) and "".join(text.lines[number - 1 :]).count('"') % 2:
                raise text.error(number, "a quotation mark is never closed")
            if any(cells):
                yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        raise text.error(number, f"not a row of a table ({error})") from None


def _places(text: Text, line: int, headings: list[str], layout: Layout) -> dict[str, int]:
    places: dict[str, int] = {}
    for name in layout.synonyms:
        matches = [place for place, heading in enumerate(headings) if layout.column(heading) == name]
        exact = [place for place in matches if _plain(headings[place]) == _plain(name)]
        if len(exact or matches) > 1:
            both = " and ".join(quoted(headings[place]) for place in exact or matches)
            raise text.error(line, f"{both} could each be the {name}; keep one, and call it {name!r}")
        if matches:
            places[name] = (exact or matches)[0]
        elif name in layout.required:
            raise text.error(line, f"the header has no column {name!r}")
    if layout.has_others:
        return places
    missing = [name for name in layout.synonyms if name not in places]
    unknown = [heading for place, heading in enumerate(headings) if place not in places.values()]
    for heading in unknown:
        for name in difflib.get_close_matches(_plain(heading), missing, 1, 0.8):
            raise text.error(
                line, f"unknown column {quoted(heading)}; call it {name!r}, or something unlike that"
            )
    if unknown:
        warnings.warn(f"{text.path}, line {line}: not using {', '.join(map(quoted, unknown))}", stacklevel=2)
    return places


def _has_decimal_commas(rows: Rows, numeric: list[str], delimiter: str) -> bool:
    """Decided for the whole table by the numbers that can be read one way only."""
    marked = {
        mark: [
            (name, row, cell)
            for name in numeric
            for row, cell in enumerate(rows.columns[name])
            if mark in cell
        ]
        for mark in ".,"
    }
    usual = "," if delimiter == ";" else "."
    certain = [
        mark for mark, cells in marked.items() if not all(_GROUPED.fullmatch(cell) for *_, cell in cells)
    ]
    decimal = certain[0] if len(certain) == 1 else usual
    for name, row, cell in marked["." if decimal == "," else ","][:1]:
        raise rows.error(
            row, f"{name} {quoted(cell)} is ambiguous; use one decimal mark throughout, and no digit groups"
        )
    return decimal == ","
