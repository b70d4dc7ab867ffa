"""A limit on the arcs of a path, as a layered graph."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.transforms.base import PathExpansion
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf_kernels.base.arrays import NONE, ranges
from jaxmcf_kernels.base.graph import Graph

MOST_ARCS = 5_000_000  # of the layered graph


@dataclass(frozen=True, eq=False)
class HopLimit(PathExpansion):
    """Layer h holds the nodes as they are reached after h arcs.

    A pair's sink hangs on the layers that it may use.
    Pairs with no limit go on within one more layer. Every copy of an arc loads the original's row.
    """

    @classmethod
    def lower(cls, form: StandardForm, most: Floats, counted_rows: int) -> Self | None:
        """`most` is each pair's limit. Only the arcs of the first `counted_rows` count as hops."""
        (nodes, tail, head), demand = form.graph, form.pairs
        is_apart = demand.origin != demand.destination
        if not np.any(is_apart & (most < nodes - 1)):  # no path without a loop is longer
            return None
        is_limited, most = is_apart & (most < np.inf), np.minimum(most, nodes - 1)
        has_free_layer = bool(np.any(is_apart & ~is_limited))
        last = int(most[is_limited].max()) + has_free_layer
        if (last + 1) * len(tail) > MOST_ARCS:
            raise InputError(
                f"max_hops makes {last + 1:,} copies of {len(tail):,} arcs, more than the limit of "
                f"{MOST_ARCS:,} in all; give a lower one, or candidate paths"
            )
        layer, arc = np.divmod(np.arange((last + 1) * len(tail)), len(tail))
        reached = layer + (form.row_of_arc[arc] < counted_rows)
        is_kept = (reached <= last) | has_free_layer
        layer, arc, reached = layer[is_kept], arc[is_kept], reached[is_kept].clip(max=last)

        limit = np.where(is_limited, most, last).astype(np.int64)
        sinks, sink_of_pair = np.unique((limit * nodes + demand.destination)[is_apart], return_inverse=True)
        (hops, end), sink = np.divmod(sinks, nodes), (last + 1) * nodes + np.arange(len(sinks))
        exit_tail = ranges(np.ones_like(hops), hops) * nodes + np.repeat(end, hops)
        graph = Graph(
            (last + 1) * nodes + len(sinks),
            np.append(layer * nodes + tail[arc], exit_tail),
            np.append(reached * nodes + head[arc], np.repeat(sink, hops)),
        )
        inner, exit_row = form.with_arc_rows(np.zeros(1))
        inner = inner.with_arcs(graph, np.append(form.row_of_arc[arc], np.repeat(exit_row, len(exit_tail))))
        destination = demand.destination.copy()
        destination[is_apart] = sink[sink_of_pair]
        inner = replace(inner, demand=replace(demand, destination=destination))
        return cls(form, inner, np.append(arc, np.full(len(exit_tail), NONE)))
