"""REPETITA's sections, and its file of demands: `DEMANDS n`, the header `label src dest bw`, and n rows."""

from collections.abc import Iterator

from jaxmcf.formats.labels import labels
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import NumberedRow, Rows, counts, miscount, quoted
from jaxmcf.formats.text import Text

TITLES = "NODES", "EDGES", "DEMANDS"


def begins_with(text: Text, title: str) -> bool:
    """Whether the file's first line is this title and a count."""
    words = next(text.rows(), (0, []))[1]
    return len(words) == 2 and words[0].upper() == title and words[1].isdigit()


def recognises(text: Text) -> bool:
    """Whether it is a file of demands."""
    return begins_with(text, "DEMANDS")


def read(text: Text) -> Trips:
    """Return its demands. Their ends are positions among the nodes, from 0."""
    [rows] = sections(text, {"DEMANDS": ("src", "dest", "bw")})
    return Trips(rows, labels(rows, "src"), labels(rows, "dest"), rows.numbers("bw"))


def sections(text: Text, required: dict[str, tuple[str, ...]]) -> Iterator[Rows]:
    """Yield the file's tables, which must have these titles in turn, and these columns among theirs."""
    rows = list(text.rows())
    starts = [
        place for place, (_, words) in enumerate(rows) if words[0].upper() in TITLES and len(words) == 2
    ]
    if [rows[start][1][0].upper() for start in starts] != list(required):
        raise text.error(
            len(text.lines), f"expected the sections {' and '.join(required)}; is the file cut short?"
        )
    for (title, columns), start, stop in zip(required.items(), starts, [*starts[1:], len(rows)], strict=True):
        yield _table(text, title.lower(), columns, rows[start:stop])


def _table(text: Text, what: str, columns: tuple[str, ...], rows: list[NumberedRow]) -> Rows:
    (line, title), *rest = rows
    [count], (header_line, header) = counts(text, line, title[1:], {what: 0}), rest[0] if rest else (line, [])
    header = [heading.lower() for heading in header]
    if not set(columns) <= set(header):
        raise text.error(
            header_line, f"expected a header with {', '.join(columns)}, not {quoted(' '.join(header))}"
        )
    if len(rest) - 1 != count:
        raise miscount(text, line, what, count, len(rest) - 1)
    return Rows.of(text, rest[1:], header)
