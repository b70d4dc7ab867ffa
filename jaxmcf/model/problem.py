"""A network, its demand, its costs and its limits, checked against each other."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks, fitting
from jaxmcf.model.candidates import CandidatePaths, Walk, as_candidates, walks_by_pair
from jaxmcf.model.checks import ARC, DEMAND, Floats, Ints, Label
from jaxmcf.model.classes import UserClass
from jaxmcf.model.commodities import Commodities, supply_table
from jaxmcf.model.constraints import Bundles, SideConstraints, rewards_load
from jaxmcf.model.costs.base import Cost
from jaxmcf.model.costs.traits import Traits, traits
from jaxmcf.model.demand import Demand, end_positions
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import Gravity, placed
from jaxmcf.model.network import Network
from jaxmcf.model.objectives import GoalTraits, goal_traits
from jaxmcf.model.turns import Movements, Turns, as_turns, listed_movements

_PATHS_ONLY = "a Demand, with no negative cost or side constraint that rewards load"

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A multicommodity flow problem: route `demand` over `network` at the least total `cost`.

    It is checked when built, and cannot change. `dataclasses.replace` makes a changed copy.

    Args:
        network: the arcs.
        demand: a `Demand` of origin-destination pairs, a `Gravity`, or `Commodities` with their own data.
        cost: `Linear`, `BPR`, `Conical`, `Akcelik`, `VolumeDelay`, `PerArc`, `Kleinrock`, `Convex` or
            `FlowCost`. It may be left out where `Commodities` bring their own, and under the last four
            objectives below.
        capacity: a hard limit on each arc's load: one number, or one for each arc. None or inf for no limit.
        objective: None for the cost's usual one. Travel times give the user `equilibrium`, or else the
            `system-optimum`. With a linear cost it may be the least `congestion`, the most `throughput`,
            `fairness`, which is the greatest sum of `weight * log(sent)` over the demand entries, or
            `max-min` fairness in `sent / weight`. The cost then only closes arcs, and chooses
            among the optimal flows.
        bundles: capacities that several arcs share.
        side_constraints: linear constraints on the loads or the flows.
        classes: `{name: UserClass(...)}`, for the names in the demand's `user_class`.
        background: load that is on the arcs already: one number, or one for each arc. It takes up capacity
            and raises costs, but is not routed.
        candidate_paths: the only paths that pairs may take. A number K means each pair's K cheapest in the
            empty network. Or give `CandidatePaths`, `{(origin, destination): [nodes of a path, ...]}`, a list
            of paths by their nodes, or a solution's `paths()`.
        max_hops: the most arcs on a path: one number, or one for each demand entry. None or inf for no limit.
            Candidate paths with more are left out.
        turns: penalties and bans at junctions: `Turns`, `{(from_id, to_id): penalty}`, or a table with those
            three columns. A penalty adds to the cost for each unit of load. Where the objective has no
            cost, only the bans count.
        logit: theta > 0, for a unit of cost. Each pair then takes its routes in proportion to
            `exp(-theta * cost)`: its candidate paths if there are any, and else all walks.
        path_size: with `logit` and candidate paths, each path's weight is also multiplied by its path size to
            this power, so that paths which overlap count for less. 1 is usual.

    Attributes:
        origin_index, destination_index: each demand entry's ends, as positions in `network.nodes`.
        class_index: each demand entry's position among the classes; 0 if there are none.
        supply_table: [commodities, nodes], the supplies of `Commodities`. Under a `Demand` it has no rows.

    Raises:
        InputError: if a part is bad, or the parts do not fit each other. It names the entry at fault.

    Example:
        >>> Problem(Network(["a", "a"], ["b", "b"]), Demand(["a"], ["b"], 2), Linear([1, 3]), capacity=[1, 5])
        Problem(Network(2 nodes, 2 arcs), Demand(1 pairs, 2 in all), linear, 2 capacities)
    """

    network: Network
    demand: Demand | Commodities
    cost: Cost
    capacity: Floats
    objective: str | None
    bundles: Bundles | None
    side_constraints: SideConstraints | None
    classes: Mapping[Label, UserClass] | None
    background: Floats
    candidate_paths: CandidatePaths | int | None
    max_hops: int | Floats | None
    turns: Turns | None
    logit: float | None
    path_size: float
    origin_index: Ints = field(init=False)
    destination_index: Ints = field(init=False)
    class_index: Ints = field(init=False)
    supply_table: Floats = field(init=False)
    _derived: dict[Callable[..., Any], Any] = field(init=False)

    def __init__(
        self,
        network: Network,
        demand: Demand | Commodities,
        cost: Cost | None = None,
        capacity: ArrayLike | None = None,
        *,
        objective: str | None = None,
        bundles: Bundles | None = None,
        side_constraints: SideConstraints | None = None,
        classes: Mapping[Label, UserClass] | None = None,
        background: ArrayLike = 0.0,
        candidate_paths: int | CandidatePaths | Iterable[Any] | None = None,
        max_hops: ArrayLike | None = None,
        turns: Turns | Mapping[Any, Any] | Iterable[Any] | None = None,
        logit: float | None = None,
        path_size: float = 0.0,
    ) -> None:
        fitting.require_type("network", network, Network)
        fitting.require_type("demand", demand, Demand, Gravity, Commodities)
        demand = placed(demand, network) if isinstance(demand, Gravity) else demand
        arcs, pairs = len(network.tail), demand if isinstance(demand, Demand) else Demand([], [], [])
        cost = fitting.checked_cost(cost, objective, demand, arcs)
        capacity = checks.amounts(
            np.inf if capacity is None else capacity, "capacity", ARC, inf_means="no limit"
        )
        checks.set_fields(
            self,
            network=network,
            demand=demand,
            cost=cost,
            objective=objective,
            capacity=checks.one_each(capacity, arcs, "capacity", ARC),
            bundles=bundles,
            side_constraints=side_constraints,
            classes=classes,
            background=checks.one_each(
                checks.amounts(background, "background", ARC), arcs, "background", ARC
            ),
            candidate_paths=as_candidates(candidate_paths, network),
            max_hops=fitting.checked_hops(max_hops, len(pairs.amount)),
            turns=as_turns(turns),
            logit=logit,
            path_size=path_size,
            _derived={},
            class_index=fitting.class_index(pairs, classes, network),
            origin_index=end_positions(pairs, "origin", network),
            destination_index=end_positions(pairs, "destination", network),
            supply_table=supply_table(demand if isinstance(demand, Commodities) else None, network),
        )
        if isinstance(demand, Commodities):
            fitting.check_commodities(demand, network, self.supply_table, cost)
        fitting.check_counted_classes(network, classes)
        fitting.check_bundles(bundles, arcs)
        fitting.check_side_constraints(side_constraints, demand, arcs)
        if not goal_traits(objective).scales_limits:
            fitting.check_background_within(self.background, self.capacity, bundles)
        fitting.check_background_cost(self.background, cost)
        for check in (_check_amounts, _check_combination, _check_paths, _check_turns, _check_choice):
            check(self)

    @property
    def intrazonal_demand(self) -> float:
        """The total demand whose origin is its destination. It is met without touching an arc."""
        if isinstance(self.demand, Commodities | Gravity):
            return 0.0
        amount = self.demand.amount[self.origin_index == self.destination_index]
        return float(amount[amount < np.inf].sum())

    def __repr__(self) -> str:
        parts = (
            self.network,
            self.demand,
            self.classes and f"{len(self.classes)} classes",
            objective_name(self),
            f"{np.isfinite(self.capacity).sum()} capacities",
            self.bundles,
            self.side_constraints,
            f"{paths} candidate paths a pair" if isinstance(paths := self.candidate_paths, int) else paths,
            self.max_hops is not None and "a hop limit",
            self.turns,
            self.logit and f"logit {self.logit:g}",
        )
        return f"Problem({', '.join(str(part) for part in parts if part)})"


def require_problem(problem: object) -> None:
    """Raise an InputError unless a user's argument is a Problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem is of type {type(problem).__name__}; build a Problem or call jaxmcf.read")


def derived(problem: Problem, compute: Callable[[Problem], Derived]) -> Derived:
    """`compute(problem)`, worked out once. It must not depend on the amounts, which `with_demand` changes."""
    if compute not in problem._derived:
        problem._derived[compute] = compute(problem)
    return problem._derived[compute]


def knowing(problem: Problem, compute: Callable[[Problem], Derived], value: Derived) -> Problem:
    """Return a copy for which `value` is all that has been `derived`."""
    return restated(problem, _derived={compute: value})


def with_demand(problem: Problem, demand: Demand) -> Problem:
    """`replace(problem, demand=demand)`. If only amounts or weights change, what was `derived` is kept."""
    before, names = problem.demand, ("origin", "destination", "user_class", "penalty", "priority")
    if type(before) is not Demand or type(demand) is not Demand:
        return replace(problem, demand=demand)
    if not all(np.array_equal(getattr(before, name), getattr(demand, name)) for name in names):
        return replace(problem, demand=demand)
    _check_amounts(changed := restated(problem, demand=demand))
    return changed


def restated(problem: Problem, **fields: object) -> Problem:
    """A copy with these fields, unchecked. It keeps what was `derived`, such as the candidate paths."""
    changed = copy.copy(problem)
    checks.set_fields(changed, **fields)
    return changed


def restricts_paths(problem: Problem) -> bool:
    """Whether it has candidate paths or a hop limit.

    Flows by origin alone cannot show that those are kept.
    """
    return problem.candidate_paths is not None or problem.max_hops is not None


def cost_traits(problem: Problem) -> Traits:
    """What checks and reports need to know of the problem's cost."""
    return traits(problem.cost, len(problem.capacity))


def problem_goal(problem: Problem) -> GoalTraits:
    """Return the traits of the problem's goal."""
    return goal_traits(problem.objective)


def objective_name(problem: Problem) -> str:
    """The objective as the command line names it; for a user's function, the type of the cost."""
    return problem.objective or next(
        iter(cost_traits(problem).objectives), f"{type(problem.cost).__name__} cost"
    )


def routes_on_paths(problem: Problem) -> bool:
    """Whether the cheapest routing at any prices is a set of shortest paths.

    That takes a `Demand`, and arcs that can never cost less than 0. Otherwise a loop may pay.
    """
    if isinstance(problem.demand, Commodities) or rewards_load(problem.side_constraints):
        return False
    cost = cost_traits(problem)
    if cost.free_flow is None or not problem_goal(problem).has_cost:
        return True
    return bool(np.all(cost.free_flow + cost.fixed_cost >= 0))


def has_stages(problem: Problem) -> bool:
    """Whether the goal is lexicographic: max-min, or throughput with several priorities."""
    goal = problem_goal(problem)
    return goal.is_lexicographic or (goal.counts_vehicles and _has_priorities(problem))


def _has_priorities(problem: Problem) -> bool:
    priority = problem.demand.priority if isinstance(problem.demand, Demand) else None
    return priority is not None and len(np.unique(priority)) > 1


def may_leave_demand_unmet(problem: Problem) -> bool:
    """Whether the objective is a maximum, or some demand entry has a finite penalty."""
    penalty = problem.demand.penalty if isinstance(problem.demand, Demand) else None
    return problem_goal(problem).is_maximised or (penalty is not None and bool(np.any(penalty < np.inf)))


def _check_amounts(problem: Problem) -> None:
    if isinstance(demand := problem.demand, Demand) and not problem_goal(problem).is_maximised:
        complaint = (
            "amount is {}; it must be a number >= 0. Only throughput, fairness and max-min take no limit"
        )
        checks.require(demand.amount < np.inf, DEMAND, demand.amount, complaint)


def has_choice_model(problem: Problem) -> bool:
    """Whether routes or destinations are chosen by logit, so that the objective has an entropy."""
    return problem.logit is not None or isinstance(problem.demand, Gravity)


def _check_choice(problem: Problem) -> None:
    checks.setting(problem.path_size, "path_size", most=checks.LARGEST)
    if problem.path_size and (problem.logit is None or problem.candidate_paths is None):
        raise InputError("path_size needs logit and candidate paths")
    if problem.logit is not None:
        checks.setting(problem.logit, "logit", least=1 / checks.LARGEST, most=checks.LARGEST)
    if not has_choice_model(problem):
        return
    is_gravity, capacity = isinstance(problem.demand, Gravity), problem.capacity
    features = {
        f"the objective {objective_name(problem)}": not problem_goal(problem).has_cost
        or cost_traits(problem).free_flow is None,
        "Commodities or negative costs": not routes_on_paths(problem),
        "hard capacities; put them in a travel time": np.any((capacity > 0) & (capacity < np.inf)),
        "bundles or side constraints": problem.bundles or problem.side_constraints,
        "penalties for unmet demand": may_leave_demand_unmet(problem),
        "candidate paths": is_gravity and problem.candidate_paths is not None,
        "a hop limit on all paths": problem.max_hops is not None and problem.candidate_paths is None,
    }
    for feature in filter(features.get, features):
        raise InputError(f"{'a Gravity' if is_gravity else 'logit'} does not go with {feature}")


def _check_paths(problem: Problem) -> None:
    if restricts_paths(problem) and not routes_on_paths(problem):
        raise InputError(f"candidate paths and hop limits need {_PATHS_ONLY}")
    if isinstance(problem.candidate_paths, CandidatePaths):
        derived(problem, listed_walks)


def listed_walks(problem: Problem) -> dict[tuple[int, int], list[Walk]]:
    """The problem's `CandidatePaths`, as `walks_by_pair` gives them."""
    assert isinstance(problem.candidate_paths, CandidatePaths)
    return walks_by_pair(problem.candidate_paths, problem.network)


def _check_turns(problem: Problem) -> None:
    if problem.turns is None:
        return
    if not routes_on_paths(problem):
        raise InputError(f"turns need {_PATHS_ONLY}")
    if restricts_paths(problem):
        raise InputError("turns do not go with candidate paths or a hop limit; leave out one of them")
    derived(problem, named_movements)


def named_movements(problem: Problem) -> Movements:
    """The problem's `Turns`, as `listed_movements` gives them."""
    return listed_movements(problem.turns or Turns([], [], []), problem.network)


def _check_combination(problem: Problem) -> None:
    demand, objective, goal = problem.demand, problem.objective, problem_goal(problem)
    if (problem.classes is not None or may_leave_demand_unmet(problem)) and not routes_on_paths(problem):
        asked = f"the objective {objective} needs" if goal.is_maximised else "classes and penalties need"
        raise InputError(f"{asked} {_PATHS_ONLY}")
    if not goal.has_cost and isinstance(demand, Demand) and demand.penalty is not None:
        raise InputError(f"the objective {objective} takes no penalty for unmet demand; leave it out")
    if _has_priorities(problem) and may_leave_demand_unmet(problem) and not has_stages(problem):
        raise InputError("priorities need the objective throughput or max-min; leave them out")
    if (goal.scales_limits or has_stages(problem)) and problem.side_constraints is not None:
        what = goal.name + " with priorities" * (goal.is_maximised and _has_priorities(problem))
        raise InputError(f"the objective {what} takes no side constraints; leave them out")
    if goal.has_utility and (side := problem.side_constraints) is not None:
        has_room = (side.upper > 0) & (side.lower < 0)
        checks.require(
            has_room, checks.SIDE, side.upper, "under fairness its bounds must lie on both sides of 0"
        )
