"""The network simplex. One commodity needs no decomposition: the capacities are its own bounds."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from jaxmcf.finish.certificate import with_certificate
from jaxmcf.formulation.form import RowKind, StandardForm
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.masters.arc_lp import node_arc_form, offer_variables
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.proof import Proof
from jaxmcf.masters.scope import listed, nonlinear_cost, scaled_limits
from jaxmcf.model.checks import Bools, Floats
from jaxmcf.oracles.backend import MEMORY
from jaxmcf.oracles.cheapest_flows import FlowOracle


@dataclass(frozen=True)
class NetworkSimplex(Method[MethodState]):
    """A minimum-cost flow by jaxmcf's own network simplex, on the CPU. It has no settings.

    Choose it for a single origin or commodity under linear costs, with capacities on directed arcs and no
    other limits; `auto` does from 1000 arcs on. One iteration is the whole solve.
    """

    name: ClassVar[str] = "network-simplex"
    routes_on_paths: ClassVar[bool] = False

    def refusal(self, form: StandardForm) -> str:
        features = {
            "several origins or commodities": form.commodity_count > 1,
            "bundles": form.rows.has(RowKind.BUNDLE),
            "side constraints": form.rows.has(RowKind.SIDE),
            "undirected edges or classes": len(form.row_of_arc) > len(np.unique(form.row_of_arc)),
        }
        return nonlinear_cost(form) or listed(features) or scaled_limits(form)

    def init(self, job: Job) -> MethodState:
        return MethodState(first_routing(job, aggregated=True).proof)

    def step(self, job: Job, state: MethodState) -> MethodState:
        return MethodState(_solve(job, state.proof), is_exhausted=True)


def _solve(job: Job, proof: Proof) -> Proof:
    """The proof with the optimal flow and its prices, or with a Farkas certificate."""
    node_arc = node_arc_form(job)
    capacity = job.capacity[job.form.row_of_arc[node_arc.arc]]  # [variables]
    if np.any(capacity < node_arc.lower):
        return with_certificate(job, proof, _on_rows(job, node_arc, capacity < node_arc.lower))
    simplex = FlowOracle(replace(node_arc, upper=np.minimum(node_arc.upper, capacity)), "cpu", MEMORY)
    can_bind = capacity < node_arc.upper  # elsewhere the dual belongs to the commodity's own bound
    if simplex.route(job.base_cost).cost == np.inf:
        potential = simplex.potentials(job.base_cost)[0]  # they mark the two sides of a cut that is too small
        across_cut = np.maximum(potential[node_arc.head] - potential[node_arc.tail], 0.0)
        return with_certificate(job, proof, _on_rows(job, node_arc, can_bind * across_cut))
    trees = simplex.spanning_trees(job.base_cost)
    price = _on_rows(job, node_arc, can_bind * np.maximum(-trees.reduced_cost, 0.0))
    price[job.base_cost == np.inf] = 0.0
    proof = proof.with_bound(job.bound(price, job.oracle.route(job.base_cost + price).cost), price)
    return offer_variables(job, node_arc, proof, trees.flow)


def _on_rows(job: Job, node_arc: NodeArcForm, values: Floats | Bools) -> Floats:
    """[rows]: each variable's value on the row of its arc, and 0 on the other rows."""
    on_rows = np.zeros(len(job.limit))
    on_rows[job.form.row_of_arc[node_arc.arc]] = values
    return on_rows
