"""What a method may ask of an oracle. Costs and loads are over the coupling's rows, arcs first."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.coupling import Coupling
from jaxmcf.model.solution import Routes

Table = Any  # an array, dense or CSR, with a row for each column


@dataclass(frozen=True, eq=False)
class Routing:
    """Demand that has no way loads nothing, and makes `cost` inf. A loop that pays for ever makes it -inf."""

    flow: Floats  # [arcs]
    cost: float  # flow times arc cost, in all
    _distance: Callable[[], Floats] = field(repr=False)

    @cached_property
    def distance(self) -> Floats:
        """For each demand entry, the cost of its cheapest path: inf if none, 0 if it needs none.
        For each of `Commodities`, the cost of its whole flow."""
        return self._distance()


class Columns(NamedTuple):
    """A cheapest routing in blocks, whose loads add up: one for all demand, or one for each commodity."""

    load: Table  # [blocks, rows]
    detail: Table  # what `routes` needs
    cost: float  # as in Routing

    def total(self) -> Floats:
        return np.asarray(self.load.sum(axis=0))


class Pricer(Protocol):
    backend: str
    algorithm: str
    devices: int
    coupling: Coupling

    def route(self, cost: Floats) -> Routing: ...

    def columns(self, base: Floats, price: Floats, aggregated: bool) -> Columns:
        """At the costs `base + price`."""

    def routes(self, block: Ints, detail: Table, weights: Floats) -> Routes:
        """Of a mix of columns, whose weights add up to 1 in each block."""

    def potentials(self, cost: Floats) -> Floats | None:
        """What proves the cost of `route`, where shortest paths would not."""

    def opening_prices(self, cost: Floats) -> Floats:
        """For each shut row, a price at which no commodity would gain by it."""

    def widen(self) -> None:
        """Send more round a loop that pays without end, from now on."""


def total_cost(arc_cost: Floats, flow: Floats) -> float:
    """A closed arc carries nothing, and adds nothing."""
    return float((np.where(flow != 0, arc_cost, 0.0) * flow).sum())
