"""The graph that all demand shares."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, NODE, Bools, Floats, Ints, Label, Labels
from jaxmcf.model.errors import EntryError, InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network:
    """Arcs between labelled nodes. Parallel arcs stay apart, and results keep the arcs' order.

    Args:
        tail, head: where each arc starts and ends. Labels are integers or strings, in any mix.
        ids: a distinct label for each arc. By default 1, 2, 3, ...
        nodes: further nodes, which no arc needs to touch.
        no_through: nodes, such as zone centroids, where a route may start or end but not pass.
        coordinates: `{node: (x, y)}`, for some or all of the nodes.
        undirected: True, or one truth value for each arc. Flow may run either way along such an edge,
            and its load is the sum of both.
        zones: the nodes that skims run between, or `{zone: node}`. By default all.
        length: of each arc, for reports only.
    """

    tail: Labels
    head: Labels
    ids: Labels
    nodes: Labels  # every node, once
    no_through: Labels
    coordinates: Mapping[Label, tuple[float, float]]
    undirected: Bools
    zones: Mapping[Label, Label]
    length: Floats | None
    tail_index: Ints = field(init=False)  # positions in `nodes`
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
            tail_index=self._index(tails, "tail", ARC),
            head_index=self._index(heads, "head", ARC),
            no_through=checks.labels(no_through, "no_through", NODE),
            coordinates=self._checked_coordinates(coordinates or {}),
            undirected=self._checked_switches(undirected),
        )
        self._index(self.no_through, "no_through", NODE)
        if length is not None:
            length = checks.one_each(checks.amounts(length, "length", ARC), len(tails), "length", ARC)
        checks.set_fields(self, zones=self._checked_zones(zones), length=length)

    def positions(self, ids: Iterable[Label]) -> Ints:
        """Where the arcs with these ids stand, from 0."""
        wanted = checks.labels(ids, "ids", "entry").tolist()
        place = {label: arc for arc, label in enumerate(self.ids.tolist())} if wanted else {}
        for label in wanted:
            if label not in place:
                raise InputError(f"no arc has the id {label!r}; ids are like {self.ids.item(0)!r}")
        return np.array([place[label] for label in wanted], np.int64)

    def __repr__(self) -> str:
        return f"Network({len(self.nodes)} nodes, {len(self.tail)} arcs)"

    def _index(self, labels: Labels, name: str, table: str) -> Ints:
        index = checks.positions(labels, self.nodes)
        complaint = f"{name} {{}} is not a node of the network; correct the label or add the node"
        checks.require(index >= 0, table, labels, complaint)
        return checks.read_only(index)

    def _ends(self, origin: Label, destination: Label) -> Ints:
        """The nodes of two zones, or two nodes."""
        ends = checks.labels([self.zones.get(end, end) for end in (origin, destination)], "a node", "end")
        try:
            return self._index(ends, "", "end")
        except EntryError as fault:
            raise InputError(
                f"{ends.item(fault.entry)!r} is neither a zone nor a node of the network"
            ) from None

    def _between(self, arc: int | np.integer) -> str:
        return f"{self.tail[arc]} {'--' if self.undirected[arc] else '->'} {self.head[arc]}"

    def _directions(self) -> tuple[Ints, Ints, Ints]:
        """The arc, tail and head of each way to go: every arc, then every undirected edge backwards."""
        edges, tail, head = np.flatnonzero(self.undirected), self.tail_index, self.head_index
        return (
            np.append(np.arange(len(tail)), edges),
            np.append(tail, head[edges]),
            np.append(head, tail[edges]),
        )

    def _layers(self) -> Ints:
        """For each node; flow stays in the layer that it starts in."""
        return np.zeros(len(self.nodes), np.int64)

    def _is_like(self, other: "Network") -> bool:
        """Whether both are the same graph, in the same numbering."""
        return self is other or all(map(np.array_equal, self._directions(), other._directions()))

    def _folding(self, first: int = 0) -> sparse.csr_array:
        """[directions, arcs]: adds up each arc's directions, from the direction `first` on."""
        arc = self._directions()[0]
        counted = np.arange(first, len(arc))
        return sparse.csr_array((np.ones(len(counted)), (counted, arc[counted])), (len(arc), len(self.tail)))

    def _is_no_through(self) -> Bools:
        return np.isin(np.arange(len(self.nodes)), self._index(self.no_through, "no_through", NODE))

    def _checked_zones(self, zones: Mapping[Label, Label] | Iterable[Label]) -> dict[Label, Label]:
        names = checks.labels(zones, "zones", NODE)
        nodes = checks.labels(zones.values(), "zones", NODE) if isinstance(zones, Mapping) else names
        self._index(nodes, "the zone at", NODE)
        return dict(zip(names.tolist(), nodes.tolist(), strict=True))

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
        self._index(nodes, "node", NODE)
        checks.require(np.isfinite(points.sum(1)), NODE, nodes, "node {} needs finite coordinates")
        return {node: (x, y) for node, (x, y) in zip(nodes.tolist(), points.tolist(), strict=True)}
