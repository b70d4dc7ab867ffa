"""A table of supplies, and the goods' own costs and bounds in the table of arcs.

Those are either columns such as `cost_steel`, or rows: an arc is then repeated, with a `commodity` in each.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmcf.formats import notes, roles
from jaxmcf.formats.columns import as_list
from jaxmcf.formats.labels import labels
from jaxmcf.formats.readers.commodity_rows import require_size
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.directions import FALSE, TRUE
from jaxmcf.formats.registry import LINKS, PAIRS, SUPPLIES, Bearing, Layout
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.table import find_header, read_table
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import COMMODITY, Label
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.network import Network

OWN = {"cost": "cost", "lower": "lower min", "upper": "upper max capacity"}  # the words in a good's headings


def recognises(text: Text) -> bool:
    """Whether it is a table of nodes with a `supply` or a `demand`."""
    header = None if find_header(text, PAIRS) else find_header(text, SUPPLIES)
    return header is not None and not roles.among(header.headings, SUPPLIES).isdisjoint(("supply", "demand"))


def read_supplies(text: Text) -> tuple[Commodities, Rows, Rows]:
    """Return the goods, a row for each of them, and the whole table. A node offers `supply - demand`."""
    rows = read_table(text, SUPPLIES)
    names: list[Label] = labels(rows, "commodity") if rows.has("commodity") else [1] * len(rows)
    amount, size = rows.optional("supply", 0.0) - rows.optional("demand", 0.0), rows.optional("size")
    rows.require(np.isfinite(amount), "supply" if rows.has("supply") else "demand", "a finite number")
    flags = np.array([cell.lower() for cell in rows.cells("at_most")])
    rows.require(np.isin(flags, (*TRUE, *FALSE, "x", "")), "at_most", "true, false or empty")
    rows.require(~(is_marked := np.isin(flags, (*TRUE, "x"))) | (amount >= 0), "at_most", "only for a supply")
    supply, marks, sizes, first = (dict[Label, Any]() for _ in range(4))
    for row, (name, node) in enumerate(zip(names, labels(rows, "node"), strict=True)):
        own, marked = supply.setdefault(name, {}), marks.setdefault(name, set())
        if node in own and is_marked[row] != (node in marked):
            raise rows.error(row, "an earlier row for this good and node differs in at_most; keep one kind")
        if not np.isnan(size[row]) and sizes.setdefault(name, size[row]) != size[row]:
            raise rows.error(row, f"an earlier row gives this good the size {sizes[name]:g}; keep one")
        own[node], first[name] = own.get(node, 0.0) + amount.item(row), first.get(name, row)
        marked |= {node} if is_marked[row] else set()
    with placing({COMMODITY: (first_rows := rows.lines_only(np.array([*first.values()])))}):
        return Commodities(supply, size=sizes, at_most=marks), first_rows, rows


def arc_layout(goods: Commodities) -> Layout:
    """Return the layout of links, with `commodity`, and roles such as `cost:0` for the first good."""
    own = {"commodity": SUPPLIES.roles["commodity"]}
    for place, name in enumerate(map(notes.simple, map(str, goods.supply))):
        for role, words in OWN.items():
            own[f"{role}:{place}"] = " ".join(f"{word}_{name} {name}_{word}" for word in words.split())
    stray = Bearing("(cost|lower|upper).+|.+cost", "is for no good that has supplies")
    return replace(LINKS, roles={**LINKS.roles, **own}, bearing=[stray, *LINKS.bearing])


def by_columns(arcs: Rows, goods: Commodities) -> Rows:
    """Return a table that has a row for each arc and good, with one for each arc and columns for the goods.

    A `capacity` is shared. But under any other heading, or beside that, an upper bound is the good's own.
    """
    if not arcs.has("commodity"):
        return arcs
    place_of = {name: place for place, name in enumerate(goods.supply)}
    names = labels(arcs, "commodity")
    arcs.require(
        np.array([name in place_of for name in names]), "commodity", "one of the goods with supplies"
    )
    keys = zip(*(labels(arcs, role) for role in ("id", "tail", "head") if arcs.has(role)), strict=True)
    first_row: dict[Any, int] = {}
    first = np.array([first_row.setdefault(key, row) for row, key in enumerate(keys)])
    kept, arc = np.unique(first, return_inverse=True)
    require_size(arcs, len(place_of), len(kept))
    cell = np.array([place_of[name] for name in names]) * len(kept) + arc
    arcs.require(
        np.isin(np.arange(len(arcs)), np.unique(cell, return_index=True)[1]),
        "commodity",
        "listed once for an arc",
    )
    own = {
        "cost": arcs.numbers("cost") if arcs.has("cost") else np.ones(len(arcs)),
        "lower": arcs.optional("lower"),
    }
    arcs = arcs.without("cost").without("lower").without("commodity")
    if upper := next(
        (name for name in (*arcs.others, *arcs.headings.values()) if "upper" in name.lower()), ""
    ):
        shared = arcs.without("capacity") if upper not in arcs.others else arcs
        own["upper"] = arcs.with_columns(upper=arcs.others.get(upper) or arcs.columns["capacity"]).optional(
            "upper"
        )
        arcs = replace(shared, others={name: cells for name, cells in arcs.others.items() if name != upper})
    for role, cells in arcs.columns.items():
        rule = "the same in all rows of an arc; a good's own bound goes under 'upper'"
        arcs.require((values := np.array(as_list(cells), object)) == values[first], role, rule)
    tables = {role: np.full(len(place_of) * len(kept), np.nan) for role in own}
    for role, table in tables.items():
        table[cell] = own[role]
    wide = {
        f"{role}:{place}": column
        for role in own
        for place, column in enumerate(tables[role].reshape(-1, len(kept)))
    }
    return arcs.select(kept).with_numbers(**wide)


def has_own_costs(arcs: Rows) -> bool:
    """Whether any good has a column of costs."""
    return any(role.startswith("cost:") for role in arcs.columns)


def with_own_data(contents: Contents, supplies: Rows) -> Contents:
    """Return the contents with the goods' columns applied. A good's cost takes the place of the arc's."""
    arcs, goods = contents.arc_rows, contents.demand
    assert isinstance(goods, Commodities)
    _require_nodes(supplies, contents.network)
    own = {}
    for role, empty in (("cost", contents.cost), ("lower", 0.0), ("upper", np.inf)):
        if any(name.startswith(f"{role}:") for name in arcs.columns):
            require_size(arcs, len(goods.names), len(arcs))
            table = np.array([arcs.optional(f"{role}:{place}") for place in range(len(goods.names))])
            own[role] = np.where(np.isnan(table), empty, table)
    if "cost" in own:
        notes.assumed(arcs.place(), "a good pays its own cost, or else the arc's; with neither it is barred")
    with placing({"arc": arcs}):
        goods = replace(goods, **own)  # type: ignore[arg-type]
    return replace(contents, demand=goods, cost=np.zeros(len(arcs)) if "cost" in own else contents.cost)


def _require_nodes(supplies: Rows, network: Network) -> None:
    known = set(network.nodes.tolist())
    supplies.require(np.array([node in known for node in labels(supplies, "node")]), "node", "in the network")
