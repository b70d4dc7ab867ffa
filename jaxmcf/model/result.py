"""What a solve found, with its proof, as plain data."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

from scipy import sparse

from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Derived, Problem


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case, as a string.

    Attributes:
        OPTIMAL: the flow is feasible, and the proven gap is at most `tol`.
        STATIONARY: under a `FlowCost` that is not said to be convex, the flow is feasible and no feasible
            direction lowers its cost to first order.
        INFEASIBLE: no flow meets the demand within the limits, as `certificate` proves.
        UNBOUNDED: the flow is feasible, and `ray` holds loops that lower its cost without end.
        TIME_LIMIT: the time ran out. The bound holds, and the flow, if there is one, is feasible.
        ITERATION_LIMIT: the same, after `max_iterations`.
        STALLED: the same, when the method could prove no more in float64.
        INTERRUPTED: the same, after Ctrl-C, or `StopIteration` from the callback.
    """

    OPTIMAL = "optimal"
    STATIONARY = "stationary"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Iteration:
    """The best that was known after one iteration.

    Attributes:
        number: from 0, which is the method's start.
        seconds: since the solve began.
        objective: of the best feasible flow; inf while none is known.
        lower_bound, upper_bound, gap: as in `Solution`.
        note: what the method did, for people to read.
        details: the same as data, such as `{"cuts": 12, "serious step": True}`. Its keys depend on the
            method, and may change between releases.
    """

    number: int
    seconds: float
    objective: float
    lower_bound: float
    upper_bound: float
    gap: float
    note: str
    details: Mapping[str, float] = field(default_factory=dict, hash=False, repr=False)


@dataclass(frozen=True, eq=False)
class Certificate:
    """A Farkas certificate of infeasibility: a length for each limit, under which even the shortest routing
    of the demand is longer than `length @ limit`, the most that any feasible flow could be.

    Attributes:
        length: for each arc; >= 0, and 0 where it has no limit.
        bundle_length: for each bundle; >= 0.
        side_length: for each side constraint; negative at a lower bound.
        potential: as in `Solution`, for the shortest routing under these lengths.
    """

    length: Floats
    bundle_length: Floats
    side_length: Floats
    potential: Floats | None


class Routes(Protocol):
    """How a flow splits by source and by path.

    Both are found on request: they can cost more than the solve.
    """

    def paths(self) -> Paths:
        """The paths in use, which add up to the flow."""

    def by_source(self) -> sparse.csr_array:
        """[sources, directions]: each source's load. See `entries` for sources, and `network.directions`."""

    def by_movement(self) -> sparse.csr_array | None:
        """[sources, movements]: each source's load on each of `problem.movements`.

        None if it was found without them.
        """

    @property
    def meets_demand(self) -> bool:
        """False if it was loaded for another demand than its own."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """The fields of a `jaxmcf.Solution`, which explains them and adds the questions to ask of them."""

    status: Status
    message: str
    objective: float
    lower_bound: float
    upper_bound: float
    gap: float
    tol: float
    flow: Floats | None
    unmet: Floats | None = None
    sent: Floats | None = None
    price: Floats
    bundle_price: Floats
    side_price: Floats
    potential: Floats | None
    stage_price: Floats | None = None
    zone_price: Floats | None = None
    resumption: Floats | None = None
    bound_load: Floats
    certificate: Certificate | None
    ray: Paths | None
    iterations: int
    seconds: float
    method: str
    method_reason: str
    backend: str
    devices: int
    history: tuple[Iteration, ...]
    _problem: Problem
    _routes: Routes | None = None


def problem_of(result: Result) -> Problem:
    """The problem that was solved, or that the result was loaded for."""
    return result._problem


def derived_from(result: Result, compute: Callable[[Result], Derived]) -> Derived:
    """Return `compute(result)`, which is worked out once for each result."""
    known = vars(result).setdefault("_derived", {})
    if compute not in known:
        known[compute] = compute(result)
    return known[compute]


def routes_of(result: Result) -> Routes | None:
    """How the result's flow splits up; None if it has no flow."""
    return result._routes


def required_routes(result: Result) -> Routes:
    """How the result's flow splits up. It is an InputError to ask if there is no flow."""
    if result._routes is None:
        raise InputError(
            f"this solution ({result.status}) has no flow; check `solution.flow is not None` first"
        )
    return result._routes


def required_flow(result: Result) -> Floats:
    """[arcs]: the result's loads. It is an InputError to ask if there is no flow."""
    required_routes(result)
    assert result.flow is not None
    return result.flow


def amounts_sent(result: Result) -> Floats:
    """[entries]: how much of each demand entry the result's flow carries, in vehicles."""
    return entries.carried(result._problem, result.unmet, result.sent)


def require_solution(problem: object, solution: object) -> None:
    """Raise an InputError unless a user's arguments are a Problem, and a Solution on as many arcs."""
    if not (isinstance(problem, Problem) and isinstance(solution, Result)):
        raise InputError("give a Problem, then its Solution")
    if len(solution.price) != len(problem.capacity):
        raise InputError(
            f"the solution is for {len(solution.price)} arcs, not this problem's {len(problem.capacity)}"
        )


def relative_gap(objective: float, lower_bound: float) -> float:
    """`(objective - lower_bound) / |objective|`: 0 if both are 0, else inf if the objective is 0 or inf."""
    if objective == lower_bound == 0:
        return 0.0
    if objective in (0, math.inf, -math.inf):
        return math.inf
    return (objective - lower_bound) / abs(objective)
