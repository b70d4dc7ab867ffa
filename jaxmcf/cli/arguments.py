"""The commands and their options."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from jaxmcf import generate
from jaxmcf.analysis.selection import MATCHES
from jaxmcf.analysis.solution import SPLITS
from jaxmcf.cli import commands, studies
from jaxmcf.formats.columns import as_number
from jaxmcf.formats.labels import label
from jaxmcf.formats.readers.gmns.delay import CAPACITY_PER
from jaxmcf.formats.readers.gmns.placement import ZONE_NODES
from jaxmcf.formats.readers.gmns.units import METRES, METRES_AN_HOUR
from jaxmcf.formats.readers.objectives import OBJECTIVES
from jaxmcf.formats.writers.folder import OUTPUTS
from jaxmcf.gradients import estimation
from jaxmcf.methods.table import METHODS
from jaxmcf.model.errors import InputError
from jaxmcf.oracles.backend import BACKENDS
from jaxmcf.studies.outages import KINDS
from jaxmcf.version import __version__

COMMANDS = {
    "solve": (
        "find the cheapest routing",
        "0 optimal, 1 stopped early, 2 bad input or usage, 3 infeasible or unbounded",
    ),
    "series": (
        "solve for each of many demands on one network",
        "0 all optimal, 1 some stopped early or not confirmed, 2 bad input or usage, 3 some infeasible",
    ),
    "failures": (
        "solve with each link, node or group down in turn",
        "0 all answered, 1 some stopped early or not confirmed, 2 bad input or usage",
    ),
    "plan": (
        "find the cheapest capacity to add",
        "0 optimal, 1 stopped early or not confirmed, 2 bad input or usage, 3 no plan would do",
    ),
    "estimate": ("fit the demand to traffic counts", "0 done, 1 interrupted, 2 bad input or usage"),
    "compare": ("set two folders of results side by side, link by link", "0 done, 2 bad input or usage"),
    "verify": ("check a saved solution against its problem", "0 confirmed, 1 not, 2 bad input or usage"),
    "info": ("describe a problem, and warn of what looks wrong", "0 done, 2 bad input or open questions"),
    "export": ("write the LP for another solver", ""),
    "generate": ("write a seeded test problem", ""),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def parser() -> argparse.ArgumentParser:
    """The parser of all commands. It sets `run` to the function that carries out the chosen one."""
    # No abbreviations: each would become a promise that a later flag could break.
    parser = _Parser(
        prog="jaxmcf", description="Multicommodity network flow, with a proof.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"jaxmcf {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    builders = (
        _add_solve,
        _add_series,
        _add_failures,
        _add_plan,
        _add_estimate,
        _add_compare,
        _add_verify,
        _add_info,
        _add_export,
        _add_generate,
    )
    for (name, (purpose, exits)), add in zip(COMMANDS.items(), builders, strict=True):
        add(
            choices.add_parser(
                name, help=purpose, epilog=exits and f"Exit status: {exits}.", allow_abbrev=False
            )
        )
    return parser


def _add_problem(parser: argparse.ArgumentParser, demands: str = "") -> None:
    """With `demands`, there may be several: it is their `nargs`."""
    parser.add_argument(
        "network", type=Path, metavar="NETWORK", help="a file, compressed or not; a .nod; or a GMNS folder"
    )
    if demands:
        parser.add_argument(
            "demands",
            type=Path,
            metavar="DEMAND",
            nargs=demands,
            help="an OMX file, a workbook or a .hist gives all its matrices",
        )
    else:
        parser.add_argument(
            "demand", type=Path, metavar="DEMAND", nargs="?", help="by default, found beside the network"
        )
    add = parser.add_argument_group("the problem").add_argument
    add("--objective", choices=OBJECTIVES, help="default: equilibrium for TNTP and GMNS, else linear")
    add("--demand-scale", type=float, default=1.0, metavar="X", help="multiply all demand")
    add("--through-zones", action="store_true", help="let routes cross zone nodes")
    add("--toll-factor", type=float, metavar="X", help="cost of a unit of toll")
    add("--distance-factor", type=float, metavar="X", help="cost of a unit of length")
    add("--undirected", action="store_true", help="let flow run both ways on each arc, within one capacity")
    add("--matrix", metavar="NAME", help="the demand's matrix in an OMX file or a .hist, or its sheet")
    add("--module-capacity", action="store_true", help="give each SNDlib link one of its largest module")
    add("--classes", type=Path, metavar="FILE", help="a table of user classes")
    add("--background", type=Path, metavar="FILE", help="a table of the load that is on the arcs already")
    add("--penalty", type=float, metavar="X", help="let demand go unmet, at this cost for a unit")
    add(
        "--close",
        type=label,
        metavar="ID",
        action="append",
        default=[],
        help="close a link, or with ID:forward or ID:reverse one direction; may be repeated",
    )
    add("--bar-zones", action="store_true", help="let no route cross a zone")
    add("--default-capacity", type=float, metavar="X", help="for links that state none; inf for no limit")
    add(
        "--candidate-paths",
        type=_count_or_file,
        metavar="FILE|K",
        help="allow each pair only its listed paths, or its K cheapest",
    )
    add("--max-hops", type=int, metavar="N", help="allow no path of more arcs")
    add("--all-paths", action="store_true", help="leave out the files' own turns and limits on paths")
    add("--turns", type=Path, metavar="FILE", help="a table of from_id, to_id and penalty; inf bans a turn")
    add("--u-turns", action="store_true", help="allow the U-turns that the table of turns does not list")
    add("--counts", type=Path, metavar="FILE", help="a table of traffic counts, to compare the flows with")
    add = parser.add_argument_group("choice of routes and destinations").add_argument
    add("--logit", type=float, metavar="THETA", help="choose routes in proportion to exp(-THETA * cost)")
    add(
        "--path-size",
        type=float,
        default=0.0,
        metavar="X",
        help="with candidate paths, the path size's power",
    )
    add("--trip-ends", type=Path, metavar="FILE", help="a table of zone, productions and attractions")
    add("--beta", type=float, metavar="X", help="distribute those in proportion to exp(-X * cost)")
    add("--no-intrazonal", action="store_false", dest="intrazonal", help="let no trip stay in its zone")
    add = parser.add_argument_group("answers to questions; the first two may be repeated").add_argument
    add(
        "--column",
        type=_role_and_heading,
        metavar="ROLE=HEADING",
        dest="columns",
        action="append",
        default=[],
        help="give a column its role, as in cost=ftime",
    )
    add(
        "--ignore",
        metavar="NAME",
        action="append",
        default=[],
        help="a column or file that is no part of the problem",
    )
    add("--encoding", metavar="NAME", help="that of the text files (default: Unicode or Windows-1252)")
    add = parser.add_argument_group(
        "in place of a guess about a GMNS folder; info lists the guesses"
    ).add_argument
    add("--length-unit", metavar="UNIT", help=f"one of {', '.join(METRES)}")
    add("--speed-unit", metavar="UNIT", help=f"one of {', '.join(METRES_AN_HOUR)}")
    add("--capacity-per", choices=CAPACITY_PER, help="what a link's capacity is for")
    add("--period-hours", type=float, metavar="X", help="how long the demand lasts")
    add("--period", metavar="WHEN", help="a period's name or number, or times such as 0700-0900")
    add("--zone-nodes", choices=ZONE_NODES, help="where a zone's trips start and end")
    add("--use", metavar="NAME", help="what the demand is among the allowed uses (default: auto)")


def _role_and_heading(words: str) -> tuple[str, str]:
    role, _, heading = words.partition("=")
    if not (role and heading):
        raise argparse.ArgumentTypeError(f"give ROLE=HEADING, not {words!r}")
    return role, heading


def _count_or_file(word: str) -> int | Path:
    return int(word) if re.fullmatch(r"-?[0-9]+", word) else Path(word)


def _number_or_file(word: str) -> float | Path:
    return Path(word) if math.isnan(number := as_number(word)) else number


def _add_solving(parser: argparse.ArgumentParser, title: str, tol: str = "1e-6") -> Callable[..., object]:
    """Returns the function that adds further options to their group."""
    add = parser.add_argument_group(title).add_argument
    add("--method", choices=("auto", *METHODS), default="auto")
    add("--backend", choices=BACKENDS, default="auto")
    add("--tol", type=float, default=tol, metavar="X", help=f"the relative gap to prove (default: {tol})")
    add("--time-limit", type=float, metavar="S", help="in seconds, not counting compiling")
    add("--max-iterations", type=int, metavar="N")
    return add


def _add_study(parser: argparse.ArgumentParser, written: str, tol: str = "1e-6") -> Callable[..., object]:
    _add_solving(parser, "each solve", tol)(
        "--verify", action="store_true", help="check each solution independently"
    )
    add = parser.add_argument_group("the output").add_argument
    add("--json", action="store_true", help="print the whole table as JSON")
    add("--out", type=Path, metavar="DIR", help=f"write {written} there")
    return add


def _add_series(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=studies.series)
    _add_problem(parser, "+")
    add = _add_study(parser, "series.csv, and a numbered folder of results for each demand,")
    add(
        "--write",
        choices=OUTPUTS,
        action="append",
        default=[],
        help="write this in each too; may be repeated",
    )


def _add_failures(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=studies.failures)
    _add_problem(parser)
    _add_outages(parser, "--of", "links")
    _add_study(parser, "failures.csv")(
        "--worst", type=int, default=20, metavar="N", help="print this many (default: 20)"
    )


def _add_outages(parser: argparse.ArgumentParser, flag: str, default: str | None) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    kinds = f"what fails; duplex is all links between two nodes (default: {default or 'nothing'})"
    add(flag, choices=KINDS, default=default, dest="of", help=kinds)
    add("--groups", type=Path, metavar="FILE", help="a table of group and id: links that fail together")


def _add_plan(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=studies.plan)
    _add_problem(parser, "*")
    _add_outages(parser, "--survive", None)
    prices = "of a unit of capacity: a number, or a table of id and price (default: each arc's cost)"
    parser.add_argument("--price", type=_number_or_file, metavar="X|FILE", help=prices)
    _add_study(parser, "plan.csv and scenarios.csv", "1e-4")


def _add_estimate(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=studies.estimate)
    _add_problem(parser)
    add = parser.add_argument_group("the estimation; errors are standard deviations, as shares").add_argument
    for flag, usual, meaning in (
        *((f"{name}-error", error, "the prior's") for name, error in estimation.PRIOR_ERRORS.items()),
        ("count-error", estimation.COUNT_ERROR, "a count's"),
        ("within", estimation.USUAL_RANGE, "keep each cell within this factor of its prior"),
        ("held-out", estimation.HELD_OUT, "the share of the counts to judge a first fit on"),
        ("max-iterations", estimation.STEPS, "of each fit"),
    ):
        add(f"--{flag}", type=type(usual), default=usual, metavar="X", help=f"{meaning} (default: {usual})")
    add = parser.add_argument_group("the output").add_argument
    add("--json", action="store_true", help="print the fits and the totals as one JSON object")
    add("--out", type=Path, metavar="DIR", help="write the demand, its changes and its results there")


def _add_compare(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=studies.compare)
    for name in ("before", "after"):
        parser.add_argument(name, type=Path, metavar=name.upper(), help="a folder that solve --out wrote")
    add = parser.add_argument_group("the output").add_argument
    add("--largest", type=int, default=10, metavar="N", help="list this many changes (default: 10)")
    add("--json", action="store_true", help="print the totals and the fits as one JSON object")
    add("--out", type=Path, metavar="DIR", help="write comparison.csv there")
    _add_plot(add, studies.DIFFERENCE_PLOT)


def _add_plot(add: Callable[..., object], default: str) -> None:
    kinds = f"a .png, .svg or .pdf, or an .html map to explore (default: {default})"
    add("--plot", type=Path, metavar="FILE", nargs="?", const=True, help=kinds)
    add("--hide-connectors", action="store_true", help="leave the zones' connectors out of the plot")


def _add_verify(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=commands.verify)
    parser.add_argument("solution", type=Path, metavar="SOLUTION", help="as written by solve --save")
    _add_problem(parser)


def _add_info(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=commands.info)
    _add_problem(parser)


def _add_export(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=commands.export_lp)
    _add_problem(parser)
    parser.add_argument(
        "--mps", type=Path, required=True, metavar="FILE", help="in free MPS; needs linear costs"
    )


def _add_solve(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=commands.solve)
    _add_problem(parser)
    add = _add_solving(parser, "the solve")
    add("--mean-cost", type=float, metavar="X", help="calibrate beta to this mean cost of a trip")
    add("--start", type=Path, metavar="FILE", help="begin from a saved solution on the same network")
    add = parser.add_argument_group(
        "several processes; give each the same command but for --process"
    ).add_argument
    add("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    add("--processes", type=int, metavar="N")
    add("--process", type=int, metavar="I", help="from 0; only that one prints and writes")
    add = parser.add_argument_group("questions; the last three may be repeated").add_argument
    add("--bottlenecks", type=int, default=5, metavar="N", help="list this many (default: 5)")
    add("--match", choices=MATCHES, default="any", help="of the selected links that a route must take")
    add(
        "--paths",
        type=label,
        nargs=2,
        metavar=("FROM", "TO"),
        action="append",
        default=[],
        help="list a pair's paths",
    )
    add("--select-link", type=label, metavar="ID", action="append", default=[], help="find who uses an arc")
    add("--select-zone", type=label, metavar="ZONE", action="append", default=[], help="trace a zone's trips")
    add = (
        parser.add_argument_group("the paths of --paths and paths.csv")
        .add_mutually_exclusive_group()
        .add_argument
    )
    add("--split", choices=SPLITS, help="sparse puts the same loads on few paths (default: likely)")
    add("--max-paths", type=int, metavar="K", help="round to at most K paths a pair, by a heuristic")
    add = parser.add_argument_group("the output").add_argument
    add("--json", action="store_true", help="print one JSON object")
    add("--out", type=Path, metavar="DIR", help="write summary.json, arcs.csv and other tables there")
    add("--write", choices=OUTPUTS, action="append", default=[], help="write this there too; may be repeated")
    add("--save", type=Path, metavar="FILE", help="save the solution, for --start and jaxmcf verify")
    _add_plot(add, "plot.png")
    add("--colour", metavar="BY", help="of the plot: utilisation, geh, class:NAME or selection")
    add("--verbose", "-v", action="store_true", help="log the iterations to standard error")


def _add_generate(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=commands.generate)
    kinds = parser.add_subparsers(required=True, dest="kind")
    for kind, sizes in (("planar", ("nodes",)), ("grid", ("rows", "columns"))):
        purpose = (getattr(generate, kind).__doc__ or "").partition("\n")[0]
        add = kinds.add_parser(kind, help=purpose, allow_abbrev=False).add_argument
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
