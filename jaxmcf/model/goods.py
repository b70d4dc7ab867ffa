"""The data of `Commodities` for a unit of load. In that unit, goods of any size are routed alike."""

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.commodities import Commodities, OwnData, by_commodity_and_arc, optional_supply
from jaxmcf.model.network import directions
from jaxmcf.model.problem import Problem, cost_traits


def sizes(problem: Problem) -> Floats:
    """Return the load of a unit as a [commodities, 1] array. Under a `Demand` it is a single 1."""
    return problem.demand.size[:, None] if isinstance(problem.demand, Commodities) else np.ones((1, 1))


def load_data(problem: Problem) -> OwnData:
    """Return the commodities' costs and bounds. The costs also make the problem's linear one per unit."""
    assert isinstance(problem.demand, Commodities)
    own, size = by_commodity_and_arc(problem.demand, len(problem.capacity)), sizes(problem)
    if np.all(size == 1):
        return own
    shared = 0.0 if (linear := cost_traits(problem).linear) is None else np.nan_to_num(linear, posinf=0.0)
    return OwnData((own.cost + shared) / size - shared, own.lower * size, own.upper * size)


def on_loads(problem: Problem) -> sparse.csr_array | None:
    """Return the side constraints' `on_flow`, as coefficients of each commodity's load."""
    if (side := problem.side_constraints) is None or side.on_flow is None:
        return None
    return side.on_flow @ sparse.diags_array(
        np.repeat(1 / sizes(problem), len(problem.capacity)), format="csr"
    )


def is_optional(problem: Problem) -> Bools | None:
    """Return [commodities, nodes]: where supply need not be used. None if all must."""
    if isinstance(demand := problem.demand, Commodities) and any(demand.at_most.values()):
        return optional_supply(demand, problem.network)
    return None


def used_supplies(problem: Problem, by_source: sparse.csr_array) -> Floats:
    """Return the supplies in loads. An optional one is what these flows take of it."""
    supply, (_, tail, head) = problem.supply_table * sizes(problem), directions(problem.network)
    if (is_marked := is_optional(problem)) is None:
        return supply
    nodes = sparse.eye_array(supply.shape[1], format="csr")
    leaving = (by_source @ (nodes[tail] - nodes[head])).toarray()
    return np.where(is_marked, leaving.clip(0, supply), supply)
