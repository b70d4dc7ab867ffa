"""Kinds of user that share the arcs, but weigh them differently."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Floats, Label, Labels
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network


@dataclass(frozen=True, eq=False, init=False)
class UserClass:
    """A class's cost of an arc is the shared cost, plus `toll / value_of_time`.

    Args:
        toll: one number, or one for each arc.
        equivalents: the load that one of its vehicles makes. It counts for as many in the objective.
        barred: the ids of the arcs that it may not use.
    """

    toll: Floats
    value_of_time: float
    equivalents: float
    barred: Labels

    def __init__(
        self,
        *,
        toll: ArrayLike = 0.0,
        value_of_time: float = 1.0,
        equivalents: float = 1.0,
        barred: Iterable[Label] = (),
    ) -> None:
        for name, value in (("value_of_time", value_of_time), ("equivalents", equivalents)):
            checks.setting(value, name, least=1e-9, most=1e9)
            checks.set_fields(self, **{name: float(value)})
        checks.set_fields(
            self,
            toll=checks.amounts(toll, "toll", ARC, inf_means="a barred arc"),
            barred=checks.labels(barred, "barred", "entry"),
        )

    def _cost(self, network: Network) -> Floats:
        """[arcs]; its own part, inf where it is barred."""
        cost = checks.one_each(self.toll, len(network.ids), "toll", ARC) / self.value_of_time
        try:
            cost[network.positions(self.barred)] = np.inf
        except InputError as error:
            raise InputError(f"barred: {error}") from None
        return cost
