"""The things that can fail, and the problem that is left when they have."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.model.checks import Ints, Label, read_only
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, link_ids, link_positions, provenance_of
from jaxmcf.model.problem import Problem, restated

KINDS = "links", "duplex", "nodes", "two-links", "two-duplex"
MOST_OUTAGES = 10**6

Of = str | Mapping[Label, Iterable[Label]]


class Outage(NamedTuple):
    """Arcs that are down together."""

    name: Label
    arcs: Ints


def outages(network: Network, of: Of, argument: str = "of") -> list[Outage]:
    """Return each outage of a kind in KINDS, or that of each group of links in `{name: ids}`."""
    if isinstance(of, Mapping):
        return [_of_group(network, name, ids) for name, ids in of.items()]
    if not isinstance(of, str) or of not in KINDS:
        raise InputError(f"{argument} is {of!r}; choose from {', '.join(KINDS)}, or give {{name: ids}}")
    single = _of_kind(network, of.removeprefix("two-"))
    if not of.startswith("two-"):
        return single
    if (count := len(single) * (len(single) - 1) // 2) > MOST_OUTAGES:
        raise InputError(f"{count:,} pairs of links are more than the limit of {MOST_OUTAGES:,}; give groups")
    pairs = itertools.combinations(single, 2)
    return [Outage(f"{one.name} + {other.name}", np.union1d(one.arcs, other.arcs)) for one, other in pairs]


def without(problem: Problem, arcs: Ints) -> Problem:
    """Return the problem with no capacity and no background on these arcs, and with the same tunnels."""
    capacity, background = problem.capacity.copy(), problem.background.copy()
    capacity[arcs] = background[arcs] = 0.0
    return restated(problem, capacity=read_only(capacity), background=read_only(background))


def _of_group(network: Network, name: Label, ids: Iterable[Label]) -> Outage:
    if isinstance(ids, str) or not np.iterable(ids) or not (ids := list(ids)):
        raise InputError(f"the group {name!r} is {ids!r}; give a list of the ids of one or more links")
    try:
        return Outage(name, np.unique(link_positions(network, ids)))
    except InputError as error:
        raise InputError(f"in the group {name!r}, {error}") from None


def _of_kind(network: Network, of: str) -> list[Outage]:
    """What was added to join zones to the network does not fail."""
    connectors, links = provenance_of(network).connectors, link_ids(network).tolist()
    arcs_of, is_real = (
        defaultdict[Any, list[int]](list),
        [arc not in connectors for arc in network.ids.tolist()],
    )
    for arc, ends in enumerate(zip(network.tail_index.tolist(), network.head_index.tolist(), strict=True)):
        for key in {"links": [links[arc]], "duplex": [frozenset(ends)], "nodes": set(ends)}[of]:
            arcs_of[key].append(arc)
    return [
        Outage(network.nodes.item(key) if of == "nodes" else links[arcs[0]], np.array(arcs))
        for key, arcs in (sorted(arcs_of.items()) if of == "nodes" else arcs_of.items())
        if any(is_real[arc] for arc in arcs)
    ]
