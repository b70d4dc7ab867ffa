"""Reading demand: a table of pairs; a matrix as a table, OMX or `.npy`; TNTP; REPETITA; or a history."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.labels import repeated_labels
from jaxmcf.formats.readers import history, matrices, omx, repetita_demands, tntp_trips, trip_ends
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.registry import PAIRS, layout_of
from jaxmcf.formats.table import find_header, read_table
from jaxmcf.formats.text import Text, begins_with, load
from jaxmcf.model.checks import Label
from jaxmcf.model.objectives import goal_traits


def read_demand(source: Path | Text, matrix: str | None, zones: Sequence[Label]) -> Trips:
    """Recognise the format of a demand file and return its trips.

    Args:
        source: the file, or a text or sheet that is loaded already.
        matrix: the OMX matrix or workbook sheet to read. By default the only matrix, or the `demand_sheet`.
        zones: the network's zones, in order. They label a matrix that has no labels of its own, and choose
            among an OMX file's lookups.
    """
    if isinstance(source, Path) and begins_with(source, omx.SIGNATURE):
        return omx.read(source, matrix, zones)
    if isinstance(source, Path) and begins_with(source, matrices.NUMPY) and matrix is None:
        return matrices.read_array(source, zones)
    text = load(source) if isinstance(source, Path) else source
    if text.path == notes.current().options.trip_ends:
        return trip_ends.read(text)
    if history.recognises(text, zones):
        return history.read(text, matrix, zones)
    if matrix is not None:
        if (sheet := text.sheet(matrix.lower())) is None:
            only = "only OMX files, workbooks and histories have several"
            raise text.error(None, f"there is no matrix {matrix!r} here; {only}")
        text = sheet
    elif text.sheets and isinstance(source, Path):
        text = demand_sheet(text.sheets) or text
    if tntp_trips.recognises(text):
        return tntp_trips.read(text)
    if repetita_demands.recognises(text):
        return repetita_demands.read(text)
    is_fair = goal_traits(notes.current().options.objective).is_maximised
    layout = layout_of("fair demand" if is_fair else "demand")
    if not find_header(text, layout) and (top := matrices.header_of(text)):
        return matrices.read_table(text, top, zones)
    rows = read_table(text, layout, may_be_empty=True)
    amount = rows.optional("demand", np.inf if is_fair else np.nan)
    if len(blank := np.flatnonzero(np.isnan(amount))):
        count = f", as in {len(blank):,} of the {len(rows):,} rows" if len(blank) > 1 else ""
        raise rows.error(blank[0], f"demand is empty{count}; fill it in, with 0 where there is none")
    return Trips(
        rows,
        repeated_labels(rows, "origin"),
        repeated_labels(rows, "destination"),
        amount,
        rows.numbers("penalty", empty=np.inf) if rows.has("penalty") else None,
        repeated_labels(rows, "class") if rows.has("class") else None,
        rows.numbers("weight", empty=1.0) if rows.has("weight") else None,
        rows.numbers("priority") if rows.has("priority") else None,
    )


def is_array(path: Path) -> bool:
    """Whether the file is OMX or `.npy`, and so has no text."""
    return begins_with(path, omx.SIGNATURE, matrices.NUMPY)


def matrices_in(path: Path) -> list[str | None]:
    """What `read_demand` takes as `matrix` for each demand in a file; just None if there is only one."""
    names = omx.matrix_names(path) if begins_with(path, omx.SIGNATURE) else []
    if not is_array(path):
        names = history.matrix_names(text := load(path)) or [sheet.title for sheet in text.sheets]
    return [*names] if len(names) > 1 else [None]


def demand_sheet(sheets: Sequence[Text]) -> Text | None:
    """Return the sheet that is titled as demand, else the first with a table of pairs, else None."""
    named = sheets[0].sheet("demand", "demands", "trips", "od") if sheets else None
    return named or next((sheet for sheet in sheets if find_header(sheet, PAIRS)), None)
