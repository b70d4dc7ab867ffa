"""At most K paths a pair, by rounding and local search. It is a heuristic: the problem is NP-hard."""

import copy
import math
import warnings
from dataclasses import replace

import numpy as np

from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.loop import solve
from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.lowering import Lowering, lower
from jaxmcf.formulation.transforms.candidates import CandidatesAsArcs
from jaxmcf.masters.job import OVERLOAD
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import directions_to_arcs
from jaxmcf.model.path_lists import on_paths
from jaxmcf.model.paths import Paths, path_incidence
from jaxmcf.model.plan import Rounding
from jaxmcf.model.problem import Problem, has_choice_model, problem_goal, routes_on_paths
from jaxmcf.model.result import required_flow, required_routes
from jaxmcf.oracles.path_columns import PathColumns
from jaxmcf.oracles.pricing import pricer_for
from jaxmcf.oracles.protocol import CheapestPaths
from jaxmcf_kernels.base.arrays import offsets, padded, ranges
from jaxmcf_kernels.paths.dijkstra import ForwardStar
from jaxmcf_kernels.paths.rerouting import Pieces, Terms, follow, improve

PASSES = 400  # over the pieces on overloaded rows, for one level of the limits
FIRST_PENALTY = 0.5  # in mean costs of an arc
# While a row stays overloaded, its penalty grows by this share over a random draw. The rare leaps move large
# pieces, where small ones would only go back and forth.
PENALTY_GROWTH, LEAST_DRAW = 0.1, 0.02
LEVELS, NEAR_BOUND = 8, 2e-3  # under congestion: the most levels to try, and how near the bound the first is
DESCENTS = 10  # passes over all pieces for a lower cost, once the limits are kept
WIDTHS = 32  # the most capacities that are tried as the width of a pair's widest path


def round_paths(solution: Solution, most: int = 1) -> Rounding:
    """Route each demand entry on at most `most` paths, with an objective near that of a solution.

    Each entry keeps its heaviest paths. Local search then moves them off the overloaded arcs, and a last
    solve finds the best split over them. If no feasible routing is found, a warning says so.

    Args:
        solution: with a flow, of a problem that has a `Demand` and no turns or side constraints.
        most: the number of paths.

    Example:
        >>> import jaxmcf
        >>> arcs, demand = jaxmcf.Network([1, 1], [2, 2]), jaxmcf.Demand([1, 1], [2, 2], [3, 1])
        >>> problem = jaxmcf.Problem(arcs, demand, None, 4, objective="congestion")
        >>> round_paths(jaxmcf.solve(problem)).objective
        0.75
    """
    if not isinstance(solution, Solution):
        raise InputError(f"round_paths needs a Solution, not a {type(solution).__name__}")
    problem, goal = solution.problem, problem_goal(solution.problem)
    require_roundable(problem, most)
    lowering = lower(problem)
    lowering = lowering.then(CandidatesAsArcs.lower(lowering.form))
    search = _Search(lowering, solution, most)
    bound = solution.upper_bound if goal.is_maximised else solution.lower_bound
    if goal.scales_limits:
        search.lower_congestion(bound := max(bound, _bound_by_widths(lowering.form, most)))
    else:
        search.lower_cost()
    found = search.paths()
    best = solve(on_paths(problem, found, most), tol=solution.tol)
    if best.flow is None:
        overload = lowering.form.congestion(search.load) - 1
        warnings.warn(
            f"no routing on {most} paths a pair was found to fit; the best has an overload of {overload:.1%}",
            stacklevel=2,
        )
        load = (found.flow * entries.equivalents(problem)[found.commodity]) @ path_incidence(found)
        return Rounding(
            found, load @ directions_to_arcs(problem.network), math.inf, bound, math.inf, overload, best
        )
    unit = math.fsum(entries.weights(problem)) if goal.has_utility else abs(best.objective)
    excess = max(0.0, bound - best.objective if goal.is_maximised else best.objective - bound)
    gap = excess / unit if unit else math.inf if excess else 0.0
    return Rounding(best.paths(), required_flow(best), best.objective, bound, gap, 0.0, best)


def require_roundable(problem: Problem, most: int) -> None:
    """Raise what `round_paths` would, so that it can be asked before a solve."""
    checks.setting(most, "the most paths", least=1, whole=True)
    if has_choice_model(problem):
        raise InputError("paths are not rounded under a logit or a Gravity")
    if not routes_on_paths(problem) or problem.turns is not None or problem.side_constraints is not None:
        raise InputError(
            "paths are rounded only for a Demand with no turns, side constraints or negative costs"
        )


class _Search:
    """Breakout local search: a row's penalty grows while it stays overloaded. Each kept path is a piece."""

    def __init__(self, lowering: Lowering, solution: Solution, most: int) -> None:
        form, problem, paths = lowering.form, solution.problem, required_routes(solution).paths()
        entry, length = paths.commodity, np.diff(paths.first)
        kept = np.flatnonzero((entry >= 0) & (np.arange(len(entry)) - np.searchsorted(entry, entry) < most))
        whole = np.bincount(entry[entry >= 0], paths.flow[entry >= 0], entries.entry_count(problem))
        self._lowering, self._entry, flow = lowering, entry[kept], paths.flow[kept]
        amount = (
            flow
            * (whole * entries.equivalents(problem))[self._entry]
            / np.bincount(self._entry, flow)[self._entry]
        )
        room = min(form.graph.nodes, 4 * int(length.max(initial=0)) + 8)  # a path may gain arcs
        ends = (
            form.pairs.origin[self._entry].astype(np.int32),
            form.pairs.destination[self._entry].astype(np.int32),
        )
        self._pieces = Pieces(
            *ends, amount, np.zeros(len(kept), np.int32), np.zeros((len(kept), room), np.int32)
        )
        self._graph, self._order = (
            (ForwardStar.of(form.graph), form.graph.tail.astype(np.int32)),
            np.argsort(-amount, kind="stable"),
        )
        zeros, arcs = np.zeros(len(form.rows)), len(problem.capacity)
        load = padded(required_flow(solution), len(zeros), 0.0)
        closed = np.where(form.rows.is_shut | (form.cost.linear == np.inf), np.inf, 0.0)
        by_arc = form.by_arc.indptr.astype(np.int64), form.by_arc.indices.astype(np.int32)
        guide = Terms(*by_arc, closed + (np.arange(len(zeros)) < arcs), zeros, zeros, zeros + np.inf)
        follow(
            *self._graph,
            guide,
            self._pieces,
            offsets(length[kept]),
            paths.arcs[ranges(paths.first[kept], length[kept])],
        )
        self.load = (columns := self._columns()).load(columns.flow)
        curvature = np.nan_to_num(form.cost.curvature(load), posinf=0.0)
        cost = form.row_tie_cost if form.tie_cost is not None else form.cost.marginal(load) - curvature * load
        self._terms = guide._replace(cost=closed + cost, curvature=curvature)
        self._unit = (
            float(np.where(load > 0, abs(cost + curvature * load), 0.0) @ load / (load.sum() or 1.0)) or 1.0
        )
        self._limit = np.minimum(form.rows.limit, (1 - OVERLOAD) * form.cost.pole)

    def lower_cost(self) -> None:
        """Make the pieces fit the limits, and then move them to cheaper paths that have room."""
        if self._fit(limit := self._limit * (1 + OVERLOAD / 2)):
            walls = self._terms._replace(penalty=np.full(len(limit), checks.LARGEST), limit=limit)
            for _ in range(DESCENTS):
                if not improve(*self._graph, walls, self._pieces, self._order, self.load, True):
                    break

    def lower_congestion(self, bound: float) -> None:
        """Bisect between the levels that the pieces have been fitted to, and those that they have not."""
        form, failed = self._lowering.form, bound
        for trial in range(LEVELS):
            if (best := form.congestion(self.load)) <= failed * (1 + NEAR_BOUND):
                break
            level = (failed + best) / 2 if trial else bound * (1 + NEAR_BOUND)
            limit = np.where(self._limit < np.inf, level, 1.0) * self._limit - form.rows.background
            failed = failed if self._fit(limit) else level

    def paths(self) -> Paths:
        """Return the pieces' paths, in the user's terms."""
        zeros = np.zeros(len(self.load))
        flows = self._lowering.lift(Answer(zeros, self.load, self._columns())).flows
        assert flows is not None
        listed = flows.listed_paths()
        assert listed is not None
        return Paths(self._lowering.problem, *listed.merged())

    def _fit(self, limit: Floats) -> bool:
        """Return whether the pieces were made to fit. If not, they stay where they were least congested."""
        form, random = self._lowering.form, np.random.default_rng(0)
        terms = self._terms._replace(penalty=np.full(len(limit), FIRST_PENALTY * self._unit), limit=limit)
        least, best = math.inf, (self._pieces, self.load)
        for _ in range(PASSES):
            if not (is_over := self.load > limit).any():
                return True
            if (congestion := form.congestion(self.load)) < least:
                least, best = congestion, copy.deepcopy((self._pieces, self.load))
            improve(*self._graph, terms, self._pieces, random.permutation(self._order), self.load, False)
            terms.penalty[is_over & (self.load > limit)] *= 1 + PENALTY_GROWTH / random.uniform(LEAST_DRAW)
        self._pieces, self.load = best
        return False

    def _columns(self) -> PathColumns:
        _, _, amount, length, arcs = self._pieces
        steps = arcs[:, ::-1][np.arange(arcs.shape[1])[::-1] < length[:, None]]
        paths = CheapestPaths(self._entry, amount, offsets(length), steps)
        return replace(PathColumns.of(self._lowering.form, paths), flow=amount)


def _bound_by_widths(form: StandardForm, most: int) -> float:
    """Return a bound on the congestion: a pair puts `amount / most` on a path no wider than its widest."""
    limit, oracle, bound = form.rows.limit, pricer_for(form, "cpu"), 0.0
    widths = np.unique(limit[(limit > 0) & (limit < np.inf)])
    for width in widths[:: -(-len(widths) // WIDTHS) or 1][::-1] if len(widths) else ():
        is_held = oracle.route(np.where(limit <= width, np.inf, form.cost.linear)).distance == np.inf
        bound = max(bound, form.pairs.moving_amount[is_held].max(initial=0.0) / most / width)
    return bound
