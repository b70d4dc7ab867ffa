"""Which arcs get a price: those likely to be full at the optimum."""

import numpy as np

from jaxmcf.model.checks import Bools, Floats, Ints

ROOMY = 0.9  # the paper's eta 2: an arc may leave only when it is at most this full,
NEGLIGIBLE = 1e-4  # and its eta 3: when it holds at most this share of all capacity's worth


def stays_active(load: Floats, capacity: Floats, price: Floats) -> Bools:
    """All arrays are over the active arcs."""
    worth = price * capacity
    return (load > ROOMY * capacity) | (worth > NEGLIGIBLE * worth.sum())


def entering(load: Floats, capacity: Floats, active: Ints) -> Ints:
    """The overloaded arcs that have no price yet."""
    is_overloaded = load > capacity
    is_overloaded[active] = False
    return np.flatnonzero(is_overloaded)
