"""A circuit's forward and backward sweeps in JAX. Without a tape, they can be differentiated.

A table of values is [rows, lanes]. That of the lengths has one lane.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.arrays import NONE
from jaxmcf_kernels.device import add, scatter_max, take
from jaxmcf_kernels.soft.circuit import HASH_FACTOR, LEAST_CHANCE, NEGLIGIBLE_IMPORTANCE, SoftLoading

FAR = 1e150  # stands in for inf, of which differences would be NaN
WORD = 32  # lanes whose flags share one integer

Traced = Any  # a Gates, BatchTables or Layout whose arrays are on the device


class Table(NamedTuple):
    """The values, or the inputs, of one list of a circuit."""

    cost: Array  # [rows, lanes]
    probe: Array | None  # likewise; the expected sum of a `Focus`'s probe. None without a tape


class Choices(NamedTuple):
    """What the forward sweep leaves of each gate."""

    shares: Array  # [tiles, WIDTH, height, lanes]; each term's, of its gate's flow
    variance: Any  # [tiles, height, lanes]; the probe's, over the terms. None without a tape


class Swept(NamedTuple):
    """A table after both sweeps."""

    gates: Traced
    choices: Choices
    flow: Array  # [rows, lanes]
    taped: Any  # [tiles, WIDTH, height, words]; a bit for each term that belongs on the tape, if there is one


class Split(NamedTuple):
    """The pairs of a batch, each a soft choice between being sent and going unmet. Arrays are [slots]."""

    tables: Traced
    penalty: Array  # under fairness, the distance
    variance: Array  # of the amount that is sent, as it counts on the tape; mostly 0


class Recorder(NamedTuple):
    """How a tape is made.

    `append(tape, swept, split)` adds a batch's rows, or the lengths if `split` is None.
    """

    focus: Any
    append: Callable[[Any, Swept, Split | None], Any]
    tape: Any  # the blank one


def shortest(
    layout: Traced, arc_cost: Array, amount: Array, penalty: Array, lanes: int, is_fair: bool = False
) -> Array:
    """The cost of the layout's demand under the plain minimum."""
    lengths = _forward(layout.lengths, _first_lengths(arc_cost, None), None, is_soft=False)[0]

    def add_batch(total: Array, batch: Traced) -> tuple[Array, None]:
        distance = _forward(batch.gates, _starts(lanes, lengths), lengths, is_soft=False)[0].cost
        own_amount, own_penalty = _of_slots(batch, amount, penalty)
        distance = take(distance, (batch.end_row, batch.lane))
        if is_fair:
            return total + _fair_response(own_amount, own_penalty, distance).sums[0], None
        return total + own_amount @ jnp.minimum(distance, own_penalty), None

    return _with_inf(lax.scan(add_batch, jnp.zeros(()), layout.batches)[0])


def load(
    layout: Traced,
    arc_cost: Array,
    amount: Array,
    penalty: Array,
    lanes: int,
    recorder: Recorder | None,
    is_fair: bool = False,
) -> tuple[SoftLoading, Any]:
    """The logit loading of the layout's demand; and its tape, if there is a recorder."""
    inputs = _first_lengths(arc_cost, None if recorder is None else recorder.focus.probe)
    lengths, length_choices = _forward(layout.lengths, inputs, None, is_soft=True)

    def add_batch(
        carry: tuple[Array, Array, Any, Any], batch: Traced
    ) -> tuple[tuple[Array, Array, Any, Any], None]:
        sums, length_flow, is_length_needed, tape = carry
        rows, choices = _forward(batch.gates, _starts(lanes, lengths), lengths, is_soft=True)
        end, respond = (batch.end_row, batch.lane), _fair_response if is_fair else _soft_response
        response = respond(*_of_slots(batch, amount, penalty), take(rows.cost, end))
        sums, flow = sums + response.sums, add(jnp.zeros_like(rows.cost), end, response.sent)
        if recorder is None or rows.probe is None:
            carried = _backward(batch.gates, choices, flow, None, are_lengths=False)[1]
        else:
            variance = response.variance * times_counted(response.variance * take(rows.probe, end) ** 2)
            is_needed = scatter_max(jnp.zeros(flow.shape, jnp.uint32), end, (variance > 0).astype(jnp.uint32))
            taping = _Taping(is_needed, recorder.focus.cut)
            swept, carried = _backward(batch.gates, choices, flow, taping, are_lengths=False)
            is_length_needed = scatter_max(
                is_length_needed, batch.gates.right, jnp.minimum(swept.taped.max(-1), 1)
            )
            tape = recorder.append(tape, swept, Split(batch, response.threshold, variance))
        return (sums, add(length_flow, batch.gates.right, carried), is_length_needed, tape), None

    none = jnp.zeros(len(lengths.cost))
    start: Any = (
        jnp.zeros(2),
        none,
        *((None, None) if recorder is None else (none.astype(jnp.uint32), recorder.tape)),
    )
    (sums, length_flow, is_needed, tape), _ = lax.scan(add_batch, start, layout.batches)
    taping = None if recorder is None else _Taping(is_needed[:, None], recorder.focus.cut)
    swept, _ = _backward(layout.lengths, length_choices, length_flow[:, None], taping, are_lengths=True)
    loading = SoftLoading(_with_inf(sums[0]), swept.flow[: len(arc_cost), 0], _with_inf(sums[1]))
    return loading, None if recorder is None else recorder.append(tape, swept, None)


class _Response(NamedTuple):
    """The answers of a batch's pairs to their distances, as in `soft.response`."""

    sums: Array  # [2]; those of a `SoftLoading`
    sent: Array
    variance: Array
    threshold: Array


def _soft_response(amount: Array, penalty: Array, distance: Array) -> _Response:
    # With no path the distance must exceed even an infinite penalty.
    least, (unmet, sent) = _soft_minimum(jnp.stack((penalty, jnp.where(distance < FAR, distance, 2 * FAR))))
    sums = jnp.stack((amount @ least, amount @ (unmet * penalty)))
    return _Response(sums, amount * sent, amount * sent * unmet, penalty)


def _fair_response(amount: Array, weight: Array, distance: Array) -> _Response:
    is_elastic = amount * distance > weight
    sent = jnp.where(is_elastic, weight / distance, amount)
    lost = -weight @ jnp.log(jnp.where(amount > 0, sent, 1.0))
    return _Response(
        jnp.stack((sent @ distance + lost, lost)), sent, jnp.where(is_elastic, sent / distance, 0.0), distance
    )


def times_counted(importance: Array) -> Array:
    """How many times a choice counts on the tape, as `Focus` says."""
    return jnp.where(_is_sampled(importance), 1 / jnp.clip(importance, LEAST_CHANCE, 1.0), 0.0)


def packed(flags: Array) -> Array:
    """[..., words]: the flags along the last axis, as bits. That axis is at most WORD long, or a multiple."""
    by_word = flags.reshape(*flags.shape[:-1], -1, min(WORD, flags.shape[-1])).astype(jnp.uint32)
    return (by_word << jnp.arange(by_word.shape[-1], dtype=jnp.uint32)).sum(-1, dtype=jnp.uint32)


def _is_sampled(importance: Array) -> Array:
    """A hash of its last digits stands in for chance, so the same choice always gets the same answer."""
    mixed = lax.bitcast_convert_type(importance, jnp.uint64).astype(jnp.uint32) * jnp.uint32(
        HASH_FACTOR >> WORD
    )
    chance = (mixed >> 1).astype(jnp.int32) * 2.0 ** (1 - WORD)
    return importance > jnp.where(chance < LEAST_CHANCE, NEGLIGIBLE_IMPORTANCE, chance)


def _forward(gates: Traced, inputs: Table, lengths: Table | None, *, is_soft: bool) -> tuple[Table, Any]:
    """The table of values, and its `Choices` if the minimum is soft. The lengths' own takes None."""
    tiles, _, height = gates.left.shape

    def run_tile(table: Table, tile: tuple[Array, Traced]) -> tuple[Table, Choices | None]:
        (first_row, (left, right)), probe, variance = tile, None, None
        terms = jax.tree.map(lambda one, other: take(one, left) + take(other, right), table, lengths or table)
        least, shares = _soft_minimum(terms.cost) if is_soft else (terms.cost.min(0), terms.cost)
        if terms.probe is not None:
            probe = _over_terms(shares * terms.probe)
            variance = _over_terms(shares * (terms.probe - probe) ** 2)
        written = Table(jnp.minimum(least, FAR), probe)
        table = jax.tree.map(
            lambda old, new: lax.dynamic_update_slice_in_dim(old, new, first_row, 0), table, written
        )
        return table, Choices(shares, variance) if is_soft else None

    table = jax.tree.map(lambda first: jnp.pad(first, ((0, tiles * height), (0, 0))), inputs)
    return lax.scan(run_tile, table, (len(inputs.cost) + height * jnp.arange(tiles), gates))


class _Taping(NamedTuple):
    """What a backward sweep needs in order to flag terms for the tape."""

    is_needed: Array  # [rows, lanes]; 1 in the cells whose terms belong on it, even if they hold no choice
    cut: Array


def _backward(
    gates: Traced, choices: Choices, flow: Array, taping: _Taping | None, *, are_lengths: bool
) -> tuple[Swept, Array]:
    """Send `flow` [rows, lanes] back through the gates. Also returns what each term carries in all lanes."""
    tiles, _, height = gates.left.shape
    inputs = len(flow) - tiles * height

    def read_tile(tile: Array, tables: Any) -> tuple[Array, Any]:
        first_row = inputs + tile * height
        own, is_needed = jax.tree.map(
            lambda table: lax.dynamic_slice_in_dim(table, first_row, height), tables
        )
        if taping is not None:
            importance = own * lax.dynamic_index_in_dim(choices.variance, tile, keepdims=False)
            is_needed |= _is_sampled(importance)
        return own, is_needed

    def run_tile(carry: tuple[Any, Any], scanned: tuple[Array, Traced, Array]) -> tuple[tuple[Any, Any], Any]:
        ((flow, needed), (own, is_needed)), (tile, (left, right), share), taped = carry, scanned, None
        halves, moved = jnp.stack((left, right)) if are_lengths else left, share * own
        if taping is not None:
            is_taped = jnp.where(share > taping.cut, is_needed, 0)
            needed, taped = scatter_max(needed, halves, is_taped), packed(is_taped)
        # The next tile is read only after the tables are written. Otherwise XLA would copy them whole.
        tables = add(flow, halves, moved), needed
        return (tables, read_tile(jnp.maximum(tile - 1, 0), tables)), (moved.sum(-1), taped)

    tables = flow, None if taping is None else taping.is_needed
    start, scanned = (
        (tables, read_tile(jnp.asarray(tiles - 1), tables)),
        (jnp.arange(tiles), gates, choices.shares),
    )
    ((flow, _), _), (carried, taped) = lax.scan(run_tile, start, scanned, reverse=True)
    return Swept(gates, choices, flow, taped), carried


def _soft_minimum(terms: Array) -> tuple[Array, Array]:
    """Its value over the first axis, and the terms' shares."""
    least = terms[0]
    for term in terms[1:]:
        least = jnp.minimum(least, term)
    least = lax.stop_gradient(least)  # it cancels
    weights = jnp.exp(least - terms)
    total = _over_terms(weights)
    return least - jnp.log(total), weights / total


def _over_terms(terms: Array) -> Array:
    """The sum over the first axis. Written out, it fuses with its neighbours."""
    return sum(terms[1:], terms[0])


def _first_lengths(arc_cost: Array, probe: Array | None) -> Table:
    cost = jnp.append(jnp.minimum(arc_cost, FAR), jnp.array([0.0, FAR]))
    return Table(cost[:, None], None if probe is None else jnp.pad(probe, (0, 2))[:, None])


def _starts(lanes: int, lengths: Table) -> Table:
    cost = jnp.where(jnp.eye(lanes + 1, lanes, dtype=bool), 0.0, FAR)
    return Table(cost, None if lengths.probe is None else jnp.zeros_like(cost))


def _of_slots(batch: Traced, amount: Array, penalty: Array) -> tuple[Array, Array]:
    entry = jnp.maximum(batch.entry, 0)
    return jnp.where(batch.entry == NONE, 0.0, take(amount, entry)), jnp.minimum(take(penalty, entry), FAR)


def _with_inf(total: Array) -> Array:
    """No real total is near the square root of FAR, and no amount is small enough to bring FAR down to it."""
    return jnp.where(total < FAR**0.5, total, jnp.inf)
