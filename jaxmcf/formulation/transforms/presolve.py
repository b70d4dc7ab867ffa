"""A limit that cannot bind is dropped."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.model.checks import Floats, Ints

DEMAND_MARGIN = 2.0  # a flow without loops puts at most all demand on an arc; this leaves room for rounding


@dataclass(frozen=True, eq=False)
class Presolve(Transform):
    """An arc's needless capacity becomes inf, and a needless bundle or side constraint loses its rows.

    It holds only for flows that go round no loop, so it is for pairs, and for methods that route on paths.
    The bound is safe whatever it drops: without a limit the problem is a relaxation.
    """

    kept: Ints  # the outer rows that remain

    @classmethod
    def lower(cls, form: StandardForm) -> Self | None:
        """The form without the limits that its other limits, its poles or its total demand imply."""
        if not isinstance(form.demand, PairDemand) or form.goal.scales_limits:
            return None
        rows, total = form.rows, float(form.demand.amount[form.demand.moving].sum())
        most = np.minimum(form.cost.pole, DEMAND_MARGIN * total)
        if not rows.is_arc.all():
            own_row, one_arc = np.unique(form.row_of_arc, return_index=True)
            on_others = np.minimum(most, rows.limit)[own_row] @ form.by_arc[one_arc].maximum(0)
            most = np.where(rows.is_arc, most, on_others)
        limit = np.where(rows.limit > most, np.inf, rows.limit)
        is_kept = rows.is_arc | (limit < np.inf)
        is_kept[rows.side_pairs] = is_kept[rows.side_pairs].any(axis=0)
        if is_kept.all() and np.array_equal(limit, rows.limit):
            return None
        kept = np.flatnonzero(is_kept)
        inner = replace(
            form,
            rows=replace(rows, limit=limit)[kept],
            row_of_arc=np.searchsorted(kept, form.row_of_arc),
            by_arc=form.by_arc if is_kept.all() else form.by_arc[:, kept],
            cost=replace(form.cost, linear=form.cost.linear[kept]),
        )
        return cls(form, inner, kept)

    def lift(self, answer: Answer) -> Answer:
        """A dropped limit has the price 0."""
        price, load = np.zeros((2, len(self.outer.rows)))
        price[self.kept], load[self.kept] = answer.price, answer.load
        if len(self.kept) < len(load):
            own_row, one_arc = np.unique(self.outer.row_of_arc, return_index=True)
            load = np.where(self.outer.rows.is_arc, load, load[own_row] @ self.outer.by_arc[one_arc])
        return replace(answer, price=price, load=load)

    def lower_prices(self, price: Floats) -> Floats:
        return np.where(self.inner.rows.limit < np.inf, price[self.kept], 0.0)
