"""TNTP trip tables, and the division into metadata and body that TNTP networks share with them.

    <TOTAL OD FLOW> 300.0
    <END OF METADATA>
    Origin 1
        2 : 100.0;  3 : 200.0;

Each entry is `destination : amount;`, from the last origin named.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import islice

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number, lines_of, matching, words_of
from jaxmcf.formats.limits import MAX_COUNT
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import EXACT_INTEGER_LIMIT, Rows, quoted
from jaxmcf.formats.text import TOP_LINES, Text
from jaxmcf.model.checks import Floats

TOTAL_TOLERANCE = 1e-6  # relative error allowed in <TOTAL OD FLOW>, besides the rounding of its last digit
MAX_EXPONENT = 100  # of ten, in an amount or the total's last digit, so that sums and powers cannot overflow
MAX_AMOUNT = 10.0**MAX_EXPONENT
STYLE_SAMPLE_ROWS = 9  # enough first rows to show whether a file ends its rows with semicolons

_TAG = re.compile(r"\s*<([^>]*)>(.*)")
_ENTRIES = r"^(\s*[^\s:;]+\s*:\s*[^\s:;]+(\s*;|\s|$))*\s*$"
_ORIGIN = re.compile(rb"(?i)\s*origin\s*(\S*)")
_BLANKED = bytes.maketrans(b":;", b"  ")


@dataclass(frozen=True, eq=False)
class Sections:
    """A TNTP file: `<TAG> value` lines, then a body in which `~` starts a comment.

    Attributes:
        text: the file.
        tags: each tag's line number and value, by its name in upper case.
        content: the later lines, without their comments.
        first_line: the number of the first of those.
        heading: the last comment before the body, which names the columns.
    """

    text: Text
    tags: dict[str, tuple[int, str]]
    content: str
    first_line: int
    heading: str

    @classmethod
    def of(cls, text: Text) -> "Sections":
        """Split a file. Raise `InputError` if it lacks <END OF METADATA>, or ends within a row."""
        tags: dict[str, tuple[int, str]] = {}
        heading, first_line, start = "", 1, 0
        for line in text.each_line():
            content, _, comment = line.partition("~")
            if tag := _TAG.match(content):
                if not notes.ignores(text.place(first_line), f"<{tag[1]}>", tag[1]):
                    tags[" ".join(tag[1].upper().split())] = first_line, tag[2].strip()
            elif tags and content.strip():  # what stands above the tags is a title
                break
            elif comment:
                heading = comment
            first_line, start = first_line + 1, start + len(line) + 1
        if "END OF METADATA" not in tags:
            line_number = min(first_line, len(text.lines))
            raise text.error(line_number, "expected <END OF METADATA> by this line")
        content = text.content[start:]
        content = re.sub("~.*", "", content) if "~" in content else content
        if _is_unfinished(content):
            raise text.error(len(text.lines), "the last row has no closing ';'; the file is cut short")
        return cls(text, tags, content, first_line, heading)

    @cached_property
    def body(self) -> list[tuple[int, str]]:
        """The number and the content of each later line that has any."""
        return [row for row in enumerate(self.content.split("\n"), self.first_line) if row[1].strip()]

    def number(self, tag: str) -> float | None:
        """Return a tag's value, or None if it is absent. Raise `InputError` unless it is a number >= 0."""
        if tag not in self.tags:
            return None
        line, value = self.tags[tag]
        if not 0 <= as_number(value) < np.inf:
            raise self.text.error(line, f"<{tag}> is {quoted(value)}; it must be a number >= 0")
        if tag.startswith("NUMBER OF") and as_number(value) > MAX_COUNT:
            raise self.text.error(line, f"<{tag}> is {quoted(value)}, beyond the limit of {MAX_COUNT:,}")
        return as_number(value)

    def note_other_tags(self, *used: str) -> None:
        """Ask about each tag with a number that is neither `used` nor a count: another tool may apply it."""
        for tag, (line, value) in self.tags.items():
            if tag not in (*used, "NUMBER OF ZONES") and not np.isnan(as_number(value)) and as_number(value):
                notes.ask(self.text.place(line), f"<{tag}> is not applied", tag)


def _is_unfinished(content: str) -> bool:
    """Whether the last line lacks both its end and the semicolon that the first rows end with."""
    last = content[content.rfind("\n") + 1 :]
    rows = islice(re.finditer(r"\S.*\n", content), STYLE_SAMPLE_ROWS)
    is_open = last.strip() and not re.search(r"(?i)(;|origin\s+\S+)\s*$", last)
    return bool(is_open) and any(row[0].rstrip().endswith(";") for row in rows)


def recognises(text: Text) -> bool:
    """Whether one of its first lines, but for comments, is a `<TAG>` of several words."""
    lines = (line for line in text.each_line() if line.strip() and not line.lstrip().startswith("~"))
    return any(re.match(r"\s*<\w+( +\w+)+ *>", line) for line in islice(lines, TOP_LINES))


def read(text: Text) -> Trips:
    """Return the entries of a trip table. Raise `InputError` if one is faulty, or they miss their total."""
    sections = Sections.of(text)
    sections.note_other_tags("TOTAL OD FLOW")
    content = sections.content
    data = bytearray(content if content.isascii() else re.sub(r"[^\S\n]", " ", content), "utf-8")
    (lines, start), origin_rows, origins = lines_of(data), [], []
    for row in np.flatnonzero(matching(lines, r"(?i)^\s*origin")).tolist():
        found = _ORIGIN.match(data, start[row], start[row + 1])
        assert found is not None
        if not ((zone := as_number(found[1].decode())).is_integer() and abs(zone) < EXACT_INTEGER_LIMIT):
            complaint = f"the origin is {quoted(found[1].decode())}; it must be a whole number"
            raise text.error(sections.first_line + row, complaint)
        data[found.start() : found.end()] = b" " * len(found[0])  # any entries may follow on the same line
        origin_rows.append(row)
        origins.append(int(zone))
    if content and origin_rows[:1] != [0]:
        raise text.error(sections.first_line, "expected 'Origin' and a zone; is this a trip table?")
    for row in np.flatnonzero(~matching(lines, _ENTRIES)).tolist():
        raise text.error(sections.first_line + row, "expected entries like 'destination : amount;'")
    data[:] = data.translate(_BLANKED)
    (destinations, amounts), row_of_entry = words_of(lines, 2)
    trips = Rows(text, sections.first_line + row_of_entry, {"destination": destinations, "amount": amounts})
    _check_total(sections, trips, amount := trips.numbers("amount"))
    counts = np.diff(np.searchsorted(row_of_entry, origin_rows), append=len(amount))
    return Trips(trips, np.repeat(np.array(origins, np.int64), counts), trips.integers("destination"), amount)


def _check_total(sections: Sections, trips: Rows, amount: Floats) -> None:
    """Raise `InputError` unless the amounts are numbers >= 0 that add up to any <TOTAL OD FLOW>.

    The stated total is all that shows a trip table cut short at the end of a line.
    """
    promised = sections.number("TOTAL OD FLOW")
    trips.require((amount >= 0) & (amount < MAX_AMOUNT), "amount", "a number >= 0")
    if promised is not None:
        line, stated = sections.tags["TOTAL OD FLOW"]
        last_digit = 10.0 ** min(MAX_EXPONENT, int(Decimal(stated).as_tuple().exponent))
        if abs(amount.sum() - promised) > last_digit / 2 + TOTAL_TOLERANCE * promised:
            complaint = f"<TOTAL OD FLOW> is {stated} but the trips add up to {amount.sum():.12g}"
            raise sections.text.error(
                line, f"{complaint}; the file is cut short, or correct or remove this line"
            )
