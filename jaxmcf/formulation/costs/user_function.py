"""A user's convex JAX function of the arcs' loads."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from jaxmcf.formulation.costs.arc_cost import Curve
from jaxmcf.formulation.costs.autodiff import Differentiated
from jaxmcf.model import checks
from jaxmcf.model.checks import ARC
from jaxmcf.model.costs.base import Array, array_module


@dataclass(frozen=True, eq=False, kw_only=True)
class UserFunction(Curve):
    """The curve of a `Convex` cost. On NumPy's arrays the function's promises are checked as it is used.

    JAX's may be traced, so they are not.
    """

    is_separable: ClassVar[bool] = False

    function: Differentiated

    def values(self, load: Array) -> Array:
        is_traced = array_module(self.background) is not np
        at_background = self.function.at(self.background)[0] if is_traced else self._at_background
        return array_module(load).asarray([self.function.at(load + self.background)[0] - at_background])

    def marginal(self, load: Array) -> Array:
        marginal = self.function.at(load + self.background)[1]
        if isinstance(marginal, np.ndarray):
            checks.require(
                marginal >= 0, ARC, marginal, "the marginal cost is {}; it must be >= 0 at all loads"
            )
        return marginal

    def curvature(self, load: Array) -> Array:
        """The Hessian's row sums, which are its diagonal if the cost is a sum over the arcs."""
        return abs(self.hessian_product(load, np.ones(len(load))))

    def hessian_product(self, load: Array, change: Array) -> Array:
        return self.function.hessian_product(load + self.background, change)

    @cached_property
    def _at_background(self) -> float:
        return self.function.at(self.background)[0] if self.background.any() else 0.0
