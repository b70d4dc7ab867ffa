"""Logit loadings over candidate paths, in plain JAX. Each pair takes the soft minimum over its own list."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.blocks.response import Response, least_cost, respond
from jaxmcf_kernels.blocks.soft_router import NEGLIGIBLE_FLOW, Settings, Tape
from jaxmcf_kernels.paths.path_lists import PathLists
from jaxmcf_kernels.runtime.device import take
from jaxmcf_kernels.soft.circuit import SoftLoading

BYTES_PER_PREFIX = 6 * 8  # for each column of the covariance that is in progress
FEW_COLUMNS = 16
MOST_EXACT_TERMS = 2**28  # columns times prefixes; beyond that, conjugate gradients take less time


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ListRouter:
    """A `SoftRouter` for pairs with candidate paths. Its factors are the paths' costs.

    Sums along paths are by pointer doubling on the tree of prefixes, to which an empty one is added last.
    """

    arc: Any  # [prefixes]; each one's last arc
    ancestor: Any  # [rounds, prefixes + 1]; in round k, the prefix that is 2 ** k arcs shorter
    prefix: Any  # [paths]; the one that is the whole path
    pair: Any  # [paths]; ascending
    settings: Settings = field(metadata={"static": True})

    @classmethod
    def of(cls, lists: PathLists, settings: Settings) -> "ListRouter":
        """Lay out the lists on the host."""
        empty = len(lists.arc)
        ancestors = [np.append(np.where(lists.parent == NONE, empty, lists.parent), empty)]
        while (further := ancestors[-1][ancestors[-1]]).min() < empty:
            ancestors.append(further)
        return cls(
            lists.arc, np.array(ancestors, np.int32), lists.path, lists.pair().astype(np.int32), settings
        )

    @staticmethod
    def roomy_memory(lists: PathLists, watched: int) -> int:
        """The bytes with which a few columns of a covariance of this size are found at a time."""
        return BYTES_PER_PREFIX * (FEW_COLUMNS * len(lists.arc) + watched**2)

    def factor(self, arc_cost: Array) -> Array:
        own = jnp.append(take(arc_cost, self.arc), 0.0)
        return take(
            lax.scan(lambda total, up: (total + take(total, up), None), own, self.ancestor)[0], self.prefix
        )

    def load(self, factors: Array, amount: Array, penalty: Array) -> tuple[SoftLoading, None]:
        _, share, pairs = self._split(Tape(factors, amount, penalty, None))
        return SoftLoading(
            pairs.value, self._on_arcs(share * take(pairs.sent, self.pair)), pairs.penalties
        ), None

    def shortest(self, arc_cost: Array, amount: Array, penalty: Array) -> Array:
        distance = jax.ops.segment_min(self.factor(arc_cost), self.pair, len(amount), True)
        return least_cost(amount, penalty, distance, is_fair=self.settings.is_fair)

    def response(self, tape: Tape, arc_change: Array, growth: Array) -> Array:
        (_, share, pairs), detour = self._split(tape), self.factor(arc_change)
        rise = jnp.zeros(len(tape.amount))
        for _ in range(2):  # the second pass takes out the first's rounding error
            mean = jax.ops.segment_sum(share * detour, self.pair, len(rise), True)
            rise, detour = rise + mean, detour - take(mean, self.pair)
        unsent = pairs.variance * (rise - growth * pairs.threshold)
        return self._on_arcs(share * (take(pairs.sent, self.pair) * detour + take(unsent, self.pair)))

    def covariance(self, tape: Tape, arc: Array) -> Array:
        def column(one: Array) -> Array:
            response = self.response(tape, 1.0 * (jnp.arange(self.settings.arcs) == one), jnp.zeros(()))
            return jnp.where(arc == NONE, 0.0, response[arc])

        at_once = self.settings.memory // (BYTES_PER_PREFIX * (len(self.arc) + self.settings.arcs))
        return lax.map(column, arc, batch_size=max(1, min(at_once, len(arc))))

    def hessian_for(self, watched: int) -> str | None:
        return "exact" if watched * len(self.arc) <= MOST_EXACT_TERMS else None

    def distances(self, tape: Tape) -> Array:
        return self._split(tape)[0]

    def by_path(self, tape: Tape) -> Array:
        """[paths]: the flows of `load`."""
        _, share, pairs = self._split(tape)
        return share * take(pairs.sent, self.pair)

    def _split(self, tape: Tape) -> tuple[Array, Array, Response]:
        """The pairs' soft distances, the paths' shares, and the pairs' answers."""
        cost, count = tape.factors, len(tape.amount)
        least = jax.ops.segment_min(cost, self.pair, count, True)
        weight = jnp.where(cost < jnp.inf, jnp.exp(take(least, self.pair) - cost), 0.0)
        weight = jnp.where(weight < NEGLIGIBLE_FLOW, 0.0, weight)
        total = jnp.maximum(jax.ops.segment_sum(weight, self.pair, count, True), 1.0)
        distance = least - jnp.log(total)
        pairs = respond(tape.amount, tape.penalty, distance, is_fair=self.settings.is_fair)
        return distance, weight / take(total, self.pair), pairs

    def _on_arcs(self, path_flow: Array) -> Array:
        """[arcs]: the transpose of `factor`."""
        return jax.linear_transpose(self.factor, jnp.zeros(self.settings.arcs))(path_flow)[0]
