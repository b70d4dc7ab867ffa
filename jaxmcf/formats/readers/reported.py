"""What the files say of links for reports alone: lengths, tolls, shapes and counts.

None of it changes the optimum, so a faulty field is only noted.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number, distinct
from jaxmcf.formats.labels import ask_about_lookalikes, label
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.scenario import named_arcs
from jaxmcf.formats.registry import layout_of
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.table import read_table
from jaxmcf.formats.text import load
from jaxmcf.formats.wkt import points_of
from jaxmcf.model import checks
from jaxmcf.model.checks import LARGEST, Floats, Ints, Label, Labels
from jaxmcf.model.network import Network, arcs_by_id
from jaxmcf.model.provenance import FORWARD


def with_reported(contents: Contents, counts: Path | None) -> Contents:
    """Return `contents`, with all this in its network. `counts` takes the place of the links' own."""
    network, rows = contents.network, contents.arc_rows
    found: dict[str, Any] = {
        "length": _amounts(rows, "length") if contents.has_plain_lengths and network.length is None else None,
        "toll": _amounts(rows, "toll"),
        "shapes": _shapes(rows, network) or None,
        "road_type": _road_types(rows),
    }
    found |= (
        {"counts": _own_counts(rows, network) or None} if counts is None else _listed_counts(counts, network)
    )
    if not (changes := {name: value for name, value in found.items() if value is not None}):
        return contents
    return replace(contents, network=replace(network, **changes))


def _road_types(rows: Rows) -> Labels | None:
    words, position = distinct(rows.columns.get("facility", []))
    return (
        checks.labels([label(word or "none") for word in words], "road_type", "arc")[position]
        if any(words)
        else None
    )


def _amounts(rows: Rows, name: str) -> Floats | None:
    words, position = distinct(rows.columns.get(name, []))
    if not any(words):
        return None
    values = np.array([as_number(word or "0") for word in words])[position]
    if len(faulty := np.flatnonzero(~((np.abs(values) <= LARGEST) & ((values >= 0) | (name == "toll"))))):
        place = rows.place(faulty[0])
        notes.unused(place, f"its {name} is no number >= 0, so no {name} is reported")
        return None
    return values


def _shapes(rows: Rows, network: Network) -> dict[Label, Floats]:
    """A shape is turned round where its ends show that it runs from head to tail."""
    shapes, cells, faulty, points = {}, rows.cells("geometry"), [], network.coordinates
    for arc, line in enumerate(points_of(cells)):
        if line is None:
            faulty += [arc] if cells[arc] else []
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
        notes.unused(rows.place(faulty[0]), complaint)
    return shapes


def _own_counts(rows: Rows, network: Network) -> dict[Label, float]:
    """Tools write -1 where a link has no count; and in any column but `count`, also 0."""
    values, heading = np.array([*map(as_number, rows.cells("count"))]), rows.headings.get("count", "count")
    if len(faulty := np.flatnonzero(rows.is_given("count") & ~(values <= LARGEST))):
        place = rows.place(faulty[0])
        notes.unused(place, f"the {heading} of {len(faulty):,} arcs, from here on, is no number")
    takes_zero = "volume" not in heading.lower() and np.any(values > 0)
    if len(arcs := np.flatnonzero(((values > 0) | ((values == 0) & takes_zero)) & (values <= LARGEST))) == 0:
        return {}
    guess = f"flows are compared with its {heading} where that is {'0 or more' if takes_zero else 'above 0'}"
    notes.assumed(rows.place(), f"{guess}, both ways together on a two-way link")
    row = arcs if "count_ab" in rows.headings else np.asarray(rows.line)[arcs]
    return _by_id(rows.place(), network, row, arcs, values[arcs])


def _listed_counts(path: Path, network: Network) -> dict[str, Any]:
    """Return the `counts` and the `screenlines`. A link may have a row for each class, and one for all."""
    rows = read_table(load(path), layout_of("count"))
    rows = rows.select(np.flatnonzero(rows.is_given("count")))
    if len(rows) == 0:
        raise rows.text.error(len(rows.text.lines), "no counts follow the header")
    rows.require(rows.amounts("count", 0.0) <= LARGEST, "count", "a finite number")
    counts, lines = dict[Any, float](), defaultdict[Label, dict[Label, None]](dict)
    for name in dict.fromkeys(classes := rows.cells("class")):
        own = rows.select(np.flatnonzero(np.array(classes) == name))
        (row, arcs), values, screenlines = (
            named_arcs(own, network),
            own.amounts("count", 0.0),
            own.cells("screenline"),
        )
        for link, place in _by_id(rows.place(), network, row, arcs, row.astype(float)).items():
            counts[(link, label(name)) if name else link] = values.item(int(place))
            lines[label(screenlines[int(place)])][link] = None
    ask_about_lookalikes(rows.place(), lines, "screenline")
    return {
        "counts": counts or None,
        "screenlines": {name: [*ids] for name, ids in lines.items() if name != ""} or None,
    }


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
