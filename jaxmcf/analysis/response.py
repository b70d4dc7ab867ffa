"""How the optimal loads respond to a small change in the costs, by implicit differentiation.

A small change can move flow only round the cycles in use. The Hessian is symmetric, so the one response to a
subsidy of `weight` gives the derivative of `weight @ load` by every parameter.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.formulation.form import StandardForm
from jaxmcf.formulation.routes import SolvedRoutes
from jaxmcf.formulation.stating import joined_prices, stated
from jaxmcf.linalg.algebra import NUMPY
from jaxmcf.linalg.conjugate_gradients import conjugate_gradients
from jaxmcf.model.checks import Floats
from jaxmcf.model.limits import loads_on_limits
from jaxmcf.model.network import directions_to_arcs
from jaxmcf.model.paths import path_incidence
from jaxmcf.model.result import Result, problem_of, required_flow, required_routes
from jaxmcf.oracles.backend import MEMORY
from jaxmcf.oracles.forest import AcyclicFlows, Forest
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels.base.arrays import padded
from jaxmcf_kernels.cycles.cycle_set import assemble

FULL = 1 - 1e-5  # a hard limit binds if it has a price, and this share of it is used
REGULARISATION = 1e-8  # of the mean curvature; on a cycle with none at all, the flow is not unique
PENALTY = 1e3  # on a change of load at a binding limit, as a multiple of the mean curvature
ROUNDING = 1e-14  # of the weights: the least residual of the linear system that can be asked for
MULTIPLIER_ACCURACY = 10  # a round's change in the multipliers, as a multiple of that residual
MOST_ROUNDS = 50  # of the method of multipliers
CG_STEPS, CG_STEPS_PER_CYCLE = 200, 20  # in a round


class Response(NamedTuple):
    """The response to a subsidy. The user's arcs are the first rows."""

    change: Floats  # [rows]; of the loads
    residual: Floats  # [rows]; the subsidy, less the rise in marginal costs and prices that the change brings
    multiplier: Floats  # [rows]; the rise in the prices of the binding limits
    has_converged: bool


class ActiveSet(NamedTuple):
    """An optimum on the rows of a form, with the directions in which its flow is free to move."""

    form: StandardForm
    load: Floats  # [rows]
    price: Floats  # [rows]
    cycles: sparse.csr_array  # [cycles, rows]

    @classmethod
    def of_trees(cls, routes: SolvedRoutes, gap: float) -> "ActiveSet":
        """Take the cycles that each origin's flow closes with its tree, if `gap` allows that they tie."""
        form, optimum = routes.lowering.form, routes.inner
        if optimum.sent is not None:  # a gravity model's trips are held as they are
            form = replace(form, demand=replace(form.pairs, amount=optimum.sent))
        return cls(form, optimum.load, optimum.price, _tied_cycles(form, optimum, gap))

    @classmethod
    def of_paths(cls, result: Result) -> "ActiveSet":
        """Take the differences of each pair's paths. That is slower, but suits the flow of any method."""
        problem, paths = problem_of(result), required_routes(result).paths()
        form, flow, entry = stated(problem), required_flow(result), paths.commodity
        heaviest, least = np.searchsorted(entry, entry), np.sqrt(max(result.gap, ROUNDING))
        is_used = (entry >= 0) & (paths.flow > least * paths.flow[heaviest])
        unmet = 0 * paths.flow if result.unmet is None else result.unmet[entry]
        is_first, rows = heaviest == np.arange(len(entry)), directions_to_arcs(problem.network) @ form.by_arc
        uses, others = path_incidence(paths), np.flatnonzero(is_used & ~is_first)
        partly_met = np.flatnonzero(is_used & is_first & (unmet > least * paths.flow))
        cycles = sparse.vstack((uses[others] - uses[heaviest[others]], uses[partly_met]), format="csr") @ rows
        load = flow @ form.by_arc + padded(loads_on_limits(problem, problem.background), len(form.rows), 0.0)
        price = joined_prices(form.rows, result.price, result.bundle_price, result.side_price)
        return cls(form, load, price, cycles)

    def response(self, weight: Floats, accuracy: float) -> Response:
        """Minimise `v @ hessian @ v / 2 - weight @ v` over the cycles, holding the binding limits.

        It is the method of multipliers, with conjugate gradients to a relative `accuracy` in each round.
        """
        form, load, price, cycles = self
        is_users, weight = np.arange(len(load)) < len(weight), padded(weight, len(load), 0.0)
        is_binding = (price > 0) & (load >= FULL * form.rows.limit) & (load > 0)
        curvature = form.cost.curvature(load)
        mean = curvature @ load / (load.sum() or 1.0) or 1.0
        added = mean * (PENALTY * is_binding + REGULARISATION * is_users)
        to_rows, move, multiplier = cycles.T.tocsr(), np.zeros(cycles.shape[0]), np.zeros(len(load))

        def reduced_hessian(move: Floats) -> Floats:
            change = to_rows @ move
            return cycles @ (form.cost.hessian_product(load, change) + added * change)

        jacobi = 1 / (abs(cycles) @ (curvature + added) + REGULARISATION * mean)
        enough = accuracy * np.linalg.norm(cycles @ weight) + ROUNDING * np.linalg.norm(weight)
        steps = CG_STEPS + CG_STEPS_PER_CYCLE * len(move)
        for _ in range(MOST_ROUNDS):
            right = cycles @ (weight - multiplier) - reduced_hessian(move)
            if (size := np.linalg.norm(right)) > enough:
                step = conjugate_gradients(
                    reduced_hessian, right, jacobi.__mul__, enough / size / 2, steps, NUMPY
                )
                move, size = move + step, np.linalg.norm(right - reduced_hessian(step))
            change = to_rows @ move
            multiplier += (correction := added * is_binding * change)
            if has_converged := size <= enough and np.linalg.norm(correction) <= MULTIPLIER_ACCURACY * enough:
                break
        rise = form.cost.hessian_product(load, change) + added * ~is_binding * change + multiplier
        return Response(change, weight - rise, multiplier, bool(has_converged))


def _tied_cycles(form: StandardForm, optimum: Answer, gap: float) -> sparse.csr_array:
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
    reduced_cost = np.abs(cycles @ np.where(cost < np.inf, cost, 0.0))
    mean_trip = total / flows.forest.oracle.total
    return cycles[np.flatnonzero(reduced_cost <= np.sqrt(max(gap, ROUNDING)) * mean_trip)]
