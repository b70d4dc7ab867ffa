"""Reading a demand file of any format: a table of pairs, a square table, OMX, TNTP, REPETITA or a history.

A table of pairs has the columns `origin`, `destination` and `demand`, and perhaps `penalty` and `class`.
Under fairness it may have `weight`, and needs no amounts.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmcf.formats.readers import history, omx, repetita_demands, square, tntp_trips
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.spreadsheet import (
    Layout,
    find_header,
    normalised,
    note_unused,
    repeated_labels,
    split_table,
)
from jaxmcf.formats.text import Text, load
from jaxmcf.model.checks import Label

# Headings for the two ends, in a table of arcs or of demand.
FROM = ("from", "fromnode", "fromnodeid", "source")
TO = ("to", "tonode", "tonodeid", "target")
PAIRS = Layout(
    "a table of demand",
    {
        "origin": (*FROM, "o", "orig", "ozoneid", "origtaz", "fromzone", "originzone"),
        "destination": (*TO, "d", "dest", "sink", "dzoneid", "desttaz", "tozone", "destinationzone"),
        "demand": ("amount", "volume", "trips", "flow", "quantity", "total"),
        "penalty": (),
        "class": ("userclass",),
    },
    required=("origin", "destination", "demand"),
    numeric=("demand", "penalty"),
)
FAIR_PAIRS = replace(
    PAIRS,
    synonyms={**PAIRS.synonyms, "weight": ()},
    required=("origin", "destination"),
    numeric=(*PAIRS.numeric, "weight"),
)
# Columns that grid2demand adds, which say nothing of the amounts.
REMARKS = "ozonename", "dzonename", "distkm", "accessibility", "geometry"


def read_demand(
    source: Path | Text, matrix: str | None, zones: Sequence[Label], is_fair: bool = False
) -> Trips:
    """Recognise the format of a demand file and return its trips.

    Args:
        source: the file, or a text or sheet that is loaded already.
        matrix: the OMX matrix or workbook sheet to read. By default the only matrix, or the `demand_sheet`.
        zones: the network's zones, in order. They label a square table that has no labels of its own, and
            choose among an OMX file's lookups.
        is_fair: whether the objective is fairness.

    Raises:
        InputError: if the file is faulty, or has no such matrix.
    """
    if isinstance(source, Path) and omx.recognises(source):
        return omx.read(source, matrix, zones)
    text = load(source) if isinstance(source, Path) else source
    if history.recognises(text, zones):
        return history.read(text, matrix, zones)
    if matrix is not None:
        sheet = text.sheet(matrix.lower())
        if sheet is None:
            raise text.error(
                None,
                f"there is no matrix {matrix!r} here; only OMX files, workbooks and histories have several",
            )
        text = sheet
    elif text.sheets and isinstance(source, Path):
        text = demand_sheet(text.sheets) or text
    if tntp_trips.recognises(text):
        return tntp_trips.read(text)
    if repetita_demands.recognises(text):
        return repetita_demands.read(text)
    layout = FAIR_PAIRS if is_fair else PAIRS
    if not find_header(text, layout) and square.recognises(text, PAIRS):
        return square.read(text, zones)
    rows, others = split_table(text, layout)
    geometry = next((cells for heading, cells in others.columns.items() if heading.lower() == "geometry"), ())
    note_unused(others, others.columns, [name for name in others.columns if normalised(name) not in REMARKS])
    rows = replace(rows, columns={**rows.columns, "demand": rows.cells("demand")})
    if not is_fair and len(blank := np.flatnonzero(~rows.is_given("demand"))):
        count = f", as in {len(blank):,} of the {len(rows):,} rows" if len(blank) > 1 else ""
        raise rows.error(blank[0], f"demand is empty{count}; fill it in, with 0 where there is none")
    return Trips(
        rows,
        repeated_labels(rows, "origin"),
        repeated_labels(rows, "destination"),
        rows.numbers("demand", empty=np.inf if is_fair else None),
        rows.numbers("penalty", empty=np.inf) if "penalty" in rows.columns else None,
        repeated_labels(rows, "class") if "class" in rows.columns else None,
        geometry,
        rows.numbers("weight", empty=1.0) if "weight" in rows.columns else None,
    )


def matrices_in(path: Path) -> list[str | None]:
    """What `read_demand` takes as `matrix` for each demand in a file; just None if there is only one."""
    if omx.recognises(path):
        names = omx.matrix_names(path)
    else:
        text = load(path)
        names = history.matrix_names(text) or [sheet.title for sheet in text.sheets]
    return [*names] if len(names) > 1 else [None]


def demand_sheet(sheets: Sequence[Text]) -> Text | None:
    """Return the sheet that is titled as demand, else the first with a table of pairs, else None."""
    named = sheets[0].sheet("demand", "demands", "trips", "od") if sheets else None
    return named or next((sheet for sheet in sheets if find_header(sheet, PAIRS)), None)
