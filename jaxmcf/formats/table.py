"""Tables as people really save them: under a title, with their own headings, perhaps with decimal commas."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from jaxmcf.formats import notes, roles, units
from jaxmcf.formats.columns import as_number, containing, with_points
from jaxmcf.formats.grid import Header, grid_under, headers
from jaxmcf.formats.registry import NUMERIC, Layout
from jaxmcf.formats.rows import Rows, quoted
from jaxmcf.formats.text import Text
from jaxmcf.model.errors import InputError

TOTAL_LABELS = "total", "totals", "sum", "grand total"  # what a row or column of totals is called
TOTAL_TOLERANCE = 1e-3  # relative; a total differs from the sum of its cells when they are rounded
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 or 1.234: a thousand, or about one?


def find_header(text: Text, layout: Layout) -> Header | None:
    """Return the first row with all of the layout's required columns and at least one known one, or None."""
    for header in headers(text):
        if (found := roles.among(header.headings, layout)) and set(layout.required) <= found:
            return header
    return None


def lacking_columns(text: Text, layout: Layout) -> InputError | None:
    """Return the error for a header that has some of the required columns; None if no row has any."""
    for header in headers(text):
        if (found := roles.among(header.headings, layout)) & set(layout.required) and len(found) > 1:
            missing = [name for name in layout.required if name not in found]
            complaint = f"the header has no column {' or '.join(map(repr, missing))}"
            return text.error(header.line, f"{complaint}; --column {missing[0]}=HEADING names one")
    return None


def read_table(text: Text, layout: Layout, *, may_be_empty: bool = False) -> Rows:
    """Return `split_table`, after noting its other columns as inert or asking about them."""
    rows = split_table(text, layout)
    if len(rows) == 0 and not may_be_empty:
        raise text.error(len(text.lines), "no rows follow the header; is the file cut short?")
    roles.review(rows, layout)
    return rows


def split_table(text: Text, layout: Layout) -> Rows:
    """Return the rows under the header, by role. Their numbers have decimal points, and are in common units.

    Raises:
        InputError: if the header is missing, a row has the wrong number of fields, the decimal mark is
            ambiguous, or the last row holds totals.
    """
    if (header := find_header(text, layout)) is None:
        wanted = f"expected a table of {layout.name}, under a header that has {', '.join(layout.required)}"
        raise lacking_columns(text, layout) or text.error(1, f"{wanted}; --column gives a heading its role")
    claims = (roles.claim_of(heading, layout) for heading in header.headings)
    places = [place for place, claim in enumerate(claims) if claim and NUMERIC.fullmatch(claim.role)]
    line, columns = grid_under(text, header, places)
    rows = roles.assign(text, line, [*zip(header.headings, columns, strict=False)], layout)
    rows = with_decimal_points(rows, numeric := [*filter(NUMERIC.fullmatch, rows.columns)], header.separator)
    # Its label alone does not show a row of totals, since a node may be called Total.
    if len(rows) and any(str(cells[-1]).strip().lower() in TOTAL_LABELS for cells in columns):
        for name in numeric:
            *others, last = (as_number(cell or "0") for cell in rows.cells(name))
            if last and math.isclose(sum(others), last, rel_tol=TOTAL_TOLERANCE):
                raise rows.error(len(rows) - 1, "this looks like a row of totals; remove it")
    return units.converted(rows)


def with_decimal_points(rows: Rows, numeric: Collection[str], separator: str) -> Rows:
    """Return `rows` with any decimal commas in the `numeric` columns turned into points.

    The numbers that can be read one way only, such as `1,5`, decide for the whole table. Failing that, the
    mark is a comma if the separator is a semicolon. A number with the other mark raises `InputError`. Columns
    that only go into reports follow the mark, but have no say in it unless a count may have digit groups.
    """
    does_length_count = not rows.has("cost") or notes.current().options.distance_factor
    reported = ("count",) if does_length_count else ("count", "length")

    def cells_with(mark: str) -> Iterator[tuple[str, int, str]]:
        for name in numeric:
            for row in map(int, containing(rows.columns[name], mark)):
                cell = str(rows.columns[name][row]).strip()
                if name not in reported or ((name, mark) == ("count", ".") and _GROUPED.fullmatch(cell)):
                    yield name, row, cell

    if separator == "," and '"' not in rows.text.content:
        return rows
    decimal, other = (",", ".") if separator == ";" else (".", ",")
    if any(cells_with(other)):
        certain = [one for one in ".," if not all(_GROUPED.fullmatch(cell) for *_, cell in cells_with(one))]
        decimal, other = (other, decimal) if certain == [other] else (decimal, other)
        for name, row, cell in cells_with(other):
            remedy = "use one decimal mark throughout, and no digit groups"
            raise rows.error(row, f"{name} {quoted(cell)} is ambiguous; {remedy}")
    pointed = {name: with_points(rows.columns[name]) for name in numeric if decimal == ","}
    return replace(rows, columns={**rows.columns, **pointed})
