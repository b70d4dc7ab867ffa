"""The limits that hold a flow back, and what it would be worth to raise each."""

from typing import NamedTuple

import numpy as np

from jaxmcf.formulation.costs.lowering import parameter_derivatives
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.limits import capacities, loads_on_limits, nominal_capacity
from jaxmcf.model.objectives import COSTLESS
from jaxmcf.model.problem import cost_traits
from jaxmcf.model.result import Result, problem_of, required_flow

NEGLIGIBLE = 1e-5  # of the highest price
NEARLY_FULL = 0.9  # an interior point leaves a little price on every limit, so one with less load has none


class Bottleneck(NamedTuple):
    """An arc or bundle whose capacity holds the objective back.

    Attributes:
        kind: `"arc"` or `"bundle"`.
        position: among the arcs or the bundles, from 0.
        name: the arc's id, or the bundle's name.
        price: what one more unit of capacity would gain in the objective.
        load: with the background.
        capacity: the hard limit, or the cost's own capacity if that is less.
    """

    kind: str
    position: int
    name: Label
    price: float
    load: float
    capacity: float


def utilisation(result: Result) -> Floats:
    """[arcs]: load and background over the nominal capacity; NaN where that is 0 or inf."""
    problem = problem_of(result)
    load, capacity = required_flow(result) + problem.background, nominal_capacity(problem)
    return np.divide(load, capacity, np.full(len(load), np.nan), where=(capacity > 0) & (capacity < np.inf))


def bottlenecks(result: Result) -> list[Bottleneck]:
    """By falling price: a hard limit's dual, plus how fast the cost falls with its own capacity."""
    problem, flow = problem_of(result), required_flow(result)
    arcs, load, limit = len(flow), loads_on_limits(problem, flow + problem.background), capacities(problem)
    capacity = np.append(nominal_capacity(problem), limit[arcs:])
    is_full = (load >= NEARLY_FULL * limit) | (problem.objective in COSTLESS)
    price = np.append(result.price, result.bundle_price) * is_full
    if np.any(cost_traits(problem).capacity < np.inf):
        price[:arcs] -= parameter_derivatives(problem, "capacity", flow)[0]
    price[capacity == 0] = 0.0  # a closed arc's price only has to be high enough for the proof
    rows = np.argsort(-price, kind="stable")[: np.count_nonzero(price > NEGLIGIBLE * price.max())].tolist()
    names = [*problem.network.ids.tolist(), *(problem.bundles.names.tolist() if problem.bundles else ())]

    def described(row: int) -> Bottleneck:
        kind, position = ("arc", row) if row < arcs else ("bundle", row - arcs)
        return Bottleneck(kind, position, names[row], price.item(row), load.item(row), capacity.item(row))

    return [*map(described, rows)]
