"""Turn penalties and bans: each junction that has any becomes a small graph of its movements."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.transforms.base import Expansion
from jaxmcf.model.checks import Ints
from jaxmcf.model.turns import Movements
from jaxmcf_kernels.base.arrays import NONE, padded
from jaxmcf_kernels.base.graph import Graph

ROUNDING = 1e-13  # of an arc's flow: a smaller difference from its movements' is no trip that starts or ends


@dataclass(frozen=True, eq=False)
class Junctions(Expansion):
    """Each arc ends at a node of its own within such a junction, and each starts at one.

    A movement is an arc between the two. Trips start at the junction's old node, and end at a new one, so
    neither offers a way round a penalty. The inner arcs are the outer ones, the movements, the starts and
    the ends. Movements with the same penalty share a row.
    """

    movements: Movements
    leaving: Ints  # the outer arcs that leave an expanded junction where trips start
    arriving: Ints  # those that enter one where trips end

    @classmethod
    def lower(cls, form: StandardForm, movements: Movements) -> Self | None:
        """`movements` are over the form's arcs, and are all those of their junctions."""
        if len(movements.penalty) == 0:
            return None
        (nodes, tail, head), demand = form.graph, form.pairs
        junctions = np.unique(head[movements.incoming])
        start, end, sink = tail.copy(), head.copy(), np.arange(nodes, dtype=np.int32)
        is_junction, sinks = np.isin(sink, junctions), np.intersect1d(junctions, demand.destination)
        counts = np.sum(is_junction[tail]), np.sum(is_junction[head]), len(sinks)
        new = nodes + np.arange(sum(counts))
        start[is_junction[tail]], end[is_junction[head]], sink[sinks] = np.split(new, np.cumsum(counts[:2]))
        leaving = np.flatnonzero(np.isin(tail, np.intersect1d(junctions, demand.origin)))
        arriving = np.flatnonzero(np.isin(head, sinks))
        graph = Graph(
            nodes + len(new),
            np.concatenate((start, end[movements.incoming], tail[leaving], end[arriving])),
            np.concatenate((end, start[movements.outgoing], start[leaving], sink[head[arriving]])),
        )
        paid = padded(movements.penalty, len(graph.tail) - len(tail), 0.0)
        penalties, which = np.unique(paid, return_inverse=True)
        inner, rows = form.with_arc_rows(penalties)
        inner = inner.with_arcs(graph, np.append(form.row_of_arc, rows[which]))
        destination = np.where(demand.origin == demand.destination, demand.origin, sink[demand.destination])
        inner = replace(inner, demand=replace(demand, destination=destination), typical_arcs=len(tail))
        outer_arc = padded(np.arange(len(tail)), len(graph.tail), NONE)
        return cls(form, inner, outer_arc, movements, leaving, arriving)

    def on_movements(self, table: sparse.csr_array) -> sparse.csr_array:
        """[sources, movements], from the sources' flows on the inner arcs."""
        first = len(self.outer.graph.tail)
        return table[: self.outer.demand.sources, first : first + len(self.movements.penalty)]

    def expanded(self, by_source: sparse.csr_array, by_movement: sparse.csr_array) -> sparse.csr_array:
        """[sources, inner arcs]. What an arc carries beyond its movements starts or ends at the junction."""
        count, parts = len(self.movements.penalty), [by_source, by_movement]
        for arcs, own in ((self.leaving, self.movements.outgoing), (self.arriving, self.movements.incoming)):
            onto = sparse.csr_array((np.ones(count), (np.arange(count), own)), (count, by_source.shape[1]))
            turning = by_movement @ onto[:, arcs]
            rest = by_source[:, arcs] - turning
            parts.append(rest.multiply(rest > ROUNDING * turning))
        table = sparse.hstack(parts, format="csr")
        table.eliminate_zeros()
        return table
