"""The programs of the soft oracle. Each device runs them on its own batches and its own tape.

Devices, and those of other processes, exchange only sums: over the arcs, and of the covariance.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.device import (
    ORIGINS,
    SPLIT,
    WHOLE,
    add,
    on_each_device,
    take,
)
from jaxmcf_kernels.soft import xla_covariance, xla_sweeps
from jaxmcf_kernels.soft.circuit import Focus, SoftLoading
from jaxmcf_kernels.soft.gates import Layout, TileSize
from jaxmcf_kernels.soft.xla_covariance import PROBES, Sweep
from jaxmcf_kernels.soft.xla_recording import Recording, Tape, Terms
from jaxmcf_kernels.soft.xla_sweeps import Recorder


class Sizes(NamedTuple):
    """How much work a device is given at a time."""

    lanes: int  # the most origins in a batch
    tile: TileSize
    written: int  # the most terms of a tape that are written at once
    swept: int  # the most terms times lanes that are swept at once
    levels: int  # a guess at those of a contracted tape
    columns: int  # the most columns of the covariance, in float64


LEAST_CHUNK = 32  # terms; a shorter one takes no less time
LAYOUT_SHARDING: Any = Layout(WHOLE, SPLIT)  # type: ignore[arg-type]


class Shape(NamedTuple):
    """What the programs take as a static argument."""

    arcs: int
    lengths: int  # the rows of their table
    lanes: int
    stages: int  # of a tape: a guess, once it is sorted by level
    has_penalties: bool  # or weights
    is_fair: bool
    sizes: Sizes
    mesh: Any  # None for one device


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DeviceTape:
    """Each device's terms, end to end."""

    terms: Terms
    used: Array  # [devices]
    most_used: Array  # scalar
    cut: Array  # scalar
    shape: Shape = field(metadata={"static": True})

    def product(self, arc_change: Array) -> Array:
        """[arcs]: for a contracted tape, the covariance times `arc_change`."""
        return _summed(
            lambda sweep, change: sweep.product(change[:, None], _values(sweep))[:, 0], self, arc_change
        )


def soft_load(
    layout: Any, arc_cost: Array, amount: Array, penalty: Array, focus: Focus, *, shape: Shape, room: int
) -> tuple[SoftLoading, DeviceTape]:
    """The loading of all devices, and their tapes. One is whole only if it has used no more than `room`."""
    recording = Recording(shape.arcs, min(room, shape.sizes.written), shape.has_penalties)

    def load_own(
        layout: Any, arc_cost: Array, amount: Array, penalty: Array, focus: Focus
    ) -> tuple[Any, ...]:
        blank = Tape.blank(room + recording.chunk, shape.lengths)
        recorder = Recorder(focus, partial(recording.append, focus.cut), blank)
        loading, tape = xla_sweeps.load(
            layout, arc_cost, amount, penalty, shape.lanes, recorder, shape.is_fair
        )
        return (
            _over_devices(lax.psum, loading, shape),
            (tape.terms, tape.used[None]),
            _over_devices(lax.pmax, tape.used, shape),
        )

    sharded = on_each_device(load_own, shape.mesh, (LAYOUT_SHARDING, *[WHOLE] * 4), (WHOLE, SPLIT, WHOLE))
    loading, (terms, used), most_used = sharded(layout, arc_cost, amount, penalty, focus)
    return loading, DeviceTape(terms, used, most_used, focus.cut, shape)


def soft_shortest(layout: Any, arc_cost: Array, amount: Array, penalty: Array, *, shape: Shape) -> Array:
    """The cost of all devices' demand under the plain minimum."""

    def of_own(layout: Any, arc_cost: Array, amount: Array, penalty: Array) -> Any:
        return _over_devices(
            lax.psum,
            xla_sweeps.shortest(layout, arc_cost, amount, penalty, shape.lanes, shape.is_fair),
            shape,
        )

    return on_each_device(of_own, shape.mesh, (LAYOUT_SHARDING, *[WHOLE] * 3), WHOLE)(
        layout, arc_cost, amount, penalty
    )


def tape_response(tape: DeviceTape, arc_change: Array, growth: Array) -> Array:
    """[arcs]: for a whole tape, the flow that this change in costs and penalties drives away."""

    def of_own(sweep: Sweep, arc_change: Array, growth: Array) -> Array:
        return sweep.product(arc_change[:, None], tape.shape.lengths + len(sweep.terms.stage), growth)[:, 0]

    return _summed(of_own, tape, arc_change, growth)


def contracted_tape(tape: DeviceTape, coefficients: tuple[Array, ...], *, room: int) -> DeviceTape:
    """With only what bears on the arcs that have coefficients. The tape has used no more than `room`."""
    shape, (arc, column, value) = tape.shape, coefficients
    direction = jax.random.normal(jax.random.key(0), (len(column), PROBES))
    # Each column is scaled to about 1, so that none is lost in the comparison of uses.
    unit = jnp.zeros(len(column)).at[column].max(abs(value))
    weight = value / jnp.where(value != 0, take(unit, column), 1.0)
    probes = add(jnp.zeros((shape.arcs, PROBES)), arc, weight[:, None] * take(direction, column))

    def of_own(terms: Terms, used: Array, probes: Array, cut: Array) -> tuple[tuple[Terms, Array], Array]:
        sweep = _sweep(terms, used, shape, room)
        kept, count = xla_covariance.contracted(sweep, probes, shape.lengths + len(sweep.terms.stage), cut)
        return (kept, count[None]), _over_devices(lax.pmax, count, shape)

    sharded = on_each_device(of_own, shape.mesh, (SPLIT, SPLIT, WHOLE, WHOLE), (SPLIT, WHOLE))
    (terms, used), most_used = sharded(tape.terms, tape.used, probes, tape.cut)
    return DeviceTape(terms, used, most_used, tape.cut, shape)


def tape_by_level(tape: DeviceTape, *, room: int) -> DeviceTape:
    """A contracted tape that has used no more than `room`, cut to that and sorted by level."""

    def of_own(terms: Terms, used: Array) -> Terms:
        sweep = _sweep(terms, used, tape.shape, room)
        return xla_covariance.by_level(sweep, _values(sweep))

    terms = on_each_device(of_own, tape.shape.mesh, (SPLIT, SPLIT), SPLIT)(tape.terms, tape.used)
    shape = tape.shape._replace(stages=tape.shape.sizes.levels)
    return DeviceTape(terms, tape.used, tape.most_used, tape.cut, shape)


def tape_covariance(
    tape: DeviceTape,
    coefficients: tuple[Array, ...],
    columns: Array,
    *,
    size: int,
    lanes: int,
    is_single: bool,
) -> Array:
    """[size, size]: from a contracted tape, the covariance of `flow @ coefficients`.

    If `is_single`, the sweeps are in float32.
    """

    def of_own(sweep: Sweep, coefficients: tuple[Array, ...], columns: Array) -> Array:
        chunk = min(sweep.chunk, max(LEAST_CHUNK, tape.shape.sizes.swept // min(lanes, size)))
        sweep = sweep._replace(chunk=chunk)
        product = partial(sweep.single_product if is_single else sweep.product, values=_values(sweep))
        return xla_covariance.in_column_blocks(product, coefficients, sweep.zero, columns, size, lanes)

    return _summed(of_own, tape, coefficients, columns)


def _summed(function: Any, tape: DeviceTape, *arguments: Any) -> Array:
    """The sum over the devices of `function(sweep of its tape, *arguments)`."""

    def of_own(terms: Terms, used: Array, *arguments: Any) -> Any:
        return _over_devices(
            lax.psum, function(_sweep(terms, used, tape.shape, None), *arguments), tape.shape
        )

    sharded = on_each_device(of_own, tape.shape.mesh, (SPLIT, SPLIT, *[WHOLE] * len(arguments)), WHOLE)
    return sharded(tape.terms, tape.used, *arguments)


def _sweep(terms: Terms, used: Array, shape: Shape, room: int | None) -> Sweep:
    terms = Terms._make(column[:room] for column in terms)
    per_stage = 1 << (len(terms.stage) // shape.stages).bit_length()
    return Sweep(terms, used[0], shape.arcs, min(shape.sizes.swept, max(LEAST_CHUNK, per_stage)))


def _values(contracted: Sweep) -> int:
    """Each has a term, but for the arcs and the length 0."""
    return contracted.zero + 1 + len(contracted.terms.stage)


def _over_devices(reduce: Any, arrays: Any, shape: Shape) -> Any:
    return arrays if shape.mesh is None else reduce(arrays, ORIGINS)
