"""From and to NetworkX graphs, pandas frames and SciPy sparse matrices."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jaxmcf.analysis.solution import Solution
from jaxmcf.formats import notes
from jaxmcf.formats.columns import Cells, columns_of
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import links, tables
from jaxmcf.formats.readers.graphs.attributed import Graph, supplies
from jaxmcf.formats.readers.posing import posed
from jaxmcf.formats.registry import PAIRS, SUPPLIES
from jaxmcf.formats.roles import among
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.text import Text
from jaxmcf.formats.writers import results
from jaxmcf.model.checks import DEMAND, Floats, Label
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import EntryError, InputError
from jaxmcf.model.extras import extra
from jaxmcf.model.network import Network
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import require_solution

__all__ = ["from_networkx", "from_pandas", "from_scipy", "to_networkx", "to_pandas", "to_scipy"]

NODE_COLUMNS = {"origin": "origin_node", "destination": "destination_node"}

AnyDemand = Demand | Commodities | Mapping[tuple[Label, Label], float]


def from_networkx(
    graph: Any,
    demand: AnyDemand | None = None,
    *,
    cost: str = "weight",
    capacity: str = "capacity",
    objective: str | None = None,
    duplex: bool = False,
    default_capacity: float | None = None,
    ignore: Iterable[str] = (),
) -> Problem:
    """A problem whose arcs are in the order of `graph.edges`. Attributes have their roles as in files.

    Args:
        graph: any NetworkX graph whose nodes are integers or strings. An edge's `id`, and a node's `pos` or
            `x` and `y`, are kept. Two opposite edges with one id, as `to_directed()` makes them, are a
            two-way link: the second is `ID:reverse`.
        demand: a `Demand`, `Commodities`, or `{(origin, destination): amount}`. By default it is one
            commodity, from the nodes' `demand`, which NetworkX takes as negative at a source.
        cost: the edges' attribute for the unit cost. If no edge has a `weight`, it is found as in a file.
        capacity: the edges' attribute for the capacity. An edge without it has no limit.
        objective: None for the least cost; or `congestion`, `throughput` or `fairness`.
        duplex: make each undirected edge two arcs, each with all its capacity. By default both ways share it.
        default_capacity: that of the edges which have none; inf for no limit.
        ignore: attributes that are no part of the problem.
    """
    if not isinstance(graph, extra("networkx", "from_networkx").Graph):
        raise InputError(f"graph is of type {type(graph).__name__}; give a NetworkX graph")
    for node in (node for node in graph if isinstance(node, tuple)):
        raise InputError(f"the node {node!r} is no integer or string; use networkx.relabel_nodes(graph, str)")
    names = {name for *_, data in graph.edges(data=True) for name in data}.union(
        graph.graph.get("edge_default", ())
    )
    for name in {cost, capacity} - {"weight", "capacity"} - names:
        raise InputError(f"no edge has the attribute {name!r}")
    columns = {
        role: name for role, name in (("cost", cost), ("capacity", capacity)) if name in names - {*ignore}
    }
    options = Options(
        objective=objective, default_capacity=default_capacity, columns=columns, ignore=[*ignore]
    )
    return notes.recorded(partial(_of_graph, graph, demand, duplex), options)


def to_networkx(problem: Problem, solution: Solution | None = None) -> Any:
    """A multigraph whose edges have the columns of `arcs.csv`, keyed by id, and the cost as `weight` too.

    It is directed unless all edges are undirected; in a mix, those have `undirected` set.

    Args:
        problem: whose network it is.
        solution: of that problem. It adds each edge's flow, price and utilisation.
    """
    networkx, network, table = extra("networkx", "to_networkx"), problem.network, _arcs(problem, solution)
    graph = networkx.MultiGraph() if network.undirected.all() else networkx.MultiDiGraph()
    graph.add_nodes_from(network.nodes.tolist())
    networkx.set_node_attributes(graph, dict(network.coordinates), "pos")
    table |= {"weight": table["cost"], "undirected": network.undirected}
    for values in zip(*(np.asarray(column).tolist() for column in table.values()), strict=True):
        data = {name: value for name, value in zip(table, values, strict=True) if value is not None}
        graph.add_edge(data.pop("tail"), data.pop("head"), data["id"], **data)
    return graph


def from_pandas(
    arcs: Any,
    demand: Any,
    *,
    objective: str = "linear",
    columns: Mapping[str, str] | None = None,
    ignore: Iterable[str] = (),
) -> Problem:
    """A problem from two data frames. An error names a row by its position, from 1.

    Args:
        arcs: a row for each arc, with the columns of `arcs.csv`: `tail`, `head`, `cost`, `capacity` and so
            on.
        demand: the columns `origin`, `destination` and `demand`; or a square frame, with the zones as its
            index and columns; or a table of supplies, with `node` and `supply`.
        objective: what to optimise, and so how the columns are read, as in `jaxmcf.read`.
        columns: `{role: heading}`, as there.
        ignore: the columns that are no part of the problem.
    """
    for name, frame in (("arcs", arcs), ("demand", demand)):
        if not isinstance(frame, extra("pandas", "from_pandas").DataFrame):
            raise InputError(f"{name} is of type {type(frame).__name__}; give a pandas DataFrame")
    if set(NODE_COLUMNS.values()) <= set(demand):  # as `to_pandas` gives them
        nodes = {end: demand[column] for end, column in NODE_COLUMNS.items()}
        demand = demand.assign(**nodes).drop(columns=[*NODE_COLUMNS.values()])
    options = Options(objective=objective, columns=dict(columns or {}), ignore=[*ignore])
    return notes.recorded(partial(_of_frames, arcs, demand), options)


def to_pandas(problem: Problem, solution: Solution | None = None) -> dict[str, Any]:
    """A dict of data frames: `arcs`, `demand`, and each other table that `write_results` would write.

    Where zones are not called like their nodes, `demand` also has `origin_node` and `destination_node`.

    Args:
        problem: whose arcs and demand they hold.
        solution: of that problem. Without it there are no flows or prices.
    """
    pandas = extra("pandas", "to_pandas")
    found = {"arcs": _arcs(problem, solution)} | (
        {} if solution is None else results.tables(problem, solution)
    )
    if type(problem.demand) is Demand:
        found["demand"] = results.entries(problem.network, problem.demand)
        if any(zone != node for zone, node in problem.network.zones.items()):
            found["demand"] |= {name: getattr(problem.demand, end) for end, name in NODE_COLUMNS.items()}
    return {name: pandas.DataFrame(table) for name, table in found.items()}


def from_scipy(cost: Any, demand: Any, capacity: Any = None) -> Problem:
    """A linear problem from square matrices over the nodes 0, 1, 2, ...

    Args:
        cost: sparse. Each stored entry is an arc with that unit cost, even if it is 0.
        demand: sparse or dense, by origin and destination; or a `Demand`, `Commodities`, or
            `{(origin, destination): amount}`.
        capacity: sparse, with an entry for some or all of the arcs. The others have no limit.
    """
    if not sparse.issparse(cost) or cost.ndim != 2 or cost.shape[0] != cost.shape[1]:
        raise InputError("cost must be a square sparse matrix, since a dense one cannot tell no arc from 0")
    arcs, nodes, limit = sparse.coo_array(cost), cost.shape[0], np.full(cost.nnz, np.inf)
    if capacity is not None:
        if not sparse.issparse(capacity) or capacity.shape != cost.shape:
            raise InputError(f"capacity must be a sparse matrix of shape {cost.shape}")
        given = sparse.coo_array(capacity)
        place = {pair: arc for arc, pair in enumerate(zip(*arcs.coords, strict=True))}
        for pair, value in zip(zip(*given.coords, strict=True), given.data, strict=True):
            if pair not in place or len(place) < arcs.nnz:
                raise InputError(
                    f"capacity has an entry at ({pair[0]}, {pair[1]}), which names no single arc of cost"
                )
            limit[place[pair]] = value
    if not isinstance(demand, Demand | Commodities | Mapping):
        if np.shape(demand) != cost.shape:
            raise InputError(f"demand has shape {np.shape(demand)}, not {cost.shape}")
        pairs = sparse.coo_array(demand)
        demand = Demand(pairs.row, pairs.col, pairs.data)
    return Problem(Network(arcs.row, arcs.col, nodes=range(nodes)), _demand(demand), Linear(arcs.data), limit)


def to_scipy(problem: Problem, values: Floats) -> sparse.csr_array:
    """A sparse matrix by tail and head, in the order of `network.nodes`. Parallel arcs add up.

    Args:
        problem: whose network it is.
        values: a number for each arc, such as `solution.flow`.
    """
    network = problem.network
    if np.shape(values) != network.ids.shape:
        raise InputError(
            f"values has shape {np.shape(values)}; give one for each of the {len(network.ids)} arcs"
        )
    return sparse.csr_array((values, (network.tail_index, network.head_index)), (len(network.nodes),) * 2)


def _of_graph(graph: Any, demand: AnyDemand | None, duplex: bool, options: Options) -> Problem:
    found = Graph(
        text := Text(Path("the graph"), title="node", keeps_labels=True), replace(text, title="edge")
    )
    for number, (node, data) in enumerate(graph.nodes(data=True), 1):
        position = dict(zip("xy", data.get("pos", ()), strict=False))
        found.nodes.append((number, graph.graph.get("node_default", {}) | data | position | {"node": node}))
    for number, (*ends, data) in enumerate(graph.edges(data=True), 1):
        found.add_edge(number, ends, graph.is_directed(), graph.graph.get("edge_default", {}) | data)
    edges, nodes = found.tables()
    if not edges.is_given("id").all():
        edges = edges.without("id")
    if demand is None and not nodes.optional("demand", 0.0).any():
        raise InputError("no node has a 'demand'; give the demand as {(origin, destination): amount}")
    given = supplies(nodes) if demand is None else (_demand(demand), _Unplaced(found.node_text, [], {}))
    shares = not (duplex or graph.is_directed())
    return posed(links.contents_of(edges, nodes, given, options, shares=shares), options)


class _Unplaced(Rows):
    """Demand that is given in Python has no lines."""

    def error(self, row: int, complaint: str) -> InputError:
        return EntryError(DEMAND, row, complaint)


def _of_frames(arcs: Any, demand: Any, options: Options) -> Problem:
    found = among(map(str, demand), PAIRS) | among(map(str, demand), SUPPLIES)
    is_matrix = found.isdisjoint(("demand", "destination", "supply")) and demand.index.nlevels == 1
    frames = _as_text("arcs", arcs, is_matrix=False), _as_text("demand", demand, is_matrix)
    return posed(tables.contents_of(*frames, None, options), options)


def _as_text(name: str, frame: Any, is_matrix: bool) -> Text:
    """Return a frame's named index and its columns. A matrix's index comes under an empty heading."""
    import pyarrow

    def cells(series: Any) -> Cells:
        try:
            return columns_of(pyarrow.table([pyarrow.array(series, from_pandas=True)], [""]))[0][1]
        except (pyarrow.ArrowException, OverflowError):  # its types are mixed
            return series.astype(object).where(series.notna(), None).tolist()

    index = (
        frame.index.to_frame(name="")
        if is_matrix
        else frame.index.to_frame()[[*filter(None, frame.index.names)]]
    )
    columns = [(str(heading), cells(series)) for heading, series in (*index.items(), *frame.items())]
    return Text(Path(f"the {name} frame"), title="row", columns=columns)


def _demand(demand: AnyDemand) -> Demand | Commodities:
    if not isinstance(demand, Mapping):
        return demand
    for pair in (pair for pair in demand if not (isinstance(pair, tuple) and len(pair) == 2)):
        raise InputError(f"the demand's key {pair!r} is not a pair (origin, destination)")
    return Demand([pair[0] for pair in demand], [pair[1] for pair in demand], [*demand.values()])


def _arcs(problem: Problem, solution: Solution | None) -> results.Table:
    if solution is not None:
        require_solution(problem, solution)
    return results.arcs(problem, solution)
