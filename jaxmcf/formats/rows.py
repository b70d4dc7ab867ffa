"""Rows of words that remember their lines, so that any fault can be placed."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxmcf.formats.limits import MAX_COUNT
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import LARGEST, Bools, Floats, Ints
from jaxmcf.model.errors import EntryError, InputError


@dataclass(frozen=True, eq=False)
class Rows:
    text: Text
    line: Sequence[int] | Ints  # [rows]
    columns: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, text: Text, rows: Sequence[tuple[int, list[str]]], names: Sequence[str]) -> "Rows":
        """From numbered rows, each of which must have one word for each name."""
        for line, words in rows:
            if len(words) != len(names):
                raise text.error(
                    line, f"expected {len(names)} fields ({' '.join(names)}), found {len(words)}"
                )
        columns = {name: [words[place] for _, words in rows] for place, name in enumerate(names)}
        return cls(text, [line for line, _ in rows], columns)

    def __len__(self) -> int:
        return len(self.line)

    def error(self, row: int, complaint: str) -> InputError:
        return self.text.error(int(self.line[row]), complaint)

    def require(self, is_fine: Bools, name: str, rule: str) -> None:
        if not is_fine.all():
            row = int(np.argmin(is_fine))
            raise self.error(row, f"{name} is {quoted(self.columns[name][row])}; it must be {rule}")

    def numbers(self, name: str, *, empty: float | None = None) -> Floats:
        """Never NaN. `empty` stands for an empty field, where that is allowed."""
        words = self.columns[name]
        if empty is not None:
            words = [word or repr(empty) for word in words]
        try:
            values = np.fromiter(map(float, words), np.float64, len(words))
        except ValueError:
            values = np.array([as_number(word) for word in words])
        self.require(~np.isnan(values), name, "a number")
        return values

    def integers(self, name: str) -> Ints:
        values = self.numbers(name)
        self.require((np.abs(values) < 2**53) & (values == np.round(values)), name, "a whole number")
        return values.astype(np.int64)

    def numbered(self, name: str, kind: str, count: int, *, other: int | None = None) -> Ints:
        """Whole numbers from 1 to a header's `count`, or `other`."""
        values = self.integers(name)
        rule = f"{kind} from 1 to {count}, as the header says" + ("" if other is None else f", or {other}")
        self.require(((values >= 1) & (values <= count)) | (values == other), name, rule)
        return values

    def finite(self, name: str) -> Floats:
        values = self.numbers(name)
        self.require(np.abs(values) <= LARGEST, name, "a finite number")
        return values

    def limits(self, name: str) -> Floats:
        """A negative one means none."""
        values = self.numbers(name)
        return np.where((values < 0) | (values > LARGEST), np.inf, values)

    def picked(self, rows: Ints) -> "Rows":
        columns = {name: [cells[row] for row in rows] for name, cells in self.columns.items()}
        return Rows(self.text, np.asarray(self.line)[rows], columns)

    def at(self, rows: Ints) -> "Rows":
        """Just the lines of these rows."""
        return Rows(self.text, np.asarray(self.line)[rows], {})


def as_number(word: str) -> float:
    """NaN if it is none."""
    try:
        return float(word)
    except ValueError:
        return np.nan


def counts(text: Text, line: int, words: Sequence[str], least: Mapping[str, int]) -> list[int]:
    """A header's counts, named by the keys of `least`."""
    if len(words) != len(least):
        raise text.error(line, f"expected {len(least)} counts ({', '.join(least)}), found {len(words)}")
    for word, (name, smallest) in zip(words, least.items(), strict=True):
        if not (as_number(word).is_integer() and as_number(word) >= smallest):
            raise text.error(
                line, f"the count of {name} is {quoted(word)}; it must be a whole number >= {smallest}"
            )
        if as_number(word) > MAX_COUNT:
            raise text.error(
                line, f"the count of {name} is {quoted(word)}, beyond the limit of {MAX_COUNT:,}"
            )
    return [int(as_number(word)) for word in words]


def miscount(text: Text, line: int, what: str, promised: int, found: int) -> InputError:
    remedy = "the file is cut short, or the count is wrong" if found < promised else "correct the count"
    return text.error(line, f"the header promises {promised} {what} but {found} follow; {remedy}")


def quoted(word: str) -> str:
    return "empty" if not word else repr(word if len(word) <= 40 else word[:40] + "...")


@contextlib.contextmanager
def placing(rows_of_table: Mapping[str, Rows]) -> Iterator[None]:
    """Turn the model's complaint about an entry into one about the line that it came from."""
    try:
        yield
    except EntryError as fault:
        if fault.table not in rows_of_table:
            raise
        raise rows_of_table[fault.table].error(fault.entry, fault.complaint) from None
