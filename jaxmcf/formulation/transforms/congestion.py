"""Congestion as extra arcs, for methods that minimise a cost under fixed limits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Answer, Bounds
from jaxmcf.formulation.form import CommodityDemand, Headroom, PairDemand, StandardForm
from jaxmcf.formulation.transforms.base import Expansion
from jaxmcf.model.checks import Floats
from jaxmcf.model.objectives import LEAST_COST
from jaxmcf_kernels.base.arrays import NONE, padded
from jaxmcf_kernels.base.graph import Graph

BINDING_LIMITS = 10  # with about this many, the extra pair's price is like that of a limit, which scales well


@dataclass(frozen=True, eq=False)
class CongestionAsArcs(Expansion):
    """The limits are fixed at a ceiling times the capacities, and one more pair competes for them.

    That pair's free arc loads every limit in proportion, and so takes up the headroom that the others leave.
    What cannot go there takes its paid arc, which for the whole pair would cost the ceiling. So the least
    cost is the least congestion.
    """

    @classmethod
    def lower(cls, form: StandardForm, ceiling: float) -> Self:
        """`ceiling` is above the congestion of some flow. If it is 0, a flow needs no limited arc."""
        (nodes, tail, head), limit = form.graph, form.rows.limit
        is_limited = (limit > 0) & (limit < np.inf) & (form.cost.linear < np.inf)
        scaled = limit.copy()
        scaled[is_limited] *= ceiling
        rows = replace(
            form.rows, limit=(scaled - form.rows.background).clip(0), background=np.zeros(len(limit))
        )
        inner = replace(form, rows=rows, goal=LEAST_COST)
        if ceiling == 0:
            return cls(form, inner, np.arange(len(tail)))

        unit = BINDING_LIMITS * float(np.median(limit[is_limited])) if is_limited.any() else 1.0
        inner, (free_row, paid_row) = inner.with_arc_rows(np.array([0.0, 1 / unit]))
        graph = Graph(nodes + 2, np.append(tail, [nodes, nodes]), np.append(head, [nodes + 1, nodes + 1]))
        inner = inner.with_arcs(graph, np.append(form.row_of_arc, [free_row, paid_row]))
        usage = padded(np.where(is_limited, scaled, 0.0) / (ceiling * unit), len(inner.rows), 0.0)
        is_free_arc = sparse.csr_array(1.0 * (inner.row_of_arc == free_row)[:, None])
        pair, demand = _with_pair(form.demand, nodes, ceiling * unit)
        inner = replace(
            inner,
            demand=demand,
            by_arc=sparse.csr_array(inner.by_arc + is_free_arc @ sparse.csr_array(usage[None])),
            headroom=Headroom(pair, int(free_row), int(paid_row), usage),
        )
        return cls(form, inner, np.append(np.arange(len(tail)), [NONE, NONE]))

    def lift(self, answer: Answer) -> Answer:
        """The loads are added up afresh from the flows.

        Taking the extra pair's part off them would cancel.
        """
        lifted, outer = super().lift(answer), self.outer
        if lifted.potential is not None:
            lifted = replace(lifted, potential=lifted.potential[: outer.commodity_count, : outer.graph.nodes])
        if lifted.flows is None:
            return lifted
        return replace(lifted, load=lifted.flows.by_source().sum(axis=0) @ outer.by_arc)

    def lift_bounds(self, bounds: Bounds, load: Floats | None) -> Bounds:
        """A flow's congestion is below its cost unless the extra pair takes all the headroom left."""
        if load is None:
            return bounds
        if (headroom := self.inner.headroom) is not None:
            load = load - load[headroom.free_row] * headroom.usage
        return Bounds.of_minimum(self.outer.congestion(load[: len(self.outer.rows)]), bounds.lower_bound)


def _with_pair(
    demand: PairDemand | CommodityDemand, start: int, amount: float
) -> tuple[int, PairDemand | CommodityDemand]:
    """The position of a new pair from the new node `start` to the next, over two new arcs; and all demand."""
    source, sources = np.append(demand.source, demand.sources), demand.sources + 1
    if isinstance(demand, PairDemand):
        origin, destination = np.append(demand.origin, start), np.append(demand.destination, start + 1)
        amounts, penalty = np.append(demand.amount, amount), np.append(demand.penalty, np.inf)
        return len(demand.amount), PairDemand(origin, destination, amounts, penalty, source, sources)
    supply, lower, upper = (
        np.pad(table, ((0, 1), (0, 2))) for table in (demand.supply, demand.lower, demand.upper)
    )
    supply[-1, -2:], upper[-1, -2:] = (amount, -amount), np.inf
    return len(demand.supply), CommodityDemand(supply, lower, upper, source, sources)
