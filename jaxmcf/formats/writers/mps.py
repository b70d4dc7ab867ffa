"""The arc LP in free MPS, as HiGHS writes it, for any LP solver to check us with."""

import os
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from jaxmcf.formats.output import write_files
from jaxmcf.formulation.form import RowKind, Rows
from jaxmcf.formulation.lowering import lower
from jaxmcf.formulation.node_arc import NodeArcForm
from jaxmcf.formulation.transforms.candidates import CandidatesAsArcs
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import (
    Problem,
    cost_traits,
    has_choice_model,
    may_leave_demand_unmet,
    problem_goal,
    restricts_paths,
)

# By default HiGHS would take large numbers for infinite, and drop small ones.
OPTIONS = dict.fromkeys(("infinite_cost", "infinite_bound", "large_matrix_value"), np.inf)
OPTIONS |= {"small_matrix_value": 1e-12, "output_flag": False}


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
        raise InputError(f"MPS holds linear costs, not {type(problem.cost).__name__}; choose linear")
    if has_choice_model(problem):
        raise InputError("MPS holds an LP, which a logit or a Gravity is not")
    if problem.classes is not None or may_leave_demand_unmet(problem) or not problem_goal(problem).has_cost:
        raise InputError("MPS is not written for classes, penalties, or an objective that is no cost")
    lowering = lower(problem, by_origin=not restricts_paths(problem) and problem.turns is None)
    lowering = lowering.then(CandidatesAsArcs.lower(lowering.form))
    content = _as_mps(NodeArcForm.of(lowering.form), _row_names(lowering.stated.rows), lowering.keeps_arcs)
    write_files(Path(path).parent, {Path(path).name: content}, problem.network)


def _row_names(rows: Rows) -> list[str]:
    """Return the names of all rows that can have a limit."""
    sides = rows.side_pairs.shape[1]
    bundles = np.sum(rows.kind == RowKind.BUNDLE)
    counts = {"arc": rows.is_arc.sum(), "bundle": bundles, "most": sides, "least": sides}
    return [f"{kind}{number + 1}" for kind, count in counts.items() for number in range(count)]


def _column_names(node_arc: NodeArcForm, has_own_arcs: bool) -> list[str]:
    arc = node_arc.form.row_of_arc[node_arc.arc] if has_own_arcs else node_arc.arc
    letters = np.where(node_arc.arc == arc, "x" if has_own_arcs else "z", "y").tolist()
    parts = letters, (node_arc.commodity + 1).tolist(), (arc + 1).tolist()
    return [f"{direction}{commodity}_{number}" for direction, commodity, number in zip(*parts, strict=True)]


def _as_mps(node_arc: NodeArcForm, shared: list[str], has_own_arcs: bool) -> bytes:
    import highspy

    form, supply, lp = node_arc.form, node_arc.supply.ravel(), highspy.HighsLp()
    limited = np.flatnonzero(form.rows.limit < np.inf)
    matrix = sparse.vstack((node_arc.load[:, limited].T, node_arc.conservation()), format="csc")
    nodes = [f"n{commodity + 1}_{node + 1}" for commodity, node in np.ndindex(node_arc.supply.shape)]
    lp.model_name_, (lp.num_row_, lp.num_col_) = "jaxmcf", matrix.shape
    lp.col_names_, lp.row_names_ = (
        _column_names(node_arc, has_own_arcs),
        [shared[row] for row in limited] + nodes,
    )
    lp.col_cost_ = node_arc.load @ np.where(form.cost.linear < np.inf, form.cost.linear, 0.0)
    lp.col_lower_, lp.col_upper_ = node_arc.lower, node_arc.upper
    lp.row_lower_ = np.append(np.full(len(limited), -np.inf), supply)
    lp.row_upper_ = np.append(form.rows.limit[limited], supply)
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    for option, value in OPTIONS.items():
        highs.setOptionValue(option, value)
    if highs.passModel(lp) != highspy.HighsStatus.kOk:
        raise InputError(
            "HiGHS, which writes the MPS, takes no coefficient below 1e-12; scale the constraints"
        )
    with tempfile.TemporaryDirectory() as folder:
        highs.writeModel(str(draft := Path(folder, "draft.mps")))
        return draft.read_bytes()
