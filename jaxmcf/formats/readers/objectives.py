"""From a file's `Contents` and the name of an objective to the cost function and the `Problem`.

A file gives each arc a cost and a capacity. The objective decides what they mean:

    objective                     cost                              capacity
    linear                        unit cost                         hard limit
    congestion, throughput,       closes an arc, if inf, and        hard limit
    fairness, max-min             chooses among the optima
    kleinrock                     only closes an arc, if inf        pole of the delay
    equilibrium, system-optimum   free-flow time                    the volume-delay function's
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from jaxmcf.formats import notes
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.rows import Rows
from jaxmcf.model.checks import Floats
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.constraints import SideConstraints
from jaxmcf.model.costs.base import Cost
from jaxmcf.model.costs.kleinrock import Kleinrock
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.costs.named import FUNCTIONS, defaults
from jaxmcf.model.costs.per_arc import PerArc
from jaxmcf.model.costs.travel_time import TRAFFIC_OBJECTIVES, TravelTime
from jaxmcf.model.network import provenance_of, with_provenance
from jaxmcf.model.objectives import COSTLESS_GOALS
from jaxmcf.model.problem import Problem

OBJECTIVES = ("linear", "kleinrock", *TRAFFIC_OBJECTIVES, *COSTLESS_GOALS)
_IMPLIED_BY_COST = ("linear", "kleinrock", "equilibrium")  # for these, `Problem` takes no `objective`
CONICAL_BETA_TOLERANCE = 1e-3  # relative; a file's beta is rounded


def build_problem(contents: Contents, objective: str, surcharge: Floats | float, **more: Any) -> Problem:
    """Return the problem that `contents` poses under one of `OBJECTIVES`.

    `surcharge` is what tolls and distance add to each arc's cost, and `more` are arguments of `Problem`.
    """
    text, network, demand, hard_capacity = contents.arc_rows.text, contents.network, contents.demand, None
    cost: Cost
    if objective in ("linear", *COSTLESS_GOALS):
        file_cost = Linear(contents.cost)  # checked by itself, so that a fault quotes the file's number
        cost, hard_capacity = Linear(file_cost.unit_cost + surcharge), contents.capacity
        if np.any(surcharge):
            surcharged = cost.unit_cost, file_cost.unit_cost
            network = with_provenance(network, replace(provenance_of(network), surcharged=surcharged))
        if objective == "linear" and not isinstance(demand, Commodities) and not cost.unit_cost.any():
            advice = "so any feasible flow is optimal; the objectives congestion and kleinrock say more"
            notes.assumed(text.path, f"every arc costs 0, {advice}")
    elif objective == "kleinrock":
        if np.isinf(contents.capacity).all() or np.any(surcharge):
            raise text.error(None, "Kleinrock delay needs capacities, and takes no tolls or lengths")
        cost = Kleinrock(np.where(Linear(contents.cost).unit_cost < np.inf, contents.capacity, 0.0))
        if isinstance(demand, Commodities):  # their own costs only say which arcs are barred to them
            demand = replace(demand, cost=np.where(demand.cost < np.inf, 0.0, np.inf))
    elif isinstance(demand, Commodities):
        raise text.error(None, f"{objective} needs origin-destination demand; choose linear or kleinrock")
    else:
        cost = _travel_times(contents, surcharge)
    if len(bounded := np.flatnonzero(lower := contents.arc_rows.amounts("lower", 0.0))):
        if isinstance(demand, Commodities) and len(demand.names) == 1:
            demand = replace(demand, lower=lower)
        else:
            on_load, ids = sparse.eye_array(len(lower), format="csr")[bounded], network.ids[bounded]
            more["side_constraints"] = SideConstraints(on_load, lower=lower[bounded], names=ids)
    return Problem(
        network,
        demand,
        cost,
        hard_capacity,
        objective=None if objective in _IMPLIED_BY_COST else objective,
        bundles=contents.bundles,
        candidate_paths=contents.candidate_paths,
        max_hops=contents.max_hops,
        turns=contents.turns and contents.turns.turns,
        **more,
    )


def _travel_times(contents: Contents, surcharge: Floats | float) -> TravelTime:
    """Return each arc's function, by the column `function` and those of its parameters."""
    rows = contents.arc_rows
    names, choice = np.unique(_function_names(rows), return_inverse=True)
    functions = []
    for position, name in enumerate(names):
        own_rows, parameters = rows.select(own := np.flatnonzero(choice == position)), {}
        for parameter, default in defaults(name).items():
            parameters[parameter] = np.full(len(rows), float(default))
            parameters[parameter][own] = own_rows.optional(parameter, default)
        common = {"free_flow_time": contents.cost, "capacity": contents.capacity, "fixed_cost": surcharge}
        functions.append(FUNCTIONS[name](**common, **parameters))
    return functions[0] if len(functions) == 1 else PerArc(functions, choice)


def _function_names(rows: Rows) -> list[str]:
    """BPR with a `vdf_a` is modified BPR, and a conical function whose beta is its own is the general one."""
    names = np.array([word.lower().replace("ç", "c") or "bpr" for word in rows.cells("function")], object)
    rule = f"one of {', '.join(FUNCTIONS)}. If the column means something else, give --ignore function"
    rows.require(np.isin(names, [*FUNCTIONS]), "function", rule)
    names[(names == "bpr") & (rows.optional("vdf_a", 0.0) != 0)] = "modified_bpr"
    conical = rows.select(own := np.flatnonzero(names == "conical"))
    alpha, beta = conical.optional("alpha", defaults("conical")["alpha"]), conical.optional("beta")
    with np.errstate(all="ignore"):
        is_other = np.abs(beta * (2 * alpha - 2) / (2 * alpha - 1) - 1) > CONICAL_BETA_TOLERANCE
    names[own[is_other]] = "general_conical"
    return names.tolist()
