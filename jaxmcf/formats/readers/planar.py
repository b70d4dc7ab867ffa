"""Larsson and Yuan's planar and grid files. Nodes count from 1, and a negative capacity means none.

nodes arcs commodities       the counts, on one line or several
tail head cost capacity      a line for each arc
origin destination amount    a line for each commodity
"""

from collections.abc import Sequence

import numpy as np

from jaxmcf.formats.columns import as_number
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.rows import NumberedRow, Rows, counts, miscount, placing
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import ARC, DEMAND
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network

ARC_FIELDS = ("tail", "head", "cost", "capacity")
LEAST_COUNTS = {"nodes": 1, "arcs": 1, "commodities": 0}
DEMAND_FIELDS = ("origin", "destination", "amount")
BARE_LIST = "a bare list of edges or of demands; name the network first, under headings such as tail and head"


def recognises(text: Text) -> bool:
    """Whether the file begins with a number, on a line of no more than three fields."""
    _, words = next(text.rows(), (0, []))
    return 1 <= len(words) <= len(LEAST_COUNTS) and not np.isnan(as_number(words[0]))


def read(text: Text, options: Options) -> Contents:
    """Read a planar or grid file, which holds its own demand."""
    return read_rows(text, list(text.rows()), ARC_FIELDS)


def read_rows(text: Text, rows: list[NumberedRow], arc_fields: Sequence[str]) -> Contents:
    """Read the counts, arcs and demand of a file in this layout, or in one with more fields for an arc.

    Args:
        text: the file.
        rows: its rows, from the counts on.
        arc_fields: the names of an arc's fields, which include `ARC_FIELDS`.

    Raises:
        InputError: if a row is faulty, or the rows do not match the counts.
    """
    (nodes, arcs, pairs), header_rows = _read_header(text, rows)
    body = rows[header_rows:]
    arcs_found = next(
        (row for row, (_, words) in enumerate(body) if len(words) != len(arc_fields)), len(body)
    )
    # Too few arcs are a wrong count only if demand follows; otherwise `Rows.of` names the faulty line.
    is_count_wrong = arcs_found > arcs or all(
        len(words) == len(DEMAND_FIELDS) for _, words in body[arcs_found : arcs_found + 2]
    )
    if arcs_found != arcs and is_count_wrong:
        line = body[min(arcs_found, arcs, len(body) - 1)][0] if body else rows[-1][0]
        raise miscount(text, line, "arcs", arcs, arcs_found)
    arc_rows = Rows.of(text, body[:arcs], arc_fields)
    demand_rows = Rows.of(text, body[arcs:], DEMAND_FIELDS)
    if len(demand_rows) != pairs:
        raise miscount(
            text, body[min(arcs + pairs, len(body) - 1)][0], "commodities", pairs, len(demand_rows)
        )
    for table, names in ((arc_rows, ARC_FIELDS[:2]), (demand_rows, DEMAND_FIELDS[:2])):
        for name in names:
            table.numbered(name, "a node", nodes)
    return contents_of(arc_rows, demand_rows, declares_nodes=True)


def contents_of(arc_rows: Rows, demand_rows: Rows, *, declares_nodes: bool) -> Contents:
    """Build the network and the demand from tables with `ARC_FIELDS` and `DEMAND_FIELDS`.

    `declares_nodes` says that a header has declared the nodes, so demand may name one that no arc touches.
    """
    capacity = arc_rows.numbers("capacity")
    origin, destination = demand_rows.integers("origin"), demand_rows.integers("destination")
    with placing({ARC: arc_rows, DEMAND: demand_rows}):
        nodes = np.union1d(origin, destination) if declares_nodes else ()
        network = Network(arc_rows.integers("tail"), arc_rows.integers("head"), nodes=nodes)
        demand = Demand(origin, destination, demand_rows.numbers("amount"))
    limit = np.where(capacity < 0, np.inf, capacity)
    return Contents(network, demand, arc_rows.numbers("cost"), limit, arc_rows, demand_rows)


def _read_header(text: Text, rows: list[NumberedRow]) -> tuple[list[int], int]:
    """Return the three counts, and how many rows they take."""
    found: list[int] = []
    if len(rows) > 1 and 1 < len(rows[0][1]) == len(rows[1][1]):
        raise text.error(rows[0][0], BARE_LIST)
    for taken, (line, words) in enumerate(rows, 1):
        if len(found) + len(words) > len(LEAST_COUNTS):
            raise text.error(line, "expected the counts of nodes, arcs and commodities before the first arc")
        on_this_line = list(LEAST_COUNTS.items())[len(found) : len(found) + len(words)]
        found += counts(text, line, words, dict(on_this_line))
        if len(found) == len(LEAST_COUNTS):
            return found, taken
    raise text.error(
        rows[-1][0], "the file ends within its counts of nodes, arcs and commodities; is it cut short?"
    )
