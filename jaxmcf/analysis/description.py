"""What a problem holds, and what in it looks wrong."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxmcf.analysis.reach import is_cut_off
from jaxmcf.analysis.wording import NAMED, Lines, as_html, as_text, listed
from jaxmcf.model import entries
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.demand import Demand
from jaxmcf.model.limits import nominal_capacity
from jaxmcf.model.network import arc_ends, directions, provenance_of, zone_names
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.problem import Problem, cost_traits, objective_name, problem_goal, require_problem

WIDE_RANGE = 1e9  # between the largest and the least of a kind of number; the largest may then stand for inf
CROWDED = 5  # times what a zone's arcs can carry, under travel times, whose capacities may be exceeded


@dataclass(frozen=True, repr=False)
class Description:
    """What `describe` found. It prints as a table.

    Attributes:
        facts: sizes and ranges, each under a heading such as `"arcs"`.
        warnings: a sentence for each thing that is allowed but seldom meant.
        assumed: one for each guess that was made in reading the problem's files.
        unused: one for each of their parts that was not applied.
    """

    facts: dict[str, str]
    warnings: list[str]
    assumed: list[str]
    unused: list[str]

    def __repr__(self) -> str:
        return as_text(self._lines())

    def _repr_html_(self) -> str:
        return as_html(self._lines())

    def _lines(self) -> Lines:
        lists = {"assumed": self.assumed, "not used": self.unused, "warning": self.warnings}
        return [*self.facts.items(), *((heading, line) for heading, own in lists.items() for line in own)]


def describe(problem: Problem) -> Description:
    """A problem's sizes and ranges, and warnings of what looks wrong. It does not solve.

    Args:
        problem: the one to look over.

    Returns:
        A `Description`, with `facts` and `warnings`, and what reading `assumed` and left `unused`.
    """
    require_problem(problem)
    read, doubts = provenance_of(problem.network), [*_doubtful_arcs(problem), *_doubtful_demand(problem)]
    return Description(dict(_facts(problem)), doubts, [*read.assumed], [*read.unused])


def _facts(problem: Problem) -> Iterator[tuple[str, str]]:
    network, demand = problem.network, problem.demand
    yield "objective", objective_name(problem)
    of_nodes = {
        "zones": len(network.zones),
        "not to be crossed": len(network.no_through),
        "with coordinates": len(network.coordinates),
    }
    yield "nodes", _counted(len(network.nodes), of_nodes)
    ends = np.unique(network.tail_index.astype(np.int64) * len(network.nodes) + network.head_index)
    of_arcs = {
        "undirected": int(network.undirected.sum()),
        "parallel to another": len(network.ids) - len(ends),
        "with no capacity limit": int(np.sum(_is_usable(problem) & (nominal_capacity(problem) == np.inf))),
        "with background load": int(np.count_nonzero(problem.background)),
    }
    yield "arcs", _counted(len(network.ids), of_arcs)
    if isinstance(demand, Commodities):
        yield (
            "commodities",
            f"{len(demand.names):,}, with {abs(problem.supply_table.clip(max=0).sum()):,.10g} units in all",
        )
    else:
        moving = entries.moving_entries(problem)
        origins = len(np.unique(problem.origin_index[moving]))
        yield (
            "demand",
            f"{demand.amount[moving].sum():,.10g} units in {len(moving):,} pairs from {origins:,} origins",
        )
    if problem.intrazonal_demand:
        yield "intrazonal", f"{problem.intrazonal_demand:,.10g} more units stay in their own zone"
    if (lists := path_lists(problem)) is not None:
        yield (
            "paths",
            f"{len(lists.path):,} candidates, and at most {np.diff(lists.first).max(initial=0):,} for a pair",
        )
    if (hops := entries.hop_limits(problem)).min(initial=np.inf) < np.inf:
        yield "hop limits", f"{hops.min():g} to {hops.max():g}"
    if (turns := problem.turns) is not None:
        yield "turns", _counted(len(turns.penalty), {"banned": int(np.sum(turns.penalty == np.inf))})
    if network.counts:
        yield "counts", f"{len(network.counts):,}"
    if problem.classes:
        yield "classes", ", ".join(map(str, problem.classes))
    for name, values in _numbers(problem).items():
        if len(finite := values[np.isfinite(values)]):
            yield name, f"{finite.min():.6g} to {finite.max():.6g}, median {np.median(finite):.6g}"
    for name, part in (("bundles", problem.bundles), ("side rows", problem.side_constraints)):
        if part is not None:
            yield name, f"{len(part.names):,}"


def _numbers(problem: Problem) -> dict[str, Floats]:
    """The kinds of number whose ranges are reported."""
    costs = cost_traits(problem).free_flow
    if costs is not None and isinstance(problem.demand, Commodities):
        costs = costs + problem.demand.cost
    return {
        "costs": np.zeros(0) if costs is None else costs.ravel(),
        "capacities": nominal_capacity(problem),
        "amounts": entries.amounts(problem)[entries.moving_entries(problem)],
    }


def _doubtful_arcs(problem: Problem) -> Iterator[str]:
    network, nodes = problem.network, len(problem.network.nodes)

    def arc_name(arc: int) -> str:
        return f"{network.ids[arc]} ({arc_ends(network, arc)})"

    yield from _warning("closed arcs", ~_is_usable(problem), arc_name)
    yield from _warning("arcs from a node to itself", network.tail_index == network.head_index, arc_name)
    leaves, enters = (np.bincount(end, minlength=nodes) > 0 for end in directions(network)[1:])
    has_demand = np.count_nonzero(problem.supply_table, axis=0) > 0
    has_demand[problem.origin_index] = has_demand[problem.destination_index] = True
    yield from _warning("nodes with no arc", ~leaves & ~enters, network.nodes.item)
    yield from _warning("dead ends", (leaves != enters) & ~has_demand, network.nodes.item)
    for name, values in _numbers(problem).items():
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        if len(sizes) and sizes.max() > WIDE_RANGE * sizes.min():
            yield f"{name} run from {sizes.min():.3g} to {sizes.max():.3g}; does a large one stand for inf?"
        if name == "costs" and values.min(initial=0) < 0:
            yield f"negative costs ({np.sum(values < 0):,}): flow may go round loops"


def _doubtful_demand(problem: Problem) -> Iterator[str]:
    demand, moving = problem.demand, entries.moving_entries(problem)
    if not isinstance(demand, Demand):
        return
    if len(moving) == 0:
        yield "there is no demand to route"
        return

    pair_name = partial(entries.entry_name, problem)
    yield from _warning("pairs with no path", is_cut_off(problem), pair_name)
    pair = (entries.source_index(problem) * len(problem.network.nodes) + problem.destination_index)[moving]
    is_repeat = np.isin(np.arange(len(demand.amount)), moving)
    is_repeat[moving[np.unique(pair, return_index=True)[1]]] = False
    yield from _warning("pairs that come again, and add up", is_repeat, pair_name)
    if problem_goal(problem).has_utility:  # amounts are then only the most that is wanted
        return
    factor = CROWDED if "equilibrium" in cost_traits(problem).objectives else 1
    beyond = "above" if factor == 1 else f"over {factor} times"
    is_short = _lacks_capacity(problem, factor)
    yield from _warning(
        f"nodes whose demand is {beyond} their arcs' capacity",
        is_short,
        zone_names(problem.network, problem.network.nodes).item,
    )


def _is_usable(problem: Problem) -> Bools:
    return cost_traits(problem).is_open & (problem.capacity > 0)


def _lacks_capacity(problem: Problem, factor: float) -> Bools:
    """[nodes]: whether a node sends or receives more than `factor` times what its arcs can carry."""
    (arc, tail, head), moving = directions(problem.network), entries.moving_entries(problem)
    capacity = factor * np.where(_is_usable(problem), nominal_capacity(problem), 0.0)[arc]
    amount, nodes = (
        (entries.amounts(problem) * entries.equivalents(problem))[moving],
        len(problem.network.nodes),
    )
    sends = np.bincount(problem.origin_index[moving], amount, nodes) > np.bincount(tail, capacity, nodes)
    receives = np.bincount(problem.destination_index[moving], amount, nodes) > np.bincount(
        head, capacity, nodes
    )
    return sends | receives


def _warning(what: str, is_so: Bools, name: Callable[[int], object]) -> Iterator[str]:
    """One warning that names the first few positions at which `is_so`, or none if there are none."""
    if is_so.any():
        yield f"{what}: {listed([str(name(one)) for one in np.flatnonzero(is_so)[:NAMED]], int(is_so.sum()))}"


def _counted(count: int, kinds: dict[str, int]) -> str:
    return ", ".join([f"{count:,}", *(f"{number:,} {kind}" for kind, number in kinds.items() if number)])
