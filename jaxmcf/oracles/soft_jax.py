"""The soft oracle of a standard form on the block oracle: as compiled programs, or as traced code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmcf.formulation.form import StandardForm
from jaxmcf.model.checks import Bools
from jaxmcf.oracles.backend import MEMORY, common_memory, is_distributed, usual_memory
from jaxmcf.oracles.protocol import Pricer
from jaxmcf.oracles.soft import (
    ListFlows,
    SoftFlows,
    WalkFlows,
    choose_elimination,
    likely_rounds,
    moving_pairs,
)
from jaxmcf_kernels.base.arrays import close_bucket, offsets
from jaxmcf_kernels.base.graph import Pairs
from jaxmcf_kernels.blocks.detail import ListDetail, WalkDetail
from jaxmcf_kernels.blocks.layout import solver_for
from jaxmcf_kernels.blocks.list_router import ListRouter
from jaxmcf_kernels.blocks.soft_router import JaxSoftOracle, Settings, SoftRouter, compiled, traced
from jaxmcf_kernels.blocks.solver import Solver
from jaxmcf_kernels.blocks.walk_router import WalkRouter
from jaxmcf_kernels.runtime.device import SPLIT, global_mesh, has_accelerator, local_mesh, to_device

MEMORY_SHARES = 3  # of an accelerator's: for a batch of origins, for the tapes, and for the covariance
CPU_BATCH, ACCELERATOR_BATCH = 8, 256  # the most scenarios; a batch waits for its slowest


class DeviceOracle(NamedTuple):
    """A form's soft oracle on JAX's devices."""

    router: SoftRouter  # with its tables on the host
    entries: int  # the length that it takes the pairs' amounts in
    compiled: JaxSoftOracle
    detail: SoftFlows


def device_oracle(form: StandardForm, plain: Pricer | None, algorithm: str) -> DeviceOracle:
    """The oracle with its origins divided among all devices. Its `detail` needs only this process's.

    `plain` is the form's ordinary oracle. Its elimination order is used, if it has one.
    """
    settings, layout = _settings(form, _share_of(common_memory())), _layout([form], plain, algorithm)
    alone = _oracles([form], layout, settings._replace(mesh=local_mesh()))[0]
    if not is_distributed("jax"):
        return alone
    return _oracles([form], layout, settings._replace(mesh=global_mesh()))[0]._replace(detail=alone.detail)


def batch_oracles(
    forms: Sequence[StandardForm], plain: Pricer, algorithm: str, width: int
) -> list[DeviceOracle]:
    """The oracles of forms on one graph, for a batch of this width on one device."""
    memory = _share_of(usual_memory("jax")) // width
    return _oracles(forms, _layout(forms, plain, algorithm), _settings(forms[0], memory))


def batch_size(form: StandardForm, plain: Pricer, algorithm: str, dense_rows: int) -> int:
    """How many scenarios like this form fit one device together. Several devices share one at a time."""
    if global_mesh() is not None or len(moving_pairs(form).entry) == 0:
        return 1
    rows, layout = min(dense_rows, len(form.rows)), _layout([form], plain, algorithm)
    if layout is None:
        assert form.lists is not None
        needed = ListRouter.roomy_memory(form.lists, rows)
    else:
        most = _most_entries(form, _may_be_active(form))
        needed = WalkRouter.roomy_memory(layout[0], layout[1][0], most[min(rows, len(most) - 1)])
    return max(
        1,
        min(ACCELERATOR_BATCH if has_accelerator() else CPU_BATCH, _share_of(usual_memory("jax")) // needed),
    )


def traced_oracle(form: StandardForm) -> JaxSoftOracle:
    """The oracle as plain JAX functions. Its tables become constants of the caller's program."""
    settings, entries = _settings(form, MEMORY), _most_entries(form, np.ones(len(form.rows), bool))
    if (layout := _layout([form], None, "auto")) is None:
        assert form.lists is not None
        return JaxSoftOracle(ListRouter.of(form.lists, settings), entries, traced)
    batches = WalkRouter.batched(*layout, settings)[0]
    return JaxSoftOracle(WalkRouter(layout[0], batches.tables, settings), entries, traced)


def _share_of(memory: int) -> int:
    """`Settings.memory`. It is rounded to a power of two, since programs are compiled for it."""
    return 1 << (memory // MEMORY_SHARES if has_accelerator() else memory).bit_length() - 1


def _settings(form: StandardForm, memory: int) -> Settings:
    is_fair = form.utility is not None
    return Settings(len(form.graph.tail), is_fair, is_fair or form.has_unmet_demand, memory, None)


def _layout(
    forms: Sequence[StandardForm], plain: Pricer | None, algorithm: str
) -> tuple[Solver, list[Pairs]] | None:
    """The solver for the forms' graph, and their demands. None if they have candidate paths."""
    if forms[0].lists is not None:
        return None
    graph, demands = forms[0].graph, [*map(moving_pairs, forms)]
    terms = likely_rounds(graph, demands[0]) * len(graph.tail)
    elimination = choose_elimination(graph, demands[0], plain, algorithm, terms)
    if elimination is not None:  # origins of neighbouring rank have much the same walks
        demands = [pairs.sorted_by(elimination.rank) for pairs in demands]
    return solver_for(graph, elimination, demands[0]), demands


def _oracles(
    forms: Sequence[StandardForm], layout: tuple[Solver, list[Pairs]] | None, settings: Settings
) -> list[DeviceOracle]:
    lengths = {len(form.demand.source) for form in forms}
    entries, oracles = max(lengths) if len(lengths) == 1 else close_bucket(max(lengths)), []
    most = _most_entries(forms[0], np.any([*map(_may_be_active, forms)], 0))
    if layout is None:
        for form in forms:
            assert form.lists is not None
            placed = to_device(lists := ListRouter.of(form.lists, settings), settings.mesh)
            flows = ListFlows(form, ListDetail(placed, entries))
            oracles.append(DeviceOracle(lists, entries, JaxSoftOracle(placed, most, compiled), flows))
        return oracles
    solver, demands = layout
    on_device = to_device(solver, settings.mesh)
    for form, pairs, batches in zip(
        forms, demands, WalkRouter.batched(solver, demands, settings), strict=True
    ):
        walks = WalkRouter(on_device, to_device(batches.tables, settings.mesh, SPLIT), settings)
        detail = WalkFlows(form, pairs, WalkDetail(walks, entries, batches))
        router = WalkRouter(solver, batches.tables, settings)
        oracles.append(DeviceOracle(router, entries, JaxSoftOracle(walks, most, compiled), detail))
    return oracles


def _may_be_active(form: StandardForm) -> Bools:
    """Mark the rows that have a limit or a curve. Only they can be in a Newton system."""
    return (form.rows.limit < np.inf) | ~form.cost.is_straight


def _most_entries(form: StandardForm, is_counted: Bools) -> tuple[int, ...]:
    """`JaxSoftOracle.most_entries`, where a column is one of the rows that are counted."""
    count = np.bincount(form.by_arc.indices, minlength=len(form.rows))[is_counted]
    return tuple(np.maximum(offsets(-np.sort(-count)), 1).tolist())
