"""A solution's flow, split by origin, class, commodity or path."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.analysis.likely_split import reported_routes
from jaxmcf.model import entries, goods
from jaxmcf.model.checks import Floats, Ints, Label, Labels
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.movements import movements
from jaxmcf.model.network import directions, directions_to_arcs
from jaxmcf.model.problem import derived, named_movements
from jaxmcf.model.result import Result, Routes, problem_of, required_flow, required_routes

IN_USE = 1e-9  # a path with less than this share of its commodity is rounding


class TurnFlows(NamedTuple):
    """The turning volumes at the junctions that have turns: a row for every movement there.

    Attributes:
        from_id, to_id: the ids of the two arcs.
        node: the junction.
        penalty: as the objective counts it; inf for a ban.
        flow: the load that makes this turn.
    """

    from_id: Labels
    to_id: Labels
    node: Labels
    penalty: Floats
    flow: Floats


def turn_flows(result: Result) -> TurnFlows:
    """The movements at the junctions that have a listed turn. It has no rows if the problem has no turns."""
    problem = problem_of(result)
    network, (incoming, outgoing, penalty) = problem.network, movements(problem)
    arc, _, head = directions(network)
    table = reported_routes(result).by_movement() if len(penalty) else None
    if table is None and len(penalty):
        raise InputError("this solution was saved with other turns; load it with its own problem")
    flow = np.zeros(0) if table is None else table.sum(axis=0)
    columns = network.ids[arc[incoming]], network.ids[arc[outgoing]], network.nodes[head[incoming]]
    is_shown = np.isin(head[incoming], head[derived(problem, named_movements).incoming])
    return TurnFlows(*(column[is_shown] for column in (*columns, penalty, flow)))


def by_source(result: Result, backward: bool) -> sparse.csr_array:
    """[sources, arcs]: each source's load, as the method found it.

    With `backward`, only from head to tail.
    """
    network = problem_of(result).network
    return required_routes(result).by_source() @ directions_to_arcs(network, backward=backward)


def by_origin(result: Result, backward: bool) -> sparse.csr_array:
    """[nodes, arcs]: the load from each origin, over all classes."""
    problem = problem_of(result)
    if not isinstance(problem.demand, Demand):
        raise InputError("this problem has Commodities, not origins; use flow_by_commodity()")
    nodes = len(problem.network.nodes)
    over_classes = sparse.hstack(
        [sparse.eye_array(nodes)] * (entries.source_count(problem) // nodes), format="csr"
    )
    return over_classes @ by_source(result, backward)


def by_commodity(result: Result, backward: bool) -> sparse.csr_array:
    """[commodities, arcs]: the flow of each of `Commodities`."""
    if isinstance(problem_of(result).demand, Demand):
        raise InputError("this problem has a Demand; use flow_by_origin(), or paths() for each entry")
    return sparse.diags_array(1 / goods.sizes(problem_of(result))[:, 0], format="csr") @ by_source(
        result, backward
    )


def supplied(result: Result) -> Floats:
    """[commodities, nodes]: the supplies as the flow uses them."""
    if isinstance((problem := problem_of(result)).demand, Demand):
        raise InputError("this problem has a Demand, not supplies")
    return goods.used_supplies(problem, required_routes(result).by_source()) / goods.sizes(problem)


def side_values(result: Result) -> Floats:
    """[side constraints]: the value of each at the result's flow."""
    if (side := problem_of(result).side_constraints) is None:
        return np.zeros(0)
    value = np.zeros(len(side.names)) if side.on_load is None else side.on_load @ required_flow(result)
    return (
        value
        if side.on_flow is None
        else value + side.on_flow @ by_commodity(result, False).toarray().ravel()
    )


def by_class(result: Result) -> dict[Label, Floats]:
    """Each class's vehicles on each arc."""
    problem = problem_of(result)
    if problem.classes is None:
        raise InputError("this problem has no classes; use solution.flow")
    nodes = len(problem.network.nodes)
    table = reported_routes(result).by_source() @ directions_to_arcs(problem.network)
    return {
        name: table[position * nodes : (position + 1) * nodes].sum(axis=0) / user_class.equivalents
        for position, (name, user_class) in enumerate(problem.classes.items())
    }


def dispersion(result: Result, routes: Routes) -> Ints:
    """For each demand entry or commodity, the number of its paths in use in this split of the flow."""
    paths, count = routes.paths(), entries.entry_count(problem_of(result))
    entry, flow = paths.commodity[paths.commodity >= 0], paths.flow[paths.commodity >= 0]
    return np.bincount(entry[flow > IN_USE * np.bincount(entry, flow, count)[entry]], minlength=count)
