"""The Solution that users get: a solve's result, with the questions that can be asked of it."""

from collections.abc import Iterable
from dataclasses import dataclass

from scipy import sparse

from jaxmcf.analysis import flows
from jaxmcf.analysis.bottlenecks import Bottleneck, bottlenecks, utilisation
from jaxmcf.analysis.counts import Fit, fit
from jaxmcf.analysis.flows import TurnFlows
from jaxmcf.analysis.likely_split import reported_routes
from jaxmcf.analysis.routing import RoutingTables, routing_tables
from jaxmcf.analysis.selection import SelectedLink, select_link, select_zone
from jaxmcf.analysis.sparse_split import sparse_paths
from jaxmcf.analysis.summary import summary_lines
from jaxmcf.analysis.wording import NAMED, as_html, as_text
from jaxmcf.model.checks import Floats, Ints, Label
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import Gravity
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Result, amounts_sent, problem_of, required_flow

SPLITS = "likely", "sparse"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution(Result):
    """What `solve` found, with its proof. A run that stopped early holds its best flow and its best bound.

    The methods that look into the flow raise an `InputError` if there is none.

    Attributes:
        status: how the solve ended, as a `Status`.
        message: the same in a sentence.
        objective: the value of `flow`. It is inf if there is none, and -inf if the problem is unbounded.
        lower_bound: the optimum is no less. Under throughput and fairness, which are maxima, this is
            `objective`.
        upper_bound: the optimum is no more. Under any other objective, this is `objective`.
        gap: `(upper_bound - lower_bound) / abs(objective)`. Under fairness it is over the sum of the weights.
        tol: the gap that was asked for.
        flow: each arc's load, without the background. It is always feasible, or else None. If pairs with no
            path make fairness `infeasible`, it is the optimum of the other pairs.
        unmet: how much of each demand entry is not routed. None if there is no flow, or all must be met.
        sent: under throughput, fairness and max-min, how much of each demand entry is routed; under a
            `Gravity`, the trips. Else None.
        price: each arc's capacity's dual, >= 0. The bound follows from the prices.
        bundle_price: the same for each bundle.
        side_price: the same for each side constraint: > 0 at an upper bound, and < 0 at a lower one.
        potential: [commodities, nodes], the duals that prove each commodity's cheapest flow at these prices.
            None where shortest paths prove that.
        stage_price: under max-min, or throughput with priorities, the proof: a row for each stage, with the
            prices of the arcs and the bundles, and then the multipliers of the priorities. Else None.
        zone_price: under a `Gravity`, the proof: [classes, 2, zones], the logs of the balancing factors of
            the origins and of the destinations. Else None.
        resumption: what the method keeps for a warm start, in a form of its own.
        bound_load: the loads at which the bound takes a nonlinear cost's tangent. It is `flow`, if there is
            one.
        certificate: the proof that there is no feasible flow, if the status is `infeasible`.
        ray: loops that lower the cost and that no limit holds back, if the status is `unbounded`.
        iterations: how many were taken after the method's start.
        seconds: the time of the whole solve, but for compiling.
        method: the name of the method that ran.
        method_reason: why `auto` chose it; empty if it was asked for.
        backend: `jax` if any of the work ran as a jitted program, else `cpu`, whichever was asked for.
        devices: how many devices shared the origins.
        history: an `Iteration` for the start, and for each iteration.
    """

    @property
    def problem(self) -> Problem:
        """The problem that was solved, or that this solution was loaded for."""
        return problem_of(self)

    def paths(self, split: str = "likely") -> Paths:
        """The paths in use. They add up to the demand that is met, and to `flow`.

        Args:
            split: `likely` for the most likely one, or `sparse` for the same loads on few paths.
        """
        if split not in SPLITS:
            raise InputError(f"split is {split!r}; choose from {', '.join(SPLITS)}")
        return reported_routes(self).paths() if split == "likely" else sparse_paths(self)

    def dispersion(self) -> Ints:
        """For each demand entry or commodity, the number of its `paths()` in use."""
        return flows.dispersion(self, reported_routes(self))

    def select_link(self, ids: Iterable[Label], match: str = "any") -> SelectedLink:
        """Who uses some arcs, and where that flow runs, in the most likely split.

        Args:
            ids: the arcs' ids. A two-way link's id means both directions; `ID:forward` and `ID:reverse` one.
            match: a path counts, once, if it takes `any` of them; or only if it takes `all`.
        """
        return select_link(self, ids, match)

    def select_zone(self, zones: Iterable[Label]) -> SelectedLink:
        """The trips that start or end in some zones, and where they run.

        Args:
            zones: zones of the network, or nodes.
        """
        return select_zone(self, zones)

    def trips(self, user_class: Label | None = None) -> Floats:
        """Under a `Gravity`, the square matrix of trips, in the order of its zones.

        Args:
            user_class: give only this one's. By default it is the sum of all.
        """
        if not isinstance(gravity := self.problem.demand, Gravity):
            raise InputError("only a problem with a Gravity has a matrix of trips to find")
        required_flow(self)
        tables = amounts_sent(self).reshape(-1, len(gravity.zones), len(gravity.zones))
        if user_class is None:
            return tables.sum(axis=0)
        if gravity.user_class is None or user_class not in gravity.productions:
            raise InputError(f"the Gravity has no class {user_class!r}")
        return tables[[*gravity.productions].index(user_class)].copy()

    def turn_flows(self) -> TurnFlows:
        """The turning volumes, for every movement at the junctions that have turns."""
        return flows.turn_flows(self)

    def fit(self) -> Fit | None:
        """How the flow agrees with the network's `counts`; None if it has none."""
        return fit(self)

    def routing(self) -> RoutingTables:
        """For each node and destination, the split over next hops.

        The tables have no loops. Demand sent by them gives `flow`, less any that went round a loop. It is an
        `InputError` if only a loop could give the loads of candidate paths or of a hop limit.
        """
        return routing_tables(self)

    def utilisation(self) -> Floats:
        """Each arc's load and background over its capacity, hard or the cost's own. NaN where it has none."""
        return utilisation(self)

    def bottlenecks(self) -> list[Bottleneck]:
        """Arcs, bundles and side constraints, by what one more unit of capacity would gain.

        That is a hard limit's price, plus what a travel time or delay would fall by with its own capacity.
        At an equilibrium it is the fall in total travel time once routes have adapted, and may be negative.
        """
        return bottlenecks(self)

    def summary(self, bottlenecks: int = 5) -> str:
        """A few lines for people to read.

        Args:
            bottlenecks: how many to list.
        """
        return f"{as_text(summary_lines(self, max(bottlenecks, 0)))}\n{self.message}"

    def flow_by_origin(self, *, backward: bool = False) -> sparse.csr_array:
        """[nodes, arcs]: row i is the load that starts at `network.nodes[i]`. The rows add up to `flow`.

        Args:
            backward: give only the part that runs from head to tail, on undirected edges.
        """
        return flows.by_origin(self, backward)

    def flow_by_commodity(self, *, backward: bool = False) -> sparse.csr_array:
        """[commodities, arcs]: the flow of each of `Commodities`. Times their sizes, they add up to `flow`.

        Args:
            backward: give only the part that runs from head to tail, on undirected edges.
        """
        return flows.by_commodity(self, backward)

    def supplied(self) -> Floats:
        """[commodities, nodes]: `problem.supply_table`, with only the part of each `at_most` that is used."""
        return flows.supplied(self)

    def flow_by_class(self) -> dict[Label, Floats]:
        """Each class's vehicles on each arc. Times their `equivalents`, they add up to `flow`."""
        return flows.by_class(self)

    def __repr__(self) -> str:
        return (
            f"Solution({self.status}, objective={self.objective:.10g}, gap={self.gap:.1e}, "
            f"method={self.method!r}, iterations={self.iterations}, seconds={self.seconds:.3g})"
        )

    def _repr_html_(self) -> str:
        return as_html([*summary_lines(self, NAMED), ("", self.message)])
