"""A problem's candidate paths for each demand entry: those that are listed, or its K cheapest."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from jaxmcf.model import entries
from jaxmcf.model.checks import LARGEST, Floats, Ints
from jaxmcf.model.classes import class_cost
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import directions, is_no_through
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem, cost_traits, derived, knowing, listed_walks, restated
from jaxmcf_kernels.base.arrays import offsets, ranges
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.k_cheapest import k_cheapest, untied
from jaxmcf_kernels.paths.path_lists import PathLists, spelled_out
from jaxmcf_kernels.runtime.host import in_parallel, threads_for

MOST_PATHS = 2**25  # of the K cheapest, over all pairs
STEPS_PER_ENTRY = 1000  # of a search, roughly, for choosing the number of threads

# From the entries of one source to the number of paths of each, the paths' offsets, and their directions.
Finder = Callable[[Ints], tuple[Ints, Ints, Ints]]


def path_lists(problem: Problem) -> PathLists | None:
    """The paths that each demand entry may take, over the network's directions. None if it may take any.

    Those with too many arcs, or with one that is barred to the entry's class, are left out.
    """
    return None if problem.candidate_paths is None else derived(problem, _path_lists)


def on_paths(problem: Problem, paths: Paths, most: int) -> Problem:
    """Return the problem in which each demand entry may take only its own of these `most` paths."""

    def find(own: Ints) -> tuple[Ints, Ints, Ints]:
        start, stop = (np.searchsorted(paths.commodity, own, side) for side in ("left", "right"))
        chosen = ranges(start, stop - start)
        length = paths.first[chosen + 1] - paths.first[chosen]
        return (
            stop - start,
            offsets(length),
            paths.direction[ranges(paths.first[chosen], length)].astype(np.int32),
        )

    return knowing(restated(problem, candidate_paths=most), _path_lists, _lists_of(problem, find))


def path_bias(problem: Problem, entry: Ints, first: Ints, direction: Ints) -> Floats:
    """Return what the path-size term adds to the utility of each of these candidate paths.

    A path's size is the mean, by length, of 1 over the number of its entry's candidates that take each arc.
    """
    if not problem.path_size or (lists := path_lists(problem)) is None or not len(entry):
        return np.zeros(len(entry))
    network, ways = problem.network, len(directions(problem.network).arc)
    begins, steps = spelled_out(lists, np.arange(len(lists.path)))
    cells, count = np.unique(np.repeat(lists.pair(), np.diff(begins)) * ways + steps, return_counts=True)
    sharing = np.append(count, 1)[np.searchsorted(cells, np.repeat(entry, np.diff(first)) * ways + direction)]
    length = cost_traits(problem).free_flow if network.length is None else network.length
    assert length is not None
    length = np.clip(length, 1 / LARGEST, LARGEST)[directions(network).arc[direction]]
    size = np.add.reduceat(length / sharing, first[:-1]) / np.add.reduceat(length, first[:-1])
    return problem.path_size * np.log(size)


def empty_costs(problem: Problem) -> Floats:
    """[arcs]: what a unit pays in the empty network, but at least 0.

    Where no cost says, every arc counts 1.
    """
    cost, zeros = cost_traits(problem), np.zeros(len(problem.capacity))
    paid = zeros if cost.unit_cost is None else cost.unit_cost(zeros).clip(0)
    paid = paid if paid[cost.is_open].any() else zeros + 1
    return np.where(cost.is_open & (problem.capacity > 0), paid, np.inf)


def _path_lists(problem: Problem) -> PathLists:
    given = problem.candidate_paths
    return _lists_of(problem, _cheapest(problem, given) if isinstance(given, int) else _listed(problem))


def _lists_of(problem: Problem, find: Finder) -> PathLists:
    source = entries.source_index(problem)
    is_barred = entries.class_costs(problem)[:, directions(problem.network).arc] == np.inf

    def of_source(own: Ints) -> PathLists:
        count, first, steps = find(own)
        entry, length = np.repeat(np.arange(len(own)), count), np.diff(first)
        is_kept = length <= entries.hop_limits(problem)[own[entry]]
        if len(steps) and is_barred.any():
            is_kept &= ~np.logical_or.reduceat(is_barred[problem.class_index[own[0]], steps], first[:-1])
        if not is_kept.all():
            count, steps = (
                np.bincount(entry[is_kept], minlength=len(own)),
                steps[ranges(first[:-1][is_kept], length[is_kept])],
            )
        return PathLists.of_source(source[own[0]], count, offsets(length[is_kept]), steps)

    apart = np.flatnonzero(problem.origin_index != problem.destination_index)
    apart = apart[np.argsort(source[apart], kind="stable")]
    groups = np.split(apart, np.flatnonzero(np.diff(source[apart])) + 1) if len(apart) else []
    shares = np.array_split(np.arange(len(groups)), threads_for(STEPS_PER_ENTRY * len(apart)))
    parts = in_parallel(lambda share: [of_source(groups[group]) for group in share], shares)
    return PathLists.joined([*chain(*parts)], apart, len(source))


def _listed(problem: Problem) -> Finder:
    walks = derived(problem, listed_walks)

    def find(own: Ints) -> tuple[Ints, Ints, Ints]:
        pairs = zip(problem.origin_index[own].tolist(), problem.destination_index[own].tolist(), strict=True)
        lists = [walks.get(pair, []) for pair in pairs]
        length = np.array([*map(len, chain(*lists))], np.int64)
        return np.array([*map(len, lists)]), offsets(length), np.fromiter(chain(*chain(*lists)), np.int32)

    return find


def _cheapest(problem: Problem, most: int) -> Finder:
    if most * len(problem.origin_index) > MOST_PATHS:
        raise InputError(
            f"{most} candidate paths for each of {len(problem.origin_index):,} pairs are more than the "
            f"limit of {MOST_PATHS:,} in all; ask for fewer, or leave candidate_paths out to allow every path"
        )
    network, (arc, tail, head) = problem.network, directions(problem.network)
    tolls = [class_cost(user_class, network) for user_class in (problem.classes or {}).values()] or [
        np.zeros(1)
    ]
    costs = [untied((empty_costs(problem) + toll)[arc]) for toll in tolls]
    graph, leaves_zone = Graph(len(network.nodes), tail, head), is_no_through(network)[tail]

    def find(own: Ints) -> tuple[Ints, Ints, Ints]:
        origin = int(problem.origin_index[own[0]])
        cost = np.where(leaves_zone & (tail != origin), np.inf, costs[problem.class_index[own[0]]])
        return k_cheapest(graph, cost, origin, problem.destination_index[own], most)

    return find
