"""A solve's outcome in a sentence."""

import numpy as np

from jaxmcf.analysis.wording import NAMED, listed
from jaxmcf.driver.preparation import Run
from jaxmcf.formulation.answer import Answer
from jaxmcf.formulation.costs.arc_cost import total_cost
from jaxmcf.model import entries
from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.limits import spare_capacities
from jaxmcf.model.network import arc_ends, zone_names
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem, cost_traits, problem_goal, restricts_paths, routes_on_paths
from jaxmcf.model.result import Status

STOPS = {
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.ITERATION_LIMIT: "Stopped at the iteration limit",
    Status.STALLED: "Stalled, as the method made no more progress",
    Status.INTERRUPTED: "Interrupted",
}


def why_stopped(status: Status, gap: float, has_flow: bool, has_bound: bool) -> str:
    """Return the message for any outcome but infeasible and unbounded."""
    if status == Status.OPTIMAL:
        return f"Optimal: the flow is feasible, and within {gap:.1e} of the proven bound."
    if status == Status.STATIONARY:
        return "Stationary: no slope leads down from this feasible flow, but a cheaper one may lie elsewhere."
    if not has_flow:
        return f"{STOPS[status]}, with no feasible flow yet."
    if not has_bound:
        return f"{STOPS[status]}, with a feasible flow and no lower bound."
    return f"{STOPS[status]}, with a feasible flow within {gap:.1e} of the proven bound."


def why_unbounded(ray: Paths) -> str:
    """Return the message for an unbounded problem, which names the first loops of the ray."""
    loops = [" -> ".join(map(str, loop.nodes)) for loop in ray[:NAMED]]
    return f"Unbounded: the cost falls without end as more flow goes round {listed(loops, len(ray))}."


def why_infeasible(run: Run, multiplier: Floats) -> str:
    """A message that names the demand with no path, or the certificate's limits and the demand behind them.

    `multiplier` is over the rows of the job's form.
    """
    job, problem = run.job.feasibility, run.lowering.problem
    routing = job.oracle.route(np.where(job.free_cost < np.inf, multiplier, np.inf))
    is_shut = run.lowering.lift(Answer(job.form.rows.is_shut.astype(float), routing.flow)).price > 0
    lifted = run.lowering.lift(Answer(multiplier, routing.flow))
    length, load, on_paths = lifted.price, lifted.load, routes_on_paths(problem)
    amount = entries.amounts(problem) if on_paths else entries.supplies(problem).clip(0).sum(1)
    distance, needed = routing.distance[: len(amount)], routing.cost
    offered = total_cost(job.limit, multiplier)
    if (sources := run.lowering.super_sources) is not None:  # their limits are none of the user's
        price = run.lowering.lift(Answer(multiplier, routing.flow), until=sources).price
        distance = sources.net_distances(routing.distance, price)
        needed, offered = distance.sum(), total_cost(sources.outer.rows.limit, length)
        distance[(distance > 0) & (offered == 0)] = np.inf

    cut_off = np.flatnonzero(distance == np.inf)
    if len(cut_off):
        who = _demands(problem, _largest_first(cut_off, amount), amount)
        if on_paths:
            remedy = (
                "" if not problem_goal(problem).has_cost else " With a penalty (--penalty) it may go unmet."
            )
            path = "path that they may take" if restricts_paths(problem) else "path"
            return f"Infeasible: {amount[cut_off].sum():.10g} units of demand have no {path}: {who}.{remedy}"
        shut = np.flatnonzero(is_shut & (length > 0))
        closed = f" Of no capacity, and in the way: {_limits(problem, shut)}." if len(shut) else ""
        return f"Infeasible: even alone, no flow within its bounds meets the supplies of {who}.{closed}"

    rows = _largest_first(np.flatnonzero((length > 0) & (~is_shut | (load > 0))), length * np.abs(load))
    caught = _largest_first(np.flatnonzero(distance > 0), distance * (amount if on_paths else 1.0))
    if not run.lowering.stated.rows.is_capacity[rows].all():
        need = "cannot be routed within"
    elif offered:
        need = f"needs {needed / offered:.10g} times the capacity of"
    else:
        need = "needs arcs that have no capacity:"
    behind = f" Caught behind: {_demands(problem, caught, amount)}." if len(caught) else ""
    return f"Infeasible: the demand {need} {_limits(problem, rows)}.{behind}"


def _largest_first(chosen: Ints, values: Floats) -> Ints:
    return chosen[np.argsort(-values[chosen], kind="stable")]


def _limits(problem: Problem, rows: Ints) -> str:
    """Rows of the stated form, with what the background leaves of their limits."""
    network, side, spare = problem.network, problem.side_constraints, spare_capacities(problem)
    pole = cost_traits(problem).pole - problem.background

    def name(row: int) -> str:
        if row < len(pole):
            capacity = min(spare[row], pole[row])
            return f"arc {network.ids[row]} ({arc_ends(network, row)}, capacity {capacity:.10g})"
        if row < len(spare) and problem.bundles is not None:
            return f"bundle {problem.bundles.names[row - len(pole)]} (capacity {spare[row]:.10g})"
        assert side is not None
        is_lower, which = divmod(row - len(spare), len(side.names))
        bound = f"at least {side.lower[which]:.10g}" if is_lower else f"at most {side.upper[which]:.10g}"
        return f"side constraint {side.names[which]} ({bound})"

    return listed([name(row) for row in rows[:NAMED]], len(rows))


def _demands(problem: Problem, chosen: Ints, amount: Floats) -> str:
    """Demand entries or commodities; or origins, where those are the commodities."""

    def name(position: int) -> str:
        if routes_on_paths(problem) or isinstance(problem.demand, Commodities):
            return entries.entry_name(problem, position)
        return (
            f"origin {zone_names(problem.network, problem.network.nodes[entries.origins(problem)])[position]}"
        )

    return listed([f"{name(one)} ({amount[one]:.10g} units)" for one in chosen[:NAMED]], len(chosen))
