"""A network, its demand, its costs and its limits, checked against each other."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, DEMAND, Floats, Ints
from jaxmcf.model.costs import OBJECTIVES, Cost, for_arcs
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network

CAPACITY_TOLERANCE = 1e-8  # a feasible load exceeds no capacity by more than this share of it


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """Route all of `demand` over `network` at least total `cost`.

    `capacity` is a hard limit on each arc's load: one number, or one for each arc; inf for none.
    `objective` is needed only to ask for a BPR cost's `system-optimum` rather than its `equilibrium`.
    `dataclasses.replace` makes a changed copy.
    """

    network: Network
    demand: Demand
    cost: Cost
    capacity: Floats
    objective: str | None
    origin_index: Ints = field(init=False)  # positions in `network.nodes`
    destination_index: Ints = field(init=False)

    def __init__(
        self,
        network: Network,
        demand: Demand,
        cost: Cost,
        capacity: ArrayLike | None = None,
        *,
        objective: str | None = None,
    ) -> None:
        for name, value, kinds in (
            ("network", network, [Network]),
            ("demand", demand, [Demand]),
            ("cost", cost, [*OBJECTIVES]),
        ):
            if type(value) not in kinds:
                wanted = " or ".join(kind.__name__ for kind in kinds)
                raise InputError(f"{name} is of type {type(value).__name__}; give a jaxmcf.{wanted}")
        if objective not in (None, *OBJECTIVES[type(cost)]):
            choices = " or ".join(map(repr, (None, *OBJECTIVES[type(cost)])))
            raise InputError(
                f"objective is {objective!r}; with a {type(cost).__name__} cost it must be {choices}"
            )
        arcs = len(network.tail)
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
            origin_index=network._index(demand.origin, "origin", DEMAND),
            destination_index=network._index(demand.destination, "destination", DEMAND),
        )

    @property
    def intrazonal_demand(self) -> float:
        """The demand whose origin is its destination. It is met without touching an arc."""
        return float(self.demand.amount[self.origin_index == self.destination_index].sum())

    def __repr__(self) -> str:
        limited = np.isfinite(self.capacity).sum()
        return (
            f"Problem({self.network}, {self.demand}, {type(self.cost).__name__} cost, {limited} capacities)"
        )
