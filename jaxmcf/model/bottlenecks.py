"""The limits that hold a flow back, and what it would be worth to raise each."""

from typing import NamedTuple

import numpy as np

from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.costs import BPR, Kleinrock
from jaxmcf.model.problem import Problem

SLIGHT = 1e-5  # of the highest price
NEARLY_FULL = 0.9


class Bottleneck(NamedTuple):
    kind: str  # "arc" or "bundle"
    position: int  # among those, from 0
    name: Label  # an arc's id
    price: float  # what one more unit of capacity would gain in the objective
    load: float  # with the background
    capacity: float


def nominal_capacity(problem: Problem) -> Floats:
    """[arcs]; the hard limit, or the cost's own capacity if that is less."""
    own = problem.cost.capacity if isinstance(problem.cost, BPR | Kleinrock) else np.inf
    return np.minimum(problem.capacity, own)


def ranked(problem: Problem, flow: Floats, price: Floats, bundle_price: Floats) -> list[Bottleneck]:
    arcs, load = len(flow), problem._on_limits(flow + problem.background)
    capacity = np.append(nominal_capacity(problem), problem._limits()[arcs:])
    # An interior point leaves a little price on every limit.
    worth = np.append(price, bundle_price) * (
        problem._is_costless() | (load >= NEARLY_FULL * problem._limits())
    )
    worth[:arcs] += _relief(problem, load[:arcs]) - _relief(problem, problem.background)
    worth[capacity == 0] = 0.0  # a closed arc's price only has to be high enough for the proof
    rows = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth > SLIGHT * worth.max())].tolist()
    names = [*problem.network.ids.tolist(), *(problem.bundles.names.tolist() if problem.bundles else ())]
    return [
        Bottleneck(
            *(("arc", row) if row < arcs else ("bundle", row - arcs)),
            names[row],
            *(values.item(row) for values in (worth, load, capacity)),
        )
        for row in rows
    ]


def _relief(problem: Problem, load: Floats) -> Floats:
    """How fast a smooth cost of these loads falls as its own capacities rise."""
    cost = problem.cost
    with np.errstate(all="ignore"):
        if isinstance(cost, Kleinrock):
            return np.where(load > 0, load / (cost.capacity - load) ** 2, 0.0)
        if not isinstance(cost, BPR):
            return 0 * load
        relief = cost.free_flow_time * cost.alpha * cost.beta * (load / cost.capacity) ** (cost.beta + 1)
        return np.where(
            load > 0, relief / (1 if problem.objective == "system-optimum" else cost.beta + 1), 0.0
        )
