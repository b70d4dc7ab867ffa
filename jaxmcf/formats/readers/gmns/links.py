"""From GMNS links to arcs: their directions, and an id for each."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers.gmns.folder import ENDS
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.spreadsheet import labels
from jaxmcf.model.checks import Bools, Ints, Label
from jaxmcf.model.provenance import REVERSE

TRUE, FALSE = ("true", "yes", "1", "1.0"), ("false", "no", "0", "0.0")
TWO_WAY_FLAGS = 0, 2  # values of `dir_flag` that mean a two-way link to DTALite, and not to the specification


class Arcs(NamedTuple):
    """Each field has an entry for each arc, in the order of the links."""

    row: Ints  # in the table of links
    tail: list[Label]
    head: list[Label]
    ids: list[Label]
    link_ids: list[Label]


def arcs_of(links: Rows) -> Arcs:
    """Return an arc for each row, and a second one for a two-way link that has no row for its way back.

    The first arc with a link's id has that id. The way back is `ID:reverse`, and further rows are `ID#2`, ...
    """
    names: list[Label] = (
        labels(links, "link_id") if "link_id" in links.columns else [*range(1, len(links) + 1)]
    )
    if "link_id" not in links.columns:
        notes.assumed(links.text.place(), "with no link_id, the links count from 1")
    keys = list(zip(names, *(labels(links, end) for end in ENDS), strict=True))
    opposite = _opposite_rows(keys)
    is_two_way, seen, own_ids = _is_two_way(links, keys) & (opposite < 0), Counter[Label](), list[Label]()
    arcs = []
    for row, (name, start, end) in enumerate(keys):
        if 0 <= opposite[row] < row:
            own_ids.append(f"{own_ids[opposite[row]]}{REVERSE}")
        else:
            seen[name] += 1
            own_ids.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        arcs.append((row, start, end, own_ids[row], name))
        if is_two_way[row]:
            arcs.append((row, end, start, f"{own_ids[row]}{REVERSE}", name))
    if shared := [name for name, count in seen.items() if count > 1]:
        count = sum(seen[name] for name in shared)
        guess = f"such an id names them all, and `{shared[0]}#2` the second"
        notes.assumed(
            links.text.place(), f"{count:,} links share their link_id with others; {guess}", warns=True
        )
    rows, *others = map(list, zip(*arcs, strict=True))
    return Arcs(np.array(rows), *others)


def _opposite_rows(keys: list[tuple[Label, Label, Label]]) -> Ints:
    """Return, for each row, the other one with its id and with its ends swapped; or -1."""
    opposite, waiting = np.full(len(keys), -1), dict[tuple[Label, Label, Label], int]()
    for row, (name, start, end) in enumerate(keys):
        if (other := waiting.pop((name, end, start), None)) is None:
            waiting[name, start, end] = row
        else:
            opposite[row], opposite[other] = other, row
    return opposite


def _is_two_way(links: Rows, keys: list[tuple[Label, Label, Label]]) -> Bools:
    """Return whether each row's `directed` is false. An empty one is true, unless `dir_flag` casts doubt."""
    words, ends = [word.lower() for word in links.cells("directed")], {key[1:] for key in keys}
    links.require(np.array([word in ("", *TRUE, *FALSE) for word in words]), "directed", "true or false")
    for row, flag in enumerate(links.cells("dir_flag")):
        if flag and not words[row] and as_number(flag) in TWO_WAY_FLAGS and keys[row][:0:-1] not in ends:
            doubt = f"a dir_flag of {flag} may or may not mean a two-way link"
            raise links.error(row, f"{doubt}; give directed as true or false")
    return np.array([word in FALSE for word in words])
