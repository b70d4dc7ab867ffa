"""The commands about several solves: `series`, `failures`, `plan`, `estimate` and `compare`.

Each prints a table, and can write it.
"""

import contextlib
import json
import math
from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import jaxmcf
from jaxmcf.analysis.wording import as_columns
from jaxmcf.cli.commands import DONE, EXIT_STATUS, READING, SOLVING, STOPPED_EARLY, read_problem
from jaxmcf.cli.terminal import say, show
from jaxmcf.driver.log import progress_bar
from jaxmcf.formats import notes
from jaxmcf.formats.output import as_csv, check_replaceable, check_writable, write_files
from jaxmcf.formats.readers.scenario import read_arc_values, read_groups
from jaxmcf.formats.writers import folder, results
from jaxmcf.formulation.stating import tie_costs
from jaxmcf.gradients.estimation import PRIOR_ERRORS
from jaxmcf.model import checks
from jaxmcf.model.entries import amounts
from jaxmcf.model.errors import InputError
from jaxmcf.model.network import Network, arc_ends, provenance_of
from jaxmcf.model.objectives import LEAST_CONGESTION
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Status
from jaxmcf.plotting.drawing import picture_kind
from jaxmcf.studies.comparison import inputs_of
from jaxmcf.studies.failures import Failure, intact_optimum, worst_first
from jaxmcf.studies.series import each_solution

Row = dict[str, Any]
SERIES_FILE, FAILURES_FILE, COMPARISON_FILE = "series.csv", "failures.csv", "comparison.csv"
PLAN_FILES, PLAN_FIGURES = (
    ("plan.csv", "scenarios.csv"),
    ("cost", "lower_bound", "gap", "iterations", "seconds"),
)
ESTIMATE_FILES = "demand.csv", "trip_ends.csv", "trip_lengths.csv", "estimate.json"
DIFFERENCE_PLOT = "comparison.png"


def series(options: Namespace) -> int:
    if options.write and not options.out:
        raise InputError("--write needs a folder; give --out")
    problem, demands = jaxmcf.read_series(options.network, options.demands, **_chosen(options, READING))
    _check_output(options.out, SERIES_FILE, problem.network)
    folder.checked_outputs(problem, options.write)
    rows: list[Row] = []
    with contextlib.suppress(KeyboardInterrupt), progress_bar("demands done: {n:,}") as bar:
        for name, solution in zip(
            demands, each_solution(problem, demands, **_chosen(options, SOLVING)), strict=False
        ):
            row = {"number": len(rows) + 1, "demand": name, **results.headline(solution)}
            rows.append(
                row | ({"verified": jaxmcf.verify(solution.problem, solution).ok} if options.verify else {})
            )
            if options.out:
                jaxmcf.write_results(
                    solution.problem, solution, options.out / str(len(rows)), also=options.write
                )
            bar.update()
    shown = [
        {
            name: value
            for name, value in row.items()
            if name not in ("backend", "devices", "lower_bound", "upper_bound")
        }
        for row in rows
    ]
    _report(options, SERIES_FILE, problem.network, rows, shown)
    statuses = {EXIT_STATUS.get(row["status"], STOPPED_EARLY) for row in rows}
    return STOPPED_EARLY if _is_wanting(rows, len(rows) == len(demands)) else max(statuses)


def compare(options: Namespace) -> int:
    plot = (options.out or Path()) / DIFFERENCE_PLOT if options.plot is True else options.plot
    if plot:
        picture_kind(plot)
    found = jaxmcf.compare(options.before, options.after)
    if options.out:
        write_files(options.out, {COMPARISON_FILE: as_csv(found.table())}, inputs_of(found))
    if plot:
        found.plot(plot, connectors=not options.hide_connectors)
    fits = {name: results.fit_figures(getattr(found, name)) for name in ("fit_before", "fit_after")}
    show(json.dumps({**found.totals, **fits}) if options.json else found.summary(options.largest))
    return DONE


def failures(options: Namespace) -> int:
    with notes.also_reading(partial(_read_study_tables, options)):
        problem, solving, found = read_problem(options), _chosen(options, SOLVING), list[Failure]()
    _check_output(options.out, FAILURES_FILE, problem.network)
    of, kind = options.of, "groups" if options.groups else options.of
    intact, is_whole = intact_optimum(problem, **solving), False
    if (
        kind in ("links", "two-links")
        and not provenance_of(problem.network).link_of_arc
        and not problem.network.undirected.all()
    ):
        say("note: each arc fails alone; with --of duplex, both directions between two nodes fail together")
    with contextlib.suppress(KeyboardInterrupt), progress_bar(f"{kind} done: {{n:,}}") as bar:

        def record(failure: Failure) -> None:
            found.append(failure)
            bar.update()

        jaxmcf.failures(problem, of, check=options.verify, callback=record, start=intact, **solving)
        is_whole = True
    rows = [_as_row(problem, kind, failure) for failure in worst_first(problem, found)]
    heading = f"With nothing down: {intact.status}" + (
        f", {intact.objective:.8g}" if intact.flow is not None else ""
    )
    _report(options, FAILURES_FILE, problem.network, rows, rows[: max(options.worst, 0)], heading)
    return STOPPED_EARLY if _is_wanting(rows, is_whole) else DONE


def plan(options: Namespace) -> int:
    options.objective = options.objective or LEAST_CONGESTION.name
    reading, demands = _chosen(options, READING), None
    with notes.also_reading(partial(_read_study_tables, options)):
        if options.demands:
            problem, demands = jaxmcf.read_series(options.network, options.demands, **reading)
        else:
            problem = jaxmcf.read(options.network, **reading)
    price = tie_costs(problem) if options.price is None else getattr(options, "prices", options.price)
    for name in PLAN_FILES:
        _check_output(options.out, name, problem.network)
    found = jaxmcf.plan_capacity(problem, price, demands, options.of, **_chosen(options, SOLVING))
    row = {
        "status": str(found.status),
        **{name: results.finite(getattr(found, name)) for name in PLAN_FIGURES},
    }
    row |= {"verified": jaxmcf.verify(problem, found).ok} if options.verify else {}
    arcs, scenarios = results.plan(problem, found)
    if options.out:
        write_files(
            options.out, dict(zip(PLAN_FILES, map(as_csv, (arcs, scenarios)), strict=True)), problem.network
        )
    grown = [
        dict(zip(arcs, cells, strict=True))
        for cells in zip(*(np.asarray(own).tolist() for own in arcs.values()), strict=True)
    ]
    grown = [own for own in grown if own["added"]]
    if cut_off := sum(one.cut_off > 0 for one in found.scenarios):
        say(f"note: in {cut_off:,} scenarios some demand has no path, and the plan is for the rest")
    show(
        json.dumps(row | {"added": grown}) if options.json else f"{as_columns([row])}\n\n{as_columns(grown)}"
    )
    return STOPPED_EARLY if _is_wanting([row], True) else EXIT_STATUS[found.status]


def estimate(options: Namespace) -> int:
    problem = read_problem(options)
    checks.setting(options.within, "--within", least=1, most=checks.LARGEST)
    for name in (*ESTIMATE_FILES, *folder.FILES):
        _check_output(options.out, name, problem.network)
    found = jaxmcf.estimate_demand(
        problem,
        prior_error={name: getattr(options, f"{name}_error") for name in PRIOR_ERRORS},
        lower=amounts(problem) / options.within,
        upper=amounts(problem) * options.within,
        **_chosen(options, ("count_error", "held_out", "max_iterations")),
    )
    figures = {name: results.fit_figures(fit) for name, fit in found.fits.items()} | found.totals
    if options.out:
        tables = results.demand_file(problem.network, found.demand), found.trip_ends(), found.trip_lengths()
        contents = *map(as_csv, tables), json.dumps(figures, indent=2) + "\n"
        write_files(options.out, dict(zip(ESTIMATE_FILES, contents, strict=True)), problem.network)
        jaxmcf.write_results(found.solution.problem, found.solution, options.out)
    show(json.dumps(figures) if options.json else found.summary())
    return DONE


def _read_study_tables(options: Namespace, problem: Problem) -> None:
    """Set `options.of` and `options.prices` from the tables that the options name, if any."""
    if options.groups:
        options.of = read_groups(options.groups, problem.network)
    if isinstance(table := getattr(options, "price", None), Path):
        options.prices = read_arc_values(table, problem.network, "price", problem.capacity + math.inf)


def _chosen(options: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def _check_output(out: Path | None, name: str, network: Network) -> None:
    if out is not None:
        check_writable(out)
        check_replaceable(out / name, network)


def _as_row(problem: Problem, of: str, failure: Failure) -> Row:
    row: Row = {{"nodes": "node", "groups": "group"}.get(of, "id"): failure.name}
    if of in ("links", "duplex"):
        ends = arc_ends(problem.network, failure.arcs[0])
        row["ends"] = ends.replace(" -> ", " -- ") if len(failure.arcs) > 1 else ends
    row |= {
        "objective": results.finite(failure.objective),
        "cut_off": results.finite(failure.cut_off),
        "cut_off_pairs": failure.cut_off_pairs,
    }
    row |= {"status": str(failure.status), "gap": results.finite(failure.gap)}
    return row if failure.is_verified is None else row | {"verified": failure.is_verified}


def _report(
    options: Namespace, name: str, network: Network, rows: list[Row], shown: list[Row], heading: str = ""
) -> None:
    """Write the table first, so that it is not lost with a closed pipe."""
    if options.out and rows:
        write_files(
            options.out,
            {name: as_csv({column: [row[column] for row in rows] for column in rows[0]})},
            network,
        )
    more = f"and {len(rows) - len(shown):,} more" if len(shown) < len(rows) else ""
    show(json.dumps(rows) if options.json else "\n".join(filter(None, (heading, as_columns(shown), more))))


def _is_wanting(rows: list[Row], is_whole: bool) -> bool:
    """Whether any answer is missing, unfinished or not confirmed. It says which."""
    faults = {
        "interrupted; the table has only what was done": not is_whole,
        "some solves stopped early": any(Status(row["status"]) not in EXIT_STATUS for row in rows),
        "some solutions are NOT confirmed": not all(row.get("verified", True) for row in rows),
    }
    for fault in filter(faults.get, faults):
        say(fault)
    return any(faults.values())
