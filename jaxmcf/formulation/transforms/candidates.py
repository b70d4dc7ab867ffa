"""Candidate paths: as a list for each pair, and as a graph for the methods that know no lists."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.formulation.transforms.base import PathExpansion, Transform
from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.path_lists import PathLists


@dataclass(frozen=True, eq=False)
class Candidates(Transform):
    """The pairs get their lists, and an answer lifts as it is."""

    @classmethod
    def lower(cls, form: StandardForm, lists: PathLists | None) -> Self | None:
        """The lists are over the form's arcs."""
        if lists is None:
            return None
        assert isinstance(form.demand, PairDemand)
        return cls(form, replace(form, demand=replace(form.demand, lists=lists)))


@dataclass(frozen=True, eq=False)
class CandidatesAsArcs(PathExpansion):
    """Each prefix of a path becomes a node, and each pair gets a sink, to which only its own paths lead."""

    @classmethod
    def lower(cls, form: StandardForm) -> Self | None:
        """The inner form has no lists."""
        demand, lists = form.demand, form.lists
        if lists is None:
            return None
        assert isinstance(demand, PairDemand)
        origin_of_source = np.zeros(demand.sources, np.int64)
        origin_of_source[demand.source] = demand.origin
        prefix = form.graph.nodes + np.arange(len(lists.arc))
        sink = form.graph.nodes + len(prefix) + np.arange(len(demand.amount))
        before = np.where(
            lists.parent == NONE, origin_of_source[lists.source], form.graph.nodes + lists.parent
        )
        # A loop at node 0 keeps the graph from being empty, where no pair has a path.
        tail, head = (
            np.concatenate((before, prefix[lists.path], [0])),
            np.concatenate((prefix, sink[lists.pair()], [0])),
        )
        inner, exit_row = form.with_arc_rows(np.zeros(1))
        exits = len(lists.path) + 1
        inner = inner.with_arcs(
            Graph(form.graph.nodes + len(prefix) + len(sink), tail, head),
            np.append(form.row_of_arc[lists.arc], np.repeat(exit_row, exits)),
        )
        destination = np.where(demand.origin == demand.destination, demand.origin, sink).astype(np.int32)
        inner = replace(inner, demand=replace(demand, destination=destination, lists=None))
        return cls(form, inner, np.append(lists.arc, np.full(exits, NONE)))
