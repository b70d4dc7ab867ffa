"""What it costs to load the arcs."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Floats


@dataclass(frozen=True, eq=False, init=False)
class Linear:
    """A fixed cost for each unit of flow: one number >= 0, or one for each arc. inf closes an arc."""

    unit_cost: Floats

    def __init__(self, unit_cost: ArrayLike) -> None:
        checks.set_fields(self, unit_cost=checks.amounts(unit_cost, "cost", ARC, inf_means="a closed arc"))

    def _for_arcs(self, arcs: int) -> "Linear":
        return Linear(checks.one_each(self.unit_cost, arcs, "cost", ARC))
