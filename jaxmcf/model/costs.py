"""What it costs to load the arcs. Each parameter is one number, or one for each arc."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Floats
from jaxmcf.model.errors import InputError

STEEPEST = 100  # BPR's beta; float64 overflows soon after


@dataclass(frozen=True, eq=False, init=False)
class Linear:
    """A fixed cost for each unit of flow. It may be negative; inf closes an arc."""

    unit_cost: Floats

    def __init__(self, unit_cost: ArrayLike) -> None:
        cost = checks.floats(unit_cost, "cost", ARC)
        checks.require(cost > -np.inf, ARC, cost, "cost is {}; it must be a number, or inf for a closed arc")
        checks.amounts(np.abs(cost), "the size of the cost", ARC, inf_means="a closed arc")
        checks.set_fields(self, unit_cost=checks.read_only(cost))


@dataclass(frozen=True, eq=False, init=False)
class BPR:
    """Travel time `free_flow_time * (1 + alpha * (load / capacity) ** beta) + fixed_cost`.

    This `capacity` is no hard limit. A capacity of 0, or a time of inf, closes an arc.
    `fixed_cost` is for tolls and distance, in units of time.
    """

    free_flow_time: Floats
    capacity: Floats
    alpha: Floats
    beta: Floats
    fixed_cost: Floats

    def __init__(
        self,
        free_flow_time: ArrayLike,
        capacity: ArrayLike,
        alpha: ArrayLike = 0.15,
        beta: ArrayLike = 4.0,
        fixed_cost: ArrayLike = 0.0,
    ) -> None:
        checks.set_fields(
            self,
            free_flow_time=checks.amounts(free_flow_time, "free_flow_time", ARC, inf_means="a closed arc"),
            capacity=checks.amounts(capacity, "capacity", ARC, inf_means="no congestion"),
            alpha=checks.amounts(alpha, "alpha", ARC),
            beta=checks.amounts(beta, "beta", ARC),
            fixed_cost=checks.amounts(fixed_cost, "fixed_cost", ARC, inf_means="a closed arc"),
        )
        checks.require(self.beta <= STEEPEST, ARC, self.beta, f"beta is {{}}, above the limit of {STEEPEST}")

    def at(self, load: Floats) -> Floats:
        """Each arc's travel time, fixed cost included, at these loads."""
        with np.errstate(all="ignore"):
            time = self.free_flow_time * (1 + self.alpha * (load / self.capacity) ** self.beta)
        return np.where((self.capacity > 0) & (self.free_flow_time < np.inf), time + self.fixed_cost, np.inf)


@dataclass(frozen=True, eq=False, init=False)
class Kleinrock:
    """Queueing delay `load / (capacity - load)`. Loads must stay below the capacity; 0 closes an arc."""

    capacity: Floats

    def __init__(self, capacity: ArrayLike) -> None:
        checks.set_fields(self, capacity=checks.amounts(capacity, "capacity", ARC, inf_means="no delay"))

    def at(self, load: Floats) -> Floats:
        """Each arc's delay for a unit of flow, at these loads."""
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(self.capacity - load, 0.0)


@dataclass(frozen=True, eq=False)
class Convex:
    """A JAX function of the array of loads, giving the total cost or each arc's.

    It must be convex, finite and differentiable for all loads >= 0, and never fall as a load rises.
    The proof rests on its convexity, which cannot be checked in full.
    """

    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Convex needs a function of the loads, not {self.function!r}")


@dataclass(frozen=True, eq=False)
class FlowCost:
    """A JAX function of the [commodities, arcs] array of flows of `Commodities`. It may couple them freely.

    It must be finite and differentiable for all flows >= 0. Unless it is said to be `convex`, a solve ends
    at best as `stationary`, and gives no lower bound.
    """

    function: Callable[[Any], Any]
    convex: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"FlowCost needs a function of the flows, not {self.function!r}")
        checks.switches(self, "convex")


Cost = Linear | BPR | Kleinrock | Convex | FlowCost
OBJECTIVES: dict[type, tuple[str, ...]] = {
    Linear: ("linear", "congestion", "throughput"),
    BPR: ("equilibrium", "system-optimum"),
    Kleinrock: ("kleinrock",),
    Convex: (),
    FlowCost: (),
}


def for_arcs(cost: Cost, arcs: int) -> Cost:
    """The same cost, with one of each parameter for each arc."""
    changes: dict[str, Any] = {
        field.name: checks.one_each(values, arcs, field.name, ARC)
        for field in fields(cost)
        if isinstance(values := getattr(cost, field.name), np.ndarray)
    }
    return replace(cost, **changes)
