"""From and to NetworkX graphs, pandas frames and SciPy sparse matrices."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jaxmcf.analysis.solution import Solution
from jaxmcf.formats import notes
from jaxmcf.formats.readers import tables
from jaxmcf.formats.readers.demand_files import PAIRS
from jaxmcf.formats.readers.posing import Changes, posed
from jaxmcf.formats.text import Text
from jaxmcf.formats.writers import results
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra
from jaxmcf.model.network import Network, with_provenance
from jaxmcf.model.objectives import COSTLESS
from jaxmcf.model.problem import Problem
from jaxmcf.model.provenance import REVERSE, Provenance
from jaxmcf.model.result import require_solution

__all__ = ["from_networkx", "from_pandas", "from_scipy", "to_networkx", "to_pandas", "to_scipy"]

LIKE_COSTS = "cost", "travel_time", "length", "distance"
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
) -> Problem:
    """A problem with linear costs, whose arcs are in the order of `graph.edges`.

    Args:
        graph: any NetworkX graph whose nodes are integers or strings. An edge's `id`, and a node's `pos` or
            `x` and `y`, are kept. Two opposite edges with one id, as `to_directed()` makes them, are a
            two-way link: the second is `ID:reverse`.
        demand: a `Demand`, `Commodities`, or `{(origin, destination): amount}`. By default it is one
            commodity, from the nodes' `demand`, which NetworkX takes as negative at a source.
        cost: the edges' attribute for the unit cost. An edge without it costs 1.
        capacity: the edges' attribute for the capacity. An edge without it has no limit, with a warning if
            other edges have one.
        objective: None for the least cost; or `congestion`, `throughput` or `fairness`.
        duplex: make each undirected edge two arcs, each with all its capacity. By default both ways share it.
        default_capacity: that of the edges which have none.
    """
    if not isinstance(graph, extra("networkx", "from_networkx").Graph):
        raise InputError(f"graph is of type {type(graph).__name__}; give a NetworkX graph")
    edges = list(graph.edges(data=True))
    for name, usual in ((cost, "weight"), (capacity, "capacity")):
        if name != usual and not any(name in data for *_, data in edges):
            raise InputError(f"no edge has the attribute {name!r}")
    _warn_of_unit_costs([data for *_, data in edges], cost)
    lacking = sum(capacity not in data for *_, data in edges)
    if default_capacity is None and lacking and (lacking < len(edges) or objective in COSTLESS):
        guess = f"{lacking:,} of {len(edges):,} edges have no {capacity!r}, and so no limit"
        notes.assumed("the graph", f"{guess}; default_capacity gives them one", warns=True)
    links = (
        [data["id"] for *_, data in edges]
        if all("id" in data for *_, data in edges)
        else range(1, len(edges) + 1)
    )
    arcs: list[tuple[Any, ...]] = [(link, *edge) for link, edge in zip(links, edges, strict=True)]
    if duplex and not graph.is_directed():
        arcs = [
            way
            for link, tail, head, data in arcs
            for way in ((link, tail, head, data), (link, head, tail, data))
        ]
    ids = _arc_ids(arcs)
    for node in (node for node in graph if isinstance(node, tuple)):
        raise InputError(f"the node {node!r} is no integer or string; use networkx.relabel_nodes(graph, str)")
    points = {
        node: data["pos"] if "pos" in data else (data["x"], data["y"])
        for node, data in graph.nodes(data=True)
        if "pos" in data or {"x", "y"} <= data.keys()
    }
    network = Network(
        [tail for _, tail, _, _ in arcs],
        [head for _, _, head, _ in arcs],
        ids=ids,
        nodes=list(graph),
        coordinates=points,
        undirected=not (graph.is_directed() or duplex),
    )
    link_of_arc = {own: link for own, (link, *_) in zip(ids, arcs, strict=True) if own != link}
    network = with_provenance(network, Provenance(link_of_arc=link_of_arc))
    if demand is None:
        supply = {node: -wanted for node, wanted in graph.nodes(data="demand") if wanted}
        if not supply:
            raise InputError("no node has a 'demand'; give the demand as {(origin, destination): amount}")
        demand = Commodities([supply])
    defaults = (cost, 1.0), (capacity, np.inf if default_capacity is None else default_capacity)
    unit_cost, limit = ([data.get(name, default) for *_, data in arcs] for name, default in defaults)
    return Problem(network, _demand(demand), Linear(unit_cost), limit, objective=objective)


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


def from_pandas(arcs: Any, demand: Any, *, objective: str = "linear") -> Problem:
    """A problem from two data frames. An error names a row as in a file, where the first row is line 2.

    Args:
        arcs: a row for each arc, with the columns of `arcs.csv`: `tail`, `head`, `cost`, `capacity` and so
            on.
        demand: the columns `origin`, `destination` and `demand`; or a square frame, with the zones as its
            index and columns.
        objective: what to optimise, and so how the columns are read, as in `jaxmcf.read`.
    """
    pandas, sheets = extra("pandas", "from_pandas"), list[Text]()
    for name, frame in (("arcs", arcs), ("demand", demand)):
        if not isinstance(frame, pandas.DataFrame):
            raise InputError(f"{name} is of type {type(frame).__name__}; give a pandas DataFrame")
        if name == "demand" and set(NODE_COLUMNS.values()) <= set(frame):  # as `to_pandas` gives them
            nodes = {end: frame[column] for end, column in NODE_COLUMNS.items()}
            frame = frame.assign(**nodes).drop(columns=[*NODE_COLUMNS.values()])
        is_square = name == "demand" and not any(
            PAIRS.column(str(column)) in ("demand", "destination") for column in frame
        )
        lines = frame.to_csv(
            sep="\t",
            index=is_square or any(frame.index.names),
            index_label="" if is_square else None,
            lineterminator="\n",
        )
        sheets.append(Text(Path(f"the {name} frame"), lines.split("\n")))
    return posed(
        tables.contents_of(sheets[0], sheets[1], is_fair=objective == "fairness"), Changes(objective)
    )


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
    if isinstance(problem.demand, Demand):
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


def _arc_ids(arcs: list[tuple[Any, ...]]) -> list[Any]:
    """From (link, tail, head, ...).

    An arc that runs against an earlier one of its link is that one's way back.
    """
    ids, ends = [], dict[str, tuple[Any, Any]]()
    for link, tail, head, *_ in arcs:
        ids.append(f"{link}{REVERSE}" if ends.get(repr(link)) == (head, tail) else link)
        ends.setdefault(repr(link), (tail, head))
    return ids


def _warn_of_unit_costs(edges: list[dict[str, Any]], cost: str) -> None:
    """Warn of edges that cost 1, if others have a cost or an attribute that looks like one."""
    lacking = sum(cost not in data for data in edges)
    others = [name for name in LIKE_COSTS if name != cost and any(name in data for data in edges)]
    if lacking and (lacking < len(edges) or others):
        remedy = f"; to use {others[0]!r}, give cost={others[0]!r}" if others else ""
        notes.assumed("the graph", f"{lacking:,} edges have no {cost!r}, and cost 1{remedy}", warns=True)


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
