"""Every origin's shortest-path tree, for methods that keep their flows by origin."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.oracles.shortest_paths import FLOOR, PathOracle
from jaxmcf_kernels.base.arrays import NONE, offsets, ranges
from jaxmcf_kernels.base.graph import Pairs, Router, Trees
from jaxmcf_kernels.cycles import regions
from jaxmcf_kernels.cycles.cycle_set import CycleSet, assemble
from jaxmcf_kernels.cycles.flows import OriginFlows, cancel_loops
from jaxmcf_kernels.cycles.reloading import reload
from jaxmcf_kernels.cycles.search import UNSCREENED, FoundCycles, Pricing, Screening, find_cycles
from jaxmcf_kernels.cycles.trees import Parents, last_arcs, load_trees
from jaxmcf_kernels.paths import dijkstra
from jaxmcf_kernels.runtime.host import fixed_runs, in_parallel, joined
from jaxmcf_kernels.runtime.processes import Arrays, SharedRouter, exchange

MAX_CYCLE_ARCS = 2**27  # in all the cycles of one pricing, which keeps them to a few GiB
KEY_RANGE = 2**52  # of the arcs' random keys, whose signed sum identifies a cycle
STEPS_PER_SLOT = 20  # the work of a walk over one flow, roughly, for choosing the number of threads
LEAST_COST = 1e-300  # an arc's floor, when all costs are 0

BatchWork = Callable[[Pairs, Parents], tuple[Arrays, int]]


class Forest:
    """The trees of a `PathOracle` that has demand to route.

    Every `cost` is over the rows. Every `expected_total` is a guess of what all demand will pay at that cost,
    from which the arcs get their floor.

    Attributes:
        sources: each origin's row in `Flows.by_source`, in the router's order of origins.
    """

    def __init__(self, oracle: PathOracle, router: Router) -> None:
        self.oracle, self.router, pairs = oracle, router, router.pairs
        self.sources = oracle.demand.source[pairs.entry[pairs.first[:-1]]]
        self.row_of_arc = oracle.form.row_of_arc.astype(np.int32)
        self._arc_key = np.random.default_rng(0).integers(1, KEY_RANGE, len(router.graph.tail))
        self._position = np.zeros(router.graph.nodes, np.int64)  # of each node among the origins
        self._position[pairs.origin] = np.arange(len(pairs.origin))

    @property
    def size(self) -> int:
        """The nodes of all trees, which measures the work of one routing."""
        return len(self.router.pairs.origin) * self.router.graph.nodes

    def origin_of(self, pair: int) -> int:
        """The position of a pair's origin in the router's order."""
        return int(np.argmax(self.sources == self.oracle.demand.source[pair]))

    def load(self, cost: Floats, expected_total: float) -> "AcyclicFlows":
        """All demand on its trees. Every pair must have a path."""
        return self.acyclic(self._on_trees(cost, expected_total, self.router.pairs.amount))

    def reload(self, by_source: sparse.csr_array, cost: Floats, expected_total: float) -> "AcyclicFlows":
        """All demand on the routes of an earlier flow on this graph; on its trees where those fail it."""
        graph, pairs, flows = self.router.graph, self.router.pairs, _as_flows(by_source[self.sources])
        is_open, left = self.oracle.arc_costs(cost) < np.inf, np.empty(len(pairs.amount))
        runs = fixed_runs(len(flows.start), STEPS_PER_SLOT * len(flows.arc))
        in_parallel(lambda run: reload(graph, pairs, is_open, flows, left, *run), runs)
        if left.any():
            parts = flows, self._on_trees(cost, expected_total, left)
            flows = _as_flows(sum(_as_table(part, len(graph.tail)) for part in parts))
            flows = flows._replace(first_new=flows.start)  # the sum may have a loop anywhere
        return self.acyclic(flows)

    def price_cycles(
        self,
        cost: Floats,
        expected_total: float,
        flows: OriginFlows,
        *,
        finds_all: bool = False,
        screening: Screening = UNSCREENED,
    ) -> tuple[float, list[FoundCycles]]:
        """The cost of all demand on its trees, and the cycles that loaded arcs outside the trees close.

        Unless it `finds_all`, an origin with very many cycles gives only its share of MAX_CYCLE_ARCS.
        `screening` leaves out cycles too, but the cost is always that of all demand.
        """
        most_arcs = sys.maxsize if finds_all else max(1, MAX_CYCLE_ARCS // len(self.router.pairs.origin))
        pricing = Pricing(self._arc_key, self.oracle.arc_costs(cost), most_arcs, screening)

        def find(pairs: Pairs, parents: Parents) -> tuple[FoundCycles, int]:
            first, lanes = self._position[pairs.origin[0]], len(pairs.origin)
            return find_cycles(self.router.graph, pricing, flows, first, lanes, parents)

        total, found = self._on_each_batch(cost, expected_total, flows, find)
        return total, [*map(FoundCycles._make, found)]

    def assemble(self, finds: list[FoundCycles], flows: OriginFlows) -> tuple[CycleSet, OriginFlows]:
        """The working set of these cycles, in regions; and a copy of `flows` with slots for them."""
        return assemble(finds, flows, self.row_of_arc, lambda: self._coordinates)

    @cached_property
    def _coordinates(self) -> Ints:
        return regions.coordinates(self.router.graph, self.row_of_arc)

    def without_loops(self, by_source: sparse.csr_array) -> "AcyclicFlows":
        """Any flow on this graph, with its loops cancelled."""
        flows = _as_flows(by_source[self.sources])
        return self.acyclic(flows._replace(first_new=flows.start))

    def acyclic(self, flows: OriginFlows) -> "AcyclicFlows":
        """Cancel the loops of these flows in place. The flows must not change afterwards."""
        graph, origins = self.router.graph, self.router.pairs.origin
        steps = STEPS_PER_SLOT * int((flows.stop - flows.start).sum())
        runs = fixed_runs(len(flows.start), steps, 2 * len(graph.tail))
        loads = in_parallel(lambda run: cancel_loops(graph, origins, flows, *run), runs)
        return AcyclicFlows(self, flows, self.oracle.row_loads(reduce(np.add, loads)))

    def _on_trees(self, cost: Floats, expected_total: float, amount: Floats) -> OriginFlows:
        """Load these amounts of the router's pairs on their trees."""

        def load_batch(pairs: Pairs, parents: Parents) -> tuple[tuple[Ints, Ints, Floats], int]:
            own = amount[self.router.pairs.first[self._position[pairs.origin[0]]] :][: len(pairs.amount)]
            return load_trees(self.router.graph, pairs._replace(amount=own), parents)

        batches = self._on_each_batch(cost, expected_total, None, load_batch)[1]
        count, arc, flow = map(joined, zip(*batches, strict=True))
        first = offsets(count)
        return OriginFlows(first[:-1].copy(), first[1:].copy(), first[1:].copy(), arc, flow)

    def _on_each_batch(
        self, cost: Floats, expected_total: float, flows: OriginFlows | None, work: BatchWork
    ) -> tuple[float, list[Arrays]]:
        """The cost of all demand on its trees, and the result of `work` on each batch's parent arcs.

        Rounding can leave a loop among elimination's parents. `work` then names the lane, which gets
        Dijkstra's tree instead. The trees reach every node that `flows` use.
        """
        graph = self.router.graph
        floor = max(FLOOR * expected_total / self.oracle.total, LEAST_COST)
        floored = np.maximum(self.oracle.arc_costs(cost), floor)
        last_arc: Ints | None = None  # all batches have the same steps, so the first finds it

        def nodes_in_use(origin: int) -> Ints:
            if flows is None:
                return np.zeros(0, np.int32)
            position = self._position[origin]
            return graph.head[flows.arc[flows.start[position] : flows.stop[position]]]

        def work_through(run: Iterator[Trees]) -> list[tuple[float, Arrays]]:
            nonlocal last_arc
            results = []
            for trees in run:
                last_arc = last_arcs(trees.parts) if last_arc is None else last_arc
                parents = Parents(trees.last_leg, trees.first_leg, last_arc)
                result, looped = work(trees.pairs, parents)
                while looped != NONE:
                    exact = dijkstra.parent_arcs(graph, floored, trees.pairs.origin[looped])
                    parents = parents.with_tree(looped, exact)
                    result, looped = work(trees.pairs, parents)
                results.append((float((trees.distance * trees.pairs.amount).sum()), result))
            return results

        runs = in_parallel(work_through, self.router.trees(floored, nodes_in_use))
        totals = [total for run in runs for total, _ in run]
        results = [result for run in runs for _, result in run]
        if isinstance(self.router, SharedRouter):
            shares = exchange([np.array(totals), *(array for result in results for array in result)], floored)
            totals = [total for share in shares for total in share[0]]
            results = [batch for own, *arrays in shares for batch in _split(arrays, len(own))]
        return math.fsum(totals), results


@dataclass(frozen=True, eq=False)
class AcyclicFlows:
    """`Flows` that are kept by origin, meet all demand, and go round no loop."""

    forest: Forest
    flows: OriginFlows
    load: Floats  # [rows]

    def by_source(self) -> sparse.csr_array:
        form, sources = self.forest.oracle.form, self.forest.sources
        order, count = np.argsort(sources), np.zeros(form.demand.sources, np.int64)
        count[sources] = self.flows.stop - self.flows.start
        slot, shape = (
            ranges(self.flows.start[order], count[sources[order]]),
            (len(count), len(form.graph.tail)),
        )
        table = sparse.csr_array((self.flows.flow[slot], self.flows.arc[slot], offsets(count)), shape)
        table.eliminate_zeros()
        return table

    def listed_paths(self) -> None:
        return None


def _split(arrays: Arrays, parts: int) -> list[Arrays]:
    return [arrays[len(arrays) * part // parts : len(arrays) * (part + 1) // parts] for part in range(parts)]


def _as_flows(table: sparse.csr_array) -> OriginFlows:
    """Return the flows of an [origins, arcs] table."""
    first = table.indptr.astype(np.int64)
    return OriginFlows(
        first[:-1].copy(), first[1:].copy(), first[1:].copy(), table.indices.astype(np.int32), table.data
    )


def _as_table(flows: OriginFlows, arcs: int) -> sparse.csr_array:
    """[origins, arcs], of flows whose slots have no gaps between the origins."""
    return sparse.csr_array((flows.flow, flows.arc, np.append(0, flows.stop)), (len(flows.start), arcs))
