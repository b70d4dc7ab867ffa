"""A problem with a variable for each commodity on each arc that it may use."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.coupling import Coupling
from jaxmcf.model.problem import Problem


@dataclass(frozen=True, eq=False)
class ArcForm:
    """Under a `Demand`, each origin is a commodity. Variables are sorted by commodity, then direction."""

    supply: Floats  # [commodities, nodes]
    first: Ints  # [commodities + 1]
    commodity: Ints  # [variables]
    direction: Ints  # [variables]; as in `Network._directions`
    tail: Ints  # [variables]
    head: Ints  # [variables]
    lower: Floats  # [variables]
    upper: Floats  # [variables]
    load: sparse.csr_array  # [variables, rows]; what a unit of each adds to the coupling's rows

    @classmethod
    def of(cls, problem: Problem, coupling: Coupling) -> "ArcForm":
        demand, arcs, supply = problem.demand, coupling.arcs, problem._supply()
        arc_of, tail, head = problem.network._directions()
        is_usable = ~problem._is_barred(supply) & problem._is_open()[arc_of]
        lower, upper = (np.broadcast_to(bound, (len(supply), arcs)) for bound in (0.0, np.inf))
        if isinstance(demand, Commodities):
            lower, upper = demand._by_arc("lower", arcs), demand._by_arc("upper", arcs)
            is_usable &= ((demand._by_arc("cost", arcs) < np.inf) & (upper > 0))[:, arc_of]
        commodity, direction = np.nonzero(is_usable)
        arc = arc_of[direction]
        load = coupling.by_arc[arc]
        if coupling.by_flow is not None:
            load = load + coupling.by_flow[commodity * arcs + arc]
        first = np.searchsorted(commodity, np.arange(len(supply) + 1))
        ends, bounds = (tail[direction], head[direction]), (lower[commodity, arc], upper[commodity, arc])
        return cls(supply, first, commodity, direction, *ends, *bounds, load)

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
