"""Careful sums, and the problem's numbers in the shapes that the checks want."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs import BPR, FlowCost, Kleinrock, Linear
from jaxmcf.model.problem import Problem

Check = tuple[str, float, float]  # name, residual, limit

BALANCE = 1e-9  # of a commodity's flow
AGREEMENT = 1e-11  # between two ways of adding the same numbers


def dot(weights: Floats, values: Floats) -> float:
    """An infinite value counts only where it has weight."""
    terms = weights[weights != 0] * values[weights != 0]
    return math.fsum(terms) if np.isfinite(terms).all() else float(terms.sum())


def share(part: float, whole: float) -> float:
    return 0.0 if part == 0 else float(np.float64(part) / abs(whole))


def cost_at(problem: Problem, load: Floats) -> tuple[float, Floats]:
    """The cost of the loads, or a FlowCost's of the flows, and its gradient: inf on a closed arc."""
    cost, before = problem.cost, problem.background
    if isinstance(cost, Linear):
        unit_cost = (
            np.where(cost.unit_cost < np.inf, 0.0, np.inf) if problem._is_costless() else cost.unit_cost
        )
        return dot(load, unit_cost), unit_cost
    total = load if isinstance(cost, FlowCost) else load + before
    if isinstance(cost, Kleinrock):
        delay = np.where(total < cost.capacity, 1 / (cost.capacity - before - load), np.inf)
        added = np.where(before > 0, delay + before * delay / (cost.capacity - before), delay)
        return dot(load, added), np.where(total > 0, delay + total * delay**2, delay)
    if isinstance(cost, BPR):
        is_open = (cost.capacity > 0) & (cost.free_flow_time < np.inf)
        free = np.where(is_open, cost.free_flow_time + cost.fixed_cost, np.inf)
        queue = np.where(
            is_open, cost.free_flow_time * cost.alpha * (total / cost.capacity) ** cost.beta, 0.0
        )
        queue = queue * (cost.beta + 1) if problem.objective == "system-optimum" else queue
        beyond_background = -np.expm1((cost.beta + 1) * np.log1p(-load / total)) * total / (cost.beta + 1)
        return dot(load, free) + dot(np.where(load > 0, beyond_background, 0.0), queue), free + queue
    import jax  # only JAX can differentiate the user's function

    with jax.enable_x64(True):
        value, gradient = jax.value_and_grad(lambda load: cost.function(load).sum())(jax.numpy.asarray(total))
        if before.any() and not isinstance(cost, FlowCost):
            value -= cost.function(jax.numpy.asarray(before)).sum()
        return float(value), np.array(gradient)


def bend_at(function: Callable[[Any], Any], flows: Floats) -> Floats:
    """How the gradient changes as all flows grow alike."""
    import jax

    with jax.enable_x64(True):
        bend = jax.jvp(jax.grad(lambda flows: function(flows).sum()), (flows,), (flows,))[1]
        return np.nan_to_num(np.array(bend), posinf=0.0, neginf=0.0)


def own(problem: Problem, name: str, commodities: int) -> Floats:
    """[commodities, arcs]: their own `cost`, `lower` or `upper`."""
    usual = np.inf if name == "upper" else 0.0
    values = getattr(problem.demand, name) if isinstance(problem.demand, Commodities) else usual
    return np.broadcast_to(values, (commodities, len(problem.capacity)))


def class_costs(problem: Problem) -> Floats:
    """[classes, arcs]. Where costs do not count, they only bar arcs."""
    costs = problem._class_costs()
    return np.where(costs < np.inf, 0.0, np.inf) if problem._is_costless() else costs


def bundle_rows(problem: Problem) -> tuple[sparse.csr_array, Floats]:
    """[bundles, arcs], and what the background leaves of their capacities."""
    arcs, bundles = len(problem.capacity), problem.bundles
    return (
        (sparse.csr_array((0, arcs)), np.zeros(0))
        if bundles is None
        else (bundles._matrix(arcs), problem._spare()[arcs:])
    )
