"""The simplex's variables: how they are numbered, scaled and bounded."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.masters.job import Job
from jaxmcf.methods.partitioning.tuning import FEASIBILITY_TOLERANCE, RowMargins
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.simplex.partitioning import Bounds, Matrix


@dataclass(frozen=True, eq=False)
class Variables:
    """The layout of a point `x`, which has three parts:

        x[:arcs]            each commodity's flow on each arc, as in `node_arc`
        x[arcs:first_row]   an artificial arc, fixed at 0, from each node of each commodity to an extra root
        x[first_row:]       each row's load, in place of the paper's slack

    A load is divided by its row's `unit`, so that all variables are amounts of flow.
    """

    job: Job
    node_arc: NodeArcForm
    matrix: Matrix  # the constraints, as the kernels take them
    supply: Floats  # [commodities * (nodes + 1)]; 0 at each commodity's root, which is its last node
    unit: Floats  # [rows]; the largest coefficient of a row that has a limit, or else 1

    @classmethod
    def of(cls, job: Job, node_arc: NodeArcForm) -> "Variables":
        supply = np.pad(node_arc.supply, ((0, 0), (0, 1)))
        unit = np.where(job.limit < np.inf, job.form.rows.unit, 1.0)
        load = node_arc.load @ sparse.diags_array(1 / unit)
        first_node, first_row = node_arc.commodity * supply.shape[1], len(node_arc.tail) + supply.size
        matrix = Matrix(
            first=node_arc.first,
            tail=(first_node + node_arc.tail).astype(np.uint32),
            head=(first_node + node_arc.head).astype(np.uint32),
            first_entry=load.indptr.astype(np.uint32),
            row=(first_row + load.indices).astype(np.uint32),
            value=load.data,
        )
        return cls(job, node_arc, matrix, supply.ravel(), unit)

    def __len__(self) -> int:
        return self.first_row + len(self.unit)

    @property
    def arcs(self) -> int:
        """The number of flow variables, without the artificial arcs."""
        return len(self.node_arc.tail)

    @property
    def first_row(self) -> int:
        """The index of the first load variable."""
        return self.arcs + len(self.supply)

    def unit_vector(self, variable: int) -> Floats:
        """[variables]: 1 at `variable`, and 0 elsewhere."""
        vector = np.zeros(len(self))
        vector[variable] = 1.0
        return vector

    def load(self, x: Floats) -> Floats:
        """[rows]: the loads in `x`, in the standard form's own units."""
        return x[self.first_row :] * self.unit

    def from_load_gradient(self, gradient: Floats) -> Floats:
        """[variables]: the gradient in `x` of a function that has this gradient in the rows' loads.

        A closed row's infinite entry becomes 0, since `bounds` keeps all flow off it.
        """
        return np.append(np.zeros(self.first_row), np.where(gradient < np.inf, gradient, 0.0) * self.unit)

    def bounds(self, margins: RowMargins) -> Bounds:
        """Each variable's bounds and their tolerance. Loads have only upper bounds, set by `margins`."""
        job, node_arc, artificial = self.job, self.node_arc, np.zeros(len(self.supply))
        row_scale = np.where(job.scale < np.inf, job.scale, 0.0)
        most_load = np.minimum(job.capacity + margins.overload * row_scale, (1 - margins.pole) * job.pole)
        # A closed row is enforced by its arcs' own bounds, so its load needs none.
        most_load = np.where(job.base_cost < np.inf, most_load, np.inf) / self.unit
        most_flow = np.where(node_arc.load @ (job.base_cost == np.inf) > 0, 0.0, node_arc.upper)
        total, nodes = self._total_flow(), node_arc.supply.shape[1] + 1
        scale = np.concatenate((total[node_arc.commodity], np.repeat(total, nodes), row_scale / self.unit))
        return Bounds(
            lower=np.concatenate((node_arc.lower, artificial, np.full(len(most_load), -np.inf))),
            upper=np.concatenate((most_flow, artificial, most_load)),
            tolerance=FEASIBILITY_TOLERANCE * scale,
        )

    def _total_flow(self) -> Floats:
        """[commodities]: a positive scale for each one's flows, from its supplies and its lower bounds."""
        node_arc = self.node_arc
        forced = np.bincount(node_arc.commodity, node_arc.lower, len(node_arc.supply))
        total = node_arc.supply.clip(0).sum(1) + forced
        return np.where(total == 0, self.job.form.largest_amount, total)
