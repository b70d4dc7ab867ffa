"""A flow as forwarding tables: how each node splits a destination's traffic over the next hops."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints, Labels
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import directions
from jaxmcf.model.paths import path_incidence
from jaxmcf.model.problem import Problem, restricts_paths
from jaxmcf.model.result import Result, problem_of, required_routes
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.proportional.bushes import bushes_of

NEGLIGIBLE = 1e-6  # of all flow. To cancel more would take traffic off the paths that it is allowed
ROUNDING = 1e-12  # of a cancelled flow: what is left of it is no route


class RoutingTables(NamedTuple):
    """The rows of all nodes' tables, by node and then by destination.

    Attributes:
        node, destination, next_hop: labels of nodes.
        arc: the position of the arc from `node` to `next_hop`.
        share: of what the node has for that destination. The shares of one table add up to 1.
        flow: how much that is, in vehicles.
        user_class: whose table it is; None if the problem has no classes.
    """

    node: Labels
    destination: Labels
    next_hop: Labels
    arc: Ints
    share: Floats
    flow: Floats
    user_class: Labels | None


def require_destinations(problem: Problem) -> None:
    """Raise an InputError unless each unit of demand has a destination to be forwarded to."""
    if not isinstance(problem.demand, Demand):
        raise InputError(
            "routing tables need origin-destination demand; Commodities have flow_by_commodity()"
        )
    if problem.turns is not None:
        raise InputError("a routing table does not know where traffic came from, so it cannot keep to turns")


def routing_tables(result: Result) -> RoutingTables:
    """Return the paths' flows, added up by destination, with their loops cancelled."""
    require_destinations(problem := problem_of(result))
    paths, nodes, (arc, tail, head) = (
        required_routes(result).paths(),
        problem.network.nodes,
        directions(problem.network),
    )
    path = np.flatnonzero(paths.commodity >= 0)
    entry, classes = paths.commodity[path], np.array([*(problem.classes or [None])], object)
    target = problem.destination_index[entry].astype(np.int64) * len(classes) + problem.class_index[entry]
    by_target = sparse.csr_array((paths.flow[path], (target, path)), (len(nodes) * len(classes), len(paths)))
    used = by_target @ path_incidence(paths)
    target = np.repeat(np.arange(used.shape[0]), np.diff(used.indptr))
    graph = Graph(len(nodes), tail.astype(np.int32), head.astype(np.int32))
    _, direction, flow, looping = bushes_of(
        graph, used.indptr.astype(np.int64), used.indices.astype(np.int32), used.data
    )
    if restricts_paths(problem) and looping.sum() > NEGLIGIBLE * flow.sum():
        worst = int(looping.argmax())
        ends = [nodes.item(node) for node in (target[worst] // len(classes), tail[direction[worst]])]
        raise InputError(
            f"routing tables would forward traffic for {ends[0]!r} round a loop at {ends[1]!r}, since its "
            "paths cross in opposite directions; install `paths()` as tunnels, or drop the limits on paths"
        )
    is_on_way = (tail[direction] != target // len(classes)) & (flow > ROUNDING * looping)
    target, direction, flow = target[is_on_way], direction[is_on_way], flow[is_on_way]
    order = np.lexsort((direction, target, tail[direction]))
    target, direction, flow = target[order], direction[order], flow[order]
    table = np.cumsum((np.diff(target, prepend=-1) != 0) | (np.diff(tail[direction], prepend=-1) != 0)) - 1
    return RoutingTables(
        nodes[tail[direction]],
        nodes[target // len(classes)],
        nodes[head[direction]],
        arc[direction],
        flow / np.bincount(table, flow)[table],
        flow,
        None if problem.classes is None else classes[target % len(classes)],
    )
