"""The graph that all demand shares."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, NODE, Bools, Floats, Ints, Label, Labels
from jaxmcf.model.errors import EntryError, InputError
from jaxmcf.model.provenance import FORWARD, REVERSE, Provenance

LARGEST_DEGREES = 180, 90  # coordinates beyond these are no longitude and latitude


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network:
    """Arcs between labelled nodes. Parallel arcs stay apart, and results keep the arcs' order.

    Args:
        tail, head: where each arc starts and ends. Labels are integers or strings, in any mix.
        ids: a distinct label for each arc. By default 1, 2, 3, ...
        nodes: further nodes, which no arc needs to touch.
        no_through: nodes, such as zone centroids, where a route may start or end but not pass.
        coordinates: `{node: (x, y)}`, for some or all of the nodes.
        undirected: True, False, or one truth value for each arc. Flow may run either way along such an edge,
            and its load is the sum of both.
        zones: the nodes that skims run between, or `{zone: node}`. By default all.
        length, toll: of each arc, for reports only. What should steer the flow belongs in the cost.
        shapes: `{arc id: [(x, y), ...]}`, from tail to head, for the arcs that are not straight lines.
        counts: `{id: vehicles}` that were observed, to compare the flow with. The id of a two-way link means
            both directions together. A key `(id, class)` counts only that class.
        road_type: a label for each arc, by which the fit to the counts is broken down.
        screenlines: `{name: ids}`, sets of counted links whose totals are compared.

    Attributes:
        nodes: every node once: sorted if all labels are integers, else in order of first appearance.
        tail_index, head_index: each arc's ends, as positions in `nodes`.

    Example:
        >>> Network(tail=["a", "b"], head=["b", "c"], ids=["west", "east"])
        Network(3 nodes, 2 arcs)
    """

    tail: Labels
    head: Labels
    ids: Labels
    nodes: Labels
    no_through: Labels
    coordinates: Mapping[Label, tuple[float, float]]
    undirected: Bools
    zones: Mapping[Label, Label]
    length: Floats | None
    toll: Floats | None
    shapes: Mapping[Label, Floats]
    counts: Mapping[Any, float]
    road_type: Labels | None
    screenlines: Mapping[Label, tuple[Label, ...]]
    _provenance: Provenance
    tail_index: Ints = field(init=False)
    head_index: Ints = field(init=False)

    def __init__(
        self,
        tail: ArrayLike,
        head: ArrayLike,
        *,
        ids: ArrayLike | None = None,
        nodes: Iterable[Label] = (),
        no_through: Iterable[Label] = (),
        coordinates: Mapping[Label, tuple[float, float]] | None = None,
        undirected: ArrayLike = False,
        zones: Mapping[Label, Label] | Iterable[Label] = (),
        length: ArrayLike | None = None,
        toll: ArrayLike | None = None,
        shapes: Mapping[Label, ArrayLike] | None = None,
        counts: Mapping[Any, float] | None = None,
        road_type: ArrayLike | None = None,
        screenlines: Mapping[Label, Iterable[Label]] | None = None,
        _provenance: Provenance | None = None,
    ) -> None:
        tails, heads = checks.labels(tail, "tail", ARC), checks.labels(head, "head", ARC)
        names = checks.labels(np.arange(1, len(tails) + 1) if ids is None else ids, "id", ARC)
        for name, values in (("head", heads), ("ids", names)):
            if len(values) != len(tails):
                raise InputError(
                    f"{name} has {len(values)} labels and tail {len(tails)}; give one for each arc"
                )
        if len(tails) == 0:
            raise InputError("the network has no arcs; give at least one")
        checks.require(checks.is_first(names), ARC, names, "the id {} is used twice; each arc needs its own")
        known = checks.distinct(checks.labels(nodes, "nodes", NODE), tails, heads)
        checks.set_fields(self, tail=tails, head=heads, ids=names, nodes=known)
        checks.set_fields(
            self,
            tail_index=node_positions(self, tails, "tail", ARC),
            head_index=node_positions(self, heads, "head", ARC),
            no_through=checks.labels(no_through, "no_through", NODE),
            coordinates=self._checked_coordinates(coordinates or {}),
            undirected=self._checked_switches(undirected),
        )
        node_positions(self, self.no_through, "no_through", NODE)
        for name, given in (("length", length), ("toll", toll)):
            each = None if given is None else checks.read_only(checks.floats(given, name, ARC))
            if each is not None:
                checks.amounts(np.abs(each) if name == "toll" else each, name, ARC)  # a toll may be a rebate
                each = checks.one_each(each, len(tails), name, ARC)
            checks.set_fields(self, **{name: each})
        checks.set_fields(self, zones=self._checked_zones(zones), _provenance=_provenance or Provenance())
        checks.set_fields(self, shapes=self._checked_shapes(shapes), counts=self._checked_counts(counts))
        kinds = None if road_type is None else checks.labels(road_type, "road_type", ARC)
        if kinds is not None and len(kinds) != len(tails):
            raise InputError(f"road_type has {len(kinds)} labels, not {len(tails)}; give one for each arc")
        checks.set_fields(self, road_type=kinds, screenlines=self._checked_screenlines(screenlines or {}))

    def positions(self, ids: Iterable[Label]) -> Ints:
        """The positions of some arcs in the network, from 0: one for each id.

        Args:
            ids: the arcs' ids. One that no arc has raises an `InputError`. A two-way link of a file is two
                arcs: its own id finds the forward one, and `ID:reverse` the other.
        """
        wanted = checks.labels(ids, "ids", "entry").tolist()
        names = self.ids.tolist() if wanted else []
        place = {f"{label}{FORWARD}": arc for arc, label in enumerate(names)}
        place |= {label: arc for arc, label in enumerate(names)}
        for label in wanted:
            if label not in place:
                raise InputError(f"no arc has the id {label!r}; ids are like {self.ids.item(0)!r}")
        return np.array([place[label] for label in wanted], np.int64)

    def __repr__(self) -> str:
        return f"Network({len(self.nodes)} nodes, {len(self.tail)} arcs)"

    def _checked_zones(self, zones: Mapping[Label, Label] | Iterable[Label]) -> dict[Label, Label]:
        names = checks.labels(zones, "zones", NODE)
        nodes = checks.labels(zones.values(), "zones", NODE) if isinstance(zones, Mapping) else names
        node_positions(self, nodes, "the zone at", NODE)
        return dict(zip(names.tolist(), nodes.tolist(), strict=True))

    def _checked_shapes(self, shapes: Mapping[Label, ArrayLike] | None) -> dict[Label, Floats]:
        if not isinstance(shapes := {} if shapes is None else shapes, Mapping):
            raise InputError("shapes must map arcs' ids to their points")
        found = {}
        for arc, points in zip(self.positions(shapes).tolist(), shapes.values(), strict=True):
            line = checks.floats(points, "a shape", ARC, dimensions=2)
            if line.shape[1:] != (2,) or len(line) < 2 or not np.abs(line).max() <= checks.LARGEST:
                raise EntryError(ARC, arc, "its shape must be two or more points (x, y)")
            found[self.ids.item(arc)] = checks.read_only(line)
        return found

    def _checked_counts(self, counts: Mapping[Any, float] | None) -> dict[Any, float]:
        if counts is not None and not hasattr(counts, "items"):
            raise InputError("counts must map ids to numbers of vehicles")
        given = {} if counts is None else dict(counts.items())
        keys = [key if isinstance(key, tuple) and len(key) == 2 else (key, None) for key in given]
        self.positions(ids := checks.labels([link for link, _ in keys], "counts", "count"))
        named = (
            link if own is None else (link, own) for link, (_, own) in zip(ids.tolist(), keys, strict=True)
        )
        return dict(zip(named, checks.amounts([*given.values()], "count", "count").tolist(), strict=True))

    def _checked_screenlines(self, lines: Mapping[Label, Iterable[Label]]) -> dict[Label, tuple[Label, ...]]:
        if not isinstance(lines, Mapping):
            raise InputError("screenlines must map names to the ids of counted links")
        counted = {key[0] if isinstance(key, tuple) else key for key in self.counts}
        found = {
            name: (*checks.labels(ids, "a screenline", "entry").tolist(),) for name, ids in lines.items()
        }
        for name, link in (
            (name, link) for name, ids in found.items() for link in ids if link not in counted
        ):
            raise InputError(f"the screenline {name!r} has {link!r}, which has no count")
        return found

    def _checked_switches(self, undirected: ArrayLike) -> Bools:
        switch = checks.floats(undirected, "undirected", ARC)
        checks.require((switch == 0) | (switch == 1), ARC, switch, "undirected is {}; give True or False")
        return checks.read_only(checks.one_each(switch, len(self.tail), "undirected", ARC) == 1)

    def _checked_coordinates(
        self, coordinates: Mapping[Label, tuple[float, float]]
    ) -> dict[Label, tuple[float, float]]:
        try:
            points = np.array(list(coordinates.values()), np.float64).reshape(len(coordinates), 2)
        except (AttributeError, TypeError, ValueError):
            raise InputError("coordinates must map each node to two numbers (x, y)") from None
        nodes = checks.labels(coordinates.keys(), "node", NODE)
        node_positions(self, nodes, "node", NODE)
        checks.require(np.isfinite(points.sum(1)), NODE, nodes, "node {} needs finite coordinates")
        return {node: (x, y) for node, (x, y) in zip(nodes.tolist(), points.tolist(), strict=True)}


def provenance_of(network: Network) -> Provenance:
    """What its files said beyond its numbers. It is blank unless the network was read."""
    return network._provenance


def with_provenance(network: Network, provenance: Provenance) -> Network:
    """A copy of the network that has this provenance."""
    changed = copy.copy(network)  # `replace` would check it all again
    checks.set_fields(changed, _provenance=provenance)
    return changed


def without_counts(network: Network) -> Network:
    """A copy of the network for a problem that has none of the classes which its counts may name."""
    checks.set_fields(changed := copy.copy(network), counts={}, screenlines={})
    return changed


def link_ids(network: Network) -> Labels:
    """[arcs]: the id of the link that each arc stands for in its file. Both directions have the same."""
    link_of_arc = provenance_of(network).link_of_arc
    if not link_of_arc:
        return network.ids
    return checks.labels([link_of_arc.get(arc, arc) for arc in network.ids.tolist()], "id", ARC)


def link_positions(network: Network, ids: Iterable[Label]) -> Ints:
    """The arcs that a user means by these ids: all of a link's, or one for `ID:forward` or `ID:reverse`."""
    wanted = checks.labels(ids, "ids", "entry")
    named = network.positions(wanted)
    if len(wanted) == 0 or not provenance_of(network).link_of_arc:
        return named
    asked, links = set(wanted.tolist()), link_ids(network).tolist()
    ways_back = {f"{label}{REVERSE}" for label in asked}  # also of a further row that shares a link's id
    is_meant = [
        link in asked or (arc != link and arc in ways_back)
        for arc, link in zip(network.ids.tolist(), links, strict=True)
    ]
    return np.union1d(named, np.flatnonzero(is_meant))


def arcs_by_id(network: Network) -> dict[Label, list[int]]:
    """The arcs that each id means, as in `link_positions`. It is for looking up many."""
    ids, links = network.ids.tolist(), link_ids(network).tolist()
    found: dict[Label, list[int]] = {f"{name}{FORWARD}": [arc] for arc, name in enumerate(ids)}
    found |= {name: [arc] for arc, name in enumerate(ids)}
    named = {str(name): name for name in ids}
    for arc, (name, link) in enumerate(zip(ids, links, strict=True)):
        way_there = named.get(str(name).removesuffix(REVERSE), link)
        for other in {link, way_there} - {name} if name != link else ():
            found.setdefault(other, []).append(arc)
    return found


def zone_names(network: Network, nodes: Labels) -> Labels:
    """What reports call these ends of trips: the zone at each node, or else the node's own label."""
    zone_at = {node: zone for zone, node in network.zones.items() if zone != node}
    if not zone_at:
        return nodes
    return checks.labels([zone_at.get(node, node) for node in nodes.tolist()], "zone", NODE)


class Directions(NamedTuple):
    """The ways that flow can go: every arc forwards, then every undirected edge backwards."""

    arc: Ints  # [directions]; the arc or edge that each one loads
    tail: Ints  # [directions]; positions in `Network.nodes`
    head: Ints


def directions(network: Network) -> Directions:
    """The network's directions, over which a solution's flows by source and its paths are kept."""
    edges, tail, head = np.flatnonzero(network.undirected), network.tail_index, network.head_index
    arc = np.append(np.arange(len(tail)), edges)
    return Directions(arc, np.append(tail, head[edges]), np.append(head, tail[edges]))


def directions_to_arcs(network: Network, *, backward: bool = False) -> sparse.csr_array:
    """[directions, arcs]: a matrix that adds up each arc's directions, or takes only the backward ones."""
    arc, arcs = directions(network).arc, len(network.tail)
    counted = np.arange(arcs if backward else 0, len(arc))
    return sparse.csr_array((np.ones(len(counted)), (counted, arc[counted])), (len(arc), arcs))


def is_no_through(network: Network) -> Bools:
    """[nodes]: true where a route may start or end, but not pass."""
    barred = node_positions(network, network.no_through, "no_through", NODE)
    return np.isin(np.arange(len(network.nodes)), barred)


def is_connector(network: Network) -> Bools:
    """[arcs]: true at a node that no route may cross, such as a zone's centroid."""
    is_centroid = is_no_through(network)
    return is_centroid[network.tail_index] | is_centroid[network.head_index]


def arc_lines(network: Network) -> list[Floats | None]:
    """Each arc's [points, 2]: its shape, or else a straight line; None if an end has no coordinates."""

    def line(arc: Label, *ends: Label) -> Floats | None:
        if arc in network.shapes or not all(end in network.coordinates for end in ends):
            return network.shapes.get(arc)
        return np.array([network.coordinates[end] for end in ends])

    return [*map(line, network.ids.tolist(), network.tail.tolist(), network.head.tolist())]


def barred_directions(network: Network, supply: Floats) -> Bools:
    """[commodities, directions]: true where a commodity with these supplies would cross a `no_through` node.

    It may leave such a node only if it is supplied there, and enter only if it is wanted there.
    """
    (_, tail, head), is_closed = directions(network), is_no_through(network)
    return (is_closed & (supply <= 0))[:, tail] | (is_closed & (supply >= 0))[:, head]


def node_positions(network: Network, labels: Labels, name: str, table: str) -> Ints:
    """Where these labels stand in `network.nodes`. An unknown one is an error in column `name` of `table`."""
    index = checks.positions(labels, network.nodes)
    complaint = f"{name} {{}} is not a node of the network; correct the label or add the node"
    checks.require(index >= 0, table, labels, complaint)
    return checks.read_only(index)


def pair_positions(network: Network, origin: Label, destination: Label) -> Ints:
    """The positions in `network.nodes` of a pair's two ends, each given as a zone or as a node."""
    ends = checks.labels([network.zones.get(end, end) for end in (origin, destination)], "a node", "end")
    try:
        return node_positions(network, ends, "", "end")
    except EntryError as fault:
        raise InputError(f"{ends.item(fault.entry)!r} is neither a zone nor a node of the network") from None


def arc_ends(network: Network, arc: int | np.integer) -> str:
    """An arc's ends for a message, such as `a -> b`; `a -- b` for an undirected edge."""
    return f"{network.tail[arc]} {'--' if network.undirected[arc] else '->'} {network.head[arc]}"
