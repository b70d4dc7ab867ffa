"""An answer, with its proof."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

import numpy as np
from scipy import sparse

from jaxmcf.model import summary
from jaxmcf.model.bottlenecks import Bottleneck, nominal_capacity, ranked
from jaxmcf.model.checks import Floats, Ints, Label
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.paths import Paths, SelectedLink
from jaxmcf.model.problem import Problem

IN_USE = 1e-9  # of its commodity; a path with less is rounding


class Status(StrEnum):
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
    """The best that was known after an iteration. Number 0 is the method's start."""

    number: int
    seconds: float
    objective: float  # inf while no feasible flow is known
    lower_bound: float
    upper_bound: float
    gap: float
    note: str  # the method's own word on the step, for people to read


@dataclass(frozen=True, eq=False)
class Certificate:
    """Proof of infeasibility: lengths under which even the shortest routing of the demand is longer
    than the lengths times their limits, the most that any feasible flow could be."""

    length: Floats  # [arcs]; >= 0, and 0 where there is no capacity limit
    bundle_length: Floats  # [bundles]; >= 0
    side_length: Floats  # [side constraints]; negative at a lower bound
    potential: Floats | None  # as in Solution


class Routes(Protocol):
    """How a flow splits up. Worked out on request, since it can cost more than the solve."""

    def paths(self) -> Paths: ...

    def by_source(self) -> sparse.csr_array:
        """[classes * nodes, directions] under a Demand, else [commodities, directions]."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution:
    """What `solve` found. A run that stopped early holds its best flow and its best bound."""

    status: Status
    message: str  # the outcome in a sentence
    objective: float  # the cost of `flow`; inf if there is none, -inf if unbounded
    lower_bound: float  # the optimum is no less
    upper_bound: float  # and no more. This is `objective`; but under throughput `lower_bound` is
    gap: float  # (upper_bound - lower_bound) / |objective|
    tol: float  # the gap that was asked for
    flow: Floats | None  # [arcs]; always feasible, or None
    unmet: Floats | None = None  # [demand entries]; None if there is no flow, or all demand must be met
    price: Floats  # [arcs]; the capacities' duals, >= 0, from which `lower_bound` follows
    bundle_price: Floats  # [bundles]; likewise
    side_price: Floats  # [side constraints]; > 0 at an upper bound, < 0 at a lower one
    potential: Floats | None  # [commodities, nodes]; proves their cheapest flows, unless those are paths
    bound_load: Floats  # [arcs]; the loads whose marginal costs the bound uses: `flow`, if there is one
    certificate: Certificate | None  # set when infeasible
    ray: Paths | None  # set when unbounded: loops that lower the cost, and that no limit holds back
    iterations: int
    seconds: float
    method: str
    method_reason: str  # why `auto` chose it; empty if it was asked for
    backend: str
    devices: int
    history: tuple[Iteration, ...]
    _problem: Problem
    _routes: Routes | None = None
    _inner: "Solution | None" = None  # of the layered problem, to start from
    _is_copy: bool = False  # of the first process's, which alone writes files

    def paths(self) -> Paths:
        """The routes in use. They add up to the demand, and to `flow`."""
        return self._known_routes().paths()

    def dispersion(self) -> Ints:
        """For each demand entry or commodity, the number of its paths in use."""
        paths, count = self.paths(), self._problem._owners()
        owner, flow = paths.commodity[paths.commodity >= 0], paths.flow[paths.commodity >= 0]
        return np.bincount(owner[flow > IN_USE * np.bincount(owner, flow, count)[owner]], minlength=count)

    def select_link(self, ids: Iterable[Label]) -> SelectedLink:
        """Who uses any of the arcs with these ids, and where that flow runs, according to `paths()`."""
        return self.paths()._through(self._problem.network.positions(ids))

    def utilisation(self) -> Floats:
        """[arcs]; load and background over capacity, hard or the cost's own. NaN where there is none."""
        capacity = nominal_capacity(self._problem)
        load, is_limited = self._known_flow() + self._problem.background, (capacity > 0) & (capacity < np.inf)
        return np.divide(load, capacity, np.full(len(load), np.nan), where=is_limited)

    def bottlenecks(self) -> list[Bottleneck]:
        """Arcs and bundles, by what one more unit of capacity would gain: a hard limit's price, and what a
        BPR or Kleinrock cost would fall by."""
        return ranked(self._problem, self._known_flow(), self.price, self.bundle_price)

    def summary(self, bottlenecks: int = 5) -> str:
        """A few lines for people to read."""
        return f"{summary.as_text(summary.lines(self._problem, self, max(bottlenecks, 0)))}\n{self.message}"

    def flow_by_origin(self, *, backward: bool = False) -> sparse.csr_array:
        """[nodes, arcs]: row i is the flow that starts at `network.nodes[i]`. Rows add up to `flow`.

        With `backward`, only the part that runs from head to tail, on undirected edges.
        """
        if not isinstance(self._problem.demand, Demand):
            raise InputError("this problem has Commodities, not origins; use flow_by_commodity()")
        nodes, sources = len(self._problem.network.nodes), self._problem._sources()
        return sparse.hstack([sparse.eye_array(nodes)] * (sources // nodes), format="csr") @ self._by_arc(
            backward
        )

    def flow_by_class(self) -> dict[Label, Floats]:
        """Each class's vehicles on each arc. Times their `equivalents`, they add up to `flow`."""
        classes, nodes = self._problem.classes, len(self._problem.network.nodes)
        if classes is None:
            raise InputError("this problem has no classes; use solution.flow")
        table = self._by_arc(backward=False)
        return {
            name: table[place * nodes : (place + 1) * nodes].sum(axis=0) / kind.equivalents
            for place, (name, kind) in enumerate(classes.items())
        }

    def flow_by_commodity(self, *, backward: bool = False) -> sparse.csr_array:
        """[commodities, arcs]; as `flow_by_origin`, for a problem with `Commodities`."""
        if isinstance(self._problem.demand, Demand):
            raise InputError("this problem has a Demand; use flow_by_origin(), or paths() for each entry")
        return self._by_arc(backward)

    def __repr__(self) -> str:
        return (
            f"Solution({self.status}, objective={self.objective:.10g}, gap={self.gap:.1e}, "
            f"method={self.method!r}, iterations={self.iterations}, seconds={self.seconds:.3g})"
        )

    def _repr_html_(self) -> str:
        return summary.as_html([*summary.lines(self._problem, self, 5), ("", self.message)])

    def _known_flow(self) -> Floats:
        self._known_routes()
        assert self.flow is not None
        return self.flow

    def _by_arc(self, backward: bool) -> sparse.csr_array:
        return self._known_routes().by_source() @ self._problem.network._folding(backward * len(self.price))

    def _known_routes(self) -> Routes:
        if self._routes is None:
            raise InputError(
                f"this solution ({self.status}) has no flow; check `solution.flow is not None` first"
            )
        return self._routes


def require_solution(problem: object, solution: object) -> None:
    if not (isinstance(problem, Problem) and isinstance(solution, Solution)):
        raise InputError("give a Problem, then its Solution")
    if len(solution.price) != len(problem.capacity):
        raise InputError(
            f"the solution is for {len(solution.price)} arcs, not this problem's {len(problem.capacity)}"
        )


def relative_gap(objective: float, lower_bound: float) -> float:
    if objective == lower_bound == 0:
        return 0.0
    if objective in (0, math.inf, -math.inf):
        return math.inf
    return (objective - lower_bound) / abs(objective)
