"""The `Routes` that a solution holds: those that a solve has found, or those that were saved."""

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.decomposition import decomposed_paths
from jaxmcf.formulation.lowering import Lowering
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem


@dataclass(frozen=True, eq=False)
class SolvedRoutes:
    """It keeps the method's own answer too, for a later solve to start from, and for the flow's gradient."""

    lowering: Lowering
    inner: Answer  # to `lowering.form`
    lifted: Answer

    def by_source(self) -> sparse.csr_array:
        return self._by_source

    def paths(self) -> Paths:
        return self._paths

    @cached_property
    def _by_source(self) -> sparse.csr_array:
        assert self.lifted.flows is not None
        return self.lifted.flows.by_source()

    @cached_property
    def _paths(self) -> Paths:
        assert self.lifted.flows is not None
        problem, listed = self.lowering.problem, self.lifted.flows.listed_paths()
        if listed is not None:
            return Paths(problem, *listed)
        return decomposed_paths(
            problem, self._by_source, entries.carried(problem, self.lifted.unmet, self.lifted.sent)
        )


@dataclass(frozen=True, eq=False)
class StoredRoutes:
    """Flows by source. Unless their paths were stored too, those are found by decomposition."""

    problem: Problem
    table: sparse.csr_array  # as `by_source` gives it
    unmet: Floats | None
    sent: Floats | None
    listed: Paths | None

    def by_source(self) -> sparse.csr_array:
        return self.table

    def paths(self) -> Paths:
        return self._paths

    @cached_property
    def _paths(self) -> Paths:
        if self.listed is not None:
            return self.listed
        return decomposed_paths(
            self.problem, self.table, entries.carried(self.problem, self.unmet, self.sent)
        )
