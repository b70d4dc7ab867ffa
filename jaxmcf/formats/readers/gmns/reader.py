"""Putting the parts of a GMNS folder together."""

from collections.abc import Sequence

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.readers import scenario, turns
from jaxmcf.formats.readers.contents import Contents, Options
from jaxmcf.formats.readers.demand_files import read_demand
from jaxmcf.formats.readers.gmns import delay
from jaxmcf.formats.readers.gmns.folder import Folder, table_file
from jaxmcf.formats.readers.gmns.links import Arcs, arcs_of
from jaxmcf.formats.readers.gmns.modes import tolls, travellers
from jaxmcf.formats.readers.gmns.placement import Placement, place_zones
from jaxmcf.formats.readers.gmns.positions import Map
from jaxmcf.formats.readers.gmns.settings import MINUTES_AN_HOUR, Settings
from jaxmcf.formats.readers.gmns.units import METRES, units_of
from jaxmcf.formats.readers.gmns.uses import Uses, open_to_any
from jaxmcf.formats.readers.gmns.zones import Zones
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.spreadsheet import labels
from jaxmcf.formats.text import Text, demand_beside, load
from jaxmcf.model.checks import ARC, NODE, Floats, Label
from jaxmcf.model.network import Network, with_provenance
from jaxmcf.model.provenance import REVERSE, Provenance

DEMAND_FILES = "demand.csv", "demand.xlsx", "demand.omx"
CONNECTOR = -1  # stands for the row of an arc that no link has


def read(text: Text, options: Options) -> Contents:
    """Read a GMNS network, given its table of links. The arcs' costs are free-flow times in minutes."""
    folder, settings, given = Folder.of(text), Settings.beside(text.path), options.overrides
    links, uses, zones, chart = folder.links, Uses.of(folder), Zones.of(folder), Map.of(folder)
    classes = travellers(folder, settings, uses, options)
    uses = uses.with_keys(classes)
    trips, class_trips = _all_trips(folder, classes, zones.in_order(), options)

    capacity = delay.capacities(folder, settings, given, open_to_any(folder, uses, classes))
    are_times_stated = not np.isnan(delay.stated_minutes(links)[capacity > 0]).any()
    units = units_of(folder, settings, chart, given, do_matter=not are_times_stated)
    minutes, length = delay.free_flow_minutes(links, units, given, capacity > 0), delay.lengths(links, units)
    paid, toll_headings = tolls(folder, classes, miles=length * units.metres_an_hour / METRES["mi"])
    turn_text = _turn_text(folder, options)
    is_taplites = options.turns is None and (folder.is_for_taplite or settings.are_taplites)
    folder.note_unused(toll_headings, turn_text.path if turn_text else None)

    arcs = arcs_of(links)
    ways = [(tail, head) for row, tail, head, *_ in zip(*arcs, strict=True) if capacity[row] > 0]
    placement = place_zones(zones, [trips, *class_trips.values()], chart, ways, given.zone_nodes)
    arcs = _with_connectors(arcs, placement)

    def by_arc(values: Floats, on_connectors: float = 0.0) -> Floats:
        return np.append(values, on_connectors)[arcs.row]

    has_classes = options.classes is not None or not _is_plain(classes)
    rows = delay.with_functions(links, capacity)
    if (paid[0].any() or toll_headings) and options.classes is None:
        rows = rows.with_numbers(toll=paid[0])
    arc_rows = _as_table_of_arcs(
        Rows(rows.text, rows.line, {**rows.columns, "geometry": folder.shapes()}), arcs
    )
    barred = [] if options.through_zones else zones.barred(settings, ways)
    with placing({ARC: arc_rows, NODE: folder.nodes}):
        network = _network(folder, arcs, placement, chart, barred, by_arc(length))
    own_tolls = zip(labels(classes, "class"), classes.cells("use"), paid, strict=True)
    return Contents(
        network,
        trips.demand(network.zones),
        by_arc(minutes),
        by_arc(capacity, np.inf),
        arc_rows,
        trips.rows,
        factors={} if has_classes else _toll_factor(classes, paid[0]),
        objective="equilibrium",
        classes=classes if has_classes else None,
        class_tolls={
            name: by_arc(np.where(uses.allows(use.lower()), toll, np.inf)) for name, use, toll in own_tolls
        },
        class_trips=class_trips,
        has_plain_lengths=False,
        has_own_classes=has_classes and options.classes is None,
        turns=turns.read_turns(turn_text, is_taplites=is_taplites) if turn_text else None,
    )


def _turn_text(folder: Folder, options: Options) -> Text | None:
    """The user's table of turns, or else the folder's movements if they are in a known layout."""
    if not options.takes_own_turns:
        return load(options.turns) if options.turns else None
    path = table_file(folder.path, "movement")
    return text if path and turns.recognises(text := load(path)) else None


def _all_trips(
    folder: Folder, classes: Rows, zones: Sequence[Label], options: Options
) -> tuple[Trips, dict[Label, Trips]]:
    """Return the common demand, and that of each class with its own. If all have, the first is the common."""
    sources = [scenario.demand_source(classes, row) for row in range(len(classes))]
    is_own = options.classes is None and all(file for file, _ in sources)
    common_file = (sources[0][0] if is_own else options.demand) or demand_beside(folder.path, *DEMAND_FILES)
    common = common_file, options.matrix
    wanted = {
        name: (file or common_file, matrix)
        for name, (file, matrix) in zip(labels(classes, "class"), sources, strict=True)
        if file or matrix
    }
    found = {
        source: read_demand(*source, zones, options.is_fair)
        for source in dict.fromkeys((common, *wanted.values()))
    }
    return found[common], {name: found[source] for name, source in wanted.items()}


def _is_plain(classes: Rows) -> bool:
    """Whether they are just one kind of vehicle, whose trips are its load."""
    return len(classes) == 1 and all(classes.amounts(name, 1.0)[0] == 1 for name in ("equivalents", "share"))


def _as_table_of_arcs(links: Rows, arcs: Arcs) -> Rows:
    """Return a row for each arc, empty for a connector, with the columns that `Contents` asks for."""
    stand_ins = {"background": "vdf_preload", "length": "vdf_length_mi", "toll": "vdf_toll"}
    found = {name: links.columns[other] for name, other in stand_ins.items() if other in links.columns}
    columns = {name: [*cells, ""] for name, cells in {**found, **links.columns}.items()}
    return Rows(links.text, [*links.line, 1], columns).select(arcs.row)


def _toll_factor(mode: Rows, toll: Floats) -> dict[str, float]:
    """Return the minutes that a unit of toll is worth to the only mode, if it has a value of time."""
    if not (any(mode.cells("value_of_time")) and toll.any()):
        return {}
    value = float(mode.amounts("value_of_time", 1.0)[0])
    if value == 0:
        raise mode.error(0, "the value of time must be above 0")
    guess = (
        f"tolls count at a value of time of {MINUTES_AN_HOUR * value:g} an hour; --toll-factor overrides that"
    )
    notes.assumed(mode.text.place(), guess)
    return {"toll": 1 / value}


def _with_connectors(arcs: Arcs, placement: Placement) -> Arcs:
    """Return the arcs, followed by a two-way connector from each added centroid to each of its nodes."""
    added = Arcs(arcs.row, *map(list, arcs[1:]))
    for centroid, nodes in placement.connected.items():
        for node in nodes:
            name = f"{centroid}:{node}"
            added.tail.extend((centroid, node))
            added.head.extend((node, centroid))
            added.ids.extend((name, f"{name}{REVERSE}"))
            added.link_ids.extend((name, name))
    return added._replace(row=np.append(arcs.row, np.full(len(added.ids) - len(arcs.ids), CONNECTOR)))


def _network(
    folder: Folder, arcs: Arcs, placement: Placement, chart: Map, barred: list[Label], length: Floats
) -> Network:
    """Added centroids are never crossed, and the nodes that they are joined to must be."""
    joined = {node for nodes in placement.connected.values() for node in nodes}
    if crossed := [node for node in barred if node in joined]:
        guess = f"routes may cross {len(crossed):,} centroids that have connectors, such as {crossed[0]!r}"
        notes.assumed(
            folder.nodes.text.place(), f"{guess}; give each zone one centroid of its own", warns=True
        )
    network = Network(
        np.array(arcs.tail, object),
        np.array(arcs.head, object),
        ids=np.array(arcs.ids, object),
        nodes=[*folder.node_ids, *placement.connected],
        no_through=[*(node for node in barred if node not in joined), *placement.connected],
        coordinates=chart.points | placement.points,
        zones=placement.node_of_zone,
        length=None if np.isnan(length).any() else length,
    )
    provenance = Provenance(
        link_of_arc={arc: link for arc, link in zip(arcs.ids, arcs.link_ids, strict=True) if arc != link},
        connectors=frozenset(arcs.ids[arc] for arc in np.flatnonzero(arcs.row == CONNECTOR)),
    )
    return with_provenance(network, provenance)
