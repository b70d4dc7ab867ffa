"""What has to be carried."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import DEMAND, Floats, Labels
from jaxmcf.model.errors import InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Demand:
    """Amounts to carry between pairs of nodes. A pair may come more than once, and its amounts add up.

    An entry whose origin is its destination needs no arc; `Problem.intrazonal_demand` totals those.
    """

    origin: Labels
    destination: Labels
    amount: Floats

    def __init__(self, origin: ArrayLike, destination: ArrayLike, amount: ArrayLike) -> None:
        origins = checks.labels(origin, "origin", DEMAND)
        destinations = checks.labels(destination, "destination", DEMAND)
        if len(origins) != len(destinations):
            raise InputError(
                f"{len(origins)} origins but {len(destinations)} destinations; give them in pairs"
            )
        amounts = checks.one_each(checks.amounts(amount, "amount", DEMAND), len(origins), "amount", DEMAND)
        checks.set_fields(self, origin=origins, destination=destinations, amount=amounts)

    def __repr__(self) -> str:
        return f"Demand({len(self.amount)} pairs, {self.amount.sum():g} in all)"
