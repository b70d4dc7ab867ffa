"""A problem's objective as the methods need it: its value and its slopes at given loads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxmcf.methods.autodiff import Differentiated
from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Bools, Floats
from jaxmcf.model.costs import BPR, FlowCost, Kleinrock, Linear
from jaxmcf.model.coupling import Coupling
from jaxmcf.model.problem import Problem
from jaxmcf.oracles.pricer import total_cost
from jaxmcf_kernels.arrays import padded
from jaxmcf_kernels.slopes import BASE, FACTOR, LOAD, POWER, SCALE

POLE_MARGIN = 1e-13  # a load this close to its pole counts as on it


@dataclass(frozen=True, eq=False)
class PowerCosts:
    """Marginal cost `base + factor * ((background + load) / scale) ** power`: linear costs, and BPR."""

    base: Floats
    factor: Floats  # 0 where the marginal cost is constant
    scale: Floats
    power: Floats
    background: Floats

    def value(self, load: Floats) -> float:
        mean_rise = self._rise(load) / (self.power + 1)
        if self.background.any() and self.factor.any():
            # The integral from the background on, in a form that does not cancel.
            own = np.divide(load, load + self.background, np.ones(len(load)), where=load > 0)
            with np.errstate(divide="ignore"):
                mean_rise = mean_rise * -np.expm1((self.power + 1) * np.log1p(-own)) / own
        return total_cost(self.base + mean_rise, load)

    def marginal(self, load: Floats) -> Floats:
        return self.base + self._rise(load)

    def curvature(self, load: Floats) -> Floats:
        """Finite, also at no load under a power below 1."""
        return self.factor * self.power / self.scale * np.maximum(self._ratio(load), 1e-9) ** (self.power - 1)

    def _rise(self, load: Floats) -> Floats | float:
        return self.factor * self._ratio(load) ** self.power if self.factor.any() else 0.0

    def _ratio(self, load: Floats) -> Floats:
        return (load.clip(0) + self.background) / self.scale


@dataclass(frozen=True, eq=False)
class DelayCosts:
    """Kleinrock's delay, beyond that of the background. Within the share `guard` of a pole it goes on as
    a parabola, which lies below it and stays finite; with no guard it is inf from the pole on."""

    pole: Floats  # what the background leaves of the capacity
    background: Floats
    base: Floats  # a linear cost besides
    guard: Floats | float = 0.0

    def value(self, load: Floats) -> float:
        inverse, beyond = self._parts(load)
        if np.any((inverse == np.inf) & (load > 0)):
            return np.inf
        weight = 1 + self.background / np.where(self.pole > 0, self.pole, 1.0)
        return (
            total_cost(weight * inverse + self.base, load - beyond)
            + total_cost(self.marginal(load), beyond)
            - total_cost(self.curvature(load), beyond**2 / 2)
        )

    def marginal(self, load: Floats) -> Floats:
        inverse, beyond = self._parts(load)
        with np.errstate(invalid="ignore"):
            marginal = (
                inverse * (1 + (load - beyond + self.background) * inverse) * (1 + 2 * beyond * inverse)
            )
        return np.where(inverse < np.inf, marginal + self.base, np.inf)

    def curvature(self, load: Floats) -> Floats:
        """0 on a closed arc."""
        inverse, beyond = self._parts(load)
        inverse[inverse == np.inf] = 0.0
        return 2 * inverse**2 * (1 + (load - beyond + self.background) * inverse)

    def _parts(self, load: Floats) -> tuple[Floats, Floats]:
        """One over the spare capacity at the load or the guard, and the load beyond the guard."""
        inside = np.minimum(load, (1 - self.guard) * self.pole)
        with np.errstate(divide="ignore"):
            return 1 / (self.pole - inside), load - inside


class FunctionCosts:
    """A user's function of the arcs' loads, beyond its value at the background; and a linear cost."""

    def __init__(self, function: Callable[[Any], Any], background: Floats, base: Floats) -> None:
        def on_top(load: Any) -> Any:
            return function(load + background).sum() - function(0 * load + background).sum()

        self._function = Differentiated(on_top if background.any() else function, background.shape, True)
        self._arcs, self._base = len(background), base

    def value(self, load: Floats) -> float:
        return self._function.at(load[: self._arcs])[0] + total_cost(self._base, load)

    def marginal(self, load: Floats) -> Floats:
        marginal = self._function.at(load[: self._arcs])[1]
        checks.require(marginal >= 0, ARC, marginal, "the marginal cost is {}; it must be >= 0 at all loads")
        return padded(marginal, len(load), 0.0) + self._base

    def bend(self, load: Floats, change: Floats) -> Floats:
        return padded(self._function.bend(load[: self._arcs], change[: self._arcs]), len(load), 0.0)

    def curvature(self, load: Floats) -> Floats:
        """The Hessian's row sums, which are its diagonal if the cost is a sum over arcs."""
        return np.abs(self.bend(load, np.ones(len(load))))


ArcCosts = PowerCosts | DelayCosts | FunctionCosts


def guarded(costs: ArcCosts) -> ArcCosts:
    """A stand-in that is finite at any load, for methods that start from an overload."""
    return replace(costs, guard=0.5) if isinstance(costs, DelayCosts) else costs


def is_guarded(costs: ArcCosts, load: Floats) -> Bools:
    """Where the stand-in is not the true cost."""
    return load > ((1 - costs.guard) * costs.pole if isinstance(costs, DelayCosts) else np.inf)


def nearer_poles(costs: ArcCosts, load: Floats) -> ArcCosts:
    """A stand-in that is true a little further, on the arcs where that matters."""
    if not isinstance(costs, DelayCosts):
        return costs
    is_near = load > (1 - 1.2 * costs.guard) * costs.pole
    return replace(costs, guard=np.maximum(costs.guard * np.where(is_near, 0.5, 1.0), POLE_MARGIN))


def cost_terms(costs: ArcCosts, zero_length: Floats, load: Floats) -> Floats:
    """For the kernels, whose loads include the background. A user's function becomes its parabola."""
    terms = np.zeros((len(load), 8))
    terms[:, LOAD], terms[:, BASE] = load, zero_length
    if not isinstance(costs, FunctionCosts):
        terms[:, LOAD] += costs.background
        terms[:, BASE] += costs.base
    if isinstance(costs, PowerCosts):
        terms[:, FACTOR], terms[:, SCALE] = costs.factor, costs.scale
        terms[:, POWER] = costs.power * (costs.factor > 0)
    elif isinstance(costs, DelayCosts):
        queues = (zero_length < np.inf) & (costs.pole < np.inf)
        terms[:, SCALE], terms[:, POWER] = costs.pole + costs.background, -1.0 * queues
        terms[:, FACTOR] = costs.guard * np.where(queues, costs.pole, 0.0)
    else:
        curvature = costs.curvature(load)
        terms[:, BASE] += costs.marginal(load) - curvature * load
        terms[:, FACTOR], terms[:, SCALE], terms[:, POWER] = curvature, 1.0, 1.0
    return terms


def without_linear_part(costs: ArcCosts) -> ArcCosts:
    if isinstance(costs, FunctionCosts):
        return costs
    return replace(costs, base=np.where(costs.base < np.inf, 0.0, np.inf))


def arc_costs(problem: Problem, coupling: Coupling) -> ArcCosts:
    """Over the coupling's rows. A FlowCost is no function of those, and is left out."""
    cost, own, ones = problem.cost, coupling.unit_cost, np.ones(len(coupling.limit))
    background = padded(problem.background, len(own), 0.0)
    if isinstance(cost, Linear | FlowCost):
        shared = padded(cost.unit_cost, len(own), 0.0) if isinstance(cost, Linear) else 0.0
        return PowerCosts(shared + own, 0 * ones, ones, ones, background)
    if isinstance(cost, Kleinrock):
        return DelayCosts(padded(problem._pole(), len(own), np.inf), background, own)
    if not isinstance(cost, BPR):
        return FunctionCosts(cost.function, problem.background, own)
    is_open = (cost.capacity > 0) & (cost.free_flow_time < np.inf)
    factor = np.where(is_open, cost.free_flow_time, 0.0) * cost.alpha
    base = np.where(is_open, cost.free_flow_time + cost.fixed_cost + factor * (cost.beta == 0), np.inf)
    rises = (factor > 0) & (cost.beta > 0) & (cost.capacity < np.inf)
    if problem.objective == "system-optimum":
        factor = factor * (cost.beta + 1)
    scale, power = (
        padded(np.where(rises, values, 1.0), len(own), 1.0) for values in (cost.capacity, cost.beta)
    )
    return PowerCosts(
        padded(base, len(own), 0.0) + own, padded(factor * rises, len(own), 0.0), scale, power, background
    )
