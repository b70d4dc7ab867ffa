"""A solution in one file: a NumPy archive of plain arrays, with no pickle in it."""

import contextlib
import hashlib
import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from jaxmcf.analysis.solution import Solution
from jaxmcf.formats.output import is_written_elsewhere, write_files
from jaxmcf.formulation.routes import StoredRoutes
from jaxmcf.model import entries
from jaxmcf.model.errors import InputError
from jaxmcf.model.movements import movements, spread_over
from jaxmcf.model.network import directions, provenance_of
from jaxmcf.model.paths import Paths
from jaxmcf.model.problem import Problem, require_problem, restricts_paths
from jaxmcf.model.result import Certificate, Iteration, Status, problem_of, routes_of

FORMAT, FORMAT_VERSION = "jaxmcf solution", 1
WORDS = "status", "message", "method", "method_reason", "backend"
NUMBERS = "objective", "lower_bound", "upper_bound", "gap", "tol", "seconds"
COUNTS = "iterations", "devices"
ARRAYS = (
    "flow",
    "unmet",
    "sent",
    "price",
    "bundle_price",
    "side_price",
    "potential",
    "stage_price",
    "zone_price",
    "resumption",
    "bound_load",
)
HISTORY = "seconds", "objective", "lower_bound", "upper_bound", "gap"
DAMAGE = zipfile.BadZipFile, zlib.error, EOFError
SPARE_BYTES = 2**28  # for the history, beyond what a problem's flows could take
CELL_BYTES = 32  # for a flow or potential with its index, and to spare


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Keep a solution in one file, with its proof and its flows by origin or commodity.

    Under candidate paths or a hop limit, its paths are kept too.

    Args:
        solution: of any status. Its problem is not stored.
        path: the file to write, as a NumPy `.npz` archive. It appears whole or not at all.
    """
    if not isinstance(solution, Solution):
        raise InputError(f"save needs a Solution, not a {type(solution).__name__}")
    if is_written_elsewhere(solution.backend):
        return
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "digests": _digests(problem_of(solution))}
    header |= {name: getattr(solution, name) for name in (*WORDS, *COUNTS)}
    header["notes"] = [step.note for step in solution.history]
    header["details"] = [dict(step.details) for step in solution.history]
    arrays = {name: getattr(solution, name) for name in (*NUMBERS, *ARRAYS)}
    arrays["history"] = np.array([[getattr(step, name) for name in HISTORY] for step in solution.history])
    if solution.certificate is not None:
        arrays |= {
            f"certificate_{part.name}": getattr(solution.certificate, part.name)
            for part in fields(Certificate)
        }
    if (routes := routes_of(solution)) is not None:
        arrays |= _table_arrays("source", routes.by_source()) | _table_arrays("turn", routes.by_movement())
    if solution.ray is not None:
        arrays |= _path_arrays("ray", solution.ray)
    if routes is not None and restricts_paths(problem_of(solution)):
        arrays |= _path_arrays("path", routes.paths())
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    memory, file = io.BytesIO(), Path(path)
    np.savez_compressed(memory, **{name: array for name, array in arrays.items() if array is not None})
    write_files(file.parent, {file.name: memory.getvalue()}, problem_of(solution).network)


def load(path: str | os.PathLike[str], problem: Problem) -> Solution:
    """Read a saved solution. `verify` says whether it solves this problem.

    Args:
        path: a file that `save` wrote.
        problem: one on the same network. If its demand or its junctions with turns are others, there is a
            warning, and the solution can serve only as a start. One that version 0.1 saved for files that
            are now read differently opens on their former reading, with a warning.

    Raises:
        InputError: if the file is damaged, of a later format, or for another network.
    """
    require_problem(problem)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > SPARE_BYTES + CELL_BYTES * _cells(problem):
                raise InputError(f"{path}: it is too large to be a solution on this network")
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
                for name in archive.namelist()
            }
        header = json.loads(arrays["header"].tobytes())
        _check_header(path, header)
        own = _own_problem(path, header["digests"], problem)
        return _carried_over(path, _solution(header, arrays, own), problem)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None
    except (*DAMAGE, LookupError, MemoryError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{path}: not a saved solution, or a damaged one; --save writes one") from None


def _check_header(path: object, header: Mapping[str, Any]) -> None:
    if header["format"] != FORMAT:
        raise ValueError
    if header["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format version {header['format_version']}; a later jaxmcf reads that"
        )


def _own_problem(path: object, stored: Mapping[str, str], problem: Problem) -> Problem:
    """Return the problem that a solution belongs to: this one, or what it was in version 0.1."""
    own = _digests(problem)
    for read in (lambda: problem, provenance_of(problem.network).former) if stored != own else ():
        with contextlib.suppress(InputError):
            former = read() if read else problem
            former = replace(former, turns=replace(former.turns, u_turns=True)) if former.turns else former
            if stored == _digests(former):
                return former
    if stored["graph"] != own["graph"]:
        complaint = "it is a solution on another network, or with other commodities or classes"
        if provenance_of(problem.network).connectors:
            complaint += "; if it was saved without connectors for the zones, give --zone-nodes"
        raise InputError(f"{path}: {complaint}")
    if stored != own:
        other = "for other demand" if stored["demand"] != own["demand"] else "with other turns"
        warnings.warn(f"{path}: it was solved {other}, so it can serve only as a start", stacklevel=3)
    return problem


def _carried_over(path: object, solution: Solution, problem: Problem) -> Solution:
    """Return a solution of a former problem as one of `problem`, if only unused U-turns tell them apart."""
    former, routes = problem_of(solution), routes_of(solution)
    if former is problem:
        return solution
    is_alike = all(_digests(former)[part] == _digests(problem)[part] for part in ("graph", "demand"))
    if is_alike and isinstance(routes, StoredRoutes) and routes.turning is not None:
        turning = spread_over(problem, movements(former), routes.table, routes.turning)
        if not turning.sum(axis=0)[movements(problem).penalty == np.inf].any():
            routes = replace(routes, problem=problem, turning=turning)
            return replace(solution, _problem=problem, _routes=routes)
    change = "with U-turns allowed" if is_alike else "for the former reading of these files"
    warnings.warn(f"{path}: it was solved {change}, and opens on that problem", stacklevel=3)
    return solution


def _solution(header: Mapping[str, Any], arrays: Mapping[str, Any], problem: Problem) -> Solution:
    def floats(name: str) -> Any:
        return arrays[name].astype(np.float64) if name in arrays else None

    width, routes, certificate = len(directions(problem.network).arc), None, None
    if "flow" in arrays:
        table = _table(arrays, "source", floats("source_flow"), entries.source_count(problem), width)
        stored, own, turning = header["digests"], _digests(problem), None
        has_same_turns = stored.get("turns") == own.get("turns")
        if has_same_turns and "turns" in own:
            count = len(movements(problem).penalty)
            turning = _table(arrays, "turn", floats("turn_flow"), table.shape[0], count)
        is_own, paths = has_same_turns and stored["demand"] == own["demand"], _paths(arrays, "path", problem)
        routes = StoredRoutes(problem, table, floats("unmet"), floats("sent"), paths, turning, is_own)
    if "certificate_length" in arrays:
        certificate = Certificate(*(floats(f"certificate_{part.name}") for part in fields(Certificate)))
    plain: dict[str, Any] = {name: str(header[name]) for name in WORDS}
    plain |= {name: int(header[name]) for name in COUNTS}
    plain |= {name: float(arrays[name]) for name in NUMBERS} | {name: floats(name) for name in ARRAYS}
    are_vectors = np.ndim(plain["bundle_price"]) == np.ndim(plain["side_price"]) == 1
    if np.shape(plain["price"]) != problem.capacity.shape or not are_vectors:
        raise ValueError
    plain["status"] = Status(header["status"])
    return Solution(
        **plain,
        certificate=certificate,
        ray=_paths(arrays, "ray", problem),
        history=_history(header, arrays["history"]),
        _problem=problem,
        _routes=routes,
    )


def _table_arrays(name: str, table: sparse.csr_array | None) -> dict[str, Any]:
    if table is None:
        return {}
    return {f"{name}_first": table.indptr, f"{name}_direction": table.indices, f"{name}_flow": table.data}


def _path_arrays(name: str, paths: Paths) -> dict[str, Any]:
    return {f"{name}_{part}": getattr(paths, part) for part in ("commodity", "flow", "first", "direction")}


def _paths(arrays: Mapping[str, Any], name: str, problem: Problem) -> Paths | None:
    if f"{name}_flow" not in arrays:
        return None
    commodity, flow = arrays[f"{name}_commodity"].astype(np.int64), arrays[f"{name}_flow"].astype(np.float64)
    uses = np.ones(len(arrays[f"{name}_direction"]), np.int8)
    table = _table(arrays, name, uses, len(flow), len(directions(problem.network).arc))
    if commodity.shape != flow.shape:
        raise ValueError
    return Paths(problem, commodity, flow, table.indptr, table.indices)


def _history(header: Mapping[str, Any], table: Any) -> tuple[Iteration, ...]:
    """A file need not have the iterations' details."""
    notes = header["notes"]
    steps = zip(table.tolist(), notes, header.get("details", [{}] * len(notes)), strict=True)
    return tuple(
        Iteration(number, **dict(zip(HISTORY, row, strict=True)), note=str(note), details=dict(details))
        for number, (row, note, details) in enumerate(steps)
    )


def _table(arrays: Mapping[str, Any], name: str, values: Any, rows: int, columns: int) -> sparse.csr_array:
    """A stored CSR table. It is checked in full, since compiled code trusts its indices."""
    table = sparse.csr_array((values, arrays[f"{name}_direction"], arrays[f"{name}_first"]), (rows, columns))
    table.check_format(full_check=True)
    if name in ("source", "turn"):
        table.sum_duplicates()
    return table


def _cells(problem: Problem) -> int:
    """The most flows, potentials and steps of paths that a solution of this problem can have."""
    nodes, pairs = len(problem.network.nodes), len(problem.origin_index)
    ways = len(directions(problem.network).arc) + len(movements(problem).penalty)
    cells = entries.source_count(problem) * (ways + nodes) + pairs
    return cells * (nodes if restricts_paths(problem) else 1)


def _digests(problem: Problem) -> dict[str, str]:
    """Hashes of the graph, the demand and any movements, by which `load` knows a saved solution's problem.

    They are part of the format, so what goes into them cannot change within a version.
    """
    _, tail, head = directions(problem.network)
    supply = () if len(problem.origin_index) else entries.supplies(problem)
    demand = entries.source_index(problem), problem.destination_index, entries.amounts(problem), supply
    parts: dict[str, Any] = {"graph": (tail, head, [entries.source_count(problem)]), "demand": demand}
    if len((turning := movements(problem)).penalty):
        parts["turns"] = turning.incoming, turning.outgoing
    return {
        name: hashlib.sha256(b"".join(np.asarray(part, "<f8").tobytes() for part in own)).hexdigest()
        for name, own in parts.items()
    }
