"""Goods that each have their own supplies, costs and bounds."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import COMMODITY, LARGEST, Bools, Floats, Label, Labels
from jaxmcf.model.errors import EntryError, InputError
from jaxmcf.model.network import Network, node_positions

ROUNDED = 1e-9  # supplies and demands that differ by this share count as equal, or by their type's rounding

Supply = Mapping[Label, float]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Commodities:
    """Goods with many sources and sinks, or with costs and bounds of their own. They replace a `Demand`.

    `cost`, `lower` and `upper` are each one number, one for each arc, or a [commodities, arcs] array.

    Args:
        supply: `{name: {node: amount}}`, or a list of `{node: amount}` named 1, 2, 3, ...
            An amount is negative where the commodity is wanted, and a commodity's amounts add up to 0.
        cost: for a unit of flow, on top of the problem's. It may be negative; inf bars the arc.
        lower, upper: bounds on a commodity's own flow. On an undirected edge `upper` holds for each way.

    Attributes:
        names: the commodities' names, in order.
    """

    supply: Mapping[Label, Supply]
    cost: Floats
    lower: Floats
    upper: Floats
    names: Labels = field(init=False)

    def __init__(
        self,
        supply: Mapping[Label, Supply] | Sequence[Supply],
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
    ) -> None:
        if not isinstance(supply, Mapping | Sequence) or len(supply) == 0:
            raise InputError("supply must give {node: amount} for each of one or more commodities")
        named = supply if isinstance(supply, Mapping) else dict(enumerate(supply, 1))
        names = checks.labels(named.keys(), "name", COMMODITY)
        balanced = map(_balanced, range(len(names)), names.tolist(), named.values())
        checks.set_fields(
            self, names=names, supply=MappingProxyType(dict(zip(names.tolist(), balanced, strict=True)))
        )
        for name, values, least, may_be_inf, rule in (
            ("cost", cost, -LARGEST, True, "a number, or inf to bar the arc"),
            ("lower", lower, 0.0, False, "a number >= 0"),
            ("upper", upper, 0.0, True, "a number >= 0, or inf for no bound"),
        ):
            table = self._table(values, name)
            is_fine = (table >= least) & ((table <= LARGEST) | ((table == np.inf) & may_be_inf))
            require_each(self, is_fine, table, f"{name} is {{}}; it must be {rule}")
            checks.set_fields(self, **{name: table})

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Read-only mappings cannot be pickled as they are."""
        supply = {name: dict(own) for name, own in self.supply.items()}
        return Commodities, (supply, self.cost, self.lower, self.upper)

    def __repr__(self) -> str:
        return f"Commodities({len(self.names)})"

    def _table(self, values: ArrayLike, name: str) -> Floats:
        table = checks.floats(values, name, checks.ARC, dimensions=2)
        if table.ndim == 2 and len(table) != len(self.names):
            raise InputError(
                f"{name} has {len(table)} rows, not {len(self.names)}; give one for each commodity"
            )
        return checks.read_only(table)


class OwnData(NamedTuple):
    """The commodities' own numbers, each as a read-only [commodities, arcs] array."""

    cost: Floats
    lower: Floats
    upper: Floats


def by_commodity_and_arc(commodities: Commodities, arcs: int) -> OwnData:
    """The commodities' costs and bounds, broadcast to this many arcs."""
    tables = commodities.cost, commodities.lower, commodities.upper
    for name, table in zip(OwnData._fields, tables, strict=True):
        if table.ndim and table.shape[-1] != arcs:
            raise InputError(f"the commodities' {name} is for {table.shape[-1]} arcs, not {arcs}")
    return OwnData(*(np.broadcast_to(table, (len(commodities.names), arcs)) for table in tables))


def supply_table(commodities: Commodities | None, network: Network) -> Floats:
    """[commodities, nodes]: the supplies, in the order of `network.nodes`."""
    supplies = [] if commodities is None else list(commodities.supply.values())
    commodity = np.repeat(np.arange(len(supplies)), [len(supply) for supply in supplies])
    labels = checks.labels([node for supply in supplies for node in supply], "node", COMMODITY)
    table = np.zeros((len(supplies), len(network.nodes)))
    if len(labels):
        try:
            node = node_positions(network, labels, "in its supply,", COMMODITY)
        except EntryError as fault:
            raise EntryError(COMMODITY, int(commodity[fault.entry]), fault.complaint) from None
        table[commodity, node] = [amount for supply in supplies for amount in supply.values()]
    return checks.read_only(table)


def require_each(commodities: Commodities, is_fine: Bools, table: Floats, complaint: str) -> None:
    """Require a condition on each arc, of a table that may have a row for each commodity."""
    if table.ndim < 2:
        checks.require(is_fine, checks.ARC, table, complaint)
    elif not is_fine.all():
        commodity = int(np.argmin(is_fine.all(1)))
        named = f"for commodity {commodities.names.item(commodity)!r}".replace("{", "{{").replace("}", "}}")
        checks.require(is_fine[commodity], checks.ARC, table[commodity], f"{named}, {complaint}")


def _balanced(entry: int, name: Label, supply: Supply) -> Supply:
    """One commodity's checked supply. What rounding has left over is spread over its sinks."""
    if not isinstance(supply, Mapping):
        raise EntryError(COMMODITY, entry, f"the supply of {name!r} must be {{node: amount}}, not {supply!r}")
    for node, amount in supply.items():
        if not (isinstance(amount, numbers.Real) and abs(amount) <= np.float64(LARGEST)):
            complaint = f"the supply of {name!r} at node {node!r} is {amount!r}; it must be a finite number"
            raise EntryError(COMMODITY, entry, complaint)
    offered = math.fsum(amount for amount in supply.values() if amount > 0)
    wanted = math.fsum(-amount for amount in supply.values() if amount < 0)
    kinds = [kind for kind in set(map(type, supply.values())) if issubclass(kind, np.floating)]
    rounding = [float(np.finfo(kind).eps) for kind in kinds]
    if abs(offered - wanted) > max((ROUNDED, *rounding)) * max(offered, wanted):
        fault = f"a {'surplus' if offered > wanted else 'shortfall'} of {abs(offered - wanted):.10g}"
        complaint = f"commodity {name!r} has {fault}: {offered:.10g} supplied and {wanted:.10g} wanted"
        raise EntryError(COMMODITY, entry, f"{complaint}; make them equal")
    stretch = offered / wanted if wanted else 1.0
    nodes = checks.labels(supply.keys(), f"in the supply of {name!r}, a node", checks.NODE).tolist()
    amounts = (float(amount) * (stretch if amount < 0 else 1.0) for amount in supply.values())
    return MappingProxyType(dict(zip(nodes, amounts, strict=True)))
