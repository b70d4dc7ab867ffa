"""Fundamental cycles: the cycle that a non-tree arc closes in its commodity's spanning tree."""

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints
from jaxmcf_kernels.runtime.jit import kernel
from jaxmcf_kernels.simplex.network_simplex import Networks

INITIAL_CYCLE_LENGTH = 8  # arcs per cycle; sizes the output buffers, which double when they are full


@kernel
def fundamental_cycles(
    networks: Networks, parent: Ints, parent_arc: Ints, arcs: Ints
) -> tuple[Ints, Ints, Floats]:
    """Return, for each of `arcs`, how the flows change when one more unit takes that arc.

    `parent` and `parent_arc` are the spanning trees, as in `network_simplex.Bases`.

    Returns:
        A CSR matrix `(first, column, sign)` with entries of +-1. Each row starts with its own arc. The
        artificial arc of commodity k's node v is column `len(networks.tail) + k * (nodes + 1) + v`.
    """
    count = parent.shape[1]
    first, marked_by = np.zeros(len(arcs) + 1, np.int64), np.full(count, NONE, np.int64)
    column = np.empty(INITIAL_CYCLE_LENGTH * len(arcs) + count, np.int64)
    sign = np.empty(len(column))
    for cycle, arc in enumerate(arcs):
        k, end = np.searchsorted(networks.first, arc, "right") - 1, first[cycle]
        if end + count > len(column):
            column, sign = np.concatenate((column, column)), np.concatenate((sign, sign))
        node, apex = networks.tail[arc], networks.head[arc]
        while node != NONE:
            marked_by[node], node = cycle, parent[k, node]
        while marked_by[apex] != cycle:
            apex = parent[k, apex]
        column[end], sign[end], end = arc, 1.0, end + 1
        for node, upwards in ((networks.head[arc], 1.0), (networks.tail[arc], -1.0)):
            while node != apex:
                own = networks.first[k] + parent_arc[k, node]
                is_real = parent_arc[k, node] != NONE
                column[end] = own if is_real else len(networks.tail) + k * count + node
                sign[end] = -upwards if is_real and networks.head[own] == node else upwards
                node, end = parent[k, node], end + 1
        first[cycle + 1] = end
    return first, column[: first[-1]], sign[: first[-1]]
