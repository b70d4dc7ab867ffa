"""Each cost's value and gradient, worked out apart from the solvers' own formulas.

A volume-delay function is written down just once here, as its author gives it. Its integral is taken by
quadrature and its derivative by a complex step, where the solvers have closed forms for both.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxmcf.model.checks import Floats
from jaxmcf.model.costs.akcelik import Akcelik
from jaxmcf.model.costs.bpr import BPR
from jaxmcf.model.costs.conical import Conical
from jaxmcf.model.costs.functions import Convex, FlowCost
from jaxmcf.model.costs.kleinrock import Kleinrock
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.costs.per_arc import PerArc
from jaxmcf.model.costs.travel_time import TravelTime, kinks
from jaxmcf.model.costs.volume_delay import VolumeDelay
from jaxmcf.model.errors import InputError
from jaxmcf.model.host_jax import jax_on_the_host
from jaxmcf.model.problem import Problem, objective_name, problem_goal
from jaxmcf.verification.sums import dot

COMPLEX_STEP = 1e-150  # of the ratio. Even under a power of 0.1 it moves no value by more than rounding
NODE_SPACING, NODE_REACH = 1 / 24, 3.25  # of the tanh-sinh rule, which then errs only by rounding
VAST_RATIO = 1e100  # a delay that has not risen by this load counts as constant


def _bpr(cost: BPR, ratio: Any) -> Any:
    return cost.free_flow_time * cost.alpha * np.where(cost.alpha > 0, ratio, 1.0) ** cost.beta


def _conical(cost: Conical, ratio: Any) -> Any:
    # Spiess's 1 + sqrt(spare ** 2 + beta ** 2) - spare - beta, with the root's value at 0 taken out by hand.
    alpha, spare = cost.alpha, cost.alpha * (1 - ratio)
    beta = (2 * alpha - 1) / (2 * alpha - 2)
    root = np.sqrt(spare**2 + beta**2)
    excess = np.where(spare.real > 0, beta**2 / (root + spare), root - spare)
    return cost.free_flow_time * alpha * ratio * (excess + beta - 1) / (root + alpha + beta - 1)


def _akcelik(cost: Akcelik, ratio: Any) -> Any:
    random_arrivals = 8 * cost.delay_parameter * ratio / cost.capacity
    root = np.sqrt((ratio - 1) ** 2 + random_arrivals)
    return cost.period / 4 * np.where(ratio.real < 1, random_arrivals / (root + 1 - ratio), ratio - 1 + root)


def _own_function(cost: VolumeDelay, ratio: Any) -> Any:
    import jax.numpy as jnp

    free = np.where(cost.free_flow_time < np.inf, cost.free_flow_time, 0.0)
    with jax_on_the_host():
        return np.array(cost.function(jnp.asarray(ratio), jnp.asarray(free))) - free


def _per_arc(cost: PerArc, ratio: Any) -> Any:
    return np.choose(cost.choice, [_delay(function, ratio) for function in cost.functions])


# Each arc's time beyond its free-flow time, at the ratio of load to capacity. The ratio may be complex.
DELAYS: dict[type, Callable[[Any, Any], Any]] = {
    BPR: _bpr,
    Conical: _conical,
    Akcelik: _akcelik,
    VolumeDelay: _own_function,
    PerArc: _per_arc,
}


def _slope_of_total(delay: Callable[[Any], Any], ratio: Floats) -> Floats:
    """The derivative of x d(x)."""
    stepped = ratio + 1j * COMPLEX_STEP
    return np.where(ratio > 0, (stepped * delay(stepped)).imag / COMPLEX_STEP, delay(ratio))


# For each objective under travel times: its marginal cost beyond the free-flow time, from the delay function.
MARGINALS: dict[str, Callable[[Callable[[Any], Any], Floats], Floats]] = {
    "equilibrium": lambda delay, ratio: delay(ratio),
    "system-optimum": _slope_of_total,
}


def cost_at(problem: Problem, point: Floats) -> tuple[float, Floats]:
    """The cost beyond that of the background, and its gradient, which is inf on a closed arc.

    `point` is the arcs' loads; under a `FlowCost`, the [commodities, arcs] flows.
    """
    background = problem.background
    match cost := problem.cost:
        case Linear(unit_cost=unit_cost):
            unit_cost = (
                np.where(unit_cost < np.inf, 0.0, np.inf) if not problem_goal(problem).has_cost else unit_cost
            )
            return dot(point, unit_cost), unit_cost
        case TravelTime():
            return _travel_time(cost, objective_name(problem), background, point)
        case Kleinrock(capacity=capacity):
            total = background + point
            delay = np.where(total < capacity, 1 / (capacity - background - point), np.inf)
            added = np.where(background > 0, delay + background * delay / (capacity - background), delay)
            return dot(point, added), np.where(total > 0, delay + total * delay**2, delay)
        case Convex(function=function):
            value, gradient = _value_and_gradient(function, background + point)
            before = _value_and_gradient(function, background)[0] if background.any() else 0.0
            return value - before, gradient
        case FlowCost(function=function):
            return _value_and_gradient(function, point)
    raise _no_formula(cost)


def constant_unit_cost(problem: Problem) -> Floats:
    """Each arc's marginal cost, where that is the same at all loads; inf on the other arcs."""
    zeros = np.zeros(len(problem.capacity))
    match cost := problem.cost:
        case Linear():
            is_constant = zeros == 0
        case Kleinrock(capacity=capacity):
            is_constant = capacity == np.inf
        case TravelTime():
            with np.errstate(all="ignore"):
                is_flat = _delay(cost, zeros + VAST_RATIO) == _delay(cost, zeros)
            is_constant = is_flat | (cost.capacity == np.inf)
        case _:
            return zeros + np.inf
    return np.where(is_constant, cost_at(problem, zeros)[1], np.inf)


def gradient_growth(problem: Problem, flows: Floats) -> Floats:
    """A `FlowCost`'s Hessian times these flows: how its gradient changes as all grow alike. Else 0."""
    if not isinstance(cost := problem.cost, FlowCost):
        return 0 * flows
    import jax

    with jax_on_the_host():
        growth = jax.jvp(jax.grad(lambda flows: cost.function(flows).sum()), (flows,), (flows,))[1]
        return np.nan_to_num(np.array(growth), posinf=0.0, neginf=0.0)


def _travel_time(cost: TravelTime, objective: str, background: Floats, load: Floats) -> tuple[float, Floats]:
    """The objective, as the integral of its marginal cost; and that marginal cost."""
    is_open = (cost.capacity > 0) & (cost.free_flow_time < np.inf)

    def marginal(ratio: Floats) -> Floats:
        return MARGINALS[objective](partial(_delay, cost), ratio)

    free = np.where(is_open, cost.free_flow_time + cost.fixed_cost, np.inf)
    scale = np.where(is_open, cost.capacity, 1)
    start, step = background / scale, load / scale
    # A function turns most sharply at capacity or a kink, and the rule has most nodes near the ends.
    ends = np.sort(
        [0 * step, *(np.clip(ratio - start, 0, step) for ratio in (np.ones(1), *kinks(cost))), step], axis=0
    )
    mean = sum(
        np.divide(high - low, step, np.zeros(len(step)), where=step > 0)
        * _mean(marginal, start + low, high - low)
        for low, high in itertools.pairwise(ends)
    )
    delay, mean = (np.where(is_open, values, 0.0) for values in (marginal(start + step), mean))
    return dot(load, free) + dot(load, mean), free + delay


def _delay(cost: TravelTime, ratio: Any) -> Any:
    if type(cost) not in DELAYS:
        raise _no_formula(cost)
    return DELAYS[type(cost)](cost, ratio)


def _mean(function: Callable[[Floats], Floats], start: Floats, width: Floats) -> Floats:
    """The mean of each arc's function over its own interval, by tanh-sinh quadrature."""
    node = np.arange(-NODE_REACH, NODE_REACH + NODE_SPACING / 2, NODE_SPACING)
    position = 1 / (1 + np.exp(-np.pi * np.sinh(node)))
    weight = np.cosh(node) / np.cosh(np.pi / 2 * np.sinh(node)) ** 2
    total = sum(part * function(start + share * width) for share, part in zip(position, weight, strict=True))
    return total / weight.sum()


def _value_and_gradient(function: Callable[[Any], Any], point: Floats) -> tuple[float, Floats]:
    import jax  # only JAX can differentiate the user's function

    with jax_on_the_host():
        value, gradient = jax.value_and_grad(lambda point: function(point).sum())(jax.numpy.asarray(point))
        return float(value), np.array(gradient)


def _no_formula(cost: object) -> InputError:
    return InputError(f"verify has no formula of its own for a cost of type {type(cost).__name__}")
