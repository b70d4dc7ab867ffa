"""From a table of links to their arcs: one for each way that a link runs, each with an id."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_list, as_number, as_numbers
from jaxmcf.formats.labels import labels
from jaxmcf.formats.rows import Rows, quoted
from jaxmcf.model.checks import Bools, Ints, Label
from jaxmcf.model.provenance import REVERSE

TRUE, FALSE = ("true", "yes", "y", "1", "1.0"), ("false", "no", "n", "0", "0.0")
ENDS = "tail", "head"
FORWARD, BOTH, BACKWARD = 1, 0, -1
# OpenStreetMap's `oneway`, ArcGIS's, and the `direction` of AequilibraE and TransCAD.
WAYS = dict.fromkeys((*TRUE, "ft", "ab", "forward"), FORWARD)
WAYS |= dict.fromkeys((*FALSE, "b", "both"), BOTH)
WAYS |= dict.fromkeys(("-1", "-1.0", "tf", "ba", "reverse", "backward"), BACKWARD)
COMPASS = r"(([ns][ew]?|[ew])b?|(north|south|east|west|in|out)\w*)?"  # such a `direction` is a name


class Arcs(NamedTuple):
    """The directed arcs of a table of links. Each field has an entry an arc, in the order of the links."""

    rows: Rows  # with each arc's own `tail` and `head`, and the `_ab` or `_ba` columns that are for it
    ids: list[Label]
    link_ids: list[Label]
    is_shared: Bools  # a two-way link that stays one edge


def arcs_of(links: Rows, is_two_way: Bools, *, shares: bool = False, is_numbered: bool = False) -> Arcs:
    """Return the links' arcs. The first with a link's id has that id, and the way back is `ID:reverse`.

    Args:
        links: rows with `tail` and `head`, and perhaps `id`, flags of direction, and columns for one side.
        is_two_way: what holds for each link that has no flag.
        shares: whether a two-way link is one edge, whose directions share its capacity.
        is_numbered: whether further rows with one id become `ID#2`, `ID#3` and so on.
    """
    names: list[Label] = labels(links, "id") if links.has("id") else [*range(1, len(links) + 1)]
    tail, head = labels(links, "tail"), labels(links, "head")
    way = _ways(links, np.where(is_two_way, BOTH, FORWARD), tail, head)
    opposite = opposite_rows(names, tail, head)
    way[(way == BOTH) & (opposite >= 0)] = FORWARD  # its way back has a row of its own
    row = np.repeat(np.arange(len(links)), 1 + ((way == BOTH) & (not shares)))
    is_second = np.diff(row, prepend=-1) == 0
    seen, own_ids = Counter[Label](), list[Label]()
    for place, name in enumerate(names):
        if 0 <= opposite[place] < place:
            own_ids.append(f"{own_ids[opposite[place]]}{REVERSE}")
        else:
            seen[name] += 1
            own_ids.append(f"{name}#{seen[name]}" if is_numbered and seen[name] > 1 else name)
    if is_numbered and (shared := [name for name, count in seen.items() if count > 1]):
        count, meaning = sum(map(seen.__getitem__, shared)), f"it names all, and `{shared[0]}#2` the second"
        notes.assumed(links.place(), f"{count:,} links share their link_id with others; {meaning}")
    ids = [f"{own_ids[one]}{REVERSE}" if is_second[arc] else own_ids[one] for arc, one in enumerate(row)]
    is_plain = np.all(way == FORWARD) and not any(name.endswith(("_ab", "_ba")) for name in links.columns)
    rows = links if is_plain else _by_side(links.select(row), is_second | (way[row] == BACKWARD))
    return Arcs(rows, ids, [names[one] for one in row], (way[row] == BOTH) & shares)


def is_false(links: Rows, name: str) -> Bools:
    """Return whether each cell of a column of truth values is false. An empty one is not."""
    words = np.array([word.lower() for word in links.cells(name)], object)
    links.require(np.isin(words, ("", *TRUE, *FALSE)), name, "true or false")
    return np.isin(words, FALSE)


def opposite_rows(keys: Sequence[Hashable], tail: Sequence[Label], head: Sequence[Label]) -> Ints:
    """Return, for each row, another with its key and with its ends swapped; or -1. None is no key."""
    opposite, waiting = np.full(len(keys), -1), defaultdict[Hashable, list[int]](list)
    for row, (key, start, end) in enumerate(zip(keys, tail, head, strict=True)):
        if others := waiting.get((key, end, start)):
            opposite[row] = others.pop()
            opposite[opposite[row]] = row
        elif key is not None:
            waiting[key, start, end].append(row)
    return opposite


def as_drawn(links: Rows) -> Rows:
    """Return the links with the `from` and `to` of OSMnx's undirected graphs, whose ends have no order."""
    if not {"from", "to"} <= links.others.keys():
        return links
    drawn = links.with_columns(tail=links.others["from"], head=links.others["to"])
    own, others = (np.sort([as_numbers(rows.columns[end]) for end in ENDS], 0) for rows in (links, drawn))
    if not np.array_equal(own, others) or not notes.corrects():
        return links
    notes.assumed(links.place(), "a link runs from its 'from' to its 'to', as OSMnx saves it")
    rest = {heading: cells for heading, cells in links.others.items() if heading not in ("from", "to")}
    return replace(drawn, others=rest, headings={**links.headings, "tail": "from", "head": "to"})


def _ways(links: Rows, way: Ints, tail: list[Label], head: list[Label]) -> Ints:
    """Return each link's way: by its `direction`, or else its `oneway`, or else its columns for one side."""
    backs = [name for name in links.columns if name.endswith("_ba")]
    if not ((backs or links.has("oneway") or links.has("direction")) and notes.corrects()):
        return way
    if backs:
        way = np.where(np.any([links.is_given(name) for name in backs], axis=0), BOTH, way)
    for role in (role for role in ("cost", "capacity") if _is_pgrouting(links, role)):
        there, back = (links.optional(name, -1) >= 0 for name in (role, f"{role}_ba"))
        way = np.where(back, np.where(there, BOTH, BACKWARD), FORWARD)
    for role in (role for role in ("oneway", "direction") if any(links.cells(role))):
        words, heading = [word.lower() for word in links.cells(role)], links.headings[role]
        if role == "direction" and all(re.fullmatch(COMPASS, word) for word in words):
            notes.unused(links.place(), f"not using {quoted(heading)}")
            continue
        known = WAYS | ({"f": FORWARD, "t": BACKWARD} if "b" in words else {})  # as in Geofabrik's extracts
        if role == "direction" or "ft" in words or "tf" in words:
            del known["n"]  # north, or ArcGIS's no travel
        for row in [row for row, word in enumerate(words) if word and word not in known][:1]:
            doubt = f"{heading} is {quoted(words[row])}; 1 means one way, -1 the other, and 0 both"
            notes.ask(links.place(row), doubt, heading)
        usual = np.full(len(way), BOTH) if role == "oneway" else way
        way = np.array([known.get(word, other) for word, other in zip(words, usual, strict=True)])
        if role == "oneway" and not backs:  # OSMnx lists each way of a two-way street, with one length
            lengths = (f"{as_number(cell):.6g}" for cell in links.cells("length"))
            keys = [length if own == BOTH else None for length, own in zip(lengths, way, strict=True)]
            way[opposite_rows(keys, tail, head) >= 0] = FORWARD
    both, back = np.sum(way == BOTH), np.sum(way == BACKWARD)
    notes.assumed(links.place(), f"by their flags, {both:,} rows run both ways and {back:,} backwards")
    return way


def _is_pgrouting(links: Rows, role: str) -> bool:
    """In pgRouting's tables, a `cost` or a `reverse_cost` below 0 means that there is no such arc."""
    return links.headings.get(f"{role}_ba", "").lower().startswith("reverse") and role in links.columns


def _by_side(rows: Rows, is_back: Bools) -> Rows:
    """Return the rows with one column for each role: that of the arc's own side, where it has a value."""
    columns = {name: cells for name, cells in rows.columns.items() if not name.endswith(("_ab", "_ba"))}
    sided = {name[:-3] for name in rows.columns.keys() - columns.keys()}
    rows = rows.with_columns(tail_ba=rows.columns["head"], head_ba=rows.columns["tail"])
    for role in (*sided, "tail", "head"):
        own = (rows.columns.get(role + side, [None] * len(rows)) for side in ("", "_ab", "_ba"))
        common, there, back = (np.fromiter(as_list(cells), object) for cells in own)
        has_own = np.where(is_back, rows.is_given(f"{role}_ba"), rows.is_given(f"{role}_ab"))
        columns[role] = np.where(has_own, np.where(is_back, back, there), common).tolist()
        if _is_pgrouting(rows, role):  # a row with neither way stays as a closed arc
            closed = np.inf if role == "cost" else 0
            columns[role] = [closed if as_number(cell) < 0 else cell for cell in columns[role]]
    return replace(rows, columns=columns)
