"""Transportation Networks for Research: `*_net.tntp`, with `*_trips.tntp` and `*_node.tntp` beside it."""

import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from jaxmcf.formats.contents import Contents, Options
from jaxmcf.formats.rows import Rows, as_number, placing, quoted
from jaxmcf.formats.text import Text, beside, demand_beside, load
from jaxmcf.model.checks import ARC, DEMAND, Floats, Ints, Label
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network

LINK_FIELDS = (
    "init_node",
    "term_node",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
TOTAL_TOLERANCE = 1e-6  # of <TOTAL OD FLOW>, besides its own rounding

_TAG = re.compile(r"\s*<([^>]*)>(.*)")
_TRIPS = re.compile(r"(?:\s*+[^\s:;]++\s*+:\s*+[^\s:;]++\s*+;?+)*+\s*+")


@dataclass(frozen=True, eq=False)
class Sections:
    """A TNTP file: `<TAG> value` lines, then a body in which `~` starts a comment."""

    text: Text
    tags: dict[str, tuple[int, str]]  # line and value
    body: list[tuple[int, str]]
    heading: str  # the last comment before the body, which names the columns

    @classmethod
    def of(cls, text: Text) -> "Sections":
        tags: dict[str, tuple[int, str]] = {}
        body: list[tuple[int, str]] = []
        heading = ""
        for number, line in enumerate(text.lines, 1):
            content, _, comment = line.partition("~")
            if not body and (tag := _TAG.match(content)):
                tags[" ".join(tag[1].upper().split())] = number, tag[2].strip()
            elif content and not content.isspace():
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
        if tag not in self.tags:
            return None
        line, value = self.tags[tag]
        if not 0 <= as_number(value) < np.inf:
            raise self.text.error(line, f"<{tag}> is {quoted(value)}; it must be a number >= 0")
        return as_number(value)


def _is_unfinished(body: list[str]) -> bool:
    """Whether the last row lacks the semicolon that the first ones end with."""
    first_rows_have_it = any(row.rstrip().endswith(";") for row in body[:-1][:9])
    return first_rows_have_it and not re.search(r"(?i)(;|origin\s+\S+)\s*$", body[-1])


def recognises(text: Text) -> bool:
    first = next((line for line in text.lines if line.strip() and not line.lstrip().startswith("~")), "")
    return _TAG.match(first) is not None and not first.lstrip().startswith("<?")


def read(text: Text, options: Options) -> Contents:
    sections = Sections.of(text)
    links = _links(sections)
    tail, head = links.integers("init_node"), links.integers("term_node")
    capacity, time = links.numbers("capacity"), links.numbers("free_flow_time", empty=np.inf)
    has_time = np.array([bool(word) for word in links.columns["free_flow_time"]])
    links.require(
        has_time | (capacity == 0), "free_flow_time", "a number, unless a capacity of 0 closes the link"
    )
    linked, declared = np.union1d(tail, head), sections.number("NUMBER OF NODES")
    if declared is not None and len(linked) > declared:
        complaint = f"<NUMBER OF NODES> is {declared:.0f} but the links have {len(linked)}; correct the count"
        raise text.error(sections.tags["NUMBER OF NODES"][0], complaint)
    surcharge = _surcharge(sections, links, "toll", options.toll_factor)
    surcharge += _surcharge(sections, links, "length", options.distance_factor)

    trips, origin = _trips(
        Sections.of(load(options.demand or demand_beside(text.path, *_twins(text, "trips"))))
    )
    destination = trips.integers("destination")
    # A zone that the header declares is a node, even if no link reaches it.
    zones = np.union1d(origin, destination)
    nodes = np.union1d(linked, zones[(zones >= 1) & (zones <= (declared or 0))])
    first_through = 0 if options.through_zones else sections.number("FIRST THRU NODE") or 0
    barred = nodes[(nodes >= 1) & (nodes < first_through)]
    with placing({ARC: links, DEMAND: trips}):
        network = Network(tail, head, nodes=nodes, no_through=barred, coordinates=_coordinates(text, nodes))
        demand = Demand(origin, destination, trips.numbers("amount"))
    return Contents(
        network,
        demand,
        time,
        np.where(capacity < 0, np.inf, capacity),
        links,
        trips,
        surcharge,
        ("b", "power"),
        "equilibrium",
    )


def _links(sections: Sections) -> Rows:
    text, promised = sections.text, sections.number("NUMBER OF LINKS")
    if sections.body and sections.body[0][1].lower().lstrip().startswith("origin"):
        raise text.error(sections.body[0][0], "this is a trip table; name the network file first")
    if not sections.body:
        raise text.error(sections.tags["END OF METADATA"][0], "no links follow; is the file cut short?")
    rows = [(line, content.replace(";", " ").split()) for line, content in sections.body]
    width = max(7, Counter(len(words) for _, words in rows).most_common(1)[0][0])
    for row, (line, content) in enumerate(sections.body):
        if len(rows[row][1]) < width:  # between tabs, a field can be empty
            fields = [field.strip() for field in content.replace(";", " ").strip().split("\t")]
            rows[row] = (line, fields) if len(fields) == width else rows[row]
    names = [*LINK_FIELDS, *(f"field_{place + 1}" for place in range(len(LINK_FIELDS), width))][:width]
    if width > 8 and "capacity" in sections.heading.lower() and "toll" not in sections.heading.lower():
        names[8] = "field_9"
    links = Rows.of(text, rows, names)
    if promised is not None and promised != len(links):
        complaint = (
            f"<NUMBER OF LINKS> is {promised:.0f} but {len(links)} follow, up to line {links.line[-1]}"
        )
        raise text.error(
            sections.tags["NUMBER OF LINKS"][0], f"{complaint}; the file is cut short, or the count is wrong"
        )
    return links


def _surcharge(sections: Sections, links: Rows, column: str, factor: float | None) -> Floats:
    if factor is None:
        factor = sections.number("TOLL FACTOR" if column == "toll" else "DISTANCE FACTOR")
    if not factor:
        return np.zeros(len(links))
    if column not in links.columns:
        raise sections.text.error(None, "its links have no toll column; leave out the toll factor")
    values = links.numbers(column)
    links.require(values >= 0, column, "a number >= 0")
    return factor * values


def _trips(sections: Sections) -> tuple[Rows, Ints]:
    """A row for each `destination : amount`, and the origin of each."""
    text, origin = sections.text, None
    words: list[str] = []
    lines: list[tuple[int, int, int]] = []  # number, origin, entries
    for number, content in sections.body:
        if content.lstrip()[:6].lower() == "origin":
            label, content, *_ = [*content.lstrip()[6:].split(None, 1), "", ""]
            if not (as_number(label).is_integer() and abs(as_number(label)) < 2**53):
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
    return trips, np.repeat(origins, counts)


def _check_total(sections: Sections, trips: Rows) -> None:
    """The stated total is all that shows a trip table cut short at the end of a line."""
    amount, promised = trips.numbers("amount"), sections.number("TOTAL OD FLOW")
    trips.require((amount >= 0) & (amount < 1e100), "amount", "a number >= 0")
    if promised is not None:
        line, stated = sections.tags["TOTAL OD FLOW"]
        last_digit = 10.0 ** min(100, int(Decimal(stated).as_tuple().exponent))
        if abs(amount.sum() - promised) > last_digit / 2 + TOTAL_TOLERANCE * promised:
            complaint = f"<TOTAL OD FLOW> is {stated} but the trips add up to {amount.sum():.12g}"
            raise sections.text.error(
                line, f"{complaint}; the file is cut short, or correct or remove this line"
            )


def _coordinates(text: Text, nodes: Ints) -> dict[Label, tuple[float, float]]:
    path = beside(text.path, *_twins(text, "node"), *_twins(text, "nodes"))
    if path is None:
        return {}
    table = load(path)
    rows = [(line, " ".join(words).replace(";", " ").split()[:3]) for line, words in table.rows()]
    rows = [(line, words) for line, words in rows if words and words[0][0] not in "~<"]
    points = Rows.of(
        table, rows[1:] if rows and np.isnan(as_number(rows[0][1][0])) else rows, ("node", "x", "y")
    )
    node, x, y = points.integers("node"), points.numbers("x"), points.numbers("y")
    points.require(np.isfinite(x), "x", "finite")
    points.require(np.isfinite(y), "y", "finite")
    return {int(node[row]): (x[row], y[row]) for row in np.flatnonzero(np.isin(node, nodes))}


def _twins(text: Text, part: str) -> list[str]:
    twin, changes = re.subn(r"(?i)(.*)(?<![a-z])net(?:work)?(?![a-z])", rf"\g<1>{part}", text.path.name)
    return [twin] if changes else []
