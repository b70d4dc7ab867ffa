"""Goods that each have their own supplies, costs and bounds."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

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
        size: the load that a unit puts on an arc: one number, or one for each commodity. Supplies, bounds and
            linear costs stay per unit.
        at_most: marks supply that need not be used, which may then exceed what is wanted. True marks all of
            it. Or give, for each commodity in a list or by its name, True or the nodes to mark.

    Attributes:
        names: the commodities' names, in order.
    """

    supply: Mapping[Label, Supply]
    cost: Floats
    lower: Floats
    upper: Floats
    size: Floats
    at_most: Mapping[Label, tuple[Label, ...]]
    names: Labels = field(init=False)

    def __init__(
        self,
        supply: Mapping[Label, Supply] | Sequence[Supply],
        cost: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        size: ArrayLike | Mapping[Label, float] = 1.0,
        at_most: Any = False,
    ) -> None:
        if not isinstance(supply, Mapping | Sequence) or len(supply) == 0:
            raise InputError("supply must give {node: amount} for each of one or more commodities")
        named = supply if isinstance(supply, Mapping) else dict(enumerate(supply, 1))
        names = checks.labels(named.keys(), "name", COMMODITY)
        marks = _for_each(at_most, names.tolist(), "at_most", False)
        checked = [*map(_balanced, range(len(names)), names.tolist(), named.values(), marks)]
        for name, parts in zip(("supply", "at_most"), zip(*checked, strict=True), strict=True):
            checks.set_fields(self, **{name: MappingProxyType(dict(zip(names.tolist(), parts, strict=True)))})
        load = checks.floats(_for_each(size, names.tolist(), "size", 1.0), "size", COMMODITY)
        checks.require((load > 0) & (load <= LARGEST), COMMODITY, load, "size is {}; it must be a number > 0")
        checks.set_fields(self, names=names, size=checks.read_only(load))
        for name, values, least, may_be_inf, rule in (
            ("cost", cost, -LARGEST, True, "a number, or inf to bar the arc"),
            ("lower", lower, 0.0, False, "a number >= 0"),
            ("upper", upper, 0.0, True, "a number >= 0, or inf for no bound"),
        ):
            table = self._table(values, name)
            is_fine = (table >= least) & ((table <= LARGEST) | ((table == np.inf) & may_be_inf))
            require_each(self, is_fine, table, f"{name} is {{}}; it must be {rule}")
            checks.set_fields(self, **{name: table})

    def __reduce__(self) -> tuple[Any, tuple[object, ...]]:
        """Read-only mappings cannot be pickled as they are."""
        supply = {name: dict(own) for name, own in self.supply.items()}
        build = partial(Commodities, size=self.size, at_most=dict(self.at_most))
        return build, (supply, self.cost, self.lower, self.upper)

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


def optional_supply(commodities: Commodities, network: Network) -> Bools:
    """[commodities, nodes]: where the supply need not be used."""
    is_marked = np.zeros((len(commodities.names), len(network.nodes)), np.bool_)
    for commodity, nodes in enumerate(commodities.at_most.values()):
        if nodes:
            is_marked[commodity, checks.positions(checks.labels(nodes, "node", COMMODITY), network.nodes)] = (
                True
            )
    return is_marked


def require_each(commodities: Commodities, is_fine: Bools, table: Floats, complaint: str) -> None:
    """Require a condition on each arc, of a table that may have a row for each commodity."""
    if table.ndim < 2:
        checks.require(is_fine, checks.ARC, table, complaint)
    elif not is_fine.all():
        commodity = int(np.argmin(is_fine.all(1)))
        named = f"for commodity {commodities.names.item(commodity)!r}".replace("{", "{{").replace("}", "}}")
        checks.require(is_fine[commodity], checks.ARC, table[commodity], f"{named}, {complaint}")


def _for_each(given: Any, names: list[Label], argument: str, default: object) -> list[Any]:
    """Return a value for each commodity, from one for all, a sequence, or a mapping by name."""
    if isinstance(given, Mapping):
        for name in given.keys() - set(names):
            raise InputError(f"{argument} names {name!r}, which is no commodity")
        return [given.get(name, default) for name in names]
    if isinstance(given, str) or not np.iterable(given):
        return [given] * len(names)
    if len(given := list(given)) != len(names):
        raise InputError(
            f"{argument} has {len(given)} entries, not {len(names)}; give one for each commodity"
        )
    return given


def _marked(entry: int, name: Label, supply: Supply, mark: Any) -> tuple[Label, ...]:
    if isinstance(mark, bool | np.bool_):
        mark = [node for node, amount in supply.items() if mark and amount > 0]
    nodes = [mark] if isinstance(mark, str) or not np.iterable(mark) else list(mark)
    for node in (node for node in nodes if not supply.get(node, -1) >= 0):
        raise EntryError(COMMODITY, entry, f"at_most marks {node!r}, where {name!r} has no supply")
    return tuple(dict.fromkeys(nodes))


def _balanced(entry: int, name: Label, supply: Supply, mark: Any) -> tuple[Supply, tuple[Label, ...]]:
    """Return a commodity's checked supply and its marked nodes. Any rounding is spread over its sinks."""
    if not isinstance(supply, Mapping):
        raise EntryError(COMMODITY, entry, f"the supply of {name!r} must be {{node: amount}}, not {supply!r}")
    for node, amount in supply.items():
        if not (isinstance(amount, numbers.Real) and abs(amount) <= np.float64(LARGEST)):
            complaint = f"the supply of {name!r} at node {node!r} is {amount!r}; it must be a finite number"
            raise EntryError(COMMODITY, entry, complaint)
    most = math.fsum(amount for amount in supply.values() if amount > 0)
    wanted = math.fsum(-amount for amount in supply.values() if amount < 0)
    marked = _marked(entry, name, supply, mark)
    offered = min(most, max(wanted, most - math.fsum(supply[node] for node in marked)))
    kinds = [kind for kind in set(map(type, supply.values())) if issubclass(kind, np.floating)]
    rounding = [float(np.finfo(kind).eps) for kind in kinds]
    if abs(offered - wanted) > max((ROUNDED, *rounding)) * max(offered, wanted):
        fault = f"a {'surplus' if offered > wanted else 'shortfall'} of {abs(offered - wanted):.10g}"
        complaint = f"commodity {name!r} has {fault}: {offered:.10g} supplied and {wanted:.10g} wanted"
        raise EntryError(
            COMMODITY,
            entry,
            f"{complaint}; make them equal" + ", or mark supply as at_most" * (offered > wanted),
        )
    stretch = offered / wanted if wanted else 1.0
    nodes = checks.labels(supply.keys(), f"in the supply of {name!r}, a node", checks.NODE).tolist()
    amounts = (float(amount) * (stretch if amount < 0 else 1.0) for amount in supply.values())
    return MappingProxyType(dict(zip(nodes, amounts, strict=True))), marked
