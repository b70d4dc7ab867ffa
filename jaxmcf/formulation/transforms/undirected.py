"""An undirected edge becomes two arcs that load the same row."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.formulation.form import CommodityDemand, StandardForm
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.model.network import Directions
from jaxmcf_kernels.base.graph import Graph


@dataclass(frozen=True, eq=False)
class UndirectedEdges(Transform):
    """The rows stay as they are.

    So do the flows in `lift`, since a solution keeps the two directions apart.
    """

    @classmethod
    def lower(cls, form: StandardForm, directions: Directions) -> Self | None:
        """The inner form's arcs are these directions of the stated form's."""
        (arc, tail, head), arcs, demand = directions, len(form.graph.tail), form.demand
        if len(arc) == arcs:
            return None
        if isinstance(demand, CommodityDemand):
            cells = (np.arange(len(demand.supply))[:, None] * arcs + arc).ravel()
            by_flow = None if demand.by_flow is None else demand.by_flow[cells]
            demand = replace(demand, lower=demand.lower[:, arc], upper=demand.upper[:, arc], by_flow=by_flow)
        inner = form.with_arcs(Graph(form.graph.nodes, tail, head), form.row_of_arc[arc])
        return cls(form, replace(inner, demand=demand))
