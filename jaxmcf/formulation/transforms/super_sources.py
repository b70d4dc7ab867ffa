"""Commodities that have nothing of their own but supplies, as origin-destination pairs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.form import CommodityDemand, PairDemand, RowKind, StandardForm
from jaxmcf.formulation.transforms.base import Expansion
from jaxmcf.model.checks import Floats, unbroadcast
from jaxmcf_kernels.base.arrays import NONE, padded
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.dijkstra import distances_from_each

# A source's overload is an error in conservation, of which far less is allowed than of an arc's overload.
SOURCE_SCALE = 0.05


@dataclass(frozen=True, eq=False)
class SuperSources(Expansion):
    """Each commodity gets a new node, which is the origin of a pair for each of its sinks.

    A free arc leads from there to each of its sources, with the supply as its capacity. Those just cover the
    demand, so all are full. No table then has a cell for each commodity and arc.
    """

    @classmethod
    def lower(cls, form: StandardForm) -> Self | None:
        """Return the transform if costs are linear and >= 0 and only arc capacities are shared; else None."""
        if not isinstance(demand := form.demand, CommodityDemand) or not _has_only_supplies(form, demand):
            return None
        (nodes, tail, head), supply = form.graph, demand.supply
        (owner, source), (commodity, sink) = np.nonzero(supply > 0), np.nonzero(supply < 0)
        inner, rows = form.with_arc_rows(np.zeros(len(source)))
        limit, least_scale = inner.rows.limit.copy(), inner.rows.least_scale.copy()
        limit[rows], least_scale[rows] = supply[owner, source], SOURCE_SCALE * supply[owner, source]
        graph = Graph(nodes + len(supply), np.append(tail, nodes + owner), np.append(head, source))
        amount, penalty = -supply[commodity, sink], np.full(len(sink), np.inf)
        inner = replace(
            inner.with_arcs(graph, np.append(form.row_of_arc, rows)),
            rows=replace(inner.rows, limit=limit, least_scale=least_scale),
            demand=PairDemand(
                nodes + commodity, sink, amount, penalty, demand.source[commodity], demand.sources
            ),
        )
        return cls(form, inner, padded(np.arange(len(tail)), len(graph.tail), NONE))

    def lift(self, answer: Answer) -> Answer:
        """Lift an answer, and add its potentials: the distances from each commodity's new node."""
        if not answer.needs_potentials:
            return super().lift(answer)
        inner, nodes = self.inner, self.outer.graph.nodes
        cost = (
            np.where(inner.cost.linear < np.inf, 0.0, np.inf) if answer.is_certificate else inner.cost.linear
        )
        origins = np.arange(nodes, inner.graph.nodes, dtype=np.int32)
        potential = distances_from_each(inner.graph, (cost + answer.price)[inner.row_of_arc], origins)[
            :, :nodes
        ]
        # A node out of reach lies above all others, so that no arc from it has a negative reduced cost.
        is_reached = potential < np.inf
        beyond = 2 * potential.max(axis=1, keepdims=True, initial=0.0, where=is_reached)
        np.copyto(potential, np.where(beyond > 0, beyond, 1.0), where=~is_reached)
        return replace(super().lift(answer), potential=potential)

    def lift_paths(self, answer: Answer) -> None:
        """Return None: a commodity's paths are found from its flow, and not from those of its pairs."""

    def net_distances(self, distance: Floats, price: Floats) -> Floats:
        """[commodities]: what each pays on the outer arcs, by the pairs' distances at these inner prices."""
        demand, new = self.inner.demand, self.outer_arc == NONE
        assert isinstance(demand, PairDemand)
        rows, count = self.inner.row_of_arc[new], self.inner.graph.nodes - self.outer.graph.nodes
        paid = np.bincount(demand.origin - self.outer.graph.nodes, demand.amount * distance, count)
        owner = self.inner.graph.tail[new] - self.outer.graph.nodes
        return np.subtract(paid, np.bincount(owner, price[rows] * self.inner.rows.limit[rows], count))


def _has_only_supplies(form: StandardForm, demand: CommodityDemand) -> bool:
    return (
        form.goal.has_cost
        and form.is_linear
        and bool(np.all(form.cost.linear[form.rows.is_arc] >= 0))
        and not (form.rows.has(RowKind.BUNDLE) or form.rows.has(RowKind.SIDE))
        and demand.by_flow is None
        and not unbroadcast(demand.lower).any()
        and bool(np.all(unbroadcast(demand.upper) == np.inf))
        and bool(demand.supply.any())
    )
