"""Proofs of infeasibility. Where there is too much demand, prices grow towards a Farkas certificate."""

from collections import deque
from dataclasses import replace

import numpy as np

from jaxmcf.masters.job import Job
from jaxmcf.masters.proof import Proof
from jaxmcf.model.checks import Floats

THRESHOLDS = 0.5, 0.3, 0.1, 1e-2, 1e-4  # shares of the largest multiplier, below which the others are dropped
KEPT_ROUTINGS = 8


class Trials:
    """Tests of multipliers as certificates. The routings that have refuted some refute most others too."""

    def __init__(self) -> None:
        self._loads = deque[Floats](maxlen=KEPT_ROUTINGS)

    def proves(self, job: Job, multiplier: Floats) -> bool:
        """Whether these multipliers are a certificate. The job must have the same demand in each call."""
        if not all(job.is_certificate(multiplier, float(multiplier @ load)) for load in self._loads):
            return False
        routing = job.oracle.route(job.zero_cost + multiplier)
        if np.isfinite(routing.cost):
            self._loads.append(routing.flow)
        return job.is_certificate(multiplier, routing.cost)


def with_certificate(
    job: Job, proof: Proof, multiplier: Floats, trials: Trials | None = None, *, tries_cuts: bool = False
) -> Proof:
    """Return the proof, with these multipliers as its certificate if one routing shows that they are one.

    Demand that would just reach a pole is infeasible too, and only a clean cut proves that. With
    `tries_cuts`, the `sparse_certificate` is sought as well.
    """
    if proof.flow is not None or not multiplier.any():
        return proof
    if (trials := trials or Trials()).proves(job, multiplier):
        return replace(proof, certificate=multiplier)
    return replace(proof, certificate=sparse_certificate(job, multiplier, trials)) if tries_cuts else proof


def sparse_certificate(job: Job, multiplier: Floats, trials: Trials | None = None) -> Floats | None:
    """Return a certificate on as few rows as can be found, or None.

    For each threshold it tries the rows above that share of the largest multiplier: first as a cut, with all
    their multipliers 1, and then as they are.
    """
    trials = trials or Trials()
    for threshold in THRESHOLDS:
        is_large = multiplier > threshold * multiplier.max()
        for trial in (is_large.astype(np.float64), multiplier * is_large):
            if trials.proves(job, trial):
                return trial
    return None
