"""Each class of users gets its own copy of the graph, whose arcs load the same rows as the original's."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.formulation.answer import Answer, Bounds, PathTable
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.formulation.transforms.base import Expansion
from jaxmcf.model.checks import Floats, Ints
from jaxmcf_kernels.base.arrays import NONE, padded
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.path_lists import PathLists


@dataclass(frozen=True, eq=False)
class Classes(Expansion):
    """A class's copy lacks the arcs barred to it, and each of its tolls is a new arc in series.

    So an arc's cost is still the same for all who can reach it. Amounts count in car equivalents.
    """

    equivalents: Floats  # [pairs]

    @classmethod
    def lower(cls, form: StandardForm, own_cost: Floats, class_of_pair: Ints, equivalents: Floats) -> Self:
        """`own_cost` is [classes, the user's arcs], with inf where a class is barred."""
        (nodes, tail, head), demand = form.graph, form.pairs
        cost = padded(own_cost.T, len(form.rows), 0.0).T[:, form.row_of_arc]
        copy, arc = np.nonzero(cost < np.inf)
        start, end, toll = copy * nodes + tail[arc], copy * nodes + head[arc], cost[copy, arc]
        tolled = np.flatnonzero(toll > 0)
        before_booth, booth = start[tolled], len(cost) * nodes + np.arange(len(tolled))
        start[tolled] = booth

        inner, toll_rows = form.with_arc_rows(toll[tolled])
        graph = Graph(len(cost) * nodes + len(tolled), np.append(start, before_booth), np.append(end, booth))
        inner = inner.with_arcs(graph, np.append(form.row_of_arc[arc], toll_rows))
        first_node = class_of_pair.astype(np.int32) * nodes
        demand = replace(
            demand,
            origin=first_node + demand.origin,
            destination=first_node + demand.destination,
            amount=demand.amount * equivalents,
        )
        if demand.lists is not None:
            copied, booth_arc = np.full((2, *cost.shape), NONE, np.int32)
            copied[copy, arc], booth_arc[copy[tolled], arc[tolled]] = (
                np.arange(len(arc)),
                len(arc) + np.arange(len(tolled)),
            )
            demand = replace(
                demand, lists=_on_copies(demand.lists, demand.sources // len(cost), copied, booth_arc)
            )
        return cls(
            form, replace(inner, demand=demand), np.append(arc, np.full(len(tolled), NONE)), equivalents
        )

    def lift(self, answer: Answer) -> Answer:
        """Unmet demand goes back to vehicles. Flows stay in car equivalents, as loads are."""
        if answer.sent is not None:
            return replace(super().lift(answer), sent=answer.sent / self.equivalents)
        if answer.unmet is None:
            return super().lift(answer)
        outer, inner = self.outer.demand, self.inner.demand
        assert isinstance(outer, PairDemand)
        assert isinstance(inner, PairDemand)
        # A pair that goes wholly unmet must not be left a trace by rounding.
        unmet = np.where(answer.unmet == inner.amount, outer.amount, answer.unmet / self.equivalents)
        return replace(super().lift(answer), unmet=unmet)

    def lift_paths(self, answer: Answer) -> PathTable | None:
        """A path's flow is in vehicles."""
        paths = super().lift_paths(answer)
        return paths and paths.divided(self.equivalents)

    def lift_bounds(self, bounds: Bounds, load: Floats | None) -> Bounds:
        """A utility is that of vehicles."""
        if (utility := self.outer.utility) is None:
            return bounds
        shift = math.fsum(utility.weight * np.log(self.equivalents))
        low, high = bounds.objective - shift, bounds.upper_bound - shift
        return Bounds(low, low, high, utility.gap(low, high))


def _on_copies(lists: PathLists, sources_per_class: int, copied: Ints, booth_arc: Ints) -> PathLists:
    """Return the lists on their classes' copies. Both tables are [classes, outer arcs] of inner arcs."""
    cell = lists.source // sources_per_class, lists.arc
    is_tolled = booth_arc[cell] != NONE
    place = (
        np.cumsum(1 + is_tolled, dtype=np.int32) - 1
    )  # of each prefix; that up to its booth comes just before
    parent, arc = np.empty((2, len(place) + is_tolled.sum()), np.int32)
    parent[place], arc[place - is_tolled] = place - 1, booth_arc[cell]
    parent[place - is_tolled], arc[place] = np.append(place, NONE)[lists.parent], copied[cell]
    return PathLists(parent, arc, np.repeat(lists.source, 1 + is_tolled), lists.first, place[lists.path])
