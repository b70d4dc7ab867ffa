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
from itertools import islice

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.limits import MAX_COUNT
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import EXACT_INTEGER_LIMIT, Rows, quoted
from jaxmcf.formats.text import TOP_LINES, Text

TOTAL_TOLERANCE = 1e-6  # relative error allowed in <TOTAL OD FLOW>, besides the rounding of its last digit
MAX_EXPONENT = 100  # of ten, in an amount or the total's last digit, so that sums and powers cannot overflow
MAX_AMOUNT = 10.0**MAX_EXPONENT
STYLE_SAMPLE_ROWS = 9  # enough first rows to show whether a file ends its rows with semicolons

_TAG = re.compile(r"\s*<([^>]*)>(.*)")
_TRIPS = re.compile(r"(?:\s*+[^\s:;]++\s*+:\s*+[^\s:;]++\s*+;?+)*+\s*+")


@dataclass(frozen=True, eq=False)
class Sections:
    """A TNTP file: `<TAG> value` lines, then a body in which `~` starts a comment.

    Attributes:
        text: the file.
        tags: each tag's line number and value, by its name in upper case.
        body: the number and the content of each later line that has any, without its comment.
        heading: the last comment before the body, which names the columns.
    """

    text: Text
    tags: dict[str, tuple[int, str]]
    body: list[tuple[int, str]]
    heading: str

    @classmethod
    def of(cls, text: Text) -> "Sections":
        """Split a file. Raise `InputError` if it lacks <END OF METADATA>, or ends within a row."""
        tags: dict[str, tuple[int, str]] = {}
        body: list[tuple[int, str]] = []
        heading = ""
        for number, line in enumerate(text.lines, 1):
            content, _, comment = line.partition("~")
            if not body and (tag := _TAG.match(content)):
                if not notes.ignores(text.place(number), f"<{tag[1]}>", tag[1]):
                    tags[" ".join(tag[1].upper().split())] = number, tag[2].strip()
            elif tags and content and not content.isspace():  # what stands above the tags is a title
                body.append((number, content))
            elif comment and not body:
                heading = comment
        if "END OF METADATA" not in tags:
            raise text.error(
                body[0][0] if body else len(text.lines), "expected <END OF METADATA> by this line"
            )
        if body and body[-1][0] == len(text.lines) and _is_unfinished([content for _, content in body]):
            raise text.error(body[-1][0], "the last row has no closing ';'; the file is cut short")
        return cls(text, tags, body, heading)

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


def _is_unfinished(body: list[str]) -> bool:
    """Whether the last row lacks the semicolon that the first ones end with."""
    first_rows_have_it = any(row.rstrip().endswith(";") for row in body[:-1][:STYLE_SAMPLE_ROWS])
    return first_rows_have_it and not re.search(r"(?i)(;|origin\s+\S+)\s*$", body[-1])


def recognises(text: Text) -> bool:
    """Whether one of its first lines, but for comments, is a `<TAG>` of several words."""
    lines = (line for line in text.each_line() if line.strip() and not line.lstrip().startswith("~"))
    return any(re.match(r"\s*<\w+( +\w+)+ *>", line) for line in islice(lines, TOP_LINES))


def read(text: Text) -> Trips:
    """Return the entries of a trip table. Raise `InputError` if one is faulty, or they miss their total."""
    sections = Sections.of(text)
    sections.note_other_tags("TOTAL OD FLOW")
    origin = None
    words: list[str] = []
    lines: list[tuple[int, int, int]] = []  # each line's number, origin and count of entries
    for number, content in sections.body:
        if content.lstrip()[: len("origin")].lower() == "origin":
            # The zone, then any entries on the same line. Either may be missing.
            label, content, *_ = [*content.lstrip()[len("origin") :].split(None, 1), "", ""]
            if not (as_number(label).is_integer() and abs(as_number(label)) < EXACT_INTEGER_LIMIT):
                raise text.error(number, f"the origin is {quoted(label)}; it must be a whole number")
            origin = int(as_number(label))
        if origin is None:
            raise text.error(number, "expected 'Origin' and a zone; is this a trip table?")
        if not _TRIPS.fullmatch(content):
            raise text.error(number, "expected entries like 'destination : amount;'")
        entries = content.replace(":", " ").replace(";", " ").split()
        words += entries
        lines.append((number, origin, len(entries) // 2))
    line, origins, counts = np.array(lines, np.int64).reshape(-1, 3).T
    trips = Rows(text, np.repeat(line, counts), {"destination": words[::2], "amount": words[1::2]})
    _check_total(sections, trips)
    return Trips(trips, np.repeat(origins, counts), trips.integers("destination"), trips.numbers("amount"))


def _check_total(sections: Sections, trips: Rows) -> None:
    """Raise `InputError` unless the amounts are numbers >= 0 that add up to any <TOTAL OD FLOW>.

    The stated total is all that shows a trip table cut short at the end of a line.
    """
    amount, promised = trips.numbers("amount"), sections.number("TOTAL OD FLOW")
    trips.require((amount >= 0) & (amount < MAX_AMOUNT), "amount", "a number >= 0")
    if promised is not None:
        line, stated = sections.tags["TOTAL OD FLOW"]
        last_digit = 10.0 ** min(MAX_EXPONENT, int(Decimal(stated).as_tuple().exponent))
        if abs(amount.sum() - promised) > last_digit / 2 + TOTAL_TOLERANCE * promised:
            complaint = f"<TOTAL OD FLOW> is {stated} but the trips add up to {amount.sum():.12g}"
            raise sections.text.error(
                line, f"{complaint}; the file is cut short, or correct or remove this line"
            )
