"""From a file's `Contents` and the name of an objective to the cost function and the `Problem`.

A file gives each arc a cost and a capacity. The objective decides what they mean:

    objective                     cost                              capacity
    linear                        unit cost                         hard limit
    congestion, throughput,       closes an arc, if inf, and        hard limit
    fairness                      chooses among the optima
    kleinrock                     only closes an arc, if inf        pole of the delay
    equilibrium, system-optimum   free-flow time                    the volume-delay function's
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.travel_times import travel_times
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.classes import UserClass
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs.base import Cost
from jaxmcf.model.costs.kleinrock import Kleinrock
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.costs.travel_time import TRAFFIC_OBJECTIVES
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import provenance_of, with_provenance
from jaxmcf.model.objectives import COSTLESS
from jaxmcf.model.problem import Problem

OBJECTIVES = ("linear", "kleinrock", *TRAFFIC_OBJECTIVES, *COSTLESS)
_IMPLIED_BY_COST = ("linear", "kleinrock", "equilibrium")  # for these, `Problem` takes no `objective`


def build_problem(
    contents: Contents,
    objective: str,
    surcharge: Floats | float,
    *,
    background: Floats | None = None,
    classes: Mapping[Label, UserClass] | None = None,
) -> Problem:
    """Return the problem that `contents` poses under an objective.

    Args:
        contents: what a reader found.
        objective: one of `OBJECTIVES`.
        surcharge: what tolls and distance add to each arc's cost for a unit of flow.
        background: the load that is on each arc already.
        classes: the classes of users that the demand names.

    Raises:
        InputError: if the objective is unknown, or does not suit the contents.
    """
    path, demand = contents.arc_rows.text.path, contents.demand
    if objective not in OBJECTIVES:
        choices = ", ".join(OBJECTIVES)
        raise InputError(f"{path}: the objective {objective!r} is not available; choose from {choices}")
    cost: Cost
    hard_capacity = None
    if objective in ("linear", *COSTLESS):
        file_cost = Linear(contents.cost)  # checked by itself, so that a fault quotes the file's number
        cost = Linear(file_cost.unit_cost + surcharge)
        hard_capacity = contents.capacity
        if np.any(surcharge):
            provenance = replace(
                provenance_of(contents.network), surcharged=(cost.unit_cost, file_cost.unit_cost)
            )
            contents = replace(contents, network=with_provenance(contents.network, provenance))
        if objective == "linear" and isinstance(demand, Demand) and not cost.unit_cost.any():
            advice = "so any feasible flow is optimal; the objectives congestion and kleinrock say more"
            notes.assumed(path, f"every arc costs 0, {advice}", warns=True)
    elif objective == "kleinrock":
        cost = _kleinrock_cost(contents, surcharge)
        if isinstance(demand, Commodities):  # their own costs only say which arcs are barred to them
            demand = replace(demand, cost=np.where(demand.cost < np.inf, 0.0, np.inf))
    elif isinstance(demand, Commodities):
        complaint = f"{objective} needs origin-destination demand; choose linear or kleinrock"
        raise contents.arc_rows.text.error(None, complaint)
    else:
        cost = travel_times(contents, surcharge)
    return Problem(
        contents.network,
        demand,
        cost,
        hard_capacity,
        objective=None if objective in _IMPLIED_BY_COST else objective,
        bundles=contents.bundles,
        classes=classes,
        background=0.0 if background is None else background,
        candidate_paths=contents.candidate_paths,
        max_hops=contents.max_hops,
        turns=contents.turns and contents.turns.turns,
    )


def _kleinrock_cost(contents: Contents, surcharge: Floats | float) -> Kleinrock:
    """Return the Kleinrock delay with a pole at each capacity. An arc of infinite cost stays closed."""
    if np.isinf(contents.capacity).all() or np.any(surcharge):
        raise contents.arc_rows.text.error(
            None, "Kleinrock delay needs capacities, and takes no tolls or lengths"
        )
    is_open = Linear(contents.cost).unit_cost < np.inf
    return Kleinrock(np.where(is_open, contents.capacity, 0.0))
