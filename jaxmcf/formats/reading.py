"""A file, in whichever format, as a Problem."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmcf.formats import canad, dimacs, four_files, planar, tables, telecom, tntp
from jaxmcf.formats.contents import Contents, Options
from jaxmcf.formats.rows import placing
from jaxmcf.formats.text import load
from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, COMMODITY, DEMAND
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs import BPR, Kleinrock, Linear
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem

FORMATS = (tntp, dimacs, four_files, canad, tables, telecom, planar)  # the more distinctive first
OBJECTIVES = ("linear", "kleinrock", "equilibrium", "system-optimum")


def read(
    network: str | os.PathLike[str],
    demand: str | os.PathLike[str] | None = None,
    *,
    objective: str | None = None,
    demand_scale: float = 1.0,
    through_zones: bool = False,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    undirected: bool = False,
) -> Problem:
    """Read a problem. The format is told from the content, gzipped or not.

    Args:
        demand: by default, the file that the format's convention puts beside the network.
        objective: by default `equilibrium` for TNTP, else `linear`.
        demand_scale: multiplies all demand.
        through_zones: let routes cross the zones below TNTP's FIRST THRU NODE.
        toll_factor, distance_factor: what a unit of a TNTP link's toll and length adds to its cost.
            By default the file's own <TOLL FACTOR> and <DISTANCE FACTOR>, else 0.
        undirected: take each arc as an edge whose two directions share its capacity or delay.
    """
    checks.setting(demand_scale, "demand_scale", most=checks.LARGEST)
    factors = {"toll_factor": toll_factor, "distance_factor": distance_factor}
    for name, factor in factors.items():
        checks.setting(factor or 0.0, name, most=checks.LARGEST)
    text = load(Path(network))
    reader = next((reader for reader in FORMATS if reader.recognises(text)), None)
    if reader is None:
        known = "planar/grid, telecom, TNTP, DIMACS or Canad data, a .nod, or a table with tail and head"
        raise text.error(next(text.rows(), (1,))[0], f"not a format that jaxmcf knows; expected {known}")
    for name, factor in factors.items():
        if factor and reader is not tntp:
            raise text.error(None, f"this format has no tolls or lengths; leave out {name}")
    options = Options(None if demand is None else Path(demand), through_zones, toll_factor, distance_factor)
    contents = reader.read(text, options)
    with placing({ARC: contents.arc_rows, DEMAND: contents.demand_rows, COMMODITY: contents.demand_rows}):
        if undirected:
            contents = replace(contents, network=replace(contents.network, undirected=True))
        return _problem(contents, objective or contents.objective, demand_scale)


def _problem(contents: Contents, objective: str, demand_scale: float) -> Problem:
    if objective not in OBJECTIVES:
        path, choices = contents.arc_rows.text.path, ", ".join(OBJECTIVES)
        raise InputError(f"{path}: the objective {objective!r} is not available; choose from {choices}")
    demand = contents.demand
    if demand_scale != 1:
        demand = _scaled(demand, demand_scale)
    if objective == "linear":
        cost = Linear(Linear(contents.cost).unit_cost + contents.surcharge)
        return Problem(contents.network, demand, cost, contents.capacity, bundles=contents.bundles)
    rows = contents.arc_rows
    if objective == "kleinrock":
        if np.isinf(contents.capacity).all() or np.any(contents.surcharge):
            raise rows.text.error(None, "Kleinrock delay needs capacities, and takes no tolls or lengths")
        is_open = Linear(contents.cost).unit_cost < np.inf
        if isinstance(demand, Commodities):
            demand = replace(demand, cost=np.where(demand.cost < np.inf, 0.0, np.inf))
        delay = Kleinrock(np.where(is_open, contents.capacity, 0.0))
        return Problem(contents.network, demand, delay, bundles=contents.bundles)
    if isinstance(demand, Commodities):
        raise rows.text.error(
            None, f"{objective} needs origin-destination demand; choose linear or kleinrock"
        )
    usual = BPR(1, 1)
    alpha, beta = (
        rows.numbers(column, empty=float(default)) if column in rows.columns else default
        for column, default in zip(contents.bpr_columns, (usual.alpha, usual.beta), strict=True)
    )
    times = BPR(contents.cost, contents.capacity, alpha, beta, contents.surcharge)
    return Problem(
        contents.network, demand, times, objective=None if objective == "equilibrium" else objective
    )


def _scaled(demand: Demand | Commodities, scale: float) -> Demand | Commodities:
    if isinstance(demand, Demand):
        return replace(demand, amount=demand.amount * scale)
    supplies = demand.supply.items()
    return replace(
        demand,
        supply={name: {node: scale * amount for node, amount in own.items()} for name, own in supplies},
    )
