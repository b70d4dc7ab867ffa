"""Array types, and the few NumPy idioms that many kernels share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Unsigned = NDArray[np.uint32]  # Numba indexes faster with these
Bools = NDArray[np.bool_]

NONE = -1  # in an index array: no arc, no parent
LANES = 32  # origins in a batch on the host: enough to fill the vector units, few enough to stay in cache
SMALLEST_BUCKET = 16  # all smaller arrays share this padded size, and so one compilation


def offsets(counts: Ints) -> Ints:
    """Return the CSR offsets of groups of these sizes: `[0, counts[0], counts[0] + counts[1], ...]`."""
    return np.concatenate(([0], np.cumsum(counts, dtype=np.int64)))


def group_by(key: Ints, groups: int) -> tuple[Ints, Ints]:
    """Group the indices of `key` by their value, into at least `groups` groups.

    Returns:
        `first` and `order`: the indices with key g are `order[first[g]:first[g + 1]]`, ascending.
    """
    return offsets(np.bincount(key, minlength=groups)), np.argsort(key, kind="stable")


def ranges(start: Ints, count: Ints) -> Ints:
    """Return the concatenation of `arange(start[i], start[i] + count[i])` over all i."""
    first = offsets(count)
    return np.repeat(start - first[:-1], count) + np.arange(first[-1])


def padded(values: NDArray[Any], length: int, fill: float) -> NDArray[Any]:
    """Return a copy of `values`, extended with `fill` to `length` along its first axis."""
    result = np.full((length, *values.shape[1:]), fill, values.dtype)
    result[: len(values)] = values
    return result


def bucket(size: int, smallest: int = SMALLEST_BUCKET) -> int:
    """Round `max(size, smallest)` up to the next number of the form 2^k or 3 * 2^k.

    JAX compiles once for each shape, so padding arrays to these sizes keeps compilations few.
    """
    power = 1 << int(max(size, smallest) - 1).bit_length()
    return 3 * power // 4 if 3 * power // 4 >= max(size, smallest) else power


def close_bucket(size: int) -> int:
    """Like `bucket`, but with at most 1/16 of padding above 1024, where the padding's work would be felt."""
    step = 1 << max(int(size).bit_length() - 5, 0)
    return bucket(size) if size <= 1024 else size + -size % step
