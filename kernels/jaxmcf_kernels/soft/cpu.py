"""The soft oracle on the host. Each thread takes consecutive batches of origins, and keeps its own tape."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf_kernels.base.arrays import LANES, Floats, padded
from jaxmcf_kernels.base.graph import Pairs
from jaxmcf_kernels.runtime.host import in_parallel, runs_for
from jaxmcf_kernels.runtime.jit import always_compiled, kernel
from jaxmcf_kernels.soft.backward import (
    Recorder,
    Tape,
    backward_lengths,
    backward_rows,
    load_pairs,
)
from jaxmcf_kernels.soft.circuit import Batch, Circuit, Focus, SoftLoading
from jaxmcf_kernels.soft.covariance import Uses, add_covariance, normalise, pull_response, push_change
from jaxmcf_kernels.soft.forward import Lengths, Workspace, forward_lengths, forward_rows
from jaxmcf_kernels.soft.response import DemandFunction, respond

TAPE_GROWTH = 2  # a tape has room for this many times the terms of the longest so far
ENTRIES_PER_TERM = 16  # clearing and adding this many of a matrix takes as long as a term of its covariance


class Tapes(NamedTuple):
    """The tapes of a loading, which are all that its covariance depends on."""

    of_lengths: Tape
    of_rows: list[tuple[Tape, int]]  # each thread's, with its number of values
    lengths: int  # the number of values that all tapes share
    cut: float

    @property
    def terms(self) -> int:
        """The number of terms that one thread sweeps in a product."""
        return len(self.of_lengths.flow) + max(len(tape.flow) for tape, _ in self.of_rows)

    @property
    def _terms_of_rows(self) -> int:
        return sum(len(tape.flow) for tape, _ in self.of_rows)

    def product(self, arc_change: Floats, growth: float = 0.0) -> Floats:
        """[arcs]: the covariance times `arc_change`, which is the flow that this rise in cost drives away.

        The penalties rise too, by the share `growth`.
        """
        of_lengths = padded(arc_change, self.lengths, 0.0)
        push_change(self.of_lengths, of_lengths)

        def of_run(run: tuple[int, int]) -> Floats:
            tapes = self.of_rows[slice(*run)]
            change, response = np.zeros((2, max(values for _, values in tapes)))
            change[: self.lengths] = of_lengths
            for tape, values in tapes:
                change[self.lengths : values] = response[self.lengths : values] = 0.0
                push_change(tape, change)
                pull_response(tape, change, growth, response)
            return response[: self.lengths]

        response = reduce(np.add, in_parallel(of_run, runs_for(len(self.of_rows), 2 * self._terms_of_rows)))
        pull_response(self.of_lengths, of_lengths, growth, response)
        return response[: len(arc_change)]

    def covariance(self, coefficients: sparse.csr_array, most_work: float = np.inf) -> Floats | None:
        """[columns, columns]: the covariance of `flow @ coefficients`, which is [arcs, columns].

        None if that would take more than `most_work` multiplications in a thread.
        """
        size, first = coefficients.shape[1], coefficients.indptr.astype(np.int64)
        span = np.column_stack((first[:-1], first[1:]))
        of_arcs = Uses(span, coefficients.indices.astype(np.uint32), coefficients.data, coefficients.nnz)
        # Each thread needs a matrix of its own, which must not cost more than the thread saves.
        threads = min(len(self.of_rows), max(2, ENTRIES_PER_TERM * self._terms_of_rows // max(size, 1) ** 2))
        totals = np.zeros((threads, size, size))
        budgets = [np.full(1, most_work) for _ in range(threads + 1)]
        of_lengths = add_covariance(self.of_lengths, of_arcs, self.lengths, self.cut, totals[0], budgets[-1])

        def add_share(thread: int) -> None:
            for tape, values in self.of_rows[thread::threads]:
                add_covariance(tape, of_lengths, values, self.cut, totals[thread], budgets[thread])

        in_parallel(add_share, range(len(totals)))
        if np.min(budgets) < 0:
            return None
        half = totals.sum(axis=0)
        return half + half.T


def finished(recorder: Recorder) -> Tape:
    """The part of its tape that is written, with what was cut given to the terms that remain."""
    tape = Tape._make(column[: recorder.used[0]] for column in recorder.tape)
    normalise(tape)
    return tape


class CpuSoftRouter:
    """Logit loadings of one demand.

    An option that costs `reach` more than the best gets no flow.
    """

    def __init__(self, circuit: Circuit, pairs: Pairs, reach: float) -> None:
        self._reach = reach
        self.circuit, self._lengths = circuit, len(circuit.lengths.first) - 1
        self._batches = [Batch.of(circuit, batch) for batch in pairs.batches(LANES)]
        runs = runs_for(len(self._batches), len(pairs.origin) * len(circuit.rows.left))
        self._shares = [(self._batches[slice(*run)], Workspace.allocate(circuit.rows)) for run in runs]
        self._tape_terms = 0

    def shortest(self, arc_cost: Floats, demand_function: DemandFunction) -> float:
        """The cost of all demand under the plain minimum, over the circuit's walks."""
        lengths = self._lengths_at(arc_cost, None, 0.0)

        def of_share(share: tuple[list[Batch], Workspace]) -> float:
            (batches, work), total = share, 0.0
            for batch in batches:
                forward_rows(self.circuit.rows, lengths, batch, work)
                total += _capped_cost(batch, work.distance, demand_function)
            return total

        return sum(in_parallel(of_share, self._shares))

    def load(
        self, arc_cost: Floats, demand_function: DemandFunction, focus: Focus | None
    ) -> tuple[SoftLoading, Tapes]:
        """The loading, and its tapes, which are empty without a `focus`."""
        lengths, cut = self._lengths_at(arc_cost, focus, self._reach), float(focus.cut) if focus else 0.0

        def of_share(share: tuple[list[Batch], Workspace]) -> tuple[Floats, Floats, Recorder]:
            (batches, work), recorder = (
                share,
                Recorder.blank(self._lengths, TAPE_GROWTH * self._tape_terms, cut),
            )
            flow = np.zeros((self._lengths, 1))
            sums = np.sum(
                [self._sweep(lengths, batch, demand_function, work, flow, recorder) for batch in batches], 0
            )
            if recorder.used[0] > len(recorder.tape.flow):
                self._tape_terms = max(self._tape_terms, int(recorder.used[0]))
                return of_share(share)
            return sums, flow, recorder

        sums, flows, recorders = zip(*in_parallel(of_share, self._shares), strict=True)
        flow, last = reduce(np.add, flows), Recorder.blank(self._lengths, len(self.circuit.lengths.left), cut)
        last.is_needed[:] = np.any([recorder.is_needed for recorder in recorders], axis=0)
        backward_lengths(self.circuit.lengths, lengths, flow, last)
        (value, penalties), of_rows = (
            np.sum(sums, axis=0),
            [(finished(one), int(one.used[1])) for one in recorders],
        )
        return SoftLoading(value, flow[: self.circuit.arcs, 0], penalties), Tapes(
            finished(last), of_rows, self._lengths, cut
        )

    def loading(self, arc_cost: Floats, demand_function: DemandFunction) -> SoftLoading:
        """`load`, without a tape."""
        return self.load(arc_cost, demand_function, None)[0]

    def distances(self, arc_cost: Floats, demand_function: DemandFunction) -> Floats:
        """[entries]: the pairs' soft distances."""
        return self.means(arc_cost, np.zeros(len(arc_cost)), len(demand_function.amount))[0]

    def means(self, arc_cost: Floats, value: Floats, entries: int) -> Floats:
        """[2, entries]: the pairs' soft distances, and the mean of the arcs' `value` summed over a walk."""
        lengths, found = self._lengths_at(arc_cost, Focus(value, 0.0), self._reach), np.zeros((2, entries))

        def fill(share: tuple[list[Batch], Workspace]) -> None:
            for batch in share[0]:
                forward_rows(self.circuit.rows, lengths, batch, share[1])
                found[:, batch.entry] = [own[batch.end_row, batch.lane] for own in share[1][:2]]

        in_parallel(fill, self._shares)
        return found

    def by_origin(self, arc_cost: Floats, demand_function: DemandFunction) -> sparse.csr_array:
        """[origins, arcs]: the flow of `load`, for each origin in the order of the pairs."""
        lengths = self._lengths_at(arc_cost, None, self._reach)

        def of_batch(batch: Batch, work: Workspace) -> sparse.csr_array:
            flow, unused = np.zeros((self._lengths, LANES)), Recorder.blank(self._lengths, 0, 0.0)
            self._sweep(lengths, batch, demand_function, work, flow, unused)
            backward_lengths(self.circuit.lengths, lengths, flow, unused)
            return sparse.csr_array(flow[: self.circuit.arcs, : len(batch.start_row)].T)

        parts = in_parallel(lambda share: [of_batch(batch, share[1]) for batch in share[0]], self._shares)
        return sparse.vstack([part for share in parts for part in share], format="csr")

    def _lengths_at(self, arc_cost: Floats, focus: Focus | None, reach: float) -> Lengths:
        probe = np.zeros(len(arc_cost)) if focus is None else focus.probe
        return forward_lengths(self.circuit.lengths, arc_cost, probe, reach)

    def _sweep(
        self,
        lengths: Lengths,
        batch: Batch,
        demand_function: DemandFunction,
        work: Workspace,
        flow: Floats,
        recorder: Recorder,
    ) -> tuple[float, float]:
        """Load one batch, adding to the lengths' `flow`. Returns what `load_pairs` does."""
        forward_rows(self.circuit.rows, lengths, batch, work)
        sums = load_pairs(batch, demand_function, self._reach, work, recorder)
        backward_rows(self.circuit.rows, lengths, batch, work, flow, recorder)
        return sums


@always_compiled
@kernel
def _capped_cost(batch: Batch, distance: Floats, demand_function: DemandFunction) -> float:
    total = 0.0
    for pair, entry in enumerate(batch.entry):
        total += respond(demand_function, entry, distance[batch.end_row[pair], batch.lane[pair]], 0.0).value
    return total
