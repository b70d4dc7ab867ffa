"""A problem's arcs, demand, limits and cost, copied into a standard form.

That form is only the start: it ignores undirected edges, zones, classes, limits on paths and background load,
each of which a transform then adds.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from jaxmcf.formulation.costs.lowering import arc_cost, flow_cost
from jaxmcf.formulation.form import (
    CommodityDemand,
    Logit,
    PairDemand,
    Ranks,
    RowKind,
    Rows,
    StandardForm,
    Utility,
)
from jaxmcf.model import entries, goods
from jaxmcf.model.checks import Floats, unbroadcast
from jaxmcf.model.commodities import Commodities, OwnData
from jaxmcf.model.constraints import SideConstraints, bundle_matrix, largest_coefficients
from jaxmcf.model.gravity import Gravity, TripEnds, trip_ends
from jaxmcf.model.path_lists import empty_costs, path_bias, path_lists
from jaxmcf.model.problem import Problem, derived, has_stages, problem_goal, routes_on_paths
from jaxmcf_kernels.base.graph import Graph
from jaxmcf_kernels.paths.path_lists import spelled_out

CHARGED_AND_EARNED = np.array([1.0, -1.0])  # the linear costs of the two rows of kind OWN_COST


def stated(problem: Problem, *, by_origin: bool = False) -> StandardForm:
    """The rows are the arcs, the bundles, the side constraints, and two for `Commodities`' own costs.

    A `Demand` becomes one commodity for each origin if a loop could pay, or if `by_origin` asks for that.
    """
    network, arcs = problem.network, len(problem.capacity)
    rows, by_arc = _rows(problem)
    cost = arc_cost(problem).with_rows(np.zeros(len(rows) - arcs))
    demand: PairDemand | CommodityDemand
    if isinstance(problem.demand, Commodities):
        own = goods.load_data(problem)
        if problem.demand.lower.any():
            rows = replace(rows, forced=np.where(rows.is_capacity, own.lower.sum(0) @ by_arc, 0.0))
        rows += Rows.plain(RowKind.OWN_COST, np.full(2, np.inf))
        cost = cost.with_rows(CHARGED_AND_EARNED)
        by_arc.resize(arcs, len(rows))
        demand = _commodities(problem, own, rows)
    else:
        demand = _pairs(problem)
        if by_origin or not routes_on_paths(problem):
            demand = demand.by_origin(len(network.nodes), arcs)
    graph = Graph(len(network.nodes), network.tail_index.copy(), network.head_index.copy())
    goal = problem_goal(problem)
    tie_cost = None if goal.has_cost else derived(problem, tie_costs)
    form = StandardForm(graph, demand, rows, np.arange(arcs), by_arc, cost, goal, flow_cost(problem))
    return replace(form, tie_cost=tie_cost, logit=_logit(problem), gravity=_gravity(problem))


def _logit(problem: Problem) -> Logit | None:
    if problem.logit is None or (lists := path_lists(problem)) is None:
        return None if problem.logit is None else Logit(problem.logit, np.zeros(0))
    return Logit(
        problem.logit, path_bias(problem, lists.pair(), *spelled_out(lists, np.arange(len(lists.path))))
    )


def _gravity(problem: Problem) -> TripEnds | None:
    if not isinstance(problem.demand, Gravity):
        return None
    ends, load = (
        trip_ends(problem.demand),
        entries.equivalents(problem)[:: len(problem.demand.zones) ** 2, None],
    )
    return ends._replace(productions=ends.productions * load, attractions=ends.attractions * load)


def tie_costs(problem: Problem) -> Floats:
    """[arcs]: the costs that choose among optimal flows. If none is above 0, all are 1."""
    cost = np.nan_to_num(empty_costs(problem), posinf=0.0)
    return cost if cost.any() else cost + 1


def split_prices(rows: Rows, price: Floats) -> tuple[Floats, Floats, Floats]:
    """A stated form's prices as the user's: for the arcs, the bundles and the side constraints.

    The last are negative at lower bounds.
    """
    upper, lower = rows.side_pairs
    return price[rows.is_arc], price[rows.kind == RowKind.BUNDLE], price[upper] - price[lower]


def joined_prices(rows: Rows, arc: Floats, bundle: Floats, side: Floats) -> Floats:
    """The reverse of `split_prices`. A row with no limit gets no price."""
    price, (upper, lower) = np.zeros(len(rows)), rows.side_pairs
    price[rows.is_arc], price[rows.kind == RowKind.BUNDLE] = arc, bundle
    price[upper], price[lower] = side.clip(0), (-side).clip(0)
    return np.where(rows.limit < np.inf, price, 0.0)


def _rows(problem: Problem) -> tuple[Rows, sparse.csr_array]:
    """Return the rows of the arcs, bundles and side constraints, and their [arcs, rows] coefficients."""
    arcs, bundles, side = len(problem.capacity), problem.bundles, problem.side_constraints
    rows, matrices = Rows.plain(RowKind.ARC, problem.capacity.copy()), [sparse.eye_array(arcs, format="csr")]
    if bundles is not None:
        rows += Rows.plain(RowKind.BUNDLE, bundles.capacity)
        matrices.append(bundle_matrix(bundles, arcs))
    if side is not None:
        unit, bounds = np.tile(largest_coefficients(side), 2), np.append(side.upper, -side.lower)
        least_scale = unit * entries.largest_amount(problem)
        rows += replace(Rows.plain(RowKind.SIDE, bounds), unit=unit, least_scale=least_scale)
        matrices.append(_both_bounds(side, side.on_load, arcs))
    return rows, matrices[0] if len(matrices) == 1 else sparse.vstack(matrices, format="csr").T.tocsr()


def _both_bounds(side: SideConstraints, matrix: sparse.csr_array | None, width: int) -> sparse.csr_array:
    if matrix is None:
        return sparse.csr_array((2 * len(side.names), width))
    return sparse.vstack((matrix, -matrix), format="csr")


def _pairs(problem: Problem) -> PairDemand:
    amount, goal, utility, ranks = entries.wanted(problem), problem_goal(problem), None, None
    if goal.has_utility:
        weight = entries.weights(problem)
        utility = Utility(weight, math.fsum(weight), entries.amounts(problem) == np.inf)
    if has_stages(problem):
        rank, share = entries.ranks(problem), entries.weights(problem) * entries.equivalents(problem)
        priorities = int(rank[entries.moving_entries(problem)].max(initial=0)) + 1
        ranks = Ranks(rank, priorities, share if goal.is_lexicographic else None)
    return PairDemand(
        problem.origin_index,
        problem.destination_index,
        amount,
        entries.penalties(problem),
        entries.source_index(problem),
        entries.source_count(problem),
        utility,
        ranks=ranks,
    )


def _commodities(problem: Problem, own: OwnData, rows: Rows) -> CommodityDemand:
    """Charges and earnings get a row each, so that each row's terms have one sign and do not cancel."""
    count, side, is_open = len(own.cost), problem.side_constraints, unbroadcast(own.cost) < np.inf
    is_all_open, is_open = is_open.all(), np.broadcast_to(is_open, own.cost.shape)
    by_flow = None
    if problem_goal(problem).has_cost and (side is not None or unbroadcast(own.cost).any()):
        parts = [sparse.csr_array((np.count_nonzero(rows.is_capacity), is_open.size))]
        parts += [] if side is None else [_both_bounds(side, goods.on_loads(problem), is_open.size)]
        signed = np.where(is_open, own.cost, 0.0).ravel() * CHARGED_AND_EARNED[:, None]
        by_flow = sparse.vstack([*parts, sparse.csr_array(signed.clip(0))], format="csr").T.tocsr()
    upper = own.upper if is_all_open else np.where(is_open, own.upper, 0.0)
    return CommodityDemand(entries.supplies(problem), own.lower, upper, np.arange(count), count, by_flow)
