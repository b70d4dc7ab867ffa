"""Several processes that `jax.distributed` has joined. Each routes its own share of the origins."""

import functools
import io
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxmcf_kernels.arrays import Floats, Ints, padded
from jaxmcf_kernels.graph import Also, Graph, Loading, Pairs, Router, Trees

Arrays = Sequence[NDArray[Any]]


class ClusterError(RuntimeError):
    """A process is lost, or the processes no longer compute the same."""


def count() -> int:
    jax = sys.modules.get("jax")  # none can have been joined without it
    return jax.process_count() if jax and jax.distributed.is_initialized() else 1


def own() -> int:
    return sys.modules["jax"].process_index() if count() > 1 else 0


def exchange(arrays: Arrays, shared: NDArray[Any]) -> list[Arrays]:
    """Every process's arrays, in order. All must hold the same `shared`, or they have drifted apart."""
    with io.BytesIO() as memory:
        for array in arrays:
            np.save(memory, array)
        data = np.frombuffer(memory.getvalue(), np.uint8)
    heads = _gathered(np.array([len(data), len(arrays), zlib.crc32(shared.tobytes())], np.uint32))
    if np.ptp(heads[:, 2]):
        raise ClusterError("the processes disagree; give them the same input, software and kind of machine")
    streams = map(io.BytesIO, _gathered(padded(data, 1 << int(heads[:, 0].max()).bit_length(), 0)))
    return [[np.load(stream) for _ in range(head[1])] for stream, head in zip(streams, heads, strict=True)]


def _gathered(values: NDArray[Any]) -> NDArray[Any]:
    from jax.experimental.multihost_utils import process_allgather

    try:
        return np.asarray(process_allgather(values))
    except (RuntimeError, ValueError) as error:
        raise ClusterError(f"another process is lost ({str(error).splitlines()[0][:200]})") from error


class SharedRouter:
    """`load` is a call that all processes make together. `trees` gives only this process's own."""

    def __init__(self, make: Callable[[Pairs], Router], graph: Graph, pairs: Pairs, number: Ints) -> None:
        """`number` is how the routers that `make` gives will number the nodes."""
        self.graph, self.pairs = graph.renumbered(number), pairs.renumbered(number)
        self._make, self._all_pairs = make, pairs
        first, stop = (len(pairs.origin) * place // count() for place in (own(), own() + 1))
        self._own = (
            make(self.pairs.run(first, stop).renumbered(np.argsort(number).astype(np.int32)))
            if first < stop
            else None
        )

    @functools.cached_property
    def alone(self) -> Router:
        """For all origins, with no help from the others."""
        return self._make(self._all_pairs)

    def load(self, arc_cost: Floats) -> Loading:
        part = (
            Loading(np.zeros(len(arc_cost)), np.zeros(0)) if self._own is None else self._own.load(arc_cost)
        )
        flows, distances = zip(*exchange(part, arc_cost), strict=True)
        return Loading(np.sum(flows, axis=0), np.concatenate(distances))

    def trees(self, arc_cost: Floats, also: Also | None) -> Sequence[Iterator[Trees]]:
        return [] if self._own is None else self._own.trees(arc_cost, also)
