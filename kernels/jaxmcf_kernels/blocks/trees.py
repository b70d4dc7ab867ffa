"""Shortest-path trees from distances, and the flow of a demand on them. Arrays are [nodes, lanes]."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.blocks.arcs import Arcs
from jaxmcf_kernels.blocks.semirings import Lengths
from jaxmcf_kernels.runtime.device import add, take

TIE = 2.0**-44  # of a distance: more than its rounding error, whatever the order of the additions


def parent_arcs(arcs: Arcs, cost: Array, distance: Array, origins: Array) -> Array:
    """Each node's arc in its lane's tree; NONE at the origin, and where no path leads.

    `cost` is [arcs, lanes], or [arcs, 1] if all lanes share it. A node takes its cheapest arc in. Those arcs
    form no loop if each comes from a smaller distance. Where one does not, as on a loop that costs nothing,
    the tree grows on from there breadth first, over the arcs that are tight.
    """

    def at_tail(values: Array, arc: Array) -> Array:
        return take(values, take(arcs.tail, arc))

    def at_head(values: Array, arc: Array) -> Array:
        return take(values, take(arcs.head, arc))

    def arrival(arc: Array) -> Array:
        return at_tail(distance, arc) + take(cost, arc)

    def first_arc(is_fit: Callable[[Array], Array]) -> Array:
        least = arcs.into.semiring_total(lambda arc: Lengths(jnp.where(is_fit(arc), arc[..., None], spare)))
        return jnp.where(least.length < spare, least.length, NONE)

    def grow(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        parent, is_loose, _ = carry
        tight = first_arc(
            lambda arc: ~at_tail(is_loose, arc) & (arrival(arc) <= (1 + TIE) * at_head(distance, arc))
        )
        joins = is_loose & (tight != NONE)
        return jnp.where(joins, tight, parent), is_loose & ~joins, joins.any()

    spare, cheapest = len(arcs.tail) - 1, arcs.into.semiring_total(lambda arc: Lengths(arrival(arc))).length
    parent = first_arc(
        lambda arc: (
            (arrival(arc) == at_head(cheapest, arc)) & (at_tail(distance, arc) < at_head(distance, arc))
        )
    )
    needs_one = (distance < jnp.inf) & (jnp.arange(arcs.nodes)[:, None] != origins)
    is_loose = needs_one & (distance >= jnp.where(needs_one & (parent == NONE), distance, jnp.inf).min(0))
    parent = lax.while_loop(lambda carry: carry[2], grow, (parent, is_loose, is_loose.any()))[0]
    return jnp.where(needs_one, parent, NONE)


def tree_flows(arcs: Arcs, parent: Array, demand: Array) -> Array:
    """[arcs, lanes]: the flow that brings each node its `demand` along the trees.

    An arc carries the demand of its head's subtree. That is found by pointer doubling: after k rounds a node
    holds the demand of 2 ** k generations.
    """
    spare, lane = len(parent) - 1, jnp.arange(parent.shape[1], dtype=jnp.int32)

    def double(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total, ancestor = carry
        passed = jnp.where(ancestor == spare, 0.0, total)
        return add(total, (ancestor, lane), passed), take(ancestor, (ancestor, lane))

    ancestor = jnp.where(parent == NONE, spare, take(arcs.tail, jnp.maximum(parent, 0)))
    total = lax.while_loop(lambda carry: carry[1].min() < spare, double, (demand, ancestor))[0]
    is_tree_arc = take(parent, arcs.head) == jnp.arange(len(arcs.head))[:, None]
    return jnp.where(is_tree_arc, take(total, arcs.head), 0.0)
