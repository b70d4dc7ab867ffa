"""From a reader's `Contents` to the `Problem`: the options of `read` that suit any format."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxmcf.formats import notes
from jaxmcf.formats.columns import as_number, as_numbers
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers import scenario, trip_ends
from jaxmcf.formats.readers.candidates import read_candidates
from jaxmcf.formats.readers.contents import Contents
from jaxmcf.formats.readers.objectives import OBJECTIVES, build_problem
from jaxmcf.formats.readers.reported import with_reported
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.model import checks, entries
from jaxmcf.model.checks import ARC, COMMODITY, DEMAND, PATH, TURN, Floats
from jaxmcf.model.classes import FACTOR_RANGE
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.costs.named import PARAMETERS
from jaxmcf.model.demand import Demand
from jaxmcf.model.network import link_ids, link_positions, provenance_of
from jaxmcf.model.objectives import goal_traits
from jaxmcf.model.path_lists import path_lists
from jaxmcf.model.problem import Problem


def posed(contents: Contents, options: Options) -> Problem:
    """Return the problem of `contents`, with its classes and the changes that the options make."""
    text, objective = contents.arc_rows.text, options.objective or contents.objective
    if objective not in OBJECTIVES:
        raise text.error(None, f"there is no objective {objective!r}; choose from {', '.join(OBJECTIVES)}")
    contents = with_reported(contents, options.counts)
    if contents.has_own_classes and options.toll_factor is not None:
        contents = _at_one_toll_factor(contents, options.toll_factor)
        options = replace(options, toll_factor=None)
    source_rows = {ARC: contents.arc_rows, DEMAND: contents.demand_rows, COMMODITY: contents.demand_rows}
    classes = None
    if contents.classes is not None:
        class_demand, classes = scenario.with_classes(
            contents, contents.classes, goal_traits(objective).is_maximised
        )
        contents = replace(contents, max_hops=_class_hops(contents, class_demand))
        # Each class pays its own tolls, and the joined demand has no single file whose lines match it.
        contents = replace(contents, demand=class_demand, factors={**contents.factors, "toll": 0.0})
        del source_rows[DEMAND]
    elif isinstance(contents.demand, Demand) and contents.demand.user_class is not None:
        raise contents.demand_rows.text.error(None, "its rows name classes; give their table with --classes")
    _ask_about_unapplied(contents, options, objective)
    contents = _with_path_limits(_with_capacities(contents, options), options)
    source_rows |= {} if contents.path_rows is None else {PATH: contents.path_rows}
    source_rows |= {} if contents.turns is None else {TURN: contents.turns.rows}
    with placing(source_rows):
        contents = _changed(contents, options)
        if options.trip_ends is not None:
            contents = replace(
                contents, demand=trip_ends.gravity_of(contents.demand_rows, contents.classes, options)
            )
        background, surcharge = _background(contents, options.background), _surcharge(contents, options)
        choice = {"logit": options.logit, "path_size": options.path_size}
        problem = build_problem(
            contents, objective, surcharge, background=background, classes=classes, **choice
        )
    if contents.path_rows is not None:
        _note_unlisted(problem, contents.path_rows)
    return problem


def _with_capacities(contents: Contents, options: Options) -> Contents:
    """Return `contents` with the default capacity on links that state none. With none, ask if it matters."""
    rows, network, lacks = contents.arc_rows, contents.network, contents.capacity == np.inf
    if not lacks.any():
        return contents
    lacks &= np.isnan(as_numbers(rows.cells("capacity")))
    lacks &= [arc not in provenance_of(network).connectors for arc in network.ids.tolist()]
    count, links = (len(set(own.tolist())) for own in (link_ids(network)[lacks], link_ids(network)))
    fact, default = f"{count:,} of {links:,} links state no capacity", options.default_capacity
    if count and default is not None:
        notes.assumed(rows.place(), f"{fact}, and have {default:g}")
        return replace(contents, capacity=np.where(lacks, default, contents.capacity))
    is_road = ["connector" not in kind.lower() for kind in rows.cells("facility")]
    matters = contents.expects_capacities and np.any(lacks & is_road)
    if matters or (count == links and not goal_traits(options.objective).has_cost):
        notes.ask(rows.place(), f"{fact}; --default-capacity gives them one, or inf for no limit")
    elif count:
        notes.assumed(rows.place(), f"{fact}, and have no limit; --default-capacity gives them one")
    return contents


def _with_path_limits(contents: Contents, options: Options) -> Contents:
    """The user's candidate paths take the place of the file's. Of two hop limits, the lower holds."""
    if isinstance(options.candidate_paths, Path):
        paths, rows = read_candidates(options.candidate_paths, contents.network)
        contents = replace(contents, candidate_paths=paths, path_rows=rows)
    elif options.candidate_paths is not None:
        contents = replace(contents, candidate_paths=options.candidate_paths, path_rows=None)
    if options.max_hops is None:
        return contents
    checks.setting(options.max_hops, "max_hops", least=1, whole=True)
    own = np.inf if contents.max_hops is None else contents.max_hops
    return replace(contents, max_hops=np.minimum(own, options.max_hops))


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
        notes.assumed(rows.place(), f"it allows no path for {who}")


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


def _background(contents: Contents, file: Path | None) -> Floats:
    """Return the load in this file; or else the network's own, which goes when its arc is closed."""
    if file is not None:
        return scenario.read_arc_values(file, contents.network, "background", np.zeros(len(contents.cost)))
    load = contents.arc_rows.amounts("background", 0.0)
    if count := np.count_nonzero(load[contents.cost == np.inf]):
        notes.unused(contents.arc_rows.place(), f"not using the background load of {count:,} closed arcs")
    return np.where(contents.cost == np.inf, 0.0, load)


def _ask_about_unapplied(contents: Contents, options: Options, objective: str) -> None:
    """Ask about the columns that only an option would bring in, where the user has not said either way."""
    rows, has_cost = contents.arc_rows, goal_traits(objective).has_cost and objective != "kleinrock"
    is_unset = options.toll_factor is None and contents.classes is None and not contents.factors.get("toll")
    if is_unset and any(as_number(cell or 0) for cell in rows.cells("toll")):
        remedy = "--toll-factor gives the cost of a unit, 0 for none; or --classes the values of time"
        note = notes.ask if has_cost and "toll" not in contents.factors else notes.unused
        note(rows.place(), f"its tolls have no value in the cost's unit; {remedy}")
    given = [name for name in ("function", *PARAMETERS) if any(rows.cells(name))]
    if given and options.objective is None and objective == "linear":
        remedy = "--objective equilibrium applies those, and --objective linear does not"
        notes.ask(rows.place(), f"it has travel times, with {', '.join(given)}; {remedy}")


def _surcharge(contents: Contents, options: Options) -> Floats | float:
    """Return `toll_factor * toll + distance_factor * length` by arc, by default at the file's factors."""
    rows = contents.arc_rows
    total: Floats | float = rows.optional("fixed_time", 0.0) if rows.has("fixed_time") else 0.0
    for column, option in (("toll", "toll_factor"), ("length", "distance_factor")):
        checks.setting((factor := getattr(options, option)) or 0.0, option, most=checks.LARGEST)
        if factor and not rows.has(column):
            raise rows.text.error(None, f"its arcs have no {column} column; leave out {option}")
        if (weight := contents.factors.get(column, 0.0) if factor is None else factor) and rows.has(column):
            total = total + weight * (rows.optional if column == "toll" else rows.amounts)(column, 0.0)
    return total


def _changed(contents: Contents, options: Options) -> Contents:
    """Return a copy of `contents` with these options."""
    network, demand, cost, penalty = contents.network, contents.demand, contents.cost.copy(), options.penalty
    cost[link_positions(network, options.close)] = np.inf
    if options.bar_zones and not network.zones:
        raise contents.arc_rows.text.error(None, "this network names no zones; leave out bar_zones")
    if options.bar_zones:
        barred = dict.fromkeys([*network.no_through.tolist(), *network.zones.values()])
        network = replace(network, no_through=checks.labels(barred, "zones", checks.NODE))
    if penalty is not None:
        checks.setting(penalty, "penalty", most=checks.LARGEST)
        if isinstance(demand, Commodities) or options.trip_ends:
            raise contents.arc_rows.text.error(None, "a penalty needs origin-destination demand")
        file_penalty = np.inf if demand.penalty is None else demand.penalty
        demand = replace(demand, penalty=np.where(file_penalty < np.inf, file_penalty, penalty))
    if options.undirected:
        network = replace(network, undirected=np.ones(len(cost), np.bool_))
    if options.demand_scale != 1:
        demand = _scaled(demand, options.demand_scale)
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
