"""From a `Text` to columns under their headings. Arrow's CSV reader splits delimited text."""

import contextlib
import csv
import functools
import io
import itertools
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formats.columns import Cells, as_numbers, as_numpy, as_text
from jaxmcf.formats.text import TOP_LINES, Text
from jaxmcf.model.checks import Ints

SEPARATORS = "\t;|,"  # where a header has several, the likelier comes first
SNIFFED_CHARACTERS = 2000
BLOCK_BYTES = 2**21  # no row may be longer


class Header(NamedTuple):
    """A line that could head a table."""

    line: int
    headings: list[str]
    separator: str = ""  # only text has one


class Grid(NamedTuple):
    """The cells under a header, without empty rows."""

    line: Ints  # [rows]
    columns: list[Cells]  # one for each heading


def headers(text: Text) -> Iterator[Header]:
    """Yield the first few rows that are not empty."""
    if text.columns:
        yield Header(0, [heading for heading, _ in text.columns])
    for number, row in enumerate(text.grid[:TOP_LINES], 1):
        yield from [Header(number, [*map(as_text, row)])] * bool(row)
    sniffer, lines = csv.Sniffer(), text.top()
    sniffer.preferred = [*SEPARATORS]
    for number, line in enumerate(lines, 1):
        try:
            separator = sniffer.sniff(line[:SNIFFED_CHARACTERS], SEPARATORS).delimiter
        except csv.Error:
            separator = " " if " " in line.strip() else ","
        rest = (_tidy(own, separator) + "\n" for own in [line.lstrip("#~% "), *lines[number:]])
        try:
            headings = [cell.strip() for cell in next(csv.reader(rest, delimiter=separator))]
        except csv.Error:
            continue
        yield from [Header(number, headings, separator)] * any(headings)


def grid_under(text: Text, header: Header, numeric: Collection[int] = (), *, is_ragged: bool = False) -> Grid:
    """Return the cells under a header. Unless the table `is_ragged`, each row needs one for every heading.

    The columns at the `numeric` positions are floats if all their fields are plain numbers, and else text.
    """
    named = max((place for place, heading in enumerate(header.headings, 1) if heading), default=0)
    if text.columns:
        return Grid(np.arange(1, len(text.columns[0][1]) + 1), [cells for _, cells in text.columns])
    if not text.grid:
        return _split(text, header, numeric, 0 if is_ragged else named)
    rows = {line: row for line, row in enumerate(text.grid, 1) if line > header.line}
    rows = {line: row for line, row in rows.items() if any(map(as_text, row))}
    columns = [*itertools.zip_longest(header.headings, *rows.values())]
    return Grid(np.array([*rows], np.int64), [[*cells] for _, *cells in columns])


def _tidy(content: str, separator: str) -> str:
    """Remove the spaces that align columns, or that stand before a quotation mark."""
    if separator == " ":
        return re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", content))
    has_any = '"' in content and ' "' in content
    return re.sub(rf'(?<![^\n{separator}]) ++(?=")', "", content) if has_any else content


def _split(text: Text, header: Header, numeric: Collection[int], least: int) -> Grid:
    """Return the cells of text. A row must have at least `least` fields."""
    import pyarrow

    skipped, separator = header.line + "".join(header.headings).count("\n"), header.separator
    content, width = _tidy(text.content, separator), len(header.headings)
    data = (content is text.content and text.encoded) or content.encode()
    with contextlib.suppress(pyarrow.ArrowInvalid):  # at any row that is empty or of another width, too
        label = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
        types = [pyarrow.float64() if place in numeric else label for place in range(width)]
        table: Any = _parsed(data, separator, skipped, types) if numeric else ()
        is_plain = len(table) and (b'"' not in data or len(table) + skipped == data.count(b"\n"))
        if is_plain and not any(np.isnan(as_numbers(table[place])).any() for place in numeric):
            return Grid(np.arange(skipped + 1, skipped + 1 + len(table)), table.columns)
    try:
        odd, types = dict[str, int](), [pyarrow.string()] * width
        table = _parsed(data, separator, skipped, types, odd)
        if odd:
            data = _fitted(text, data.decode().split("\n"), header, odd, least)
            table = _parsed(data, separator, skipped, types)
    except pyarrow.ArrowInvalid as error:
        raise text.error(None, f"not a table ({str(error)[:80]}); is a quotation mark left open?") from None
    return _without_empty_rows(text, table, skipped)


def _parsed(data: bytes, separator: str, skipped: int, types: list[Any], odd: Any = None) -> Any:
    """Return Arrow's table of the lines after the `skipped`. Rows of another width go to any dict `odd`."""
    import pyarrow.csv

    def set_aside(row: Any) -> str:
        return "error" if odd is None else "skip" * bool(odd.setdefault(row.text, row.actual_columns))

    start, columns = sum(map(len, itertools.islice(io.BytesIO(data), skipped))), dict(enumerate(types))
    parsing = pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False)
    parsing.newlines_in_values, parsing.invalid_row_handler = b'"' in data, set_aside
    converting = pyarrow.csv.ConvertOptions(null_values=[], decimal_point="," if separator == ";" else ".")
    converting.check_utf8, converting.column_types = (
        False,
        {str(place): own for place, own in columns.items()},
    )
    reading = pyarrow.csv.ReadOptions(column_names=[*map(str, columns)], block_size=BLOCK_BYTES)
    body = pyarrow.BufferReader(pyarrow.py_buffer(data)[start:] or b"\n")
    return pyarrow.csv.read_csv(body, reading, parsing, converting)


def _fitted(text: Text, lines: list[str], header: Header, odd: dict[str, int], least: int) -> bytes:
    """Arrow takes only rows of one width, so the `odd` ones gain or lose empty fields at their ends."""
    fitted, separator, width = {}, header.separator, len(header.headings)
    for row, found in odd.items():
        surplus = re.search(rf'(\{separator} *("")? *){{{max(0, found - width)}}}$', row)
        if surplus is None or (found < least and row.strip(f'{separator}" \t')):
            fault = f"expected {width} fields, as in the header, found {found}"
            line = lines.index(row.partition("\n")[0], header.line) + 1
            raise text.error(line, "a quotation mark is never closed" if row.count('"') % 2 else fault)
        fitted[row.split("\n")[-1]] = row[: surplus.start()].split("\n")[-1] + separator * (width - found)
    return "\n".join(fitted.get(line, line) for line in lines).encode()


def _without_empty_rows(text: Text, table: Any, skipped: int) -> Grid:
    from pyarrow import compute

    line, columns = skipped + 1 + np.arange(len(table)), [own.combine_chunks() for own in table.columns]
    breaks = sum(as_numpy(compute.count_substring(own, "\n")) for own in columns)  # within quoted fields
    line += np.cumsum(breaks) - breaks
    if np.any(breaks) and text.content.count('"') % 2:
        raise text.error(int(line[np.argmax(breaks)]), "a quotation mark is never closed")
    lengths = (compute.binary_length(compute.utf8_trim_whitespace(own)) for own in columns)
    is_filled = functools.reduce(compute.add, lengths).cast("bool")
    return Grid(line[as_numpy(compute.indices_nonzero(is_filled))], table.filter(is_filled).columns)
