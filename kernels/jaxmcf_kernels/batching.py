"""Demand cut into equal batches of origins, as the jitted oracles scan it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmcf_kernels.arrays import Floats, Ints, bucket, padded
from jaxmcf_kernels.graph import Pairs

VECTOR = 16  # lanes come in multiples of this, once there are so many


class PaddedPairs(NamedTuple):
    """[batches, slots] each. Spare slots ask for nothing from lane 0."""

    row: Ints  # the destination's row in a [rows, lanes] array
    lane: Ints
    amount: Floats

    @classmethod
    def of(cls, batches: list[Pairs], row_of_node: Ints) -> "PaddedPairs":
        slots = bucket(max(len(batch.amount) for batch in batches))
        return cls(
            np.stack([padded(row_of_node[batch.destination], slots, 0) for batch in batches]),
            np.stack([padded(batch.lanes(), slots, 0) for batch in batches]),
            np.stack([padded(batch.amount, slots, 0.0) for batch in batches]),
        )


def lanes_for(origins: int, most: int) -> int:
    """The width of the fewest equal batches of at most `most` lanes."""
    most = max(1, most if most < VECTOR else most - most % VECTOR)
    lanes = -(-origins // -(-origins // most))
    return lanes if lanes < VECTOR else -(-lanes // VECTOR) * VECTOR


def dealt(batches: list[Pairs], devices: int) -> list[Pairs]:
    """By device, dealt out in turn: one round of all devices then makes a run of batches."""
    idle = batches[-1]._replace(amount=0 * batches[-1].amount)
    filled = batches + [idle] * (-len(batches) % devices)
    return [batch for device in range(devices) for batch in filled[device::devices]]


def undealt(by_batch: Floats, devices: int, count: int) -> Floats:
    """The reverse, for a row of values for each batch."""
    return by_batch.reshape(devices, -1, by_batch.shape[1]).swapaxes(0, 1).reshape(by_batch.shape)[:count]


def in_rounds(one_each: Callable[[np.int32], Sequence[Any]], devices: int, count: int) -> Iterator[list[Any]]:
    """Each batch's results in order, from a function that gives one round's with the devices first."""
    for first in range(0, count, devices):
        results = one_each(np.int32(first // devices))
        yield from ([part[device] for part in results] for device in range(min(devices, count - first)))


def unpadded(by_slot: Iterable[Floats], batches: list[Pairs]) -> Floats:
    """One value for each pair, from one for each slot."""
    rows = zip(by_slot, batches, strict=True)
    return np.concatenate([row[: len(batch.amount)] for row, batch in rows])
