"""The stages of a lexicographic goal. Each is an LP, whose optimum all later stages must keep.

Arrays are over the pairs that have a path. A stage ends when no path would improve its LP, and its prices are
then its proof.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from jaxmcf.methods.filling.pool import Program, Vertex
from jaxmcf.model.checks import Bools, Floats, Ints
from jaxmcf.model.limits import BLOCKED

KEPT = 1 - 1e-11  # of an earlier stage's optimum. The rest is room for the LP's rounding
NEWTON_GAP = 0.1  # of the tolerance: the share of the priced capacity that a level may leave unused


class Stage(NamedTuple):
    """The proof of one stage."""

    price: Floats  # [rows]
    multiplier: Floats  # [priorities]; under throughput, on the totals of those that come first
    gap: float
    total: Floats  # [priorities]; under throughput, the stage's optimum in its own place


@dataclass(frozen=True, eq=False)
class Sequence:
    """What the pairs send so far, and the stages that have ended."""

    amount: Floats
    weight: Floats
    rank: Ints  # of each pair's priority, from 0
    ranks: int
    sent: Floats
    is_open: Bools  # whether a stage to come may raise what the pair sends
    stages: tuple[Stage, ...] = ()

    @property
    def is_served(self) -> Bools:
        """The open pairs of the first priority that has any."""
        return self.is_open & (self.rank == self.rank[self.is_open].min(initial=self.ranks))

    @property
    def most_sent(self) -> Floats:
        """The most that each pair can send once the last stage has ended."""
        return self.amount

    def program(self, cost: Floats) -> Program:
        """Return the LP of the present stage; after the last one, that of the least `cost` of the rows."""
        raise NotImplementedError

    def at(self, program: Program, vertex: Vertex) -> Self:
        """Return the sequence with the amounts of that LP's optimum."""
        return replace(self, sent=np.clip(program.fixed + program.direction @ vertex.z, 0.0, self.amount))

    def worth(self, vertex: Vertex) -> Floats:
        """Return the most that each pair's path may cost at the vertex's prices, and still be of use."""
        raise NotImplementedError

    def ended(self, vertex: Vertex, distance: Floats, limit_value: float, tol: float) -> Self:
        """Return the sequence after a vertex that no path improves. `distance` is at its prices."""
        raise NotImplementedError

    def released(self, vertex: Vertex, limited: Ints) -> Vertex:
        """Return the last vertex of a stage, with a basis that suits the next one."""
        return vertex


class MaxMin(Sequence):
    """A stage raises the level `sent / weight` of the open pairs, and closes those that its prices block.

    Pairs reach their amounts on the way, so the loads are concave in the level. Each LP takes their tangent,
    which is Newton's method from below.
    """

    @property
    def most_sent(self) -> Floats:
        return self.sent

    def program(self, cost: Floats) -> Program:
        is_served, none = self.is_served, np.zeros(0)
        if not is_served.any():
            no_growth = sparse.csc_array((len(self.sent), 0))
            return Program(self.sent, no_growth, none, none, none, sparse.csr_array((0, 0)), none, cost)
        slope = is_served * self.weight / self.weight[is_served].sum()
        room = (self.amount - self.sent)[is_served] / slope[is_served]
        bounds = np.zeros(1), np.array([2 * room.max()])
        direction, no_totals = sparse.csc_array(slope[:, None]), sparse.csr_array((0, 1))
        return Program(self.sent, direction, np.ones(1), *bounds, no_totals, none, 0 * cost)

    def at(self, program: Program, vertex: Vertex) -> Self:
        later = super().at(program, vertex)
        return replace(later, is_open=self.is_open & (later.sent < self.amount))

    def worth(self, vertex: Vertex) -> Floats:
        return np.where((self.sent > 0) | self.is_served, np.inf, 0.0)

    def ended(self, vertex: Vertex, distance: Floats, limit_value: float, tol: float) -> Self:
        is_served, unused = self.is_served, limit_value - float(distance @ self.sent)
        is_blocked = is_served & (distance > BLOCKED * vertex.price.max())
        is_exact = vertex.load @ vertex.price <= (distance @ self.sent) * (1 + NEWTON_GAP * tol)
        if not (is_blocked.any() and is_exact):
            return self
        stage = Stage(
            vertex.price, np.zeros(self.ranks), max(unused, 0.0) / limit_value, np.zeros(self.ranks)
        )
        sent = np.where(is_blocked, KEPT * self.sent, self.sent)
        return replace(self, sent=sent, is_open=self.is_open & ~is_blocked, stages=(*self.stages, stage))

    def released(self, vertex: Vertex, limited: Ints) -> Vertex:
        """The next rise loads no priced row, so the slack of one takes its place in the basis."""
        limits = vertex.is_basic.limits | (np.arange(len(limited)) == vertex.price[limited].argmax())
        return vertex._replace(is_basic=vertex.is_basic._replace(z=np.zeros(1, np.bool_), limits=limits))


class ByPriority(Sequence):
    """A stage maximises `weight @ sent` over one priority, while each earlier one keeps its total."""

    def program(self, cost: Floats) -> Program:
        count, closed = len(self.sent), np.flatnonzero(~self.is_open)
        totals = sparse.csr_array((self.weight[closed], (self.rank[closed], closed)), (self.ranks, count))
        upper, cost = self.amount * (self.is_served | ~self.is_open), cost * (not self.is_open.any())
        least = KEPT * np.sum([np.zeros(self.ranks), *(stage.total for stage in self.stages)], axis=0)
        direction, zeros = sparse.eye_array(count, format="csc"), np.zeros(count)
        return Program(zeros, direction, self.weight * self.is_served, zeros, upper, totals, least, cost)

    def worth(self, vertex: Vertex) -> Floats:
        return self.weight * (self.is_served + ~self.is_open * vertex.multiplier[self.rank])

    def ended(self, vertex: Vertex, distance: Floats, limit_value: float, tol: float) -> Self:
        worth, is_served = self.worth(vertex), self.is_served
        reached, bound = (
            float(worth @ self.sent),
            limit_value + float(self.amount @ (worth - distance).clip(0)),
        )
        total = np.bincount(self.rank, self.weight * self.sent * is_served, self.ranks).astype(float)
        stage = Stage(vertex.price, vertex.multiplier, max(bound - reached, 0.0) / (reached or 1.0), total)
        return replace(self, is_open=self.is_open & ~is_served, stages=(*self.stages, stage))
