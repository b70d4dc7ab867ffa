"""From a graph whose nodes and edges have attributes to `Contents`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxmcf.formats import notes, roles, units
from jaxmcf.formats.columns import as_list
from jaxmcf.formats.labels import label, labels, require_among, unique_labels
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import links
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.demand_files import read_demand
from jaxmcf.formats.readers.directions import ENDS, TRUE, as_drawn, is_false, opposite_rows
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.registry import EDGES, NODES, Layout
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.text import Text, beside, demand_beside
from jaxmcf.model.checks import COMMODITY, Bools
from jaxmcf.model.commodities import Commodities

Item = tuple[int, Mapping[str, Any]]  # a line or an entry's number, and the attributes there


@dataclass
class Graph:
    """What a parser finds. A node has the attribute `node`, and an edge has `tail`, `head` and `directed`.

    Attributes:
        node_text, edge_text: they name the place of a node or an edge in errors.
        prefers_names: whether the format's own tools call a node by its label rather than by its id.
        is_multigraph: whether the file says that two nodes may have several edges; None if it does not say.
        demand: that of the file itself, if it has any.
    """

    node_text: Text
    edge_text: Text
    prefers_names: bool = False
    is_multigraph: bool | None = None
    demand: Trips | None = None
    nodes: list[Item] = field(default_factory=list)
    edges: list[Item] = field(default_factory=list)

    def add_edge(self, line: int, ends: Sequence[Any], directed: bool, attributes: Mapping[str, Any]) -> None:
        self.edges.append((line, {"directed": directed, **attributes, "tail": ends[0], "head": ends[1]}))

    def tables(self) -> tuple[Rows, Rows]:
        """Return the edges and the nodes, by role."""
        if not self.edges or not self.nodes:
            raise self.edge_text.error(None, f"it has no {'nodes' if self.edges else 'edges'}; is it whole?")
        edges = as_rows(self.edge_text, self.edges, EDGES)
        edges = as_drawn(replace(edges, headings={**edges.headings, "tail": "source", "head": "target"}))
        nodes = as_rows(self.node_text, self.nodes, NODES)
        require_among(edges, ("tail", "head"), unique_labels(nodes, "node"), "a listed node")
        roles.review(edges, EDGES)
        is_one_way = np.array([flag.lower() in TRUE for flag in edges.cells("oneway")])
        if edges.headings["tail"] != "from" and np.any(is_one_way & is_false(edges, "directed")):
            notes.ask(edges.place(), "an undirected graph cannot say which way a one-way edge runs", "oneway")
        return edges, nodes


def as_rows(text: Text, items: Sequence[Item], layout: Layout) -> Rows:
    """Return these items as a table with the layout's roles."""
    names = dict.fromkeys(name for _, attributes in items for name in attributes)
    table = [(str(name), [attributes.get(name) for _, attributes in items]) for name in names]
    return units.converted(roles.assign(text, [line for line, _ in items], table, layout))


def contents_of(graph: Graph, options: Options, own_names: Iterable[str] = ()) -> Contents:
    """Return the network and its demand: by default its own, or in one of these files or a table beside."""
    (edges, nodes), path = graph.tables(), graph.edge_text.path
    trips, names = graph.demand, [*own_names, *demand_names(path)]
    has_supplies = any(nodes.optional("demand", 0.0) < 0) and not beside(path, *names)
    if options.demand or options.matrix or (trips is None and not has_supplies):
        source = options.demand or demand_beside(path, *names)
        trips = read_demand(source, options.matrix, links.numbered_nodes(edges, nodes))
    if _takes_names(graph, nodes, trips):
        name_of = dict(zip(labels(nodes, "node"), nodes.cells("name"), strict=True))
        edges = edges.with_columns(**{end: [*map(name_of.get, labels(edges, end))] for end in ENDS})
        nodes = nodes.with_columns(node=nodes.columns["name"])
    directed = ~is_false(edges, "directed") | _is_listed_both_ways(graph, edges)
    edges = edges.with_columns(directed=directed.tolist())
    demand = supplies(nodes) if trips is None else (trips.demand(), trips.rows)
    return links.contents_of(with_usable_ids(edges), nodes, demand, options)


def supplies(nodes: Rows) -> tuple[Commodities, Rows]:
    """Return one commodity from the nodes' `demand`, which NetworkX takes as negative at a source."""
    wanted, first = nodes.optional("demand", 0.0), nodes.lines_only(np.zeros(1, np.int64))
    # A NumPy number stays as it is, so that its rounding is judged in its own precision.
    own = zip(labels(nodes, "node"), as_list(nodes.columns["demand"]), wanted, strict=True)
    supply: Any = {
        node: -(one if isinstance(one, np.floating) else value) for node, one, value in own if value
    }
    with placing({COMMODITY: first}):
        return Commodities([supply]), first


def demand_names(path: Path) -> list[str]:
    """Return the names of the demand's file that go with any network."""
    return [f"{Path(path.name.removesuffix('.gz')).stem}_demand.csv", "demand.csv"]


def with_usable_ids(edges: Rows) -> Rows:
    """Return the edges without their ids, unless all have one and they differ."""
    if "" not in (ids := edges.cells("id")) and len({*map(label, ids)}) == len(ids):
        return edges
    if any(ids):
        notes.assumed(edges.text.path, "its edges' ids are missing or repeat, so they are numbered from 1")
    return edges.without("id")


def _takes_names(graph: Graph, nodes: Rows, trips: Trips | None) -> bool:
    """Whether the demand calls the nodes by their labels. If their ids fit too, the format's tools decide."""
    names, ids = [*map(label, nodes.cells("name"))], labels(nodes, "node")
    if "" in names or len(set(names)) < len(names) or names == ids:
        return False
    zones, heading = set(trips.zones() if trips else ()), nodes.headings["name"]
    by_name, by_id = len(zones.intersection(names)), len(zones.intersection(ids))
    prefers_names = graph.prefers_names or "name" in notes.current().options.columns
    takes_names = by_name > by_id or (by_name == by_id and prefers_names)
    guess = f"{heading}; --ignore {heading}" if takes_names else f"id; --column name={heading}"
    notes.assumed(nodes.text.path, f"nodes are called by their {guess} overrides that where both fit")
    return takes_names


def _is_listed_both_ways(graph: Graph, edges: Rows) -> Bools:
    """Return whether each undirected edge is only one way of a link, whose other way is listed too."""
    is_loose = is_false(edges, "directed")
    ends = labels(edges, "tail"), labels(edges, "head")
    is_paired = opposite_rows([own or None for own in is_loose], *ends) >= 0
    is_simple = graph.is_multigraph is False or is_paired[is_loose].all()
    if graph.is_multigraph or not is_paired.any() or not is_simple or not notes.corrects():
        return np.zeros(len(edges), np.bool_)
    notes.assumed(edges.place(), f"{is_paired.sum():,} edges are listed both ways, so each is one arc")
    return is_paired
