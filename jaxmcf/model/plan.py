"""What the planning studies find, as plain data: capacity to add, and routes on few paths."""

from dataclasses import dataclass, field

from jaxmcf.model.checks import Floats, Ints, Label
from jaxmcf.model.paths import Paths
from jaxmcf.model.result import Result, Status


@dataclass(frozen=True, eq=False)
class Scenario:
    """One matrix of demand under one failure.

    Attributes:
        demand: the matrix's position, or its key in a mapping.
        failure: the name of what is down; None for the intact network.
        arcs: the positions of the arcs that are down.
        cut_off: the demand that no capacity could carry, since it has no path left.
        price: for each arc and then each bundle; its part in the proof of the plan's `lower_bound`.
        solution: a routing of the other demand that fits the plan's capacities.
    """

    demand: Label
    failure: Label | None
    arcs: Ints = field(repr=False)
    cut_off: float
    price: Floats = field(repr=False)
    solution: Result = field(repr=False)


@dataclass(frozen=True, eq=False)
class Plan:
    """What `plan_capacity` has found. `verify(problem, plan)` checks it.

    Attributes:
        status: `optimal`; `infeasible` if no added capacity would do; or why the search has stopped early.
        added: the capacity to add to each arc. Every scenario then fits. None if no such plan is known.
        cost: `price @ added`; inf if there is no plan.
        lower_bound: no plan is cheaper.
        gap: `(cost - lower_bound) / cost`.
        tol: the gap that was asked for.
        price: that of a unit of capacity on each arc.
        scenarios: a `Scenario` for each demand under each failure, and under none.
        iterations: the rounds over the scenarios.
        seconds: the time of the whole search.
    """

    status: Status
    added: Floats | None = field(repr=False)
    cost: float
    lower_bound: float
    gap: float
    tol: float = field(repr=False)
    price: Floats = field(repr=False)
    scenarios: tuple[Scenario, ...] = field(repr=False)
    iterations: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Rounding:
    """A routing on few paths, which a heuristic has found.

    Attributes:
        paths: at most `most` for each demand entry.
        flow: their load on each arc.
        objective: the value of that flow; inf if it overloads an arc.
        bound: no routing on so few paths does better.
        gap: how far apart those two are, as a share of the objective; under fairness, of the weights.
        overload: the most by which a load exceeds its limit, as a share of that. It is 0 if the search has
            found a feasible routing, and under congestion.
        solution: the optimum on these paths alone, which `verify` can check against its own `problem`.
    """

    paths: Paths
    flow: Floats = field(repr=False)
    objective: float
    bound: float
    gap: float
    overload: float
    solution: Result = field(repr=False)
