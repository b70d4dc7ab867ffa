"""A point and its basis, and the pivots that move them."""

import numpy as np

from jaxmcf.methods.partitioning.basis import Basis
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.arrays import NONE
from jaxmcf_kernels.partitioning import Bounds, ratio_test, steepest


class Walk:
    """It changes in place. A nonbasic variable may rest anywhere within its bounds.

    If a basis comes again with no progress between, Bland's rule takes over until there is some.
    """

    def __init__(self, basis: Basis, x: Floats, bounds: Bounds) -> None:
        self.basis, self.x, self.bounds = basis, x, bounds
        self.steps = 0
        self.is_careful = False
        self._key, self._seen = 0, {0}

    def infeasibility(self) -> Floats:
        """The gradient of the total by which bounds are broken."""
        lower, upper, tolerance = self.bounds
        return 1.0 * (self.x > upper + tolerance) - (self.x < lower - tolerance)

    def simplex_step(self, gradient: Floats, noise: float) -> bool:
        """False at a vertex where no slope is steeper than `noise`."""
        reduced = self.basis.reduced(gradient)
        entering = steepest(reduced, self.x, self.bounds, self.basis.is_basic, noise, self.is_careful)
        way = -np.sign(reduced[entering])
        if entering == NONE:
            lower, upper, _ = self.bounds
            adrift = np.flatnonzero(~self.basis.is_basic & (self.x > lower) & (self.x < upper))
            if len(adrift) == 0:
                return False
            entering = int(adrift[0])
            way = -1.0 if lower[entering] > -np.inf else 1.0
        change = self.basis.direction(entering, way)
        step, blocking, bound = self.longest(change)
        if blocking == NONE:
            return False
        self.move(step, change, blocking, bound)
        if blocking != entering:
            self.pivot(entering, blocking)
        return True

    def longest(self, change: Floats) -> tuple[float, int, float]:
        return ratio_test(self.x, change, self.bounds, self.is_careful)

    def move(self, step: float, change: Floats, blocking: int = NONE, bound: float = np.nan) -> None:
        self.steps += 1
        if blocking == NONE or step * abs(change[blocking]) > self.bounds.tolerance[blocking]:
            self.is_careful, self._seen = False, {self._key}
        if step:
            self.x += step * change
        if blocking != NONE:
            self.x[blocking] = bound

    def pivot(self, entering: int, leaving: int) -> None:
        self.basis.pivot(entering, leaving)
        self._key ^= hash((entering, 0)) ^ hash((leaving, 0))
        self.is_careful |= self._key in self._seen
        self._seen.add(self._key)

    def refresh(self) -> None:
        """Clear the rounding that updates have piled up."""
        self.basis.refactor()
        self.x = np.where(self.basis.is_basic, self.x, np.clip(self.x, *self.bounds[:2]))
        self.basis.settle(self.x)
