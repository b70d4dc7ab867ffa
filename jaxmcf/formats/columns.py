"""A table's columns: lists of Python's values, or Arrow's arrays of text or numbers.

Nothing here hands a Python value to Arrow, which would then import pandas, in a third of a second.
"""

import contextlib
from typing import Any

import numpy as np

from jaxmcf.model.checks import Floats, Ints

Cells = Any  # a list, or a `pyarrow.ChunkedArray`
as_numpy: Any = np.from_dlpack  # for an Arrow array, whose own `to_numpy` imports pandas too


def columns_of(table: Any) -> list[tuple[str, Cells]]:
    """Return an Arrow table's columns with their headings. Those of other types become lists."""
    is_plain = ("string", "large_string", "int", "uint", "float", "double")
    cells = (own if str(own.type).startswith(is_plain) else own.to_pylist() for own in table.columns)
    return [*zip(table.column_names, cells, strict=True)]


def as_list(cells: Cells) -> list[Any]:
    return cells if isinstance(cells, list) else cells.to_pylist()


def as_text(value: Any) -> str:
    """Return a value as trimmed text. None and NaN are empty."""
    return "" if value is None or (isinstance(value, float) and value != value) else str(value).strip()


def as_number(value: Any) -> float:
    """Return a value as a float, or NaN if it is no number."""
    try:
        return float(value)
    except (OverflowError, TypeError, ValueError):
        return np.nan


def as_numbers(cells: Cells) -> Floats:
    """Return `as_number` of each cell."""
    if isinstance(cells, list):
        return np.fromiter(map(as_number, cells), np.float64, len(cells))
    with contextlib.suppress(TypeError, ValueError):  # Arrow refuses all for one faulty cell
        if cells.null_count == 0:
            return np.concatenate([[], *map(as_numpy, cells.cast("float64").chunks)])
    words, position = distinct(cells)
    return as_numbers(words)[position]


def distinct(cells: Cells) -> tuple[list[str], Ints]:
    """Return the distinct texts in order of first appearance, and each cell's position among them."""
    if isinstance(cells, list) or len(cells) == 0:
        texts = [*map(as_text, cells)]
        position = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        return [*position], np.fromiter(map(position.__getitem__, texts), np.int32, len(texts))
    coded = cells.dictionary_encode(null_encoding="encode").combine_chunks()
    words, place = distinct(coded.dictionary.to_pylist())
    return words, as_numpy(coded.indices) if len(words) == len(place) else place[as_numpy(coded.indices)]


def containing(cells: Cells, mark: str) -> Ints:
    """Return the rows whose cells are text with this character."""
    if isinstance(cells, list):
        return np.flatnonzero([isinstance(cell, str) and mark in cell for cell in cells])
    import pyarrow.compute

    if "string" not in str(cells.type) or len(cells) == 0:
        return np.zeros(0, np.int64)
    return as_numpy(pyarrow.compute.indices_nonzero(pyarrow.compute.match_substring(cells, mark)))


def with_points(cells: Cells) -> Cells:
    """Return the cells with a point for each comma."""
    if isinstance(cells, list):
        return [cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells]
    import pyarrow.compute

    return pyarrow.compute.replace_substring(cells, ",", ".") if "string" in str(cells.type) else cells
