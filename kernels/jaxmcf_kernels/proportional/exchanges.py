"""Shifts on several pairs of segments at once that leave every arc's load as it is.

Proportionality alone does not fix the split. Round a block of two-way streets, say, the trips between four
pairs of opposite corners can all shift a little, and no load changes. Such exchanges are the null space of
the arcs' incidence with the pairs. Newton's method finds the one with the most entropy.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jaxmcf_kernels.base.arrays import Floats, Ints

FLOOR = 1e-6  # of a pair's flow: what an empty segment counts as, so that its logarithm is finite
MOST_TAKEN = 0.7  # of any flow, in one step
LEAST_LENGTH = 0.05  # of a Newton step. A pair that allows less is held
REGULARISATION, REFINEMENTS = 1e-13, 3  # the arcs' conditions are not independent
BALANCED = 1e-12  # of the largest flow: the most by which a step may change a load


@dataclass(frozen=True, eq=False)
class Exchanges:
    """The pairs of segments that can take part in an exchange."""

    pairs: Ints
    incidence: sparse.csc_array  # [arcs, those pairs]; 1 on the first segment and -1 on the second
    conditions: sparse.csr_array  # [conditions, those pairs]; an exchange is in its null space
    group: Ints  # [those pairs]; two groups share no arc

    @classmethod
    def of(cls, incidence: sparse.csc_array, toll: Floats) -> Self:
        """`toll` is what each pair's shift would add to the objective. An exchange adds nothing."""
        pairs, uses = np.arange(incidence.shape[1]), abs(incidence)
        while (is_alone := (uses[:, pairs].sum(axis=1) == 1) @ uses[:, pairs] > 0).any():
            pairs = pairs[~is_alone]  # no other pair could make up for its shift
        incidence, uses, toll = incidence[:, pairs], uses[:, pairs], toll[pairs]
        count, group = sparse.csgraph.connected_components(uses.T @ uses, directed=False)
        cells = toll / (abs(toll).max(initial=0.0) or 1.0), (group, np.arange(len(pairs)))
        rows = sparse.vstack((incidence, sparse.csr_array(cells, (count, len(pairs)))), format="csr")
        return cls(pairs, incidence, rows[np.flatnonzero(abs(rows).sum(axis=1))], group)

    def newton_step(self, taken: Floats, accuracy: float) -> Floats:
        """Return [pairs]: the shifts onto the first segments, from the [2, pairs] flows on the segments.

        If each shift is below `accuracy` of its pair's flow, all are 0.
        """
        total = taken.sum(axis=0)
        floored = taken + FLOOR * np.maximum(total, FLOOR * total.max())
        slope, weight = np.log(floored[0] / floored[1]), 1 / (1 / floored).sum(axis=0)
        while np.any(abs(step := self._projected(-weight * slope, weight)) > accuracy * floored.sum(axis=0)):
            giving = np.where(step > 0, taken[1], taken[0])
            if not (is_blocked := (step != 0) & (giving <= LEAST_LENGTH * abs(step))).any():
                return step * (abs(self.conditions @ step).max() <= BALANCED * total.max())
            weight[is_blocked] = 0.0
        return 0 * step

    def damped(self, taken: Floats, step: Floats) -> Floats:
        """Return the step, shortened in each group so that no flow runs out. Pairs may share an arc."""
        share = np.divide(step, np.where(step > 0, taken[1], taken[0]), 0 * step, where=step != 0)
        of_arc, taking = (self.incidence * -share).maximum(0).sum(axis=1), np.full(len(step), MOST_TAKEN)
        arc, pair = self.incidence.nonzero()
        np.maximum.at(taking, self.group[pair], of_arc[arc])
        return step * MOST_TAKEN / taking[self.group]

    def _projected(self, step: Floats, weight: Floats) -> Floats:
        """Return the nearest exchange, in the norm whose inverse is `weight`."""
        matrix = (self.conditions * weight) @ self.conditions.T
        added = sparse.diags_array(np.where(matrix.diagonal() > 0, REGULARISATION * matrix.diagonal(), 1.0))
        factors = splu((matrix + added).tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        for _ in range(REFINEMENTS):
            step = step - weight * (factors.solve(self.conditions @ step) @ self.conditions)
        return step
