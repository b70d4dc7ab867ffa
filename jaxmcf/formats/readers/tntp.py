"""TNTP networks (Transportation Networks for Research).

`X_net.tntp` has metadata, a heading in a `~` comment, and a line for each link:

    <NUMBER OF LINKS> 76
    <END OF METADATA>
    ~ init_node term_node capacity length free_flow_time b power speed toll link_type ;
    1 2 25900.2 6 6 0.15 4 0 0 1 ;

Beside it are `X_trips.tntp` (see `tntp_trips`) and perhaps `X_node.tntp`, with lines `node x y`. Nodes below
<FIRST THRU NODE> are zones that routes may not cross.
"""

import re
from collections import Counter

import numpy as np

from jaxmcf.formats import roles
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import tntp_trips
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.demand_files import read_demand
from jaxmcf.formats.readers.tntp_trips import Sections
from jaxmcf.formats.registry import LINKS
from jaxmcf.formats.rows import EXACT_INTEGER_LIMIT, Rows, placing
from jaxmcf.formats.text import Text, beside, demand_beside, load
from jaxmcf.model.checks import ARC, Ints, Label
from jaxmcf.model.network import Network

REQUIRED_FIELDS = ("init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power")
LINK_FIELDS = (*REQUIRED_FIELDS, "speed", "toll", "link_type")
TAGS = "NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE", "TOLL FACTOR", "DISTANCE FACTOR"
TOLL_POSITION = LINK_FIELDS.index("toll")


def recognises(text: Text) -> bool:
    """Whether the file begins with a TNTP tag. A trip table does too, and `read` says if it is one."""
    return tntp_trips.recognises(text)


def read(text: Text, options: Options) -> Contents:
    """Read a TNTP network with its trips and coordinates. The arcs' costs are free-flow times."""
    sections = Sections.of(text)
    links = _links(sections)
    sections.note_other_tags(*TAGS)
    tail, head = links.integers("tail"), links.integers("head")
    capacity = links.numbers("capacity") if links.has("capacity") else np.full(len(links), np.inf)
    links.require(links.is_given("cost") | (capacity == 0), "cost", "a number, unless the capacity is 0")
    linked = np.union1d(tail, head)
    declared = sections.number("NUMBER OF NODES")
    if declared is not None and len(linked) > declared:
        complaint = f"<NUMBER OF NODES> is {declared:.0f} but the links have {len(linked)}; correct the count"
        raise text.error(sections.tags["NUMBER OF NODES"][0], complaint)
    first_zones = np.arange(1, min(sections.number("NUMBER OF ZONES") or 0, len(linked)) + 1, dtype=np.int64)
    source = options.demand or demand_beside(text.path, *_companion_names(text, "trips"))
    trips = read_demand(source, options.matrix, first_zones.tolist())
    # A zone that the header declares is a node, even if no link reaches it.
    named = (zone for zone in trips.zones() if isinstance(zone, int) and abs(zone) < EXACT_INTEGER_LIMIT)
    zones = np.fromiter(named, np.int64)
    nodes = np.union1d(linked, zones[(zones >= 1) & (zones <= (declared or 0))])
    first_through = 0 if options.through_zones else sections.number("FIRST THRU NODE") or 0
    with placing({ARC: links}):
        network = Network(
            tail,
            head,
            nodes=nodes,
            no_through=nodes[(nodes >= 1) & (nodes < first_through)],
            coordinates=_coordinates(text, nodes),
            zones=np.intersect1d(np.union1d(first_zones, zones), nodes),
        )
    # Under a linear cost a link costs its free-flow time, unless a factor is stated.
    factors = {"toll": sections.number("TOLL FACTOR"), "length": sections.number("DISTANCE FACTOR")}
    if factors["toll"] is None and options.objective == "linear":
        factors["toll"] = 0.0
    return Contents(
        network,
        trips.demand(),
        links.optional("cost", np.inf),
        np.where(capacity < 0, np.inf, capacity),
        links,
        trips.rows,
        factors={name: factor for name, factor in factors.items() if factor is not None},
        objective="equilibrium",
    )


def _links(sections: Sections) -> Rows:
    """Return the table of links, as wide as most of its rows, and check it against <NUMBER OF LINKS>."""
    text, promised = sections.text, sections.number("NUMBER OF LINKS")
    if sections.body and sections.body[0][1].lower().lstrip().startswith("origin"):
        raise text.error(sections.body[0][0], "this is a trip table; name the network file first")
    if not sections.body:
        raise text.error(sections.tags["END OF METADATA"][0], "no links follow; is the file cut short?")
    rows = [(line, content.replace(";", " ").split()) for line, content in sections.body]
    width = max(len(REQUIRED_FIELDS), Counter(len(words) for _, words in rows).most_common(1)[0][0])
    for row, (line, content) in enumerate(sections.body):
        if len(rows[row][1]) < width:  # between tabs, a field can be empty
            fields = [field.strip() for field in content.replace(";", " ").strip().split("\t")]
            if len(fields) == width:
                rows[row] = (line, fields)
    names = [*LINK_FIELDS, *(f"field_{place + 1}" for place in range(len(LINK_FIELDS), width))][:width]
    heading = sections.heading.lower()
    if width > TOLL_POSITION and "capacity" in heading and "toll" not in heading:
        names[TOLL_POSITION] = f"field_{TOLL_POSITION + 1}"  # the heading calls it something else
    if sorted(own := heading.replace(";", " ").split()) == sorted(names):  # they may come in another order
        names = own
    links = Rows.of(text, rows, names)
    links = roles.assign(text, links.line, [*links.columns.items()], LINKS)
    if promised is not None and promised != len(links):
        complaint = (
            f"<NUMBER OF LINKS> is {promised:.0f} but {len(links)} follow, up to line {links.line[-1]}"
        )
        raise text.error(
            sections.tags["NUMBER OF LINKS"][0], f"{complaint}; the file is cut short, or the count is wrong"
        )
    return links


def _coordinates(text: Text, nodes: Ints) -> dict[Label, tuple[float, float]]:
    """Return (x, y) for those of `nodes` that the node file beside the network lists, if it exists."""
    path = beside(text.path, *_companion_names(text, "node"), *_companion_names(text, "nodes"))
    if path is None:
        return {}
    table = load(path)
    rows = [(line, " ".join(words).replace(";", " ").split()[:3]) for line, words in table.rows()]
    rows = [(line, words) for line, words in rows if words and words[0][0] not in "~<"]
    has_heading = bool(rows) and np.isnan(as_number(rows[0][1][0]))
    points = Rows.of(table, rows[1:] if has_heading else rows, ("node", "x", "y"))
    node, x, y = points.integers("node"), points.numbers("x"), points.numbers("y")
    points.require(np.isfinite(x), "x", "finite")
    points.require(np.isfinite(y), "y", "finite")
    node, x, y = (column[np.isin(node, nodes)].tolist() for column in (node, x, y))
    return dict(zip(node, zip(x, y, strict=True), strict=True))


def _companion_names(text: Text, part: str) -> list[str]:
    """Return the file's name with `part` for the word `net` or `network`, as a list of one or none."""
    name, changes = re.subn(r"(?i)(.*)(?<![a-z])net(?:work)?(?![a-z])", rf"\g<1>{part}", text.path.name)
    return [name] if changes else []
