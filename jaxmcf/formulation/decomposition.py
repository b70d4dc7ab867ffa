"""From each source's flow on the network's directions to paths and loops."""

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import PathTable
from jaxmcf.formulation.form import PairDemand
from jaxmcf.model import entries, goods
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import directions
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.cycles.flows import OriginFlows
from jaxmcf_kernels.paths.decomposition import Ends, decompose


def decomposed_paths(problem: Problem, by_source: sparse.csr_array, carried: Floats) -> Paths:
    """The paths and loops of a flow. Under a `Demand`, it has `carried` so much of each entry."""
    if not isinstance(problem.demand, Demand):
        supply = goods.used_supplies(problem, by_source)
        (supplier, start), (receiver, end) = np.nonzero(supply > 0), np.nonzero(supply < 0)
        starts = _ends(by_source, supplier, start, supply[supply > 0])
        ends = _ends(by_source, receiver, end, -supply[supply < 0])
        paths = _decomposed(_graph(problem), by_source, starts, ends, receiver, owns_loops=True)
        return Paths(problem, *paths.divided(problem.demand.size))
    equivalents, source = entries.equivalents(problem), entries.source_index(problem)
    ends_of_pairs = problem.origin_index, problem.destination_index
    demand = PairDemand(
        *ends_of_pairs, carried * equivalents, entries.penalties(problem), source, by_source.shape[0]
    )
    return Paths(problem, *paths_of_pairs(_graph(problem), by_source, demand).divided(equivalents))


def paths_of_pairs(graph: Graph, by_source: sparse.csr_array, demand: PairDemand) -> PathTable:
    """The paths of a flow that meets all of `demand`; and its loops, whose pair is -1."""
    pair = demand.moving[np.argsort(demand.source[demand.moving], kind="stable")]
    in_use, first = np.unique(demand.source[pair], return_index=True)
    starts = _ends(by_source, in_use, demand.origin[pair[first]], np.full(len(in_use), np.inf))
    ends = _ends(by_source, demand.source[pair], demand.destination[pair], demand.amount[pair])
    return _decomposed(graph, by_source, starts, ends, pair, owns_loops=False)


def decomposed_loops(problem: Problem, by_source: sparse.csr_array) -> Paths:
    """The loops of a circulation: a flow with no supply."""
    none, owns_loops = np.zeros(0, np.int64), not isinstance(problem.demand, Demand)
    nothing = _ends(by_source, none, none, np.zeros(0))
    return Paths(
        problem, *_decomposed(_graph(problem), by_source, nothing, nothing, none, owns_loops=owns_loops)
    )


def _graph(problem: Problem) -> Graph:
    return Graph(len(problem.network.nodes), *directions(problem.network)[1:])


def _ends(by_source: sparse.csr_array, source: Ints, node: Ints, amount: Floats) -> Ends:
    """`source` is sorted."""
    return Ends(np.searchsorted(source, np.arange(by_source.shape[0] + 1)), node.astype(np.int32), amount)


def _decomposed(
    graph: Graph,
    by_source: sparse.csr_array,
    starts: Ends,
    ends: Ends,
    owner_of_end: Ints,
    *,
    owns_loops: bool,
) -> PathTable:
    """A loop belongs to its source if that `owns_loops`, and else to -1."""
    first = by_source.indptr.astype(np.int64)
    flows = OriginFlows(first[:-1], first[1:], first[1:], by_source.indices.astype(np.int32), by_source.data)
    end, flow, first, steps = decompose(graph, flows, starts, ends)
    owner = -1 - end if owns_loops else np.full(len(end), -1)  # the kernel ends a loop of source s at -1 - s
    owner[end >= 0] = owner_of_end[end[end >= 0]]
    return PathTable.ordered(owner, flow, np.diff(first), steps)
