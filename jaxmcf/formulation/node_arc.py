"""The node-arc formulation of a standard form: a variable for each commodity on each arc that it may use."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxmcf.formulation.form import StandardForm
from jaxmcf.model.checks import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class NodeArcForm:
    """The arc LP. Under pairs each origin is a commodity. Variables are sorted by commodity, then arc."""

    form: StandardForm
    supply: Floats  # [commodities, nodes]
    first: Ints  # [commodities + 1]; commodity k has the variables first[k] : first[k + 1]
    commodity: Ints  # [variables]
    arc: Ints  # [variables]
    tail: Ints  # [variables]
    head: Ints  # [variables]
    lower: Floats  # [variables]
    upper: Floats  # [variables]
    load: sparse.csr_array  # [variables, rows]; what a unit of each adds to the rows

    @classmethod
    def of(cls, form: StandardForm) -> "NodeArcForm":
        demand, (_, tail, head) = form.commodities, form.graph
        is_usable = (demand.upper > 0) & (form.cost.linear < np.inf)[form.row_of_arc]
        if form.has_pairs:  # an origin has no use for another zone's exits, or another class's arcs
            is_usable &= _is_reached(form, demand.supply.argmax(1))[:, tail]
        commodity, arc = np.nonzero(is_usable)
        load = form.by_arc[arc]
        if demand.by_flow is not None:
            load = load + demand.by_flow[commodity * len(tail) + arc]
        first = np.searchsorted(commodity, np.arange(len(demand.supply) + 1))
        lower, upper = demand.lower[commodity, arc], demand.upper[commodity, arc]
        return cls(form, demand.supply, first, commodity, arc, tail[arc], head[arc], lower, upper, load)

    def outflow(self, flow: Floats) -> Floats:
        """[commodities, nodes]: `conservation() @ flow`, without the matrix."""
        used = np.flatnonzero(flow)
        before, size = self.commodity[used] * self.supply.shape[1], self.supply.size
        out, back = (np.bincount(before + end[used], flow[used], size) for end in (self.tail, self.head))
        return np.subtract(out, back).reshape(self.supply.shape)

    def conservation(self) -> sparse.csc_array:
        """[commodities * nodes, variables]: what leaves each node less what enters, which is its supply."""
        before, variable = self.commodity * self.supply.shape[1], np.arange(len(self.tail))
        rows, signs = np.append(before + self.tail, before + self.head), np.repeat([1.0, -1.0], len(variable))
        matrix = sparse.csc_array((signs, (rows, np.tile(variable, 2))), (self.supply.size, len(variable)))
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True, eq=False)
class VariableFlows:
    """`Flows` that are known as the value of each variable of the node-arc formulation."""

    node_arc: NodeArcForm
    flow: Floats  # [variables]

    @property
    def load(self) -> Floats:
        """[rows]"""
        return self.flow @ self.node_arc.load

    def by_source(self) -> sparse.csr_array:
        node_arc, form, used = self.node_arc, self.node_arc.form, np.flatnonzero(self.flow)
        cells = form.commodities.source[node_arc.commodity[used]], node_arc.arc[used]
        return sparse.csr_array((self.flow[used], cells), (form.demand.sources, len(form.graph.tail)))

    def listed_paths(self) -> None:
        return None


def _is_reached(form: StandardForm, origins: Ints) -> Bools:
    """[origins, nodes]: whether any path leads there, whatever it costs."""
    nodes, tail, head = form.graph
    adjacency = sparse.csr_array((np.ones(len(tail)), (tail, head)), (nodes, nodes))
    is_reached = np.zeros((len(origins), nodes), np.bool_)
    for row, origin in zip(is_reached, origins, strict=True):
        row[sparse.csgraph.breadth_first_order(adjacency, origin, return_predecessors=False)] = True
    return is_reached
