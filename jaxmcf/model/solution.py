"""An answer, with its proof."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from scipy import sparse

from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.paths import Paths


class Status(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Iteration:
    """The best that was known after an iteration. Number 0 is the method's start."""

    number: int
    seconds: float
    objective: float  # inf while no feasible flow is known
    lower_bound: float
    gap: float
    note: str  # the method's own word on the step, for people to read


@dataclass(frozen=True, eq=False)
class Certificate:
    """Proof of infeasibility: arc lengths under which even the shortest routing of the demand is
    longer than `length @ capacity`, the most that any feasible flow could be."""

    length: Floats  # [arcs]; >= 0, and 0 where there is no capacity limit


class Routes(Protocol):
    """How a flow splits up. Worked out on request, since it can cost more than the solve."""

    def paths(self) -> Paths: ...

    def by_origin(self) -> sparse.csr_array: ...


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution:
    """What `solve` found. A run that stopped early holds its best flow and its best bound."""

    status: Status
    message: str  # the outcome in a sentence
    objective: float  # the cost of `flow`; inf if there is none
    lower_bound: float  # no feasible flow costs less
    gap: float  # (objective - lower_bound) / |objective|
    tol: float  # the gap that was asked for
    flow: Floats | None  # [arcs]; always feasible, or None
    price: Floats  # [arcs]; the capacities' duals, >= 0, from which `lower_bound` follows
    bound_load: Floats  # [arcs]; the loads whose marginal costs the bound uses: `flow`, if there is one
    certificate: Certificate | None  # set when infeasible
    iterations: int
    seconds: float
    method: str
    backend: str
    devices: int
    history: tuple[Iteration, ...]
    _routes: Routes | None = None

    def paths(self) -> Paths:
        """The routes in use. They add up to each entry's demand, and to `flow`."""
        return self._known_routes().paths()

    def flow_by_origin(self) -> sparse.csr_array:
        """[nodes, arcs]: row i is the flow that starts at `network.nodes[i]`. Rows add up to `flow`."""
        return self._known_routes().by_origin()

    def __repr__(self) -> str:
        return (
            f"Solution({self.status}, objective={self.objective:.10g}, gap={self.gap:.1e}, "
            f"method={self.method!r}, iterations={self.iterations}, seconds={self.seconds:.3g})"
        )

    def _known_routes(self) -> Routes:
        if self._routes is None:
            raise InputError(
                f"this solution ({self.status}) has no flow; check `solution.flow is not None` first"
            )
        return self._routes


def relative_gap(objective: float, lower_bound: float) -> float:
    if objective == lower_bound == 0:
        return 0.0
    if objective in (0, math.inf):
        return math.inf
    return (objective - lower_bound) / abs(objective)
