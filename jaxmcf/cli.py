"""The command line."""

import argparse
import contextlib
import json
import logging
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn

from jaxmcf import generate
from jaxmcf.formats import results, tables
from jaxmcf.formats.mps import write_mps
from jaxmcf.formats.output import check_writable, write_files
from jaxmcf.formats.reading import OBJECTIVES, read
from jaxmcf.methods.table import METHODS
from jaxmcf.model.errors import InputError
from jaxmcf.model.problem import Problem
from jaxmcf.model.solution import Solution, Status
from jaxmcf.oracles.backend import BACKENDS
from jaxmcf.solve import solve
from jaxmcf.version import __version__
from jaxmcf_kernels.cache import cache_folder, compile_log

DONE, STOPPED_EARLY, BAD_INPUT, NO_OPTIMUM = range(4)
EXIT_STATUS = {Status.OPTIMAL: DONE, Status.INFEASIBLE: NO_OPTIMUM, Status.UNBOUNDED: NO_OPTIMUM}


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        options = _parser().parse_args(arguments)
        with _notices():
            return options.run(options)
    except InputError as error:
        _say(f"error: {error}")
        return BAD_INPUT
    except KeyboardInterrupt:
        _say("interrupted")
        return STOPPED_EARLY


def _solve(options: argparse.Namespace) -> int:
    if options.out:
        check_writable(options.out)
        _spare_inputs(options, "--out", [options.out / name for name in results.FILES])
    solving = ("method", "backend", "tol", "time_limit", "max_iterations", "verbose")
    problem = _read(options)
    solution = solve(problem, **{name: getattr(options, name) for name in solving})
    if options.json:
        print(json.dumps(results.headline(solution)))
        if solution.status != Status.OPTIMAL:
            _say(solution.message)
    else:
        encoding = sys.stdout.encoding or "utf-8"  # a label may have letters that it lacks
        print(_summary(problem, solution).encode(encoding, "backslashreplace").decode(encoding))
    if options.out:
        results.write_results(problem, solution, options.out)
    return EXIT_STATUS.get(solution.status, STOPPED_EARLY)


def _export(options: argparse.Namespace) -> int:
    _spare_inputs(options, "--mps", [options.mps])
    problem = _read(options)
    write_mps(problem, options.mps)
    print(f"{problem} is in {options.mps}")
    return DONE


def _read(options: argparse.Namespace) -> Problem:
    reading = ("objective", "demand_scale", "through_zones", "toll_factor", "distance_factor", "undirected")
    return read(options.network, options.demand, **{name: getattr(options, name) for name in reading})


def _spare_inputs(options: argparse.Namespace, flag: str, outputs: list[Path]) -> None:
    inputs = [path.resolve() for path in (options.network, options.demand) if path]
    for output in outputs:
        if output.resolve() in inputs:
            raise InputError(f"{flag} would overwrite the input {output}; write somewhere else")


def _generate(options: argparse.Namespace) -> int:
    check_writable(options.out)
    if options.kind == "planar":
        problem = generate.planar(options.nodes, options.pairs, seed=options.seed)
    else:
        problem = generate.grid(options.rows, options.columns, options.pairs, seed=options.seed)
    write_files(options.out, tables.as_tables(problem))
    print(f"{problem} is in {options.out / 'arcs.csv'}")
    return DONE


def _summary(problem: Problem, solution: Solution) -> str:
    rows = {"status": str(solution.status)}
    for name, style in (("objective", ".12g"), ("lower_bound", ".12g"), ("gap", ".2e")):
        if math.isfinite(value := getattr(solution, name)):
            rows[name.replace("_", " ")] = format(value, style)
    if problem.intrazonal_demand:
        rows["intrazonal"] = f"{problem.intrazonal_demand:.12g} units stay in their own zone, and use no arc"
    if paths := results.dispersion(problem, solution):
        rows["dispersion"] = f"{paths['mean']:.2f} paths for each commodity, and at most {paths['most']}"
    rows["method"] = (
        f"{solution.method} on {solution.backend}, {solution.iterations} iterations, {solution.seconds:.2f} s"
    )
    if solution.method_reason:
        rows["chosen for"] = solution.method_reason
    return "\n".join([*(f"{name:12} {value}" for name, value in rows.items()), solution.message])


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _parser() -> argparse.ArgumentParser:
    # No abbreviations: each would become a promise that a later flag could break.
    parser = _Parser(
        prog="jaxmcf", description="Multicommodity network flow, with a proof.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"jaxmcf {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    exits = "Exit status: 0 optimal, 1 stopped early, 2 bad input or usage, 3 infeasible or unbounded."
    _add_solve(
        commands.add_parser("solve", help="find the cheapest routing", epilog=exits, allow_abbrev=False)
    )
    _add_export(commands.add_parser("export", help="write the LP for another solver", allow_abbrev=False))
    _add_generate(commands.add_parser("generate", help="write a seeded test problem", allow_abbrev=False))
    return parser


def _add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network", type=Path, metavar="NETWORK", help="a network file or a .nod, gzipped or not"
    )
    parser.add_argument(
        "demand", type=Path, metavar="DEMAND", nargs="?", help="by default, found beside the network"
    )
    add = parser.add_argument_group("the problem").add_argument
    add("--objective", choices=OBJECTIVES, help="default: equilibrium for TNTP, else linear")
    add("--demand-scale", type=float, default=1.0, metavar="X", help="multiply all demand")
    add("--through-zones", action="store_true", help="let routes cross zone nodes")
    add("--toll-factor", type=float, metavar="X", help="cost of a unit of toll (TNTP)")
    add("--distance-factor", type=float, metavar="X", help="cost of a unit of length (TNTP)")
    add("--undirected", action="store_true", help="let flow run both ways on each arc, within one capacity")


def _add_export(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_export)
    _add_problem(parser)
    parser.add_argument(
        "--mps", type=Path, required=True, metavar="FILE", help="in free MPS; needs linear costs"
    )


def _add_solve(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_solve)
    _add_problem(parser)
    add = parser.add_argument_group("the solve").add_argument
    add("--method", choices=("auto", *METHODS), default="auto")
    add("--backend", choices=BACKENDS, default="auto")
    add("--tol", type=float, default=1e-6, metavar="X", help="the relative gap to prove (default: 1e-6)")
    add("--time-limit", type=float, metavar="S", help="in seconds")
    add("--max-iterations", type=int, metavar="N")
    add = parser.add_argument_group("the output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--out", type=Path, metavar="DIR", help="write summary.json, arcs.csv and other tables there")
    add("--verbose", "-v", action="store_true", help="log the iterations to standard error")


def _add_generate(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=_generate)
    kinds = parser.add_subparsers(required=True, dest="kind")
    for kind, sizes in (("planar", ("nodes",)), ("grid", ("rows", "columns"))):
        add = kinds.add_parser(kind, help=getattr(generate, kind).__doc__, allow_abbrev=False).add_argument
        for size in (*sizes, "pairs"):
            add(f"--{size}", type=int, required=True, metavar="N")
        add("--seed", type=int, default=0, metavar="N")
        add(
            "--out",
            type=Path,
            required=True,
            metavar="DIR",
            help="write arcs.csv, demand.csv and nodes.csv there",
        )


@contextlib.contextmanager
def _notices() -> Iterator[None]:
    """Warnings as one line each, and one word when code is being compiled."""

    class FirstOnly(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            compile_log.setLevel(logging.WARNING)
            folder = cache_folder()
            later = (
                f"later runs load it from {folder}" if folder else "set JAXMCF_CACHE to a folder to keep it"
            )
            _say(f"compiling code for this machine; {later}")

    handler, level = FirstOnly(), compile_log.level
    compile_log.addHandler(handler)
    compile_log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"note: {message}")
            yield
    finally:
        compile_log.removeHandler(handler)
        compile_log.setLevel(level)


def _say(message: str) -> None:
    print("jaxmcf:", " ".join(message.splitlines()), file=sys.stderr, flush=True)
