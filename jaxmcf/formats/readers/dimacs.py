"""DIMACS minimum-cost flow files, which have one commodity. A line's first letter says what it holds:

    c a comment
    p min nodes arcs
    n node supply
    a tail head lower capacity cost

Nodes count from 1. A supply is positive at a source, and a negative capacity means none.
"""

import numpy as np

from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.commodity_rows import Entries, commodities_of
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.rows import Rows, counts, miscount, quoted
from jaxmcf.formats.text import Text
from jaxmcf.model.network import Network

FIELDS = {"n": ("n", "node", "supply"), "a": ("a", "tail", "head", "lower", "capacity", "cost")}


def recognises(text: Text) -> bool:
    """Whether the first line that is no comment is a problem line, `p <type> ...`."""
    words = next((words for _, words in text.rows() if words[0][0] not in "cC"), [""])
    return words[0].lower() == "p" and len(words) > 1 and words[1].isalpha()


def read(text: Text, options: Options) -> Contents:
    """Read a `p min` file as one commodity. Other problem types raise `InputError`."""
    (line, header), *body = ((number, words) for number, words in text.rows() if words[0][0] not in "cC")
    if header[1].lower() != "min":
        raise text.error(
            line, f"the problem type is {quoted(header[1])}; only 'min', minimum-cost flow, is read"
        )
    node_count, arc_count = counts(text, line, header[2:], {"nodes": 1, "arcs": 1})
    for number, words in body:
        if words[0].lower() not in FIELDS:
            raise text.error(number, f"this line begins with {quoted(words[0])}; expected n, a or c")
    supplies, arcs = (
        Rows.of(text, [(number, words) for number, words in body if words[0].lower() == letter], names)
        for letter, names in FIELDS.items()
    )
    if len(arcs) != arc_count:
        raise miscount(text, body[-1][0] if body else line, "arcs", arc_count, len(arcs))
    lower, capacity = arcs.finite("lower"), arcs.limits("capacity")
    arcs.require((lower >= 0) & (lower <= capacity), "lower", "from 0 to the arc's capacity")
    node = supplies.numbered("node", "a node", node_count)
    entries = Entries.of(supplies, commodity=np.ones(len(supplies), int), count=1)
    entries.require_once(node, "supply here")
    network = Network(*(arcs.numbered(end, "a node", node_count) for end in ("tail", "head")), nodes=node)
    demand, demand_rows = commodities_of([1], entries, node, supplies.finite("supply"))
    return Contents(network, demand, arcs.finite("cost"), capacity, arcs, demand_rows)
