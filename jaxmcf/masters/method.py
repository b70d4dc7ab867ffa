"""What the solve loop and a method expect of each other."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Generic, Self, TypeVar

from jaxmcf.formulation.form import StandardForm
from jaxmcf.masters.job import Job
from jaxmcf.masters.progress import Progress
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf_kernels.runtime.clock import Clock


@dataclass(frozen=True, eq=False)
class MethodState:
    """The state of a method, which is all that changes from step to step.

    A method adds its own fields, and never changes an old state's proof.
    """

    restoration_work: ClassVar[int] = 0  # in iterations. After n restorations, the next waits n times as long

    proof: Proof
    progress: Progress = field(default=Progress(), kw_only=True)
    is_exhausted: bool = field(default=False, kw_only=True)  # the method has no step left to try
    is_breaking_ties: bool = field(default=False, kw_only=True)  # it wants more steps despite a closed proof
    # What the last step did, such as {"cuts": 12, "serious step": True}. The loop clears it before each step.
    details: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    @property
    def is_stalled(self) -> bool:
        """Whether further steps would be of no use."""
        return self.is_exhausted or self.progress.has_stalled

    @property
    def is_stuck(self) -> bool:
        """Whether the method needs the help of column generation."""
        return self.progress.is_stuck

    def limit_price(self, job: Job) -> Floats | None:
        """Return [rows]: prices that grow towards a Farkas certificate if there is no feasible flow.

        It is None if they cannot be one now, or if the method's own steps prove infeasibility.
        """
        return None

    def restored_gap(self, job: Job) -> float | None:
        """Return the relative gap that `restored` should prove; None if there is nothing to restore."""
        return None

    def restored(self, job: Job, *, is_urgent: bool) -> Self:
        """Offer the proof a feasible flow near the iterate, and return the state with the same iterate.

        If it `is_urgent`, time is running out, and a flow matters more than the steps that it costs.
        """
        return self

    def noting(self, details: Mapping[str, float]) -> Self:
        """Return the state with more details of this step for the log.

        The log shows a count before its name, and a truth by its name alone.
        """
        return replace(self, details={**self.details, **details})

    def watched(self, estimate: float) -> Self:
        """Return the state with this step counted, by the method's estimate of its gap and by the proof's.

        See `Progress`.
        """
        return replace(self, progress=self.progress.after(estimate, self.proof.gap))


OwnState = TypeVar("OwnState", bound=MethodState)


class Method(ABC, Generic[OwnState]):
    """A method is a frozen dataclass of its settings.

    The loop calls `init`, then `step` until the proof closes.

    Attributes:
        name: as `solve` and the command line take it.
        routes_on_paths: whether its flows for pairs never go round a loop. It then gets a presolved form.
        needs_extra_arcs: whether it must be given candidate paths, unmet demand and congestion as arcs.
        breaks_ties: whether it finds the cheapest optimum by itself, where the goal has no cost.
        has_own_oracle: whether it brings its own oracle to a device. The job's then runs on the CPU.
        special_model: that of the forms which it takes.
    """

    name: ClassVar[str]
    routes_on_paths: ClassVar[bool] = True
    needs_extra_arcs: ClassVar[bool] = True
    breaks_ties: ClassVar[bool] = False
    has_own_oracle: ClassVar[bool] = False
    special_model: ClassVar[str] = ""

    @abstractmethod
    def refusal(self, form: StandardForm) -> str:
        """What the form has that the method cannot take, in words; empty if there is nothing."""

    @abstractmethod
    def init(self, job: Job) -> MethodState:
        """Return the first state, which is iteration 0. If it is exhausted, it may be a plain one."""

    @abstractmethod
    def step(self, job: Job, state: OwnState) -> OwnState:
        """The state after one more iteration.

        It is called while the proof is open, or ties are being broken.
        """

    def batch_size(self, job: Job) -> int:
        """How many jobs like this one `init_together` can take."""
        return 1

    def init_together(
        self, jobs: Sequence[Job], width: int, max_iterations: int | None, clock: Clock
    ) -> list[OwnState | None]:
        """The first states of several jobs, whose steps have been taken together on the device.

        `step` then only hands those out. A state is None where the job has to start alone, by `init`.

        Args:
            width: the most jobs in any batch of the series, so that all batches share their programs.
            max_iterations: the most steps to take.
            clock: that of the whole batch.
        """
        return [None] * len(jobs)

    def conclusion(self, job: Job, state: OwnState) -> Proof:
        """The proof that the solve ends with. A method whose arrays are on a device fetches them here."""
        return state.proof
