"""A device's loadings in detail, on the host's arrays: what a proof is made from."""

from typing import Any, cast

import numpy as np
from jax import Array
from scipy import sparse

from jaxmcf_kernels.base.arrays import Floats, padded
from jaxmcf_kernels.blocks.layout import Batches
from jaxmcf_kernels.blocks.list_router import ListRouter
from jaxmcf_kernels.blocks.soft_router import JaxSoftOracle, SoftRouter, Tape, compiled
from jaxmcf_kernels.blocks.walk_router import WalkRouter
from jaxmcf_kernels.runtime.device import to_device, to_host
from jaxmcf_kernels.runtime.processes import agreed
from jaxmcf_kernels.soft.circuit import SoftLoading
from jaxmcf_kernels.soft.response import DemandFunction


class _Detail:
    """The router runs on this process's devices alone. Joined processes all take the first one's sums.

    Amounts are padded to `entries`, so that the scenarios of a batch share their programs.
    """

    def __init__(self, router: SoftRouter, entries: int) -> None:
        self._router, self._entries = router, entries

    def loading(self, arc_cost: Floats, demand_function: DemandFunction) -> SoftLoading:
        return SoftLoading(*agreed(to_host(self._loaded(arc_cost, demand_function)[0])))

    def distances(self, arc_cost: Floats, demand_function: DemandFunction) -> Floats:
        found = to_host(compiled(soft_distances, self._router, self._loaded(arc_cost, demand_function)[1]))
        return np.where(demand_function.amount > 0, agreed([found[: len(demand_function.amount)]])[0], 0.0)

    def _loaded(self, arc_cost: Floats, demand_function: DemandFunction) -> tuple[SoftLoading, Tape]:
        by_entry = (
            padded(demand_function.amount, self._entries, 0.0),
            padded(demand_function.penalty, self._entries, 1.0),
        )
        cost, amount, penalty = cast(Any, to_device((arc_cost, *by_entry), self._router.settings.mesh))
        return JaxSoftOracle(self._router, (), compiled).load(cost, amount, penalty, None)


class WalkDetail(_Detail):
    """The twin of `CpuSoftRouter`."""

    def __init__(self, router: WalkRouter, entries: int, batches: Batches) -> None:
        super().__init__(router, entries)
        self._batches = batches

    def by_origin(self, arc_cost: Floats, demand_function: DemandFunction) -> sparse.csr_array:
        """[origins, arcs]: the flow of `loading`. It needs no other process."""
        tape = self._loaded(arc_cost, demand_function)[1]
        by_batch = self._batches.in_turn(
            lambda turn: [to_host(compiled(origin_flows, self._router, tape, turn))]
        )
        return sparse.vstack([_sparse(flow[: len(part.origin)]) for part, (flow,) in by_batch], format="csr")


class ListDetail(_Detail):
    """The twin of `CpuListRouter`."""

    def by_path(self, arc_cost: Floats, demand_function: DemandFunction) -> Floats:
        """[paths]: the flows of `loading`."""
        return to_host(compiled(path_flows, self._router, self._loaded(arc_cost, demand_function)[1]))


def soft_distances(router: SoftRouter, tape: Tape) -> Array:
    return router.distances(tape)


def origin_flows(router: WalkRouter, tape: Tape, turn: Array) -> Array:
    return router.by_origin(tape, turn)


def path_flows(router: ListRouter, tape: Tape) -> Array:
    return router.by_path(tape)


def _sparse(table: Floats) -> sparse.csr_array:
    """SciPy's own conversion goes by coordinates, and takes several times as long."""
    cell = np.flatnonzero(table != 0)
    first = np.searchsorted(cell, np.arange(len(table) + 1) * table.shape[1])
    return sparse.csr_array((table.take(cell), cell % table.shape[1], first), table.shape)
