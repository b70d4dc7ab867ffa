"""A solution as a folder of files, which all appear or none does."""

import contextlib
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from jaxmcf.analysis.routing import require_destinations
from jaxmcf.analysis.selection import SelectedLink, selection
from jaxmcf.analysis.skims import skim_zones, skims
from jaxmcf.analysis.solution import Solution
from jaxmcf.formats.output import as_csv, check_replaceable, is_written_elsewhere, was_read, write_files
from jaxmcf.formats.writers import exchange, omx, results
from jaxmcf.model.checks import Floats, Label
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra
from jaxmcf.model.paths import Paths
from jaxmcf.model.plan import Rounding
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import require_solution

Files = dict[str, str | bytes]

SUMMARY, PLOT = "summary.json", "plot.png"


def write_results(
    problem: Problem,
    solution: Solution,
    folder: str | os.PathLike[str],
    *,
    also: Iterable[str] = (),
    select_link: Iterable[Label] | SelectedLink = (),
) -> None:
    """Write `summary.json`, `arcs.csv`, and tables for whatever else the problem has.

    The files all appear, or none does. Those of an earlier run in the folder are removed, and all others
    stay. A file that the problem was read from is never written over.

    Args:
        problem: the problem that was solved.
        solution: its solution, of any status.
        folder: where to write. It is made if need be.
        also: any of `tntp`, `gmns`, `geojson`, `skims`, `omx`, `paths`, `routing` and `bottlenecks`. They are
            left out if there is no flow.
        select_link: the ids of arcs, to write who uses any of them, and where that flow goes. Or what
            `select_link` or `select_zone` has given.
    """
    require_solution(problem, solution)
    write_run(
        problem, solution, Path(folder), checked_outputs(problem, also), selection(solution, select_link)
    )


def write_run(
    problem: Problem,
    solution: Solution,
    folder: Path,
    kinds: list[str],
    selected: SelectedLink | None,
    has_plot: bool = False,
    routes: Paths | Rounding | None = None,
) -> None:
    """Write a solution's files. If the run `has_plot`, the summary names PLOT, which the caller writes.

    Any `routes` are written in place of the most likely paths.
    """
    if is_written_elsewhere(solution.backend):
        return
    found = results.tables(problem, solution)
    if selected is not None:
        found |= results.selected(problem, solution, selected)
    more = {"rounded": results.rounding_figures(routes)} if isinstance(routes, Rounding) else {}
    if routes is not None:
        found["arcs"] |= {"rounded_flow": routes.flow} if more else {}
        found["paths"] = results.paths(problem, routes.paths if isinstance(routes, Rounding) else routes)
        kinds = [kind for kind in kinds if kind != "paths"]
    files: Files = {f"{name}.csv": as_csv(table) for name, table in found.items()}
    refusal = None
    for kind in kinds if solution.flow is not None else ():
        name, content = OUTPUTS[kind]
        try:
            files[name] = content(problem, solution)
        except InputError as error:  # the solve's other results must not be lost with this one
            refusal = InputError(f"{name} is not written: {error}")
    summary = (
        results.summary(problem, solution) | more | {"tables": [*files], "plot": PLOT if has_plot else None}
    )
    files[SUMMARY] = json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
    stale = [folder / name for name in _earlier_files(folder) if name not in files]
    write_files(folder, files, problem.network)
    for file in stale:
        if file.is_file() and not was_read(file, problem.network):
            with contextlib.suppress(OSError):  # the new summary no longer lists it
                file.unlink()
    if refusal:
        raise refusal


def _earlier_files(folder: Path) -> list[str]:
    """Return the files that the folder's summary lists, of the names that a run can write."""
    check_replaceable(folder / SUMMARY, None)  # reading a pipe would wait for ever
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        listed = [*summary["tables"], summary.get("plot")]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    return [name for name in (*FILES, PLOT) if name in listed]


def checked_outputs(problem: Problem, kinds: Iterable[str]) -> list[str]:
    """The kinds of output as a list.

    It raises what `write_results` would, so it can be asked before a solve.
    """
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    for kind in kinds:
        if kind not in OUTPUTS:
            raise InputError(f"unknown output {kind!r}; choose from {', '.join(OUTPUTS)}")
        if kind == "omx":
            extra("h5py", "writing OMX")
        if kind in ("skims", "omx"):
            skim_zones(problem)
        if kind == "routing":
            require_destinations(problem)
        if kind == "geojson":
            exchange.require_coordinates(problem.network)
    return kinds


def _skims(problem: Problem, solution: Solution) -> dict[str, Floats]:
    """Square arrays by name. All classes' costs come first."""
    found = {name: skims(problem, solution, user_class=name) for name in problem.classes or [None]}
    return {
        kind if name is None else f"{kind}_{name}": getattr(own, kind)
        for kind in ("cost", "time", "distance", "toll", "logsum")
        for name, own in found.items()
        if getattr(own, kind) is not None
    }


def _skims_table(problem: Problem, solution: Solution) -> str:
    columns = {name: table.ravel() for name, table in _skims(problem, solution).items()}
    return as_csv(results.pairs(skim_zones(problem)[0]) | columns)


def _skims_matrices(problem: Problem, solution: Solution) -> bytes:
    return omx.as_omx(skim_zones(problem)[0], _skims(problem, solution))


# For each kind of further output: its file's name, and what makes its content.
OUTPUTS: dict[str, tuple[str, Callable[[Problem, Solution], str | bytes]]] = {
    "tntp": ("flow.tntp", exchange.as_tntp),
    "gmns": ("link_performance.csv", exchange.as_link_performance),
    "geojson": ("arcs.geojson", exchange.as_geojson),
    "skims": ("skims.csv", _skims_table),
    "omx": ("skims.omx", _skims_matrices),
    "paths": ("paths.csv", lambda problem, solution: as_csv(results.paths(problem, solution.paths()))),
    "routing": ("routing.csv", lambda problem, solution: as_csv(results.routing(problem, solution))),
    "bottlenecks": ("bottlenecks.csv", lambda _, solution: as_csv(results.bottlenecks(solution))),
}
FILES = (*results.FILES, *(name for name, _ in OUTPUTS.values()))
