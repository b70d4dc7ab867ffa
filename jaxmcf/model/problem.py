"""A network, its demand, its costs and its limits, checked against each other."""

import copy
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxmcf.model import checks
from jaxmcf.model.candidates import CandidatePaths, Walk, as_candidates, walks_by_pair
from jaxmcf.model.checks import ARC, BUNDLE, DEMAND, Floats, Ints, Label
from jaxmcf.model.classes import UserClass, class_cost
from jaxmcf.model.commodities import Commodities, by_commodity_and_arc, require_each, supply_table
from jaxmcf.model.constraints import Bundles, SideConstraints, bundle_matrix, rewards_load
from jaxmcf.model.costs.base import Cost, for_arcs
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.costs.traits import Traits, not_a_cost, traits
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, barred_directions, node_positions
from jaxmcf.model.turns import Movements, Turns, as_turns, junction_movements, listed_movements

MAXIMISED = "throughput", "fairness"
COSTLESS = (
    "congestion",
    *MAXIMISED,
)  # under these a cost only closes arcs, and chooses among the optimal flows

_PATHS_ONLY = "a Demand, with no negative cost or side constraint that rewards load"

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """A multicommodity flow problem: route `demand` over `network` at the least total `cost`.

    It is checked when built, and cannot change. `dataclasses.replace` makes a changed copy.

    Args:
        network: the arcs.
        demand: a `Demand` of origin-destination pairs, or `Commodities` with their own data.
        cost: `Linear`, `BPR`, `Conical`, `Akcelik`, `PerArc`, `Kleinrock`, `Convex` or `FlowCost`. It may be
            left out where `Commodities` bring their own, and under the last three objectives below.
        capacity: a hard limit on each arc's load: one number, or one for each arc. None or inf for no limit.
        objective: None for the cost's usual one. Travel times give the user `equilibrium`, or else the
            `system-optimum`. With a linear cost it may be the least `congestion`, the most `throughput`,
            or `fairness`: the greatest sum of `weight * log(sent)` over the demand entries. The cost then
            only closes arcs, and chooses among the optimal flows.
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
    ) -> None:
        _require_type("network", network, Network)
        _require_type("demand", demand, Demand, Commodities)
        arcs, pairs = len(network.tail), demand if isinstance(demand, Demand) else Demand([], [], [])
        cost = _checked_cost(cost, objective, demand, arcs)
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
            max_hops=_checked_hops(max_hops, len(pairs.amount)),
            turns=as_turns(turns),
            _derived={},
            class_index=_class_index(pairs, classes, network),
            origin_index=node_positions(network, pairs.origin, "origin", DEMAND),
            destination_index=node_positions(network, pairs.destination, "destination", DEMAND),
            supply_table=supply_table(demand if isinstance(demand, Commodities) else None, network),
        )
        for check in (
            _check_commodities,
            _check_bundles,
            _check_sides,
            _check_background,
            _check_amounts,
            _check_combination,
            _check_paths,
            _check_turns,
        ):
            check(self)

    @property
    def intrazonal_demand(self) -> float:
        """The total demand whose origin is its destination. It is met without touching an arc."""
        if isinstance(self.demand, Commodities):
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


def with_demand(problem: Problem, demand: Demand) -> Problem:
    """`replace(problem, demand=demand)`. If only amounts or weights change, what was `derived` is kept."""
    before, names = problem.demand, ("origin", "destination", "user_class", "penalty")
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
    unit_cost = cost_traits(problem).linear
    return unit_cost is None or problem.objective in COSTLESS or bool(unit_cost.min() >= 0)


def may_leave_demand_unmet(problem: Problem) -> bool:
    """Whether the objective is throughput or fairness, or some demand entry has a finite penalty."""
    penalty = problem.demand.penalty if isinstance(problem.demand, Demand) else None
    return problem.objective in MAXIMISED or (penalty is not None and bool(np.any(penalty < np.inf)))


def _checked_cost(cost: Cost | None, objective: str | None, demand: Demand | Commodities, arcs: int) -> Cost:
    if cost is None and (isinstance(demand, Commodities) or objective in COSTLESS):
        cost = Linear(0.0)
    if not isinstance(cost, Cost):
        raise not_a_cost(cost)
    cost = for_arcs(cost, arcs)
    known = traits(cost, arcs)
    if objective not in (None, *known.objectives):
        choices = " or ".join(map(repr, (None, *known.objectives)))
        raise InputError(
            f"objective is {objective!r}; with a {type(cost).__name__} cost it must be {choices}"
        )
    if known.is_of_flows and isinstance(demand, Demand):
        raise InputError("a FlowCost is a function of the flows of Commodities; with a Demand, give Convex")
    return cost


def _class_index(demand: Demand, classes: Mapping[Label, UserClass] | None, network: Network) -> Ints:
    if classes is None and demand.user_class is None:
        return np.zeros(len(demand.amount), np.int32)
    if not (isinstance(classes, Mapping) and classes and demand.user_class is not None):
        raise InputError(
            "give both classes, as {name: UserClass(...)}, and a Demand with each entry's user_class"
        )
    for name, user_class in classes.items():
        _require_type(f"class {name!r}", user_class, UserClass)
        class_cost(user_class, network)
    names = checks.labels(classes.keys(), "a class's name", "entry")
    index = checks.positions(demand.user_class, names.astype(object))
    checks.require(index >= 0, DEMAND, demand.user_class, "the class {} is not among the problem's classes")
    return index


def _checked_hops(max_hops: ArrayLike | None, entries: int) -> int | Floats | None:
    hops = checks.floats(np.inf if max_hops is None else max_hops, "max_hops", DEMAND)
    is_whole = (hops >= 1) & (hops == np.floor(hops)) & (not isinstance(max_hops, bool))
    checks.require(
        is_whole, DEMAND, hops, "max_hops is {}; it must be a whole number >= 1, or inf for no limit"
    )
    if hops.ndim:
        hops = checks.read_only(checks.one_each(hops, entries, "max_hops", DEMAND))
    return None if np.all(hops == np.inf) else hops if hops.ndim else int(hops)


def _check_amounts(problem: Problem) -> None:
    if isinstance(demand := problem.demand, Demand) and problem.objective != "fairness":
        complaint = (
            "amount is {}; it must be a number >= 0. Only under the objective fairness may it have no limit"
        )
        checks.require(demand.amount < np.inf, DEMAND, demand.amount, complaint)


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
    listed_turns(problem)


def listed_turns(problem: Problem) -> Movements:
    """The movements that the problem's turns name, with the penalties that its objective counts."""
    return _as_counted(problem, derived(problem, _listed_turns))


def movements(problem: Problem) -> Movements:
    """The same, with all other movements at those junctions. A solution keeps a flow for each."""
    return _as_counted(problem, derived(problem, _movements))


def _listed_turns(problem: Problem) -> Movements:
    return listed_movements(problem.turns or Turns([], [], []), problem.network)


def _movements(problem: Problem) -> Movements:
    return junction_movements(derived(problem, _listed_turns), problem.network)


def _as_counted(problem: Problem, found: Movements) -> Movements:
    if problem.objective not in COSTLESS:
        return found
    return found._replace(penalty=np.where(found.penalty < np.inf, 0.0, np.inf))


def _check_commodities(problem: Problem) -> None:
    demand, network, arcs = problem.demand, problem.network, len(problem.capacity)
    if not isinstance(demand, Commodities):
        return
    cost, lower, upper = by_commodity_and_arc(demand, arcs)
    if not demand.lower.any():
        return
    is_closed = barred_directions(network, problem.supply_table)[:, :arcs] | (cost == np.inf)
    is_closed |= ~cost_traits(problem).is_open
    for is_fine, complaint in (
        (lower <= upper, "lower is {}, which is above upper"),
        ((lower == 0) | ~is_closed, "lower is {}, but the arc is closed to it; open the arc, or make it 0"),
        ((lower == 0) | ~network.undirected, "lower is {} on an undirected edge; use a directed arc"),
    ):
        require_each(demand, is_fine, lower, complaint)


def _check_bundles(problem: Problem) -> None:
    if problem.bundles is not None:
        _require_type("bundles", problem.bundles, Bundles)
        bundle_matrix(problem.bundles, len(problem.capacity))


def _check_sides(problem: Problem) -> None:
    side, demand, arcs = problem.side_constraints, problem.demand, len(problem.capacity)
    if side is None:
        return
    _require_type("side_constraints", side, SideConstraints)
    if side.on_load is not None and side.on_load.shape[1] != arcs:
        raise InputError(f"on_load is for {side.on_load.shape[1]} arcs, not {arcs}")
    if side.on_flow is None:
        return
    if isinstance(demand, Demand):
        raise InputError("on_flow constrains the flows of Commodities; with a Demand, give on_load")
    if side.on_flow.shape[1] != len(demand.names) * arcs:
        wanted = f"{len(demand.names)} commodities times {arcs} arcs"
        raise InputError(f"on_flow is for {side.on_flow.shape[1]} flows, not {wanted}")


def _check_background(problem: Problem) -> None:
    background, bundles = problem.background, problem.bundles
    if not background.any():
        return
    if problem.objective != "congestion":  # under which a load may exceed its capacity
        complaint = "background is {}, which is above the capacity"
        checks.require(background <= problem.capacity, ARC, background, complaint)
        if bundles is not None:
            is_within = bundle_matrix(bundles, len(background)) @ background <= bundles.capacity
            checks.require(is_within, BUNDLE, bundles.capacity, "its background is above its capacity, {}")
    cost = cost_traits(problem)
    is_finite = (background == 0) | (cost.is_open & (background < cost.pole))
    checks.require(is_finite, ARC, background, "background is {}, at which the arc's cost is infinite")


def _check_combination(problem: Problem) -> None:
    demand, objective = problem.demand, problem.objective
    if (problem.classes is not None or may_leave_demand_unmet(problem)) and not routes_on_paths(problem):
        asked = f"the objective {objective} needs" if objective in MAXIMISED else "classes and penalties need"
        raise InputError(f"{asked} {_PATHS_ONLY}")
    if objective in COSTLESS and isinstance(demand, Demand) and demand.penalty is not None:
        raise InputError(f"the objective {objective} takes no penalty for unmet demand; leave it out")
    if objective == "congestion" and problem.side_constraints is not None:
        raise InputError("the objective congestion takes no side constraints; leave them out")
    if objective == "fairness" and (side := problem.side_constraints) is not None:
        has_room = (side.upper > 0) & (side.lower < 0)
        checks.require(
            has_room, checks.SIDE, side.upper, "under fairness its bounds must lie on both sides of 0"
        )


def _require_type(name: str, value: object, *types: type) -> None:
    if type(value) not in types:
        wanted = " or ".join(kind.__name__ for kind in types)
        raise InputError(f"{name} is of type {type(value).__name__}; give a jaxmcf.{wanted}")
