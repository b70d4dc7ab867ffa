"""The project's own tables, as CSV files side by side or as the sheets of one workbook.

    arcs.csv     tail, head; perhaps id, cost, capacity, alpha, beta, toll and background
    demand.csv   origin, destination, demand; or any other layout that `demand_files` reads
    nodes.csv    optional: node, x, y
    turns.csv    optional: from_id, to_id, penalty

The other files are found by replacing `arcs` in the network's name: `city_arcs.csv` goes with
`city_demand.csv`, or failing that with `demand.csv`.
"""

import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.readers import turns
from jaxmcf.formats.readers.contents import Contents, Options
from jaxmcf.formats.readers.demand_files import FROM, PAIRS, TO, demand_sheet, read_demand
from jaxmcf.formats.readers.reported import COUNT_COLUMNS
from jaxmcf.formats.readers.travel_times import PARAMETER_COLUMNS
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.spreadsheet import Layout, find_header, labels, lacking_columns, read_table
from jaxmcf.formats.text import Text, beside, demand_beside, load
from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, NODE, Label
from jaxmcf.model.network import Network

ARCS = Layout(
    "a table of arcs",
    {
        "id": ("arc", "arcid", "linkid", "edgeid"),
        "tail": (*FROM, "initnode", "anode"),
        "head": (*TO, "termnode", "bnode"),
        "cost": ("unitcost", "weight", "freeflowtime"),
        "capacity": ("cap",),
        "function": (),
        **dict.fromkeys(PARAMETER_COLUMNS, ()),
        "toll": (),
        "background": ("preload", "backgroundload"),
        **dict.fromkeys(("length", *COUNT_COLUMNS), ()),
        "geometry": ("wkt",),
    },
    required=("tail", "head"),
    numeric=("cost", "capacity", *PARAMETER_COLUMNS, "toll", "background"),
    like_other_words=("function", "period", "length", *COUNT_COLUMNS, "geometry"),
    reported=("length", *COUNT_COLUMNS),
)
NODES = Layout(
    "a table of nodes",
    {"node": ("id", "nodeid"), "x": ("xcoord", "lon", "longitude"), "y": ("ycoord", "lat", "latitude")},
    required=("node", "x", "y"),
    numeric=("x", "y"),
)


def recognises(text: Text) -> bool:
    """Whether the file or a sheet has a table of arcs; or a faulty one or demand, so `read` can say so."""
    return any(
        find_header(sheet, ARCS) or find_header(sheet, PAIRS) or lacking_columns(sheet, ARCS)
        for sheet in text.sheets or [text]
    )


def read(text: Text, options: Options) -> Contents:
    """Read the arcs, demand and nodes, from a workbook's sheets or from files side by side."""
    arc_sheets = (
        sheet for sheet in text.sheets if find_header(sheet, ARCS) and not find_header(sheet, PAIRS)
    )
    text = text.sheet("arcs", "links", "edges") or next(arc_sheets, text)
    if not find_header(text, ARCS):
        fault = None if find_header(text, PAIRS) else lacking_columns(text, ARCS)
        raise fault or text.error(1, "this is a table of demand; name the table of arcs first")
    turn_text = _own_turns(text, options)
    other_sheets = [sheet for sheet in text.sheets if sheet is not text]
    node_path = beside(text.path, *_companion_names(text, "nodes"))
    demand_names = *_companion_names(text, "demand"), "demand.csv", "demand.xlsx"
    demand = options.demand or demand_sheet(other_sheets) or demand_beside(text.path, *demand_names)
    nodes = text.sheet("nodes") or (load(node_path) if node_path else None)
    for sheet in other_sheets:
        if sheet not in (demand, nodes, turn_text) and sheet.title.lower() != (options.matrix or "").lower():
            notes.unused(sheet.place(), "not reading this sheet", warns=False)
    contents = contents_of(text, demand, nodes, options.matrix, is_fair=options.is_fair)
    return replace(contents, turns=turns.read_turns(turn_text) if turn_text else None)


def _own_turns(text: Text, options: Options) -> Text | None:
    """The sheet or file of turns that goes with the arcs, if it is to be applied."""
    if not options.takes_own_turns:
        return None
    path = beside(text.path, *_companion_names(text, "turns"))
    found = text.sheet("turns") or (load(path) if path else None)
    if found is not None and not turns.recognises(found):
        notes.unused(found.place(), "its turns are not applied; they need from_id, to_id and penalty")
        return None
    return found


def contents_of(
    text: Text,
    demand: Text | Path,
    nodes: Text | None = None,
    matrix: str | None = None,
    *,
    is_fair: bool = False,
) -> Contents:
    """Read the tables. An arc costs 1 if there is no `cost` column, and has no capacity unless given one.

    Args:
        text: the table of arcs.
        demand: the demand, loaded or as a file.
        nodes: the table of coordinates, if there is one.
        matrix: the OMX matrix or workbook sheet that is the demand.
        is_fair: whether the objective is fairness.

    Raises:
        InputError: if a table is faulty, or there are no arcs.
    """
    arcs = read_table(text, ARCS)
    if len(arcs) == 0:
        raise text.error(len(text.lines), "no arcs follow the header; is the file cut short?")
    points = _coordinates(read_table(nodes, NODES)) if nodes else {}
    with placing({ARC: arcs}):
        ids = labels(arcs, "id") if "id" in arcs.columns else None
        network = Network(
            labels(arcs, "tail"), labels(arcs, "head"), ids=ids, nodes=points, coordinates=points
        )
    trips = read_demand(
        demand, matrix, network.nodes.tolist() if network.nodes.dtype != object else [], is_fair
    )
    _warn_of_lookalikes(text, network)
    if "cost" not in arcs.columns:
        notes.assumed(text.place(), "with no cost column, every arc costs 1", warns="length" in arcs.columns)
    cost = arcs.numbers("cost") if "cost" in arcs.columns else np.ones(len(arcs))
    capacity = (
        arcs.numbers("capacity", empty=np.inf) if "capacity" in arcs.columns else np.full(len(arcs), np.inf)
    )
    return Contents(network, trips.demand(), cost, capacity, arcs, trips.rows, factors={"toll": 1.0})


def _coordinates(rows: Rows) -> dict[Label, tuple[float, float]]:
    """Return (x, y) by node, from a table of nodes."""
    nodes, x, y = labels(rows, "node"), rows.numbers("x"), rows.numbers("y")
    rows.require(np.isfinite(x), "x", "finite")
    rows.require(np.isfinite(y), "y", "finite")
    if nodes:
        rows.require(checks.is_first(checks.labels(nodes, "node", NODE)), "node", "listed once")
    return dict(zip(nodes, zip(x, y, strict=True), strict=True))


def _warn_of_lookalikes(text: Text, network: Network) -> None:
    """Warn of the first two node labels that differ only in case, Unicode form or outer full stops.

    Such a typing error would quietly cut the network in two.
    """
    first_seen: dict[str, Label] = {}
    for node in network.nodes.tolist() if network.nodes.dtype == object else ():
        other = first_seen.setdefault(unicodedata.normalize("NFKC", str(node)).casefold().strip(". "), node)
        if other != node:
            notes.assumed(text.path, f"{other!r} and {node!r} are taken as two nodes", warns=True)
            return


def _companion_names(text: Text, part: str) -> list[str]:
    """Return the file's name with its last `arcs` replaced by `part`, as a list of one or none."""
    name, changes = re.subn(r"(?i)(.*)arcs", rf"\g<1>{part}", text.path.name)
    return [name] if changes else []
