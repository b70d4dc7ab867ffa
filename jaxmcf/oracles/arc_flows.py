"""The routes of a flow that is known for each variable of the arc form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxmcf.model.arc_form import ArcForm
from jaxmcf.model.checks import Floats
from jaxmcf.model.demand import Demand
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf.oracles.source_flows import SourceFlows


@dataclass(frozen=True, eq=False)
class ArcFlows:
    problem: Problem
    form: ArcForm
    flow: Floats  # [variables]

    def paths(self) -> Paths:
        return self._sources.paths()

    def loops(self) -> Paths:
        return self._sources.loops()

    def by_source(self) -> sparse.csr_array:
        return self._sources.table

    @cached_property
    def _sources(self) -> SourceFlows:
        form, problem, used = self.form, self.problem, np.flatnonzero(self.flow)
        source, (sources, nodes) = form.commodity[used], form.supply.shape
        if isinstance(problem.demand, Demand):
            source, sources = problem._origins()[source], nodes
        shape = sources, len(problem.network._directions()[0])
        return SourceFlows(
            problem, sparse.csr_array((self.flow[used], (source, form.direction[used])), shape)
        )
