"""What the files say of links for reports alone: lengths, tolls, shapes and counts.

None of it changes the optimum, so a faulty field gives a warning where it would otherwise stop the solve.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.demand_files import FROM, TO
from jaxmcf.formats.readers.scenario import named_arcs
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.spreadsheet import Layout, read_table
from jaxmcf.formats.text import load
from jaxmcf.formats.wkt import parsed_line
from jaxmcf.model.checks import LARGEST, Floats, Ints, Label
from jaxmcf.model.network import Network, arcs_by_id
from jaxmcf.model.provenance import FORWARD

COUNT_COLUMNS = "count", "obs_volume", "ref_volume"  # of links; the first that has any value counts
COUNTS = Layout(
    "a table of counts",
    {
        "id": ("arc", "arcid", "linkid"),
        "tail": FROM,
        "head": TO,
        "count": ("obsvolume", "refvolume", "volume", "flow"),
    },
    required=("count",),
    numeric=("count",),
    allows_other_columns=True,
)


def with_reported(contents: Contents, counts: Path | None) -> Contents:
    """Return `contents`, with all this in its network. `counts` takes the place of the links' own."""
    network, rows = contents.network, contents.arc_rows
    found = {
        "length": _amounts(rows, "length") if contents.has_plain_lengths and network.length is None else None,
        "toll": _amounts(rows, "toll"),
        "shapes": _shapes(rows, network) or None,
        "counts": (_own_counts(rows, network) if counts is None else _listed_counts(counts, network)) or None,
    }
    if not (changes := {name: value for name, value in found.items() if value is not None}):
        return contents
    return replace(contents, network=replace(network, **changes))  # type: ignore[arg-type]


def _amounts(rows: Rows, name: str) -> Floats | None:
    if not any(rows.cells(name)):
        return None
    values = np.array([as_number(cell or "0") for cell in rows.columns[name]])
    if len(faulty := np.flatnonzero(~((values >= 0) & (values <= LARGEST)))):
        place = rows.text.place(int(rows.line[faulty[0]]))
        notes.unused(place, f"its {name} is no number >= 0, so no {name} is reported", warns=False)
        return None
    return values


def _shapes(rows: Rows, network: Network) -> dict[Label, Floats]:
    """A shape is turned round where its ends show that it runs from head to tail."""
    shapes, cells, faulty = {}, rows.cells("geometry"), []
    lines, points = {cell: parsed_line(cell) for cell in set(cells) - {""}}, network.coordinates
    for arc, cell in enumerate(cells):
        if (line := lines.get(cell)) is None:
            faulty += [arc] if cell else []
            continue
        ends = points.get(network.tail.item(arc)), points.get(network.head.item(arc))
        if ends[0] and ends[1]:
            forward, backward = (np.abs(line[order] - np.array(ends)).sum() for order in ([0, -1], [-1, 0]))
            line = line[::-1] if backward < forward else line
        shapes[network.ids.item(arc)] = line
    if faulty:
        complaint = (
            f"the geometry of {len(faulty):,} arcs, from here on, is no WKT line; they are drawn straight"
        )
        notes.unused(rows.text.place(int(rows.line[faulty[0]])), complaint)
    return shapes


def _own_counts(rows: Rows, network: Network) -> dict[Label, float]:
    """Tools write 0 or -1 where a link has no count."""
    for name in (name for name in COUNT_COLUMNS if any(rows.cells(name))):
        values = np.array([as_number(cell or "0") for cell in rows.columns[name]])
        if len(faulty := np.flatnonzero(~(values <= LARGEST))):
            place = rows.text.place(int(rows.line[faulty[0]]))
            notes.unused(place, f"the {name} of {len(faulty):,} arcs, from here on, is no number")
        if len(arcs := np.flatnonzero((values > 0) & (values <= LARGEST))):
            guess = f"flows are compared with its {name} where that is above 0"
            notes.assumed(rows.text.place(), f"{guess}, both ways together on a two-way link")
            return _by_id(rows.text.place(), network, np.asarray(rows.line)[arcs], arcs, values[arcs])
    return {}


def _listed_counts(path: Path, network: Network) -> dict[Label, float]:
    rows = read_table(load(path), COUNTS)
    rows = rows.select(np.flatnonzero(rows.is_given("count")))
    if len(rows) == 0:
        raise rows.text.error(len(rows.text.lines), "no counts follow the header")
    row, arcs = named_arcs(rows, network)
    values = rows.amounts("count", 0.0)
    rows.require(values <= LARGEST, "count", "a finite number")
    return _by_id(rows.text.place(), network, row, arcs, values[row])


def _by_id(place: str, network: Network, row: Ints, arcs: Ints, values: Floats) -> dict[Label, float]:
    """The two arcs of a two-way link share a row, and that row's count goes by the first one's id."""
    ids, meant, arcs_of_row = network.ids.tolist(), arcs_by_id(network), defaultdict[int, list[int]](list)
    for own, arc in zip(row.tolist(), arcs.tolist(), strict=True):
        arcs_of_row[own].append(arc)
    found, value_of_arc = {}, dict(zip(arcs.tolist(), values.tolist(), strict=True))
    for first, *others in arcs_of_row.values():
        if sorted(meant[ids[first]]) == sorted([first, *others]):
            found[ids[first]] = value_of_arc[first]
        elif not others:
            found[f"{ids[first]}{FORWARD}"] = value_of_arc[first]
        else:
            notes.unused(place, f"not using the count of link {ids[first]!r}, since other links share its id")
    return found
