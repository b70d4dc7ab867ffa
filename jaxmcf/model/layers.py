"""Classes, unmet demand and the objectives congestion and throughput, as a plainer problem on a larger graph.

Each class gets a layer: its own copy of the nodes, whose directions load the original arcs. A toll is an
arc in series, and unmet demand takes a bypass that only its own pair can reach. The new arcs come last.
"""

import copy
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxmcf.model import checks
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs import BPR, Convex, Cost, Kleinrock, Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network
from jaxmcf.model.problem import Problem

Frozen = TypeVar("Frozen")
NONE = -1


class LayeredNetwork(Network):
    """Its labels are the original's, for messages, and so they repeat."""

    ways: tuple[Ints, Ints, Ints]
    is_no_through: Bools
    has_classes: bool

    def _directions(self) -> tuple[Ints, Ints, Ints]:
        return self.ways

    def _is_no_through(self) -> Bools:
        return self.is_no_through

    def _layers(self) -> Ints:
        links = sparse.coo_array((np.ones(len(self.ways[0])), self.ways[1:]), (len(self.nodes),) * 2)
        return connected_components(links, directed=False)[1] if self.has_classes else super()._layers()


@dataclass(frozen=True, eq=False)
class Layers:
    problem: Problem
    source_of: Ints  # for each of its sources, the original's row in `Routes.by_source`; or NONE
    direction_of: Ints  # likewise for each of its directions
    bypass: Ints  # for each demand entry, the arc that its unmet part takes; or NONE
    entrance: Ints  # for each class, the arc that all its demand takes if it could have taken a bypass


class _Builder:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.arcs = problem, len(problem.capacity)
        self.origin_of: Ints = np.zeros(0, np.int64)  # each node's original
        self.costs: list[Floats] = [np.zeros(self.arcs)]
        self.ways: list[tuple[Ints, ...]] = []

    def new_nodes(self, originals: Ints) -> Ints:
        self.origin_of = np.append(self.origin_of, originals)
        return np.arange(len(self.origin_of) - len(originals), len(self.origin_of))

    def new_arcs(self, cost: Floats) -> Ints:
        self.costs.append(cost)
        self.arcs += len(cost)
        return np.arange(self.arcs - len(cost), self.arcs)

    def join(self, arc: Ints, tail: Ints, head: Ints, direction: Ints | int = NONE) -> None:
        self.ways.append(np.broadcast_arrays(arc, tail, head, direction))

    def built(self, is_no_through: Bools | None = None, **changes: Any) -> tuple[Problem, Ints]:
        """The problem, and each of its directions' original."""
        problem, network, arcs = self.problem, self.problem.network, self.arcs
        arc, tail, head, direction = map(np.concatenate, zip(*self.ways, strict=True))
        layered = object.__new__(LayeredNetwork)
        checks.set_fields(
            layered,
            **{
                name: np.resize(getattr(network, name), arcs)
                for name in ("tail", "head", "ids", "undirected")
            },
            nodes=network.nodes[self.origin_of],
            has_classes=problem.classes is not None or getattr(network, "has_classes", False),
            no_through=network.no_through[:0],
            ways=(arc, tail.astype(np.int32), head.astype(np.int32)),
            is_no_through=np.zeros(len(self.origin_of), np.bool_) if is_no_through is None else is_no_through,
        )
        side, linear = problem.side_constraints, np.concatenate(self.costs)
        if side is not None and side.on_load is not None:
            side = _changed(
                side,
                on_load=sparse.hstack(
                    (side.on_load, sparse.csr_array((len(side.names), arcs - len(problem.capacity)))),
                    format="csr",
                ),
            )
        usual = {
            "network": layered,
            "cost": _longer_cost(problem.cost, len(problem.capacity), arcs),
            "capacity": _longer(problem.capacity, arcs, np.inf),
            "_class_index": np.zeros(len(changes.get("origin_index", ())), np.int32),
            "background": _longer(problem.background, arcs, 0.0),
            "side_constraints": side,
            "_surcharge": linear + _longer(problem._surcharge, arcs, 0.0),
        }
        return _changed(problem, **usual | changes), direction


def unlayered(problem: Problem) -> Layers:
    sources = problem.network.nodes if isinstance(problem.demand, Demand) else problem.demand.names
    directions, none = len(problem.network._directions()[0]), np.full(len(problem.origin_index), NONE)
    return Layers(problem, np.arange(len(sources)), np.arange(directions), none, none[:0])


def layered(problem: Problem) -> Layers:
    """Amounts count in car equivalents."""
    problem, demand = _without_costs(problem), problem.demand
    if not (isinstance(demand, Demand) and problem._has_layers()):
        return unlayered(problem)
    builder, nodes, kind = _Builder(problem), len(problem.network.nodes), problem._class_index
    own_costs = problem._class_costs()
    if problem._is_costless():
        own_costs = np.where(own_costs < np.inf, 0.0, np.inf)
    departure, arrival = np.stack([_add_layer(builder, cost) for cost in own_costs], axis=1)
    origin, destination = departure[kind, problem.origin_index], arrival[kind, problem.destination_index]
    destination = np.where(problem.origin_index == problem.destination_index, origin, destination)
    # Under throughput every unit pays a fare, which keeps the objective clear of 0.
    fare = 1 / problem._class_equivalents().max() if problem.objective == "throughput" else 0.0
    penalty, bypass = problem._penalty(), np.full(len(kind), NONE)
    entrance = builder.new_arcs(np.full(len(own_costs), fare))
    may_go_unmet = np.intersect1d(problem._moving(), np.flatnonzero(penalty < np.inf))
    if len(may_go_unmet):
        ends = _add_ends(
            builder, origin[may_go_unmet], destination[may_go_unmet], entrance[kind[may_go_unmet]]
        )
        origin, destination[may_go_unmet] = np.where(origin == destination, origin, ends[0][origin]), ends[1]
        bypass[may_go_unmet] = builder.new_arcs(fare + penalty[may_go_unmet])
        builder.join(bypass[may_go_unmet], origin[may_go_unmet], destination[may_go_unmet])
    inner, direction_of = builder.built(
        demand=_changed(demand, amount=demand.amount * problem._equivalents(), penalty=None),
        origin_index=origin.astype(np.int32),
        destination_index=destination.astype(np.int32),
        classes=None,
        objective=None if problem._is_costless() else problem.objective,
    )
    source_of = np.full(len(builder.origin_of), NONE)
    source_of[origin] = kind * nodes + problem.origin_index
    return Layers(inner, source_of, direction_of, bypass, entrance)


def with_headroom(layers: Layers, ceiling: float) -> Layers:
    """For congestion. Limits become `ceiling` times the capacities, and one more pair competes for them.

    Its free way loads every limit in proportion, and takes up the headroom that the others leave. The share
    of it that cannot go there pays `ceiling` in all, so the least cost is the least congestion.
    """
    problem, (arc, tail, head) = layers.problem, layers.problem.network._directions()
    builder, nodes, bundles = _Builder(problem), len(problem.network.nodes), problem.bundles
    limit = problem._limits()
    is_limited = (limit > 0) & (limit < np.inf) & _longer(problem._is_open(), len(limit), True)
    # This amount makes the pair's price that of a limit, when about ten of them bind.
    unit = 10 * float(np.median(limit[is_limited])) if is_limited.any() else 1.0
    limit[is_limited] *= ceiling
    builder.join(arc, tail, head, layers.direction_of)
    start, end = builder.new_nodes(np.append(np.arange(nodes), [0, 0]))[-2:, None]
    builder.join(builder.new_arcs(np.array([0.0, 1 / unit])), start, end)
    amount, arcs = ceiling * unit, len(problem.capacity)
    takes = np.where(is_limited, limit, 0.0) / (amount or 1.0)
    inner, direction_of = builder.built(
        _longer(problem.network._is_no_through(), nodes + 2, False),
        **_with_pair(problem, int(start[0]), int(end[0]), amount),
        capacity=_longer(limit[:arcs], arcs + 2, np.inf),
        bundles=bundles and _changed(bundles, capacity=limit[arcs:]),
        objective=None,
        _headroom=np.insert(takes, arcs, [0.0, 0.0]),
    )
    extra = 2 if isinstance(problem.demand, Demand) else 1
    source_of = _longer(layers.source_of, len(layers.source_of) + extra, NONE)
    return replace(layers, problem=inner, source_of=source_of, direction_of=direction_of)


def _add_layer(builder: _Builder, own_cost: Floats) -> tuple[Ints, Ints]:
    """Gives the node that each original is left from, and the one that it is reached at."""
    network = builder.problem.network
    departure = builder.new_nodes(np.arange(len(network.nodes)))
    arrival, is_no_through = departure.copy(), network._is_no_through()
    arrival[is_no_through] = builder.new_nodes(np.flatnonzero(is_no_through))
    direction = np.flatnonzero(own_cost[network._directions()[0]] < np.inf)
    arc, tail, head = (part[direction] for part in network._directions())
    start, is_tolled = departure[tail], own_cost[arc] > 0
    booth = builder.new_nodes(tail[is_tolled])
    builder.join(builder.new_arcs(own_cost[arc][is_tolled]), start[is_tolled], booth)
    start[is_tolled] = booth
    builder.join(arc, start, arrival[head], direction)
    return departure, arrival


def _add_ends(builder: _Builder, origin: Ints, destination: Ints, entrance: Ints) -> tuple[Ints, Ints]:
    """Nodes that no route can cross. Gives one in place of each node, and one for each entry to end at."""
    starts, first = np.unique(origin, return_index=True)
    gate = np.arange(len(builder.origin_of))
    gate[starts] = builder.new_nodes(builder.origin_of[starts])
    builder.join(entrance[first], gate[starts], starts)
    # A pair that comes twice needs two ends, or each could take the other's bypass.
    pair = origin.astype(np.int64) * len(gate) + destination
    order, repeat = np.argsort(pair, kind="stable"), np.empty(len(pair), np.int64)
    repeat[order] = np.arange(len(pair)) - np.searchsorted(pair[order], pair[order])
    ends, end_of = np.unique(repeat * len(gate) + destination, return_inverse=True)
    sinks = builder.new_nodes(builder.origin_of[ends % len(gate)])
    builder.join(builder.new_arcs(np.zeros(1)), ends % len(gate), sinks)
    return gate, sinks[end_of]


def _with_pair(problem: Problem, start: int, end: int, amount: float) -> dict[str, Any]:
    """The changes that add a pair on two new nodes and two new arcs."""
    demand, arcs = problem.demand, len(problem.capacity)
    if isinstance(demand, Demand):
        ends = {
            name: np.append(getattr(demand, name), problem.network.nodes[:1])
            for name in ("origin", "destination")
        }
        return {
            "demand": _changed(demand, **ends, amount=np.append(demand.amount, amount), user_class=None),
            "origin_index": np.append(problem.origin_index, np.int32(start)),
            "destination_index": np.append(problem.destination_index, np.int32(end)),
        }
    supply = np.pad(problem._supply(), ((0, 1), (0, 2)))
    supply[-1, [start, end]] = amount, -amount
    tables = {
        name: np.pad(demand._by_arc(name, arcs), ((0, 1), (0, 2)), constant_values=fill)
        for name, fill in (("cost", np.inf), ("lower", 0.0), ("upper", np.inf))
    }
    tables["cost"][-1, -2:] = 0.0
    return {
        "demand": _changed(demand, **tables, names=np.resize(demand.names, len(supply))),
        "_own_supply": supply,
    }


def _without_costs(problem: Problem) -> Problem:
    """Under congestion and throughput, a cost only says whether an arc is open."""
    if not problem._is_costless():
        return problem
    demand = problem.demand
    if isinstance(demand, Commodities):
        demand = _changed(demand, cost=np.where(demand.cost < np.inf, 0.0, np.inf))
    return _changed(problem, demand=demand, cost=Linear(np.where(problem._is_open(), 0.0, np.inf)))


def _longer_cost(cost: Cost, arcs: int, longer: int) -> Cost:
    """The new arcs cost nothing by it."""
    if isinstance(cost, Convex):
        return Convex(lambda load: cost.function(load[:arcs]))
    assert isinstance(cost, Linear | BPR | Kleinrock)
    fills = {field.name: np.inf if field.name == "capacity" else 0.0 for field in fields(cost)}
    return _changed(
        cost, **{name: _longer(getattr(cost, name), longer, fill) for name, fill in fills.items()}
    )


def _longer(values: Any, length: int, fill: float) -> Any:
    return np.pad(values, (0, length - len(values)), constant_values=fill)


def _changed(frozen: Frozen, **changes: Any) -> Frozen:
    """A copy, without the checks that a user's input needs."""
    other = copy.copy(frozen)
    checks.set_fields(other, **changes)
    return other
