"""What a reader is told, and what it found."""

from dataclasses import dataclass
from pathlib import Path

from jaxmcf.formats.rows import Rows
from jaxmcf.formats.text import Text
from jaxmcf.model.checks import Floats
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.constraints import Bundles
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network


@dataclass(frozen=True)
class Options:
    demand: Path | None
    through_zones: bool
    toll_factor: float | None
    distance_factor: float | None

    def refuse_demand(self, text: Text) -> None:
        if self.demand is not None:
            raise text.error(None, f"this file holds its own demand; leave out {self.demand}")


@dataclass(frozen=True, eq=False)
class Contents:
    """The objective decides what `cost` and `capacity` mean."""

    network: Network
    demand: Demand | Commodities
    cost: Floats
    capacity: Floats  # inf for none
    arc_rows: Rows
    demand_rows: Rows  # one for each demand entry, or commodity
    surcharge: Floats | float = 0.0  # tolls and distance, in units of cost
    bpr_columns: tuple[str, str] = ("alpha", "beta")  # in `arc_rows`, where it has them
    objective: str = "linear"  # the format's default
    bundles: Bundles | None = None
