"""What a format's reader is given (`Options`) and what it returns (`Contents`)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.readers.turns import TurnTable
from jaxmcf.formats.rows import Rows
from jaxmcf.formats.text import Text
from jaxmcf.model.candidates import CandidatePaths
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.constraints import Bundles
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import Network


@dataclass(frozen=True)
class Overrides:
    """The arguments of `jaxmcf.read` that take the place of a guess about a GMNS folder; None where unset."""

    length_unit: str | None = None
    speed_unit: str | None = None
    capacity_per: str | None = None
    period_hours: float | None = None
    zone_nodes: str | None = None
    use: str | None = None

    def given(self) -> list[str]:
        """Return the names of those that are set."""
        return [name for name, value in vars(self).items() if value is not None]


@dataclass(frozen=True)
class Options:
    """The arguments of `jaxmcf.read` that a format's reader has to act on itself.

    Attributes:
        demand: the demand's file, or None to find it by the format's convention.
        matrix: the OMX matrix or workbook sheet that is the demand, if one is named.
        through_zones: whether routes may cross the zones that the format bars to through traffic.
        module_capacity: whether each link gets one of its largest module on top of its installed capacity.
        overrides: of the guesses about a GMNS folder.
        classes: the user's table of classes, if there is one.
        is_fair: whether the objective is fairness, under which demand has weights and may have no amount.
        undirected: whether a link's two directions share its capacity.
        all_paths: whether to leave out the turns and the limits on paths that the files state.
        turns: the user's table of turns, which takes the place of the files' own.
        default_capacity: for links that state none. A reader needs it only if it does not make those inf.
    """

    demand: Path | None
    matrix: str | None
    through_zones: bool
    module_capacity: bool
    overrides: Overrides = Overrides()
    classes: Rows | None = None
    is_fair: bool = False
    undirected: bool = False
    all_paths: bool = False
    default_capacity: float | None = None
    turns: Path | None = None

    @property
    def takes_own_turns(self) -> bool:
        """Whether the turns that lie beside the network count."""
        return self.turns is None and not self.all_paths

    def refuse_demand(self, text: Text) -> None:
        """Raise `InputError` if a demand file was named, for a format that holds its own demand."""
        if self.demand is not None:
            raise text.error(None, f"this file holds its own demand; leave out {self.demand}")


@dataclass(frozen=True, eq=False)
class Contents:
    """What a reader found in a network's files, before an objective is chosen.

    Attributes:
        network: the nodes and arcs.
        demand: origin-destination demand, or commodities with supplies.
        cost: [arcs] unit cost or free-flow time, as the objective decides; inf closes an arc.
        capacity: [arcs] hard limit, Kleinrock pole or road capacity, as the objective decides; inf for none.
        arc_rows: a row for each arc, to name its line in errors. Its columns `toll`, `length`, `background`,
            `function` and the functions' parameters are used if it has them.
        demand_rows: a row for each demand entry or commodity, to name its line in errors.
        factors: the default cost of a unit of `toll` and of `length`; 0 where left out.
        bpr_columns: the names in `arc_rows` of the BPR function's alpha and beta.
        objective: the format's default objective.
        bundles: capacities that several arcs share, if there are any.
        classes: a table of classes that takes the place of `Options.classes`.
        has_own_classes: whether they are the files' own, whose values of time a toll factor overrides.
        class_tolls: [arcs] by class: what it pays in place of the `toll` column; inf where it may not go.
        class_trips: by class: its own demand, if the reader has had to read that already.
        candidate_paths, max_hops: the file's own limits on paths, as `Problem` takes them.
        path_rows: a row for each of those paths, to name its line in errors.
        turns: the files' own.
        has_plain_lengths: whether the `length` column can be reported as it stands.
        expects_capacities: whether a link with no capacity gets a warning under any objective.
    """

    network: Network
    demand: Demand | Commodities
    cost: Floats
    capacity: Floats
    arc_rows: Rows
    demand_rows: Rows
    factors: Mapping[str, float] = field(default_factory=dict)
    bpr_columns: tuple[str, str] = ("alpha", "beta")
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

    def column(self, name: str) -> Floats | None:
        """Return the arcs' `toll`, `length` or `background`, or None if the file has no such column.

        An empty field is 0, and a negative one raises `InputError`.
        """
        return self.arc_rows.amounts(name, empty=0.0) if name in self.arc_rows.columns else None
