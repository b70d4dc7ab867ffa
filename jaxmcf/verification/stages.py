"""Lexicographic goals: max-min fairness, and throughput with priorities. Each stage has prices of its own.

At any prices, every feasible flow has `distance @ sent <= price @ capacity`. Where that is tight, a pair
with a distance can gain only what other such pairs lose.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.constraints import bundle_matrix
from jaxmcf.model.limits import BLOCKED, spare_capacities
from jaxmcf.model.problem import Problem, cost_traits, problem_goal
from jaxmcf.model.result import Result, Status, amounts_sent
from jaxmcf.verification.bounds import entry_distances
from jaxmcf.verification.flows import own_cost
from jaxmcf.verification.sums import AGREEMENT, BALANCE, Check, dot, share


def stage_checks(problem: Problem, solution: Result, by_source: sparse.csr_array | None) -> Iterator[Check]:
    """Check the objective, and that the stages' prices leave no pair or priority room to rise."""
    if solution.flow is None:
        return
    stages, closed = (
        _Stages(problem, amounts_sent(solution)),
        np.where(cost_traits(problem).is_open, 0.0, np.inf),
    )
    is_max_min, prices = problem_goal(problem).is_lexicographic, solution.stage_price
    objective = stages.least_level() if is_max_min else dot(stages.weight, stages.sent)
    yield "open_arcs", dot(solution.flow, closed) + own_cost(problem, by_source).value, 0.0
    size = objective + AGREEMENT**0.5 * np.max(stages.amount / stages.weight, initial=0.0)
    yield "objective", share(abs(solution.objective - objective), size), BALANCE
    if solution.status != Status.OPTIMAL and solution.upper_bound == math.inf:
        return
    yield "bound", share(solution.objective - solution.upper_bound, size), 0.0
    if prices is None or prices.shape[1:] != (len(stages.spare) + stages.ranks,) or not np.all(prices >= 0):
        yield "stages", math.inf, solution.tol
    else:
        gap = stages.max_min_gap(prices, solution.tol) if is_max_min else stages.throughput_gap(prices)
        yield "stages", gap, solution.tol


class _Stages:
    """The entries that move, in vehicles."""

    def __init__(self, problem: Problem, sent: Floats) -> None:
        moving, self.spare, arcs = (
            entries.moving_entries(problem),
            spare_capacities(problem),
            len(problem.capacity),
        )
        self._problem, self._equivalents = problem, entries.equivalents(problem)[moving]
        self._charge = sparse.vstack(
            (sparse.eye_array(arcs), bundle_matrix(problem.bundles, arcs)), format="csr"
        )
        is_shut = ~cost_traits(problem).is_open | ((self.spare == 0) @ self._charge > 0)
        self._closed, self.sent = np.where(is_shut, np.inf, 0.0), sent[moving]
        self.amount, self.weight = entries.wanted(problem)[moving], entries.weights(problem)[moving]
        self.rank = entries.ranks(problem)[moving]
        self.ranks, self._has_path = (
            int(self.rank.max(initial=0)) + 1,
            self._distances(0 * self.spare.clip(0, 1)) < np.inf,
        )

    def least_level(self) -> float:
        return min((self.sent / self.weight)[self.rank == 0].tolist(), default=0.0)

    def max_min_gap(self, prices: Floats, tol: float) -> float:
        """Return the largest share of a stage's priced capacity that is left for its level to rise by.

        It is inf if some pair is short of its amount, and no stage blocks it.
        """
        level, worst = self.sent / self.weight, 0.0
        is_open, is_blocked = self._has_path & (self.sent < (1 - BALANCE) * self.amount), ~self._has_path
        for price in prices[:, : len(self.spare)]:
            if not is_open.any():
                break
            rank = self.rank[is_open].min()
            is_served = is_open & (self.rank == rank)
            least, distance = level[is_served].min(), np.where(self._has_path, self._distances(price), 0.0)
            owed = np.minimum(self.sent, self.weight * least) * (self.rank == rank)
            owed = np.where(is_blocked | (self.rank < rank), self.sent, owed)
            worth = dot(price, self.spare)
            if (gap := share(worth - dot(distance, owed), worth)) <= tol:
                is_priced = distance > BLOCKED / 2 * price.max() * self._equivalents
                noise = BALANCE * (self.amount / self.weight + least)
                newly = is_served & is_priced & (level <= least * (1 + tol) + noise)
                is_open, is_blocked, worst = is_open & ~newly, is_blocked | newly, max(worst, gap)
        return math.inf if is_open.any() else worst

    def throughput_gap(self, prices: Floats) -> float:
        """Return the worst gap of a priority's total, while each earlier one keeps its own."""
        served, gaps = np.unique(self.rank[self._has_path]), [0.0]
        if len(prices) != len(served):
            return math.inf
        for rank, row in zip(served, prices, strict=True):
            price, multiplier = np.split(row, [len(self.spare)])
            worth = self.weight * ((self.rank == rank) + (self.rank < rank) * multiplier[self.rank])
            bound = dot(price, self.spare) + dot(self.amount, (worth - self._distances(price)).clip(0))
            gaps.append(share(bound - dot(worth, self.sent), dot(worth, self.sent) or 1.0))
        return max(gaps)

    def _distances(self, price: Floats) -> Floats:
        length = price @ self._charge + self._closed
        return entry_distances(self._problem, length, with_own_costs=True) * self._equivalents
