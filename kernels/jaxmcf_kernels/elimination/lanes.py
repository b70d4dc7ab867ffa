"""Rows of LANES numbers, one for each origin of a batch, and the step that the CPU sweeps take on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmcf_kernels.base.arrays import LANES, NONE, Floats, Ints
from jaxmcf_kernels.runtime.jit import compiled_as

CACHE_LINE = 64  # bytes

Row = tuple[NDArray[Any], Any]  # an array of C order with LANES columns, and the number of one row


def lane_rows(rows: int, dtype: type[np.generic]) -> NDArray[Any]:
    """Return an uninitialised [rows, LANES] array whose rows start on cache lines."""
    size = rows * LANES * np.dtype(dtype).itemsize
    memory = np.empty(size + CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % CACHE_LINE
    return memory[skip : skip + size].view(dtype).reshape(rows, LANES)


def _in_vectors() -> Any:
    from jaxmcf_kernels.elimination.vector_relax import relax

    return relax


@compiled_as(_in_vectors)
def relax(
    before: Row, after: Row, parent: Row, start: Ints, cost: Floats, first: int, stop: int, way: int
) -> None:
    """Relax the shortcuts of the edges `first:stop` into one node, in every lane.

    Args:
        before, after, parent: The node's distances so far, where to put the new ones, and its parents.
        start: [edges]; the row of `after`'s array that has the distances at the start of each shortcut.
        way: 0 for climbing shortcuts. 1 for descending ones, where the parents start as NONE.
    """
    best, via = before[0][before[1]], NONE if way else parent[0][parent[1]]
    for edge in range(first, stop):
        candidate = after[0][start[edge]] + cost[2 * edge + way]
        best, via = (
            np.where(candidate < best, candidate, best),
            np.where(candidate < best, 2 * edge + way, via),
        )
    after[0][after[1]], parent[0][parent[1]] = best, via
