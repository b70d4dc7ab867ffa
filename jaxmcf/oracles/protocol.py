"""What a method may ask of an oracle. Costs and loads are over the standard form's rows."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxmcf.formulation.answer import Flows
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.model.checks import Floats, Ints

Table = Any  # an array, dense or CSR, with a row for each column of a master


@dataclass(frozen=True, eq=False)
class Routing:
    """The cheapest routing of all demand at some costs. Demand that has no path loads nothing.

    Attributes:
        flow: the load of each arc.
        cost: flow times arc cost, in all. It is inf if some demand has no path, and -inf if a loop pays for
            ever.
    """

    flow: Floats
    cost: float
    _distance: Callable[[], Floats] = field(repr=False)

    @cached_property
    def distance(self) -> Floats:
        """For each demand entry, the cost of its cheapest path: inf if it has none, and 0 if it needs none.

        For each of `Commodities`, the cost of its whole flow.
        """
        return self._distance()


class Columns(NamedTuple):
    """A cheapest routing as columns of a master: one for all demand, or one for each pair or commodity."""

    load: Table  # [blocks, rows]
    detail: Table  # [blocks, ...]; what `Pricer.flows` needs to rebuild each column's routes
    cost: float  # as in Routing

    def total(self) -> Floats:
        """[rows]: the load of the whole routing."""
        return np.asarray(self.load.sum(axis=0))


class Pricer(Protocol):
    """The pricing problem: route all demand at least cost, with no regard for the rows' limits."""

    backend: str
    algorithm: str
    devices: int

    def route(self, cost: Floats) -> Routing:
        """The cheapest routing at these costs of the rows. A cost of inf closes a row's arcs."""

    def columns(self, base: Floats, price: Floats, aggregated: bool) -> Columns:
        """The cheapest routing at the costs `base + price`; as one column if `aggregated`."""

    def flows(self, block: Ints, detail: Table, weights: Floats) -> Flows:
        """The flows of a convex combination of columns, whose weights add up to 1 in each block."""

    def potentials(self, cost: Floats) -> Floats | None:
        """[commodities, nodes]: the duals that prove `route`'s cost. None where shortest paths prove it."""

    def opening_prices(self, cost: Floats) -> Floats:
        """[rows]: for each shut row, a price at which no commodity would gain by using it."""

    def widen(self) -> None:
        """From now on, send more round any loop that pays without end, so that its next column is new."""


class CheapestPaths(NamedTuple):
    """One path for each pair that has to move, and can. Path i takes `arcs[first[i] : first[i + 1]]`."""

    pair: Ints
    distance: Floats
    first: Ints
    arcs: Ints


class PairPricer(Pricer):
    """A `Pricer` for a `PairDemand`. It routes every pair in full, whatever its penalty."""

    form: StandardForm
    demand: PairDemand

    @abstractmethod
    def paths(self, cost: Floats) -> CheapestPaths:
        """The paths of the cheapest routing at these costs of the rows."""

    def potentials(self, cost: Floats) -> None:
        return None

    def opening_prices(self, cost: Floats) -> Floats:
        """An arc that costs as much as the longest distance, capped by its penalty, helps no pair.

        If some pair has no path without the shut rows, any positive price on them proves that.
        """
        is_shut = self.form.rows.is_shut
        distance = self.route(np.where(is_shut, np.inf, cost)).distance
        longest = np.minimum(distance, self.demand.penalty).max(initial=0.0)
        return np.where(is_shut, np.maximum(longest - cost, 0.0) if longest < np.inf else cost < np.inf, 0.0)

    def widen(self) -> None:
        """No loop pays here, so there is nothing to do."""
