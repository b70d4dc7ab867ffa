"""The numbers of a problem that can be differentiated for, and how its cost answers to each."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from jaxmcf.model.checks import Floats
from jaxmcf.model.costs import BPR, Kleinrock, Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem

HARD_LIMIT, AMOUNT = "hard_limit", "amount"  # any other parameter is a field of the cost
TINY = 1e-30


def named(problem: Problem, cost: Any, capacity: Any, demand: Any) -> dict[str, Any]:
    """The arguments that were given, by the name of what each replaces."""
    own = (
        [field.name for field in fields(problem.cost)]
        if isinstance(problem.cost, Linear | BPR | Kleinrock)
        else []
    )
    given = {} if cost is None else dict(cost) if isinstance(cost, Mapping) else {(*own, "")[0]: cost}
    for name in given.keys() - own:
        has = f"has {', '.join(own)}" if own else "has no parameters"
        raise InputError(
            f"cost{f' {name!r}' * bool(name)} cannot be replaced; a {type(problem.cost).__name__} cost {has}"
        )
    if capacity is not None:
        is_soft = "capacity" in own and "capacity" not in given and np.isinf(problem.capacity).all()
        given["capacity" if is_soft else HARD_LIMIT] = capacity
    if demand is not None:
        if not isinstance(problem.demand, Demand):
            raise InputError("demand replaces the amounts of a Demand, and this problem has Commodities")
        given[AMOUNT] = demand
    return given


def size(problem: Problem, name: str) -> int:
    return len(problem.origin_index if name == AMOUNT else problem.capacity)


def with_values(problem: Problem, values: Mapping[str, Floats]) -> Problem:
    of_cost: dict[str, Any] = {name: own for name, own in values.items() if name not in (HARD_LIMIT, AMOUNT)}
    demand = problem.demand
    if isinstance(demand, Demand) and AMOUNT in values:
        demand = replace(demand, amount=values[AMOUNT])
    capacity = values.get(HARD_LIMIT, problem.capacity)
    return replace(problem, demand=demand, cost=replace(problem.cost, **of_cost), capacity=capacity)


def smoothed(problem: Problem, smoothing: float) -> Problem:
    """A linear cost plus `smoothing * load ** 2 / 2`, put as a travel time."""
    if not smoothing:
        return problem
    assert isinstance(problem.cost, Linear)
    return replace(problem, cost=BPR(TINY, TINY / smoothing, 1, 1, problem.cost.unit_cost), objective=None)


def rates(problem: Problem, name: str, flow: Floats) -> tuple[Floats, Floats]:
    """How each arc's cost and its marginal cost change with its parameter, by a complex step."""
    cost, before, total = problem.cost, problem.background, flow + problem.background
    if isinstance(cost, Linear):
        return flow, np.ones(len(flow))
    own = {field.name: getattr(cost, field.name) + 0j for field in fields(cost)}
    own[name] += 1j * TINY
    is_rising = problem._is_open() & (own["capacity"].real < np.inf)
    capacity = np.where(is_rising, own["capacity"], 2 * total + 1)
    if isinstance(cost, Kleinrock):
        value, marginal = (
            total / (capacity - total) - before / (capacity - before),
            capacity / (capacity - total) ** 2,
        )
    else:
        time, beta = np.where(problem._is_open(), own["free_flow_time"], 0.0), own["beta"]
        factor = time * own["alpha"] * (beta + 1 if problem.objective == "system-optimum" else 1)
        queue, earlier = (
            factor
            * np.where(
                is_rising & (load > 0), (np.where(load > 0, load, 1.0) / capacity) ** beta, beta.real == 0
            )
            for load in (total, before)
        )
        free = time + 1j * own["fixed_cost"].imag
        value, marginal = free * flow + (queue * total - earlier * before) / (beta + 1), free + queue
    return value.imag / TINY, marginal.imag / TINY
