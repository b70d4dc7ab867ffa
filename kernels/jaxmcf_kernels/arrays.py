"""Array types, and the few NumPy idioms that many kernels share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Unsigned = NDArray[np.uint32]  # Numba indexes faster with these
Bools = NDArray[np.bool_]

NONE = -1  # in an index array: no arc, no parent


def offsets(counts: Ints) -> Ints:
    """Where each group starts when groups of these sizes are laid end to end, then the end."""
    return np.concatenate(([0], np.cumsum(counts, dtype=np.int64)))


def group_by(key: Ints, groups: int) -> tuple[Ints, Ints]:
    """Return `first` and `members`: group g is `members[first[g]:first[g + 1]]`, in input order."""
    return offsets(np.bincount(key, minlength=groups)), np.argsort(key, kind="stable")


def ranges(start: Ints, count: Ints) -> Ints:
    """The ranges `start[i] : start[i] + count[i]`, laid end to end."""
    first = offsets(count)
    return np.repeat(start - first[:-1], count) + np.arange(first[-1])


def padded(values: NDArray[Any], length: int, fill: float) -> NDArray[Any]:
    """`values`, made `length` long on its first axis."""
    result = np.full((length, *values.shape[1:]), fill, values.dtype)
    result[: len(values)] = values
    return result


def bucket(size: int, smallest: int = 16) -> int:
    """The least of 2^k and 3 * 2^k that holds `size`. Few shapes mean few compilations."""
    power = 1 << int(max(size, smallest) - 1).bit_length()
    return 3 * power // 4 if 3 * power // 4 >= max(size, smallest) else power
