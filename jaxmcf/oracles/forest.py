"""Every origin's tree of cheapest paths, and flows that are kept by origin."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from jaxmcf.model.checks import Floats, Ints
from jaxmcf.model.paths import Paths
from jaxmcf.oracles.mixture import ordered_paths
from jaxmcf.oracles.shortest_paths import FLOOR, PathOracle
from jaxmcf_kernels import dijkstra
from jaxmcf_kernels.arrays import NONE, offsets, ranges
from jaxmcf_kernels.cycles.flows import OriginFlows, settle
from jaxmcf_kernels.cycles.search import Found, find_cycles, last_arcs, load_trees, parent_arcs
from jaxmcf_kernels.decomposition import Ends, decompose
from jaxmcf_kernels.graph import Pairs, Router, Trees
from jaxmcf_kernels.host import in_parallel, runs_for

Result = TypeVar("Result")


class Forest:
    """For an oracle that has demand to route. `last_cost` is a guess of what all of it will cost."""

    def __init__(self, oracle: PathOracle, router: Router) -> None:
        self.oracle, self.router = oracle, router
        self._arc_key = np.random.default_rng(0).integers(1, 2**52, len(router.graph.tail))
        self._place = np.zeros(router.graph.nodes, np.int64)
        self._place[router.pairs.origin] = np.arange(len(router.pairs.origin))

    def load(self, arc_cost: Floats, last_cost: float) -> "SettledFlows":
        """All demand on its trees. Every pair must have a path."""

        def load_batch(pairs: Pairs, parent: Ints) -> tuple[tuple[Ints, Ints, Floats], int]:
            count, arc, flow, looped = load_trees(self.router.graph, pairs, parent)
            return (count, arc, flow), looped

        count, arc, flow = map(
            np.concatenate, zip(*self._map(arc_cost, last_cost, None, load_batch)[1], strict=True)
        )
        first = offsets(count)
        return self.settled(OriginFlows(first[:-1].copy(), first[1:].copy(), first[1:].copy(), arc, flow))

    def survey(self, arc_cost: Floats, last_cost: float, flows: OriginFlows) -> tuple[float, list[Found]]:
        """The cost of all demand on its trees, and the cycles by which `flows` could get there."""

        def find(pairs: Pairs, parent: Ints) -> tuple[Found, int]:
            return find_cycles(self.router.graph, self._arc_key, flows, self._place[pairs.origin[0]], parent)

        return self._map(arc_cost, last_cost, flows, find)

    def settled(self, flows: OriginFlows) -> "SettledFlows":
        """Takes over `flows`, which must not change afterwards."""
        runs = runs_for(len(flows.start), 20 * int((flows.stop - flows.start).sum()))
        loads = in_parallel(
            lambda run: settle(self.router.graph, self.router.pairs.origin, flows, *run), runs
        )
        return SettledFlows(self, flows, self.oracle.by_row(np.sum(loads, axis=0)))

    def _map(
        self,
        arc_cost: Floats,
        last_cost: float,
        flows: OriginFlows | None,
        work: Callable[[Pairs, Ints], tuple[Result, int]],
    ) -> tuple[float, list[Result]]:
        """`work` on each batch's parent arcs. It names a lane if it runs into a loop of parents."""
        floored = np.maximum(
            self.oracle.by_direction(arc_cost), max(FLOOR * last_cost / self.oracle.total, 1e-300)
        )

        def nodes_in_use(origin: int) -> Ints:
            if flows is None:
                return np.zeros(0, np.int32)
            return self.router.graph.head[
                flows.arc[flows.start[self._place[origin]] : flows.stop[self._place[origin]]]
            ]

        def work_through(run: Iterator[Trees]) -> list[tuple[float, Result]]:
            results, last_arc = [], None
            for trees in run:
                last_arc = last_arcs(trees.parts) if last_arc is None else last_arc
                parent = parent_arcs(trees, last_arc, self.router.graph.nodes)
                result, looped = work(trees.pairs, parent)
                while looped != NONE:
                    parent[looped] = dijkstra.parent_arcs(
                        self.router.graph, floored, trees.pairs.origin[looped]
                    )
                    result, looped = work(trees.pairs, parent)
                results.append((float((trees.distance * trees.pairs.amount).sum()), result))
            return results

        runs = in_parallel(work_through, self.router.trees(floored, nodes_in_use))
        return math.fsum(cost for run in runs for cost, _ in run), [
            result for run in runs for _, result in run
        ]


@dataclass(frozen=True, eq=False)
class SettledFlows:
    """Flows by origin that meet all demand and go round no loop."""

    forest: Forest
    flows: OriginFlows
    load: Floats

    @property
    def bytes(self) -> int:
        return 12 * int((self.flows.stop - self.flows.start).sum())

    def paths(self) -> Paths:
        return self._paths

    def by_source(self) -> sparse.csr_array:
        problem, pairs = self.forest.oracle.problem, self.forest.router.pairs
        count = self.flows.stop - self.flows.start
        slot = ranges(self.flows.start, count)
        node = np.repeat(problem.origin_index[pairs.entry[pairs.first[:-1]]], count)
        shape = len(problem.network.nodes), len(self.forest.oracle.arc_of)
        table = sparse.csr_array((self.flows.flow[slot], (node, self.flows.arc[slot])), shape)
        table.eliminate_zeros()
        return table

    @cached_property
    def _paths(self) -> Paths:
        router = self.forest.router
        pairs, origins = router.pairs, len(router.pairs.origin)
        sources = Ends(np.arange(origins + 1), pairs.origin, np.full(origins, np.inf))
        sinks = Ends(pairs.first, pairs.destination, pairs.amount)
        pair, flow, first, arcs = decompose(router.graph, self.flows, sources, sinks)
        return ordered_paths(self.forest.oracle.problem, router.pairs.entry[pair], flow, np.diff(first), arcs)
