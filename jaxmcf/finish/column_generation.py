"""Dantzig-Wolfe column generation on the host, for a method on pairs that is stuck and keeps no columns.

That happens where there is no slack and the data span many orders of magnitude: an iterate's rounding error
is then above the capacities' tolerance.
"""

from dataclasses import replace

from jaxmcf.formulation.answer import Answer, Bounds
from jaxmcf.formulation.transforms.base import Transform
from jaxmcf.goals.table import as_arcs, goal_of
from jaxmcf.masters.best_mix import Mix
from jaxmcf.masters.column_round import column_round
from jaxmcf.masters.first_routing import first_routing
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.pricing import pricer_for


class ColumnGeneration:
    """A restricted master with a block for each pair, on the form whose goal is stated as arcs.

    Attributes:
        has_grown: whether the last round has found a new column.
    """

    def __init__(self, job: Job, price: Floats, transforms: list[Transform]) -> None:
        self._outer, self._transforms, self.has_grown = job, transforms, True
        for transform in transforms:
            price = transform.lower_prices(price)
        form = transforms[-1].inner if transforms else job.form
        self._job = replace(job, form=form, oracle=pricer_for(form, "cpu"), start_price=price)
        self._pool, self._proof, *_ = first_routing(self._job, aggregated=False)
        self._mix: Mix | None = None

    @classmethod
    def begun(cls, job: Job, price: Floats) -> "ColumnGeneration | None":
        """Start from the shortest paths at these prices. Return None if the problem has no such LP."""
        transforms = as_arcs(job.form, "cpu") if goal_of(job.form.goal).is_linear else None
        return (
            None if transforms is None or (transforms and not job.is_linear) else cls(job, price, transforms)
        )

    def advanced(self, proof: Proof) -> Proof:
        """Take one round, and return the proof with its flow, bound or certificate where that is better."""
        job, last, columns = self._job, self._mix, len(self._pool)
        is_likely_full = job.first_price > 0 if last is None else last.is_tight
        own = self._proof if job.is_linear else proof
        self._pool, own, self._mix = column_round(job, self._pool, own, is_likely_full, job.first_price, last)
        self._proof, self.has_grown = own, len(self._pool) > columns
        return self._joined(proof) if job.is_linear else own

    def _joined(self, proof: Proof) -> Proof:
        own, rows = self._proof, len(proof.price)
        if own.certificate is not None:
            return proof if proof.flow is not None else replace(proof, certificate=own.certificate[:rows])
        bounds = Bounds.of_minimum(own.objective, own.lower_bound)
        for transform in reversed(self._transforms):
            bounds = transform.lift_bounds(bounds, own.flow)
        is_maximised = self._outer.form.goal.is_maximised
        objective, bound = (-bounds.objective, -bounds.upper_bound) if is_maximised else bounds[:2]
        if own.flow is not None and objective < proof.objective:
            answer = Answer(0 * own.flow, own.flow, own.routes)
            for transform in reversed(self._transforms):
                answer = transform.lift(answer)
            proof = replace(
                proof, objective=objective, flow=answer.load, routes=answer.flows, unmet=answer.unmet
            )
        return proof.with_bound(bound, own.price[:rows])
