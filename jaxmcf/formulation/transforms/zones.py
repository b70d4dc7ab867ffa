"""Nodes, such as zone centroids, at which a route may start or end but which it may not cross."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.formulation.form import CommodityDemand, StandardForm
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.model.checks import Bools
from jaxmcf_kernels.base.graph import Graph


@dataclass(frozen=True, eq=False)
class Zones(Transform):
    """Arcs and rows keep their positions, so an answer lifts as it is.

    For pairs each such node is split in two: arcs leave from the one and arrive at the other. All origins
    then still share one graph. Commodities have bounds of their own, so the arcs are barred to them instead.
    """

    @classmethod
    def lower(cls, form: StandardForm, is_zone: Bools) -> Self | None:
        """`is_zone` marks the nodes that may not be crossed."""
        if not is_zone.any():
            return None
        (nodes, tail, head), demand = form.graph, form.demand
        if isinstance(demand, CommodityDemand):
            may_not_leave, may_not_enter = is_zone & (demand.supply <= 0), is_zone & (demand.supply >= 0)
            upper = np.where(may_not_leave[:, tail] | may_not_enter[:, head], 0.0, demand.upper)
            return cls(form, replace(form, demand=replace(demand, upper=upper)))
        arrival, zones = np.arange(nodes, dtype=np.int32), int(is_zone.sum())
        arrival[is_zone] = nodes + np.arange(zones)
        destination = np.where(
            demand.origin == demand.destination, demand.origin, arrival[demand.destination]
        )
        graph = Graph(nodes + zones, tail, arrival[head])
        return cls(form, replace(form, graph=graph, demand=replace(demand, destination=destination)))
