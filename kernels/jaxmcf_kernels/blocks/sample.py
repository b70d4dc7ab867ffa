"""A sample of a logit loading's covariance on some watched arcs. It is positive semidefinite.

The covariance is the sum of `flow * d d'` over all cells of an arc and an origin, where d is the change that
ending by that arc makes to the expected uses E of `hessian`. Pairs whose amounts respond add
`variance * E E'`. A term's importance is its size along a few random probes.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.blocks.hessian import Watched
from jaxmcf_kernels.blocks.layout import Batch
from jaxmcf_kernels.blocks.logit import Loaded, Walks
from jaxmcf_kernels.runtime.device import add, take
from jaxmcf_kernels.soft.circuit import Sampling

STRATA = 13  # of each arc
STRATUM_SHIFT = 49  # leaves three bits of a mantissa, so numbers within a tenth mostly share a stratum
FLATTENING = 0.5  # a stratum's quota is its importance to this power, so that small ones are seldom missed
TINY = 1e-300
Scores = tuple[Array, Array, Array]  # of the cells and of the pairs, with the last probe's rise


def sampled_rows(
    watched: Watched,
    walks: Walks,
    batch: Batch,
    loaded: Loaded,
    sampling: Sampling,
    samples: int,
    is_elastic: bool,
) -> Array:
    """[rows, watched + 1]: rows whose Gram matrix estimates one batch's covariance.

    The last column is each row along `sampling.arc_change`, so the same Gram matrix holds that drift.
    """
    arcs, pairs, reaching = walks.solver.arcs, loaded.pairs, watched.reaching(walks)

    def add_probe(carry: Scores, probe: tuple[Array, Array]) -> tuple[Scores, None]:
        (of_cells, of_pairs, _), (direction, counts) = carry, probe
        rise = walks.expected(direction)
        of_cells += jnp.where(counts, walks.detours(direction, rise) ** 2, 0.0)
        of_pairs += jnp.where(counts, take(rise, (batch.end, batch.lane)) ** 2, 0.0)
        return (of_cells, of_pairs, rise), None

    flow = walks.flow(loaded.visits, jnp.arange(len(arcs.tail)))
    directions = jnp.vstack((sampling.probes, sampling.arc_change))
    zeros = jnp.zeros_like(flow), jnp.zeros(len(batch.end)), jnp.zeros_like(loaded.visits)
    of_cells, of_pairs, rise = lax.scan(
        add_probe, zeros, (directions, jnp.arange(len(directions)) < len(sampling.probes))
    )[0]

    def expected(node: Array, lane: Array) -> Array:
        return jnp.column_stack((watched.uses(walks, reaching, node, lane), take(rise, (node, lane))))

    arc, lane, counted = _cells(flow, of_cells, samples)
    own = jnp.column_stack((arc[:, None] == watched.arc, take(sampling.arc_change, arc)))
    rows = (expected(take(arcs.tail, arc), lane) + own - expected(take(arcs.head, arc), lane)) * jnp.sqrt(
        counted
    )[:, None]
    lanes = jnp.arange(len(batch.origin))  # at an origin, the empty walk is one more way of ending there
    starting = (
        expected(batch.origin, lanes) * jnp.sqrt(add(jnp.zeros(len(lanes)), batch.lane, pairs.sent))[:, None]
    )
    rows = jnp.vstack((rows, starting))
    if not is_elastic:
        return rows
    slot, _, importance = _systematic(pairs.variance * of_pairs, samples)
    more = (
        expected(take(batch.end, slot), take(batch.lane, slot))
        .at[:, -1]
        .add(-sampling.growth * take(pairs.threshold, slot))
    )
    return jnp.vstack((rows, more * jnp.sqrt(importance / jnp.maximum(take(of_pairs, slot), TINY))[:, None]))


def _cells(flow: Array, felt: Array, samples: int) -> tuple[Array, Array, Array]:
    """The arcs and lanes of some cells, and the flow that each stands for.

    `felt` [arcs, lanes] is the square of d along the probes. Origins whose walks split round the same cycle
    have the same d, so that number sorts an arc's cells into strata.
    """
    stratum = (lax.bitcast_convert_type(felt, jnp.int64) >> STRATUM_SHIFT).astype(jnp.int32) % STRATA
    importance, stratum = lax.optimization_barrier((flow * felt, stratum.astype(jnp.int8)))
    total = jnp.stack([jnp.where(stratum == one, importance, 0.0).sum(1) for one in range(STRATA)], 1)
    chosen, position, mass = _systematic(total.ravel(), samples)
    arc, own = jnp.divmod(chosen, STRATA)
    running = jnp.cumsum(jnp.where(take(stratum, arc) == own[:, None], take(importance, arc), 0.0), 1)
    lane = jnp.argmax(running >= position[:, None] * running[:, -1:], 1)
    return arc, lane, mass / jnp.maximum(take(felt, (arc, lane)), TINY)


def _systematic(mass: Array, samples: int) -> tuple[Array, Array, Array]:
    """Evenly spaced samples of some strata, whose quotas are in proportion to `mass ** FLATTENING`.

    Returns each sample's stratum, its position there from 0 to 1, and the mass that it stands for.
    """
    quota = mass**FLATTENING
    ends = jnp.cumsum(quota) * (scale := samples / jnp.maximum(quota.sum(), TINY))
    point = jnp.arange(samples) + 0.5
    chosen = jnp.minimum(jnp.searchsorted(ends, point, method="scan_unrolled"), len(mass) - 1)
    quota, end = scale * take(quota, chosen), take(ends, chosen)
    first = jnp.ceil(end - quota - 0.5)
    count = jnp.maximum(jnp.ceil(end - 0.5) - first, 1.0)
    return (
        chosen,
        jnp.clip((point - first) / count, TINY, 1.0),
        take(mass, chosen) / count / jnp.clip(quota, TINY, 1.0),
    )
