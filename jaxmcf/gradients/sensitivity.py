"""Gradients of an optimum, from its solution alone.

`problem` is the user's throughout. The solution's own problem may be a smoothed copy of it.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.costs.lowering import parameter_derivatives
from jaxmcf.formulation.form import Goal, StandardForm
from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.routes import SolvedRoutes
from jaxmcf.formulation.stating import joined_prices
from jaxmcf.formulation.transforms.candidates import CandidatesAsArcs
from jaxmcf.gradients.parameters import AMOUNT, HARD_LIMIT
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats
from jaxmcf.model.demand import Demand
from jaxmcf.model.limits import capacities
from jaxmcf.model.objectives import COSTLESS, MAXIMISED
from jaxmcf.model.problem import Problem, with_demand
from jaxmcf.model.result import Result, problem_of, required_flow, required_routes
from jaxmcf.oracles.backend import MEMORY
from jaxmcf.oracles.forest import AcyclicFlows, Forest
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels.arrays import padded
from jaxmcf_kernels.cycles.cycle_set import assemble
from jaxmcf_kernels.tracing import path_sums

FULL = 1 - 1e-5  # a hard limit binds if it has a price, and this share of it is used
REGULARISATION = 1e-8  # of the mean curvature; on a cycle with none at all, the flow is not unique
PENALTY = 1e3  # on a change of load at a binding limit, as a multiple of the mean curvature
ACCURACY, ROUNDING = (
    1e-7,
    1e-14,
)  # of the linear system's residual: beside its right side, and beside the weights
MULTIPLIER_ACCURACY = 10  # a round's change in the multipliers, as a multiple of that residual
MOST_ROUNDS = 50  # of the method of multipliers
CG_STEPS, CG_STEPS_PER_CYCLE = 200, 20  # in a round


class NotConvergedError(ArithmeticError):
    """The linear system of the flow's gradient could not be solved."""


class _Response(NamedTuple):
    """How the optimal loads answer to a small subsidy on each row."""

    change: Floats  # [rows]; of the loads
    residual: Floats  # [rows]; the subsidy, less the rise in marginal costs and prices that the change brings
    multiplier: Floats  # [rows]; the rise in the prices of the binding limits


def of_value(problem: Problem, solution: Result, names: Iterable[str]) -> dict[str, Floats]:
    """The objective's gradient by the envelope theorem, from the flows, the prices and the distances."""
    flow, price, scale = required_flow(solution), solution.price, 1.0
    by_limit = 1.0 if problem.objective in MAXIMISED else -1.0
    if problem.objective == "congestion":  # its prices are duals only once `price @ capacity` is 1
        scale = 1 / (total_cost(capacities(problem), np.append(price, solution.bundle_price)) or np.inf)
        by_limit = -solution.objective * scale
    gradient = {}
    for name in names:
        if name == AMOUNT:
            gradient[name] = scale * _one_more_unit(solution, 0 * flow)[0]
        elif name == HARD_LIMIT:
            gradient[name] = by_limit * price
        else:
            gradient[name] = (
                0 * flow if problem.objective in COSTLESS else parameter_derivatives(problem, name, flow)[0]
            )
    return gradient


def of_flow(problem: Problem, solution: Result, names: Iterable[str], weight: Floats) -> dict[str, Floats]:
    """The gradient of `weight @ flow`, by implicit differentiation.

    A small change can move flow only round the cycles in use, and the Hessian is symmetric. So one response
    of the flow, to a subsidy of `weight`, gives the gradient for every parameter.
    """
    flow, arcs, routes = required_flow(solution), len(weight), required_routes(solution)
    assert isinstance(routes, SolvedRoutes)
    response = _response(routes.lowering.form, routes.inner, solution.tol, weight)
    gradient = {}
    for name in names:
        if name == AMOUNT:
            gradient[name] = _one_more_unit(solution, response.residual[:arcs])[1]
        elif name == HARD_LIMIT:
            gradient[name] = response.multiplier[:arcs]
        else:
            gradient[name] = -response.change[:arcs] * parameter_derivatives(problem, name, flow)[1]
    return gradient


def _response(form: StandardForm, optimum: Answer, tol: float, weight: Floats) -> _Response:
    """Minimise `v @ hessian @ v / 2 - weight @ v` over the cycles in use, holding the binding limits.

    It is found by the method of multipliers, with conjugate gradients in each round.
    """
    load, is_users = optimum.load, np.arange(len(optimum.load)) < len(weight)
    weight, cycles = padded(weight, len(load), 0.0), _cycles_in_use(form, optimum, tol)
    is_binding = (optimum.price > 0) & (load >= FULL * form.rows.limit) & (load > 0)
    curvature = form.cost.curvature(load)
    mean = curvature @ load / (load.sum() or 1.0) or 1.0
    added = mean * (PENALTY * is_binding + REGULARISATION * is_users)
    to_rows, move, multiplier = cycles.T.tocsr(), np.zeros(cycles.shape[0]), np.zeros(len(load))

    def reduced_hessian(move: Floats) -> Floats:
        change = to_rows @ move
        return cycles @ (form.cost.hessian_product(load, change) + added * change)

    system = sparse.linalg.LinearOperator((len(move),) * 2, reduced_hessian, dtype=np.float64)
    jacobi = sparse.diags_array(1 / (abs(cycles) @ (curvature + added) + REGULARISATION * mean))
    enough = ACCURACY * np.linalg.norm(cycles @ weight) + ROUNDING * np.linalg.norm(weight)
    steps = CG_STEPS + CG_STEPS_PER_CYCLE * len(move)
    for _ in range(MOST_ROUNDS):
        move, has_failed = sparse.linalg.cg(
            system, cycles @ (weight - multiplier), move, rtol=0, atol=enough, M=jacobi, maxiter=steps
        )
        change = to_rows @ move
        multiplier += (correction := added * is_binding * change)
        if not has_failed and np.linalg.norm(correction) <= MULTIPLIER_ACCURACY * enough:
            rise = form.cost.hessian_product(load, change) + added * ~is_binding * change + multiplier
            return _Response(change, weight - rise, multiplier)
    raise NotConvergedError


def _cycles_in_use(form: StandardForm, optimum: Answer, tol: float) -> sparse.csr_array:
    """[cycles, rows]: those whose reduced cost is 0, as nearly as a gap of `tol` can tell."""
    cost = np.where(form.rows.is_shut, np.inf, form.cost.marginal(optimum.load) + optimum.price)
    flows, total = optimum.flows, total_cost(cost, optimum.load)
    assert flows is not None
    if not isinstance(flows, AcyclicFlows):
        oracle = PathOracle(form, "cpu", "auto", MEMORY)
        if oracle.router is None:
            return sparse.csr_array((0, len(cost)))
        flows = Forest(oracle, oracle.router).reload(flows.by_source(), cost, total)
    found = flows.forest.price_cycles(cost, total, flows.flows, finds_all=True)[1]
    cycles = assemble(found, flows.flows, flows.forest.row_of_arc)[0].segments.matrix(len(cost))
    reduced_cost, mean_trip = (
        np.abs(cycles @ np.where(cost < np.inf, cost, 0.0)),
        total / flows.forest.oracle.total,
    )
    return cycles[np.flatnonzero(reduced_cost <= np.sqrt(max(tol, ROUNDING)) * mean_trip)]


def _one_more_unit(solution: Result, weight: Floats) -> tuple[Floats, Floats]:
    """For one more vehicle of each demand entry: what it adds to the objective, and to `weight @ load`.

    It takes a cheapest path at the final costs and prices, or goes unmet if its penalty is less.
    """
    problem = problem_of(solution)
    assert isinstance(problem.demand, Demand)
    lowering = lower(with_demand(problem, replace(problem.demand, amount=np.ones(len(problem.origin_index)))))
    lowering = lowering.then(CandidatesAsArcs.lower(lowering.form))
    form, oracle = lowering.form, PathOracle(lowering.form, "cpu", "auto", MEMORY)
    price = joined_prices(lowering.stated.rows, solution.price, solution.bundle_price, solution.side_price)
    marginal = form.cost.marginal(padded(required_flow(solution), len(form.rows), 0.0))
    cost = np.where(form.rows.is_shut, np.inf, marginal + lowering.lower_prices(price))
    distance, penalty = oracle.route(cost).distance, entries.penalties(problem)
    equivalents, summed = entries.equivalents(problem), np.zeros(len(distance))
    added = np.minimum(distance, penalty) * equivalents
    if form.goal == Goal.THROUGHPUT:
        added = np.where(problem.origin_index == problem.destination_index, 0.0, 1 - added)
    if solution.sent is not None:  # an amount matters only to a pair that sends all of it
        added = (
            np.divide(
                entries.weights(problem),
                problem.demand.amount,
                np.zeros(len(added)),
                where=problem.demand.amount > 0,
            )
            - added
        ).clip(0)
    by_arc = padded(weight, len(form.rows), 0.0)[form.row_of_arc]
    for trees in oracle.trees(cost) if weight.any() else ():
        summed[trees.pairs.entry] = path_sums(trees, by_arc)
    return added, np.where(distance <= penalty, summed * equivalents, 0.0)
