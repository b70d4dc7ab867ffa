"""Putting the parts of a GMNS network together."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from jaxmcf.formats import notes, units
from jaxmcf.formats.columns import as_list, as_number
from jaxmcf.formats.labels import labels
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import scenario
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.demand_files import read_demand
from jaxmcf.formats.readers.directions import Arcs, arcs_of, is_false
from jaxmcf.formats.readers.gmns import delay
from jaxmcf.formats.readers.gmns.folder import Folder, table
from jaxmcf.formats.readers.gmns.modes import toll_factor, tolls, travellers
from jaxmcf.formats.readers.gmns.movements import turns_of
from jaxmcf.formats.readers.gmns.periods import Period, in_period
from jaxmcf.formats.readers.gmns.placement import Placement, place_zones
from jaxmcf.formats.readers.gmns.positions import Map
from jaxmcf.formats.readers.gmns.settings import Settings
from jaxmcf.formats.readers.gmns.units import METRES, units_of
from jaxmcf.formats.readers.gmns.uses import Uses, open_to_any
from jaxmcf.formats.readers.gmns.zones import Zones
from jaxmcf.formats.readers.links import network_of
from jaxmcf.formats.readers.trips import Trips
from jaxmcf.formats.registry import layout_of
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.text import Text, demand_beside
from jaxmcf.model.checks import ARC, NODE, Floats, Label
from jaxmcf.model.network import Network, provenance_of, with_provenance
from jaxmcf.model.provenance import REVERSE

TWO_WAY_FLAGS = 0, 2  # values of `dir_flag` that mean a two-way link to DTALite, and not to the specification


def read(text: Text, options: Options) -> Contents:
    """Read a GMNS network, given its table of links. The arcs' costs are free-flow times in minutes."""
    units.set_common(cost="min", flow="veh/h")
    settings = Settings.beside(text.path)
    period = settings.period(options.period)
    folder, arcs = _by_arc(Folder.of(text, layout_of("GMNS links", period.number)), period)
    lanes = table(folder.path, "lane")
    uses = Uses.of(folder, lanes and in_period(lanes, "lane", period))
    zones, chart = Zones.of(folder), Map.of(folder)
    classes = travellers(folder, settings, period, uses, options)
    uses = uses.with_keys(classes)
    trips, class_trips = _all_trips(folder, classes, zones.in_order(), options)
    shares = {use: uses.open_share(use) for use in map(str.lower, classes.cells("use"))}
    hours = period.hours if options.period_hours is None else options.period_hours
    capacity = delay.capacities(folder, settings, options, hours, open_to_any(uses, shares))
    rows, length, miles = _timed(folder, settings, chart, options, capacity, hours)
    paid, toll_headings = tolls(rows, classes, miles, [*uses.known, *shares])
    if paid[0].any() or toll_headings or rows.has("vdf_toll"):
        common = np.where(rows.is_given("toll"), rows.optional("toll"), rows.optional("vdf_toll", 0.0))
        rows = rows.with_numbers(toll=common if options.classes else paid[0])
    ways = [*compress(zip(labels(rows, "tail"), labels(rows, "head"), strict=True), capacity)]
    placement = place_zones(zones, [trips, *class_trips.values()], chart, ways, options.zone_nodes)
    barred = [] if options.through_zones else zones.barred(settings, ways, placement.node_of_zone.keys())
    rows, network = _network(folder, arcs._replace(rows=rows), placement, chart, barred, length)
    turns = turns_of(folder, network, uses, [*shares], period, settings.are_taplites)
    folder.review(toll_headings, period.is_chosen)

    def by_arc(values: Floats, on_connectors: float = 0.0) -> Floats:
        return np.pad(values, (0, len(rows) - len(values)), constant_values=on_connectors)

    is_plain = [*classes.amounts("equivalents", 1.0)] == [*classes.amounts("share", 1.0)] == [1]
    has_classes = options.classes is not None or not is_plain
    own_tolls = zip(labels(classes, "class"), classes.cells("use"), paid, strict=True)
    by_mile = zip(labels(classes, "class"), classes.amounts("operating_cost", 0.0), strict=True)
    running_costs = {name: by_arc(rate * np.nan_to_num(miles)) for name, rate in by_mile if rate}
    return Contents(
        with_provenance(network, replace(provenance_of(network), running_costs=running_costs)),
        trips.demand(network.zones),
        rows.optional("cost", 0.0),
        by_arc(capacity, np.inf),
        rows,
        trips.rows,
        factors={} if has_classes else toll_factor(classes, paid[0]),
        objective="equilibrium",
        classes=classes if has_classes else None,
        has_own_classes=has_classes and options.classes is None,
        class_tolls={
            name: by_arc(np.where(shares[use.lower()] > 0, toll, np.inf)) for name, use, toll in own_tolls
        },
        class_trips=class_trips,
        expects_capacities=rows.has("capacity") or rows.has("vdf_cap"),
        turns=turns,
        has_plain_lengths=False,
    )


def _by_arc(folder: Folder, period: Period) -> tuple[Folder, Arcs]:
    """Return the folder with a row of links for each arc, as it is in the period; and those arcs."""
    links = folder.links
    if not links.has("id"):
        notes.assumed(links.place(), "with no link_id, the links count from 1")
        links = links.with_columns(id=[*range(1, len(links) + 1)])
    ways = [*zip(labels(links, "tail"), labels(links, "head"), strict=True)]
    listed, flags = set(ways), zip(links.cells("dir_flag"), links.cells("directed"), ways, strict=True)
    for row, (flag, directed, way) in enumerate(flags):
        if as_number(flag) in TWO_WAY_FLAGS and not directed and way[::-1] not in listed:
            doubt = f"a dir_flag of {flag} may or may not mean a two-way link; give directed as true or false"
            notes.ask(links.place(row), doubt, "dir_flag")
            break
    arcs = arcs_of(links, is_false(links, "directed"), is_numbered=True)
    return replace(folder, links=in_period(arcs.rows, "link", period)), arcs


def _timed(
    folder: Folder, settings: Settings, chart: Map, options: Options, capacity: Floats, hours: float
) -> tuple[Rows, Floats, Floats]:
    """Return the links with their times as `cost` and their functions; their lengths; and those in miles."""
    links = folder.links
    is_timed = np.isfinite(delay.stated_minutes(links)) | (capacity == 0)
    own = units_of(folder, settings, chart, options, do_matter=not is_timed.all())
    length, speed = delay.lengths(links, own), delay.speeds(links, own, options)
    mile, added = METRES["mi"] / own.metres_an_hour, settings.row_with("general", "addeddelaypermile")
    minutes = delay.free_flow_minutes(links, length, speed, capacity > 0, options)
    rows = delay.with_functions(links, capacity, speed / mile, hours).with_numbers(cost=minutes)
    if not links.has("length") and links.has("vdf_length_mi"):
        rows = rows.with_columns(length=links.columns["vdf_length_mi"])
    if added:  # TAPLite adds it after the volume-delay function
        rows = rows.with_numbers(fixed_time=added.amounts("addeddelaypermile", 0.0) * length / mile)
    return rows.with_columns(geometry=folder.shapes()), length, length / mile


def _all_trips(
    folder: Folder, classes: Rows, zones: Sequence[Label], options: Options
) -> tuple[Trips, dict[Label, Trips]]:
    """Return the common demand, and that of each class with its own. If all have, the first is the common."""
    sources = [scenario.demand_source(classes, row) for row in range(len(classes))]
    is_own = options.classes is None and all(file for file, _ in sources)
    common = (sources[0][0] if is_own else options.demand) or demand_beside(folder.path), options.matrix
    wanted = {
        name: (file or common[0], matrix)
        for name, (file, matrix) in zip(labels(classes, "class"), sources, strict=True)
        if file or matrix
    }
    found = {source: read_demand(*source, zones) for source in dict.fromkeys((common, *wanted.values()))}
    return found[common], {name: found[source] for name, source in wanted.items()}


def _network(
    folder: Folder, arcs: Arcs, placement: Placement, chart: Map, barred: list[Label], length: Floats
) -> tuple[Rows, Network]:
    """Return a row for each arc, with empty ones for connectors after the links'; and the network.

    An added centroid is never crossed. It takes over the links of its zone's own centroids, since a route
    could cross those if it were joined to them.
    """
    owners = [(node, centroid) for centroid, nodes in placement.connected.items() for node in nodes]
    centroids = set(barred)
    merged = {node: centroid for node, centroid in owners if node in centroids and notes.corrects()}
    for node in [node for node, centroid in owners if merged.get(node, centroid) != centroid][:1]:
        notes.ask(folder.nodes.place(), f"zones share the centroid {node!r}; part them, or --through-zones")
    tail, head = ([merged.get(node, node) for node in labels(arcs.rows, end)] for end in ("tail", "head"))
    ids, link_ids, joined = [*arcs.ids], [*arcs.link_ids], {node for node, _ in owners}
    for node, centroid in (pair for pair in owners if pair[0] not in merged):
        tail += centroid, node
        head += node, centroid
        ids += f"{centroid}:{node}", f"{centroid}:{node}{REVERSE}"
        link_ids += ids[-2], ids[-2]
    added = [None] * (len(ids) - len(arcs.ids))
    columns = {name: as_list(cells) + added for name, cells in arcs.rows.columns.items()}
    line, columns = [*arcs.rows.line, *[1] * len(added)], columns | {"tail": tail, "head": head}
    rows = Rows(arcs.rows.text, line, columns, arcs.rows.headings)
    points = {node: own for node, own in (chart.points | placement.points).items() if node not in merged}
    with placing({ARC: rows, NODE: folder.nodes}):
        return rows, network_of(
            Arcs(rows, ids, link_ids, np.zeros(len(ids), np.bool_)),
            ids[len(arcs.ids) :],
            nodes=[*(node for node in folder.node_ids if node not in merged), *placement.connected],
            no_through=[*(node for node in barred if node not in joined), *placement.connected],
            coordinates=points,
            zones=placement.node_of_zone,
            length=None if np.isnan(length).any() else np.pad(length, (0, len(added))),
        )
