"""Unmet demand and throughput as extra arcs, for methods that must route all demand."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from jaxmcf.formulation.answer import Answer, Bounds
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.formulation.transforms.base import Expansion
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.objectives import LEAST_COST
from jaxmcf.model.result import relative_gap
from jaxmcf_kernels.base.arrays import NONE
from jaxmcf_kernels.base.graph import Graph

ROUNDING = 1e-13  # of an amount: a smaller difference is no flow


@dataclass(frozen=True, eq=False)
class UnmetDemandAsArcs(Expansion):
    """Each pair with a penalty gets a bypass arc of that cost, which no other pair can use.

    For that, its origin gets a gate node that no route can enter, and its destination a sink node that none
    can leave. The bypass runs from gate to sink.

    Throughput is the least total penalty, which may be 0 and then has no relative gap. So there every unit
    also pays a constant fare, on its bypass or else on the entrance arc from its gate.
    """

    optional: Ints  # the pairs that have a bypass
    bypass_rows: Ints  # for each of those
    fare: float

    @classmethod
    def lower(cls, form: StandardForm) -> Self | None:
        """The inner form has no penalties, and its goal is the least cost."""
        demand, is_throughput = form.demand, form.goal.counts_vehicles
        if not (isinstance(demand, PairDemand) and (form.has_unmet_demand or is_throughput)):
            return None
        optional = demand.moving[demand.penalty[demand.moving] < np.inf]
        origin, destination = demand.origin[optional], demand.destination[optional]
        penalty = demand.penalty[optional]
        starts, gate_of_pair = np.unique(origin, return_inverse=True)
        ends, sink_of_pair = _sinks(origin, destination, form.graph.nodes)
        gates = form.graph.nodes + np.arange(len(starts))
        sinks = form.graph.nodes + len(starts) + np.arange(len(ends))
        fare = float(demand.penalty.min()) if is_throughput and len(optional) else 0.0

        inner, entrance_row = form.with_arc_rows(np.full(1, fare))
        inner, exit_row = inner.with_arc_rows(np.zeros(1))
        inner, bypass_rows = inner.with_arc_rows(fare + penalty)
        tail = np.concatenate((form.graph.tail, gates, ends, gates[gate_of_pair]))
        head = np.concatenate((form.graph.head, starts, sinks, sinks[sink_of_pair]))
        rows = (
            form.row_of_arc,
            np.repeat(entrance_row, len(gates)),
            np.repeat(exit_row, len(ends)),
            bypass_rows,
        )
        inner = inner.with_arcs(
            Graph(form.graph.nodes + len(gates) + len(sinks), tail, head), np.concatenate(rows)
        )

        # All pairs of an origin start at its gate, so that they remain one source.
        gate_or_self = np.arange(form.graph.nodes, dtype=np.int32)
        gate_or_self[starts] = gates
        new_origin = np.where(demand.origin == demand.destination, demand.origin, gate_or_self[demand.origin])
        new_destination = demand.destination.copy()
        new_destination[optional] = sinks[sink_of_pair]
        all_must_go = np.full(len(new_origin), np.inf)
        demand = replace(demand, origin=new_origin, destination=new_destination, penalty=all_must_go)
        outer_arc = np.where(np.arange(len(tail)) < len(form.graph.tail), np.arange(len(tail)), NONE)
        inner = replace(inner, demand=demand, goal=LEAST_COST)
        return cls(form, inner, outer_arc, optional, bypass_rows, fare)

    def lift(self, answer: Answer) -> Answer:
        """The flow on a pair's bypass is its unmet demand."""
        if answer.flows is None or not (len(self.optional) or self.outer.goal.counts_vehicles):
            return super().lift(answer)
        unmet = np.zeros(len(self.outer.pairs.amount))
        unmet[self.optional] = self._bypassed(answer.load)
        return replace(super().lift(answer), unmet=unmet)

    def lift_bounds(self, bounds: Bounds, load: Floats | None) -> Bounds:
        """Throughput is a maximum, so its lower bound is the flow's own value."""
        if not self.outer.goal.counts_vehicles:
            return bounds
        total, fares = self._total_value_and_fares
        most = min(total, total + fares - bounds.lower_bound)
        if load is None:
            return Bounds(-math.inf, -math.inf, most, math.inf)
        routed = math.fsum(
            (self.outer.pairs.amount[self.optional] - self._bypassed(load))
            * self.outer.pairs.penalty[self.optional]
        )
        most = most if most > routed + ROUNDING * total else routed
        return Bounds(routed, routed, most, relative_gap(-routed, -most))

    def _bypassed(self, load: Floats) -> Floats:
        amount, bypassed = self.outer.pairs.amount[self.optional], load[self.bypass_rows]
        return np.where(bypassed >= (1 - ROUNDING) * amount, amount, bypassed)

    @cached_property
    def _total_value_and_fares(self) -> tuple[float, float]:
        amount = self.outer.pairs.amount[self.optional]
        return float((amount * self.outer.pairs.penalty[self.optional]).sum()), float(
            (amount * self.fare).sum()
        )


def _sinks(origin: Ints, destination: Ints, nodes: int) -> tuple[Ints, Ints]:
    """The destination that each sink node hangs on, and each pair's sink.

    Pairs from different origins share a sink. A pair that comes twice needs two, or each could take the
    other's bypass.
    """
    pair = origin.astype(np.int64) * nodes + destination
    order, repeat = np.argsort(pair, kind="stable"), np.empty(len(pair), np.int64)
    repeat[order] = np.arange(len(pair)) - np.searchsorted(pair[order], pair[order])
    sinks, sink_of_pair = np.unique(repeat * nodes + destination, return_inverse=True)
    return sinks % nodes, sink_of_pair
