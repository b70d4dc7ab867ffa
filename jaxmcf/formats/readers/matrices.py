"""Demand as a matrix, with origins down the side and destinations across: a table, or NumPy's `.npy`.

    ,A,B
    A,0,5
    B,3,0

An empty cell is 0. A last row or column called Total is checked and left out.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes, roles
from jaxmcf.formats.columns import as_list, as_number
from jaxmcf.formats.grid import Header, grid_under, headers
from jaxmcf.formats.labels import unique_labels
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.registry import PAIRS
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.table import TOTAL_LABELS, TOTAL_TOLERANCE, with_decimal_points
from jaxmcf.formats.text import Text
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats, Label

NUMPY = b"\x93NUMPY"  # how an .npy file begins


def header_of(text: Text) -> Header | None:
    """Return a matrix's first row; None if this is rather a table of pairs with a mistake in its header."""
    rows = [(header, np.flatnonzero(np.array([*map(bool, header.headings)]))) for header in headers(text)]
    rows = [one for one in rows if one[1].any() and one[0].separator == rows[-1][0].separator]
    if len(rows) < 2 - bool(text.columns):
        return None
    header, used = rows[0]
    if roles.among([cell for cell in header.headings[1:3] if len(cell) > 1], PAIRS):  # a letter may be a zone
        return None
    # Three columns suggest pairs, unless there are three rows too, an empty corner, or numbers across.
    is_numbered = np.isnan([*map(as_number, header.headings[:3])]).tolist() == [True, False, False]
    return header if used[-1] != 2 or len(rows) == 3 or not header.headings[0] or is_numbered else None


def read_table(text: Text, header: Header, zones: Sequence[Label]) -> Trips:
    """Return the non-zero cells as trips. `zones` label the rows and columns if the table does not."""
    line, columns = grid_under(text, header)
    table = [[heading, *as_list(cells)] for heading, cells in zip(header.headings, columns, strict=False)]
    while not any(table[-1]):
        del table[-1]
    lines, origins, destinations = np.append(header.line, line), list(zones), list(zones)
    if _has_labels(text, header.line, table, zones):
        top = Rows(text, [header.line] * (len(table) - 1), {"destination": [own[0] for own in table[1:]]})
        destinations = unique_labels(top, "destination")
        origins = unique_labels(Rows(text, line, {"origin": table[0][1:]}), "origin")
        lines, table = line, [own[1:] for own in table[1:]]
    cells = [cell for row in zip(*table, strict=True) for cell in row]
    body = Rows(text, np.repeat(lines, len(table)), {"demand": cells})
    amount = with_decimal_points(body, ["demand"], header.separator).numbers("demand", empty=0.0)
    body.require((amount >= 0) & (amount <= checks.LARGEST), "demand", "a number >= 0")
    if not (origins and destinations):
        raise text.error(header.line, "this matrix has no cells; is the file cut short?")
    inner = _without_totals(body, amount.reshape(len(origins), -1), origins, destinations)
    origins, destinations = origins[: len(inner)], destinations[: inner.shape[1]]
    if len(origins) < len(destinations) and origins == destinations[: len(origins)]:
        doubt = f"zone {destinations[len(origins)]!r} has a column but no row; is the file cut short?"
        notes.ask(text.place(int(lines[-1])), doubt, "missing-rows")
    row, column = np.nonzero(inner)
    starts, ends = (checks.labels(own, "zone", checks.NODE) for own in (origins, destinations))
    return Trips(body.lines_only(row * len(table)), starts[row], ends[column], inner[row, column])


def read_array(path: Path, zones: Sequence[Label]) -> Trips:
    """Return the non-zero cells of an `.npy` file, which has a row and a column for each zone."""
    notes.was_read(path)
    try:
        table = np.load(path, mmap_mode="r")  # so that its shape is known before it takes any memory
    except (OSError, ValueError) as error:
        raise Text(path).error(None, f"not an array of numbers, or a damaged one ({error})") from None
    if table.shape != (len(zones),) * 2 or table.dtype.kind not in "iuf":
        wanted = f"numbers for {len(zones)} by {len(zones)} numbered zones"
        raise Text(path).error(None, f"it has {table.dtype} in the shape {table.shape}, not {wanted}")
    return Trips.of_matrix(Text(path), checks.labels(zones, "zone", checks.NODE), np.array(table, np.float64))


def _has_labels(text: Text, line: int, table: list[list[str]], zones: Sequence[Label]) -> bool:
    """Whether the first row and column are labels. With a number in the corner, the `zones` must tell."""
    if np.isnan(as_number(table[0][0].replace(",", "."))):
        return True
    if len(table[0]) == len(table) == len(zones):
        return False
    if len(table) == len(zones) + 1 and {as_number(own[0]) for own in table[1:]} == set(zones):
        return True
    complaint = f"a {len(table[0])} by {len(table)} matrix with no labels does not fit {len(zones)} zones"
    raise text.error(line, f"{complaint}; put the zones across the top and down the side")


def _without_totals(cells: Rows, table: Floats, origins: list[Label], destinations: list[Label]) -> Floats:
    """Return `table` without a last row or column of totals, which must match the sums."""
    height, width = (len(own) - (str(own[-1]).lower() in TOTAL_LABELS) for own in (origins, destinations))
    inner, is_right = table[:height, :width], np.ones(table.shape, np.bool_)
    for place, sums in (
        (np.s_[:height, width:], inner.sum(1)[:, None]),
        (np.s_[height:, :width], inner.sum(0)),
    ):
        is_right[place] = np.abs(table[place] - sums) <= TOTAL_TOLERANCE * sums
    cells.require(is_right.ravel(), "demand", "the total of its row or column")
    return inner
