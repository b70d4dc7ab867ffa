"""The order of a descent, and where it keeps its distances.

A node needs only its ancestors' distances. In depth-first order of the elimination tree, all nodes of one
depth can then share a row, so the distances stay in the cache. Only a destination has a row of its own.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Bools, Ints
from jaxmcf_kernels.elimination.analysis import Elimination
from jaxmcf_kernels.runtime.jit import loop


class Descent(NamedTuple):
    """Nodes are numbered by rank."""

    order: Ints  # the nodes that it covers, depth first
    row: Ints  # [nodes]
    upper_row: Ints  # [edges]; that of each one's upper end

    @classmethod
    def of(cls, elimination: Elimination, destinations: Ints) -> "Descent":
        """The descent to all nodes."""
        first_edge, nodes = elimination.first_edge, len(elimination.rank)
        parent = np.where(np.diff(first_edge) > 0, np.append(elimination.upper, NONE)[first_edge[:-1]], nodes)
        place, depth, size = np.zeros((3, nodes + 1), np.int64)
        _walk_tree(parent, place, depth, size)
        is_destination = np.bincount(destinations, minlength=nodes) > 0
        row = np.where(is_destination, depth.max() + np.cumsum(is_destination), depth[:-1]).astype(np.int32)
        return cls(np.argsort(place[:-1]), row, row[elimination.upper])

    def only_to(self, is_needed: Bools) -> "Descent":
        """The descent to some nodes, which include their ancestors."""
        return self._replace(order=self.order[is_needed[self.order]])


@loop
def _walk_tree(parent: Ints, place: Ints, depth: Ints, size: Ints) -> None:
    """Fill in each node's `place` in depth-first order, and its `depth`. The last entries are the root's.

    Parents have higher numbers than their children. `size` is a workspace.
    """
    for node in range(len(parent)):
        size[node] += 1
        size[parent[node]] += size[node]
    size[len(parent)] = 0
    for node in range(len(parent) - 1, -1, -1):  # once a node is placed, its `size` is its next child's place
        above = parent[node]
        place[node], depth[node] = size[above], depth[above] + 1
        size[above] += size[node]
        size[node] = place[node] + 1
