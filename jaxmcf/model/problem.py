"""A network, its demand, its costs and its limits, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, BUNDLE, COMMODITY, DEMAND, Bools, Floats, Ints, Label
from jaxmcf.model.classes import UserClass
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.constraints import Bundles, SideConstraints
from jaxmcf.model.costs import BPR, OBJECTIVES, Cost, FlowCost, Kleinrock, Linear, for_arcs
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import EntryError, InputError
from jaxmcf.model.network import Network

CAPACITY_TOLERANCE = 1e-8  # a feasible load exceeds no capacity by more than this share of it
COSTLESS = "congestion", "throughput"
ONE_CLASS: Mapping[Label, UserClass] = {"": UserClass()}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Route all of `demand` over `network` at least total `cost`.

    `cost` may be left out where `Commodities` bring their own.
    `capacity` is a hard limit on each arc's load: one number, or one for each arc; inf for none.
    `objective` asks for a BPR cost's `system-optimum` rather than its `equilibrium`; or, with no cost or a
    linear one that only closes arcs, for the least `congestion` or the most `throughput`.
    `classes` are those that the demand's entries name.
    `background` is load that is there already: it takes up capacity and raises costs, but is not routed.
    `dataclasses.replace` makes a changed copy.
    """

    network: Network
    demand: Demand | Commodities
    cost: Cost
    capacity: Floats
    objective: str | None
    bundles: Bundles | None
    side_constraints: SideConstraints | None
    classes: Mapping[Label, UserClass] | None
    background: Floats
    origin_index: Ints = field(init=False)  # a Demand's positions in `network.nodes`
    destination_index: Ints = field(init=False)
    _class_index: Ints = field(init=False)  # each entry's position among the classes
    # Only `layers` sets these: a linear cost on top, and what the last arc but one adds to each limit.
    _surcharge: Floats = field(init=False)
    _headroom: Floats | None = field(init=False)

    def __init__(
        self,
        network: Network,
        demand: Demand | Commodities,
        cost: Cost | None = None,
        capacity: ArrayLike | None = None,
        *,
        objective: str | None = None,
        bundles: Bundles | None = None,
        side_constraints: SideConstraints | None = None,
        classes: Mapping[Label, UserClass] | None = None,
        background: ArrayLike = 0.0,
    ) -> None:
        _require_kind("network", network, Network)
        _require_kind("demand", demand, Demand, Commodities)
        cost = (
            Linear(0.0)
            if cost is None and (isinstance(demand, Commodities) or objective in COSTLESS)
            else cost
        )
        _require_kind("cost", cost, *OBJECTIVES)
        assert cost is not None
        if objective not in (None, *OBJECTIVES[type(cost)]):
            choices = " or ".join(map(repr, (None, *OBJECTIVES[type(cost)])))
            raise InputError(
                f"objective is {objective!r}; with a {type(cost).__name__} cost it must be {choices}"
            )
        if isinstance(cost, FlowCost) and isinstance(demand, Demand):
            raise InputError(
                "a FlowCost is a function of the flows of Commodities; with a Demand, give Convex"
            )
        arcs, pairs = len(network.tail), demand if isinstance(demand, Demand) else Demand([], [], [])
        limits = checks.amounts(
            np.inf if capacity is None else capacity, "capacity", ARC, inf_means="no limit"
        )
        checks.set_fields(
            self,
            network=network,
            demand=demand,
            cost=for_arcs(cost, arcs),
            objective=objective,
            capacity=checks.one_each(limits, arcs, "capacity", ARC),
            bundles=bundles,
            side_constraints=side_constraints,
            classes=classes,
            background=checks.one_each(
                checks.amounts(background, "background", ARC), arcs, "background", ARC
            ),
            _class_index=_class_index(pairs, classes, network),
            _surcharge=np.zeros(arcs),
            _headroom=None,
            origin_index=network._index(pairs.origin, "origin", DEMAND),
            destination_index=network._index(pairs.destination, "destination", DEMAND),
        )
        if isinstance(demand, Commodities):
            self._check_commodities(demand)
        if bundles is not None:
            _require_kind("bundles", bundles, Bundles)
            bundles._matrix(arcs)
        if side_constraints is not None:
            self._check_side_constraints(side_constraints)
        self._check_background()
        self._check_combination()

    @property
    def intrazonal_demand(self) -> float:
        """The demand whose origin is its destination. It is met without touching an arc."""
        return float(self._amount()[self.origin_index == self.destination_index].sum())

    def __repr__(self) -> str:
        classes, limited = (
            self.classes and f"{len(self.classes)} classes",
            f"{np.isfinite(self.capacity).sum()} capacities",
        )
        parts = (
            self.network,
            self.demand,
            classes,
            self._objective_name(),
            limited,
            self.bundles,
            self.side_constraints,
        )
        return f"Problem({', '.join(str(part) for part in parts if part)})"

    def _is_by_paths(self) -> bool:
        """Whether it is a Demand whose arcs, at any prices, cost the same for all and no less than 0."""
        side = self.side_constraints
        has_gains = (
            isinstance(self.cost, Linear) and self.cost.unit_cost.min() < 0 and not self._is_costless()
        )
        if isinstance(self.demand, Commodities) or has_gains:
            return False
        if side is None or side.on_load is None:
            return True
        entries = side.on_load.tocoo()
        return bool(
            np.isinf(np.where(entries.data > 0, side.lower[entries.row], side.upper[entries.row])).all()
        )

    def _objective_name(self) -> str:
        return self.objective or next(iter(OBJECTIVES[type(self.cost)]), f"{type(self.cost).__name__} cost")

    def _owners(self) -> int:
        """Demand entries, or commodities."""
        return len(self.demand.amount if isinstance(self.demand, Demand) else self.demand.names)

    def _entry_name(self, entry: int) -> str:
        if isinstance(demand := self.demand, Commodities):
            return f"commodity {demand.names[entry]}"
        kind = "" if demand.user_class is None else f" ({demand.user_class[entry]})"
        return f"{demand.origin[entry]} -> {demand.destination[entry]}{kind}"

    def _is_costless(self) -> bool:
        return self.objective in COSTLESS

    def _has_layers(self) -> bool:
        return (
            self.classes is not None
            or bool(np.any(self._penalty() < np.inf))
            or self.objective == "throughput"
        )

    def _class_costs(self) -> Floats:
        """[classes, arcs]; with no classes, all demand is one."""
        return np.array([kind._cost(self.network) for kind in (self.classes or ONE_CLASS).values()])

    def _class_equivalents(self) -> Floats:
        return np.array([kind.equivalents for kind in (self.classes or ONE_CLASS).values()])

    def _equivalents(self) -> Floats:
        """Of each demand entry."""
        return self._class_equivalents()[self._class_index]

    def _penalty(self) -> Floats:
        """For each entry, what a car equivalent costs if it goes unmet."""
        if self.objective == "throughput":
            return 1 / self._equivalents()
        penalty = self.demand.penalty if isinstance(self.demand, Demand) else None
        return np.full(len(self.origin_index), np.inf) if penalty is None else penalty

    def _sources(self) -> int:
        """The rows of `Routes.by_source`."""
        if isinstance(self.demand, Commodities):
            return len(self.demand.names)
        return len(self.classes or ONE_CLASS) * len(self.network.nodes)

    def _source_index(self) -> Ints:
        """Each demand entry's row there."""
        return self._class_index.astype(np.int64) * len(self.network.nodes) + self.origin_index

    def _amount(self) -> Floats:
        """Of each demand entry; Commodities have none."""
        return self.demand.amount if isinstance(self.demand, Demand) else np.zeros(0)

    def _moving(self) -> Ints:
        """The demand entries that have somewhere to go."""
        return np.flatnonzero((self._amount() > 0) & (self.origin_index != self.destination_index))

    def _origins(self) -> Ints:
        """A Demand's commodities. There is one even with no demand, since a loop may pay."""
        origins = np.unique(self.origin_index[self._moving()])
        return origins if len(origins) else np.zeros(1, np.int32)

    def _supply(self) -> Floats:
        """[commodities, nodes]"""
        if isinstance(self.demand, Commodities):
            return self._own_supply
        origins, moving = self._origins(), self._moving()
        supply = np.zeros((len(origins), len(self.network.nodes)))
        own = np.searchsorted(origins, self.origin_index[moving])
        np.subtract.at(supply, (own, self.destination_index[moving]), self.demand.amount[moving])
        supply[np.arange(len(origins)), origins] = np.abs(supply.sum(1))
        return supply

    @cached_property
    def _own_supply(self) -> Floats:
        assert isinstance(self.demand, Commodities)
        supplies = self.demand.supply.values()
        commodity = np.repeat(np.arange(len(supplies)), [len(supply) for supply in supplies])
        labels = checks.labels([node for supply in supplies for node in supply], "node", COMMODITY)
        try:
            node = self.network._index(labels, "in its supply,", COMMODITY)
        except EntryError as fault:
            raise EntryError(COMMODITY, int(commodity[fault.entry]), fault.complaint) from None
        table = np.zeros((len(supplies), len(self.network.nodes)))
        table[commodity, node] = [amount for supply in supplies for amount in supply.values()]
        return checks.read_only(table)

    def _largest_amount(self) -> float:
        """The largest demand entry or supply; 1 if there is none."""
        amounts = self._amount() if isinstance(self.demand, Demand) else self._supply()
        return float(amounts.max(initial=0.0)) or 1.0

    def _side_units(self) -> Floats:
        """Each side constraint's largest coefficient; 1 if it has none."""
        side = self.side_constraints
        assert side is not None
        matrices = (matrix for matrix in (side.on_load, side.on_flow) if matrix is not None)
        largest = np.max([abs(matrix).max(axis=1).toarray().ravel() for matrix in matrices], axis=0)
        return np.where(largest > 0, largest, 1.0)

    def _is_open(self) -> Bools:
        """[arcs]; false where the cost is infinite at any load."""
        cost = self.cost
        if isinstance(cost, Linear):
            return cost.unit_cost < np.inf
        if isinstance(cost, BPR | Kleinrock):
            return cost.at(np.zeros(len(self.capacity))) < np.inf
        return np.ones(len(self.capacity), np.bool_)

    def _most_load(self) -> Floats:
        """[arcs]; the least of each arc's capacity, its bundles' and its pole."""
        arcs, spare = len(self.capacity), self._spare()
        most = np.minimum(spare[:arcs], self._pole())
        if self.bundles is not None:
            members = self.bundles._matrix(arcs).tocoo()
            np.minimum.at(most, members.col, spare[arcs:][members.row])
        return most

    def _limits(self) -> Floats:
        """The capacities of the arcs, then those of the bundles."""
        return np.append(self.capacity, () if self.bundles is None else self.bundles.capacity)

    def _on_limits(self, load: Floats) -> Floats:
        return load if self.bundles is None else np.append(load, self.bundles._matrix(len(load)) @ load)

    def _spare(self) -> Floats:
        """What the background leaves of the limits. Under congestion they are no bar, unless they are 0."""
        if self.objective == "congestion":
            return np.where(self._limits() > 0, np.inf, 0.0)
        return (self._limits() - self._on_limits(self.background)).clip(0)

    def _pole(self) -> Floats:
        """[arcs]; the load, on top of the background, at which the cost becomes infinite."""
        return (self.cost.capacity if isinstance(self.cost, Kleinrock) else np.inf) - self.background

    def _congestion(self, load: Floats) -> float:
        """The largest share of a limit that this load and the background take, on the open arcs."""
        limit, total = self._limits(), self._on_limits(load + self.background)
        total[: len(load)] *= self._is_open()
        return float(np.max(total[limit > 0] / limit[limit > 0], initial=0.0))

    def _is_barred(self, supply: Floats) -> Bools:
        """[commodities, directions]; flow only leaves a `no_through` node as supply, or enters as demand."""
        _, tail, head = self.network._directions()
        is_closed = self.network._is_no_through()
        layer = self.network._layers()
        is_foreign = layer != layer[supply.argmax(1), None]
        return (is_foreign | (is_closed & (supply <= 0)))[:, tail] | (is_closed & (supply >= 0))[:, head]

    def _check_background(self) -> None:
        background, arcs = self.background, len(self.capacity)
        if not background.any():
            return
        is_within = (self._on_limits(background) <= self._limits()) | (self.objective == "congestion")
        checks.require(is_within[:arcs], ARC, background, "background is {}, which is above the capacity")
        checks.require(
            is_within[arcs:], BUNDLE, self._limits()[arcs:], "its background is above its capacity, {}"
        )
        is_finite = (background == 0) | (self._is_open() & (self._pole() > 0))
        checks.require(is_finite, ARC, background, "background is {}, at which the arc's cost is infinite")

    def _check_combination(self) -> None:
        demand, objective = self.demand, self.objective
        if self._has_layers() and not self._is_by_paths():
            asked = (
                "the objective throughput needs"
                if objective == "throughput"
                else "classes and penalties need"
            )
            raise InputError(f"{asked} a Demand, with no negative cost or side constraint that rewards load")
        if self._is_costless() and isinstance(demand, Demand) and demand.penalty is not None:
            raise InputError(f"the objective {objective} takes no penalty for unmet demand; leave it out")
        if objective == "congestion" and self.side_constraints is not None:
            raise InputError("the objective congestion takes no side constraints; leave them out")

    def _check_commodities(self, demand: Commodities) -> None:
        arcs = len(self.capacity)
        cost, lower, upper = (demand._by_arc(name, arcs) for name in ("cost", "lower", "upper"))
        is_closed = self._is_barred(self._supply())[:, :arcs] | ~self._is_open() | (cost == np.inf)
        for is_fine, complaint in (
            (lower <= upper, "lower is {}, which is above upper"),
            (
                (lower == 0) | ~is_closed,
                "lower is {}, but the arc is closed to it; open the arc, or make it 0",
            ),
            (
                (lower == 0) | ~self.network.undirected,
                "lower is {} on an undirected edge; use a directed arc",
            ),
        ):
            demand._require(is_fine, lower, complaint)

    def _check_side_constraints(self, side: SideConstraints) -> None:
        _require_kind("side_constraints", side, SideConstraints)
        arcs = len(self.capacity)
        if side.on_load is not None and side.on_load.shape[1] != arcs:
            raise InputError(f"on_load is for {side.on_load.shape[1]} arcs, not {arcs}")
        if side.on_flow is None:
            return
        if isinstance(self.demand, Demand):
            raise InputError("on_flow constrains the flows of Commodities; with a Demand, give on_load")
        if side.on_flow.shape[1] != len(self.demand.names) * arcs:
            wanted = f"{len(self.demand.names)} commodities times {arcs} arcs"
            raise InputError(f"on_flow is for {side.on_flow.shape[1]} flows, not {wanted}")


def _class_index(demand: Demand, classes: Mapping[Label, UserClass] | None, network: Network) -> Ints:
    if classes is None and demand.user_class is None:
        return np.zeros(len(demand.amount), np.int32)
    if not (isinstance(classes, Mapping) and classes and demand.user_class is not None):
        raise InputError(
            "give both classes, as {name: UserClass(...)}, and a Demand with each entry's user_class"
        )
    for name, kind in classes.items():
        _require_kind(f"class {name!r}", kind, UserClass)
        kind._cost(network)
    names = checks.labels(classes.keys(), "a class's name", "entry")
    index = checks.positions(demand.user_class, names.astype(object))
    checks.require(index >= 0, DEMAND, demand.user_class, "the class {} is not among the problem's classes")
    return index


def _require_kind(name: str, value: object, *kinds: type) -> None:
    if type(value) not in kinds:
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{name} is of type {type(value).__name__}; give a jaxmcf.{wanted}")
