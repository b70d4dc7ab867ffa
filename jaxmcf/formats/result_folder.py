"""What a comparison needs of a result: from a solution, or from the folder that it was written to."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxmcf.analysis.counts import Fit
from jaxmcf.analysis.solution import Solution
from jaxmcf.analysis.travel import TOTALS, class_totals, totals
from jaxmcf.formats import notes
from jaxmcf.formats.labels import labels
from jaxmcf.formats.registry import Layout
from jaxmcf.formats.rows import Rows, placing
from jaxmcf.formats.table import split_table
from jaxmcf.formats.text import load
from jaxmcf.formats.wkt import points_of
from jaxmcf.formats.writers import results
from jaxmcf.formats.writers.folder import SUMMARY
from jaxmcf.model import checks
from jaxmcf.model.checks import ARC, Bools, Floats
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, is_connector
from jaxmcf.model.result import required_flow


@dataclass(frozen=True, eq=False)
class ArcResults:
    """Arrays are over the network's arcs."""

    network: Network
    flow: Floats
    cost: Floats  # NaN where unknown
    is_connector: Bools
    totals: dict[str, float]  # as in `Comparison`
    fit: Fit | None

    @classmethod
    def of_solution(cls, solution: Solution) -> Self:
        network, flow = solution.problem.network, required_flow(solution)
        cost = np.array(results.arcs(solution.problem, solution)["cost"], np.float64)
        known = _known(
            {
                "objective": results.finite(solution.objective),
                **totals(solution),
                "classes": class_totals(solution),
            }
        )
        return cls(network, flow, cost, is_connector(network), known, solution.fit())

    @classmethod
    def of_folder(cls, folder: Path) -> Self:
        """Read the tables that a folder's summary lists. Any others may be left from another run."""
        with notes.recording(notes.Record()) as record:
            summary = _summary(folder / SUMMARY)
            arcs = _table(folder / "arcs.csv", "id", "tail", "head", "flow", "cost")
            if not arcs.is_given("flow").any():
                raise InputError(f"{folder}: this result ({summary.get('status')}) has no flow to compare")
            shapes, connectors, fit = {}, set(), None
            if "shapes.csv" in summary["tables"]:
                rows = _table(folder / "shapes.csv", "id", "geometry", "is_connector")
                lines = dict(zip(labels(rows, "id"), points_of(rows.cells("geometry")), strict=True))
                shapes = {arc: line for arc in labels(arcs, "id") if (line := lines.get(arc)) is not None}
                connectors = set(np.array(labels(rows, "id"), object)[rows.numbers("is_connector") > 0])
            if "fit.csv" in summary["tables"]:
                rows = _table(folder / "fit.csv", "id", "count", "flow")
                fit = Fit(
                    checks.labels(labels(rows, "id"), "id", ARC), rows.finite("count"), rows.finite("flow")
                )
        with placing({ARC: arcs}):
            network = Network(
                labels(arcs, "tail"), labels(arcs, "head"), ids=labels(arcs, "id"), shapes=shapes
            )
        return cls(
            record.added_to(network),
            arcs.finite("flow"),
            arcs.optional("cost"),
            np.array([arc in connectors for arc in network.ids.tolist()]),
            _known(summary),
            fit,
        )


def _summary(file: Path) -> dict[str, Any]:
    if not file.is_file():
        raise InputError(f"{file.parent}: it has no {SUMMARY}; name a folder that solve --out wrote")
    text = load(file)
    try:
        summary = json.loads(text.content)
        version, _ = summary["format_version"], [*summary["tables"]]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise text.error(None, "not the summary of a result, or a damaged one") from None
    if version != results.FORMAT_VERSION:
        raise text.error(None, f"it has format version {version}; a later jaxmcf reads that")
    return summary


def _table(file: Path, *names: str) -> Rows:
    return split_table(load(file), Layout("a table of results", {name: name for name in names}, names))


def _known(figures: dict[str, Any]) -> dict[str, float]:
    found = {name: figures.get(name) for name in ("objective", *TOTALS)}
    for own, parts in classes.items() if isinstance(classes := figures.get("classes"), dict) else ():
        found |= {f"{name}:{own}": parts.get(name) for name in TOTALS if isinstance(parts, dict)}
    return {name: total for name, total in found.items() if isinstance(total, int | float)}
