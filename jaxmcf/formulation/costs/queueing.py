"""Kleinrock's delay, `total / (capacity - total)` on each arc, where the total includes the background."""

from dataclasses import dataclass

import numpy as np

from jaxmcf.formulation.costs.arc_cost import Curve, KernelForm
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.model.costs.base import Array, array_module
from jaxmcf_kernels.base.slopes import QUEUE


@dataclass(frozen=True, eq=False, kw_only=True)
class QueueingDelay(Curve):
    """Kleinrock delay. It and its marginal cost are inf from a pole on, and 0 at a capacity of inf."""

    capacity: Array  # [arcs]

    def poles(self) -> Array:
        return self.capacity - self.background

    def is_straight(self) -> Bools:
        return self.capacity == np.inf

    def values(self, load: Array) -> Array:
        xp, (is_below, inverse) = array_module(load, self.capacity), self._inverse_spare(load)
        weight = 1 + self.background / xp.where(is_below, self.poles(), 1.0)
        return xp.where(is_below | (load == 0), weight * inverse * load, np.inf)

    def marginal(self, load: Array) -> Array:
        xp, (is_below, inverse) = array_module(load, self.capacity), self._inverse_spare(load)
        return xp.where(is_below, inverse * (1 + (load + self.background) * inverse), np.inf)

    def curvature(self, load: Array) -> Array:
        inverse = self._inverse_spare(load)[1]
        return 2 * inverse**2 * (1 + (load + self.background) * inverse)

    def kernel_form(self, guard: Floats | float) -> KernelForm:
        has_queue = (self.capacity > 0) & (self.capacity < np.inf)
        return KernelForm(guard * np.where(has_queue, self.poles(), 0.0), self.capacity, QUEUE * has_queue)

    def _inverse_spare(self, load: Array) -> tuple[Array, Array]:
        """Whether each load is below its pole, and one over its distance from it; 0 for that if it is not."""
        xp, spare = array_module(load, self.capacity), self.poles() - load
        is_below = xp.real(spare) > 0
        return is_below, 1 / xp.where(is_below, spare, np.inf)
