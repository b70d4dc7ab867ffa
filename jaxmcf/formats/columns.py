"""A table's columns: lists of Python's values, or Arrow's arrays of text or numbers.

Nothing here hands a Python value to Arrow, which would then import pandas, in a third of a second.
"""

import contextlib
from typing import Any

import numpy as np

from jaxmcf.model.checks import Bools, Floats, Ints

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


def lines_of(data: bytearray) -> tuple[Cells, Ints]:
    """Return the lines of UTF-8 text with their ends, as a view of `data`; and their offsets in it."""
    import pyarrow

    start = np.concatenate(([0], np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1, [len(data)]))
    return pyarrow.LargeStringArray.from_buffers(
        len(start) - 1, *map(pyarrow.py_buffer, (start, data))
    ), start


def matching(lines: Cells, pattern: str) -> Bools:
    """Return which of these `lines_of` have a match of a regular expression."""
    import pyarrow.compute

    return as_numpy(pyarrow.compute.match_substring_regex(lines, pattern).cast("int8")) != 0


def words_of(lines: Cells, width: int) -> tuple[list[Cells], Ints]:
    """Return the words of these `lines_of`, dealt in turn into `width` columns; and each row's line."""
    import pyarrow.compute

    words = pyarrow.compute.ascii_split_whitespace(lines)
    places = np.flatnonzero(as_numpy(pyarrow.compute.binary_length(words.values)))
    chosen = (np.ascontiguousarray(places[column::width]) for column in range(width))
    indices = (
        pyarrow.Array.from_buffers(pyarrow.int64(), len(own), [None, pyarrow.py_buffer(own)])
        for own in chosen
    )
    line = as_numpy(pyarrow.compute.list_parent_indices(words))[places[::width]]
    return [pyarrow.chunked_array([words.values.take(own)]) for own in indices], line
