"""mnetgen, PDS and JLF instances, which are four files of one name. Their lines are:

    .nod   commodities nodes arcs bundles
    .arc   name tail head commodity cost capacity bundle
    .sup   node commodity supply
    .mut   bundle capacity

Commodity -1 means all, bundle 0 none, and a negative capacity no limit. An arc is barred to a commodity that
has no line for it. A bundle is a set of arcs with one mutual capacity. JLF instances have other fields in
`.arc` and `.sup`: see `jlf`.
"""

from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmcf.formats.columns import as_number
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import jlf
from jaxmcf.formats.readers.commodity_rows import Entries, commodities_of, costs_and_bounds, require_size
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.rows import Rows, counts, miscount
from jaxmcf.formats.text import Text, beside, load
from jaxmcf.model import checks
from jaxmcf.model.checks import Floats, Ints, Label
from jaxmcf.model.constraints import Bundles
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network

ARC_FIELDS = ("name", "tail", "head", "commodity", "cost", "capacity", "bundle")
SUPPLY_FIELDS = ("node", "commodity", "supply")
ENDINGS = (".nod", ".arc", ".sup", ".mut")
LEAST_COUNTS = {"commodities": 1, "nodes": 1, "arcs": 1, "bundles": 0}  # in the order of the `.nod` file


class Counts(NamedTuple):
    """The `.nod` file: how many commodities (products, in JLF), nodes, arcs and bundles there are."""

    commodities: int
    nodes: int
    arcs: int
    bundles: int


def recognises(text: Text) -> bool:
    """Whether this is any of an instance's four files.

    Four numbers could also be one telecom arc, so the file's name and its companions count too.
    """
    ending = _ending(text)
    # One row more than the counts can fill, to see whether anything follows them.
    words = [word for _, row in islice(text.rows(), len(LEAST_COUNTS) + 1) for word in row]
    if ending in ENDINGS[1:] and words and not np.isnan(as_number(words[0])):
        return _companion_path(text, ".nod") is not None
    return ending == ".nod" or (len(words) == len(LEAST_COUNTS) and _companion_path(text, ".arc") is not None)


def read(text: Text, options: Options) -> Contents:
    """Read an instance, given its `.nod` file. A demand file in `options` takes the place of `.sup`."""
    if _ending(text) in ENDINGS[1:]:
        raise text.error(None, f"this is one of four files; name {_companion_path(text, '.nod')}")
    words = [word for _, words in text.rows() for word in words]
    header = Counts(*counts(text, 1, words, LEAST_COUNTS))
    arc_text = _load_companion(text, ".arc")
    supply_text = load(options.demand) if options.demand else _load_companion(text, ".sup")
    lines = list(arc_text.rows())
    is_jlf = bool(lines) and len(lines[0][1]) == len(jlf.ARC_FIELDS)
    rows = Rows.of(arc_text, lines, jlf.ARC_FIELDS if is_jlf else ARC_FIELDS)
    require_size(rows, header.commodities, header.arcs)
    tail, head = (rows.numbered(end, "a node", header.nodes) for end in ("tail", "head"))
    bundle = rows.numbered("bundle", "a bundle", header.bundles, other=0)
    if is_jlf:
        names, uses, supplies, node, amount = jlf.infer_commodities(
            rows, supply_text, header.commodities, header.nodes
        )
        arc_name = jlf.arc_copies(uses, tail, head, bundle)
    else:
        names = list(range(1, header.commodities + 1))
        arc_name = rows.numbered("name", "an arc", header.arcs)
        uses = Entries.of(rows, rows.numbered("commodity", "a commodity", len(names), other=-1), len(names))
        supplies, node, amount = _read_supplies(supply_text, header)
    arc, first_row = _group_into_arcs(arc_name, tail, head, bundle)
    found = len(first_row) if is_jlf else len(np.unique(arc_name))
    # Named arcs may skip numbers; the file is whole if the last name is there.
    if found < header.arcs and (is_jlf or arc_name.max(initial=0) < header.arcs):
        raise miscount(arc_text, len(arc_text.lines), "arcs", header.arcs, found)
    cost, upper = costs_and_bounds(uses, arc, (len(names), len(first_row)))
    demand, demand_rows = commodities_of(names, supplies, node, amount, cost=cost, upper=upper)
    network = Network(
        tail[first_row],
        head[first_row],
        ids=None if is_jlf else _unique_ids(arc_name[first_row]),
        nodes=node[amount != 0],
    )
    capacity, bundles = _split_bundles(bundle[first_row], _bundle_capacities(text, header.bundles))
    return Contents(
        network,
        demand,
        np.zeros(len(first_row)),
        capacity,
        rows.lines_only(first_row),
        demand_rows,
        bundles=bundles,
    )


def _ending(text: Text) -> str:
    """Return the last four characters of the file's name, in lower case and without `.gz`."""
    return text.path.name.lower().removesuffix(".gz")[-4:]


def _companion_path(text: Text, ending: str) -> Path | None:
    """Return the file beside this one with the same stem and this ending, or None."""
    stem = text.path.name.removesuffix(".gz").rpartition(".")[0]
    return beside(text.path, stem + ending, stem + ending.upper())


def _load_companion(text: Text, ending: str) -> Text:
    """Load the instance's file with this ending. Raise `InputError` if it is missing."""
    if (path := _companion_path(text, ending)) is None:
        raise InputError(
            f"{text.path}: no {ending} file of the same name is beside it; an instance has four files"
        )
    return load(path)


def _read_supplies(text: Text, header: Counts) -> tuple[Entries, Ints, Floats]:
    """Return the entries of a `.sup` file, with each entry's node and amount."""
    rows = Rows.of(text, list(text.rows()), SUPPLY_FIELDS)
    node = rows.numbered("node", "a node", header.nodes)
    count = header.commodities
    entries = Entries.of(rows, rows.numbered("commodity", "a commodity", count, other=-1), count)
    entries.require_once(node, "supply here")
    return entries, node[entries.row], rows.finite("supply")[entries.row]


def _group_into_arcs(*columns: Ints) -> tuple[Ints, Ints]:
    """Take rows that agree in all `columns` as one arc, and number the arcs in order of appearance.

    Returns:
        Each row's arc, and each arc's first row.
    """
    order = np.lexsort(columns)
    is_new = np.any([np.diff(column[order], prepend=-1) != 0 for column in columns], axis=0)
    first_row = order[is_new]
    arc = np.empty(len(order), np.int64)
    arc[order] = np.argsort(np.argsort(first_row))[np.cumsum(is_new) - 1]
    return arc, np.sort(first_row)


def _unique_ids(names: Ints) -> list[Label]:
    """Return the arcs' names as ids. A name that is used again for another arc becomes `name#2`."""
    seen: Counter[int] = Counter()
    ids: list[Label] = []
    for name in names.tolist():
        seen[name] += 1
        ids.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return ids


def _bundle_capacities(header: Text, count: int) -> Floats:
    """Return the `count` capacities, by bundle, from the `.mut` file beside the `.nod` file."""
    if count == 0:
        return np.zeros(0)
    text = _load_companion(header, ".mut")
    rows = Rows.of(text, list(text.rows()), ("bundle", "capacity"))
    number = rows.numbered("bundle", "a bundle", count)
    rows.require(checks.is_first(number), "bundle", "listed once")
    if len(rows) != count:
        raise miscount(text, len(text.lines), "bundles", count, len(rows))
    return rows.limits("capacity")[np.argsort(number)]


def _split_bundles(bundle: Ints, limit: Floats) -> tuple[Floats, Bundles | None]:
    """Turn each bundle of one arc into that arc's capacity.

    Args:
        bundle: [arcs] each arc's bundle, from 1; or 0 for none.
        limit: [bundles] their capacities.

    Returns:
        Each arc's capacity, inf for none; and the bundles of several arcs, or None if there are none.
    """
    size = np.bincount(bundle, minlength=len(limit) + 1)
    capacity = np.where(size[bundle] == 1, np.append(np.inf, limit)[bundle], np.inf)
    shared = 1 + np.flatnonzero(size[1:] > 1)
    if len(shared) == 0:
        return capacity, None
    members = np.split(np.argsort(bundle, kind="stable"), np.cumsum(size))
    return capacity, Bundles([members[number] for number in shared], limit[shared - 1], shared)
