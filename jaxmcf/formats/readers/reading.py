"""`read`, with its options and the table of the formats that it recognises.

A file becomes a `Text` (`formats.text`), the format's reader turns that into `Contents`, and `posing`
applies the options and makes the `Problem`.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxmcf.formats import notes
from jaxmcf.formats.options import FOR_GMNS, Options
from jaxmcf.formats.readers import (
    canad,
    dimacs,
    four_files,
    gmns,
    planar,
    scenario,
    sndlib,
    tables,
    telecom,
    tntp,
)
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.graphs import gml, graphml, link_layers, node_link, repetita
from jaxmcf.formats.readers.posing import posed
from jaxmcf.formats.readers.turns import read_turns
from jaxmcf.formats.text import Text, begins_with, load
from jaxmcf.model import checks
from jaxmcf.model.checks import Label
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem

File = str | os.PathLike[str]


class Format(NamedTuple):
    """A format of network file. To add one, write its two functions in a module and list it in `FORMATS`.

    Attributes:
        name: what the "not a format" message calls it.
        recognises: whether a file looks like this format. It sees every file that no earlier format has
            claimed, so it should be quick and not raise. It should accept a damaged file of its own
            format, so that `read` can say what is wrong.
        read: parses a recognised file, and those that go with it. It raises `InputError` for a fault.
        takes: those of the options in `OWN_OPTIONS` that `read` acts on. The others are refused.
    """

    name: str
    recognises: Callable[[Text], bool]
    read: Callable[[Text, Options], Contents]
    takes: tuple[str, ...] = ()


OWN_OPTIONS = {  # and why a format would not take each
    "demand": "this file holds its own demand",
    "matrix": "this format takes no matrix of demand",
    "module_capacity": "only SNDlib networks have modules",
    **dict.fromkeys(FOR_GMNS, "this is no GMNS network"),
}
_ANY_DEMAND = "demand", "matrix"
_GMNS = Format("GMNS", gmns.recognises, gmns.read, (*_ANY_DEMAND, *FOR_GMNS))  # also any folder or database
_LAYER = Format("a layer", lambda _: True, link_layers.read_layer, _ANY_DEMAND)  # no text file
# The first format that recognises a file reads it, so the more distinctive ones come first.
FORMATS = (
    Format("GraphML", graphml.recognises, graphml.read, _ANY_DEMAND),
    Format("GML", gml.recognises, gml.read, _ANY_DEMAND),
    Format("GeoJSON", link_layers.recognises_geojson, link_layers.read_geojson, _ANY_DEMAND),
    Format("node-link JSON", node_link.recognises, node_link.read, _ANY_DEMAND),
    Format("REPETITA", repetita.recognises, repetita.read, _ANY_DEMAND),
    Format("SNDlib", sndlib.recognises, sndlib.read, (*_ANY_DEMAND, "module_capacity")),
    Format("TNTP", tntp.recognises, tntp.read, _ANY_DEMAND),
    Format("DIMACS", dimacs.recognises, dimacs.read),
    Format(".nod", four_files.recognises, four_files.read, ("demand",)),
    _GMNS,
    Format("a table with tail and head", tables.recognises, tables.read, _ANY_DEMAND),
    Format("Canad", canad.recognises, canad.read),
    Format("telecom", telecom.recognises, telecom.read, ("demand",)),
    Format("planar/grid", planar.recognises, planar.read),
)


def read(
    network: File,
    demand: File | None = None,
    *,
    objective: str | None = None,
    demand_scale: float = 1.0,
    through_zones: bool = False,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    undirected: bool = False,
    matrix: str | None = None,
    module_capacity: bool = False,
    classes: File | None = None,
    background: File | None = None,
    penalty: float | None = None,
    close: Iterable[Label] = (),
    bar_zones: bool = False,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    capacity_per: str | None = None,
    period_hours: float | None = None,
    zone_nodes: str | None = None,
    use: str | None = None,
    default_capacity: float | None = None,
    candidate_paths: File | int | None = None,
    max_hops: int | None = None,
    all_paths: bool = False,
    turns: File | None = None,
    counts: File | None = None,
    u_turns: bool = False,
    period: str | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Iterable[str] = (),
    encoding: str | None = None,
    logit: float | None = None,
    path_size: float = 0.0,
    trip_ends: File | None = None,
    beta: float | None = None,
    intrazonal: bool = True,
) -> Problem:
    """Read a problem from files. The format is recognised from the content, gzipped or not.

    The formats are text, Excel or Parquet tables, GMNS, AequilibraE's database, TNTP, GeoJSON, GeoPackage,
    shapefiles, GraphML, GML, node-link JSON, REPETITA, SNDlib, DIMACS, Canad, planar and grid, telecom,
    mnetgen, PDS and JLF; docs/formats.md describes each. Whatever bears on the answer is applied, or else
    raises a question. `describe` lists what was assumed, and what is inert. The arguments from `length_unit`
    to `use`, and `period`, are for a GMNS folder.

    Args:
        network: the network's file, or a GMNS folder. For mnetgen, PDS and JLF, the `.nod` file.
        demand: the demand's file. By default, the demand in the network's own file, or in the file that
            the format's convention puts beside it, such as `demand.csv` for `arcs.csv`.
        objective: what to optimise. By default `equilibrium` for TNTP and GMNS, else `linear`.
            `linear`: the least total cost, with the capacities as hard limits.
            `kleinrock`: the least total delay, the sum of `load / (capacity - load)`.
            `equilibrium`: the user equilibrium under each arc's travel time, with costs as free-flow times.
            `system-optimum`: the least total travel time.
            `congestion`: the least utilisation of the busiest arc.
            `throughput`: the most demand that the capacities can carry.
            `fairness`: the greatest sum of `weight * log(sent)`.
            `max-min`: max-min fairness in `sent / weight`. Under these three an empty amount has no limit.
        demand_scale: a factor on all demand.
        through_zones: let routes cross the zones that the files bar, such as GMNS centroids.
        toll_factor: what a unit of an arc's toll adds to its cost. By default a TNTP file's <TOLL FACTOR>,
            1 for a table of arcs, what a GMNS folder's value of time implies. With classes the default is
            0, as each pays its own.
        distance_factor: what a unit of an arc's length adds to its cost. By default a TNTP file's
            <DISTANCE FACTOR>, and else 0.
        undirected: take each arc as an edge whose two directions share its capacity or delay. Without it, an
            undirected link of GraphML, GML or JSON is full duplex: two arcs, each with all its capacity.
        matrix: the name of the matrix in an OMX file, or of the sheet in a workbook, that is the demand; or
            its number in a history.
        module_capacity: add to each SNDlib link's installed capacity one of its largest module.
        classes: a table with a row for each class of users: its demand, tolls, value of time and so on.
        background: a table of the load that is on the arcs already. It takes the place of the network's
            own `background` column.
        penalty: let demand go unmet at this cost for a unit, where its file gives no penalty. By default
            such demand must be met. Only for origin-destination demand.
        close: the ids of arcs that nothing may use. That of a two-way link closes both directions;
            `ID:forward` or `ID:reverse` closes one.
        bar_zones: let no route cross any zone, whatever the files say.
        length_unit: that of the links' lengths: `m`, `km`, `ft` or `mi`.
        speed_unit: that of their speeds: `kph`, `mph` or `mps`.
        capacity_per: whether their capacity is for one `lane`, or for the whole `link`.
        period_hours: how long the demand lasts. Hourly capacities are multiplied by it.
        zone_nodes: where a zone's trips start and end: at any of its `members`, which have its `zone_id`; at
            the node that is `numbered` like it; or at the node `nearest` to its position.
        use: what the demand is among the links' `allowed_uses`, such as `bus`. By default cars.
        default_capacity: that of the links which state none; inf for no limit.
        candidate_paths: a file of the only paths that pairs may take, or a number K for each pair's K
            cheapest.
        max_hops: the most arcs on any path.
        all_paths: leave out the admissible paths and hop limits of an SNDlib file, and the turns that lie
            beside the network.
        turns: a table of turn penalties and bans. It takes the place of a `turns.csv` or `movement.csv`
            beside the network.
        counts: a table of traffic counts, to which the flows are compared. It takes the place of the links'
            own counts.
        u_turns: allow the U-turns that a table of turns does not list. By default they are banned.
        period: when the demand travels: a period's name or number, or times such as `0700-0900` or
            `sat 07:00-09:00`. It chooses among demand files, `VDF_` columns and changes by time of day.
        columns: `{role: heading}`, such as `{"cost": "ftime"}`, for the columns of any of the tables.
        ignore: the columns, files and settings that are no part of the problem. `FILE:COLUMN` is one file's.
        encoding: that of all text files. By default Unicode or Windows-1252.
        logit, path_size: as in `Problem`.
        trip_ends: a table of `zone`, `productions` and `attractions`, for a `Gravity` in place of the demand.
        beta, intrazonal: as in `Gravity`.

    Returns:
        The `Problem`, with its arcs in the order of the file.

    Raises:
        InputError: if a file is missing, of no known format or faulty, or if an option does not suit it.
            The message names the file and line. It lists all questions, each with the option that settles it.

    Example:
        >>> import jaxmcf
        >>> problem = jaxmcf.read("examples/telecom/arcs.csv", objective="kleinrock")
        >>> solution = jaxmcf.solve(problem)
        >>> jaxmcf.verify(problem, solution).ok
        True
    """
    given: dict[str, Any] = {name: value for name, value in locals().items() if name != "network"}
    for name in ("demand", "classes", "background", "candidate_paths", "turns", "counts", "trip_ends"):
        given[name] = Path(given[name]) if isinstance(given[name], str | os.PathLike) else given[name]
    given |= {"close": checks.labels(close, "close", "entry").tolist(), "columns": dict(columns or {})}
    given["ignore"] = [ignore] if isinstance(ignore, str) else [*ignore]
    checks.setting(demand_scale, "demand_scale", most=checks.LARGEST)
    checks.setting(default_capacity or 0.0, "default_capacity")
    if through_zones and bar_zones:
        raise InputError("through_zones and bar_zones contradict each other; give one")
    if (trip_ends is None) != (beta is None) or (trip_ends is not None and demand is not None):
        raise InputError("trip_ends and beta go together, and take the place of a demand")
    given["demand"] = given["demand"] or given["trip_ends"]
    return notes.recorded(partial(_problem, Path(network)), Options(**given))


def _problem(path: Path, options: Options) -> Problem:
    classes = scenario.read_classes(options.classes) if options.classes else None
    sources = [scenario.demand_source(classes, row) for row in range(len(classes))] if classes else []
    if options.trip_ends and classes and any(source != (None, None) for source in sources):
        raise classes.text.error(
            None, "with trip ends, classes have no demand of their own; give their shares"
        )
    # If all classes have their own demand, the reader is pointed at one's: no common demand need exist. A
    # class that names only a matrix comes first, since the reader then finds the common file that holds it.
    if sources and (None, None) not in sources:
        file, matrix = next((source for source in sources if source[0] is None), sources[0])
        options = replace(options, demand=file or options.demand, matrix=matrix)
    text, found = _format_of(path)
    for name, reason in OWN_OPTIONS.items():
        if name not in found.takes and getattr(options, name) not in (None, False):
            raise text.error(None, f"{reason}; leave out {options.demand if name == 'demand' else name}")
    if found is not _GMNS and classes and any(classes.cells("use")):
        notes.unused(classes.place(), "not using 'use', which is for GMNS networks")
    contents = found.read(text, options)
    if options.turns is not None and contents.turns is None:
        contents = replace(contents, turns=read_turns(load(options.turns), contents.network))
    return posed(replace(contents, classes=contents.classes or classes), options)


def _format_of(path: Path) -> tuple[Text, Format]:
    is_folder = path.is_dir()
    path = gmns.main_file(path) if is_folder else path
    if link_layers.is_layer_file(path):
        return Text(path), _LAYER
    if begins_with(path, link_layers.SQLITE):
        return Text(path), _GMNS
    text = load(path)
    for entry in [_GMNS] if is_folder else FORMATS:
        if is_folder or entry.recognises(text):
            return text, entry
    known = f"expected {', '.join(entry.name for entry in FORMATS)}"
    remedy = "If it is a bare list of edges, add the headings tail and head, or name its own by --column"
    raise text.error(next(text.rows(), (1,))[0], f"not a format that jaxmcf knows; {known}. {remedy}")
