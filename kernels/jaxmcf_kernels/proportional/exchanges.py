"""Shifts on several pairs of segments at once that leave every arc's load as it is.

Proportionality alone does not fix the split. Round a block of two-way streets, say, the trips between four
pairs of opposite corners can all shift a little, and no load changes. Such exchanges are the null space of
the arcs' incidence with the pairs. Newton's method finds the one with the most entropy.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse

from jaxmcf_kernels.arrays import Floats, Ints, group_by

MOST_PAIRS = 1500  # that depend on each other; the null space of more would take too long
SINGULAR = 1e-10  # relative; the eigenvalues that count as 0
FLOOR = 1e-6  # of a pair's flow: what an empty segment counts as, so that its logarithm is finite
MOST_TAKEN = 0.7  # of any flow, in one step


@dataclass(frozen=True, eq=False)
class Exchanges:
    """The null space, for each group of pairs that share arcs."""

    pairs: Ints  # those that are in any exchange
    incidence: sparse.csc_array  # [arcs, those]; 1 on the first segment and -1 on the second
    groups: list[tuple[Ints, Floats]]  # positions in `pairs`, and an orthonormal basis over them

    @classmethod
    def of(cls, incidence: sparse.csc_array, toll: Floats) -> Self:
        """`toll` is what each pair's shift would add to the objective. An exchange adds nothing."""
        pairs, uses = np.arange(incidence.shape[1]), abs(incidence)
        while (is_alone := (uses[:, pairs].sum(axis=1) == 1) @ uses[:, pairs] > 0).any():
            pairs = pairs[~is_alone]  # no other pair could make up for its shift
        gram = (incidence[:, pairs].T @ incidence[:, pairs]).tocsr()
        first, order = group_by(sparse.csgraph.connected_components(gram, directed=False)[1], 0)
        groups = []
        for own in np.split(order, first[1:-1]):
            if 1 < len(own) <= MOST_PAIRS:
                values, vectors = linalg.eigh(gram[own][:, own].toarray(), driver="evd")
                basis = _where_zero(vectors[:, values < SINGULAR * values[-1]], toll[pairs[own]][None])
                groups += [(own, basis)] * bool(basis.size)
        return cls(pairs, incidence[:, pairs], groups)

    def newton_step(self, taken: Floats) -> Floats:
        """[pairs]: how much to shift onto each first segment. `taken` is [2, pairs], the segments' flows."""
        shift, total = np.zeros(taken.shape[1]), taken.sum(axis=0)
        floored = taken + FLOOR * np.maximum(total, FLOOR * total.max())
        for own, basis in self.groups:
            slope, curvature = np.log(floored[0, own] / floored[1, own]), (1 / floored[:, own]).sum(axis=0)
            is_held = np.zeros(len(own), np.bool_)
            while basis.size:
                step = -basis @ np.linalg.lstsq(basis.T * curvature @ basis, slope @ basis)[0]
                step[is_held | (np.abs(step) < SINGULAR * np.abs(step).max())] = 0.0
                giving = np.where(step > 0, taken[1, own], taken[0, own])
                if not (is_blocked := (step != 0) & (giving <= FLOOR * np.abs(step))).any():
                    shift[own] = step * self._length(own, step, giving)
                    break
                basis, is_held = _where_zero(basis, np.eye(len(own))[is_blocked]), is_held | is_blocked
        return shift

    def _length(self, own: Ints, step: Floats, giving: Floats) -> float:
        """Pairs may take from the same arc, so their shares add up."""
        share = np.divide(step, giving, np.zeros(len(step)), where=step != 0)
        taking = (self.incidence[:, own] * -share).maximum(0).sum(axis=1).max()
        return min(1.0, MOST_TAKEN / taking) if taking else 0.0


def _where_zero(basis: Floats, conditions: Floats) -> Floats:
    """A basis of the combinations x of `basis` with `conditions @ x == 0`."""
    if basis.size == 0 or not conditions.any():
        return basis
    _, sizes, vectors = np.linalg.svd(conditions @ basis / np.abs(conditions).max())
    return basis @ vectors[np.count_nonzero(sizes > SINGULAR) :].T
