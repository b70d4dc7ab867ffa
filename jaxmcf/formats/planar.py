"""Larsson and Yuan's planar and grid files: three counts, the arcs, then the demand."""

import numpy as np

from jaxmcf.formats.contents import Contents, Options
from jaxmcf.formats.rows import Rows, as_number, placing, quoted
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import ARC, DEMAND
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network

ARC_FIELDS = ("tail", "head", "cost", "capacity")
DEMAND_FIELDS = ("origin", "destination", "amount")


def recognises(text: Text) -> bool:
    _, words = next(text.rows(), (0, []))
    return 1 <= len(words) <= 3 and not np.isnan(as_number(words[0]))


def read(text: Text, options: Options) -> Contents:
    rows = list(text.rows())
    (nodes, arcs, pairs), header_rows = _counts(text, rows)
    body = rows[header_rows:]
    arcs_found = next((row for row, (_, words) in enumerate(body) if len(words) != 4), len(body))
    is_count_wrong = arcs_found > arcs or all(
        len(words) == 3 for _, words in body[arcs_found : arcs_found + 2]
    )
    if arcs_found != arcs and is_count_wrong:
        line = body[min(arcs_found, arcs, len(body) - 1)][0] if body else rows[-1][0]
        raise text.error(
            line, f"the header promises {arcs} arcs but {arcs_found} follow; {_remedy(arcs_found, arcs)}"
        )
    arc_rows, demand_rows = Rows.of(text, body[:arcs], ARC_FIELDS), Rows.of(text, body[arcs:], DEMAND_FIELDS)
    if len(demand_rows) != pairs:
        line, found = body[min(arcs + pairs, len(body) - 1)][0], len(demand_rows)
        raise text.error(
            line, f"the header promises {pairs} commodities but {found} follow; {_remedy(found, pairs)}"
        )
    for table, names in ((arc_rows, ARC_FIELDS[:2]), (demand_rows, DEMAND_FIELDS[:2])):
        for name in names:
            node = table.integers(name)
            table.require(
                (node >= 1) & (node <= nodes), name, f"a node from 1 to {nodes}, as the header says"
            )
    if options.demand is not None:
        raise text.error(None, f"this file holds its own demand; leave out {options.demand}")
    return contents_of(arc_rows, demand_rows, declares_nodes=True)


def contents_of(arc_rows: Rows, demand_rows: Rows, *, declares_nodes: bool) -> Contents:
    """Where a header declares the nodes, demand may name one that no arc touches."""
    capacity = arc_rows.numbers("capacity")
    origin, destination = demand_rows.integers("origin"), demand_rows.integers("destination")
    with placing({ARC: arc_rows, DEMAND: demand_rows}):
        nodes = np.union1d(origin, destination) if declares_nodes else ()
        network = Network(arc_rows.integers("tail"), arc_rows.integers("head"), nodes=nodes)
        demand = Demand(origin, destination, demand_rows.numbers("amount"))
    return Contents(
        network,
        demand,
        arc_rows.numbers("cost"),
        np.where(capacity < 0, np.inf, capacity),
        arc_rows,
        demand_rows,
    )


def _counts(text: Text, rows: list[tuple[int, list[str]]]) -> tuple[list[int], int]:
    """The header, on one line or three, and how many rows it takes."""
    counts: list[int] = []
    if len(rows) > 1 and len(rows[0][1]) == len(rows[1][1]) == 3:
        raise text.error(rows[0][0], "this looks like a demand file; name the network file first")
    for taken, (line, words) in enumerate(rows, 1):
        if len(counts) + len(words) > 3:
            raise text.error(line, "expected the counts of nodes, arcs and commodities before the first arc")
        for word in words:
            name, least = (("nodes", 1), ("arcs", 1), ("commodities", 0))[len(counts)]
            if not (as_number(word).is_integer() and as_number(word) >= least):
                raise text.error(
                    line, f"the count of {name} is {quoted(word)}; it must be a whole number >= {least}"
                )
            counts.append(int(as_number(word)))
        if len(counts) == 3:
            return counts, taken
    raise text.error(
        rows[-1][0], "the file ends within its counts of nodes, arcs and commodities; is it cut short?"
    )


def _remedy(found: int, promised: int) -> str:
    return "the file is cut short, or the count is wrong" if found < promised else "correct the count"
