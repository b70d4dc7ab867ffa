"""Proofs of infeasibility. Where there is too much demand, prices grow towards a Farkas certificate."""

from dataclasses import replace

import numpy as np

from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats

THRESHOLDS = 0.5, 0.3, 0.1, 1e-2, 1e-4  # shares of the largest multiplier, below which the others are dropped


def with_certificate(job: Job, proof: Proof, multiplier: Floats, *, tries_cuts: bool = False) -> Proof:
    """Return the proof, with these multipliers as its certificate if one routing shows that they are one.

    Demand that would just reach a pole is infeasible too, and only a clean cut proves that. With
    `tries_cuts`, the `sparse_certificate` is sought as well.
    """
    if proof.flow is not None or not multiplier.any():
        return proof
    if _proves(job, multiplier):
        return replace(proof, certificate=multiplier)
    return replace(proof, certificate=sparse_certificate(job, multiplier)) if tries_cuts else proof


def sparse_certificate(job: Job, multiplier: Floats) -> Floats | None:
    """Return a certificate on as few rows as can be found, or None.

    For each threshold it tries the rows above that share of the largest multiplier: first as a cut, with all
    their multipliers 1, and then as they are.
    """
    for threshold in THRESHOLDS:
        is_large = multiplier > threshold * multiplier.max()
        for trial in (is_large.astype(np.float64), multiplier * is_large):
            if _proves(job, trial):
                return trial
    return None


def _proves(job: Job, multiplier: Floats) -> bool:
    return job.is_certificate(multiplier, job.oracle.route(job.zero_cost + multiplier).cost)
