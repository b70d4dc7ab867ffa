"""The arc LP in free MPS, for any LP solver to check us with."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from jaxmcf.formats.output import write_files
from jaxmcf.formulation.form import RowKind, Rows
from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.formulation.transforms.candidates import CandidatesAsArcs
from jaxmcf.model.errors import InputError
from jaxmcf.model.objectives import COSTLESS
from jaxmcf.model.problem import Problem, cost_traits, may_leave_demand_unmet, restricts_paths


def write_mps(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write a problem's node-arc LP in free MPS. A `Demand` has one commodity for each origin.

    Names count from 1, as labels may hold spaces: `x2_7` is commodity 2 on arc 7, and `y2_7` the same
    backwards. Rows are `n2_5` for its node 5, `arc7`, `bundle1`, `most1` and `least1`. Under turns, candidate
    paths or a hop limit the graph is a larger one, with only the allowed paths, and its arcs are `z2_7`.

    Args:
        problem: one with linear costs, and no classes or penalties.
        path: the file to write. It appears whole or not at all.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"write_mps needs a Problem, not a {type(problem).__name__}")
    if cost_traits(problem).linear is None:
        raise InputError(
            f"MPS holds linear costs, not {type(problem.cost).__name__}; use the objective linear"
        )
    if problem.classes is not None or may_leave_demand_unmet(problem) or problem.objective in COSTLESS:
        raise InputError(
            "MPS is not written for classes, penalties, congestion, throughput or fairness; leave those out"
        )
    lowering = lower(problem, by_origin=not restricts_paths(problem) and problem.turns is None)
    lowering = lowering.then(CandidatesAsArcs.lower(lowering.form))
    file, lines = (
        Path(path),
        _lines(NodeArcForm.of(lowering.form), _row_names(lowering.stated.rows), lowering.keeps_arcs),
    )
    write_files(file.parent, {file.name: "\n".join(lines) + "\n"}, problem.network)


def _row_names(rows: Rows) -> list[str]:
    """Of all rows that can have a limit."""
    sides = rows.side_pairs.shape[1]
    counts = {
        "arc": rows.is_arc.sum(),
        "bundle": np.sum(rows.kind == RowKind.BUNDLE),
        "most": sides,
        "least": sides,
    }
    return [f"{kind}{number + 1}" for kind, count in counts.items() for number in range(count)]


def _column_names(node_arc: NodeArcForm, has_own_arcs: bool) -> list[str]:
    arc = node_arc.form.row_of_arc[node_arc.arc] if has_own_arcs else node_arc.arc
    parts = (
        np.where(node_arc.arc == arc, "x" if has_own_arcs else "z", "y").tolist(),
        (node_arc.commodity + 1).tolist(),
        (arc + 1).tolist(),
    )
    return [f"{direction}{commodity}_{number}" for direction, commodity, number in zip(*parts, strict=True)]


def _lines(node_arc: NodeArcForm, shared: list[str], has_own_arcs: bool) -> Iterator[str]:
    form, names = node_arc.form, _column_names(node_arc, has_own_arcs)
    limited = np.flatnonzero(form.rows.limit < np.inf)
    nodes = [f"n{commodity + 1}_{node + 1}" for commodity, node in np.ndindex(node_arc.supply.shape)]
    rows = ["cost", *(shared[row] for row in limited), *nodes]
    objective = node_arc.load @ np.where(form.cost.linear < np.inf, form.cost.linear, 0.0)
    # An explicit cost of 0 declares a column that has no other entry.
    costs = sparse.csr_array((objective, np.arange(len(names)), [0, len(names)]), (1, len(names)))
    matrix = (
        sparse.vstack((costs, node_arc.load[:, limited].T, node_arc.conservation()), format="coo")
        .tocsc()
        .tocoo()
    )

    yield from ("NAME jaxmcf", "ROWS", " N cost")
    yield from (f" {'L' if place < len(limited) else 'E'} {row}" for place, row in enumerate(rows[1:]))
    yield "COLUMNS"
    for column, row, value in zip(
        matrix.col.tolist(), matrix.row.tolist(), matrix.data.tolist(), strict=True
    ):
        yield f" {names[column]} {rows[row]} {value!r}"
    yield "RHS"
    sides = np.append(form.rows.limit[limited], node_arc.supply).tolist()
    yield from (f" rhs {row} {value!r}" for row, value in zip(rows[1:], sides, strict=True) if value)
    yield "BOUNDS"
    for kind, bound, usual in (("LO", node_arc.lower, 0.0), ("UP", node_arc.upper, np.inf)):
        yield from (f" {kind} bound {names[j]} {bound.item(j)!r}" for j in np.flatnonzero(bound != usual))
    yield "ENDATA"
