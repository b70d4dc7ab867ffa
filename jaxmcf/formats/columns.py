"""The columns of a table: lists of fields, or for a large table, places in its bytes.

The functions here take either kind, and give the same for both.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formats.text import Lines
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf_kernels import fields
from jaxmcf_kernels.arrays import NONE

LARGE_TABLE = 2**20  # bytes; a smaller one is split sooner than the compiled loops are loaded
MOST_BYTES = 2**31 - 1  # places are kept in 32 bits

_OTHER_SPACE = re.compile(r"[^\S\0-\x7f]")  # `str.strip` takes it, and the loops do not know it


class PackedColumn(Sequence[str]):
    """Fields that become strings only when they are asked for."""

    def __init__(self, packed: fields.Fields) -> None:
        self.packed = packed

    def __len__(self) -> int:
        return len(self.packed.start)

    def __getitem__(self, row: Any) -> Any:
        data, start, stop = self.packed
        return (
            self._unpacked[row] if isinstance(row, slice) else data[start[row] : stop[row]].tobytes().decode()
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._unpacked)

    def without_first(self) -> "PackedColumn":
        """Return the column without its heading."""
        return PackedColumn(self.packed.rows(slice(1, None)))

    @cached_property
    def _unpacked(self) -> list[str]:
        data, bounds = (
            self.packed.data.data,
            zip(self.packed.start.tolist(), self.packed.stop.tolist(), strict=True),
        )
        return [str(data[start:stop], "utf-8") for start, stop in bounds]


class Packed(NamedTuple):
    """The result of `packed`."""

    columns: list[PackedColumn]
    line: Ints  # [rows]; from 1
    odd_line: int | None  # the first that needs Python's `csv`. If there is one, there are no columns


def packed(lines: Sequence[str], first_line: int, delimiter: str, width: int) -> Packed | None:
    """Split a file's lines from `first_line` on into `width` columns. None if it is small, or unusual."""
    if not isinstance(lines, Lines) or len(data := lines.encoded) < LARGE_TABLE:
        return None
    if not data.isascii() and _OTHER_SPACE.search(data.decode()):
        return None
    data, begin = data if data.endswith(b"\n") else data + b"\n", 0
    for _ in range(first_line - 1):
        begin = data.index(b"\n", begin) + 1
    if not begin < len(data) <= MOST_BYTES:
        return None
    columns, line, odd = fields.split(data, begin, ord(delimiter), width)
    return Packed([*map(PackedColumn, columns)], line + first_line, None if odd == NONE else odd + first_line)


def as_number(word: str) -> float:
    """Parse a word as a float, or return NaN if it is not a number."""
    try:
        return float(word)
    except ValueError:
        return np.nan


def as_numbers(cells: Sequence[str]) -> Floats:
    """Parse each field with `as_number`."""
    if isinstance(cells, PackedColumn):
        values = fields.as_floats(cells.packed)
        others = np.flatnonzero(np.isnan(values) & are_given(cells))
        values[others] = as_numbers([*PackedColumn(cells.packed.rows(others))])
        return values
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return np.fromiter(map(as_number, cells), np.float64, len(cells))


def are_given(cells: Sequence[str]) -> Bools:
    """Return whether each field is not empty."""
    if isinstance(cells, PackedColumn):
        return cells.packed.start < cells.packed.stop
    return np.fromiter(map(bool, cells), np.bool_, len(cells))


def distinct(cells: Sequence[str]) -> tuple[list[str], Ints]:
    """Return the distinct fields in order of first appearance, and each row's position among them."""
    if isinstance(cells, PackedColumn):
        first_row, code = fields.distinct(cells.packed)
        words, place = distinct([*PackedColumn(cells.packed.rows(first_row))])
        return words, place[code]
    position = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
    return [*position], np.fromiter(map(position.__getitem__, cells), np.int32, len(cells))


def containing(cells: Sequence[str], mark: str) -> Ints:
    """Return the rows whose fields have this ASCII character."""
    if isinstance(cells, PackedColumn):
        return fields.containing(cells.packed, ord(mark))
    return np.flatnonzero([mark in cell for cell in cells])


def with_points(cells: Sequence[str]) -> Sequence[str]:
    """Return the fields with a point for each comma."""
    if isinstance(cells, PackedColumn):
        if len(containing(cells, ",")) == 0:  # this spares a copy of the whole file
            return cells
        data = np.frombuffer(cells.packed.data.tobytes().replace(b",", b"."), np.uint8)
        return PackedColumn(cells.packed._replace(data=data))
    return [cell.replace(",", ".") for cell in cells]
