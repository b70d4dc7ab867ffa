"""The Canad network design instances. Only the flow part is kept: fixed costs are left out.

Both layouts have an optional title and then the counts `nodes arcs commodities`.

- `.dow`: a line `tail head cost capacity fixed _ _` for each arc, then a line `origin destination amount` for
  each commodity.
- `.dat`: for each arc, a line `tail head fixed capacity n` and n lines `commodity cost capacity` for those
  that may use it. Then come lines `commodity node supply`, positive at the source.
"""

from itertools import islice

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import planar
from jaxmcf.formats.readers.commodity_rows import Entries, commodities_of, costs_and_bounds
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.rows import NumberedRow, Rows, counts, miscount
from jaxmcf.formats.text import Text
from jaxmcf.model.network import Network

DOW_ARC_FIELDS = ("tail", "head", "cost", "capacity", "fixed", "_", "__")
DAT_ARC_FIELDS = ("tail", "head", "fixed", "capacity", "commodities")


def recognises(text: Text) -> bool:
    """Whether the file has the generator's title, MULTIGEN, or first lines as wide as either layout's."""
    widths = [len(words) for _, words in _without_title(list(islice(text.rows(), 4)))]
    is_titled = any("MULTIGEN" in words[0].upper() for _, words in islice(text.rows(), 1))
    is_numeric = all(not np.isnan(as_number(words[0])) for _, words in islice(text.rows(), 1, 3))
    return is_titled or (
        is_numeric and (widths[:2] == [3, len(DOW_ARC_FIELDS)] or widths[:3] == [3, len(DAT_ARC_FIELDS), 3])
    )


def read(text: Text, options: Options) -> Contents:
    """Read either layout, and note any fixed costs."""
    rows = _without_title(list(text.rows()))
    if len(rows) < 2:
        raise text.error(len(text.lines), "no arcs follow the title; is the file cut short?")
    if len(rows[1][1]) == len(DAT_ARC_FIELDS):
        contents = _read_dat(text, rows)
    else:
        contents = planar.read_rows(text, rows, DOW_ARC_FIELDS)
    if contents.arc_rows.numbers("fixed").any():
        notes.unused(text.path, "the arcs' fixed costs are left out, so every arc is open")
    return contents


def _without_title(rows: list[NumberedRow]) -> list[NumberedRow]:
    """Drop the first row if it does not begin with a number."""
    return rows[1:] if rows and np.isnan(as_number(rows[0][1][0])) else rows


def _read_dat(text: Text, rows: list[NumberedRow]) -> Contents:
    """Read the `.dat` layout, in which each commodity has its own arcs, costs, bounds and supplies."""
    node_count, arc_count, commodity_count = counts(text, *rows[0], {"nodes": 1, "arcs": 1, "commodities": 1})
    arcs, arc_uses, supplies = _split_dat(text, rows, arc_count, commodity_count)
    use_entries, supply_entries = (
        Entries.of(table, table.numbered("commodity", "a commodity", commodity_count), commodity_count)
        for table in (arc_uses, supplies)
    )
    arc_of_use = np.repeat(np.arange(arc_count), arcs.integers("commodities"))
    cost, upper = costs_and_bounds(use_entries, arc_of_use, (commodity_count, arc_count))
    node = supplies.numbered("node", "a node", node_count)
    supply_entries.require_once(node, "supply here")
    missing = np.setdiff1d(np.arange(commodity_count), supply_entries.commodity)
    if len(missing):
        raise text.error(rows[-1][0], f"commodity {missing[0] + 1} has no supplies; is the file cut short?")
    network = Network(*(arcs.numbered(end, "a node", node_count) for end in ("tail", "head")), nodes=node)
    demand, demand_rows = commodities_of(
        range(1, commodity_count + 1), supply_entries, node, supplies.finite("supply"), cost=cost, upper=upper
    )
    return Contents(network, demand, np.zeros(arc_count), arcs.limits("capacity"), arcs, demand_rows)


def _split_dat(
    text: Text, rows: list[NumberedRow], arc_count: int, commodity_count: int
) -> tuple[Rows, Rows, Rows]:
    """Sort the rows after the header into three tables: arcs, their commodities' lines, and supplies."""
    arcs: list[NumberedRow] = []
    arc_uses: list[NumberedRow] = []
    position = 1
    while position < len(rows) and (len(arcs) < arc_count or len(rows[position][1]) == len(DAT_ARC_FIELDS)):
        arc = Rows.of(text, [rows[position]], DAT_ARC_FIELDS)
        use_count = arc.numbered("commodities", "a count", commodity_count, other=0)[0]
        arcs.append(rows[position])
        arc_uses += rows[position + 1 : position + 1 + use_count]
        position += 1 + use_count
    last_line = rows[-1][0]
    if len(arcs) != arc_count:
        raise miscount(text, last_line, "arcs", arc_count, len(arcs))
    if position >= len(rows):
        raise text.error(last_line, "no supplies follow the arcs; is the file cut short?")
    return (
        Rows.of(text, arcs, DAT_ARC_FIELDS),
        Rows.of(text, arc_uses, ("commodity", "cost", "capacity")),
        Rows.of(text, rows[position:], ("commodity", "node", "supply")),
    )
