"""`read`, with its options and the table of the formats that it recognises.

A file becomes a `Text` (`formats.text`), the format's reader turns that into `Contents`, and `posing`
applies the options and makes the `Problem`.
"""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jaxmcf.formats import notes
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
from jaxmcf.formats.readers.contents import Contents, Options, Overrides
from jaxmcf.formats.readers.graphs import gml, graphml, link_layers, node_link, repetita
from jaxmcf.formats.readers.objectives import OBJECTIVES
from jaxmcf.formats.readers.posing import Changes, posed
from jaxmcf.formats.readers.reported import with_reported
from jaxmcf.formats.readers.turns import read_turns
from jaxmcf.formats.text import Text, load
from jaxmcf.model import checks
from jaxmcf.model.checks import Label
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import provenance_of, with_provenance
from jaxmcf.model.problem import Problem

__all__ = ["FORMATS", "OBJECTIVES", "Format", "read"]

File = str | os.PathLike[str]


class Format(NamedTuple):
    """A format of network file. To add one, write its two functions in a module and list it in `FORMATS`.

    Attributes:
        name: what the "not a format" message calls it: a proper name ("TNTP"), or a phrase that begins
            with "a " ("a .nod").
        recognises: whether a file looks like this format. It sees every file that no earlier format has
            claimed, so it should be quick and not raise. It should accept a damaged file of its own
            format, so that `read` can say what is wrong.
        read: parses a recognised file, and those that go with it. It raises `InputError` for a fault,
            and either reads `Options.demand` or calls `Options.refuse_demand`.
        takes_matrix: whether `read` uses `Options.matrix`. If not, that option is refused.
        takes_module_capacity: likewise for `Options.module_capacity`.
    """

    name: str
    recognises: Callable[[Text], bool]
    read: Callable[[Text, Options], Contents]
    takes_matrix: bool = False
    takes_module_capacity: bool = False


_GMNS = Format("GMNS", gmns.recognises, gmns.read, takes_matrix=True)  # also reads any folder
_LAYER = Format("a layer", lambda _: True, link_layers.read_layer, takes_matrix=True)  # no text file

# The first format that recognises a file reads it, so the more distinctive ones come first.
FORMATS = (
    Format("GraphML", graphml.recognises, graphml.read, takes_matrix=True),
    Format("GML", gml.recognises, gml.read, takes_matrix=True),
    Format("GeoJSON", link_layers.recognises_geojson, link_layers.read_geojson, takes_matrix=True),
    Format("node-link JSON", node_link.recognises, node_link.read, takes_matrix=True),
    Format("REPETITA", repetita.recognises, repetita.read, takes_matrix=True),
    Format("SNDlib", sndlib.recognises, sndlib.read, takes_matrix=True, takes_module_capacity=True),
    Format("TNTP", tntp.recognises, tntp.read, takes_matrix=True),
    Format("DIMACS", dimacs.recognises, dimacs.read),
    Format("a .nod", four_files.recognises, four_files.read),
    Format("Canad", canad.recognises, canad.read),
    _GMNS,
    Format("a table with tail and head", tables.recognises, tables.read, takes_matrix=True),
    Format(
        "a table of OSMnx's edges", link_layers.recognises_table, link_layers.read_table, takes_matrix=True
    ),
    Format("telecom", telecom.recognises, telecom.read),
    Format("planar/grid", planar.recognises, planar.read),
)
_NAMED_FIRST = ("planar/grid", "telecom", "TNTP")  # in messages; the rest follow in the order above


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
) -> Problem:
    """Read a problem from files. The format is recognised from the content, gzipped or not.

    The formats are CSV or Excel tables, GMNS, TNTP, GeoJSON, GeoPackage, shapefiles, OSMnx's edges, GraphML,
    GML, node-link JSON, REPETITA, SNDlib, DIMACS, Canad, planar and grid, telecom, mnetgen, PDS and JLF.
    docs/formats.md describes each. Whatever could change the answer and is not applied gives a warning.
    `describe` lists that, and all that was assumed. The arguments from `length_unit` to `use` override
    guesses about a GMNS folder.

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
            `fairness`: the greatest sum of `weight * log(sent)`. An empty amount then has no limit.
        demand_scale: a factor on all demand.
        through_zones: let routes cross the zones that the files bar, such as GMNS centroids.
        toll_factor: what a unit of an arc's toll adds to its cost. By default a TNTP file's <TOLL FACTOR>,
            1 for a table of arcs, what a GMNS folder's value of time implies, and else 0. With classes the
            default is 0, as each pays its own.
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
        default_capacity: that of the links which state none. By default they have no limit.
        candidate_paths: a file of the only paths that pairs may take, or a number K for each pair's K
            cheapest.
        max_hops: the most arcs on any path.
        all_paths: leave out the admissible paths and hop limits of an SNDlib file, and the turns that lie
            beside the network.
        turns: a table of turn penalties and bans. It takes the place of a `turns.csv` or `movement.csv`
            beside the network.
        counts: a table of traffic counts, to which the flows are compared. It takes the place of the links'
            own counts.

    Returns:
        The `Problem`, with its arcs in the order of the file.

    Raises:
        InputError: if a file is missing, of no known format or faulty, or if an option does not suit it.
            The message names the file, and the line where there is one.

    Example:
        >>> import jaxmcf
        >>> problem = jaxmcf.read("examples/telecom/arcs.csv", objective="kleinrock")
        >>> solution = jaxmcf.solve(problem)
        >>> jaxmcf.verify(problem, solution).ok
        True
    """
    checks.setting(demand_scale, "demand_scale", most=checks.LARGEST)
    checks.setting(default_capacity or 0.0, "default_capacity", most=checks.LARGEST)
    if through_zones and bar_zones:
        raise InputError("through_zones and bar_zones contradict each other; give one")
    overrides = Overrides(length_unit, speed_unit, capacity_per, period_hours, zone_nodes, use)
    with notes.recording() as record:
        class_rows = None if classes is None else scenario.read_classes(Path(classes))
        demand_path = None if demand is None else Path(demand)
        options = Options(
            demand_path,
            matrix,
            through_zones,
            module_capacity,
            overrides,
            class_rows,
            is_fair=objective == "fairness",
            undirected=undirected,
            all_paths=all_paths,
            default_capacity=default_capacity,
            turns=None if turns is None else Path(turns),
        )
        contents = _read_contents(Path(network), _with_class_demand(options))
        if options.turns is not None and contents.turns is None:
            contents = replace(contents, turns=read_turns(load(options.turns)))
        contents = with_reported(contents, None if counts is None else Path(counts))
        changes = Changes(
            objective=objective,
            demand_scale=demand_scale,
            toll_factor=toll_factor,
            distance_factor=distance_factor,
            undirected=undirected,
            background=None if background is None else Path(background),
            penalty=penalty,
            close=close,
            bar_zones=bar_zones,
            default_capacity=default_capacity,
            candidate_paths=Path(candidate_paths)
            if isinstance(candidate_paths, str | os.PathLike)
            else candidate_paths,
            max_hops=max_hops,
        )
        problem = posed(replace(contents, classes=contents.classes or class_rows), changes)
    provenance = record.added_to(provenance_of(problem.network))
    checks.set_fields(problem, network=with_provenance(problem.network, provenance))
    return problem


def _with_class_demand(options: Options) -> Options:
    """If all classes have their own demand, point the reader at one class's: no common demand need exist.

    A class that names only a matrix comes first, since the reader then finds the common file that holds it.
    """
    if (class_rows := options.classes) is None:
        return options
    sources = [scenario.demand_source(class_rows, row) for row in range(len(class_rows))]
    if (None, None) in sources:
        return options
    file, matrix = next((source for source in sources if source[0] is None), sources[0])
    return replace(options, demand=file or options.demand, matrix=matrix)


def _read_contents(path: Path, options: Options) -> Contents:
    """Find the format of a file or folder, refuse the options that it does not take, and read it."""
    found: Format | None
    if path.is_dir():
        text, found = load(gmns.link_file(path)), _GMNS
    elif link_layers.is_layer_file(path):
        text, found = Text(path, []), _LAYER
    else:
        text = load(path)
        found = next((entry for entry in FORMATS if entry.recognises(text)), None)
    if found is None:
        first_line, _ = next(text.rows(), (1, []))
        raise text.error(first_line, f"not a format that jaxmcf knows; expected {_known_formats()}")
    if options.module_capacity and not found.takes_module_capacity:
        names = " and ".join(entry.name for entry in FORMATS if entry.takes_module_capacity)
        raise text.error(None, f"only {names} networks have modules; leave out module_capacity")
    if options.matrix is not None and not found.takes_matrix:
        raise text.error(None, "this format takes no matrix of demand; leave out matrix")
    if found is not _GMNS and (given := options.overrides.given()):
        raise text.error(None, f"this is no GMNS network; leave out {given[0]}")
    if found is not _GMNS and options.classes is not None and any(options.classes.cells("use")):
        notes.unused(options.classes.text.place(), "not using 'use', which is for GMNS networks")
    return found.read(text, options)


def _known_formats() -> str:
    """List the formats' names in the form "X, Y or Z data, a this, or a that"."""
    names = dict.fromkeys([*_NAMED_FIRST, *(entry.name for entry in FORMATS)])
    phrases = [name for name in names if name.startswith("a ")]
    proper = [name for name in names if name not in phrases]
    return f"{', '.join(proper[:-1])} or {proper[-1]} data, {', '.join(phrases[:-1])}, or {phrases[-1]}"
