"""Seeded networks that the public instances lack: roads of any size, and shapes unlike roads."""

from dataclasses import replace

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import jaxmcf

AVERAGED_ROUTINGS, SLACK = 10, 1.2  # the rough equilibrium of `linear_roads`, and its capacities over that
ROAD_SHAPES = "region", "city", "coast"
FACTORIES = 5  # of each good in a supply chain
OVERTIME = 0.3  # the cost of a unit above a warehouse's capacity


def roads(nodes: int, zones: int, shape: str = "region") -> jaxmcf.Problem:
    """A thinned planar map with some fast roads, BPR times, and trips that fall with distance.

    A `region` is even, with a lattice of fast roads. A `city` is dense at its centre, with fast spokes and
    rings. A `coast` is six times as long as wide, with its junctions near a lattice.
    """
    random, side = np.random.default_rng(0), np.sqrt(nodes)
    points = random.uniform(0, side, (nodes, 2))
    if shape == "city":
        points = random.normal(0, side / 5, (nodes, 2))
    if shape == "coast":
        points = np.column_stack(np.divmod(random.permutation(nodes), int(side / 6**0.5))) + points / side / 2
    corners = Delaunay(points).simplices
    sides = np.stack((corners, np.roll(corners, 1, axis=1)), axis=2)
    lengths = np.linalg.norm(points[sides[..., 0]] - points[sides[..., 1]], axis=2)
    # Dropping each triangle's longest side leaves the map connected, with about three roads at a node.
    keys = sides.min(2).astype(np.int64) * nodes + sides.max(2)
    near, far = np.divmod(np.setdiff1d(keys, keys[np.arange(len(keys)), lengths.argmax(1)]), nodes)
    tail, head = np.append(near, far), np.append(far, near)
    middle = (points[tail] + points[head]) / 2
    is_fast = np.any(np.abs(middle % 8 - 4) < 0.6, axis=1)
    if shape == "city":
        radius, angle = np.hypot(*middle.T), np.arctan2(*middle.T)
        is_fast = (np.abs(radius % 12 - 6) < 0.6) | (radius * np.abs(np.sin(4 * angle)) < 4 * 0.6)
    time = np.linalg.norm(points[tail] - points[head], axis=1) / np.where(is_fast, 2, 1)
    origin = np.repeat(np.arange(zones), min(zones, 500))
    destination = np.concatenate([random.choice(zones, min(zones, 500), replace=False) for _ in range(zones)])
    amount = np.exp(-6 * np.linalg.norm(points[origin] - points[destination], axis=1) / side)
    free = jaxmcf.Problem(
        jaxmcf.Network(tail, head), jaxmcf.Demand(origin, destination, amount), jaxmcf.Linear(time)
    )
    load, lanes = jaxmcf.Oracle(free, "cpu").route(time).flow, np.where(is_fast, 4, 1)
    return replace(free, cost=jaxmcf.BPR(time, 1.5 * lanes * load.sum() / lanes.sum()))


def linear_roads(nodes: int, zones: int, shape: str = "region") -> jaxmcf.Problem:
    """The same at free-flow times, with hard capacities a little above the loads of a rough equilibrium."""
    smooth = roads(nodes, zones, shape)
    load, oracle = np.zeros(len(smooth.capacity)), jaxmcf.Oracle(smooth, "cpu")
    for step in range(1, AVERAGED_ROUTINGS + 1):
        load += (oracle.route(smooth.cost.at(load)).flow - load) / step
    capacity = np.maximum(SLACK * load, np.quantile(load, 0.9))
    return replace(smooth, cost=jaxmcf.Linear(smooth.cost.free_flow_time), objective=None, capacity=capacity)


def fat_tree(ports: int) -> jaxmcf.Problem:
    """Traffic between all edge switches of a three-level data centre network."""
    half = ports // 2
    pod, low, high = (part.ravel() for part in np.indices((ports, half, half)))
    edge, middle, core = pod * half + low, (ports + pod) * half + high, ports * ports + high * half + low
    near, far = np.append(edge, middle), np.append(middle, core)
    origin, destination = (part.ravel() for part in np.indices((ports * half,) * 2))
    return _tight(np.append(near, far), np.append(far, near), origin, destination)


def expander(nodes: int, origins: int) -> jaxmcf.Problem:
    """A ring and three random matchings."""
    random, ring = np.random.default_rng(0), np.arange(nodes)
    head = np.concatenate([(ring + 1) % nodes, *(random.permutation(nodes) for _ in range(3))])
    return _tight(
        np.tile(ring, 4), head, np.repeat(np.arange(origins), 30), random.integers(0, nodes, 30 * origins)
    )


def time_expanded(side: int, periods: int, origins: int) -> jaxmcf.Problem:
    """A lattice in each period. Goods move or wait, and are due in the last."""
    lattice, random, places = (
        jaxmcf.generate.grid(side, side, 1).network,
        np.random.default_rng(0),
        side * side,
    )
    start = np.arange(periods)[:, None] * places
    tail, head = (
        np.append(end, np.arange(places)) + start for end in (lattice.tail_index, lattice.head_index)
    )
    origin = np.repeat(random.integers(0, (periods - 2 * side) * places, origins), 5)
    return _tight(
        tail.ravel(),
        head.ravel() + places,
        origin,
        periods * places + random.integers(0, places, len(origin)),
    )


def one_origin(nodes: int) -> jaxmcf.Problem:
    """A planar map that is all supplied from one node."""
    network = jaxmcf.generate.planar(nodes, 1).network
    return _tight(network.tail_index, network.head_index, np.zeros(nodes, int), np.arange(nodes))


def supply_chain(
    goods: int, warehouses: int = 100, stores: int = 500, by_supply: bool = False
) -> jaxmcf.Problem:
    """Goods go from their own factories, by way of a warehouse, to all stores. Warehouses may work overtime.

    It follows the recipe of Hinder's large LP test problems. A good's factories just cover its demand. Each
    good is an origin with a limited arc to each factory; or, `by_supply`, one of the `Commodities`.
    """
    random, factories = np.random.default_rng(0), FACTORIES * goods
    wanted = random.poisson(100 * np.exp(random.normal(size=(goods, 1))), (goods, stores)).astype(float)
    at_factory, at_warehouse, at_store = (
        random.random((count, 2)) for count in (factories, warehouses, stores)
    )
    factory, entrance, way_out, store, origin = np.split(
        np.arange(factories + 2 * warehouses + stores + goods),
        np.cumsum([factories, warehouses, warehouses, stores]),
    )
    output, usual = np.repeat(wanted.sum(axis=1) / FACTORIES, FACTORIES), 0.95 * wanted.sum() / warehouses
    arcs = [
        (factory[:, None], entrance, cdist(at_factory, at_warehouse), np.inf),
        (entrance, way_out, 0.0, usual),
        (entrance, way_out, OVERTIME, np.inf),
        (way_out[:, None], store, cdist(at_warehouse, at_store), np.inf),
        *([] if by_supply else [(np.repeat(origin, FACTORIES), factory, 0.0, output)]),
    ]
    columns = zip(*(np.broadcast_arrays(*group) for group in arcs), strict=True)
    tail, head, cost, capacity = (np.concatenate(column, axis=None) for column in columns)
    demand = jaxmcf.Demand(np.repeat(origin, stores), np.tile(store, goods), wanted.ravel())
    if by_supply:
        nodes = np.hstack((factory.reshape(goods, -1), np.tile(store, (goods, 1)))).tolist()
        supply = np.hstack((output.reshape(goods, -1), -wanted)).tolist()
        demand = jaxmcf.Commodities([dict(zip(*own, strict=True)) for own in zip(nodes, supply, strict=True)])
    return jaxmcf.Problem(jaxmcf.Network(tail, head), demand, jaxmcf.Linear(cost), capacity)


def _tight(tail: np.ndarray, head: np.ndarray, origin: np.ndarray, destination: np.ndarray) -> jaxmcf.Problem:
    """Random costs and amounts, with capacities a little above the loads of a mix of other routings."""
    random = np.random.default_rng(1)
    demand = jaxmcf.Demand(origin, destination, random.integers(1, 21, len(origin)))
    free = jaxmcf.Problem(
        jaxmcf.Network(tail, head), demand, jaxmcf.Linear(random.integers(10, 30, len(tail)))
    )
    oracle = jaxmcf.Oracle(free, "cpu")
    load = np.mean([oracle.route(random.uniform(10, 30, len(tail))).flow for _ in range(8)], axis=0)
    return replace(free, capacity=np.ceil(1.2 * np.maximum(load, np.quantile(load, 0.75))))
