"""The soft oracle on JAX's devices: dealing out the origins, sizing the tapes, and calling the programs."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxmcf_kernels.batching import lanes_for
from jaxmcf_kernels.device import (
    SPLIT,
    Program,
    global_mesh,
    has_accelerator,
    register_dataclasses,
    to_device,
    to_host,
)
from jaxmcf_kernels.elimination.tiles import WIDTH
from jaxmcf_kernels.graph import Pairs
from jaxmcf_kernels.host import in_parallel, threads_for
from jaxmcf_kernels.soft.circuit import Batch, Circuit, Focus, SoftLoading
from jaxmcf_kernels.soft.gates import Layout, TileSize, lay_out
from jaxmcf_kernels.soft.xla_programs import (
    DeviceTape,
    Shape,
    Sizes,
    contracted_tape,
    soft_load,
    soft_shortest,
    tape_by_level,
    tape_covariance,
    tape_response,
)
from jaxmcf_kernels.soft.xla_sweeps import WORD

# A CPU wants what stays in its cache, and little padding. An accelerator wants few, large steps.
CPU_SIZES = Sizes(64, TileSize(4096, 3.0), 4096, 8192, 512, 32)
ACCELERATOR_SIZES = Sizes(2**16, TileSize(2**24, 1.0), 2**20, 2**22, 32, 2**16)

# For each term and lane: a third of a gate, with its shares, cost, probe, variance, flow and flag.
BYTES_PER_TERM = (8 * WIDTH + 4 * 8 + 4) / (WIDTH - 1)
PADDING = 1.6  # the empty gates for each real one, at one tile a level; as on a large road network
BYTES_PER_COLUMN = 3 * 8  # for each value of a tape: its change, its response, and a chunk's temporaries
LEAST_ROOM = 2**13  # terms; shorter tapes share their compiled programs
# A tape that drops such shares is less exact than float32 anyway. A short one repays no second program.
LEAST_SINGLE_CUT, LEAST_SINGLE_VALUES = 1e-5, 2**15
ROOM_GROWTH = 4  # of a tape, which then has room for at least twice its terms


def batches_for(
    circuit: Circuit, pairs: Pairs, devices: int, sizes: Sizes, memory: int
) -> tuple[list[Batch], int]:
    """Equal batches, as many for each device, and their number of lanes. `memory` is the bytes for one."""
    lane_bytes = BYTES_PER_TERM * len(circuit.rows.left) * (1 + PADDING / sizes.tile.per_level)
    most = max(1, min(sizes.lanes, int(memory / lane_bytes)))
    lanes = lanes_for(-(-len(pairs.origin) // devices), most if most < WORD else most - most % WORD)
    lanes += -lanes % WORD if lanes > WORD else 0
    batches = [Batch.of(circuit, batch) for batch in pairs.batches(lanes)]
    empty = Batch._make(part[:0] for part in batches[0])
    return batches + [empty] * (-len(batches) % devices), lanes


class Operator(NamedTuple):
    """The contracted tapes of all threads."""

    tapes: list[DeviceTape]

    def product(self, arc_change: Array) -> Array:
        """[arcs]: the covariance times `arc_change`."""
        return summed_parts([tape.product(arc_change) for tape in self.tapes])


class DeviceSoftRouter:
    """Logit loadings of one demand. Arguments and results are on the devices, and the host sees only counts.

    On a lone CPU device a program runs on one core, so there each core takes a share of the batches, with a
    tape of its own. `memory` limits the bytes of a device's batches, and of its columns of the covariance.
    """

    def __init__(
        self, circuit: Circuit, pairs: Pairs, has_penalties: bool, is_fair: bool, memory: int
    ) -> None:
        mesh, sizes = global_mesh(), ACCELERATOR_SIZES if has_accelerator() else CPU_SIZES
        threads = 1 if mesh or has_accelerator() else threads_for(len(pairs.origin) * len(circuit.rows.left))
        self._memory = memory // threads
        batches, lanes = batches_for(circuit, pairs, mesh.size if mesh else threads, sizes, self._memory)
        lengths, tables = lay_out(circuit, batches, lanes, sizes.tile)
        own_batches = len(batches) // (mesh.size if mesh else threads)
        stages = len(lengths.left) + own_batches * tables.gates.left.shape[1]
        length_rows = circuit.arcs + 2 + lengths.left.size // WIDTH
        self.shape = Shape(
            circuit.arcs, length_rows, lanes, stages, has_penalties or is_fair, is_fair, sizes, mesh
        )
        shares = (jax.tree.map(itemgetter(slice(one, None, threads)), tables) for one in range(threads))
        self._layouts = [Layout(to_device(lengths, mesh), to_device(share, mesh, SPLIT)) for share in shares]
        self._room = _room_for(len(pairs.amount) + len(circuit.lengths.left), ROOM_GROWTH)

    def placed(self, arrays: Any) -> Any:
        """A pytree of arrays, copied to every device."""
        register_dataclasses(arrays)
        return to_device(arrays, self.shape.mesh)

    def load(
        self, arc_cost: Array, amount: Array, penalty: Array, focus: Focus
    ) -> tuple[SoftLoading, list[DeviceTape]]:
        loadings, tapes = zip(
            *self._on_threads(
                _load, self._layouts, arc_cost, amount, penalty, focus, shape=self.shape, room=self._room
            ),
            strict=True,
        )
        used = _most_used(tapes)
        if used <= self._room:
            # Tapes shorten as they cool, and spare room costs as much to clear as the rest.
            self._room = min(self._room, _room_for(2 * used, ROOM_GROWTH))
            return _joined(loadings), list(tapes)
        self._room = _room_for(2 * used, ROOM_GROWTH)
        return self.load(arc_cost, amount, penalty, focus)

    def shortest(self, arc_cost: Array, amount: Array, penalty: Array) -> Any:
        return _joined(
            self._on_threads(_shortest, self._layouts, arc_cost, amount, penalty, shape=self.shape)
        )

    def response(self, tapes: list[DeviceTape], arc_change: Array, growth: Array) -> Any:
        return _joined(self._on_threads(_response, tapes, arc_change, growth))

    def operator(self, tapes: list[DeviceTape], coefficients: tuple[Array, ...]) -> Operator:
        shorter = self._on_threads(_contracted, tapes, coefficients, room=_room_for(_most_used(tapes), 2))
        return Operator(self._on_threads(_by_level, shorter, room=_room_for(_most_used(shorter), 2)))

    def covariance(
        self, tapes: list[DeviceTape], coefficients: tuple[Array, ...], columns: Array, size: int
    ) -> Any:
        shorter = self.operator(tapes, coefficients).tapes
        values = self.shape.arcs + len(shorter[0].terms.stage) // len(shorter[0].used)
        lanes = max(1, min(self.shape.sizes.columns, self._memory // (BYTES_PER_COLUMN * values)))
        is_single = values > LEAST_SINGLE_VALUES and bool(to_host(tapes[0].cut) >= LEAST_SINGLE_CUT)
        static = {"size": size, "lanes": 2 * lanes if is_single else lanes, "is_single": is_single}
        return _joined(self._on_threads(_covariance, shorter, coefficients, columns, **static))

    @staticmethod
    def _on_threads(program: Program, shares: Sequence[Any], *arguments: Any, **static: Any) -> list[Any]:
        if len(shares) == 1:
            return [program(shares[0], *arguments, **static)]
        # A call that returned at once would leave its work in one queue with the other thread's.
        return in_parallel(lambda share: jax.block_until_ready(program(share, *arguments, **static)), shares)


def _most_used(tapes: Sequence[DeviceTape]) -> int:
    return int(max(to_host([tape.most_used for tape in tapes])))


def _joined(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else _summed_parts(parts)


def summed_parts(parts: Sequence[Any]) -> Any:
    """The sum of pytrees."""
    return jax.tree.map(lambda first, *others: sum(others, first), *parts)


def _room_for(terms: int, growth: int) -> int:
    room = LEAST_ROOM
    while room < terms:
        room *= growth
    return room


_load, _shortest, _response = Program(soft_load), Program(soft_shortest), Program(tape_response)
_contracted, _by_level, _covariance = (
    Program(contracted_tape),
    Program(tape_by_level),
    Program(tape_covariance),
)
_summed_parts = Program(summed_parts)
