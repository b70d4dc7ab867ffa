"""A curve that couples arcs, as a Newton step sees it: a parabola for each row, fitted at every step.

The step lets each row choose its load alone. What the rows do to each other's marginal costs then shows in
the next step's residual, as in Jacobi's method. The bounds always use the true curve.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxmcf.formulation.costs.arc_cost import Curve
from jaxmcf.linalg.algebra import Array
from jaxmcf.methods.entropic.dual import Dual, Prices


class Fit(NamedTuple):
    """A separable stand-in for a curve: each row's marginal cost is `intercept + curvature * load`."""

    intercept: Array  # [rows]
    curvature: Array  # [rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Parabolas(Curve):
    fit: Fit

    def values(self, load: Array) -> Array:
        return (self.fit.intercept + self.fit.curvature * load / 2) * load

    def marginal(self, load: Array) -> Array:
        return self.fit.intercept + self.fit.curvature * load

    def curvature(self, load: Array) -> Array:
        return self.fit.curvature


def fitted(dual: Dual, prices: Prices, xp: Any) -> tuple[Fit | None, Prices]:
    """The parabolas at the prices' loads, and the same total prices as a point on them.

    None if none are needed.
    """
    if dual.is_separable:
        return None, prices
    marginal, curvature = dual.marginal(prices.load, xp), dual.curve.curvature(prices.load)
    excess = prices.total - marginal
    limit_price = xp.where(prices.limit_price > 0, xp.maximum(excess, 0.0), 0.0)
    load = prices.load + (excess - limit_price) / xp.where(curvature > 0, curvature, np.inf)
    on_parabolas = prices._replace(load=xp.maximum(load, 0.0), limit_price=limit_price)
    return Fit(marginal - curvature * prices.load, curvature), on_parabolas


def as_fitted(dual: Dual, fit: Fit | None) -> Dual:
    """The dual that a step works on."""
    if fit is None:
        return dual
    parabolas = _Parabolas(fit=fit, background=0 * fit.curvature)
    return replace(
        dual, curve=replace(dual.curve, curve=parabolas), is_curved=dual.is_open & (fit.curvature > 0)
    )
