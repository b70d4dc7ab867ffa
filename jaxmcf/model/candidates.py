"""The paths that a user allows each pair, and how they run on a network."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.checks import PATH, Label, Labels
from jaxmcf.model.errors import EntryError, InputError
from jaxmcf.model.network import Network, directions, is_no_through, link_ids, node_positions
from jaxmcf.model.provenance import FORWARD

MOST_CHEAPEST = 1000  # paths that can be asked for each pair
MOST_VARIANTS = 1024  # of one path that is given by its nodes, over all its parallel arcs

Walk = tuple[int, ...]  # positions among the network's directions


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CandidatePaths:
    """The only paths that pairs may take, such as a network's tunnels. A pair with none has no path.

    Args:
        origin, destination: the two ends of each path, as nodes or zones.
        arcs: for each path, the ids of its arcs or links, from the origin on.
        nodes: in place of `arcs`: for each path, all its nodes. It may then take any of several parallel
            arcs.

    Example:
        >>> CandidatePaths(["a", "a"], ["c", "c"], nodes=[["a", "c"], ["a", "b", "c"]])
        CandidatePaths(2 paths)
    """

    origin: Labels
    destination: Labels
    arcs: tuple[tuple[Label, ...], ...] | None
    nodes: tuple[tuple[Label, ...], ...] | None

    def __init__(
        self,
        origin: ArrayLike,
        destination: ArrayLike,
        *,
        arcs: Iterable[Iterable[Label]] | None = None,
        nodes: Iterable[Iterable[Label]] | None = None,
    ) -> None:
        if (arcs is None) == (nodes is None):
            raise InputError("give the candidate paths either by their arcs or by their nodes")
        origins, ends = checks.labels(origin, "origin", PATH), checks.labels(destination, "destination", PATH)
        name, given = ("nodes", nodes) if arcs is None else ("arcs", arcs)
        paths = tuple(_labels(path, name, entry) for entry, path in enumerate(_listed(given, name)))
        if not len(origins) == len(ends) == len(paths):
            counts = f"{len(origins)} origins, {len(ends)} destinations and {len(paths)} lists of {name}"
            raise InputError(f"{counts}; give one of each for every path")
        checks.set_fields(
            self, origin=origins, destination=ends, **{"arcs": None, "nodes": None, name: paths}
        )

    def __repr__(self) -> str:
        return f"CandidatePaths({len(self.origin)} paths)"


def as_candidates(given: Any, network: Network) -> CandidatePaths | int | None:
    """Any form that `Problem` takes for its candidate paths, as one of the two that it keeps."""
    if given is None or isinstance(given, CandidatePaths):
        return given
    if isinstance(given, str | bytes) or not np.iterable(given):
        if not isinstance(given, int | float | np.number):
            raise InputError(
                f"candidate_paths is {given!r}; give a number or paths, or a file to jaxmcf.read"
            )
        checks.setting(given, "candidate_paths", least=1, most=MOST_CHEAPEST, whole=True)
        return int(given)
    if isinstance(given, Mapping):
        for key in (key for key in given if not (isinstance(key, tuple) and len(key) == 2)):
            raise InputError(f"the key {key!r} of candidate_paths is not a pair (origin, destination)")
        rows = [(*pair, path) for pair, paths in given.items() for path in _listed(paths, "a pair's paths")]
        return CandidatePaths(
            [row[0] for row in rows], [row[1] for row in rows], nodes=[row[2] for row in rows]
        )
    paths = list(given)
    if all(hasattr(path, "arcs") for path in paths):  # as a solution lists them
        ids = [network.ids[list(path.arcs)] for path in paths]
        return CandidatePaths([path.origin for path in paths], [path.destination for path in paths], arcs=ids)
    nodes = [_labels(path, "nodes", entry) for entry, path in enumerate(paths)]
    return CandidatePaths([path[0] for path in nodes], [path[-1] for path in nodes], nodes=nodes)


def walks_by_pair(paths: CandidatePaths, network: Network) -> dict[tuple[int, int], list[Walk]]:
    """The distinct paths between each two positions in `network.nodes`.

    A path that cannot run is an error.
    """
    walker, found = _Walker(network), defaultdict[tuple[int, int], dict[Walk, None]](dict)
    origin, destination = (
        node_positions(network, _at_nodes(network, getattr(paths, end)), end, PATH).tolist()
        for end in ("origin", "destination")
    )
    follow = walker.by_nodes if paths.arcs is None else walker.by_arcs
    for entry, (start, end, labels) in enumerate(
        zip(origin, destination, paths.arcs or paths.nodes or (), strict=True)
    ):
        try:
            walks = follow(start, labels)
            walker.check(walks[0], end)
        except InputError as fault:
            raise EntryError(PATH, entry, str(fault)) from None
        found[start, end].update(dict.fromkeys(walks))
    return {pair: list(walks) for pair, walks in found.items()}


class _Walker:
    """Follows a user's labels along a network. Nodes are positions in `network.nodes`."""

    def __init__(self, network: Network) -> None:
        (arc, tail, head), self._names = directions(network), network.nodes.tolist()
        self._head, self._is_barred = head.tolist(), is_no_through(network).tolist()
        self._by_id: dict[tuple[int, Label], int] = {}
        self._by_head = defaultdict[tuple[int, Label], list[int]](list)
        ids, links = network.ids[arc].tolist(), link_ids(network)[arc].tolist()
        for direction, start in enumerate(tail.tolist()):
            self._by_id.setdefault((start, links[direction]), direction)
            self._by_id[start, ids[direction]] = self._by_id[start, f"{ids[direction]}{FORWARD}"] = direction
            self._by_head[start, self._names[self._head[direction]]].append(direction)

    def by_arcs(self, node: int, ids: Sequence[Label]) -> list[Walk]:
        walk = []
        for label in ids:
            if (direction := self._by_id.get((node, label))) is None:
                raise InputError(f"no arc with the id {label!r} leaves the node {self._names[node]!r}")
            walk.append(direction)
            node = self._head[direction]
        return [tuple(walk)]

    def by_nodes(self, node: int, labels: Sequence[Label]) -> list[Walk]:
        if labels[0] != self._names[node] or len(labels) < 2:
            raise InputError(
                f"its nodes must begin with the origin {self._names[node]!r}, and go on from there"
            )
        choices = []
        for label in labels[1:]:
            if not (parallel := self._by_head.get((node, label))):
                raise InputError(f"no arc runs from {self._names[node]!r} to {label!r}")
            choices.append(parallel)
            node = self._head[parallel[0]]
        if math.prod(map(len, choices)) > MOST_VARIANTS:
            raise InputError(f"parallel arcs make over {MOST_VARIANTS} paths of these nodes; give its arcs")
        return list(itertools.product(*choices))

    def check(self, walk: Walk, destination: int) -> None:
        *passed, last = (self._head[direction] for direction in walk)
        if last != destination:
            raise InputError(f"it ends at {self._names[last]!r}, not at {self._names[destination]!r}")
        if len(set(walk)) < len(walk):
            raise InputError("it takes an arc twice")
        for node in (node for node in passed if self._is_barred[node]):
            raise InputError(f"it passes the node {self._names[node]!r}, which no route may cross")


def _at_nodes(network: Network, ends: Labels) -> Labels:
    return checks.labels([network.zones.get(end, end) for end in ends.tolist()], "a node", PATH)


def _listed(given: Any, name: str) -> list[Any]:
    if isinstance(given, str | bytes) or not np.iterable(given):
        raise InputError(f"{name} must be a sequence of paths, not {given!r}")
    return list(given)


def _labels(path: Any, name: str, entry: int) -> tuple[Label, ...]:
    try:
        labels = checks.labels(path, name, PATH).tolist()
    except InputError as fault:
        raise EntryError(
            PATH, entry, fault.complaint if isinstance(fault, EntryError) else str(fault)
        ) from None
    if not labels:
        raise EntryError(PATH, entry, f"it has no {name}")
    return tuple(labels)
