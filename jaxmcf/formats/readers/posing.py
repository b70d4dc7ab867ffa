"""From a reader's `Contents` to the `Problem`: the options of `read` that suit any format."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.readers import scenario
from jaxmcf.formats.readers.candidates import read_candidates
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.objectives import build_problem
from jaxmcf.formats.readers.travel_times import PARAMETER_COLUMNS
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import ARC, COMMODITY, DEMAND, PATH, TURN, Floats, Label
from jaxmcf.model.classes import FACTOR_RANGE
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import link_ids, link_positions, provenance_of
from jaxmcf.model.objectives import COSTLESS
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.problem import Problem


class Changes(NamedTuple):
    """Those arguments of `read`, with its defaults."""

    objective: str | None = None
    demand_scale: float = 1.0
    toll_factor: float | None = None
    distance_factor: float | None = None
    undirected: bool = False
    background: Path | None = None
    penalty: float | None = None
    close: Iterable[Label] = ()
    bar_zones: bool = False
    default_capacity: float | None = None
    candidate_paths: Path | int | None = None
    max_hops: int | None = None


def posed(contents: Contents, changes: Changes) -> Problem:
    """Return the problem of `contents`, with its classes and these changes."""
    if contents.has_own_classes and changes.toll_factor is not None:
        contents, changes = (
            _at_one_toll_factor(contents, changes.toll_factor),
            changes._replace(toll_factor=None),
        )
    class_rows = contents.classes
    source_rows = {ARC: contents.arc_rows, DEMAND: contents.demand_rows, COMMODITY: contents.demand_rows}
    user_classes = None
    if class_rows is not None:
        class_demand, user_classes = scenario.with_classes(
            contents, class_rows, changes.objective == "fairness"
        )
        contents = replace(contents, max_hops=_class_hops(contents, class_demand))
        # Each class pays its own tolls, and the joined demand has no single file whose lines match it.
        contents = replace(contents, demand=class_demand, factors={**contents.factors, "toll": 0.0})
        del source_rows[DEMAND]
    elif isinstance(contents.demand, Demand) and contents.demand.user_class is not None:
        raise contents.demand_rows.text.error(None, "its rows name classes; give their table with --classes")
    surcharge = _surcharge(contents, changes.toll_factor, changes.distance_factor)
    _note_unapplied(contents, changes.objective, changes.toll_factor)
    contents = _with_path_limits(_with_capacities(contents, changes), changes)
    source_rows |= {} if contents.path_rows is None else {PATH: contents.path_rows}
    source_rows |= {} if contents.turns is None else {TURN: contents.turns.rows}
    with placing(source_rows):
        contents, objective = _changed(contents, changes), changes.objective or contents.objective
        background = _background(contents, changes.background)
        problem = build_problem(contents, objective, surcharge, background=background, classes=user_classes)
    if contents.path_rows is not None:
        _note_unlisted(problem, contents.path_rows)
    return problem


def _with_capacities(contents: Contents, changes: Changes) -> Contents:
    """Return `contents` with the default capacity on links that state none.

    Without one, warn if it matters.
    """
    rows, network = contents.arc_rows, contents.network
    lacks = contents.capacity == np.inf
    if not lacks.any():
        return contents
    lacks &= np.array([as_number(cell) != np.inf for cell in rows.cells("capacity")])
    lacks &= [arc not in provenance_of(network).connectors for arc in network.ids.tolist()]
    if not (count := len(set(link_ids(network)[lacks].tolist()))):
        return contents
    if changes.default_capacity is not None:
        notes.assumed(
            rows.text.place(), f"{count:,} links state no capacity, and have {changes.default_capacity:g}"
        )
        return replace(contents, capacity=np.where(lacks, changes.default_capacity, contents.capacity))
    if contents.expects_capacities or changes.objective in COSTLESS:
        links = len(set(link_ids(network).tolist()))
        guess = f"{count:,} of {links:,} links state no capacity, and have no limit"
        notes.assumed(rows.text.place(), f"{guess}; --default-capacity gives them one", warns=True)
    return contents


def _with_path_limits(contents: Contents, changes: Changes) -> Contents:
    """The user's candidate paths take the place of the file's. Of two hop limits, the lower holds."""
    if isinstance(changes.candidate_paths, Path):
        paths, rows = read_candidates(changes.candidate_paths, contents.network)
        contents = replace(contents, candidate_paths=paths, path_rows=rows)
    elif changes.candidate_paths is not None:
        contents = replace(contents, candidate_paths=changes.candidate_paths, path_rows=None)
    if changes.max_hops is None:
        return contents
    checks.setting(changes.max_hops, "max_hops", least=1, whole=True)
    return replace(
        contents,
        max_hops=np.minimum(np.inf if contents.max_hops is None else contents.max_hops, changes.max_hops),
    )


def _class_hops(contents: Contents, joined: Demand) -> Floats | None:
    """Return the hop limit of each entry of the classes' demand: that of its pair in the common one."""
    if contents.max_hops is None or not isinstance(common := contents.demand, Demand):
        return None
    of_pair = dict(
        zip(zip(common.origin, common.destination, strict=True), np.ravel(contents.max_hops), strict=True)
    )
    return np.array(
        [of_pair.get(pair, np.inf) for pair in zip(joined.origin, joined.destination, strict=True)]
    )


def _note_unlisted(problem: Problem, rows: Rows) -> None:
    if (lists := path_lists(problem)) is None:
        return
    moving = entries.moving_entries(problem)
    if len(lacking := moving[np.diff(lists.first)[moving] == 0]):
        who = f"{len(lacking):,} pairs with demand, such as {entries.entry_name(problem, lacking[0])}"
        notes.assumed(rows.text.place(), f"it allows no path for {who}", warns=True)


def _at_one_toll_factor(contents: Contents, factor: float) -> Contents:
    """Return `contents` with classes to all of which a unit of toll costs `factor`."""
    checks.setting(factor, "toll_factor", most=checks.LARGEST)
    assert contents.classes is not None
    if factor and FACTOR_RANGE[0] <= 1 / factor <= FACTOR_RANGE[1]:  # tolls then keep their unit, for skims
        value_of_time = np.full(len(contents.classes), 1 / factor)
        return replace(contents, classes=contents.classes.with_numbers(value_of_time=value_of_time))
    tolls = {
        name: np.multiply(factor, toll, toll.copy(), where=toll < np.inf)
        for name, toll in contents.class_tolls.items()
    }
    classes = contents.classes.with_numbers(value_of_time=np.ones(len(contents.classes)))
    return replace(contents, classes=classes, class_tolls=tolls)


def _background(contents: Contents, file: Path | None) -> Floats | None:
    """Return the load in this file; or else the network's own, which goes when its arc is closed."""
    if file is not None:
        return scenario.read_arc_values(file, contents.network, "background")
    if (load := contents.column("background")) is None:
        return None
    if count := np.count_nonzero(load[contents.cost == np.inf]):
        notes.unused(
            contents.arc_rows.text.place(), f"not using the background load of {count:,} closed arcs"
        )
    return np.where(contents.cost == np.inf, 0.0, load)


def _note_unapplied(contents: Contents, objective: str | None, toll_factor: float | None) -> None:
    """Note the columns that only an option would bring in, where the user has not said either way."""
    rows = contents.arc_rows
    is_toll_unset = toll_factor is None and contents.classes is None and not contents.factors.get("toll")
    if is_toll_unset and any(as_number(cell) > 0 for cell in rows.cells("toll")):
        remedy = "--toll-factor gives what a unit of toll costs, and --classes the values of time"
        # A format that states a factor of 0 means that its tolls do not count.
        notes.unused(
            rows.text.place(), f"not using its tolls; {remedy}", warns="toll" not in contents.factors
        )
    given = [repr(name) for name in ("function", *PARAMETER_COLUMNS) if any(rows.cells(name))]
    if given and objective is None and contents.objective == "linear":
        remedy = "travel times need --objective equilibrium"
        notes.unused(rows.text.place(), f"not using {', '.join(given)} under linear costs; {remedy}")


def _surcharge(
    contents: Contents, toll_factor: float | None, distance_factor: float | None
) -> Floats | float:
    """Return `toll_factor * toll + distance_factor * length` by arc. None stands for the file's factor."""
    total: Floats | float = 0.0
    for column, option, factor in (
        ("toll", "toll_factor", toll_factor),
        ("length", "distance_factor", distance_factor),
    ):
        checks.setting(factor or 0.0, option, most=checks.LARGEST)
        weight = contents.factors.get(column, 0.0) if factor is None else factor
        values = contents.column(column) if weight else None
        if values is not None:
            total = total + weight * values
        elif factor:
            raise contents.arc_rows.text.error(None, f"its arcs have no {column} column; leave out {option}")
    return total


def _changed(contents: Contents, changes: Changes) -> Contents:
    """Return a copy of `contents` with these changes."""
    network, demand, cost, penalty = contents.network, contents.demand, contents.cost.copy(), changes.penalty
    cost[link_positions(network, changes.close)] = np.inf
    if changes.bar_zones and not network.zones:
        raise contents.arc_rows.text.error(None, "this network names no zones; leave out bar_zones")
    if changes.bar_zones:
        barred = dict.fromkeys([*network.no_through.tolist(), *network.zones.values()])
        network = replace(network, no_through=checks.labels(barred, "zones", checks.NODE))
    if penalty is not None:
        checks.setting(penalty, "penalty", most=checks.LARGEST)
        if isinstance(demand, Commodities):
            raise contents.arc_rows.text.error(
                None, "a penalty needs origin-destination demand; leave it out"
            )
        file_penalty = np.inf if demand.penalty is None else demand.penalty
        demand = replace(demand, penalty=np.where(file_penalty < np.inf, file_penalty, penalty))
    if changes.undirected:
        network = replace(network, undirected=np.ones(len(cost), np.bool_))
    if changes.demand_scale != 1:
        demand = _scaled(demand, changes.demand_scale)
    return replace(contents, network=network, demand=demand, cost=cost)


def _scaled(demand: Demand | Commodities, scale: float) -> Demand | Commodities:
    """Return the demand with every amount or supply multiplied by `scale`."""
    if isinstance(demand, Demand):
        return replace(demand, amount=scenario.scaled(demand.amount, scale))
    supply = {
        name: {node: scale * amount for node, amount in by_node.items()}
        for name, by_node in demand.supply.items()
    }
    return replace(demand, supply=supply)
