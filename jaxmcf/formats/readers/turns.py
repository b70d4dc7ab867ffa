"""Tables of turns: the project's own, and GMNS's `movement.csv`.

    from_id,to_id,penalty            mvmt_id,node_id,ib_link_id,ob_link_id,penalty
    quay,old-bridge,inf              1,3,101,102,30

The first is in the unit of the cost, and the second in seconds.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf.formats import notes, units
from jaxmcf.formats.labels import labels
from jaxmcf.formats.registry import MOVEMENTS, layout_of
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.table import find_header, read_table
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import TURN, Bools, Floats
from jaxmcf.model.network import Network, arcs_by_id
from jaxmcf.model.turns import Turns

SECONDS_A_MINUTE = 60
TAPLITE_BAN = 10  # to TAPLite a penalty from here on is a ban, and a lower one is nothing


class TurnTable(NamedTuple):
    """Turns, with a row for each to name its line in errors."""

    turns: Turns
    rows: Rows


def recognises(text: Text) -> bool:
    """Whether this is a table of turns, in either layout."""
    return bool(find_header(text, layout_of("turns")) or find_header(text, MOVEMENTS))


def read_turns(text: Text, network: Network) -> TurnTable:
    """Read a table in either layout, for a network whose travellers have no uses."""
    if not find_header(text, MOVEMENTS):
        rows = read_table(text, layout_of("turns"), may_be_empty=True)
        return _table(rows, rows.numbers("penalty"))
    rows = read_table(text, MOVEMENTS, may_be_empty=True)
    if any(rows.cells("allowed_uses")):
        notes.ask(text.place(), "only a GMNS folder has uses", f"{text.path.name}:allowed_uses")
    return of_movements(rows, network, np.ones(len(rows), np.bool_), is_taplites=False)


def of_movements(rows: Rows, network: Network, is_allowed: Bools, *, is_taplites: bool) -> TurnTable:
    """Return the turns of GMNS's movements. Lanes may give one several rows: it has their least penalty."""
    minutes, meaning = rows.amounts("penalty", 0.0), ""
    if is_taplites:
        minutes = np.where(minutes >= TAPLITE_BAN, np.inf, 0.0)
        meaning = f"as in TAPLite, a penalty of {TAPLITE_BAN} or more is a ban, and a lower one nothing; "
    elif units.stated(rows, "penalty") is None:
        minutes, meaning = minutes / SECONDS_A_MINUTE, "its penalties are seconds, and costs are minutes; "
    notes.assumed(rows.place(), f"{meaning}turns that it does not list are allowed, but for U-turns")
    minutes, arcs = np.where(is_allowed, minutes, np.inf), arcs_by_id(network)
    ends = np.column_stack((network.tail_index, network.head_index)).tolist()
    keys = list(zip(labels(rows, "from_id"), labels(rows, "to_id"), rows.cells("node"), strict=True))
    least = {keys[row]: row for row in np.argsort(-minutes, kind="stable").tolist()}

    def is_u_turn(row: int) -> bool:
        one, other = ({frozenset(ends[arc]) for arc in arcs.get(link, ())} for link in keys[row][:2])
        return not one.isdisjoint(other) and notes.corrects()

    # A free movement need not be listed, unless it is a U-turn that would otherwise be banned.
    has_turns = any(minutes[row] for row in least.values())
    kept = sorted(row for row in least.values() if minutes[row] or (has_turns and is_u_turn(row)))
    return _table(rows.select(np.array(kept, np.int64)), minutes[kept])


def _table(rows: Rows, penalty: Floats) -> TurnTable:
    node, u_turns = labels(rows, "node") if any(rows.cells("node")) else None, notes.current().options.u_turns
    with placing({TURN: rows}):
        turns = Turns(labels(rows, "from_id"), labels(rows, "to_id"), penalty, node=node, u_turns=u_turns)
    return TurnTable(turns, rows)
