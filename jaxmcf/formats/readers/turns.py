"""Tables of turns: the project's own, and GMNS's `movement.csv`.

    from_id,to_id,penalty            mvmt_id,node_id,ib_link_id,ob_link_id,penalty
    quay,old-bridge,inf              1,3,101,102,30

The first is in the unit of the cost, and the second in seconds.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.spreadsheet import Layout, find_header, labels, read_table
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import TURN, Floats
from jaxmcf.model.turns import Turns

TURNS = Layout(
    "a table of turns",
    {
        "from_id": ("fromlink", "fromlinkid", "fromarc"),
        "to_id": ("tolink", "tolinkid", "toarc"),
        "penalty": (),
        "node": ("nodeid",),
    },
    required=("from_id", "to_id", "penalty"),
    numeric=("penalty",),
    allows_other_columns=True,
)
MOVEMENTS = Layout(
    "a table of GMNS movements",
    {
        "ib_link_id": (),
        "ob_link_id": (),
        "penalty": (),
        "capacity": (),
        "allowed_uses": (),
        "node": ("nodeid",),
    },
    required=("ib_link_id", "ob_link_id"),
    numeric=("penalty",),
    allows_other_columns=True,
)
SECONDS_A_MINUTE = 60
TAPLITE_BAN = 10  # to TAPLite a penalty from here on is a ban, and a lower one is nothing


class TurnTable(NamedTuple):
    """Turns, with a row for each to name its line in errors."""

    turns: Turns
    rows: Rows


def recognises(text: Text) -> bool:
    """Whether this is a table of turns, in either layout."""
    return bool(find_header(text, TURNS) or find_header(text, MOVEMENTS))


def read_turns(text: Text, *, is_taplites: bool = False) -> TurnTable:
    """Read a table in either layout. Movements are read as TAPLite would if the folder `is_taplites`."""
    if find_header(text, MOVEMENTS):
        return _movements(read_table(text, MOVEMENTS), is_taplites)
    rows = read_table(text, TURNS)
    return _table(rows, "from_id", "to_id", rows.numbers("penalty"))


def _movements(rows: Rows, is_taplites: bool) -> TurnTable:
    """Lanes may give one movement several rows. It then has the least of their penalties."""
    seconds, place = rows.amounts("penalty", 0.0), rows.text.place()
    for name in (name for name in ("capacity", "allowed_uses") if any(rows.cells(name))):
        notes.unused(place, f"not using the movements' {name!r}")
    if is_taplites:
        minutes = np.where(seconds >= TAPLITE_BAN, np.inf, 0.0)
        meaning = f"as in TAPLite, a penalty of {TAPLITE_BAN} or more bans a turn, and a lower one is nothing"
    else:
        minutes, meaning = seconds / SECONDS_A_MINUTE, "its penalties are seconds, and costs are minutes"
    warns = is_taplites and bool(np.any(seconds[minutes == 0]))
    notes.assumed(place, f"{meaning}; turns that it does not list are allowed", warns=warns)
    keys = list(zip(*map(rows.cells, ("ib_link_id", "ob_link_id", "node")), strict=True))
    least = {keys[row]: row for row in np.argsort(-minutes, kind="stable").tolist()}
    kept = np.array(sorted(row for row in least.values() if minutes[row] > 0), np.int64)
    return _table(rows.select(kept), "ib_link_id", "ob_link_id", minutes[kept])


def _table(rows: Rows, before: str, after: str, penalty: Floats) -> TurnTable:
    node = labels(rows, "node") if any(rows.cells("node")) else None
    with placing({TURN: rows}):
        return TurnTable(Turns(labels(rows, before), labels(rows, after), penalty, node=node), rows)
