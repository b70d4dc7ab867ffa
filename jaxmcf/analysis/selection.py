"""Select link and select zone: the part of a flow that takes some links, or starts or ends in some zones."""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxmcf.analysis.likely_split import likely_split
from jaxmcf.analysis.logit import choices_of
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import Bools, Floats, Ints, Label
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import directions, directions_to_arcs, link_positions, pair_positions
from jaxmcf.model.paths import Paths, path_incidence
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Result, amounts_sent, problem_of, required_routes

MATCHES = "any", "all"
MOST_LINKS = 8  # that must all be taken; each subset of them takes a sweep
ROUNDING = 1e-12  # of the terms of an inclusion and exclusion


class SelectedLink(NamedTuple):
    """A chosen part of a flow.

    Attributes:
        flow: its load on each arc, all the way from its origins to its destinations.
        amount: how much of each demand entry or commodity it is.
    """

    flow: Floats
    amount: Floats


def selected_arcs(problem: Problem, ids: Iterable[Label], match: str) -> list[Ints]:
    """Return the sets of arcs that a selected route must each meet. It raises what `select_link` would."""
    if match not in MATCHES:
        raise InputError(f"match is {match!r}; choose from {', '.join(MATCHES)}")
    names = [*dict.fromkeys(checks.labels(ids, "ids", "entry").tolist())]
    if match == "all" and len(names) > MOST_LINKS:
        raise InputError(f"at most {MOST_LINKS} links can all be asked for, not {len(names)}")
    groups = [[name] for name in names] if match == "all" and names else [names]
    return [link_positions(problem.network, own) for own in groups]


def select_link(result: Result, ids: Iterable[Label], match: str) -> SelectedLink:
    """Return the flow of the routes that take any of these links; or all, by inclusion and exclusion."""
    sets, arcs = selected_arcs(problem_of(result), ids, match), np.arange(len(result.price))
    parts = [
        [(-1) ** (size + 1) * own for own in _through_any(result, np.isin(arcs, np.concatenate(chosen)))]
        for size in range(1, len(sets) + 1)
        for chosen in combinations(sets, size)
    ]
    sums = ((sum(terms), sum(map(abs, terms))) for terms in zip(*parts, strict=True))
    return SelectedLink(*(np.where(total > ROUNDING * size, total, 0.0) for total, size in sums))


def selection(result: Result, given: Iterable[Label] | SelectedLink) -> SelectedLink | None:
    """Return a part of the flow as it is given, or that of any of some links; None if there is none."""
    if isinstance(given, SelectedLink):
        return given
    ids = checks.labels(given, "ids", "entry")
    return select_link(result, ids, "any") if len(ids) and result.flow is not None else None


def zone_entries(problem: Problem, zones: Iterable[Label]) -> Bools:
    """Return which demand entries start or end in these zones or nodes."""
    if not isinstance(problem.demand, Demand):
        raise InputError("a select zone needs origin-destination demand")
    names = checks.labels(zones, "zones", "entry").tolist()
    nodes = [pair_positions(problem.network, zone, zone)[0] for zone in names]
    return np.isin(problem.origin_index, nodes) | np.isin(problem.destination_index, nodes)


def select_zone(result: Result, zones: Iterable[Label]) -> SelectedLink:
    """Return the flow of the trips that start or end in these zones."""
    problem = problem_of(result)
    is_chosen, to_arcs = zone_entries(problem, zones), directions_to_arcs(problem.network)
    if (choices := choices_of(result)) is not None:
        load = choices.load(is_chosen.astype(float))
    elif (split := likely_split(result)) is not None:
        load = split.load_of(is_chosen)[: to_arcs.shape[0]] @ to_arcs
    else:
        paths = required_routes(result).paths()
        load = _on_paths(paths, np.flatnonzero(np.append(is_chosen, False)[paths.commodity])).flow
    return SelectedLink(load, is_chosen * amounts_sent(result))


def _through_any(result: Result, is_arc_selected: Bools) -> SelectedLink:
    network = problem_of(result).network
    is_selected = is_arc_selected[directions(network).arc]
    if (choices := choices_of(result)) is not None:
        load, share = choices.selected(is_arc_selected)
        return SelectedLink(load, share * amounts_sent(result))
    if (split := likely_split(result)) is not None:
        load, share = split.selected(is_selected)
        return SelectedLink(load @ directions_to_arcs(network), share * amounts_sent(result))
    paths = required_routes(result).paths()
    steps = np.flatnonzero(is_selected[paths.direction])
    return _on_paths(paths, np.unique(np.searchsorted(paths.first, steps, "right") - 1))


def _on_paths(paths: Paths, chosen: Ints) -> SelectedLink:
    problem, entry, flow = paths.problem, paths.commodity[chosen], paths.flow[chosen]
    amount = np.bincount(entry[entry >= 0], flow[entry >= 0], entries.entry_count(problem)).astype(float)
    size = entries.equivalents(problem) if isinstance(problem.demand, Demand) else problem.demand.size
    load = flow * np.append(size, 1.0)[entry]  # a loop of no entry has its flow in car equivalents already
    return SelectedLink(load @ path_incidence(paths)[chosen] @ directions_to_arcs(problem.network), amount)
