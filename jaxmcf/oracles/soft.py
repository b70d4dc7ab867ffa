"""The soft oracle of a standard form: logit loadings of all pairs, and the covariance of their arc flows.

Costs and penalties are over the graph's arcs and the pairs, in units of the temperature. Under fairness the
pairs' weights take the place of their penalties.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Flows
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.choice import DETOUR
from jaxmcf.oracles.listed_paths import CandidateFlows
from jaxmcf.oracles.protocol import Pricer
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels.base.graph import Graph, Pairs
from jaxmcf_kernels.elimination.analysis import Elimination, analyse
from jaxmcf_kernels.elimination.cpu import CpuElimination
from jaxmcf_kernels.paths import dijkstra
from jaxmcf_kernels.soft.circuit import (
    Focus,
    Hessian,
    Sampling,
    SoftLoading,
    by_elimination,
    by_rounds,
    terms_by_rounds,
)
from jaxmcf_kernels.soft.response import DemandFunction, amounts_sent

Array = Any  # NumPy's or JAX's, as the oracle has it
Coefficients = tuple[Array, Array, Array]  # [arcs, columns] in coordinate form: arc, column, value

ALGORITHMS = ("auto", "elimination", "bellman-ford")
SPARE_ROUNDS = 4  # of Bellman-Ford at first, beyond those that DETOUR allows
NEGLIGIBLE_LOAD = 1e-11  # of the least limit: the host sends nothing by an option that would carry less
DENSE_WORK = 500  # multiplications for each term of a tape: about the time of a hundred products,
LEAST_DENSE_WORK = 3e7  # but this many take little time anyway
TRIANGLE_LANES = 16  # a term of the factorisation takes as long as one of a sweep for this many origins
MAX_TRIANGLES = 2**27  # each takes about 100 bytes while the circuit is built


class SoftOracle(Protocol):
    """A soft routing on the host, on devices, or traced. A tape is what it keeps of a loading."""

    def load(self, arc_cost: Array, amount: Array, penalty: Array, focus: Focus) -> tuple[SoftLoading, Any]:
        """The logit loading, and its tape."""

    def shortest(self, arc_cost: Array, amount: Array, penalty: Array) -> Array:
        """The cost of all demand on its cheapest walks, or unmet where its penalty is less."""

    def response(self, tape: Any, arc_change: Array, growth: Array) -> Array:
        """[arcs]: the flow that these rises in cost drive away, where the penalties grow by a share too."""

    def covariance(
        self, tape: Any, coefficients: Coefficients, size: int, sampling: Sampling | None
    ) -> Hessian:
        """Return [size, size]: the covariance of `flow @ coefficients`, padded with zeros.

        With `sampling`, the oracle may estimate a matrix that would be too dear to find exactly.
        """

    def operator(self, tape: Any) -> Any:
        """An argument for compiled code, whose `product(arc_change)` is the covariance times that change."""


class SoftRouting(NamedTuple):
    """The arguments of a loading, from which it can be found again."""

    arc_cost: Floats
    amount: Floats
    penalty: Floats


def moving_pairs(form: StandardForm) -> Pairs:
    """The pairs that need a route, grouped by origin."""
    demand = form.pairs
    moving = demand.moving
    return Pairs.grouped(demand.origin[moving], demand.destination[moving], demand.amount[moving], moving)


def likely_rounds(graph: Graph, pairs: Pairs) -> int:
    """A guess at the rounds of Bellman-Ford that find all shortest paths."""
    return DETOUR * dijkstra.depth(graph, pairs.origin[0]) + SPARE_ROUNDS


def choose_elimination(
    graph: Graph, pairs: Pairs, plain: Pricer | None, algorithm: str, rival_terms: int
) -> Elimination | None:
    """The elimination order; or None, for Bellman-Ford.

    Args:
        plain: the form's ordinary oracle. Its elimination order is used, if it has one.
        algorithm: `auto` takes the one with less work.
        rival_terms: Bellman-Ford's work for each origin.
    """
    if algorithm == "bellman-ford":
        return None
    most = rival_terms if algorithm == "auto" else np.inf
    most_edges = min(most, MAX_TRIANGLES)
    most_triangles = min(most * len(pairs.origin) / (2 * TRIANGLE_LANES), MAX_TRIANGLES)
    if isinstance(plain, PathOracle) and isinstance(plain.router, CpuElimination):
        known = plain.router.elimination
        elimination = known if len(known.upper) <= most_edges and known.triangles <= most_triangles else None
    else:
        elimination = analyse(graph, int(most_edges), int(most_triangles))
    if elimination is None and algorithm == "elimination":
        raise InputError("this network fills too much for elimination; choose bellman-ford")
    return elimination


class SoftFlows(ABC):
    """A soft oracle's loadings in detail, on the host's arrays. Its router is in Numba, or on a device."""

    def __init__(self, form: StandardForm, router: Any) -> None:
        assert isinstance(form.demand, PairDemand)
        self.form, self._demand, self._router = form, form.demand, router

    @abstractmethod
    def flows(self, routings: Sequence[SoftRouting], weights: Sequence[float]) -> Flows:
        """The flows of a convex combination of loadings."""

    def loading(self, routing: SoftRouting) -> SoftLoading:
        """The logit loading."""
        return self._router.loading(*self._asked(routing))

    def distances(self, routing: SoftRouting) -> Floats:
        """[pairs]: the soft distances; 0 for a pair that needs no route."""
        return self._router.distances(*self._asked(routing))

    def amounts(self, routing: SoftRouting, distance: Floats | None = None) -> tuple[Floats, Floats]:
        """[pairs]: what each sends, and what it leaves unmet.

        The routing's distances may be known already.
        """
        distance = self.distances(routing) if distance is None else distance
        return amounts_sent(self._asked(routing)[1], distance, _reach(self.form))

    def _asked(self, routing: SoftRouting) -> tuple[Floats, DemandFunction]:
        return routing.arc_cost, DemandFunction(
            routing.amount, routing.penalty, self.form.utility is not None
        )


class WalkFlows(SoftFlows):
    """The soft flows of pairs that may take any path. The router has the origins in the order of `pairs`."""

    def __init__(self, form: StandardForm, pairs: Pairs, router: Any) -> None:
        super().__init__(form, router)
        self._source = self._demand.source[pairs.entry[pairs.first[:-1]]]

    def flows(self, routings: Sequence[SoftRouting], weights: Sequence[float]) -> Flows:
        return _Mixed(self, routings, weights)

    def by_source(self, routing: SoftRouting) -> sparse.csr_array:
        """[sources, arcs]: as `Flows.by_source`."""
        origins = len(self._source)
        to_sources = sparse.csr_array(
            (np.ones(origins), (self._source, np.arange(origins))), (self._demand.sources, origins)
        )
        return to_sources @ self._router.by_origin(*self._asked(routing))


class ListFlows(SoftFlows):
    """The soft flows of pairs that have candidate paths."""

    def flows(self, routings: Sequence[SoftRouting], weights: Sequence[float]) -> Flows:
        assert self.form.lists is not None
        by_path = [self._router.by_path(*self._asked(routing)) for routing in routings]
        return CandidateFlows(self.form, self.form.lists, np.array(weights) @ by_path)


class HostSoftOracle:
    """A `SoftOracle` in Numba.

    Attributes:
        detail: gives its loadings' flows.
        rounds: of Bellman-Ford, if those are too few to hold every path. Else 0.
    """

    def __init__(self, form: StandardForm, plain: Pricer | None, algorithm: str, rounds: int | None) -> None:
        """`rounds` are by default `likely_rounds`. The other arguments are as in `choose_elimination`."""
        # These load Numba, so they are imported only by those who use them.
        from jaxmcf_kernels.soft.cpu import CpuSoftRouter
        from jaxmcf_kernels.soft.lists import CpuListRouter

        self.form, self.rounds, self._longest_dense_tape = form, 0, np.inf
        self._router: CpuSoftRouter | CpuListRouter
        self.detail: SoftFlows
        graph, pairs = form.graph, moving_pairs(form)
        if form.lists is not None:
            source = form.demand.source
            entry = pairs.entry[np.argsort(source[pairs.entry], kind="stable")]
            self._router = CpuListRouter(form.lists, len(graph.tail), entry, source[entry], _reach(form))
            self.detail = ListFlows(form, self._router)
            return
        rounds = likely_rounds(graph, pairs) if rounds is None else rounds
        elimination = choose_elimination(graph, pairs, plain, algorithm, terms_by_rounds(graph, rounds))
        circuit = by_rounds(graph, rounds) if elimination is None else by_elimination(graph, elimination)
        # Origins whose start rows are neighbours share most of their other rows, so they go in one batch.
        pairs = pairs.sorted_by(circuit.start_row)
        self._router, self.rounds = (
            CpuSoftRouter(circuit, pairs, _reach(form)),
            0 if circuit.is_exact else rounds,
        )
        self.detail = WalkFlows(form, pairs, self._router)

    def load(
        self, arc_cost: Floats, amount: Floats, penalty: Floats, focus: Focus
    ) -> tuple[SoftLoading, Any]:
        return self._router.load(arc_cost, self._wants(amount, penalty), focus)

    def shortest(self, arc_cost: Floats, amount: Floats, penalty: Floats) -> float:
        return np.float64(self._router.shortest(arc_cost, self._wants(amount, penalty)))

    def response(self, tape: Any, arc_change: Floats, growth: float) -> Floats:
        return tape.product(arc_change, float(growth))

    def covariance(
        self, tape: Any, coefficients: Coefficients, size: int, sampling: Sampling | None
    ) -> Hessian:
        if tape.terms > self._longest_dense_tape:
            return Hessian(None)
        arc, column, value = (part[coefficients[2] != 0] for part in coefficients)
        by_arc = sparse.csr_array((value, (arc, column)), (len(self.form.graph.tail), size))
        matrix = tape.covariance(by_arc, max(DENSE_WORK * tape.terms, LEAST_DENSE_WORK))
        if matrix is None:
            self._longest_dense_tape = tape.terms / 2
        return Hessian(matrix)

    def operator(self, tape: Any) -> Any:
        return tape

    def _wants(self, amount: Floats, penalty: Floats) -> DemandFunction:
        return DemandFunction(amount, penalty, self.form.utility is not None)


def _reach(form: StandardForm) -> float:
    """An option that costs this much more than the best would carry a negligible load."""
    assert isinstance(form.demand, PairDemand)
    limit, most = np.minimum(form.rows.limit, form.cost.pole), form.demand.amount[form.demand.moving].max()
    return float(np.log(most / np.min(limit, where=limit > 0, initial=most) / NEGLIGIBLE_LOAD))


@dataclass(frozen=True, eq=False)
class _Mixed:
    """`Flows` that mix logit loadings. The flows by origin are found by one more sweep, when asked for."""

    oracle: WalkFlows
    routings: Sequence[SoftRouting]
    weights: Sequence[float]

    def by_source(self) -> sparse.csr_array:
        parts = zip(self.routings, self.weights, strict=True)
        first, *others = (weight * self.oracle.by_source(routing) for routing, weight in parts)
        return sum(others, first)

    def listed_paths(self) -> None:
        return None
