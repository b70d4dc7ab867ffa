"""What each command does. Each takes the parsed options, and returns the exit status."""

import json
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from functools import partial
from pathlib import Path

import jaxmcf
from jaxmcf.analysis.selection import SelectedLink, selected_arcs, zone_entries
from jaxmcf.analysis.solution import Solution
from jaxmcf.cli import cluster
from jaxmcf.cli.terminal import say, show
from jaxmcf.driver.stopping import catching_signals
from jaxmcf.formats.options import Options
from jaxmcf.formats.output import check_replaceable, check_writable, is_written_elsewhere, write_files
from jaxmcf.formats.writers import folder as export
from jaxmcf.formats.writers import results, tables
from jaxmcf.model import checks
from jaxmcf.model.checks import Label
from jaxmcf.model.entries import entry_name
from jaxmcf.model.errors import InputError, Questions
from jaxmcf.model.network import pair_positions
from jaxmcf.model.paths import Paths
from jaxmcf.model.plan import Rounding
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Status
from jaxmcf.plotting.drawing import checked_colour, picture_kind
from jaxmcf.studies.rounding import require_roundable
from jaxmcf_kernels.runtime.clock import Clock

DONE, STOPPED_EARLY, BAD_INPUT, NO_OPTIMUM = range(4)
REFUTED = 1
EXIT_STATUS = {Status.OPTIMAL: DONE, Status.INFEASIBLE: NO_OPTIMUM, Status.UNBOUNDED: NO_OPTIMUM}
READING = tuple(field.name for field in fields(Options) if field.name != "demand")
SOLVING = "method", "backend", "tol", "time_limit", "max_iterations"
Routes = Paths | Rounding | None  # in place of the most likely paths
SHOWN = 10  # pairs that use a selected link


def solve(options: Namespace) -> int:
    if options.plot is True:
        options.plot = (options.out or Path()) / export.PLOT
    cluster.join(options)
    _check_outputs(options)
    if options.mean_cost is not None:
        checks.setting(options.mean_cost, "--mean-cost", least=1 / checks.LARGEST)
        options.beta = options.beta or 1 / options.mean_cost
    problem = read_problem(options)
    for file in _output_files(options):
        check_replaceable(file, problem.network)
    _check_questions(options, problem)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a start was solved for other demand
        start = options.start and jaxmcf.load(options.start, problem)
    solution = (
        jaxmcf.solve
        if options.mean_cost is None
        else partial(jaxmcf.calibrate_beta, mean_cost=options.mean_cost)
    )(
        problem,
        **{name: getattr(options, name) for name in SOLVING},
        start=start,
        verbose=options.verbose,
        progress=not options.process,
    )
    if is_written_elsewhere(solution.backend):
        return EXIT_STATUS.get(solution.status, STOPPED_EARLY)
    problem, has_flow = solution.problem, solution.flow is not None
    with catching_signals(Clock()):  # only a second signal ends the writing
        routes, selected = (
            (_routes(options, solution), _selected(options, solution)) if has_flow else (None, None)
        )
        faults = _write_all(options, problem, solution, routes, selected)
    answers = _answers(options, problem, solution, routes, selected) if has_flow else ()
    if options.json:
        more = {"rounded": results.rounding_figures(routes)} if isinstance(routes, Rounding) else {}
        show(json.dumps(results.headline(solution) | more))
        for line in [*answers, *[solution.message] * (solution.status != Status.OPTIMAL)]:
            say(line)
    else:
        show("\n".join([solution.summary(options.bottlenecks), *answers]))
    for fault in faults:
        say(f"error: {fault}")
    return BAD_INPUT if faults else EXIT_STATUS.get(solution.status, STOPPED_EARLY)


def verify(options: Namespace) -> int:
    problem = read_problem(options)
    solution = jaxmcf.load(options.solution, problem)
    report = jaxmcf.verify(problem, solution)
    hint = "if it was solved with options such as --objective, give them here too"
    verdict = f"Confirmed: {solution.status}." if report.ok else f"NOT confirmed; {hint}."
    show(f"{report}\n{verdict}")
    return DONE if report.ok else REFUTED


def info(options: Namespace) -> int:
    try:
        show(str(jaxmcf.describe(read_problem(options))))
    except Questions as asked:
        if asked.problem is not None:
            show(str(jaxmcf.describe(asked.problem)))
        raise
    return DONE


def export_lp(options: Namespace) -> int:
    problem = read_problem(options)
    jaxmcf.write_mps(problem, options.mps)
    show(f"{problem} is in {options.mps}")
    return DONE


def generate(options: Namespace) -> int:
    check_writable(options.out)
    if options.kind == "planar":
        problem = jaxmcf.generate.planar(options.nodes, options.pairs, seed=options.seed)
    else:
        problem = jaxmcf.generate.grid(options.rows, options.columns, options.pairs, seed=options.seed)
    write_files(options.out, tables.as_tables(problem))
    show(f"{problem} is in {options.out / 'arcs.csv'}")
    return DONE


def read_problem(options: Namespace) -> Problem:
    """The problem that the options describe."""
    return jaxmcf.read(options.network, options.demand, **{name: getattr(options, name) for name in READING})


def _routes(options: Namespace, solution: Solution) -> Routes:
    if options.max_paths is not None:
        return jaxmcf.round_paths(solution, options.max_paths)
    return solution.paths(options.split) if options.split else None


def _selected(options: Namespace, solution: Solution) -> SelectedLink | None:
    if options.select_link:
        return solution.select_link(options.select_link, options.match)
    return solution.select_zone(options.select_zone) if options.select_zone else None


def _check_outputs(options: Namespace) -> None:
    """Fail now rather than after a long solve."""
    if options.write and not options.out:
        raise InputError("--write needs a folder; give --out")
    if options.plot:
        picture_kind(options.plot)
    files = _output_files(options)
    for folder in {file.parent for file in files}:
        check_writable(folder)
    places = [file.resolve() for file in files]
    for file, place in zip(files, places, strict=True):
        if places.count(place) > 1 or any(place in other.parents for other in places):
            raise InputError(f"{file}: two outputs would go there; give each its own name")


def _output_files(options: Namespace) -> list[Path]:
    """Return all files that a solve may write."""
    in_folder = [options.out / name for name in export.FILES if options.out]
    return [*(path for path in (options.save, options.plot) if path), *in_folder]


def _write_all(
    options: Namespace, problem: Problem, solution: Solution, routes: Routes, selected: SelectedLink | None
) -> list[InputError]:
    """Write each output even if another fails, and return the faults."""
    has_plot = bool(options.out) and options.plot == options.out / export.PLOT
    writers: list[tuple[Path | None, Callable[[Path], object]]] = [
        (
            options.out,
            partial(
                export.write_run,
                problem,
                solution,
                kinds=options.write,
                selected=selected,
                has_plot=has_plot,
                routes=routes,
            ),
        ),
        (options.save, partial(jaxmcf.save, solution)),
        (
            options.plot,
            partial(
                jaxmcf.plot,
                problem,
                solution,
                connectors=not options.hide_connectors,
                colour=options.colour,
                select_link=selected or (),
            ),
        ),
    ]
    faults = []
    for path, write in writers:
        try:
            if path:
                write(path)
        except InputError as fault:
            faults.append(fault)
    return faults


def _check_questions(options: Namespace, problem: Problem) -> None:
    export.checked_outputs(problem, options.write)
    selected_arcs(problem, options.select_link, options.match)
    checked_colour(problem, options.colour, bool(options.select_link or options.select_zone))
    if options.select_zone and options.select_link:
        raise InputError("give --select-link or --select-zone, not both")
    if options.select_zone:
        zone_entries(problem, options.select_zone)
    if options.max_paths is not None:
        require_roundable(problem, options.max_paths)
    for pair in options.paths:
        pair_positions(problem.network, *pair)


def _answers(
    options: Namespace, problem: Problem, solution: Solution, routes: Routes, selected: SelectedLink | None
) -> Iterator[str]:
    if isinstance(routes, Rounding):
        found = f"{routes.objective:.10g}, within {routes.gap:.2%} of the bound"
        found = "no fit was found" if routes.overload else found
        yield f"With at most {options.max_paths} paths a pair, by a heuristic: {found}"
        routes = routes.paths
    for origin, destination in options.paths:
        paths = (routes or solution.paths()).between(origin, destination)
        yield f"Paths from {origin} to {destination}:{'' if paths else ' none in use'}"
        for path in paths:
            ids = problem.network.ids[list(path.arcs)]
            yield f"{path.flow:12.6g}  {_joined(path.nodes, ' - ')}  (arcs {_joined(ids, ' ')})"
    if selected is not None:
        amount, arcs = (
            selected.amount,
            _joined(options.select_link, " or " if options.match == "any" else " and "),
        )
        where = f"Through arc {arcs}" if arcs else f"From or to zone {_joined(options.select_zone, ' or ')}"
        yield f"{where}: {amount.sum():.6g} units of {(amount > 0).sum()} demands"
        for entry in (-amount).argsort(kind="stable")[: min(SHOWN, (amount > 0).sum())]:
            yield f"{amount[entry]:12.6g}  {entry_name(problem, entry)}"


def _joined(labels: Iterable[Label], between: str) -> str:
    return between.join(map(str, labels))
