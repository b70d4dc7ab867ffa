"""Tables of links, with those of their demand, nodes and turns: as files side by side, or in one workbook.

The other files are found by replacing `arcs` in the network's name: `city_arcs.csv` goes with
`city_demand.csv`, or failing that with `demand.csv`.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes, roles
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import goods, links, turns
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.demand_files import demand_sheet, is_array, read_demand
from jaxmcf.formats.readers.directions import as_drawn
from jaxmcf.formats.readers.graphs.attributed import demand_names, with_usable_ids
from jaxmcf.formats.registry import LINKS, NODES, PAIRS
from jaxmcf.formats.table import find_header, lacking_columns, read_table, split_table
from jaxmcf.formats.text import Text, beside, demand_beside, load


def recognises(text: Text) -> bool:
    """Whether the file or a sheet has a table of arcs; or a faulty one or demand, so `read` can say so."""
    return any(
        find_header(sheet, LINKS) or find_header(sheet, PAIRS) or lacking_columns(sheet, LINKS)
        for sheet in text.sheets or [text]
    )


def read(text: Text, options: Options) -> Contents:
    """Read the arcs, demand, nodes and turns."""
    arc_sheets = (own for own in text.sheets if find_header(own, LINKS) and not find_header(own, PAIRS))
    text = text.sheet("arcs", "links", "edges") or next(arc_sheets, text)
    if not find_header(text, LINKS):
        fault = None if find_header(text, PAIRS) else lacking_columns(text, LINKS)
        raise fault or text.error(1, "this is a table of demand; name the table of arcs first")
    others = [sheet for sheet in text.sheets if sheet is not text]
    nodes = _companion(text, "nodes")
    turn_text = _companion(text, "turns") if options.takes_own_turns else None
    names = *_companion_names(text, "demand"), *demand_names(text.path)
    demand = options.demand or demand_sheet(others) or beside(text.path, *names) or _supplies(text, nodes)
    demand = demand or demand_beside(text.path, *names)
    for sheet in others:
        if sheet not in (demand, nodes, turn_text) and sheet.title.lower() != (options.matrix or "").lower():
            notes.unused(sheet.place(), "not reading this sheet")
    contents = contents_of(text, demand, nodes, options)
    if turn_text and not turns.recognises(turn_text):
        notes.ask(turn_text.place(), "its turns need the columns from_id, to_id and penalty", "turns")
    elif turn_text:
        contents = replace(contents, turns=turns.read_turns(turn_text, contents.network))
    return contents


def contents_of(text: Text, demand: Text | Path, nodes: Text | None, options: Options) -> Contents:
    """Read a table of arcs, its demand, and any table of nodes."""
    listed = demand if isinstance(demand, Text) else None if is_array(demand) else load(demand)
    found = goods.read_supplies(listed) if listed and goods.recognises(listed) else None
    layout = goods.arc_layout(found[0]) if found else LINKS
    rows = as_drawn(split_table(text, layout))
    is_own = nodes is not None and listed is not None and nodes.place() == listed.place()
    node_rows = (
        (split_table(nodes, NODES) if is_own else read_table(nodes, NODES, may_be_empty=True))
        if nodes
        else None
    )
    if len(rows) == 0:
        raise text.error(len(text.lines), "no arcs follow the header; is the file cut short?")
    rows = goods.by_columns(rows, found[0]) if found else rows
    roles.review(rows, layout)
    if node_rows and any(node_rows.cells("demand")) and not is_own:
        notes.ask(node_rows.place(), "its demand is not applied; name it as the demand", "nodes:demand")
    if found:
        if goods.has_own_costs(rows):
            rows = rows.with_numbers(cost=rows.optional("cost", np.inf))
        return goods.with_own_data(
            links.contents_of(rows, node_rows, found[:2], options, is_table=True), found[2]
        )
    is_layer = "key" in rows.others and rows.headings["tail"] in ("u", "from")  # OSMnx's table of edges
    trips = read_demand(
        listed if listed and not listed.sheets else demand,
        options.matrix,
        links.numbered_nodes(rows, node_rows),
    )
    rows = with_usable_ids(rows) if is_layer else rows
    return links.contents_of(rows, node_rows, (trips.demand(), trips.rows), options, is_table=not is_layer)


def _supplies(text: Text, nodes: Text | None) -> Text | None:
    """Return the table of supplies: a sheet or a file that is called so, or else that of the nodes."""
    named = _companion(text, "supplies") or _companion(text, "supply")
    if named is None and (path := beside(text.path, "supplies.csv", "supply.csv")):
        return load(path)
    return named or (nodes if nodes and goods.recognises(nodes) else None)


def _companion(text: Text, part: str) -> Text | None:
    """Return the sheet or the file with this part of the problem, unless it is ignored."""
    if sheet := text.sheet(part):
        return None if notes.ignores(sheet.place(), "this sheet", part) else sheet
    path = beside(text.path, *_companion_names(text, part))
    return None if path is None or notes.ignores(path, "this file", part) else load(path)


def _companion_names(text: Text, part: str) -> list[str]:
    """Return the file's name with its last `arcs` replaced by `part`, as a list of one or none."""
    name, changes = re.subn(r"(?i)(.*)arcs", rf"\g<1>{part}", text.path.name)
    return [name] if changes else []
