"""The settings of primal partitioning, and its iteration."""

from dataclasses import dataclass
from typing import ClassVar

from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.job import Job
from jaxmcf.masters.method import Method, MethodState
from jaxmcf.methods.partitioning.phases import State, phase_one, phase_two, phase_zero
from jaxmcf.model import checks


@dataclass(frozen=True)
class PrimalPartitioning(Method[MethodState]):
    """A primal simplex on a tree for each commodity and a working matrix for the binding rows.

    It takes every problem and every cost. Choose it for a cost that no other method takes, such as a
    `FlowCost`, or for an optimal vertex: under linear costs it runs on to one whatever `tol` is. It suits
    small problems, since it keeps every commodity's flow on every arc and the working matrix is dense.

    As in Castro and Nabona (1996), phase 0 solves each commodity alone, phase 1 minimises the overloads, and
    phase 2 the cost. Under a nonlinear cost, phase 2 moves superbasic variables by a reduced-gradient method.
    An iteration is up to 100 steps of one phase. None of the phases uses HiGHS.

    Args:
        quasi_newton_up_to: the most superbasic variables for which search directions come from a dense BFGS
            matrix. With more they come from truncated Newton, which stores no matrix. A whole number >= 0,
            where 0 means always truncated Newton; the default is the paper's. Linear costs do not use it.
    """

    name: ClassVar[str] = "primal-partitioning"
    routes_on_paths: ClassVar[bool] = False

    quasi_newton_up_to: int = 500

    def __post_init__(self) -> None:
        checks.setting(self.quasi_newton_up_to, "quasi_newton_up_to", whole=True)

    def refusal(self, form: StandardForm) -> str:
        return ""

    def init(self, job: Job) -> MethodState:
        return phase_zero(job, self.quasi_newton_up_to).noting({"phase 0": True})

    def step(self, job: Job, state: MethodState) -> State:
        assert isinstance(state, State)  # any other result of phase 0 has ended the solve
        if state.simplex.infeasibility_gradient().any():
            state = phase_one(job, state).noting({"phase 1": True})
        else:
            state = phase_two(job, state).noting({"phase 2": True})
        return state.noting(_counts(job, state)).with_progress()


def _counts(job: Job, state: State) -> dict[str, int]:
    """Return for the log the sizes of the working matrix and the superbasic set, and the totals so far."""
    simplex, superbasics = state.simplex, state.superbasics
    counts = {"steps": simplex.steps, "active rows": len(simplex.basis.active)}
    if not job.is_linear:
        counts["superbasic variables"] = len(superbasics.members)
    if_any = {
        "quasi-Newton directions": superbasics.quasi_newton_directions,
        "truncated-Newton directions": superbasics.truncated_newton_directions,
        "steps by Bland's rule": simplex.bland_steps,
    }
    return counts | {name: count for name, count in if_any.items() if count}
