"""From links and nodes with roles to `Contents`: what tables, graphs, layers and `convert` share."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmcf.formats import notes, roles
from jaxmcf.formats.columns import distinct
from jaxmcf.formats.labels import ask_about_lookalikes, labels, unique_labels
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.directions import TRUE, Arcs, arcs_of, is_false
from jaxmcf.formats.registry import LIKE_COSTS, NO_COSTS
from jaxmcf.formats.rows import Rows, placing, quoted
from jaxmcf.formats.wkt import points_of
from jaxmcf.model.checks import ARC, NODE, Floats, Label
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs.travel_time import TRAFFIC_OBJECTIVES
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network, with_provenance
from jaxmcf.model.objectives import goal_traits
from jaxmcf.model.provenance import Provenance

Point = tuple[float, float]
NUMBER = r"[-+]?[\d.,]+(e[-+]?\d+)?|inf"


def contents_of(
    links: Rows,
    nodes: Rows | None,
    demand: tuple[Demand | Commodities, Rows],
    options: Options,
    *,
    shares: bool = False,
    is_table: bool = False,
) -> Contents:
    """Return the network of these links, which have the roles of `registry.LINKS`.

    Args:
        links: a row for each link.
        nodes: a row for each of some nodes. Without it, a node lies where its links' shapes end.
        demand: with a row for each of its entries.
        options: those of `read`.
        shares: whether a two-way link is one edge. Otherwise it is full duplex: an arc for each way.
        is_table: whether these are the project's own tables, in which an empty capacity means no limit.
    """
    is_two_way = is_false(links, "directed") & (not (is_table and links.has("directed")) or notes.corrects())
    arcs = arcs_of(links, is_two_way, shares=shares or options.undirected)
    rows, place = arcs.rows, links.place()
    if np.any(is_two_way) and not (shares or options.undirected):
        notes.assumed(
            place, "a two-way link is full duplex, with its capacity each way; --undirected shares it"
        )
    points = _ends_of_shapes(links) if nodes is None else coordinates(nodes)
    listed = () if is_table else [node for ends in zip(*_ends(links), strict=True) for node in ends]
    with placing({ARC: rows} | ({} if nodes is None else {NODE: nodes})):
        names = listed if nodes is None else unique_labels(nodes, "node")
        network = network_of(arcs, nodes=names, no_through=_zones(rows, nodes, demand[0]), coordinates=points)
    if is_table:
        ask_about_lookalikes(place, network.nodes.tolist() if network.nodes.dtype == object else (), "node")
    is_stated = (
        links.headings.get("capacity", "capacity") == "capacity" and goal_traits(options.objective).has_cost
    )
    common = notes.current().units
    is_in_time = "cost" in common and common["cost"].kind == "time"  # a toll in money then needs its factor
    return Contents(
        network,
        demand[0],
        _costs(rows, options, is_table),
        rows.optional("capacity", np.inf),
        rows,
        demand[1],
        factors={} if is_in_time and "money" in common else {"toll": 1.0},
        expects_capacities=rows.has("capacity") and not (is_table or is_stated),
    )


def network_of(arcs: Arcs, connectors: Iterable[Label] = (), **more: Any) -> Network:
    """Return the network of these arcs, with the link that each stands for. `more` goes to `Network`."""
    network = Network(*_ends(arcs.rows), ids=arcs.ids, undirected=arcs.is_shared, **more)
    link_of_arc = {arc: link for arc, link in zip(arcs.ids, arcs.link_ids, strict=True) if arc != link}
    return with_provenance(network, Provenance(link_of_arc=link_of_arc, connectors=frozenset(connectors)))


def numbered_nodes(links: Rows, nodes: Rows | None) -> list[Label]:
    """Return the nodes in rising order, as a matrix without labels has them; none unless all are integers."""
    found = {node for column in (*_ends(links), labels(nodes, "node") if nodes else ()) for node in column}
    return sorted(found) if all(isinstance(node, int) for node in found) else []


def coordinates(rows: Rows, key: str = "node") -> dict[Label, Point]:
    """Return (x, y) by the label in the column `key`, for the rows that have an `x` or a `y`."""
    if not (rows.has("x") and rows.has("y")):
        return {}
    known = rows.select(np.flatnonzero(rows.is_given("x") | rows.is_given("y")))
    x, y = (known.finite(axis).tolist() for axis in "xy")
    return dict(zip(labels(known, key), zip(x, y, strict=True), strict=True))


def centroids(nodes: Rows) -> list[Label]:
    """Return the nodes that are marked as such."""
    marks = zip(labels(nodes, "node"), nodes.cells("node_type"), nodes.cells("centroid"), strict=True)
    return [node for node, kind, flag in marks if notes.simple(kind) == "centroid" or flag.lower() in TRUE]


def behind_connectors(arcs: Rows, zones: Iterable[Label]) -> list[Label]:
    """Return those of these nodes whose links are all called connectors."""
    kinds = zip(arcs.cells("facility"), arcs.cells("link_type_name"), strict=True)
    is_connector = [bool(re.search("connector|centroid", " ".join(words).lower())) for words in kinds]
    if not any(is_connector):
        return []
    on_roads = {node for ends in _ends(arcs) for node, own in zip(ends, is_connector, strict=True) if not own}
    linked = {node for column in _ends(arcs) for node in column}
    return [zone for zone in zones if zone in linked and zone not in on_roads]


def _ends(rows: Rows) -> tuple[list[Label], list[Label]]:
    return labels(rows, "tail"), labels(rows, "head")


def _zones(arcs: Rows, nodes: Rows | None, demand: Demand | Commodities) -> list[Label]:
    """Return the nodes that routes may not cross: centroids, and the demand's ends behind connectors."""
    found = centroids(nodes) if nodes else []
    found = [] if len(found) == len({*_ends(arcs)[0], *_ends(arcs)[1], *found}) else found
    if arcs.has("facility") and isinstance(demand, Demand):
        kinds = [kind.lower() for kind in arcs.cells("facility")]
        is_named = any("centroid" in kind for kind in kinds)  # a plain connector may also be a ramp
        ends = _ends(arcs) if is_named else (demand.origin.tolist(), demand.destination.tolist())
        found += behind_connectors(arcs, dict.fromkeys(node for own in ends for node in own))
    if notes.current().options.through_zones or not found:
        return []
    notes.assumed(arcs.place(), "routes may not cross its centroids; --through-zones overrides that")
    return [*dict.fromkeys(found)]


def _ends_of_shapes(links: Rows) -> dict[Label, Point]:
    points: dict[Label, Point] = {}
    for start, end, line in zip(*_ends(links), points_of(links.cells("geometry")), strict=True):
        for node, (x, y) in () if line is None else ((start, line[0].tolist()), (end, line[-1].tolist())):
            points.setdefault(node, (x, y))
    return points


def _costs(arcs: Rows, options: Options, is_table: bool) -> Floats:
    """Return each arc's cost, or else its length, or else its latency, or else 1."""
    place = arcs.place()
    role = next((role for role in ("cost", "length", "latency") if any(arcs.cells(role))), "")
    if role != "cost" and goal_traits(options.objective).has_cost and options.objective != "kleinrock":
        for heading, cells in arcs.others.items():
            key, words = roles.normalised(heading), [word for word in distinct(cells)[0] if word]
            is_unknown = (is_table or not role) and not re.fullmatch(NO_COSTS, key)
            is_like = re.fullmatch(LIKE_COSTS, key) or (
                "speed" in key and options.objective in TRAFFIC_OBJECTIVES
            )
            if (
                (is_unknown or is_like)
                and words
                and all(re.fullmatch(NUMBER, word.lower()) for word in words)
            ):
                remedy = f"if it is {quoted(heading)}, give --column cost={heading}"
                notes.ask(place, f"no column is known to be the cost; {remedy}", heading)
    if not role:
        notes.assumed(place, "with no cost, every arc costs 1")
        return np.ones(len(arcs))
    if (heading := arcs.headings.get(role) or arcs.headings.get(f"{role}_ab", role)) != "cost":
        notes.assumed(place, f"an arc's cost is its {heading!r}; --column cost=HEADING overrides that")
    return replace(arcs, columns={"cost": arcs.columns[role]}).numbers("cost")
