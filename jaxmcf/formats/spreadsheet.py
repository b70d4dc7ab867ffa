"""Delimited tables as people really save them.

A table may have a title above its header, any of four delimiters, headings in any case or under a synonym,
and decimal commas. `read_table` finds the columns that a `Layout` describes, and returns them as `Rows`.
"""

import csv
import difflib
import functools
import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number, containing, distinct, packed, with_points
from jaxmcf.formats.rows import NumberedRow, Rows, quoted
from jaxmcf.formats.text import Text
from jaxmcf.model import checks
from jaxmcf.model.checks import Ints, Label, Repeated
from jaxmcf.model.errors import InputError

DELIMITERS = ",;\t|"
HEADER_SEARCH_LINES = 20  # a title may stand above the header, but no longer than this
HEADER_SEARCH_WIDTH = 10_000  # characters of a line, so that a file of one huge line is dismissed quickly
MISSPELLING_SIMILARITY = 0.8  # the difflib ratio from which an unknown heading is taken for a typing error
TOTAL_LABELS = "total", "totals", "sum", "grand total"  # what a row or column of totals is called
TOTAL_TOLERANCE = 1e-3  # relative; a total differs from the sum of its cells when they are rounded

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,30})(?:[.,]0+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 or 1.234: a thousand, or about one?


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table.

    Attributes:
        kind: what messages call the table, as in "a table of arcs".
        synonyms: each column's name, with its other headings in lower case and without punctuation.
        required: the columns that the header must have.
        numeric: the columns of numbers, which may have decimal commas.
        allows_other_columns: unknown columns are only listed as unused. Otherwise they give a warning, or an
            error if they look like a misspelling.
        like_other_words: columns that are never guessed from a misspelling, since other headings come close
            to them, as `junction` does to `function`.
        reported: columns of numbers that only go into reports. They follow the table's decimal mark, but
            have no say in it.
    """

    kind: str
    synonyms: Mapping[str, Sequence[str]]
    required: Sequence[str]
    numeric: Sequence[str]
    allows_other_columns: bool = False
    like_other_words: Sequence[str] = ()
    reported: Sequence[str] = ()

    def column(self, heading: str) -> str | None:
        """Return the name of the column that a heading stands for, or None if it is unknown."""
        return self._name_of_key.get(normalised(heading))

    @functools.cached_property
    def _name_of_key(self) -> dict[str, str]:
        """Where two columns share a heading, it means the first."""
        columns = reversed(list(self.synonyms.items()))
        return {key: name for name, others in columns for key in (normalised(name), *others)}


def find_header(text: Text, layout: Layout) -> tuple[int, str] | None:
    """Return the line number and the delimiter of the table's header, or None if there is none.

    The header is the first line with all the required columns, and at least one known one. The delimiter is
    the one that reveals the most known columns.
    """
    for number, line in enumerate(text.lines[:HEADER_SEARCH_LINES], 1):
        for delimiter in DELIMITERS:
            found = _known_columns(line, delimiter, layout)
            if not found or not set(layout.required) <= found:
                continue
            if all(len(found) >= len(_known_columns(line, other, layout)) for other in DELIMITERS):
                return number, delimiter
    return None


def lacking_columns(text: Text, layout: Layout) -> InputError | None:
    """Return the error for a header that has some of the required columns; None if no line has any."""
    for number, line in enumerate(text.lines[:HEADER_SEARCH_LINES], 1):
        found = max((_known_columns(line, delimiter, layout) for delimiter in DELIMITERS), key=len)
        if found & set(layout.required) and len(found) > 1:
            missing = " or ".join(repr(name) for name in layout.required if name not in found)
            return text.error(number, f"the header has no column {missing}, which {layout.kind} needs")
    return None


def read_table(text: Text, layout: Layout) -> Rows:
    """Return the known columns of `split_table`, and note the others as unused."""
    rows, others = split_table(text, layout)
    note_unused(others, others.columns, warned=() if layout.allows_other_columns else others.columns)
    return rows


def note_unused(rows: Rows, headings: Collection[str], warned: Collection[str] = ()) -> None:
    """Note that these columns are not applied. Those that could change the answer are `warned` of."""
    for warns in (True, False):
        if own := [quoted(heading) for heading in headings if (heading in warned) == warns]:
            notes.unused(rows.text.place(), f"not using {', '.join(own)}", warns=warns)


def split_table(text: Text, layout: Layout) -> tuple[Rows, Rows]:
    """Return the rows under the header: the known columns by their names in `layout`, and others by heading.

    Fields are trimmed, and decimal commas become points.

    Raises:
        InputError: if the header is missing or ambiguous, a row has the wrong number of fields, the decimal
            mark is ambiguous, or the last row holds totals.
    """
    header = find_header(text, layout)
    if header is None:
        expected = f"expected {layout.kind}, under a header that has {', '.join(layout.required)}"
        raise lacking_columns(text, layout) or text.error(1, expected)
    header_line, delimiter = header
    line, headings = next(records(text, header_line, delimiter))
    while not headings[-1]:
        headings.pop()
    lines, fields = _body(text, header_line, delimiter, len(headings))
    is_totalled = len(lines) > 0 and any(cells[-1].lower() in TOTAL_LABELS for cells in fields)
    # A column that is there twice over says nothing new.
    kept = [
        place
        for place, heading in enumerate(headings)
        if (first := headings.index(heading)) == place or [*fields[first]] != [*fields[place]]
    ]
    headings, fields = [headings[place] for place in kept], [fields[place] for place in kept]
    positions = _column_positions(text, line, headings, layout)
    columns = {name: fields[position] for name, position in positions.items()}
    others = {headings[place]: cells for place, cells in enumerate(fields) if place not in positions.values()}
    rows = Rows(text, lines, columns)
    numeric = [name for name in layout.numeric if name in columns]
    rows, plain = with_decimal_points(rows, numeric, delimiter), rows
    if rows is not plain or delimiter == ";":
        own = {name: with_points(columns[name]) for name in layout.reported if name in columns}
        rows = Rows(text, rows.line, {**rows.columns, **own})
    if is_totalled:
        _refuse_totals(rows, numeric)
    return rows, Rows(text, rows.line, others)


def _body(
    text: Text, header_line: int, delimiter: str, width: int
) -> tuple[Sequence[int] | Ints, Sequence[Sequence[str]]]:
    """Return the line of each row under the header, and the columns."""

    def checked(number: int, cells: list[str]) -> list[str]:
        if len(cells) < width or any(cells[width:]):
            raise text.error(number, f"expected {width} fields, as in the header, found {len(cells)}")
        return cells

    if (table := packed(text.lines, header_line, delimiter, width)) is not None:
        if table.odd_line is None:
            return table.line[1:], [column.without_first() for column in table.columns]
        for record in itertools.islice(records(text, table.odd_line, delimiter), 1):
            checked(*record)  # so that a fault does not wait for the slow way
    _, *body = records(text, header_line, delimiter)
    rows = [checked(*record) for record in body]
    return [number for number, _ in body], [[cells[position] for cells in rows] for position in range(width)]


def with_decimal_points(rows: Rows, numeric: list[str], delimiter: str) -> Rows:
    """Return `rows` with any decimal commas in the `numeric` columns turned into points.

    The file's `delimiter` settles numbers such as `1,200` where nothing else does. Raises `InputError` if the
    numbers use both marks, or seem to group their digits.
    """
    if not _has_decimal_commas(rows, numeric, delimiter):
        return rows
    changed = {name: with_points(rows.columns[name]) for name in numeric}
    return Rows(rows.text, rows.line, {**rows.columns, **changed})


def label(cell: str) -> Label:
    """Parse a field as a label: `7` and `7.0` are the integer 7, while `007` stays text.

    The leading `'` that `guarded` adds is dropped.
    """
    if integer := _INTEGER.fullmatch(cell):
        return int(integer[1])
    return cell[1:] if _is_guarded(cell) else cell


def labels(rows: Rows, name: str) -> list[Label]:
    """Parse a column with `label`. Raise `InputError` at an empty field."""
    return [*repeated_labels(rows, name)]


def repeated_labels(rows: Rows, name: str) -> Repeated:
    """Return `labels` in a form that is far quicker for many."""
    cells, position = distinct(rows.columns[name])
    if "" in cells:
        raise rows.error(int(np.argmax(position == cells.index(""))), f"{name} is empty; it must be a label")
    return Repeated(checks.labels(map(label, cells), name, "row"), position)


def guarded(label: Label) -> Label:
    """Return a label that is safe to write: text that a spreadsheet would run gets a leading `'`."""
    return f"'{label}" if isinstance(label, str) and _is_guarded(f"'{label}") else label


def _refuse_totals(rows: Rows, numeric: list[str]) -> None:
    """Raise if the last row is the sum of the others in some column.

    Its label alone does not show a row of totals, since a node may be called Total.
    """
    for name in numeric:
        *others, last = (as_number(cell or "0") for cell in rows.columns[name])
        if last and math.isclose(sum(others), last, rel_tol=TOTAL_TOLERANCE):
            raise rows.error(len(rows) - 1, "this looks like a row of totals; remove it")


def _is_guarded(cell: str) -> bool:
    """Whether a field is a spreadsheet formula behind one or more `'`."""
    return cell.startswith("'") and cell.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r"))


def normalised(heading: str) -> str:
    """Return a heading in lower case, without punctuation, spaces or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", heading.lower())


def _known_columns(line: str, delimiter: str, layout: Layout) -> set[str | None]:
    """Return the layout's columns that `line` names when it is split at `delimiter`."""
    return {layout.column(cell) for cell in line[:HEADER_SEARCH_WIDTH].split(delimiter)} - {None}


def records(text: Text, first: int, delimiter: str) -> Iterator[NumberedRow]:
    """Yield the line number and trimmed fields of each non-empty CSV record, from line `first` on.

    Raises `InputError` for malformed CSV, such as a quotation mark that is never closed.
    """
    lines = (line + "\n" for line in itertools.islice(text.lines, first - 1, None))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first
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


def _column_positions(text: Text, line: int, headings: list[str], layout: Layout) -> dict[str, int]:
    """Return the position in the header of each known column, and refuse what looks misspelt.

    A heading that is the column's own name wins over a synonym.
    """
    positions: dict[str, int] = {}
    for name in layout.synonyms:
        matches = [position for position, heading in enumerate(headings) if layout.column(heading) == name]
        exact = [position for position in matches if normalised(headings[position]) == normalised(name)]
        if len(exact or matches) > 1:
            both = " and ".join(quoted(headings[position]) for position in exact or matches)
            raise text.error(line, f"{both} could each be the {name}; keep one, and call it {name!r}")
        if matches:
            positions[name] = (exact or matches)[0]
        elif name in layout.required:
            raise text.error(line, f"the header has no column {name!r}")
    if layout.allows_other_columns:
        return positions
    missing = [name for name in layout.synonyms if name not in (*positions, *layout.like_other_words)]
    unknown = [heading for position, heading in enumerate(headings) if position not in positions.values()]
    for heading in unknown:
        if similar := difflib.get_close_matches(normalised(heading), missing, 1, MISSPELLING_SIMILARITY):
            raise text.error(
                line, f"unknown column {quoted(heading)}; call it {similar[0]!r}, or something unlike that"
            )
    return positions


def _has_decimal_commas(rows: Rows, numeric: list[str], delimiter: str) -> bool:
    """Whether the table's decimal mark is a comma. Raise at a number that has the other mark.

    The numbers that can be read one way only, such as `1,5`, decide for the whole table. Failing that, the
    mark is a comma if the delimiter is a semicolon.
    """

    def cells_with(mark: str) -> Iterator[tuple[str, int, str]]:
        for name in numeric:
            cells = rows.columns[name]
            yield from ((name, row, cells[row]) for row in containing(cells, mark).tolist())

    usual = "," if delimiter == ";" else "."
    if next(cells_with("." if usual == "," else ","), None) is None:
        return usual == ","
    certain = [mark for mark in ".," if not all(_GROUPED.fullmatch(cell) for *_, cell in cells_with(mark))]
    decimal = certain[0] if len(certain) == 1 else usual
    for name, row, cell in cells_with("." if decimal == "," else ","):
        raise rows.error(
            row, f"{name} {quoted(cell)} is ambiguous; use one decimal mark throughout, and no digit groups"
        )
    return decimal == ","
