"""The soft oracle for candidate paths: each pair takes the soft minimum over its own list.

All is in the circuit's lengths: one for each prefix, and then one for each pair.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import NONE, Floats, Ints, offsets, ranges
from jaxmcf_kernels.paths.path_lists import PathLists
from jaxmcf_kernels.runtime.host import in_parallel, runs_for
from jaxmcf_kernels.runtime.jit import always_compiled, loop
from jaxmcf_kernels.soft.backward import Recorder, Tape, backward_lengths, load_lengths
from jaxmcf_kernels.soft.circuit import Focus, SoftLoading, Terms
from jaxmcf_kernels.soft.cpu import TAPE_GROWTH, Tapes, finished
from jaxmcf_kernels.soft.forward import Lengths, forward_lengths
from jaxmcf_kernels.soft.response import DemandFunction, amounts_sent, respond


class Share(NamedTuple):
    """The lengths of some pairs, which are all those of some sources."""

    terms: Terms
    entry: Ints  # [pairs]; their distances are the last lengths
    path: Ints  # their paths, which are the last terms

    @classmethod
    def of(cls, lists: PathLists, arcs: int, entry: Ints, source: Ints) -> "Share":
        """`source` is that of each entry, ascending."""
        start, stop = np.searchsorted(lists.source, [source[0], source[-1] + 1])
        count, shift = np.diff(lists.first)[entry], arcs + 1 - start
        path, parent = ranges(lists.first[entry], count), lists.parent[start:stop]
        terms = Terms(
            offsets(np.concatenate((np.zeros(arcs + 1, int), np.ones(stop - start, int), count))),
            np.append(np.where(parent == NONE, arcs, parent + shift), lists.path[path] + shift).astype(
                np.int32
            ),
            np.append(lists.arc[start:stop], np.full(len(path), arcs)).astype(np.int32),
        )
        return cls(terms, entry, path)

    def distances(self, lengths: Lengths) -> Floats:
        """[pairs]"""
        return lengths.cost[-len(self.entry) :]


class CpuListRouter:
    """The soft router on the CPU for entries that have candidate paths.

    They are sorted by their `source`, and each thread has a share.
    """

    def __init__(self, lists: PathLists, arcs: int, entry: Ints, source: Ints, reach: float) -> None:
        first = np.append(np.flatnonzero(np.diff(source, prepend=NONE)), len(source))
        runs = (slice(first[start], first[stop]) for start, stop in runs_for(len(first) - 1, len(lists.arc)))
        self._shares = [Share.of(lists, arcs, entry[run], source[run]) for run in runs]
        self._reach, self._paths, self._tape_terms = reach, len(lists.path), 0

    def shortest(self, arc_cost: Floats, demand_function: DemandFunction) -> float:
        def of_share(share: Share) -> float:
            lengths = forward_lengths(share.terms, arc_cost, np.zeros(len(arc_cost)), 0.0)
            return _capped_cost(share.entry, share.distances(lengths), demand_function)

        return sum(in_parallel(of_share, self._shares))

    def load(
        self, arc_cost: Floats, demand_function: DemandFunction, focus: Focus | None
    ) -> tuple[SoftLoading, Tapes]:
        arcs, cut = len(arc_cost), float(focus.cut) if focus else 0.0

        def of_share(share: Share) -> tuple[tuple[float, float], Floats, tuple[Tape, int]]:
            lengths = forward_lengths(
                share.terms, arc_cost, focus.probe if focus else np.zeros(arcs), self._reach
            )
            flow = np.zeros((len(lengths.cost), 1))
            recorder = Recorder.blank(len(flow), TAPE_GROWTH * self._tape_terms, cut)
            sums = load_lengths(share.entry, demand_function, lengths, flow, recorder)
            backward_lengths(share.terms, lengths, flow, recorder)
            if recorder.used[0] > len(recorder.tape.flow):
                self._tape_terms = max(self._tape_terms, int(recorder.used[0]))
                return of_share(share)
            return sums, flow[:arcs, 0], (finished(recorder), len(flow))

        sums, flows, tapes = zip(*in_parallel(of_share, self._shares), strict=True)
        value, penalties = np.sum(sums, axis=0)
        return SoftLoading(value, np.sum(flows, axis=0), penalties), Tapes(
            Tape.allocate(0), [*tapes], arcs + 1, cut
        )

    def loading(self, arc_cost: Floats, demand_function: DemandFunction) -> SoftLoading:
        return self.load(arc_cost, demand_function, None)[0]

    def distances(self, arc_cost: Floats, demand_function: DemandFunction) -> Floats:
        distance = np.zeros(len(demand_function.amount))
        for share, lengths in zip(self._shares, self._lengths(arc_cost), strict=True):
            distance[share.entry] = share.distances(lengths)
        return distance

    def by_path(self, arc_cost: Floats, demand_function: DemandFunction) -> Floats:
        """[paths]: the flows of `load`."""
        flow, sent = (
            np.zeros(self._paths),
            amounts_sent(demand_function, self.distances(arc_cost, demand_function), self._reach)[0],
        )
        for share, lengths in zip(self._shares, self._lengths(arc_cost), strict=True):
            pair = np.repeat(np.arange(len(share.entry)), np.diff(share.terms.first)[-len(share.entry) :])
            cost = lengths.cost[share.terms.left[len(share.terms.left) - len(pair) :]]
            excess = cost - np.nan_to_num(share.distances(lengths), posinf=0.0)[pair]
            weight = np.where(excess < self._reach, np.exp(-excess), 0.0)
            total = np.bincount(pair, weight)[pair]
            flow[share.path] = sent[share.entry][pair] * weight / np.where(total > 0, total, 1.0)
        return flow

    def _lengths(self, arc_cost: Floats) -> list[Lengths]:
        no_probe = np.zeros(len(arc_cost))
        return in_parallel(
            lambda share: forward_lengths(share.terms, arc_cost, no_probe, self._reach), self._shares
        )


@always_compiled
@loop
def _capped_cost(entries: Ints, distance: Floats, demand_function: DemandFunction) -> float:
    total = 0.0
    for pair, entry in enumerate(entries):
        total += respond(demand_function, entry, distance[pair], 0.0).value
    return total
