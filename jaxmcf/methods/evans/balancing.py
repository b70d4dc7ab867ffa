"""The doubly constrained gravity model at given costs.

    trips[i, j] = productions[i] * attractions[j] / total * exp(a[i] + b[j] - beta * cost[i, j])

Each row is scaled to its productions, which gives `a`. Furness's steps bring `b` near, and Newton's end it.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf.linalg.algebra import NUMPY, TINY
from jaxmcf.linalg.conjugate_gradients import conjugate_gradients
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import EntryError

ACCURACY, ENOUGH = (
    1e-14,
    1e-10,
)  # the error in the attractions to aim at and to accept, as shares of all trips
NEAR = 0.1  # with a smaller error, Newton's method takes over
MOST_STEPS, LONGEST_STEP, CG_ACCURACY = 1000, 2.0, 1e-2


class Balanced(NamedTuple):
    """A matrix that meets its trip ends."""

    trips: Floats  # [zones, zones]
    log_factors: Floats  # [2, zones]: a and b


def balanced(disutility: Floats, productions: Floats, attractions: Floats, guess: Floats) -> Balanced:
    """Return the model at `disutility = beta * cost`, from a `guess` of b.

    Raises:
        EntryError: for a zone whose trip ends cannot be met over the cells of finite cost.
    """
    trips, log_factors = np.zeros(disutility.shape), np.zeros((2, len(guess)))
    rows, columns = np.flatnonzero(productions), np.flatnonzero(attractions)
    if not len(rows):
        return Balanced(trips, log_factors)
    starts, ends, total = productions[rows], attractions[columns], productions.sum()
    utility = np.log(ends / total) - disutility[np.ix_(rows, columns)]
    for zones, axis, what in ((rows, 1, "productions"), (columns, 0, "attractions")):
        for zone in zones[utility.max(axis=axis) == -np.inf][:1].tolist():
            raise EntryError(
                "zone", zone, f"it has {what}, but no path joins it to a zone that could match them"
            )
    b, last = guess[columns], np.inf
    for _ in range(MOST_STEPS):
        highest = (shifted := utility + b).max(axis=1)
        weight = np.exp(shifted - highest[:, None])
        share, a = weight / weight.sum(axis=1)[:, None], -highest - np.log(weight.sum(axis=1))
        arrived = starts @ share
        error = np.abs(arrived - ends).sum() / total
        if error <= ACCURACY or last / 2 < error <= ENOUGH:
            trips[np.ix_(rows, columns)] = starts[:, None] * share
            log_factors[0, rows], log_factors[1, columns] = a, b
            return Balanced(trips, log_factors)
        furness = np.log(ends / arrived.clip(TINY))
        is_near = error < min(NEAR, last) and np.abs(furness).max() < LONGEST_STEP
        b, last = b + (_newton_step(share, starts, ends) if is_near else furness), error
    zone = int(columns[np.abs(arrived - ends).argmax()])
    raise EntryError("zone", zone, "its attractions cannot be met from the zones that can reach it")


def _newton_step(share: Floats, starts: Floats, ends: Floats) -> Floats:
    arrived = starts @ share

    def product(change: Floats) -> Floats:
        return (1 + ENOUGH) * arrived * change - (starts * (share @ change)) @ share

    step = conjugate_gradients(
        product, ends - arrived, lambda own: own / arrived, CG_ACCURACY, len(ends), NUMPY
    )
    return step / max(1.0, np.ptp(step) / LONGEST_STEP)
