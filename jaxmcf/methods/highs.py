"""The whole node-arc LP, handed to HiGHS. Its answer is held to the same proof as any other."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.finish.certificate import with_certificate
from jaxmcf.formulation.form import StandardForm
from jaxmcf.linalg.highs_lp import LP, TIGHT, Vertex, scale_for, solve_lp
from jaxmcf.masters.arc_lp import arc_lp, node_arc_form, offer_variables
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.masters.scope import nonlinear_cost
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError

SOLVERS = ("simplex", "ipm")
# HiGHS's options for each iteration. A later one runs only if the answer before it has not closed the proof.
ATTEMPTS: tuple[dict[str, object], ...] = ({}, TIGHT, {**TIGHT, "presolve": "off"})


@dataclass(frozen=True, eq=False)
class State(MethodState):
    attempts: int = 0  # how many of ATTEMPTS have been made


@dataclass(frozen=True)
class Highs(Method[State]):
    """No decomposition: HiGHS solves one LP, with a variable for each commodity or origin on each arc.

    Choose it for few commodities under linear costs; `auto` does for up to 12. One iteration is one whole
    solve. If jaxmcf cannot prove HiGHS's answer, up to two more follow with tighter tolerances.

    Args:
        solver: `"simplex"`, or `"ipm"` for HiGHS's interior point with its crossover to a vertex.
    """

    name: ClassVar[str] = "highs"
    routes_on_paths: ClassVar[bool] = False

    solver: str = "simplex"

    def __post_init__(self) -> None:
        if self.solver not in SOLVERS:
            raise InputError(f"solver is {self.solver!r}; choose from {', '.join(SOLVERS)}")

    def refusal(self, form: StandardForm) -> str:
        return nonlinear_cost(form)

    def init(self, job: Job) -> State:
        return State(first_routing(job, aggregated=True).proof)

    def step(self, job: Job, state: State) -> State:
        options, attempts = {"solver": self.solver, **ATTEMPTS[state.attempts]}, state.attempts + 1
        state = replace(state, attempts=attempts, is_exhausted=attempts == len(ATTEMPTS))
        node_arc = node_arc_form(job)
        lp, flow_unit, cost_unit = _scaled(arc_lp(job, node_arc))
        vertex = solve_lp(lp, job.clock, options)
        if vertex is None:
            vertex = solve_lp(_phase_one(job, lp, flow_unit), job.clock, options)
            proof = with_certificate(job, state.proof, _prices(job, vertex, cost_unit=1.0))
            return replace(state, proof=proof).noting({"least overload": True})
        price = _prices(job, vertex, cost_unit)
        proof = state.proof.with_bound(job.bound(price, job.oracle.route(job.base_cost + price).cost), price)
        proof = offer_variables(job, node_arc, proof, flow_unit * vertex.x)
        return replace(state, proof=proof).noting({"variables": len(vertex.x)})


class _ScaledLP(NamedTuple):
    lp: LP
    flow_unit: float  # what 1 in the LP stands for, as a flow and as a cost
    cost_unit: float


def _scaled(lp: LP) -> _ScaledLP:
    """The LP in units that suit HiGHS, whose tolerances are absolute."""
    flow_unit, cost_unit = scale_for(np.concatenate((lp.row_upper, lp.lower, lp.upper))), scale_for(lp.cost)
    bounds = {name: getattr(lp, name) / flow_unit for name in ("lower", "upper", "row_lower", "row_upper")}
    return _ScaledLP(lp._replace(cost=lp.cost / cost_unit, **bounds), flow_unit, cost_unit)


def _prices(job: Job, vertex: Vertex | None, cost_unit: float) -> Floats:
    """[rows]: the duals of the limits, which are the LP's first rows. All 0 if there is no vertex."""
    price = np.zeros(len(job.limit))
    if vertex is not None:
        price[job.limited] = cost_unit * vertex.price[: len(job.limited)].clip(0)
    return job.form.rows.netted(price)


def _phase_one(job: Job, lp: LP, flow_unit: float) -> LP:
    """The LP for the least z with `load <= limit + z * scale`. If z > 0, its duals prove infeasibility."""
    scale = np.append(job.scale[job.limited] / flow_unit, np.zeros(len(lp.row_upper) - len(job.limited)))
    matrix = sparse.hstack((lp.matrix, sparse.csc_array(-scale[:, None])), format="csc")
    cost = np.append(0 * lp.cost, scale.max(initial=1.0))
    return LP(cost, np.append(lp.lower, 0.0), np.append(lp.upper, np.inf), matrix, lp.row_lower, lp.row_upper)
