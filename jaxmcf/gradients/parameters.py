"""The numbers of a problem that an optimum can be differentiated for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmcf.model.checks import Floats, Label, set_fields
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs.base import parameters, with_parameters
from jaxmcf.model.costs.bpr import BPR
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.goods import sizes
from jaxmcf.model.problem import Problem, cost_traits

# Any other name is that of a parameter of the problem's cost.
HARD_LIMIT, AMOUNT, SUPPLY, OWN_COST = NAMES = "hard_limit", "amount", "supply", "commodities"
NO_TIME = 1e-30  # a free-flow time that adds nothing, but can scale a delay


def named(problem: Problem, cost: Any, capacity: Any, demand: Any) -> dict[str, Any]:
    """The arguments of `optimal_value` that were given, by the name of the parameter that each replaces."""
    has_goods = isinstance(problem.demand, Commodities)
    known = [*parameters(problem.cost), *[OWN_COST] * has_goods]
    if cost is not None and not isinstance(cost, Mapping):
        is_table = has_goods and np.ndim(cost[0] if isinstance(cost, list) else cost) > (
            not isinstance(cost, list)
        )
        cost = {OWN_COST if is_table else (*known, "")[0]: cost}
    given = dict(cost or {})
    for name in given.keys() - known:
        has = f"has {', '.join(known)}" if known else "has no parameters"
        what = f"cost {name!r}" if name else "cost"
        raise InputError(f"{what} cannot be replaced; a {type(problem.cost).__name__} cost {has}")
    if capacity is not None:
        is_the_costs = "capacity" in known and "capacity" not in given and np.isinf(problem.capacity).all()
        given["capacity" if is_the_costs else HARD_LIMIT] = capacity
    if demand is not None:
        given[SUPPLY if has_goods else AMOUNT] = demand
    return given


def shape(problem: Problem, name: str) -> tuple[int, ...]:
    """Return the shape of a parameter's values."""
    arcs, supplies = problem.capacity.shape, problem.supply_table.shape
    return {AMOUNT: problem.origin_index.shape, SUPPLY: supplies, OWN_COST: (supplies[0], *arcs)}.get(
        name, arcs
    )


def with_values(problem: Problem, values: Mapping[str, Floats]) -> Problem:
    """A checked copy of the problem, with these parameters replaced."""
    of_cost, demand = {name: own for name, own in values.items() if name not in NAMES}, problem.demand
    if isinstance(demand, Demand) and AMOUNT in values:
        demand = replace(demand, amount=values[AMOUNT])
    if isinstance(demand, Commodities):
        supply = _supplies(problem, demand, values[SUPPLY]) if SUPPLY in values else demand.supply
        demand = replace(demand, supply=supply, cost=values.get(OWN_COST, demand.cost))
    capacity = values.get(HARD_LIMIT, problem.capacity)
    return replace(problem, demand=demand, cost=with_parameters(problem.cost, of_cost), capacity=capacity)


def _supplies(problem: Problem, goods: Commodities, table: Any) -> dict[Label, Any]:
    """Numbers that came as float32 stay so, since their balance is judged in that precision."""
    table = short if np.array_equal(short := table.astype(np.float32), table) else table
    nodes = problem.network.nodes.tolist()
    return {name: dict(zip(nodes, row, strict=True)) for name, row in zip(goods.supply, table, strict=True)}


def loosened(values: Mapping[str, Any], dtype: Any) -> dict[str, Any]:
    """Return float64 copies of numbers that were rounded to `dtype`, at the feasible end of that rounding.

    In float32, an amount of 0.1 is more than a capacity of 0.1 in float64.
    """
    rounding = float(np.finfo(dtype).eps - np.finfo(np.float64).eps) / 2
    factor = {HARD_LIMIT: 1 + rounding, AMOUNT: 1 - rounding}
    return {name: own * factor.get(name, 1.0) for name, own in values.items()}


def smoothed(problem: Problem, smoothing: float) -> Problem:
    """A linear problem with `smoothing * load ** 2 / 2` added to each arc's cost, as an equilibrium."""
    if not smoothing:
        return problem
    unit_cost = cost_traits(problem).linear
    assert unit_cost is not None
    if np.any(sizes(problem) != 1):
        raise InputError("smoothing takes no sizes of goods; leave it out")
    curved = replace(problem, cost=BPR(NO_TIME, NO_TIME / smoothing, 1, 1, unit_cost.clip(0)), objective=None)
    set_fields(curved.cost, fixed_cost=unit_cost)  # unlike a travel time, a linear cost may be negative
    return curved


def of_smoothed(values: Mapping[str, Any], smoothing: float) -> dict[str, Any]:
    """Return parameters of a linear problem under the names that they have in its `smoothed` copy."""
    return {"fixed_cost" if smoothing and name == "unit_cost" else name: own for name, own in values.items()}
