"""The logit loading of one batch of origins over all walks, and its derivative.

Let Z[v] be the weight of all walks from an origin to node v. Of the flow that reaches v, an arc from u brings
the share `Z[u] * weight of the arc / Z[v]`. Only differences of whole lengths enter that, so the shares into
a node add up to 1 at any temperature. Arrays are [nodes, lanes] unless a comment says otherwise.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.blocks.layout import Batch
from jaxmcf_kernels.blocks.response import Response
from jaxmcf_kernels.blocks.semirings import Weights
from jaxmcf_kernels.blocks.solver import Factors, Solver
from jaxmcf_kernels.runtime.device import add, take


class Walks(NamedTuple):
    """All walks from some origins, as a Markov chain that runs back from any node to the origin."""

    solver: Solver
    factors: Factors[Weights]
    weight: Weights  # Z

    def share(self, arc: Array) -> Array:
        """[..., lanes]: the share of the flow into their heads that these arcs bring."""
        arcs, mantissa = self.solver.arcs, self.weight.mantissa
        ratio = take(mantissa, take(arcs.tail, arc)) / take(mantissa, take(arcs.head, arc))
        return ratio * arcs.reduced(self.factors.arc, self.weight.length, arc)

    def flow(self, visits: Array, arc: Array) -> Array:
        """[..., lanes]: the flows on these arcs, where the nodes have these `visits`."""
        return self.share(arc) * take(visits, take(self.solver.arcs.head, arc))

    def visits(self, demand: Array) -> Array:
        """The flow that reaches each node, if this `demand` ends at each. JAX can transpose it."""
        arcs = self.solver.arcs

        def ending(visits: Array) -> Array:
            return visits - arcs.out_of.total(lambda arc: self.flow(visits, arc))

        return lax.custom_linear_solve(
            ending, demand, lambda _, demand: self._back(demand), lambda _, gain: self._onward(gain)
        )

    def expected(self, arc_value: Array) -> Array:
        """The expected sum of `arc_value` [arcs] over a walk to each node. JAX can transpose it."""
        arcs = self.solver.arcs

        def last_step(total: Array) -> Array:
            return total - arcs.into.total(lambda arc: self.share(arc) * take(total, take(arcs.tail, arc)))

        gain = arcs.into.total(lambda arc: self.share(arc) * take(arc_value, arc)[..., None])
        return lax.custom_linear_solve(
            last_step, gain, lambda _, gain: self._onward(gain), lambda _, demand: self._back(demand)
        )

    def detours(self, arc_value: Array, expected: Array) -> Array:
        """[arcs, lanes]: how much more of `arc_value` than `expected` a walk gathers by ending on an arc."""
        arcs = self.solver.arcs
        return take(expected, arcs.tail) + arc_value[:, None] - take(expected, arcs.head)

    def _back(self, demand: Array) -> Array:
        length, mantissa = self.weight.length, self.weight.mantissa
        return mantissa * self.solver.to_ends(self.factors, length, demand / mantissa)

    def _onward(self, gain: Array) -> Array:
        (solver, factors), mantissa = self.solver.reversed(self.factors), self.weight.mantissa
        return solver.to_ends(factors, -self.weight.length, gain * mantissa) / mantissa


class Loaded(NamedTuple):
    """What a batch's loading leaves for its derivatives."""

    weight: Weights
    visits: Array
    pairs: Response  # by slot


def at_ends(batch: Batch, like: Array, amount: Array) -> Array:
    """The amounts of the batch's slots, at their destinations and in their lanes."""
    return add(jnp.zeros(like.shape), (batch.end, batch.lane), amount)


def driven_away(walks: Walks, batch: Batch, loaded: Loaded, arc_change: Array, growth: Array) -> Array:
    """[arcs]: the flow that a rise in the arcs' costs drives away, to first order: the covariance times it.

    The penalties rise too, by the share `growth`.
    """
    arcs, every_arc, pairs = walks.solver.arcs, jnp.arange(len(arc_change)), loaded.pairs
    rise = walks.expected(arc_change)
    moved = walks.flow(loaded.visits, every_arc) * walks.detours(arc_change, rise)
    # The moves into a node add up to 0, unless walks start there. Taking them off cancels their rounding.
    leaving, entering = (stars.total(lambda arc: take(moved, arc)) for stars in (arcs.out_of, arcs.into))
    entering = jnp.where(jnp.arange(arcs.nodes)[:, None] == batch.origin, 0.0, entering)
    unsent = pairs.variance * (take(rise, (batch.end, batch.lane)) - growth * pairs.threshold)
    upstream = walks.visits(leaving - entering + at_ends(batch, rise, unsent))
    return (moved + walks.flow(upstream, every_arc)).sum(1)
