"""The turns of a GMNS network: the user's table, or its own movements with their uses and times of day."""

from collections.abc import Sequence

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.labels import labels
from jaxmcf.formats.readers import turns
from jaxmcf.formats.readers.directions import TRUE
from jaxmcf.formats.readers.gmns.folder import Folder
from jaxmcf.formats.readers.gmns.periods import Period, in_period
from jaxmcf.formats.readers.gmns.uses import Uses
from jaxmcf.formats.registry import MOVEMENTS
from jaxmcf.formats.table import find_header, read_table
from jaxmcf.formats.text import load, table_beside
from jaxmcf.model.network import Network


def turns_of(
    folder: Folder, network: Network, uses: Uses, travelling: Sequence[str], period: Period, is_taplites: bool
) -> turns.TurnTable | None:
    """Return the turns for travellers with these uses; None if no table lists any."""
    options = notes.current().options
    path = table_beside(folder.path, "movement") if options.takes_own_turns else options.turns
    if path is None:
        return None
    if options.u_turns and any(flag.lower() in TRUE for flag in folder.links.cells("non_uturn_flag")):
        notes.ask(folder.links.place(), "its non_uturn_flag bans what --u-turns allows", "non_uturn_flag")
    if not find_header(text := load(path), MOVEMENTS):
        return turns.read_turns(text, network)
    rows = read_table(text, MOVEMENTS, may_be_empty=True)
    rows = in_period(rows, "movement", period) if options.takes_own_turns else rows
    is_open = np.array([uses.allow(use, uses.named(rows)) for use in travelling])
    # All classes share the turns. One that cannot take both links has no say in that between them.
    keys = [*zip(labels(rows, "from_id"), labels(rows, "to_id"), strict=True)]
    for use, own in zip(travelling, is_open, strict=True):
        links = {*np.array(labels(folder.links, "id"), object)[uses.open_share(use) > 0]}
        allowed = {key for key, is_own in zip(keys, own, strict=True) if is_own}
        for row in np.flatnonzero(is_open.any(0)):
            if keys[row] not in allowed and links.issuperset(keys[row]):
                doubt = f"this turn is closed to {use} and open to another class, but classes share turns"
                notes.ask(rows.place(row), doubt, f"{path.name}:allowed_uses")
                break
    is_taplites &= options.turns is None
    return turns.of_movements(rows, network, np.any(is_open, axis=0), is_taplites=is_taplites)
