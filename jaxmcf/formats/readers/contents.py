"""What a format's reader returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.readers.turns import TurnTable
from jaxmcf.formats.rows import Rows
from jaxmcf.model.candidates import CandidatePaths
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.constraints import Bundles
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network


@dataclass(frozen=True, eq=False)
class Contents:
    """What a reader found in a network's files, before an objective is chosen.

    Attributes:
        cost: [arcs] unit cost or free-flow time, as the objective decides; inf closes an arc.
        capacity: [arcs] hard limit, Kleinrock pole or road capacity, as the objective decides; inf for none.
        arc_rows: a row for each arc, to name its line in errors. Its roles `toll`, `length`, `background`,
            `lower`, `function` and the functions' parameters are used if it has them.
        demand_rows: a row for each demand entry or commodity, to name its line in errors.
        factors: the cost of a unit of `toll` and of `length`, where the files state it.
        objective: the format's default objective.
        classes: the user's table of classes, or the files' own.
        has_own_classes: whether they are the files' own, whose values of time a toll factor overrides.
        class_tolls: [arcs] by class: what it pays in place of the `toll` column; inf where it may not go.
        class_trips: by class: its own demand, if the reader has had to read that already.
        candidate_paths, max_hops: the file's own limits on paths, as `Problem` takes them.
        path_rows: a row for each of those paths, to name its line in errors.
        expects_capacities: whether a link with no capacity raises a question.
        turns: the files' own, or the user's.
        has_plain_lengths: whether the `length` column can be reported as it stands.
    """

    network: Network
    demand: Demand | Commodities
    cost: Floats
    capacity: Floats
    arc_rows: Rows
    demand_rows: Rows
    factors: Mapping[str, float] = field(default_factory=dict)
    objective: str = "linear"
    bundles: Bundles | None = None
    classes: Rows | None = None
    has_own_classes: bool = False
    class_tolls: Mapping[Label, Floats] = field(default_factory=dict)
    class_trips: Mapping[Label, Trips] = field(default_factory=dict)
    candidate_paths: CandidatePaths | int | None = None
    max_hops: Floats | int | None = None
    path_rows: Rows | None = None
    expects_capacities: bool = False
    turns: TurnTable | None = None
    has_plain_lengths: bool = True
