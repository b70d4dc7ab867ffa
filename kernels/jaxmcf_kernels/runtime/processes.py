"""Routing over several processes joined by `jax.distributed`. Each routes its own share of the origins."""

import functools
import io
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmcf_kernels.base.arrays import Floats, padded
from jaxmcf_kernels.base.graph import ExtraTargets, Graph, Loading, Pairs, Router, Trees

Arrays = Sequence[NDArray[Any]]

MAX_ERROR_LENGTH = 200  # characters of JAX's message that a ClusterError quotes


class ClusterError(RuntimeError):
    """Another process is unreachable, or the processes have computed different values."""


def count() -> int:
    """Return the number of joined processes: 1 unless `jax.distributed` is initialised."""
    jax = sys.modules.get("jax")  # not imported here: without JAX there is only one process
    return jax.process_count() if jax and jax.distributed.is_initialized() else 1


def own() -> int:
    """Return this process's index, from 0 to `count() - 1`."""
    return sys.modules["jax"].process_index() if count() > 1 else 0


def exchange(arrays: Arrays, shared: NDArray[Any]) -> list[Arrays]:
    """All-gather: send `arrays` to every process, and return each one's arrays in process order.

    All processes must call it together. Their arrays may differ in number and shape.

    Raises:
        ClusterError: A process is unreachable, or `shared` is not bitwise the same on all of them.
    """
    with io.BytesIO() as memory:
        for array in arrays:
            np.save(memory, array)
        data = np.frombuffer(memory.getvalue(), np.uint8)
    headers = _gathered(np.array([len(data), len(arrays), zlib.crc32(shared.tobytes())], np.uint32))
    if np.ptp(headers[:, 2]):
        raise ClusterError("the processes disagree; give them the same input, software and kind of machine")
    # An all-gather needs equal lengths, so all pad to the same power of two.
    streams = map(io.BytesIO, _gathered(padded(data, 1 << int(headers[:, 0].max()).bit_length(), 0)))
    return [
        [np.load(stream) for _ in range(header[1])] for stream, header in zip(streams, headers, strict=True)
    ]


def agreed(arrays: Arrays) -> Arrays:
    """Return the first process's arrays, of some that every process has computed. All must call it together.

    On a GPU the order of a sum varies, so their last bits may differ, and the processes would drift apart.
    """
    if count() == 1:
        return arrays
    return [array[()] for array in exchange(arrays if own() == 0 else [], np.zeros(0))[0]]


def _gathered(values: NDArray[Any]) -> NDArray[Any]:
    from jax.experimental.multihost_utils import process_allgather

    try:
        return np.asarray(process_allgather(values))
    except (RuntimeError, ValueError) as error:
        raise ClusterError(
            f"another process is lost ({str(error).splitlines()[0][:MAX_ERROR_LENGTH]})"
        ) from error


class SharedRouter:
    """A `Router` that divides the origins among the processes.

    All processes must call `load` together. `trees` is local, and covers only this process's origins.
    """

    def __init__(self, make: Callable[[Pairs], Router], graph: Graph, pairs: Pairs) -> None:
        """`make` builds a local router for some pairs. Its routers must keep the nodes' numbers."""
        self.graph, self.pairs, self._make = graph, pairs, make
        first, stop = (len(pairs.origin) * process // count() for process in (own(), own() + 1))
        self._own = make(pairs.run(first, stop)) if first < stop else None

    @functools.cached_property
    def alone(self) -> Router:
        """A local router for all origins, which needs no other process."""
        return self._make(self.pairs)

    def load(self, arc_cost: Floats) -> Loading:
        """Route this process's origins, and return the combined loading of all processes."""
        part = (
            Loading(np.zeros(len(arc_cost)), np.zeros(0)) if self._own is None else self._own.load(arc_cost)
        )
        flows, distances = zip(*exchange(part, arc_cost), strict=True)
        return Loading(np.sum(flows, axis=0), np.concatenate(distances))

    def trees(self, arc_cost: Floats, extra_targets: ExtraTargets | None) -> Sequence[Iterator[Trees]]:
        """Return the trees of this process's origins, as `Router.trees` does."""
        return [] if self._own is None else self._own.trees(arc_cost, extra_targets)
