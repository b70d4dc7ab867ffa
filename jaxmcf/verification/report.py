"""Each claim of a solution, beside what the problem's own numbers say."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats
from jaxmcf.model.costs import FlowCost, Linear
from jaxmcf.model.problem import Problem
from jaxmcf.model.solution import Solution, Status
from jaxmcf.verification.bounds import Prices, least_payment, worth
from jaxmcf.verification.costless import costless_checks
from jaxmcf.verification.flows import flow_checks, own_cost, ray_checks
from jaxmcf.verification.sums import AGREEMENT, Check, bend_at, cost_at, dot, share

POLE_MARGIN = 2e-13  # a load this close to a pole counts as on it
CANCELLED = 1e-2  # where terms cancel, a sum is judged against this share of their size
WITH_FLOW = Status.OPTIMAL, Status.STATIONARY, Status.UNBOUNDED


@dataclass(frozen=True)
class Report:
    """Each check's residual, relative to its natural scale, and the most that it may be."""

    residuals: dict[str, float]
    limits: dict[str, float]

    @property
    def failed(self) -> list[str]:
        return [name for name, residual in self.residuals.items() if not residual <= self.limits[name]]

    @property
    def ok(self) -> bool:
        """Whether everything that the solution claims holds. What it claims depends on its status."""
        return not self.failed

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        verdict = dict.fromkeys(self.failed, "FAILED")
        return "\n".join(
            f"{name:14} {residual:9.2e}  limit {self.limits[name]:8.1e}  {verdict.get(name, 'ok')}"
            for name, residual in self.residuals.items()
        )


def verify(problem: Problem, solution: Solution) -> Report:
    """Check a solution's flow, bound, gap or certificate against the problem's own numbers."""
    with np.errstate(all="ignore"):  # a NaN fails its check
        checks = list(_checks(problem, solution))
    return Report(
        {name: float(residual) for name, residual, _ in checks}, {name: limit for name, _, limit in checks}
    )


def _checks(problem: Problem, solution: Solution) -> Iterator[Check]:
    if solution.status == Status.INFEASIBLE:
        yield from _certificate_checks(problem, solution)
        return
    arcs, flow, is_unbounded = len(problem.capacity), solution.flow, solution.status == Status.UNBOUNDED
    prices = Prices(solution.price, solution.bundle_price, solution.side_price, solution.potential)
    needs_flow = solution.status in WITH_FLOW or abs(solution.objective) != math.inf
    is_whole = prices.are_sound(problem) and (not needs_flow if flow is None else _is_sound(flow, arcs))
    is_whole &= _is_sound(solution.bound_load, arcs) and (solution.ray is not None or not is_unbounded)
    unmet = np.zeros(len(problem.origin_index)) if solution.unmet is None else solution.unmet
    is_whole &= _is_sound(unmet, len(problem.origin_index))
    yield "well_formed", not is_whole, 0.0
    if not is_whole:
        return
    load = np.asarray(solution.bound_load if flow is None else flow, np.float64)
    by_source = None if flow is None or solution._routes is None else solution._routes.by_source()
    if flow is not None:
        yield from flow_checks(problem, load, by_source, unmet)
    if is_unbounded and solution.ray is not None:
        yield from ray_checks(problem, solution.ray)
        return
    if problem._is_costless():
        yield from costless_checks(problem, solution, prices, by_source, unmet)
    elif isinstance(problem.cost, FlowCost):
        if flow is None or by_source is None or by_source.shape[0] != len(problem._supply()):
            yield "lower_bound", flow is not None or solution.lower_bound > -math.inf, 0.0
            return
        yield from _cost_checks(problem, solution, prices, solution.flow_by_commodity().toarray(), by_source)
    else:
        yield from _cost_checks(problem, solution, prices, load, by_source)


def _cost_checks(
    problem: Problem, solution: Solution, prices: Prices, point: Floats, by_source: sparse.csr_array | None
) -> Iterator[Check]:
    """`point` is what the cost is a function of."""
    cost, (shared, marginal) = problem.cost, cost_at(problem, point)
    # The cost lies above its tangent at `point`; a linear cost is its own tangent.
    intercept = 0.0 if isinstance(cost, Linear) else shared - dot(point, marginal)
    paid, limits = least_payment(problem, prices, marginal, True), worth(problem, prices, problem._spare())
    bound, (charged, turnover) = intercept + paid.value - limits.value, own_cost(problem, by_source)
    if solution.unmet is not None:
        charged += dot(solution.unmet * problem._equivalents(), problem._penalty())
    objective, turnover = shared + charged, turnover + dot(point, np.abs(marginal))
    cancelled = 0.0 if problem._is_by_paths() else CANCELLED * (paid.size + limits.size + turnover)
    if solution.status == Status.STATIONARY:
        bend = dot(point, np.abs(bend_at(cost.function, point))) if isinstance(cost, FlowCost) else 0.0
        descent = np.maximum(objective - bound - AGREEMENT * cancelled, 0.0)
        yield "stationary", share(descent, turnover + bend), solution.tol
    if isinstance(cost, FlowCost) and not cost.convex:
        bound = -math.inf
    overstated = 0.0 if solution.lower_bound == -math.inf else solution.lower_bound - bound
    size = abs(np.nan_to_num(bound, neginf=0.0)) + 1e-3 * abs(intercept) + cancelled
    yield "lower_bound", share(overstated, size), AGREEMENT
    if solution.flow is None:
        return
    size = abs(objective) + cancelled
    yield "objective", share(abs(solution.objective - objective), size), AGREEMENT
    stated = share(solution.objective - solution.lower_bound, solution.objective)
    yield "stated_gap", 0.0 if solution.gap == stated else abs(solution.gap - stated), AGREEMENT
    if solution.status == Status.OPTIMAL:
        gap = np.maximum(objective - bound - AGREEMENT * size, 0.0)
        yield "gap", share(gap, objective), solution.tol


def _certificate_checks(problem: Problem, solution: Solution) -> Iterator[Check]:
    found = solution.certificate
    lengths = Prices(found.length, found.bundle_length, found.side_length, found.potential) if found else None
    is_whole = lengths is not None and lengths.are_sound(problem)
    yield "well_formed", not is_whole, 0.0
    if lengths is not None and is_whole:
        needed = least_payment(problem, lengths, np.where(problem._is_open(), 0.0, np.inf), False)
        # A load may reach a hard capacity, but must stay below a pole.
        spare = problem._spare()
        pole = np.pad(problem._pole(), (0, len(spare) - len(problem.capacity)), constant_values=np.inf)
        offered = worth(problem, lengths, np.minimum(spare, (1 - POLE_MARGIN) * pole))
        noise = (
            AGREEMENT * worth(problem, lengths, np.where(spare < pole, spare, 0.0)).size + 1e-15 * needed.size
        )
        excess = needed.value - offered.value - noise
        yield "certificate", -1.0 if excess == math.inf else -share(excess, offered.size or excess), -1e-300


def _is_sound(values: Floats, arcs: int) -> bool:
    return np.shape(values) == (arcs,) and bool(np.all(np.isfinite(values) & (np.asarray(values) >= 0)))
