"""Independent answers: HiGHS on the arc LP, SciPy's shortest paths, and published optima."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

DATA = Path(os.environ["JAXMCF_DATA"]) if os.environ.get("JAXMCF_DATA") else None
needs_data = pytest.mark.skipif(DATA is None, reason="JAXMCF_DATA is not set")


def published():
    """The rows of optima.csv, or none."""
    if DATA is None:
        return []
    with (DATA / "optima.csv").open() as file:
        return list(csv.DictReader(file))


def is_barred(problem, origin):
    """[arcs]: whether flow from this origin may not leave by each arc."""
    network = problem.network
    barred = set(network.no_through.tolist())
    return np.array([tail in barred for tail in network.tail.tolist()]) & (network.tail_index != origin)


def scipy_distances(problem, cost):
    network, nodes = problem.network, len(problem.network.nodes)
    distance = np.zeros(len(problem.origin_index))
    for origin in np.unique(problem.origin_index):
        dense = np.full((nodes, nodes), np.inf)
        np.minimum.at(
            dense,
            (network.tail_index, network.head_index),
            np.where(is_barred(problem, origin), np.inf, cost),
        )
        own = problem.origin_index == origin
        distance[own] = dijkstra(csgraph_from_dense(dense, null_value=np.inf), indices=origin)[
            problem.destination_index[own]
        ]
    return np.where(problem.demand.amount > 0, distance, 0.0)


def incidence(problem):
    """[nodes, arcs]: +1 where an arc leaves, -1 where it enters."""
    network, arc = problem.network, np.arange(len(problem.capacity))
    shape = len(network.nodes), len(arc)
    leaving = sparse.csr_array((np.ones(len(arc)), (network.tail_index, arc)), shape)
    return leaving - sparse.csr_array((np.ones(len(arc)), (network.head_index, arc)), shape)


def highs_optimum(problem):
    """The optimum of the arc LP with one commodity an origin; inf if it has none."""
    cost, nodes = problem.cost.unit_cost, len(problem.network.nodes)
    origins, commodity = np.unique(problem.origin_index, return_inverse=True)
    supply = np.zeros((len(origins), nodes))
    np.add.at(supply, (commodity, problem.origin_index), problem.demand.amount)
    np.add.at(supply, (commodity, problem.destination_index), -problem.demand.amount)
    is_closed = np.concatenate([is_barred(problem, origin) | (cost == np.inf) for origin in origins])
    limited = np.flatnonzero(problem.capacity < np.inf)
    result = linprog(
        np.tile(np.where(cost < np.inf, cost, 0), len(origins)),
        A_ub=sparse.hstack([sparse.eye_array(len(cost), format="csr")[limited]] * len(origins)),
        b_ub=problem.capacity[limited],
        A_eq=sparse.block_diag([incidence(problem)] * len(origins)),
        b_eq=supply.ravel(),
        bounds=np.column_stack((np.zeros(len(is_closed)), np.where(is_closed, 0, np.inf))),
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else np.inf
