"""Which shortest-path algorithm runs: the one with the least predicted work."""

import sys
from typing import NamedTuple

from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf_kernels.base.arrays import LANES
from jaxmcf_kernels.base.graph import Graph, LaneRouter, Pairs, Router
from jaxmcf_kernels.elimination.analysis import Elimination, analyse
from jaxmcf_kernels.elimination.cpu import CpuElimination
from jaxmcf_kernels.paths import dijkstra
from jaxmcf_kernels.runtime.processes import SharedRouter

FALLBACK = {"cpu": "dijkstra", "jax": "bellman-ford"}


class Rates(NamedTuple):
    """The nanoseconds that a routing by elimination spends, roughly. Only their ratios matter."""

    triangle: float  # on each triangle of the filled graph
    edge_lane: float  # on each of its edges, for each origin
    node_lane: float  # on each node, for each origin


RATES = {"cpu": Rates(15, 0.5, 6), "jax": Rates(15, 2, 15)}
DIJKSTRA_ARC, DIJKSTRA_NODE = 10, 100  # in the same unit, for each origin
BELLMAN_FORD_ARC = 3  # for each origin, in each round
WORTH_SAMPLING = 5e7  # origins times nodes; a search stops at its last destination, perhaps early
ANALYSIS_ARC = 100  # METIS, spread over the fifty or more routings of a solve
EDGE_BYTES, TRIANGLE_BYTES = 128, 8  # only the block oracle's tables grow with the triangles
MAX_EDGES = 2**30  # each has two shortcuts, which are numbered in 32 bits
DETOUR = 2  # shortest paths may have this many times the arcs of those with the fewest


def choose_router(
    graph: Graph,
    pairs: Pairs,
    usual_cost: Floats,
    backend: str,
    algorithm: str,
    memory: int,
    *,
    is_distributed: bool = False,
) -> tuple[str, Router]:
    """The name of a shortest-path algorithm, and a router that runs it.

    Args:
        usual_cost: arc costs like those that the router will be asked about.
        algorithm: `auto`, `elimination`, or the backend's fallback.
        memory: bytes for the origins in progress.
        is_distributed: whether all processes route together, each a share of the origins.
    """
    fallback = FALLBACK[backend]
    if algorithm not in ("auto", "elimination", fallback):
        raise InputError(
            f"the {backend} backend has no algorithm {algorithm!r}; choose auto, elimination or {fallback}"
        )
    elimination = None
    if algorithm == "elimination":
        elimination = analyse(graph, MAX_EDGES, sys.maxsize)
        if elimination is None:
            raise InputError(f"this network fills too much for elimination; choose {fallback}")
    elif algorithm == "auto":
        elimination = _analyse_if_worthwhile(graph, pairs, usual_cost, backend, memory)

    def make(pairs: Pairs) -> Router:
        if elimination is None:
            return fallback_router(graph, pairs, backend, memory, shares_out=True)
        if backend == "cpu":
            return CpuElimination(graph, elimination, pairs, memory)
        from jaxmcf_kernels.blocks.router import BlockRouter  # JAX is imported only by those who use it

        return BlockRouter(graph, elimination, pairs, memory, shares_out=True)

    if elimination is not None:
        pairs = pairs.sorted_by(elimination.rank)  # origins of neighbouring rank have much the same trees
    router = SharedRouter(make, graph, pairs) if is_distributed else make(pairs)
    return fallback if elimination is None else "elimination", router


def fallback_router(
    graph: Graph, pairs: Pairs, backend: str, memory: int, *, shares_out: bool = False
) -> LaneRouter:
    """Dijkstra or Bellman-Ford. Unlike elimination, these can give each origin costs of its own."""
    if backend == "cpu":
        return dijkstra.Dijkstra(graph, pairs, memory)
    from jaxmcf_kernels.blocks.router import BlockRouter

    return BlockRouter(graph, None, pairs, memory, shares_out=shares_out)


def _analyse_if_worthwhile(
    graph: Graph, pairs: Pairs, usual_cost: Floats, backend: str, memory: int
) -> Elimination | None:
    """The elimination order, unless its routings would take more work or memory than the fallback's."""
    origins, arcs, rates = len(pairs.origin), len(graph.tail), RATES[backend]
    if backend == "cpu":
        fallback_work = origins * (DIJKSTRA_ARC * arcs + DIJKSTRA_NODE * graph.nodes)
        if origins * graph.nodes > WORTH_SAMPLING:
            fallback_work = int(fallback_work * dijkstra.share_searched(graph, pairs, usual_cost))
        lanes = -(-origins // LANES) * LANES
    else:
        rounds = DETOUR * (dijkstra.depth(graph, pairs.origin[0]) + 1)
        fallback_work, lanes = origins * BELLMAN_FORD_ARC * arcs * rounds, origins
    allowance = fallback_work - ANALYSIS_ARC * arcs - rates.node_lane * lanes * graph.nodes
    if allowance <= 0:
        return None
    max_edges = min(allowance / (rates.edge_lane * lanes), memory / EDGE_BYTES)
    max_triangles = min(
        allowance / rates.triangle, memory / TRIANGLE_BYTES if backend == "jax" else sys.maxsize
    )
    elimination = analyse(graph, int(max_edges), int(max_triangles))
    if elimination is None:
        return None
    work = rates.triangle * elimination.triangles + rates.edge_lane * lanes * len(elimination.upper)
    return elimination if work <= allowance else None
