"""The soft oracle of a standard form: logit loadings of all pairs, and the covariance of their arc flows.

Costs and penalties are over the graph's arcs and the pairs, in units of the temperature. Under fairness the
pairs' weights take the place of their penalties.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from jaxmcf.formulation.answer import Flows
from jaxmcf.formulation.form import PairDemand, StandardForm
from jaxmcf.model.checks import Floats
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.backend import MEMORY, common_memory
from jaxmcf.oracles.choice import DETOUR
from jaxmcf.oracles.listed_paths import CandidateFlows
from jaxmcf.oracles.protocol import Pricer
from jaxmcf.oracles.shortest_paths import PathOracle
from jaxmcf_kernels import dijkstra
from jaxmcf_kernels.elimination.analysis import Elimination, analyse
from jaxmcf_kernels.elimination.cpu import CpuElimination
from jaxmcf_kernels.graph import Graph, Pairs
from jaxmcf_kernels.path_lists import PathLists
from jaxmcf_kernels.soft.circuit import (
    Circuit,
    Focus,
    SoftLoading,
    by_elimination,
    by_rounds,
    terms_by_rounds,
)
from jaxmcf_kernels.soft.response import Wants, amounts_sent

if TYPE_CHECKING:  # these load Numba, so they are imported where they are used
    from jaxmcf_kernels.soft.cpu import CpuSoftRouter
    from jaxmcf_kernels.soft.lists import CpuListRouter

Array = Any  # NumPy's or JAX's, as the oracle has it
Coefficients = tuple[Array, Array, Array]  # [arcs, columns] in coordinate form: arc, column, value

ALGORITHMS = ("auto", "elimination", "bellman-ford")
SPARE_ROUNDS = 4  # of Bellman-Ford at first, beyond those that DETOUR allows
NEGLIGIBLE_LOAD = 1e-11  # of the least limit: the host sends nothing by an option that would carry less
DENSE_WORK = 500  # multiplications for each term of a tape: about the time of a hundred products,
LEAST_DENSE_WORK = 3e7  # but so many take little time anyway
TRIANGLE_LANES = 16  # a term of the factorisation takes as long as one of a sweep for so many origins
MAX_TRIANGLES = 2**27  # each takes about 100 bytes while the circuit is built


class SoftOracle(Protocol):
    """On the host, on JAX's devices, or traced. A tape is whatever the same oracle needs of a loading."""

    def load(self, arc_cost: Array, amount: Array, penalty: Array, focus: Focus) -> tuple[SoftLoading, Any]:
        """The logit loading, and its tape."""

    def shortest(self, arc_cost: Array, amount: Array, penalty: Array) -> Array:
        """The cost of all demand on its cheapest walks, or unmet where its penalty is less."""

    def response(self, tape: Any, arc_change: Array, growth: Array) -> Array:
        """[arcs]: the flow that these rises in cost drive away, where the penalties grow by a share too."""

    def covariance(self, tape: Any, coefficients: Coefficients, columns: Array, size: int) -> Array:
        """[size, size]: that of `flow @ coefficients`, which has so many `columns`, padded with zeros.

        None if it would take far longer than conjugate gradients, as where walks tie across an expander.
        """

    def operator(self, tape: Any, coefficients: Coefficients) -> Any:
        """An argument for compiled code, whose `product(arc_change)` is the covariance times that change.

        It need be right only on the arcs that have a coefficient.
        """


class Unrolled(NamedTuple):
    """A circuit, with what it was made from."""

    circuit: Circuit
    rounds: int  # of Bellman-Ford; 0 under elimination


class SoftRouting(NamedTuple):
    """The arguments of a loading, from which it can be found again."""

    arc_cost: Floats
    amount: Floats
    penalty: Floats


def choose_circuit(form: StandardForm, plain: Pricer | None, algorithm: str, rounds: int | None) -> Unrolled:
    """The circuit of this algorithm; under `auto`, the one with less work.

    Args:
        plain: the form's ordinary oracle. Its elimination order is used, if it has one.
        rounds: of Bellman-Ford. By default they are guessed from the graph's depth.
    """
    graph, pairs = form.graph, _pairs(form)
    if rounds is None:
        rounds = DETOUR * dijkstra.depth(graph, pairs.origin[0]) + SPARE_ROUNDS
    work = terms_by_rounds(graph, rounds) * len(pairs.origin) if algorithm == "auto" else np.inf
    if algorithm != "bellman-ford":
        most_edges, most_triangles = work / len(pairs.origin), min(work / (2 * TRIANGLE_LANES), MAX_TRIANGLES)
        elimination = _elimination(graph, plain, min(most_edges, MAX_TRIANGLES), most_triangles)
        if elimination is not None:
            return Unrolled(by_elimination(graph, elimination), 0)
        if algorithm == "elimination":
            raise InputError("this network fills too much for elimination; choose bellman-ford")
    return Unrolled(by_rounds(graph, rounds), rounds)


def _elimination(
    graph: Graph, plain: Pricer | None, most_edges: float, most_triangles: float
) -> Elimination | None:
    if isinstance(plain, PathOracle) and isinstance(plain.router, CpuElimination):
        known = plain.router.elimination
        return known if len(known.upper) <= most_edges and known.triangles <= most_triangles else None
    return analyse(graph, int(most_edges), int(most_triangles))


def _pairs(form: StandardForm) -> Pairs:
    demand = form.demand
    assert isinstance(demand, PairDemand)
    moving = demand.moving
    return Pairs.grouped(demand.origin[moving], demand.destination[moving], demand.amount[moving], moving)


class HostSoftOracle(ABC):
    """A `SoftOracle` in Numba. It also gives a loading's flows in detail, and makes its twins in JAX.

    Attributes:
        rounds: of Bellman-Ford; 0 under any other algorithm.
        is_exact: whether its walks include every path that a pair may take.
    """

    rounds, is_exact = 0, True

    def __init__(self, form: StandardForm) -> None:
        assert isinstance(form.demand, PairDemand)
        self.form, self._demand, self._longest_dense_tape = form, form.demand, np.inf

    @property
    @abstractmethod
    def _router(self) -> "CpuSoftRouter | CpuListRouter": ...

    @abstractmethod
    def _circuit_and_pairs(self) -> tuple[Circuit, Pairs]: ...

    @abstractmethod
    def flows(self, routings: Sequence[SoftRouting], weights: Sequence[float]) -> Flows:
        """The flows of a convex combination of loadings."""

    def on_device(self) -> Any:
        """The same oracle as compiled programs, with the origins divided among all devices."""
        from jaxmcf_kernels.soft.xla import DeviceSoftRouter

        is_fair = self.form.utility is not None
        return DeviceSoftRouter(
            *self._circuit_and_pairs(), self.form.has_unmet_demand, is_fair, common_memory()
        )

    def traced(self) -> SoftOracle:
        """The same oracle as plain JAX functions, which can be differentiated and batched."""
        from jaxmcf_kernels.soft.traced import TracedSoftRouter

        return TracedSoftRouter.of(*self._circuit_and_pairs(), MEMORY)

    def load(
        self, arc_cost: Floats, amount: Floats, penalty: Floats, focus: Focus
    ) -> tuple[SoftLoading, Any]:
        return self._router.load(arc_cost, self._wants(amount, penalty), focus)

    def shortest(self, arc_cost: Floats, amount: Floats, penalty: Floats) -> float:
        return np.float64(self._router.shortest(arc_cost, self._wants(amount, penalty)))

    def response(self, tape: Any, arc_change: Floats, growth: float) -> Floats:
        return tape.product(arc_change, float(growth))

    def covariance(self, tape: Any, coefficients: Coefficients, columns: int, size: int) -> Floats | None:
        if tape.terms > self._longest_dense_tape:
            return None
        arc, column, value = (part[coefficients[2] != 0] for part in coefficients)
        by_arc = sparse.csr_array((value, (arc, column)), (len(self.form.graph.tail), size))
        matrix = tape.covariance(by_arc, max(DENSE_WORK * tape.terms, LEAST_DENSE_WORK))
        if matrix is None:
            self._longest_dense_tape = tape.terms / 2
        return matrix

    def operator(self, tape: Any, coefficients: Coefficients) -> Any:
        return tape

    def loading(self, routing: SoftRouting) -> SoftLoading:
        """`load`, without a tape."""
        return self._router.load(routing.arc_cost, self._wants(*routing[1:]), None)[0]

    def distances(self, arc_cost: Floats) -> Floats:
        """[pairs]: the soft distances; 0 for a pair that needs no route."""
        return self._router.distances(arc_cost, len(self._demand.amount))

    def amounts(self, routing: SoftRouting, distance: Floats | None = None) -> tuple[Floats, Floats]:
        """[pairs]: what each sends, and what it leaves unmet.

        The routing's distances may be known already.
        """
        distance = self.distances(routing.arc_cost) if distance is None else distance
        return amounts_sent(self._wants(*routing[1:]), distance, self._reach)

    @cached_property
    def _reach(self) -> float:
        """An option that costs so much more than the best would carry a negligible load."""
        limit, most = (
            np.minimum(self.form.rows.limit, self.form.cost.pole),
            self._demand.amount[self._demand.moving].max(),
        )
        return float(np.log(most / np.min(limit, where=limit > 0, initial=most) / NEGLIGIBLE_LOAD))

    def _wants(self, amount: Floats, penalty: Floats) -> Wants:
        return Wants(amount, penalty, self.form.utility is not None)


class WalkOracle(HostSoftOracle):
    """For pairs that may take any path. It sums over the walks of a circuit."""

    def __init__(self, form: StandardForm, unrolled: Unrolled) -> None:
        super().__init__(form)
        self._circuit, self.rounds = unrolled
        self.is_exact = self._circuit.is_exact
        # Origins whose start rows are neighbours share most of their other rows, so they go in one batch.
        place = np.argsort(np.argsort(self._circuit.start_row)).astype(np.int32)
        pairs, node = _pairs(form).renumbered(place), np.argsort(place).astype(np.int32)
        self._pairs = pairs._replace(origin=node[pairs.origin], destination=node[pairs.destination])

    @cached_property
    def _router(self) -> "CpuSoftRouter":
        from jaxmcf_kernels.soft.cpu import CpuSoftRouter

        return CpuSoftRouter(self._circuit, self._pairs, self._reach)

    def _circuit_and_pairs(self) -> tuple[Circuit, Pairs]:
        return self._circuit, self._pairs

    def flows(self, routings: Sequence[SoftRouting], weights: Sequence[float]) -> Flows:
        return _SoftFlows(self, routings, weights)

    def by_source(self, routing: SoftRouting) -> sparse.csr_array:
        """[sources, arcs]: as `Flows.by_source`."""
        demand, origins = self.form.demand, len(self._pairs.origin)
        source = demand.source[self._pairs.entry[self._pairs.first[:-1]]]
        to_sources = sparse.csr_array(
            (np.ones(origins), (source, np.arange(origins))), (demand.sources, origins)
        )
        return to_sources @ self._router.by_origin(routing.arc_cost, self._wants(*routing[1:]))


class SoftListOracle(HostSoftOracle):
    """For pairs with candidate paths."""

    def __init__(self, form: StandardForm, lists: PathLists) -> None:
        super().__init__(form)
        moving, source = self._demand.moving, self._demand.source
        entry = moving[np.argsort(source[moving], kind="stable")]
        self._lists, self._parts = lists, (lists, len(form.graph.tail), entry, source[entry])

    @cached_property
    def _router(self) -> "CpuListRouter":
        from jaxmcf_kernels.soft.lists import CpuListRouter

        return CpuListRouter(*self._parts, self._reach)

    def _circuit_and_pairs(self) -> tuple[Circuit, Pairs]:
        from jaxmcf_kernels.soft.lists import Share

        return Share.of(*self._parts).as_circuit(len(self.form.graph.tail), self._demand.amount)

    def flows(self, routings: Sequence[SoftRouting], weights: Sequence[float]) -> Flows:
        by_path = [self._router.by_path(routing.arc_cost, self.amounts(routing)[0]) for routing in routings]
        return CandidateFlows(self.form, self._lists, np.array(weights) @ by_path)


def soft_oracle(
    form: StandardForm, plain: Pricer | None, algorithm: str, rounds: int | None
) -> HostSoftOracle:
    """The one that suits the form. The other arguments are those of `choose_circuit`."""
    if form.lists is not None:
        return SoftListOracle(form, form.lists)
    return WalkOracle(form, choose_circuit(form, plain, algorithm, rounds))


@dataclass(frozen=True, eq=False)
class _SoftFlows:
    """`Flows` that mix logit loadings. The flows by origin are found by one more sweep, when asked for."""

    oracle: WalkOracle
    routings: Sequence[SoftRouting]
    weights: Sequence[float]

    def by_source(self) -> sparse.csr_array:
        parts = zip(self.routings, self.weights, strict=True)
        first, *others = (weight * self.oracle.by_source(routing) for routing, weight in parts)
        return sum(others, first)

    def listed_paths(self) -> None:
        return None
