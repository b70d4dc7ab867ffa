"""Demand that is given by its trip ends, and distributed together with the assignment."""

import contextlib
import copy
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import LARGEST, MAX_CELLS, Floats, Label, Labels, Repeated
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import EntryError, InputError
from jaxmcf.model.network import Network, node_positions

ZONE = "zone"
ROUNDED = 1e-9  # totals that differ by this share are balanced without a word

ByClass = ArrayLike | Mapping[Label, ArrayLike]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Gravity(Demand):
    """A doubly constrained gravity model: `trips[i, j] = a[i] * b[j] * exp(-beta * cost[i, j])`.

    The costs are those of the equilibrium that these trips make. With classes, give `{class: value}` for
    `productions`; the attractions and `beta` may then be given so too. Each class is distributed by itself.

    Args:
        zones: zones of the network, or nodes.
        productions, attractions: the trips that start and end in each zone. If their totals differ, the
            attractions are scaled to the productions, with a warning.
        beta: > 0, for a unit of cost.
        intrazonal: the cost of a trip within a zone. True for half that to the nearest other zone in the
            empty network; False for no such trips; or a number for each zone.

    Attributes:
        origin, destination, user_class: an entry for each cell of each class's matrix, row by row.
        amount: the trips spread evenly over those. `Solution.trips()` has the distribution.
        penalty, weight, priority: None.

    Example:
        >>> Gravity(["a", "b"], productions=[10, 30], attractions=[20, 20], beta=0.1)
        Gravity(2 zones, 40 trips)
    """

    zones: Labels
    productions: Any
    attractions: Any
    beta: Any
    intrazonal: bool | Floats
    origin: Labels = field(init=False)
    destination: Labels = field(init=False)
    amount: Floats = field(init=False)
    penalty: None = field(init=False)
    user_class: Labels | None = field(init=False)
    weight: None = field(init=False)
    priority: None = field(init=False)

    def __init__(
        self,
        zones: ArrayLike,
        productions: ByClass,
        attractions: ByClass,
        beta: float | Mapping[Label, float],
        intrazonal: bool | ArrayLike = True,
    ) -> None:
        names = checks.labels(zones, "zones", ZONE)
        classes: list[Any] = [*productions] if isinstance(productions, Mapping) else [None]
        if not 0 < len(classes) * len(names) ** 2 <= MAX_CELLS:
            raise InputError(
                f"a Gravity takes 1 to {MAX_CELLS:,} cells, not {len(classes) * len(names) ** 2:,}"
            )
        checks.require(checks.is_first(names), ZONE, names, "the zone {} is listed twice")
        starts, ends, betas = (
            _by_class(own, classes, name)
            for own, name in ((productions, "productions"), (attractions, "attractions"), (beta, "beta"))
        )
        for own in classes:
            checks.setting(betas[own], "beta", least=1 / LARGEST, most=LARGEST)
            is_shared = own is not None and not isinstance(attractions, Mapping)
            starts[own] = _each(starts[own], "productions", names)
            ends[own] = _balanced(starts[own], _each(ends[own], "attractions", names), is_quiet=is_shared)
        if not isinstance(intrazonal, bool | np.bool_):
            intrazonal = _each(intrazonal, "intrazonal", names, inf_means="no such trips")
        given = {"productions": starts, "attractions": ends, "beta": betas}
        checks.set_fields(self, **{name: own.get(None, own) for name, own in given.items()})
        checks.set_fields(self, zones=names, intrazonal=intrazonal)
        _set_cells(self, names)

    def __repr__(self) -> str:
        return f"Gravity({len(self.zones)} zones, {self.amount.sum():g} trips)"


class TripEnds(NamedTuple):
    """A gravity model's numbers as arrays."""

    productions: Floats  # [classes, zones]
    attractions: Floats  # [classes, zones]
    beta: Floats  # [classes]
    intrazonal: Floats  # [zones]; NaN for half the cost to the nearest neighbour


def trip_ends(gravity: Gravity) -> TripEnds:
    """Return the model's numbers, with the classes in the order of its entries."""
    parts = gravity.productions, gravity.attractions, gravity.beta
    starts, ends, beta = (
        np.array([*own.values()] if isinstance(own, Mapping) else [own], float) for own in parts
    )
    own = gravity.intrazonal
    own = own if isinstance(own, np.ndarray) else np.full(len(gravity.zones), np.nan if own else np.inf)
    return TripEnds(starts, ends, beta, own)


def half_nearest(cost: Floats) -> Floats:
    """Return half the least cost from each zone to another, or 0 if none can be reached."""
    nearest = np.where(np.eye(cost.shape[-1], dtype=bool), np.inf, cost).min(axis=-1)
    return np.where(nearest < np.inf, nearest / 2, 0.0)


def placed(gravity: Gravity, network: Network) -> Gravity:
    """Return a copy whose entries run between the zones' nodes."""
    nodes = checks.labels([network.zones.get(zone, zone) for zone in gravity.zones.tolist()], "zones", ZONE)
    index = node_positions(network, nodes, "the zone", ZONE)
    checks.require(
        checks.is_first(index), ZONE, gravity.zones, "the zone {} is at the node of an earlier one"
    )
    _set_cells(gravity := copy.copy(gravity), nodes)
    return gravity


@contextlib.contextmanager
def naming_zones(demand: object) -> Iterator[None]:
    """Within this context, an error about one of a gravity model's zones calls it by its name."""
    try:
        yield
    except EntryError as fault:
        if fault.table != ZONE or not isinstance(demand, Gravity):
            raise
        zone = f"zone {demand.zones.item(fault.entry)!r}"
        raise InputError(f"the trip ends cannot be balanced at {zone}: {fault.complaint}") from None


def as_pairs(demand: Demand, amount: ArrayLike | None = None) -> Demand:
    """Return a gravity model's entries as a plain demand, perhaps with other amounts. Any other stays."""
    if not isinstance(demand, Gravity):
        return demand
    amount = demand.amount if amount is None else amount
    return Demand(demand.origin, demand.destination, amount, user_class=demand.user_class)


def _set_cells(gravity: Gravity, nodes: Labels) -> None:
    totals, count = trip_ends(gravity).productions.sum(axis=1), len(nodes)
    own, origin, destination = np.indices((len(totals), count, count)).reshape(3, -1)
    classes: Any = None
    if isinstance(gravity.productions, Mapping):
        classes = Repeated(checks.labels(gravity.productions.keys(), "a class's name", "entry"), own)
    ends: Any = Repeated(nodes, origin), Repeated(nodes, destination)
    Demand.__init__(gravity, ends[0], ends[1], totals[own] / count**2, user_class=classes)


def _by_class(given: Any, classes: list[Any], name: str) -> dict[Any, Any]:
    if isinstance(given, Mapping) and given.keys() != set(classes):
        raise InputError(f"{name} names other classes than productions does")
    return {own: given[own] if isinstance(given, Mapping) else given for own in classes}


def _each(values: Any, name: str, zones: Labels, **meaning: str) -> Floats:
    return checks.read_only(
        checks.one_each(checks.amounts(values, name, ZONE, **meaning), len(zones), name, ZONE)
    )


def _balanced(productions: Floats, attractions: Floats, *, is_quiet: bool) -> Floats:
    """Attractions that all classes share are only weights, so their total says nothing."""
    wanted, given = productions.sum(), attractions.sum()
    if wanted and not given:
        raise InputError(f"there are {wanted:,.10g} productions, but no attractions")
    if abs(wanted - given) > ROUNDED * given and not is_quiet:
        change = f"the attractions total {given:,.10g}, and are scaled to the productions' {wanted:,.10g}"
        warnings.warn(change, stacklevel=3)
    return checks.read_only(attractions * (wanted / (given or 1.0)))
