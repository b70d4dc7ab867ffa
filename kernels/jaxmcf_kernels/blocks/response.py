"""How much pairs send at their distances, in JAX. `soft.response` is its twin, and explains the formulas."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Response(NamedTuple):
    """The pairs' answers to their distances. A pair with an amount of 0 adds nothing to any sum."""

    value: Array  # scalar; as in SoftLoading
    penalties: Array  # scalar; likewise
    sent: Array  # [pairs]; 0 for a pair that has no path
    variance: Array  # [pairs]; how fast `sent` falls with the distance
    threshold: Array  # [pairs]; a growth of the penalty by the share g offsets g times this in distance


def respond(amount: Array, penalty: Array, distance: Array, *, is_fair: bool) -> Response:
    """Each pair pays the soft minimum of distance and penalty; or, if fair, sends `weight / distance`."""
    has_path = distance < jnp.inf
    if is_fair:
        is_elastic = has_path & (amount * distance > penalty)
        sent = jnp.where(is_elastic, penalty / distance, has_path * amount)
        lost = -jnp.sum(jnp.where(amount > 0, penalty * jnp.log(sent), 0.0))
        variance, threshold = (jnp.where(is_elastic, own, 0.0) for own in (sent / distance, distance))
        return Response(_total(sent, distance) + lost, lost, sent, variance, threshold)
    margin = jnp.where(has_path, penalty - distance, -jnp.inf)
    goes, stays = jax.nn.sigmoid(margin), jax.nn.sigmoid(-margin)
    least = jnp.minimum(distance, penalty) - jnp.log1p(jnp.exp(-abs(margin)))
    threshold = jnp.where(penalty < jnp.inf, penalty, 0.0)
    return Response(
        _total(amount, least),
        _total(amount * stays, penalty),
        amount * goes,
        amount * goes * stays,
        threshold,
    )


def least_cost(amount: Array, penalty: Array, distance: Array, *, is_fair: bool) -> Array:
    """`Response.value` under the plain minimum."""
    if is_fair:
        return respond(amount, penalty, distance, is_fair=True).value
    return _total(amount, jnp.minimum(distance, penalty))


def _total(amount: Array, cost: Array) -> Array:
    """`amount @ cost`, where no amount at an infinite cost is free."""
    return amount @ jnp.where((amount == 0) & (cost == jnp.inf), 0.0, cost)
