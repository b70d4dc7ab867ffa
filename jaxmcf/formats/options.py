"""The arguments of `jaxmcf.read`, as the readers see them. That function describes each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from jaxmcf.model.checks import Label

FOR_GMNS = "length_unit", "speed_unit", "capacity_per", "period_hours", "period", "zone_nodes", "use"


@dataclass(frozen=True)
class Options:
    demand: Path | None = None
    objective: str | None = None
    demand_scale: float = 1.0
    through_zones: bool = False
    toll_factor: float | None = None
    distance_factor: float | None = None
    undirected: bool = False
    matrix: str | None = None
    module_capacity: bool = False
    classes: Path | None = None
    background: Path | None = None
    penalty: float | None = None
    close: Sequence[Label] = ()
    bar_zones: bool = False
    length_unit: str | None = None
    speed_unit: str | None = None
    capacity_per: str | None = None
    period_hours: float | None = None
    period: str | None = None
    zone_nodes: str | None = None
    use: str | None = None
    default_capacity: float | None = None
    candidate_paths: Path | int | None = None
    max_hops: int | None = None
    all_paths: bool = False
    turns: Path | None = None
    u_turns: bool = False
    counts: Path | None = None
    logit: float | None = None
    path_size: float = 0.0
    trip_ends: Path | None = None
    beta: float | None = None
    intrazonal: bool = True
    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    encoding: str | None = None

    @property
    def takes_own_turns(self) -> bool:
        """Whether the turns that lie beside the network count."""
        return self.turns is None and not self.all_paths
