"""A problem's objective as the methods need it: its value and its slopes at given loads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Bools, Floats
from jaxmcf.model.costs import BPR, Kleinrock, Linear
from jaxmcf.model.coupling import Coupling
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem
from jaxmcf.oracles.pricer import total_cost
from jaxmcf_kernels.arrays import padded

POLE_MARGIN = 1e-13  # a load this close to its pole counts as on it


@dataclass(frozen=True, eq=False)
class PowerCosts:
    """Marginal cost `base + factor * (load / scale) ** power`: linear costs, and BPR."""

    base: Floats
    factor: Floats  # 0 where the marginal cost is constant
    scale: Floats
    power: Floats

    def value(self, load: Floats) -> float:
        return total_cost(self.base + self._rise(load) / (self.power + 1), load)

    def marginal(self, load: Floats) -> Floats:
        return self.base + self._rise(load)

    def curvature(self, load: Floats) -> Floats:
        """Finite, also at no load under a power below 1."""
        return self.factor * self.power / self.scale * np.maximum(load / self.scale, 1e-9) ** (self.power - 1)

    def _rise(self, load: Floats) -> Floats | float:
        return self.factor * (load / self.scale) ** self.power if self.factor.any() else 0.0


@dataclass(frozen=True, eq=False)
class DelayCosts:
    """Kleinrock's delay. Within the share `guard` of a pole it goes on as a parabola, which lies below
    it and stays finite; with no guard it is inf from the pole on."""

    pole: Floats
    guard: Floats | float = 0.0
    base: Floats | float = 0.0  # a linear cost besides

    def value(self, load: Floats) -> float:
        inverse, beyond = self._parts(load)
        if np.any((inverse == np.inf) & (load > 0)):
            return np.inf
        inside, marginal = load - beyond, self.marginal(load)
        return (
            total_cost(inverse + self.base, inside)
            + total_cost(marginal, beyond)
            - total_cost(self.curvature(load), beyond**2 / 2)
        )

    def marginal(self, load: Floats) -> Floats:
        inverse, beyond = self._parts(load)
        with np.errstate(invalid="ignore"):
            marginal = inverse * (1 + (load - beyond) * inverse) * (1 + 2 * beyond * inverse)
        return np.where(inverse < np.inf, marginal + self.base, np.inf)

    def curvature(self, load: Floats) -> Floats:
        """0 on a closed arc."""
        inverse, beyond = self._parts(load)
        inverse[inverse == np.inf] = 0.0
        return 2 * inverse**2 * (1 + (load - beyond) * inverse)

    def _parts(self, load: Floats) -> tuple[Floats, Floats]:
        """One over the spare capacity at the load or the guard, and the load beyond the guard."""
        inside = np.minimum(load, (1 - self.guard) * self.pole)
        with np.errstate(divide="ignore"):
            return 1 / (self.pole - inside), load - inside


class FunctionCosts:
    """A user's JAX function, differentiated by JAX."""

    def __init__(self, function: Callable[[Any], Any], arcs: int) -> None:
        import jax

        def expansion(load: Any) -> Any:
            value_and_grad = jax.value_and_grad(lambda load: function(load).sum())
            (value, marginal), (_, curvature) = jax.jvp(value_and_grad, (load,), (jax.numpy.ones_like(load),))
            return value, marginal, curvature

        self._last: tuple[Floats, float, Floats] | None = None
        try:
            with jax.enable_x64(True):
                self._expansion = jax.jit(expansion).lower(np.zeros(arcs)).compile()
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"JAX cannot differentiate the cost function on {arcs} loads: {reason}"
            ) from error

    def value(self, load: Floats) -> float:
        return float(self._at(load)[0])

    def marginal(self, load: Floats) -> Floats:
        return self._at(load)[1]

    def curvature(self, load: Floats) -> Floats:
        """The Hessian's row sums, which are its diagonal if the cost is a sum over arcs."""
        return np.abs(np.nan_to_num(self._at(load)[2], posinf=0.0, neginf=0.0))

    def _at(self, load: Floats) -> tuple[Floats, Floats, Floats]:
        import jax

        with jax.enable_x64(True):
            value, marginal, curvature = map(np.array, self._expansion(load))
        rule = "it must be finite and >= 0 at all loads >= 0"
        checks.require(
            np.isfinite(marginal) & (marginal >= 0), ARC, marginal, f"the marginal cost is {{}}; {rule}"
        )
        if not np.isfinite(value):
            raise InputError(f"the cost function gave {value}; it must be finite at all loads >= 0")
        self._check_convexity(load, float(value), marginal)
        return value, marginal, curvature

    def _check_convexity(self, load: Floats, value: float, marginal: Floats) -> None:
        """Of any two points, each must lie above the other's tangent. Successive ones are tried."""
        if self._last is not None:
            last_load, last_value, last_marginal = self._last
            step, rise = load - last_load, value - last_value
            noise = 1e-9 * (abs(value) + abs(last_value) + (marginal + last_marginal) @ (load + last_load))
            if not last_marginal @ step - noise <= rise <= marginal @ step + noise:
                raise InputError("the cost function is not convex: it lies below one of its own tangents")
        self._last = load.copy(), value, marginal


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


def without_linear_part(costs: ArcCosts) -> ArcCosts:
    if isinstance(costs, FunctionCosts):
        return costs
    return replace(costs, base=np.where(costs.base < np.inf, 0.0, np.inf))


def arc_costs(problem: Problem, coupling: Coupling) -> ArcCosts:
    """Over the coupling's rows. Only linear costs and Kleinrock's go with other rows than the arcs."""
    cost, ones = problem.cost, np.ones(len(coupling.limit))
    if isinstance(cost, Linear):
        return PowerCosts(
            padded(cost.unit_cost, len(ones), 0.0) + coupling.unit_costs(), 0 * ones, ones, ones
        )
    if isinstance(cost, Kleinrock):
        return DelayCosts(padded(cost.capacity, len(ones), np.inf), base=coupling.unit_costs())
    if not isinstance(cost, BPR):
        return FunctionCosts(cost.function, len(ones))
    is_open = (cost.capacity > 0) & (cost.free_flow_time < np.inf)
    factor = np.where(is_open, cost.free_flow_time, 0.0) * cost.alpha
    base = np.where(is_open, cost.free_flow_time + cost.fixed_cost + factor * (cost.beta == 0), np.inf)
    rises = (factor > 0) & (cost.beta > 0) & (cost.capacity < np.inf)
    if problem.objective == "system-optimum":
        factor = factor * (cost.beta + 1)
    return PowerCosts(
        base, factor * rises, np.where(rises, cost.capacity, 1.0), np.where(rises, cost.beta, 1.0)
    )
