"""Tables that go with a network of any format: classes of users, their tolls, and background load.

The table of classes has a row for each: `class`, and perhaps `equivalents`, `value_of_time`, `share` (a
factor on its demand), `demand` and `tolls` (files, found from the table's folder), `matrix`, `barred` (arc
ids with spaces between) and GMNS's `use`. A table of tolls or load names arcs by `id`, or by their ends.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.formats import units
from jaxmcf.formats.labels import ask_about_lookalikes, label, labels, unique_labels
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.demand_files import read_demand
from jaxmcf.formats.registry import layout_of
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.table import read_table
from jaxmcf.formats.text import load
from jaxmcf.model import checks
from jaxmcf.model.checks import DEMAND, Floats, Ints, Label
from jaxmcf.model.classes import UserClass, class_cost
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, arcs_by_id, link_ids, node_positions
from jaxmcf.model.provenance import FORWARD, REVERSE


def read_classes(path: Path) -> Rows:
    """Read a table of classes. Raise `InputError` if it has none, or names one twice."""
    unique_labels(rows := read_table(load(path), layout_of("classes")), "class")
    return rows


def demand_source(classes: Rows, row: int) -> tuple[Path | None, str | None]:
    """Return the demand file and the matrix that a class's row names, each None if left empty."""
    file, matrix = (classes.cells(name)[row] for name in ("demand", "matrix"))
    return classes.text.path.parent / file if file else None, matrix or None


def with_classes(contents: Contents, classes: Rows, is_fair: bool) -> tuple[Demand, dict[Label, UserClass]]:
    """Gather the demand of every class, and build the classes.

    A class takes the file that it names, or the common file's matrix that it names, or else the common
    demand. Where the demand has a `class` column, it takes only its own rows. Its `share` multiplies what it
    takes, but for the rows marked `includes_share`.

    Returns:
        The classes' demand, joined and with `user_class` set; and the classes by name.
    """
    network, common = contents.network, contents.demand
    names, common_file = labels(classes, "class"), contents.demand_rows.text.path
    if not isinstance(common, Demand):
        raise classes.text.error(None, "classes need origin-destination demand, not commodities")
    if common.user_class is not None:
        is_known = checks.positions(common.user_class, np.array(names, object)) >= 0
        with placing({DEMAND: contents.demand_rows}):
            checks.require(
                is_known, DEMAND, common.user_class, f"the class {{}} is not in {classes.text.path}"
            )
    shares = classes.amounts("share", 1.0)
    classes.require(shares <= checks.LARGEST, "share", "a number >= 0")
    parts = []
    for row, name in enumerate(names):
        file, matrix = demand_source(classes, row)
        if matrix and not file:
            file = common_file
        source, rows = common, contents.demand_rows
        if file:
            zones = [*network.zones] or network.nodes.tolist()
            trips = contents.class_trips.get(name) or read_demand(file, matrix, zones)
            source, rows = trips.demand(network.zones), trips.rows
        with placing({DEMAND: rows}):  # unknown nodes are refused here, while their lines are known
            for end in ("origin", "destination"):
                node_positions(network, getattr(source, end), end, DEMAND)
        kept = np.s_[:] if source.user_class is None else source.user_class.astype(object) == name
        penalty = np.full(len(source.amount), np.inf) if source.penalty is None else source.penalty
        weight = np.ones(len(source.amount)) if source.weight is None else source.weight
        amount = scaled(source.amount[kept], shares[row])
        if rows.has("includes_share"):
            is_final = rows.numbers("includes_share", empty=0.0)[kept] != 0
            amount = np.where(is_final, source.amount[kept], amount)
        priority = 0 * weight if source.priority is None else source.priority
        parts.append(
            (
                source.origin[kept],
                source.destination[kept],
                amount,
                penalty[kept],
                weight[kept],
                priority[kept],
            )
        )
    origin, destination, amount, penalty, weight, priority = map(np.concatenate, zip(*parts, strict=True))
    user_class = np.repeat(checks.labels(names, "class", "row"), [len(part[0]) for part in parts])
    own = penalty if np.isfinite(penalty).any() else None, weight if is_fair else None
    demand = Demand(
        origin,
        destination,
        amount,
        penalty=own[0],
        user_class=user_class,
        weight=own[1],
        priority=priority if priority.any() else None,
    )
    classes = units.with_value_of_time(classes)
    user_classes = {name: _user_class(contents, classes, row, name) for row, name in enumerate(names)}
    return demand, user_classes


def scaled(amount: Floats, factor: float) -> Floats:
    """Return these amounts times a factor. None of no limit is none."""
    return amount * factor if factor else np.zeros(len(amount))


def read_arc_values(path: Path, network: Network, role: str, others: Floats) -> Floats:
    """Return each arc's `toll`, `price` or `background`: from this table, or else the one in `others`."""
    rows = read_table(load(path), layout_of(role), may_be_empty=True)
    row, arcs = named_arcs(rows, network)
    table = others.copy()
    table[arcs] = rows.amounts(role, empty=np.inf if role == "price" else 0.0)[row]
    return table


def read_groups(path: Path, network: Network) -> dict[Label, list[Label]]:
    """Return the ids of each group's arcs, from a table with a row for each group and link."""
    rows, groups = read_table(load(path), layout_of("groups")), defaultdict[Label, list[int]](list)
    for row, name in enumerate(labels(rows, "group")):
        groups[name].append(row)
    ask_about_lookalikes(rows.place(), groups, "group")
    meant = arcs_by_id(network)
    one_way = [f"{name}{FORWARD}" if len(meant[name]) > 1 else name for name in network.ids.tolist()]
    return {
        name: [one_way[arc] for arc in named_arcs(rows.select(np.array(own)), network)[1]]
        for name, own in groups.items()
    }


def named_arcs(rows: Rows, network: Network) -> tuple[Ints, Ints]:
    """Return a row, and an arc's position, for each arc that a row names.

    A link's id names all its arcs, but for those that have a row of their own or run between other ends.
    """
    ids, ends = network.ids.tolist(), list(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    has_ends, has_ids = {"tail", "head"} <= set(rows.columns), "id" in rows.columns
    if not (has_ids or has_ends):
        raise rows.text.error(None, "the header must have id, or tail and head, to name the arcs")
    own_ends = list(zip(labels(rows, "tail"), labels(rows, "head"), strict=True)) if has_ends else []
    keys: list[Any] = labels(rows, "id") if has_ids else own_ends
    arcs_of_key, named = defaultdict[Any, list[int]](list), set(keys)
    for arc, link in enumerate(link_ids(network).tolist()):
        own_names = [name for name in (f"{ids[arc]}{FORWARD}", ids[arc]) if name in named]
        way_there = str(ids[arc]).removesuffix(REVERSE) if ids[arc] != link else link
        for key in (own_names or [way_there if way_there in named else link]) if has_ids else [ends[arc]]:
            arcs_of_key[key].append(arc)
    pairs, rows_alike = [], defaultdict[Any, list[int]](list)
    for row, both in enumerate(zip(keys, own_ends, strict=False)):
        rows_alike[both].append(row)
    for row, key in enumerate(keys):
        arcs = arcs_of_key[key]
        if has_ends and len(arcs) > 1:
            arcs = [arc for arc in arcs if ends[arc] == own_ends[row]]
            if has_ids and len(alike := rows_alike[key, own_ends[row]]) == len(arcs):  # one each, in order
                arcs = [arcs[alike.index(row)]]
        if not arcs or (len(arcs) > 1 and not has_ids):
            raise rows.error(row, f"the network has {len(arcs)} such arcs; name one by its id")
        pairs += [(row, arc) for arc in arcs]
    row_of_pair, arc_of_pair = np.array(pairs, np.int64).reshape(-1, 2).T
    if len(pairs) and not (is_first := checks.is_first(arc_of_pair)).all():
        raise rows.error(int(row_of_pair[np.argmin(is_first)]), "this arc is listed twice; keep one row")
    return row_of_pair, arc_of_pair


def _user_class(contents: Contents, classes: Rows, row: int, name: Label) -> UserClass:
    """Build the class in `row`. It pays the network's tolls, but where its own table lists another."""
    file, barred = classes.cells("tolls")[row], classes.cells("barred")[row].split()
    toll = contents.class_tolls[name] if contents.class_tolls else contents.arc_rows.amounts("toll", 0.0)
    if file:
        own = read_arc_values(classes.text.path.parent / file, contents.network, "toll", toll)
        toll = np.where(toll == np.inf, np.inf, own)
    try:
        kind = UserClass(
            toll=toll if toll.any() else 0.0,
            value_of_time=classes.amounts("value_of_time", 1.0)[row].item(),
            equivalents=classes.amounts("equivalents", 1.0)[row].item(),
            barred=map(label, barred),
        )
        class_cost(kind, contents.network)
    except InputError as error:
        raise classes.error(row, str(error)) from None
    return kind
