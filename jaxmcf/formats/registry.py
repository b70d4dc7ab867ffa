"""The layouts of `registry.toml`, and what holds for a role in all of them."""

import functools
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jaxmcf.formats.notes import simple
from jaxmcf.model.costs.named import PARAMETERS

# Of several headings for one of these, the first listed counts. For any other role, that is a question.
RANKED = "tail", "head", "cost", "capacity", "length", "count", "x", "y", "name", "free_flow_time", "facility"
MISSPELT = re.compile("cost|capacity|tolls?|background|alpha|penalty|class|equivalents|value_of_time|barred")
NUMERIC = re.compile(  # the roles whose cells may have decimal commas
    rf"({'|'.join(PARAMETERS)}|length|count|cost|latency|capacity|lower|toll|background|demand|penalty|weight"
    r"|x|y|equivalents|value_of_time|share|supply|size|price|lanes|\w+_speed|\w+l_time|free_flow_time|b|power|conic_."
    r"|vdf_(?!type)\w+|flow|vot|pce|operatingcost|\w*scalefactor|\w+hours|addeddelaypermile)(_ab|_ba)?"
    r"|(cost|lower|upper):.*|productions|attractions|intrazonal"
)
SIDES = {  # how a heading says that it is for one direction
    "_ab": r"^ab[\W_]*|[\W_]*ab$|[\W_]+(fwd|forward)$",
    "_ba": r"^(ba|reverse)[\W_]*|[\W_]*ba$|[\W_]+(bwd|backward|reverse)$",
}
UNIT_SUFFIX = re.compile(r"(?:(?<=length)|(?<=distance))_(k?m|mi|ft)$|(?<=time)_(s|sec|min|h)$|_([kmgt]bps)$")
# Where links have no cost: the headings of numbers that may well be one, and of those that are surely none.
LIKE_COSTS = r"(?!.*(id|lanes)$).*(time|cost|minutes|price|fare|imped).*"
NO_COSTS = r".*(id|lanes|type|class|speed.*|label|name|code|year|width|grade.*|flow)|key|index|unnamed\d+|"
NO_COSTS += "reversed|bearing|volume|price|utilisation|from|to|u|v|maxheight|layer|ref|undirected"
BEARING_FILES = {  # those of a GMNS folder that bear on the answer if they are not read, and what they hold
    r"movement(_tod)?|turns?": "turn penalties and bans",
    r"(segment|segment_lane|lane)_tod|segment(_lane)?": "changes along a link or by time of day",
    r"signal_\w+|timing": "signals",
    r"\w*scenario\w*|dynamic_traffic_management": "scenarios",
}


class Bearing(NamedTuple):
    """A kind of column that cannot be applied as it stands."""

    heading: str
    why: str = "is not applied"
    harmless: str = r"0*\.?0*|false|no"
    unless: str = ""
    if_several: bool = False  # it bears only if it has several values

    def bears(self, values: Sequence[str], has_role: Callable[[str], bool]) -> bool:
        is_harmless = all(re.fullmatch(self.harmless, value.lower()) for value in values)
        return not has_role(self.unless) and (len(values) > 1 if self.if_several else not is_harmless)


@dataclass(frozen=True, eq=False)
class Layout:
    """One kind of table. Each role has its headings, with spaces between."""

    name: str
    roles: Mapping[str, str]
    required: Sequence[str] = ()
    bearing: Sequence[Bearing] = ()

    @functools.cached_property
    def by_key(self) -> dict[str, tuple[str, int, str]]:
        """For each simple heading: its role, its rank in that role, and its spelling."""
        listed = ((role, *one) for role, words in self.roles.items() for one in enumerate(words.split()))
        return {simple(heading): (role, rank, heading) for role, rank, heading in listed}


@functools.cache
def layout_of(name: str, period: int = 1) -> Layout:
    """Return the layout with this name in `registry.toml`."""
    entry = _entries(period)[name]
    base = layout_of(entry["like"], period) if "like" in entry else Layout(name, {})
    own = [*entry.get("own", "").split(), *PARAMETERS * (name == "links")]
    roles = {**base.roles, **dict(zip(own, own, strict=True)), **entry.get("roles", {})}
    bearing = [Bearing(**rule) for rule in entry.get("bearing", ())]
    bearing = [*bearing, *base.bearing] if entry.get("adds_bearing", not bearing) else bearing
    return Layout(name, roles, entry.get("required", "").split() or base.required, bearing)


@functools.cache
def _entries(period: int) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text().replace("{period}", str(period)))


SUPPLIES = layout_of("supplies")
LINKS, EDGES, NODES, PAIRS, MOVEMENTS = map(layout_of, ("links", "edges", "nodes", "demand", "GMNS movement"))
