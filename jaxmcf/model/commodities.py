"""Goods that each have their own supplies, costs and bounds."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import COMMODITY, LARGEST, Bools, Floats, Label, Labels
from jaxmcf.model.errors import EntryError, InputError

ROUNDED = 1e-9  # supplies and demands that differ by this share count as equal

Supply = Mapping[Label, float]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Commodities:
    """In place of a `Demand`, for goods with many sources and sinks, or with costs and bounds of their own.

    Args:
        supply: `{name: {node: amount}}`, or a list of `{node: amount}` named 1, 2, 3, ...
            An amount is negative where the commodity is wanted, and a commodity's amounts add up to 0.
        cost: for a unit of flow, on top of the problem's. It may be negative; inf bars the arc.
        lower, upper: bounds on a commodity's own flow. On an undirected edge `upper` holds for each way.

    The last three are each one number, one for each arc, or a [commodities, arcs] array.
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
            self._require(is_fine, table, f"{name} is {{}}; it must be {rule}")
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

    def _by_arc(self, name: str, arcs: int) -> Floats:
        """[commodities, arcs]; a view."""
        table = getattr(self, name)
        if table.ndim and table.shape[-1] != arcs:
            raise InputError(f"the commodities' {name} is for {table.shape[-1]} arcs, not {arcs}")
        return np.broadcast_to(table, (len(self.names), arcs))

    def _require(self, is_fine: Bools, table: Floats, complaint: str) -> None:
        if table.ndim < 2:
            checks.require(is_fine, checks.ARC, table, complaint)
        elif not is_fine.all():
            commodity = int(np.argmin(is_fine.all(1)))
            named = f"for commodity {self.names.item(commodity)!r}".replace("{", "{{").replace("}", "}}")
            checks.require(is_fine[commodity], checks.ARC, table[commodity], f"{named}, {complaint}")


def _balanced(entry: int, name: Label, supply: Supply) -> Supply:
    """What rounding has left over is spread over the sinks."""
    if not isinstance(supply, Mapping):
        raise EntryError(COMMODITY, entry, f"the supply of {name!r} must be {{node: amount}}, not {supply!r}")
    for node, amount in supply.items():
        if not (isinstance(amount, numbers.Real) and abs(amount) <= LARGEST):
            complaint = f"the supply of {name!r} at node {node!r} is {amount!r}; it must be a finite number"
            raise EntryError(COMMODITY, entry, complaint)
    offered = math.fsum(amount for amount in supply.values() if amount > 0)
    wanted = math.fsum(-amount for amount in supply.values() if amount < 0)
    if abs(offered - wanted) > ROUNDED * max(offered, wanted):
        fault = f"a {'surplus' if offered > wanted else 'shortfall'} of {abs(offered - wanted):.10g}"
        complaint = f"commodity {name!r} has {fault}: {offered:.10g} supplied and {wanted:.10g} wanted"
        raise EntryError(COMMODITY, entry, f"{complaint}; make them equal")
    stretch = offered / wanted if wanted else 1.0
    nodes = checks.labels(supply.keys(), f"in the supply of {name!r}, a node", checks.NODE).tolist()
    amounts = (float(amount) * (stretch if amount < 0 else 1.0) for amount in supply.values())
    return MappingProxyType(dict(zip(nodes, amounts, strict=True)))
