"""Tables that remember their lines, so that an error can name its file and line."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxmcf.formats.columns import Cells, as_list, as_number, as_numbers, as_text, distinct
from jaxmcf.formats.limits import MAX_COUNT
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import LARGEST, Bools, Floats, Ints
from jaxmcf.model.errors import EntryError, InputError

EXACT_INTEGER_LIMIT = 2**53  # from here on, a float cannot tell neighbouring integers apart
MAX_QUOTED_LENGTH = 40  # characters of a field that a message shows, so that it stays readable

Lines = Sequence[int] | Ints
NumberedRow = tuple[int, list[str]]  # a line's number, from 1, and its fields


@dataclass(frozen=True, eq=False)
class Rows:
    """A table, with the line that each row came from.

    The methods that parse a column raise `InputError` at the line of its first bad field.

    Attributes:
        text: the file that the rows came from.
        line: [rows] each row's line number, from 1. Several rows may share a line.
        columns: [rows] the cells of each column, by its role.
        headings: what the file calls each role's column.
        others: the columns that have no role, by their headings.
        parsed: the labels that have been found already, each with its cells, by the `id` of those.
    """

    text: Text
    line: Lines
    columns: Mapping[str, Cells]
    headings: Mapping[str, str] = field(default_factory=dict)
    others: Mapping[str, Cells] = field(default_factory=dict)
    parsed: dict[int, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, text: Text, rows: Sequence[NumberedRow], names: Sequence[str]) -> "Rows":
        """Build the table from numbered rows. Raise `InputError` unless each has a field for each name."""
        for line, words in rows:
            if len(words) != len(names):
                complaint = f"expected {len(names)} fields ({' '.join(names)}), found {len(words)}"
                raise text.error(line, complaint)
        columns = {name: [words[place] for _, words in rows] for place, name in enumerate(names)}
        return cls(text, [line for line, _ in rows], columns)

    def __len__(self) -> int:
        return len(self.line)

    def error(self, row: int, complaint: str) -> InputError:
        """Return, for the caller to raise, an error at the line of `row`, which counts from 0."""
        return InputError(f"{self.place(row)}: {complaint}")

    def place(self, row: int | np.integer | None = None) -> str:
        """Return the file's name and any row's line, for a message."""
        return self.text.place(None if row is None else int(self.line[int(row)]))

    def require(self, is_valid: Bools, name: str, rule: str) -> None:
        """Raise "<name> is <field>; it must be <rule>" at the first row where `is_valid` is false."""
        if not is_valid.all():
            row, called = int(np.argmin(is_valid)), self.headings.get(name, name)
            raise self.error(row, f"{called} is {quoted(self.cells(name)[row])}; it must be {rule}")

    def has(self, name: str) -> bool:
        """Whether it has a column with this role, for both directions or for one."""
        return any(name + side in self.columns for side in ("", "_ab", "_ba"))

    def cells(self, name: str) -> list[str]:
        """Return a column's cells as text. All are empty if the table lacks it."""
        return [*map(as_text, as_list(self.columns[name]))] if name in self.columns else [""] * len(self)

    def is_given(self, name: str) -> Bools:
        """Return whether each row has a field in this column that is not empty."""
        words, position = distinct(self.columns.get(name, [""] * len(self)))
        return np.array([*map(bool, words)], np.bool_)[position]

    def optional(self, name: str, empty: float = np.nan) -> Floats:
        """Parse a column of any numbers. `empty` stands for an empty field or a missing column."""
        return self.numbers(name, empty=empty) if name in self.columns else np.full(len(self), empty)

    def amounts(self, name: str, empty: float) -> Floats:
        """Parse a column of numbers >= 0. `empty` stands for an empty field or a missing column."""
        values = self.optional(name, empty)
        self.require(~(values < 0), name, "a number >= 0")
        return values

    def with_columns(self, **columns: Cells) -> "Rows":
        """Return the table with these columns too, in place of any of the same name."""
        return replace(self, columns={**self.columns, **columns})

    def without(self, name: str) -> "Rows":
        """Return the table without the column that has this role."""
        return replace(self, columns={role: cells for role, cells in self.columns.items() if role != name})

    def with_numbers(self, **columns: Floats) -> "Rows":
        """Return the rows with these columns of numbers added. NaN stands for an empty cell."""
        return self.with_columns(**{name: values.tolist() for name, values in columns.items()})

    def numbers(self, name: str, *, empty: float | None = None) -> Floats:
        """Parse a column as floats, which may be infinite.

        An empty field takes the value `empty`, or is an error if that is None.
        """
        values = as_numbers(self.columns[name])
        if (is_lacking := np.isnan(values)).any():
            self.require(~is_lacking | (~self.is_given(name) & (empty is not None)), name, "a number")
            values[is_lacking] = empty
        return values

    def integers(self, name: str) -> Ints:
        """Parse a column as whole numbers. `7.0` and `7e0` count as 7."""
        values = self.numbers(name)
        is_whole = (np.abs(values) < EXACT_INTEGER_LIMIT) & (values == np.round(values))
        self.require(is_whole, name, "a whole number")
        return values.astype(np.int64)

    def numbered(self, name: str, kind: str, count: int, *, other: int | None = None) -> Ints:
        """Parse a column that refers to things numbered from 1, such as nodes.

        Args:
            name: the column.
            kind: what the message calls one such thing, as in "a node".
            count: the highest number allowed, as the file's header gives it.
            other: one more value to allow, such as -1 for "all".
        """
        values = self.integers(name)
        rule = f"{kind} from 1 to {count}, as the header says" + ("" if other is None else f", or {other}")
        self.require(((values >= 1) & (values <= count)) | (values == other), name, rule)
        return values

    def finite(self, name: str) -> Floats:
        """Parse a column as floats no larger in size than `checks.LARGEST`."""
        values = self.numbers(name)
        self.require(np.abs(values) <= LARGEST, name, "a finite number")
        return values

    def limits(self, name: str) -> Floats:
        """Parse a column of upper limits. A negative or huge one means no limit, and becomes inf."""
        values = self.numbers(name)
        return np.where((values < 0) | (values > LARGEST), np.inf, values)

    def select(self, rows: Ints) -> "Rows":
        """Return the table of the rows at these positions, which may repeat."""

        def chosen(columns: Mapping[str, Cells]) -> dict[str, Cells]:
            return {name: [*map(as_list(own).__getitem__, rows.tolist())] for name, own in columns.items()}

        line = np.asarray(self.line, np.int64)[rows]
        return Rows(self.text, line, chosen(self.columns), self.headings, chosen(self.others))

    def lines_only(self, rows: Ints) -> "Rows":
        """Like `select`, but with no columns: enough to name a line in an error, and cheaper."""
        return Rows(self.text, np.asarray(self.line)[rows], {})


def counts(text: Text, line: int, words: Sequence[str], least: Mapping[str, int]) -> list[int]:
    """Parse the counts in a file's header, such as those of nodes and arcs.

    Args:
        text: the file.
        line: the header's line number.
        words: the header's fields, one for each count.
        least: the smallest value of each count, by its name, in the order of `words`.

    Raises:
        InputError: if a count is missing, extra, not whole, too small, or above `MAX_COUNT`.
    """
    if len(words) != len(least):
        raise text.error(line, f"expected {len(least)} counts ({', '.join(least)}), found {len(words)}")
    for word, (name, smallest) in zip(words, least.items(), strict=True):
        fact = f"the count of {name} is {quoted(word)}"
        if not (as_number(word).is_integer() and as_number(word) >= smallest):
            raise text.error(line, f"{fact}; it must be a whole number >= {smallest}")
        if as_number(word) > MAX_COUNT:
            raise text.error(line, f"{fact}, beyond the limit of {MAX_COUNT:,}")
    return [int(as_number(word)) for word in words]


def miscount(text: Text, line: int, what: str, promised: int, found: int) -> InputError:
    """Return the error for a header that promises one number of `what` ("arcs") when another follows."""
    remedy = "the file is cut short, or the count is wrong" if found < promised else "correct the count"
    return text.error(line, f"the header promises {promised} {what} but {found} follow; {remedy}")


def quoted(word: str) -> str:
    """Return a field as a message shows it: in quotes and cut if long, or as the word "empty"."""
    if not word:
        return "empty"
    return repr(word if len(word) <= MAX_QUOTED_LENGTH else word[:MAX_QUOTED_LENGTH] + "...")


@contextlib.contextmanager
def placing(rows_of_table: Mapping[str, Rows]) -> Iterator[None]:
    """Within this context, turn the model's `EntryError` into an error at the entry's file and line.

    Args:
        rows_of_table: for each table that the model may name (`checks.ARC`, `checks.DEMAND`, ...), the rows
            that its entries came from, in the same order. Errors about other tables pass unchanged.
    """
    try:
        yield
    except EntryError as fault:
        if fault.table not in rows_of_table:
            raise
        raise rows_of_table[fault.table].error(fault.entry, fault.complaint) from None
