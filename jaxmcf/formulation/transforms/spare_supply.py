"""Supply that need not be used."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.form import CommodityDemand, StandardForm
from jaxmcf.formulation.transforms.base import Expansion
from jaxmcf.model.checks import Bools
from jaxmcf_kernels.base.arrays import NONE, padded
from jaxmcf_kernels.base.graph import Graph


@dataclass(frozen=True, eq=False)
class SpareSupply(Expansion):
    """A new node takes each commodity's surplus, over a free arc from each node that has optional supply."""

    @classmethod
    def lower(cls, form: StandardForm, is_optional: Bools | None) -> Self | None:
        if is_optional is None or not isinstance(demand := form.demand, CommodityDemand):
            return None
        (nodes, tail, head), marked = form.graph, np.flatnonzero(is_optional.any(axis=0))
        inner, row = form.with_arc_rows(np.zeros(1))
        graph = Graph(nodes + 1, np.append(tail, marked), np.append(head, np.full(len(marked), nodes)))
        inner = inner.with_arcs(graph, np.append(form.row_of_arc, np.repeat(row, len(marked))))
        spare, by_flow = (demand.supply * is_optional)[:, marked], demand.by_flow
        if by_flow is not None:
            own = by_flow.tocoo()
            cells = own.row + own.row // len(tail) * len(marked), own.col
            by_flow = sparse.csr_array((own.data, cells), (len(spare) * len(graph.tail), len(inner.rows)))
        supply = np.column_stack((demand.supply, -demand.supply.sum(axis=1).clip(0, spare.sum(axis=1))))
        lower, upper = np.hstack((demand.lower, 0 * spare)), np.hstack((demand.upper, spare))
        demand = replace(demand, supply=supply, lower=lower, upper=upper, by_flow=by_flow)
        return cls(form, replace(inner, demand=demand), padded(np.arange(len(tail)), len(graph.tail), NONE))

    def lift(self, answer: Answer) -> Answer:
        """The new node's potential becomes 0, so that of an optional supply is what more of it would save."""
        own = answer.potential
        return replace(super().lift(answer), potential=None if own is None else own[:, :-1] - own[:, -1:])

    def lift_paths(self, answer: Answer) -> None:
        """Return None: the paths are found from the flows that stay on the network."""
