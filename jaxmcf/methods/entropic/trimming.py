"""A soft routing made feasible by shrinking only the walks that cross overloaded rows. It runs on the host.

A surcharge on an arc, in temperatures, shrinks each walk through it by `exp(-surcharge)`, as long as no pair
makes up for that on its other walks. So the result is a soft routing too, of smaller amounts.
"""

import numpy as np

from jaxmcf.masters.algebra import NUMPY
from jaxmcf.methods.entropic import tuning
from jaxmcf.methods.entropic.dual import Dual
from jaxmcf.methods.entropic.incumbent import trimming
from jaxmcf.model.checks import Floats
from jaxmcf.oracles.soft import SoftFlows, SoftRouting


def trimmed(dual: Dual, oracle: SoftFlows, routing: SoftRouting, load: Floats) -> tuple[SoftRouting, Floats]:
    """A part of this routing within every capacity, and its loads.

    A walk over several overloaded rows would shrink for each. So where overloads are large, a few rounds of
    Sinkhorn's scaling first share the surcharges out.
    """
    distance, surcharge = oracle.distances(routing), np.zeros(len(load))
    sent = oracle.amounts(routing, distance)[0]
    is_rough = np.maximum(trimming(dual, load, np), 0.0) @ load > tuning.ROUGH_TRIM * sent.sum()
    for rounds_left in range(tuning.TRIM_ROUNDS if is_rough else 0, -1, -1):
        excess = np.where(dual.is_capacity, trimming(dual, load, np), 0.0)
        surcharge = np.maximum(
            surcharge + (tuning.TRIM_STEP * excess if rounds_left else excess.clip(0)), 0.0
        )
        arc_cost = routing.arc_cost + dual.to_arcs(surcharge, NUMPY)
        kept = np.exp(
            np.where(sent > 0, distance - oracle.distances(routing._replace(arc_cost=arc_cost)), 0.0).clip(
                max=0
            )
        )
        part = SoftRouting(arc_cost, sent * kept, np.full(len(sent), np.inf))
        load = dual.to_rows(oracle.loading(part).flow, NUMPY)
    return part, load
