"""What a reader is told, and what it found."""

from dataclasses import dataclass
from pathlib import Path

from jaxmcf.formats.rows import Rows
from jaxmcf.model.checks import Floats
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network


@dataclass(frozen=True)
class Options:
    demand: Path | None
    through_zones: bool
    toll_factor: float | None
    distance_factor: float | None


@dataclass(frozen=True, eq=False)
class Contents:
    """The objective decides what `cost` and `capacity` mean."""

    network: Network
    demand: Demand
    cost: Floats
    capacity: Floats  # inf for none
    arc_rows: Rows
    demand_rows: Rows
    surcharge: Floats | float = 0.0  # tolls and distance, in units of cost
    bpr_columns: tuple[str, str] = ("alpha", "beta")  # in `arc_rows`, where it has them
    objective: str = "linear"  # the format's default
