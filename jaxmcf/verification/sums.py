"""Sums without rounding error, and the problem's numbers in the shapes that the checks want."""

import math
from typing import NamedTuple

import numpy as np

from jaxmcf.model.checks import Floats
from jaxmcf.model.commodities import Commodities, OwnData
from jaxmcf.model.constraints import bundle_matrix
from jaxmcf.model.goods import load_data
from jaxmcf.model.limits import spare_capacities
from jaxmcf.model.problem import Problem, cost_traits

Check = tuple[str, float, float]  # a name, a residual, and the most that the residual may be

BALANCE = 1e-9  # the error in conservation, as a share of a commodity's flow
AGREEMENT = 1e-11  # between two ways of adding the same numbers
CANCELLED = 1e-2  # where terms cancel, a sum is judged against this share of their size
TINY = 1e-300  # stands in for 0 in a divisor


class Sum(NamedTuple):
    """A sum whose terms may cancel."""

    value: float
    size: float  # the sum of the terms' absolute values


def dot(weights: Floats, values: Floats) -> float:
    """`weights @ values`, added exactly. An infinite value counts only where it has weight."""
    terms = weights[weights != 0] * values[weights != 0]
    return math.fsum(terms) if np.isfinite(terms).all() else float(terms.sum())


def share(part: float, whole: float) -> float:
    """`part / |whole|`; 0 if the part is, even of a whole of 0."""
    return 0.0 if part == 0 else float(np.float64(part) / abs(whole))


def own_data(problem: Problem, commodities: int) -> OwnData:
    """The commodities' own costs and bounds, for a unit of load. The origins of a `Demand` have none."""
    arcs = len(problem.capacity)
    if isinstance(problem.demand, Commodities):
        return load_data(problem)
    return OwnData(*(np.broadcast_to(usual, (commodities, arcs)) for usual in (0.0, 0.0, np.inf)))


def poles(problem: Problem) -> Floats:
    """[arcs]: the routed load at which the cost becomes infinite."""
    return cost_traits(problem).pole - problem.background


def most_load(problem: Problem) -> Floats:
    """[arcs]: the least of what each arc's capacity, its bundles and its pole leave for routed flow."""
    arcs, spare = len(problem.capacity), spare_capacities(problem)
    most, members = np.minimum(spare[:arcs], poles(problem)), bundle_matrix(problem.bundles, arcs).tocoo()
    np.minimum.at(most, members.col, spare[arcs:][members.row])
    return most
