"""The `Routes` that a solution holds: those that a solve has found, or those that were saved."""

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.decomposition import decomposed_paths
from jaxmcf.formulation.lowering import Lowering
from jaxmcf.formulation.pair_flows import PairFlows
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem


@dataclass(frozen=True, eq=False)
class SolvedRoutes:
    """The routes of a solve, with the method's own answer for warm starts and for the flow's gradient."""

    lowering: Lowering
    inner: Answer  # to `lowering.form`
    lifted: Answer
    meets_demand = True

    def by_source(self) -> sparse.csr_array:
        return self._by_source

    def by_movement(self) -> sparse.csr_array | None:
        return self._by_movement

    def paths(self) -> Paths:
        return self._paths

    @cached_property
    def _by_source(self) -> sparse.csr_array:
        assert self.lifted.flows is not None
        return self.lifted.flows.by_source()

    @cached_property
    def _by_movement(self) -> sparse.csr_array | None:
        if (junctions := self.lowering.junctions) is None:
            return None
        flows = self.lowering.lift(self.inner, until=junctions).flows
        assert flows is not None
        return junctions.on_movements(flows.by_source())

    @cached_property
    def _paths(self) -> Paths:
        assert self.lifted.flows is not None
        problem, listed = self.lowering.problem, self.lifted.flows.listed_paths()
        if listed is not None:
            return Paths(problem, *listed)
        carried = entries.carried(problem, self.lifted.unmet, self.lifted.sent)
        return _decomposed(problem, self._by_source, self._by_movement, carried)


@dataclass(frozen=True, eq=False)
class StoredRoutes:
    """Flows by source. Unless their paths were stored too, those are found by decomposition."""

    problem: Problem
    table: sparse.csr_array  # as `by_source` gives it
    unmet: Floats | None
    sent: Floats | None
    listed: Paths | None
    turning: sparse.csr_array | None  # as `by_movement` gives it
    meets_demand: bool

    def by_source(self) -> sparse.csr_array:
        return self.table

    def by_movement(self) -> sparse.csr_array | None:
        return self.turning

    def paths(self) -> Paths:
        return self._paths

    @cached_property
    def _paths(self) -> Paths:
        if not self.meets_demand:
            complaint = "this solution was saved for other demand or turns"
            raise InputError(f"{complaint}; load it with its own problem for its paths")
        if self.listed is not None:
            return self.listed
        carried = entries.carried(self.problem, self.unmet, self.sent)
        return _decomposed(self.problem, self.table, self.turning, carried)


def _decomposed(
    problem: Problem, by_source: sparse.csr_array, by_movement: sparse.csr_array | None, carried: Floats
) -> Paths:
    if by_movement is None:
        return decomposed_paths(problem, by_source, carried)
    return PairFlows.of(problem, by_source, by_movement, carried).few_paths()
