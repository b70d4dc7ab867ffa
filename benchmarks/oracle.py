"""One warm `Oracle.route` of all demand, beside SciPy's Dijkstra with predecessors."""

import dataclasses
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import jaxmcf
from common import data, median_seconds, peak_gib, print_table

NETWORKS = {"planar2500": "planar/planar2500", "Philadelphia": "tntp/Philadelphia/Philadelphia_net.tntp"}
GENERATED = {"generated planar": partial(jaxmcf.generate.planar, 2500, 80_000)}  # without the data
BELLMAN_FORD_ORIGINS = 128  # it is slow, so a sample


def read(name: str) -> jaxmcf.Problem:
    if name in GENERATED:
        return GENERATED[name]()
    return jaxmcf.read(data(NETWORKS[name]), objective="linear", through_zones=True)  # as SciPy must


def scipy_graph(problem: jaxmcf.Problem) -> sparse.csr_matrix:
    network, cost, nodes = problem.network, problem.cost.unit_cost, len(problem.network.nodes)
    order = np.argsort(cost)
    kept = order[np.unique((network.tail_index.astype(int) * nodes + network.head_index)[order], True)[1]]
    return sparse.csr_matrix(
        (cost[kept], (network.tail_index[kept], network.head_index[kept])), (nodes, nodes)
    )


def peak_of_a_routing(name: str, backend: str) -> float:
    """Of a whole process that reads, builds the oracle and routes."""
    problem = read(name)
    jaxmcf.Oracle(problem, backend).route(problem.cost.unit_cost)
    return peak_gib()


def rows(name: str) -> Iterator[list[str]]:
    problem = read(name)
    cost, demand = problem.cost.unit_cost, problem.demand
    origins, row = np.unique(problem.origin_index, return_inverse=True)
    peer = partial(dijkstra, scipy_graph(problem), indices=origins, return_predecessors=True)
    pair_cost = demand.amount * peer()[0][row, problem.destination_index]
    is_sampled = row < BELLMAN_FORD_ORIGINS
    sample = jaxmcf.Demand(
        demand.origin[is_sampled], demand.destination[is_sampled], demand.amount[is_sampled]
    )
    oracles = {
        "cpu": jaxmcf.Oracle(problem, "cpu"),
        "jax": jaxmcf.Oracle(problem, "jax"),
        "cpu, Dijkstra": jaxmcf.Oracle(problem, "cpu", algorithm="dijkstra"),
        "jax, Bellman-Ford": jaxmcf.Oracle(
            dataclasses.replace(problem, demand=sample), "jax", algorithm="bellman-ford"
        ),
    }
    seconds = median_seconds(
        {"SciPy": peer} | {key: partial(one.route, cost) for key, one in oracles.items()}, 3
    )
    peer_rate = len(origins) / seconds["SciPy"]
    yield [name, "SciPy", f"{seconds['SciPy']:.3f}", f"{peer_rate:,.0f}", "1", ""]
    for key, oracle in oracles.items():
        is_whole = oracle.problem is problem
        np.testing.assert_allclose(
            oracle.route(cost).cost, pair_cost[is_sampled | is_whole].sum(), rtol=1e-11
        )
        rate, peak = (len(origins) if is_whole else BELLMAN_FORD_ORIGINS) / seconds[key], ""
        if key in ("cpu", "jax"):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                peak = f"{fresh.submit(peak_of_a_routing, name, key).result():.2f}"
        yield [name, key, f"{seconds[key]:.3f}" * is_whole, f"{rate:,.0f}", f"{rate / peer_rate:.3g}", peak]


if __name__ == "__main__":
    header = ["Network", "Oracle", "Seconds", "Origins a second", "Times SciPy's speed", "Peak GiB"]
    print_table(
        header,
        (row for name in (NETWORKS if os.environ.get("JAXMCF_DATA") else GENERATED) for row in rows(name)),
    )
