"""Where to draw nodes and arcs: at their coordinates, or else by multidimensional scaling of the graph."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats
from jaxmcf.model.network import LARGEST_DEGREES, Network

PIVOTS = 30  # the nodes from which hops are counted; all pairs would take too long
APART = 2  # hops beyond the farthest node, at which another component is placed
JITTER_NODES = 8  # the jitter is the layout's size over this many nodes more than there are
ASIDE_OF_ARC, ASIDE_OF_MAP = 0.04, 0.004  # a direction keeps to its side by the lesser of these shares


class Layout(NamedTuple):
    """A network in the plane, with the same scale on both axes."""

    nodes: Floats  # [nodes, 2]
    arcs: list[Floats]  # each [points, 2]. A direction keeps to its own side of the road
    is_schematic: bool  # the positions are invented

    def along(self, arc: int, share: float) -> Floats:
        """The point at this share of an arc's length."""
        line = self.arcs[arc]
        covered = np.append(0.0, np.hypot(*np.diff(line, axis=0).T).cumsum())
        return np.array([np.interp(share * covered[-1], covered, axis) for axis in line.T])


def layout_of(network: Network) -> Layout:
    """If most nodes have a position, each of the others goes to the nearest that has one."""
    nodes, ones = len(network.nodes), np.ones(len(network.ids))
    graph = sparse.csr_matrix((ones, (network.tail_index, network.head_index)), (nodes, nodes))
    points, shaped = np.full((nodes, 2), np.nan), network.positions(network.shapes).tolist()
    for arc, shape in zip(shaped, network.shapes.values(), strict=True):
        points[network.tail_index[arc]], points[network.head_index[arc]] = shape[0], shape[-1]
    points = np.array([*map(network.coordinates.get, network.nodes.tolist(), points)])
    known = np.flatnonzero(np.isfinite(points[:, 0]))
    if 2 * len(known) <= nodes or not np.ptp(points[known], axis=0).any():
        return _with_arcs(network, _pivot_scaling(graph), {}, is_schematic=True)
    *_, nearest = sparse.csgraph.dijkstra(
        graph, False, known, return_predecessors=True, unweighted=True, min_only=True
    )
    points = points[np.where(nearest >= 0, nearest, known[0])]
    # Fractions of a degree within these ranges are likely a longitude and a latitude.
    is_degrees = np.all(np.abs(points) <= LARGEST_DEGREES) and np.any(points % 1)
    scale = np.array([np.cos(np.radians(points[:, 1].mean())) if is_degrees else 1.0, 1.0])
    shapes = {arc: scale * shape for arc, shape in zip(shaped, network.shapes.values(), strict=True)}
    return _with_arcs(network, scale * points, shapes, is_schematic=False)


def _with_arcs(network: Network, points: Floats, shapes: dict[int, Floats], is_schematic: bool) -> Layout:
    straight = np.stack((points[network.tail_index], points[network.head_index]), axis=1)
    typical = np.median(np.hypot(*(straight[:, 1] - straight[:, 0]).T))
    aside = min(ASIDE_OF_ARC * typical, ASIDE_OF_MAP * np.ptp(points, axis=0).max()) * ~network.undirected
    arcs = list(straight + aside[:, None, None] * _to_the_right(straight))
    for arc, shape in shapes.items():
        arcs[arc] = shape + aside[arc] * _to_the_right(shape)
    return Layout(points, arcs, is_schematic)


def _to_the_right(lines: Floats) -> Floats:
    """A unit vector for each point of [..., points, 2]."""
    along = np.gradient(lines, axis=-2)
    length = np.linalg.norm(along, axis=-1, keepdims=True)
    return along[..., ::-1] * [1, -1] / np.where(length > 0, length, 1.0)


def _pivot_scaling(graph: sparse.csr_matrix) -> Floats:
    """Multidimensional scaling of the hops from a few nodes, each as far as can be from those before it."""
    hops = [np.zeros(graph.shape[0])]
    for _ in range(min(PIVOTS, graph.shape[0])):
        pivot = int(np.min(hops[1:] or hops, axis=0).argmax())
        own = sparse.csgraph.shortest_path(graph, directed=False, unweighted=True, indices=pivot)
        hops.append(np.where(own < np.inf, own, own[own < np.inf].max() + APART))
    squares = np.square(hops[1:]).T
    squares = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(np.pad(squares, ((0, 1), (0, 1))), full_matrices=False)
    points = (vectors[:-1] * np.sqrt(sizes))[:, :2]
    # Nodes that are alike in every distance would hide each other.
    jitter = (np.ptp(points) or 1.0) / (JITTER_NODES + len(points))
    return points + jitter * np.random.default_rng(0).normal(size=points.shape)
