"""Logit route choice at given costs: over all walks, or over each pair's candidate paths.

Costs and loads are over the form's rows. Nothing is added to a cost, so the walks must converge at it.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Flows
from jaxmcf.formulation.form import StandardForm
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.listed_paths import CandidateFlows
from jaxmcf.oracles.soft import MAX_TRIANGLES, SoftRouting, WalkFlows, moving_pairs
from jaxmcf_kernels.elimination.analysis import analyse
from jaxmcf_kernels.paths.path_lists import spelled_out
from jaxmcf_kernels.soft.circuit import by_elimination
from jaxmcf_kernels.soft.response import DemandFunction

REACH = 37.0  # an option whose theta times cost is this far above the best has a share below rounding
SQUARINGS = 40  # enough for any loop whose weight float64 can tell from 1
NO_PATH = 1e200  # as a distance; unlike inf, it counts for nothing where a pair sends nothing
PROBE = 1e-7  # the largest change in theta times cost, in a finite difference


class LogitOracle(ABC):
    """The choices of a form's moving pairs. Each call has its own `amount` of every pair."""

    def __init__(self, form: StandardForm) -> None:
        assert form.logit is not None
        self.form, self.theta = form, form.logit.theta

    @abstractmethod
    def load(self, cost: Floats, amount: Floats) -> tuple[float, Floats]:
        """Return `amount @ logsums`, and its gradient, which is the loads."""

    @abstractmethod
    def skim(self, cost: Floats, value: Floats) -> tuple[Floats, Floats]:
        """Return each pair's logsum, and the mean of `value` summed along its routes. Both may be inf."""

    @abstractmethod
    def flows(self, cost: Floats, amount: Floats) -> Flows:
        """Return the flows of `load`."""

    def driven_away(self, cost: Floats, amount: Floats, load: Floats, rise: Floats) -> Floats:
        """Return the derivative of minus the `load` along a rise in cost: theta times a covariance."""
        if not (largest := np.abs(rise).max()):
            return 0 * rise
        step = PROBE / (self.theta * largest)
        return (load - self.load(cost + step * rise, amount)[1]) / step


class _Walks(LogitOracle):
    def __init__(self, form: StandardForm) -> None:
        from jaxmcf_kernels.soft.cpu import CpuSoftRouter  # it loads Numba

        super().__init__(form)
        if (elimination := analyse(form.graph, MAX_TRIANGLES, MAX_TRIANGLES)) is None:
            raise InputError("this network is too dense for a logit over all walks; give candidate paths")
        circuit = by_elimination(form.graph, elimination, SQUARINGS)
        self._pairs = moving_pairs(form).sorted_by(circuit.start_row)
        self._router = CpuSoftRouter(circuit, self._pairs, REACH)
        self._wants = partial(DemandFunction, penalty=np.full(len(form.pairs.amount), NO_PATH), is_fair=False)

    def load(self, cost: Floats, amount: Floats) -> tuple[float, Floats]:
        found = self._router.loading(self._scaled(cost), self._wants(amount))
        return float(found.value) / self.theta, found.flow @ self.form.by_arc

    def skim(self, cost: Floats, value: Floats) -> tuple[Floats, Floats]:
        by_arc = self.form.by_arc @ np.where(cost < np.inf, value, 0.0)
        logsum, mean = self._router.means(self._scaled(cost), by_arc, len(self.form.pairs.amount))
        return logsum / self.theta, np.where(logsum < np.inf, mean, np.inf)

    def flows(self, cost: Floats, amount: Floats) -> Flows:
        routing = SoftRouting(self._scaled(cost), amount, self._wants(amount).penalty)
        return WalkFlows(self.form, self._pairs, self._router).flows([routing], [1.0])

    def _scaled(self, cost: Floats) -> Floats:
        return self.theta * (self.form.by_arc @ cost)


class _Paths(LogitOracle):
    def __init__(self, form: StandardForm) -> None:
        super().__init__(form)
        assert form.lists is not None
        assert form.logit is not None
        self._lists, self._pair, self._bias = form.lists, form.lists.pair(), form.logit.path_bias
        first, arcs = spelled_out(form.lists, np.arange(len(self._pair)))
        shape = len(self._pair), len(form.graph.tail)
        self._uses = sparse.csr_array((np.ones(len(arcs)), arcs, first), shape) @ form.by_arc

    def load(self, cost: Floats, amount: Floats) -> tuple[float, Floats]:
        logsum, share = self._choice(cost)
        return float(amount[amount > 0] @ logsum[amount > 0]), (share * amount[self._pair]) @ self._uses

    def skim(self, cost: Floats, value: Floats) -> tuple[Floats, Floats]:
        logsum, share = self._choice(cost)
        along = self._uses @ np.where(cost < np.inf, value, 0.0)
        return logsum, np.where(logsum < np.inf, np.bincount(self._pair, share * along, len(logsum)), np.inf)

    def flows(self, cost: Floats, amount: Floats) -> Flows:
        return CandidateFlows(self.form, self._lists, self._choice(cost)[1] * amount[self._pair])

    def _choice(self, cost: Floats) -> tuple[Floats, Floats]:
        """Return each pair's logsum, and each path's share of its pair."""
        demand, disutility = self.form.pairs, self.theta * (self._uses @ cost) - self._bias
        least = np.where(demand.origin == demand.destination, 0.0, np.inf)
        np.minimum.at(least, self._pair, disutility)
        weight = np.exp(np.nan_to_num(least, posinf=0.0)[self._pair] - disutility)
        total = np.maximum(np.bincount(self._pair, weight, len(least)), 1.0)
        return (least - np.log(total)) / self.theta, weight / total[self._pair]


def logit_oracle(form: StandardForm) -> LogitOracle:
    """Return the oracle of a form that has a `logit`, and some pair that moves."""
    return _Walks(form) if form.lists is None else _Paths(form)
