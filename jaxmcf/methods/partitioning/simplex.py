"""The primal simplex with bounded variables, on a partitioned basis."""

from typing import NamedTuple

import numpy as np

from jaxmcf.methods.partitioning.basis import Basis
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.simplex.partitioning import Bounds, choose_entering, ratio_test


class Step(NamedTuple):
    """A step along a direction, and the variable that it brings to a bound."""

    length: float
    blocking: int = NONE  # NONE if the step ends short of all bounds
    bound: float = np.nan  # the one that `blocking` reaches


class Simplex:
    """The current point and its basis, which every step changes in place.

    A nonbasic variable may lie between its bounds: a former superbasic does, and so does a load whose bound
    has been relaxed.

    Against cycling, it remembers the bases since the last nondegenerate step. If one recurs, Bland's rule
    chooses the pivots until the next nondegenerate step.

    Attributes:
        basis: the current basis.
        x: [variables]; it conserves flow, but in phase 1 it violates some bounds.
        bounds: those in force. The phases replace them.
        uses_blands_rule: whether the next step takes the first eligible variables, not the best.
        steps: all steps so far, degenerate ones included.
        bland_steps: those of them that followed Bland's rule.
    """

    def __init__(self, basis: Basis, x: Floats, bounds: Bounds) -> None:
        self.basis, self.x, self.bounds = basis, x, bounds
        self.uses_blands_rule = False
        self.steps = self.bland_steps = 0
        self._basis_hash = 0  # the XOR of a hash of each variable that has entered or left
        self._degenerate_bases = {self._basis_hash}

    def infeasibility_gradient(self) -> Floats:
        """[variables]: the gradient of `infeasibility`; 1 above an upper bound, -1 below a lower, else 0."""
        lower, upper, tolerance = self.bounds
        return 1.0 * (self.x > upper + tolerance) - (self.x < lower - tolerance)

    def infeasibility(self) -> float:
        """The objective of phase 1: the sum of the bound violations that exceed their tolerances."""
        violation = np.abs(self.x - np.clip(self.x, self.bounds.lower, self.bounds.upper))
        return float(violation @ np.abs(self.infeasibility_gradient()))

    def step(self, cost: Floats, tolerance: float) -> bool:
        """Take one simplex step for the linear objective `cost @ x`.

        Returns:
            False if there is none: `x` is a vertex where no reduced cost improves by more than `tolerance`,
            or no bound blocks the entering variable.
        """
        entering, sign = self._price(cost, tolerance)
        if entering == NONE:
            return False
        direction = self.basis.direction(entering, sign)
        step = self.ratio_test(direction)
        if step.blocking == NONE:
            return False
        self.move(direction, step)
        if step.blocking != entering:
            self.pivot(entering, step.blocking)
        return True

    def ratio_test(self, direction: Floats) -> Step:
        """The longest step along `direction` within the bounds. Its length is inf if none blocks."""
        return Step(*ratio_test(self.x, direction, self.bounds, self.uses_blands_rule))

    def move(self, direction: Floats, step: Step) -> None:
        """`x += step.length * direction`, with the blocking variable put exactly on its bound."""
        length, blocking, bound = step
        self.steps += 1
        self.bland_steps += self.uses_blands_rule
        if blocking == NONE or length * abs(direction[blocking]) > self.bounds.tolerance[blocking]:
            self.uses_blands_rule, self._degenerate_bases = False, {self._basis_hash}
        if length:
            self.x += length * direction
        if blocking != NONE:
            self.x[blocking] = bound

    def pivot(self, entering: int, leaving: int) -> None:
        """Change the basis, and turn to Bland's rule if the new one has been seen at this point before."""
        self.basis.pivot(entering, leaving)
        # A tuple's hash mixes its bits, whereas an integer's is the integer itself.
        self._basis_hash ^= hash((entering, 0)) ^ hash((leaving, 0))
        self.uses_blands_rule |= self._basis_hash in self._degenerate_bases
        self._degenerate_bases.add(self._basis_hash)

    def refactor(self) -> None:
        """Refactor the basis and recompute the basic variables, which clears the updates' rounding errors."""
        self.basis.refactor()
        self.x = np.where(self.basis.is_basic, self.x, np.clip(self.x, self.bounds.lower, self.bounds.upper))
        self.basis.recompute_basics(self.x)

    def _price(self, cost: Floats, tolerance: float) -> tuple[int, float]:
        """The entering variable, or NONE, and the sign of its change."""
        reduced, is_basic = self.basis.reduced_costs(cost), self.basis.is_basic
        entering = choose_entering(reduced, self.x, self.bounds, is_basic, tolerance, self.uses_blands_rule)
        if entering != NONE:
            return entering, -np.sign(reduced[entering])
        # The point is optimal. To end at a vertex, move any nonbasic variable that is not yet at a bound.
        lower, upper, _ = self.bounds
        between = np.flatnonzero(~is_basic & (self.x > lower) & (self.x < upper))
        if len(between) == 0:
            return NONE, 0.0
        return int(between[0]), -1.0 if lower[between[0]] > -np.inf else 1.0
