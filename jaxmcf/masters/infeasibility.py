"""Checks for infeasibility. Where there is too much demand, prices grow towards a Farkas certificate."""

from dataclasses import replace

import numpy as np

from jaxmcf.masters.columns import ColumnPool
from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats

THRESHOLDS = 0.5, 0.1, 1e-2, 1e-4  # shares of the largest multiplier, below which the others are dropped
CUT_THRESHOLD = 0.3  # the one that is tried when only a clean cut can be a proof
CHECK_PERIOD = 5  # steps between checks, while no flow is feasible
FIRST_CHECK = 2 * CHECK_PERIOD  # earlier prices say little
CUT_CHECK_PERIOD = 4 * CHECK_PERIOD  # that check takes two more routings


def check_infeasibility(job: Job, proof: Proof, multiplier: Floats) -> Proof:
    """The proof, with these multipliers as its certificate if one routing shows that they are one."""
    if proof.flow is not None or not multiplier.any() or not _proves(job, multiplier):
        return proof
    return replace(proof, certificate=multiplier)


def check_periodically(job: Job, pool: ColumnPool, proof: Proof, multiplier: Floats, steps: int) -> Proof:
    """`check_infeasibility` every few steps, unless the pool's own columns show that it would fail."""
    if proof.flow is not None or steps % CHECK_PERIOD or steps < FIRST_CHECK:
        return proof
    if job.is_certificate(multiplier, pool.min_cost(multiplier).sum()):
        proof = check_infeasibility(job, proof, multiplier)
    # Demand that would just reach a pole is infeasible too, and only a clean cut proves that.
    if not job.is_linear and steps % CUT_CHECK_PERIOD == 0 and proof.certificate is None:
        return replace(proof, certificate=sparse_certificate(job, multiplier, (CUT_THRESHOLD,)))
    return proof


def sparse_certificate(
    job: Job, multiplier: Floats, thresholds: tuple[float, ...] = THRESHOLDS
) -> Floats | None:
    """A certificate on as few rows as can be found, or None.

    For each threshold it tries the rows above that share of the largest multiplier: first as a cut, with all
    their multipliers 1, and then as they are.
    """
    for threshold in thresholds:
        is_large = multiplier > threshold * multiplier.max()
        for trial in (is_large.astype(np.float64), multiplier * is_large):
            if _proves(job, trial):
                return trial
    return None


def _proves(job: Job, multiplier: Floats) -> bool:
    return job.is_certificate(multiplier, job.oracle.route(job.zero_cost + multiplier).cost)
