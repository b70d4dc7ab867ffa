"""Small problems for the tests: written by hand, or drawn from a seed."""

import numpy as np

import jaxmcf

INF = np.inf
BACKENDS = ["cpu", "jax"]


def linear(arcs, demand, **network):
    """From rows (tail, head, cost, capacity) and (origin, destination, amount)."""
    tail, head, cost, capacity = zip(*arcs, strict=True)
    pairs = jaxmcf.Demand(*zip(*demand, strict=True)) if demand else jaxmcf.Demand([], [], [])
    return jaxmcf.Problem(jaxmcf.Network(tail, head, **network), pairs, jaxmcf.Linear(cost), capacity)


def tangled(seed, nodes, arcs, pairs):
    """Ties, zero-cost loops, parallel arcs, self-loops, closed arcs, barred and unreachable nodes."""
    random = np.random.default_rng(seed)
    tail = random.integers(0, nodes - 2, arcs)
    head = (tail + random.integers(-4, 5, arcs)) % (nodes - 1)
    cost = random.integers(0, 4, arcs) * [1.0, 0.1][seed % 2]  # tenths tie only up to rounding
    cost[random.random(arcs) < 0.03] = INF
    mirrored = slice(arcs // 4)
    tail, head = np.append(tail, head[mirrored]), np.append(head, tail[mirrored])
    barred = random.choice(nodes, seed % 4)
    network = jaxmcf.Network(tail, head, nodes=range(nodes), no_through=barred)
    demand = jaxmcf.Demand(*random.integers(0, nodes, (2, pairs)), random.integers(0, 9, pairs))
    return jaxmcf.Problem(network, demand, jaxmcf.Linear(np.append(cost, cost[mirrored])))


def awkward(seed):
    """A capacitated problem with ties, closed arcs and, often, no slack or no solution at all."""
    random = np.random.default_rng(seed)
    nodes = int(random.integers(2, 13))
    extra, pairs = int(random.integers(1, 4 * nodes)), int(random.integers(1, 3 * nodes))
    ring = np.arange(nodes if random.random() < 0.9 else 0)
    tail = np.append(ring, random.integers(0, nodes, extra))
    head = np.append((ring + 1) % nodes, random.integers(0, nodes, extra))
    arcs = len(tail)
    cost = random.integers(0, 3, arcs) * 1.0 if random.random() < 0.5 else random.uniform(0, 10, arcs)
    cost[len(ring) :][random.random(extra) < 0.05] = INF
    amount = random.integers(0, 5, pairs) if random.random() < 0.5 else random.uniform(0, 5, pairs)
    barred = random.choice(nodes, int(random.random() < 0.15))
    network = jaxmcf.Network(tail, head, nodes=range(nodes), no_through=barred)
    demand = jaxmcf.Demand(*random.integers(0, nodes, (2, pairs)), amount)
    oracle = jaxmcf.Oracle(jaxmcf.Problem(network, demand, jaxmcf.Linear(cost)), "cpu", algorithm="dijkstra")
    fitting = np.mean([oracle.route(cost + random.exponential(30, arcs)).flow for _ in range(4)], axis=0)
    slack = [1.0, 1.0, 0.9, 1.1, random.uniform(0.7, 2, arcs)][seed % 5]
    capacity = np.where(random.random(arcs) < 0.15, INF, fitting * slack + (seed % 2) * (fitting == 0))
    return jaxmcf.Problem(network, demand, jaxmcf.Linear(cost), capacity)


def wild(seed):
    """Feasible by construction, with costs or amounts or both over twelve orders of magnitude."""
    random = np.random.default_rng(seed)
    base = awkward(seed)
    network, arcs = base.network, len(base.capacity)
    cost = 10 ** random.uniform(-6, 6, arcs) if seed % 3 != 0 else random.uniform(1, 10, arcs)
    pairs = len(base.origin_index)
    amount = 10 ** random.uniform(-6, 6, pairs) if seed % 3 != 1 else random.uniform(1, 10, pairs)
    anywhere = jaxmcf.Demand(base.demand.origin, base.demand.destination, 1.0)
    has_path = (
        jaxmcf.Oracle(jaxmcf.Problem(network, anywhere, jaxmcf.Linear(cost)), "cpu").route(cost).distance
        < INF
    )
    demand = jaxmcf.Demand(anywhere.origin, anywhere.destination, amount * has_path)
    oracle = jaxmcf.Oracle(jaxmcf.Problem(network, demand, jaxmcf.Linear(cost)), "cpu", algorithm="dijkstra")
    fitting = np.mean([oracle.route(random.exponential(1, arcs)).flow for _ in range(3)], axis=0)
    return jaxmcf.Problem(network, demand, jaxmcf.Linear(cost), fitting * [1.0, 1.001, 1.5, 3.0][seed % 4])


def smooth(seed):
    """An awkward problem under BPR or Kleinrock costs, with its capacities hard or not."""
    random = np.random.default_rng(seed)
    base = awkward(seed // 4)
    arcs, time = len(base.capacity), base.cost.unit_cost
    if seed % 4 == 0:
        pole = np.where(time < INF, base.capacity * random.choice([1.001, 1.1, 2]), 0)
        return jaxmcf.Problem(base.network, base.demand, jaxmcf.Kleinrock(pole))
    if seed % 4 == 1:
        pole = np.where(time < INF, base.capacity * random.uniform(1.01, 3, arcs) + 0.1, 0)
        return jaxmcf.Problem(base.network, base.demand, jaxmcf.Kleinrock(pole), base.capacity)
    alpha, beta = random.choice([0, 0.15, 2], arcs), random.choice([0, 0.5, 1, 4], arcs)
    cost = jaxmcf.BPR(time, random.uniform(1, 10, arcs), alpha, beta, random.integers(0, 2, arcs))
    objective = random.choice(["equilibrium", "system-optimum"])
    return jaxmcf.Problem(
        base.network, base.demand, cost, base.capacity if seed % 4 == 2 else None, objective=objective
    )
