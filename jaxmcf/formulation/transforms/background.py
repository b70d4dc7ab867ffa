"""Load that is on the arcs already. It takes up capacity and raises costs, but is not routed."""

from dataclasses import dataclass, replace
from typing import Self

from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.base.arrays import padded


@dataclass(frozen=True, eq=False)
class Background(Transform):
    """The limits shrink by it, and the cost counts from it. An answer lifts as it is.

    Under congestion the limits are scaled and the background is not, so there the rows state it instead.
    """

    @classmethod
    def lower(cls, form: StandardForm, on_arcs: Floats, on_limits: Floats) -> Self | None:
        """`on_limits` is the same load, over the first rows: the user's arcs and then the bundles."""
        if not on_arcs.any():
            return None
        rows, load = form.rows, padded(on_limits, len(form.rows), 0.0)
        if form.goal.scales_limits:
            return cls(form, replace(form, rows=replace(rows, background=load)))
        limit = rows.limit - load
        limit[rows.is_capacity] = limit[rows.is_capacity].clip(0)
        return cls(
            form, replace(form, rows=replace(rows, limit=limit), cost=form.cost.with_background(on_arcs))
        )
