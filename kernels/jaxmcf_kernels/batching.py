"""Demand cut into equal batches of origins, as the jitted oracles scan it."""

from collections.abc import Iterable
from typing import NamedTuple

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


def unpadded(by_slot: Iterable[Floats], batches: list[Pairs]) -> Floats:
    """One value for each pair, from one for each slot."""
    rows = zip(by_slot, batches, strict=True)
    return np.concatenate([row[: len(batch.amount)] for row, batch in rows])
