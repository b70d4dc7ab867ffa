"""What has to be carried."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import DEMAND, Floats, Ints, Labels, Repeated
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, node_positions


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Demand:
    """Amounts to carry between pairs of nodes. A pair may come more than once, and its amounts add up.

    An entry whose origin is its destination needs no arc; `Problem.intrazonal_demand` totals those.

    Args:
        origin, destination: the labels of each entry's two nodes.
        amount: how much is to be carried: one number, or one for each entry. Under the objectives
            `throughput`, `fairness` and `max-min` it is the most that is wanted,
            and may be inf.
        penalty: what a unit costs if it goes unmet: one number, or one for each entry. inf where all must go.
        user_class: each entry's name among the problem's `classes`.
        weight: each entry's weight under those three objectives, > 0: one number, or one for each. By default
            1. Other objectives do not use it.
        priority: under `throughput` and `max-min`, a whole number >= 0, or one for each entry. Priority 0 is
            served first, then 1, and so on. Where all demand must be met, it makes no difference.

    Example:
        >>> Demand(origin=["a", "a"], destination=["b", "c"], amount=[10, 5])
        Demand(2 pairs, 15 in all)
    """

    origin: Labels
    destination: Labels
    amount: Floats
    penalty: Floats | None
    user_class: Labels | None
    weight: Floats | None
    priority: Floats | None
    _repeated: dict[str, Repeated] = field(init=False)  # the ends that were given in that form

    def __init__(
        self,
        origin: ArrayLike,
        destination: ArrayLike,
        amount: ArrayLike,
        *,
        penalty: ArrayLike | None = None,
        user_class: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        priority: ArrayLike | None = None,
    ) -> None:
        origins = checks.labels(origin, "origin", DEMAND)
        destinations = checks.labels(destination, "destination", DEMAND)
        if len(origins) != len(destinations):
            raise InputError(
                f"{len(origins)} origins but {len(destinations)} destinations; give them in pairs"
            )
        amounts = checks.amounts(amount, "amount", DEMAND, inf_means="no limit")
        amounts = checks.one_each(amounts, len(origins), "amount", DEMAND)
        ends = {"origin": origin, "destination": destination}
        repeated = {name: own for name, own in ends.items() if isinstance(own, Repeated)}
        checks.set_fields(self, origin=origins, destination=destinations, amount=amounts, _repeated=repeated)
        if penalty is not None:
            penalty = checks.amounts(penalty, "penalty", DEMAND, inf_means="demand that must be met")
            penalty = checks.one_each(penalty, len(origins), "penalty", DEMAND)
        names = None if user_class is None else checks.labels(user_class, "user_class", DEMAND)
        if names is not None and len(names) != len(origins):
            raise InputError(
                f"user_class has {len(names)} names, not {len(origins)}; give one for each {DEMAND}"
            )
        if weight is not None:
            weights = checks.floats(weight, "weight", DEMAND)
            checks.require(
                (weights > 0) & (weights <= checks.LARGEST),
                DEMAND,
                weights,
                "weight is {}; it must be a number > 0",
            )
            weight = checks.read_only(checks.one_each(weights, len(origins), "weight", DEMAND))
        if priority is not None:
            order = checks.floats(priority, "priority", DEMAND)
            is_whole = (order >= 0) & (order == np.floor(order)) & (order < np.inf)
            checks.require(is_whole, DEMAND, order, "priority is {}; it must be a whole number >= 0")
            priority = checks.read_only(checks.one_each(order, len(origins), "priority", DEMAND))
        checks.set_fields(self, penalty=penalty, user_class=names, weight=weight, priority=priority)

    def __repr__(self) -> str:
        return f"Demand({len(self.amount)} pairs, {self.amount.sum():g} in all)"


def end_positions(demand: Demand, end: str, network: Network) -> Ints:
    """Where each entry's `origin` or `destination`, as `end` says, stands in `network.nodes`."""
    if (repeated := demand._repeated.get(end)) is not None:
        of_few = checks.positions(repeated.few, network.nodes)
        if np.all(of_few >= 0):  # otherwise the long way names the entry at fault
            return checks.read_only(of_few.take(repeated.position))
    return node_positions(network, getattr(demand, end), end, DEMAND)
