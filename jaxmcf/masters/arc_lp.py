"""The node-arc formulation as one LP, and the flows that a simplex finds for it."""

from typing import cast

import numpy as np
from scipy import sparse

from jaxmcf.formulation.node_arc import NodeArcForm, VariableFlows
from jaxmcf.linalg.highs_lp import LP, TIGHT, solve_lp
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.cheapest_flows import FlowOracle

BALANCE = 1e-10  # the error in conservation that a flow may have, as a share of its commodity
ZERO_TOLERANCE = 1e-14  # of a commodity's largest supply: a smaller flow is the simplex's rounding
RAY_ZERO_TOLERANCE = 1e-13  # the same for a ray, whose flows are at most 1
RAY_GAIN = 1e-10  # of its cost's terms: a ray must gain more than rounding


def node_arc_form(job: Job) -> NodeArcForm:
    """The job's form with a variable for each commodity on each arc; the oracle's own, if it has one."""
    return job.oracle.node_arc if isinstance(job.oracle, FlowOracle) else NodeArcForm.of(job.form)


def arc_lp(job: Job, node_arc: NodeArcForm) -> LP:
    """The LP at `job.base_cost`.

    Its rows are `job.limited`, then each commodity's conservation at each node.
    """
    cost = node_arc.load @ np.where(job.base_cost < np.inf, job.base_cost, 0.0)
    upper = np.where(node_arc.load @ job.form.rows.is_shut > 0, 0.0, node_arc.upper)
    matrix = sparse.vstack((node_arc.load[:, job.limited].T, node_arc.conservation()), format="csc")
    least = np.append(np.full(len(job.limited), -np.inf), node_arc.supply)
    return LP(
        cost, node_arc.lower, upper, matrix, least, np.append(job.capacity[job.limited], node_arc.supply)
    )


def without_rounding(job: Job, node_arc: NodeArcForm, flow: Floats) -> VariableFlows | None:
    """A simplex's flow of each variable, put exactly within its bounds.

    None if it does not meet the supplies.
    """
    flow = np.clip(flow, node_arc.lower, node_arc.upper)
    flow[(flow < ZERO_TOLERANCE * node_arc.supply.max(1)[node_arc.commodity]) & (node_arc.lower == 0)] = 0.0
    flow[node_arc.load @ (job.base_cost == np.inf) > 0] = 0.0
    return VariableFlows(node_arc, flow) if _is_conserved(node_arc, flow, node_arc.supply) else None


def offer_variables(job: Job, node_arc: NodeArcForm, proof: Proof, flow: Floats) -> Proof:
    """For linear costs: offer the proof a simplex's flow of each variable."""
    routes = without_rounding(job, node_arc, flow)
    return proof if routes is None else proof.with_flow(job, routes.load, routes)


def improving_ray(job: Job) -> VariableFlows | None:
    """A circulation that lowers the cost and that no limit holds back, or None.

    With one, any feasible flow proves the problem unbounded. It is sought only among the arcs whose marginal
    cost is constant.
    """
    if job.form.has_pairs or job.form.flow_cost is not None:
        return None
    node_arc = cast(FlowOracle, job.oracle).node_arc
    is_unlimited = (node_arc.upper == np.inf) & (job.form.most_load == np.inf)[node_arc.arc]
    is_unlimited &= abs(node_arc.load) @ ~job.costs.is_straight == 0
    if not np.any(is_unlimited & (node_arc.load @ np.where(job.base_cost < np.inf, job.base_cost, 0.0) < 0)):
        return None
    lp = arc_lp(job, node_arc)
    cost, zeros = lp.cost / -lp.cost[is_unlimited].min(), np.zeros(len(lp.row_upper))
    unit = np.append(job.form.rows.unit[job.limited], np.ones(node_arc.supply.size))
    matrix = sparse.csc_array(sparse.diags_array(1 / unit) @ lp.matrix)
    recession_cone = LP(
        cost, 0 * cost, 1.0 * is_unlimited, matrix, np.where(lp.row_lower > -np.inf, 0.0, -np.inf), zeros
    )
    vertex = solve_lp(recession_cone, job.clock, TIGHT)
    flow = 0 * cost if vertex is None else np.where(vertex.x > RAY_ZERO_TOLERANCE, vertex.x, 0.0)
    is_ray = _is_conserved(node_arc, flow, 0 * node_arc.supply) and np.all(
        matrix @ flow <= BALANCE * flow.max()
    )
    return VariableFlows(node_arc, flow) if is_ray and cost @ flow < -RAY_GAIN * np.abs(cost) @ flow else None


def _is_conserved(node_arc: NodeArcForm, flow: Floats, supply: Floats) -> bool:
    """HiGHS's tolerances are absolute, so a small commodity may have been lost.

    Each is held to its own size.
    """
    size = supply.clip(0).sum(1)
    np.maximum.at(size, node_arc.commodity, flow)
    return bool(np.all(np.abs(node_arc.outflow(flow) - supply) <= BALANCE * size[:, None]))
