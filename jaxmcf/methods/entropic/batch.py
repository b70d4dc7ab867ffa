"""Several scenarios on one graph, iterated together: a Newton step of all is one compiled program."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmcf.finish.policy import is_certificate_due
from jaxmcf.formulation.form import StandardForm
from jaxmcf.linalg.algebra import Array
from jaxmcf.masters.job import Job
from jaxmcf.methods.entropic import engine, iteration
from jaxmcf.methods.entropic.dual import Dual
from jaxmcf.methods.entropic.iteration import Iterate, Summary
from jaxmcf.methods.entropic.schedule import Aim
from jaxmcf.methods.entropic.start import Guess
from jaxmcf.methods.entropic.state import Setup, State, aim_of, decided, dual_of
from jaxmcf.oracles.soft_jax import batch_oracles
from jaxmcf_kernels.base.arrays import padded
from jaxmcf_kernels.blocks.soft_router import JaxSoftOracle, SoftRouter, traced
from jaxmcf_kernels.runtime.clock import Clock
from jaxmcf_kernels.runtime.device import register_dataclasses, to_device, to_host
from jaxmcf_kernels.runtime.programs import Program


class Scenario(NamedTuple):
    """The arrays that may differ between the jobs of a batch."""

    router: SoftRouter
    dual: Dual
    guess: Guess

    def shapes(self) -> Any:
        """What one program needs to be the same for all."""
        leaves, structure = jax.tree.flatten(self)
        return structure, [*map(np.shape, leaves)]


class Member(NamedTuple):
    """A job in a batch."""

    job: Job
    scenario: Scenario
    setup: Setup  # for going on alone


class Batch(NamedTuple):
    """Jobs on one graph. Copies of the last one fill it up to the `width` of its programs."""

    members: list[Member]
    width: int
    most_entries: tuple[int, ...]  # as in `JaxSoftOracle`

    @classmethod
    def of(
        cls, jobs: Sequence[Job], guess: Callable[[Job], Guess], algorithm: str, width: int
    ) -> "Batch | None":
        """The batch of those jobs that are like the first, and have something to iterate on; or None."""
        jobs = [job for job in jobs if _is_alike(job.form, jobs[0].form) and decided(job) is None]
        if not jobs:
            return None
        oracles, members = batch_oracles([job.form for job in jobs], jobs[0].oracle, algorithm, width), []
        for job, oracle in zip(jobs, oracles, strict=True):
            register_dataclasses(dual := dual_of(job))
            amount, penalty = (
                padded(dual.amount, oracle.entries, 0.0),
                padded(dual.penalty, oracle.entries, 1.0),
            )
            scenario = Scenario(oracle.router, replace(dual, amount=amount, penalty=penalty), guess(job))
            members.append(
                Member(
                    job,
                    scenario,
                    Setup(dual, oracle.detail, engine.on_device(oracle.compiled), scenario.dual),
                )
            )
        shapes = members[0].scenario.shapes()
        return cls(
            [one for one in members if one.scenario.shapes() == shapes],
            width,
            oracles[0].compiled.most_entries,
        )

    def iterated(
        self, dense_size: Callable[[float, int | None], int | None], max_iterations: int | None, clock: Clock
    ) -> dict[Job, tuple[tuple[State, ...], Iterate]]:
        """Iterate until each job seems solved, stuck or infeasible, or a limit is reached.

        Args:
            dense_size: from the active rows and the last size, to the size of the covariance.

        Returns:
            Each job's states, from its start on; and its last iterate, on the host and without its tape.
        """
        jobs, scenarios, setups = zip(*self.members, strict=True)
        arrays, axes = _stacked([*scenarios, *[scenarios[-1]] * (self.width - len(jobs))])
        static: dict[str, Any] = {"axes": axes, "most_entries": self.most_entries}
        states = [[State.blank(job, setup)] for job, setup in zip(jobs, setups, strict=True)]
        aim, is_done, size = aim_of(jobs[0]), np.arange(self.width) >= len(jobs), None
        now = Program.of(begin_all)(arrays, aim, **static)
        for steps in itertools.count():
            scalars, is_check_due = to_host(now.scalars), np.zeros_like(is_done)
            for one in np.flatnonzero(~is_done):
                states[one].append(state := states[one][-1].after(jobs[one], Summary(*scalars[one].tolist())))
                is_done[one] = state.seems_solved(jobs[one]) or state.has_given_up(jobs[one])
                is_check_due[one] = is_certificate_due(state)
            if is_check_due.any():
                is_done |= is_check_due & to_host(Program.of(certify_all)(arrays, now, **static))
            if is_done.all() or steps == max_iterations or clock.is_up():
                break
            size = dense_size(Summary(*scalars[~is_done].max(0)).active_rows, size)
            now = Program.of(step_all)(arrays, aim, now, is_done.copy(), size=size, **static)
        leaves, structure = jax.tree.flatten(to_host(now._replace(tape=None)))
        lasts = (jax.tree.unflatten(structure, own) for own in zip(*leaves, strict=True))
        return {job: (tuple(own[1:]), last) for job, own, last in zip(jobs, states, lasts, strict=False)}


def begin_all(arrays: Scenario, aim: Aim, **static: Any) -> Iterate:
    return _mapped(lambda runner, own: iteration.begin(runner, own.dual, aim, own.guess), arrays, **static)


def step_all(
    arrays: Scenario, aim: Aim, now: Iterate, is_done: Array, *, size: int | None, **static: Any
) -> Iterate:
    def step(runner: engine.Engine, own: Scenario, now: Iterate, is_done: Array) -> Iterate:
        return jax.lax.cond(is_done, lambda: now, lambda: iteration.step(runner, own.dual, aim, now, size))

    return _mapped(step, arrays, now, is_done, **static)


def certify_all(arrays: Scenario, now: Iterate, **static: Any) -> Array:
    return _mapped(
        lambda runner, own, now: iteration.certificate(runner, own.dual, now)[1], arrays, now, **static
    )


def _mapped(
    function: Callable[..., Any],
    arrays: Scenario,
    *others: Any,
    axes: tuple[int | None, ...],
    most_entries: tuple[int, ...],
) -> Any:
    """`function(engine, scenario, *others)` for each scenario."""
    leaves, structure = jax.tree.flatten(arrays)

    def of_one(leaves: tuple[Array, ...], *others: Any) -> Any:
        own = jax.tree.unflatten(structure, leaves)
        return function(engine.traced(JaxSoftOracle(own.router, most_entries, traced)), own, *others)

    return jax.vmap(of_one, (axes, *[0] * len(others)))(tuple(leaves), *others)


def _stacked(scenarios: list[Scenario]) -> tuple[Scenario, tuple[int | None, ...]]:
    """The scenarios on the device, and each array's batch axis.

    The routers' tables are sent once where all have the same. The duals are always stacked, so that every
    batch runs the same programs.
    """
    tables, arrays, axes = len(jax.tree.leaves(scenarios[0].router)), [], []
    for place, column in enumerate(zip(*map(jax.tree.leaves, scenarios), strict=True)):
        is_shared = place < tables and all(
            one is column[0] or np.array_equal(one, column[0]) for one in column
        )
        arrays.append(column[0] if is_shared else np.stack(column))
        axes.append(None if is_shared else 0)
    return to_device(jax.tree.unflatten(jax.tree.structure(scenarios[0]), arrays)), tuple(axes)


def _is_alike(form: StandardForm, other: StandardForm) -> bool:
    """Whether two forms have the same graph, and as many rows."""
    return len(form.rows) == len(other.rows) and all(map(np.array_equal, form.graph[1:], other.graph[1:]))
