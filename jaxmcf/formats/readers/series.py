"""Reading a series of demands on one network."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxmcf.formats import notes
from jaxmcf.formats.options import Options
from jaxmcf.formats.readers.demand_files import matrices_in
from jaxmcf.formats.readers.reading import File, read
from jaxmcf.formats.text import remembering
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import provenance_of, with_provenance
from jaxmcf.model.problem import Problem, restated


def read_series(
    network: File, demands: File | Iterable[File], **options: Any
) -> tuple[Problem, dict[str, Demand]]:
    """Read a network with many demands, for `solve_series`.

    Args:
        network: as in `read`.
        demands: one file or several. An OMX file, a workbook and a history give all their matrices.
        options: any others of `read`, which hold for every demand.

    Returns:
        The problem with the first demand; and all the demands in order, as `{"FILE": ...}`, or
        `{"FILE:MATRIX": ...}` where a file has several.
    """
    files = [Path(file) for file in ([demands] if isinstance(demands, str | os.PathLike) else demands)]
    matrix, found, inputs = options.pop("matrix", None), dict[str, Demand](), dict[Path, None]()
    first: Problem | None = None
    with remembering():
        for one, name in (
            (file, name) for file in files for name in ([matrix] if matrix else _matrices(file, options))
        ):
            problem = read(network, one, matrix=name, **options)
            first, key = first or problem, str(one) if name is None else f"{one}:{name}"
            if key in found:
                raise InputError(f"{key}: this demand is named twice")
            if not isinstance(problem.demand, Demand) or not _is_same_network(first, problem):
                raise InputError(
                    f"{key}: it changes the network's zones or the names of its nodes; solve it alone"
                )
            found[key], inputs = problem.demand, inputs | dict.fromkeys(provenance_of(problem.network).files)
    if first is None:
        raise InputError("a series needs at least one file of demand")
    provenance = replace(provenance_of(first.network), files=(*inputs,))
    return restated(first, network=with_provenance(first.network, provenance)), found


def _matrices(file: Path, options: dict[str, Any]) -> list[str | None]:
    with notes.recording(notes.Record(Options(encoding=options.get("encoding")))):
        return matrices_in(file)


def _is_same_network(one: Problem, other: Problem) -> bool:
    parts = ((own.nodes.tolist(), own.ids.tolist(), own.zones) for own in (one.network, other.network))
    return next(parts) == next(parts)
