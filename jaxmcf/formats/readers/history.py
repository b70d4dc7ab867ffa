"""A history of demand: a matrix on each line, row after row, as in the `.hist` files of DOTE and FIGRET.

Its matrices are called 1, 2, 3, ... Their rows and columns are the network's nodes in ascending order.
"""

import math
from collections.abc import Sequence

import numpy as np

from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.text import Text
from jaxmcf.model import checks
from jaxmcf.model.checks import Label

SUFFIX = ".hist"


def recognises(text: Text, zones: Sequence[Label]) -> bool:
    """Whether it is named like one, or its first line has a number for each pair of these zones."""
    words = next(text.rows(), (0, []))[1]
    is_one_matrix = len(zones) > 1 and len(words) == len(zones) ** 2 and not math.isnan(as_number(words[0]))
    return SUFFIX in text.path.suffixes or is_one_matrix


def matrix_names(text: Text) -> list[str]:
    """Return the numbers of its matrices; none unless it is named like a history."""
    return [str(number) for number in range(1, len(_lines(text)) + 1)] if SUFFIX in text.path.suffixes else []


def read(text: Text, matrix: str | None, zones: Sequence[Label]) -> Trips:
    """Return every cell of one matrix, so that all matrices have the same entries."""
    lines = _lines(text)
    if matrix is None and len(lines) > 1:
        raise text.error(
            None, f"it has {len(lines):,} matrices; give one's number with --matrix, or solve all as a series"
        )
    if not 1 <= (number := as_number(str(matrix or 1))) <= len(lines) or not number.is_integer():
        raise text.error(None, f"there is no matrix {matrix!r} here; they are called 1 to {len(lines)}")
    line, names = lines[int(number) - 1], checks.labels(zones, "zone", checks.NODE)
    words = text.lines[line - 1].split()
    if len(words) != len(names) ** 2:
        raise text.error(
            line,
            f"expected {len(names) ** 2:,} numbers, one for each pair of the {len(names):,} nodes; "
            f"found {len(words):,}",
        )
    rows = Rows(text, np.full(len(words), line), {"demand": words})
    return Trips(rows, np.repeat(names, len(names)), np.tile(names, len(names)), rows.numbers("demand"))


def _lines(text: Text) -> list[int]:
    return [number for number, line in enumerate(text.lines, 1) if line.lstrip()[:1] not in ("", "#")]
