"""Fill-reducing orders of an undirected graph, whose node v has `neighbour[first[v] : first[v + 1]]`."""

import numpy as np
from scipy import sparse

from jaxmcf_kernels.base.arrays import Ints

try:
    import pymetis
except ImportError:  # it has no wheel for some platforms
    pymetis = None


def ranks(first: Ints, neighbour: Ints) -> Ints:
    """Return each node's place in METIS's nested dissection; without METIS, in a minimum-degree order."""
    if len(neighbour) == 0:  # neither library takes a graph without edges
        return np.arange(len(first) - 1, dtype=np.int32)
    if pymetis is None:
        return _minimum_degree(first, neighbour)
    return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(first, neighbour))[1], np.int32)


def _minimum_degree(first: Ints, neighbour: Ints) -> Ints:
    """SuperLU's multiple minimum degree, which SciPy gives only together with a factorisation.

    An incomplete one of a matrix that is almost its diagonal drops all fill, and so costs little.
    """
    from scipy.sparse.linalg import spilu

    nodes = len(first) - 1
    edges = sparse.csc_array(
        (np.ones(len(neighbour)), neighbour.astype(np.int32), first.astype(np.int32)), (nodes, nodes)
    )
    matrix = edges + sparse.diags_array(nodes * (np.diff(first) + 1.0), format="csc")
    factor = spilu(
        matrix,
        drop_tol=1.0,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return np.asarray(factor.perm_c, np.int32)
