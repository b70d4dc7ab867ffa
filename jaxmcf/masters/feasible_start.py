"""The first feasible flow of the methods that then stay feasible: cycle cancelling and flow deviation.

They take no hard capacities, so the cheapest routing in an empty network is feasible, unless it loads an arc
up to a pole of its cost, as under Kleinrock delay. Then column generation with HiGHS finds a flow below the
poles, or a certificate that there is none.
"""

from dataclasses import dataclass

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.best_mix import Mix
from jaxmcf.masters.column_round import column_round
from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import MethodState
from jaxmcf.masters.scope import beyond_pairs, scaled_limits


@dataclass(frozen=True, eq=False)
class Start(MethodState):
    """A method's state until its proof has a feasible flow, from which its own steps begin."""

    pool: ColumnPool  # the routings so far
    mix: Mix | None = None  # the last LP's solution, whose basis starts the next; None before the first


def beyond_uncapacitated_pairs(form: StandardForm) -> str:
    """Return a `Method.refusal` for anything but origin-destination demand with no hard capacities.

    A capacity of 0 only closes its arc, and one at or above the cost's pole never binds, so both are taken.
    """
    limit = form.rows.limit
    has_limits = np.any((limit > 0) & (limit < form.cost.pole) & (form.cost.linear < np.inf))
    return beyond_pairs(form) or scaled_limits(form) or ("hard capacities" if has_limits else "")


def free_flow_start(job: Job) -> Start:
    """Route all demand at the costs of an empty network. The proof has that flow if it is feasible."""
    first = first_routing(job, aggregated=True)
    if first.proof.flow is None and first.proof.certificate is None:
        first = first_routing(job, aggregated=False)  # so that the LP can mix each pair's paths separately
    return Start(first.proof, first.pool)


def seek_feasible_flow(job: Job, start: Start) -> Start:
    """One round of column generation, in which HiGHS minimises the largest ratio of load to pole.

    The rounds end with a flow below the poles or with a certificate. They stall if one gives no flow and no
    new column.
    """
    has_pole = (job.pole < np.inf) & (job.base_cost < np.inf)
    pool, proof, mix = column_round(job, start.pool, start.proof, has_pole, 0 * job.first_price, start.mix)
    is_stalled = proof.flow is None and len(pool) == len(start.pool)
    return Start(proof, pool, mix, is_exhausted=is_stalled, details={"LP for a feasible start": True})
