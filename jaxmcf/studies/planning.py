"""The cheapest capacity to add, so that every matrix fits under every failure, by Benders decomposition.

A scenario fits if its least congestion is at most 1. Otherwise the prices of that solve are a certificate of
infeasibility, `price @ capacity >= cost of routing at the prices`, which every plan must keep: a metric
inequality. An LP over those cuts proposes capacities. They are tried at a point on the way from the best plan
to the LP's, which gives deeper cuts and better plans (the in-out rule of Ben-Ameur and Neto).
"""

import contextlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxmcf.analysis.reach import connected_part
from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.batches import solve_each
from jaxmcf.driver.loop import check_options
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.linalg.highs_lp import LP, TIGHT, TIGHTEST, solve_lp
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import ARC, Floats, read_only
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.limits import CAPACITY_TOLERANCE, capacities, loads_on_limits
from jaxmcf.model.objectives import LEAST_CONGESTION
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.plan import Plan, Scenario
from jaxmcf.model.problem import Problem, require_problem, restated
from jaxmcf.model.result import Status, relative_gap, required_flow
from jaxmcf.studies.outages import Of, Outage, outages, without
from jaxmcf.studies.series import with_each
from jaxmcf_kernels.runtime.clock import Clock

STEP = 0.7  # the share of the way from the best plan to the LP's at which capacities are tried
SUBPROBLEM_GAP = 0.05  # of the plan's present gap, and again for each round that has gained nothing
MOST_IDLE_ROUNDS = 30  # without a fall in the gap


def plan_capacity(
    problem: Problem,
    price: ArrayLike,
    demands: Iterable[Any] | None = None,
    survive: Of | None = None,
    *,
    tol: float = 1e-4,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    method: str = "auto",
    backend: str = "auto",
) -> Plan:
    """Find the cheapest capacity to add, so that each demand fits the intact network and each failure.

    Routes may differ between scenarios, and all of a demand must be carried, unless it has no path left.

    Args:
        problem: the network with its present capacities, and linear costs, which only close arcs.
        price: that of a unit of added capacity: one number, or one for each arc. inf where none can be added.
        demands: as in `solve_series`. By default the problem's own.
        survive: the failures, as `of` in `failures`. By default there are none.
        tol: the relative gap to prove.
        time_limit: in seconds. It is looked at between rounds over the scenarios, as is `max_iterations`.
        max_iterations: the most rounds after the first.
        method, backend: those of `solve`, for each scenario. Under `jax` they go in batches on the device.

    Returns:
        A `Plan`, with `added`, `cost` and `lower_bound`. One that was stopped early still fits.

    Example:
        >>> import jaxmcf
        >>> arcs, demand = jaxmcf.Network(["a", "a"], ["b", "b"]), jaxmcf.Demand(["a"], ["b"], 3)
        >>> problem = jaxmcf.Problem(arcs, demand, jaxmcf.Linear(1), capacity=[2, 0])
        >>> plan_capacity(problem, [1, 5], survive="links").added.round(2).tolist()
        [1.0, 3.0]
    """
    require_problem(problem)
    check_options(tol, time_limit, max_iterations, None)
    price = checks.amounts(price, "price", ARC, inf_means="an arc that cannot grow")
    price = checks.one_each(price, len(problem.capacity), "price", ARC)
    search = _Search(problem, price, demands, survive, method=method, backend=backend)
    status, rounds, least, idle = None, 0, math.inf, 0
    with (clock := Clock(math.inf if time_limit is None else time_limit)).running():
        search.try_ample(SUBPROBLEM_GAP * tol)
        while status is None:
            gap = relative_gap(search.cost, min(search.lower_bound, search.cost))
            least, idle = (gap, 0) if gap < 0.99 * least else (least, idle + 1)
            reasons = {
                Status.INFEASIBLE: search.lower_bound == math.inf,
                Status.OPTIMAL: gap <= tol,
                Status.STALLED: search.added is None or idle > MOST_IDLE_ROUNDS,
                Status.TIME_LIMIT: clock.is_up(),
                Status.ITERATION_LIMIT: rounds == max_iterations,
            }
            if (status := next(filter(reasons.__getitem__, reasons), None)) is None:
                try:
                    search.advance(max(SUBPROBLEM_GAP ** (1 + idle) * min(gap, 1.0), TIGHTEST))
                except KeyboardInterrupt:
                    status = Status.INTERRUPTED
                rounds += 1
    bound = min(search.lower_bound, search.cost)
    return Plan(
        status, search.added, search.cost, bound, gap, tol, price, search.scenarios(), rounds, clock.seconds()
    )


class _Search:
    """The best plan with its routings, and the cuts. Limits are those of the arcs and then the bundles."""

    def __init__(
        self, problem: Problem, price: Floats, demands: Any, survive: Of | None, **options: Any
    ) -> None:
        self._price, self._present, self._options = price, capacities(problem), options
        self._growing = np.flatnonzero((price < np.inf) & (problem.capacity < np.inf))
        if type(problem.demand) is not Demand or not np.iterable(() if demands is None else demands):
            raise InputError("a plan needs a problem with a Demand; and as demands a sequence, or None")
        try:
            stated = replace(
                problem, objective=LEAST_CONGESTION.name, demand=replace(problem.demand, penalty=None)
            )
        except InputError as error:
            raise InputError(f"a plan is made of solves for the least congestion: {error}") from None
        problems = [stated] if demands is None else list(with_each(stated, demands))
        if not problems:
            raise InputError("demands is empty; give one or more, or leave it out")
        self._ample = 2 * max(map(_most_load, problems)) or 1.0
        cases: list[Any] = [
            Outage("", np.zeros(0, np.int64)),
            *(() if survive is None else outages(problem.network, survive, "survive")),
        ]
        self._cases = []
        for name, own in zip(
            demands if isinstance(demands, Mapping) else range(len(problems)), problems, strict=True
        ):
            path_lists(own := self._widened(own, self._ample * np.ones(len(self._growing))))
            for case in cases:
                rest, lost = connected_part(without(own, case.arcs))
                self._cases.append((name, case, math.fsum((*lost, *own.background[case.arcs])), rest))
        self._latest: list[Solution | None] = [None] * len(self._cases)
        self._best, self._cuts = self._latest.copy(), list[tuple[int, Floats, float]]()
        self._proof, self._proposal = (
            np.zeros((len(self._cases), len(self._present))),
            np.zeros(len(self._growing)),
        )
        self.added: Floats | None = None
        self.cost, self.lower_bound = math.inf, 0.0

    def try_ample(self, tol: float) -> None:
        """Route every scenario with no lack of capacity on the arcs that can grow."""
        self._try(np.full(len(self._growing), self._ample), tol)
        for case, price, least in self._cuts:
            if not price[self._growing].any() and least > total_cost(self._present, price) * (
                1 + CAPACITY_TOLERANCE
            ):
                self._proof, self.lower_bound = 0 * self._proof, math.inf
                self._proof[case] = price

    def advance(self, tol: float) -> None:
        """Take one round, in which the scenarios are solved to this gap."""
        assert self.added is not None
        self._try(STEP * self._proposal + (1 - STEP) * self.added[self._growing], tol)

    def scenarios(self) -> tuple[Scenario, ...]:
        solutions = self._latest if self.added is None else self._best
        return tuple(
            Scenario(name, case.name if len(case.arcs) else None, case.arcs, lost, price, solution)
            for (name, case, lost, _), price, solution in zip(
                self._cases, self._proof, solutions, strict=True
            )
            if solution is not None
        )

    def _widened(self, problem: Problem, added: Floats) -> Problem:
        capacity = self._present[: len(self._price)].copy()
        capacity[self._growing] += added
        return restated(problem, capacity=read_only(capacity))

    def _try(self, added: Floats, tol: float) -> None:
        """Solve the scenarios whose routings do not fit these capacities; update the plan and the bound."""
        added = np.maximum(added, CAPACITY_TOLERANCE * self._ample)  # so that no arc is closed
        limit, arcs = self._present.copy(), len(self._price)
        limit[self._growing] += added
        pending = [
            case for case, last in enumerate(self._latest) if last is None or np.any(_load(last) > limit)
        ]

        def posed(case: int) -> tuple[Problem, Solution | None]:
            _, outage, _, rest = self._cases[case]
            return without(self._widened(rest, added), outage.arcs), self._latest[case]

        with contextlib.closing(solve_each(posed, pending, False, tol=tol, **self._options)) as solutions:
            for case, solution in zip(pending, solutions, strict=True):
                self._latest[case], price = solution, np.append(solution.price, solution.bundle_price)
                price[self._cases[case][1].arcs] = 0.0
                if solution.flow is not None and price.any():
                    price /= total_cost(limit, price)
                    self._cuts.append((case, price, solution.lower_bound))
        if all(one is not None and one.flow is not None for one in self._latest):
            needed = np.max([_load(one) for one in self._latest if one], axis=0) - self._present
            added, is_fixed = np.zeros(arcs), ~np.isin(np.arange(len(limit)), self._growing)
            added[self._growing] = needed[self._growing].clip(0)
            fits = np.all(needed[is_fixed] <= CAPACITY_TOLERANCE / 2 * self._present[is_fixed])
            if fits and (cost := total_cost(self._price, added)) < self.cost:
                self.added, self.cost, self._best = added, cost, self._latest.copy()
        self._solve_master()

    def _solve_master(self) -> None:
        if not self._cuts or not len(self._growing):
            return
        case, price, least = map(np.array, zip(*self._cuts, strict=True))
        short = least - price @ np.where(self._present < np.inf, self._present, 0.0)
        unit, money = self._ample, self._price[self._growing].max() or 1.0
        matrix, zeros = sparse.csc_array(price[:, self._growing] * -unit), np.zeros(len(self._growing))
        lp = LP(self._price[self._growing] / money, zeros, zeros + np.inf, matrix, short - np.inf, -short)
        if (vertex := solve_lp(lp, Clock(), TIGHT)) is None:
            return
        weight, self._proposal = vertex.price.clip(0) * money * unit, vertex.x.clip(0) * unit
        paid, asked = weight @ price[:, self._growing], self._price[self._growing]
        weight /= np.max(paid / np.where(asked > 0, asked, np.inf), initial=1.0)  # the LP has its tolerances
        if weight @ short > self.lower_bound:
            self.lower_bound, self._proof = float(weight @ short), 0 * self._proof
            np.add.at(self._proof, case, weight[:, None] * price)


def _load(solution: Solution) -> Floats:
    problem = solution.problem
    return loads_on_limits(problem, required_flow(solution) + problem.background)


def _most_load(problem: Problem) -> float:
    """Return a load that no arc needs to exceed."""
    return float(entries.amounts(problem) @ entries.equivalents(problem) + problem.background.max())
