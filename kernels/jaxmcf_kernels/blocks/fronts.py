"""The supernodal solver. Each stage of its plan is a few batched products of dense blocks.

A walk climbs from its origin through the fronts above it, and descends to its end. Within a front's own nodes
it may go round any loop, so every walk is counted, once.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxmcf_kernels.blocks.arcs import Arcs, Numbers
from jaxmcf_kernels.blocks.plan import PADDING, Plan, Stage
from jaxmcf_kernels.blocks.semirings import Weights, fold
from jaxmcf_kernels.blocks.solver import Factors

MOST_SQUARINGS = 24  # a sum that walks of 2 ** 24 steps still change has no limit


class Block(NamedTuple, Generic[Numbers]):
    """A stage's factors: sums over the walks that stay within a front's subtree between their ends."""

    within: Numbers  # [fronts, own, own]
    up: Numbers  # [fronts, own, boundary]
    down: Numbers  # [fronts, boundary, own]


class Fronts(NamedTuple):
    """A `Solver` by elimination."""

    arcs: Arcs
    plan: Plan

    def factor(self, arc: Numbers) -> Factors[Numbers]:
        stages, blocks, converges = self.plan.stages, [], jnp.array(True)
        cells = arc.plain(jnp.full(sum(stage.cells for stage in stages), jnp.inf))
        cells = cells.added_at(self.plan.cell_of_arc, arc[:, 0])
        for stage in stages:
            block, update, has_limit = _eliminated(stage, cells[: stage.cells])
            blocks.append(block)
            converges &= has_limit
            if stage is not stages[-1]:
                cells = cells[stage.cells :].added_at(stage.update, update)
        return Factors(arc, tuple(blocks), converges)

    def from_origins(self, factors: Factors[Numbers], origins: Array) -> tuple[Numbers, Array]:
        found, lane = self.arcs.starts(type(factors.arc), origins), jnp.arange(len(origins))[:, None]
        both = list(zip(self.plan.stages, factors.blocks, strict=True))
        for stage, block in both:  # an origin climbs through at most one front of a stage
            front, size = stage.front_above[origins], stage.own.shape[1]
            members = jnp.hstack((stage.own, stage.boundary)).at[front].get(mode="fill", fill_value=PADDING)
            before = found[members, lane]
            reached = (before[:, None, :size] @ block.within.joined(block.up, 2)[front])[:, 0]
            after = reached[:, :size].joined(reached[:, size:] + before[:, size:], 1)
            found = found.set_at((members, lane), after)
        for stage, block in both[-2::-1]:
            descended = block.down.map(jnp.matrix_transpose) @ found[stage.boundary]
            found = found.set_at(stage.own, found[stage.own] + descended)
        return found, factors.converges

    def to_ends(self, factors: Factors[Weights], potential: Array, seed: Array) -> Array:
        def product(weight: Weights, start: Array, end: Array, values: Array) -> Array:
            """[fronts, starts, lanes]: the reduced weights of a block, times the values at its ends."""
            low = _rows(potential, start)[:, :, None]
            at_ends = (_rows(part, end)[:, None] for part in (potential, values))
            return fold(
                jnp.add,
                lambda weight, high, value: weight.scaled(high - low) * value,
                (weight[..., None], *at_ends),
                2,
            )

        both, values = list(zip(self.plan.stages, factors.blocks, strict=True)), seed
        for stage, block in both[:-1]:
            more = product(block.down, stage.boundary, stage.own, values)
            values = values.at[stage.boundary].add(more, **_DROPPING)
        for stage, block in both[::-1]:
            members = jnp.hstack((stage.own, stage.boundary))
            own = product(block.within.joined(block.up, 2), stage.own, members, values)
            values = values.at[stage.own].set(own, unique_indices=True, **_DROPPING)
        return values

    def reversed(self, factors: Factors[Weights]) -> tuple["Fronts", Factors[Weights]]:
        blocks = (
            jax.tree.map(jnp.matrix_transpose, Block(within, down, up)) for within, up, down in factors.blocks
        )
        return Fronts(self.arcs.reversed(), self.plan), factors._replace(blocks=tuple(blocks))

    @property
    def terms(self) -> int:
        return sum(stage.cells for stage in self.plan.stages)

    @property
    def lane_cells(self) -> int:
        shapes = ((*stage.own.shape, stage.boundary.shape[1]) for stage in self.plan.stages)
        return max(max(fronts, own) * (own + boundary) for fronts, own, boundary in shapes)


_DROPPING: dict[str, Any] = {"mode": "drop", "wrap_negative_indices": False}


def _rows(table: Array, nodes: Array) -> Array:
    return table.at[nodes].get(mode="clip", wrap_negative_indices=False)


def _eliminated(stage: Stage, cells: Numbers) -> tuple[Block[Numbers], Numbers, Array]:
    """A stage's factors, the walks between its boundary nodes, and whether the closures converged."""
    (fronts, size), width = stage.own.shape, stage.boundary.shape[1]
    split = fronts * size * (size + width)
    rows = cells.map(lambda part: part[:split].reshape(fronts, size, size + width))
    columns = cells.map(lambda part: part[split:].reshape(fronts, width, size))
    within, has_limit = _closure(rows[:, :, :size])
    up = within @ rows[:, :, size:]
    from_boundary = columns @ within.joined(up, 2)
    return Block(within, up, from_boundary[:, :, :size]), from_boundary[:, :, size:], has_limit


def _closure(step: Numbers) -> tuple[Numbers, Array]:
    """`I + step + step @ step + ...` for a stack of matrices, and whether that has a limit.

    It uses repeated squaring: each round doubles the steps of the walks that have been counted.
    """
    size = step.length.shape[1]
    identity = step.plain(
        jnp.broadcast_to(jnp.where(jnp.eye(size, dtype=bool), 0.0, jnp.inf), step.length.shape)
    )

    def double(carry: tuple[Array, Numbers, Numbers, Array]) -> tuple[Array, Numbers, Numbers, Array]:
        squarings, total, power, _ = carry
        products = power @ total.joined(power, 2)
        longer = total + products[:, :, :size]
        return squarings + 1, longer, products[:, :, size:], longer.exceeds(total)

    _, total, _, has_changed = lax.while_loop(
        lambda carry: carry[3] & (carry[0] < MOST_SQUARINGS),
        double,
        (jnp.int32(0), identity, step, jnp.array(True)),
    )
    return total, ~has_changed
