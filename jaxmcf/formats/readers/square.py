"""Demand as a square table: origins down the side and destinations across, with or without their labels.

    ,A,B
    A,0,5
    B,3,0

An empty cell is 0. A last row or column called Total is checked and left out.
"""

from collections.abc import Sequence

import numpy as np

from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import NumberedRow, Rows
from jaxmcf.formats.spreadsheet import (
    TOTAL_LABELS,
    TOTAL_TOLERANCE,
    Layout,
    labels,
    records,
    with_decimal_points,
)
from jaxmcf.formats.text import Text
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats, Label


def recognises(text: Text, pairs: Layout) -> bool:
    """Whether this is a square table, rather than a table of `pairs` with a mistake in its header."""
    rows, _ = _body(text)
    if len(rows) < 2:
        return False
    _, header = rows[0]
    if any(pairs.column(cell) for cell in header[1:3] if len(cell) > 1):  # one letter may be a zone
        return False
    # Three columns suggest pairs, unless there are three rows too or the corner is empty.
    return len(header) != 3 or len(rows) == 3 or not header[0]


def read(text: Text, zones: Sequence[Label]) -> Trips:
    """Return the non-zero cells as trips. `zones` label the rows and columns if the table does not.

    Raises:
        InputError: if the rows and columns are not the same zones, or a cell or a total is wrong.
    """
    rows, delimiter = _body(text)
    for line, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise text.error(
                line, f"expected {len(rows[0][1])} fields, as in the matrix's first row, found {len(cells)}"
            )
    if _has_labels(text, rows, zones):
        (line, header), *rows = rows
        destinations = _distinct_labels(
            Rows(text, [line] * len(header), {"destination": header[1:]}), "destination"
        )
        origins = _distinct_labels(
            Rows(text, [line for line, _ in rows], {"origin": [cells[0] for _, cells in rows]}), "origin"
        )
        rows = [(line, cells[1:]) for line, cells in rows]
    else:
        destinations = origins = list(zones)
    lines = np.repeat([line for line, _ in rows], len(destinations))
    body = Rows(text, lines, {"demand": [cell for _, cells in rows for cell in cells]})
    amount = with_decimal_points(body, ["demand"], delimiter).numbers("demand", empty=0.0)
    body.require((amount >= 0) & (amount <= checks.LARGEST), "demand", "a number >= 0")
    table = _without_totals(body, amount.reshape(len(origins), -1), origins, destinations)
    origins, destinations = origins[: len(table)], destinations[: table.shape[1]]
    _require_same_zones(text, rows, origins, destinations)
    row, column = np.nonzero(table)
    origin = checks.labels(origins, "origin", "row")[row]
    destination = checks.labels(destinations, "destination", "column")[column]
    cells_per_row = len(amount) // len(rows)  # with any column of totals
    return Trips(body.lines_only(row * cells_per_row), origin, destination, table[row, column])


def _require_same_zones(
    text: Text, rows: list[NumberedRow], origins: list[Label], destinations: list[Label]
) -> None:
    """Raise `InputError` unless each zone has both a row and a column."""
    no_column = sorted(set(origins) - set(destinations), key=origins.index)
    no_row = sorted(set(destinations) - set(origins), key=destinations.index)
    if no_column:
        doubt = f", and {no_row[0]!r} a column but no row; is one mistyped?" if no_row else ""
        line = rows[origins.index(no_column[0])][0]
        raise text.error(line, f"zone {no_column[0]!r} has a row but no column{doubt}")
    if no_row:
        raise text.error(rows[-1][0], f"zone {no_row[0]!r} has a column but no row; is the file cut short?")


def _body(text: Text) -> tuple[list[NumberedRow], str]:
    """Return the table's rows, without a title or empty columns at the end, and its delimiter.

    A comma may be a decimal mark, so it is the last delimiter to be tried.
    """
    last = next((line for line in reversed(text.lines) if line.strip()), "")
    delimiter = next((mark for mark in "\t;|" if mark in last), ",")
    rows = list(records(text, 1, delimiter))
    while rows and not any(rows[0][1][1:]):
        del rows[0]
    while rows and all(len(cells) > 1 and not cells[-1] for _, cells in rows):
        rows = [(line, cells[:-1]) for line, cells in rows]
    return rows, delimiter


def _has_labels(text: Text, rows: list[NumberedRow], zones: Sequence[Label]) -> bool:
    """Whether the first row and column are labels.

    Raises `InputError` if the corner is a number, and the table fits `zones` neither with labels nor without.
    """
    line, header = rows[0]
    if np.isnan(as_number(header[0].replace(",", "."))):
        return True
    if len(rows) == len(header) == len(zones):
        return False
    if len(header) == len(zones) + 1 and {*map(as_number, header[1:])} == set(zones):
        return True
    complaint = f"a {len(rows)} by {len(header)} matrix with no labels does not fit {len(zones)} zones"
    raise text.error(
        line, f"{complaint}; put the zones across the top and down the side, with an empty corner"
    )


def _distinct_labels(rows: Rows, name: str) -> list[Label]:
    """Parse a column of labels, and raise `InputError` if one is repeated."""
    found = labels(rows, name)
    rows.require(checks.is_first(checks.labels(found, name, "row")), name, "listed once")
    return found


def _without_totals(cells: Rows, table: Floats, origins: list[Label], destinations: list[Label]) -> Floats:
    """Return `table` without a last row or column of totals, which must match the sums.

    `cells` has a row for each cell of `table`, to name the line of a wrong total.
    """
    height = len(origins) - 1 if str(origins[-1]).lower() in TOTAL_LABELS else len(origins)
    width = len(destinations) - 1 if str(destinations[-1]).lower() in TOTAL_LABELS else len(destinations)
    inner = table[:height, :width]
    is_right = np.ones(table.shape, np.bool_)
    for place, sums in (
        (np.s_[:height, width:], inner.sum(1)[:, None]),
        (np.s_[height:, :width], inner.sum(0)),
    ):
        is_right[place] = np.abs(table[place] - sums) <= TOTAL_TOLERANCE * sums
    cells.require(is_right.ravel(), "demand", "the total of its row or column")
    return inner
