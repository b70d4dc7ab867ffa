"""The cycle that an arc closes in its commodity's spanning tree."""

import numpy as np

from jaxmcf_kernels.arrays import NONE, Floats, Ints
from jaxmcf_kernels.host import kernel
from jaxmcf_kernels.network_simplex import Networks


@kernel
def fundamental_cycles(networks: Networks, parent: Ints, link: Ints, arcs: Ints) -> tuple[Ints, Ints, Floats]:
    """A matrix in CSR form with a row for each of `arcs`: how flows change as a unit more takes that arc.

    The artificial link of commodity k's node v counts as arc `len(tail) + k * (nodes + 1) + v`.
    """
    count = parent.shape[1]
    first, passed = np.zeros(len(arcs) + 1, np.int64), np.full(count, NONE, np.int64)
    member, sign = np.empty(8 * len(arcs) + count, np.int64), np.empty(8 * len(arcs) + count)
    for cycle, arc in enumerate(arcs):
        k, end = np.searchsorted(networks.first, arc, "right") - 1, first[cycle]
        if end + count > len(member):
            member, sign = np.concatenate((member, member)), np.concatenate((sign, sign))
        node, join = networks.tail[arc], networks.head[arc]
        while node != NONE:
            passed[node], node = cycle, parent[k, node]
        while passed[join] != cycle:
            join = parent[k, join]
        member[end], sign[end], end = arc, 1.0, end + 1
        for node, upwards in ((networks.head[arc], 1.0), (networks.tail[arc], -1.0)):
            while node != join:
                own = networks.first[k] + link[k, node]
                is_real = link[k, node] != NONE
                member[end] = own if is_real else len(networks.tail) + k * count + node
                sign[end] = -upwards if is_real and networks.head[own] == node else upwards
                node, end = parent[k, node], end + 1
        first[cycle + 1] = end
    return first, member[: first[-1]], sign[: first[-1]]
