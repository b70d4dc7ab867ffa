"""From a graph whose nodes and edges have attributes to `Contents`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.readers.contents import Contents, Options
from jaxmcf.formats.readers.demand_files import read_demand
from jaxmcf.formats.readers.travel_times import PARAMETER_COLUMNS
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.spreadsheet import label, labels, normalised
from jaxmcf.formats.text import Text, demand_beside
from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, NODE, Floats, Ints, Label
from jaxmcf.model.network import Network, with_provenance
from jaxmcf.model.provenance import REVERSE, Provenance

# The attributes that may stand for a quantity, as `normalised` writes them. The first that a file has counts.
CAPACITIES = "capacity", "cap", "linkspeedraw", "bandwidth", "bw"
COSTS = "cost", "weight", "traveltime", "freeflowtime", "length", "distance", "dist"
AXES = ("x", "y"), ("longitude", "latitude"), ("lon", "lat")
NAMES = "label", "name"
AS_IN_TABLES = "length", "toll", "background", "function", *PARAMETER_COLUMNS, "count", "geometry"
OF_EDGES = {*CAPACITIES, *COSTS, *map(normalised, AS_IN_TABLES), "id"}
OF_NODES = {*NAMES, *(axis for both in AXES for axis in both)}
LISTED = 12  # of the attributes that are not used

Attributes = dict[str, str]


@dataclass(frozen=True, eq=False)
class Entries(Text):
    """A list in a file whose lines say nothing, such as JSON. Errors name the entry."""

    def place(self, line: int | None = None) -> str:
        return str(self.path) if line is None else f"{self.path}, {self.title} {line} (counting from 1)"


@dataclass
class Graph:
    """What a parser finds. Values stay text, and only the attributes that can be used are kept.

    Attributes:
        node_text, edge_text: they name the place of a node or an edge in errors.
        prefers_names: whether the format's own tools call a node by its label rather than by its id.
        demand: that of the file itself, if it has any.
    """

    node_text: Text
    edge_text: Text
    prefers_names: bool = False
    demand: Trips | None = None
    nodes: list[tuple[int, Attributes]] = field(default_factory=list)
    edges: list[tuple[int, Attributes]] = field(default_factory=list)
    unused: dict[str, None] = field(default_factory=dict)

    def add_node(self, line: int, node: str, attributes: Mapping[str, str]) -> None:
        """`node` is its id."""
        known = {key: value for name, value in attributes.items() if (key := normalised(name)) in OF_NODES}
        self.nodes.append((line, known | {"node": node}))

    def add_edge(
        self, line: int, ends: tuple[str, str], is_directed: bool, attributes: Mapping[str, str]
    ) -> None:
        """`ends` are the ids of its source and its target."""
        known = {key: value for name, value in attributes.items() if (key := normalised(name)) in OF_EDGES}
        self.unused |= dict.fromkeys(name for name in attributes if normalised(name) not in OF_EDGES)
        self.edges.append(
            (line, known | {"source": ends[0], "target": ends[1], "directed": "1" * is_directed})
        )


def contents_of(graph: Graph, options: Options, demand_names: Iterable[str] = ()) -> Contents:
    """The network and its demand, which is by default in one of these files, or in a table beside it.

    An undirected edge is a full-duplex link, unless the options make it one shared capacity.
    """
    nodes, edges, path = (
        _as_rows(graph.node_text, graph.nodes),
        _as_rows(graph.edge_text, graph.edges),
        graph.edge_text.path,
    )
    if len(edges) == 0:
        raise Text(path, []).error(None, "it has no edges; is the file whole?")
    if len(nodes) == 0:
        raise edges.error(0, "it has edges, but lists no nodes")
    ids = checks.labels(labels(nodes, "node"), "node", NODE)
    nodes.require(checks.is_first(ids), "node", "listed once")
    source, target = (
        checks.positions(np.array(labels(edges, end), object), ids) for end in ("source", "target")
    )
    edges.require(source >= 0, "source", "a listed node")
    edges.require(target >= 0, "target", "a listed node")
    trips = _trips(graph, options, path, demand_names, np.sort(ids).tolist() if ids.dtype != object else [])
    names = _node_names(graph, nodes, ids.tolist(), trips)
    if graph.unused:
        notes.unused(
            path, f"not using the edges' {', '.join(map(repr, [*graph.unused][:LISTED]))}", warns=False
        )

    is_duplex = ~edges.is_given("directed") & (not options.undirected)
    if is_duplex.any():
        guess = "each undirected link is full duplex, with all its capacity each way; --undirected shares it"
        notes.assumed(path, guess, warns=True)
    edge = np.repeat(np.arange(len(edges)), 1 + is_duplex)
    is_back = np.diff(edge, prepend=-1) == 0
    ends = np.where(is_back, target[edge], source[edge]), np.where(is_back, source[edge], target[edge])
    capacity_name = _first(edges, CAPACITIES, "capacity")
    columns = {
        name: edges.columns[normalised(name)] for name in AS_IN_TABLES if normalised(name) in edges.columns
    }
    arcs = replace(edges, columns=columns | {"capacity": edges.cells(capacity_name)}).select(edge)
    with placing({ARC: arcs}):
        network = _network(nodes, names, ends, _link_ids(edges), edge, arcs)
    capacity = arcs.numbers("capacity", empty=np.inf)
    return Contents(
        network,
        trips.demand(),
        _costs(edges)[edge],
        capacity,
        arcs,
        trips.rows,
        {"toll": 1.0},
        expects_capacities=True,
    )


def _as_rows(text: Text, items: list[tuple[int, Attributes]]) -> Rows:
    names = dict.fromkeys(name for _, attributes in items for name in attributes)
    columns = {name: [attributes.get(name, "").strip() for _, attributes in items] for name in names}
    return Rows(text, [line for line, _ in items], columns)


def _trips(graph: Graph, options: Options, path: Path, names: Iterable[str], zones: list[Label]) -> Trips:
    if graph.demand is not None and options.demand is None and options.matrix is None:
        return graph.demand
    stem = Path(path.name.removesuffix(".gz")).stem
    source = options.demand or demand_beside(path, *names, f"{stem}_demand.csv", "demand.csv")
    return read_demand(source, options.matrix, zones, options.is_fair)


def _node_names(graph: Graph, nodes: Rows, ids: list[Label], trips: Trips) -> list[Label]:
    """The nodes' ids or their labels, whichever the demand calls them by."""
    column = next((name for name in NAMES if name in nodes.columns), "")
    names = [*map(label, nodes.cells(column))]
    if "" in names or len(set(names)) < len(names) or names == ids:
        return ids
    zones = set(trips.zones())
    by_name, by_id = len(zones.intersection(names)), len(zones.intersection(ids))
    takes_names = by_name > by_id or (by_name == by_id and graph.prefers_names)
    guess = f"nodes are called by their {column if takes_names else 'id'}"
    is_doubtful = by_name == by_id > 0
    notes.assumed(
        nodes.text.path,
        guess + f", but the demand fits their {'id' if takes_names else column} too" * is_doubtful,
        warns=is_doubtful,
    )
    return names if takes_names else ids


def _first(edges: Rows, choices: tuple[str, ...], quantity: str) -> str:
    """The first of these attributes that any edge has; or an empty name."""
    found = [name for name in choices if any(edges.cells(name))]
    if found and found != [quantity]:
        others = f", not {' or '.join(map(repr, found[1:]))}" if found[1:] else ""
        notes.assumed(edges.text.path, f"an edge's {quantity} is its {found[0]!r}{others}")
    return found[0] if found else ""


def _costs(edges: Rows) -> Floats:
    if not (name := _first(edges, COSTS, "cost")):
        notes.assumed(edges.text.path, "with no cost or weight, every arc costs 1")
        return np.ones(len(edges))
    if lacking := np.count_nonzero(~edges.is_given(name)):
        notes.assumed(edges.text.path, f"{lacking:,} edges have no {name!r}, and cost 1", warns=True)
    return edges.numbers(name, empty=1.0)


def _link_ids(edges: Rows) -> list[Label]:
    """The edges' own ids if all have one and they differ; else their numbers, from 1."""
    ids = [*map(label, edges.cells("id"))]
    if "" not in ids and len(set(ids)) == len(ids):
        return ids
    if any(edges.cells("id")):
        notes.assumed(edges.text.path, "its edges' ids are missing or repeat, so they are numbered from 1")
    return list(range(1, len(ids) + 1))


def _network(
    nodes: Rows, names: list[Label], ends: tuple[Ints, Ints], links: list[Label], edge: Ints, arcs: Rows
) -> Network:
    """`edge` is that of each arc. The second arc of an edge is its way back."""
    is_back = np.diff(edge, prepend=-1) == 0
    ids = [f"{links[one]}{REVERSE}" if back else links[one] for one, back in zip(edge, is_back, strict=True)]
    tail, head = ([names[node] for node in end] for end in ends)
    length = arcs.numbers("length") if arcs.is_given("length").all() else None
    network = Network(tail, head, ids=ids, nodes=names, coordinates=_points(nodes, names), length=length)
    link_of_arc = {ids[arc]: links[edge[arc]] for arc in np.flatnonzero(is_back)}
    return with_provenance(network, Provenance(link_of_arc=link_of_arc))


def _points(nodes: Rows, names: list[Label]) -> dict[Label, tuple[float, float]]:
    for axes in AXES:
        if len(located := np.flatnonzero(nodes.is_given(axes[0]) & nodes.is_given(axes[1]))):
            x, y = (nodes.select(located).finite(axis).tolist() for axis in axes)
            return {names[row]: point for row, point in zip(located, zip(x, y, strict=True), strict=True)}
    return {}
