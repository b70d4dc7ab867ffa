"""How much a pair sends at a distance, in Numba. All is in units of the temperature.

Each pair has a `penalty`. Usually that is what an unmet unit costs, and the pair takes the soft minimum of
the two. Under fairness it is the weight w of the utility `w log(sent)`, and the pair sends `w / distance`, up
to its amount.
"""

from typing import NamedTuple

import numpy as np

from jaxmcf_kernels.base.arrays import Floats
from jaxmcf_kernels.runtime.jit import always_compiled, kernel, loop


class DemandFunction(NamedTuple):
    """What the pairs want. The arrays are by entry."""

    amount: Floats
    penalty: Floats
    is_fair: bool


class Response(NamedTuple):
    """One pair's answer to its distance."""

    value: float  # the least that it can pay, with its penalties
    sent: float
    unmet: float
    penalties: float  # under fairness, minus its utility
    variance: float  # how fast `sent` falls with the distance
    threshold: float  # a growth of `penalty` by the share g offsets a rise in distance of g times this


@loop
def respond(demand_function: DemandFunction, entry: int, distance: float, reach: float) -> Response:
    """An option that costs `reach` more than the other gets nothing, so 0 gives the plain minimum."""
    amount, penalty = demand_function.amount[entry], demand_function.penalty[entry]
    if demand_function.is_fair:
        if distance == np.inf:
            return Response(np.inf, 0.0, amount, np.inf, 0.0, 0.0)
        sent = penalty / distance if amount * distance > penalty else amount
        lost = -penalty * np.log(sent)
        return Response(
            sent * distance + lost,
            sent,
            amount - sent,
            lost,
            sent / distance if sent < amount else 0.0,
            distance,
        )
    if abs(distance - penalty) < reach:
        odds = np.exp(penalty - distance)
        sent, unmet = amount * odds / (1 + odds), amount / (1 + odds)
        return Response(
            amount * (penalty - np.log1p(odds)), sent, unmet, unmet * penalty, sent / (1 + odds), penalty
        )
    if distance < penalty:
        return Response(amount * distance, amount, 0.0, 0.0, 0.0, penalty)
    return Response(amount * penalty, 0.0, amount, amount * penalty, 0.0, penalty)


@always_compiled
@kernel
def amounts_sent(demand_function: DemandFunction, distance: Floats, reach: float) -> tuple[Floats, Floats]:
    """What each entry sends at these distances, and what it leaves unmet."""
    sent, unmet = np.zeros(len(distance)), np.zeros(len(distance))
    for entry in range(len(distance)):
        if demand_function.amount[entry] > 0.0:
            _, sent[entry], unmet[entry], _, _, _ = respond(demand_function, entry, distance[entry], reach)
    return sent, unmet
